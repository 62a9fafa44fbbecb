"""Tests of `bayespref.io.table`. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from small_tables import CLEAN, COMPARISONS, refusal

import bayespref as bp
from bayespref.io.table import Table


def test_a_table_that_was_read_can_be_given_an_index(saved):
    items = bp.read_table(saved("drink,price\nTea,3\nCafé,1\nGreen juice,2")).set_index("drink")
    data = bp.Pairs(CLEAN, items=items)
    assert list(data.item_table.select("price", data.items)) == [1, 2, 3]


WIDE = pd.DataFrame({"who": ["Ann", "Bob"], "tea": [1, 2], "milk": [3, 4]}, index=[10, 20])


def melted(table):
    cells = {
        "judge": table.column("who"),
        "item": np.array(["tea", "milk"]),
        "rating": [table.column("tea"), table.column("milk")],
    }
    return table.melt(np.array([[True, True], [False, True]]), cells)


def test_melting_repeats_stacks_and_broadcasts():
    long = melted(Table(WIDE)).frame
    assert long.index.tolist() == [10, 10, 20]
    assert long.to_numpy().tolist() == [["Ann", "tea", 1], ["Ann", "milk", 3], ["Bob", "milk", 4]]


def test_a_long_table_and_its_parts_know_where_each_cell_stood():
    long = melted(Table(WIDE))
    assert long.column("rating").place(2) == "The table, row 20, column 'milk'"
    assert long.column("judge").place(2) == "The table, row 20, column 'who'"
    assert long.take(np.array([2, 0])).column("rating").place(1).endswith("row 10, column 'tea'")


def test_a_long_table_keeps_its_file_s_facts_without_attrs(tmp_path):
    (tmp_path / "t.csv").write_text("who;tea;milk\nAnn;1.200;3\nBob;2;4\n")
    table = Table(bp.read_table(tmp_path / "t.csv", decimal=","))
    table.frame.attrs.clear()
    long = melted(table)
    assert long.frame.attrs == {}
    assert long.column("rating").numbers().tolist() == [1200, 3, 4]
    assert long.place(2) == "t.csv, row 3"


def test_a_fault_in_wide_choices_names_the_user_s_column():
    wide = pd.DataFrame({"price_a": [1, 2], "price_b": [3, None], "eco_a": 0, "eco_b": 1})
    with pytest.raises(bp.DataError, match="row 1, column 'price_b': an empty cell"):
        bp.Choices.from_wide(wide.assign(chosen=["a", "b"]), features=["price", "eco"])


@pytest.mark.parametrize(
    "reader, table",
    [
        (bp.Pairs, COMPARISONS.assign(outcome=["left", "right"] * 10)),
        (bp.Pairs, COMPARISONS.assign(outcome=["left", "right", "tie", "left"] * 5)),
        (bp.Pairs, COMPARISONS.assign(outcome=["first", "zweite"] * 10)),
        (
            bp.Choices,
            pd.DataFrame(
                {"task": np.arange(20) // 2, "item": [1, 2] * 10, "chosen": list("YN") * 10}
            ),
        ),
        (
            bp.Choices,
            pd.DataFrame(
                {"task": np.arange(20) // 2, "item": [1, 2] * 10, "chosen": ["Y", 0] * 10}
            ),
        ),
        (bp.Rankings, pd.DataFrame({"item": list("abc"), "rank": ["1st", "2nd", "3rd"]})),
        (bp.Ratings, pd.DataFrame({"item": list("abab"), "rating": ["bad", "good"] * 2})),
    ],
)
def test_the_answers_themselves_are_never_to_be_listed_as_missing(reader, table):
    assert "missing=" not in refusal(reader, table)


@pytest.mark.parametrize("cell", ["10+", "3 - neutral", "about 2"])
def test_an_answer_with_words_around_it_is_not_to_be_listed_as_missing(cell):
    table = pd.DataFrame({"item": "a", "rating": [1, 2, 3, 4, cell]})
    assert "missing=" not in refusal(bp.Ratings, table)
