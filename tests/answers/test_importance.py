"""The importance of features, in simulated conjoint studies."""

import numpy as np
import pytest
from conjoint import (
    ALIKE,
    FEATURES,
    MARKET,
    POOLED,
    TASTE_CHOICES,
    TASTE_SIDE,
    TASTE_WORTHS,
    choices_by_level,
    read,
    study,
    subject_worths,
    true_importance,
)
from support import ml

import bayespref as bp


def test_importance_is_each_subject_s_share_of_ranges(individual_estimate):
    expected = true_importance(subject_worths(individual_estimate))
    np.testing.assert_allclose(individual_estimate.importance, expected)
    found = individual_estimate.mean_importance(among="fitted", level=None)["importance"]
    np.testing.assert_allclose(found, expected.mean(0))


@pytest.mark.parametrize(
    "model", [bp.Vector(2, FEATURES), bp.Additive(FEATURES), bp.IdealPoint(1, FEATURES)], ids=repr
)
def test_other_models_with_features_give_the_same_answers(model):
    fit = bp.optimize(model, read(ALIKE), starts=2, seed=0)
    plain = ml(POOLED, read(ALIKE))
    np.testing.assert_allclose(fit.importance.sum(axis=1), 1)
    np.testing.assert_allclose(fit.mean_importance(level=None)["importance"], fit.importance.mean())
    market = MARKET.assign(price=[3, 2])
    shares = fit.shares(market=market, level=None)["share"]
    np.testing.assert_allclose(shares, plain.shares(market=market)["share"], atol=0.07)
    with pytest.warns(bp.FitWarning, match="The intervals are empty"):
        pay = fit.willingness_to_pay()["estimate"]["brand=a"]
    expected = plain.willingness_to_pay()["estimate"]["brand=a"]
    assert pay == pytest.approx(expected, rel=0.25)


def test_pictures_show_the_tables(pooled_with_none, individual_estimate):
    bars = bp.plot_importance(individual_estimate, among="fitted", level=None).patches
    expected = individual_estimate.mean_importance(level=None)["importance"].sort_values(
        ascending=False
    )
    np.testing.assert_allclose([bar.get_width() for bar in bars], expected)
    assert (
        len(bp.plot_importance(individual_estimate, by="w", level=None).get_legend().get_texts())
        == 2
    )
    ax = bp.plot_effects(pooled_with_none)
    assert ax.get_yticklabels()[4].get_text() == "price (1 to 4)"
    assert ax.lines[-1].get_xdata()[4] == pytest.approx(
        3 * pooled_with_none.coefficients["estimate"]["beta[price]"]
    )


def importance_by_level(worths):
    ranges = np.column_stack([np.ptp(worth, axis=1) for worth in worths.values()])
    return np.mean(ranges / ranges.sum(1, keepdims=True), axis=0)


def assert_covers(table, truth):
    assert (table["importance_lower"] <= truth).all()
    assert (truth <= table["importance_upper"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("options", [None, {"segments": 2}, {"subject_features": ["side"]}])
def test_an_idle_feature_may_have_no_importance_and_one_that_splits_people_keeps_it(
    options, request
):
    if options is None:
        fit = request.getfixturevalue("split_over_taste")
    else:
        fit = bp.optimize(bp.Scale(list(TASTE_WORTHS), **options), TASTE_CHOICES, starts=2, seed=0)
    table = fit.mean_importance()
    assert_covers(table, importance_by_level(TASTE_WORTHS))
    assert table.at["taste", "importance_lower"] > 0.3
    found = bp.findings(fit)
    ranks = found[found["kind"].isin(["importance", "most important"])]
    assert {name for about in ranks["about"] for name in about} == {"brand", "taste"}
    assert "do not show that colour makes any difference" in " ".join(found["text"])


def test_a_feature_may_matter_to_one_segment_only():
    worths = TASTE_WORTHS | {"colour": np.outer(TASTE_SIDE > 0, [1, 0, 0, 0, 0, -1])}
    data = bp.Choices(choices_by_level(worths, 12), item=list(worths))
    fit = bp.optimize(bp.Scale(list(worths), segments=2), data, starts=2, seed=0)
    lowest = fit.mean_importance(by="segment")["importance_lower"].xs("colour", level="feature")
    assert lowest.min() == 0 and lowest.max() > 0.2


@pytest.mark.slow
def test_the_importance_of_noise_may_be_nil():
    worth = np.array([0, 0, 0, 0.8, -0.5])
    covered = []
    for seed in range(20):
        found = ml(bp.Scale(FEATURES), read(study(seed, worth=worth)[0])).mean_importance()
        truth = np.array([0, 0.8, 1.5]) / 2.3
        covered.append((found.iloc[:, 1] <= truth) & (truth <= found.iloc[:, 2]))
    assert np.mean(covered, axis=0).min() >= 0.8
