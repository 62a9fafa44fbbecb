"""The chance that scores with independent normal errors are felt in a given order.

This mirrors functions/thurstone.stan. An order lists its scores from the lowest. The first
`n_below` need only be below the rest, and the last `n_above` above them. Those between are its
*chain*, and must rise one by one. So a choice is a chain of one, with all its rivals below.
"""

from dataclasses import dataclass, replace
from math import ceil, factorial

import numpy as np
from scipy.special import erfcx, log_ndtr, logsumexp

from bayespref.core.arrays import Array, batches

LONGEST_PROPAGATED = 8
"""The longest full ranking whose error by expectation propagation is safely under 0.001."""
LEAST_RATIO = 3.0
MOST_RATIO = 100.0
"""Of the greatest dispersion to the least: what Stan's coarsest and finest grids resolve."""
_RATIO_STEP = (MOST_RATIO / LEAST_RATIO) ** (1 / 9)
_MOST_RATIO_IN_NUMPY = 1000.0
_REACH = 4.5
"""How many standard deviations the grid extends beyond the felt scores' means."""
_WIDEST_GAP = 6
"""In standard deviations. Two neighbours so far apart are all but sure to stay in order."""
_LONGEST_STEP = 1.4
"""In standard deviations of the narrowest integrand, which the mean of all the errors has."""
_REACH_PER_RATIO = 4 / 3
_GAP_PER_RATIO = 1 / 2
"""With unequal errors, a grid's reach and gaps count this many times their ratio."""


@dataclass(frozen=True)
class Shape:
    """What some orders have in common, which settles how their chance is found.

    Attributes:
        ratio: Of the greatest error to the least, up to which its grid serves. 1 if all are 1.
    """

    size: int
    n_below: int
    n_above: int
    ratio: float = 1

    @property
    def n_chained(self) -> int:
        return self.size - self.n_below - self.n_above

    @property
    def n_nodes(self) -> int:
        """Those of its grid, or 0 if it needs none."""
        is_full = self.n_below == self.n_above == 1 and self.size <= LONGEST_PROPAGATED
        if self.size == 2 or (is_full and self.ratio == 1):
            return 0
        width = 2 * _REACH * (1 if self.ratio == 1 else _REACH_PER_RATIO * self.ratio)
        if self.n_chained > 1:  # Its gaps, and one more since running integrals need finer steps.
            width += _WIDEST_GAP * self.n_chained * max(1, _GAP_PER_RATIO * self.ratio)
        return 1 + ceil(width * np.sqrt(self.size) / _LONGEST_STEP)

    @property
    def n_rounds(self) -> int:
        """How often messages are passed up the order and down again."""
        return ceil(np.log2(self.size)) if self.n_nodes else 2


def resolved_ratio(ratio: Array | float) -> Array:
    """A ratio of dispersions, rounded up to one of the few for which grids are made."""
    bounded = np.fmin(np.maximum(ratio, LEAST_RATIO), _MOST_RATIO_IN_NUMPY)
    n_steps = np.ceil(np.log(bounded / LEAST_RATIO) / np.log(_RATIO_STEP) - 1e-9)
    return LEAST_RATIO * _RATIO_STEP**n_steps


def log_order(u: Array, sd: Array, shape: Shape) -> Array:
    """The log chance of each order. One whose errors exceed the shape's ratio gets a finer grid.

    Args:
        u, sd: The scores and the standard deviations of their errors, as positions by orders.
    """
    if shape.size == 2:
        return log_ndtr((u[1] - u[0]) / np.hypot(*sd))
    if not shape.n_nodes:
        return _by_propagation(u, shape.n_rounds)
    ratios = np.ones(u.shape[1])
    if shape.ratio > 1:
        ratios = resolved_ratio(np.maximum(sd.max(0) / sd.min(0), shape.ratio))
    log_chance = np.empty(u.shape[1])
    for ratio in np.unique(ratios):
        refined = replace(shape, ratio=ratio)
        alike = np.flatnonzero(ratios == ratio)
        for batch in batches(len(alike), 40 * refined.n_nodes):
            orders = alike[batch]
            log_chance[orders] = _on_grid(u[:, orders], sd[:, orders], refined)
    return log_chance


def _truncation(z: Array) -> tuple[Array, Array]:
    """For a normal variable known to exceed its mean less z: its mean, and the variance lost."""
    clipped = np.clip(z, -25, 30)
    hazard = np.sqrt(2 / np.pi) / erfcx(-clipped / np.sqrt(2))
    excess = np.maximum(-25 - z, 0)
    return hazard + excess * (1 - 1 / (625 + 25 * excess)), hazard * (hazard + clipped)


