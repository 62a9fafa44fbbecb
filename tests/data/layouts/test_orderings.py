"""Tests of `bayespref.data.layouts.orderings`. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from small_tables import assert_same, orders_as_text, refusal

import bayespref as bp
from bayespref.errors import DataWarning


def test_ranks_and_orderings_are_never_confused():
    numbers = pd.DataFrame([[2, 3, 1]], columns=[1, 2, 3])
    assert orders_as_text(bp.Rankings.from_wide(numbers)) == ["3 > 1 > 2"]
    assert orders_as_text(bp.Rankings.from_orderings(numbers)) == ["2 > 3 > 1"]
    with pytest.raises(bp.DataError, match="from_orderings"):
        bp.Rankings.from_wide(pd.DataFrame([["x", "y"]]))


def test_orderings_must_say_what_unlisted_means():
    lists = [["b", {"a", "c"}], ["c", "a"]]
    assert orders_as_text(bp.Rankings.from_orderings(lists, unlisted="unseen")) == [
        "b > a = c",
        "c > a",
    ]
    assert orders_as_text(bp.Rankings.from_orderings(lists, unlisted="worse"))[1] == "c > a | b"
    with pytest.raises(bp.DataError, match="Ordering 2 leaves out 'b'"):
        bp.Rankings.from_orderings(lists)


def test_orderings_in_a_table():
    table = pd.DataFrame({"subject": [1, 1], "task": [1, 2], "1st": ["a", "b"], "2nd": ["b", None]})
    assert orders_as_text(bp.Rankings.from_orderings(table, unlisted="worse")) == ["a > b", "b | a"]
    with pytest.raises(ValueError, match="worst_first"):
        bp.Rankings.from_orderings(table, unlisted="worse", direction="worst_first")


def test_padded_orderings():
    padded = pd.DataFrame([[3, 0, 0], [2, 1, 0], [1, 3, 2]]).add_prefix("Rank_")
    with pytest.raises(bp.DataError, match=r"list it in missing=\["):
        bp.Rankings.from_orderings(padded, unlisted="worse")
    with pytest.raises(bp.DataError, match="'0' only ever ends an ordering"):
        bp.Rankings.from_orderings(padded[1:], unlisted="worse")
    expected = bp.Rankings.from_orderings([[3], [2, 1], [1, 3, 2]], unlisted="worse")
    for given in (padded, padded.to_numpy().tolist()):
        assert_same(bp.Rankings.from_orderings(given, missing=[0], unlisted="worse"), expected)


@pytest.mark.parametrize("places", ["first second third", "1st 2nd 3rd", "Rank1 Rank2 Rank3"])
def test_places_are_read_by_their_names_and_remarks_are_none(places):
    table = pd.DataFrame([list("abc"), list("bca")], columns=places.split())
    expected = bp.Rankings.from_orderings(table)
    assert_same(bp.Rankings.from_orderings(table.iloc[:, ::-1]), expected)
    with pytest.warns(bp.DataWarning, match="Left out the column 'Remarks'"):
        assert_same(bp.Rankings.from_orderings(table.assign(Remarks="checked")), expected)


def test_a_misspelt_item_is_not_called_unlisted():
    with pytest.raises(bp.DataError, match=r"ordering 3.*'TEA' is nearly the same as 'tea'"):
        bp.Rankings.from_orderings([["tea", "milk"], ["milk", "tea"], ["TEA", "milk"]])


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize("spoilt", [list("ABA"), list("ABB")])
def test_a_ballot_that_names_someone_twice(as_table, spoilt):
    ballots = [list("ABC"), list("BCA"), list("CAB"), spoilt]
    ballots = pd.DataFrame(ballots, columns=["1st", "2nd", "3rd"]) if as_table else ballots
    assert 'repeats="skip"' in refusal(bp.Rankings.from_orderings, ballots, unlisted="worse")
    with pytest.warns(DataWarning, match="Skipped 1 .* an item twice|Left out 1 subject"):
        assert bp.Rankings.from_orderings(ballots, repeats="skip").n_skipped == 1
    with pytest.warns(DataWarning, match="Left out repeats in 1 ordering"):
        data = bp.Rankings.from_orderings(ballots, repeats="first", unlisted="worse")
    assert data.to_frame()["rank"].tail(3).fillna(0).tolist() == [1, 2, 0]


@pytest.mark.parametrize("word", ["Undervote", "overvote", "[blank]"])
def test_a_ballot_s_blank_is_no_candidate(word):
    ballots = [list("ABC"), ["B", word, "A"], ["C", "A", word]]
    with pytest.raises(bp.DataError, match="no valid vote"):
        bp.Rankings.from_orderings(ballots, unlisted="worse")
    assert list(
        bp.Rankings.from_orderings(ballots, unlisted="worse", missing=[word]).items
    ) == list("ABC")


def test_empty_places_in_orderings_are_not_items():
    data = bp.Rankings.from_orderings([["a", "b", None], ["b", "a", np.nan]])
    assert list(data.items) == ["a", "b"]
