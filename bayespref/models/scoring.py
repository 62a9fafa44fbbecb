"""A fit's draws applied to some tasks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayespref.core.arrays import Array, Values, batches, n_draws, take_draws
from bayespref.core.cells import Cells
from bayespref.data.tasks import Tasks
from bayespref.models.mixture import Mixture
from bayespref.models.structure import Structure

ITEM_SHIFT = "item_shift"
"""The value, draws by items, that a group of subjects adds to their scores in any model."""

Scored = tuple[Array, Values, Tasks]
"""The arguments of a mixture's methods: draws by slots of scores, their values, and the tasks."""


@dataclass(frozen=True, eq=False)
class Scoring:
    """Draws applied to tasks. Scores are made in batches, never for all draws and slots at once."""

    structure: Structure
    mixture: Mixture
    values: Values
    tasks: Tasks
    cells: Cells
    slot_cell: Array

    def assigned(self, rng: np.random.Generator) -> "Scoring":
        """With each subject in one of any segments, drawn by their membership."""
        return replace(self, values=self.values | self.mixture.assigned(self.values, rng))

    def of_cells(self) -> "Scoring":
        """One that gives the scores of the cells, in place of those of the slots."""
        tasks = replace(self.tasks, team=None)
        return replace(self, tasks=tasks, slot_cell=np.arange(len(self.cells)))

    def of_draws(self, draws: slice | Array) -> Scored:
        """These draws, for all tasks."""
        values = take_draws(self.values, draws)
        score = self.tasks.team_sums(self._scores(values, self.cells)[..., self.slot_cell])
        return self.mixture.narrowed(score, values, self.tasks), values, self.tasks

    def by_draws(self) -> Iterator[Scored]:
        """Consecutive batches of draws, for all tasks."""
        numbers_each = self.mixture.n_components * len(self.slot_cell)
        return map(self.of_draws, batches(n_draws(self.values), numbers_each))

    def each_draw(self) -> Iterator[Scored]:
        """One draw at a time, for all tasks."""
        for score, values, tasks in self.by_draws():
            for n in range(n_draws(values)):
                yield score[..., n : n + 1, :], take_draws(values, slice(n, n + 1)), tasks

    def by_tasks(self) -> Iterator[Scored]:
        """All draws, for consecutive batches of tasks."""
        for batch in batches(len(self.tasks), self._numbers_per_task):
            yield self._of_tasks(np.arange(batch.start, batch.stop))

    def by_subjects(self) -> Iterator[Scored]:
        """As `by_tasks`, without parting a subject's tasks, which must be consecutive."""
        first = np.r_[np.flatnonzero(np.diff(self.tasks.subject, prepend=-1)), len(self.tasks)]
        for batch in batches(len(first) - 1, 4 * self._numbers_per_task * np.diff(first).max()):
            yield self._of_tasks(np.arange(first[batch.start], first[batch.stop]))

    def log_likelihood(self) -> Array:
        """Draws by tasks, without counts."""
        return np.vstack([self.mixture.log_likelihood(*part) for part in self.by_draws()])

    def _scores(self, values: Values, cells: Cells) -> Array:
        score = self.structure.scores(values, cells)
        return score + values[ITEM_SHIFT][:, cells.item] if ITEM_SHIFT in values else score

    @property
    def _numbers_per_task(self) -> int:
        size = int(self.tasks.members.size.max())
        return self.mixture.n_components * n_draws(self.values) * size

    def _of_tasks(self, chosen: Array) -> Scored:
        shown = self.slot_cell[self.tasks.members.slots_of(chosen)]
        cells, cell = np.unique(shown, return_inverse=True)
        score = self._scores(self.values, self.cells.take(cells))
        tasks = self.tasks.take(chosen)
        return tasks.team_sums(score[..., cell]), self.values, tasks
