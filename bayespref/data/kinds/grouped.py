"""Data in which several rows make up one task: rankings, choices and similarities."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.arrays import Array, group_rows
from bayespref.core.spelling import option, reader_name
from bayespref.data import doubts
from bayespref.data.intake import Intake
from bayespref.data.judgments import Judgments
from bayespref.data.tasks import AS_BEST, AS_WORST, UNPICKED, Tasks
from bayespref.errors import DataError, counted, quoted, require_option
from bayespref.io.table import Column

TIES = ("exact", "weak", "strong")
DIRECTIONS = ("best_first", "worst_first")


@dataclass(frozen=True)
class Rows:
    """A table's rows sorted into tasks. `blank` holds the tasks without their answers."""

    table: Intake
    blank: Tasks
    slot: Array
    """The slot of each row."""
    is_repeat: Array
    """Whether each row shows what an earlier row of its task did."""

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
        row_task, example = group_rows([table.row_tasks()])
        slot, row = group_rows([row_task, *shown])
        is_repeat = np.zeros(len(table), dtype=bool)
        if len(row) < len(table):
            copy = pd.Series(slot).groupby(slot).cumcount().to_numpy()
            (slot, row) = group_rows([slot, copy])
            is_repeat = copy > 0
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
        return Rows(table, blank, slot, is_repeat)

    def _check_tasks(self, rows: Rows, is_top: Array) -> None:
        """Look for several tasks taken as one. `is_top` marks the slots that were picked first."""
        table = rows.table
        blank = rows.blank
        noun = self.noun
        hidden = doubts.hidden_tasks(blank.task[rows.slot], is_top[rows.slot], table.unused())
        advice = f"If these are separate {noun}s, tell them apart with a subject or task column."
        if hidden and hidden[1]:
            free = [option(one, hidden[1]) for one in ("subject", "task") if not table.role(one)]
            remedy = f"pass {' if it says who judged, or else '.join(free)}"
            remedy = remedy if free else "make it a part of the task column"
            advice = f"Column {quoted(hidden[1])} would tell them apart: {remedy}."
        # A random design may show one profile twice, but then only one of the two is picked.
        has_several = rows.rows_of(np.bincount(blank.task, is_top) > 1)
        is_fault = rows.is_repeat & (has_several | (not self._shows_profiles(table)))
        if is_fault.any():
            row = int(is_fault.argmax())
            shown = (one[rows.slot[row]] for one in (blank.item, blank.other) if one is not None)
            names = " with ".join(quoted(blank.items[one]) for one in shown)
            if table.frame.astype(str).duplicated().iloc[row]:
                advice = f"Its row is a copy of an earlier one, so remove the copies. {advice}"
            if not hidden and blank.other is None and not has_several[row] and table.unused():
                advice += (
                    f" If they differ in other features, list all those in {option('item', [...])}."
                )
            raise DataError(f"{table.place(row)}: {names} is in the same {noun} twice. {advice}")
        if hidden:
            otherwise = "put each one's rows together"
            if hidden[1]:
                otherwise = f"pass {option('ignore', [hidden[1]])}"
            raise DataError(
                f"{table.source}: the {counted(len(blank), noun)} may be {hidden[0]:,} that are "
                f"merged, as when task numbers start again for each subject. {advice} If they are "
                f"not, {otherwise}."
            )

    def _shows_profiles(self, table: Intake) -> bool:
        return table.has_profiles

    def _keep_ranks(self, rows: Rows, rank: str | None) -> None:
        best = rows.table.options["best"]
        direction = rows.table.options["direction"]
        require_option("best", best, ("low", "high"))
        require_option("direction", direction, DIRECTIONS)
        self.direction = direction
        sign = AS_BEST if direction == "best_first" else AS_WORST
        ranks = np.arange(len(rows.slot), dtype=float)  # A design is to be ranked in full.
        if rank is not None:
            column = rows.table.answers(rank)
            ranks = rows.by_slot(read_ranks(column))
        is_ranked = ~np.isnan(ranks)
        order = np.where(is_ranked, ranks if best == "low" else -ranks, sign * np.inf)
        tasks = rows.answered(order, np.where(is_ranked, sign, UNPICKED))
        end = 0 if sign == AS_BEST else np.maximum.reduceat(tasks.place, tasks.start)[tasks.task]
        self._check_tasks(rows, is_ranked & (tasks.place == end))
        if rank is not None and not rows.table.stands_as_given:
            _refuse_other_meanings(rows, column, ranks)
        answered = rows.any_in_task(is_ranked) & (tasks.size > 1)
        self._keep(rows.table, tasks, rows.slot, answered if rank else None)

    def _long_frame(self, **columns: object) -> pd.DataFrame:
        tasks = self.tasks
        keys = {"subject": self.subjects[tasks.subject[tasks.task]], "task": tasks.task + 1}
        return pd.DataFrame({**keys, **columns, "count": tasks.count[tasks.task]})

    def _ranks(self) -> Array:
        """From 1 for the best; NaN for those not picked."""
        return np.where(self.tasks.pick == UNPICKED, np.nan, self.tasks.place + 1)


def _refuse_other_meanings(rows: Rows, column: Column, ranks: Array) -> None:
    task = rows.blank.task
    size = rows.blank.size[task]
    is_given = ~np.isnan(ranks)
    as_it_stands = option("missing", [])
    is_unlike_rank = is_given & ((ranks < 0) | (ranks > size) | (np.modf(2 * ranks)[0] > 0))
    if is_unlike_rank.any():
        doubts.refuse_stray_codes(column, ranks[rows.slot])
    if is_unlike_rank.sum() > 0.25 * is_given.sum():
        column.reject(
            (~is_given & rows.any_in_task(is_given)[task])[rows.slot],
            "stands among what look like measurements. If it was not measured, remove its row (in "
            f"a wide table, pass {option('not_shown', '')}). If it was shown but not picked, pass "
            f"{as_it_stands}.",
        )
    if rows.table.options["best"] == "low":
        column.reject(
            ((ranks == 0) & (np.bincount(task, ranks == 0) > 1)[task])[rows.slot],
            "is the rank of several in its task. If it means not shown, remove those rows; if "
            f"shown but not picked, pass {option('missing', [0])}; if tied first, {as_it_stands}.",
        )
    has_ends = rows.any_in_task(ranks == 1) & rows.any_in_task(ranks == size)
    has_ends_only = has_ends & (np.bincount(task, is_given) == 2) & (rows.blank.size > 2)
    if has_ends_only.mean() > 0.5:
        column.reject(
            (has_ends_only[task] & (ranks == size))[rows.slot],
            "and 1 are the only ranks of its task. If they are the worst and the best, use "
            f"{reader_name('Choices')}. If they are two picks from one end, pass {as_it_stands}.",
        )


def read_ranks(column: Column) -> Array:
    ranks = column.numbers_or_nan()
    if (is_unread := ~np.isfinite(ranks) & ~column.missing()).any():
        column.reject(is_unread, f"is not a finite number.{doubts.if_missing(column, is_unread)}")
    return ranks
