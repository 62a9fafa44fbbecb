"""The CmdStan engine. These tests run wherever a CmdStan is installed, and CI runs the marked."""

import runpy
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import cmdstanpy
import numpy as np
import pandas as pd
import pytest
import support
from combinations import SCORE_MODELS, data_of, problems
from support import any_warnings, ml, simulated_choices

import bayespref as bp
from bayespref.core.assembly import STAN_MODELS
from bayespref.engines import cmdstan, load_program
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of


def why_not():
    try:
        cmdstan.installation()
    except RuntimeError as error:
        return str(error).split(". ")[0]
    return None


def needs_cmdstan(test):
    """Slow because every program takes a minute or more to compile the first time."""
    return pytest.mark.slow(pytest.mark.skipif(bool(why_not()), reason=why_not() or "")(test))


def test_a_missing_cmdstan_says_how_to_install_it(analgesics, monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "absent"))
    monkeypatch.setenv("BAYESPREF_ENGINE", "cmdstan")
    with pytest.raises(RuntimeError, match=r"absent.*CMDSTAN points.*install_cmdstan"):
        bp.optimize(bp.Scale(), analgesics)
    assert bp.optimize(bp.Scale(), analgesics, engine="stanli").engine == "stanli"


def test_an_old_cmdstan_is_refused(analgesics, monkeypatch, tmp_path):
    (tmp_path / "makefile").write_text("CMDSTAN_VERSION := 2.33.1\n")
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    with pytest.raises(RuntimeError, match=r"2\.33 is older than 2\.37"):
        bp.sample(bp.Scale(), analgesics, engine="cmdstan")


@needs_cmdstan
@pytest.mark.parametrize("score_model", SCORE_MODELS, ids=repr)
def test_both_engines_give_the_same_density_and_gradient(score_model):
    rng = np.random.default_rng(0)
    chosen = [p for p in problems(score_model, ["ml", "map", "posterior"]) if p.size][::53]
    assert chosen
    for problem in chosen:
        points = 0.5 * rng.normal(size=(2, problem.size))
        ours, theirs = (
            load_program(program_of(problem), problem.shapes, engine).gradients(points)
            for engine in ("stanli", "cmdstan")
        )
        np.testing.assert_allclose(
            np.column_stack(ours), np.column_stack(theirs), rtol=1e-7, atol=1e-8
        )


@needs_cmdstan
@pytest.mark.parametrize(
    "model, kind, method",
    [
        (bp.Scale(order_effect=True), "tied pairs", "ml"),
        (bp.Scale(item_features=["size", "price"], individual=True), "pairs", "map"),
        (bp.Vector(dims=1, item_features=["size", "price"]), "pairs", "ml"),
        (bp.IdealPoint(dispersion="subject"), "tied pairs", "map"),
        (bp.Additive(["size", "tone"]), "ratings", "map"),
        (bp.AdditiveDifference(["size", "tone"], "none"), "pairs", "ml"),
        (bp.OrderStatistics(link="multinomial"), "weak ties", "ml"),
        (bp.Distance(dispersion="subject"), "similarities", "ml"),
        (bp.Distance(), "measured proximities", "map"),
        (bp.Scale(), "graded pairs", "ml"),
        (bp.Vector(segments=2), "ratings", "map"),
    ],
    ids=str,
)
def test_both_engines_reach_the_same_optimum(model, kind, method):
    ours, theirs = (
        bp.optimize(model, data_of(kind), method=method, seed=0, engine=engine)
        for engine in ("stanli", "cmdstan")
    )
    assert theirs.loglik == pytest.approx(ours.loglik, abs=1e-3)
    pd.testing.assert_frame_equal(theirs.items, ours.items, atol=1e-3)


@needs_cmdstan
@pytest.mark.cmdstan
def test_both_engines_give_the_same_posterior(analgesics, analgesic_posterior):
    post = bp.sample(analgesic_posterior.model, analgesics, seed=1, engine="cmdstan")
    assert post.diagnostics.ok
    np.testing.assert_allclose(post.scores, analgesic_posterior.scores, atol=0.15, rtol=0.03)


