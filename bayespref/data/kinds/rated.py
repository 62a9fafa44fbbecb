"""Answers on a scale, one to a task: in ordered categories, or measured."""

import re
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, group_rows, sum_by
from bayespref.data.doubts import refuse_crossed_column, refuse_stray_codes
from bayespref.data.features.columns import is_categorical, levels_of
from bayespref.data.intake import Intake, Options, listed
from bayespref.data.judgments import Judgments
from bayespref.data.layouts.grids import answer_columns
from bayespref.data.tasks import UNPICKED, Tasks
from bayespref.errors import (
    DataError,
    counted,
    listing,
    option,
    require_flag,
    require_option,
    state,
)
from bayespref.io.labels import as_text, fold
from bayespref.io.table import Column, Source, Table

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

    @property
    def _are_words(self) -> bool:
        return any(isinstance(level, str) for level in self.levels)

    def answers(self, tasks: Tasks) -> Array:
        """The answers as they were written."""
        if self.is_measured:
            return self.sign * np.asarray(tasks.value)
        return np.array(self.ascending, dtype=object if self._are_words else None)[
            self.level_of(tasks)
        ]

    def numbers(self, tasks: Tasks) -> Array:
        """The answers if they are numbers that rise, and otherwise their positions from 1."""
        is_rising = not self._are_words and (np.diff(self.levels) > 0).all()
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

    def to_frame(self) -> pd.DataFrame:
        tasks = self.tasks
        shown = {"item": self.items[tasks.item]}
        if tasks.other is not None:
            shown = {"a": shown["item"], "b": self.items[tasks.other]}
        answers: Any = self.answers(tasks)
        if self._are_words:
            answers = pd.Categorical(answers, self.levels, ordered=True)
        subject = self.subjects[tasks.subject]
        columns = {"subject": subject, **shown, self.answer_name: answers, "count": tasks.count}
        return pd.DataFrame(columns | self._time_column())

    def _are_categories(self, numbers: Array) -> bool:
        """Whether these answers are categories or measurements, if the user did not say."""
        return len(np.unique(numbers)) <= MOST_LEVELS

    def _keep_answers(
        self,
        table: Intake,
        column: Column | None,
        levels: Sequence[object] | None,
        items: pd.Index,
        shown: Sequence[Array],
        share: Array,
    ) -> None:
        """Store a task for each row. `share` is how much of its count is a judgment of its own."""
        place = np.zeros(len(table), dtype=np.int64)
        value = None
        skipped = np.zeros(len(table), dtype=bool)
        self.levels = []
        if column is not None:
            column = column if levels is not None else _with_limits_read(column)
            skipped = column.missing()
            levels = without_codes(levels, table)
            knots = table.options["knots"]
            if self._is_continuous(column, levels, table, ~skipped & (share > 0)):
                numbers = _numbers(column, has_ends=np.ndim(knots) > 0)
                count = table.counts(skipped)
                self.knots = _knots(column, np.where(share * count, numbers, np.nan), count, knots)
                value = self.sign * np.nan_to_num(numbers)
            else:
                self.levels, level = _read_levels(
                    column if share.all() else column.only(share > 0), levels
                )
                skipped = level < 0
                place = np.maximum(len(self.levels) - 1 - level if self.sign > 0 else level, 0)
        who, people = table.subjects()
        tasks = Tasks(
            subjects=people,
            items=items,
            subject=who,
            count=share * table.counts(skipped),
            size=np.ones(len(table), dtype=np.int64),
            item=shown[0],
            place=place,
            pick=np.full(len(table), UNPICKED, dtype=np.int8),
            other=shown[1] if len(shown) > 1 else None,
            value=value,
        )
        self._keep(table, tasks, tasks.start, ~skipped | (share == 0) if column else None)
        if column and self.names_subjects:
            refuse_crossed_column(table, table.by_time(group_rows([who, *shown])[0]))

    def _is_continuous(
        self, column: Column, levels: Sequence[object] | None, table: Intake, is_judged: Array
    ) -> bool:
        continuous = table.options["continuous"]
        has_knots = table.options["knots"] is not None
        if continuous is not None:
            require_flag("continuous", continuous)
        if (continuous or has_knots) and (levels is not None or continuous is False):
            raise ValueError(
                f"Answers are either categories, with {option('levels')}, or measurements, with "
                f"{option('continuous', True)} or {option('knots')}."
            )
        if continuous is not None or has_knots or levels is not None or _is_ordered(column):
            return bool(continuous or has_knots)
        numbers = column.numbers_or_nan()[is_judged]
        return not self._are_categories(numbers[np.isfinite(numbers)])


