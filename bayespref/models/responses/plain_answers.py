"""How a plain Stan program holds the answers, so that those which it simulates can be read back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayespref.core.arrays import Array
from bayespref.data.tasks import AS_BEST, UNPICKED, Tasks
from bayespref.errors import DataError
from bayespref.models.responses.picks import Chains, plain_picks


@dataclass(frozen=True, eq=False)
class PlainAnswers:
    """The data of a plain program that are the answers to some tasks.

    Attributes:
        name: That of the data. Simulated answers have "_rep" after it.
        kind: Their type in Stan, without any limits.
        coding: What a user is to put there, as a phrase.
        size: How many entries each task has. They lie task after task.
        read: From such entries, the tasks with those answers. It raises a DataError for entries
            that are no answers.
    """

    name: str
    kind: str
    coding: str
    size: Array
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

    return PlainAnswers(name, kind, coding, np.ones(len(tasks), dtype=np.int64), read)


def listed_answers(tasks: Tasks, cell: Array, all_chains: list[Chains]) -> PlainAnswers:
    """Each task's cells in the order picked, as in responses/picks.stan.

    A task keeps its numbers of picks and its ties, and only the places of those picks are read.
    """
    picks = plain_picks(all_chains, np.arange(len(cell)))
    listed = picks["listed"] - 1
    is_picked = np.zeros(len(listed), dtype=bool)
    for first, n_tied in zip(picks["picked"] - 1, picks["n_tied"], strict=True):
        is_picked[first : first + n_tied] = True
    given = listed[is_picked]
    unpicked = np.setdiff1d(np.arange(len(cell)), given)

    def read(entries: Array) -> Tasks:
        picked = _slots_with(tasks, cell, tasks.task[given], entries[is_picked])
        is_left = np.ones(len(cell), dtype=bool)
        is_left[picked] = False
        source = np.empty(len(cell), dtype=np.int64)
        source[picked] = given
        source[is_left] = unpicked
        return replace(tasks, place=tasks.place[source], pick=tasks.pick[source])

    coding = "the cells of listed, with each task's in the order of its simulated picks"
    size = np.bincount(tasks.task[listed], minlength=len(tasks))
    return PlainAnswers("listed", "array[n_listed] int", coding, size, read)


def dual_answers(tasks: Tasks, cell: Array, is_none: Array) -> PlainAnswers:
    """The same for a dual response, which has a second pick wherever the first is none."""
    task = np.repeat(np.arange(len(tasks)), 2)
    top_two = (tasks.start[:, None] + [0, 1]).ravel()

    def read(entries: Array) -> Tasks:
        first, second = _slots_with(tasks, cell, task, entries[top_two]).reshape(-1, 2).T
        is_declined = is_none[first]
        place = 1 + is_declined[tasks.task].astype(np.int64)
        pick = np.full(len(cell), UNPICKED, dtype=np.int8)
        place[first] = 0
        place[second[is_declined]] = 1
        pick[first] = pick[second[is_declined]] = AS_BEST
        return replace(tasks, place=place, pick=pick)

    coding = "the cells of listed, with each task's simulated first and second picks in front"
    return PlainAnswers("listed", "array[n_listed] int", coding, tasks.size, read)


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
