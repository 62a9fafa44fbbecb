"""Long forms of a table, and the cells that their faults are reported in."""

import numpy as np
import pandas as pd
import pytest

import bayespref as bp
from bayespref.io.table import Table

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
