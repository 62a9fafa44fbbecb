"""The rules that say whether a posterior is healthy, and their warnings."""

import numpy as np
import pytest
import support
from scipy.signal import lfilter

import bayespref as bp
from bayespref.engines.base import STATISTICS
from bayespref.models.problem import Problem
from bayespref.results import diagnostics
from bayespref.results.arviz_bridge import arviz
from bayespref.results.diagnostics import diagnose, subject_rhat_limit

N_ENTRIES = 2000
N_DRAWS = 400


@pytest.fixture(scope="module")
def many_entries():
    """A problem with a deviation for each of 2,000 cells, and made-up draws that mix well."""
    rng = np.random.default_rng(0)
    table = support.simulated_rankings(np.zeros((N_ENTRIES // 5, 5)), rng, size=5, n_tasks=1)
    problem = Problem(bp.Scale(individual=True), bp.Rankings(table), "posterior")
    draws = lfilter([0.99], [1, -0.14], rng.normal(size=(4, N_DRAWS, N_ENTRIES)), axis=1)
    statistics = np.zeros((4, N_DRAWS, len(STATISTICS)))
    statistics[..., STATISTICS.index("energy__")] = rng.normal(size=(4, N_DRAWS))
    return problem, draws, statistics


def health(problem, draws, statistics, spread=None):
    values = {"deviation": np.vstack(draws)}
    values["subject_spread"] = np.ravel(draws[..., 1] if spread is None else spread)
    return diagnose(problem, values, statistics, 10)


def test_many_subjects_do_not_fail_by_chance(many_entries):
    found = health(*many_entries)
    assert found.ok and 1.01 < found.max_rhat < found.subject_rhat_limit < 1.016
    assert subject_rhat_limit(100) == subject_rhat_limit(3) == 1.01
    assert subject_rhat_limit(10_000) == pytest.approx(1.018)


@pytest.mark.parametrize(
    "stuck",
    [lambda chain: 0 * chain + chain[0], lambda chain: chain + 0.6, lambda chain: 0.4 * chain],
)
@pytest.mark.parametrize("is_screened", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_one_chain_stuck_in_one_of_many_entries_is_caught(
    many_entries, stuck, is_screened, monkeypatch
):
    if is_screened:
        monkeypatch.setattr(diagnostics, "_MOST_NUMBERS", 0)
    problem, draws, statistics = many_entries
    draws = draws.copy()
    draws[2, :, 1234] = stuck(draws[2, :, 1234])
    found = health(problem, draws, statistics)
    assert not found.ok and f"deviation[{problem.coords['cell'][1234]}]" in found.advice


@pytest.mark.slow
def test_screening_finds_the_worst_entries(many_entries, monkeypatch):
    in_full = health(*many_entries)
    monkeypatch.setattr(diagnostics, "_MOST_NUMBERS", 0)
    screened = health(*many_entries)
    assert (screened.max_rhat, screened.min_ess_bulk) == (in_full.max_rhat, in_full.min_ess_bulk)
    assert screened.subject_rhat_limit == in_full.subject_rhat_limit


def test_shared_parameters_get_no_allowance(many_entries):
    problem, draws, statistics = many_entries
    rhat = diagnostics.convergence(draws)[0]
    found = health(problem, draws[..., :10], statistics, spread=draws[..., rhat.argmax()])
    assert not found.ok and "disagree about subject_spread" in found.advice


def test_poor_tails_are_unhealthy(many_entries):
    problem, draws, statistics = many_entries
    sticky = draws[..., 1].copy()
    for start in (40, 240):  # Every half chain visits the upper tail in one long stay.
        sticky[:, start : start + 10] = 4 + 0.1 * sticky[:, start : start + 10]
    found = health(problem, draws[..., :10], statistics, spread=sticky)
    assert found.min_ess_bulk > 400 > found.min_ess_tail
    assert not found.ok and "in its tails" in found.advice


def test_slow_energy_is_mentioned(many_entries):
    problem, draws, statistics = many_entries
    slow = statistics.copy()
    slow[1, :, STATISTICS.index("energy__")] = draws[1, :, 0].cumsum()
    assert "E-BFMI" in health(problem, draws[..., :10], slow).advice
    assert "E-BFMI" not in health(problem, draws[..., :10], statistics).advice


@pytest.mark.arviz
def test_ebfmi_agrees_with_arviz(analgesic_posterior):
    energy = analgesic_posterior.idata.sample_stats["energy"].to_numpy()
    expected = min(np.mean(np.diff(chain) ** 2) / np.var(chain, ddof=1) for chain in energy)
    assert analgesic_posterior.diagnostics.min_ebfmi == pytest.approx(expected, rel=1e-3)
    tails = arviz().ess(analgesic_posterior.idata, var_names=["gamma"], method="tail")["gamma"]
    assert analgesic_posterior.diagnostics.min_ess_tail <= 1.03 * float(tails.min())


@pytest.mark.arviz
def test_diagnostics_agree_with_arviz(analgesic_posterior):
    az = arviz()
    idata = analgesic_posterior.idata
    draws = idata.posterior
    names = ["item_coords", "subject_coords", "gamma", "subject_mean"]
    health = analgesic_posterior.diagnostics
    least = min(float(az.ess(draws[name].to_dataset())[name].min()) for name in names)
    spread = draws["subject_covariance"].isel(dimension=0, other_dimension=0).to_numpy()
    assert health.min_ess_bulk == pytest.approx(min(least, float(az.ess(spread))), rel=0.03)
    assert list(draws["item"].to_numpy()) == list(analgesic_posterior.items.index)
    assert int(idata.sample_stats["diverging"].sum()) == health.divergences
    assert len(az.summary(idata, var_names=["item_coords"])) == 16


def test_an_unhealthy_posterior_gives_one_warning_with_advice(analgesics):
    with pytest.warns(bp.FitWarning, match="effective draws.*Try .*draws=80") as caught:
        post = bp.sample(bp.IdealPoint(), analgesics, draws=20, seed=0)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert not post.diagnostics.ok and "not reliable" in str(post.summary())


def test_divergences_are_reported(analgesics):
    with pytest.warns(bp.FitWarning, match="diverged"):
        post = bp.sample(bp.IdealPoint(), analgesics, draws=200, target_accept=0.2, seed=0)
    assert post.diagnostics.divergences > 0
