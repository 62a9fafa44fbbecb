"""Files in; tables of cells out, exactly as they were typed."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator
from pathlib import Path

import pandas as pd

from bayespref.core import limits
from bayespref.errors import DataError, collected_statements, require_flag, require_option
from bayespref.io.decoding import decode
from bayespref.io.exports import as_typed, may_be_inert
from bayespref.io.formats import WORKBOOKS, read_parquet, read_spss, read_workbook
from bayespref.io.json_lines import is_json, read_json
from bayespref.io.labels import fold
from bayespref.io.layout import Row, to_frame
from bayespref.io.packing import FilePath, read_bytes
from bayespref.io.qualtrics import without_survey_headers

_SEPARATORS = ",;\t|"
_SAMPLE = 50_000
"""The characters from which the separator is found."""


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
        if not (header or is_workbook or (is_text and not is_json(text))):
            raise ValueError(f"{name} names its own columns, so header does not apply.")
        if is_json(text):
            frame = read_json(text, name)
        elif is_text:
            separator = separator or _separator_of(text)
            rows = _rows(text, name, separator)
            if content.startswith(codecs.BOM_UTF8) and may_be_inert(text):  # As `export` writes.
                rows = [(line, list(map(as_typed, cells))) for line, cells in rows]
            frame = to_frame(rows, name, wanted)
            frame.attrs["separator"] = separator
        elif is_workbook:
            frame = read_workbook(content, name, wanted, sheet)
        elif content.startswith(b"PAR1"):
            frame = read_parquet(content, name)
        else:
            frame = read_spss(content, name)
    frame.attrs.update(source=name, decimal=decimal, has_header=header, statements=statements)
    return without_survey_headers(frame)


def is_binary(content: bytes) -> bool:
    return content.startswith((*WORKBOOKS, b"PAR1", b"$FL2", b"$FL3"))


def _separator_of(text: str) -> str:
    """The one that makes the rows most alike, by CleverCSV's measure of consistency."""
    from clevercsv.consistency import ConsistencyDetector
    from clevercsv.dialect import SimpleDialect

    dialects = [SimpleDialect(separator, '"', "") for separator in _SEPARATORS]
    scores = ConsistencyDetector().compute_consistency_scores(text[:_SAMPLE], dialects)
    return str(max(dialects, key=lambda dialect: scores[dialect].Q or 0).delimiter)


def _rows(text: str, name: str, separator: str) -> list[Row]:
    n_rows = max(map(text.count, "\r\n"))
    limits.require_cells(name, n_rows, text.count(separator) + n_rows, len(text))
    try:
        return list(_split(text, name, separator))
    except DataError:
        # The csv module takes no spaces after a closing quote.
        trimmed = re.sub(rf'" +(?=[{re.escape(separator)}\r\n]|$)', '"', text)
        return list(_split(trimmed, name, separator))


def _split(text: str, name: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=True
    )
    line = 1
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{name}, row {line}: {error}. Look for a stray quote.") from None
