"""How often the answers behind a decision hold the truth, on simulated conjoints.

python benchmarks/decisions.py [--runs N] [--only TEXT ...]
"""

import argparse
from functools import cache

import numpy as np
import pandas as pd
import worlds
from population import ALIKE, OWN, POOLED, SEGMENTS, VARIED, WORTH, covered
from scipy.optimize import brentq
from scipy.special import expit, logsumexp
from worlds import FEATURES, MARKET, PROFILES

import bayespref as bp

CASES = {
    "nothing matters, ML": (worlds.normal(0 * WORTH), POOLED, "ml"),
    "nothing matters, individual": (worlds.normal(0 * WORTH), OWN, "approximate"),
    "little matters, ML": (worlds.normal(0.1 * WORTH), POOLED, "ml"),
    "pooled, ML": (ALIKE, POOLED, "ml"),
    "segments, MAP": (SEGMENTS, bp.Scale(FEATURES, segments=2), "map"),
    "individual, posterior": (VARIED, OWN, "posterior"),
}
TOMORROW = pd.concat([MARKET.assign(price=[2.0, 4, 3]), MARKET.loc[["B"]].rename({"B": "new"})])


@cache
def truth_of(case):
    world = CASES[case][0]

    def shares(market=MARKET, **changes):
        market = market.copy()
        for name, value in changes.items():
            market.at["A", name] = value
        return world.chances(market).mean(0)

    dearer = [MARKET.assign(price=MARKET["price"] * (1 + 1e-4 * one)) for one in np.eye(3)]
    rivals = logsumexp(world.scores(MARKET), axis=1, keepdims=True)
    parts = [one[:, [0, -1]] if name == "price" else one for name, one in world.sweeps().items()]
    parts = [one - one.mean(1, keepdims=True) for one in parts]
    span = np.mean([np.ptp(one, axis=1, keepdims=True) for one in parts], axis=0)
    census = world.study(np.random.default_rng(0), 30_000)
    table = census.to_frame().join(census.item_table.table.frame, on="item")
    means = [table.groupby(name, observed=True)["chosen"].mean() for name in FEATURES]
    found = {
        "newcomer": expit(world.scores(PROFILES) - rivals).mean(0),
        "elasticities": np.log([shares(one) / shares() for one in dearer]).T.ravel() / 1e-4,
        "first": np.bincount(world.scores(MARKET).argmax(1), minlength=3) / worlds.EVERYONE,
        "centred": (100 * np.hstack(parts) / np.maximum(span, 1e-300)).mean(0),
        "today": shares(),
        "tomorrow": shares(TOMORROW),
        "means": np.concatenate(means),
    }
    if "matters" not in case:
        found["pay"] = brentq(lambda rise: shares(wifi=1, price=3 + rise)[0] - shares()[0], 0, 5)
    return found


def of_the_winner(fit, truth, goal):
    best = fit.best_products(MARKET, goal=goal).iloc[0]
    true = truth["newcomer"] * (PROFILES["price"].to_numpy() if goal == "revenue" else 1)
    own = true[(PROFILES[FEATURES] == best[FEATURES]).all(axis=1)].item()
    found = {
        f"best {goal}": best[f"{goal}_lower"] <= own <= best[f"{goal}_upper"],
        f"{goal}: said best": best["p_best"],
        f"{goal}: was best": (own > true.max() - 1e-9) / np.sum(true > true.max() - 1e-9),
    }
    if goal == "share":
        market = pd.concat([MARKET, best[FEATURES].to_frame("new").T])
        found["plain share"] = covered(fit.shares(market=market).loc[["new"]], own)
    return found


def run(case, seed):
    (world, model, method) = CASES[case]
    truth = truth_of(case)
    data = world.study(np.random.default_rng([2, seed]))
    if method == "approximate":
        fit = bp.approximate(model, data, draws=400, seed=seed)
    else:
        fit = worlds.fitted(model, data, method, seed)
    today = MARKET.assign(share=truth["today"])
    by_coin = bp.marginal_means(data, by="coin", versus="heads").loc["tails"]
    effects = truth["means"] - truth["means"][[0, 0, 0, 3, 3, 5, 5, 5, 5]]
    moved = [1, 2, 4, 6, 7, 8]
    found = {
        "elasticities": covered(fit.elasticities(MARKET), truth["elasticities"]),
        "known": covered(fit.shares(market=TOMORROW, known=today), truth["tomorrow"]),
        "means": covered(bp.marginal_means(data), truth["means"], start=2),
        "means by coin": covered(by_coin, 0, start=5),
        "amce": covered(bp.amce(data).iloc[moved], effects[moved], start=2),
    }
    if "pay" in truth:
        found["pay"] = covered(
            fit.willingness_to_pay(market=MARKET, change={"wifi": 1}), truth["pay"]
        )
        found["centred"] = covered(fit.zero_centred_differences(), truth["centred"])
    if world is VARIED:
        found["first"] = covered(fit.shares(market=MARKET, rule="first"), truth["first"])
    return found | of_the_winner(fit, truth, "share") | of_the_winner(fit, truth, "revenue")


STEPS = {
    "even steps": [0, -0.6, -1.2, -1.8],
    "a mild kink": [0, -0.4, -0.6, -1.4],
    "flat, then a cliff": [0, -0.5, -0.55, -1.8],
}


def at_levels(case, seed):
    """Willingness to pay in a market, where each of four prices has a worth of its own."""
    levels = {"wifi": [0, 1], "price": ["$1", "$2", "$3", "$4"]}
    gain = 0.52
    design = bp.design_choices(levels, tasks=8, versions=5, seed=0)
    data = design.simulate({"wifi": [0, gain], "price": STEPS[case]}, subjects=150, seed=seed)
    fit = bp.optimize(bp.Scale(list(levels)), data, method="ml")
    market = pd.DataFrame([[0, "$1"], [1, "$3"]], ["A", "B"], levels)
    truth = np.interp(gain, np.negative(STEPS[case]), range(4))
    return {"pay": covered(fit.willingness_to_pay(market=market), truth)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--only", nargs="+", default=[""], help="cases whose names have this")
    options = parser.parse_args()
    rows = {}
    cases = [case for case in CASES if any(text in case for text in options.only)]
    for case, table in worlds.in_parallel(run, cases, options.runs):
        rows[case] = 100 * table.astype(float).mean()
        print(case, rows[case].round().to_dict(), flush=True)
    steps = [case for case in STEPS if any(text in case for text in options.only)]
    for case, table in worlds.in_parallel(at_levels, steps, options.runs):
        rows[case] = 100 * table.astype(float).mean()
    print(pd.DataFrame(rows).to_string(float_format="{:.0f}".format, na_rep=""))
