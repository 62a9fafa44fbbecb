"""Delimited text, JSON, workbooks, Parquet and SPSS, each as a DataFrame indexed by row number."""

import csv
import importlib
import io
import json
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd
from python_calamine import CalamineWorkbook, CellError

from bayespref.core import limits
from bayespref.errors import DataError, file_option, listing, quoted, require_option
from bayespref.io.headers import ROWS_SEARCHED, Row, find_header, is_blank, to_frame
from bayespref.io.labels import fold

ZIP = b"PK\x03\x04"
WORKBOOKS = (ZIP, b"\xd0\xcf\x11\xe0")
"""How xlsx and ods files begin, and xls files."""
_SEPARATORS = ",;\t|"
_SAMPLE = 50_000
"""The characters from which the separator is found."""
JSON_OPENING = re.compile(r'\s*(\[\s*)?\{\s*"(?:[^"\\]|\\.)*"\s*:')
_LEAST_BATCH = 64
_BATCH_BYTES = 2**25


def optional(module: str, extra: str, work: str) -> ModuleType:
    """Import a module of an extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"{work} needs {module}, which comes with bayespref's {extra!r} extra. "
            f"Run: pip install {module}"
        ) from None


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Report any library's error as a damaged file, and hide its warnings about styles."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"{name} is damaged, or is not {kind}: {error}") from None


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """The lines that are not blank, each with its number from 1."""
    lines = enumerate(re.split(r"\r\n?|\n", text), 1)
    return [(number, line) for number, line in lines if line.strip()]


def separator_of(text: str) -> str:
    """The separator that makes the rows most alike, by CleverCSV's measure of consistency."""
    from clevercsv.consistency import ConsistencyDetector
    from clevercsv.dialect import SimpleDialect

    dialects = [SimpleDialect(separator, '"', "") for separator in _SEPARATORS]
    scores = ConsistencyDetector().compute_consistency_scores(text[:_SAMPLE], dialects)
    return str(max(dialects, key=lambda dialect: scores[dialect].Q or 0).delimiter)


def delimited_rows(text: str, name: str, separator: str) -> list[Row]:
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


def read_json(text: str, name: str) -> pd.DataFrame:
    """A row per object, of JSON lines or of one array. Text stays text, as "007" must."""
    limits.require_cells(name, text.count("{"), text.count('":'), len(text))
    if text.lstrip().startswith("["):
        records = dict(enumerate(_parsed(text, name, 1), 1))
    else:
        records = {number: _parsed(line, name, number) for number, line in numbered_lines(text)}
    for number, record in records.items():
        if not isinstance(record, dict):
            raise DataError(f"{name}, row {number}: {quoted(record)} is not a JSON object.")
    columns = list(dict.fromkeys(key for record in records.values() for key in record))
    limits.require_cells(name, len(records), len(records) * len(columns))
    cells = [[record.get(key) for key in columns] for record in records.values()]
    return pd.DataFrame(cells, list(records), columns, dtype=object)


def _parsed(text: str, name: str, line: int) -> Any:
    def without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
        if len(record := dict(pairs)) < len(pairs):
            keys = [key for key, _ in pairs]
            raise ValueError(f"an object has {quoted(max(keys, key=keys.count))} twice")
        return record

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        place = f"{name}, row {line + error.lineno - 1}"
        raise DataError(f"{place} is not a whole JSON object: {error.msg}.") from None
    except (ValueError, RecursionError) as error:
        raise DataError(f"{name}, row {line}: {error}.") from None


def read_workbook(
    content: bytes, name: str, wanted: set[str] | None, sheet: str | None
) -> pd.DataFrame:
    """The named sheet, or else the one whose header has the most `wanted` names."""
    with reading(name, "a workbook"):
        sheets = _sheets(content, name)
    if sheet is not None:
        require_option("sheet", sheet, list(sheets))
        return to_frame(sheets[sheet], name, wanted)
    likeness = {}
    for title, rows in sheets.items():
        if rows:
            header = rows[find_header(rows[:ROWS_SEARCHED], wanted or set())][1]
            n_matches = len((wanted or set()) & set(map(fold, header)))
            is_wide = sum(not is_blank(cell) for cell in header) > 1  # Notes fill only one column.
            likeness[title] = n_matches, is_wide
    best = [title for title, match in likeness.items() if match == max(likeness.values())]
    if len(best) > 1:
        raise DataError(
            f"{name} has several sheets that could be meant: {listing(best)}. "
            f"Choose one, as in {file_option('sheet', best[0])}."
        )
    return to_frame(sheets[best[0]] if best else [], name, wanted)


