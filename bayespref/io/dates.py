"""Dates as people type them. A column is read one way as a whole."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from functools import lru_cache

import numpy as np
import pandas as pd
from dateutil import parser
from dateutil.relativedelta import relativedelta

from bayespref.core.arrays import Array
from bayespref.errors import option, quoted, state
from bayespref.io.labels import fold
from bayespref.io.table import Column, more_like_it

MOMENT = "datetime64[ms]"

_YEAR = r"(?:1[5-9]|20)\d\d"
_MONTH = r"(?:0[1-9]|1[0-2])"
_MONTH_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_LIKE_NUMBERS = {
    rf"({_YEAR})\.?({_MONTH})": r"\1-\2-01",
    rf"({_YEAR})({_MONTH})(\d\d)(\d{{4}}|\d{{6}})?": r"\1-\2-\3 \4",
    r"([0-3]?\d)([0-3]\d)((?:19|20)\d\d)": r"\1/\2/\3",
    r"(0?[1-9]|1[0-2])\.((?:19|20)\d\d)": r"\2-\1-01",
}
_RESPELT = _LIKE_NUMBERS | {
    r"(\d{4})[-/m](\d\d?)": r"\1-\2-01",
    r"(\d{4})\u5e74(\d\d?)\u6708(\d\d?)\u65e5": r"\1-\2-\3",
    r"(\d\d?)[-/](\d{4})": r"\2-\1-01",
}
"""Other ways to write a month or a day in figures, each with its spelling as three numbers."""
_ANY_RESPELT = re.compile("|".join(_RESPELT))
LIKE_A_NUMBER = re.compile("|".join(_LIKE_NUMBERS))
"""Dates such as 20200131, which could pass for numbers."""
_THREE_NUMBERS = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(\d{4}|\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d{4}|\d\d?)\.?(?:[t ,_]+(.*))?"
)
_PARTS_OF_YEARS = [
    re.compile(r"(?P<year>\d{4})[-/ _]?(?P<part>[qhw])(?P<n>\d\d?)"),
    re.compile(r"(?P<part>[qhw])(?P<n>\d\d?)[-/ _']+(?P<year>\d{4}|\d\d)"),
    re.compile(r"(?P<n>\d)(?P<part>[qh]) ?(?P<year>\d{4}|\d\d)"),
]
_MONTHS_IN = {"q": 3, "h": 6}
_MONTH_AND_NUMBER = re.compile(rf"({_MONTH_NAME})\.?[-/ '\u2019]*(\d\d)")
_RANGE_OF_DAYS = re.compile(r"(?:^| )\d\d?-\d\d?(?:[ ,]|$)")
_LATE_WEEK = 40
_NO_YEAR = datetime(4, 1, 1)
_YEARS_AHEAD = 10
"""How far in the future a year of two digits may lie."""
_DECADES = np.timedelta64(20 * 365, "D")
_PLACEHOLDERS = np.array(
    ["0001-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1970-01-01", "9999-12-31"], MOMENT
)


@dataclass(frozen=True)
class _Date:
    """One reading of a cell. A year of two digits is put in the 2000s until all cells are known."""

    moment: datetime
    lacks_century: bool = False


def read_dates(column: Column, dayfirst: bool | None, remedy: str) -> tuple[Array, str]:
    """Each row's moment in UTC, or NaT if it has no date; and how the column was read.

    A month, quarter, half-year or week stands for its start.

    Args:
        column: The cells.
        dayfirst: Whether 01/02/2020 is in February. None leaves that to the other cells.
        remedy: What the user can do if those do not settle it.
    """
    if pd.api.types.is_datetime64_any_dtype(column.series):
        moments = pd.DatetimeIndex(column.series)
        if moments.tz is None:
            return moments.to_numpy(MOMENT), "as dates"
        return moments.tz_convert(None).to_numpy(MOMENT), "as dates, in UTC"
    texts = list(map(_respelt, column.texts))
    _refuse_days_or_years(column, texts)
    dates, order = _in_one_order(column, texts, dayfirst, remedy)
    if dayfirst is None:
        _refuse_years_first(column, texts, dates)
    moments = _with_centuries(column, dates)
    reading = ["as dates", order] if order else ["as dates"]
    has_zone = {moment.tzinfo is not None for moment in moments if moment}
    if True in has_zone:
        reading.append("in UTC")
    if len(has_zone) > 1:
        state("Took the times that have no offset from UTC to be in UTC")
    return column.by_row(_in_utc(moments)), ", ".join(reading)


def refuse_strays(column: Column, moments: Array) -> None:
    """Raise for dates decades from all others: a few mistyped years, or a program's "unknown"."""
    distinct = np.unique(moments)
    if len(distinct) < 2 or column.table.stands_as_given:
        return
    gaps = np.diff(distinct)
    is_later = moments > distinct[gaps.argmax()]
    for is_stray in (is_later, ~is_later):
        are_few = is_stray.sum() <= min(3, len(moments) / 4)
        are_unknown = np.isin(moments[is_stray].astype("datetime64[D]"), _PLACEHOLDERS).all()
        if (are_few or are_unknown) and gaps.max() > max(np.ptp(moments[~is_stray]), _DECADES):
            column.reject(
                is_stray,
                "lies far from the other dates. If it is mistyped or stands for an unknown one, "
                f"mend it or remove its row. If it is right, pass {option('missing', [])}.",
            )


