import numpy as np
import pytest

from bayespref.models.knots import Knots


def daily(n=900, seed=0):
    rng = np.random.default_rng(seed)
    return rng.integers(3, size=n), rng.random(n), np.ones(n)


def test_few_times_all_get_a_knot_and_every_item_gets_one_at_the_end():
    knots = Knots.of(
        np.array([0, 0, 0, 1, 1]), np.array([1.0, 2, 4, 2, 1]), np.array([2, 1, 1, 3, 1])
    )
    assert list(zip(knots.item, knots.time, strict=True)) == [
        (0, 1),
        (0, 2),
        (0, 4),
        (1, 1),
        (1, 2),
        (1, 4),
    ]
    assert knots.share == pytest.approx([0.5, 0.25, 0.25, 0.25, 0.75, 0])


def test_many_times_get_knots_by_the_root_of_the_showings():
    few, many = (len(Knots.of(*daily(n))) for n in (900, 90_000))
    assert few == pytest.approx(3 * 3 * np.sqrt(300), rel=0.3)
    assert many == pytest.approx(10 * few, rel=0.25)


def test_a_long_pause_has_a_knot_at_each_end():
    item, time, count = daily()
    time[time > 0.5] += 5
    knots = Knots.of(item, time, count)
    its_times = time[item == 0]
    ends = {its_times[its_times < 1].max(), its_times[its_times > 1].min()}
    assert ends <= set(knots.time[knots.item == 0])


def test_rows_counts_order_and_units_give_the_same_knots():
    item, time, count = daily()
    usual = Knots.of(item, time, 2 * count)
    other = Knots.of(np.tile(item[::-1], 2), 1000 + 8 * np.tile(time[::-1], 2), np.tile(count, 2))
    np.testing.assert_allclose(other.time, 1000 + 8 * usual.time)
    np.testing.assert_allclose(other.share, usual.share, atol=1e-9)


def test_a_walk_has_its_steps_and_no_mean():
    knots = Knots.of(*daily())
    steps = np.random.default_rng(1).normal(size=(2, len(knots.stepped_to)))
    walk = knots.walk(steps)
    np.testing.assert_allclose(walk @ knots.steps.T, steps, atol=1e-9)
    np.testing.assert_allclose(walk @ knots.means.T, 0, atol=1e-12)


def test_the_bridge_has_the_covariance_of_a_brownian_motion_that_is_pinned_at_the_knots():
    knots = Knots.of(np.array([0, 0, 1]), np.array([0.0, 4, 4]), np.ones(3))
    item = np.array([0, 0, 0, 0, 0, 0, 1])
    time = np.array([-2.0, 1, 2, 4, 5, 7, 5])
    expected = np.diag([2, 0.75, 1, 0, 1, 3, 1])
    expected[1, 2] = expected[2, 1] = 0.5
    expected[4, 5] = expected[5, 4] = 1
    drawn = knots.bridge(item, time, 40_000, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(drawn.T), expected, atol=0.06)
