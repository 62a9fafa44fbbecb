"""A distance model's points: what constrains them, how they can turn, and where to start them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.linalg import LinearOperator, eigsh

from bayespref.core.arrays import Array, Values, sum_by, unit_size, zero_sum_basis
from bayespref.core.cells import Cells
from bayespref.data.features.columns import level_numbers
from bayespref.data.features.coordinates import dimension_names, given_start
from bayespref.data.features.tables import Features, Roster
from bayespref.errors import DataError, listing, option, quoted
from bayespref.io.labels import positions
from bayespref.models.geometry import (
    Side,
    axis_reversals,
    axis_signs,
    axis_swaps,
    generalised_procrustes,
    principal_axes,
    procrustes,
    random_axes,
    random_jump,
    standard_swaps,
    turned,
)
from bayespref.models.structure import Setting, for_every_draw

_MOST_ITEMS_FOR_DENSE_SCALING = 300


class PhysicalOrder:
    """The order of the stimuli in difference scaling (Maloney and Yang 2003).

    Attributes:
        rank: By item, a number that rises with the order.
        levels: By item, what to draw the scale against: the feature that gives the order, or the
            labels if they are numbers in that order, or else the rank.
    """

    def __init__(self, order: Sequence[object] | str, items: pd.Index, features: Features) -> None:
        self._order = order
        if isinstance(order, str):
            self.rank = self._rank_by_feature(features.select(order, items))
            self.levels = pd.Series(self.rank, items, name=order)
        else:
            self.rank = self._rank_by_list(items)
            self.levels = pd.Series(self.rank, items)
            numbers = pd.to_numeric(items, errors="coerce").to_numpy(float)
            steps = np.diff(numbers[np.argsort(self.rank)])
            if (steps > 0).all() or (steps < 0).all():
                self.levels = pd.Series(numbers, items, name="level")
        tied = items[pd.Index(self.rank).duplicated(keep=False)]
        if len(tied):
            raise DataError(f"{quoted(order)} cannot order {listing(tied)}, which share a value.")

    def with_new(self, items: Roster) -> Array:
        """The fitted items' ranks, followed by the new ones'."""
        if not len(items.new):
            return self.rank
        if isinstance(self._order, str):
            new = self._rank_by_feature(items.select(self._order, as_levels=False))
        else:
            new = self._rank_by_list(items.new)
        return np.concatenate([self.rank, new])

    def _rank_by_feature(self, feature: pd.Series) -> Array:
        if feature.dtype != float:
            raise DataError(f"order needs a numeric feature, and {quoted(self._order)} has levels.")
        return feature.to_numpy()

    def _rank_by_list(self, items: pd.Index) -> Array:
        position = positions(items, self._order)
        if (position < 0).any():
            raise DataError(f"order does not list the item {listing(items[position < 0])}.")
        return position + 1.0


class Configuration:
    """The items' points, as a `Side` or tied together by the levels of `equal_on`.

    Attributes:
        levels: For each dimension, the items' levels of its feature in `equal_on`.
        level_design: From the effects of those levels to all coordinates, column by column.
        is_pinned: Whether fixed points or a physical order leave no symmetry at all.
        rotates: Whether any rotation leaves the distances unchanged. That takes an isotropic
            metric, which is Euclidean and unweighted.
    """

    def __init__(
        self,
        setting: Setting,
        items: Side,
        equal_on: Sequence[str],
        order: Sequence[object] | str | None,
        is_isotropic: bool,
    ) -> None:
        table = setting.data.item_table
        self._setting = setting
        self.items = items
        self.n_dims = items.n_dims
        self.order = None if order is None else PhysicalOrder(order, items.labels, table)
        self.levels = [table.select(name, items.labels, as_levels=True) for name in equal_on]
        self.level_design = np.zeros((0, 0))
        if self.levels:
            self.level_design = block_diag(*map(_centred_contrasts, self.levels))
        elif not items.is_fixed:
            items.require_full_rank(centred=True)
        self.is_pinned = items.is_fixed or self.order is not None
        self.rotates = is_isotropic and not (self.levels or self.is_pinned)

    @property
    def _level_numbers(self) -> Array:
        """Items by dimensions."""
        return np.column_stack([levels.cat.codes for levels in self.levels])

    def require_apart(self, cells: Cells) -> None:
        """Refuse compared items that are bound to coincide, as their log distance is infinite."""
        if self.items.is_fixed:
            place = self.items.fixed
        else:
            place = self._level_numbers if self.levels else self.items.design
        pairs = np.column_stack([cells.item, np.asarray(cells.other)])
        coinciding = pairs[(place[cells.item] == place[cells.other]).all(1)]
        if len(coinciding):
            raise DataError(
                f"This model puts {listing(self.items.labels[coinciding[0]])} in the same place, "
                "where multiplicative error makes them infinitely alike. Use "
                f"{option('error', 'additive')}, or tell them apart."
            )

    def points(self, raw: Values) -> Array:
        if self.items.is_fixed:
            return for_every_draw(self.items.fixed, raw)
        if self.levels:
            flat = raw["level_effect"] @ self.level_design.T
            return flat.reshape(len(flat), self.n_dims, -1).mT
        return self.items.centred_points(raw["item_effect"])

    def raw_for(self, points: Array) -> Values:
        """The raw parameters that reproduce one map best, by least squares."""
        if self.items.is_fixed:
            return {}
        if self.levels:
            return {"level_effect": np.linalg.lstsq(self.level_design, points.ravel("F"))[0]}
        return {"item_effect": self.items.effect_for(points)}

    def with_new(self, values: Values, items: Roster) -> Array:
        """Draws of the fitted items' points, followed by the new ones'."""
        points = values["item_coords"]
        if not (self.levels and len(items.new)):
            return self.items.with_new(points, items, values.get("gamma"))
        new = []
        for dim, levels in enumerate(self.levels):
            item_by_level = np.unique(levels.cat.codes, return_index=True)[1]
            new_levels = items.select(str(levels.name), as_levels=True)
            alike = item_by_level[level_numbers(new_levels, list(levels.cat.categories))]
            new.append(points[:, alike, dim])
        return np.hstack([points, np.stack(new, axis=2)])

    # Alignment

    def turns_towards(self, points: Array, target: Array) -> Array:
        """Among the model's symmetries, the turn that brings each draw nearest one target map."""
        if self.rotates:
            return procrustes(points, target)
        return axis_reversals(points, target) if self.levels else axis_swaps(points, target)

    def standard_turns(self, points: Array) -> Array:
        """The turns that match the draws to each other, with the widest dimension first.

        Under `equal_on` the dimensions keep their order, and each runs the way that its levels do.
        """
        if not (self.rotates or self.levels):
            return standard_swaps(points)
        turns = generalised_procrustes(points, self.turns_towards)
        mean = (points @ turns).mean(0)
        if self.levels:
            return turns @ np.diag(np.where((mean * self._level_numbers).sum(0) < 0, -1.0, 1.0))
        axes = principal_axes(mean)
        return turns @ (axes * axis_signs(mean @ axes))

    # The parts of a `Search`

    @cached_property
    def _rough_map(self) -> Array:
        """From the order or the levels, or else by classical scaling with dimensions to spare."""
        if self.order:
            rank = self.order.rank.argsort().argsort()[:, None]
        elif self.levels:
            rank = self._level_numbers
        else:
            return classical_scaling(*self._setting.rough_scores(), len(self.items), self.n_dims)
        return (rank - rank.mean(0)) / rank.std(0)

    def start(self, rng: np.random.Generator, rational: bool) -> Values:
        rough = self._rough_map
        if rational:
            return self.raw_for(rough[:, : self.n_dims])
        if rng.random() < 0.5:
            projection = rough @ random_axes(rough.shape[1], self.n_dims, rng)
            return self.raw_for(unit_size(projection[None])[0])
        return self.raw_for(rng.standard_normal((len(rough), self.n_dims)))

    def start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        points = given_start(tables, self.items.labels, list(dimension_names(self.n_dims)))
        return self.start(rng, rational=True) if points is None else self.raw_for(points)

    def rearranged(self, raw: Values, rng: np.random.Generator) -> Values | None:
        if self.is_pinned:
            return None
        points = self.points(raw)[0]
        if not self.rotates and rng.random() < 0.4:  # The axes matter, and may lie the wrong way.
            return raw | self.raw_for(points @ random_axes(self.n_dims, self.n_dims, rng))
        return raw | self.raw_for(random_jump(points, rng))

    def match_modes(self, modes: Values, curvature: Values) -> Values:
        """For a map that does not rotate, and so has no `Anchor` to do this."""
        if self.is_pinned:
            return modes
        points = self.points(modes)
        turns = self.turns_towards(points, points[0])
        starts = [self.raw_for(mode) for mode in points @ turns]
        matched = {name: np.array([start[name] for start in starts]) for name in starts[0]}
        return modes | matched | {"weight_free": turned(modes["weight_free"], abs(turns))}


