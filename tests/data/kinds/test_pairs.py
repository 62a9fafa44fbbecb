"""Tests of `bayespref.data.kinds.pairs`. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from small_tables import COMPARISONS, refusal
from support import ml, pairs_table

import bayespref as bp
from bayespref.errors import DataWarning

SIDES = pd.DataFrame({"first": list("abca"), "second": list("bcac")})
EXPECTED = ["first", "second", "tie", "first"]


@pytest.mark.parametrize(
    "outcomes",
    [
        EXPECTED,
        [" First", "SECOND", "Draw", "first "],
        [1, 0, 0.5, 1],
        ["1,0", "0", "0,5", "1"],
        ["a", "c", "tie", "a"],
    ],
)
def test_every_way_to_write_outcomes(outcomes):
    assert list(bp.Pairs(SIDES.assign(outcome=outcomes)).to_frame()["outcome"]) == EXPECTED


def test_winner_and_loser_columns():
    table = pd.DataFrame({"won": ["a", "c"], "lost": ["b", "a"]})
    named = bp.Pairs(table, winner="won", loser="lost").to_frame()
    assert named[["first", "second", "outcome"]].to_numpy().tolist() == [
        ["a", "b", "first"],
        ["c", "a", "first"],
    ]
    assert bp.Pairs(table.set_axis(["Winner", "Loser"], axis=1)).to_frame().equals(named)
    with pytest.raises(ValueError, match="not both"):
        bp.Pairs(table, loser="lost")


def test_codes_that_could_be_labels_are_not_guessed():
    table = pairs_table((0, 1, 1), (1, 0, 1))
    with pytest.raises(bp.DataError, match='winner="outcome"'):
        bp.Pairs(table)
    assert list(bp.Pairs(table, winner="outcome").to_frame()["outcome"]) == ["second", "first"]
    assert list(bp.Pairs(pairs_table((1, 2, 2), (3, 1, 1))).to_frame()["outcome"]) == ["second"] * 2


def test_matrix_rows_beat_columns(tmp_path):
    wins = pd.DataFrame([[np.nan, 6], [2, 0]], index=["x", "y"], columns=["x", "y"])
    wins.to_csv(tmp_path / "wins.csv")
    for source in (wins, wins[["y", "x"]], wins.to_numpy(), tmp_path / "wins.csv"):
        score = ml(bp.Scale(), bp.Pairs.from_matrix(source)).items["score"].to_numpy()
        assert score[0] - score[1] == pytest.approx(np.log(3), abs=1e-5)
    with pytest.raises(bp.DataError, match="diagonal"):
        bp.Pairs.from_matrix(wins.fillna(4))
    with pytest.raises(bp.DataError, match="same items"):
        bp.Pairs.from_matrix(wins.set_axis(["x", "z"]))


def test_to_frame_is_read_back_unchanged(analgesics):
    pd.testing.assert_frame_equal(bp.Pairs(analgesics.to_frame()).to_frame(), analgesics.to_frame())


GRADED = pd.DataFrame({"first": list("abc"), "second": list("bca"), "outcome": [2, -1, 0]})


def test_grades_read_as_numbers_words_or_a_grid():
    words = ["much worse", "worse", "same", "better", "much better"]
    as_words = GRADED.assign(outcome=["Much better", "worse", "same"])
    wide = pd.DataFrame({"a vs b": [5], "b vs c": [2], "c vs a": [3]})
    for data in (
        bp.Pairs(GRADED, levels=range(-2, 3)),
        bp.Pairs(as_words, levels=words),
        bp.Pairs.from_wide(wide, levels=[1, 2, 3, 4, 5]),
    ):
        assert list(data.answer_codes(data.tasks)) == [5, 2, 3]
        assert bp.Pairs(data.to_frame(), **data.options).to_frame().equals(data.to_frame())


def test_faulty_grades():
    with pytest.raises(bp.DataError, match=r"graded, list them in levels="):
        bp.Pairs(GRADED)
    with pytest.raises(bp.DataError, match="'2' is not one of the levels"):
        bp.Pairs(GRADED, levels=[-1, 0, 1])
    with pytest.raises(bp.DataError, match="more grades for one item"):
        bp.Pairs(GRADED, levels=[-1, 0, 1, 2])


@pytest.mark.parametrize(
    "codes",
    [(1, 2, None), (1, -1, 0), ("left", "RIGHT", "tie (bothbad)"), ("1,0", "2,0", "draw")],
    ids=str,
)
def test_outcome_codes(codes):
    words = ["first", "second", "tie"][: 2 + (codes[2] is not None)]
    table = pd.DataFrame({"left": "a", "right": "b", "outcome": codes[: len(words)]})
    data = bp.Pairs(table, first="left", second="right")
    assert data.to_frame()["outcome"].tolist() == words


def test_an_arena_s_winner_column():
    table = pd.DataFrame({"model_a": "x", "model_b": "y", "winner": ["model_b", "tie", "model_a"]})
    data = bp.Pairs(table, first="model_a", second="model_b", winner="winner")
    assert data.ordered and data.to_frame()["outcome"].tolist() == ["second", "tie", "first"]


def test_outcome_codes_that_leave_doubt():
    with pytest.raises(bp.DataError, match="one of these ways"):
        bp.Pairs(pairs_table(*[("a", "b", code) for code in (0, 1, 2)]))
    with pytest.raises(bp.DataError, match="or the winner's label"):
        bp.Pairs(pairs_table((2, 1, 1), (1, 2, 2)))
    with pytest.raises(bp.DataError, match=r"missing=\[-1\]"):
        bp.Pairs(pairs_table(*[("a", "b", code) for code in [0, 1] * 20 + [-1]]))


def test_an_outcome_s_codes_are_spelt_out_and_can_be_turned(tmp_path):
    table = COMPARISONS.rename(columns={"first": "left", "second": "right"})
    fit = bp.optimize(bp.Scale(), bp.Pairs(table, first="left", second="right"))
    fit.save(tmp_path / "fit.nc")
    words = "1 as a win for column 'left', 0 as a win for column 'right'"
    assert fit.data.summary()["outcomes read"] == words
    assert bp.load(tmp_path / "fit.nc").summary().facts["Outcomes read"] == words
    for turned in (
        {"first": "right", "second": "left"},
        {"first": "left", "second": "right", "levels": [1, 0]},
    ):
        score = bp.optimize(bp.Scale(), bp.Pairs(table, **turned)).items["score"]
        assert score.to_numpy() == pytest.approx(-fit.items["score"], abs=1e-4)
    assert (
        "outcomes read"
        not in bp.Pairs(table.assign(outcome="first"), first="left", second="right").summary()
    )


def test_items_compared_with_themselves_can_be_skipped():
    table = pd.concat([COMPARISONS, pairs_table(("a", "a", 1), ("d", "d", 0))], ignore_index=True)
    assert 'pass repeats="skip"' in refusal(bp.Pairs, table)
    with pytest.warns(DataWarning, match="Skipped 2 .* compared with itself|Left out 1 item"):
        data = bp.Pairs(table, repeats="skip")
    assert_frame_equal(data.to_frame(), bp.Pairs(COMPARISONS).to_frame())
    assert data.n_skipped == 2 and not table.attrs
    assert "repeats" not in refusal(bp.Pairs, COMPARISONS, second="first")


def test_an_item_called_tie():
    table = pairs_table(("tie", "scarf", "first"), ("tie", "scarf", "tie"))
    assert list(bp.Pairs(table).to_frame()["outcome"]) == ["first", "tie"]
    by_label = bp.Pairs(table.assign(outcome=["scarf", "tie"]))
    assert list(by_label.to_frame()["outcome"]) == ["second", "first"]
