"""Tests of `bayespref.data.doubts`. All the data are made up."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from small_tables import GRID, MAXDIFF, liking, priced, priced_long, random_ranks, tasks
from support import any_warnings, pairs_table

import bayespref as bp
from bayespref.errors import DataWarning

TRIAD = {"a": "p", "b": "q", "c": "r"}
CODED = {
    "pairs": (bp.Pairs, pairs_table(*[("a", "b", 1), ("a", "b", 0)] * 2), "outcome"),
    "ranks": (bp.Rankings, tasks(1), "rank"),
    "choices": (bp.Choices, tasks(1).assign(chosen=[0, 0, 1] * 4), "chosen"),
    "ratings": (bp.Ratings, tasks(1).rename(columns={"rank": "rating"}), "rating"),
    "wide ranks": (
        bp.Rankings.from_wide,
        pd.DataFrame([[3, 1, 2], [1, 2, 3]], None, list("abc")),
        "a",
    ),
    "wide ratings": (bp.Ratings.from_wide, pd.DataFrame(random_ranks(4, 2), None, list("ab")), "a"),
    "wide pairs": (bp.Pairs.from_wide, pd.DataFrame({"a:b": [1, 2], "b:c": [2, 1]}), "a:b"),
    "wins": (bp.Pairs.from_matrix, pd.DataFrame([[0, 2], [1, 0]]), 1),
    "odd one": (bp.Similarities.from_odd_one_out, pd.DataFrame(TRIAD | {"odd": ["p", "q"]}), "odd"),
    "tetrads": (
        bp.Similarities.from_tetrads,
        pd.DataFrame(TRIAD | {"d": "s", "outcome": [1, 0]}),
        "outcome",
    ),
}


@pytest.mark.parametrize("name", CODED)
@pytest.mark.parametrize("cell, code", [(-99, -99), ("-99,0", -99), (99.0, "99"), ("Skip", "skip")])
def test_a_code_is_the_same_as_an_empty_cell(name, cell, code):
    reader, table, column = CODED[name]
    coded, empty = (table.astype({column: object}) for _ in range(2))
    coded.loc[0, column] = cell
    empty.loc[0, column] = None
    with any_warnings():
        assert_frame_equal(reader(coded, missing=[code]).to_frame(), reader(empty).to_frame())
    assert coded.loc[0, column] == cell


def test_codes_do_not_reach_features_or_what_a_constructor_derives():
    table = pd.DataFrame({"item": ["a", "b", "a"], "sweet": [0, 1, 0], "rating": [1, 2, 0]})
    with pytest.warns(DataWarning, match="Skipped 1"):
        assert list(bp.Ratings(table, item=["item", "sweet"], missing=[0]).items) == [
            "a, 0",
            "b, 1",
        ]
    ranked = bp.Rankings.from_orderings(pd.DataFrame([["a", "b", 1], ["b", "a", 1]]), missing=[1])
    assert ranked.to_frame()["rank"].tolist() == [1, 2, 2, 1]


@pytest.mark.parametrize("reader, column", [(bp.Ratings, "rating"), (bp.Rankings, "rank")])
def test_a_stray_code_is_settled_either_way(reader, column):
    table = tasks(1).rename(columns={"rank": column})
    table.loc[4, column] = -99
    with pytest.raises(bp.DataError, match=rf"row 4, column '{column}': '-99' .* missing=\[-99\]"):
        reader(table)
    assert reader(table, missing=[]).to_frame()[column].count() == 12
    with any_warnings():
        assert reader(table, missing=[-99]).to_frame()[column].count() == 11


def test_an_empty_cell_among_measurements():
    table = pd.DataFrame(
        {"a": list("pppqqr"), "b": list("qrsrss"), "rank": [0.3, 1.2, None, 0.7, 2.4, 0.9]}
    )
    with pytest.raises(bp.DataError, match=r"row 2.*look like measurements"):
        bp.Similarities(table)
    assert bp.Similarities(table.dropna()).n_judgments == 1
    assert bp.Similarities(table.assign(rank=[1, 3, None, 2, None, None])).n_judgments == 1


@pytest.mark.parametrize(
    "chosen, words",
    [
        (lambda table: table["task"] % 3 + 1, "the same throughout each task"),
        (lambda table: 2 - table["chosen"], "1 and 2 for yes and no"),
        (lambda table: table["rank"], "use Rankings"),
        (lambda table: table["rank"] % 3, "the best and the worst"),
    ],
)
def test_frequencies_are_advised_only_for_frequencies(chosen, words):
    table = tasks(1).assign(chosen=chosen)
    with pytest.raises(bp.DataError, match=words) as caught:
        bp.Choices(table)
    assert "frequencies" not in str(caught.value)
    with pytest.raises(bp.DataError, match=words):
        bp.Choices(table, frequencies=True)


def test_other_advice_that_could_mislead():
    wide = pd.DataFrame(random_ranks(), columns=list("wxyz"))
    with pytest.raises(bp.DataError, match="If ranks start at 0, add 1"):
        bp.Rankings.from_wide(wide - 1, columns=list(wide))
    with pytest.raises(bp.DataError, match=r"use Rankings\.from_wide"):
        bp.Rankings.from_orderings(wide)
    with pytest.raises(bp.DataError, match=r"use Rankings\.from_wide"):
        bp.Ratings.from_wide(wide)
    with pytest.raises(bp.DataError, match=r"use Rankings\.from_orderings"):
        bp.Rankings.from_wide(wide.set_axis(["1st", "2nd", "3rd", "4th"], axis=1))
    with pytest.raises(bp.DataError, match=r"in missing=\[.unsure.\]"):
        bp.Ratings(pd.DataFrame({"item": "a", "rating": [1, 2, 3, "unsure"]}))
    with pytest.raises(bp.DataError, match="is symmetric"):
        bp.Pairs.from_matrix(abs(np.arange(4)[:, None] - np.arange(4)))


def test_a_code_may_be_a_category_or_a_whole_task_of_frequencies():
    counts = pd.DataFrame({"item": ["a", "b"], "1": [9, 2], "2": [1, 4], "9": [3, 3]})
    data = bp.Ratings.from_frequencies(counts, levels=["1", "2", "9"], missing=[9])
    assert (data.levels, data.n_judgments) == (["1", "2"], 16)
    table = pd.DataFrame({"task": [1, 1, 2, 2], "item": list("abab"), "chosen": [3, 4, -99, -99]})
    with pytest.warns(DataWarning, match="Skipped"):
        assert bp.Choices(table, frequencies=True, missing=[-99]).n_judgments == 7


@pytest.mark.parametrize("column, values", [("attribute", ["sweet", "sour"]), ("q", [1, 2])])
def test_ratings_of_two_attributes_are_not_pooled(column, values):
    keys = pd.MultiIndex.from_product(
        [range(8), values, ["a", "b"]], names=["subject", column, "item"]
    )
    long = keys.to_frame(index=False).assign(rating=[5, 1, 2, 4] * 8)
    wide = long.pivot(index=["subject", column], columns="item", values="rating").reset_index()
    for read in (
        partial(bp.Ratings, long),
        partial(bp.Ratings.from_wide, wide, columns=["a", "b"]),
    ):
        with pytest.raises(bp.DataError, match=rf"column '{column}'.* ignore=\['{column}'\]"):
            read()
        assert read(ignore=[column]).n_judgments == 32
    assert bp.Ratings(long.rename(columns={column: "session"})).n_judgments == 32


def test_pairs_of_two_attributes_are_not_pooled():
    table = pairs_table(("a", "b", 1), ("a", "b", 0)).assign(Attribute=["sweet", "sour"])
    with pytest.raises(bp.DataError, match="different things that were judged"):
        bp.Pairs(table)
    assert bp.Pairs(table[:1]).n_judgments == 1


def test_a_distance_beyond_a_limit_is_the_end_of_the_scale():
    a, b = np.triu_indices(8, 1)
    table = pd.DataFrame({"a": a, "b": b, "value": np.linspace(0.1, 2, 28).round(2)})
    limited = table.assign(value=table["value"].astype(object).mask(table["value"] > 1.6, ">1.6"))
    with pytest.warns(DataWarning, match="Read 6 answers with < or > as the scale's end"):
        found = bp.Proximities(limited, kind="dissimilarity")
    assert found.to_frame()["value"].tolist() == table["value"].clip(upper=1.6).tolist()
    assert found.at_ends()[0].sum() == 6
    limited.loc[0, "value"] = 1.9
    with pytest.raises(bp.DataError, match="a limit that other answers pass"):
        bp.Proximities(limited, kind="dissimilarity")


def test_statements_reach_the_fit_and_the_report(tmp_path):
    text = "subject,item,rating\nZoé,a,1\nZoé,b,2\nYan,a,3\nYan,b,1\nXavier,a,\n"
    (tmp_path / "r.csv").write_text(text, "cp1252")
    with any_warnings():
        data = bp.Ratings(bp.read_table(tmp_path / "r.csv"))
    assert data.statements == [
        "Text that is not UTF-8 was read as cp1252.",
        "Skipped 1 rating with no answer.",
        "Left out 1 subject with no judgment that counts.",
    ]
    bp.optimize(bp.Scale(), data).save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    page = bp.report(fit, tmp_path / "r.html").read_text("utf-8")
    assert all(
        statement in str(fit.summary()) and statement in page for statement in data.statements
    )


@pytest.mark.parametrize("top, code", [(7, 9), (5, 7), (5, 8), (100, -1), (100, -9)])
def test_a_code_near_the_scale_is_refused_along_with_a_far_one(top, code):
    table = liking(top)
    table.loc[:9, "A"] = code
    table.loc[10, "B"] = -999
    codes = sorted([code, -999])
    with pytest.raises(bp.DataError, match=re.escape(f"missing={codes}")):
        bp.Ratings.from_wide(table)
    with pytest.warns(DataWarning, match="Skipped 11"):
        assert bp.Ratings.from_wide(table, missing=codes).n_judgments == 289


def test_a_category_that_is_empty_by_chance_is_no_sign_of_a_code():
    table = pd.DataFrame({"item": list("ab") * 6, "rating": [1, 2, 3, 4, 5, 6, 7, 7, 7, 9, 5, 5]})
    assert bp.Ratings(table).summary()["answers"] == "8 ordered categories, from 1 to 9"


def test_a_numbered_task_that_stands_twice_is_read_once_or_called_a_copy():
    wide, pick = priced()
    twice = pd.concat([wide.assign(chosen=pick + 1)] * 2)
    with pytest.warns(DataWarning, match="300 repeated rows"):
        assert bp.Choices.from_wide(twice, features=["price"]).n_judgments == 300
    with pytest.raises(bp.DataError, match="copy of an earlier one"):
        bp.Choices(pd.concat([priced_long(wide, pick)] * 2), item=["alternative", "price"])


def test_the_error_names_the_reader_of_other_columns_or_of_other_layouts():
    with pytest.raises(bp.DataError, match=r"Those are the columns of Choices\."):
        bp.Pairs(MAXDIFF)
    with pytest.raises(bp.DataError, match=r"use Ratings\.from_wide for a grid"):
        bp.Ratings(GRID)
