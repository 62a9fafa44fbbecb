"""Tests of `bayespref.io.headers`. All the data are made up."""

import pytest

import bayespref as bp
from bayespref.errors import DataWarning


def test_a_row_of_totals_is_left_out_but_an_item_called_total_is_not(saved):
    text = "item,low,high\na,1,2\nb,3,4\nTotal,4,{}"
    levels = ["low", "high"]
    with pytest.warns(DataWarning, match="a row of totals .*row 4"):
        assert bp.Ratings.from_frequencies(saved(text.format(6)), levels=levels).n_judgments == 10
    assert "Total" in bp.Ratings.from_frequencies(saved(text.format(5)), levels=levels).items


def test_unnamed_labels_may_stand_last_but_split_decimals_may_not(saved):
    table = bp.read_table(saved("price,size,\n2,S,tea\n3,L,milk\n"))
    assert table.to_dict("list") == {"": ["tea", "milk"], "price": ["2", "3"], "size": ["S", "L"]}
    with pytest.raises(bp.DataError, match=r"row 2: '5' lies beyond.*needs a name"):
        bp.read_table(saved("item,price,\ntea,2,5\nmilk,3,75\n"))


@pytest.mark.parametrize(
    "text, header",
    [
        (",,item,rank\n1,1,a,1\n1,2,b,2\n", ["", "", "item", "rank"]),
        ("A title\n,,item,note\nx,p,a,good\nx,q,b,bad\n", ["", "", "item", "note"]),
        ("who,,,rank\n1,1,a,1\n1,2,b,2\n", ["who", "", "", "rank"]),
        ("Made:,today\nwho,task,item,rank\n1,1,a,1\n1,2,b,2\n", ["who", "task", "item", "rank"]),
        ("Made:,today\n,1,2,3\n1,1,2,1\n2,2,1,2\n", ["", "1", "2", "3"]),
    ],
)
def test_a_header_with_unnamed_columns(text, header, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    table = bp.read_table(tmp_path / "t.csv")
    assert (list(table), len(table)) == (header, 2)
