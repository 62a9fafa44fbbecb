"""Data in which several rows make up one task: rankings, choices and similarities."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayespref import limits
from bayespref.arrays import Array, group_rows
from bayespref.data.intake import Intake
from bayespref.data.judgments import Judgments
from bayespref.data.tasks import AS_BEST, AS_WORST, UNPICKED, Tasks
from bayespref.errors import DataError, DataWarning, quoted, require_option, warn
from bayespref.reading.table import Column

TIES = ("exact", "weak", "strong")
DIRECTIONS = ("best_first", "worst_first")


@dataclass(frozen=True)
class Rows:
    """A table's rows sorted into tasks. `blank` holds the tasks without their answers."""

    table: Intake
    blank: Tasks
    slot: Array
    """The slot of each row."""

    def by_slot(self, by_row: Array) -> Array:
        values = np.empty_like(by_row)
        values[self.slot] = by_row
        return values

    def any_in_task(self, by_slot: Array) -> Array:
        return np.bincount(self.blank.task, by_slot) > 0

    def rows_of(self, by_task: Array) -> Array:
        return by_task[self.blank.task[self.slot]]

    def answered(self, order: Array, pick: Array) -> Tasks:
        """The tasks with places by `order`, lowest first. Both arguments are by slot."""
        task = self.blank.task
        tie = group_rows([task, pd.factorize(order, sort=True)[0]])[0]
        place = tie - np.minimum.reduceat(tie, self.blank.start)[task]
        return replace(self.blank, place=place, pick=pick.astype(np.int8))


class Grouped(Judgments):
    """A task is the rows that share a subject and a task label."""

    ties: str

    @property
    def ties_bind(self) -> bool:
        return self.ties == "strong"

    def _group(self, table: Intake, items: pd.Index, shown: Sequence[Array]) -> Rows:
        """`shown` has each row's item, or its two items."""
        require_option("ties", table.options["ties"], TIES)
        self.ties = table.options["ties"]
        who, people = table.subjects()
        keys, column = [who], table.role("task")
        if column is not None:
            keys.append(table.labels([column], "task")[0][0])
        row_task, example = group_rows(keys)
        slot, row = group_rows([row_task, *shown])
        if len(row) < len(table):
            repeat = int(pd.Series(slot).duplicated().argmax())
            names = " with ".join(quoted(items[one[repeat]]) for one in shown)
            raise DataError(
                f"{table.place(repeat)}: {names} is in the same {self.noun} twice. If these are "
                f"separate {self.noun}s, tell them apart with a subject or task column."
            )
        size = np.bincount(row_task)
        if size.max() > limits.TASK_SIZE:
            raise DataError(
                f"{table.place(example[size.argmax()])}: this {self.noun} has {size.max():,} "
                f"alternatives, and the limit is {limits.TASK_SIZE:,}. If it is really several, "
                "tell them apart with a subject or task column."
            )
        counts = table.counts()
        differs = counts != counts[example][row_task]
        if differs.any():
            table.column(table.options["count"]).reject(
                differs, f"differs from other counts of its {self.noun}."
            )
        blank = Tasks(
            subjects=people,
            items=items,
            subject=who[example],
            count=counts[example],
            size=size,
            item=shown[0][row],
            other=shown[1][row] if len(shown) > 1 else None,
            place=np.zeros(len(row), dtype=np.int64),
            pick=np.zeros(len(row), dtype=np.int8),
        )
        return Rows(table, blank, slot)

    def _keep_ranks(self, rows: Rows, rank: str | None) -> None:
        best, direction = rows.table.options["best"], rows.table.options["direction"]
        require_option("best", best, ("low", "high"))
        require_option("direction", direction, DIRECTIONS)
        self.direction = direction
        sign = AS_BEST if direction == "best_first" else AS_WORST
        ranks = np.arange(len(rows.slot), dtype=float)  # A design is to be ranked in full.
        if rank is not None:
            column = rows.table.column(rank)
            ranks = rows.by_slot(column.numbers(allow_missing=True))
            self._warn_of_other_meanings(rows, column, ranks)
        is_ranked = ~np.isnan(ranks)
        order = np.where(is_ranked, ranks if best == "low" else -ranks, sign * np.inf)
        tasks = rows.answered(order, np.where(is_ranked, sign, UNPICKED))
        answered = rows.any_in_task(is_ranked) & (tasks.size > 1)
        self._keep(rows.table, tasks, rows.slot, answered if rank else None)

    def _warn_of_other_meanings(self, rows: Rows, column: Column, ranks: Array) -> None:
        task, name = rows.blank.task, quoted(column.name)
        if np.bincount(task, ranks == 0).max() > 1:
            warn(
                f"Column {name} has rank 0 more than once in a {self.noun}, which was read as a "
                "tie. If 0 means 'not shown', remove those rows.",
                DataWarning,
            )
        ends = [rows.any_in_task(ranks == end) for end in (1, rows.blank.size[task])]
        has_ends_only = ends[0] & ends[1] & (np.bincount(task, ~np.isnan(ranks)) == 2)
        if (has_ends_only & (rows.blank.size > 2)).mean() > 0.5:
            warn(
                f"Column {name} gives only the first and last ranks. Only their order counts, so "
                "they were read as two picks from the same end. For best-worst data, use Choices.",
                DataWarning,
            )

    def _long_frame(self, **columns: object) -> pd.DataFrame:
        tasks = self.tasks
        keys = {"subject": self.subjects[tasks.subject[tasks.task]], "task": tasks.task + 1}
        return pd.DataFrame({**keys, **columns, "count": tasks.count[tasks.task]})

    def _ranks(self) -> Array:
        """From 1 for the best; NaN for those not picked."""
        return np.where(self.tasks.pick == UNPICKED, np.nan, self.tasks.place + 1)
