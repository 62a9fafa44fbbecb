"""Answers on a scale, one to a task: in ordered categories, or measured."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, group_rows, sum_by
from bayespref.core.spelling import option
from bayespref.data import doubts
from bayespref.data.intake import Intake
from bayespref.data.judgments import Judgments
from bayespref.data.layouts.levels import level_of_rows, plain_levels
from bayespref.data.tasks import UNPICKED, Tasks
from bayespref.errors import DataError, counted, require_flag, state
from bayespref.io.labels import fold
from bayespref.io.table import Column

MOST_LEVELS = 201
_MOST_PIECES = 12
_REFUSAL = re.compile(r"don.?t know|do not know|refus|no answer|not applicable|prefer not")
_LIMIT = re.compile(r"([<>\u2264\u2265])=?\s*(.+)")


class Rated(Judgments):
    """Each task shows one item, or one pair, and gets an answer on a scale.

    Attributes:
        levels: The categories, lowest first; empty if the answers are measurements.
        knots: For measurements, the scale's two ends and the points between at which its
            transformation may bend; otherwise empty.
    """

    compares = False
    answer_name: ClassVar[str]
    levels: Sequence[Any] = ()
    knots: Sequence[float] = ()

    @property
    def sign(self) -> int:
        """1 if a higher answer means a higher score, and -1 if a lower."""
        return 1

    @property
    def is_measured(self) -> bool:
        return len(self.knots) > 0

    @property
    def options(self) -> dict[str, Any]:
        scale = {"knots": self.knots} if self.is_measured else {"levels": self.levels}
        return super().options | scale

    @property
    def ascending(self) -> list[Any]:
        """The levels or the knots, from the lowest score to the highest."""
        return list(self.knots if self.is_measured else self.levels)[:: self.sign]

    def level_of(self, tasks: Tasks) -> Array:
        """Each answer's position in `ascending`. A measurement's lies between its two knots'."""
        if not self.is_measured:
            return len(self.levels) - 1 - tasks.place
        knots = self.sign * np.array(self.ascending)
        return np.interp(np.asarray(tasks.value), knots, np.arange(len(knots)))

    def answers(self, tasks: Tasks) -> Array:
        """As they were written."""
        if self.is_measured:
            return self.sign * np.asarray(tasks.value)
        is_text = any(isinstance(level, str) for level in self.levels)
        return np.array(self.ascending, dtype=object if is_text else None)[self.level_of(tasks)]

    def numbers(self, tasks: Tasks) -> Array:
        """The answers if they are numbers that rise, and otherwise their positions from 1."""
        is_text = any(isinstance(level, str) for level in self.levels)
        is_rising = not is_text and (np.diff(self.levels) > 0).all()
        return 1.0 * (self.answers(tasks) if is_rising else self.answer_codes(tasks))

    def answer_codes(self, tasks: Tasks) -> Array:
        if self.is_measured:
            return self.answers(tasks)
        return 1 + (self.level_of(tasks) if self.sign > 0 else tasks.place)

    def rough_scores(self) -> Array:
        level = self.level_of(self.tasks)
        return 2 * (level - level.mean()) / max(len(self.ascending) - 1, 1)

    def unanswered(self, tasks: Tasks) -> Tasks:
        return tasks.with_values(np.zeros(len(tasks))) if self.is_measured else tasks

    def at_ends(self) -> tuple[Array, Array]:
        """Which answers set no lower limit to the score, and which no upper."""
        level = self.level_of(self.tasks)
        low, high = (0, len(self.knots) - 1) if self.is_measured else (level.min(), level.max())
        return level == low, level == high

    def _facts(self) -> dict[str, str]:
        if not self.is_measured:
            ends = f", from {self.levels[0]} to {self.levels[-1]}" if self.levels else ""
            return {"answers": f"{len(self.levels)} ordered categories{ends}"}
        ends = f"{self.knots[0]:g} to {self.knots[-1]:g}"
        pieces = len(self.knots) - 1
        return {"answers": f"measured from {ends}, transformed in {counted(pieces, 'piece')}"}

    def _answer_column(self) -> object:
        if not any(isinstance(level, str) for level in self.levels):
            return self.answers(self.tasks)
        return pd.Categorical(self.answers(self.tasks), self.levels, ordered=True)

    def _are_categories(self, numbers: Array) -> bool:
        """Where the user did not say."""
        return len(np.unique(numbers)) <= MOST_LEVELS

    def _keep_answers(
        self,
        rows: Intake,
        column: Column | None,
        levels: Sequence[object] | None,
        items: pd.Index,
        shown: Sequence[Array],
        share: Array | float = 1.0,
    ) -> None:
        """Store a task for each row. `share` is how much of its count is a judgment of its own."""
        place = np.zeros(len(rows), dtype=np.int64)
        value = None
        answered = None
        self.levels = []
        if column is not None:
            column = column if levels is not None else _with_limits_read(column)
            answered = ~column.missing()
            levels = without_codes(levels, rows)
            if self._is_continuous(column, levels, rows, answered & (np.asarray(share) > 0)):
                numbers = _numbers(column, has_ends=np.ndim(rows.options["knots"]) > 0)
                count = rows.counts(skipped=~answered)
                counted_numbers = np.where(share * count, numbers, np.nan)
                self.knots = _knots(column, counted_numbers, count, rows.options["knots"])
                value = self.sign * np.nan_to_num(numbers)
            else:
                self.levels, level = _read_levels(column, levels, np.asarray(share) > 0)
                answered = level >= 0
                place = np.maximum(len(self.levels) - 1 - level if self.sign > 0 else level, 0)
        who, people = rows.subjects()
        tasks = Tasks(
            subjects=people,
            items=items,
            subject=who,
            count=share * rows.counts(skipped=False if answered is None else ~answered),
            size=np.ones(len(rows), dtype=np.int64),
            item=shown[0],
            place=place,
            pick=np.full(len(rows), UNPICKED, dtype=np.int8),
            other=shown[1] if len(shown) > 1 else None,
            value=value,
        )
        is_idle = np.asarray(share) == 0
        self._keep(rows, tasks, tasks.start, None if answered is None else answered | is_idle)
        if answered is not None and self.names_subjects:
            doubts.refuse_crossed_column(rows.unused(), group_rows([who, *shown])[0])

    def _is_continuous(
        self, column: Column, levels: Sequence[object] | None, rows: Intake, counts: Array
    ) -> bool:
        continuous = rows.options["continuous"]
        has_knots = rows.options["knots"] is not None
        if continuous is not None:
            require_flag("continuous", continuous)
        if (continuous or has_knots) and (levels is not None or continuous is False):
            raise ValueError(
                f"Answers are either categories, with {option('levels')}, or measurements, with "
                f"{option('continuous', True)} or {option('knots')}."
            )
        if continuous is not None or has_knots or levels is not None or _is_ordered(column):
            return bool(continuous or has_knots)
        numbers = column.numbers_or_nan()[counts]
        return not self._are_categories(numbers[np.isfinite(numbers)])


