"""What preference maps and distance models share: points in a space that can be rotated.

Points are draws by points by dimensions, unless a function takes just one map. A *turn* is an
orthogonal matrix for each draw, which multiplies its points from the right.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations
from math import ceil
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment, minimize
from scipy.spatial.distance import pdist, squareform

from bayespref.core.arrays import Array, Values, zero_sum, zero_sum_inverse
from bayespref.core.priors import Distribution, PriorTerm
from bayespref.core.process import one_blas_thread
from bayespref.data.features.coding import Coding
from bayespref.data.features.coordinates import rows_for
from bayespref.data.features.tables import Features, Roster
from bayespref.errors import DataError, counted

_MOST_PROCRUSTES_ROUNDS = 100
_MOST_AXES_TO_ENUMERATE = 4
"""Up to here, trying every order for all draws at once is quicker than solving for each."""
# The limits of `representative_map`, which needs the distances of all pairs in each draw.
_FEWEST_DRAWS = 100
_MOST_DRAWS = 1000
_MOST_DISTANCES = 1e8
_MOST_POINTS = 2000


class Side:
    """A map's items, subjects or segments: fixed by a table, *designed* by features, or free.

    The raw parameters, or *effects*, place the points around their centre. They are the features'
    coefficients on a standard scale, or for n free points n - 1 contrasts.

    Attributes:
        has_residual: Whether designed points vary around what their features predict.
    """

    def __init__(
        self,
        labels: pd.Index,
        features: Features,
        n_dims: int,
        feature_names: Sequence[str] = (),
        fixed_table: pd.DataFrame | None = None,
    ) -> None:
        self.labels = labels
        self.noun = features.noun
        self.n_dims = n_dims
        self.feature_names = feature_names
        self.coding = Coding(features, labels, feature_names)
        self.is_fixed = fixed_table is not None
        self.is_designed = bool(feature_names)
        self.is_free = not (self.is_fixed or self.is_designed)
        self.has_residual = False
        self._fixed_table = fixed_table
        self.fixed = np.zeros((0, n_dims))
        if fixed_table is not None:
            self.fixed = rows_for(fixed_table, labels, f"fixed_{self.noun}s")
        # So that the prior spreads the points equally far, however many features there are.
        shrinkage = max(len(self.coding), 1) ** -0.5
        self.design = self.coding.design * shrinkage
        self._basis = shrinkage * self.coding.basis

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def kind(self) -> str:
        if self.is_fixed:
            return "fixed"
        return "designed" if self.is_designed else "free"

    @property
    def n_effects(self) -> int:
        if self.is_fixed:
            return 0
        return len(self.coding) or len(self) - 1

    @property
    def degrees_of_freedom(self) -> int:
        """Of the points around their centre, in one dimension."""
        return len(self) - 1 if self.has_residual else self.n_effects

    @property
    def n_distinct(self) -> int:
        """The points, counting those with the same features once."""
        return len(np.unique(self.design, axis=0)) if self.is_designed else len(self)

    def rank(self, centred: bool) -> int:
        """The most dimensions that the points can span, around their centre or the origin."""
        if self.is_fixed:
            points = self.fixed - self.fixed.mean(0) if centred else self.fixed
            return int(np.linalg.matrix_rank(points))
        return self.degrees_of_freedom if centred else self.degrees_of_freedom + 1

    def require_full_rank(self, centred: bool) -> None:
        rank = self.rank(centred)
        if rank >= self.n_dims:
            return
        if self.is_fixed:
            source = f"the fixed {self.noun}s"
        elif self.is_designed and not self.has_residual:
            source = f"the {self.noun} features"
        else:
            source = counted(len(self), self.noun)
        raise DataError(
            f"dims={self.n_dims} is more than the data identify: {source} can span at most "
            f"{counted(rank, 'dimension')}."
        )

    def centred_points(self, effect: Array) -> Array:
        return self.design @ effect if self.is_designed else zero_sum(effect, axis=1)

    def effect_for(self, points: Array) -> Array:
        """The effects that reproduce one map best, by least squares."""
        if self.is_designed:
            return np.linalg.lstsq(self.design, points)[0]
        return zero_sum_inverse(points)

    def coefficients(self, effect: Array) -> Array:
        """The effects in the features' own units: gamma for items, and alpha for subjects."""
        return self._basis @ effect

    def precision(self, curvature: Array) -> Array:
        """A rough precision for every point, from the log density's curvature in the effects."""
        sum_of_squares = np.sum(self.design**2) / self.n_effects if self.is_designed else 1
        return np.full(len(self), curvature.mean() / sum_of_squares)

    def item_prior(self, scale: float, block: str) -> PriorTerm:
        """On the raw `block`. It is a normal whose scale is learned, which makes it a t."""
        if self.is_designed:
            name = "gamma"
            meaning = "The standardised features' effects on the items' coordinates."
        else:
            name = "item_coords"
            meaning = "The items' coordinates."
        meaning += " MAP takes the usual prior as a normal."
        distribution = Distribution("multi_student_t", (4, 0, scale))
        return PriorTerm(name, distribution, "rotating", meaning, itemgetter(block))

    def stan_data(self) -> dict[str, Any]:
        return {
            f"{self.noun}_coords": self.fixed,
            f"n_{self.noun}_effects": self.n_effects,
            f"{self.noun}_design": self.design,
            f"n_{self.noun}_terms": len(self.coding.terms),
            f"{self.noun}_basis": self._basis,
        }

    def with_new(self, points: Array, roster: Roster, coefficients: Array | None) -> Array:
        """Draws of the fitted points, followed by those of the roster's new labels."""
        if not len(roster.new):
            return points
        if self._fixed_table is not None:
            new = rows_for(self._fixed_table, roster.new, f"fixed_{self.noun}s")
            new = np.broadcast_to(new, (len(points), *new.shape))
        else:
            if coefficients is None:
                roster.refuse_new(f"only a model with {self.noun}_features can place a new one.")
            columns = self.coding.all_columns(roster)[len(self) :]
            new = points.mean(1, keepdims=True) + columns @ np.asarray(coefficients)
        return np.concatenate([points, new], axis=1)


