"""The response processes: proper probabilities, the papers' formulas, and peers."""

from itertools import permutations, product

import choix
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import support
from combinations import gradients
from scipy.special import logsumexp
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from support import any_warnings, frame, item_table, ml

import bayespref as bp
from bayespref.core.arrays import zero_sum_inverse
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


def test_weak_picks_are_each_chosen_over_the_rest():
    picks = bp.Choices(tasks_table("chosen", [(1, 0, 1, 0)]), ties="weak")
    expected = sum(U[j] - logsumexp(U[[j, 1, 3]]) for j in (0, 2))
    assert log_probabilities(picks)[0] == pytest.approx(expected)


@pytest.mark.parametrize("direction", ["best_first", "worst_first"])
def test_every_pattern_of_ties_is_by_default_the_sum_over_its_orders(direction):
    answers = [ranks for ranks in product([1, 2, 3, None], repeat=4) if any(ranks)]
    sign = 1 if direction == "best_first" else -1

    def by_definition(ranks):
        turn = np.array([np.inf if rank is None else sign * rank for rank in ranks])
        orders = [
            list(one) for one in permutations(range(4)) if (turn[list(one)] == np.sort(turn)).all()
        ]
        worth = np.exp(sign * U[orders])
        return np.log((worth / worth[:, ::-1].cumsum(1)[:, ::-1]).prod(1).sum())

    data = bp.Rankings(tasks_table("rank", answers), direction=direction)
    np.testing.assert_allclose(
        log_probabilities(data), list(map(by_definition, answers)), atol=1e-12
    )


@pytest.mark.parametrize("size", [2, 5, 6, 7, 12, 60, 400])
def test_a_tie_of_any_size_matches_its_integral_in_stan_and_numpy(size):
    data = bp.Choices(tasks_table("chosen", [[1] * size + [0]]))
    problem, rng = Problem(bp.Scale(), data, "ml"), np.random.default_rng(0)
    log_time = np.arange(-45, 8, 0.01)
    for centre, spread in product([-30, -4, 0, 2, 5, 60], [0.1, 2]):
        lead = rng.normal(centre, spread, size)
        factors = np.log(-np.expm1(-np.exp(log_time[:, None] + lead))).sum(1)
        exact = logsumexp(log_time - np.exp(log_time) + factors) + np.log(0.01)
        point = zero_sum_inverse(np.r_[lead, 0][:, None]).T
        in_numpy = problem.fitted(problem.values(point)).log_likelihood()[0, 0]
        limit = 1e-9 if size <= 6 else 1e-4 if size <= 60 else 1e-3
        assert in_numpy == pytest.approx(exact, abs=limit)
        assert gradients(problem, point)[0][0] == pytest.approx(exact, abs=limit, rel=1e-7)


@pytest.mark.parametrize("n_picked", [3, 8])
def test_several_picks_recover_the_truth(n_picked):
    truth = np.linspace(-1, 1, n_picked + 3)[None]
    table = support.simulated_rankings(truth, np.random.default_rng(0), truth.size, 20_000)
    table["chosen"] = table["rank"] <= n_picked
    exact, weak = (ml(bp.Scale(), bp.Choices(table, ties=one)).items for one in ("exact", "weak"))
    assert (abs(exact["score"] - truth[0]) < 3.5 * exact["se"]).all()
    assert weak["score"].std() > 1.15 * exact["score"].std()


def test_tasks_that_tie_everything_are_said_to_add_nothing():
    rows = [("p", "q", "r", outcome) for outcome in ("first", "first", "second", "tie")]
    table = pd.DataFrame(rows, columns=["standard", "first", "second", "outcome"])
    exact, strong = (
        bp.optimize(bp.Distance(1), bp.Similarities.from_triads(table, ties=ties), seed=0, starts=1)
        for ties in ("exact", "strong")
    )
    assert "1 task tied all" in str(exact.summary()) and strong.loglik < exact.loglik - 1.3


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


@pytest.mark.slow
def test_a_level_per_rater_matches_statsmodels():
    level = np.linspace(-1, 1, 10)
    table = support.simulated_ratings(TRUTH + level[:, None], np.random.default_rng(0))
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
    people, level = 0.7 * rng.normal(size=(60, 2)), 2 * rng.normal(size=60)
    table = support.simulated_ratings(people @ items.T + level[:, None], rng, (-2, 0, 2), 3)
    own, common = (
        bp.optimize(bp.Vector(thresholds=one), bp.Ratings(table), seed=0, starts=2)
        for one in (None, "common")
    )
    assert np.corrcoef(own.subjects["level"], level)[0, 1] > 0.95
    assert min(bp.match(own, frame(items)).canonical_correlations) > 0.95
    assert common.loglik < own.loglik - 50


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
