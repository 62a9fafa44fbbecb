"""How time and memory grow with the data, which are simulated. Needs Linux or macOS.

python benchmarks/scaling.py
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import workloads

import bayespref as bp
from bayespref.engines import load_program
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of

GROWING = {
    "ideal points, pairs": lambda n: (
        bp.IdealPoint(),
        bp.Pairs(workloads.ideal_points(100 * n, 1000, 30)),
    ),
    "scale, rankings": lambda n: (bp.Scale(), bp.Rankings(workloads.rankings(1000 * n))),
    "part-worths, rankings": lambda n: (
        bp.Scale(item_features=["x", "y", "z"], individual=True),
        bp.Rankings(
            workloads.rankings(100 * n),
            items=pd.DataFrame(
                np.random.default_rng(0).normal(size=(100, 3)), workloads.names(100), list("xyz")
            ),
        ),
    ),
}
LARGE = {
    "map, 10,000 subjects x 30 pairs of 1,000 items": lambda: (
        bp.IdealPoint(),
        bp.Pairs(workloads.ideal_points(10_000, 1000, 30)),
    ),
    "scale, 2,000,000 comparisons of 50,000 items": lambda: (
        bp.Scale(),
        bp.Pairs(workloads.comparisons(2_000_000, 50_000)),
    ),
}


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def gradient(name, factor):
    model, data = GROWING[name](factor)
    problem = Problem(model, data, "posterior")
    program = load_program(program_of(problem, exact_tails=False), problem.shapes, "stanli")
    points = 0.3 * np.random.default_rng(0).normal(size=(20, problem.size))
    program.gradients(points)
    began = time.perf_counter()
    program.gradients(points)
    milliseconds = 1000 * (time.perf_counter() - began) / len(points)
    return {
        "work": name,
        "judgments": data.n_judgments,
        "ms per gradient": milliseconds,
        "peak MB": peak_megabytes(),
    }


def large_fit(name):
    model, data = LARGE[name]()
    began = time.perf_counter()
    fit = bp.optimize(model, data, seed=0)
    fit.summary()
    seconds = time.perf_counter() - began
    return {
        "MAP of": name,
        "seconds": seconds,
        "converged": fit.converged,
        "peak MB": peak_megabytes(),
    }


def main():
    # A new process for each, so that its peak memory is its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        growth = [pool.submit(gradient, name, n).result() for name in GROWING for n in (1, 10, 100)]
        print(pd.DataFrame(growth).round(2).to_string(index=False), end="\n\n", flush=True)
        print(pd.DataFrame(pool.map(large_fit, LARGE)).round(1).to_string(index=False))


if __name__ == "__main__":
    main()