def turned(rows: Array, turns: Array) -> Array:
    """Apply each draw's turn to its rows, or to its single row."""
    return rows @ turns if rows.ndim == 3 else (rows[:, None] @ turns)[:, 0]


def procrustes(points: Array, target: Array) -> Array:
    """The turns that bring each draw nearest one target map: orthogonal Procrustes, by SVD."""
    left, _, right = np.linalg.svd(points.mT @ target)
    return left @ right


def axis_swaps(points: Array, target: Array) -> Array:
    """Like `procrustes`, among the turns that only reorder and reverse axes."""
    overlaps = points.mT @ target
    axes = np.arange(target.shape[1])
    if len(axes) <= _MOST_AXES_TO_ENUMERATE:
        orders = np.array(list(permutations(axes)))
        matched = orders[abs(overlaps)[:, axes, orders].sum(2).argmax(1)]
    else:
        matched = np.array([linear_sum_assignment(-abs(overlap))[1] for overlap in overlaps])
    is_matched = matched[..., None] == axes
    return np.where(is_matched, np.where(overlaps < 0, -1, 1), 0).astype(overlaps.dtype)


def axis_reversals(points: Array, target: Array) -> Array:
    """Like `procrustes`, among the turns that only reverse axes."""
    return np.where((points * target).sum(1) < 0, -1.0, 1.0)[:, None] * np.eye(target.shape[1])


def generalised_procrustes(
    points: Array, match: Callable[[Array, Array], Array] = procrustes
) -> Array:
    """The turns that bring all draws nearest their mean, by matching and averaging in turn."""
    target = points[0]
    for _ in range(_MOST_PROCRUSTES_ROUNDS):
        turns = match(points, target)
        previous = target
        target = (points @ turns).mean(0)
        if np.linalg.norm(target - previous) <= 1e-4 * np.linalg.norm(target):
            break
    return turns


def principal_axes(points: Array) -> Array:
    """The rotation that puts the most of one map's sum of squares on the earliest axes."""
    return np.linalg.eigh(points.T @ points)[1][:, ::-1]


def axis_signs(points: Array) -> Array:
    """For one map, the signs that put the point farthest along each axis on its positive side."""
    farthest = np.take_along_axis(points, abs(points).round(6).argmax(0)[None], 0)[0]
    return np.where(farthest < 0, -1.0, 1.0)


def standard_swaps(points: Array) -> Array:
    """The swaps and reversals that match the draws to each other, with the widest axis first."""
    turns = generalised_procrustes(points, axis_swaps)
    mean = (points @ turns).mean(0)
    axes = np.eye(points.shape[2])[:, np.argsort(-mean.var(0))]
    return turns @ (axes * axis_signs(mean @ axes))


def random_axes(n_dims: int, n_axes: int, rng: np.random.Generator) -> Array:
    """Dimensions by axes: orthonormal columns in random directions."""
    return np.linalg.qr(rng.standard_normal((n_dims, n_axes)))[0]


