"""Packed files, JSON lines, and separators within quotes."""

import bz2
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pytest

import bayespref as bp

TEXT = b"winner,loser\n007,b\nb,007\n"
LINES = (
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
        lambda: gzip.compress(TEXT),
        lambda: bz2.compress(TEXT),
        lambda: lzma.compress(TEXT),
        lambda: zipped(votes_csv=TEXT, README_txt="Notes", _DS_Store="?"),
        lambda: zipped(votes_gz=gzip.compress(LINES)),
        lambda: zipped(a_xlsx=written(lambda table, to: table.to_excel(to, index=False))),
        lambda: gzip.compress(written(lambda table, to: table.to_parquet(to))),
        lambda: LINES,
        lambda: b"[" + LINES.replace(b"\r\n\r\n", b",\n") + b"]",
    ],
)
def test_the_same_table_however_it_is_packed(content, tmp_path):
    (tmp_path / "votes").write_bytes(content())
    table = bp.Pairs(tmp_path / "votes").to_frame()
    assert table[["first", "second"]].to_numpy().tolist() == [["007", "b"], ["b", "007"]]


@pytest.mark.parametrize(
    "content, words",
    [
        (zipped(a_csv=TEXT, b_csv=TEXT), "must hold one table, but has 'a.csv', 'b.csv'"),
        (gzip.compress(TEXT)[:-9], "is damaged"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(TEXT)))), "is no table"),
        (LINES[:-5], "row 3 is not a whole JSON object"),
        (LINES + b"\n[1]", "row 4: '.1.' is not a JSON object"),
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
    (tmp_path / "votes").write_bytes(pack(TEXT + b"a,b\n" * 10**6))
    with pytest.raises(bp.DataError, match="unpacked, has at least 1 MB"):
        bp.read_table(tmp_path / "votes")


@pytest.mark.parametrize("separator", ",;\t")
def test_what_is_within_quotes_separates_nothing(separator, tmp_path):
    wording = "Which?\n" + "\t\tA;B,C|D\n" * 60
    table = pd.DataFrame({"q": [wording, "1"], "r": [wording, "2"]})
    table.to_csv(tmp_path / "t.csv", sep=separator, index=False)
    assert bp.read_table(tmp_path / "t.csv").to_numpy().tolist() == table.to_numpy().tolist()
