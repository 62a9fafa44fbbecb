"""How a fit is run: its seed, progress bar, interruption and executor."""

import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from support import blas_threads, simulated_pairs
from threadpoolctl import threadpool_limits

import bayespref as bp
from bayespref.engines.stanli import StanliProgram
from bayespref.inference.approximation import approximate_problem
from bayespref.inference.running import RunOptions, workers
from bayespref.models.problem import Problem

MODEL = bp.IdealPoint(item_features=["price", "aspirin", "acetaminophen", "buffer", "caffeine"])


@pytest.fixture(scope="module")
def dask():
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        yield client


@pytest.mark.slow
def test_dask_gives_the_same_posterior(dask, analgesics, analgesic_posterior):
    post = bp.sample(analgesic_posterior.model, analgesics, seed=1, executor=dask.get_executor())
    pd.testing.assert_frame_equal(post.items, analgesic_posterior.items, check_exact=True)


@pytest.mark.slow
def test_dask_gives_the_same_folds(dask, analgesics):
    fits = [bp.sample(bp.Scale(), analgesics, seed=0)]
    here, there = (
        bp.compare(fits, folds=2, executor=executor) for executor in (None, dask.get_executor())
    )
    pd.testing.assert_frame_equal(here, there, check_exact=True)


@pytest.mark.slow
def test_processes_give_the_same_estimate(analgesics):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        here, there = (
            bp.optimize(MODEL, analgesics, seed=0, executor=executor) for executor in (None, pool)
        )
    pd.testing.assert_frame_equal(here.items, there.items, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("individual", [False, True])
def test_processes_give_the_same_approximation(individual):
    rng = np.random.default_rng(0)
    data = bp.Pairs(simulated_pairs(rng.normal([1, 0.5, 0, -0.5, -1], 1, (80, 5)), rng))
    problem = Problem(bp.Scale(individual=individual, item_residual=False), data, "posterior")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        here, there = (
            approximate_problem(problem, RunOptions(1, "stanli", executor), draws=400)
            for executor in (None, pool)
        )
    pd.testing.assert_frame_equal(here.items, there.items, check_exact=True)


@pytest.mark.slow
def test_a_workers_error_reaches_the_user(dask, analgesics, monkeypatch):
    monkeypatch.setattr(
        StanliProgram, "__getstate__", lambda self: vars(self) | {"_idle": [], "_data": "{}"}
    )
    with pytest.raises(RuntimeError, match="stanli compile"):
        bp.optimize(MODEL, analgesics, executor=dask.get_executor())


def test_a_dask_client_is_not_mistaken_for_an_executor(dask, analgesics):
    with pytest.raises(TypeError, match="get_executor"):
        bp.optimize(MODEL, analgesics, executor=dask)


@pytest.mark.slow
def test_a_job_in_another_process_has_one_blas_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with ProcessPoolExecutor(1, get_context("spawn")) as executor, workers(executor, False) as pool:
        assert pool.run(blas_threads, [()]) == [{1}]


def test_overlapping_fits_give_the_blas_threads_back():
    with threadpool_limits(2):
        first = workers(None, False)
        second = workers(None, False)
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == {2}


def test_the_seed_decides_the_result(analgesics):
    first = bp.sample(bp.Scale(), analgesics)
    again, other = (bp.sample(bp.Scale(), analgesics, seed=first.seed + n) for n in (0, 1))
    pd.testing.assert_frame_equal(first.items, again.items, check_exact=True)
    assert not first.items.equals(other.items)


@pytest.mark.parametrize("progress", [True, False, None])
def test_progress_shows_only_when_asked_outside_a_terminal(analgesics, capsys, progress):
    bp.sample(bp.Scale(), analgesics, seed=0, progress=progress)
    shown = capsys.readouterr()
    assert shown.out == "" and ("Sampling" in shown.err) == bool(progress)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "call, shown",
    [
        ("sample(bp.IdealPoint(), data, draws=200_000", "Sampling"),
        ("approximate(bp.Scale(individual=True), data, draws=400_000", "Approximating"),
    ],
)
@pytest.mark.slow
def test_ctrl_c_stops_sampling(call, shown):
    script = (
        "import signal, bayespref as bp; signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"data = bp.datasets.analgesics(); bp.{call}, progress=True)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as process:
        seen = b""
        # The bar is redrawn by the clock, so it may skip any one figure.
        while not re.search(f"{shown}: +[1-9]".encode(), seen) and process.poll() is None:
            seen += process.stderr.read1()
        process.send_signal(signal.SIGINT)
        sent = time.monotonic()
        assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
    assert time.monotonic() - sent < 10
