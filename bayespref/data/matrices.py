"""Judgments of likeness as matrices: one number for each pair of items."""

import numpy as np

from bayespref.core.arrays import Array, group_rows, sum_by
from bayespref.data.judgments import Judgments
from bayespref.data.kinds.rated import Rated


def has_one_matrix_each(data: Judgments) -> bool:
    """Whether all of a subject's pairs are on one scale, as separate rankings' are not."""
    tasks = data.tasks
    is_one_ranking = len(tasks) == len(tasks.subjects) and tasks.size.min() >= len(tasks.items)
    return tasks.other is not None and (isinstance(data, Rated) or is_one_ranking)


def mean_answers(data: Judgments, by_subject: bool) -> tuple[Array, Array, int]:
    """For each distinct pair: one of its slots, and its mean answer; and 1 if higher is more alike.

    Categories that are text count from 1, and so do ranks.
    """
    tasks = data.tasks
    other = np.asarray(data.tasks.other)
    answer = tasks.place + 1.0
    sign = -1
    if isinstance(data, Rated):
        answer = data.numbers(tasks)
        sign = data.sign
    pair, slot = group_rows([tasks.subject[tasks.task] * by_subject, tasks.item, other])
    weight = (tasks.count * data.relative_weights[tasks.subject])[tasks.task]
    return slot, sum_by(pair, weight * answer, len(slot)) / sum_by(pair, weight, len(slot)), sign
