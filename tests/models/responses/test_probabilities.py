"""Tests of `bayespref.models.responses.probabilities`. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, xlogy
from support import centred, ml

import bayespref as bp
from bayespref.models.problem import Problem
from bayespref.models.responses.probabilities import variance_ratio

SCORE = np.linspace(-1, 1, 6)


def labelled(n=300, ratio=0.1, seed=0):
    """Beta outcomes, whose variance is this share of that of wins and losses."""
    rng = np.random.default_rng(seed)
    first, second = rng.permuted(np.tile(np.arange(6), (n, 1)), axis=1)[:, :2].T
    chance = expit(SCORE[first] - SCORE[second])
    outcome = rng.beta(chance * (1 / ratio - 1), (1 - chance) * (1 / ratio - 1))
    return pd.DataFrame({"first": first, "second": second, "outcome": outcome})


def ratio_of(table):
    return Problem(bp.Scale(), bp.Pairs(table, probabilities=True), "ml").response.variance_ratio


def log_score(outcome, chance):
    return xlogy(outcome, chance) + xlogy(1 - outcome, 1 - chance)


def test_it_is_a_quasi_binomial_regression(tmp_path):
    table = labelled()
    design = np.eye(6)[table["first"]] - np.eye(6)[table["second"]]
    score = np.zeros(6)
    for _ in range(8):
        chance = expit(design @ score)
        covariance = np.linalg.pinv(design.T * chance * (1 - chance) @ design, hermitian=True)
        score += covariance @ design.T @ (table["outcome"] - chance)
    pearson = np.sum((table["outcome"] - chance) ** 2 / (chance * (1 - chance))) / (300 - 5)
    ml(bp.Scale(), bp.Pairs(table)).save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(fit.items["score"], centred(score), atol=1e-4)
    np.testing.assert_allclose(fit.items["se"], np.sqrt(pearson * covariance.diagonal()), rtol=0.03)
    expected = log_score(table["outcome"], chance)
    assert fit.loglik == pytest.approx(expected.sum())
    np.testing.assert_allclose(fit.predict(fit.data)["p_first"], chance, atol=1e-4)
    assert fit.evaluate(fit.data)["log_score"] == pytest.approx(expected.mean())
    assert fit.evaluate(fit.data)["chance"] == pytest.approx(0.5)
    wins = table["outcome"].round()
    held_out = fit.evaluate(bp.Pairs(table.assign(outcome=wins)))["log_score"]
    assert held_out == pytest.approx(log_score(wins, chance).mean(), abs=1e-4)


@pytest.mark.parametrize("ratio", [0.01, 0.6])
def test_the_variance_ratio_is_recovered(ratio):
    assert ratio_of(labelled(3000, ratio)) == pytest.approx(ratio, rel=0.08)


def test_subjects_own_scores_are_no_part_of_the_noise():
    table = pd.concat([labelled(seed=n).assign(subject=n) for n in range(4)], ignore_index=True)
    table["outcome"] = table["outcome"].where(table["subject"] < 2, 1 - table["outcome"])
    problem = Problem(bp.Scale(individual=True), bp.Pairs(table), "map")
    assert problem.response.variance_ratio == pytest.approx(0.1, rel=0.1)
    assert ratio_of(table) > 0.2


def test_repeats_may_be_rows_or_a_count():
    table = labelled().round(1)
    assert ratio_of(table.value_counts().reset_index()) == pytest.approx(ratio_of(table))


def test_a_judge_who_repeats_itself_adds_nothing():
    once = labelled(ratio=0.002).drop_duplicates(["first", "second"]).query("first < second")
    assert ratio_of(once.assign(count=50)) == pytest.approx(50 * ratio_of(once), rel=0.01)


@pytest.mark.parametrize("by", ["subject", "time"])
def test_a_quirk_of_each_pair_counts_once_across_subjects_and_periods(by):
    rng = np.random.default_rng(0)
    table = labelled(600).assign(subject=np.arange(600) // 30)
    quirk = np.triu(0.2 * rng.normal(size=(6, 6)), 1)
    lead = SCORE[:, None] - SCORE + quirk - quirk.T
    table["outcome"] = expit(lead[table["first"], table["second"]] + 0.1 * rng.normal(size=600))
    data = bp.Pairs(table, time="subject")
    found = variance_ratio(data, "logit", False, (), by == "subject", by == "time")
    assert found == pytest.approx(ratio_of(table), rel=0.15)


def test_shares_of_votes_have_the_errors_of_those_votes():
    votes = labelled().assign(outcome=lambda table: table["outcome"].round())
    shares = votes.groupby(["first", "second"])["outcome"].agg(outcome="mean", count="size")
    found = ml(bp.Scale(), bp.Pairs(shares.reset_index())).items
    np.testing.assert_allclose(found, ml(bp.Scale(), bp.Pairs(votes)).items, atol=1e-4)


def test_outcomes_that_leave_no_residual_are_not_taken_as_exact():
    star = pd.DataFrame({"first": list("abcd"), "second": "z", "outcome": [0.31, 0.62, 0.73, 0.44]})
    assert ratio_of(star.assign(count=41)) > 0.9


@pytest.mark.slow
def test_a_drift_is_learned_from_probabilities():
    rng = np.random.default_rng(0)
    steps = 0.2 * rng.normal(size=(20, 6))
    paths = SCORE + steps.cumsum(0)
    table = labelled(2000).assign(season=np.arange(2000) // 100)
    chance = expit(paths[table["season"], table["first"]] - paths[table["season"], table["second"]])
    table["outcome"] = rng.beta(19 * chance, 19 * (1 - chance))
    fit = bp.optimize(bp.Scale(), bp.Pairs(table, time="season"))
    assert fit.coefficients.at["drift", "estimate"] == pytest.approx(steps.std(), rel=0.15)
    assert abs((fit.items["score"] - centred(paths[-1])) / fit.items["se"]).max() < 3


@pytest.mark.slow
def test_a_posterior_is_simulated_checked_and_cross_validated():
    table = labelled()
    data = bp.Pairs(table)
    post = bp.fit(bp.Scale(), data, seed=1)
    np.testing.assert_allclose(post.items["sd"], ml(bp.Scale(), data).items["se"], rtol=0.15)
    assert ratio_of(post.simulate(data, seed=1).to_frame()) == pytest.approx(0.1, rel=0.3)
    assert not bp.check(post)["flagged"].any()
    biased = bp.Pairs(table.assign(outcome=table["outcome"] ** 0.8))
    assert bp.check(bp.fit(bp.Scale(), biased, seed=1)).at["first_wins", "flagged"]
    fits = {"plain": post, "order": bp.fit(bp.Scale(order_effect=True), data, seed=1)}
    in_sample = 300 * post.evaluate(data)["log_score"]
    for options in ({}, {"folds": 3}):
        assert in_sample - 2 < bp.compare(fits, **options).at["plain", "elpd"] < in_sample
