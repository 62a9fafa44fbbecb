"""How time and memory grow with the data, which are simulated. Needs Linux or macOS."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import running
import workloads
from running import figure, seconds

import bayespref as bp
from bayespref.engines import load_program
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of

GROWING = {
    "`IdealPoint`, pairs": lambda n: (
        bp.IdealPoint(),
        bp.Pairs(workloads.ideal_points(100 * n, 1000, 30)),
    ),
    "`Scale`, rankings": lambda n: (bp.Scale(), bp.Rankings(workloads.rankings(1000 * n))),
    "Individual part-worths, rankings": lambda n: (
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
    "MAP of a map: 10,000 subjects, each with 30 pairs out of 1,000 items": lambda: (
        bp.IdealPoint(),
        bp.Pairs(workloads.ideal_points(10_000, 1000, 30)),
    ),
    "MAP of a scale: 50,000 items, from 2,000,000 comparisons": lambda: (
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
        "Model and data": name,
        "Judgments": figure(data.n_judgments, 0),
        "Milliseconds": figure(milliseconds, 2),
        "Peak MB": figure(peak_megabytes(), 0),
    }


def large_fit(name):
    model, data = LARGE[name]()
    began = time.perf_counter()
    fit = bp.optimize(model, data, seed=0)
    assert fit.converged
    fit.summary()
    took = time.perf_counter() - began
    return {"Fit": name, "Seconds": seconds(took), "Peak MB": figure(peak_megabytes(), 0)}


def fresh_processes():
    """A new one for each job, so that its peak memory is its own."""
    return ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)


def gradients(benchmark):
    cases = benchmark.chosen((name, factor) for name in GROWING for factor in (1, 10, 100))
    with fresh_processes() as pool:
        benchmark.publish("gradients", [pool.submit(gradient, *case).result() for case in cases])


def fits(benchmark):
    with fresh_processes() as pool:
        benchmark.publish("large fits", list(pool.map(large_fit, benchmark.chosen(LARGE))))


if __name__ == "__main__":
    running.main(__doc__, gradients, fits)
