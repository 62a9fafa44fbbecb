"""The structure of the distance model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayespref.arrays import Array, Values, unit_size, zero_sum_basis
from bayespref.assembly import Part
from bayespref.cells import Cells
from bayespref.data.matrices import has_one_matrix_each
from bayespref.errors import DataError, listing
from bayespref.features.coding import level_numbers
from bayespref.features.coordinates import by_dimension, dimension_names, given_start
from bayespref.features.roster import Roster
from bayespref.models.distance.options import Geometry
from bayespref.models.distance.order import Order
from bayespref.models.distance.starts import classical_scaling
from bayespref.models.offers import (
    WEIGHTS_PICTURE,
    Picture,
    Space,
    Tables,
    map_pictures,
)
from bayespref.models.spaces.orientation import (
    Anchor,
    anchor_data,
    axis_reversals,
    axis_swaps,
    consensus,
    positive_extremes,
    principal_axes,
    procrustes,
    turned,
    unused_dimensions,
    with_jumps,
)
from bayespref.models.spaces.sides import Side
from bayespref.models.structure import Setting, Structure, for_every_draw
from bayespref.populations import FollowingPopulation, draw_rows

DEFAULT_SCALE = 2.0
DEFAULT_SPREAD = 0.5
_BLUR = 1e-10


class MetricSpace(Structure):
    """The mirror of scores/distance.stan."""

    coefficients = ("gamma", "exponent", "weight_spread")

    def __init__(self, model: Geometry, setting: Setting) -> None:
        data, n_dims = setting.data, model.dims
        self.model, self.setting = model, setting
        self.is_multiplicative = model.error == "multiplicative"
        self.items = Side(
            data.items, data.item_table, model.item_features, model.fixed_items, n_dims
        )
        self.order = (
            None if model.order is None else Order(model.order, data.items, data.item_table)
        )
        self.is_scaled = not self.items.is_fixed and (
            self.is_multiplicative or model.has_unit_size(data)
        )
        """Whether the map is only a shape, and is scaled to a mean square of 1."""
        self._fixed_unit = 1.0
        """For thresholds' priors to suit them, fixed coordinates count in units of their size."""
        if self.items.is_fixed and not data.compares:
            self._fixed_unit = float(np.sqrt(self.items.fixed.var(0).mean())) or 1.0
        self.levels = [data.item_table.select(name, data.items, True) for name in model.equal_on]
        self.level_design = self._level_design()
        self.has_free_items = self.items.is_free and not self.levels
        if not (self.items.is_fixed or self.levels):
            self.items.require_span(n_dims, centred=True)
        self.rotates = model.power == 2 and not (
            model.subject_weights or self.levels or self.items.is_fixed or self.order
        )
        if self.rotates:
            self.anchor = Anchor(n_dims, ["item_effect"], self._weighed_points)
        if self.is_multiplicative and not self.has_free_items:
            self._require_apart()
        self.start_factor = 3 if n_dims == 1 and not self.order else 1
        self.has_one_optimum = bool(self.order) and not setting.response.has_dispersion
        n_weighted = len(data.subjects) * model.subject_weights
        spread = model.prior.spread or DEFAULT_SPREAD
        self.weights = FollowingPopulation(
            "weight",
            (n_weighted, n_dims),
            setting.method,
            spread,
            setting.cells.subject,
            self._tangent,
            setting.response.zero,
            one_spread=True,
        )
        self._is_pinned = self.items.is_fixed or bool(self.order)
        self.configuration = None if self._is_pinned else "item_coords"
        self.populations = [self.weights]
        self.shapes = {
            "item_effect": (0 if self.levels else self.items.n_effects, n_dims),
            "level_effect": (self.level_design.shape[1],),
            "log_exponent": (int(self.is_multiplicative),),
            **self.weights.shapes,
            "log_typical_weight": (n_dims * (model.subject_weights and self.items.is_fixed),),
        }
        self.n_params = (
            self.shapes["item_effect"][0] * n_dims
            + self.level_design.shape[1]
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
        n_levels = max(n_weighted - 1, 0) * self.setting.response.level_matters
        return n_rows * self.model.dims - self.is_multiplicative * (n_rows - n_levels)

    @property
    def tables(self) -> Tables:
        def weights(values: Values) -> pd.DataFrame:
            names = dimension_names(self.model.dims)
            return pd.DataFrame(values["weight"].mean(0), self.setting.data.subjects, names)

        return {"weights": weights} if self.model.subject_weights else {}

    def pictures(self) -> list[Picture]:
        weights = [WEIGHTS_PICTURE] * self.model.subject_weights
        if self.order:
            pictures = [Picture("difference_scale", "The scale against the physical level.")]
        else:
            pictures = map_pictures(self.space, len(self.items))
        if has_one_matrix_each(self.setting.data):
            pictures.append(Picture("shepard", "The map's distances against the answers."))
        return pictures + weights

    def _require_apart(self) -> None:
        """Multiplicative error makes items in one place infinitely alike."""
        items, cells = self.items, self.setting.cells
        place = np.column_stack([levels.cat.codes for levels in self.levels] or [items.design])
        place = items.fixed if items.is_fixed else place
        coincide = np.flatnonzero((place[cells.item] == place[cells.other]).all(1))
        if len(coincide):
            pair = items.labels[[cells.item[coincide[0]], np.asarray(cells.other)[coincide[0]]]]
            raise DataError(
                f"This model puts {listing(pair)} in the same place, where multiplicative error "
                'makes them infinitely alike. Use error="additive", or tell them apart.'
            )

    def _level_design(self) -> Array:
        """From the effects of the levels in `equal_on` to all coordinates, column by column."""
        blocks = []
        for levels in self.levels:
            if levels.nunique() < 2:
                raise DataError(f"equal_on: {levels.name!r} is the same for every item.")
            block = zero_sum_basis(len(levels.cat.categories))[levels.cat.codes]
            blocks.append(block - block.mean(0))
        return block_diag(*blocks) if blocks else np.zeros((0, 0))

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {
            "dimension": dimension_names(self.model.dims),
            "item_feature": self.items.coding.terms,
        }

    def part(self) -> Part:
        cells, anchor = self.setting.cells, anchor_data(self.anchor)
        pairs, cell_pair = cells.pooled()
        one, other = pairs.item, np.asarray(pairs.other)
        if self.order:
            is_later = self.order.rank[one] > self.order.rank[other]
            one, other = np.where(is_later, one, other), np.where(is_later, other, one)
        options = {
            "items": "levels" if self.levels else self.items.kind,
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
            "n_level_effects": self.level_design.shape[1],
            "level_design": self.level_design,
            **self.items.stan_data(),
            "item_coords": self.items.fixed / self._fixed_unit,
            "prior_scale": self.model.prior.scale or DEFAULT_SCALE,
            "typical_spread": self.weights.typical_spread,
        }
        return Part("scores/distance.stan", options, data | self.weights.stan_data() | anchor)

    def _tangent(self, raw: Values, guess: Array) -> tuple[Array, Array]:
        cells, power, points = self.setting.cells, self.model.power, self._points(raw)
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

    def _points(self, raw: Values) -> Array:
        if self.items.is_fixed:
            return for_every_draw(self.items.fixed, raw)
        if self.levels:
            flat = raw["level_effect"] @ self.level_design.T
            return flat.reshape(len(flat), self.model.dims, -1).mT
        return self.items.around_centre(raw["item_effect"])

    def natural(self, raw: Values) -> Values:
        values = {"item_coords": self._points(raw)}
        if self.items.is_designed:
            values["gamma"] = self.items.coefficients(raw["item_effect"])
        if self.is_scaled:
            size = np.sqrt(np.mean(values["item_coords"] ** 2, axis=(1, 2), keepdims=True))
            values = {name: value / np.maximum(size, 1e-300) for name, value in values.items()}
        if self.is_multiplicative:
            values["exponent"] = np.exp(raw["log_exponent"][:, 0])
        if self.model.subject_weights:
            log_weight = self.weights.rows(raw)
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
        points, precision = self._points(raw), self.items.precision(curvature["item_effect"])
        if self.is_scaled:  # The anchor sees the map after it is scaled.
            return unit_size(points), precision * np.mean(points[0] ** 2)
        return points, precision

    def _match(self, points: Array, target: Array) -> Array:
        """The symmetry of the model that brings each draw nearest the target."""
        match = procrustes if self.rotates else axis_reversals if self.levels else axis_swaps
        return match(points, target)

    def align(self, values: Values, reference: Values | None = None) -> Values:
        if self._is_pinned:
            return values
        points = values["item_coords"]
        if reference is not None:
            turns = self._match(points, reference["item_coords"][0])
        else:
            turns = consensus(points, self._match)
            turns = turns @ self._facing((points @ turns).mean(0))
        moved = {name: values[name] @ turns for name in values.keys() & {"item_coords", "gamma"}}
        if self.model.subject_weights:
            moved["weight"] = values["weight"] @ abs(turns)
        return values | moved

    def _facing(self, points: Array) -> Array:
        """The symmetry that puts a map in its standard orientation."""
        if self.levels:  # Each axis runs the way that its feature's levels do.
            codes = np.column_stack([levels.cat.codes for levels in self.levels])
            return np.diag(np.where((points * codes).sum(0) < 0, -1.0, 1.0))
        by_size = np.eye(self.model.dims)[:, np.argsort(-points.var(0))]
        turn = principal_axes(points) if self.rotates else by_size
        return turn * positive_extremes(points @ turn)

    def settle(self, modes: Values, curvature: Values) -> Values:
        if self.rotates or self._is_pinned:
            return super().settle(modes, curvature)
        points = self._points(modes)
        turns = self._match(points, points[0])
        starts = [self._start_at(one) for one in points @ turns]
        moved = {name: np.array([start[name] for start in starts]) for name in starts[0]}
        return modes | moved | {"weight_free": turned(modes["weight_free"], abs(turns))}

    def start(self, rng: np.random.Generator, rational: bool) -> Values:
        n_dims, classical = self.model.dims, self._classical_scaling
        if rational:
            return self._start_at(classical[:, :n_dims])
        if rng.random() < 0.5:  # A random view of the classical solution in more dimensions.
            view = np.linalg.qr(rng.standard_normal((classical.shape[1], n_dims)))[0]
            return self._start_at(unit_size((classical @ view)[None])[0])
        return self._start_at(rng.standard_normal((len(self.items), n_dims)))

    def start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        points = given_start(tables, self.items.labels, list(dimension_names(self.model.dims)))
        return self.start(rng, rational=True) if points is None else self._start_at(points)

    def rearranged(self, raw: Values, rng: np.random.Generator) -> Values | None:
        if self._is_pinned:
            return None
        points = self._points(raw)[0]
        if not self.rotates and rng.random() < 0.4:  # The axes matter, and may lie the wrong way.
            points = points @ np.linalg.qr(rng.standard_normal((self.model.dims,) * 2))[0]
        else:
            points = with_jumps(points, rng)
        return raw | self._start_at(points)

    def _start_at(self, points: Array) -> Values:
        if self.items.is_fixed:
            return {}
        if self.levels:
            return {"level_effect": np.linalg.lstsq(self.level_design, points.ravel("F"))[0]}
        return {"item_effect": self.items.effect_of(points)}

    @cached_property
    def _classical_scaling(self) -> Array:
        """A rough map, with dimensions to spare unless the levels give it."""
        if self.order:
            rank = self.order.rank.argsort().argsort()[:, None]
            return (rank - rank.mean()) / rank.std()
        if self.levels:
            numbered = np.column_stack([levels.cat.codes for levels in self.levels])
            return (numbered - numbered.mean(0)) / numbered.std(0)
        return classical_scaling(*self.setting.rough_scores(), len(self.items), self.model.dims)

    def extend(
        self,
        values: Values,
        subjects: Roster,
        items: Roster,
        cells: Cells,
        rng: np.random.Generator,
    ) -> Values:
        points = values["item_coords"]
        if self.levels and len(items.new):
            new = [
                points[:, self._items_alike(levels, items), t]
                for t, levels in enumerate(self.levels)
            ]
            added = {"item_coords": np.hstack([points, np.stack(new, axis=2)])}
        else:
            added = {"item_coords": self.items.with_new(points, items, values.get("gamma"))}
        if self.order:
            added["_rank"] = for_every_draw(self.order.with_new(items), values)
        if self.model.subject_weights and len(subjects.new):
            subjects.refuse_new_unless(self.weights.is_learned)
            typical = np.log(values["weight"]).mean(1)
            new_weights = draw_rows(typical, values["weight_spread"], len(subjects.new), rng)
            added["weight"] = np.hstack([values["weight"], np.exp(new_weights)])
        return added

    @staticmethod
    def _items_alike(levels: pd.Series, items: Roster) -> Array:
        """For each new item, a known item with the same level."""
        own = items.select(str(levels.name), as_levels=True)
        example = np.unique(levels.cat.codes, return_index=True)[1]
        return example[level_numbers(own, list(levels.cat.categories))]

    def distances(self, values: Values, cells: Cells) -> Array:
        if self.order:
            rank, place = (
                values.get("_rank", self.order.rank[None])[0],
                values["item_coords"][..., 0],
            )
            sign = np.sign(rank[cells.item] - rank[cells.other])
            return sign * (place[:, cells.item] - place[:, cells.other])
        powered, power = np.zeros((len(values["item_coords"]), len(cells))), self.model.power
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

    def item_columns(self, values: Values) -> Values:
        return by_dimension(values["item_coords"])

    def subject_columns(self, values: Values) -> Values:
        return {f"{name}_weight": column for name, column in self.weight_columns(values).items()}

    def weight_columns(self, values: Values) -> Values:
        return by_dimension(values["weight"]) if self.model.subject_weights else {}

    def doubts(self, values: Values) -> list[str]:
        return [] if self._is_pinned else unused_dimensions(values["item_coords"][0])
