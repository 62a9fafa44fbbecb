"""Paired comparisons."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.spelling import option, reader_name
from bayespref.data.intake import SKIPS, Intake, check_counts
from bayespref.data.judgments import Judgments
from bayespref.data.kinds.rated import MOST_LEVELS, without_codes
from bayespref.data.layouts.levels import level_of_rows, plain_levels
from bayespref.data.layouts.outcomes import FIRST, SECOND, read_outcomes
from bayespref.data.layouts.squares import Square
from bayespref.data.layouts.wide import (
    lengthened,
    names_its_subjects,
    numbers_its_subjects,
    stacked,
    with_origins,
)
from bayespref.data.options import ItemOptions, RowOptions, reader
from bayespref.data.other_layouts import BETWEEN_SIDES
from bayespref.data.tasks import AS_BEST, Tasks
from bayespref.errors import DataError, listing, require_flag, require_option
from bayespref.io.labels import positions
from bayespref.io.table import Source

_MANY_WINS = 30


class Pairs(Judgments):
    """Paired comparisons, one to a row.

    Args:
        table: A DataFrame, or the path of a file.
        first, second: The columns that name the two items, in the order shown.
        outcome: The column that says who won: first, second or tie; 1, 0 or 0.5; 1 or 2; 1, -1 or
            0; the winner's label; or the name of its column. Rows where it is empty are skipped.
            None reads a design without answers, to predict or simulate.
        winner, loser: Columns to use in place of those three. `winner` alone replaces `outcome` and
            is never read as a code.
        advantage: The column that multiplies the order effect, if there is one: 1 for the first
            item at home, say, 0 on neutral ground and -1 away. A list of columns gives each an
            effect of its own, such as the first item's lead in length.
        ordered: False if the first item is not the one that was shown first. Data read by `winner`
            and `loser` never are in order.
        levels: For graded outcomes: all of them, from the strongest for the second item to the
            strongest for the first, such as [-2, -1, 0, 1, 2]. A middle one is a tie.
        repeats: "skip" leaves out the rows that compare an item with itself, and counts them.
        subject: The column that names who judged, if there is one.
        count: The column of non-negative weights, if any. A task has just one.
        weight: The column of subjects' survey weights. They add no information.
        items: A table of the items' features, keyed by an item column or by the index.
        subjects: The same for the subjects; or a list of the table's own columns.
        missing: Codes that mean an empty answer, such as [-99]. Features are not affected. [] says
            that no cell is such a code, whatever it looks like.
        ignore: Columns to leave unread, whatever they look like.
        exact_labels: True keeps labels apart that differ only by letter case or a dot.
        categorical: Features whose numbers are codes for levels, and not amounts.
        conditional: Features of the items in which an empty cell means "does not apply".
        labels: A codebook: a table of `feature`, `level`, `label` and, for prices, `amount`. Its
            features get these levels in place of their codes. The feature "item" labels the items.

    Examples:
        >>> table = pd.DataFrame({"first": ["tea", "tea"], "second": ["coffee", "cocoa"]})
        >>> bp.Pairs(table.assign(outcome=["first", "second"]))
        Pairs(2 comparisons of 3 items)
    """

    noun = "comparison"
    option_names = ("ordered", "advantage")
    advantage: str | Sequence[str] = "advantage"
    levels: Sequence[Any] = ()

    @reader
    def __init__(
        self,
        table: Source,
        *,
        first: str = "first",
        second: str = "second",
        outcome: str | None = "outcome",
        winner: str | None = None,
        loser: str | None = None,
        advantage: str | Sequence[str] | None = "advantage",
        ordered: bool = True,
        levels: Sequence[object] | None = None,
        repeats: str = "refuse",
        **options: Unpack[RowOptions],
    ) -> None:
        require_flag("ordered", ordered)
        require_option("repeats", repeats, ("refuse", "skip"))
        rows = Intake(
            table, [first, second, outcome, winner or "winner", loser or "loser"], options
        )
        default_sides = (first, second) == ("first", "second")
        if (winner and outcome != "outcome") or (loser and not (winner and default_sides)):
            raise ValueError("Name first, second and outcome, or winner and loser, but not both.")
        if not winner and default_sides and not rows.find(first) and rows.find("loser"):
            winner = "winner"
            loser = "loser"
        self.ordered = ordered and not loser
        sides = [rows.column(name) for name in ((winner, loser) if loser else (first, second))]
        (left, right), labels = rows.labels(sides, "item")
        is_same = left == right
        if is_same.any() and repeats == "refuse":
            advice = f" To leave out such rows, pass {option('repeats', 'skip')}."
            sides[1].reject(is_same, "is compared with itself." + advice * (not is_same.all()))
        if is_same.any():
            rows = rows.changed(rows.frame.copy(deep=False))
            rows.frame.attrs[SKIPS] = "an item compared with itself"
        if levels is not None:
            self.levels = _graded_levels(without_codes(levels, rows), bool(winner))
        grade = None
        if loser or outcome is None:
            result = np.full(len(rows), FIRST)
        elif self.levels:
            level = level_of_rows(rows.answers(outcome), self.levels)
            grade = self.grades[level]
            result = np.where(level < 0, np.nan, (np.sign(grade) + 1) / 2)
        else:
            column = rows.answers(winner or outcome)
            names = [side.name for side in sides]
            result = read_outcomes(column, left, right, labels, bool(winner), names, not winner)
        skipped = np.isnan(result) | is_same
        edge = self._read_advantage(rows, advantage, skipped)
        who, people = rows.subjects()
        tasks = Tasks(
            subjects=people,
            items=labels,
            subject=who,
            count=rows.counts(skipped),
            size=np.full(len(rows), 2),
            item=np.column_stack([left, right]).ravel(),
            place=places_of(result),
            pick=np.full(2 * len(rows), AS_BEST, dtype=np.int8),
            advantage=edge,
            value=None if grade is None else values_of(grade),
        )
        self._keep(rows, tasks, np.arange(0, 2 * len(rows), 2), ~skipped if outcome else None)

    def _read_advantage(
        self, rows: Intake, names: str | Sequence[str] | None, skipped: Array
    ) -> Array | None:
        if names is None or isinstance(names, str):
            column = rows.optional(names, "advantage")
            return np.nan_to_num(column.numbers(allow_missing=skipped)) if column else None
        columns = [rows.column(name) for name in names]
        self.advantage = [column.name for column in columns]
        if not columns or len(set(self.advantage)) < len(columns):
            raise ValueError(f"advantage must name one or more columns, each once, not {names!r}.")
        return np.nan_to_num(
            np.column_stack([one.numbers(allow_missing=skipped) for one in columns])
        )

    @classmethod
    @reader
    def from_matrix(cls, wins: Source | Array, **options: Unpack[ItemOptions]) -> Self:
        """Read a square table of how often the row's item beat the column's.

        Rows are labelled by the index, or in a file by the first column. Empty cells are pairs that
        were not compared, and the diagonal must be empty or zero.

        Args:
            wins: The square table, or its file.
            items: A table of the items' features, keyed by an item column or by the index.
            missing: Codes that mean an empty answer, such as [-99]. Features are not affected. []
                says that no cell is such a code, whatever it looks like.
            ignore: Columns to leave unread, whatever they look like.
            exact_labels: True keeps labels apart that differ only by letter case or a dot.
            categorical: Features whose numbers are codes for levels, and not amounts.
            conditional: Features of the items in which an empty cell means "does not apply".
            labels: A codebook: a table of `feature`, `level`, `label` and, for prices, `amount`.
                Its features get these levels in place of their codes. The feature "item" labels the
                items.

        Returns:
            The judgments.
        """
        if isinstance(wins, np.ndarray) and wins.ndim != 2:
            raise DataError(f"A table of wins must be square, not of shape {wins.shape}.")
        table = Intake(pd.DataFrame(wins) if isinstance(wins, np.ndarray) else wins, (), options)
        square = Square.of(table)
        in_order = np.argsort(positions(square.column_item, square.row_item))
        cells = np.column_stack([square.columns[n].numbers_or_nan() for n in in_order])
        if len(cells) > 3 and np.array_equal(cells, cells.T, equal_nan=True) and np.nansum(cells):
            raise DataError(
                f"{table.source} is symmetric, so each item would win as often as it loses. If it "
                f"says how alike they are, use {reader_name('Proximities.from_matrix')}. If these "
                "are wins, list them in a table of winner, loser and count."
            )
        parts = []
        for column, loser, on_diagonal in zip(
            square.columns, square.column_item, square.on_diagonal.T, strict=True
        ):
            counts = column.numbers(allow_missing=True)
            check_counts(column, counts)
            column.reject(on_diagonal & (counts > 0), "is on the diagonal: an item beating itself.")
            part = {"winner": square.row_item, "loser": loser, "count": counts}
            parts.append(pd.DataFrame(part)[~np.isnan(counts) & ~on_diagonal])
        long = pd.concat(parts, ignore_index=True)
        if not long["count"].any():
            raise DataError(f"{table.source} has no wins: every cell is empty or 0.")
        return cls(long, **table.passed_on())

    @classmethod
    @reader
    def from_wide(
        cls,
        table: Source,
        *,
        pairs: Mapping[str, Sequence[object]] | None = None,
        ordered: bool = True,
        levels: Sequence[object] | None = None,
        **options: Unpack[RowOptions],
    ) -> Self:
        """Read a row per subject, with a column of outcomes for each pair.


        Without a subject column, the index names the subjects.

        Args:
            table: A DataFrame, or the path of a file.
            pairs: Each column's first and second item. By default the columns are those named like
                "tea vs coffee" or "tea:coffee".
            ordered: False if the first item is not the one that was shown first.
            levels: For graded outcomes, as for `Pairs`.
            subject: The column that names who judged, if there is one.
            count: The column of non-negative weights, if any. A task has just one.
            weight: The column of subjects' survey weights. They add no information.
            items: A table of the items' features, keyed by an item column or by the index.
            subjects: The same for the subjects; or a list of the table's own columns.
            missing: Codes that mean an empty answer, such as [-99]. Features are not affected. []
                says that no cell is such a code, whatever it looks like.
            ignore: Columns to leave unread, whatever they look like.
            exact_labels: True keeps labels apart that differ only by letter case or a dot.
            categorical: Features whose numbers are codes for levels, and not amounts.
            conditional: Features of the items in which an empty cell means "does not apply".
            labels: A codebook: a table of `feature`, `level`, `label` and, for prices, `amount`.
                Its features get these levels in place of their codes. The feature "item" labels the
                items.

        Returns:
            The judgments.
        """
        is_valid = isinstance(pairs, Mapping) and all(
            isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs.values()
        )
        if pairs is not None and not (pairs and is_valid):
            raise ValueError("pairs must give each column two items: {'Q1': ('tea', 'coffee')}.")
        wide = Intake(table, map(str, pairs or ()), options, rows_are_subjects=True)
        pairs = pairs or _pairs_in_names(wide)
        columns = [wide.answers(name) for name in pairs]
        row, position = np.divmod(np.arange(len(wide) * len(columns)), len(columns))
        first, second = np.array([list(pair) for pair in pairs.values()], dtype=object)[position].T
        outcome = stacked(columns, row, position)
        long = lengthened(wide, row, wide.roles(), first=first, second=second, outcome=outcome)
        long = with_origins(long, "outcome", columns, position)
        passed = wide.passed_on() | {"ordered": ordered, "levels": without_codes(levels, wide)}
        data = cls._from_long(long, passed, "first", "second")
        data.names_subjects = names_its_subjects(wide)
        data.numbers_subjects = numbers_its_subjects(wide)
        return data

    @property
    def ties_bind(self) -> bool:
        return True

    @property
    def options(self) -> dict[str, Any]:
        return super().options | ({"levels": self.levels} if self.levels else {})

    @property
    def grades(self) -> Array:
        """For each of `levels`: how many grades the first item wins by."""
        centred = np.arange(len(self.levels)) - (len(self.levels) - 1) / 2
        return (np.sign(centred) * np.ceil(abs(centred))).astype(np.int64)

    def level_of(self, tasks: Tasks) -> Array:
        """Each graded outcome's position in `levels`."""
        return np.searchsorted(self.grades, grades_of(tasks))

    def rough_scores(self) -> Array:
        value = self.tasks.value
        return super().rough_scores() if value is None else value / self.grades[-1]

    def unanswered(self, tasks: Tasks) -> Tasks:
        blank = super().unanswered(tasks)
        return blank if tasks.value is None else blank.with_values(values_of(margins(blank)))

    def decisive(self) -> Tasks:
        size = abs(grades_of(self.tasks))
        return replace(self.tasks, place=self.tasks.place * np.repeat(size == size.max(), 2))

    def _facts(self) -> dict[str, str]:
        return {"outcomes": f"{len(self.levels)} grades"} if self.levels else {}

    def to_frame(self) -> pd.DataFrame:
        tasks = self.tasks
        outcome = np.array(["second", "tie", "first"])[margins(tasks) + 1]
        if self.levels:
            outcome = pd.Index(self.levels).to_numpy()[self.level_of(tasks)]
        columns = {
            "subject": self.subjects[tasks.subject],
            "first": self.items[tasks.item[::2]],
            "second": self.items[tasks.item[1::2]],
            "outcome": outcome,
            "count": tasks.count,
        }
        if tasks.advantage is not None:
            names = [self.advantage] if isinstance(self.advantage, str) else self.advantage
            columns |= dict(zip(names, np.atleast_2d(tasks.advantage.T), strict=True))
        return pd.DataFrame(columns)

    def answer_codes(self, tasks: Tasks) -> Array:
        # Without an order, the first item is the winner, so the earlier label stands in for it.
        side = 1 if self.ordered else np.sign(tasks.item[1::2] - tasks.item[::2])
        if self.levels:
            return 1 + np.searchsorted(self.grades, side * grades_of(tasks))
        return (side * margins(tasks) + 1) / 2

    def _frame_slots(self, tasks: Tasks) -> Array:
        return tasks.start


