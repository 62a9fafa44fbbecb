"""Modes: finding them, telling them apart, weighing them and showing them. Simulated data."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, log_ndtr, softmax
from support import any_warnings, mirrored_study

import bayespref as bp
from bayespref.inference.modes import Draws, _have_crossed_often, _split
from bayespref.inference.sampler import Plan
from bayespref.models.problem import Problem


def ring(n_items=5):
    """Items on a circle, to be squeezed onto a line. It can be cut open at any of n places."""

    def apart(a, b):
        return min((a - b) % n_items, (b - a) % n_items)

    rows = [
        (s, a, b, outcome, round(200 * expit(sign * 2 * (apart(s, b) - apart(s, a)))))
        for s in range(n_items)
        for a, b in combinations(set(range(n_items)) - {s}, 2)
        for outcome, sign in (("first", 1), ("second", -1))
    ]
    columns = ["standard", "first", "second", "outcome", "count"]
    return bp.Similarities.from_triads(pd.DataFrame(rows, columns=columns))


def two_sided_study(n_judgments, tilt):
    """Two items, and two subjects who stand almost together and so barely tell left from right.

    Returns the model, the data, and by quadrature the posterior mass of each quadrant.
    """
    places = np.array([-tilt, tilt])
    wins = np.array([[0.92, 0.08], [0.9, 0.1]]) * n_judgments
    rows = [(s, *"ab"[:: 1 - 2 * n], wins[s, n]) for s in (0, 1) for n in (0, 1)]
    data = bp.Pairs(pd.DataFrame(rows, columns=["subject", "winner", "loser", "count"]))
    people = pd.DataFrame({"dim1": places})
    model = bp.IdealPoint(dims=1, fixed_subjects=people, prior=bp.Prior(scale=1))
    a, b = np.meshgrid(*[np.linspace(-7, 7, 2800)] * 2, indexing="ij")
    log_density = -((a + b) ** 2) / 8 - 2.5 * np.log1p((a - b) ** 2 / 8)
    for place, (won, lost) in zip(places, wins, strict=True):
        z = ((b - place) ** 2 - (a - place) ** 2) / 2**0.5
        log_density += won * log_ndtr(z) + lost * log_ndtr(-z)
    return model, data, softmax(log_density)[b > 0].sum()


@pytest.mark.parametrize("n_judgments, tilt", [(2000, 0.004), (200, 0.02)])
@pytest.mark.slow
def test_weights_are_the_masses_that_quadrature_gives(n_judgments, tilt):
    model, data, on_the_right = two_sided_study(n_judgments, tilt)
    with pytest.warns(bp.FitWarning, match="shares of its mass.*approximate"):
        post = bp.sample(model, data, seed=0)
    weights = {mode.items.at["b", "dim1"] > 0: mode.weight for mode in post.modes}
    assert abs(on_the_right - 0.5) > 0.1 and len(post.modes) == 2
    assert weights[True] == pytest.approx(on_the_right, abs=0.06)


def test_modes_of_equal_height_get_equal_weights():
    with pytest.warns(bp.FitWarning, match="several modes"):
        post = bp.sample(bp.Distance(dims=1), ring(), seed=0)
    assert post.diagnostics.ok and all(mode.diagnostics.ok for mode in post.modes)
    np.testing.assert_allclose([mode.weight for mode in post.modes], [0.2] * 5, atol=0.04)
    assert min(bp.match(a, b).disparity for a, b in combinations(post.modes, 2)) > 0.1


def test_an_estimate_says_when_others_are_as_good():
    with pytest.warns(bp.FitWarning, match="5 quite different solutions fit equally well"):
        fit = bp.optimize(bp.Distance(dims=1), ring(), seed=0)
    assert fit.starts_at_best < fit.starts / 2


def test_tables_show_the_heaviest_mode_and_predictions_use_all(mirrored_posterior):
    post = mirrored_posterior
    weights = [mode.weight for mode in mirrored_posterior.modes]
    assert weights == sorted(weights, reverse=True) and sum(weights) == pytest.approx(1)
    pd.testing.assert_frame_equal(post.items, post.modes[0].items)
    assert "heaviest" in str(post.summary())
    assert len({tuple(np.sign(post.chain(n).items["dim1"][1:])) for n in range(4)}) > 1

    # Someone who stands to one side prefers another item in each mode.
    people = pd.concat([post.model.fixed_subjects, pd.DataFrame({"dim1": [2.0]}, ["aside"])])
    model = bp.IdealPoint(1, fixed_subjects=people, prior=post.model.prior)
    data = post.data
    with any_warnings():
        wider = bp.sample(model, data, seed=0)
    asked = bp.Pairs(
        pd.DataFrame({"subject": ["aside"], "first": "a", "second": "c"}), outcome=None
    )
    each = [mode.predict(asked).at[0, "p_first"] for mode in wider.modes]
    assert np.ptp(each) > 0.5
    mixed = np.dot(each, [mode.weight for mode in wider.modes])
    assert wider.predict(asked).at[0, "p_first"] == pytest.approx(mixed, abs=0.01)


def test_one_mode_is_the_posterior_itself(analgesic_posterior):
    assert analgesic_posterior.modes == (analgesic_posterior,) and analgesic_posterior.weight == 1
    assert not analgesic_posterior.diagnostics.has_several_modes


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.slow
def test_init_and_starts_decide_where_chains_start(side):
    model, data, _ = two_sided_study(2000, 0.004)
    start = {"items": pd.DataFrame({"dim1": [0, 1.3 * side]}, index=list("ab"))}
    with any_warnings():
        alone, searched = (
            bp.sample(model, data, init=start, starts=starts, draws=200, seed=0)
            for starts in (1, 12)
        )
    assert len(alone.modes) == 1 and np.sign(alone.items.at["b", "dim1"]) == side
    assert len(searched.modes) == 2
    with pytest.raises(ValueError, match="prior_only"):
        bp.sample(*mirrored_study(), prior_only=True, starts=2)


@pytest.mark.parametrize("seed", range(3))
def test_a_valley_is_told_from_a_bend_or_a_long_tail(seed):
    rng = np.random.default_rng(seed)
    chain = np.repeat(np.arange(4), 1000)
    draws = rng.normal(size=(4000, 10))
    bent = draws.copy()
    tailed = draws.copy()
    split = draws.copy()
    bent[:, 1] = 0.2 * draws[:, 1] + draws[:, 0] ** 2
    tailed *= np.exp(0.7 * draws[:, :1])
    is_far = rng.random(4000) < 0.1
    split[is_far, :2] += 5
    assert all(_split(shape, chain, 120) is None for shape in (draws, bent, tailed))
    found = _split(split, chain, 120)
    assert max(np.mean(found == is_far), np.mean(found != is_far)) > 0.99


def test_brief_visits_and_single_moves_are_not_frequent_crossings():
    chain = np.arange(4).repeat(1000)
    step = np.arange(4000)
    assert _have_crossed_often(step // 200 % 2, chain)
    assert not _have_crossed_often(step // 500 % 2, chain)
    assert not _have_crossed_often(np.where(step % 10, chain % 2, 1 - chain % 2), chain)
    assert not _have_crossed_often(np.where(chain, step // 100 % 2, 0), chain)


def test_draws_cover_others_only_if_they_hold_all_their_modes():
    model, data, _ = two_sided_study(100, 0.1)
    problem = Problem(model, data, "posterior")
    source = SimpleNamespace(problem=problem, plan=Plan(), values=problem.values)
    rng = np.random.default_rng(0)

    def around(*centres):
        points = rng.choice(centres, (4, 500, 1)) + rng.normal(0, 0.1, (4, 500, problem.size))
        return Draws(source, points, np.zeros((4, 500, 7)))

    both = around(-2, 2)
    assert both.covers(around(2))
    assert not both.covers(around(2, 6))
