"""Wins and losses, counted without any model. A *slot* is one alternative in one task."""

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.arrays import Array, group_rows
from bayespref.core.cells import Cells
from bayespref.data import Judgments
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError


def dominance_counts(data: Judgments) -> pd.DataFrame:
    """Subjects by items: how often each item was preferred to another, less how often it lost.

    A ranking or a choice counts as the pairs that it implies, and a tie counts for neither side.
    Ratings compare each pair of a subject's items once: with repeats, by the share of the pairs of
    their ratings that favour one less the share that favour the other. Survey weights play no part.

    Args:
        data: The judgments, such as `Pairs` or `Choices`.

    Returns:
        Subjects by items. An item that a subject did not judge is NaN. For similarities the columns
        are pairs of items, and the more alike pair wins.

    References:
        DeSarbo, De Soete and Eliashberg (1987), Table 4.
    """
    require_answers(data, "dominance_counts")
    tasks = data.tasks
    cells, cell = Cells(tasks.subject[tasks.task], tasks.item, tasks.other).distinct()
    weight = tasks.count[tasks.task]
    if data.compares:
        rival_weight = np.ones(len(weight))
    else:  # Repeated ratings of one item share its vote.
        weight = weight / np.bincount(cell, weight)[cell]
        rival_weight = weight
    net = np.bincount(cell, weight * net_wins(comparison_sets(data), merit(tasks), rival_weight))

    column = cells.item
    labels = data.items
    if cells.other is not None:
        column, example = group_rows([cells.item, cells.other])
        pairs = [data.items[cells.item[example]], data.items[cells.other[example]]]
        labels = pd.MultiIndex.from_arrays(pairs, names=["a", "b"])
    shape = len(data.subjects), len(labels)
    limits.require_memory(2 * shape[0] * shape[1], "The dominance counts", "Take fewer subjects")
    table = np.full(shape, np.nan)
    table[cells.subject, column] = net
    is_whole = abs(net).max() < 2**53 and (table == table.round()).all()
    return pd.DataFrame(table.astype(np.int64) if is_whole else table, data.subjects, labels)


def require_answers(data: object, caller: str) -> None:
    if not isinstance(data, Judgments):
        raise TypeError(
            f"{caller} takes judgments such as Rankings(...), not {type(data).__name__}."
        )
    if not len(data.tasks):
        raise DataError("These data are a design without answers, so they order nothing.")
    if data.tasks.team is not None:
        raise DataError(f"{caller} compares single items, and these are teams. Fit a Scale.")


def merit(tasks: Tasks) -> Array:
    """A number for each slot, higher being better or more alike."""
    return -tasks.place.astype(float) if tasks.value is None else tasks.value


def comparison_sets(data: Judgments) -> Array:
    """For each slot, the set within which it is compared: its task, or for a rating its subject."""
    return data.tasks.task if data.compares else data.tasks.subject[data.tasks.task]


def slots_by_subject(tasks: Tasks) -> list[Array]:
    subject = tasks.subject[tasks.task]
    return np.split(np.argsort(subject, kind="stable"), np.bincount(subject).cumsum()[:-1])


def tie_groups(sets: Array, value: Array) -> tuple[Array, Array]:
    """Number the groups of equal values in each set, lowest first. Also gives a slot from each."""
    return group_rows([sets, pd.factorize(value, sort=True)[0]])


def net_wins(sets: Array, value: Array, weight: Array) -> Array:
    """For each slot, the weight of those below it in its set, less that of those above it."""
    group, example = tie_groups(sets, value)
    size = pd.Series(np.bincount(group, weight))
    within = size.groupby(sets[example])
    return (2 * within.cumsum() - size - within.transform("sum")).to_numpy()[group]
