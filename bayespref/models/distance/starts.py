"""Where the search for a distance model's optima starts."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayespref.core.arrays import Array, Values, sum_by, unit_size
from bayespref.core.cells import Cells
from bayespref.data.features.coordinates import dimension_names, given_start
from bayespref.models.distance.layout import Layout
from bayespref.models.spaces.orientation import turned, with_jumps
from bayespref.models.structure import Setting


def classical_scaling(cells: Cells, rough: Array, n_items: int, n_dims: int) -> Array:
    """Torgerson's solution, with two dimensions to spare."""
    pairs, pair = cells.pooled()
    squared = (1.2 - sum_by(pair, rough, len(pairs)) / np.bincount(pair)) ** 2
    # Pairs that were never judged count as average, which keeps the matrix sparse.
    half = sparse.csr_array((squared.mean() - squared, (pairs.item, pairs.other)), (n_items,) * 2)
    sizes, axes = _leading_axes(half + half.T, n_dims + 2)
    points = axes * np.sqrt(np.maximum(sizes + squared.mean(), 1e-3))
    points = np.pad(points, [(0, 0), (0, max(n_dims - len(sizes), 0))])
    return points / np.sqrt(np.mean(points[:, :n_dims] ** 2))


def _leading_axes(symmetric: sparse.sparray, most: int) -> tuple[Array, Array]:
    """The largest eigenvalues, and their vectors, of a sparse matrix centred on both sides."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    def centred_product(vectors: Array) -> Array:
        product = symmetric @ (vectors - vectors.mean(0))
        return product - product.mean(0)

    n = symmetric.shape[0]
    if n <= max(300, most + 1):
        sizes, axes = np.linalg.eigh(centred_product(np.eye(n)))
    else:
        operator = LinearOperator((n, n), centred_product, dtype=float)
        sizes, axes = eigsh(operator, most + 1, which="LA", v0=np.cos(np.arange(n)), tol=1e-4)
    is_constant = abs(axes.sum(0)) > 0.9 * np.sqrt(n)
    order = [k for k in np.argsort(-sizes) if not is_constant[k]][:most]
    return sizes[order], axes[:, order]


class Starts:
    """The parts of a `Search`."""

    def __init__(self, layout: Layout, setting: Setting) -> None:
        self._layout = layout
        self._setting = setting

    def start(self, rng: np.random.Generator, rational: bool) -> Values:
        layout = self._layout
        rough = self._rough
        if rational:
            return layout.raw_for(rough[:, : layout.n_dims])
        if rng.random() < 0.5:  # A random view of the classical solution in more dimensions.
            view = np.linalg.qr(rng.standard_normal((rough.shape[1], layout.n_dims)))[0]
            return layout.raw_for(unit_size((rough @ view)[None])[0])
        return layout.raw_for(rng.standard_normal((len(rough), layout.n_dims)))

    def start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        layout = self._layout
        points = given_start(tables, layout.items.labels, list(dimension_names(layout.n_dims)))
        return self.start(rng, rational=True) if points is None else layout.raw_for(points)

    def rearranged(self, raw: Values, rng: np.random.Generator) -> Values | None:
        layout = self._layout
        if layout.is_pinned:
            return None
        points = layout.points(raw)[0]
        if not layout.rotates and rng.random() < 0.4:  # The axes matter, and may lie the wrong way.
            points = points @ np.linalg.qr(rng.standard_normal((layout.n_dims,) * 2))[0]
        else:
            points = with_jumps(points, rng)
        return raw | layout.raw_for(points)

    def match_modes(self, modes: Values, curvature: Values) -> Values:
        """For a map that cannot rotate."""
        if self._layout.is_pinned:
            return modes
        points = self._layout.points(modes)
        turns = self._layout.match(points, points[0])
        starts = list(map(self._layout.raw_for, points @ turns))
        moved = {name: np.array([start[name] for start in starts]) for name in starts[0]}
        return modes | moved | {"weight_free": turned(modes["weight_free"], abs(turns))}

    @cached_property
    def _rough(self) -> Array:
        """A rough map, with dimensions to spare unless the levels give it."""
        layout = self._layout
        if not (layout.order or layout.levels):
            return classical_scaling(
                *self._setting.rough_scores(), len(layout.items), layout.n_dims
            )
        rank = layout.order.rank.argsort().argsort()[:, None] if layout.order else layout.codes
        return (rank - rank.mean(0)) / rank.std(0)
