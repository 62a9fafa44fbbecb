"""A problem with its numbers: the inside of a fit, for the code that builds on one."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayespref.core.arrays import Array, Values
from bayespref.core.ensembles import Ensemble, Sampled
from bayespref.models.clusters import Widened, widened_by_subject
from bayespref.models.groups.recentring import Recentring
from bayespref.models.groups.refitting import Refit
from bayespref.models.groups.shifts import Shifts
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
    rough_errors: Ensemble | None = None
    """Those of a joint mode's curvature. They are never shown, but serve to choose tasks."""
    is_regrouped: bool = False
    """Whether its subjects were moved to the means of their groups, with any survey weights."""

    @property
    def reported(self) -> Ensemble:
        """What tables and pictures show: `shown`, made to stand for the population."""
        if self.model_errors is not None:
            return self.model_errors
        if self.ignored_weights:
            return self._for_the_weights
        return self.widened.ensemble if self.widened else self.shown

    @property
    def is_prior(self) -> bool:
        return self.keeps_errors and self.problem.method == "posterior"

    @property
    def ignored_weights(self) -> bool:
        """Whether subjects were drawn towards a mean that knew nothing of their survey weights."""
        problem = self.problem
        is_shrunk = problem.has_own_scores and problem.method != "ml" and not self.is_prior
        can_shift = problem.structure.n_shifts > 0 and not self.is_regrouped
        return is_shrunk and can_shift and bool(np.ptp(problem.data.relative_weights))

    @cached_property
    def _for_the_weights(self) -> Ensemble:
        """With the weighted population's means, and each subject's own scores as they were."""
        problem = self.problem
        values = self.shown.values
        weight = problem.data.relative_weights
        everyone = np.arange(len(weight))
        if isinstance(self.shown, Sampled):
            recentring = Recentring(problem, values, everyone, 0 * everyone, weight, self.seed)
            shifted = recentring.with_subjects_moved(0)
        else:
            shifted = Refit(
                Shifts(problem, problem.structure.n_shifts, 0, 0, 0), values, everyone, weight
            ).estimate
        ensemble = copy(self.shown)
        ensemble.values = problem.structure.with_population_of(values, shifted)
        return ensemble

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
        draws = self.shown.values["item_coords"]
        space = self.problem.structure.space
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
