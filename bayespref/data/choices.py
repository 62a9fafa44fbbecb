"""Choices from sets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from bayespref import limits
from bayespref.arrays import Array
from bayespref.data.grouped import Grouped, Rows
from bayespref.data.intake import Intake, check_counts
from bayespref.data.options import ChoiceOptions, reader
from bayespref.data.tasks import AS_BEST, AS_WORST, UNPICKED
from bayespref.errors import require_flag
from bayespref.reading.table import Column, Source

_MARKS = dict.fromkeys(("1", "true", "yes", "x", "selected", "chosen"), 1.0) | dict.fromkeys(
    ("0", "false", "no", "not selected", "not chosen"), 0.0
)


class Choices(Grouped):
    """Choices, with a row for each item shown: one pick, several, or the best and the worst.

    Args:
        table: A DataFrame or the path of a file.
        item: The column that names the item, or a list of columns whose combinations are the
            items and which become their features.
        chosen: The column that is 1 for a chosen item and otherwise 0 or empty. Several in one
            task are tied. None reads a design without answers, to predict or simulate.
        worst: The column that marks the worst of the rest in the same way (MaxDiff), if any.
        frequencies: `chosen` says how often each item was chosen, as in a contingency table.
    """

    noun = "choice"
    option_names = ("ties",)

    @reader
    def __init__(
        self,
        table: Source,
        *,
        item: str | Sequence[str] = "item",
        chosen: str | None = "chosen",
        worst: str | None = "worst",
        frequencies: bool = False,
        **options: Unpack[ChoiceOptions],
    ) -> None:
        require_flag("frequencies", frequencies)
        source = Intake(table, [item, chosen], options)
        codes, labels = source.items(item)
        rows = self._group(source, labels, [codes])
        worst_column = source.optional(worst, "worst")
        if frequencies and (worst_column or chosen is None):
            raise ValueError("frequencies=True needs a chosen column, and cannot use a worst one.")
        if chosen is None:
            pick = np.full(len(source), UNPICKED)
            pick[rows.blank.start + rows.blank.size - 1] = AS_WORST if worst_column else UNPICKED
            pick[rows.blank.start] = AS_BEST
            self._keep(source, rows.answered(-pick, pick), rows.slot, None)
        elif frequencies:
            self._keep_frequencies(rows, source.column(chosen))
        else:
            self._keep_picks(rows, source.column(chosen), worst_column)

    def _keep_picks(self, rows: Rows, chosen: Column, worst: Column | None) -> None:
        is_best, is_given = read_marks(chosen), ~chosen.missing()
        is_worst = np.zeros_like(is_best)
        if worst:
            is_worst, is_given = read_marks(worst), is_given | ~worst.missing()
            worst.reject(is_best & is_worst, "marks an item that is also chosen as best.")
        pick = rows.by_slot(np.select([is_best, is_worst], [AS_BEST, AS_WORST], UNPICKED))
        answered = rows.any_in_task(rows.by_slot(is_given))
        chosen.reject(
            rows.rows_of(answered & ~rows.any_in_task(pick != UNPICKED)),
            "is in a task with no choice. If the subject chose none of them, add a row for a "
            "'none' item; if they did not answer, leave the task's cells empty.",
        )
        tasks = rows.answered(-pick, pick)
        self._keep(rows.table, tasks, rows.slot, answered & (tasks.size > 1))

    def _keep_frequencies(self, rows: Rows, column: Column) -> None:
        """Each item's frequency becomes the count of a task in which that item was chosen."""
        frequency = column.numbers()
        check_counts(column, frequency)
        blank, slots = rows.blank, np.arange(len(frequency))
        limits.require_memory(
            20 * np.sum(blank.size**2.0), "These frequencies", "Use smaller sets of items"
        )
        tasks = blank.take(blank.task)
        picked = tasks.start + slots - blank.start[blank.task]
        is_picked = np.isin(np.arange(len(tasks.item)), picked)
        tasks = replace(
            tasks,
            count=tasks.count * rows.by_slot(frequency),
            place=(~is_picked).astype(np.int64),
            pick=np.where(is_picked, AS_BEST, UNPICKED).astype(np.int8),
        )
        self._keep(rows.table, tasks, picked[rows.slot], tasks.size > 1)

    def to_frame(self) -> pd.DataFrame:
        pick = self.tasks.pick
        worst = {"worst": 1 * (pick == AS_WORST)} if (pick == AS_WORST).any() else {}
        return self._long_frame(
            item=self.items[self.tasks.item], chosen=1 * (pick == AS_BEST), **worst
        )


def read_marks(column: Column) -> Array:
    marks = column.coded(_MARKS)
    column.reject(
        np.isnan(marks) & ~column.missing(),
        "is neither 1 nor 0. For how often each item was chosen, use Choices(frequencies=True).",
    )
    return marks == 1
