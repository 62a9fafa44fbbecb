"""The chance of an order with normal errors, against closed forms and brute force."""

from math import comb, factorial

import numpy as np
import pytest
from scipy import stats
from scipy.special import exprel, log_ndtr, logsumexp

from bayespref.core.arrays import zero_sum_inverse
from bayespref.core.assembly import Part, assemble
from bayespref.engines import load_program
from bayespref.models.responses.thurstone import LEAST_RATIO, Shape, log_order, resolved_ratio

SHAPES = [(3, 1, 1), (6, 1, 1), (8, 1, 1), (4, 3, 0), (5, 0, 4), (6, 3, 1), (7, 2, 2)]
LONG_SHAPES = [(9, 1, 1), (13, 1, 1), (20, 1, 1), (40, 39, 0), (30, 25, 1), (40, 21, 1)]


def on_one_grid(u, sd, n_below, n_above, step):
    """Running integrals over the range of all the scores, with log f straight between nodes."""
    top = len(u) - n_above
    x = np.arange(u.min() - 7 * sd.max(), u.max() + 7 * sd.max(), step)
    z = (x - u[:, None]) / sd[:, None]
    log_chance = log_ndtr(z[:n_below]).sum(0)
    for k in range(n_below, top):
        log_f = log_chance - z[k] ** 2 / 2 + np.log(step / sd[k] / np.sqrt(2 * np.pi))
        pieces = np.maximum(log_f[:-1], log_f[1:]) + np.log(exprel(-abs(np.diff(log_f))))
        log_chance = np.logaddexp.accumulate(np.r_[log_f[0], pieces])
    return logsumexp(log_f + log_ndtr(-z[top:]).sum(0))


def brute_force(u, sd, n_below, n_above):
    """The step is halved until Richardson's extrapolation stands still."""
    plain = []
    while True:
        plain.append(on_one_grid(u, sd, n_below, n_above, sd.min() / 2 ** (1 + len(plain))))
        extrapolated = plain[1:] + np.diff(plain) / 3
        if len(plain) > 2 and abs(extrapolated[-1] - extrapolated[-2]) < 1e-4:
            return extrapolated[-1]


def hard_orders(size, ratio, n_each, rng):
    """Scores and errors, as positions by orders. One error, or about half, is at either extreme."""
    orders = []
    for _ in range(n_each):
        is_single = np.arange(size) == rng.integers(size)
        for power in (is_single, ~is_single, rng.integers(2, size=size), rng.random(size)):
            sd = ratio ** (power - 0.5)
            u = np.exp(rng.uniform(np.log(0.2), np.log(8))) * rng.normal(size=size)
            felt = u + sd * rng.normal(size=size)
            evenly = np.arange(size) * rng.uniform(0, 7) * rng.choice([sd.min(), sd.max()])
            orders += [(scores, sd) for scores in (u, u[felt.argsort()], -np.sort(u), evenly)]
    return np.transpose(orders, (1, 2, 0))


def stan_orders(shape, n_orders):
    """A program that sums the log chances of orders, from their scores and log errors."""
    block = {"orders": n_orders, "listed": shape.size, "below": shape.n_below}
    block |= {"above": shape.n_above, "nodes": shape.n_nodes, "rounds": shape.n_rounds}
    n_cells = shape.size * n_orders
    data = {f"block_{name}": np.array([value]) for name, value in block.items()}
    data |= {"n_blocks": 1, "n_listed": n_cells, "listed": np.arange(n_cells) + 1}
    data |= {"n_cells": n_cells, "n_ordered": n_orders, "ordered_count": np.ones(n_orders)}
    data |= {"block_answers": np.array([n_orders]), "item_of_cell": np.arange(n_cells) + 1}
    data |= {"n_dispersions": n_cells, "n_dispersion_contrasts": n_cells - 1}
    names = ["joints/cells", "responses/item_dispersion", "scores/given"]
    parts = [Part(f"{name}.stan", data=data) for name in [*names, "responses/thurstone_orders"]]
    off = ["has_dispersion", "has_ties", "shares_grid", "learns_item_dispersions"]
    on = ["has_grids", "has_propagation", "has_item_dispersion"]
    assembled = assemble(parts, **dict.fromkeys(off, False), **dict.fromkeys(on, True))
    shapes = {"item_dispersion_free": (n_cells - 1,), "score": (n_cells,)}
    return load_program(assembled, shapes, "stanli")


