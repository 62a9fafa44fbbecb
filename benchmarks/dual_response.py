"""Whether a dual response is recovered from simulated people: python benchmarks/dual_response.py"""

import numpy as np
import pandas as pd

import bayespref as bp

WORTH = np.array([0.6, -0.8])
NONE = 1.0
N_TASKS = 1000
N_RUNS = 200


def simulated(rng):
    """A person buys if the best of three products is felt to be better than nothing."""
    features = rng.integers(0, 3, (N_TASKS, 3, 2))
    felt = features @ WORTH + rng.gumbel(size=(N_TASKS, 3))
    buys = felt.max(1) > NONE + rng.gumbel(size=N_TASKS)
    table = pd.DataFrame(features.reshape(-1, 2), columns=["quality", "price"])
    chosen = felt == felt.max(1, keepdims=True)
    return table.assign(task=table.index // 3, chosen=chosen.ravel(), buy=buys.repeat(3))


def main():
    rng = np.random.default_rng(0)
    rows = []
    names = ["quality", "price"]
    truth = np.r_[WORTH, NONE - WORTH.sum()]  # None is measured from the average product.
    for _ in range(N_RUNS):
        table = simulated(rng)
        readings = {
            "dual response": bp.Choices(table, item=names, would_buy="buy"),
            "plain none": bp.Choices(
                table.assign(chosen=table["chosen"] & table["buy"]), item=names, none="implicit"
            ),
        }
        for reading, data in readings.items():
            found = bp.optimize(bp.Scale(names), data, method="ml").coefficients
            error = found["estimate"] - truth
            rows += zip([reading] * 3, found.index, error, found["se"], strict=True)
    runs = pd.DataFrame(rows, columns=["reading", "term", "bias", "se"])
    runs["covered"] = runs["bias"].abs() < 1.645 * runs["se"]
    print(runs.groupby(["reading", "term"]).mean().round(3))


if __name__ == "__main__":
    main()
