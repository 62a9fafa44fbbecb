"""Simulated studies in which each brand is a nest, and the textbook's nested logit to check by."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax
from support import ml

import bayespref as bp

NAMES = ["brand", "size", "price"]
NEST = {"a": 0.3, "b": 0.5, "c": 0.7}
WORTH = np.array([0.4, -0.4, 0.8, -0.5])
"""Of brands a and c over b, of a size of 1 over 0, and of one unit of price."""
NONE = -1.0
MARKET = pd.DataFrame([["a", 0, 2.0], ["a", 1, 3.0], ["b", 1, 2.5]], list("ABC"), NAMES)


def terms(table):
    return np.c_[table["brand"] == "a", table["brand"] == "c", table[["size", "price"]]] * 1.0


def nested_logit(u, brands, nest):
    """The chance of a nest times that of an item within it. Other brands' items stand alone."""
    brands = np.asarray(brands)
    branches = [(np.flatnonzero(brands == b), nest[b]) for b in nest if b in brands]
    branches += [([j], 1) for j, brand in enumerate(brands) if brand not in nest]
    of_branch = softmax([c * logsumexp(u[members] / c) for members, c in branches])
    chance = np.zeros(len(u))
    for share, (members, c) in zip(of_branch, branches, strict=True):
        chance[members] = share * softmax(u[members] / c)
    return chance


def errors(brands, nest, rng):
    """Gumbel errors that are correlated within a row's nests, by Kanter's positive stable draws."""
    error = rng.gumbel(size=brands.shape)
    for brand, c in nest.items():
        angle = rng.uniform(0, np.pi, (len(brands), 1))
        rest = np.sin((1 - c) * angle) / rng.exponential(size=angle.shape)
        stable = np.sin(c * angle) / np.sin(angle) ** (1 / c) * rest ** ((1 - c) / c)
        error = np.where(brands == brand, c * (error + np.log(stable)), error)
    return error


def study(n_subjects=80, n_tasks=10, spread=0.0, nest=NEST, seed=0):
    """Choices among four products. `buy` says whether the choice also beat a none option."""
    rng = np.random.default_rng(seed)
    task = np.arange(4 * n_subjects * n_tasks) // 4
    table = pd.DataFrame({"subject": task // n_tasks, "task": task})
    for name, levels in zip(NAMES, [list("abc"), [0, 1], [1.0, 2.0, 3.0, 4.0]], strict=True):
        table[name] = rng.choice(levels, len(table))
    worths = WORTH + spread * rng.normal(size=(n_subjects, 4)) * [1, 1, 1, 0.4]
    felt = np.sum(terms(table) * worths[table["subject"]], axis=1).reshape(-1, 4)
    felt += errors(table["brand"].to_numpy().reshape(-1, 4), nest, rng)
    table["chosen"] = 1 * (felt == felt.max(1, keepdims=True)).ravel()
    buys = felt.max(1) > NONE + rng.gumbel(size=len(felt))
    table["buy"] = np.where(buys, "yes", "no")[task]
    return table


TABLE = study()


@cache
def fitted(features=tuple(NAMES)):
    return ml(bp.Scale(features, nests="brand"), bp.Choices(TABLE, item=NAMES))


def expected_shares(fit, market):
    """From the fit's table of coefficients."""
    estimate = fit.coefficients["estimate"]
    u = market["size"] * estimate["beta[size]"] + market["price"] * estimate["beta[price]"]
    u += [estimate.get(f"beta[brand={brand}]", 0) for brand in market["brand"]]
    nest = {brand: estimate[f"nest[{brand}]"] for brand in NEST}
    return nested_logit(u.to_numpy(float), market["brand"], nest)
