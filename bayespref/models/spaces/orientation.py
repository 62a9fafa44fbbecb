"""Rotations: holding a map still for the sampler, and aligning its draws for the reader."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, Values

_MOST_ROUNDS = 100


def procrustes(points: Array, target: Array) -> Array:
    """For each draw, the rotation or reflection that brings its points nearest the target."""
    left, _, right = np.linalg.svd(points.mT @ target)
    return left @ right


def axis_swaps(points: Array, target: Array) -> Array:
    """Like `procrustes`, but only reordering the axes and reversing them."""
    from scipy.optimize import linear_sum_assignment

    overlap = points.mT @ target
    swaps = np.zeros_like(overlap)
    for swap, own in zip(swaps, overlap, strict=True):
        matched = linear_sum_assignment(abs(own), maximize=True)
        swap[matched] = np.where(own[matched] < 0, -1, 1)
    return swaps


def axis_reversals(points: Array, target: Array) -> Array:
    """Like `procrustes`, but only reversing axes."""
    return np.where((points * target).sum(1) < 0, -1.0, 1.0)[:, None] * np.eye(target.shape[1])


def consensus(points: Array, match: Callable[[Array, Array], Array] = procrustes) -> Array:
    """Generalised Procrustes: the transformations that bring all draws nearest their mean."""
    target = points[0]
    for _ in range(_MOST_ROUNDS):
        turns = match(points, target)
        previous = target
        target = (points @ turns).mean(0)
        if np.linalg.norm(target - previous) <= 1e-4 * np.linalg.norm(target):
            break
    return turns


def principal_axes(points: Array) -> Array:
    """The rotation that puts the most of the points' sum of squares on the earliest axes."""
    return np.linalg.eigh(points.T @ points)[1][:, ::-1]


def positive_extremes(points: Array) -> Array:
    """Signs that put the point farthest along each axis on its positive side."""
    farthest = np.take_along_axis(points, abs(points).round(6).argmax(0)[None], 0)[0]
    return np.where(farthest < 0, -1.0, 1.0)


def with_jumps(points: Array, rng: np.random.Generator) -> Array:
    """A few points moved anywhere, or those beyond a random plane mirrored among themselves."""
    moved = points.copy()
    if rng.random() < 0.5:
        some = rng.permutation(len(points))[: rng.integers(1, 3)]
        moved[some] = rng.uniform(points.min(0), points.max(0), moved[some].shape) * 1.2
        return moved
    across, along = np.linalg.qr(rng.standard_normal((points.shape[1],) * 2))[0][[0, -1]]
    is_beyond = points @ across >= rng.choice(points @ across)
    offset = (points[is_beyond] - points[is_beyond].mean(0)) @ along
    moved[is_beyond] -= 2 * np.outer(offset, along)
    return moved


def unused_dimensions(points: Array) -> list[str]:
    """A doubt to report if an estimate is flatter than its number of dimensions."""
    sizes = np.linalg.svd(points - points.mean(0), compute_uv=False) / np.sqrt(len(points))
    n_used = int((sizes > 1e-3).sum())
    if n_used == points.shape[1]:
        return []
    return [
        f"The estimate uses only {n_used} of its {points.shape[1]} dimensions: the data give too "
        "little support for more. Fit fewer, or sample the posterior."
    ]


@dataclass(eq=False)
class Anchor:
    """What steady_orientation in Stan needs to keep a map from rotating while it is sampled."""

    n_dims: int
    blocks: Sequence[str]
    """The raw parameters whose last axis rotates with the map."""
    weighed_points: Callable[[Values, Values], tuple[Array, Array]]
    """From raw modes and the curvature there: the anchored rows, and the precision of each."""
    matrix: Array | None = None
    stiffness: Array | None = None

    @property
    def n_rotations(self) -> int:
        return self.n_dims * (self.n_dims - 1) // 2

    def match_modes(self, modes: Values, curvature: Values) -> Values:
        """Return the modes turned to match the first, at its principal axes."""
        points, precision = self.weighed_points(modes, curvature)
        root = np.sqrt(precision)[:, None]
        target = root * points[0] @ principal_axes(root * points[0])
        signal = (target**2).sum(0)
        self.matrix = (root * target / np.maximum(signal, 1)).T
        self.stiffness = np.where(signal > 1, signal / 4, 0)
        turns = procrustes(root * points, target)
        return modes | {
            name: turned(modes[name], turns) for name in self.blocks if modes[name].size
        }

    def hold_as(self, other: "Anchor") -> None:
        """Take over the orientation that the search for modes has chosen."""
        self.matrix = other.matrix
        self.stiffness = other.stiffness


def anchor_data(anchor: Anchor | None) -> dict[str, Any]:
    """Empty unless there is a rotation to hold, and `settle` has chosen where."""
    if anchor is None or anchor.matrix is None or anchor.n_dims == 1:
        return {}
    return {"anchor": anchor.matrix, "stiffness": anchor.stiffness}


def turned(rows: Array, turns: Array) -> Array:
    """Apply each draw's transformation to its rows, or to its one row."""
    return rows @ turns if rows.ndim == 3 else (rows[:, None] @ turns)[:, 0]
