"""Files in; tables of cells out, exactly as they were typed."""

import csv
import importlib
import io
import os
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from bayespref import limits
from bayespref.errors import DataError, listing, quoted, require_option
from bayespref.reading.decoding import decode
from bayespref.reading.labels import fold
from bayespref.reading.layout import ROWS_SEARCHED, Row, find_header, is_blank, to_frame

FilePath = str | os.PathLike[str]

_SEPARATORS = (",", ";", "\t", "|")


def read_table(
    path: FilePath,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, Parquet or SPSS file, ready to pass to any data class.

    The data classes take paths themselves. Call this when a file is ambiguous and you need to
    name its `encoding`, `separator`, `decimal` mark ("." or ",") or worksheet. Cells of text
    files stay text, and the index holds their line numbers.
    """
    return read_expecting(path, (), encoding, separator, decimal, sheet)


def read_expecting(
    path: FilePath,
    expected: Collection[str],
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """`read_table`, helped to find the header by the names of columns that it should have."""
    name, content = Path(path).name, read_bytes(path)
    wanted = {fold(column) for column in expected}
    if decimal is not None:
        require_option("decimal", decimal, (".", ","))
    if separator is not None and len(separator) != 1:
        raise ValueError(f"separator must be one character, not {separator!r}.")
    is_workbook = content.startswith(b"PK\x03\x04")
    is_text = not is_workbook and not content.startswith((b"PAR1", b"$FL2", b"$FL3"))
    if sheet is not None and not is_workbook:
        raise ValueError(f"sheet applies only to workbooks, and {name} is not one.")
    if not is_text and (encoding or separator):
        raise ValueError(f"encoding and separator apply only to text files, and {name} is not one.")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{name} is an old or password-protected workbook. Save it as xlsx or CSV.")
    if is_text:
        frame = _read_text(decode(content, name, encoding), name, wanted, separator)
    elif is_workbook:
        frame = _read_workbook(content, name, wanted, sheet)
    else:
        frame = _read_parquet(content, name) if content.startswith(b"PAR1") else _read_spss(path)
    frame.attrs.update(source=name, decimal=decimal)
    return frame


def read_bytes(path: FilePath) -> bytes:
    chunks, size = [], 0
    try:
        with Path(path).expanduser().open("rb") as file:
            stated = os.fstat(file.fileno()).st_size  # A pipe states 0, so count as well.
            while max(size, stated) <= limits.FILE_BYTES and (chunk := file.read(2**20)):
                chunks.append(chunk)
                size += len(chunk)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {quoted(path, 200)}: {reason}.") from None
    limits.require_file_size(max(size, stated), Path(path).name)
    return b"".join(chunks)


def _read_text(text: str, name: str, wanted: set[str], separator: str | None) -> pd.DataFrame:
    declared = re.match(r'"?sep=([^"\r\n ])"?[,;\t]*(?=[\r\n])', text)
    if declared:
        separator, text = separator or declared[1], text[declared.end() :]
    if separator is None:
        head = text[:200_000]
        tops = {
            candidate: list(islice(_split(head, name, candidate, strict=False), ROWS_SEARCHED))
            for candidate in _SEPARATORS
        }
        separator = max(tops, key=lambda candidate: find_header(tops[candidate], wanted)[0])
    limits.require_cells(text.count(separator) + max(map(text.count, "\r\n")), name)
    try:
        rows = list(_split(text, name, separator, strict=True))
    except DataError:
        # The csv module takes no spaces after a closing quote.
        trimmed = re.sub(rf'" +(?=[{re.escape(separator)}\r\n]|$)', '"', text)
        rows = list(_split(trimmed, name, separator, strict=True))
    frame = to_frame(rows, name, wanted)
    frame.attrs["separator"] = separator
    return frame


def _split(text: str, name: str, separator: str, strict: bool) -> Iterator[Row]:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise DataError(f"{name}, row {line}: {error}. Look for a stray quote.") from None


def _optional(module: str, extra: str, name: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"Reading {name} needs {module}, which comes with bayespref's {extra!r} extra. "
            f"Run: pip install {module}"
        ) from None


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    """Each library has errors of its own for a damaged file, and warns of styles that we skip."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except DataError:
        raise
    except Exception as error:
        raise DataError(f"{name} is damaged, or is not {kind}: {error}") from None


def _read_workbook(content: bytes, name: str, wanted: set[str], sheet: str | None) -> pd.DataFrame:
    openpyxl = _optional("openpyxl", "excel", name)
    sheets: dict[str, list[Row]] = {}
    with _reading(name, "an xlsx workbook"):
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
        limits.require_file_size(sum(part.file_size for part in parts), f"{name}, unpacked,")
        n_cells = 0
        for page in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True):
            page.reset_dimensions()  # Some exporters state a wrong size, which would cut rows.
            sheets[page.title] = []
            for line, cells in enumerate(page.iter_rows(values_only=True), 1):
                if not all(map(is_blank, cells)):
                    sheets[page.title].append((line, cells))
                    n_cells += len(cells)
                    limits.require_cells(n_cells, name)
    if sheet is not None:
        require_option("sheet", sheet, list(sheets))
        return to_frame(sheets[sheet], name, wanted)
    likeness = {}
    for title, rows in sheets.items():
        if rows:
            n_matches, n_wide_rows, _ = find_header(rows[:ROWS_SEARCHED], wanted)[0]
            likeness[title] = n_matches, n_wide_rows > 0  # Notes fill only one column.
    best = [title for title, own in likeness.items() if own == max(likeness.values())]
    if len(best) > 1:
        raise DataError(
            f"{name} has several sheets that could be meant: {listing(best)}. "
            f"Choose one, as in read_table(path, sheet={best[0]!r})."
        )
    return to_frame(sheets[best[0]] if best else [], name, wanted)


def _read_parquet(content: bytes, name: str) -> pd.DataFrame:
    arrow = _optional("pyarrow", "parquet", name)
    with _reading(name, "a Parquet file"):
        file = importlib.import_module("pyarrow.parquet").ParquetFile(arrow.BufferReader(content))
        limits.require_cells(file.metadata.num_rows * file.metadata.num_columns, name)
        table = file.read()
        table.validate(full=True)  # Damaged text would otherwise fail when it is first used.
        frame = table.to_pandas()
        is_labelled = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
        if is_labelled and not set(frame.index.names) & set(frame.columns):
            frame = frame.reset_index(names=[title or "" for title in frame.index.names])
    frame.attrs.clear()
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _read_spss(path: FilePath) -> pd.DataFrame:
    name, location = Path(path).name, str(Path(path).expanduser())
    pyreadstat = _optional("pyreadstat", "spss", name)
    with _reading(name, "an SPSS file"):
        about = pyreadstat.read_sav(location, metadataonly=True)[1]
        limits.require_cells((about.number_rows or 0) * about.number_columns, name)
        frame, about = pyreadstat.read_sav(location)
        for column, names in about.variable_value_labels.items():
            frame[column] = _with_value_labels(frame[column], names)
    # A rank or count may have value labels too, and is then needed as a number.
    frame.attrs["codes"] = {
        column: {label: code for code, label in names.items()}
        for column, names in about.variable_value_labels.items()
    }
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _with_value_labels(codes: pd.Series, names: dict[Any, str]) -> pd.Series:
    """SPSS codes as their labels, unless only some are labelled, like the ends of a scale."""
    if not codes.dropna().isin(names).all() or len(set(names.values())) < len(names):
        return codes
    order = pd.CategoricalDtype([names[code] for code in sorted(names)], ordered=True)
    return codes.map(names).astype(order)
