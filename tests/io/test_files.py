"""Tests of `bayespref.io.files`. All the data are made up."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from small_tables import CLEAN, TEXT, assert_clean

import bayespref as bp
from bayespref.core import limits
from bayespref.errors import DataWarning
from bayespref.results.writing import csv_of

HEADER, *ROWS = TEXT.splitlines(keepends=True)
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


def test_the_users_frames_are_not_changed():
    table = CLEAN.rename(columns=str.upper).assign(OUTCOME=" First ")
    items = pd.DataFrame({"Item": ["Café", "Tea", "Green juice"], "price": ["1,5", "2", "4"]})
    copies = table.copy(), items.copy()
    bp.optimize(bp.Scale(item_features=["price"]), bp.Pairs(table, items=items))
    for frame, copy in zip((table, items), copies, strict=True):
        assert_frame_equal(frame, copy)
        assert not frame.attrs


@pytest.mark.parametrize(
    "text", [",a,b\na,,3\nb,1,", "item,A,B\na,0,3\nb,1,0", "b,a,item\n3,0,a\n0,1,b"]
)
def test_a_matrix_of_wins(saved, text):
    for source in (saved(text), bp.read_table(saved(text))):
        wins = bp.Pairs.from_matrix(source).to_frame()
        assert dict(zip(wins["first"], wins["count"], strict=True)) == {"a": 3, "b": 1}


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


VOTES = b"winner,loser\n007,b\nb,007\n"
VOTES_AS_JSON = (
    b'{"winner": "007", "loser": "b", "turns": [{"a": 1}]}\r\n\r\n{"loser": "007", "winner": "b"}'
)


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name.replace("_", "."), text)
    return content.getvalue()


def written(write):
    write(pd.DataFrame({"winner": ["007", "b"], "loser": ["b", "007"]}), content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        lambda: gzip.compress(VOTES),
        lambda: bz2.compress(VOTES),
        lambda: lzma.compress(VOTES),
        lambda: zipped(votes_csv=VOTES, README_txt="Notes", _DS_Store="?"),
        lambda: zipped(votes_gz=gzip.compress(VOTES_AS_JSON)),
        lambda: zipped(a_xlsx=written(lambda table, to: table.to_excel(to, index=False))),
        lambda: gzip.compress(written(lambda table, to: table.to_parquet(to))),
        lambda: VOTES_AS_JSON,
        lambda: b"[" + VOTES_AS_JSON.replace(b"\r\n\r\n", b",\n") + b"]",
    ],
)
def test_the_same_table_however_it_is_packed(content, tmp_path):
    (tmp_path / "votes").write_bytes(content())
    table = bp.Pairs(tmp_path / "votes").to_frame()
    assert table[["first", "second"]].to_numpy().tolist() == [["007", "b"], ["b", "007"]]


@pytest.mark.parametrize(
    "content, words",
    [
        (zipped(a_csv=VOTES, b_csv=VOTES), "must hold one table, but has 'a.csv', 'b.csv'"),
        (gzip.compress(VOTES)[:-9], "is damaged"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(VOTES)))), "is no table"),
        (VOTES_AS_JSON[:-5], "row 3 is not a whole JSON object"),
        (VOTES_AS_JSON + b"\n[1]", "row 4: '.1.' is not a JSON object"),
        (b'{"winner": "a", "winner": "b"}', "has 'winner' twice"),
    ],
    ids=["two", "cut", "nested", "cut line", "array", "key twice"],
)
def test_a_faulty_pack(content, words, tmp_path):
    (tmp_path / "votes").write_bytes(content)
    with pytest.raises(bp.DataError, match=words):
        bp.read_table(tmp_path / "votes")


@pytest.mark.parametrize("pack", [gzip.compress, lambda text: zipped(a_csv=text)])
def test_the_limit_is_on_the_unpacked_size(pack, tmp_path, monkeypatch):
    monkeypatch.setattr("bayespref.core.limits.FILE_BYTES", 10**6)
    (tmp_path / "votes").write_bytes(pack(VOTES + b"a,b\n" * 10**6))
    with pytest.raises(bp.DataError, match="unpacked, has at least 1 MB"):
        bp.read_table(tmp_path / "votes")
