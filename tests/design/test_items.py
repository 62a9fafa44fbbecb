"""Designs for MaxDiff and for paired comparisons."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import bayespref as bp


@pytest.mark.parametrize(
    "n_items, size, n_tasks, n_met",
    [(7, 3, 7, 1), (9, 3, 12, 1), (13, 4, 13, 1), (11, 5, 11, 2), (6, 2, 15, 1)],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_balanced_incomplete_block_designs_are_found(n_items, size, n_tasks, n_met, seed):
    design = bp.design_maxdiff(
        range(n_items), alternatives=size, tasks=n_tasks, versions=1, seed=seed
    )
    shown = design.table["item"].to_numpy().reshape(-1, size)
    pairs = pd.Series([pair for task in np.sort(shown) for pair in combinations(task, 2)])
    assert pairs.value_counts().tolist() == [n_met] * (n_items * (n_items - 1) // 2)
    assert design.summary()["D-efficiency"] == 1 and design.summary()["meetings per pair"] == n_met


@pytest.mark.parametrize(
    "n_items, size, n_tasks",
    [
        (14, 4, 9),
        (20, 5, 12),
        (12, 2, 12),
        (12, 2, 11),
        (30, 4, 10),
        (30, 3, 6),
        (4, 4, 2),
        (90, 4, 50),
    ],
)
def test_every_kind_of_balance(n_items, size, n_tasks):
    design = bp.design_maxdiff(
        range(n_items), alternatives=size, tasks=n_tasks, versions=25, seed=0
    )
    table = design.table
    assert not table.duplicated(["version", "task", "item"]).any()
    assert np.ptp(pd.crosstab(table["version"], table["item"]).to_numpy()) <= 1
    assert np.ptp(table["item"].value_counts()) <= 1
    assert np.ptp(pd.crosstab(table["item"], table["alternative"]).to_numpy(), axis=1).max() <= 1
    met = design.counts.to_numpy()[np.triu_indices(n_items, 1)]
    assert met.var() <= max(0.5 * met.mean(), 0.3)  # At random it would equal the mean.
    can_link = n_tasks * (size - 1) >= n_items - 1
    for _, tasks in table.groupby("version") if can_link else [(0, table)]:
        linked = {0}
        for _ in range(n_items):
            key = tasks["version"] * 1000 + tasks["task"]
            linked |= set(tasks["item"][key.isin(key[tasks["item"].isin(linked)])])
        assert len(linked) == n_items


def test_pairs_read_back_and_too_few_are_refused():
    design = bp.design_pairs(list("abcde"), seed=0)
    assert list(design.table) == ["version", "task", "first", "second"]
    assert design.table["first"].value_counts().tolist() == [2] * 5
    assert bp.Design(design.table).summary().to_dict() == design.summary().to_dict()
    with pytest.raises(bp.DataError, match="at least 4 tasks to put 5 items on one scale"):
        bp.design_pairs(list("abcde"), tasks=3)


def test_a_none_option_leaves_the_efficiency_alone():
    design = bp.design_maxdiff(list("abcdefg"), tasks=7, versions=1, seed=0)
    assert bp.Design(design.table, none=True).summary()["D-efficiency"] == 1
