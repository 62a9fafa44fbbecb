"""Sampling until healthy, and the rules that say when that is."""

import numpy as np
import pytest
import support
from scipy.signal import lfilter

import bayespref as bp
from bayespref.engines.base import STATISTICS
from bayespref.inference import sampler, sampling
from bayespref.models.problem import Problem
from bayespref.results import diagnostics
from bayespref.results.arviz_bridge import arviz
from bayespref.results.diagnostics import diagnose, subject_rhat_limit

N_ENTRIES, N_DRAWS = 2000, 400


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
    "stuck", [lambda own: 0 * own + own[0], lambda own: own + 0.6, lambda own: 0.4 * own]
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
    expected = min(np.mean(np.diff(one) ** 2) / np.var(one, ddof=1) for one in energy)
    assert analgesic_posterior.diagnostics.min_ebfmi == pytest.approx(expected, rel=1e-3)
    tails = arviz().ess(analgesic_posterior.idata, var_names=["gamma"], method="tail")["gamma"]
    assert analgesic_posterior.diagnostics.min_ess_tail <= 1.03 * float(tails.min())


def n_draws(post):
    return post.idata.posterior.sizes["draw"]


@pytest.mark.slow
def test_costly_draws_start_few_and_grow_until_healthy(analgesics, monkeypatch):
    monkeypatch.setattr(sampling, "_FIRST_WORK", 0)
    easy, harder = (bp.sample(model, analgesics, seed=0) for model in (bp.Scale(), bp.IdealPoint()))
    assert easy.diagnostics.ok and harder.diagnostics.ok
    assert n_draws(easy) < 1000 and n_draws(harder) > 250


def test_a_long_run_is_thinned_and_keeps_its_divergences():
    points, statistics = np.arange(7.0).reshape(1, 7, 1), np.zeros((1, 7, len(STATISTICS)))
    statistics[0, [1, 6], STATISTICS.index("divergent__")] = 1
    points, statistics = sampling._thinned(points, statistics, 2)
    assert list(points.ravel()) == [0, 2, 4, 6]
    assert list(statistics[0, :, STATISTICS.index("divergent__")]) == [1, 0, 0, 1]


@pytest.fixture
def long_step(monkeypatch):
    """A warm-up that ends with a step that is three times too long."""
    warm_up = sampler.Sampler.warm_up

    def careless(self):
        found = warm_up(self)
        self.step_size *= 3
        return found

    monkeypatch.setattr(sampler.Sampler, "warm_up", careless)


@pytest.mark.slow
def test_divergences_shorten_the_step_unless_the_user_set_it(analgesics, long_step):
    model = bp.IdealPoint(item_features=support.INGREDIENTS)
    with pytest.warns(bp.FitWarning, match="diverged"):
        kept = bp.sample(model, analgesics, target_accept=0.95, draws=300, seed=0)
    mended = bp.sample(model, analgesics, seed=0)
    steps = [np.unique(one.idata.sample_stats["step_size"]) for one in (kept, mended)]
    assert mended.diagnostics.ok and len(steps[1]) == 1 and steps[1] < 0.75 * steps[0]


def test_the_bar_says_how_long_is_left(analgesics, capsys):
    bp.sample(bp.Scale(individual=True), analgesics, seed=0, progress=True)
    assert " left" in capsys.readouterr().err.split("Sampling")[-1]