def random_jump(points: Array, rng: np.random.Generator) -> Array:
    """Change one map in a way that climbing cannot, to escape a local optimum.

    Either one or two points move anywhere, or those beyond a random plane are mirrored.
    """
    n_points, n_dims = points.shape
    moved = points.copy()
    if rng.random() < 0.5:
        chosen = rng.permutation(n_points)[: rng.integers(1, 3)]
        moved[chosen] = rng.uniform(points.min(0), points.max(0), moved[chosen].shape) * 1.2
        return moved
    across, along = random_axes(n_dims, n_dims, rng)[[0, -1]]
    is_beyond = points @ across >= rng.choice(points @ across)
    offset = (points[is_beyond] - points[is_beyond].mean(0)) @ along
    moved[is_beyond] -= 2 * np.outer(offset, along)
    return moved


def flatness_warnings(points: Array) -> list[str]:
    """A warning, if one estimated map spans fewer dimensions than it was given."""
    spreads = np.linalg.svd(points - points.mean(0), compute_uv=False) / np.sqrt(len(points))
    n_used = int((spreads > 1e-3).sum())
    if n_used == points.shape[1]:
        return []
    return [
        f"The estimate uses only {n_used} of its {points.shape[1]} dimensions: the data give too "
        "little support for more. Fit fewer, or sample the posterior."
    ]


def representative_map(draws: Array) -> Array:
    """The one map whose distances are nearest the mean distances of these aligned draws.

    The mean of the draws would pull uncertain items together. This is metric scaling by least
    squares, started at that mean. Points move only in directions in which the draws vary, so any
    features or equalities that tie them still hold.
    """
    mean = draws.mean(0)
    n_points = len(mean)
    n_kept = int(np.clip(_MOST_DISTANCES / n_points**2, _FEWEST_DRAWS, _MOST_DRAWS))
    kept = draws[:: ceil(len(draws) / n_kept)]
    if n_points > _MOST_POINTS or not np.ptp(kept, axis=0).any():
        return mean
    target = sum(map(pdist, kept)) / len(kept)
    unit = np.linalg.norm(target)

    def moved_by(steps: Array) -> Array:
        return mean + unit * (steps @ directions).reshape(mean.shape)

    def stress_and_gradient(steps: Array) -> tuple[float, Array]:
        points = moved_by(steps)
        distance = np.maximum(pdist(points), 1e-12 * unit)
        pull = squareform(1 - target / distance)
        gradient = 2 * (pull.sum(1)[:, None] * points - pull @ points) / unit
        return np.sum((distance - target) ** 2) / unit**2, directions @ gradient.ravel()

    with one_blas_thread:
        deviations = (kept - mean).reshape(len(kept), -1)
        _, sizes, directions = np.linalg.svd(deviations, full_matrices=False)
        directions = directions[sizes > 1e-6 * sizes[0]]
        start = np.zeros(len(directions))
        best = minimize(stress_and_gradient, start, jac=True, method="L-BFGS-B", tol=1e-12)
    return moved_by(best.x)


@dataclass(eq=False)
class Anchor:
    """The data of steady_orientation in Stan, which keeps a map from rotating as it is sampled.

    Attributes:
        blocks: The raw parameters whose last axis rotates with the map.
        anchored_points: From raw modes and the curvature there: the points to hold, and the
            precision of each.
        matrix, stiffness: The orientation, and how firmly each axis is held. `match_modes` sets
            them.
    """

    n_dims: int
    blocks: Sequence[str]
    anchored_points: Callable[[Values, Values], tuple[Array, Array]]
    matrix: Array | None = None
    stiffness: Array | None = None

    @property
    def n_rotations(self) -> int:
        return self.n_dims * (self.n_dims - 1) // 2

    def match_modes(self, modes: Values, curvature: Values) -> Values:
        """Anchor the map at the first mode's principal axes, and turn all the modes to match."""
        points, precision = self.anchored_points(modes, curvature)
        root = np.sqrt(precision)[:, None]
        target = root * points[0] @ principal_axes(root * points[0])
        signal_to_noise = (target**2).sum(0)
        self.matrix = (root * target / np.maximum(signal_to_noise, 1)).T
        self.stiffness = np.where(signal_to_noise > 1, signal_to_noise / 4, 0)
        turns = procrustes(root * points, target)
        rotating = [name for name in self.blocks if modes[name].size]
        return modes | {name: turned(modes[name], turns) for name in rotating}

    def hold_as(self, other: "Anchor") -> None:
        """Take over the orientation that another's `match_modes` has set."""
        self.matrix = other.matrix
        self.stiffness = other.stiffness


def anchor_data(anchor: Anchor | None) -> dict[str, Any]:
    """For Stan. It is empty unless the map can rotate, and its orientation has been set."""
    if anchor is None or anchor.matrix is None or anchor.n_dims == 1:
        return {}
    return {"anchor": anchor.matrix, "stiffness": anchor.stiffness}
