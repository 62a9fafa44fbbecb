"""The logistic and normal distribution functions, accurate in their tails."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_expit, log_ndtr, logsumexp, ndtr, softmax

from bayespref.core.arrays import Array

LINKS = ("logit", "probit")


def log_below(z: Array, link: str) -> Array:
    return log_ndtr(z) if link == "probit" else log_expit(z)


def log_between(lower: Array, upper: Array, link: str) -> Array:
    """log(F(upper) - F(lower)); either end may be infinite."""
    mirror = lower > -upper
    log_upper = log_below(np.where(mirror, -lower, upper), link)
    log_lower = log_below(np.where(mirror, -upper, lower), link)
    with np.errstate(divide="ignore"):
        return log_upper + np.log(-np.expm1(log_lower - log_upper))


def log_density(z: Array, link: str) -> Array:
    return -(z**2 + np.log(2 * np.pi)) / 2 if link == "probit" else log_expit(z) + log_expit(-z)


def area_below(z: Array, link: str) -> Array:
    """The integral of F up to z."""
    return z * ndtr(z) + np.exp(log_density(z, link)) if link == "probit" else -log_expit(-z)


def error_sd(link: str) -> float:
    return 1.0 if link == "probit" else np.pi / np.sqrt(3)


def random_errors(n: int, link: str, rng: np.random.Generator) -> Array:
    return rng.normal(size=n) if link == "probit" else rng.logistic(size=n)


def chance_of_best(u: Array, noise: str) -> Array:
    """`noise` names a distribution of scipy.stats, from which each score gets an error."""
    if noise in ("gumbel_r", "norm"):
        return first_choice(u, "probit" if noise == "norm" else "logit")
    return _highest_of_logistic(u) if noise == "logistic" else _last_survivor(u)


def first_choice(u: Array, link: str) -> Array:
    """The chance that each score along the last axis is highest once noise is added to all.

    Gumbel noise gives Luce's rule, and normal noise Thurstone's.
    """
    if link != "probit":
        return softmax(u, axis=-1)
    if u.shape[-1] == 2:
        return ndtr((u - u[..., ::-1]) / np.sqrt(2))
    return _highest(u, log_ndtr, lambda z: -(z**2) / 2, np.arange(-6, 8, 0.25))


def _highest_of_logistic(u: Array) -> Array:
    """The same as `first_choice`, for logistic noise."""
    worth = np.exp(u - logsumexp(u, axis=-1, keepdims=True))
    total = np.zeros_like(u)
    for winning_value in np.arange(-12, 14, 0.75):
        below = 1 / (1 + worth * np.exp(-winning_value))
        total += below.prod(-1, keepdims=True) * (1 - below)
    return total / total.sum(-1, keepdims=True)


def _last_survivor(u: Array) -> Array:
    """The chance of outlasting all the others when the worst is picked off by Luce's rule."""

    def log_below_gumbel(z: Array) -> Array:
        return np.log(-np.expm1(-np.exp(np.minimum(z, 50))))

    return _highest(
        u, log_below_gumbel, lambda z: z - np.exp(np.minimum(z, 50)), np.arange(-16, 4, 0.2)
    )


def _highest(
    u: Array,
    log_below: Callable[[Array], Array],
    log_density: Callable[[Array], Array],
    grid: Array,
) -> Array:
    """Integrates over the winner's noisy score, on a grid around the highest true one."""
    u, total = u - u.max(-1, keepdims=True), np.zeros_like(u)
    for winning_value in grid:
        log_beaten = log_below(winning_value - u)
        total += np.exp(
            log_beaten.sum(-1, keepdims=True) - log_beaten + log_density(winning_value - u)
        )
    return total / total.sum(-1, keepdims=True)
