"""The chance that all members of a tie beat the rest: the mirror of functions/ties.stan."""

import numpy as np
from scipy.special import expit

from bayespref.core.arrays import Array

MOST_FOR_SUBSETS = 6
"""Beyond this many members, an integral is cheaper than the sum over their subsets."""
_SURE_LEAD = 40


def log_all_beat(lead: Array) -> Array:
    """Under Luce's rule and in any order. The last axis has each member's log(w_j / W_rest)."""
    ratio = np.exp(lead.clip(-200, _SURE_LEAD))
    size = lead.shape[-1]
    if size > MOST_FOR_SUBSETS:
        total = np.full(lead.shape[:-1], -np.inf)
        for time, log_weight in zip(*quadrature(size), strict=True):
            total = np.logaddexp(total, log_weight + np.log(-np.expm1(-time * ratio)).sum(-1))
        return total + np.minimum(lead + 200, 0).sum(-1)
    # For each subset: the chance that it beats the rest, over the product of its ratios.
    scaled = [np.ones(lead.shape[:-1])]
    for subset in range(1, 2**size):
        members = [j for j in range(size) if subset >> j & 1]
        without_one = sum(scaled[subset - 2**j] for j in members)
        scaled.append(without_one / (1 + ratio[..., members].sum(-1)))
    return np.log(scaled[-1]) + np.minimum(lead, _SURE_LEAD).sum(-1)


def quadrature(size: int) -> tuple[Array, Array]:
    """Nodes and log weights for the integral of exp(-t) prod_j (1 - exp(-t ratio_j)) over t > 0.

    That is Kalbfleisch and Prentice's (1973) marginal likelihood of a tie of up to `size`. The rule
    is the trapezoid's, with nodes spaced evenly in log t near 0, where strong members cut the
    integrand off, and in sqrt t beyond, where weak ones make it peak.
    """
    step = 0.25 / max(1, np.log(size) / 3.2) ** 1.7
    stretch = 0.62 / step
    even = np.arange(-4.3 - np.log(stretch / 2.5), (np.sqrt(size + 1) + 3) / stretch + step, step)
    tail = np.exp(-3 - even - np.log(stretch / 2.5))
    root = stretch * np.logaddexp(0, even - tail)
    return root**2, np.log(2 * step * root * stretch * expit(even - tail) * (1 + tail)) - root**2