def _centred_contrasts(levels: pd.Series) -> Array:
    """Items by contrasts of their levels."""
    if levels.nunique() < 2:
        raise DataError(f"equal_on: {levels.name!r} is the same for every item.")
    contrasts = zero_sum_basis(len(levels.cat.categories))[levels.cat.codes]
    return contrasts - contrasts.mean(0)


def classical_scaling(cells: Cells, likeness: Array, n_items: int, n_dims: int) -> Array:
    """Torgerson's scaling of the cells' rough likeness, in up to `n_dims` + 2 dimensions.

    The first `n_dims` have a mean square of 1.
    """
    pairs, cell_pair = cells.pooled()
    squared = (1.2 - sum_by(cell_pair, likeness, len(pairs)) / np.bincount(cell_pair)) ** 2
    # Pairs that were never judged count as average, which keeps the matrix sparse.
    shape = (n_items, n_items)
    triangle = sparse.csr_array((squared.mean() - squared, (pairs.item, pairs.other)), shape)
    eigenvalues, axes = _double_centred_eigenpairs(triangle + triangle.T, n_dims + 2)
    points = axes * np.sqrt(np.maximum(eigenvalues + squared.mean(), 1e-3))
    points = np.pad(points, [(0, 0), (0, max(n_dims - len(eigenvalues), 0))])
    return points / np.sqrt(np.mean(points[:, :n_dims] ** 2))


def _double_centred_eigenpairs(symmetric: sparse.sparray, most: int) -> tuple[Array, Array]:
    """The largest eigenvalues and their vectors, once the rows and columns are centred."""

    def centred_product(vectors: Array) -> Array:
        product = symmetric @ (vectors - vectors.mean(0))
        return product - product.mean(0)

    n = symmetric.shape[0]
    if n <= max(_MOST_ITEMS_FOR_DENSE_SCALING, most + 1):
        values, vectors = np.linalg.eigh(centred_product(np.eye(n)))
    else:
        operator = LinearOperator((n, n), centred_product, dtype=float)
        values, vectors = eigsh(operator, most + 1, which="LA", v0=np.cos(np.arange(n)), tol=1e-4)
    is_constant = abs(vectors.sum(0)) > 0.9 * np.sqrt(n)
    largest = [k for k in np.argsort(-values) if not is_constant[k]][:most]
    return values[largest], vectors[:, largest]
