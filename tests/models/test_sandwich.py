"""Errors by subject and survey weights, against their textbook forms."""

import numpy as np
import pandas as pd
import pytest
from conjoint import (
    FEATURES,
    POOLED,
    SLOPES,
    VARIED,
    VARIED_TERMS,
    assert_same_slopes,
    conditional_logit,
    read,
    study,
)
from scipy import stats
from support import (
    distances,
    ml,
    simulated_pairs,
    simulated_rankings,
    simulated_ratings,
    simulated_similarities,
)

import bayespref as bp
from bayespref.models.problem import Problem
from bayespref.models.sandwich import Clusters, effective_number, scatter, small_sample

SCORES = np.random.default_rng(0).normal(size=(6, 3))
REPEATS = np.array([1, 2, 1, 3, 1, 4])


def test_the_unbiased_scatter_is_the_covariance_of_a_sum():
    centred = SCORES - np.average(SCORES, 0, REPEATS)
    expected = 12 * np.cov(SCORES.repeat(REPEATS, 0).T)
    np.testing.assert_allclose(scatter(centred, REPEATS, "unbiased", 12), expected)
    assert np.isnan(scatter(SCORES[:1], REPEATS[:1], "unbiased", 1)).all()


@pytest.mark.parametrize("n", [6, 10, 40])
def test_the_small_sample_factor_gives_student_s_interval(n):
    student = stats.t.ppf(0.95, n - 1) * np.sqrt(n / (n - 1))
    assert stats.norm.ppf(0.95) * np.sqrt(small_sample(n)) == pytest.approx(student, rel=0.06)


def test_only_unequal_clusters_have_leverage_or_count_for_fewer():
    load = np.full(6, 5.0)
    assert effective_number(load, REPEATS) == pytest.approx(12)
    equal = Clusters(SCORES.T, REPEATS, load, 12, 12)
    np.testing.assert_allclose(equal.without_leverage(SCORES), SCORES)

    load = np.array([50.0, 5, 5, 5, 5, 5])
    assert effective_number(load, REPEATS) < 4
    growth = Clusters(SCORES.T, REPEATS, load, 12, 4).without_leverage(SCORES) / SCORES
    assert (growth[0] > 1.5).all() and (growth[1:] < 1).all()


def test_weights_may_be_in_any_unit_or_in_the_table_of_subjects_or_by_task():
    expected = ml(POOLED, read(VARIED, weight="w"))
    people = VARIED.groupby("subject")[["w"]].first() * 1000
    fit = ml(
        POOLED, bp.Choices(VARIED.drop(columns="w"), item=FEATURES, subjects=people, weight="w")
    )
    pd.testing.assert_frame_equal(fit.coefficients, expected.coefficients, rtol=1e-4)
    fit = ml(POOLED, bp.Choices(VARIED, item=FEATURES, subject=None, weight="w"))
    assert_same_slopes(fit, *conditional_logit(VARIED_TERMS, VARIED, VARIED["w"], "task")[:2])


def test_a_weighted_posterior_and_mode_have_the_sandwich_s_width():
    b, covariance, _ = conditional_logit(VARIED_TERMS, VARIED, VARIED["w"], "subject")
    data = read(VARIED, weight="w")
    se = np.sqrt(np.diag(covariance))[2:]
    post = bp.sample(POOLED, data, seed=0)
    np.testing.assert_allclose(
        post.coefficients.loc[SLOPES, ["estimate", "sd"]], np.c_[b[2:], se], rtol=0.06
    )
    np.testing.assert_allclose(
        bp.optimize(POOLED, data).coefficients.loc[SLOPES, "se"], se, rtol=0.02
    )
    with pytest.raises(bp.DataError, match="survey weights"):
        bp.compare({"one": post, "other": post})


@pytest.mark.parametrize("weights, words", [(0.0, "not above 0"), (np.arange(1, 1441), "only one")])
def test_faulty_weights(weights, words):
    with pytest.raises(bp.DataError, match=words):
        bp.Choices(VARIED.assign(w=weights), item=FEATURES, weight="w")


def test_frequencies_with_weights_have_the_errors_of_their_rows():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"task": np.arange(30) // 3, "item": list("abc") * 10})
    table = table.assign(chosen=rng.integers(20, 60, 30), w=1 + table["task"] % 3)
    fit = ml(bp.Scale(), bp.Choices(table, frequencies=True, weight="w"))
    picks = table.loc[table.index.repeat(table["chosen"])].reset_index(drop=True)
    rows = picks.loc[picks.index.repeat(3)].assign(shown=list("abc") * len(picks))
    rows = rows.assign(task=rows.index, chosen=1 * (rows["item"] == rows["shown"]))
    written = ml(bp.Scale(), bp.Choices(rows.drop(columns="item"), item="shown", weight="w"))
    np.testing.assert_allclose(fit.items, written.items, rtol=1e-3)
    assert fit.simulate(seed=0).n_effective == pytest.approx(fit.data.n_effective)


def test_the_correction_has_no_jump_and_fades_to_the_usual_one():
    scores = 3 * SCORES
    plain = scatter(scores, REPEATS)[0, 0]
    sizes = np.arange(8, 60, 0.05)
    factors = [
        Clusters(scores.T, REPEATS, np.ones(6), 12, n).covariance(scores)[0, 0] / plain
        for n in sizes
    ]
    assert abs(np.diff(factors)).max() < 0.01
    assert [factors[0], factors[-1]] == pytest.approx([8 / 5, 12 / 11])


@pytest.mark.parametrize("n_subjects", [15, 35, 60])
def test_errors_by_subject_are_the_same_whether_asked_for_or_not(n_subjects):
    fit = ml(POOLED, read(study(n_subjects=n_subjects, n_tasks=30, spread=1.5)[0]))
    asked = fit.with_errors("subject").coefficients
    pd.testing.assert_frame_equal(fit.coefficients, asked, rtol=1e-3)


def judgments_of(kind):
    rng = np.random.default_rng(0)
    score = rng.normal(size=(5, 16))
    if kind == "tied pairs":
        table = simulated_pairs(score, rng, tie_width=0.4)
        return bp.Scale(order_effect=True), bp.Pairs(table)
    if kind == "ratings":
        return bp.Scale(), bp.Ratings(simulated_ratings(score, rng))
    if kind == "rankings":
        return bp.Scale(), bp.Rankings(
            simulated_rankings(score, rng).query("index > 3 or rank < 4")
        )
    table = simulated_similarities(-distances(rng.normal(size=(10, 2))), rng, n_tasks=200)
    return bp.Distance(), bp.Similarities(table)


@pytest.mark.parametrize("by", ["subject", "task"])
@pytest.mark.parametrize("kind", ["tied pairs", "ratings", "rankings", "similarities"])
def test_the_chain_rule_gives_the_changes_in_each_cluster_s_likelihood(kind, by):
    problem = Problem(*judgments_of(kind), "ml")
    rng = np.random.default_rng(1)
    values = problem.natural(
        rng.normal(size=problem.size) + 1e-6 * rng.normal(size=(40, problem.size))
    )
    direct = Clusters.of(problem, values, by).logliks
    changes = Clusters.of(problem, values, by, are_close=True).logliks
    np.testing.assert_allclose(changes, direct - direct[0], atol=1e-4 * abs(changes).max())
