"""Graded pairs, ties, dispersions and advantages, against closed forms and regressions."""

import numpy as np
import pandas as pd
import pytest
import support
from scipy import optimize, stats
from scipy.special import ndtri
from support import RISING_SCORES, ml, pairs_table

import bayespref as bp


@pytest.mark.parametrize("cuts", [[0.5, 2], [0, 1, 2]], ids=["with a tie", "forced"])
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_graded_pairs_are_a_symmetric_ordinal_regression(cuts, link):
    table = support.simulated_grades(
        RISING_SCORES[None], np.random.default_rng(5), cuts, repeats=60
    )
    levels, category = np.unique(table["outcome"], return_inverse=True)
    below = stats.logistic.cdf if link == "logit" else stats.norm(scale=2**0.5).cdf

    def misfit(x):
        score = np.r_[0, x[:3]]
        upper = np.exp(x[4:]).cumsum()
        middle = [0] if cuts[0] == 0 else []
        bounds = np.r_[-np.inf, -upper[::-1], middle, upper, np.inf]
        lead = score[table["first"]] - score[table["second"]] + x[3]
        return -np.log(below(bounds[category + 1] - lead) - below(bounds[category] - lead)).sum()

    right = optimize.minimize(misfit, np.zeros(6), bounds=[(-3, 3)] * 4 + [(-2, 1)] * 2, tol=1e-12)
    fit = ml(bp.Scale(link=link, order_effect=True), bp.Pairs(table, levels=levels))
    assert (fit.loglik, fit.n_params) == (pytest.approx(-right.fun, abs=1e-4), 6)
    expected = np.r_[np.exp(right.x[4:]).cumsum(), right.x[3]]
    np.testing.assert_allclose(fit.coefficients["estimate"], expected, atol=1e-3)
    chances = fit.predict(level=None)
    np.testing.assert_allclose(chances[[f"p_{level}" for level in levels]].sum(axis=1), 1)
    assert fit.g_squared["df"] == 12 * (len(levels) - 1) - 6


def test_swapping_the_sides_of_graded_pairs_changes_nothing():
    table = support.simulated_grades(
        RISING_SCORES[None], np.random.default_rng(6), [0.5, 2], repeats=20
    )
    swapped = table.assign(first=table["second"], second=table["first"], outcome=-table["outcome"])
    plain, other = (
        ml(bp.Scale(), bp.Pairs(pairs, levels=range(-2, 3))) for pairs in (table, swapped)
    )
    np.testing.assert_allclose(plain.items, other.items, atol=1e-4)


def test_only_winning_by_the_top_grade_sends_a_score_to_infinity():
    rows = [("a", "b", 1), ("a", "b", 2), ("b", "c", 0), ("b", "c", 2), ("b", "c", -1)]
    assert ml(bp.Scale(), bp.Pairs(support.pairs_table(*rows), levels=range(-2, 3))).converged
    with pytest.raises(bp.DataError, match="'a' never lost"):
        ml(bp.Scale(), bp.Pairs(support.pairs_table(*rows[1:]), levels=range(-2, 3)))


def test_a_grade_that_nobody_gave_is_impossible_only_under_ml():
    table = support.simulated_grades(
        RISING_SCORES[None], np.random.default_rng(7), [0.5, 99], repeats=20
    )
    data = bp.Pairs(table, levels=range(-2, 3))
    fit = ml(bp.Scale(), data)
    mode = bp.optimize(bp.Scale(), data)
    assert (fit.n_params, mode.n_params) == (4, 5)
    assert fit.predict()["p_2"].max() == 0 < mode.predict()["p_2"].min()
    assert "Nobody used" in str(fit.summary())