def without_codes(levels: Any, table: Intake) -> Any:
    """The categories given, without any that mean no answer."""
    codes = set(map(fold, table.missing_codes))
    is_list = levels is not None and not isinstance(levels, str | set | frozenset)
    return [one for one in levels if fold(one) not in codes] if codes and is_list else levels


def _is_ordered(column: Column) -> bool:
    dtype = column.series.dtype
    return isinstance(dtype, pd.CategoricalDtype) and bool(dtype.ordered)


def _with_limits_read(column: Column) -> Column:
    """A cell such as ">1.6" is the scale's end, which counts as that much or more."""
    limits = [_LIMIT.fullmatch(text) for text in column.texts]
    if not any(limits):
        return column
    signs = column.by_row([limit[1] if limit else "" for limit in limits])
    cells = [limit[2] if limit else cell for limit, cell in zip(limits, column.cells, strict=True)]
    read = replace(column, series=pd.Series(column.by_row(np.array(cells, dtype=object))))
    numbers = read.numbers_or_nan()
    if np.isnan(numbers[signs != ""]).any():
        return column
    end = np.where(np.isin(signs, [">", "\u2265"]), np.nanmax(numbers), np.nanmin(numbers))
    column.reject(
        (signs != "") & (numbers != end),
        "is a limit that other answers pass. Only a scale's ends can be limits, so give every "
        "answer beyond it as that limit.",
    )
    first = column.place(int(np.argmax(signs != "")))
    state(f"Read {counted(np.sum(signs != ''), 'answer')} with < or > as the scale's end", first)
    return read


