"""Tests of `bayespref.data.intake`. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from small_tables import GRID, assert_same, long
from support import pairs_table

import bayespref as bp


def test_subjects_features_in_the_judgments_own_table():
    table = GRID.stack().rename_axis(["who", "item"]).reset_index(name="rating")
    people = pd.DataFrame(
        {"who": GRID.index, "age": np.random.default_rng(0).integers(20, 60, 12), "sex": [1, 2] * 6}
    )
    joined = table.merge(people)
    joined.loc[joined["item"] != "b", "age"] = None  # Given once is enough.
    model = bp.Scale(subject_features=["age", "sex"])
    options = {"subject": "who", "categorical": ["sex"]}
    expected = bp.optimize(model, bp.Ratings(table, subjects=people, **options)).coefficients
    for data in (
        bp.Ratings(joined, subjects=["age", "sex"], **options),
        bp.Ratings.from_wide(people.join(GRID, on="who"), subjects=["age", "sex"], **options),
        bp.Ratings.from_wide(people[["who"]].join(GRID, on="who"), subjects=people, **options),
    ):
        assert_frame_equal(bp.optimize(model, data).coefficients, expected)
    with pytest.raises(bp.DataError, match=r"row 1, column 'item'.*differs from an earlier row"):
        bp.Ratings(joined, subject="who", subjects=["item"])


@pytest.mark.parametrize("reader", [bp.Ratings.from_wide, bp.Rankings.from_wide])
def test_unnamed_subjects_have_one_numbering(reader, tmp_path):
    table = GRID.rank(axis=1, method="first").head(6).reset_index(drop=True)
    (tmp_path / "t.csv").write_text("A title\n\n" + table.to_csv(index=False).replace("\n", "\n\n"))
    joined = pd.concat([table[:2], table[2:].reset_index(drop=True)])
    for source in (tmp_path / "t.csv", bp.read_table(tmp_path / "t.csv"), joined):
        assert_same(reader(source), reader(table))


@pytest.mark.parametrize(
    "reader, wrong, right",
    [
        (bp.Pairs, "subjct", "subject"),
        (bp.Pairs.from_matrix, "item", "items"),
        (bp.Rankings, "tie", "ties"),
        (bp.Rankings.from_wide, "colums", "columns"),
        (bp.Rankings.from_preflib, "directon", "direction"),
        (bp.Choices, "choosen", "chosen"),
        (bp.Ratings, "level", "levels"),
        (bp.Similarities, "ranks", "rank"),
        (bp.Similarities.from_triads, "counts", "count"),
    ],
)
def test_a_misspelt_keyword(reader, wrong, right):
    with pytest.raises(TypeError, match=f"no option '{wrong}'. Did you mean '{right}'"):
        reader(long(), **{wrong: "x"})


def test_a_misspelt_value():
    with pytest.raises(ValueError, match="Did you mean 'worst_first'"):
        bp.Rankings(long(rank=[1, 2] * 2), direction="worst first")


def test_a_nearly_named_optional_column_is_settled_either_way():
    table = pairs_table(("a", "b", "first"))
    for name in ("counts", "subjet", "advantge"):
        with pytest.raises(bp.DataError, match=f"but has '{name}'.* ignore="):
            bp.Pairs(table.assign(**{name: 2}))
        assert bp.Pairs(table.assign(**{name: 2}), ignore=[name]).n_judgments == 1
    assert bp.Pairs(table.assign(counts=2), count="counts").n_judgments == 2
    assert bp.Pairs(table.assign(country="NZ")).n_judgments == 1