def test_several_advantages_match_logistic_regression():
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    sides = rng.random((600, 3)).argsort(1)[:, :2]
    x = np.c_[
        (np.eye(3)[sides[:, 0]] - np.eye(3)[sides[:, 1]])[:, 1:],
        rng.normal(size=(600, 2)) * [500, 1],
    ]
    won = x @ [0.5, -0.5, 0.002, -0.4] + rng.logistic(size=600) > 0
    table = pairs_table(*zip(*sides.T, np.where(won, "first", "second"), strict=True))
    data = bp.Pairs(table.assign(length=x[:, 2], style=x[:, 3]), advantage=["length", "style"])
    fit = ml(bp.Scale(order_effect=True), data)
    right = sm.Logit(won, x).fit(disp=0)
    assert list(fit.coefficients.index) == ["order_effect[length]", "order_effect[style]"]
    np.testing.assert_allclose(fit.coefficients, np.c_[right.params, right.bse][2:], rtol=1e-3)
    np.testing.assert_allclose(fit.predict()["p_first"], right.predict(), atol=1e-4)
    assert "only with order_effect=True" in ml(bp.Scale(), data).summary().notes[0]
    with pytest.raises(bp.DataError, match="need advantage="):
        fit.predict(bp.Pairs(table))
    checks = bp.check(bp.sample(fit.model, data, seed=0), draws=100)
    assert "advantage_wins[length]" in checks.index


def test_ties_have_closed_forms_for_two_items():
    rows = [("a", "b", "first", 50), ("a", "b", "second", 20), ("a", "b", "tie", 30)]
    data = bp.Pairs(pairs_table(*rows))
    davidson = ml(bp.Scale(), data)
    threshold = ml(bp.Scale(link="probit"), data)
    assert 2 * davidson.items["score"]["a"] == pytest.approx(np.log(50 / 20), abs=1e-5)
    assert davidson.coefficients["estimate"]["tie_parameter"] == pytest.approx(
        30 / 1000**0.5, abs=1e-5
    )
    wins, losses = 2**0.5 * ndtri([0.5, 0.2])
    assert 2 * threshold.items["score"]["a"] == pytest.approx((wins - losses) / 2, abs=1e-5)
    assert threshold.coefficients["estimate"]["tie_threshold"] == pytest.approx(
        -(wins + losses) / 2, abs=1e-5
    )


def test_dispersions_have_a_closed_form_for_two_items():
    rows = [(1, "a", "b", 9), (1, "b", "a", 1), (2, "a", "b", 3), (2, "b", "a", 1)]
    data = bp.Pairs(pd.DataFrame(rows, columns=["subject", "winner", "loser", "count"]))
    fit = ml(bp.Scale(dispersion="subject"), data)
    np.testing.assert_allclose(fit.subjects["dispersion"], [0.5**0.5, 2**0.5], atol=1e-4)


def test_neutral_ground_brings_a_home_advantage(tmp_path):
    # At home a wins 6 to 1, and on neutral ground 2 to 1.
    table = pd.DataFrame({"x": [1, 0, 1, 0], "y": [0, 1, 0, 1], "count": [6, 1, 2, 1]})
    table = table.assign(first="a", second="b", ground=["no", "no", "yes", "yes"])
    roles = {"scores": ["x", "y"], "neutral": "ground"}
    data = bp.Pairs(table, **roles)
    bp.optimize(bp.Scale(), data, method="ml").save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    assert fit.coefficients.at["order_effect", "estimate"] == pytest.approx(np.log(3), abs=1e-4)
    fixtures = bp.Pairs(table.drop(columns=["x", "y"]), outcome=None, **roles)
    np.testing.assert_allclose(fit.predict(fixtures)["p_first"][1:3], [6 / 7, 2 / 3], atol=1e-4)
    with pytest.raises(bp.DataError, match=r"neutral=.* 'advantage' that is 1"):
        fit.predict(bp.Pairs(table, outcome=None))
    at_home = fit.predict(bp.Pairs(table.assign(advantage=1), outcome=None))
    np.testing.assert_allclose(at_home["p_first"], 6 / 7, atol=1e-4)
    without = bp.optimize(bp.Scale(order_effect=False), data, method="ml")
    assert bp.compare({"with": fit, "without": without}).at["with", "df"] == 1
