"""Fits of Case III whose dispersions are too far apart for the first grid."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats
from support import ml, tasks_table

import bayespref as bp
from bayespref.inference import sampler
from bayespref.models import grids
from bayespref.models.problem import Problem

CASE_III = bp.Scale(dispersion="item", item_residual=False)
SCORE = np.array([0.5, -0.4, -0.1, 0])
WIDE = np.array([8, 0.5, 0.4, 0.625])


def expected_rankings(sd, n):
    """As many of each ranking as its chance, an orthant of a normal distribution, gives."""
    ranks = np.array(list(permutations([1, 2, 3, 4])))
    chance = []
    for rank in ranks:
        gaps = np.diff(np.eye(4)[np.argsort(-rank)], axis=0)
        normal = stats.multivariate_normal(cov=gaps * np.square(sd) @ gaps.T, seed=0)
        chance.append(normal.cdf(gaps @ SCORE))
    count = np.round(n * np.array(chance)).clip(1)
    table = tasks_table("rank", ranks.tolist()).assign(count=count.repeat(4))
    return bp.Rankings(table), count @ np.log(chance)


@pytest.mark.slow
def test_ml_is_right_when_one_dispersion_is_twenty_times_another():
    data, loglik = expected_rankings(WIDE, 1e6)
    fit = ml(CASE_III, data)
    assert fit.loglik / 1e6 == pytest.approx(loglik / 1e6, abs=2e-4)
    assert fit.items["dispersion"].to_numpy() == pytest.approx(WIDE, rel=0.02)


def test_a_dispersion_that_runs_to_zero_is_refused():
    table = tasks_table("rank", list(permutations([1, 2, 3])))
    data = bp.Rankings(table.assign(count=np.repeat([5, 5, 40, 1, 40, 1], 3)))
    with pytest.raises(bp.DataError, match=r"over 100 times another's.*no finite maximum"):
        ml(CASE_III, data)


@pytest.mark.slow
def test_draws_that_outgrow_their_grid_are_made_again(monkeypatch):
    """The warm-up is kept on the first grid, whose edge holds the ratio to about 4."""
    sd = np.array([3.6, 0.65, 0.6, 0.712])
    monkeypatch.setattr(sampler, "resolved_at", lambda problem, points: problem)
    monkeypatch.setattr(sampler.Sampler, "_retune", lambda self, window: window)
    data, _ = expected_rankings(sd, 3000)
    with pytest.warns(bp.FitWarning, match="not reliable yet"):
        post = bp.sample(CASE_III, data, chains=1, draws=100, warmup=50, max_depth=5, seed=0)
    assert post.items["dispersion"].to_numpy() == pytest.approx(sd, rel=0.06)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_an_exported_program_leaves_room_and_refuses_what_outgrows_it():
    data, _ = expected_rankings(WIDE, 1e6)
    program = bp.stan_program(CASE_III, data, "ml", plain=True)
    assert program.optimize().items["dispersion"].iloc[0] == pytest.approx(8, rel=0.02)

    data, _ = expected_rankings(np.ones(4), 20)
    program = bp.stan_program(CASE_III, data, "map", plain=True)
    prior = "log_item_dispersion ~ normal(0, typical_item_dispersion_spread);"
    code = program.code.replace(prior, "log_item_dispersion ~ normal([3, -1, -1, -1]', 0.01);")
    with pytest.raises(bp.DataError, match="over 10 times another's"):
        program.with_code(code).optimize()


def test_a_finer_grid_leaves_the_problem_as_it_was():
    problem = Problem(CASE_III, expected_rankings(np.ones(4), 60)[0], "ml")
    assert 20 <= grids.with_grid_for(problem, 20).response.grid_ratio < 30
    assert problem.response.grid_ratio == 3


@pytest.mark.slow
def test_a_mode_on_a_shared_grid_is_that_of_the_exact_formulas(monkeypatch):
    data, _ = expected_rankings(np.array([2.4, 0.8, 0.6, 0.87]), 3000)
    with monkeypatch.context() as patched:
        patched.setattr("bayespref.inference.optimization.search", None)  # The exact one's.
        quick = ml(CASE_III, data).items
    monkeypatch.setattr("bayespref.models.responses.rankings._FEWEST_TO_SHARE_GRID", np.inf)
    np.testing.assert_allclose(quick, ml(CASE_III, data).items, atol=1e-3)
