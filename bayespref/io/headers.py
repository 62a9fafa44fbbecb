"""Where the table is among a file's rows: below its titles and headers, and above its totals."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.arrays import Array
from bayespref.errors import DataError, quoted, state
from bayespref.io.labels import as_text, fold
from bayespref.io.numbers import numbers_written_with

Row = tuple[int, Sequence[Any]]
"""A line number and its cells."""
ROWS_SEARCHED = 50
TOTALS = frozenset(
    {"total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "mean", "average", "avg"}
)
QUALTRICS_COLUMNS = {
    "startdate": "start date",
    "enddate": "end date",
    "status": "response type",
    "ipaddress": "ip address",
    "recordeddate": "recorded date",
    "responseid": "response id",
    "recipientlastname": "recipient last name",
    "recipientfirstname": "recipient first name",
    "recipientemail": "recipient email",
    "externalreference": "external data reference",
    "locationlatitude": "location latitude",
    "locationlongitude": "location longitude",
    "distributionchannel": "distribution channel",
    "userlanguage": "user language",
}
"""Columns that every export may have, with what its second row calls them."""
_IMPORT_ID = re.compile(r"""\{\s*["']ImportId["']\s*:\s*["']([^"']*)""")
_QUESTION_ID = re.compile(r"(?:\w+_)?QID")
"""In a Loop & Merge block, the loop's number comes first."""


def is_blank(cell: object) -> bool:
    return cell is None or not str(cell).strip()


def find_header(rows: Sequence[Row], wanted: set[str]) -> int:
    """The header among the top rows: that with most `wanted` names, or else the first full one."""
    matches = [len(wanted & {fold(cell) for cell in cells}) for _, cells in rows]
    filled = [sum(not is_blank(cell) for cell in cells) for _, cells in rows]
    # A title fills few cells; a header fills all, but for the corner of a matrix.
    needed = max(max(filled) - 1, min(max(filled), 2))
    is_full = [count >= needed for count in filled]
    header = max(range(len(rows)), key=lambda n: (matches[n], is_full[n]))
    if matches[header] == 1 and matches.count(1) > 2:
        header = is_full.index(True)  # A name that recurs, such as "first", is a value.
    is_guess = header > 0 and matches[header] <= max(matches[header - 1], matches.count(1) > 2)
    if is_guess and filled[header - 1] >= 2 and _is_data(rows[header:]):
        header -= 1  # It fills few cells because several columns have no name.
    return header


def _is_data(rows: Sequence[Row]) -> bool:
    """Whether the first of these rows is like the rest: numbers where they have, or a repeat."""
    first, *rest = (cells for _, cells in rows)
    if not rest or is_blank(first[0]):
        return False
    is_number = [np.isfinite(numbers_written_with(cells, ".")) for cells in (first, rest[0])]
    both = [n for n in range(min(map(len, is_number))) if not is_blank(rest[0][n])]
    if (is_number[0][both] != is_number[1][both]).any():
        return False
    repeats = (cell == other for cells in rest for cell, other in zip(first, cells, strict=False))
    return bool(is_number[0].any()) or any(repeats)


def to_frame(rows: list[Row], name: str, wanted: set[str] | None) -> pd.DataFrame:
    """The rows below the header, indexed by line number. `wanted` is None if there is no header."""
    if not rows:
        raise DataError(f"{name} is empty.")
    if wanted is None:
        return _numbered(rows, name)
    position = find_header(rows[:ROWS_SEARCHED], wanted)
    typed = rows[position][1]
    body = rows[position + 1 :]
    header = ["" if is_blank(cell) else as_text(cell) for cell in typed]
    while header and not header[-1]:
        header.pop()
    if sum(len(title) > 1 and fold(title) in wanted for title in header) > 1:
        body = [row for row in body if row[1] != typed]  # Joined files repeat their header.
    width = len(header)
    if len(typed) > width and all(header) and _are_row_labels(body, width):
        header.insert(0, "")  # Readers look for unnamed labels in the first column.
        body = [(line, [cells[width], *cells[:width], *cells[width + 1 :]]) for line, cells in body]
        width += 1
    limits.require_cells(name, len(body), len(body) * width)
    for n, (line, cells) in enumerate(body):
        if len(cells) != width:
            extra = [cell for cell in cells[width:] if not is_blank(cell)]
            if extra:
                raise DataError(
                    f"{name}, row {line}: {quoted(extra[0])} lies beyond the header's last column. "
                    "A value that contains the separator needs quotes around it, and a column "
                    "needs a name."
                )
            body[n] = line, [*cells[:width], *[None] * (width - len(cells))]
    if _ends_with_totals(body):
        state("Left out a row of totals", f"{name}, row {body.pop()[0]}")
    lines = [line for line, _ in body]
    frame = pd.DataFrame([cells for _, cells in body], index=lines, columns=header, dtype=object)
    is_margin = [
        not title and all(is_blank(cells[n]) for _, cells in body) for n, title in enumerate(header)
    ]
    return frame.loc[:, ~np.array(is_margin)] if any(is_margin) else frame


def _are_row_labels(body: Sequence[Row], n: int) -> bool:
    """Whether every row has a different word in column n. A number may be a split decimal."""
    labels = {as_text(cells[n]) for _, cells in body if len(cells) > n and not is_blank(cells[n])}
    return len(labels) == len(body) > 1 and np.isnan(numbers_written_with(list(labels), ".")).all()


def _numbered(rows: list[Row], name: str) -> pd.DataFrame:
    limits.require_cells(name, len(rows), len(rows) * max(len(cells) for _, cells in rows))
    frame = pd.DataFrame([cells for _, cells in rows], [line for line, _ in rows], dtype=object)
    used = np.flatnonzero(~(frame.isna() | frame.map(is_blank).astype(bool)).all())
    frame = frame.iloc[:, used[0] : used[-1] + 1]
    return frame.set_axis([str(n + 1) for n in range(frame.shape[1])], axis=1)


def are_totals(parts: Array, totals: Array) -> bool:
    """Whether each is the sum of its row of `parts`, or each the mean to one decimal."""
    with np.errstate(all="ignore"):
        sums = np.nansum(parts, axis=1)
        means = sums / np.isfinite(parts).sum(1)
        return np.allclose(sums, totals, rtol=1e-4) or np.allclose(
            means, totals, atol=0.051, equal_nan=True
        )


def _ends_with_totals(body: Sequence[Row]) -> bool:
    """Whether the last row is called a total, and is one. An item may be called Total too."""
    if len(body) < 3:
        return False
    last = body[-1][1]
    filled = [n for n, cell in enumerate(last) if not is_blank(cell)]
    if len(filled) < 2 or fold(last[filled[0]]).rstrip(":") not in TOTALS:
        return False

    def is_sum(n: int, mark: str) -> bool:
        numbers = numbers_written_with([cells[n] for _, cells in body], mark)
        return are_totals(numbers[None, :-1], numbers[-1:])

    return any(all(is_sum(n, mark) for n in filled[1:]) for mark in ".,")


def without_survey_headers(frame: pd.DataFrame) -> pd.DataFrame:
    """A Qualtrics export's answers alone, with the questions' wordings in `attrs["questions"]`.

    A CSV export has a row of wordings and a row of import IDs; a workbook has only the first.
    Any other table is returned as it is.
    """
    top = [[as_text(cell) for cell in row] for row in frame.head(2).to_numpy(object)]
    if not top:
        return frame
    names = [as_text(name) for name in frame.columns]
    wordings = dict(zip(names, top[0], strict=True))
    ids = {
        name: found[1]
        for name, found in zip(names, map(_IMPORT_ID.match, top[-1]), strict=True)
        if found
    }
    if len(top) == 2 and 2 * len(ids) > len(wordings):
        asked = [name for name in ids if _QUESTION_ID.match(ids[name])]
        answers = frame.iloc[2:]
    elif any(QUALTRICS_COLUMNS.get(fold(name)) == fold(text) for name, text in wordings.items()):
        worded = [name for name, text in wordings.items() if fold(name) != fold(text)]
        asked = [name for name in worded if fold(name) not in QUALTRICS_COLUMNS]
        answers = frame.iloc[1:]
    else:
        return frame
    # The headers made every column text, as in a file.
    known = {"source": "The table", "separator": ","} | frame.attrs
    answers.attrs = known | {"questions": {name: wordings[name] for name in asked}}
    return answers
