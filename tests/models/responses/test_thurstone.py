"""The chance of an order with normal errors, against closed forms and brute force."""

from math import comb, factorial

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_ndtr, logsumexp

from bayespref.core.assembly import Part, assemble
from bayespref.engines import load_program
from bayespref.models.responses.thurstone import Shape, log_order

SHAPES = [(3, 1, 1), (6, 1, 1), (8, 1, 1), (4, 3, 0), (5, 0, 4), (6, 3, 1), (7, 2, 2)]
LONG_SHAPES = [(9, 1, 1), (20, 1, 1), (40, 39, 0), (30, 25, 1)]


def brute_force(u, sd, n_below, n_above):
    """Running trapezoids on a very fine grid over all the scores, with a Richardson step."""
    top = len(u) - n_above
    estimates = []
    for step in (0.004, 0.002):
        x = np.arange((u - 8 * sd).min(), (u + 8 * sd).max(), step)
        z = (x - u[:, None]) / sd[:, None]
        log_chance = log_ndtr(z[:n_below]).sum(0)
        for k in range(n_below, top):
            log_f = log_chance - z[k] ** 2 / 2 + np.log(step / sd[k] / np.sqrt(2 * np.pi))
            total = np.logaddexp.accumulate(log_f)
            log_chance = total + np.log1p(-np.exp(log_f - total) / 2)
        estimates.append(logsumexp(log_f + log_ndtr(-z[top:]).sum(0)))
    return (4 * estimates[1] - estimates[0]) / 3


def hard_scores(size, rng):
    """Positions by orders: close and far apart, in the likeliest order, the least and neither."""
    rising = np.linspace(-1, 1, size)
    spaced = [rising * size * gap / 2 for gap in (0.7, 1.5, 3)]
    return np.column_stack(
        [*spaced, -8 * rising, *(sd * rng.normal(size=size) for sd in (1, 4, 8))]
    )


@pytest.mark.parametrize("size, n_below, n_above", [*SHAPES, *LONG_SHAPES, (500, 499, 0)])
def test_equal_scores_make_every_order_as_likely(size, n_below, n_above):
    found = log_order(np.zeros((size, 1)), np.ones((size, 1)), Shape(size, n_below, n_above, False))
    n_answers = comb(size, n_below) * factorial(size - n_below) / factorial(n_above)
    assert found == pytest.approx(-np.log(n_answers), abs=1e-3)


def test_a_ranking_is_an_orthant_of_the_differences():
    u = np.array([0.3, -0.5, 1.0, 0.8])
    sd = np.array([1.5, 0.6, 1.0, 1.1])
    gaps = np.diff(np.eye(4), axis=0)
    peer = stats.multivariate_normal(cov=gaps * sd**2 @ gaps.T, seed=0).cdf(gaps @ u)
    found = log_order(u[:, None], sd[:, None], Shape(4, 1, 1, True))
    assert np.exp(found) == pytest.approx(peer, abs=5e-5)


@pytest.mark.parametrize(
    "size, n_below, n_above, ratio",
    [
        pytest.param(*shape, ratio, marks=[] if shape[0] == 6 else [pytest.mark.slow])
        for shape in [*SHAPES, *LONG_SHAPES]
        for ratio in (1, 3)
    ],
)
def test_the_error_is_under_a_thousandth(size, n_below, n_above, ratio):
    rng = np.random.default_rng(0)
    u = hard_scores(size, rng)
    sd = ratio ** rng.choice([-0.5, 0.5], u.shape)
    expected = [brute_force(*order, n_below, n_above) for order in zip(u.T, sd.T, strict=True)]
    found = log_order(u, sd, Shape(size, n_below, n_above, ratio > 1))
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("size, n_below, n_above", [(2, 0, 1), (6, 1, 1), (7, 2, 2)])
def test_stan_has_the_same_value_and_gradient_far_in_the_tails(size, n_below, n_above):
    shape = Shape(size, n_below, n_above, False)
    u = 5 * hard_scores(size, np.random.default_rng(0))
    block = {"answers": 7, "orders": 7, "listed": size, "below": n_below, "above": n_above}
    block |= {"nodes": shape.n_nodes, "rounds": shape.n_rounds}
    data = {f"block_{name}": np.array([value]) for name, value in block.items()}
    data |= {"n_blocks": 1, "n_listed": u.size, "listed": np.arange(u.size) + 1, "n_cells": u.size}
    data |= {"n_ordered": 7, "ordered_count": np.ones(7)}
    files = ["joints/cells.stan", "scores/given.stan", "responses/thurstone_orders.stan"]
    off = dict.fromkeys(["has_dispersion", "has_item_dispersion", "has_ties", "shares_grid"], False)
    parts = [Part(file, data=data) for file in files]
    assembled = assemble(parts, has_grids=True, has_propagation=True, **off)
    program = load_program(assembled, {"score": (u.size,)}, "stanli")
    (value,), (gradient,) = program.gradients(u.reshape(1, -1))

    def loglik(scores):
        return log_order(scores, np.ones_like(u), shape)

    assert value == pytest.approx(loglik(u).sum(), abs=1e-6)
    moves = 1e-4 * np.eye(size)[..., None]
    slopes = np.ravel([(loglik(u + move) - loglik(u - move)) / 2e-4 for move in moves])
    np.testing.assert_allclose(gradient, slopes, atol=1e-3)
