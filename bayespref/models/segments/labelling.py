"""Which segment of one draw is which of another."""

import numpy as np

from bayespref.core.arrays import Array

_MOST_ROUNDS = 30


def nearest_order(profiles: Array, target: Array) -> Array:
    """For each draw of segments by numbers: its segments in the order that best matches."""
    from scipy.optimize import linear_sum_assignment

    overlap = np.nan_to_num(target @ profiles.mT)
    return np.array([linear_sum_assignment(one, maximize=True)[1] for one in overlap])


def common_order(profiles: Array, sizes: Array) -> Array:
    """The orders that bring all draws nearest their mean (Celeux 1998), with the largest first."""
    order = nearest_order(profiles, profiles[len(profiles) // 2])
    for _ in range(_MOST_ROUNDS):
        previous = order
        order = nearest_order(profiles, in_order(profiles, order).mean(0))
        if (order == previous).all():
            break
    return order[:, np.argsort(-in_order(sizes, order).mean(0), kind="stable")]


def in_order(array: Array, order: Array) -> Array:
    """For an array of draws by segments by anything."""
    return array[np.arange(len(array))[:, None], order]