def refuse_waves(column: Column) -> None:
    """Raise for W3 2019, unless a week late in a year shows that these are weeks."""
    found = [form.fullmatch(fold(text)) for text in column.texts for form in _PARTS_OF_YEARS]
    weeks = {each[0]: int(each["n"]) for each in found if each and each["part"] == "w"}
    if weeks and max(weeks.values()) < _LATE_WEEK:
        column.reject(
            column.matches(lambda text: text in weeks and not re.match(r"\d{4}-?w\d\d", text)),
            "could be a week or a wave. Write weeks like 2019-W03, or waves like Wave 3 2019.",
        )


# One cell.


def _respelt(text: str) -> str:
    text = fold(unicodedata.normalize("NFKC", text).replace("\u2013", "-"))
    if _ANY_RESPELT.fullmatch(text):
        for pattern, spelling in _RESPELT.items():
            if found := re.fullmatch(pattern, text):
                return found.expand(spelling).strip()
    return text


def _date(cell: object, text: str, dayfirst: bool) -> _Date | None:
    if isinstance(cell, pd.Period):
        return _Date(datetime.fromisoformat(str(cell.asfreq("s", "start")).zfill(19)))
    if isinstance(cell, datetime):
        return _Date(cell)
    try:
        if found := _THREE_NUMBERS.fullmatch(text):
            return _from_figures(found, dayfirst)
        for pattern in _PARTS_OF_YEARS:
            if found := pattern.fullmatch(text):
                return _start_of_part(found["year"], found["part"], int(found["n"]))
        if re.search(_MONTH_NAME, text):
            return _from_words(text)
        if re.match(r"\d{8}t|\d{4}-w", text):
            return _Date(datetime.fromisoformat(text.upper()))
    except (ValueError, OverflowError):
        pass
    return None


def _from_figures(found: re.Match[str], dayfirst: bool) -> _Date:
    first, second, third, hour = found.groups()
    if len(first) == 4:
        year, month, day = first, second, third
    elif dayfirst:
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    midnight = date(_year(year), int(month), int(day))
    return _Date(datetime.combine(midnight, _time_of_day(hour or "00")), len(year) == 2)


def _year(digits: str) -> int:
    if len(digits) == 1:
        raise ValueError("A year has two digits or four.")
    return int(digits) + 2000 if len(digits) == 2 else int(digits)


