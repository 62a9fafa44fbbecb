"""Sampling until healthy, and the sampler's options."""

import numpy as np
import pytest
import support
from support import any_warnings, pairs_table

import bayespref as bp
from bayespref.engines.base import STATISTICS
from bayespref.inference import sampler, sampling


def n_draws(post):
    return post.idata.posterior.sizes["draw"]


@pytest.mark.slow
def test_costly_draws_start_few_and_grow_until_healthy(analgesics, monkeypatch):
    monkeypatch.setattr(sampling, "_FIRST_WORK", 0)
    easy, harder = (bp.sample(model, analgesics, seed=0) for model in (bp.Scale(), bp.IdealPoint()))
    assert easy.diagnostics.ok and harder.diagnostics.ok
    assert n_draws(easy) < 1000 and n_draws(harder) > 250


def test_a_long_run_is_thinned_and_keeps_its_divergences():
    points = np.arange(7.0).reshape(1, 7, 1)
    statistics = np.zeros((1, 7, len(STATISTICS)))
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
    steps = [np.unique(fit.idata.sample_stats["step_size"]) for fit in (kept, mended)]
    assert mended.diagnostics.ok and len(steps[1]) == 1 and steps[1] < 0.75 * steps[0]


def test_the_bar_says_how_long_is_left(analgesics, capsys):
    bp.sample(bp.Scale(individual=True), analgesics, seed=0, progress=True)
    assert " left" in capsys.readouterr().err.split("Sampling")[-1]


def test_max_depth_limits_the_steps(analgesics):
    with any_warnings():
        post = bp.sample(bp.IdealPoint(), analgesics, draws=50, max_depth=2, seed=0)
    assert int(post.idata.sample_stats["n_steps"].max()) == 3 and post.diagnostics.max_depth_hits
    hits = [post.chain(n).diagnostics.max_depth_hits for n in range(4)]
    assert sum(hits) == post.diagnostics.max_depth_hits


def test_prior_only_ignores_the_answers():
    data = bp.Pairs(pairs_table(("a", "b", "first", 1000), ("b", "c", "first", 1000)))
    items = bp.sample(bp.Scale(prior=bp.Prior(scale=2)), data, prior_only=True, seed=0).items
    np.testing.assert_allclose(items["score"], 0, atol=0.15)
    np.testing.assert_allclose(items["sd"], 2 * np.sqrt(2 / 3), rtol=0.07)


def test_restarts_are_recorded(analgesics, monkeypatch, tmp_path):
    from bayespref.engines.base import DIVERGENT
    from bayespref.inference.sampler import Sampler

    draw = Sampler.draw
    planted = [2, 1]

    def diverging(sampler, n_draws):
        points, statistics = draw(sampler, n_draws)
        statistics[0, : planted.pop() if planted else 0, DIVERGENT] = 1
        return points, statistics

    monkeypatch.setattr(Sampler, "draw", diverging)
    bp.sample(bp.Scale(), analgesics, seed=0).save(tmp_path / "fit.nc")
    health = bp.load(tmp_path / "fit.nc").diagnostics
    assert (health.divergences, health.restarts, health.discarded_divergences) == (0, 2, 3)
    assert "0 divergences, after 3 earlier ones led to 2 restarts" in str(health)
