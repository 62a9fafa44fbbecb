"""The intervals of a scale whose outcomes are probabilities, on simulated comparisons."""

import numpy as np
import pandas as pd
import running
from running import coverage, figure
from scipy.special import expit

import bayespref as bp

CASES = {
    "Beta, with 2% of a win's variance": (10, 300),
    "Beta, with 50% of a win's variance": (10, 300),
    "Beta, with 10% of a win's variance, and few outcomes": (40, 120),
    "A normal error in the log odds, rounded to one decimal": (10, 300),
    "One judge who always gives a pair the same answer": (10, 600),
    "Shares of five votes, with their count": (10, 100),
}
"""Each with its numbers of items and of comparisons."""
RATIOS = {"2%": 0.02, "50%": 0.5, "10%": 0.1}


def beta(chance, ratio, rng):
    return rng.beta(chance * (1 / ratio - 1), (1 - chance) * (1 / ratio - 1))


def outcomes(case, first, second, chance, rng):
    """In every case an outcome's mean is the `chance`, or very nearly."""
    if case.startswith("Beta"):
        return beta(chance, RATIOS[case.split()[2]], rng)
    if case.startswith("Shares"):
        return rng.binomial(5, chance) / 5
    if case.startswith("One judge"):
        earliest = np.unique(100 * first + second, return_index=True, return_inverse=True)
        return beta(chance, 0.05, rng)[earliest[1][earliest[2]]]
    # The lead is stretched by as much as the error flattens the logistic curve.
    lead = np.log(chance / (1 - chance)) * np.sqrt(1 + 0.346)
    return expit(lead + rng.normal(size=len(lead))).round(1)


def run(case, seed):
    rng = np.random.default_rng([9, seed])
    n_items, n = CASES[case]
    score = rng.normal(size=n_items)
    shown = rng.permuted(np.tile(np.arange(n_items), (n, 1)), axis=1)[:, :2]
    first, second = np.sort(shown, axis=1).T
    outcome = outcomes(case, first, second, expit(score[first] - score[second]), rng)
    table = pd.DataFrame({"first": first, "second": second, "outcome": outcome})
    table["count"] = 5 if case.startswith("Shares") else 1
    items = bp.optimize(bp.Scale(), bp.Pairs(table, probabilities=True)).items
    error = items["score"] - (score[items.index] - score[items.index].mean())
    return {
        "coverage": np.mean(abs(error) < 1.645 * items["se"]),
        "claimed": np.mean(items["se"] ** 2),
        "actual": np.mean(error**2),
    }


def probabilities(benchmark):
    rows = []
    for case, table in benchmark.repeated(run, CASES, 40).items():
        mean = table.mean()
        rows.append(
            {
                "Outcomes": case,
                "Items": CASES[case][0],
                "Rows": CASES[case][1],
                "90% intervals": coverage(mean["coverage"]),
                "Standard error over actual error": figure(
                    np.sqrt(mean["claimed"] / mean["actual"]), 2
                ),
            }
        )
    benchmark.publish("probabilities", rows)


if __name__ == "__main__":
    running.main(__doc__, probabilities)
