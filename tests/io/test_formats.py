"""Tests of `bayespref.io.formats`. All the data are made up."""

import sys
import zipfile

import pandas as pd
import pytest
from small_tables import CLEAN, TEXT, assert_clean

import bayespref as bp
from bayespref.errors import DataWarning


def test_a_workbook_with_notes_and_margins(tmp_path):
    path = tmp_path / "data.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["Made up"]}).to_excel(book, sheet_name="Notes", index=False)
        CLEAN.to_excel(book, sheet_name="Spring", index=False, startrow=2, startcol=1)
    assert_clean(path)
    assert_clean(bp.read_table(path))
    with pd.ExcelWriter(path, mode="a") as book:
        CLEAN.head(2).to_excel(book, sheet_name="Autumn", index=False)
    with pytest.raises(bp.DataError, match="'Spring', 'Autumn'"):
        bp.Pairs(path)
    assert_clean(bp.read_table(path, sheet="Spring"))


def test_an_opendocument_workbook(tmp_path):
    def row(cells):
        cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        return f"<table:table-row>{''.join(map(cell.format, cells))}</table:table-row>"

    rows = "".join(row(line.split(",")) for line in TEXT.splitlines())
    sheet = f'<table:table table:name="Spring">{rows}</table:table>'
    with zipfile.ZipFile(tmp_path / "data.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:spreadsheet>{sheet}</office:spreadsheet>")
    assert_clean(tmp_path / "data.ods")


def test_a_workbook_s_error_cell_is_no_empty_cell(tmp_path):
    table = pd.DataFrame({"item": list("abc"), "rank": [1, "#DIV/0!", 2]})
    table.to_excel(tmp_path / "data.xlsx", index=False)
    with pytest.raises(bp.DataError, match="row 3, column 'rank': '#DIV/0!'"):
        bp.Rankings(tmp_path / "data.xlsx")


def test_text_among_a_workbooks_numbers_is_ambiguous(tmp_path):
    CLEAN.assign(count=[2.5, "1.200", 3, 1]).to_excel(tmp_path / "data.xlsx", index=False)
    with pytest.raises(bp.DataError, match=r"row 3.*thousands mark"):
        bp.Pairs(tmp_path / "data.xlsx")


def test_parquet_keeps_labels_in_its_index(tmp_path):
    CLEAN.set_index("subject").to_parquet(tmp_path / "data.parquet")
    assert_clean(tmp_path / "data.parquet")
    prices = pd.DataFrame({"price": [3.0, 1.0, 2.0]}, index=["Tea", "Café", "Green juice"])
    prices.to_parquet(tmp_path / "items.parquet")
    data = bp.Pairs(CLEAN, items=tmp_path / "items.parquet")
    assert list(data.item_table.select("price", data.items)) == [1, 2, 3]


def test_spss_value_labels(tmp_path):
    import pyreadstat

    table = pd.DataFrame({"item": [1.0, 2, 3], "rank": [2.0, 3, 1], "rating": [3.0, 1, 2]})
    names = {
        "item": {1: "Café", 2: "Juice", 3: "Tea"},
        "rank": {1: "top", 2: "middle", 3: "bottom"},
        "rating": {1: "poor", 2: "fair", 3: "good"},
    }
    path = tmp_path / "data.sav"
    pyreadstat.write_sav(table, str(path), variable_value_labels=names)
    ranks = bp.Rankings(path).to_frame().set_index("item")["rank"]
    assert ranks.to_dict() == {"Café": 2, "Juice": 3, "Tea": 1}
    assert bp.Ratings(path).levels == ["poor", "fair", "good"]


@pytest.mark.parametrize("start, module", [(b"PAR1", "pyarrow"), (b"$FL2", "pyreadstat")])
def test_a_missing_extra_is_explained(saved, monkeypatch, start, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(bp.DataError, match=f"pip install {module}"):
        bp.read_table(saved(start))


def test_a_named_separator_overrules_the_guess(tmp_path):
    path = tmp_path / "two_ways.csv"
    path.write_text("a,b;c\nx,y;z\n")
    assert list(bp.read_table(path, separator=";")) == ["a,b", "c"]
    assert list(bp.read_table(path, separator=",")) == ["a", "b;c"]


@pytest.mark.parametrize("separator", ",;\t")
def test_what_is_within_quotes_separates_nothing(separator, tmp_path):
    wording = "Which?\n" + "\t\tA;B,C|D\n" * 60
    table = pd.DataFrame({"q": [wording, "1"], "r": [wording, "2"]})
    table.to_csv(tmp_path / "t.csv", sep=separator, index=False)
    assert bp.read_table(tmp_path / "t.csv").to_numpy().tolist() == table.to_numpy().tolist()


@pytest.mark.parametrize("declared", [[9], [{"lo": 8, "hi": 9}], None])
def test_spss_missing_values(declared, tmp_path):
    import pyreadstat

    table = pd.DataFrame({"item": list("ab") * 2, "rating": [1.0, 2, 9, 2]})
    path = tmp_path / "r.sav"
    labels = {"rating": {1: "Bad", 2: "Good", 9: "Don't know"}}
    ranges = declared and {"rating": declared}
    pyreadstat.write_sav(table, str(path), variable_value_labels=labels, missing_ranges=ranges)
    if not declared:
        with pytest.raises(bp.DataError, match="is among the categories"):
            bp.Ratings(path)
    with pytest.warns(DataWarning, match="Skipped 1"):
        assert bp.Ratings(path, missing=[] if declared else [9]).levels == ["Bad", "Good"]
