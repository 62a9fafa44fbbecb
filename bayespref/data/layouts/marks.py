"""How a long table says what was chosen: by marks, by a position, or by frequencies."""

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.spelling import option, reader_name
from bayespref.data import doubts
from bayespref.data.intake import Intake
from bayespref.io.table import Column

MARKS = dict.fromkeys(("1", "true", "yes", "x", "selected", "chosen"), 1.0) | dict.fromkeys(
    ("0", "false", "no", "not selected", "not chosen"), 0.0
)
BOTH_ENDS = dict.fromkeys(("best", "most"), 1.0) | dict.fromkeys(("-1", "worst", "least"), -1.0)
_LEAST_TASKS = 4


def read_marks(column: Column) -> Array:
    marks = column.coded(MARKS)
    if (is_unread := np.isnan(marks) & ~column.missing()).any():
        column.reject(is_unread, f"is neither 1 nor 0.{doubts.if_missing(column, is_unread)}")
    return marks == 1


def check_first_position(first: int | None) -> None:
    if first not in (None, 0, 1) or isinstance(first, bool):
        raise ValueError(f"first_position must be 0 or 1, not {first!r}.")


def from_positions(
    table: Intake, columns: list[Column], has_none: bool, first_position: int | None
) -> Intake:
    """With marks in place of each task's position, which stands in its first row or in all."""
    task = table.row_tasks()
    frame = table.frame.copy()
    rank = pd.Series(task).groupby(task).cumcount().to_numpy() + 1
    size = np.bincount(task)[task]
    for column in columns:
        given = column.without(table.missing_codes)
        number = given.numbers(allow_missing=True)
        first = np.empty(task.max() + 1)
        first[task[rank == 1]] = number[rank == 1]
        position = first[task]
        given.reject(
            (rank > 1) & (np.nan_to_num(number) != 0) & (number != position),
            "is not in the first row of its task, where the position must stand.",
        )
        if first_position is None:
            is_zero = (rank == 1) & (position == 0)
            doubts.refuse_count_from_zero(given, is_zero, (position >= size).any())
            if not has_none and not (position > size).any():
                doubts.refuse_zero_and_last(given, is_zero)
        position = position + (first_position == 0)
        is_beyond = (position < 0) | (position > size + has_none) | (position > np.floor(position))
        if is_beyond.any():
            advice = doubts.if_missing(given, is_beyond)
            if not has_none and (position == size + 1)[is_beyond].all():
                advice = f" If it is the none option, pass {option('none', 'implicit')}."
            given.reject(is_beyond & (rank == 1), f"is no position in its task.{advice}")
        if (position == 0).any() and (is_after := position == size + 1).any():
            doubts.refuse_two_nones(table.source, size[is_after][0] + 1)
        marks = np.where(np.isnan(position), np.nan, position == rank)
        frame.isetitem(table.names.index(column.name), marks)
    doubts.refuse_another_order(table.unused(), task, rank, "sort each task's rows by it")
    return table.changed(frame)


def advice_on_marks(task: Array, column: Column, is_unread: Array) -> str:
    """For a `chosen` column that holds something else. `task` is each row's."""
    numbers = column.numbers_or_nan()
    are_counts = (numbers >= 0).all() and np.mean(numbers <= 1) < 0.9
    if meaning := other_meaning(task, column):
        return meaning
    if are_counts:
        return f" If it says how often each was chosen, pass {option('frequencies', True)}."
    return doubts.if_missing(column, is_unread)


def other_meaning(task: Array, column: Column) -> str:
    """What a column that has the same pattern in every task says, rather than how often."""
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
