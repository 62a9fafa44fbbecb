"""The logistic and normal distribution functions, accurate in their tails."""

import numpy as np
from scipy.special import log_expit, log_ndtr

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