@lru_cache(maxsize=2**12)
def _time_of_day(text: str) -> time:
    if ":" not in text:
        text = re.sub(r"(?<=\d)\.(?=\d)", ":", text)
    try:
        return time.fromisoformat(text.upper())
    except ValueError:
        parsed = _parsed(text)
        if parsed.date() != _NO_YEAR.date():
            raise
        return parsed.timetz()


def _start_of_part(year: str, part: str, n: int) -> _Date:
    if part == "w":
        return _Date(datetime.fromisocalendar(_year(year), n, 1), len(year) == 2)
    return _Date(datetime(_year(year), _MONTHS_IN[part] * (n - 1) + 1, 1), len(year) == 2)


def _from_words(text: str) -> _Date | None:
    if found := _MONTH_AND_NUMBER.fullmatch(text):
        return _Date(_parsed(f"{found[1]} {_year(found[2])}"), lacks_century=True)
    parsed = _parsed(re.sub(r"(?<=[a-z]\d{4}):", " ", text))  # SAS writes 31JAN2020:10:00.
    has_stray_number = parsed.time() != time() and not re.search(r":|\d ?(?:h|[ap]\.?m)", text)
    if parsed.year == _NO_YEAR.year or has_stray_number or _RANGE_OF_DAYS.search(text):
        return None
    if str(parsed.year) in text and parsed.year >= 100:
        return _Date(parsed)
    return _Date(parsed.replace(year=2000 + parsed.year % 100), lacks_century=True)


def _parsed(text: str) -> datetime:
    """By dateutil. A zone's name, such as CST, has no one offset and is not used."""
    # It would take GMT+1 for an hour behind, as POSIX does and spreadsheets do not.
    text = re.sub(r"(?:gmt|utc)(?=[+-])| \(.*\)$", "", text)
    return parser.parse(text.upper(), default=_NO_YEAR, tzinfos=lambda name, offset: offset)


def _in_utc(moments: Sequence[datetime | None]) -> Array:
    local = [moment and moment.replace(tzinfo=None) for moment in moments]
    offsets = [(moment and moment.utcoffset()) or 0 for moment in moments]
    return np.array(local, MOMENT) - np.array(offsets, "timedelta64[ms]")


# The column as a whole.


def _in_one_order(
    column: Column, texts: Sequence[str], dayfirst: bool | None, remedy: str
) -> tuple[list[_Date | None], str]:
    """The cells with all days first or all months first, and which it is if that matters."""
    by_day = [_date(cell, text, True) for cell, text in zip(column.cells, texts, strict=True)]
    by_month = list(by_day)
    for n, text in enumerate(texts):
        if _has_year_last(text):
            by_month[n] = _date(text, text, False)
    readings = list(zip(by_day, by_month, strict=True))
    differs = column.by_row([day != month for day, month in readings])
    if not differs.any():
        return by_day, ""
    needs_day = differs & column.by_row([month is None for month in by_month])
    needs_month = differs & column.by_row([day is None for day in by_day])
    if dayfirst is not None:
        given = option("dayfirst", dayfirst)
        if dayfirst:
            column.reject(needs_month, f"has the month first, against {given}.")
        else:
            column.reject(needs_day, f"has the day first, against {given}.")
    elif needs_day.any() and needs_month.any():
        _refuse_both_orders(column, {"day": needs_day, "month": needs_month})
    elif needs_day.any() or needs_month.any():
        dayfirst = bool(needs_day.any())
    else:
        row = int(differs.argmax())
        both = readings[column.by_row(np.arange(len(texts)))[row]]
        days = " or ".join(f"{each.moment.day} {each.moment:%B}" for each in both if each)
        column.fail(row, f"could be {days}, and no other date shows which. {remedy}")
    _refuse_half_converted(column, differs, needs_day | needs_month)
    return (by_day, "day first") if dayfirst else (by_month, "month first")


def _has_year_last(text: str) -> bool:
    found = _THREE_NUMBERS.fullmatch(text)
    return bool(found and len(found[1]) < 4)


