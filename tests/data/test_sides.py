"""Tests of `bayespref.data.sides`. All the data are made up."""

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayespref as bp
from bayespref.data.sameness import are_identical
from bayespref.errors import DataWarning

TEAMS = {"first": ["a1", "a2"], "second": ["b1", "b2"]}
MATCHES = pd.DataFrame(
    [
        ["Bob", "Ann", "Cy", "Di", "first"],
        [None, "Cy", "Ann", "Ed", "tie"],
        ["Di", "Ann", "Bob", "", "second"],
    ],
    columns=["a1", "a2", "b1", "b2", "outcome"],
)


def test_the_items_are_the_members_in_any_order():
    data = bp.Pairs(MATCHES, **TEAMS)
    assert list(data.items) == ["Ann", "Bob", "Cy", "Di", "Ed"]
    assert data.tasks.team_size.tolist() == [2, 2, 1, 2, 2, 1]
    turned = bp.Pairs(MATCHES, first=["a2", "a1"], second=["b2", "b1"])
    assert_frame_equal(turned.to_frame(), data.to_frame())
    assert are_identical(bp.Pairs(data.to_frame(), **data.options), data)
    assert not are_identical(bp.Pairs(MATCHES.assign(b2=["Ed", "Di", ""]), **TEAMS), data)


def test_the_summary_counts_members():
    facts = bp.Pairs(MATCHES, **TEAMS).summary()
    assert facts["appearances per item"] == "1 to 3 (median 2)"
    assert facts["items that never lose"] == "'Bob'" and facts["items that never win"] == "'Di'"


def test_teams_of_one_are_single_items():
    single = bp.Pairs(MATCHES, first="a2", second="b1")
    assert are_identical(bp.Pairs(MATCHES.assign(a1=None, b2=None), **TEAMS), single)


def test_numbered_members_with_gaps_in_a_file(tmp_path):
    (tmp_path / "m.csv").write_text("w1,w2,l1\n1,2,10\n10,,2\n")
    data = bp.Pairs(tmp_path / "m.csv", winner=["w1", "w2"], loser="l1")
    assert list(data.items) == [1, 2, 10] and not data.ordered


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("b2", "Ann", "column 'b2': 'Ann' is on both sides: see column 'a2'"),
        ("a2", "Di", "column 'a2': 'Di' is in this team twice"),
        ("b1", None, "column 'b1': an empty cell leaves this side without a member"),
        ("b2", "NA", r"column 'b2': 'NA' may stand for nobody.*missing=\['NA'\]"),
        ("b2", "-", "column 'b2': '-' may stand for nobody"),
    ],
)
def test_a_faulty_line_up_is_named(column, cell, message):
    table = MATCHES.copy()
    table.loc[2, column] = cell
    with pytest.raises(bp.DataError, match=f"row 2, {message}"):
        bp.Pairs(table, **TEAMS)


def test_faulty_line_ups_can_be_settled():
    filled = MATCHES.assign(b2=["Di", "Ed", "-"])
    assert are_identical(bp.Pairs(filled, **TEAMS, missing=["-"]), bp.Pairs(MATCHES, **TEAMS))
    with pytest.warns(DataWarning, match="Skipped 1 comparison .* a member twice"):
        bp.Pairs(MATCHES.assign(b2=["Di", "Ed", "Ann"]), **TEAMS, repeats="skip")