def places_of(result: Array) -> Array:
    """The two slots' places for each result: FIRST, TIE or SECOND."""
    return np.stack([result == SECOND, result == FIRST], axis=1, dtype=np.int64).ravel()


def margins(tasks: Tasks) -> Array:
    """1 where the first item won, 0 for a tie and -1 where the second won."""
    return tasks.place[1::2] - tasks.place[::2]


def values_of(grade: Array) -> Array:
    """The two slots' values, given how many grades the first item won by."""
    return np.stack([grade, -grade], axis=1, dtype=float).ravel()


def grades_of(tasks: Tasks) -> Array:
    """How many grades the first item won by. An outcome that is not graded is one."""
    return margins(tasks) if tasks.value is None else tasks.value[::2].astype(np.int64)


def _graded_levels(given: Sequence[object], names_winner: bool) -> list[Any]:
    levels = plain_levels(given)
    if names_winner or not 2 <= len(levels) <= MOST_LEVELS:
        raise ValueError(
            f"levels takes 2 to {MOST_LEVELS} grades of an outcome between a first and a second "
            "item, and cannot go with winner."
        )
    is_signed = not any(isinstance(one, str) for one in levels) and min(levels) < 0
    if is_signed and list(np.sign(levels)) != list(-np.sign(levels[::-1])):
        raise DataError(
            f"The levels {listing(levels, 15)} have more grades for one item than for the other. "
            "List every grade that could be given, used or not."
        )
    return levels


def is_sorted_by_outcome(tasks: Tasks) -> bool:
    """Whether one side wins every time, and more often than any order effect would explain."""
    margin = margins(tasks)
    return bool(tasks.count[margin != 0].sum() >= _MANY_WINS and np.ptp(margin[margin != 0]) == 0)


def _pairs_in_names(table: Intake) -> Mapping[str, Sequence[str]]:
    sides = {name: tuple(BETWEEN_SIDES.split(name)) for name in table.names}
    pairs = {name: pair for name, pair in sides.items() if len(pair) == 2}
    if not pairs:
        raise DataError(
            f"{table.source} has no column named like 'tea vs coffee'. Say what each column "
            f"compares, as in pairs={{'Q1': ('tea', 'coffee')}}."
        )
    return pairs
