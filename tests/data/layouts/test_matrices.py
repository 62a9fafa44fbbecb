"""Tests of `bayespref.data.layouts.matrices`. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from small_tables import APART, NAMES, SQUARE, SQUARE_CELLS, UPPER, cells

import bayespref as bp

IS_LOWER = np.tril(np.ones((6, 6), bool), -1)


@pytest.mark.parametrize(
    "matrix",
    [
        SQUARE,
        SQUARE.where(IS_LOWER),
        SQUARE.where(IS_LOWER.T),
        SQUARE.where(IS_LOWER).iloc[1:, :-1],
        SQUARE.iloc[::-1, [2, 0, 1, 5, 3, 4]],
        SQUARE.reset_index(drop=True),
        SQUARE.rename_axis("tree").reset_index(),
    ],
    ids=["square", "lower", "upper", "as R prints", "shuffled", "no row names", "a key column"],
)
def test_every_form_of_a_matrix_gives_each_pair_once(matrix, tmp_path):
    assert cells(bp.Proximities.from_matrix(matrix, **APART)) == SQUARE_CELLS
    is_named = not isinstance(matrix.index, pd.RangeIndex)
    matrix.to_csv(tmp_path / "m.csv", index=is_named, sep=";", decimal=",")
    assert cells(bp.Proximities.from_matrix(tmp_path / "m.csv", **APART)) == SQUARE_CELLS


def test_a_ragged_triangle(tmp_path):
    rows = [",".join([name, *map(str, SQUARE.iloc[n, : n + 1])]) for n, name in enumerate(NAMES)]
    (tmp_path / "m.csv").write_text("\n".join([",".join(["", *NAMES]), *rows]))
    assert cells(bp.Proximities.from_matrix(tmp_path / "m.csv", **APART)) == SQUARE_CELLS


def test_zeros_that_fill_a_triangle_are_no_distances():
    with pytest.warns(bp.DataWarning, match="read as a triangle"):
        assert cells(bp.Proximities.from_matrix(SQUARE * IS_LOWER, **APART)) == SQUARE_CELLS


def test_a_matrix_for_each_subject():
    both = {"Ann": SQUARE, "Bo": (SQUARE + 1).where(IS_LOWER).iloc[:5, :5]}
    stacked = pd.concat(both, names=["subject", "item"]).reset_index()
    for given in (both, stacked):
        table = bp.Proximities.from_matrix(given, **APART).to_frame()
        assert table.groupby("subject").size().to_dict() == {"Ann": 15, "Bo": 10}
        first = table.query("a == 'ash' and b == 'birch'")["value"]
        assert list(first) == [UPPER[0, 1], UPPER[0, 1] + 1]
    data = bp.Proximities.from_matrix(np.array([SQUARE, SQUARE]), **APART)
    assert (len(data.subjects), data.n_judgments) == (2, 30)
    with pytest.raises(bp.DataError, match=r"'Bo'.*same items"):
        bp.Proximities.from_matrix({"Ann": SQUARE, "Bo": SQUARE.iloc[:3]}, **APART)


def test_both_halves_of_an_asymmetric_matrix_are_judgments():
    with pytest.warns(bp.DataWarning, match="separate judgment"):
        data = bp.Proximities.from_matrix(SQUARE + 0.5 * IS_LOWER, **APART)
    assert data.n_judgments == 30
    assert "not symmetric" in data.statements[0]


def test_one_slip_does_not_double_a_symmetric_matrix():
    slipped = SQUARE.copy()
    slipped.loc["elm", "ash"] = 4.44
    with pytest.warns(bp.DataWarning, match=r"count half.*row elm, column 'ash'"):
        assert bp.Proximities.from_matrix(slipped, **APART).n_judgments == 15


def test_a_melted_symmetric_matrix_counts_once():
    melted = SQUARE.rename_axis(index="a", columns="b").stack().rename("value").reset_index()
    with pytest.warns(bp.DataWarning) as said:
        assert cells(bp.Proximities(melted, **APART)) == SQUARE_CELLS
    assert {"with itself" in str(warning.message) for warning in said} == {True, False}


def test_the_diagonal_shows_a_wrong_kind():
    with pytest.raises(bp.DataError, match="Check kind="):
        bp.Proximities.from_matrix(SQUARE, kind="similarity")
    with pytest.warns(bp.DataWarning, match="Left out 6 cells"):
        bp.Proximities.from_matrix(SQUARE + np.diag(np.arange(6) / 10), **APART)


@pytest.mark.parametrize(
    "matrix, options, message",
    [
        (SQUARE, {}, 'kind="similarity"'),
        (SQUARE.astype(object).replace(UPPER[1, 2], "far"), APART, "row .*'far' is not a number"),
        (SQUARE * np.nan, APART, "only empty cells"),
        (SQUARE.set_axis(list("uvwxyz")), APART, "same items"),
        (SQUARE.rename(index={"ash": "asp"}), APART, "same items"),
        (np.ones((2, 3)), APART, "must be square"),
        (SQUARE, APART | {"knots": [2, 5]}, "beyond the scale"),
    ],
)
def test_faulty_matrices(matrix, options, message):
    with pytest.raises(bp.DataError, match=message):
        bp.Proximities.from_matrix(matrix, **options)


SORTS = pd.DataFrame({"Ann": ["x", "x", "y"], "Bo": [1, 2, 2]}, ["ash", "elm", "oak"])


@pytest.mark.parametrize(
    "table, options",
    [
        (SORTS, {"rows": "items"}),
        (SORTS.T, {"rows": "subjects"}),
        (SORTS.rename_axis("item").reset_index(), {}),
        (SORTS.rename_axis(index="item", columns="subject").stack().reset_index(name="group"), {}),
    ],
)
def test_every_form_of_a_sort(table, options):
    pairs = bp.Proximities.from_sorting(table, **options).to_frame()
    together = pairs.query("value == 1")[["subject", "a", "b"]].to_numpy().tolist()
    assert (len(pairs), sorted(together)) == (6, [["Ann", "ash", "elm"], ["Bo", "elm", "oak"]])


def test_faulty_sorts():
    with pytest.raises(bp.DataError, match='rows="items"'):
        bp.Proximities.from_sorting(SORTS)
    with pytest.raises(bp.DataError, match="no subject puts two items in one group"):
        bp.Proximities.from_sorting(SORTS.assign(Ann=list("xyz"), Bo=[1, 2, 3]), rows="items")
    four = pd.concat([SORTS, pd.DataFrame({"Ann": [None], "Bo": [1]}, ["fir"])])
    with pytest.warns(bp.DataWarning, match="Skipped 1 item with no group"):
        assert bp.Proximities.from_sorting(four, rows="items").n_judgments == 9
    with pytest.raises(bp.DataError, match="'tree' puts all items in one group, or each in its"):
        bp.Proximities.from_sorting(SORTS.rename_axis("tree").reset_index(), rows="items")
    with pytest.raises(bp.DataError, match="'Ann: X', 'Ann: x'"):
        bp.Proximities.from_sorting(SORTS.replace("y", "X"), rows="items")


def test_a_matrix_with_its_labels_last_and_a_column_of_remarks(tmp_path):
    SQUARE.assign(Remarks="checked", **{"": NAMES}).to_csv(tmp_path / "m.csv", index=False)
    with pytest.warns(bp.DataWarning, match="Left out the column 'Remarks'"):
        assert cells(bp.Proximities.from_matrix(tmp_path / "m.csv", **APART)) == SQUARE_CELLS


def test_an_item_of_a_triangle_may_be_called_notes():
    triangle = SQUARE.where(IS_LOWER).rename(index={"oak": "notes"}, columns={"oak": "notes"})
    for table in (triangle, triangle.reset_index(names="item")):
        assert "notes" in bp.Proximities.from_matrix(table, **APART).items


def test_remarks_sort_nothing():
    with pytest.warns(bp.DataWarning, match="Left out the column 'Notes'"):
        data = bp.Proximities.from_sorting(SORTS.assign(Notes=["tall", "tall", ""]), rows="items")
    assert list(data.subjects) == ["Ann", "Bo"]


@pytest.mark.parametrize("name, index", [("name", False), ("name", True), ("", False)])
def test_a_square_s_labels_in_another_column(tmp_path, name, index):
    wins = pd.DataFrame([[0, 5, 2], [3, 0, 4], [6, 1, 0]], columns=list("abc"))
    wins.assign(**{name: list("abc")}).to_csv(tmp_path / "w.csv", index=index)
    expected = bp.Pairs.from_matrix(wins.set_axis(list("abc")))
    assert_frame_equal(bp.Pairs.from_matrix(tmp_path / "w.csv").to_frame(), expected.to_frame())
