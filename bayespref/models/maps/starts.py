"""A rough map from model-free scores, to start a fit from."""

from functools import cached_property

import numpy as np
from scipy import sparse

from bayespref.core.arrays import Array, sum_by
from bayespref.core.cells import Cells
from bayespref.models.spaces.sides import Side


class RoughMap:
    """`size` is the typical distance of a point from the centre, along one dimension."""

    def __init__(
        self, cells: Cells, rough: Array, items: Side, subjects: Side, size: float, ideal: bool
    ) -> None:
        self._items = items
        self._subjects = subjects
        self._size = size
        self._ideal = ideal
        # For ideal points, what all subjects share says nothing of directions.
        for margin in [cells.subject, cells.item][: 1 + ideal]:
            rough = rough - (sum_by(margin, rough, 0) / np.bincount(margin))[margin]
        self._liking = sparse.csr_array((rough, (cells.subject, cells.item)))

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """Both models make the centred scores a product of the two sides, which an SVD finds."""
        liking = self._liking
        fixed_items = self._items.fixed
        fixed_subjects = self._subjects.fixed
        n_dims = fixed_items.shape[1]
        if self._items.is_fixed:
            return fixed_items, self.drawn_to(fixed_items)
        if self._subjects.is_fixed:
            return self._towards(liking.T, fixed_subjects), fixed_subjects
        if min(liking.shape) <= max(200, n_dims + 1):
            sizes, axes = np.linalg.svd(liking.toarray(), full_matrices=False)[1:]
        else:
            from scipy.sparse.linalg import svds

            sizes, axes = svds(liking, n_dims, v0=np.cos(np.arange(min(liking.shape))))[1:]
        order = np.argsort(-sizes)[:n_dims]
        weight = np.sqrt(len(self._items) * (sizes[order] + 0.01) / (sizes.max() + 0.01))
        items = axes[order].T * weight * self._size
        return items, self.drawn_to(items)

    def drawn_to(self, items: Array) -> Array:
        """The subjects, given the items."""
        return self._towards(self._liking, items)

    def _towards(self, liking: sparse.sparray, points: Array) -> Array:
        """Place each row in the direction of the columns' points that it likes."""
        pulled = liking @ (points - points.mean(0))
        size = np.sqrt(np.mean(pulled**2)) or 1.0
        return (points.mean(0) if self._ideal else 0) + pulled / size * self._size
