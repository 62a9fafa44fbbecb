"""The next tasks of a scale. All answers are simulated."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import support
from scipy.special import expit
from waves import pairs_in_waves

import bayespref as bp

SCORE = np.linspace(-3, 3, 12)[None]


def pairs_fit(score=SCORE, **options):
    return bp.optimize(
        bp.Scale(**options), bp.Pairs(support.simulated_pairs(score, np.random.default_rng(0)))
    )


def test_next_tasks_follow_the_plain_greedy_rule(monkeypatch):
    monkeypatch.setattr("bayespref.answers.adaptive._SHORTLIST", 5)
    fit = pairs_fit(np.random.default_rng(1).normal(size=(1, 12)).repeat(3, 0))
    score = fit.items["score"].to_numpy()
    covariance = fit.covariance.to_numpy()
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


@pytest.mark.slow
def test_an_idle_item_is_left_out_unless_it_is_named():
    table = pairs_in_waves(change=2)
    has_e = (table[["first", "second"]] == "e").any(axis=1)
    fit = bp.optimize(bp.Scale(), bp.Pairs(table[~has_e | (table["wave"] == 0)], time="wave"))
    assert set(fit.next_tasks(6)[["first", "second"]].stack()) == set("abcd")
    assert "e" in fit.next_tasks(1, new_items=["e"]).iloc[0].tolist()