def _numbers(column: Column, has_ends: bool = False) -> Array:
    """If the scale `has_ends` that were given, a number far from the rest is no code."""
    numbers = column.numbers_or_nan()
    if (is_unread := ~np.isfinite(numbers) & ~column.missing()).any():
        advice = doubts.if_missing(column, is_unread)
        if not advice and is_unread.mean() > 0.5:
            advice = f" List text categories from lowest to highest in {option('levels')}."
        column.reject(is_unread, f"is not a number.{advice}")
    if not has_ends:
        doubts.refuse_stray_codes(column, numbers, is_scale=True)
    return numbers


def _read_levels(
    column: Column, given: Sequence[object] | None, counts: Array
) -> tuple[list[Any], Array]:
    """The categories, and each row's position among them, or -1 where it is empty."""
    column = column if counts.all() else column.only(counts)
    if given is None and _is_ordered(column):
        given = list(column.series.cat.categories)
        is_refusal = column.by_row([bool(_REFUSAL.search(fold(text))) for text in column.texts])
        doubts.refuse_codes(column, is_refusal, "is among the categories.", "a rating")
    if given is None:
        numbers = _numbers(column)
        distinct = np.unique(numbers[~column.missing()]).tolist()
        given = [int(x) if x.is_integer() else x for x in distinct]
    levels = plain_levels(given)
    if len(levels) > MOST_LEVELS:
        raise DataError(
            f"Column {column.name!r} has {len(levels):,} categories, and the limit is "
            f"{MOST_LEVELS}. Group them, or read them as measurements with "
            f"{option('continuous', True)}."
        )
    return levels, level_of_rows(column, levels)


def _knots(
    column: Column, numbers: Array, count: Array, given: int | Sequence[float] | None
) -> list[float]:
    if given is not None and not isinstance(given, int | np.integer):
        knots = pd.to_numeric(np.ravel(given), errors="coerce").astype(float)
        if len(knots) < 2 or not (np.isfinite(knots).all() and (np.diff(knots) > 0).all()):
            raise ValueError(f"knots must list two or more rising numbers, not {given!r}.")
        column.reject(
            (numbers < knots[0]) | (numbers > knots[-1]),
            f"lies beyond the scale, which knots puts from {knots[0]:g} to {knots[-1]:g}.",
        )
        return knots.tolist()
    if given is not None and given not in range(2, MOST_LEVELS + 1):
        raise ValueError(f"knots must be a list, or a number from 2 to {MOST_LEVELS}.")
    distinct, which = np.unique(numbers[np.isfinite(numbers)], return_inverse=True)
    if len(distinct) < 3:
        raise DataError(
            f"Column {column.name!r} has {counted(len(distinct), 'different number')}, too few for "
            f"measurements. Read them as categories, with {option('continuous', False)}."
        )
    inner = distinct[1:-1]
    often = sum_by(which, count[np.isfinite(numbers)], len(distinct))[1:-1]
    usual = np.clip(min(round(2 * often.sum() ** (1 / 3)) - 1, len(inner) // 4), 1, _MOST_PIECES)
    even = np.linspace(0, 1, usual + 1 if given is None else int(given))[1:-1]
    # Pieces hold fewer answers near the ends, where a scale bends most.
    wanted = (even + np.sin(np.pi / 2 * even) ** 2) / 2
    between = (inner[1:] + inner[:-1]) / 2
    below = often.cumsum()[:-1] / often.sum()
    nearest = np.unique([abs(below - one).argmin() for one in wanted if len(below)]).astype(int)
    return [float(distinct[0]), *between[nearest].tolist(), float(distinct[-1])]