@needs_cmdstan
@pytest.mark.parametrize(
    "fit",
    [ml, partial(bp.sample, seed=1)],
    ids=["ml", "posterior"],
)
def test_both_engines_give_the_same_segments(fit):
    rng = np.random.default_rng(0)
    score = rng.normal(size=(2, 6))[np.arange(90) // 60]
    data = bp.Choices(simulated_choices(score, rng, n_tasks=8))
    ours, theirs = (
        fit(bp.Scale(segments=2), data, engine=engine) for engine in ("stanli", "cmdstan")
    )
    assert not theirs.warnings
    np.testing.assert_allclose(theirs.membership, ours.membership, atol=0.03)
    np.testing.assert_allclose(
        theirs.segment_scores["score"], ours.segment_scores["score"], atol=0.05
    )


@needs_cmdstan
@pytest.mark.cmdstan
def test_map_with_a_named_prior_agrees_and_zero_density_does_not_raise():
    prior = bp.Prior(named={"tie_threshold": "gamma(30, 100)"})
    model = bp.Scale(link="probit", prior=prior)
    data = data_of("tied pairs")
    ours, theirs = (bp.optimize(model, data, engine=engine) for engine in ("stanli", "cmdstan"))
    pd.testing.assert_frame_equal(theirs.coefficients, ours.coefficients, atol=1e-4)
    problem = Problem(model, data, "map")
    points = np.outer([0.1, -900, 0.2], np.ones(problem.size))
    ours, theirs = (
        load_program(program_of(problem), problem.shapes, engine).gradients(points)[0]
        for engine in ("stanli", "cmdstan")
    )
    assert theirs[1] == -np.inf
    np.testing.assert_allclose(theirs, ours)


@needs_cmdstan
@pytest.mark.parametrize(
    "name",
    [
        "desarbo_1987_ideal_points",
        pytest.param("takane_1984_weighted_additive", marks=pytest.mark.cmdstan),
    ],
)
def test_a_paper_s_program_runs_under_bare_cmdstanpy_and_comes_back(name, tmp_path):
    script = runpy.run_path(Path(__file__).parents[2] / "case_studies" / "paper_programs.py")
    model, data = script["studies"]()[name][:2]
    code, numbers = (
        shutil.copy(STAN_MODELS / "papers" / f"{name}.{kind}", tmp_path)
        for kind in ("stan", "json")
    )
    program = bp.stan_program(model, data, plain=True)
    draws = cmdstanpy.CmdStanModel(stan_file=code).sample(
        numbers, inits=program.inits, adapt_delta=0.99, seed=1, output_dir=tmp_path / "run"
    )
    with any_warnings():
        back = program.posterior(draws)
        from_files = program.posterior(tmp_path / "run")
        usual = bp.sample(model, data, seed=1)
    pd.testing.assert_frame_equal(from_files.items, back.items)
    ours, theirs = (fit.predict().iloc[:, -1] for fit in (usual, back))  # A chance, or a rank.
    np.testing.assert_allclose(theirs, ours, atol=0.03 * np.ptp(ours))


@needs_cmdstan
@pytest.mark.cmdstan
def test_an_edited_program_runs_on_cmdstan(analgesics):
    # Errors by subject would add Monte Carlo noise that says nothing of the engines.
    data = bp.Pairs(analgesics.to_frame().drop(columns="subject"))
    program = bp.stan_program(bp.Scale(item_residual=False), data, plain=True)
    assert "normal(0, prior_scale)" in program.code
    edited = program.with_code(program.code.replace("normal(0, prior_scale)", "cauchy(0, 0.1)"))
    for run, tolerance in ((edited.sample, 0.02), (edited.optimize, 1e-4)):
        ours, theirs = (run(seed=1, engine=engine) for engine in ("stanli", "cmdstan"))
        pd.testing.assert_frame_equal(
            theirs.items.iloc[:, :2], ours.items.iloc[:, :2], atol=tolerance
        )


@needs_cmdstan
def test_two_processes_share_one_build(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESPREF_CACHE", str(tmp_path))
    script = (
        "import bayespref as bp; data = bp.datasets.analgesics();"
        "print(bp.optimize(bp.Scale(), data, engine='cmdstan').loglik)"
    )
    running = [
        subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) for _ in range(2)
    ]
    first, second = (float(process.communicate()[0]) for process in running)
    assert first == second and len(list(tmp_path.glob("*/model*"))) == 1


@needs_cmdstan
def test_an_approximation_agrees():
    rng = np.random.default_rng(0)
    data = bp.Pairs(support.simulated_pairs(rng.normal(size=(80, 5)), rng, repeats=2))
    ours, theirs = (
        bp.approximate(bp.Scale(individual=True), data, seed=1, engine=engine)
        for engine in ("stanli", "cmdstan")
    )
    pd.testing.assert_frame_equal(theirs.coefficients, ours.coefficients, atol=0.04, rtol=0)
