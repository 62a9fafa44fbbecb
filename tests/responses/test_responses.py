"""The response processes: proper probabilities, the papers' formulas, and peers."""

from itertools import permutations, product

import choix
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import support
from scipy.special import logsumexp
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from support import any_warnings, frame, item_table, ml

import bayespref as bp
from bayespref.models.problem import Problem

U = np.array([0.9, -0.4, 0.3, -1.1])
TRUTH = np.tile(np.linspace(-1, 1, 9), (10, 1))


def log_probabilities(data, **options):
    """Of each task, when item n has score U[n] and the response's own parameters are arbitrary."""
    fixed = {
        "fixed_items": frame(U[:, None]),
        "fixed_subjects": frame(np.ones((1, 1))).set_axis(["all"]),
    }
    problem = Problem(bp.Vector(dims=1, **fixed, **{"link": "logit", **options}), data, "ml")
    values = problem.values(np.random.default_rng(0).normal(size=(1, problem.size)))
    return problem.fitted(values).log_likelihood()[0][problem.merged_into]


def tasks_table(column, answers):
    rows = [(task, *cell) for task, answer in enumerate(answers) for cell in enumerate(answer)]
    return pd.DataFrame(rows, columns=["task", "item", column])


@pytest.mark.parametrize("direction", ["best_first", "worst_first"])
@pytest.mark.parametrize("n_picked", [1, 2, 4])
def test_rankings_sum_to_one(direction, n_picked):
    answers = set(permutations([*range(1, n_picked + 1), *[None] * (4 - n_picked)]))
    data = bp.Rankings(tasks_table("rank", answers), direction=direction)
    assert np.exp(log_probabilities(data)).sum() == pytest.approx(1)


def test_best_worst_choices_sum_to_one():
    table = tasks_table("pick", set(permutations([1, 0, 0, -1])))
    data = bp.Choices(table.assign(chosen=table["pick"] > 0, worst=table["pick"] < 0))
    assert np.exp(log_probabilities(data)).sum() == pytest.approx(1)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_pairs_ratings_and_rankings_of_two_sum_to_one(link):
    pairs = bp.Pairs(
        support.pairs_table(*[(0, 1, outcome) for outcome in ("first", "tie", "second")])
    )
    assert np.exp(log_probabilities(pairs, link=link, order_effect=True)).sum() == pytest.approx(1)
    twos = bp.Rankings(tasks_table("rank", [(1, 2), (2, 1)]))
    assert np.exp(log_probabilities(twos, link=link)).sum() == pytest.approx(1)
    for n_levels in (2, 5):
        ratings = bp.Ratings(
            pd.DataFrame(product(range(4), range(n_levels)), columns=["item", "rating"])
        )
        sums = np.exp(log_probabilities(ratings, link=link)).reshape(4, -1).sum(1)
        np.testing.assert_allclose(sums, 1)


@pytest.mark.parametrize(
    "direction, ties", list(product(["best_first", "worst_first"], ["weak", "strong"]))
)
def test_every_pattern_of_ties_follows_takane_and_carroll(direction, ties):
    answers = [ranks for ranks in product([1, 2, 3, None], repeat=4) if any(ranks)]
    sign = 1 if direction == "best_first" else -1

    def by_definition(ranks):
        turn = np.array([np.inf if rank is None else sign * rank for rank in ranks])
        total = 0.0
        for j in np.flatnonzero(np.isfinite(turn)):
            left = turn >= turn[j] if ties == "strong" else (turn > turn[j]) | (np.arange(4) == j)
            total += sign * U[j] - logsumexp(sign * U[left])
        return total

    data = bp.Rankings(tasks_table("rank", answers), direction=direction, ties=ties)
    np.testing.assert_allclose(
        log_probabilities(data), list(map(by_definition, answers)), atol=1e-12
    )


def test_pick_m_is_a_weak_tie():
    picks = bp.Choices(tasks_table("chosen", [(1, 0, 1, 0)]))
    expected = sum(U[j] - logsumexp(U[[j, 1, 3]]) for j in (0, 2))
    assert log_probabilities(picks)[0] == pytest.approx(expected)


