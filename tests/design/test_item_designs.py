"""MaxDiff and paired designs, and the next tasks of a scale. All answers are simulated."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import support
from scipy.special import expit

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
    for _, own in table.groupby("version") if can_link else [(0, table)]:
        linked = {0}
        for _ in range(n_items):
            key = own["version"] * 1000 + own["task"]
            linked |= set(own["item"][key.isin(key[own["item"].isin(linked)])])
        assert len(linked) == n_items


def test_pairs_read_back_and_too_few_are_refused():
    design = bp.design_pairs(list("abcde"), seed=0)
    assert list(design.table) == ["version", "task", "first", "second"]
    assert design.table["first"].value_counts().tolist() == [2] * 5
    assert bp.Design(design.table).summary().to_dict() == design.summary().to_dict()
    with pytest.raises(bp.DataError, match="at least 4 tasks to put 5 items on one scale"):
        bp.design_pairs(list("abcde"), tasks=3)


SCORE = np.linspace(-3, 3, 12)[None]


def pairs_fit(score=SCORE, **options):
    return bp.optimize(
        bp.Scale(**options), bp.Pairs(support.simulated_pairs(score, np.random.default_rng(0)))
    )


def test_next_tasks_follow_the_plain_greedy_rule(monkeypatch):
    monkeypatch.setattr("bayespref.answers.adaptive._SHORTLIST", 5)
    fit = pairs_fit(np.random.default_rng(1).normal(size=(1, 12)).repeat(3, 0))
    score, covariance = fit.items["score"].to_numpy(), fit.covariance.to_numpy()
    left = {pair: np.eye(12)[pair[0]] - np.eye(12)[pair[1]] for pair in combinations(range(12), 2)}
    for asked in np.sort(fit.next_tasks(20, seed=0)[["first", "second"]].to_numpy()):
        weight = {pair: expit(x @ score) * expit(-x @ score) for pair, x in left.items()}
        gain = {pair: weight[pair] * x @ covariance @ x for pair, x in left.items()}
        assert gain[tuple(asked)] == pytest.approx(max(gain.values()))
        moved = covariance @ left.pop(tuple(asked))
        covariance = covariance - np.outer(moved, moved) * weight[tuple(asked)] / (
            1 + gain[tuple(asked)]
        )


def test_a_batch_repeats_nothing_until_it_must_and_mixes_the_sides():
    batch = pairs_fit().next_tasks(132, seed=0)
    assert len({frozenset(pair) for pair in batch[["first", "second"]].to_numpy()[:66]}) == 66
    assert 0.35 < (batch["first"] < batch["second"]).mean() < 0.65


def test_new_items_come_first():
    fit = pairs_fit(SCORE.repeat(5, 0), link="probit")
    assert fit.next_tasks(3, new_items=["new"])[["first", "second"]].eq("new").any(axis=1).all()
    with pytest.raises(bp.DataError, match="must be new, unlike '3'"):
        fit.next_tasks(3, new_items=[3])
    table = support.simulated_pairs(SCORE[:, :9], np.random.default_rng(0))
    fit = bp.optimize(bp.Scale(["price"]), bp.Pairs(table, items=support.item_table(9)))
    new = pd.DataFrame({"price": [22.0]}, ["new"])
    assert "new" in fit.next_tasks(45, new_items=new).to_numpy()
    with pytest.raises(bp.DataError, match="a table of their features"):
        fit.next_tasks(3, new_items=["new"])


@pytest.mark.parametrize("options", [{}, {"segments": 2}, {"individual": True}])
def test_a_maxdiff_s_next_tasks_with_weights_counts_and_none(options, tmp_path):
    table = support.simulated_choices(
        SCORE.repeat(20, 0), np.random.default_rng(0), n_tasks=8, with_worst=True
    )
    table = table.assign(
        w=1 + table["subject"] % 2, count=2, chosen=table["chosen"] * (table["task"] % 5 > 0)
    )
    with support.any_warnings():
        bp.optimize(
            bp.Scale(**options), bp.Choices(table, none="implicit", weight="w"), starts=1, seed=0
        ).save(tmp_path / "f.nc")
    batch = bp.load(tmp_path / "f.nc").next_tasks(10, seed=0)
    tasks = batch.groupby("task")["item"].agg(frozenset)
    assert (
        tasks.nunique() == 10 and (tasks.map(len) == 4).all() and "none" not in set(batch["item"])
    )


def test_new_items_are_linked_to_the_scale_and_no_set_comes_twice():
    batch = pairs_fit(SCORE.repeat(5, 0)).next_tasks(6, new_items=list("uvwxyz"), seed=0)
    known = set(range(12))
    for pair in batch[["first", "second"]].to_numpy():
        assert known & set(pair)
        known |= set(pair)
    data = bp.design_maxdiff(range(7), versions=5, seed=0).simulate(range(7), subjects=9, seed=0)
    batch = bp.optimize(bp.Scale(), data).next_tasks(35, seed=0)
    assert batch.groupby("task")["item"].agg(frozenset).nunique() == 35


def test_many_new_items_are_set_against_old_ones_more_than_once():
    data = bp.design_pairs(range(20), tasks=400, seed=0).simulate(
        np.linspace(-1, 1, 20), subjects=1, seed=0
    )
    tasks = bp.optimize(bp.Scale(), data).next_tasks(100, new_items=range(20, 40), seed=0)
    assert ((tasks["first"] < 20) != (tasks["second"] < 20)).sum() >= 10


def test_a_none_option_leaves_the_efficiency_alone():
    design = bp.design_maxdiff(list("abcdefg"), tasks=7, versions=1, seed=0)
    assert bp.Design(design.table, none=True).summary()["D-efficiency"] == 1


def test_a_probit_pilot_gives_worths_in_logits():
    design = bp.design_pairs(list("abc"), seed=0)
    data = design.simulate([0.5, 0, -0.5], subjects=300, seed=0)
    probit, logit = (
        design.power(support.ml(bp.Scale(link=link), data), subjects=100)["truth"]
        for link in ("probit", "logit")
    )
    assert probit.to_numpy() == pytest.approx(logit.to_numpy(), abs=0.015)
