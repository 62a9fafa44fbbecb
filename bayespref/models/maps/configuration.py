"""A preference map's points: a rough map to start from, and the alignment of draws."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

from bayespref.core.arrays import Array, Values
from bayespref.core.cells import Cells
from bayespref.models.geometry import (
    Side,
    axis_signs,
    axis_swaps,
    generalised_procrustes,
    principal_axes,
    procrustes,
    standard_swaps,
    turned,
)

_LARGEST_DENSE_SVD = 200


class RoughMap:
    """A map from model-free scores of some cells.

    In both models the centred scores are a product of the two sides, which an SVD finds. `size` is
    to be the typical distance of a point from the centre, along one dimension.
    """

    def __init__(
        self,
        cells: Cells,
        scores: Array,
        items: Side,
        subjects: Side,
        size: float,
        ideal_point: bool,
    ) -> None:
        self._size = size
        self._ideal_point = ideal_point
        scores = _centred_within(cells.subject, scores)
        if ideal_point:  # An item's mean score says how central it is, but not in which direction.
            scores = _centred_within(cells.item, scores)
        self._liking = sparse.csr_array((scores, (cells.subject, cells.item)))
        if items.is_fixed:
            self.items = items.fixed
            self.subjects = self.subjects_for(items.fixed)
        elif subjects.is_fixed:
            self.items = self._towards(self._liking.T, subjects.fixed)
            self.subjects = subjects.fixed
        else:
            self.items = self._items_by_svd(len(items), items.n_dims)
            self.subjects = self.subjects_for(self.items)

    def subjects_for(self, items: Array) -> Array:
        return self._towards(self._liking, items)

    def _items_by_svd(self, n_items: int, n_dims: int) -> Array:
        shorter_side = min(self._liking.shape)
        if shorter_side <= max(_LARGEST_DENSE_SVD, n_dims + 1):
            _, sizes, axes = np.linalg.svd(self._liking.toarray(), full_matrices=False)
        else:
            _, sizes, axes = svds(self._liking, n_dims, v0=np.cos(np.arange(shorter_side)))
        largest = np.argsort(-sizes)[:n_dims]
        stretch = np.sqrt(n_items * (sizes[largest] + 0.01) / (sizes.max() + 0.01))
        return axes[largest].T * stretch * self._size

    def _towards(self, liking: sparse.sparray, points: Array) -> Array:
        """Place each row of `liking` in the direction of the columns' points that it likes."""
        direction = liking @ (points - points.mean(0))
        offset = direction / (np.sqrt(np.mean(direction**2)) or 1.0) * self._size
        return points.mean(0) + offset if self._ideal_point else offset


def _centred_within(group: Array, scores: Array) -> Array:
    return scores - (np.bincount(group, scores) / np.bincount(group))[group]


def aligned(
    values: Values, reference: Values | None, ideal_point: bool, subjects: str, leading: str
) -> Values:
    """Turn the draws to match a `reference`, or else each other.

    Args:
        subjects: The name of the subjects' points among the values.
        leading: That, or "item_coords": the side whose mean is put on its principal axes.
    """
    on_items = leading == "item_coords"
    if not ideal_point:
        # Any invertible matrix on one side, with its inverse on the other, keeps the scores. Once
        # the other side has a mean square of 1 in every direction, only a rotation does.
        stretch, shrink = _whitening(values[subjects if on_items else "item_coords"])
        if on_items:
            values = transformed(values, stretch, shrink)
        else:
            values = transformed(values, shrink, stretch)
    matched = "item_coords" if ideal_point else leading
    if reference is not None:
        turns = procrustes(values[matched], reference[matched][0])
    else:
        turns = generalised_procrustes(values[matched])
        mean = (values[leading] @ turns).mean(0)
        if ideal_point or on_items:  # Vectors are measured from the origin instead.
            mean = mean - mean.mean(0)
        turns = turns @ principal_axes(mean)
        turns = turns * axis_signs((values["item_coords"] @ turns).mean(0))
    return transformed(values, turns, turns)


def swapped(values: Values, reference: Values | None) -> Values:
    """Like `aligned`, for weighted ideal points, whose axes can only be swapped and reversed."""
    points = values["item_coords"]
    if reference is None:
        turns = standard_swaps(points)
    else:
        turns = axis_swaps(points, reference["item_coords"][0])
    weights = values.keys() & {"weight", "mean_log_weight"}
    return transformed(values, turns, turns) | {
        name: turned(values[name], abs(turns)) for name in weights
    }


def _whitening(points: Array) -> tuple[Array, Array]:
    """For each draw, the square root of the points' second moments, and its inverse."""
    sizes, axes = np.linalg.eigh(points.mT @ points / points.shape[1])
    root = np.sqrt(np.maximum(sizes, 1e-12 * sizes[:, -1:] + 1e-300))[:, None]
    return axes * root @ axes.mT, axes / root @ axes.mT


def transformed(values: Values, of_items: Array, of_subjects: Array) -> Values:
    """Multiply each side by its matrices, with everything that is measured in its coordinates."""
    moved = dict(values)
    for name in values.keys() & {"item_coords", "gamma"}:
        moved[name] = values[name] @ of_items
    for name in values.keys() & {"subject_coords", "segment_coords", "alpha", "subject_mean"}:
        moved[name] = turned(values[name], of_subjects)
    if "item_centre" in values:
        moved["item_centre"] = turned(values["item_centre"], of_items)
    if "subject_covariance" in values:
        moved["subject_covariance"] = of_subjects.mT @ values["subject_covariance"] @ of_subjects
    if "item_covariance" in values:
        covariance = of_items.mT @ values["item_covariance"] @ of_items
        moved["item_covariance"] = covariance
        moved["item_spread"] = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2).mean(1))
    return moved
