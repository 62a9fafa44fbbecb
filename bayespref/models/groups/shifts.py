"""The ways in which one group's scores may differ from a fit's."""

from dataclasses import dataclass

import numpy as np

from bayespref.core.arrays import Array, Values
from bayespref.models.problem import ITEM_SHIFT, Problem


@dataclass(frozen=True)
class Shifts:
    """Each segment has `n_own`, those of its score model. All of a group share the others.

    Attributes:
        n_bends: Of the numbers that bend.
        n_items: One for each named item, if the model ties their scores to features or to a map.
        n_levels: One if the group may rate everything higher. No answer shows it.
    """

    problem: Problem
    n_own: int
    n_bends: int
    n_items: int
    n_levels: int

    @classmethod
    def of(cls, problem: Problem) -> "Shifts":
        structure = problem.structure
        are_tied = structure.residuals if structure.features else structure.space
        return cls(
            problem,
            structure.n_shifts,
            structure.n_bend_shifts,
            len(problem.data.items) if are_tied else 0,
            0 if problem.response.is_relative else 1,
        )

    @property
    def n_shared(self) -> int:
        return self.n_bends + self.n_items + self.n_levels

    @property
    def go_beyond_the_model(self) -> bool:
        """Whether groups can differ in ways that no subjects' features or parameters allow."""
        return self.n_bends + self.n_items > 0

    def applied(self, values: Values, own: Array, shared: Array) -> Values:
        """`own` is draws by segments by `n_own`, and `shared` is draws by `n_shared`."""
        structure = self.problem.structure
        of_bends, of_items, _ = np.split(shared, np.cumsum([self.n_bends, self.n_items]), axis=1)
        if self.n_own:
            values = structure.shifted(values, own)
        if self.n_bends:
            values = structure.with_bends_shifted(values, of_bends)
        return values | {ITEM_SHIFT: of_items} if self.n_items else values

    def level(self, shared: Array) -> Array:
        """By draw: what the group adds to every score."""
        return shared[:, self.n_bends + self.n_items :].sum(1)
