"""Takane (1984): the worked example, and the models around it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import support
from scipy.special import expit
from statsmodels.multivariate.cancorr import CanCorr
from support import item_table, ml

import bayespref as bp
from bayespref.datasets import weighted_additive_small

FACTORS = ["size", "tone"]


@pytest.mark.parametrize(
    "direction, loglik, effects",
    [
        ("worst_first", -13.636, [-0.520, -0.879, 1.399, -1.275, 0.108, 1.167]),
        ("best_first", -13.852, [-0.220, -1.100, 1.320, -1.287, 0.137, 1.151]),
    ],
)
def test_figure_13_10(direction, loglik, effects):
    fit = ml(bp.Additive(["A", "B"]), weighted_additive_small(direction))
    assert fit.loglik == pytest.approx(loglik, abs=2e-3)
    np.testing.assert_allclose(fit.effects, effects, atol=3e-3)
    assert fit.n_params == 6  # The printed AIC counts 5.
    assert (fit.weights.mean() > 0).all()
    spans = fit.weights.abs() * fit.effects.groupby("factor").agg(np.ptp)
    pd.testing.assert_frame_equal(fit.importance, spans.div(spans.sum(axis=1), axis=0))
    again = ml(bp.Additive(["A", "B"]), weighted_additive_small(direction), init=fit)
    assert again.loglik == pytest.approx(fit.loglik)


def test_waddals_iterations_of_figure_13_7():
    weighted = bp.waddals(weighted_additive_small(), ["A", "B"])
    np.testing.assert_allclose(weighted.stress_history[:2], [0.255, 0.227], atol=1e-3)
    assert weighted.stress == pytest.approx(0.208, abs=2e-3)
    separate = bp.waddals(weighted_additive_small(), ["A", "B"], by_subject="effects")
    np.testing.assert_allclose(separate.stress_by_subject, [0.198, 0.194], atol=4e-3)
    assert separate.stress == pytest.approx(0.196, abs=2e-3)


def test_waddals_stops_at_its_limit_of_iterations():
    with pytest.warns(bp.FitWarning, match="still improving after 2"):
        stopped = bp.waddals(weighted_additive_small(), ["A", "B"], iterations=2)
    assert stopped.stress == pytest.approx(0.227, abs=1e-3)


def test_waddals_warns_when_it_slides_to_a_degenerate_solution():
    """One row lies wholly above the others, so scoring it alone fits any order among the rest."""
    ranks = [9, 8, 7, 6, 1, 4, 2, 5, 3]
    table = pd.DataFrame({"A": np.repeat(list("abc"), 3), "B": list("xyz") * 3, "rank": ranks})
    with pytest.warns(bp.FitWarning, match="degenerate"):
        bp.waddals(bp.Rankings(table, item=["A", "B"]), ["A", "B"], tolerance=1e-5)


@pytest.fixture(scope="module")
def rated():
    score = np.outer([1, 1, 1], np.arange(9) % 3 - 0.6 * (np.arange(9) // 3))
    return support.simulated_ratings(score, np.random.default_rng(0), (-1, 0, 1, 2), 3).iloc[5:]


def test_interval_addals_with_missing_cells_is_a_regression(rated):
    answers = rated[rated["subject"] == 0].iloc[:-3]
    found = bp.waddals(
        bp.Ratings(answers, items=item_table()), FACTORS, "none", measurement="interval"
    )
    peer = sm.OLS.from_formula("rating ~ size + tone", answers.join(item_table(), on="item")).fit()
    assert found.stress**2 == pytest.approx(1 - peer.rsquared)


def test_nominal_addals_is_the_first_canonical_correlation(rated):
    answers = rated.assign(subject=0).join(item_table(), on="item")
    found = bp.waddals(
        bp.Ratings(answers, item=FACTORS), FACTORS, measurement="nominal", tolerance=1e-12
    )
    left, right = (
        pd.get_dummies(answers[c].astype(str), drop_first=True, dtype=float)
        for c in (["rating"], FACTORS)
    )
    assert 1 - found.stress**2 == pytest.approx(CanCorr(left, right).cancorr[0] ** 2, abs=1e-6)


def test_the_posterior_keeps_its_signs_when_a_factor_does_nothing():
    score = np.outer(np.linspace(0.5, 1.5, 12), np.arange(6) % 3 - 1)
    table = support.simulated_rankings(score, np.random.default_rng(0), size=6, n_tasks=2)
    post = bp.sample(bp.Additive(FACTORS), bp.Rankings(table, items=item_table(6)), seed=0)
    effects = post.idata.posterior["effect"]
    assert float(effects.sel(term="tone=a").std()) < 1e-9
    assert (effects.sel(term="size=L") > 0).all()
    assert post.coefficients.loc["mean_weight[tone]", "lower"] < 0 < post.weights["tone"].mean()
    np.testing.assert_allclose((post.effects**2).groupby("factor").mean(), 1)


def expected_pairs(advantage):
    """Both outcomes of every pair, weighted by their probability when `size` has these effects."""
    size = np.arange(9) % 3
    tone = np.arange(9) // 3
    lead = np.array(advantage)[size[:, None], size] + 0.5 * (tone[:, None] - tone)
    winner, loser = np.nonzero(~np.eye(9, dtype=bool))
    table = pd.DataFrame(
        {"winner": winner, "loser": loser, "count": 50 * expit(lead[winner, loser])}
    )
    return bp.Pairs(table, items=item_table())


def test_additive_difference_finds_advantages_that_do_not_add_up():
    data = expected_pairs([[0, -1, -0.4], [1, 0, -1], [0.4, 1, 0]])
    order = {"size": ["S", "M", "L"]}
    simple, free, ordered = (
        ml(model, data)
        for model in (
            bp.Additive(FACTORS, "none"),
            bp.AdditiveDifference(FACTORS, "none"),
            bp.AdditiveDifference(FACTORS, "none", ordered=order),
        )
    )
    found = free.effects["size"] * free.weights["size"].iloc[0]
    assert found.to_dict() == pytest.approx(
        {"M over L": -1, "S over M": -1, "S over L": -0.4}, abs=1e-4
    )
    assert simple.loglik < ordered.loglik < free.loglik and (simple.n_params, free.n_params) == (
        4,
        6,
    )
    np.testing.assert_allclose(ordered.effects["size"], 1, atol=1e-3)


def test_order_restrictions_cost_nothing_when_they_hold():
    data = expected_pairs([[0, -1, -1.3], [1, 0, -0.6], [1.3, 0.6, 0]])
    free, ordered = (
        ml(bp.AdditiveDifference(FACTORS, "none", o), data) for o in (False, {"size": list("SML")})
    )
    assert ordered.loglik == pytest.approx(free.loglik, abs=1e-5)


@pytest.mark.slow
def test_hierarchical_conjoint_recovers_a_correlated_population():
    rng = np.random.default_rng(0)
    items = pd.DataFrame(rng.normal(size=(30, 2)) * [1, 10], columns=["x", "y"])
    people = support.subject_table(80)
    worth = rng.multivariate_normal([1, -0.5], [[1, 0.7], [0.7, 1]], 80) / [1, 10]
    worth[:, 0] += 0.05 * (people["age"] - people["age"].mean())
    table = support.simulated_choices(worth @ items.to_numpy().T, rng, size=3, n_tasks=20)
    model = bp.Scale(item_features=["x", "y"], subject_features=["age"], individual=True)
    post = bp.sample(model, bp.Choices(table, items=items, subjects=people), seed=0)
    truth = {"beta[x]": 1, "beta[y]": -0.05, "interaction[x, age]": 0.05, "part_worth_sd[y]": 0.1}
    found = post.coefficients.loc[list(truth)]
    assert (abs(found["estimate"] - pd.Series(truth)) < 3 * found["sd"]).all()
    assert 0.4 < float(post.idata.posterior["part_worth_correlation"][..., 0, 1].mean()) < 0.9
    assert np.corrcoef(post.subjects["x"], worth[:, 0])[0, 1] > 0.85