def read_grid(
    source: Source, rows: str, columns: Sequence[str] | None, item: str, options: Options
) -> tuple[Intake, Column | None, list[Column]]:
    """A grid of subjects and items; the column of items, if they are its rows; the answers."""
    require_option("rows", rows, ("subjects", "items"))
    expected = list(map(as_text, listed("columns", columns)))
    if rows == "subjects":
        table = Intake(source, expected, options, rows_are_subjects=True)
        return table, None, answer_columns(table, columns)
    table = Intake(source, [*expected, item], options)
    if table.role("subject") or table.subject_columns or table.weight_column():
        raise ValueError(
            f"With {option('rows', 'items')} the columns are the subjects, so none describes them."
        )
    items = table.optional(item, "item") or table.row_labels()
    return table, items, answer_columns(table, columns, items)


def without_codes(levels: Any, table: Table) -> Any:
    """The categories given, without any that mean no answer."""
    codes = set(map(fold, table.missing or ()))
    is_list = levels is not None and not isinstance(levels, str | set | frozenset)
    return [level for level in levels if fold(level) not in codes] if codes and is_list else levels


def plain_levels(given: Sequence[object]) -> list[Any]:
    """The user's categories as Python's own numbers and text, which can be saved."""
    if isinstance(given, str | set | frozenset) or np.isscalar(given):
        raise ValueError(f"levels must be a list of categories, lowest first, not {given!r}.")
    levels = [level.item() if isinstance(level, np.number) else level for level in given]
    levels = [level if type(level) in (int, float) else as_text(level) for level in levels]
    if len(set(map(fold, levels))) < len(levels):
        raise DataError(f"levels names a category twice: {listing(levels, 15)}.")
    return levels


def level_of_rows(column: Column, levels: Sequence[Any]) -> Array:
    """Each row's position among the levels, or -1 where it is empty."""
    position = {fold(level): n for n, level in enumerate(levels)}
    numbers = column.numbers_or_nan()
    level = column.by_row([position.get(fold(text), -1) for text in column.texts])
    for n, value in enumerate(levels):
        if not isinstance(value, str):
            level[numbers == value] = n
    is_unread = (level < 0) & ~column.missing()
    column.reject_unread(is_unread, f"is not one of the levels {listing(levels, 15)}.")
    return level


def _is_ordered(column: Column) -> bool:
    return is_categorical(column.series) and bool(column.series.cat.ordered)


def _with_limits_read(column: Column) -> Column:
    """A cell such as ">1.6" is the scale's end, which counts as that much or more."""
    limits = [_LIMIT.fullmatch(text) for text in column.texts]
    if not any(limits):
        return column
    signs = column.by_row([limit[1] if limit else "" for limit in limits])
    cells = [limit[2] if limit else cell for limit, cell in zip(limits, column.cells, strict=True)]
    read = column.with_cells(column.by_row(np.array(cells, dtype=object)))
    numbers = read.numbers_or_nan()
    is_limit = signs != ""
    if np.isnan(numbers[is_limit]).any():
        return column
    end = np.where(np.isin(signs, [">", "\u2265"]), np.nanmax(numbers), np.nanmin(numbers))
    column.reject(
        is_limit & (numbers != end),
        "is a limit that other answers pass. Only a scale's ends can be limits, so give every "
        "answer beyond it as that limit.",
    )
    first = column.place(int(is_limit.argmax()))
    state(f"Read {counted(is_limit.sum(), 'answer')} with < or > as the scale's end", first)
    return read


def _numbers(column: Column, has_ends: bool = False) -> Array:
    """The answers as numbers. If the user gave the scale's ends, none is taken for a code."""
    numbers = column.numbers_or_nan()
    if (is_unread := column.unread(numbers)).any():
        advice = column.advice_to_skip(is_unread)
        if not advice and is_unread.mean() > 0.5:
            advice = f" List text categories from lowest to highest in {option('levels')}."
        column.reject(is_unread, f"is not a number.{advice}")
    if not has_ends:
        refuse_stray_codes(column, numbers, is_scale=True)
    return numbers


def _read_levels(column: Column, given: Sequence[object] | None) -> tuple[list[Any], Array]:
    """The categories, and each row's position among them, or -1 where it is empty."""
    if given is None and _is_ordered(column):
        given = levels_of(column.series)
        column.reject_codes(column.matches(_REFUSAL.search), "is among the categories.", "a rating")
    if given is None:
        distinct = np.unique(_numbers(column)[~column.missing()]).tolist()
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
    """The knots of a measurement's transformation: as `given`, or at quantiles of the answers.

    Their number grows with the cube root of the number of answers, and each inner one lies midway
    between two answers.
    """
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
    nearest = np.unique([abs(below - share).argmin() for share in wanted if len(below)]).astype(int)
    return [float(distinct[0]), *between[nearest].tolist(), float(distinct[-1])]
