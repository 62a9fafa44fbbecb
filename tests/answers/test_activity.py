"""Which items are idle."""

import leagues
import numpy as np
import pytest

import bayespref as bp
from bayespref.answers.activity import Showings
from bayespref.models.problem import Problem
from bayespref.models.solution import Solution


def activity_by_season(table):
    """Seasons by items. It needs no fit."""
    data = bp.Pairs(table, time="season")
    problem = Problem(bp.Scale(), data, "map")
    item, time = np.meshgrid(np.arange(len(data.items)), np.unique(table["season"]))
    return Showings.of(Solution(problem, None, None, 0)).is_active(item, time)


def test_activity(drifting_league):
    table = drifting_league.activity()
    assert table.loc["A"].tolist() == [2001, 2002, False]
    assert table.loc["B"].tolist() == [2001, 2006, True]
    assert drifting_league.activity(time=2002)["active"].all()
    assert drifting_league.activity(time=2000).empty


def test_pauses_are_found_whatever_the_form_of_the_table():
    paths = np.zeros((6, 5))
    paths[:2, 0] = paths[2:4, 1] = paths[4:, 2] = np.nan
    table = leagues.matches(paths, np.random.default_rng(0), 60)
    counted = table.value_counts().reset_index()
    with_a_break = table.assign(season=table["season"].replace(2006, 2100))
    for form in (table, counted, with_a_break):
        assert (activity_by_season(form) == ~np.isnan(paths)).all()


def test_a_few_finals_leave_nobody_idle():
    rng = np.random.default_rng(0)
    paths = np.zeros((30, 8))
    paths[20:, 2:] = np.nan
    table = leagues.matches(paths, rng, 20)
    table = table[(table["season"] <= 2020) | (table.index % 20 == 0)]
    assert activity_by_season(table)[-1].all()


def test_an_idle_item_takes_no_chance_of_being_best(drifting_league):
    ranks = drifting_league.ranks()
    among_active = drifting_league.ranks(list("BCDEF"))
    assert ranks.iloc[:-1, :4].equals(among_active)
    assert ranks.loc["A", ["rank", "p_best", "active"]].tolist() == [1, 0, False]
    assert drifting_league.ranks(list("AF")).at["A", "p_best"] > 0.8
    assert drifting_league.ranks(time=2002).at["A", "p_best"] > 0.99
    with pytest.raises(bp.DataError, match="No item had been shown"):
        drifting_league.ranks(time=1990)
