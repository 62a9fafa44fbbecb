"""Files as people save them. All the data are made up."""

import csv
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayespref as bp
from bayespref.core import limits
from bayespref.errors import DataWarning
from bayespref.results.writing import csv_of

CLEAN = pd.DataFrame(
    {
        "subject": [1, 1, 2, 10],
        "first": ["Café", "Tea", "Green juice", "Tea"],
        "second": ["Tea", "Green juice", "Café", "Café"],
        "outcome": ["first", "second", "tie", "first"],
        "count": [2.5, 1200.0, 3.0, 1.0],
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, *ROWS = TEXT.splitlines(keepends=True)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def assert_clean(source):
    assert_frame_equal(bp.Pairs(source).to_frame(), CLEAN)


SPELLINGS = {
    "plain": TEXT,
    **{code: TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-32")},
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", "|"),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "thousands points": TEXT.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands commas": TEXT.replace("1200.0", '"1,200.0"'),
    "full-width digits": TEXT.replace("2.5", "\uff12\uff0e\uff15"),
    "declared separator": "sep=;\n" + TEXT.replace(",", ";"),
    "title": "Taste test, spring\n\n" + TEXT,
    "blank rows": HEADER + "\n,,,,\n  \n".join(ROWS) + ",,,,\n",
    "margins": "".join(f",{line},\n" for line in TEXT.splitlines()),
    "letter case": HEADER.upper() + "".join(ROWS).replace("first", "First").replace("tie", "TIE"),
    "spaces": TEXT.replace(",", " , "),
    "spaces after quotes": CLEAN.to_csv(index=False, quoting=csv.QUOTE_ALL).replace(",", " , "),
    "decomposed accents": TEXT.replace("é", "e\u0301", 1),
    "row names": CLEAN.to_csv(),
    "two files joined": HEADER + "".join(ROWS[:2]) + HEADER + "".join(ROWS[2:]),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_one_file(saved, spelling):
    assert_clean(saved(SPELLINGS[spelling]))


def test_a_code_page_is_never_guessed_silently(saved):
    with pytest.warns(DataWarning, match="read as cp1252"):
        assert_clean(saved(TEXT.encode("cp1252")))
    path = saved("winner,loser\nЩи,Плов\n".encode("cp1251"))
    assert list(bp.Pairs(bp.read_table(path, encoding="cp1251")).items) == ["Плов", "Щи"]


@pytest.mark.parametrize(
    "content, message",
    [
        (b"", "is empty"),
        (HEADER, "no rows"),
        (TEXT.encode("utf-16-be"), "name its encoding"),
        (TEXT.replace("tie", "tie\0"), "NUL character in row 4"),
        (TEXT.replace("2.5", "2,5"), "row 2: '5' lies beyond"),
        (TEXT.replace("10,Tea", '10,"Tea'), "row 5.*stray quote"),
        (TEXT.replace("10,Tea", "10,#REF!"), "row 5, column 'first': '#REF!' is a spreadsheet"),
        ("Title\n\n" + TEXT.replace("tie", "tye"), "data.csv, row 6, column 'outcome': 'tye'"),
        ("left,right,won\n" + "a,b,first\n" * 3, "Its columns are 'left', 'right', 'won'"),
        ("first,second,outcome,first\na,b,1,c\n", "more than one column called 'first'"),
        (b"\xd0\xcf\x11\xe0 old", "damaged"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1 cut short", "damaged"),
        (b"$FL2 cut short", "damaged"),
    ],
)
def test_faulty_files(saved, content, message):
    with pytest.raises(bp.DataError, match=message):
        bp.Pairs(saved(content))


def test_a_file_that_is_not_there(tmp_path):
    with pytest.raises(bp.DataError, match=r"Cannot read .*absent\.csv"):
        bp.Pairs(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    "text, with_point, with_comma",
    [
        ('winner,loser,count\na,b,"1,200"', 1200, 1.2),
        ("winner;loser;count\na;b;1.200", 1.2, 1200),
        ("winner\tloser\tcount\tseconds\na\tb\t1.200\t2,5", 1.2, 1200),
    ],
)
def test_an_ambiguous_number_needs_the_decimal_mark(saved, text, with_point, with_comma):
    with pytest.raises(bp.DataError, match="decimal mark or a thousands mark"):
        bp.Pairs(saved(text))
    for mark, count in ((".", with_point), (",", with_comma)):
        assert bp.Pairs(bp.read_table(saved(text), decimal=mark)).n_judgments == count


def test_a_row_of_totals_is_left_out_but_an_item_called_total_is_not(saved):
    text, levels = "item,low,high\na,1,2\nb,3,4\nTotal,4,{}", ["low", "high"]
    with pytest.warns(DataWarning, match="a row of totals .*row 4"):
        assert bp.Ratings.from_frequencies(saved(text.format(6)), levels=levels).n_judgments == 10
    assert "Total" in bp.Ratings.from_frequencies(saved(text.format(5)), levels=levels).items


def test_labels_stay_as_typed_and_sort_naturally(saved):
    labels = ["007", "7", "item 2", "item 10", "NA", "nan", "None", "茶"]
    rows = "".join(f"{label},{labels[n - 1]},{label}\n" for n, label in enumerate(labels))
    data = bp.Pairs(saved("first,second,outcome\n" + rows))
    assert list(data.items) == labels
    assert list(data.to_frame()["outcome"]) == ["first"] * len(labels)


@pytest.mark.parametrize("slip", ["TEA", "T ea", "Tea.", "\uff34ea"])
def test_near_copies_of_a_label_are_refused(saved, slip):
    with pytest.raises(bp.DataError, match=f"row 2, column 'second': '{slip}' is nearly the same"):
        bp.Pairs(saved(TEXT.replace("Tea", slip, 1)))
    assert slip in bp.Pairs(saved(TEXT.replace("Tea", slip, 1)), exact_labels=True).items


def test_rows_joined_by_stray_quotes_are_refused(saved):
    with pytest.raises(bp.DataError, match="stray quotes"):
        bp.Pairs(saved('winner,loser\na,"b\nb,c"\nc,a\n'))


def test_numbers_and_text_name_the_same_subject(saved):
    people = pd.DataFrame({"subject": ["10", 2.0, " 1"], "age": [30, 40, 50]})
    data = bp.Pairs(saved(TEXT), subjects=people)
    assert data.subject_table.select("age", data.subjects).to_dict() == {1: 50, 2: 40, 10: 30}


def test_the_users_frames_are_not_changed():
    table = CLEAN.rename(columns=str.upper).assign(OUTCOME=" First ")
    items = pd.DataFrame({"Item": ["Café", "Tea", "Green juice"], "price": ["1,5", "2", "4"]})
    copies = table.copy(), items.copy()
    bp.optimize(bp.Scale(item_features=["price"]), bp.Pairs(table, items=items))
    for frame, copy in zip((table, items), copies, strict=True):
        assert_frame_equal(frame, copy)
        assert not frame.attrs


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


@pytest.mark.parametrize(
    "text", [",a,b\na,,3\nb,1,", "item,A,B\na,0,3\nb,1,0", "b,a,item\n3,0,a\n0,1,b"]
)
def test_a_matrix_of_wins(saved, text):
    for source in (saved(text), bp.read_table(saved(text))):
        wins = bp.Pairs.from_matrix(source).to_frame()
        assert dict(zip(wins["first"], wins["count"], strict=True)) == {"a": 3, "b": 1}


def test_a_table_that_was_read_can_be_given_an_index(saved):
    items = bp.read_table(saved("drink,price\nTea,3\nCafé,1\nGreen juice,2")).set_index("drink")
    data = bp.Pairs(CLEAN, items=items)
    assert list(data.item_table.select("price", data.items)) == [1, 2, 3]


def test_row_names_are_not_an_item_of_a_wide_table(saved):
    data = bp.Rankings.from_wide(saved(",subject,a,b\n1,Ann,1,2\n2,Bob,2,1"))
    assert (list(data.items), list(data.subjects)) == (["a", "b"], ["Ann", "Bob"])


def test_an_id_column_in_a_wide_table_is_refused(saved):
    with pytest.raises(bp.DataError, match="above 3 in 'id'"):
        bp.Rankings.from_wide(saved("id,a,b\n101,1,2\n102,2,1"))


@pytest.mark.parametrize(
    "text, message",
    [
        ("a,b,c\nb,a,c\nc,b,a", "seems to have no header"),
        ("p1,p10,p2\na,b,c", "do not look like places"),
        ("p1,p2,city\na,b,Oslo", "do not look like places"),
        ("first,second,city\na,b,Oslo", "do not look like places"),
    ],
)
def test_columns_that_are_not_places(saved, text, message):
    with pytest.raises(bp.DataError, match=message):
        bp.Rankings.from_orderings(saved(text), unlisted="unseen")


def test_orderings_padded_with_na_are_refused(saved):
    with pytest.raises(bp.DataError, match="'NA' only ever ends"):
        bp.Rankings.from_orderings(saved("p1,p2,p3\na,b,c\nb,a,NA"), unlisted="unseen")


PREFLIB = "# NUMBER VOTERS: 3\n" + "".join(
    f"# ALTERNATIVE NAME {n}: {name}\n" for n, name in enumerate(["Café", "Juice", "Tea"], 1)
)


def test_preflib(saved):
    path = saved((PREFLIB + "2: 3, {1,2}\r\n1: 2\r\n").encode("utf-16"), "votes.toi")
    table = bp.Rankings.from_preflib(path, unlisted="worse").to_frame()
    ranks = table.pivot(index="subject", columns="item", values="rank")
    np.testing.assert_array_equal(ranks, [[2, 2, 1], [2, 2, 1], [np.nan, 1, np.nan]])


def test_preflib_in_a_named_encoding(saved):
    text = PREFLIB.replace("Café", "Чай") + "3: 1,2,3\n"
    path = saved(text.encode("koi8-r"), "votes.soc")
    assert "Чай" in bp.Rankings.from_preflib(path, encoding="koi8-r").items


@pytest.mark.parametrize(
    "orders, message",
    [
        ("2: 1,2,3", "says it has '3' voters"),
        ("3: 1,2,4", "row 5: the header names no alternative 4"),
        ("3: 1,2", "unlisted="),
        ("2: 1,2,3\n1: 1,2,3,1", "votes.toi, voter 3: 'Café' is in the same ranking twice"),
    ],
)
def test_faulty_preflib(saved, orders, message):
    with pytest.raises(bp.DataError, match=message):
        bp.Rankings.from_preflib(saved(PREFLIB + orders, "votes.toi"))


def test_fixed_coordinates_from_a_file(saved):
    text = "Item;Dim2;Dim1\na;0,5;1\nb;{};2"
    model = bp.Distance(fixed_items=saved(text.format("-1,5")))
    np.testing.assert_array_equal(model.fixed_items, [[1, 0.5], [2, -1.5]])
    with pytest.raises(bp.DataError, match=r"fixed_items.*row 3, column 'Dim2': '\(1,5\)'"):
        bp.Distance(fixed_items=saved(text.format("(1,5)")))


def test_limits_on_files(saved, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", bytes(100_000))
    CLEAN.to_parquet(tmp_path / "data.parquet")
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    for path in (saved(TEXT * 100), tmp_path / "packed.xlsx"):
        with pytest.raises(bp.DataError, match=r"the limit is .* count column"):
            bp.Pairs(path)
    monkeypatch.setenv("BAYESPREF_MAX_GB", "1e-6")
    for path in (saved(TEXT), tmp_path / "data.parquet"):
        with pytest.raises(bp.DataError, match="BAYESPREF_MAX_GB"):
            bp.Pairs(path)


def cells_of(path, separator):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [cell for row in csv.reader(file, delimiter=separator) for cell in row]


def test_exported_labels_are_not_formulas(tmp_path):
    labels = ["=1+1", "+a", "-b", "@c", "d;=2+2", "Café"]
    table = pd.DataFrame({"winner": labels, "loser": np.roll(labels, 1), "count": range(1, 7)})
    fit = bp.optimize(bp.Scale(), bp.Pairs(table))
    assert tmp_path / "items.csv" in fit.export(tmp_path)
    for separator in ",;":
        cells = cells_of(tmp_path / "items.csv", separator)
        assert not [cell for cell in cells if cell.startswith(("=", "+", "@", "-b"))]
    written = pd.read_csv(tmp_path / "items.csv", index_col=0)
    assert {"'=1+1", "Café"} <= set(written.index)
    np.testing.assert_allclose(written["score"], fit.items["score"])


def test_exported_headers_are_not_formulas(tmp_path):
    index = pd.MultiIndex.from_tuples([("=a", "=b")], names=["=c", "level"])
    table = pd.DataFrame({"=d": ["=e"], "n": [-1]}, index=index)
    (path := tmp_path / "t.csv").write_bytes(csv_of(table))
    assert cells_of(path, ",") == ["'=c", "level", "'=d", "n", "'=a", "'=b", "'=e", "-1"]


def test_a_named_separator_overrules_the_guess(tmp_path):
    path = tmp_path / "two_ways.csv"
    path.write_text("a,b;c\nx,y;z\n")
    assert list(bp.read_table(path, separator=";")) == ["a,b", "c"]
    assert list(bp.read_table(path, separator=",")) == ["a", "b;c"]


def test_unnamed_labels_may_stand_last_but_split_decimals_may_not(saved):
    table = bp.read_table(saved("price,size,\n2,S,tea\n3,L,milk\n"))
    assert table.to_dict("list") == {"": ["tea", "milk"], "price": ["2", "3"], "size": ["S", "L"]}
    with pytest.raises(bp.DataError, match="row 2: '5' lies beyond"):
        bp.read_table(saved("item,price,\ntea,2,5\nmilk,3,75\n"))
