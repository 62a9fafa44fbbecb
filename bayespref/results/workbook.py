"""Tables as one formatted workbook, in which text stays text."""

import io
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayespref.errors import DataError, quoted
from bayespref.io.formats import optional
from bayespref.io.packing import FilePath
from bayespref.results.units import is_share
from bayespref.results.writing import write_whole

_MOST_ROWS = 1_048_575
_MOST_COLUMNS = 16_384
_MOST_LETTERS = 32_767
_NAME_LETTERS = 31
_WIDEST = 70
_ROWS_MEASURED = 300
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_workbook(tables: Mapping[str, pd.DataFrame], path: FilePath) -> Path:
    openpyxl = optional("openpyxl", "excel", "Writing a workbook")
    for name, table in tables.items():
        if len(table) > _MOST_ROWS or table.shape[1] + table.index.nlevels > _MOST_COLUMNS:
            raise DataError(f"The table {quoted(name)} is too large for a worksheet. Use export().")
    book = openpyxl.Workbook()
    content = io.BytesIO()
    book.remove(book.active)
    book.properties.creator = "bayespref"
    for name, table in tables.items():
        _fill(book.create_sheet(_sheet_name(name, book.sheetnames)), table, openpyxl)
    book.save(content)
    return write_whole(path, content.getbuffer())


def _sheet_name(wanted: str, taken: list[str]) -> str:
    """Excel allows 31 letters, and none of a few signs."""
    plain = re.sub(r"[\\/*?:\[\]]", " ", _UNWRITABLE.sub(" ", wanted)).strip(" '") or "Table"
    names = (
        f"{plain[: _NAME_LETTERS - 4 * (n > 1)].rstrip(chr(39))}{f' {n}' * (n > 1)}"
        for n in range(1, 1000)
    )
    return next(name for name in names if name.casefold() not in map(str.casefold, taken))


def _fill(sheet: Any, table: pd.DataFrame, openpyxl: Any) -> None:
    styles = openpyxl.styles
    n_keys = table.index.nlevels
    head = ["" if name is None else name for name in table.index.names] + list(table.columns)
    rows = [
        [*(key if n_keys > 1 else [key]), *cells] for key, *cells in table.itertuples(name=None)
    ]
    forms = [None] * n_keys + [_number_format(table, n) for n in range(table.shape[1])]
    for line, row in enumerate([head, *rows], 1):
        for column, (value, form) in enumerate(zip(row, forms, strict=True), 1):
            cell = sheet.cell(line, column, content := _content(value))
            if isinstance(content, str):
                cell.data_type = "s"  # Never a formula, nor an error code.
                cell.quotePrefix = content[:1] in "=+-@"
            elif form and line > 1:
                cell.number_format = form
    for column, name in enumerate(head, 1):
        top = sheet.cell(1, column)
        texts = [row[column - 1] for row in rows[:_ROWS_MEASURED]]
        top.font = styles.Font(bold=True, color="FFFFFF")
        top.fill = styles.PatternFill("solid", fgColor="0B5C8C")
        longest = max((len(str(one)) for one in texts if isinstance(one, str | tuple)), default=0)
        top.alignment = styles.Alignment(
            "left" if longest or column <= n_keys else "right", "top", wrap_text=True
        )
        width = max(longest, min(len(str(name)), 24), 8) + 2
        sheet.column_dimensions[top.column_letter].width = min(width, _WIDEST)
        for (cell,) in sheet.iter_rows(2, None, column, column) if width > _WIDEST else ():
            cell.alignment = styles.Alignment(vertical="top", wrap_text=True)
    sheet.freeze_panes = sheet.cell(2, n_keys + 1)


def _number_format(table: pd.DataFrame, position: int) -> str | None:
    column = table.iloc[:, position]
    if column.dtype != float:
        return None
    if is_share(table, table.columns[position]):
        return "0.0%"
    return (
        "0.00E+00"
        if 0 < column.abs().max() < 0.005
        else "0.000"
        if column.abs().max() < 10
        else "#,##0.00"
    )


def _content(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value) if abs(int(value)) < 10**15 else str(value)  # Excel keeps 15 digits.
    if value is None or pd.isna(value) is True:
        return None
    if isinstance(value, Real):
        return float(value) if np.isfinite(float(value)) else "unbounded"
    text = " + ".join(map(str, value)) if isinstance(value, tuple) else str(value)
    if len(text) > _MOST_LETTERS:
        raise DataError(f"{quoted(text)} is too long for a worksheet's cell.")
    # Excel reads _x0001_ as that character, so text that is like it must be escaped in turn.
    text = re.sub("_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", text)
    return _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
