"""The structure of the distance model."""

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, unit_size
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.distributions import lognormal, normal
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation, exponentiated
from bayespref.data.features.coordinates import by_dimension, dimension_names
from bayespref.data.features.roster import Roster
from bayespref.data.matrices import has_one_matrix_each
from bayespref.models.distance.layout import Layout
from bayespref.models.distance.options import Geometry
from bayespref.models.distance.starts import Starts
from bayespref.models.populations import ConditionalPopulation, draw_rows
from bayespref.models.presentation import (
    WEIGHTS_PICTURE,
    Picture,
    Presentation,
    Space,
    map_pictures,
)
from bayespref.models.search import Search, flattened
from bayespref.models.spaces.orientation import Anchor, anchor_data, unused_dimensions
from bayespref.models.structure import Setting, Structure, for_every_draw

DEFAULT_SCALE = 2.0
DEFAULT_SPREAD = 0.5
_BLUR = 1e-10


class MetricSpace(Structure):
    """The mirror of scores/distance.stan."""

    def __init__(self, model: Geometry, setting: Setting) -> None:
        data = setting.data
        n_dims = model.dims
        self.model = model
        self.setting = setting
        self.is_multiplicative = model.error == "multiplicative"
        self._layout = layout = Layout(model, data)
        self.items = layout.items
        self.order = layout.order
        self._starts = Starts(layout, setting)
        self.is_scaled = not self.items.is_fixed and (
            self.is_multiplicative or model.has_unit_size(data)
        )
        """Whether the map is only a shape, and is scaled to a mean square of 1."""
        self._fixed_unit = 1.0
        """For thresholds' priors to suit them, fixed coordinates count in units of their size."""
        if self.items.is_fixed and not data.compares:
            self._fixed_unit = float(np.sqrt(self.items.fixed.var(0).mean())) or 1.0
        self.has_free_items = self.items.is_free and not layout.levels
        if layout.rotates:
            self.anchor = Anchor(n_dims, ["item_effect"], self._weighed_points)
        if self.is_multiplicative and not self.has_free_items:
            layout.require_apart(setting.cells)
        n_weighted = len(data.subjects) * model.subject_weights
        spread = setting.typical_spread("weight_spread", model.prior.spread or DEFAULT_SPREAD)
        self.weights = ConditionalPopulation(
            "weight",
            (n_weighted, n_dims),
            setting.method,
            spread,
            setting.cells.subject,
            self._tangent,
            setting.response.thresholds.zero,
            one_spread=True,
        )
        self.populations = [self.weights]
        self.shapes = {
            "item_effect": (0 if self._layout.levels else self.items.n_effects, n_dims),
            "level_effect": (self._layout.level_design.shape[1],),
            "log_exponent": (int(self.is_multiplicative),),
            **self.weights.shapes,
            "log_typical_weight": (n_dims * (model.subject_weights and self.items.is_fixed),),
        }
        self.n_params = (
            self.shapes["item_effect"][0] * n_dims
            + self._layout.level_design.shape[1]
            - (self.anchor.n_rotations if self.anchor else 0)
            + self.is_multiplicative
            - self.is_scaled
            + self._count_weights(n_weighted)
        )
        self.space: Space = Space(
            n_dims,
            ("items",),
            model.item_features,
            has_free_size=not self.items.is_fixed,
            distances=self.distances,
            physical_levels=self.order.levels if self.order else None,
        )
        self.dims = {
            "item_coords": ("item", "dimension"),
            "gamma": ("item_feature", "dimension"),
            "weight": ("subject", "dimension"),
        }

    def _count_weights(self, n_weighted: int) -> int:
        """With multiplicative error, the size of a subject's weights only moves their level."""
        n_rows = max(n_weighted - (not self.items.is_fixed), 0)
        n_levels = max(n_weighted - 1, 0) * self.setting.response.thresholds.level_matters
        return n_rows * self.model.dims - self.is_multiplicative * (n_rows - n_levels)

    @property
    def search(self) -> Search:
        starts = self._starts
        is_pinned = self._layout.is_pinned
        return Search(
            starts.start_from,
            start=starts.start,
            rearranged=starts.rearranged,
            match_modes=(self.anchor or starts).match_modes,
            signature=None if is_pinned else flattened("item_coords"),
            has_one_optimum=bool(self.order) and not self.setting.response.dispersion.is_estimated,
            start_factor=3 if self.model.dims == 1 and not self.order else 1,
            warnings=lambda values: (
                [] if is_pinned else unused_dimensions(values["item_coords"][0])
            ),
        )

    @property
    def presentation(self) -> Presentation:
        def weights(values: Values) -> Values:
            return by_dimension(values["weight"]) if self.model.subject_weights else {}

        def table(values: Values) -> pd.DataFrame:
            names = dimension_names(self.model.dims)
            return pd.DataFrame(values["weight"].mean(0), self.setting.data.subjects, names)

        return Presentation(
            lambda values: by_dimension(values["item_coords"]),
            self._pictures,
            ("gamma", "exponent", "weight_spread"),
            subject_columns=lambda values: {f"{a}_weight": b for a, b in weights(values).items()},
            weight_columns=weights,
            tables={"weights": table} if self.model.subject_weights else {},
        )

    def _pictures(self) -> list[Picture]:
        weights = [WEIGHTS_PICTURE] * self.model.subject_weights
        if self.order:
            pictures = [Picture("difference_scale", "The scale against the physical level.")]
        else:
            pictures = map_pictures(self.space, len(self.items))
        if has_one_matrix_each(self.setting.data):
            pictures.append(Picture("shepard", "The map's distances against the answers."))
        return pictures + weights

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {
            "dimension": dimension_names(self.model.dims),
            "item_feature": self.items.coding.terms,
        }

    def part(self) -> Part:
        cells = self.setting.cells
        anchor = anchor_data(self.anchor)
        pairs, cell_pair = cells.pooled()
        one = pairs.item
        other = np.asarray(pairs.other)
        if self.order:
            is_later = self.order.rank[one] > self.order.rank[other]
            one, other = np.where(is_later, one, other), np.where(is_later, other, one)
        options = {
            "items": "levels" if self._layout.levels else self.items.kind,
            "is_multiplicative": self.is_multiplicative,
            "is_scaled": self.is_scaled,
            "is_ordered": bool(self.order),
            "is_euclidean": self.model.power == 2,
            "is_weighted": self.model.subject_weights,
            "is_anchored": bool(anchor),
        }
        data = {
            "n_dims": self.model.dims,
            "n_items": len(self.items),
            "n_item_pairs": len(pairs),
            "pair_item": one + 1,
            "pair_other": other + 1,
            "cell_pair": cell_pair + 1,
            "minkowski": float(self.model.power),
            "blur": _BLUR,
            "n_level_effects": self._layout.level_design.shape[1],
            "level_design": self._layout.level_design,
            **self.items.stan_data(),
            "item_coords": self.items.fixed / self._fixed_unit,
            "prior_scale": self.model.prior.scale or DEFAULT_SCALE,
            "typical_spread": self.weights.typical_spread,
        }
        return Part("scores/distance.stan", options, data | anchor)

    @property
    def priors(self) -> list[PriorTerm]:
        block = "level_effect" if self._layout.levels else "item_effect"
        items = self.items.prior(self.model.prior.scale or DEFAULT_SCALE, block)
        exponent = PriorTerm(
            "exponent",
            lognormal(1, 1),
            "positive",
            "The c of the score -c log d.",
            lambda raw: np.exp(raw["log_exponent"]),
        )
        typical = PriorTerm(
            "log_typical_weight",
            normal(5),
            "real",
            "The log of each fixed dimension's typical weight.",
            lambda raw: raw["log_typical_weight"],
        )
        return [
            *[items] * (not (self.is_scaled or self.items.is_fixed)),
            *[exponent] * self.is_multiplicative,
            *self.weights.spread_priors("weight_spread", "subjects' log weights differ"),
            *[typical] * bool(self.shapes["log_typical_weight"][0]),
        ]

    @property
    def plain_form(self) -> list[Reparameterisation]:
        exponent = [exponentiated("exponent", "log_exponent")] * self.is_multiplicative
        return [*exponent, self.weights.reparameterised("log_weight", "weight_spread")]

    def _tangent(self, raw: Values, guess: Array) -> tuple[Array, Array]:
        cells = self.setting.cells
        power = self.model.power
        points = self._layout.points(raw)
        points = unit_size(points) if self.is_scaled else points / self._fixed_unit
        own = guess[cells.subject].T
        typical = raw["log_typical_weight"][..., None] if self.items.is_fixed else 0
        apart = (points.mT[..., cells.item] - points.mT[..., cells.other]) ** 2 + _BLUR
        weighted = np.exp(own + typical) * apart ** (power / 2)
        powered = weighted.sum(1)
        if self.is_multiplicative:
            rate = -np.exp(raw["log_exponent"]) / power
            score = rate * np.log(powered)
        else:
            score = -(powered ** (1 / power))
            rate = score / power
        slope = weighted * (rate / powered)[:, None]
        return slope, score - (slope * own).sum(1)

    def natural(self, raw: Values) -> Values:
        values = {"item_coords": self._layout.points(raw)}
        if self.items.is_designed:
            values["gamma"] = self.items.coefficients(raw["item_effect"])
        if self.is_scaled:
            size = np.sqrt(np.mean(values["item_coords"] ** 2, axis=(1, 2), keepdims=True))
            values = {name: value / np.maximum(size, 1e-300) for name, value in values.items()}
        if self.is_multiplicative:
            values["exponent"] = np.exp(raw["log_exponent"][:, 0])
        if self.model.subject_weights:
            log_weight = raw[self.weights.free]
            log_weight = log_weight - log_weight.mean(1, keepdims=True)
            if self.items.is_fixed:
                log_weight += raw["log_typical_weight"][:, None]
            if self.is_multiplicative and self.setting.response.is_relative:
                log_weight -= log_weight.mean(2, keepdims=True)  # Only their ratios matter.
            values["weight"] = np.exp(log_weight)
        if self.weights.is_learned:
            values["weight_spread"] = self.weights.spread(raw)[:, 0]
        return values

    def _weighed_points(self, raw: Values, curvature: Values) -> tuple[Array, Array]:
        points = self._layout.points(raw)
        precision = self.items.precision(curvature["item_effect"])
        if self.is_scaled:  # The anchor sees the map after it is scaled.
            return unit_size(points), precision * np.mean(points[0] ** 2)
        return points, precision

    def align(self, values: Values, reference: Values | None = None) -> Values:
        layout = self._layout
        points = values["item_coords"]
        if layout.is_pinned:
            return values
        turns = (
            layout.match(points, reference["item_coords"][0])
            if reference
            else layout.oriented(points)
        )
        moved = {name: values[name] @ turns for name in values.keys() & {"item_coords", "gamma"}}
        if self.model.subject_weights:
            moved["weight"] = values["weight"] @ abs(turns)
        return values | moved

    def extend(
        self,
        values: Values,
        subjects: Roster,
        items: Roster,
        cells: Cells,
        rng: np.random.Generator,
    ) -> Values:
        added = {"item_coords": self._layout.with_new(values, items)}
        if self.order:
            added["_rank"] = for_every_draw(self.order.with_new(items), values)
        if self.model.subject_weights and len(subjects.new):
            subjects.refuse_new_unless(self.weights.is_learned)
            typical = np.log(values["weight"]).mean(1)
            new_weights = draw_rows(typical, values["weight_spread"], len(subjects.new), rng)
            added["weight"] = np.hstack([values["weight"], np.exp(new_weights)])
        return added

    def distances(self, values: Values, cells: Cells) -> Array:
        if self.order:
            rank = values.get("_rank", self.order.rank[None])[0]
            place = values["item_coords"][..., 0]
            sign = np.sign(rank[cells.item] - rank[cells.other])
            return sign * (place[:, cells.item] - place[:, cells.other])
        powered = np.zeros((len(values["item_coords"]), len(cells)))
        power = self.model.power
        blur = _BLUR * self._fixed_unit**2
        for t in range(self.model.dims):
            axis = values["item_coords"][..., t]
            apart = ((axis[:, cells.item] - axis[:, cells.other]) ** 2 + blur) ** (power / 2)
            powered += (
                apart * values["weight"][:, cells.subject, t]
                if self.model.subject_weights
                else apart
            )
        return powered ** (1 / power)

    def scores(self, values: Values, cells: Cells) -> Array:
        distance = self.distances(values, cells) / self._fixed_unit
        return (
            -values["exponent"][:, None] * np.log(distance) if self.is_multiplicative else -distance
        )
