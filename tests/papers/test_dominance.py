"""Dominance counts: Table 4 of DeSarbo, De Soete and Eliashberg (1987), and simulated data."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from combinations import data_of

import bayespref as bp
from bayespref.classical import dominance_counts


def test_table_4(analgesics):
    # Subjects 1 to 5 were reconstructed from these counts, so only 6 and 7 are a free check.
    printed = [
        [-3, -1, 3, -5, 7, -7, 5, 1],
        [1, 7, 5, -7, -1, 3, -3, -5],
        [1, 5, 7, -7, 3, -3, -1, -5],
        [-3, 1, -1, -5, 7, 3, 3, -5],
        [1, 5, 7, -7, -1, 3, -3, -5],
        [-7, -5, 5, -1, -1, 5, 3, 1],
        [-3, 5, 3, -3, 3, -1, 3, -7],
    ]
    expected = pd.DataFrame(printed, analgesics.subjects, analgesics.items)
    pd.testing.assert_frame_equal(dominance_counts(analgesics), expected)


@pytest.mark.parametrize("kind", ["tied pairs", "weak ties", "best-worst", "similarities"])
def test_counts_are_the_wins_less_the_losses_in_every_task(kind):
    data = data_of(kind)
    tasks = data.tasks
    expected = {}
    for task in range(len(tasks)):
        for slot, other in permutations(tasks.slots_of(np.array([task])), 2):
            shown = (
                tasks.item[slot] if tasks.other is None else (tasks.item[slot], tasks.other[slot])
            )
            won = np.sign(tasks.place[other] - tasks.place[slot]) * tasks.count[task]
            key = tasks.subject[task], shown
            expected[key] = expected.get(key, 0) + won
    found = dominance_counts(data)
    assert {key: found.loc[key[0]][key[1]] for key in expected} == pytest.approx(expected)
    assert found.count().sum() == len(expected)


def test_ratings_compare_each_pair_of_items_once():
    rows = [("x", "a", 3, 1), ("x", "b", 1, 3), ("x", "b", 5, 1), ("x", "c", 3, 2)]
    rows += [("y", "a", 1, 1), ("y", "c", 2, 1)]
    data = bp.Ratings(pd.DataFrame(rows, columns=["subject", "item", "rating", "count"]))
    np.testing.assert_allclose(dominance_counts(data), [[0.5, -1, 0.5], [-1, np.nan, 1]])


def test_labels_and_row_order_change_nothing(analgesics):
    names = dict(zip(analgesics.items, "hgfedcba", strict=True))
    table = bp.datasets.table("analgesics").sample(frac=1, random_state=0).replace(names)
    found = dominance_counts(bp.Pairs(table))[list(names.values())]
    np.testing.assert_array_equal(found, dominance_counts(analgesics))


def test_data_that_order_nothing_are_refused():
    table = pd.DataFrame({"first": ["a"], "second": ["b"]})
    with pytest.raises(bp.DataError, match="without answers"):
        dominance_counts(bp.Pairs(table, outcome=None))
    with pytest.raises(TypeError, match="not DataFrame"):
        dominance_counts(table)
