"""A design as arrays: what each version shows, and what is asked about it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, batches
from bayespref.design.information import beside_none, information, task_curvature, with_none
from bayespref.design.space import Space
from bayespref.design.worths import Worths


@dataclass(frozen=True, eq=False)
class Layout:
    """Rows are in the order of version, task and alternative.

    Attributes:
        profiles: By row.
        version, size: By task: the version's number from 0, and how many rows it has.
        none: None, "plain" or "dual".
    """

    space: Space
    profiles: Array
    version: Array
    size: Array
    none: str | None = None
    is_pairs: bool = False

    @property
    def is_of_items(self) -> bool:
        return self.space.names == ["item"]

    @property
    def has_worst(self) -> bool:
        return self.is_of_items and not self.none and bool(self.size.max() > 2)

    @property
    def n_versions(self) -> int:
        return int(self.version[-1]) + 1

    @cached_property
    def start(self) -> Array:
        return np.cumsum(self.size) - self.size

    @cached_property
    def task(self) -> Array:
        """Each row's."""
        return np.repeat(np.arange(len(self.size)), self.size)

    @property
    def position(self) -> Array:
        return np.arange(len(self.task)) - self.start[self.task]

    def by_size(self, numbers_each: int = 1) -> Iterator[tuple[Array, Array]]:
        """Batches of tasks of one size, with their rows as a matrix."""
        for size in np.unique(self.size):
            tasks = np.flatnonzero(self.size == size)
            for some in batches(len(tasks), numbers_each * size):
                yield tasks[some], self.start[tasks[some], None] + np.arange(size)

    def curvature(self, rows: Array, worths: Worths) -> Array:
        """Of these tasks, for the first draw. Any none option is a last alternative."""
        score = worths.scores(self.profiles[rows])[:1]
        score = beside_none(score, worths.none[:1]) if self.none else score
        return task_curvature(score[0], self.none, self.has_worst)

    def information(self, worths: Worths) -> Array:
        """Of one subject, on average over the versions. Any none option's contrast is last."""
        total = np.zeros(())
        for _, rows in self.by_size(4 * len(self.space.owner)):
            contrasts = self.space.contrasts(self.profiles[rows])
            contrasts = with_none(contrasts) if self.none else contrasts
            total = total + information(contrasts, self.curvature(rows, worths))
        return total / self.n_versions

    def table(self) -> pd.DataFrame:
        number = np.arange(len(self.size)) - np.searchsorted(self.version, self.version) + 1
        keys = pd.DataFrame({"version": self.version + 1, "task": number})
        shown = self.space.frame(self.profiles)
        if self.is_pairs:
            return keys.assign(first=shown["item"].array[::2], second=shown["item"].array[1::2])
        keys = keys.iloc[self.task].reset_index(drop=True).assign(alternative=self.position + 1)
        return keys.join(shown)