def hard_scores(size, rng):
    """Positions by orders: close and far apart, in the likeliest order, the least and neither."""
    rising = np.linspace(-1, 1, size)
    spaced = [rising * size * gap / 2 for gap in (0.7, 1.5, 3)]
    return np.column_stack(
        [*spaced, -8 * rising, *(sd * rng.normal(size=size) for sd in (1, 4, 8))]
    )


@pytest.mark.parametrize("size, n_below, n_above", [*SHAPES, *LONG_SHAPES, (500, 499, 0)])
def test_equal_scores_make_every_order_as_likely(size, n_below, n_above):
    found = log_order(np.zeros((size, 1)), np.ones((size, 1)), Shape(size, n_below, n_above))
    n_answers = comb(size, n_below) * factorial(size - n_below) / factorial(n_above)
    assert found == pytest.approx(-np.log(n_answers), abs=1e-3)


def test_a_ranking_is_an_orthant_of_the_differences():
    u = np.array([0.3, -0.5, 1.0, 0.8])
    sd = np.array([1.5, 0.6, 1.0, 1.1])
    gaps = np.diff(np.eye(4), axis=0)
    peer = stats.multivariate_normal(cov=gaps * sd**2 @ gaps.T, seed=0).cdf(gaps @ u)
    found = log_order(u[:, None], sd[:, None], Shape(4, 1, 1, LEAST_RATIO))
    assert np.exp(found) == pytest.approx(peer, abs=5e-5)


def stress_cases():
    for shape in [*SHAPES, *LONG_SHAPES]:
        for ratio in (1, 3, 4.4, 14) if shape[0] > 9 else (1, 3, 4.4, 14, 100):
            if shape == (6, 3, 1) and ratio in (1, 14):
                yield pytest.param(*shape, ratio, 1)
            elif shape[0] <= 9 and ratio in (1, 3, 14):
                yield pytest.param(*shape, ratio, 1, marks=pytest.mark.slow)
            yield pytest.param(*shape, ratio, 2, marks=[pytest.mark.slow, pytest.mark.exhaustive])


@pytest.mark.parametrize("size, n_below, n_above, ratio, n_each", list(stress_cases()))
def test_the_error_is_under_a_thousandth(size, n_below, n_above, ratio, n_each):
    u, sd = hard_orders(size, ratio, n_each, np.random.default_rng(n_each))
    expected = [brute_force(*order, n_below, n_above) for order in zip(u.T, sd.T, strict=True)]
    found = log_order(u, sd, Shape(size, n_below, n_above, min(ratio, LEAST_RATIO)))
    assert found == pytest.approx(expected, abs=1e-3)

    in_stan = Shape(size, n_below, n_above, resolved_ratio(ratio) if ratio > 1 else 1)
    log_unit = np.log(sd).mean(0)  # Stan's errors have a geometric mean of 1.
    points = np.vstack([zero_sum_inverse(np.log(sd) - log_unit), u / np.exp(log_unit)]).T
    assert stan_orders(in_stan, 1).gradients(points)[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("size, n_below, n_above", [(2, 0, 1), (6, 1, 1), (7, 2, 2)])
def test_stan_has_the_same_value_and_gradient_far_in_the_tails(size, n_below, n_above):
    shape = Shape(size, n_below, n_above)
    u = 5 * hard_scores(size, np.random.default_rng(0))
    point = np.r_[np.zeros(u.size - 1), u.ravel()]
    (value,), (gradient,) = stan_orders(shape, u.shape[1]).gradients(point[None])

    def loglik(scores):
        return log_order(scores, np.ones_like(u), shape)

    assert value == pytest.approx(loglik(u).sum(), abs=1e-6)
    moves = 1e-4 * np.eye(size)[..., None]
    slopes = np.ravel([(loglik(u + move) - loglik(u - move)) / 2e-4 for move in moves])
    np.testing.assert_allclose(gradient[-u.size :], slopes, atol=1e-3)