def _sheets(content: bytes, name: str) -> dict[str, list[Row]]:
    if content.startswith(ZIP):
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
        limits.require_file_size(sum(part.file_size for part in parts), f"{name}, unpacked,")
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets: dict[str, list[Row]] = {}
    n_cells = 0
    for title in book.sheet_names:
        page = book.get_sheet_by_name(title, load_merged_cells=False)
        n_cells += (page.total_height + 1) * (page.total_width + 1)
        limits.require_cells(name, page.total_height, n_cells)
        rows = page.to_python(skip_empty_area=False, preserve_errors=True, empty_as_none=True)
        sheets[title] = [
            (line, [cell.value if isinstance(cell, CellError) else cell for cell in cells])
            for line, cells in enumerate(rows, 1)
            if not all(map(is_blank, cells))
        ]
    return sheets


def read_parquet(content: bytes, name: str) -> pd.DataFrame:
    arrow = optional("pyarrow", "parquet", f"Reading {name}")
    with reading(name, "a Parquet file"):
        file = importlib.import_module("pyarrow.parquet").ParquetFile(arrow.BufferReader(content))
        _require_room_for(file, name)
        table = file.read()
        table.validate(full=True)  # Damaged text would otherwise fail when it is first used.
        frame = table.to_pandas()
        is_labelled = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
        if is_labelled and not set(frame.index.names) & set(frame.columns):
            frame = frame.reset_index(names=[title or "" for title in frame.index.names])
    frame.attrs.clear()
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _require_room_for(file: Any, name: str) -> None:
    """Text that repeats takes no room in the file, so unpack it bit by bit and add up its size."""
    about = file.metadata
    groups = map(about.row_group, range(about.num_row_groups))
    chunks = [group.column(n) for group in groups for n in range(group.num_columns)]
    n_cells = sum(chunk.num_values for chunk in chunks)
    packed = sum(chunk.total_uncompressed_size for chunk in chunks)
    limits.require_cells(name, 0, n_cells, packed)
    # No cell is longer than all the text of its column.
    texts = [chunk for chunk in chunks if chunk.physical_type.endswith("BYTE_ARRAY")]
    longest = max((chunk.total_uncompressed_size for chunk in texts), default=1)
    n_bytes = 0
    for batch in file.iter_batches(max(_BATCH_BYTES // longest, _LEAST_BATCH)) if texts else ():
        n_bytes += batch.nbytes
        limits.require_cells(name, 0, n_cells, n_bytes)


def read_spss(content: bytes, name: str) -> pd.DataFrame:
    """Value labels replace a column's codes, unless only some have one, like a scale's ends."""
    pyreadstat = optional("pyreadstat", "spss", f"Reading {name}")
    codes = {}
    with reading(name, "an SPSS file"), tempfile.TemporaryDirectory() as folder:
        location = str(Path(folder) / "table.sav")  # pyreadstat takes only a path.
        Path(location).write_bytes(content)
        about = pyreadstat.read_sav(location, metadataonly=True, user_missing=True)[1]
        n_rows = about.number_rows or 0
        width = sum(about.variable_storage_width.values())
        limits.require_cells(name, 0, n_rows * about.number_columns, n_rows * width // 4)
        frame = pyreadstat.read_sav(location)[0]  # Declared missing values come as empty.
        for column, labels in about.variable_value_labels.items():
            for span in about.missing_ranges.get(column, ()):
                labels = {
                    code: labels[code] for code in labels if not span["lo"] <= code <= span["hi"]
                }
            codes[column] = {label: code for code, label in labels.items()}
            if frame[column].dropna().isin(labels).all() and len(codes[column]) == len(labels):
                order = pd.CategoricalDtype([labels[code] for code in sorted(labels)], ordered=True)
                frame[column] = frame[column].map(labels).astype(order)
    wordings = {column: label for column, label in about.column_names_to_labels.items() if label}
    frame.attrs.update(codes=codes, variable_labels=wordings)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
