"""Whether a dual response is recovered from simulated people."""

import numpy as np
import pandas as pd
import running
from running import coverage, figure

import bayespref as bp

WORTH = np.array([0.6, -0.8])
NONE = 1.0
N_TASKS = 1000


def simulated(rng):
    """A person buys if the best of three products is felt to be better than nothing."""
    features = rng.integers(0, 3, (N_TASKS, 3, 2))
    felt = features @ WORTH + rng.gumbel(size=(N_TASKS, 3))
    buys = felt.max(1) > NONE + rng.gumbel(size=N_TASKS)
    table = pd.DataFrame(features.reshape(-1, 2), columns=["quality", "price"])
    chosen = felt == felt.max(1, keepdims=True)
    return table.assign(task=table.index // 3, chosen=chosen.ravel(), buy=buys.repeat(3))


def errors(reading, seed):
    names = ["quality", "price"]
    truth = np.r_[WORTH, NONE - WORTH.sum()]  # None is measured from the average product.
    table = simulated(np.random.default_rng(seed))
    if reading == "`would_buy=`":
        data = bp.Choices(table, item=names, would_buy="buy")
    else:
        table["chosen"] &= table["buy"]
        data = bp.Choices(table, item=names, none="implicit")
    found = bp.optimize(bp.Scale(names), data, method="ml").coefficients
    error = found["estimate"] - truth
    covered = error.abs() < 1.645 * found["se"]
    return error.add_prefix("error ").to_dict() | {
        "se": found["se"].iloc[:2].mean(),
        "covered": covered.mean(),
    }


def dual_response(benchmark):
    rows = []
    readings = ["`would_buy=`", 'Each "no" as a plain choice of none']
    for reading, table in benchmark.repeated(errors, readings, 200).items():
        mean = table.mean()
        rows.append(
            {
                "Reading": reading,
                "Largest bias": figure(mean.filter(like="error ").abs().max(), 3),
                "The part-worths' standard error": figure(mean["se"], 3),
                "90% intervals": coverage(mean["covered"]),
            }
        )
    benchmark.publish("dual response", rows)


if __name__ == "__main__":
    running.main(__doc__, dual_response)
