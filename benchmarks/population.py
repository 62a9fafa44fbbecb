"""How often each answer's 90% interval holds the population's value, on simulated conjoints."""

from functools import cache

import numpy as np
import running
import worlds
from running import coverage
from worlds import FEATURES, MARKET, PRICES, PROFILES

import bayespref as bp

WORTH = np.array([0.6, 0.1, -0.7, 0.7, -0.6])
KINDS = np.array([[1, 0, -1, 0.8, -0.7], [-0.6, 0.8, -0.2, 0.3, -0.3]])
ALIKE = worlds.normal(WORTH)
VARIED = worlds.normal(WORTH, 0.8)
BY_INCOME = worlds.normal(WORTH, slope=0.5)
BOTH = worlds.normal(WORTH, 0.7, 0.5)
SEGMENTS = worlds.two_kinds(*KINDS)
SEGMENTS_BY_INCOME = worlds.two_kinds(*KINDS, slope=1)
POOLED = bp.Scale(FEATURES)
OWN = bp.Scale(FEATURES, individual=True)
OWN_BY_INCOME = bp.Scale(FEATURES, ["income"], individual=True)
METHODS = {"ml": "ML", "map": "MAP", "posterior": "posterior"}
CASES = {
    f"{name}; {METHODS[method]}": (world, model, method, "weighted" in name)
    for name, world, model, methods in [
        ("Pooled", ALIKE, POOLED, ["ml", "posterior"]),
        ("Pooled, people differ", VARIED, POOLED, ["ml", "posterior"]),
        ("Pooled, weighted", BOTH, POOLED, ["ml", "posterior"]),
        ("By income", BY_INCOME, bp.Scale(FEATURES, ["income"]), ["ml", "posterior"]),
        ("Segments", SEGMENTS, bp.Scale(FEATURES, segments=2), ["ml", "map", "posterior"]),
        (
            "Segments, weighted",
            SEGMENTS_BY_INCOME,
            bp.Scale(FEATURES, ["income"], segments=2),
            ["map", "posterior"],
        ),
        ("Individual", VARIED, OWN, ["posterior"]),
        ("Individual, weighted", BOTH, OWN_BY_INCOME, ["posterior"]),
        ("Individual, weighted, income unknown", BOTH, OWN, ["posterior"]),
        ("`Vector`", worlds.on_a_map(False), bp.Vector(2, FEATURES), ["posterior"]),
        ("`IdealPoint`", worlds.on_a_map(True), bp.IdealPoint(2, FEATURES), ["posterior"]),
    ]
    for method in methods
}


@cache
def truth_of(case):
    """A pooled model of people who differ aims at its own fit to the whole population."""
    world, model = CASES[case][:2]
    if model == POOLED and world is not ALIKE:
        census = bp.optimize(POOLED, world.study(np.random.default_rng(0), 40_000), method="ml")
        world = worlds.normal(census.coefficients["estimate"].to_numpy())
    return world.truth


def covered(table, true, start=1):
    lower, upper = table.iloc[:, start : start + 2].to_numpy().T
    return np.nan if np.isnan(lower).any() else np.mean((lower <= true) & (true <= upper))


def run(case, seed):
    (world, model, method, is_weighted) = CASES[case]
    truth = truth_of(case)
    data = world.study(np.random.default_rng([1, seed]), is_weighted=is_weighted)
    fit = worlds.fitted(model, data, method, seed)
    labels = [f"{brand}, {wifi}, {price:g}" for brand, wifi, price in PROFILES.to_numpy()]
    curve = fit.sensitivity(MARKET, "A", "price", PRICES).xs("A", level="item")
    found = {
        "shares": covered(fit.shares(market=MARKET), truth["shares"]),
        "fitted shares": covered(fit.shares(market=MARKET, among="fitted"), truth["shares"]),
        "sensitivity": covered(curve, truth["sensitivity"]),
        "importance": covered(fit.mean_importance(), truth["importance"]),
        "pay": covered(fit.willingness_to_pay(), truth["pay"]),
        "rescaled": covered(fit.rescaled_scores().loc[labels], truth["rescaled"]),
    }
    if isinstance(model, bp.Scale) and (model != POOLED or world is ALIKE or is_weighted):
        beta = fit.coefficients.iloc[:5]
        reach = 1.645 * beta.iloc[:, 1]
        found["beta"] = np.mean(abs(beta["estimate"] - truth["beta"]) < reach)
    groups = {"by coin": ("coin", "heads")}
    if model.features_of("subject") or "unknown" in case:
        groups["by income"] = ("rich", "no")
    for name, (by, versus) in groups.items():
        table = fit.shares(market=MARKET, by=by, versus=versus).drop(versus, level=0)
        found[name] = covered(table, truth.get(name, 0), start=4)
    if model.n_segments:
        order = np.argsort(-fit.segment_worths["estimate"].xs("brand=a", level="term").to_numpy())
        table = fit.profile(["age", "noise"]).iloc[np.r_[order, order + 2]]
        found["profile"] = covered(table, truth["profile"])
    elif not isinstance(model, bp.Scale) or model.individual:
        best = fit.reach(2, top=3, n_best=3)
        columns = [[labels.index(label) for label in portfolio] for portfolio in best.index]
        found["reach"] = covered(best, truth["is_top"][:, columns].any(2).mean(0))
    return found


COLUMNS = {
    "Shares": "shares",
    'Shares, `among="fitted"`': "fitted shares",
    "Price curve": "sensitivity",
    "Importance": "importance",
    "Willingness to pay": "pay",
    "Rescaled scores": "rescaled",
    "Reach": "reach",
    "Mean part-worths": "beta",
    "Gap between random halves": "by coin",
    "Gap between rich and poor": "by income",
    "Segments' profiles": "profile",
}


def population(benchmark):
    rows = []
    for case, table in benchmark.repeated(run, CASES, 100).items():
        rate = table.mean()
        cells = {title: coverage(rate.get(name, np.nan)) for title, name in COLUMNS.items()}
        rows.append({"Model and method": case} | cells)
    benchmark.publish("population", rows)


if __name__ == "__main__":
    running.main(__doc__, population)
