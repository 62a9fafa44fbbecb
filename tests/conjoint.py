"""A simulated conjoint study with known part-worths, and a plain conditional logit to check by."""

import numpy as np
import pandas as pd
from scipy.special import softmax

import bayespref as bp

FEATURES = ["brand", "size", "price"]
BRANDS, PRICES = np.array(["a", "b", "c"]), np.array([1.0, 2.0, 3.0, 4.0])
WORTH = np.array([0.6, 0.0, -0.6, 0.8, -0.5])
"""Of each brand, of a size of 1 over 0, and of one unit of price."""
NONE = -1.0
MARKET = pd.DataFrame([["a", 0, 3.0], ["c", 1, 1.5]], ["A", "B"], FEATURES)


def terms(table):
    return np.c_[table["brand"].to_numpy()[:, None] == BRANDS, table[["size", "price"]]].astype(
        float
    )


def study(seed=0, n_subjects=60, n_tasks=8, spread=0.0, has_none=False, worth=WORTH):
    """The table, and each subject's true worths."""
    rng, n_shown = np.random.default_rng(seed), 3 + has_none
    task = np.arange(n_subjects * n_tasks * n_shown) // n_shown
    table = pd.DataFrame({"subject": task // n_tasks, "task": task})
    for name, levels in (("brand", BRANDS), ("size", [0, 1]), ("price", PRICES)):
        table[name] = rng.choice(levels, len(table))
    own = worth + spread * rng.normal(size=(n_subjects, 5)) * [1, 1, 1, 1, 0.4]
    score = np.sum(terms(table) * own[table["subject"]], axis=1)
    if has_none:
        score[3::4] = NONE
        table.loc[3::4, FEATURES] = ["nothing", np.nan, np.nan]
    felt = (score + rng.gumbel(size=len(score))).reshape(-1, n_shown)
    table["chosen"] = 1 * (felt == felt.max(1, keepdims=True)).ravel()
    table["age"] = rng.integers(20, 70, n_subjects)[table["subject"]]
    table["w"] = rng.choice([0.5, 3.0], n_subjects)[table["subject"]]
    return table, own


def read(table, **options):
    return bp.Choices(table, **{"item": FEATURES, "subjects": ["age", "w"], **options})


def conditional_logit(x, table, weight=1.0, cluster=None):
    """Estimates, their covariance and ln L, by Newton's method, from `x` by row of `table`."""
    n_tasks = table["task"].nunique()
    x = np.asarray(x, float).reshape(n_tasks, -1, np.shape(x)[1])
    y, b = np.asarray(table["chosen"] * weight).reshape(n_tasks, -1), np.zeros(x.shape[2])
    for _ in range(20):
        p = softmax(x @ b, axis=1)
        z = x - np.einsum("ta,tak->tk", p, x)[:, None]
        bread = np.linalg.inv(np.einsum("t,ta,taj,tak->jk", y.sum(1), p, z, z))
        slopes = np.einsum("ta,tak->tk", y, z)
        b += bread @ slopes.sum(0)
    if cluster:
        sums = pd.DataFrame(slopes).groupby(table.groupby("task")[cluster].first().to_numpy()).sum()
        bread = bread @ (sums.T @ sums).to_numpy() @ bread * len(sums) / (len(sums) - 1)
    return b, bread, np.sum(y * np.log(p))
