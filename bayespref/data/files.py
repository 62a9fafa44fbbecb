"""Files in; tables of cells out, exactly as they were typed."""

import codecs
import csv
import importlib
import io
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from bayespref import limits
from bayespref.errors import DataError, DataWarning, listing, quoted, require_option, warn

FilePath = str | os.PathLike[str]
_Row = tuple[int, Sequence[Any]]

_SEPARATORS = (",", ";", "\t", "|")
_ROWS_SEARCHED = 50
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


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
        frame = _read_typed(Path(path), is_parquet=content.startswith(b"PAR1"))
    frame.attrs.update(source=name, decimal=decimal)
    return frame


def fold(name: object) -> str:
    """A name with letter case and stray spaces taken out of account."""
    return " ".join(str(name).split()).casefold()


def read_bytes(path: FilePath) -> bytes:
    try:
        size = Path(path).stat().st_size
        if size <= limits.FILE_BYTES:
            return Path(path).read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {quoted(path, 200)}: {reason}.") from None
    raise DataError(
        f"{Path(path).name} has {size / 1e6:,.0f} MB, and the limit is "
        f"{limits.FILE_BYTES / 1e6:,.0f} MB. Merge identical judgments into a count column, "
        "or load the file yourself and pass a DataFrame."
    )


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}.") from None
    except UnicodeError:
        if encoding:
            raise DataError(f"{name} is not valid {encoding} text.") from None
        text = _decode_code_page(content, name)
    if "\x00" in text:
        raise DataError(f"{name} is not a text, xlsx, Parquet or SPSS file.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Separators and digits put a zero in every other byte of UTF-16.
    even, odd = content[:4000:2].count(0), content[1:4000:2].count(0)
    if max(even, odd) > min(len(content), 4000) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_code_page(content: bytes, name: str) -> str:
    advice = 'save it as UTF-8, or name its encoding, as in read_table(path, encoding="cp1250")'
    try:
        text = content.decode("cp1252")
    except UnicodeError:
        raise DataError(f"{name} is neither UTF-8 nor Western European text: {advice}.") from None
    example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    if example and "\x00" not in text:
        warn(
            f"{name} is not UTF-8, so it was read as Western European (cp1252). "
            f"If {quoted(example[0])} looks wrong, {advice}.",
            DataWarning,
        )
    return text


def _read_text(text: str, name: str, wanted: set[str], separator: str | None) -> pd.DataFrame:
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text)
    if declared:
        separator, text = separator or declared[1], text[declared.end() :]
    if separator is None:
        head = text[:200_000]
        tops = {
            candidate: list(islice(_split(head, name, candidate, strict=False), _ROWS_SEARCHED))
            for candidate in _SEPARATORS
        }
        separator = max(tops, key=lambda candidate: _find_header(tops[candidate], wanted)[0])
    frame = _to_frame(list(_split(text, name, separator, strict=True)), name, wanted)
    frame.attrs["separator"] = separator
    return frame


def _split(text: str, name: str, separator: str, strict: bool) -> Iterator[_Row]:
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


def _is_blank(cell: object) -> bool:
    return cell is None or not str(cell).strip()


def _find_header(rows: Sequence[_Row], wanted: set[str]) -> tuple[tuple[int, int, int], int]:
    """How much the top rows look like the wanted table, and which of them is its header."""
    if not rows:
        return (0, 0, 0), 0
    width, n_that_wide = Counter(len(cells) for _, cells in rows).most_common(1)[0]
    matches = [len(wanted & {fold(cell) for cell in cells}) for _, cells in rows]
    filled = [sum(not _is_blank(cell) for cell in cells) for _, cells in rows]
    if max(matches):
        header = matches.index(max(matches))
    else:
        # A title fills few cells; a header fills all, but for the corner of a matrix.
        needed = max(max(filled) - 1, min(max(filled), 2))
        header = next(n for n, count in enumerate(filled) if count >= needed)
    return (max(matches), n_that_wide * (width > 1), width), header


def _to_frame(rows: list[_Row], name: str, wanted: set[str]) -> pd.DataFrame:
    if not rows:
        raise DataError(f"{name} is empty.")
    position = _find_header(rows[:_ROWS_SEARCHED], wanted)[1]
    header = ["" if _is_blank(cell) else str(cell).strip() for cell in rows[position][1]]
    while header and not header[-1]:
        header.pop()
    body, width = rows[position + 1 :], len(header)
    for n, (line, cells) in enumerate(body):
        if len(cells) != width:
            extra = [cell for cell in cells[width:] if not _is_blank(cell)]
            if extra:
                raise DataError(
                    f"{name}, row {line}: {quoted(extra[0])} lies beyond the header's last column. "
                    "A value that contains the separator needs quotes around it."
                )
            body[n] = line, [*cells[:width], *[None] * (width - len(cells))]
    lines = [line for line, _ in body]
    return pd.DataFrame([cells for _, cells in body], index=lines, columns=header, dtype=object)


def _optional(module: str, extra: str, name: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"Reading {name} needs {module}, which comes with bayespref's {extra!r} extra. "
            f"Run: pip install {module}"
        ) from None


def _read_workbook(content: bytes, name: str, wanted: set[str], sheet: str | None) -> pd.DataFrame:
    openpyxl = _optional("openpyxl", "excel", name)
    sheets: dict[str, list[_Row]] = {}
    try:
        for page in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True):
            page.reset_dimensions()  # Some exporters state a wrong size, which would cut rows.
            rows = enumerate(page.iter_rows(values_only=True), 1)
            sheets[page.title] = [row for row in rows if not all(map(_is_blank, row[1]))]
    except Exception as error:  # A damaged archive fails in many ways.
        raise DataError(f"{name} is damaged, or is not an xlsx workbook: {error}") from None
    if sheet is not None:
        require_option("sheet", sheet, list(sheets))
        return _to_frame(sheets[sheet], name, wanted)
    matches = {
        title: _find_header(rows[:_ROWS_SEARCHED], wanted)[0][0]
        for title, rows in sheets.items()
        if rows
    }
    best = [title for title, count in matches.items() if count == max(matches.values())]
    if len(best) > 1:
        raise DataError(
            f"{name} has several sheets that could be meant: {listing(best)}. "
            f"Choose one, as in read_table(path, sheet={best[0]!r})."
        )
    return _to_frame(sheets[best[0]] if best else [], name, wanted)


def _read_typed(path: Path, is_parquet: bool) -> pd.DataFrame:
    """Read a format that names its own columns and types."""
    if is_parquet:
        _optional("pyarrow", "parquet", path.name)
    else:
        pyreadstat = _optional("pyreadstat", "spss", path.name)
    try:
        if is_parquet:
            frame = pd.read_parquet(path)
        else:
            frame, about = pyreadstat.read_sav(str(path))
            for column, names in about.variable_value_labels.items():
                frame[column] = _with_value_labels(frame[column], names)
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise DataError(f"{path.name} is damaged: {error}") from None
    frame = frame.reset_index(drop=not any(frame.index.names))
    return frame.set_axis(frame.index + 1)


def _with_value_labels(codes: pd.Series, names: dict[Any, str]) -> pd.Series:
    """SPSS codes as their labels, unless only some are labelled, like the ends of a scale."""
    if not codes.dropna().isin(names).all() or len(set(names.values())) < len(names):
        return codes
    order = pd.CategoricalDtype([names[code] for code in sorted(names)], ordered=True)
    return codes.map(names).astype(order)
