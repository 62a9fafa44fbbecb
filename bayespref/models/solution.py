"""A problem with its numbers: the inside of a fit, for the code that builds on one."""

from dataclasses import dataclass

from bayespref.arrays import Array, Values
from bayespref.ensembles import Ensemble
from bayespref.models.problem import Problem


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    ensemble: Ensemble
    """All of it, to predict from."""
    shown: Ensemble
    """What tables and pictures show: of several modes the heaviest, as their mean is like none."""
    seed: int
    statistics: Array | None = None
    """The sampler's, as chains by draws by engines.base.STATISTICS."""

    @property
    def values(self) -> Values:
        return self.ensemble.values
