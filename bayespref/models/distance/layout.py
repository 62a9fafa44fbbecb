"""How a distance model places its items, and the symmetries that this leaves."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayespref.core.arrays import Array, Values, zero_sum_basis
from bayespref.core.cells import Cells
from bayespref.core.spelling import option
from bayespref.data import Judgments
from bayespref.data.features.levels import level_numbers
from bayespref.data.features.roster import Roster
from bayespref.errors import DataError, listing
from bayespref.models.distance.options import Geometry
from bayespref.models.distance.order import Order
from bayespref.models.spaces.orientation import (
    axis_reversals,
    axis_swaps,
    consensus,
    positive_extremes,
    principal_axes,
    procrustes,
)
from bayespref.models.spaces.sides import Side
from bayespref.models.structure import for_every_draw


class Layout:
    """Items are free, fixed, in an order, or placed by features or the `levels` of `equal_on`."""

    def __init__(self, model: Geometry, data: Judgments) -> None:
        self.n_dims = model.dims
        table = data.item_table
        self.items = Side(data.items, table, model.item_features, model.fixed_items, model.dims)
        self.order = None if model.order is None else Order(model.order, data.items, table)
        self.levels = [table.select(name, data.items, True) for name in model.equal_on]
        self.level_design = self._level_design()
        if not (self.items.is_fixed or self.levels):
            self.items.require_span(model.dims, centred=True)
        self.is_pinned = self.items.is_fixed or bool(self.order)
        self.rotates = model.power == 2 and not (
            model.subject_weights or self.levels or self.is_pinned
        )

    @property
    def codes(self) -> Array:
        """Items by dimensions: the numbers of their levels."""
        return np.column_stack([levels.cat.codes for levels in self.levels])

    def _level_design(self) -> Array:
        """From the effects of the levels in `equal_on` to all coordinates, column by column."""
        blocks = []
        for levels in self.levels:
            if levels.nunique() < 2:
                raise DataError(f"equal_on: {levels.name!r} is the same for every item.")
            block = zero_sum_basis(len(levels.cat.categories))[levels.cat.codes]
            blocks.append(block - block.mean(0))
        return block_diag(*blocks) if blocks else np.zeros((0, 0))

    def require_apart(self, cells: Cells) -> None:
        """Multiplicative error makes items in one place infinitely alike."""
        items = self.items
        place = items.fixed if items.is_fixed else self.codes if self.levels else items.design
        coincide = np.flatnonzero((place[cells.item] == place[cells.other]).all(1))
        if len(coincide):
            pair = items.labels[[cells.item[coincide[0]], np.asarray(cells.other)[coincide[0]]]]
            raise DataError(
                f"This model puts {listing(pair)} in the same place, where multiplicative error "
                f"makes them infinitely alike. Use {option('error', 'additive')}, or tell them "
                "apart."
            )

    def points(self, raw: Values) -> Array:
        if self.items.is_fixed:
            return for_every_draw(self.items.fixed, raw)
        if self.levels:
            flat = raw["level_effect"] @ self.level_design.T
            return flat.reshape(len(flat), self.n_dims, -1).mT
        return self.items.around_centre(raw["item_effect"])

    def raw_for(self, points: Array) -> Values:
        """The parameters that come nearest to one map."""
        if self.items.is_fixed:
            return {}
        if self.levels:
            return {"level_effect": np.linalg.lstsq(self.level_design, points.ravel("F"))[0]}
        return {"item_effect": self.items.effect_of(points)}

    def with_new(self, values: Values, items: Roster) -> Array:
        """Draws of the fitted items' points, followed by the new ones'."""
        points = values["item_coords"]
        if not (self.levels and len(items.new)):
            return self.items.with_new(points, items, values.get("gamma"))
        new = [points[:, _alike(levels, items), t] for t, levels in enumerate(self.levels)]
        return np.hstack([points, np.stack(new, axis=2)])

    def match(self, points: Array, target: Array) -> Array:
        """The symmetry of the model that brings each draw nearest the target."""
        match = procrustes if self.rotates else axis_reversals if self.levels else axis_swaps
        return match(points, target)

    def oriented(self, points: Array) -> Array:
        """The symmetries that match draws to each other, in the map's standard orientation."""
        turns = consensus(points, self.match)
        mean = (points @ turns).mean(0)
        if self.levels:  # Each axis runs the way that its feature's levels do.
            return turns @ np.diag(np.where((mean * self.codes).sum(0) < 0, -1.0, 1.0))
        by_size = np.eye(self.n_dims)[:, np.argsort(-mean.var(0))]
        turn = principal_axes(mean) if self.rotates else by_size
        return turns @ (turn * positive_extremes(mean @ turn))


def _alike(levels: pd.Series, items: Roster) -> Array:
    """For each new item, a known item with the same level."""
    own = items.select(str(levels.name), as_levels=True)
    example = np.unique(levels.cat.codes, return_index=True)[1]
    return example[level_numbers(own, list(levels.cat.categories))]
