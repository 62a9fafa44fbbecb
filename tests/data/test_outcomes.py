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


def test_a_column_of_grounds_that_was_not_named_is_stated_as_unread():
    table = MATCHES.assign(Neutral=[1, 0, 0, 1])
    with pytest.warns(DataWarning, match='was not read.* neutral="Neutral"'):
        assert bp.Pairs(table, **SCORES).tasks.advantage is None
    for options in ({"neutral": "Neutral"}, {"ignore": ["Neutral"]}):
        assert not bp.Pairs(table, **SCORES, **options).statements


@pytest.mark.parametrize("cell", [None, "Wembley", 2])
def test_a_ground_that_is_not_known_is_refused(cell):
    with pytest.raises(bp.DataError, match=r"row 1, .* whether the ground was neutral"):
        bp.Pairs(MATCHES.assign(ground=[1, cell, 0, 0]), **SCORES, neutral="ground")


@pytest.mark.parametrize("options", [{"ordered": False}, {"advantage": ["hg", "ag"]}])
def test_neutral_ground_needs_one_home_side(options):
    with pytest.raises(ValueError, match="neutral="):
        bp.Pairs(MATCHES.assign(ground=0), **SCORES, neutral="ground", **options)


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ([0.7, 0.5, 0.25, 0.1], {}),
        (["0,7", ".5", "0,25", "1e-1"], {}),
        (["70%", "50 %", "25.0%", "10%"], {}),
        ([70, 50, 25, 10], {"probabilities": True}),
    ],
)
def test_every_way_to_write_probabilities(cells, options):
    data = bp.Pairs(MATCHES.assign(outcome=cells), **options)
    assert list(data.to_frame()["outcome"]) == [0.7, 0.5, 0.25, 0.1]
    assert_frame_equal(bp.Pairs(data.to_frame(), **data.options).to_frame(), data.to_frame())


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ([1, 0, 0.7, 1], {}, "'0.7' is a fraction, unlike most .*probabilities=True"),
        ([0.2, 0.3, 7, 0.1], {}, "'7' is not between 0 and 1"),
        ([0.2, 0.3, "tie", 0.1], {}, "'tie' is not a probability"),
        (["20%", "30%", 0.7, "10%"], {}, "'0.7' has no % sign"),
        ([1, 0, 70, 1], {}, "'70' is not an outcome.*percentages, pass probabilities=True"),
        ([1, 0, 0.7, 1], {"probabilities": False}, "'0.7' is not an outcome"),
    ],
)
def test_a_doubtful_probability_is_named(cells, options, message):
    with pytest.raises(bp.DataError, match=f"row 2, column 'outcome': {message}"):
        bp.Pairs(MATCHES.assign(outcome=cells), **options)


def test_fractions_that_name_the_winner_are_no_probabilities():
    doses = pd.DataFrame({"first": [0.1, 0.2, 0.3], "second": [0.2, 0.3, 0.1]})
    data = bp.Pairs(doses.assign(outcome=[0.2, 0.3, 0.3]))
    assert list(data.to_frame()["outcome"]) == ["second", "second", "first"]
