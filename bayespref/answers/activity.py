"""When each item of a drifting scale was shown, and which have long been idle.

A pause is measured by what was shown during it, so a break that all items share counts for nothing,
and neither does the unit of time.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.answers.averaging import Fitted
from bayespref.answers.history import (
    AT,
    drifting_scale,
    drifts,
    position_of_time,
    rehearse_time,
)
from bayespref.core.arrays import Array, sum_by
from bayespref.core.questions import Flag, Question
from bayespref.models.knots import keys
from bayespref.models.solution import Solution

_LEAST_SHARE = 0.1
_FEWEST_MISSED = 5


@dataclass(frozen=True, eq=False)
class Showings:
    """The items and times that were observed, sorted by item and then by time.

    Attributes:
        starts_idleness: Whether the pause until the item's next showing, or until the end, is long.
            It is if it holds a tenth of all the showings up to its end, and five of them would have
            been the item's at its earlier rate, or at an average item's.
    """

    item: Array
    time: Array
    starts_idleness: Array

    @classmethod
    def of(cls, solution: Solution, until: float = np.inf) -> "Showings":
        """As they stood at the time `until`."""
        drifting_scale(solution)
        problem = solution.problem
        cells = problem.cells
        by_cell = problem.tasks.count[problem.tasks.task] @ problem.slot_design
        is_kept = cells.keys["time"] <= until
        shown, position = np.unique(
            keys(cells.item, cells.keys["time"])[is_kept], return_inverse=True
        )
        count = sum_by(position, by_cell[is_kept], len(shown))
        item = shown.real.astype(np.int64)
        times, moment = np.unique(shown.imag, return_inverse=True)
        n_before = np.r_[0, np.cumsum(sum_by(moment, count, len(times)))]

        is_last = np.diff(item, append=-1) != 0
        n_at_end = np.where(is_last, n_before[-1], np.roll(n_before[moment], -1))
        n_in_pause = n_at_end - n_before[moment + 1]
        first = np.searchsorted(item, item)
        so_far = np.cumsum(count)
        rate = (so_far - (so_far - count)[first]) / (n_before[moment + 1] - n_before[moment[first]])
        rate = np.maximum(rate, 1 / max(is_last.sum(), 1))
        is_long = (n_in_pause >= _LEAST_SHARE * n_at_end) & (rate * n_in_pause >= _FEWEST_MISSED)
        return cls(item, shown.imag, is_long)

    def latest(self, item: Array, time: Array | float) -> Array:
        """The position of each item's latest showing up to a time, or -1 if it had none."""
        found = np.searchsorted(keys(self.item, self.time), keys(item, time), side="right") - 1
        return np.where(np.r_[self.item, -1][found] == item, found, -1)

    def first_time(self, item: Array) -> Array:
        return self.time[np.searchsorted(self.item, item)]

    def is_active(self, item: Array, time: Array | float) -> Array:
        """Whether it had been shown by then, and was in no long pause."""
        latest = self.latest(item, time)
        is_paused = np.r_[self.starts_idleness, True][latest]
        return ~is_paused | (np.r_[self.time, np.nan][latest] == time)


def are_active(solution: Solution) -> Array:
    """By item: whether it had been shown by the solution's time, and had not long been idle."""
    n_items = len(solution.problem.data.items)
    if not drifts(solution):
        return np.ones(n_items, dtype=bool)
    until = position_of_time(solution, None) if solution.time is None else solution.time
    return Showings.of(solution, until).is_active(np.arange(n_items), until)


def idle_items(solution: Solution) -> pd.Series:
    """By item that is idle at the last time: when it was last seen, in words.

    It is empty if the scores are constant.
    """
    data = solution.problem.data
    if not drifts(solution):
        return pd.Series(index=data.items[:0], dtype=object)
    showings = Showings.of(solution)
    last = showings.latest(np.arange(len(data.items)), showings.time.max())
    is_idle = showings.starts_idleness[last]
    words = map(data.tasks.clock.in_words, showings.time[last[is_idle]])
    return pd.Series(list(words), data.items[is_idle], dtype=object)


def with_last_seen(item: object, idle: pd.Series) -> str:
    """An item's name in a chart, given the `idle_items`."""
    return f"{item} (last seen {idle.loc[item]})" if item in idle.index else str(item)


@Question(
    title="Activity",
    caption="When each item was first and last shown, and whether it is still active.",
    section="details",
    applies=drifts,
    flags=[Flag("activity", "scores that drift: when each item was seen, and if it is idle")],
    options=[AT],
    rehearse=rehearse_time,
)
def activity(self: Fitted, *, time: object = None) -> pd.DataFrame:
    """For scores that drift: when each item was seen, and whether it has long been idle.

    An item is idle if it was in none of the latest tenth of the judgments, and has missed at least
    five, going by its earlier rate or an average item's. `ranks` and the report rank the others.

    Args:
        time: Count only the judgments up to this time, written as in the data. By default all.

    Returns:
        By item that had been shown by then: `first_seen`, `last_seen` and `active`.
    """
    solution = self._solution
    data = solution.problem.data
    until = position_of_time(solution, time)
    showings = Showings.of(solution, until)
    item = np.unique(showings.item)
    last = showings.latest(item, until)
    columns = {
        "first_seen": data.tasks.clock.labels_at(showings.first_time(item)),
        "last_seen": data.tasks.clock.labels_at(showings.time[last]),
        "active": ~showings.starts_idleness[last],
    }
    return pd.DataFrame(columns, data.items[item])
