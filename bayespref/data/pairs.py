"""Paired comparisons."""

from collections.abc import Mapping, Sequence
from typing import Self, Unpack

import numpy as np
import pandas as pd

from bayespref.arrays import Array
from bayespref.data.intake import Intake, check_counts
from bayespref.data.judgments import Judgments
from bayespref.data.options import ItemOptions, RowOptions, reader
from bayespref.data.outcomes import FIRST, SECOND, read_outcomes
from bayespref.data.recognising import BETWEEN_SIDES
from bayespref.data.tasks import AS_BEST, Tasks
from bayespref.data.wide import lengthened, names_its_subjects, stacked, with_origins
from bayespref.errors import DataError, DataWarning, listing, quoted, require_flag, warn
from bayespref.reading.labels import fold, positions, spelt_as
from bayespref.reading.table import Source

_MANY_WINS = 30


class Pairs(Judgments):
    """Paired comparisons, one to a row.

    Args:
        table: A DataFrame or the path of a file.
        first, second: The columns that name the two items, in the order shown.
        outcome: The column that says who won: first, second or tie; 1, 0 or 0.5; 1 or 2; 1, -1 or
            0; the winner's label; or the name of its column. Rows where it is empty are skipped.
            None reads a design without answers, to predict or simulate.
        winner, loser: Columns to use in place of those three. `winner` alone replaces `outcome`
            and is never read as a code.
        advantage: The column that multiplies the order effect, if there is one: 1 for the first
            item at home, say, 0 on neutral ground and -1 away. A list of columns gives each an
            effect of its own, such as the first item's lead in length.
        ordered: False if the first item is not the one that was shown first. Data read by `winner`
            and `loser` never are in order.
    """

    noun = "comparison"
    option_names = ("ordered", "advantage")
    advantage: str | Sequence[str] = "advantage"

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
        **options: Unpack[RowOptions],
    ) -> None:
        require_flag("ordered", ordered)
        rows = Intake(
            table, [first, second, outcome, winner or "winner", loser or "loser"], options
        )
        default_sides = (first, second) == ("first", "second")
        if (winner and outcome != "outcome") or (loser and not (winner and default_sides)):
            raise ValueError("Name first, second and outcome, or winner and loser, but not both.")
        if not winner and default_sides and not rows.find(first) and rows.find("loser"):
            winner, loser = "winner", "loser"
        self.ordered = ordered and not loser
        sides = [rows.column(name) for name in ((winner, loser) if loser else (first, second))]
        (left, right), labels = rows.labels(sides, "item")
        sides[1].reject(left == right, "is compared with itself.")
        if loser or outcome is None:
            result = np.full(len(rows), FIRST)
        else:
            column, names = rows.answers(winner or outcome), [side.name for side in sides]
            result = read_outcomes(column, left, right, labels, bool(winner), names)
        skipped = np.isnan(result)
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

        Rows are labelled by the index, or in a file by the first column. Empty cells are pairs
        that were not compared, and the diagonal must be empty or zero.
        """
        if isinstance(wins, np.ndarray) and wins.ndim != 2:
            raise DataError(f"A table of wins must be square, not of shape {wins.shape}.")
        table = Intake(pd.DataFrame(wins) if isinstance(wins, np.ndarray) else wins, (), options)
        columns = [table.at(n) for n in range(len(table.names))]
        has_label_column = table.index_is_row_numbers or len(columns) == len(table) + 1
        is_key = [fold(name) in ("", "item") for name in table.names]
        key = columns.pop(int(np.argmax(is_key))) if has_label_column else table.row_labels()
        (codes,), labels = table.labels([key], "item")
        row_of = positions(spelt_as((column.name for column in columns), labels), labels[codes])
        if sorted(row_of) != list(range(len(table))):
            raise DataError(
                f"{table.source} must have the same items in its rows ({listing(labels[codes])}) "
                f"and its columns ({listing(column.name for column in columns)}), once each."
                + table.advice()
            )
        columns = [column.without(table.missing_codes) for column in columns]
        square = np.column_stack([columns[n].numbers_or_nan() for n in np.argsort(row_of)])
        is_symmetric = len(square) > 3 and np.array_equal(square, square.T, equal_nan=True)
        likeness = table.advice() * is_symmetric
        parts = []
        for column, own_row in zip(columns, row_of, strict=True):
            counts = column.numbers(allow_missing=True)
            check_counts(column, counts)
            on_diagonal = np.arange(len(table)) == own_row
            column.reject(
                on_diagonal & (counts > 0), f"is on the diagonal: an item beating itself.{likeness}"
            )
            part = {"winner": labels[codes], "loser": labels[codes[own_row]], "count": counts}
            parts.append(pd.DataFrame(part)[~np.isnan(counts) & ~on_diagonal])
        long = pd.concat(parts, ignore_index=True)
        if not long["count"].any():
            raise DataError(f"{table.source} has no wins: every cell is empty or 0.")
        if likeness:
            warn(
                f"In {quoted(table.source)} each item wins as often as it loses.{likeness}",
                DataWarning,
            )
        return cls(long, **table.passed_on())

    @classmethod
    @reader
    def from_wide(
        cls,
        table: Source,
        *,
        pairs: Mapping[str, Sequence[object]] | None = None,
        ordered: bool = True,
        **options: Unpack[RowOptions],
    ) -> Self:
        """Read a row per subject, with a column of outcomes for each pair.

        Args:
            pairs: Each column's first and second item. By default the columns are those named
                like "tea vs coffee" or "tea:coffee".
            ordered: False if the first item is not the one that was shown first.

        Without a subject column, the index names the subjects.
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
        data = cls._from_long(long, wide.passed_on() | {"ordered": ordered}, "first", "second")
        data.names_subjects = names_its_subjects(wide)
        return data

    @property
    def ties_bind(self) -> bool:
        return True

    def to_frame(self) -> pd.DataFrame:
        tasks = self.tasks
        columns = {
            "subject": self.subjects[tasks.subject],
            "first": self.items[tasks.item[::2]],
            "second": self.items[tasks.item[1::2]],
            "outcome": np.array(["second", "tie", "first"])[margins(tasks) + 1],
            "count": tasks.count,
        }
        if tasks.advantage is not None:
            names = [self.advantage] if isinstance(self.advantage, str) else self.advantage
            columns |= dict(zip(names, np.atleast_2d(tasks.advantage.T), strict=True))
        return pd.DataFrame(columns)

    def answer_codes(self, tasks: Tasks) -> Array:
        # Without an order, the first item is the winner, so the earlier label stands in for it.
        side = 1 if self.ordered else np.sign(tasks.item[1::2] - tasks.item[::2])
        return (side * margins(tasks) + 1) / 2

    @staticmethod
    def _frame_slots(tasks: Tasks) -> Array:
        return tasks.start


def places_of(result: Array) -> Array:
    """The two slots' places for each result: FIRST, TIE or SECOND."""
    return np.stack([result == SECOND, result == FIRST], axis=1, dtype=np.int64).ravel()


def margins(tasks: Tasks) -> Array:
    """1 where the first item won, 0 for a tie and -1 where the second won."""
    return tasks.place[1::2] - tasks.place[::2]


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
            f"compares, as in pairs={{'Q1': ('tea', 'coffee')}}.{table.advice()}"
        )
    return pairs
