"""The distance model, set up for one set of data."""

from operator import itemgetter

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, unit_size
from bayespref.core.assembly import Part
from bayespref.core.cells import Cells
from bayespref.core.parameters import Reparameterisation, exponentiated
from bayespref.core.priors import PriorTerm, lognormal, normal
from bayespref.data.features.coordinates import by_dimension, dimension_names
from bayespref.data.features.tables import Roster
from bayespref.data.kinds.proximities import has_one_matrix_each
from bayespref.models.base import Prior
from bayespref.models.distance.configuration import Configuration
from bayespref.models.geometry import Anchor, anchor_data, flatness_warnings
from bayespref.models.populations import ConditionalPopulation, draw_rows
from bayespref.models.presentation import (
    Picture,
    Presentation,
    Space,
    map_pictures,
    with_weights,
)
from bayespref.models.structure import Search, Setting, Structure, flattened, for_every_draw

_DEFAULT_SCALE = 2.0
_DEFAULT_SPREAD = 0.5
_BLUR = 1e-10
"""Added to a squared difference, so that coinciding points have a gradient."""


class MetricSpace(Structure):
    """The mirror of scores/distance.stan.

    Attributes:
        is_scaled: Whether only the map's shape matters, so that it has a mean square of 1.
    """

    def __init__(
        self,
        setting: Setting,
        prior: Prior,
        configuration: Configuration,
        *,
        power: float,
        is_weighted: bool,
        is_multiplicative: bool,
        has_unit_size: bool,
    ) -> None:
        self.setting = setting
        self.configuration = configuration
        self.items = items = configuration.items
        self.n_dims = n_dims = items.n_dims
        self.order = configuration.order
        self.power = power
        self.is_weighted = is_weighted
        self.is_multiplicative = is_multiplicative
        self.is_scaled = not items.is_fixed and (is_multiplicative or has_unit_size)
        self.has_free_items = items.is_free and not configuration.levels
        self.prior_scale = prior.scale or _DEFAULT_SCALE
        # For the thresholds' priors to suit them, fixed coordinates count in units of their size.
        self._fixed_unit = 1.0
        if items.is_fixed and not setting.data.compares:
            self._fixed_unit = float(np.sqrt(items.fixed.var(0).mean())) or 1.0
        if configuration.rotates:
            self.anchor = Anchor(n_dims, ["item_effect"], self._anchored_points)
        if is_multiplicative and not self.has_free_items:
            configuration.require_apart(setting.cells)

        self.weights = ConditionalPopulation(
            "weight",
            (len(setting.data.subjects) if is_weighted else 0, n_dims),
            setting.method,
            setting.typical_spread("weight_spread", prior.spread or _DEFAULT_SPREAD),
            setting.cells.subject,
            self._tangent,
            setting.response.thresholds.zero,
            one_spread=True,
        )
        self.populations = [self.weights]
        self.shapes = {
            "item_effect": (0 if configuration.levels else items.n_effects, n_dims),
            "level_effect": (configuration.level_design.shape[1],),
            "log_exponent": (1 if is_multiplicative else 0,),
            **self.weights.shapes,
            "log_typical_weight": (n_dims if is_weighted and items.is_fixed else 0,),
        }
        self.n_params = self._count_parameters()
        self.space: Space = Space(
            n_dims,
            ("items",),
            items.feature_names,
            has_free_size=not items.is_fixed,
            distances=self.distances,
            physical_levels=self.order.levels if self.order else None,
        )
        self.dims = {
            "item_coords": ("item", "dimension"),
            "gamma": ("item_feature", "dimension"),
            "weight": ("subject", "dimension"),
        }

    def _count_parameters(self) -> int:
        count = self.shapes["item_effect"][0] * self.n_dims + self.shapes["level_effect"][0]
        if self.anchor:
            count -= self.anchor.n_rotations
        if self.is_multiplicative:
            count += 1
        if self.is_scaled:
            count -= 1
        if not self.is_weighted:
            return count
        # Unless the items are fixed, the lengths of their axes stand for one subject's weights.
        n_subjects = len(self.setting.data.subjects)
        n_rows = n_subjects if self.items.is_fixed else n_subjects - 1
        if not self.is_multiplicative:
            return count + n_rows * self.n_dims
        # On a log scale, the size of a subject's weights only moves the level of their scores.
        count += n_rows * (self.n_dims - 1)
        if self.setting.response.thresholds.level_matters:
            count += n_subjects - 1
        return count

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {"dimension": dimension_names(self.n_dims), "item_feature": self.items.coding.terms}

    # The Stan program

    def part(self) -> Part:
        configuration = self.configuration
        anchor = anchor_data(self.anchor)
        pairs, cell_pair = self.setting.cells.pooled()
        ends = np.array([pairs.item, pairs.other])
        if self.order:  # The later item comes first.
            rank = self.order.rank[ends]
            ends = np.where(rank[0] > rank[1], ends, ends[::-1])
        options = {
            "items": "levels" if configuration.levels else self.items.kind,
            "is_multiplicative": self.is_multiplicative,
            "is_scaled": self.is_scaled,
            "is_ordered": bool(self.order),
            "is_euclidean": self.power == 2,
            "is_weighted": self.is_weighted,
            "is_anchored": bool(anchor),
        }
        data = {
            "n_dims": self.n_dims,
            "n_items": len(self.items),
            "n_item_pairs": len(pairs),
            "pair_item": ends[0] + 1,
            "pair_other": ends[1] + 1,
            "cell_pair": cell_pair + 1,
            "minkowski": float(self.power),
            "blur": _BLUR,
            "n_level_effects": configuration.level_design.shape[1],
            "level_design": configuration.level_design,
            **self.items.stan_data(),
            "item_coords": self.items.fixed / self._fixed_unit,
            "prior_scale": self.prior_scale,
            "typical_spread": self.weights.typical_spread,
        }
        return Part("scores/distance.stan", options, data | anchor)

    @property
    def priors(self) -> list[PriorTerm]:
        terms = []
        if not (self.is_scaled or self.items.is_fixed):
            block = "level_effect" if self.configuration.levels else "item_effect"
            terms.append(self.items.item_prior(self.prior_scale, block))
        if self.is_multiplicative:
            meaning = "The c of the score -c log d."
            terms.append(PriorTerm("exponent", lognormal(1, 1), "positive", meaning, _exponent))
        terms += self.weights.spread_priors("weight_spread", "subjects' log weights differ")
        if self.is_weighted and self.items.is_fixed:
            name = "log_typical_weight"
            meaning = "The log of each fixed dimension's typical weight."
            terms.append(PriorTerm(name, normal(5), "real", meaning, itemgetter(name)))
        return terms

    @property
    def plain_form(self) -> list[Reparameterisation]:
        weights = self.weights.reparameterised("log_weight", "weight_spread")
        if self.is_multiplicative:
            return [exponentiated("exponent", "log_exponent"), weights]
        return [weights]

    # From raw parameters to scores

    def natural(self, raw: Values) -> Values:
        values = {"item_coords": self.configuration.points(raw)}
        if self.items.is_designed:
            values["gamma"] = self.items.coefficients(raw["item_effect"])
        if self.is_scaled:
            size = np.sqrt(np.mean(values["item_coords"] ** 2, axis=(1, 2), keepdims=True))
            values = {name: value / np.maximum(size, 1e-300) for name, value in values.items()}
        if self.is_multiplicative:
            values["exponent"] = _exponent(raw)[:, 0]
        if self.is_weighted:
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

    def align(self, values: Values, reference: Values | None = None) -> Values:
        if self.configuration.is_pinned:
            return values
        points = values["item_coords"]
        if reference:
            turns = self.configuration.turns_towards(points, reference["item_coords"][0])
        else:
            turns = self.configuration.standard_turns(points)
        moved = {name: values[name] @ turns for name in values.keys() & {"item_coords", "gamma"}}
        if self.is_weighted:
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
        added = {"item_coords": self.configuration.with_new(values, items)}
        if self.order:
            added["_rank"] = for_every_draw(self.order.with_new(items), values)
        if self.is_weighted and len(subjects.new):
            subjects.refuse_new_unless(self.weights.is_learned)
            mean = np.log(values["weight"]).mean(1)
            log_weight = draw_rows(mean, values["weight_spread"], len(subjects.new), rng)
            added["weight"] = np.hstack([values["weight"], np.exp(log_weight)])
        return added

    def distances(self, values: Values, cells: Cells) -> Array:
        """Draws by cells: weighted Minkowski distances, or signed ones along a physical order."""
        points = values["item_coords"]
        if self.order:
            rank = values.get("_rank", self.order.rank[None])[0]
            sign = np.sign(rank[cells.item] - rank[cells.other])
            return sign * (points[:, cells.item, 0] - points[:, cells.other, 0])
        blur = _BLUR * self._fixed_unit**2
        total = np.zeros((len(points), len(cells)))
        for dim in range(self.n_dims):
            axis = points[..., dim]
            term = ((axis[:, cells.item] - axis[:, cells.other]) ** 2 + blur) ** (self.power / 2)
            total += term * values["weight"][:, cells.subject, dim] if self.is_weighted else term
        return total ** (1 / self.power)

    def scores(self, values: Values, cells: Cells) -> Array:
        distance = self.distances(values, cells) / self._fixed_unit
        if self.is_multiplicative:
            return -values["exponent"][:, None] * np.log(distance)
        return -distance

    # What the sampler's tuning and the search for optima ask for

    def _tangent(self, raw: Values, guess: Array) -> tuple[Array, Array]:
        """The scores' slopes and intercepts in the subjects' log weights, near a `guess`."""
        cells = self.setting.cells
        points = self.configuration.points(raw)
        points = unit_size(points) if self.is_scaled else points / self._fixed_unit
        log_weight = guess[cells.subject].T
        log_typical = raw["log_typical_weight"][..., None] if self.items.is_fixed else 0
        squared = (points.mT[..., cells.item] - points.mT[..., cells.other]) ** 2 + _BLUR
        terms = np.exp(log_weight + log_typical) * squared ** (self.power / 2)
        total = terms.sum(1)
        if self.is_multiplicative:
            slope_in_log_total = -_exponent(raw) / self.power
            score = slope_in_log_total * np.log(total)
        else:
            score = -(total ** (1 / self.power))
            slope_in_log_total = score / self.power
        slope = terms * (slope_in_log_total / total)[:, None]
        return slope, score - (slope * log_weight).sum(1)

    def _anchored_points(self, raw: Values, curvature: Values) -> tuple[Array, Array]:
        points = self.configuration.points(raw)
        precision = self.items.precision(curvature["item_effect"])
        if self.is_scaled:  # The anchor sees the map after it is scaled.
            return unit_size(points), precision * np.mean(points[0] ** 2)
        return points, precision

    @property
    def search(self) -> Search:
        configuration = self.configuration
        is_pinned = configuration.is_pinned
        return Search(
            start_from=configuration.start_from,
            start=configuration.start,
            rearranged=configuration.rearranged,
            match_modes=(self.anchor or configuration).match_modes,
            signature=None if is_pinned else flattened("item_coords"),
            has_one_optimum=bool(self.order) and not self.setting.response.dispersion.is_estimated,
            # Points on a line cannot pass each other, so it has many more local optima.
            start_factor=3 if self.n_dims == 1 and not self.order else 1,
            warnings=lambda fit: [] if is_pinned else flatness_warnings(fit["item_coords"][0]),
        )

    # Tables and pictures

    @property
    def presentation(self) -> Presentation:
        presentation = Presentation(
            item_columns=lambda values: by_dimension(values["item_coords"]),
            pictures=self._pictures,
            coefficients=("gamma", "exponent"),
        )
        if self.is_weighted:
            return with_weights(presentation, self.setting.data.subjects)
        return presentation

    def _pictures(self) -> list[Picture]:
        if self.order:
            pictures = [Picture("difference_scale", "The scale against the physical level.")]
        else:
            pictures = map_pictures(self.space, len(self.items))
        if has_one_matrix_each(self.setting.data):
            pictures.append(Picture("shepard", "The map's distances against the answers."))
        return pictures


def _exponent(raw: Values) -> Array:
    return np.exp(raw["log_exponent"])
