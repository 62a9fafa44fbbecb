"""WADDALS on simulated similarities, and from several starts."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import support
from scipy.optimize import isotonic_regression
from support import item_table

import bayespref as bp
from bayespref.datasets import weighted_additive_small

FACTORS = ["size", "tone"]
LEVELS = np.column_stack([np.arange(9) % 3, np.arange(9) // 3])
WEIGHTS = np.array([[3, 1.5], [1.5, 3], [2, 2]])


def similarities(size, n_tasks):
    likeness = -support.distances(LEVELS * 1.0, WEIGHTS, power=1)
    table = support.simulated_similarities(likeness, np.random.default_rng(0), size, n_tasks)
    apart = abs(LEVELS[table["a"]] - LEVELS[table["b"]])
    return table.assign(size_differs=apart[:, 0] > 0, tone_differs=apart[:, 1] > 0)


def waddals(table, *arguments, items=None, **options):
    columns = table[["subject", "task", "a", "b", "rank"]]
    data = bp.Similarities(columns, items=item_table() if items is None else items)
    return bp.waddals(data, FACTORS, *arguments, **options)


@pytest.mark.parametrize("size, n_tasks", [(36, 1), (8, 6)])
def test_interval_ranks_of_pairs_are_a_regression_within_rankings(size, n_tasks):
    table = similarities(size, n_tasks).query("subject == 0")
    found = waddals(table, "none", measurement="interval")
    full, empty = (
        sm.OLS.from_formula(f"rank ~ C(task){terms}", table).fit()
        for terms in (" + size_differs + tone_differs", "")
    )
    assert found.stress**2 == pytest.approx(full.ssr / empty.ssr)
    assert found.effects["size"].to_dict() == pytest.approx({"same": 1, "different": -1})
    ratio = full.params["size_differs[T.True]"] / full.params["tone_differs[T.True]"]
    assert found.weights["size"].iloc[0] / found.weights["tone"].iloc[0] == pytest.approx(ratio)


def test_each_ranking_has_its_own_monotone_regression_and_the_weights_are_recovered():
    found = waddals(similarities(8, 30), intervals=True)
    for _, rows in found.scaled.sort_values("observed").groupby("subject"):
        peer = rows.groupby("task")["fitted"].transform(lambda y: isotonic_regression(y).x)
        np.testing.assert_allclose(rows["scaled"], peer / np.sqrt(np.mean(peer**2)), atol=1e-9)
    ratios = found.weights["size"] / found.weights["tone"]
    np.testing.assert_allclose(ratios, WEIGHTS[:, 0] / WEIGHTS[:, 1], rtol=0.25)
    np.testing.assert_allclose(found.effects["size"], np.array([-1, -2, -1]) / 2**0.5, atol=0.1)


def test_labels_and_row_order_change_nothing():
    table = similarities(8, 6)
    new = np.random.default_rng(0).permutation(9)
    moved = table.assign(a=new[table["b"]], b=new[table["a"]], task=-table["task"])
    items = item_table().set_axis(pd.Index(new, name="item"))
    original = waddals(table)
    relabelled = waddals(moved.sample(frac=1, random_state=0), items=items)
    pd.testing.assert_frame_equal(original.weights, relabelled.weights)


def test_every_start_reaches_the_stress_of_the_worked_example():
    found, again = (
        bp.waddals(weighted_additive_small(), ["A", "B"], starts=5, seed=1) for _ in range(2)
    )
    np.testing.assert_allclose(found.stress_by_start, 0.208, atol=2e-3)
    assert (found.starts, found.starts_at_best, found.seed) == (5, 5, 1)
    assert found.stress_by_start.nunique() == 5
    pd.testing.assert_series_equal(found.stress_by_start, again.stress_by_start, check_exact=True)


def test_more_starts_leave_a_stationary_point_that_the_first_cannot():
    """Two subjects' effects cancel in the mean, so the paper's start has the third's shape."""
    shapes = np.array([[-1, 0, 1], [1, 0, -1], [1, -2, 1]])
    subject, item = np.indices((3, 9)).reshape(2, -1)
    rating = shapes[subject, item % 3]
    table = pd.DataFrame({"subject": subject, "item": item, "rating": rating})
    data = bp.Ratings(table, items=item_table())
    found = bp.waddals(data, ["size"], measurement="interval", starts=4, seed=0, tolerance=1e-9)
    np.testing.assert_allclose(found.stress_by_start**2, [2 / 3, 1 / 3, 1 / 3, 1 / 3], atol=1e-6)
    assert (found.stress**2, found.starts_at_best) == (pytest.approx(1 / 3), 3)
    np.testing.assert_allclose(found.stress_by_subject, [0, 0, 1], atol=1e-3)


def test_what_cannot_be_scaled_is_refused(analgesics):
    with pytest.raises(bp.DataError, match="cannot be nominal"):
        waddals(similarities(8, 2), measurement="nominal")
    with pytest.raises(ValueError, match="starts must be"):
        waddals(similarities(8, 2), starts=0)
    with pytest.raises(TypeError, match="not Pairs"):
        bp.waddals(analgesics, ["price"])
