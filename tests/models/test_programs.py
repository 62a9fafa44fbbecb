"""The Stan programs against the NumPy models and responses."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from combinations import SCORE_MODELS, any_tuning, data_of, gradients, has_residuals, problems
from scipy.optimize import approx_fprime
from support import mostly_slow

import bayespref as bp
from bayespref.core.parameters import columns_of
from bayespref.models.grids import dispersion_ratio
from bayespref.models.problem import Problem
from bayespref.models.programs import plain_program_of, program_of

METHODS = ["ml", "map", "posterior"]
WITH_ML = [model for model in SCORE_MODELS if not has_residuals(model)]


def density(problem, points, **options):
    return gradients(problem, points, **options)[0]


def prior_density(problem, points, **options):
    return density(problem, points, likelihood="none", **options)


def numpy_loglik(problem, points, tuning=None):
    return problem.loglik(problem.values(points, tuning=tuning))


def compare_densities(score_model, methods, every):
    rng = np.random.default_rng(0)
    n_compared = 0
    for n, problem in enumerate(problems(score_model, methods)):
        if problem.size and n % every == 0:
            tuning = any_tuning(problem, rng)
            points = 0.5 * rng.normal(size=(2, problem.size))
            while dispersion_ratio(problem, points) > problem.response.grid_ratio:
                points /= 2  # Or NumPy would take a finer grid than this program has.
            if isinstance(problem.data, bp.Ratings) and problem.response.link == "logit":
                # That formula holds only within 350 of the thresholds.
                while (
                    problem.fitted(problem.values(points, tuning=tuning)).log_likelihood().min()
                    < -300
                ):
                    points /= 2
            prior = 0 if problem.method == "ml" else prior_density(problem, points, tuning=tuning)
            exact = problem.method != "posterior" or problem.may_overflow(points, tuning)
            stan = density(problem, points, exact_tails=exact, tuning=tuning) - prior
            # A shared grid is another quadrature than NumPy's, and promises 0.001 for each task.
            shares_grid = "shared_grid" in program_of(problem, exact_tails=exact).code
            # NumPy works from the aligned values, so this also shows that aligning keeps scores.
            np.testing.assert_allclose(
                stan,
                numpy_loglik(problem, points, tuning),
                rtol=1e-8,
                atol=0.001 * problem.tasks.count.sum() if shares_grid else 0,
                err_msg=repr(problem.model),
            )
            n_compared += 1
    assert n_compared


@pytest.mark.parametrize("score_model", mostly_slow(SCORE_MODELS[::3], 20, slow_every=3), ids=repr)
def test_log_density_matches_numpy_in_a_sample_of_combinations(score_model):
    compare_densities(score_model, ["ml", "map", "posterior"], every=13)


@pytest.mark.slow
@pytest.mark.parametrize("score_model", mostly_slow(SCORE_MODELS, 8, slow_every=8), ids=repr)
def test_log_density_matches_numpy_in_every_combination(score_model):
    compare_densities(score_model, ["ml", "map", "posterior"], every=1)


def likelihood_terms(problem, points):
    """With segments, each judgment's in every segment, and every subject's chance of each."""
    if not problem.model.n_segments:
        return problem.fitted(problem.values(points)).log_likelihood()
    score, values, tasks = problem.fitted(problem.natural(points)).of_draws(slice(None))
    terms = [problem.response.log_likelihood(draw, values, tasks) for draw in score]
    prior = np.exp(problem.segments._log_prior(values))
    return np.hstack([*terms, prior.reshape(len(prior), -1)])


@pytest.mark.parametrize("score_model", mostly_slow(WITH_ML, 40, slow_every=4), ids=repr)
def test_parameter_count_is_the_rank_of_the_likelihood(score_model):
    rng = np.random.default_rng(0)
    for problem in problems(score_model, ["ml"]):
        has_own_count = isinstance(score_model, bp.OrderStatistics) or (
            problem.model.dispersion == "item" and problem.tasks.size.max() < 3
        )
        if problem.response.link == "probit" and not has_own_count:
            continue  # The link has no bearing on the count.
        rank = 0
        if problem.size:
            moves = 1e-6 * np.eye(problem.size)
            points = 0.5 * rng.normal(size=problem.size) + np.vstack([moves, -moves])
            above, below = np.split(likelihood_terms(problem, points), 2)
            rank = np.linalg.matrix_rank((above - below) / 2e-6, tol=1e-6)
        assert problem.n_params == rank, (problem.model, problem.data)


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("kind", ["pairs", "tied pairs", "ratings"])
@pytest.mark.parametrize("size", [15, 400])
def test_density_and_gradient_are_right_far_in_the_tails(kind, link, size):
    problem = Problem(bp.Scale(link=link), data_of(kind), "ml")
    point = np.random.default_rng(0).normal(size=problem.size)
    point[:9] *= size
    (value,), (gradient,) = gradients(problem, point[None])
    assert value == pytest.approx(numpy_loglik(problem, point[None])[0], rel=1e-9)
    slopes = approx_fprime(point, lambda x: numpy_loglik(problem, x[None])[0], 1e-6)
    np.testing.assert_allclose(gradient, slopes, atol=1e-5 * abs(slopes).max())


def some_problems(score_model, every):
    chosen = [problem for problem in problems(score_model, METHODS) if problem.size]
    return chosen[SCORE_MODELS.index(score_model) % min(every, len(chosen)) :: every]


@pytest.mark.parametrize("score_model", mostly_slow(SCORE_MODELS[::3], 20, slow_every=3), ids=repr)
def test_the_likelihood_by_subject_has_the_same_total_and_gradient(score_model):
    rng = np.random.default_rng(0)
    for problem in some_problems(score_model, every=31):
        points = 0.5 * rng.normal(size=(2, problem.size))
        total, by_subject = (
            np.column_stack(gradients(problem, points, likelihood=form))
            for form in ("total", "by_subject")
        )
        np.testing.assert_allclose(by_subject, total, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(
    "model, kind",
    [
        (bp.IdealPoint(dispersion="subject"), "ratings"),
        (bp.Scale(["size", "price"], individual=True, order_effect=True), "tied pairs"),
    ],
)
def test_whitening_only_changes_the_coordinates(model, kind):
    problem = Problem(model, data_of(kind), "posterior")
    rng = np.random.default_rng(0)
    shared = columns_of(problem.shapes, problem.shared_shapes)
    mixing = 0.2 * rng.normal(size=(len(shared),) * 2)
    white = 0.5 * rng.normal(size=(2, problem.size))
    mixed = white.copy()
    mixed[:, shared] = white[:, shared] @ mixing.T
    np.testing.assert_allclose(density(problem, white, whitening=mixing), density(problem, mixed))


@pytest.mark.parametrize("score_model", mostly_slow(SCORE_MODELS, 120, slow_every=5), ids=repr)
def test_a_program_holds_only_what_it_uses(score_model):
    for problem in some_problems(score_model, every=7):
        program = program_of(problem, with_outputs=True)
        code = re.sub(r"/\*.*?\*/|//[^\n]*", "", program.code, flags=re.DOTALL)
        functions = re.findall(r"^  [a-z][\w\[\] ]* (\w+?)(?:_lpdf)?\(", code, re.MULTILINE)
        for name in [*program.data, *functions]:
            assert len(re.findall(rf"\b{name}(?:_lpdf)?\b", code)) > 1, (name, problem.model)
        assert ("~" in code) == (problem.method != "ml") or "size_lp" in code


@pytest.mark.parametrize("score_model", mostly_slow(SCORE_MODELS, 60, slow_every=4), ids=repr)
def test_no_tag_of_a_prior_is_left_unread(score_model):
    """One that is misspelt would leave a prior in ML, or keep a user's prior out."""
    for problem in some_problems(score_model, every=7):
        plain = plain_program_of(problem).code
        assert "// prior" not in plain + program_of(problem).code
        assert ("~" in plain) == (problem.method != "ml")


@pytest.mark.slow
@pytest.mark.parametrize("score_model", mostly_slow(SCORE_MODELS, 6, slow_every=3), ids=repr)
def test_official_stanc_accepts_the_programs(score_model, tmp_path):
    stanc = os.environ.get("STANC") or shutil.which("stanc")
    if not stanc:
        pytest.skip("no official stanc: set STANC or put one on the PATH")
    for n, problem in enumerate(some_problems(score_model, every=23)):
        n_shared = len(columns_of(problem.shapes, problem.shared_shapes))
        options = {"exact_tails": False, "whitening": np.eye(n_shared)} if n % 2 else {}
        for program in (
            program_of(problem, with_outputs=not options, **options),
            plain_program_of(problem),
        ):
            (tmp_path / "model.stan").write_text(program.code)
            command = [stanc, f"--o={tmp_path / 'out.hpp'}", tmp_path / "model.stan"]
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            assert (done.returncode, done.stderr) == (0, "")
