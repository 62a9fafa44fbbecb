"""Tests of `bayespref.data.outcomes`. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayespref as bp
from bayespref.errors import DataWarning

MATCHES = pd.DataFrame(
    {"first": list("abca"), "second": list("bcac"), "hg": [10, 0, 1, 3], "ag": [9, 2, 1, 0]}
)
SCORES = {"scores": ["hg", "ag"]}


@pytest.mark.parametrize("kind", [int, float, str])
def test_the_higher_score_wins(kind):
    data = bp.Pairs(MATCHES.astype({"hg": kind, "ag": kind}), **SCORES)
    assert list(data.to_frame()["outcome"]) == ["first", "second", "tie", "first"]


def test_unplayed_matches_are_skipped_and_counted():
    table = MATCHES.assign(hg=[1, 2, None, "P"], ag=[0, 2, "NA", "P"])
    with pytest.warns(DataWarning, match="Skipped 2 comparisons"):
        assert bp.Pairs(table, **SCORES, missing=["P"]).n_skipped == 2


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (None, "an empty cell cannot be a score beside one"),
        ("2 (4)", r"'2 \(4\)' is not a score"),
        ("2-1", "'2-1' is not a score"),
        (-1, r"'-1' lies apart .* missing=\[-1\]"),
        (999, r"'999' lies apart .* missing=\[999\]"),
    ],
)
def test_a_doubtful_score_is_named(cell, message):
    with pytest.raises(bp.DataError, match=f"row 2, column 'ag': {message}"):
        bp.Pairs(MATCHES.assign(ag=[9, 2, cell, 0]), **SCORES)


@pytest.mark.parametrize(
    "options",
    [
        {"scores": "hg"},
        {"scores": ["hg", "HG"]},
        SCORES | {"outcome": "hg"},
        SCORES | {"winner": "a"},
    ],
)
def test_scores_are_two_columns_in_place_of_the_outcome(options):
    with pytest.raises(ValueError, match="scores="):
        bp.Pairs(MATCHES, **options)


def test_a_table_without_outcomes_is_pointed_to_its_scores():
    table = MATCHES.rename(columns={"hg": "Home goals", "ag": "Away goals"})
    with pytest.raises(bp.DataError, match=r"scores=\['Home goals', 'Away goals'\]"):
        bp.Pairs(table)


@pytest.mark.parametrize(
    "cells",
    [
        [True, False, False, True],
        ["TRUE", "FALSE", " false", "True"],
        ["yes", "no", "No", "Y"],
        [1, 0, 0.0, 1],
        ["yes", None, "", "yes"],
    ],
)
def test_no_advantage_on_neutral_ground(cells):
    data = bp.Pairs(MATCHES.assign(ground=cells), **SCORES, neutral="ground")
    np.testing.assert_array_equal(data.tasks.advantage, [0, 1, 1, 0])
    again = bp.Pairs(data.to_frame(), **data.options)
    assert_frame_equal(again.to_frame(), data.to_frame())
    away = bp.Pairs(MATCHES.assign(ground=cells, advantage=-1), **SCORES, neutral="ground")
    np.testing.assert_array_equal(away.tasks.advantage, [0, -1, -1, 0])


@pytest.mark.parametrize("cell", [None, "Wembley", 2])
def test_a_ground_that_is_not_known_is_refused(cell):
    with pytest.raises(bp.DataError, match=r"row 1, .* whether the ground was neutral"):
        bp.Pairs(MATCHES.assign(ground=[1, cell, 0, 0]), **SCORES, neutral="ground")


@pytest.mark.parametrize("options", [{"ordered": False}, {"advantage": ["hg", "ag"]}])
def test_neutral_ground_needs_one_home_side(options):
    with pytest.raises(ValueError, match="neutral="):
        bp.Pairs(MATCHES.assign(ground=0), **SCORES, neutral="ground", **options)
