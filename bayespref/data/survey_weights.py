"""Survey weights: how much of the population each subject stands for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.data.intake import Intake
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, listing, quoted

_ADVICE = "To leave a subject out, remove their rows."


def weighed(table: Intake, tasks: Tasks, row_slot: Array) -> tuple[Tasks, pd.Series | None]:
    """The tasks, and a weight by subject. Without a subject column, each task is another's."""
    name = table.options.get("weight")
    column = table.weight_column()
    if name is None:
        return tasks, None
    if column is None:
        weights = table.subject_table.select(name, tasks.subjects)
        if isinstance(weights.dtype, pd.CategoricalDtype):
            raise DataError(f"The weights in {quoted(name)} must be numbers.")
        if (weights <= 0).any():
            lost = listing(weights.index[weights <= 0])
            raise DataError(f"The weight of {lost} is not above 0. {_ADVICE}")
        return tasks, weights
    is_named = table.role("subject") is not None
    if not is_named:
        labels = pd.RangeIndex(1, len(tasks) + 1, name="subject")
        tasks = replace(tasks, subjects=labels, subject=np.arange(len(tasks)))
    given = column.numbers()
    who = tasks.subject[tasks.task[row_slot]]
    column.reject(given <= 0, f"is not above 0, as a survey weight must be. {_ADVICE}")
    by_subject = np.empty(len(tasks.subjects))
    by_subject[who[::-1]] = given[::-1]
    column.reject(
        given != by_subject[who],
        f"differs from an earlier row of its {'subject' if is_named else 'task'}, who can have "
        f"only one survey weight. For how often a judgment was made, use {option('count')}.",
    )
    return tasks, pd.Series(by_subject, tasks.subjects)