def _propagated(
    u: Array, sd: Array, n_below: int, n_above: int, n_rounds: int
) -> tuple[Array, Array]:
    """Expectation propagation along the chain (Minka 2001), with a Newton step for its rivals.

    Returns:
        The mean and the variance of each felt score of the chain. The first axis is what they are
        given: all that lies below that score, or all that lies above.
    """
    chain = slice(n_below, len(u) - n_above)
    rivals = [range(n_below), range(chain.stop, len(u))]
    precision = sd[chain] ** -2.0
    linear = precision * u[chain]
    mean = np.array([u[chain], u[chain]])
    variance = np.array([1 / precision, 1 / precision])
    for _ in range(n_rounds):
        for side, sign in enumerate([1, -1]):
            first, *later = range(len(precision))[::sign]
            if rivals[side]:
                centre = _centre(
                    mean[:, first], variance[:, first], u[chain][first], precision[first]
                )
                rival_sd = sd[rivals[side]]
                shift, lost = _truncation(sign * (centre - u[rivals[side]]) / rival_sd)
                curvature = (lost / rival_sd**2).sum(0)
                pull = curvature * centre + sign * (shift / rival_sd).sum(0)
                variance[side, first] = 1 / (precision[first] + curvature)
                mean[side, first] = variance[side, first] * (linear[first] + pull)
            for k in later:
                total = variance[side, k - sign] + variance[1 - side, k]
                width = np.sqrt(total)
                shift, lost = _truncation(sign * (mean[1 - side, k] - mean[side, k - sign]) / width)
                left = total - lost * variance[1 - side, k]
                pull = (lost * mean[1 - side, k] + sign * shift * width) / left
                variance[side, k] = 1 / (precision[k] + lost / left)
                mean[side, k] = variance[side, k] * (linear[k] + pull)
    return mean, variance


def _centre(mean: Array, variance: Array, u: Array, precision: Array) -> Array:
    """A felt score's mean given both sides, each of which has counted its own error."""
    return ((mean / variance).sum(0) - u * precision) / ((1 / variance).sum(0) - precision)


def _by_propagation(u: Array, n_rounds: int) -> Array:
    """For full rankings with unit errors: expectation propagation, corrected for its error.

    It takes the gaps between neighbours as normal. The correction is for the third and fourth
    cumulants of every two gaps (Opper, Paquet and Winther 2013).
    """
    mean, variance = _propagated(u, np.ones_like(u), 0, 0, n_rounds)
    lower = variance[0, :-1]
    upper = variance[1, 1:]
    width = np.sqrt(lower + upper)
    z = (mean[1, 1:] - mean[0, :-1]) / width
    moved = (mean - u)[:, 1:-1]
    inner = variance[:, 1:-1]
    overlap = inner.sum(0) - inner.prod(0)
    squares = (moved**2 / inner).sum(0) - (moved / inner).sum(0) ** 2 * inner.prod(0) / overlap
    total = log_ndtr(z).sum(0) + (squares + np.log(overlap)).sum(0) / 2

    z = np.maximum(z, -25)
    shift, lost = _truncation(z)
    third = lost * (shift + z) - shift * (1 - lost)
    fourth = 2 * lost * (1 - lost) - third * (2 * shift + z)
    left = width**2 - lost * lower
    for power, cumulant in ((3, third), (4, fourth)):
        carried = np.zeros(u.shape[1])
        for k in range(len(z)):
            total += carried * cumulant[k] * (-width[k] / left[k]) ** power / factorial(power)
            carried *= (upper[k] * lost[k] / left[k]) ** power
            carried += cumulant[k] * (upper[k] / width[k]) ** power
    return total


def _on_grid(u: Array, sd: Array, shape: Shape) -> Array:
    """For any order: running integrals up the chain, on a grid around its likely felt scores."""
    bottom = shape.n_below
    top = shape.size - shape.n_above
    mean, variance = _propagated(u, sd, shape.n_below, shape.n_above, shape.n_rounds)
    centre = _centre(mean, variance, u[bottom:top], sd[bottom:top] ** -2.0)
    widest = _WIDEST_GAP * sd[bottom:top].max(0)
    closed = np.maximum(np.diff(centre, axis=0, prepend=centre[:1]) - widest, 0).cumsum(0)
    centre -= closed
    u = np.vstack([u[:bottom], u[bottom:top] - closed, u[top:] - closed[-1]])
    start = (centre - _REACH * sd[bottom:top]).min(0)
    step = ((centre + _REACH * sd[bottom:top]).max(0) - start) / (shape.n_nodes - 1)
    x = start + step * np.arange(shape.n_nodes)[:, None]

    log_chance = np.zeros_like(x)
    for k in range(shape.size):
        if bottom < k < top:
            log_chance = _log_running_integral(log_chance)
            x += step / 2
        z = (x - u[k]) / sd[k]
        if bottom <= k < top:
            log_chance += np.log(step / sd[k] / np.sqrt(2 * np.pi)) - z**2 / 2
        else:
            log_chance += log_ndtr(z if k < bottom else -z)
    return logsumexp(log_chance, axis=0)


def _log_running_integral(log_f: Array) -> Array:
    """In steps, up to half a step past each node. Around a node, log f is taken as a parabola.

    That keeps the relative error small however steeply f rises, as it does in an improbable order.
    """
    rise = np.diff(log_f, axis=0)
    before = np.vstack([rise[:1], rise])
    after = np.vstack([rise, rise[-1:]])
    slope = np.sqrt((before + after) ** 2 / 4 + 1e-5)  # Its sign does not matter, and 0 would.
    share = -np.expm1(-slope)
    bend = (after - before) * (1 / 8 - (1 / share - 1 / 2 - 1 / slope) / slope)
    return np.logaddexp.accumulate(log_f + slope / 2 + np.log(share / slope) + bend)
