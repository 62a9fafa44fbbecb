"""When judgments were made: dates, numbers or ordered labels, as numbers on a clock."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.data.features.codebook import Entry
from bayespref.errors import DataError, counted, listing, option, quoted
from bayespref.io.dates import LIKE_A_NUMBER, MOMENT, read_dates, refuse_strays, refuse_waves
from bayespref.io.labels import as_text, fold
from bayespref.io.numbers import numbers_written_with, stray_codes
from bayespref.io.periods import natural_order, numbering, rival_start, seasons
from bayespref.io.table import Column, Table

_UNITS = {"date": "year", "number": "unit of time", "label": "period"}
_SIX_FIGURES = (
    re.compile(r"(?:19|20)\d\d(?:0[1-9]|[1-4]\d|5[0-3])"),
    re.compile(r"\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"),
    re.compile(r"(?:0?[1-9]|[12]\d|3[01])(?:0[1-9]|1[0-2])\d\d"),
)
"""A year and a week, or a date with a short year. As numbers, either would have false gaps."""
_TWO_PARTS = {
    r"(0?[1-9]|1[0-2])((?:19|20)\d\d)": "a month and a year",
    r"(\d\d)(0[1-9]|1[0-2])": "a short year and a month",
    r"((?:19|20)\d\d)([1-9]|1[0-2])": "a year and a quarter or month",
    r"(0?[1-9]|[12]\d|3[01])[.,](0[1-9]|1[0-2]?)": "a day and a month",
    r"(0[1-9]|1[0-2])[.,](0[1-9]|[12]\d|3[01])": "a month and a day",
}
"""Where both parts vary, these would have false gaps or a false order as numbers."""


@dataclass(frozen=True)
class Clock:
    """What the numbers in `Tasks.time` stand for.

    A date is its year plus the part of that year that has passed, in UTC and to the millisecond.
    A number is itself. A label is its position among `labels`, from 0.
    """

    kind: Literal["date", "number", "label"]
    labels: tuple[str, ...] = ()

    @property
    def unit(self) -> str:
        """What a difference of 1 is called."""
        return _UNITS[self.kind]

    def positions(self, times: object) -> Array:
        """The numbers of one time or several, as a user would write them.

        Among dates, a year, quarter or month stands for its start: 2018 is 1 January 2018,
        "2018-06" is 1 June, and 2018.5 is the middle of the year. A label may come after the
        last of `labels`, if it continues their numbering.
        """
        given: Any = times if pd.api.types.is_list_like(times) else np.ravel([times])
        cells = pd.Series(list(given), dtype=object)
        if cells.empty:
            return np.empty(0)
        column = _Asked(Table(cells.to_frame()), "", cells)
        column.reject(column.blank(), "is no time.")
        if self.kind == "label":
            return column.by_row(self._with_labels(column.texts[:-1])[1])
        numbers = column.by_row(numbers_written_with(column.cells, "."))
        if self.kind == "number":
            column.reject(~np.isfinite(numbers), "is not a number, as the data's times are.")
            return numbers
        is_year = (numbers >= 1000) & (numbers < 10_000)
        moments, _ = read_dates(column.only(~is_year), None, "Write it as year-month-day.")
        column.reject(
            ~is_year & np.isnat(moments), "is neither a date nor a year, and the data have dates."
        )
        return np.where(is_year, numbers, _in_years(moments))

    def labels_at(self, positions: Array | Sequence[float] | float) -> pd.Index:
        """The inverse of `positions`: timestamps, numbers, or the nearest labels."""
        numbers = np.atleast_1d(np.asarray(positions, dtype=float))
        if self.kind == "date":
            return pd.DatetimeIndex(_as_moments(numbers), name="time")
        nearest = numbers.round()
        if self.kind == "number":
            are_whole = (numbers == nearest).all() and (abs(numbers) < 2**62).all()
            return pd.Index(numbers.astype(np.int64) if are_whole else numbers, name="time")
        codes = nearest.astype(np.int64).clip(0)
        labels = self._continued(codes.max(initial=0) + 1)
        return pd.CategoricalIndex(pd.Categorical.from_codes(codes, labels, True), name="time")

    def in_words(self, position: float) -> str:
        """One time, for a sentence."""
        label = self.labels_at(position)[0]
        if self.kind == "date":
            return label.isoformat(" ", "seconds").removesuffix(":00").removesuffix(" 00:00")
        return f"{label:.15g}" if self.kind == "number" else label

    def span(self, positions: Array) -> str:
        """The first and the last of these times, and how many there are."""
        distinct = np.unique(positions)
        if len(distinct) == 1:
            return self.in_words(distinct[0])
        ends = f"{self.in_words(distinct[0])} to {self.in_words(distinct[-1])}"
        return f"{ends} ({counted(len(distinct), 'different time')})"

    def adopted(self, other: "Clock", positions: Array) -> tuple["Clock", Array]:
        """Another clock's times on this one, which is a fit's, and is given any later labels."""
        if other.kind == self.kind and other.labels == self.labels:
            return self, positions
        if other.kind != "label" and (self.kind, other.kind) != ("label", "number"):
            example = f", such as {quoted(self.labels[-1])}" if self.labels else ""
            raise DataError(
                f"The fit's times are {self.kind}s{example}, but these data's are {other.kind}s, "
                f"such as {other.in_words(positions[0])}. Write them as the fitted data did."
            )
        distinct, which = np.unique(positions, return_inverse=True)
        labels = list(map(as_text, other.labels_at(distinct)))
        if self.kind != "label":
            return self, self.positions(labels)[which]
        clock, placed = self._with_labels(labels, other.labels)
        return clock, placed[which]

    def _with_labels(
        self, labels: Sequence[str], order: Sequence[str] = ()
    ) -> tuple["Clock", Array]:
        """The clock with any later ones of these labels, and their positions on it.

        A new label is placed by its natural order among the known ones, or else by `order`.
        """
        known = {fold(label): n for n, label in enumerate(self.labels)}
        known |= {label: n for n, label in enumerate(self.labels)}
        placed = np.array(
            [known.get(text, known.get(fold(text), np.nan)) for text in labels], float
        )
        is_new = np.isnan(placed)
        new = [labels[n] for n in np.flatnonzero(is_new).tolist()]
        if not new:
            return self, placed
        both = [*self.labels, *new]
        listed = {fold(label): n for n, label in enumerate(order)}
        as_listed = list(order), [listed.get(fold(label), -1) for label in both]
        for periods, places in filter(None, [natural_order(both), as_listed]):
            old = places[: len(self.labels)]
            last = old[-1]
            if last < 0 or (np.diff([place for place in old if place >= 0]) <= 0).any():
                continue
            position = {place: n for n, place in enumerate(old) if place >= 0}
            position |= {last + n: len(old) - 1 + n for n in range(len(periods) - last)}
            placed[is_new] = [position.get(place, np.nan) for place in places[len(old) :]]
            if not np.isnan(placed).any():
                return replace(self, labels=(*self.labels, *periods[last + 1 :])), placed
        unknown = [labels[n] for n in np.flatnonzero(np.isnan(placed)).tolist()]
        raise DataError(
            f"The fit has no time {listing(unknown)}, and that does not clearly come after its "
            f"own, which are {listing(self.labels, 12)}. To add a later time to new data, list it "
            "after those, in an ordered Categorical or in the codebook."
        )

    def _continued(self, size: int) -> list[str]:
        """At least so many labels."""
        if size <= len(self.labels):
            return list(self.labels)
        found = numbering(self.labels)
        if found is None or found.name is None:
            raise DataError(f"It is unclear which times follow {quoted(self.labels[-1])}.")
        later = found.numbers[-1] + np.arange(1, size - len(self.labels) + 1)
        return [*self.labels, *map(found.name, later.tolist())]


NUMBERS = Clock("number")


class _Asked(Column):
    """Times that were passed as an argument, and so have no row or column."""

    def place(self, row: int) -> str:
        return "Among the times"


@dataclass(frozen=True, eq=False)
class Times:
    """A column of times as it was read, with `reading` saying how."""

    clock: Clock
    by_row: Array
    reading: str


def read_times(column: Column, dayfirst: bool | None = None, entry: Entry | None = None) -> Times:
    """Read a whole column as dates, as numbers, or as labels. `entry` is any codebook's for it."""
    column.reject_error_cells()
    column.reject(
        column.missing() if entry is None and not _is_ordered(column) else column.blank(),
        "is no time, and every judgment needs one. Fill it in, or remove its row.",
    )
    if entry is not None:
        values = entry.applied(column).cat.set_categories(entry.labels)
        return _as_listed(values, "as labels, in the codebook's order")
    if _is_ordered(column):
        return _as_listed(column.series, "as labels, in the order of their categories")
    if column.series.dtype.kind == "M" or isinstance(column.series.dtype, pd.PeriodDtype):
        return _as_dates(column, *read_dates(column, dayfirst, ""))
    if column.series.dtype.kind == "m":
        return Times(NUMBERS, column.series.to_numpy() / np.timedelta64(1, "D"), "as days")
    if seasons(column.texts[:-1]):  # Some, such as 2011/12, would pass for months.
        return _as_labels(column, "as seasons")
    numbers = column.numbers_or_nan()
    if np.isfinite(numbers).all() and not column.matches(LIKE_A_NUMBER.fullmatch).all():
        _refuse_codes(column, numbers)
        return Times(NUMBERS, numbers, "as numbers")
    remedy = (
        f"Pass {option('dayfirst', True)} if the day comes first, or {option('dayfirst', False)} "
        "if the month does."
    )
    refuse_waves(column)
    moments, reading = read_dates(column, dayfirst, remedy)
    if np.isnat(moments).mean() <= 0.5 or np.isfinite(numbers).all():
        return _as_dates(column, moments, reading)
    if np.isfinite(numbers).mean() >= 0.5:
        column.reject(~np.isfinite(numbers), "is not a finite number, as the other times are.")
    return _as_labels(column, "as labels, in their natural order")


