"""Measurements and graded pairs against closed forms, on simulated data."""

import numpy as np
import pandas as pd
import pytest
import support
from scipy import optimize, stats
from scipy.integrate import quad
from support import ml

import bayespref as bp

TRUTH = np.array([-1.0, -0.3, 0.2, 1.1])


def line_scale(rng, n=200, through=lambda felt: 50 + 10 * felt):
    item = np.arange(n) % 4
    return pd.DataFrame({"item": item, "rating": through(TRUTH[item] + rng.normal(size=n))})


def test_a_straight_scale_is_least_squares():
    table = line_scale(np.random.default_rng(0))
    fit = ml(bp.Scale(), bp.Ratings(table, knots=[-500, 500]))
    means = table.groupby("item")["rating"].transform("mean")
    error = (table["rating"] - means).std(ddof=0)
    assert fit.loglik == pytest.approx(stats.norm.logpdf(table["rating"], means, error).sum())
    assert fit.coefficients.at["error", "estimate"] == pytest.approx(error, rel=1e-4)
    assert fit.n_params == 5
    np.testing.assert_allclose(fit.predict()["expected_rating"], means, atol=1e-3)


def test_answers_at_the_ends_are_censored():
    table = line_scale(np.random.default_rng(1), through=lambda x: (50 + 40 * x).clip(0, 100))
    y = table["rating"]

    def misfit(x):
        each = stats.norm(100 * x[table["item"]], 100 * x[4])
        logs = np.select([y == 0, y == 100], [each.logcdf(0), each.logsf(100)], each.logpdf(y))
        return -logs.sum()

    tobit = optimize.minimize(misfit, [0.5] * 5, bounds=[(-2, 2)] * 4 + [(0.1, 2)])
    assert ml(bp.Scale(), bp.Ratings(table, knots=2)).loglik == pytest.approx(-tobit.fun, abs=1e-4)


def test_a_bent_scale_is_straightened():
    table = line_scale(np.random.default_rng(2), n=2000, through=np.exp)
    bent, straight = (ml(bp.Scale(), bp.Ratings(table, knots=n)) for n in (None, 2))
    assert (abs(bent.items["score"] - support.centred(TRUTH)) < 3 * bent.items["se"]).all()
    assert bent.aic < straight.aic - 1000


@pytest.mark.parametrize("link", ["probit", "logit"])
def test_the_density_sums_to_one_and_has_the_predicted_mean(link):
    table = line_scale(np.random.default_rng(3), through=lambda x: (2 + x).clip(0.5, 4) ** 2)
    data = bp.Ratings(table, knots=4)
    fit, (low, *bends, high) = ml(bp.Scale(link=link), data), data.knots

    def chance(y):
        return fit.evaluate(bp.Ratings(pd.DataFrame({"item": [3], "rating": [y]})))[
            "root_likelihood"
        ]

    def integral(power):
        inside = quad(lambda y: y**power * chance(y), low, high, points=bends, epsrel=1e-5)[0]
        return inside + sum(end**power * chance(end) for end in (low, high))

    design = bp.Ratings(pd.DataFrame({"item": [3], "count": [20_000]}), rating=None)
    predicted, drawn = fit.predict(design).iloc[0], fit.simulate(design, seed=0).to_frame()
    assert integral(0) == pytest.approx(1, abs=1e-4)
    assert integral(1) == pytest.approx(predicted["expected_rating"], rel=1e-4)
    assert np.average(drawn["rating"], weights=drawn["count"]) == pytest.approx(integral(1), 0.015)
    upper = np.average(drawn["rating"] > np.mean(bends), weights=drawn["count"])
    assert upper == pytest.approx(predicted["p_upper_half"], abs=0.015)


def test_the_units_of_a_measurement_do_not_matter():
    table = line_scale(np.random.default_rng(4), n=300)
    one, other = (
        bp.optimize(bp.Scale(), bp.Ratings(table.assign(rating=table["rating"] * unit + 7 * unit)))
        for unit in (1, 1e-4)
    )
    np.testing.assert_allclose(one.items, other.items, atol=1e-4)
    assert other.loglik - one.loglik == pytest.approx(298 * np.log(1e4), abs=1e-3)


@pytest.mark.parametrize("cuts", [[0.5, 2], [0, 1, 2]], ids=["with a tie", "forced"])
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_graded_pairs_are_a_symmetric_ordinal_regression(cuts, link):
    table = support.simulated_grades(TRUTH[None], np.random.default_rng(5), cuts, repeats=60)
    levels, category = np.unique(table["outcome"], return_inverse=True)
    below = stats.logistic.cdf if link == "logit" else stats.norm(scale=2**0.5).cdf

    def misfit(x):
        score, upper = np.r_[0, x[:3]], np.exp(x[4:]).cumsum()
        bounds = np.r_[-np.inf, -upper[::-1], [0] * (cuts[0] == 0), upper, np.inf]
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
    table = support.simulated_grades(TRUTH[None], np.random.default_rng(6), [0.5, 2], repeats=20)
    swapped = table.assign(first=table["second"], second=table["first"], outcome=-table["outcome"])
    one, other = (ml(bp.Scale(), bp.Pairs(own, levels=range(-2, 3))) for own in (table, swapped))
    np.testing.assert_allclose(one.items, other.items, atol=1e-4)


def test_only_winning_by_the_top_grade_sends_a_score_to_infinity():
    rows = [("a", "b", 1), ("a", "b", 2), ("b", "c", 0), ("b", "c", 2), ("b", "c", -1)]
    assert ml(bp.Scale(), bp.Pairs(support.pairs_table(*rows), levels=range(-2, 3))).converged
    with pytest.raises(bp.DataError, match="'a' never lost"):
        ml(bp.Scale(), bp.Pairs(support.pairs_table(*rows[1:]), levels=range(-2, 3)))


def test_a_grade_that_nobody_gave_is_impossible_only_under_ml():
    table = support.simulated_grades(TRUTH[None], np.random.default_rng(7), [0.5, 99], repeats=20)
    data = bp.Pairs(table, levels=range(-2, 3))
    fit, mode = ml(bp.Scale(), data), bp.optimize(bp.Scale(), data)
    assert (fit.n_params, mode.n_params) == (4, 5)
    assert fit.predict()["p_2"].max() == 0 < mode.predict()["p_2"].min()
    assert "Nobody used" in str(fit.summary())
