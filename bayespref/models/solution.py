"""A problem with its numbers: the inside of a fit, for the code that builds on one."""

from dataclasses import dataclass, replace
from functools import cached_property

from bayespref.core.arrays import Array, Values
from bayespref.core.ensembles import Ensemble
from bayespref.models.clusters import Widened, widened_by_subject
from bayespref.models.problem import Problem
from bayespref.models.spaces.configuration import keeping_distances


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    ensemble: Ensemble
    """All of it, to predict from."""
    shown: Ensemble
    """Of several modes the heaviest, as their mean is like none."""
    seed: int
    statistics: Array | None = None
    """The sampler's, as chains by draws by engines.base.STATISTICS."""
    keeps_errors: bool = False
    """Whether they are by subject already, or are a prior's, so that none are to be widened."""
    model_errors: Ensemble | None = None
    """The model's own errors, where tables are to show those as they are."""

    @property
    def reported(self) -> Ensemble:
        """What tables and pictures show: `shown`, with errors by subject where those are larger."""
        if self.model_errors is not None:
            return self.model_errors
        return self.widened.ensemble if self.widened else self.shown

    @property
    def values(self) -> Values:
        return self.ensemble.values

    @cached_property
    def heaviest(self) -> "Solution":
        """Just the mode that is shown."""
        return self if self.ensemble is self.shown else replace(self, ensemble=self.shown)

    @cached_property
    def configuration(self) -> Array:
        """The items' places on a map. Along a known order, the mean keeps the distances already."""
        draws, space = self.shown.values["item_coords"], self.problem.structure.space
        is_ordered = space is not None and space.physical_levels is not None
        return draws.mean(0) if is_ordered else keeping_distances(draws)

    @property
    def widened(self) -> Widened | None:
        """That mode with errors by subject, if its subjects plainly differ more than it allows."""
        if (
            self.keeps_errors
            or self.problem.has_own_likelihood
            or self.problem.survey_weights is not None
            or not self.shown.has_errors
        ):
            return None
        return self._widened if self.heaviest is self else self.heaviest.widened

    @cached_property
    def _widened(self) -> Widened | None:
        return widened_by_subject(self.problem, self.shown)