def _is_ordered(column: Column) -> bool:
    dtype = column.series.dtype
    return isinstance(dtype, pd.CategoricalDtype) and bool(dtype.ordered)


def _as_dates(column: Column, moments: Array, reading: str) -> Times:
    column.reject(np.isnat(moments), "is not a date, or is one that does not exist.")
    refuse_strays(column, moments)
    return Times(Clock("date"), _in_years(moments), reading)


def _as_listed(values: pd.Series, reading: str) -> Times:
    """Unused categories keep their places, since time passed in them too."""
    codes, labels = pd.factorize(np.array(list(map(as_text, values.cat.categories)), object))
    return Times(Clock("label", tuple(labels)), codes[values.cat.codes].astype(float), reading)


def _as_labels(column: Column, reading: str) -> Times:
    texts = column.texts[:-1]
    if len(set(map(fold, texts))) == 1:
        return Times(Clock("label", (min(texts),)), np.zeros(len(column.series)), reading)
    remedy = (
        f"List them from the earliest in a codebook ({option('labels')}), or make the column an "
        "ordered Categorical. If they are dates, write them like 2020-01-31."
    )
    order = natural_order(texts)
    if order is None:
        raise DataError(
            f"{column.place(0)}: the times {listing(sorted(set(texts)), 6)} are neither dates nor "
            f"numbers, and their order is unclear. {remedy}"
        )
    labels, positions = order
    by_row = column.by_row(positions)
    start = rival_start(texts, by_row)
    if start is not None:
        column.fail(
            int(np.argmax(by_row == start)),
            f"is the earliest time going by the rows, but {quoted(labels[0])} is going by the "
            f"labels, so their order is unclear. {remedy}",
        )
    return Times(Clock("label", tuple(labels)), by_row.astype(float), reading)


