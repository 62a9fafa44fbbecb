"""The Stan programs against the NumPy models and responses."""

import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from combinations import SCORE_MODELS, data_of, problems
from scipy import stats
from scipy.optimize import approx_fprime

import bayespref as bp
from bayespref.engines import load_program
from bayespref.engines.base import STAN_MODELS
from bayespref.models.problem import Problem
from bayespref.parameters import unpack


def density(problem, points, **options):
    """On a worker thread, as in a fit, because a few of stanli's functions crash there."""
    with ThreadPoolExecutor(1) as worker:
        program = load_program(problem, "stanli", **options)
        return worker.submit(program.gradients, points).result()[0]


def numpy_loglik(problem, points):
    return problem.fitted(problem.values(points)).log_likelihood() @ problem.tasks.count


def add_evidence(problem, rng):
    """Put the populations in tuned coordinates, as the warm-up does."""
    raw = unpack(0.3 * rng.normal(size=(30, problem.size)), problem.shapes)
    for population in problem.learned_populations:
        population.retuned(raw | {population.free: raw[population.free] + 1})


def compare_densities(score_model, methods, every):
    rng, n_compared = np.random.default_rng(0), 0
    for n, problem in enumerate(problems(score_model, methods)):
        if problem.size and n % every == 0:
            add_evidence(problem, rng)
            points = 0.5 * rng.normal(size=(2, problem.size))
            prior = 0 if problem.method == "ml" else density(problem, points, use_data=False)
            scored = problem.fitted(problem.values(points)).of_draws(slice(None))
            exact = problem.method != "posterior" or problem.response.strains_tails(*scored)
            stan = density(problem, points, exact_tails=exact) - prior
            # NumPy works from the aligned values, so this also shows that aligning keeps scores.
            np.testing.assert_allclose(
                stan, numpy_loglik(problem, points), rtol=1e-8, err_msg=repr(problem.model)
            )
            n_compared += 1
    assert n_compared


@pytest.mark.parametrize("score_model", SCORE_MODELS, ids=repr)
def test_log_density_matches_numpy_in_a_sample_of_combinations(score_model):
    compare_densities(score_model, ["ml", "map", "posterior"], every=13)


@pytest.mark.slow
@pytest.mark.parametrize("score_model", SCORE_MODELS, ids=repr)
def test_log_density_matches_numpy_in_every_combination(score_model):
    compare_densities(score_model, ["ml", "map", "posterior"], every=1)


@pytest.mark.parametrize("score_model", SCORE_MODELS, ids=repr)
def test_parameter_count_is_the_rank_of_the_likelihood(score_model):
    rng = np.random.default_rng(0)
    for problem in problems(score_model, ["ml"]):
        if problem.response.link == "probit" and not isinstance(score_model, bp.OrderStatistics):
            continue  # The link has no bearing on the count.
        rank = 0
        if problem.size:
            moves = 1e-5 * np.eye(problem.size)
            points = 0.5 * rng.normal(size=problem.size) + np.vstack([moves, -moves])
            above, below = np.split(problem.fitted(problem.values(points)).log_likelihood(), 2)
            rank = np.linalg.matrix_rank((above - below) / 2e-5, tol=1e-6)
        assert problem.n_params == rank, (problem.model, problem.data)


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("kind", ["pairs", "tied pairs", "ratings"])
@pytest.mark.parametrize("size", [15, 400])
def test_density_and_gradient_are_right_far_in_the_tails(kind, link, size):
    problem = Problem(bp.Scale(link=link), data_of(kind), "ml")
    point = np.random.default_rng(0).normal(size=problem.size)
    point[:9] *= size
    (value,), (gradient,) = load_program(problem, "stanli").gradients(point[None])
    assert value == pytest.approx(numpy_loglik(problem, point[None])[0], rel=1e-9)
    slopes = approx_fprime(point, lambda x: numpy_loglik(problem, x[None])[0], 1e-6)
    np.testing.assert_allclose(gradient, slopes, atol=1e-5 * abs(slopes).max())


def test_posterior_prior_is_the_documented_one():
    """Whatever the tuning, with the Jacobian taken numerically."""
    rng = np.random.default_rng(0)
    problem = Problem(
        bp.IdealPoint(prior=bp.Prior(scale=2, spread=0.5)), data_of("pairs"), "posterior"
    )
    add_evidence(problem, rng)
    (population,) = problem.learned_populations

    def documented(point):
        raw = unpack(point[None], problem.shapes)
        rows, spread = population.rows(raw), population.spread(raw)[0, 0]
        widths = population.rows(raw | {"subject_free": raw["subject_free"] + 1}) - rows
        return (
            stats.multivariate_t(np.zeros(18), 2**2, df=4).logpdf(raw["item_effect"].ravel())
            + stats.norm.logpdf(raw["subject_mean"], 0, 2).sum()
            + stats.gamma.logpdf(spread, 2, scale=0.5 / 2)
            + stats.norm.logpdf(rows, raw["subject_mean"], spread).sum()
            + np.log(spread)
            + np.log(widths).sum()
        )

    points = rng.normal(size=(4, problem.size))
    gap = density(problem, points, use_data=False) - [documented(point) for point in points]
    assert np.ptp(gap) < 1e-9


@pytest.mark.parametrize("program", sorted(STAN_MODELS.glob("*.stan")), ids=lambda path: path.name)
def test_official_stanc_accepts_the_program(program, tmp_path):
    stanc = os.environ.get("STANC") or shutil.which("stanc")
    if not stanc:
        pytest.skip("no official stanc: set STANC or put one on the PATH")
    command = [stanc, f"--include-paths={STAN_MODELS}", f"--o={tmp_path / 'out.hpp'}", program]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
