"""The distributions of the errors in felt scores, and the chance that a score comes out highest.

F is the normal distribution function for the "probit" link, and the logistic one for "logit".
"""

from collections.abc import Callable

import numpy as np
from scipy.special import log_expit, log_ndtr, logsumexp, ndtr, softmax

from bayespref.core.arrays import Array

LINKS = ("logit", "probit")
_STEP = 0.5
"""Of a grid, in units of the least standard deviation."""
_MOST_NODES = 2000
_NODES_FOR_ENDS = 48


def log_cdf(z: Array, link: str) -> Array:
    return log_ndtr(z) if link == "probit" else log_expit(z)


def log_between(lower: Array, upper: Array, link: str) -> Array:
    """log(F(upper) - F(lower)), taken in the lower tail for precision. An end may be infinite."""
    mirror = lower > -upper
    log_upper = log_cdf(np.where(mirror, -lower, upper), link)
    log_lower = log_cdf(np.where(mirror, -upper, lower), link)
    with np.errstate(divide="ignore"):
        return log_upper + np.log(-np.expm1(log_lower - log_upper))


def log_density(z: Array, link: str) -> Array:
    """As in scipy.stats, which is several times slower on the likelihood's path."""
    if link == "probit":
        return -(z**2 + np.log(2 * np.pi)) / 2
    return log_expit(z) + log_expit(-z)


def integral_of_cdf(z: Array, link: str) -> Array:
    """The integral of F up to z."""
    if link == "probit":
        return z * ndtr(z) + np.exp(log_density(z, link))
    return -log_expit(-z)


def chance_of_best(u: Array, noise: str) -> Array:
    """The chance that each score along the last axis is highest, once independent noise is added.

    Args:
        noise: Its name in scipy.stats. "gumbel_r" gives Luce's rule and "norm" Thurstone's.
            "gumbel_l" gives the chance of being left last when the worst are picked off by Luce's
            rule. "logistic" is the error of ratings.
    """
    if noise == "gumbel_r":
        return softmax(u, axis=-1)
    if noise == "norm" and u.shape[-1] == 2:
        return ndtr((u - u[..., ::-1]) / np.sqrt(2))
    if noise == "norm":
        return _by_quadrature(u, log_ndtr, lambda z: -(z**2) / 2, np.arange(-6, 8, 0.25))
    if noise == "logistic":
        return _with_logistic_noise(u)
    return _by_quadrature(
        u,
        lambda z: np.log(-np.expm1(-np.exp(np.minimum(z, 50)))),
        lambda z: z - np.exp(np.minimum(z, 50)),
        np.arange(-16, 4, 0.2),
    )


def chance_of_best_dispersed(u: Array, sd: Array) -> Array:
    """The same for normal noise whose standard deviations `sd` broadcast against the scores."""
    if u.shape[-1] == 2:
        return ndtr((u - u[..., ::-1]) / np.hypot(sd, sd[..., ::-1]))
    start = (u - 6 * sd).max(-1, keepdims=True)
    width = (u + 6 * sd).max(-1, keepdims=True) - start
    n_nodes = min(int((width / sd).max() / _STEP) + 2, _MOST_NODES)
    total = np.zeros_like(u)
    for along in np.linspace(0, 1, n_nodes):
        z = (start + along * width - u) / sd
        log_beaten = log_ndtr(z)
        total += np.exp(log_beaten.sum(-1, keepdims=True) - log_beaten - z**2 / 2) / sd
    return total / total.sum(-1, keepdims=True)


def chance_of_ends(u: Array, sd: Array) -> Array:
    """Roughly, the chance that each score is felt as the highest while each other is the lowest.

    It is a double integral over those two felt scores, by the trapezoidal rule.

    Args:
        u, sd: The scores and the standard deviations of their normal errors, as tasks by items.

    Returns:
        Tasks by the highest by the lowest.
    """
    x = np.linspace((u - 4.5 * sd).min(1), (u + 4.5 * sd).max(1), _NODES_FOR_ENDS, axis=1)
    z = (x[..., None] - u[:, None]) / sd[:, None]
    below = ndtr(z)
    density = np.exp(-(z**2) / 2) / sd[:, None]
    size = u.shape[1]
    total = np.zeros((len(u), size, size))
    for top in range(1, _NODES_FOR_ENDS):
        between = np.maximum(below[:, [top]] - below[:, :top], 1e-30)
        highest = between.prod(2, keepdims=True) * density[:, [top]] / between
        total += highest.mT @ (density[:, :top] / between)
    total[:, np.eye(size, dtype=bool)] = 0
    return total / total.sum((1, 2), keepdims=True)


def first_choice(u: Array, link: str, sd: Array | None = None) -> Array:
    """`chance_of_best` under the noise of comparisons with this link, and any items' own `sd`."""
    if sd is not None:
        return chance_of_best_dispersed(u, sd)
    return chance_of_best(u, "norm" if link == "probit" else "gumbel_r")


def _by_quadrature(
    u: Array, log_cdf: Callable[[Array], Array], log_pdf: Callable[[Array], Array], grid: Array
) -> Array:
    """The integral over x of f(x - u_j) prod_{k != j} F(x - u_k), by the trapezoidal rule.

    The grid is centred on the highest score. The result is normalised, so f needs no constant.
    """
    u = u - u.max(-1, keepdims=True)
    total = np.zeros_like(u)
    for winning_value in grid:
        log_beaten = log_cdf(winning_value - u)
        total += np.exp(log_beaten.sum(-1, keepdims=True) - log_beaten + log_pdf(winning_value - u))
    return total / total.sum(-1, keepdims=True)


def _with_logistic_noise(u: Array) -> Array:
    """The same integral for logistic noise, where f = F (1 - F) spares the logarithms."""
    worth = np.exp(u - logsumexp(u, axis=-1, keepdims=True))
    total = np.zeros_like(u)
    for winning_value in np.arange(-12, 14, 0.75):
        below = 1 / (1 + worth * np.exp(-winning_value))
        total += below.prod(-1, keepdims=True) * (1 - below)
    return total / total.sum(-1, keepdims=True)
