"""Picks with normal errors: every kind of answer against sorted noisy scores, and the limits."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import support
from combinations import gradients
from pandas.testing import assert_frame_equal
from scipy.special import log_ndtr
from scipy.stats import norm
from support import ml, tasks_table

import bayespref as bp
from bayespref.models.problem import Problem
from bayespref.models.responses.links import chance_of_ends

SCORE = np.array([0.9, -0.2, 0.4, -1.1, 0.0])
SD = np.array([1.6, 0.7, 1.0, 0.8, 1.2])
N = 40_000


def every_answer(pattern):
    return sorted(set(permutations(pattern)), key=str)


def scored(data, dispersion):
    """A response, and its arguments when the items have SCORE and any dispersions are SD."""
    response = bp.Scale(link="probit", dispersion=dispersion).response(data, "ml")
    values = {"item_dispersion": SD[None]}
    return response, (SCORE[None, data.tasks.item], values, data.tasks)


def noisy(dispersion, seed):
    sd = SD if dispersion == "item" else 1
    return SCORE + sd * np.random.default_rng(seed).normal(size=(N, 5))


def assert_frequencies(seen, chance):
    assert (abs(seen - N * chance) < 4.5 * np.sqrt(N * chance) + 2).all()


@pytest.mark.parametrize("dispersion", ["common", "item"])
@pytest.mark.parametrize(
    "pattern, direction",
    [
        ((1, 2, 3, 4, 5), "best_first"),
        ((1, 2, None, None, None), "best_first"),
        ((1, 2, None, None, None), "worst_first"),
        ((1, 1, None, None, None), "best_first"),
        ((1, 2, 2, 2, 3), "best_first"),
        ((1, 1, 2, 2, 3), "worst_first"),
    ],
)
def test_a_ranking_is_the_order_of_noisy_scores(pattern, direction, dispersion):
    answers = every_answer(pattern)
    best = "low" if direction == "best_first" else "high"
    data = bp.Rankings(tasks_table("rank", answers), direction=direction, best=best)
    response, (score, values, tasks) = scored(data, dispersion)
    chance = np.exp(response.log_likelihood(score, values, tasks)[0])
    assert chance.sum() == pytest.approx(1, abs=1e-3)

    def code(place):
        return place @ 5 ** np.arange(5)

    place = np.empty((len(tasks), 5), dtype=int)
    place[tasks.task, tasks.item] = tasks.place
    rank = (-noisy(dispersion, 0)).argsort(1).argsort(1)
    felt = np.sort(place[0])[rank]
    assert_frequencies(np.bincount(code(felt), minlength=5**5)[code(place)], chance)

    lot = replace(tasks.take(np.array([0])), count=np.array([float(N)]))
    drawn, _ = response.replicate(score[:, :5], values, lot, np.random.default_rng(1))
    seen = np.bincount(code(drawn.place.reshape(-1, 5)[:, lot.item.argsort()]), drawn.count, 5**5)
    assert_frequencies(seen[code(place)], chance)
    predicted = response.predict(score[:, :5], values, lot)["expected_rank"][0]
    assert predicted == pytest.approx(1 + rank.mean(0)[lot.item], abs=0.03)


@pytest.mark.parametrize("dispersion", ["common", "item"])
def test_the_best_and_the_worst_are_the_ends_of_the_same_felt_scores(dispersion):
    answers = every_answer((1, 0, 0, 0, -1))
    table = tasks_table("pick", answers)
    data = bp.Choices(table.assign(chosen=table["pick"] > 0, worst=table["pick"] < 0))
    response, arguments = scored(data, dispersion)
    best = noisy(dispersion, 0).argmax(1)
    worst = noisy(dispersion, 0).argmin(1)
    seen = np.bincount(5 * best + worst)[5 * np.argmax(answers, 1) + np.argmin(answers, 1)]
    assert_frequencies(seen, np.exp(response.log_likelihood(*arguments)[0]))
    predicted = response.predict(*arguments)
    item = data.tasks.item[:5]
    assert_frequencies(np.bincount(best)[item], predicted["p_chosen"][0, :5])
    assert_frequencies(np.bincount(worst)[item], predicted["p_worst"][0, :5])


@pytest.mark.parametrize("size", [3, 4, 6])
def test_best_worst_is_the_double_integral_over_its_ends(size):
    rng = np.random.default_rng(size)
    data = bp.Choices(tasks_table("chosen", [(1, *[0] * (size - 2), -1)]))
    x = np.linspace(-12, 12, 801)[:, None]
    for dispersion in ("common", "item"):
        u = 1.5 * rng.normal(size=size)
        sd = np.exp(rng.uniform(-0.5, 0.5, size)) if dispersion == "item" else np.ones(size)
        below = norm.cdf(x, u, sd)
        density = norm.pdf(x, u, sd) * 0.03
        between = np.maximum(below[:, None, 1:-1] - below[:, 1:-1], 0).prod(2)
        expected = density[:, 0] @ between @ density[:, -1]
        response = bp.Scale(link="probit", dispersion=dispersion).response(data, "ml")
        arguments = (u[None, data.tasks.item], {"item_dispersion": sd[None]}, data.tasks)
        assert response.log_likelihood(*arguments) == pytest.approx(np.log(expected), abs=1e-3)
        assert chance_of_ends(u[None], sd[None])[0, 0, -1] == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("dispersion", ["common", "item"])
@pytest.mark.parametrize("kind", ["none", "dual", "with worst", "anchored"])
def test_with_a_none_option_simulated_answers_follow_the_likelihood(kind, dispersion):
    follow_ups = {"none": ["yes"], "anchored": ["none", "some", "all"]}.get(kind, ["no", "yes"])
    bests = range(5 if kind == "none" else 4)  # The fifth is none.
    ends = [(best, worst) for best in bests for worst in range(4) if worst != best]
    if kind == "dual":
        ends = [(best, -1) for best in bests]
    rows = [
        (f"{best}{worst}{answer}", item, item == best, item == worst, answer)
        for best, worst in ends
        for answer in follow_ups
        for item in range(4)
    ]
    table = pd.DataFrame(rows, columns=["subject", "item", "chosen", "worst", "buy"])
    options = {"none": "implicit"} if kind == "none" else {"would_buy": "buy"}
    data = bp.Choices(table.drop(columns=["worst"] if kind == "dual" else []), **options)
    response, (score, values, tasks) = scored(data, dispersion)
    chance = np.exp(response.log_likelihood(score, values, tasks)[0])
    assert chance.sum() == pytest.approx(1, abs=1e-4)

    def code(answers):
        return np.bincount(answers.task, (answers.pick + 1) * 3**answers.item).astype(int)

    lot = replace(tasks.take(np.array([0])), count=np.array([float(N)]))
    drawn, _ = response.replicate(score[:, :5], values, lot, np.random.default_rng(0))
    assert_frequencies(np.bincount(code(drawn), drawn.count, 3**5)[code(tasks)], chance)


@pytest.mark.parametrize("ties, answer", [("exact", (2, 1)), ("strong", (1, 1))])
def test_tasks_of_two_keep_their_closed_form_beside_longer_ones(ties, answer):
    data = bp.Rankings(tasks_table("rank", [answer, (1, 2, 3, 4, 5)]), ties=ties)
    response, arguments = scored(data, "common")
    lead = (SCORE[1] - SCORE[0]) / np.sqrt(2)
    expected = log_ndtr(lead) + (log_ndtr(-lead) if ties == "strong" else 0)
    assert response.log_likelihood(*arguments)[0, 0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "answer, options, reason",
    [
        (range(1, 22), {}, "up to 20 alternatives.*have 21"),
        ((1, *[2] * 7, 3), {}, "allow 5,040"),
        ((1, 1, 2), {"ties": "weak"}, 'ties="exact"'),
        ((1, 2, 2), {"ties": "strong"}, 'ties="exact"'),
    ],
)
def test_what_is_not_served_is_refused_at_once(answer, options, reason):
    data = bp.Rankings(tasks_table("rank", [answer]), **options)
    with pytest.raises(bp.DataError, match=reason):
        bp.Scale(link="probit").response(data, "ml")


@pytest.mark.parametrize("dispersion", ["common", pytest.param("item", marks=pytest.mark.slow)])
def test_both_formulas_in_stan_match_numpy(dispersion):
    patterns = [(1, 2, 3, 4, 5), (1, 2, 2, 3, 4), (1, 1, None, None, None), (1, 2)]
    rng = np.random.default_rng(0)
    answers = [rng.permutation(np.array(pattern, object)) for pattern in 6 * patterns]
    table = tasks_table("rank", answers)
    data = bp.Rankings(table.assign(count=1 + table["task"] % 3))
    problem = Problem(bp.Scale(link="probit", dispersion=dispersion), data, "ml")
    points = 0.25 * rng.normal(size=(2, problem.size))
    expected = problem.loglik(problem.values(points))
    for likelihood in ("total", "by_subject"):
        assert gradients(problem, points, likelihood=likelihood)[0] == pytest.approx(expected)
    assert not problem.may_overflow(points) and problem.may_overflow(20 * points)
    assert gradients(problem, points, exact_tails=False)[0] == pytest.approx(expected, abs=0.005)
    far = 300 * rng.normal(size=(20, problem.size)) * (np.arange(problem.size) < 4)
    assert (gradients(problem, far, exact_tails=False)[0] < -1e4).all()  # No false mode lies there.


def test_the_truth_is_recovered_and_saved(tmp_path):
    table = support.simulated_rankings(
        SCORE[None], np.random.default_rng(0), 4, 3000, link="probit"
    )
    fit = ml(bp.Scale(link="probit"), bp.Rankings(table))
    assert (abs(fit.items["score"] - SCORE) < 3.5 * fit.items["se"]).all()
    assert fit.items["se"].max() < 0.03
    fit.save(tmp_path / "fit.nc")
    assert_frame_equal(
        bp.load(tmp_path / "fit.nc").evaluate(by="subject"), fit.evaluate(by="subject")
    )


@pytest.mark.slow
def test_stan_matches_numpy_where_none_is_never_the_worst():
    rng = np.random.default_rng(0)
    answers = [rng.permutation([int(n % 4 > 0), 0, 0, -1]) for n in range(40)]
    data = bp.Choices(tasks_table("chosen", answers), none="implicit")
    problem = Problem(bp.Scale(link="probit"), data, "ml")
    points = 0.25 * rng.normal(size=(2, problem.size))
    expected = problem.loglik(problem.values(points))
    assert data.never_worst is not None
    assert gradients(problem, points)[0] == pytest.approx(expected)
    assert gradients(problem, points, exact_tails=False)[0] == pytest.approx(expected, abs=0.005)


def test_more_tied_orders_than_memory_holds_are_refused(monkeypatch):
    monkeypatch.setenv("BAYESPREF_MAX_GB", "0.1")
    data = bp.Choices(tasks_table("chosen", every_answer((1, *[0] * 6, -1))[:10]))
    with pytest.raises(bp.DataError, match=r'best-worst tasks would need.*link="logit"'):
        bp.optimize(bp.Scale(link="probit"), data)
