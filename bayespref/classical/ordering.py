"""The order that a subject's answers give to what they judged, without any model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.arrays import Array, group_rows
from bayespref.data import Judgments
from bayespref.data.tasks import UNPICKED, Tasks
from bayespref.errors import DataError


def merit(tasks: Tasks) -> Array:
    """A number for each slot, higher being better or more alike."""
    return -tasks.place.astype(float) if tasks.value is None else tasks.value


def require_answers(data: object, caller: str) -> None:
    if not isinstance(data, Judgments):
        raise TypeError(
            f"{caller} takes judgments such as Rankings(...), not {type(data).__name__}."
        )
    if not len(data.tasks):
        raise DataError("These data are a design without answers, so they order nothing.")


def rivalries(data: Judgments) -> Array:
    """For each slot, a number that it shares with those that it can be compared with.

    Those are the rest of its task; or for ratings, the rest of its subject's.
    """
    return data.tasks.task if data.compares else data.tasks.subject[data.tasks.task]


def tiers(rivalry: Array, value: Array) -> tuple[Array, Array]:
    """Each slot's tier of equal rivals, lowest first, and a slot from each tier."""
    return group_rows([rivalry, pd.factorize(value, sort=True)[0]])


def net_wins(rivalry: Array, value: Array, weight: Array) -> Array:
    """For each slot, the weight of the rivals below it less that of those above it."""
    tier, example = tiers(rivalry, value)
    size = pd.Series(np.bincount(tier, weight))
    within = size.groupby(rivalry[example])
    return (2 * within.cumsum() - size - within.transform("sum")).to_numpy()[tier]


@dataclass(frozen=True)
class Order:
    """One subject's comparisons of the `cells` that they judged.

    `wins` is how often the row's cell beat the column's, and `ties` how often they were equal.
    """

    cells: Array
    wins: Array
    ties: Array

    def signs(self, ties_bind: bool) -> Array:
        """1 or -1 as the row's cell mostly won or lost, 0 for a binding tie, and otherwise NaN."""
        is_even = np.isclose(self.wins, self.wins.T, rtol=1e-9, atol=0)
        is_tie = ties_bind & (self.wins + self.ties > 0)
        return np.where(is_even, np.where(is_tie, 0, np.nan), np.sign(self.wins - self.wins.T))


def orders(data: Judgments, item_cell: Array) -> Iterator[Order]:
    """For each subject in turn. Items that share a cell count as its replications."""
    tasks = data.tasks
    rivalry = rivalries(data)
    value = merit(data.tasks)
    subject = tasks.subject[tasks.task]
    count = tasks.count[tasks.task]
    # A task's count applies once to each comparison within it, but ratings each bring their own.
    as_loser = np.ones(len(count)) if data.compares else count
    may_tie = (tasks.pick != UNPICKED) | (not data.compares)
    for _, slots in sorted(pd.Series(subject).groupby(subject).indices.items()):
        cells, cell = np.unique(item_cell[tasks.item[slots]], return_inverse=True)
        tier, example = tiers(rivalry[slots] - rivalry[slots].min(), value[slots])
        limits.require_memory(
            4 * len(cells) * (len(example) + len(cells)),
            "One subject's comparisons",
            "Use fewer factors or items",
        )
        winners, losers = np.zeros((2, len(example), len(cells)))
        np.add.at(winners, (tier, cell), count[slots])
        np.add.at(losers, (tier, cell), as_loser[slots])
        own = rivalry[slots][example]
        below = pd.DataFrame(losers).groupby(own).cumsum().groupby(own).shift(fill_value=0)
        tied = losers * may_tie[slots][example, None]
        yield Order(cells, winners.T @ below.to_numpy(), winners.T @ tied)
