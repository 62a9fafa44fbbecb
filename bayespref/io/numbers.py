"""Numbers as people type them, with either decimal mark; and codes that pass for numbers."""

import re
from collections.abc import Sequence
from numbers import Real

import numpy as np

from bayespref.core.arrays import Array

MISSING_WORDS = frozenset({"", "na", "n/a", "#n/a", "#null!", "nan", "null", "none", "<na>", "."})

_GROUPING = "[ '\u00a0\u202f\u2019{}]"
_NUMBER = r"[+-]?(?:(?:[1-9]\d{{0,2}}(?:{0}\d{{3}})+|\d+)(?:{1}\d*)?|{1}\d+)(?:[eE][+-]?\d+)?"
_WRITTEN_WITH = {
    ".": re.compile(_NUMBER.format(_GROUPING.format(","), r"\."), re.ASCII),
    ",": re.compile(_NUMBER.format(_GROUPING.format("."), ","), re.ASCII),
}

_USUAL_CODE = re.compile(r"[89]|-[7-9]|-?(?:9+[5-9]|([5-8])\1+)")
"""What surveys write for refusals and the like."""
_SURELY_USED = 5
"""A category that expects this many answers is empty in under 1% of studies."""
_ASCII_FORMS = {0x2212: "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)}
"""The typographic minus, and full-width signs, marks and digits."""


class AmbiguousNumberError(ValueError):
    """A cell, such as '1,234', that reads as two numbers with nothing to decide between them."""

    def __init__(self, position: int) -> None:
        self.position = position


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.strip().casefold() in MISSING_WORDS


def numbers_written_with(cells: Sequence[object], mark: str) -> Array:
    """Each cell as a number with this decimal mark, or NaN if it is none."""
    return np.array([_parse(cell, mark) for cell in cells])


def parse_numbers(
    cells: Sequence[object], decimal: str | None = None, doubt_points: bool = False
) -> Array:
    """Read a column's cells as numbers, with NaN for those that are not.

    Unless `decimal` is given, the mark is the one under which more cells are numbers.
    `doubt_points` says that the table may come from where a point separates thousands.
    """
    if decimal is not None:
        return numbers_written_with(cells, decimal)
    point, comma = (numbers_written_with(cells, mark) for mark in ".,")
    lead = np.isnan(comma).sum() - np.isnan(point).sum()
    if lead:
        return point if lead > 0 else comma
    # A spreadsheet leaves 1.234 as text among its numbers when it does not read it as one.
    doubt_points = doubt_points or any(isinstance(cell, Real) for cell in cells)
    for position in np.flatnonzero((point != comma) & ~np.isnan(point) & ~np.isnan(comma)).tolist():
        if doubt_points or "," in str(cells[position]):
            raise AmbiguousNumberError(position)
    return point


def _parse(cell: object, mark: str) -> float:
    if isinstance(cell, Real | np.bool_):
        return float(cell)
    text = str(cell).strip()
    if not text.isascii():
        text = text.translate(_ASCII_FORMS)
    elif text.isdigit():
        return float(text)
    if not _WRITTEN_WITH[mark].fullmatch(text):
        return np.nan
    return float(re.sub(rf"[^0-9eE+\-{mark}]", "", text).replace(",", "."))


def stray_values(values: Array) -> Array:
    """Up to a few extreme values that seem to be codes, such as -99 among ratings.

    The distinct values are split at their widest gap, again and again. A side is stray if it is
    small and the gap is wide, for which a usual code needs less than another number.
    """
    rest = np.unique(values[np.isfinite(values)])
    strays: list[float] = []
    while len(gaps := np.diff(rest)) > 1 and len(strays) < 4:
        cut = int(gaps.argmax()) + 1
        outer, inner = sorted(
            (rest[cut:], rest[:cut]), key=lambda side: (not _are_codes(side), len(side))
        )
        if len(outer) > (3 if _are_codes(outer) else 1) or len(inner) < 2:
            break
        least = 3 * np.median(np.diff(inner)) if _are_codes(outer) else 5 * np.ptp(inner)
        is_minus_one = outer.tolist() == [-1] and inner[0] == 1 and len(inner) > 2
        if gaps.max() < max(least, 0.2 * np.ptp(inner)) and not is_minus_one:
            break
        strays += outer.tolist()
        rest = inner
    return np.array(sorted(strays))


def values_off_the_scale(values: Array) -> list[float]:
    """Codes that lie near the answers: 9 after 1 to 7, or a lone -1 below 0 to 100."""
    distinct, often = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) < 5:
        return []
    found = []
    if distinct[0] <= -1 and distinct[0].is_integer() and distinct[1] >= 0 and distinct[-1] >= 7:
        found.append(distinct[0])
    gaps = np.flatnonzero(np.diff(distinct) != 1)
    if len(gaps) and gaps[0] >= 3 and set(distinct[gaps[0] + 1 :]) <= {7, 8, 9}:
        # A category between these two would have about their geometric mean of answers.
        expected = np.sqrt(often[gaps[0]] * often[gaps[0] + 1])
        if expected >= _SURELY_USED and distinct[gaps[0]] in (4, 5, 6, 7):
            found += distinct[gaps[0] + 1 :].tolist()
    return found


def stray_codes(values: Array) -> list[float]:
    """The `stray_values` that are all nines and far off. Amounts may well have other outliers."""
    strays = stray_values(values)
    rest = values[np.isfinite(values) & ~np.isin(values, strays)]
    nines = [number for number in strays if re.fullmatch(r"-9+|9{2,}", f"{number:g}")]
    return [number for number in nines if number < 0 <= rest.min() or number > 4 * rest.max()]


def _are_codes(numbers: Array) -> bool:
    return all(_USUAL_CODE.fullmatch(f"{number:g}") for number in numbers)
