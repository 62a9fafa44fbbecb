"""The logistic and normal distribution functions, accurate in their tails."""

import numpy as np
from scipy.special import log_expit, log_ndtr, ndtr, softmax

from bayespref.arrays import Array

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


def first_choice(u: Array, link: str) -> Array:
    """The chance that each score along the last axis is highest once noise is added to all.

    Gumbel noise gives Luce's rule. Normal noise is integrated over the value of the winner.
    """
    if link != "probit":
        return softmax(u, axis=-1)
    if u.shape[-1] == 2:
        return ndtr((u - u[..., ::-1]) / np.sqrt(2))
    u, total = u - u.max(-1, keepdims=True), np.zeros_like(u)
    for winning_value in np.arange(-6, 8, 0.25):
        z = winning_value - u
        log_beaten = log_ndtr(z)
        total += np.exp(log_beaten.sum(-1, keepdims=True) - log_beaten - z**2 / 2)
    return total / total.sum(-1, keepdims=True)