def _refuse_codes(column: Column, numbers: Array) -> None:
    """Raise for numbers that seem to be a code for no answer, or dates in another form."""
    if column.table.stands_as_given:
        return
    as_it_stands = option("missing", [])
    column.reject(
        np.isin(numbers, stray_codes(numbers)),
        "lies far from the other times, and may stand for an unknown one. If so, mend it or "
        f"remove its row. If not, pass {as_it_stands}.",
    )
    plain = f"If they are plain numbers, pass {as_it_stands}."
    is_date = column.matches(LIKE_A_NUMBER.fullmatch)
    if any(column.matches(form.fullmatch).all() for form in _SIX_FIGURES) and np.ptp(numbers) > 31:
        advice = "If so, write them like 2020-01-31 or 2020-W05."
        column.fail(0, f"and the other times look like days or weeks. {advice} {plain}")
    advice = (
        "If so, write them as dates, like 2020-01-31, 2020-01 or 2020Q1, or list them from the "
        f"earliest in a codebook ({option('labels')}). {plain}"
    )
    for form, meaning in _TWO_PARTS.items():
        if all(len(part) > 1 for part in _parts(column, form)):
            column.fail(0, f"and the other times could each be {meaning}. {advice}")
    column.reject(
        _count_past_nine(column, numbers),
        f"could be a month or a version, in which .10 comes after .9. {advice}",
    )
    if is_date.mean() > 0.5:
        column.reject(~is_date, f"is not a date, though most of the times look like one. {plain}")


def _count_past_nine(column: Column, numbers: Array) -> Array:
    """The rows whose decimals seem to count on from 9. A float has lost the 0 of 10."""
    minors = _parts(column, r"(\d+)(?:[.,]|$)(0|[1-9]\d?|)")[1] - {""}
    above_nine = sorted(int(minor) for minor in minors if len(minor) == 2)
    if 0 < len(above_nine) < len(minors) and np.diff([10, *above_nine]).max() <= 2:
        return column.matches(re.compile(r".*[.,]\d\d").fullmatch)
    steps = np.diff(numbers, prepend=numbers[0])
    ends_with_a_fall = np.isclose(steps, -0.8) & (numbers == numbers[-1])
    return ends_with_a_fall & (minors >= {"1", "8", "9"} and np.sum(steps < 0) == 1)


def _parts(column: Column, form: str) -> tuple[set[str], set[str]]:
    """The values that the form's two groups take. There are none unless every cell has it."""
    firsts = set()
    seconds = set()
    for text in column.texts[:-1]:
        found = re.fullmatch(form, text)
        if found is None:
            return set(), set()
        firsts.add(found[1])
        seconds.add(found[2])
    return firsts, seconds


def _in_years(moments: Array) -> Array:
    year = moments.astype("datetime64[Y]")
    start = year.astype(MOMENT)
    return 1970 + year.astype(np.int64) + (moments - start) / ((year + 1).astype(MOMENT) - start)


def _as_moments(years: Array) -> Array:
    whole = np.floor(years)
    year = (whole - 1970).astype(np.int64).astype("datetime64[Y]")
    start = year.astype(MOMENT)
    length = ((year + 1).astype(MOMENT) - start).astype(np.int64)
    return start + ((years - whole) * length).round().astype(np.int64).astype("timedelta64[ms]")