def test_a_hundred_way_tie_is_quick_and_said_to_be_composite():
    ranks = np.r_[1, np.full(100, 2), 3]
    for ties in ("weak", "strong"):
        fit = bp.optimize(bp.Scale(), bp.Rankings(tasks_table("rank", [ranks]), ties=ties))
        assert np.ptp(fit.items["score"][1:-1]) < 1e-5 and "composite" in str(fit.summary())


def test_rankings_match_choix():
    table = support.simulated_rankings(TRUTH, np.random.default_rng(0), size=5)
    orders = table.sort_values("rank").groupby("task")["item"].agg(list).tolist()
    peer = choix.ilsr_rankings(9, orders, tol=1e-12)
    np.testing.assert_allclose(ml(bp.Scale(), bp.Rankings(table)).items["score"], peer, atol=1e-5)
    mirrored = bp.Rankings(table, best="high", direction="worst_first")
    np.testing.assert_allclose(ml(bp.Scale(), mirrored).items["score"], -peer, atol=1e-5)


def test_choices_match_statsmodels():
    table = support.simulated_choices(TRUTH, np.random.default_rng(0))
    table = table.join(item_table().assign(small=lambda t: 1 * (t["size"] == "S")), on="item")
    peer = ConditionalLogit(table["chosen"], table[["price", "small"]], groups=table["task"])
    peer = peer.fit(method="newton")
    fit = ml(bp.Scale(item_features=["price", "small"]), bp.Choices(table, item=["price", "small"]))
    np.testing.assert_allclose(fit.coefficients, np.c_[peer.params, peer.bse], rtol=1e-3)
    assert fit.loglik == pytest.approx(peer.llf)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_ratings_match_statsmodels(link):
    table = support.simulated_ratings(TRUTH, np.random.default_rng(0), link=link)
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
    table = support.simulated_ratings(TRUTH, np.random.default_rng(0), thresholds, repeats=300)
    found = ml(bp.Scale(thresholds="subject"), bp.Ratings(table)).subjects
    np.testing.assert_allclose(found.iloc[:, :3], thresholds, atol=0.2)


def test_an_unused_category_costs_ml_nothing_and_stays_possible_under_a_prior():
    table = support.simulated_ratings(TRUTH, np.random.default_rng(0)).replace({"rating": {3: 5}})
    plain, padded = (bp.Ratings(table, levels=levels) for levels in (None, range(7)))
    a, b = ml(bp.Scale(), plain), ml(bp.Scale(), padded)
    assert (a.loglik, a.n_params) == (pytest.approx(b.loglik), b.n_params)
    assert "Nobody used '0', '3', '6'" in str(b.summary())
    assert (np.diff(bp.optimize(bp.Scale(), padded).coefficients["estimate"]) > 0).sum() == 5


def test_contingency_tables_match_a_poisson_regression():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(product([1, 2], "ab", "xyz"), columns=["subject", "row", "column"])
    table["chosen"] = rng.poisson(40 * rng.uniform(0.3, 1, 12))
    data = bp.Choices(table, item=["row", "column"], frequencies=True)
    total = table.groupby("subject")["chosen"].transform("sum")
    fits = {
        by: ml(bp.Additive(["row", "column"], by), data) for by in ("none", "weights", "effects")
    }
    for by, formula in {
        "none": "C(subject) + row + column",
        "effects": "C(subject) * (row + column)",
    }.items():
        mean = (
            sm.GLM.from_formula(f"chosen ~ {formula}", table, family=sm.families.Poisson()).fit().mu
        )
        assert fits[by].loglik == pytest.approx(table["chosen"] @ np.log(mean / total))
    assert fits["none"].loglik < fits["weights"].loglik < fits["effects"].loglik


def test_probit_is_refused_for_larger_tasks():
    with any_warnings(), pytest.raises(bp.DataError, match="up to 4"):
        bp.optimize(bp.Scale(link="probit"), bp.Rankings(tasks_table("rank", [(1, 2, 3, 4)])))


def test_hit_rate_counts_each_pick():
    fit = bp.optimize(bp.Scale(), bp.Rankings(tasks_table("rank", [(1, 2, 3)] * 3 + [(2, 1, 3)])))
    assert fit.hit_rate == 7 / 8
