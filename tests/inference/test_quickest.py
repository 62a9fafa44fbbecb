"""`fit` takes the quickest method that gives a healthy posterior, and says which."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
import support
import tqdm

import bayespref as bp
from bayespref.inference import quickest
from bayespref.results.diagnostics import PoorApproximation


def choices(n_subjects=80, n_tasks=12):
    rng = np.random.default_rng(0)
    score = np.linspace(-1, 1, 4) + rng.normal(size=(n_subjects, 4))
    return bp.Choices(support.simulated_choices(score, rng, size=3, n_tasks=n_tasks))


@pytest.fixture(scope="module")
def hierarchical():
    return bp.fit(bp.Scale(individual=True), choices(), seed=1)


@pytest.mark.slow
def test_a_hierarchical_scale_is_approximated(hierarchical):
    assert hierarchical.is_approximate and hierarchical.diagnostics.ok
    errors = (hierarchical.items["score"] - np.linspace(-1, 1, 4)) / hierarchical.items["sd"]
    assert (abs(errors) < 3).all()


@pytest.mark.slow
def test_a_map_is_sampled(analgesic_posterior, capsys):
    post = bp.fit(analgesic_posterior.model, analgesic_posterior.data, seed=1, progress=True)
    pd.testing.assert_frame_equal(post.items, analgesic_posterior.items)
    assert "Fitted by sampling" in capsys.readouterr().err


def test_a_seed_repeats_it_and_the_line_comes_with_the_bar(capsys):
    data = choices(1, 100)
    once = bp.fit(bp.Scale(), data, seed=1)
    assert capsys.readouterr() == ("", "")
    again = bp.fit(bp.Scale(), data, seed=1, progress=True)
    assert capsys.readouterr().err.count("Fitted by a checked approximation") == 1
    pd.testing.assert_frame_equal(once.items, again.items)
    assert not once.items.equals(bp.fit(bp.Scale(), data, seed=2).items)
    assert once.summary().facts["Method"].startswith("approximation")


def test_a_failed_approximation_gives_way_on_the_same_bar_with_no_warning(monkeypatch, capsys):
    approximate = quickest.approximate_problem
    bars = []

    def failing(*arguments):
        approximate(*arguments)
        raise PoorApproximation("it did not converge")

    class Counted(tqdm.tqdm):
        def __init__(self, **options):
            bars.append(self)
            super().__init__(**options)

    monkeypatch.setattr(quickest, "approximate_problem", failing)
    monkeypatch.setattr(tqdm, "tqdm", Counted)
    data = choices(1, 100)
    post = bp.fit(bp.Scale(), data, seed=1, progress=True)
    assert len(bars) == 1 and capsys.readouterr().err.count("Fitted by sampling") == 1
    assert post.diagnostics.ok and not post.warnings and not post.summary().notes
    pd.testing.assert_frame_equal(post.items, bp.sample(bp.Scale(), data, seed=1).items)


@pytest.mark.slow
def test_the_folds_of_an_approximation_run_in_other_processes(hierarchical):
    class Counting(ProcessPoolExecutor):
        n_jobs = 0

        def submit(self, *arguments):
            self.n_jobs += 1
            return super().submit(*arguments)

    fits = {"individual": hierarchical}
    with Counting(1, multiprocessing.get_context("spawn")) as executor:
        elsewhere = bp.compare(fits, folds=2, executor=executor)
    assert executor.n_jobs >= 2
    pd.testing.assert_frame_equal(elsewhere, bp.compare(fits, folds=2))
