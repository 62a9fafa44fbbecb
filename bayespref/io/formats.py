"""Workbooks, Parquet and SPSS files, each read by a library."""

import importlib
import io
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
from bayespref.core.spelling import file_option
from bayespref.errors import DataError, listing, require_option
from bayespref.io.labels import fold
from bayespref.io.layout import ROWS_SEARCHED, Row, find_header, is_blank, to_frame

ZIP = b"PK\x03\x04"
WORKBOOKS = (ZIP, b"\xd0\xcf\x11\xe0")
"""How xlsx and ods files begin, and xls files."""
_LEAST_BATCH = 64
_BATCH_BYTES = 2**25


def optional(module: str, extra: str, work: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"{work} needs {module}, which comes with bayespref's {extra!r} extra. "
            f"Run: pip install {module}"
        ) from None


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Each library has errors of its own for a damaged file, and warns of styles that we skip."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"{name} is damaged, or is not {kind}: {error}") from None


def read_workbook(
    content: bytes, name: str, wanted: set[str] | None, sheet: str | None
) -> pd.DataFrame:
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
    best = [title for title, own in likeness.items() if own == max(likeness.values())]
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
    pyreadstat = optional("pyreadstat", "spss", f"Reading {name}")
    with reading(name, "an SPSS file"), tempfile.TemporaryDirectory() as folder:
        location = str(Path(folder) / "table.sav")  # pyreadstat takes only a path.
        Path(location).write_bytes(content)
        about = pyreadstat.read_sav(location, metadataonly=True, user_missing=True)[1]
        n_rows = about.number_rows or 0
        width = sum(about.variable_storage_width.values())
        limits.require_cells(name, 0, n_rows * about.number_columns, n_rows * width // 4)
        frame = pyreadstat.read_sav(location)[0]  # Declared missing values come as empty.
        labelled = {
            column: _without_missing(names, about.missing_ranges.get(column, ()))
            for column, names in about.variable_value_labels.items()
        }
        for column, names in labelled.items():
            frame[column] = _with_value_labels(frame[column], names)
    # A rank or count may have value labels too, and is then needed as a number.
    frame.attrs["codes"] = {
        column: {label: code for code, label in names.items()} for column, names in labelled.items()
    }
    frame.attrs["variable_labels"] = {
        column: label for column, label in about.column_names_to_labels.items() if label
    }
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _without_missing(names: dict[Any, str], ranges: list[dict[str, Any]]) -> dict[Any, str]:
    return {
        code: label
        for code, label in names.items()
        if not any(one["lo"] <= code <= one["hi"] for one in ranges)
    }


def _with_value_labels(codes: pd.Series, names: dict[Any, str]) -> pd.Series:
    """SPSS codes as their labels, unless only some are labelled, like the ends of a scale."""
    if not codes.dropna().isin(names).all() or len(set(names.values())) < len(names):
        return codes
    order = pd.CategoricalDtype([names[code] for code in sorted(names)], ordered=True)
    return codes.map(names).astype(order)
