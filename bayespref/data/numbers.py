"""Numbers as people type them, with either decimal mark."""

import re
from collections.abc import Sequence
from numbers import Real

import numpy as np

from bayespref.arrays import Array

MISSING_WORDS = frozenset({"", "na", "n/a", "#n/a", "#null!", "nan", "null", "none", "<na>", "."})

_GROUPING = "[ '\u00a0\u202f\u2019{}]"
_NUMBER = r"[+-]?(?:(?:[1-9]\d{{0,2}}(?:{0}\d{{3}})+|\d+)(?:{1}\d*)?|{1}\d+)(?:[eE][+-]?\d+)?"
_WRITTEN_WITH = {
    ".": re.compile(_NUMBER.format(_GROUPING.format(","), r"\."), re.ASCII),
    ",": re.compile(_NUMBER.format(_GROUPING.format("."), ","), re.ASCII),
}


class AmbiguousNumberError(ValueError):
    """A cell, such as '1,234', that reads as two numbers with nothing to decide between them."""

    def __init__(self, position: int) -> None:
        self.position = position


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.strip().casefold() in MISSING_WORDS


def parse_numbers(cells: Sequence[object], decimal: str | None, separator: str | None) -> Array:
    """Read a column's cells as numbers, with NaN for those that are not.

    Unless `decimal` is given, the mark is the one under which more cells are numbers.
    """
    readings = {mark: np.array([_parse(cell, mark) for cell in cells]) for mark in ".,"}
    if decimal is not None:
        return readings[decimal]
    point, comma = readings["."], readings[","]
    lead = np.isnan(comma).sum() - np.isnan(point).sum()
    if lead:
        return point if lead > 0 else comma
    for position in np.flatnonzero(abs(point - comma) > 0).tolist():
        # 1.234 is safe, except in the files of countries that write thousands that way.
        if "," in str(cells[position]) or separator == ";":
            raise AmbiguousNumberError(position)
    return point


def _parse(cell: object, mark: str) -> float:
    if isinstance(cell, Real | np.bool_):
        return float(cell)
    text = str(cell).strip().replace("\u2212", "-")
    if not _WRITTEN_WITH[mark].fullmatch(text):
        return np.nan
    return float(re.sub(rf"[^0-9eE+\-{mark}]", "", text).replace(",", "."))
