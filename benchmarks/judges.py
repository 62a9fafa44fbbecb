"""The screen for one-sided judges, and a scale's reliability, on simulated comparisons."""

import numpy as np
import pandas as pd
import running
import worlds
from running import coverage, figure, percent
from scipy.special import expit

import bayespref as bp

N_ITEMS = 40
N_JUDGES = 20
N_EACH = 30
SCREENS = {
    "All honest": (0, 0),
    "All honest, with an order effect of 0.5": (0, 0.5),
    "Four pick the first item 95% of the time": (4, 0),
}
SCALES = {
    (spread, tasks, fitted): (tasks != "random", spread, fitted.lower())
    for spread in (1, 0)
    for tasks in ("random", "`next_tasks`")
    for fitted in ("MAP", "posterior")
}


def answered(pairs, score, rng, edge=0.0):
    chance = expit(
        score[pairs["first"].to_numpy(int)] - score[pairs["second"].to_numpy(int)] + edge
    )
    return pairs.assign(outcome=np.where(rng.random(len(pairs)) < chance, "first", "second"))


def random_pairs(n, rng):
    shown = rng.permuted(np.tile(np.arange(N_ITEMS), (n, 1)), axis=1)[:, :2]
    return pd.DataFrame(shown, columns=["first", "second"])


def screened(case, rng):
    n_lazy, edge = SCREENS[case]
    pairs = random_pairs(N_JUDGES * N_EACH, rng).assign(subject=np.repeat(range(N_JUDGES), N_EACH))
    table = answered(pairs, rng.normal(0, 1.2, N_ITEMS), rng, edge)
    lazy = np.where(rng.random(len(table)) < 0.95, "first", "second")
    table["outcome"] = table["outcome"].mask(table["subject"] < n_lazy, lazy)
    fit = bp.optimize(bp.Scale(order_effect=True), bp.Pairs(table))
    flagged = fit.side_bias()["flagged"].sort_index().to_numpy()
    least = fit.evaluate(by="subject")["root_likelihood"].nsmallest(n_lazy).index
    found = {"blames": flagged[n_lazy:].any()}
    if n_lazy:
        found |= {"found": flagged[:n_lazy].mean(), "by root likelihood": np.mean(least < n_lazy)}
    return found


def scaled(case, rng):
    is_adaptive, spread, method = SCALES[case]
    score = spread * rng.normal(size=N_ITEMS)
    table = answered(random_pairs(160 if is_adaptive else 400, rng), score, rng)
    for _ in range(6 if is_adaptive else 0):
        fit = bp.optimize(bp.Scale(), bp.Pairs(table))
        pairs = fit.next_tasks(40, seed=int(rng.integers(1000)))[["first", "second"]]
        table = pd.concat([table, answered(pairs, score, rng)], ignore_index=True)
    fit = worlds.fitted(bp.Scale(), bp.Pairs(table), method, 0)
    estimate = fit.items["score"]
    true = np.corrcoef(estimate, score[estimate.index])[0, 1] ** 2 if score.any() else np.nan
    error = fit.items.iloc[:, 1]
    centred = (score - score.mean())[estimate.index]
    claimed = bp.findings(fit).query("kind in ('best', 'worst')")["about"]
    ends = {score.argmax(), score.argmin()} if score.any() else set()
    return {
        "reliability": fit.reliability,
        "true reliability": true,
        "error": np.std(estimate - centred),
        "coverage": np.mean(abs(estimate - centred) < 1.645 * error),
        "a false first or last": any(ends.isdisjoint(named) for named in claimed),
    }


def run(case, seed):
    return (screened if case in SCREENS else scaled)(case, np.random.default_rng([3, seed]))


def sides(benchmark):
    rows = []
    for case, table in benchmark.repeated(run, SCREENS, 40).items():
        rate = table.astype(float).mean()
        rows.append(
            {
                "Judges": case,
                "Studies that blame an honest one": percent(rate["blames"]),
                "Found by `side_bias`": percent(rate.get("found")),
                "Among the four lowest root likelihoods": percent(rate.get("by root likelihood")),
            }
        )
    benchmark.publish("sides", rows)


def reliability(benchmark):
    rows = []
    for (spread, tasks, method), table in benchmark.repeated(run, SCALES, 40).items():
        mean = table.astype(float).mean()
        rows.append(
            {
                "True spread": spread,
                "Pairs": tasks,
                "Method": method,
                "`reliability`": figure(mean["reliability"], 2),
                "Squared correlation with the truth": figure(mean["true reliability"], 2),
                "The scores' error": figure(mean["error"], 2),
                "90% intervals": coverage(mean["coverage"]),
                "A false first or last": percent(mean["a false first or last"]),
            }
        )
    benchmark.publish("reliability", rows)


if __name__ == "__main__":
    running.main(__doc__, sides, reliability)
