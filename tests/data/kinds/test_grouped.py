"""Tests of `bayespref.data.kinds.grouped`. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from small_tables import random_ranks, tasks
from support import ml

import bayespref as bp


@pytest.mark.parametrize("reader", [bp.Choices, bp.Rankings])
def test_task_numbers_that_restart(reader):
    with pytest.raises(bp.DataError, match=r'the 4 \w+ may be 24 .* pass subject="worker"'):
        reader(tasks().sample(frac=1, random_state=0), item=["x"])
    with pytest.raises(bp.DataError, match="may be 24 that are merged"):
        reader(tasks().drop(columns="worker"), item=["x"])
    with pytest.raises(bp.DataError, match=r"twice\. Column 'worker' would tell them apart"):
        reader(tasks())
    assert reader(tasks(), item=["x"], subject="worker").n_judgments == 24


def test_several_picks_are_not_taken_for_merged_tasks():
    picks = pd.DataFrame({"task": np.arange(180) // 6, "item": np.arange(180) % 6})
    picks = picks.assign(chosen=random_ranks(30, 6).ravel() <= 2, half=picks["item"] // 3)
    assert bp.Choices(picks).n_judgments == 30


def test_one_profile_twice_in_a_task():
    table = pd.DataFrame({"task": [1, 1, 1, 2, 2], "x": [0, 0, 1, 0, 1], "chosen": [0, 1, 0, 0, 1]})
    odds = np.exp(
        ml(bp.Scale(["x"]), bp.Choices(table, item=["x"])).coefficients["estimate"].iloc[0]
    )
    assert odds == pytest.approx(2**0.5, rel=1e-4)  # The maximum of r / ((2 + r)(1 + r)).
    with pytest.raises(bp.DataError, match="same choice twice"):
        bp.Choices(pd.concat([table, table]), item=["x"])
