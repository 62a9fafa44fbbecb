"""Data in which several rows make up one task: rankings, choices and similarities."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayespref import limits
from bayespref.arrays import Array, group_rows
from bayespref.data.judgments import Judgments, read_counts
from bayespref.data.labels import as_text
from bayespref.data.table import Column, Source, Table
from bayespref.data.tasks import AS_BEST, AS_WORST, UNPICKED, Tasks
from bayespref.errors import DataError, DataWarning, listing, quoted, require_option, warn

TIES = ("weak", "strong")
DIRECTIONS = ("best_first", "worst_first")


@dataclass(frozen=True)
class Rows:
    """A table's rows sorted into tasks. `blank` holds the tasks without their answers."""

    table: Table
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

    ties = "weak"

    @property
    def ties_bind(self) -> bool:
        return self.ties == "strong"

    def _group(
        self,
        table: Table,
        items: pd.Index,
        shown: Sequence[Array],
        roles: tuple[str | None, str | None, str | None],
        subjects: Source | None,
    ) -> Rows:
        """`shown` has each row's item, or its two items. `roles` names subject, task and count."""
        subject, task, count = roles
        who, people = self._read_subjects(table, subject, subjects)
        keys, column = [who], table.optional(task, "task")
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
        counts = read_counts(table, count)
        differs = counts != counts[example][row_task]
        if differs.any():
            table.column(count).reject(differs, f"differs from other counts of its {self.noun}.")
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

    def _keep_ranks(
        self, rows: Rows, rank: str | None, best: str, direction: str, ties: str
    ) -> None:
        require_option("best", best, ("low", "high"))
        require_option("direction", direction, DIRECTIONS)
        require_option("ties", ties, TIES)
        self.direction, self.ties = direction, ties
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

    def _index_rows_by(self, long: pd.DataFrame, *names: str) -> None:
        """One input row became several, so predictions need more than its index."""
        levels = [long.index.rename("row"), *(long[name] for name in names)]
        self.asked = replace(self.asked, index=pd.MultiIndex.from_arrays(levels))


def lengthened(
    table: Table, row: Array, roles: dict[str, Column | None], **columns: object
) -> pd.DataFrame:
    """A long table in which line n comes from `row[n]`, and is reported as that row if faulty."""
    kept = {role: column.series.array[row] for role, column in roles.items() if column}
    long = pd.DataFrame({**kept, **columns}, index=table.frame.index[row])
    long.attrs.update(table.frame.attrs)
    return long


def wide_ranks(
    columns: Sequence[Column], not_shown: object, is_own: Array | None = None
) -> tuple[Array, Array]:
    """A matrix of ranks, with NaN where there is none, and which of its cells were shown.

    `is_own` marks the cells in which an item would be ranked against itself.
    """
    code = None if not_shown is None else "" if pd.isna(not_shown) else as_text(not_shown)
    ranks, shown = [], []
    for n, column in enumerate(columns):
        values = column.numbers_or_nan()
        hidden = (
            column.missing() if code == "" else column.by_row([t == code for t in column.texts])
        )
        if isinstance(not_shown, int | float):
            hidden |= values == not_shown
        if is_own is not None:
            column.reject(
                is_own[:, n] & (values > 0) & ~hidden, "ranks the standard against itself."
            )
            hidden |= is_own[:, n]
        column.reject(
            ~np.isfinite(values) & ~column.missing() & ~hidden,
            "is not a rank. If the cells name items in order, use from_orderings; if this column "
            "is not an item, list those that are in columns=.",
        )
        column.reject(
            (values <= 0) & ~hidden,
            "is not a rank, since ranks start at 1. If it means 'not shown', pass not_shown=.",
        )
        ranks.append(values)
        shown.append(~hidden)
    highest = [np.nanmax(one[seen], initial=0) for one, seen in zip(ranks, shown, strict=True)]
    beyond = [c.name for c, top in zip(columns, highest, strict=True) if top > len(columns)]
    if 0 < len(beyond) <= len(columns) / 2:
        warn(
            f"Ranks of {len(columns)} items go above {len(columns)} in {listing(beyond)}. If that "
            "is not an item, name it as the subject or list the items in columns=; if the number "
            "means 'not shown', pass not_shown=.",
            DataWarning,
        )
    return np.column_stack(ranks), np.column_stack(shown)


def value_columns(
    table: Table, names: Sequence[str] | None, roles: Sequence[Column | None]
) -> list[Column]:
    """The named columns, or else all that have no other role."""
    if isinstance(names, str):
        raise ValueError(f"Expected a list of columns, not the single name {names!r}.")
    names = None if names is None else list(names)
    taken = {column.name for column in roles if column}
    if table.index_is_row_numbers and not table.names[0]:
        taken.add("")  # R and pandas write their row names there.
    columns = [table.column(name) for name in names or table.names if names or name not in taken]
    if len(columns) < 2:
        raise DataError(f"{table.source} needs at least two columns of answers.")
    return columns
