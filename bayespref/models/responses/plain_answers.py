"""How a plain Stan program holds the answers, so that those which it simulates can be read back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayespref.core.arrays import Array
from bayespref.data.tasks import AS_BEST, UNPICKED, Tasks
from bayespref.errors import DataError


@dataclass(frozen=True, eq=False)
class PlainAnswers:
    """The data of a plain program that are the answers to some tasks.

    Attributes:
        name: That of the data. Simulated answers have "_rep" after it.
        kind: Their type in Stan, without any limits.
        coding: What a user is to put there, as a phrase.
        task: That of each entry.
        read: From such entries, the tasks with those answers. It raises a DataError for entries
            that are no answers.
    """

    name: str
    kind: str
    coding: str
    task: Array
    read: Callable[[Array], Tasks]

    @property
    def simulated_name(self) -> str:
        return f"{self.name}_rep"


def coded_answers(
    name: str,
    kind: str,
    coding: str,
    tasks: Tasks,
    codes: Sequence[int] | Array,
    answered: Callable[[Array], Tasks],
) -> PlainAnswers:
    """One of a few rising `codes` for each task. `answered` takes their positions among those."""
    known = np.asarray(codes)

    def read(entries: Array) -> Tasks:
        position = np.searchsorted(known, entries).clip(max=len(known) - 1)
        is_unknown = known[position] != entries
        if is_unknown.any():
            raise DataError(f"it holds {entries[is_unknown][0]:g}, which is no answer")
        return answered(position)

    return PlainAnswers(name, kind, coding, np.arange(len(tasks)), read)


@dataclass(frozen=True, eq=False)
class Lists:
    """The layout of the data "listed", from a plain part in which each slot is a cell of its own.

    Attributes:
        slot: That of each entry, for the answers that were given.
        picks: The entries that hold the picks, task by task.
        top_two: Those of each task's first two, if it has just one list.
    """

    slot: Array
    picks: Array
    top_two: Array
    coding: str

    @classmethod
    def of_picks(cls, tasks: Tasks, data: Mapping[str, Any]) -> "Lists":
        """From the data of responses/picks.stan."""
        ties = zip(data["picked"] - 1, data["n_tied"], strict=True)
        picks = np.concatenate([first + np.arange(n_tied) for first, n_tied in ties])
        coding = "the cells of listed, with each task's in the order of its simulated picks"
        return cls(data["listed"] - 1, picks, (tasks.start[:, None] + [0, 1]).ravel(), coding)

    @classmethod
    def of_orders(cls, tasks: Tasks, data: Mapping[str, Any]) -> "Lists":
        """From the data of responses/orders.stan. Of a tie's orders, only the first is read."""
        slot = data["listed"] - 1
        sizes = data["block_listed"]
        blocks = np.split(np.arange(len(slot)), np.cumsum(sizes * data["block_orders"])[:-1])
        entry = np.full(len(tasks.item), -1)
        top_two = np.zeros((len(tasks), 2), dtype=np.int64)
        for block, size, n_answers in zip(blocks, sizes, data["block_answers"], strict=True):
            orders = block.reshape(size, -1)[:, :n_answers].T
            entry[slot[orders]] = orders
            top_two[tasks.task[slot[orders[:, 0]]]] = orders[:, [-1, -2]]
        picks = entry[(tasks.pick != UNPICKED) & (entry >= 0)]
        coding = "the cells of listed, with each order's sorted by simulated felt scores, rising"
        return cls(slot, picks, top_two.ravel(), coding)

    def answers(self, tasks: Tasks, cell: Array) -> PlainAnswers:
        """A task keeps its numbers of picks and its ties. `cell` is that of each slot."""
        given = self.slot[self.picks]
        unpicked = np.setdiff1d(np.arange(len(cell)), given)

        def read(entries: Array) -> Tasks:
            picked = _slots_with(tasks, cell, tasks.task[given], entries[self.picks])
            is_left = np.ones(len(cell), dtype=bool)
            is_left[picked] = False
            source = np.empty(len(cell), dtype=np.int64)
            source[picked] = given
            source[is_left] = unpicked
            return replace(tasks, place=tasks.place[source], pick=tasks.pick[source])

        return self._read_by(tasks, self.coding, read)

    def dual_answers(self, tasks: Tasks, cell: Array, is_none: Array) -> PlainAnswers:
        """The same for a dual response, which has a second pick wherever the first is none."""
        task = np.repeat(np.arange(len(tasks)), 2)

        def read(entries: Array) -> Tasks:
            first, second = _slots_with(tasks, cell, task, entries[self.top_two]).reshape(-1, 2).T
            is_declined = is_none[first]
            place = np.where(is_declined[tasks.task], 2, 1)
            place[first] = 0
            place[second[is_declined]] = 1
            pick = np.full(len(cell), UNPICKED, dtype=np.int8)
            pick[np.r_[first, second[is_declined]]] = AS_BEST
            return replace(tasks, place=place, pick=pick)

        return self._read_by(tasks, f"{self.coding}. Each task needs its best two", read)

    def _read_by(self, tasks: Tasks, coding: str, read: Callable[[Array], Tasks]) -> PlainAnswers:
        return PlainAnswers("listed", "array[n_listed] int", coding, tasks.task[self.slot], read)


def _slots_with(tasks: Tasks, cell: Array, task: Array, wanted: Array) -> Array:
    """A different slot for each cell that is `wanted` of a `task`. Stan counts those from 1."""
    n_cells = cell.max() + 1
    shown = tasks.task * n_cells + cell
    order = np.argsort(shown, kind="stable")
    asked = np.where((wanted >= 1) & (wanted <= n_cells), task * n_cells + wanted - 1, -1)
    # A task can show one profile twice. Its second pick then takes the second slot.
    by_cell = np.argsort(asked, kind="stable")
    n_earlier = np.empty(len(asked), dtype=np.int64)
    n_earlier[by_cell] = np.arange(len(asked)) - np.searchsorted(asked[by_cell], asked[by_cell])
    position = np.searchsorted(shown[order], asked) + n_earlier
    slot = order[position.clip(max=len(order) - 1)]
    if ((shown[slot] != asked) | (position >= len(order))).any():
        raise DataError("it picks a cell that its task does not show, or picks one twice")
    return slot
