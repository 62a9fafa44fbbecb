"""Files in; tables of cells out, exactly as they were typed."""

import codecs
import io
import os
import re
import zipfile
from collections.abc import Collection
from pathlib import Path, PurePosixPath
from typing import IO

import pandas as pd
from bs4.dammit import UnicodeDammit
from xopen import xopen

from bayespref.core import limits
from bayespref.errors import (
    DataError,
    collected_statements,
    file_option,
    listing,
    quoted,
    require_flag,
    require_option,
    state,
)
from bayespref.io.formats import (
    JSON_OPENING,
    WORKBOOKS,
    ZIP,
    delimited_rows,
    read_json,
    read_parquet,
    read_spss,
    read_workbook,
    reading,
    separator_of,
)
from bayespref.io.headers import to_frame, without_survey_headers
from bayespref.io.labels import fold

FilePath = str | os.PathLike[str]

TABLE_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".jsonl", ".ndjson", ".json", ".parquet", ".sav", ".cho"),
    *(".xlsx", ".xls", ".ods", ".gz", ".bz2", ".xz", ".zip"),
)
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}

# A spreadsheet that expects semicolons or tabs starts a new cell at each of them.
_CELL_START = r"(?:^|(?<=[;\t\r\n]))"
_FORMULA = r"(?=['\s\"]*[=+\-@])"


def read_table(
    path: FilePath,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, JSON lines, workbook, Parquet or SPSS file, for any data class.

    The data classes take paths themselves. Call this when a file is ambiguous.

    Args:
        path: The file, which may be packed with gzip, bzip2, xz or zip.
        encoding, separator: For text files. By default they are detected.
        decimal: The decimal mark, "." or ",". By default it is detected.
        sheet: The worksheet of a workbook.
        header: False if the first row is data. The columns are then numbered from 1.

    Returns:
        A DataFrame. Cells of text files stay text, and the index holds their line numbers.
        Qualtrics' extra header rows are left out.
    """
    return read_expecting(path, (), encoding, separator, decimal, sheet, header)


def read_expecting(
    path: FilePath,
    expected: Collection[str],
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header: bool = True,
) -> pd.DataFrame:
    """`read_table`, helped to find the header by the names of columns that it should have."""
    name = Path(path).name
    content = read_bytes(path)
    require_flag("header", header)
    wanted = {fold(column) for column in expected} if header else None
    if decimal is not None:
        require_option("decimal", decimal, (".", ","))
    if separator is not None and len(separator) != 1:
        raise ValueError(f"separator must be one character, not {separator!r}.")
    is_workbook = content.startswith(WORKBOOKS)
    is_text = not is_binary(content)
    if sheet is not None and not is_workbook:
        raise ValueError(f"sheet applies only to workbooks, and {name} is not one.")
    if not is_text and (encoding or separator):
        raise ValueError(f"encoding and separator apply only to text files, and {name} is not one.")
    with collected_statements() as statements:
        text = decode(content, name, encoding) if is_text else ""
        if is_workbook:
            frame = read_workbook(content, name, wanted, sheet)
        elif is_text and not JSON_OPENING.match(text):
            separator = separator or separator_of(text)
            rows = delimited_rows(text, name, separator)
            if content.startswith(codecs.BOM_UTF8) and re.search("'" + _FORMULA, text):
                rows = [(line, list(map(as_typed, cells))) for line, cells in rows]  # By `export`.
            frame = to_frame(rows, name, wanted)
            frame.attrs["separator"] = separator
        elif not header:
            raise ValueError(f"{name} names its own columns, so header does not apply.")
        elif is_text:
            frame = read_json(text, name)
        elif content.startswith(b"PAR1"):
            frame = read_parquet(content, name)
        else:
            frame = read_spss(content, name)
    frame.attrs.update(source=name, decimal=decimal, has_header=header, statements=statements)
    return without_survey_headers(frame)


def is_binary(content: bytes) -> bool:
    return content.startswith((*WORKBOOKS, b"PAR1", b"$FL2", b"$FL3"))


def read_bytes(path: FilePath) -> bytes:
    """A file's bytes, or those of the one table that is packed in it."""
    name = Path(path).name
    try:
        with Path(path).expanduser().open("rb") as file:
            limits.require_file_size(os.fstat(file.fileno()).st_size, name)
            content = _limited(file, name)
    except DataError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {quoted(path, 200)}: {reason}.") from None
    with reading(name, "a packed table"):
        stream = _zipped_table(content, name) or io.BytesIO(content)
        return _limited(xopen(stream, "rb", threads=0), f"{name}, unpacked,")


def _limited(stream: IO[bytes], name: str) -> bytes:
    """Read it piece by piece, since neither a pipe nor a pack says truly how large it is."""
    content = io.BytesIO()
    while chunk := stream.read(2**20):
        content.write(chunk)
        limits.require_file_size(content.tell(), name, is_whole=False)
    return content.getvalue()


def _zipped_table(content: bytes, name: str) -> IO[bytes] | None:
    """The one table in a zip. None for any other file, and for a workbook, which is a zip too."""
    if not content.startswith(ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    if _WORKBOOK_PARTS & set(archive.namelist()):
        return None
    files = [part for part in archive.namelist() if not re.search(r"/$|(?:^|/)\.|__MACOSX", part)]
    tables = [
        part
        for part in files
        if PurePosixPath(part).suffix.lower() in TABLE_SUFFIXES
        and not re.match("readme|licen[cs]e", PurePosixPath(part).name, re.IGNORECASE)
    ]
    if len(tables or files) != 1:
        raise DataError(
            f"{name} must hold one table, but has {listing(tables or files) or 'no files'}. Unpack "
            "it, and pass the one that you mean."
        )
    return archive.open((tables or files)[0])


def decode(
    content: bytes, name: str, encoding: str | None = None, reader: str = "read_table"
) -> str:
    """A file's text. `reader` is the function to which the user would name an encoding."""
    found = "utf-8"
    if encoding is None:
        text, found = _decoded(content)
    else:
        try:
            text = content.decode(encoding)
        except LookupError:
            raise ValueError(f"Unknown encoding {encoding!r}.") from None
        except UnicodeError:
            raise DataError(f"{name} is not valid {encoding} text.") from None
    if "\x00" in text:
        line = len(text[: text.index("\x00") + 1].splitlines())
        raise DataError(
            f"{name} has a NUL character in row {line}, so it is damaged or is no table. If it is "
            f"text, name its encoding, as in {file_option('encoding', 'utf-16-le', reader)}."
        )
    if not is_unicode(found):
        otherwise = f"if letters look wrong, use {file_option('encoding', 'cp1250', reader)}"
        state(f"Text that is not UTF-8 was read as {found}", f"{name}; {otherwise}")
    return text.lstrip("\ufeff").rstrip("\x1a")


def is_unicode(encoding: str) -> bool:
    return encoding.startswith("utf")


def encoding_of(content: bytes) -> str:
    return _decoded(content)[1]


def _decoded(content: bytes) -> tuple[str, str]:
    found = UnicodeDammit(content, user_encodings=["utf-8", "cp1252"])
    return found.unicode_markup or "", found.original_encoding or "utf-8"


def inert(cell: object) -> object:
    """Text with an apostrophe before whatever a spreadsheet would run as a formula.

    An apostrophe that was there already gets one more, so that `as_typed` can undo the change.
    """
    return re.sub(_CELL_START + _FORMULA, "'", cell) if isinstance(cell, str) else cell


def as_typed(cell: str) -> str:
    return re.sub(_CELL_START + "'" + _FORMULA, "", cell)