def _refuse_both_orders(column: Column, rows: dict[str, Array]) -> None:
    rare, usual = sorted(rows, key=lambda first: rows[first].sum())
    example = int(rows[usual].argmax())
    column.fail(
        int(rows[rare].argmax()),
        f"has the {rare} first, but {quoted(column.text_by_row()[example])} in "
        f"{column.table.origin.row_noun} {column.table.frame.index[example]} has the {usual} "
        f"first. Write all the dates one way.{more_like_it(rows[rare].sum())}",
    )


def _refuse_half_converted(column: Column, is_text: Array, is_clear: Array) -> None:
    """A spreadsheet that expects the other order converts only the days up to 12."""
    days = [cell.day for cell in column.cells if isinstance(cell, date)]
    if len(days) > 2 and max(days) <= 12 and (is_text == is_clear).all():
        column.reject(
            is_text,
            "is text among date cells, none of which has a day above 12. A spreadsheet has "
            "probably exchanged their days and months, so import the dates again, as text.",
        )


def _refuse_days_or_years(column: Column, texts: Sequence[str]) -> None:
    """Jan-20 is a month of 2020 only where the months vary more than the numbers do."""
    matches = list(map(_MONTH_AND_NUMBER.fullmatch, texts))
    months = {found[1] for found in matches if found}
    numbers = {int(found[2]) for found in matches if found}
    if 0 < len(months) <= len(numbers) and numbers <= set(range(1, 32)):
        column.reject(
            column.by_row(list(map(bool, matches))),
            "could end with a day or with a year. Write the year in four digits.",
        )


def _refuse_years_first(
    column: Column, texts: Sequence[str], dates: Sequence[_Date | None]
) -> None:
    """Raise for dates such as 20/01/31, if they lie closer together with the year first."""
    is_short = [bool(each and each.lacks_century) for each in dates]
    short = np.flatnonzero(is_short).tolist()
    if not short or not all(re.match(r"\d\d\W+\w+\W+\d", texts[n]) for n in short):
        return
    rivals = [_date("", f"20{texts[n]}", True) for n in short]
    if all(rivals) and _span(rivals) < _span([dates[n] for n in short]):
        column.reject(
            column.by_row(is_short),
            "could have the year first or last. If first, write it in four digits. If last, pass "
            f"{option('dayfirst', True)} or {option('dayfirst', False)}.",
        )


def _span(dates: Sequence[_Date | None]) -> np.timedelta64:
    return np.ptp(_in_utc([each.moment for each in dates if each]))


def _with_centuries(column: Column, dates: Sequence[_Date | None]) -> list[datetime | None]:
    """Years of two digits go where all the dates lie closest together, and as late as can be."""
    short = np.unique([each.moment.year for each in dates if each and each.lacks_century])
    if not len(short):
        return [each.moment if each else None for each in dates]
    full = np.unique([each.moment.year for each in dates if each and not each.lacks_century])
    latest = datetime.now(UTC).year + _YEARS_AHEAD
    earliest = int(full.min(initial=latest)) - 100
    readings = [last - (last - short) % 100 for last in range(latest, earliest, -1)]
    years = min(readings, key=lambda years: np.ptp(np.r_[years, full]))
    if np.ptp(years) >= 50:
        column.reject(
            column.by_row([bool(each and each.lacks_century) for each in dates]),
            "has no century, and the dates span too many years to tell it. Write the years in "
            "four digits.",
        )
    span = " to ".join(map(str, np.unique([years.min(), years.max()])))
    state(f"Read years of two digits as {span}")
    shifts = dict(zip(short.tolist(), (years - short).tolist(), strict=True))

    def placed(each: _Date) -> datetime:
        if not each.lacks_century:
            return each.moment
        return each.moment + relativedelta(years=shifts[each.moment.year])

    return [placed(each) if each else None for each in dates]
