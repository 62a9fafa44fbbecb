"""Sudden changes of single items, which a drift that all items share would smooth away.

A score test of a break at each step of an item's walk (Harvey and Koopman 1992) gives the odds that
the item jumped, and when. Where it more likely did than not, each of its steps gets the variance
that the jump has there.
"""

import numpy as np
from scipy.linalg.lapack import dpttrf

from bayespref.core.arrays import Array, sum_by
from bayespref.inference.drift.normal import DRIFT, Normal

_PRIOR_ODDS = 0.02
"""That an item jumps, at some time. Higher odds take parts of a plain walk for jumps, and so
understate the drift."""
_JUMP_VARIANCE = 1.5**2
_LEAST_CHANCE = 0.01
_TOLERANCE = 1e-8
"""A step is the small difference of two scores, so those are solved for closely."""


def jump_variances(normal: Normal) -> Array:
    """By step: what to add to its variance for each unit of time, for the jumps that are likely."""
    knots = normal.quadratic.likelihood.knots
    mean = normal.quadratic.centre + normal.solve(normal.gradient(), tolerance=_TOLERANCE)[:, 0]
    gap = knots.root_gap**2
    variance = gap * normal.sd[normal.prior.scale == DRIFT, 0] ** 2
    score = knots.steps @ mean[: len(knots)] * knots.root_gap / variance

    # What an item's judgments before a step, and those after it, say of its score there.
    diagonal, beside = normal.band
    earlier = knots.stepped_to - 1
    before = dpttrf(diagonal, beside)[0][earlier] + beside[earlier]
    after = dpttrf(diagonal[::-1], beside[::-1])[0][::-1][earlier + 1] + beside[earlier]
    information = 1 / (1 / before.clip(1e-9) + 1 / after.clip(1e-9) + variance)

    unsure = 1 / (information + 1 / _JUMP_VARIANCE)
    size = unsure * score
    log_factor = (np.log(unsure / _JUMP_VARIANCE) + size * score) / 2
    item = knots.item[knots.stepped_to]
    n_items = len(knots.last)
    log_odds = np.log(_PRIOR_ODDS * gap / sum_by(item, gap, n_items)[item]) + log_factor
    log_total = np.full(n_items, -np.inf)
    np.logaddexp.at(log_total, item, log_odds)
    chance = np.exp(log_odds - log_total[item])
    is_likely = (log_total[item] > 0) & (chance > _LEAST_CHANCE)
    return np.where(is_likely, chance * (size**2 + unsure) / gap, 0)
