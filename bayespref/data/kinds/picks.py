"""What a long table of choices says was picked: by marks, by a position, or by frequencies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.arrays import Array
from bayespref.core.spelling import option, reader_name
from bayespref.data.kinds.grouped import Rows
from bayespref.data.tasks import AS_BEST, AS_WORST, UNPICKED, Tasks
from bayespref.errors import DataError, quoted
from bayespref.io.codes import (
    BOTH_ENDS,
    MARKS,
    Codes,
    marks_of,
    rank_in_group,
    read_marks,
    refuse_another_order,
    refuse_two_nones,
    refuse_zero,
)
from bayespref.io.table import Column, Table

_LEAST_TASKS = 4


def marks_from_positions(
    table: Table, task: Array, names: Sequence[str], codes: Codes
) -> dict[str, Array]:
    """Marks for each of these columns, from a position in each task's first row or in all."""
    rank = rank_in_group(task)
    size = np.bincount(task)[task]
    first_row = np.unique(task, return_index=True)[1][task]
    has_none = codes.has_usual_none
    marks = {}
    for column in map(table.answers, names):
        number = column.numbers(allow_missing=True)
        position = number[first_row]
        column.reject(
            (rank > 1) & (np.nan_to_num(number) != 0) & (number != position),
            "is not in the first row of its task, where the position must stand.",
        )
        if codes.first_position is None:
            may_be_none = not has_none and not (position > size).any()
            refuse_zero(
                column, (rank == 1) & (position == 0), (position >= size).any(), may_be_none
            )
        elif codes.first_position == 0:
            position = position + 1
        last = size + 1 if has_none else size
        if (
            is_beyond := (position < 0) | (position > last) | (position > np.floor(position))
        ).any():
            advice = column.advice_to_skip(is_beyond)
            if not has_none and (position == size + 1)[is_beyond].all():
                advice = f" If it is the none option, pass {option('none', 'implicit')}."
            column.reject(is_beyond & (rank == 1), f"is no position in its task.{advice}")
        if (position == 0).any() and (is_after := position == size + 1).any():
            refuse_two_nones(table.source, size[is_after][0] + 1)
        marks[column.name] = marks_of(position, rank)
    refuse_another_order(table.unused(), task, rank, "sort each task's rows by it")
    return marks


def read_picks(
    rows: Rows, chosen: Column, worst: Column | None, is_real: Array, is_forced: bool
) -> tuple[Array, Array]:
    """By row: AS_BEST, AS_WORST or UNPICKED; and whether it has an answer at all.

    A row that is not real is an implicit none option, whose cells mean nothing. It is the choice
    where nothing else is, unless the choice `is_forced`.
    """
    marks = chosen.coded(MARKS if worst else MARKS | BOTH_ENDS)
    is_given = ~chosen.missing()
    if (is_unread := chosen.unread(marks) & is_real).any():
        real = chosen.with_cells(chosen.series[is_real])
        advice = _advice_on_marks(rows.task[is_real], real, is_unread[is_real])
        chosen.reject(is_unread, f"is neither 1 nor 0.{advice}")
    is_best = (marks == 1) & is_real
    is_worst = (marks == -1) & is_real
    chosen.reject(
        ~rows.any(~is_worst) & (rows.size > 1),
        "marks every item of its task as the worst. If it means no answer, pass "
        f"{option('missing', [-1])}.",
    )
    if worst:
        is_worst = read_marks(worst) & is_real
        is_given |= ~worst.missing()
        worst.reject(is_best & is_worst, "marks an item that is also chosen as best.")
    if not is_forced:
        is_best |= ~is_real & ~rows.any(is_best)
        if not (marks == 0).any():  # Where only choices are marked, an empty task chose none.
            is_given |= ~is_real
    return np.select([is_best, is_worst], [AS_BEST, AS_WORST], UNPICKED), is_given


def tasks_of_frequencies(
    rows: Rows, column: Column, may_repeat: bool
) -> tuple[Tasks, Array, Array]:
    """For each row a task in which its item was chosen, counted by the row's frequency.

    Also returns the slot of that item, and whether each of those tasks was answered.
    """
    is_answered = rows.any(~column.missing())
    frequency = np.nan_to_num(column.counts(allow_missing=~is_answered))
    rows.refuse_merged_tasks(np.zeros(len(frequency), dtype=bool), may_repeat)
    if meaning := _other_meaning(rows.task, column):
        raise DataError(f"Column {quoted(column.name)} holds no frequencies.{meaning}")
    blank = rows.blank
    size = 20 * np.sum(blank.size**2.0)
    limits.require_memory(size, "These frequencies", "Use smaller sets of items")
    tasks = blank.take(blank.task)
    picked = tasks.start + np.arange(len(tasks)) - blank.start[blank.task]
    is_picked = np.isin(np.arange(len(tasks.item)), picked)
    tasks = replace(
        tasks,
        count=tasks.count * rows.by_slot(frequency),
        place=(~is_picked).astype(np.int64),
        pick=np.where(is_picked, AS_BEST, UNPICKED).astype(np.int8),
    )
    return tasks, picked[rows.slot], rows.by_slot(is_answered) & (tasks.size > 1)


def _advice_on_marks(task: Array, column: Column, is_unread: Array) -> str:
    """What a `chosen` column may hold, if it holds no marks."""
    numbers = column.numbers_or_nan()
    if meaning := _other_meaning(task, column):
        return meaning
    if (numbers >= 0).all() and np.mean(numbers <= 1) < 0.9:
        return f" If it says how often each was chosen, pass {option('frequencies', True)}."
    return column.advice_to_skip(is_unread)


def _other_meaning(task: Array, column: Column) -> str:
    """A sentence on what a column means, if it has the same pattern in every task."""
    size = np.bincount(task)
    numbers = column.numbers_or_nan()
    if len(size) < _LEAST_TASKS:
        return ""
    cells = pd.DataFrame({"task": task, "cell": column.by_row(column.texts)})
    n_distinct = cells.groupby("task")["cell"].nunique().to_numpy()
    total = np.bincount(task, np.nan_to_num(numbers))
    is_later = cells["task"].duplicated()
    if_positions = f" If that is the chosen row's position, pass {option('positions', True)}."
    if (n_distinct == 1).all():
        return " It is the same throughout each task." + if_positions
    if not np.nan_to_num(numbers[is_later]).any() and np.nanmax(numbers, initial=0) > 1:
        return " Only the first row of each task has a number." + if_positions
    if np.isin(numbers, (1, 2)).all() and any((total == n).all() for n in (size + 1, 2 * size - 1)):
        return " It looks like 1 and 2 for yes and no. If so, write 1 for yes and 0 for no."
    has_one_each = all((np.bincount(task, numbers == mark) == 1).all() for mark in (1, 2))
    if has_one_each and (total == 3).all():
        return " It looks like marks for the best and the worst. If so, write them as 1 and -1."
    if (n_distinct == size).all() and (2 * total == size * (size + 1)).all():
        return f" It looks like ranks. If so, use {reader_name('Rankings')}."
    return ""
