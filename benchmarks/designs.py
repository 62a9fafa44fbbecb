"""Designs against their bound, power against repeated fits, and what next_tasks saves.

python benchmarks/designs.py efficiency|speed|power|adaptive [--runs N]

All the people and answers are simulated.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy.special import expit

import bayespref as bp


def features(*sizes):
    return {f"f{n}": list("abcdef"[:size]) for n, size in enumerate(sizes)}


LARGE = features(6, 6, 6, 5, 5, 4, 3, 2)


def at_random(design, rng):
    """The same tasks, with every level or item drawn at random. No item is twice in a task."""
    table = design.table
    for name, levels in design.levels.items():
        table[name] = rng.choice(levels, len(table))
    if list(design.levels) == ["item"]:
        size = table["alternative"].max()
        items = np.tile(design.levels["item"], (len(table), 1))
        table["item"] = rng.permuted(items[::size], axis=1)[:, :size].ravel()
    return bp.Design(table)


def efficiency(_):
    small = features(4, 3, 3, 2, 5)
    rng = np.random.default_rng(0)
    designs = {
        "5 features, 1 x 12 x 3": bp.design_choices(small, versions=1, seed=0),
        "5 features, 10 x 10 x 3": bp.design_choices(small, tasks=10, versions=10, seed=0),
        "the same, overlap 0.3": bp.design_choices(
            small, tasks=10, versions=10, overlap=0.3, seed=0
        ),
        "8 features, 300 x 12 x 4": bp.design_choices(LARGE, alternatives=4, versions=300, seed=0),
        "13 items, 1 x 13 x 4": bp.design_maxdiff(range(13), tasks=13, versions=1, seed=0),
        "30 items, 1 x 23 x 4": bp.design_maxdiff(range(30), versions=1, seed=0),
        "30 items, 100 x 23 x 4": bp.design_maxdiff(range(30), seed=0),
    }
    for name, design in designs.items():
        random = [at_random(design, rng).summary().get("D-efficiency", 0) for _ in range(10)]
        print(f"{name:28} {design.summary()['D-efficiency']:.3f}  at random {np.mean(random):.2f}")


def timed(name, work):
    start = time.perf_counter()
    work()
    print(f"{name:40} {time.perf_counter() - start:.2f} s")


def speed(_):
    for n in (150, 300, 600):
        timed(
            f"conjoint, {n} x 12 x 4",
            lambda n=n: bp.design_choices(LARGE, alternatives=4, versions=n),
        )
    timed("MaxDiff, 30 items, 300 versions", lambda: bp.design_maxdiff(range(30), versions=300))
    design = bp.design_pairs(range(500), seed=0)
    rng = np.random.default_rng(0)
    data = design.simulate(rng.normal(size=500), subjects=1, seed=0)
    for n in (250, 1000):
        fit = bp.optimize(bp.Scale(), data)
        timed(f"next_tasks({n}) for 500 items, new fit", lambda n=n, fit=fit: fit.next_tasks(n))


SIZES = (0.1, 0.15, 0.2, 0.3)
PLANNED = {f"f{n}": [size, 0, -size] for n, size in enumerate(SIZES)}
MARKET = pd.DataFrame([list("abca"), list("cabb"), list("bcac")], columns=list(PLANNED))


def one_study(design, n_subjects, spread, seed):
    warnings.simplefilter("ignore", bp.FitWarning)
    data = design.simulate(PLANNED, subjects=n_subjects, spread=spread, seed=seed)
    if spread:
        fit = bp.approximate(bp.Scale(list(PLANNED), individual=True), data, seed=seed)
    else:
        fit = bp.optimize(bp.Scale(list(PLANNED)), data, method="ml")
    table = fit.coefficients[:12]
    is_found = table["estimate"].abs() > 1.96 * table["sd" if spread else "se"]
    return np.r_[is_found, fit.shares(market=MARKET, level=None)["share"]]


def power(runs):
    design = bp.design_choices(features(3, 3, 3, 3), tasks=10, versions=20, seed=0)
    for n_subjects, spread, n_runs in ((30, 0, 5 * runs), (100, 0.8, runs)):
        planned = design.power(PLANNED, subjects=n_subjects, spread=spread, market=MARKET, seed=0)
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            cases = (
                [design] * n_runs,
                [n_subjects] * n_runs,
                [spread] * n_runs,
                range(1, n_runs + 1),
            )
            found = np.array(list(pool.map(one_study, *cases)))
        worths = planned[:12].assign(found=found[:, :12].mean(0))
        print(f"\n{n_subjects} subjects, spread {spread}, {n_runs} fits")
        print(worths.groupby(worths["truth"].abs().round(6))[["power", "found"]].mean().round(3))
        inside = (
            abs(found[:, 12:] - planned["truth"][12:].to_numpy())
            < planned["margin"][12:].to_numpy()
        )
        print(f"Shares within their 95% margin: {inside.mean():.3f}")


def learning(seed, adapts, n_items=30, n_rounds=20):
    """The mean squared error of the scores after each batch. Both ways start from one cycle."""
    warnings.simplefilter("ignore", bp.FitWarning)
    rng = np.random.default_rng(seed)
    table = None
    errors = []
    truth = rng.normal(0, 2, n_items)
    asked = np.c_[np.arange(n_items), np.roll(np.arange(n_items), 1)]
    for _ in range(n_rounds):
        first, second = asked.T
        wins = rng.random(n_items) < expit(truth[first] - truth[second])
        table = pd.concat(
            [table, pd.DataFrame({"first": first, "second": second, "outcome": wins})]
        )
        fit = bp.optimize(bp.Scale(), bp.Pairs(table))
        errors.append(np.mean((fit.items["score"] - truth + truth.mean()) ** 2))
        asked = rng.permuted(np.tile(np.arange(n_items), (n_items, 1)), axis=1)[:, :2]
        if adapts:
            asked = fit.next_tasks(n_items, seed=seed)[["first", "second"]].to_numpy(int)
    return errors


def adaptive(runs):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        random, chosen = (
            np.mean(list(pool.map(learning, range(runs), [way] * runs)), 0) for way in (False, True)
        )
    needed = np.interp(-random[-1], -chosen, 30 * np.arange(1, 21))
    print(f"Squared error after 600 pairs: {random[-1]:.3f} at random, {chosen[-1]:.3f} chosen.")
    print(f"Chosen pairs reach the random ones' error after {needed:.0f}.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (efficiency, speed, power, adaptive)}
    parser = argparse.ArgumentParser()
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=200)
    given = parser.parse_args()
    parts[given.part](given.runs)
