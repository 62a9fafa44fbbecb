"""What tasks tell of the part-worths, under the multinomial logit model."""

import numpy as np
from scipy.special import softmax

from bayespref.core.arrays import Array


def curvature(score: Array) -> Array:
    """Of one choice's log likelihood in the scores of its alternatives: diag(p) - pp'."""
    chance = softmax(score, axis=-1)
    return chance[..., None] * (np.eye(score.shape[-1]) - chance[..., None, :])


def task_curvature(score: Array, none: str | None, has_worst: bool = False) -> Array:
    """The same, expected over all the answers that a task asks for. Any none option is last."""
    total = curvature(score)
    chance = softmax(score, axis=-1)
    size = score.shape[-1]
    if none == "dual":
        total[..., :-1, :-1] += chance[..., -1, None, None] * curvature(score[..., :-1])
    for best, is_best in enumerate(np.eye(size, dtype=bool)) if has_worst and size > 2 else ():
        total += chance[..., best, None, None] * curvature(np.where(is_best, -np.inf, -score))
    return total


def information(contrasts: Array, weights: Array) -> Array:
    """Summed over tasks: from tasks by alternatives by contrasts, and their curvatures."""
    rows = contrasts.reshape(*contrasts.shape[:-3], -1, contrasts.shape[-1])
    return rows.mT @ (weights @ contrasts).reshape(rows.shape)


def with_none(contrasts: Array) -> Array:
    """With a last alternative that has a contrast of its own, and is average in the others."""
    longer = np.pad(contrasts, [(0, 0)] * (contrasts.ndim - 2) + [(0, 1), (0, 1)])
    longer[..., -1, -1] = 1
    return longer


def beside_none(score: Array, none: Array) -> Array:
    """Both have the draws first."""
    last = np.broadcast_to(none.reshape(-1, *[1] * (score.ndim - 1)), (*score.shape[:-1], 1))
    return np.concatenate([score, last], axis=-1)
