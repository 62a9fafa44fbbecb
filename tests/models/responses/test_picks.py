"""Ties among picks, against the papers' formulas and sums over orders."""

from itertools import permutations, product

import numpy as np
import pytest
from combinations import gradients
from scipy.special import logsumexp
from support import FOUR_SCORES, log_probabilities, tasks_table

import bayespref as bp
from bayespref.core.arrays import zero_sum_inverse
from bayespref.models.problem import Problem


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
            total += sign * FOUR_SCORES[j] - logsumexp(sign * FOUR_SCORES[left])
        return total

    data = bp.Rankings(tasks_table("rank", answers), direction=direction, ties=ties)
    np.testing.assert_allclose(
        log_probabilities(data), list(map(by_definition, answers)), atol=1e-12
    )


def test_weak_picks_are_each_chosen_over_the_rest():
    picks = bp.Choices(tasks_table("chosen", [(1, 0, 1, 0)]), ties="weak")
    expected = sum(FOUR_SCORES[j] - logsumexp(FOUR_SCORES[[j, 1, 3]]) for j in (0, 2))
    assert log_probabilities(picks)[0] == pytest.approx(expected)


@pytest.mark.parametrize("direction", ["best_first", "worst_first"])
def test_every_pattern_of_ties_is_by_default_the_sum_over_its_orders(direction):
    answers = [ranks for ranks in product([1, 2, 3, None], repeat=4) if any(ranks)]
    sign = 1 if direction == "best_first" else -1

    def by_definition(ranks):
        turn = np.array([np.inf if rank is None else sign * rank for rank in ranks])
        orders = [
            list(order)
            for order in permutations(range(4))
            if (turn[list(order)] == np.sort(turn)).all()
        ]
        worth = np.exp(sign * FOUR_SCORES[orders])
        return np.log((worth / worth[:, ::-1].cumsum(1)[:, ::-1]).prod(1).sum())

    data = bp.Rankings(tasks_table("rank", answers), direction=direction)
    np.testing.assert_allclose(
        log_probabilities(data), list(map(by_definition, answers)), atol=1e-12
    )


@pytest.mark.parametrize("size", [2, 5, 6, 7, 12, 60, 400])
def test_a_tie_of_any_size_matches_its_integral_in_stan_and_numpy(size):
    data = bp.Choices(tasks_table("chosen", [[1] * size + [0]]))
    problem = Problem(bp.Scale(), data, "ml")
    rng = np.random.default_rng(0)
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


def test_a_hundred_way_tie_is_quick_and_said_to_be_composite():
    ranks = np.r_[1, np.full(100, 2), 3]
    for ties in ("weak", "strong"):
        fit = bp.optimize(bp.Scale(), bp.Rankings(tasks_table("rank", [ranks]), ties=ties))
        assert np.ptp(fit.items["score"][1:-1]) < 1e-5 and "composite" in str(fit.summary())
