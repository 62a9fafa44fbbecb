"""Ratings and measurements, against closed forms and statsmodels. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
import support
from scipy import optimize, stats
from scipy.integrate import quad
from statsmodels.miscmodels.ordinal_model import OrderedModel
from support import NINE_SCORES, RISING_SCORES, frame, item_table, ml

import bayespref as bp


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_ratings_match_statsmodels(link):
    table = support.simulated_ratings(NINE_SCORES, np.random.default_rng(0), link=link)
    price = (item_table()["price"] - item_table()["price"].mean())[table["item"]]
    peer = OrderedModel(table["rating"].to_numpy(), price.to_numpy()[:, None], distr=link)
    found = peer.fit(method="newton", disp=0)
    fit = ml(bp.Scale(item_features=[price.name], link=link), bp.Ratings(table, items=item_table()))
    expected = [found.params[0], *peer.transform_threshold_params(found.params)[1:-1]]
    np.testing.assert_allclose(fit.coefficients["estimate"], expected, atol=1e-4)
    assert (fit.loglik, fit.n_params) == (pytest.approx(found.llf), 4)


def test_each_subjects_thresholds_are_recovered():
    thresholds = (
        np.array([-1, 0, 1]) * np.linspace(0.5, 1.5, 10)[:, None] + np.linspace(-1, 1, 10)[:, None]
    )
    table = support.simulated_ratings(
        NINE_SCORES, np.random.default_rng(0), thresholds, repeats=300
    )
    found = ml(bp.Scale(thresholds="subject"), bp.Ratings(table)).subjects
    np.testing.assert_allclose(found.iloc[:, :3], thresholds, atol=0.2)


@pytest.mark.slow
def test_a_level_per_rater_matches_statsmodels():
    level = np.linspace(-1, 1, 10)
    table = support.simulated_ratings(NINE_SCORES + level[:, None], np.random.default_rng(0))
    dummies = pd.get_dummies(table[["subject", "item"]].astype(str), drop_first=True, dtype=float)
    peer = OrderedModel(table["rating"], dummies, distr="logit").fit(method="newton", disp=0)
    fit = ml(bp.Scale(thresholds="shifted"), bp.Ratings(table))
    assert (fit.loglik, fit.n_params) == (pytest.approx(peer.llf), len(peer.params))
    expected = support.centred(np.r_[0, peer.params[:9]])
    np.testing.assert_allclose(fit.subjects["level"], expected, atol=1e-3)


def test_a_map_of_ratings_leaves_generosity_to_the_raters_levels():
    rng = np.random.default_rng(0)
    angle = np.linspace(0, 2 * np.pi, 10, endpoint=False)
    items = 1.4 * np.column_stack([np.cos(angle), np.sin(angle)])
    people = 0.7 * rng.normal(size=(60, 2))
    level = 2 * rng.normal(size=60)
    table = support.simulated_ratings(people @ items.T + level[:, None], rng, (-2, 0, 2), 3)
    per_rater, common = (
        bp.optimize(bp.Vector(thresholds=thresholds), bp.Ratings(table), seed=0, starts=2)
        for thresholds in (None, "common")
    )
    assert np.corrcoef(per_rater.subjects["level"], level)[0, 1] > 0.95
    assert min(bp.match(per_rater, frame(items)).canonical_correlations) > 0.95
    assert common.loglik < per_rater.loglik - 50


def test_an_unused_category_costs_ml_nothing_and_stays_possible_under_a_prior():
    table = support.simulated_ratings(NINE_SCORES, np.random.default_rng(0)).replace(
        {"rating": {3: 5}}
    )
    plain, padded = (bp.Ratings(table, levels=levels) for levels in (None, range(7)))
    a = ml(bp.Scale(), plain)
    b = ml(bp.Scale(), padded)
    assert (a.loglik, a.n_params) == (pytest.approx(b.loglik), b.n_params)
    assert "Nobody used '0', '3', '6'" in str(b.summary())
    assert (np.diff(bp.optimize(bp.Scale(), padded).coefficients["estimate"]) > 0).sum() == 5


def line_scale(rng, n=200, through=lambda felt: 50 + 10 * felt):
    item = np.arange(n) % 4
    return pd.DataFrame({"item": item, "rating": through(RISING_SCORES[item] + rng.normal(size=n))})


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
    assert (abs(bent.items["score"] - support.centred(RISING_SCORES)) < 3 * bent.items["se"]).all()
    assert bent.aic < straight.aic - 1000


@pytest.mark.parametrize("link", ["probit", "logit"])
def test_the_density_sums_to_one_and_has_the_predicted_mean(link):
    table = line_scale(np.random.default_rng(3), through=lambda x: (2 + x).clip(0.5, 4) ** 2)
    data = bp.Ratings(table, knots=4)
    fit = ml(bp.Scale(link=link), data)
    (low, *bends, high) = data.knots

    def chance(y):
        return fit.evaluate(bp.Ratings(pd.DataFrame({"item": [3], "rating": [y]})))[
            "root_likelihood"
        ]

    def integral(power):
        inside = quad(lambda y: y**power * chance(y), low, high, points=bends, epsrel=1e-5)[0]
        return inside + sum(end**power * chance(end) for end in (low, high))

    design = bp.Ratings(pd.DataFrame({"item": [3], "count": [20_000]}), rating=None)
    predicted = fit.predict(design).iloc[0]
    drawn = fit.simulate(design, seed=0).to_frame()
    assert integral(0) == pytest.approx(1, abs=1e-4)
    assert integral(1) == pytest.approx(predicted["expected_rating"], rel=1e-4)
    assert np.average(drawn["rating"], weights=drawn["count"]) == pytest.approx(integral(1), 0.015)
    upper = np.average(drawn["rating"] > np.mean(bends), weights=drawn["count"])
    assert upper == pytest.approx(predicted["p_upper_half"], abs=0.015)


def test_the_units_of_a_measurement_do_not_matter():
    table = line_scale(np.random.default_rng(4), n=300)
    plain, other = (
        bp.optimize(bp.Scale(), bp.Ratings(table.assign(rating=table["rating"] * unit + 7 * unit)))
        for unit in (1, 1e-4)
    )
    np.testing.assert_allclose(plain.items, other.items, atol=1e-4)
    assert other.loglik - plain.loglik == pytest.approx(298 * np.log(1e4), abs=1e-3)
