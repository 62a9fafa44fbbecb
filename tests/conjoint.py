"""Simulated conjoint studies with known part-worths, and a plain conditional logit to check by."""

import numpy as np
import pandas as pd
import support
from scipy.special import softmax

import bayespref as bp

FEATURES = ["brand", "size", "price"]
BRANDS = np.array(["a", "b", "c"])
PRICES = np.array([1.0, 2.0, 3.0, 4.0])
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
    rng = np.random.default_rng(seed)
    n_shown = 3 + has_none
    task = np.arange(n_subjects * n_tasks * n_shown) // n_shown
    table = pd.DataFrame({"subject": task // n_tasks, "task": task})
    for name, levels in (("brand", BRANDS), ("size", [0, 1]), ("price", PRICES)):
        table[name] = rng.choice(levels, len(table))
    worths = worth + spread * rng.normal(size=(n_subjects, 5)) * [1, 1, 1, 1, 0.4]
    score = np.sum(terms(table) * worths[table["subject"]], axis=1)
    if has_none:
        score[3::4] = NONE
        table.loc[3::4, FEATURES] = ["nothing", np.nan, np.nan]
    felt = (score + rng.gumbel(size=len(score))).reshape(-1, n_shown)
    table["chosen"] = 1 * (felt == felt.max(1, keepdims=True)).ravel()
    table["age"] = rng.integers(20, 70, n_subjects)[table["subject"]]
    table["w"] = rng.choice([0.5, 3.0], n_subjects)[table["subject"]]
    return table, worths


def read(table, **options):
    return bp.Choices(table, **{"item": FEATURES, "subjects": ["age", "w"], **options})


def conditional_logit(x, table, weight=1.0, cluster=None):
    """Estimates, their covariance and ln L, by Newton's method, from `x` by row of `table`."""
    n_tasks = table["task"].nunique()
    x = np.asarray(x, float).reshape(n_tasks, -1, np.shape(x)[1])
    y = np.asarray(table["chosen"] * weight).reshape(n_tasks, -1)
    b = np.zeros(x.shape[2])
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


POOLED = bp.Scale(FEATURES)
N_SUBJECTS = 60
ALIKE = study()[0]
"""People who all have the same worths. Those of VARIED differ."""
ALIKE_TERMS = terms(ALIKE)[:, 1:]
VARIED = study(spread=1.0)[0]
VARIED_TERMS = terms(VARIED)[:, 1:]
VARIED_12_TASKS = study(spread=1.0, n_tasks=12)[0]


def true_importance(worth):
    ranges = np.c_[np.ptp(worth[:, :3], axis=1), abs(worth[:, 3]), 3 * abs(worth[:, 4])]
    return ranges / ranges.sum(1, keepdims=True)


def subject_worths(fit):
    return fit.subjects[["brand=a", "brand=b", "brand=c", "size", "price"]].to_numpy()


WIFI_LEVELS = {"brand": list("abc"), "wifi": [0, 1], "price": [1, 2, 3, 4, 5]}
WIFI_WORTHS = {"brand": [0, 0.5, -0.3], "wifi": 0.6, "price": -0.6, "none": -1}
WIFI_MARKET = pd.DataFrame([["b", 0, 3], ["c", 1, 2]], ["A", "B"], WIFI_LEVELS)


def wifi_study(spread=None, linear=("wifi", "price"), worths=WIFI_WORTHS, subjects=120):
    design = bp.design_choices(WIFI_LEVELS, tasks=10, versions=4, linear=linear, none=True, seed=0)
    return design.simulate(worths, subjects=subjects, spread=spread, seed=0)


def share_of(fit, market, name="A", **options):
    return fit.shares(market=market, level=None, **options).at[name, "share"]


def choices_by_level(worths, n_tasks=8, seed=0):
    """Choices among three, from each feature's worths as subjects by levels."""
    rng = np.random.default_rng(seed)
    n_subjects = len(next(iter(worths.values())))
    row = np.arange(n_subjects * n_tasks * 3)
    table = pd.DataFrame({"subject": row // (3 * n_tasks), "task": row // 3})
    felt = rng.gumbel(size=len(row))
    for name, worth in worths.items():
        level = rng.integers(worth.shape[1], size=len(row))
        table[name] = np.array(list("abcdefgh"))[level]
        felt += worth[table["subject"], level]
    felt = felt.reshape(-1, 3)
    return table.assign(chosen=1 * (felt == felt.max(1, keepdims=True)).ravel())


TASTE_SIDE = np.tile([1, -1], 50)
TASTE_WORTHS = {
    "brand": np.tile([0.5, 0, -0.5], (100, 1)),
    "taste": np.outer(TASTE_SIDE, [1, -1]),
    "colour": np.zeros((100, 6)),
}
"""People are split over taste, with a mean of nil, and colour moves nobody."""
TASTE_CHOICES = bp.Choices(
    choices_by_level(TASTE_WORTHS),
    item=list(TASTE_WORTHS),
    subjects=pd.DataFrame({"side": TASTE_SIDE}),
)


PRODUCTS = pd.MultiIndex.from_product(
    [["Acme", "Bolt", "Core"], [0, 1], [2.0, 3, 4, 5]], names=["brand", "wifi", "price"]
).to_frame(index=False)
PRODUCT_FEATURES = list(PRODUCTS)
PRODUCT_PRICE = PRODUCTS["price"].to_numpy()
PRODUCT_BRAND = PRODUCTS["brand"].map({"Acme": 0, "Bolt": 1, "Core": 0.3}).to_numpy()
PRODUCT_SCORE = PRODUCT_BRAND + 0.5 * PRODUCTS["wifi"].to_numpy() - PRODUCT_PRICE
PRODUCT_MODEL = bp.Scale(PRODUCT_FEATURES)
SHARED_SCORES = np.tile(PRODUCT_SCORE, (80, 1))


def product_choices(score, items=PRODUCTS, n_tasks=40, **options):
    table = support.simulated_choices(score, np.random.default_rng(0), n_tasks=n_tasks)
    return bp.Choices(table, items=items, **options)


PLANNED_LEVELS = {"brand": ["Zed", "Abe", "Mo"], "price": [10, 20, 30]}
PLANNED_WORTHS = {"brand": [0.5, 0, -0.5], "price": [0.6, 0.1, -0.7]}


SLOPES = ["beta[size]", "beta[price]"]


def assert_same_slopes(fit, b, covariance, rtol=2e-3):
    np.testing.assert_allclose(fit.coefficients.loc[SLOPES, "estimate"], b[2:], rtol=rtol)
    np.testing.assert_allclose(fit.covariance.loc[SLOPES, SLOPES], covariance[2:, 2:], rtol=rtol)
