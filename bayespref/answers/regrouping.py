"""Means of their own for groups that the model lacks, by the two methods of models/groups/."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayespref.answers.groups import Respondents
from bayespref.core.arrays import Array, n_draws
from bayespref.core.ensembles import Ensemble, Sampled
from bayespref.errors import DataError, listing
from bayespref.models.groups import Recentring, Refit, Shifts, departures, group_ensembles
from bayespref.models.solution import Solution

_NEAR = 0.2
"""As a share of the whole span of time."""


@dataclass(frozen=True)
class Part:
    """Values that are right for some `rows` of the respondents' groups.

    Attributes:
        ensemble: For the fitted subjects.
        population: The same with errors for the population, if those are others.
    """

    rows: Array
    ensemble: Ensemble
    population: Ensemble


@dataclass(frozen=True, eq=False)
class Regrouping:
    """Groups that the model lacks, or a population whose survey weights it ignored."""

    solution: Solution
    respondents: Respondents

    @classmethod
    def of(
        cls, solution: Solution, respondents: Respondents, is_everyone: bool
    ) -> "Regrouping | None":
        """None if the fit serves as it is."""
        problem = solution.problem
        is_unshrunk = problem.has_own_scores and problem.method == "ml"
        if "subject" in respondents.names or is_unshrunk or solution.is_prior:
            return None
        if problem.structure.knots:
            _require_answers_near_the_time(solution, respondents)
        is_known = respondents.are_modelled
        regrouping = cls(solution.heaviest, respondents)
        is_weighted = is_everyone and solution.ignored_weights
        if is_known and not (is_weighted or regrouping._departs_further):
            return None
        if problem.structure.n_shifts and (regrouping.is_recentred or regrouping._can_refit):
            return regrouping
        if is_known:
            return None
        raise DataError(
            f"This model does not let preferences differ by {listing(respondents.names)}, so it "
            "cannot tell those groups apart. Fit each group's data alone, or a model with "
            "subject_features or individual=True."
        )

    @property
    def is_recentred(self) -> bool:
        """Whether the groups' means follow from the draws. Otherwise each group is refitted."""
        return self.solution.problem.has_own_scores and isinstance(self.solution.ensemble, Sampled)

    @property
    def _can_refit(self) -> bool:
        problem = self.solution.problem
        is_scaled_to_noise = problem.response.is_likelihood or problem.has_own_scores
        return is_scaled_to_noise and problem.allows("rescoring")

    @property
    def _departs_further(self) -> bool:
        """Whether the groups may differ over bends or single items, which all subjects share."""
        are_several = self.respondents.group.any() and self._can_refit
        return bool(are_several and Shifts.of(self.solution.problem).go_beyond_the_model)

    @property
    def has_other_spreads(self) -> bool:
        """Whether people clearly differ more, or less, within a group than the fit has them."""
        return self.is_recentred and self._recentring.has_other_spreads

    @cached_property
    def whole(self) -> Solution | None:
        """One solution for all the groups, if one will do."""
        serves_all = (
            self.is_recentred and self._recentring.is_complete and not self._departs_further
        )
        if self.respondents.group.any() and not serves_all:
            return None
        ensemble = next(self.parts()).ensemble
        return replace(self.solution, ensemble=ensemble, shown=ensemble, is_regrouped=True)

    def parts(self) -> Iterator[Part]:
        """One for each group."""
        respondents = self.respondents
        solution = self.solution
        if self.is_recentred:
            for group in range(len(respondents.effective_sizes)):
                values = self._recentring.with_subjects_moved(group)
                if self._departs_further:
                    values = self._refits[group].moved(values, self._departures[group])
                ensemble = Sampled(values)
                yield Part(respondents.rows_of(group), ensemble, ensemble)
            return
        widened = solution.widened.ensemble if solution.widened else solution.ensemble
        of_fitted = group_ensembles(self._refits, solution.ensemble, False, solution.seed)
        of_population = group_ensembles(self._refits, widened, True, solution.seed)
        for group, ensembles in enumerate(zip(of_fitted, of_population, strict=True)):
            yield Part(respondents.rows_of(group), *ensembles)

    @cached_property
    def _recentring(self) -> Recentring:
        respondents = self.respondents
        return Recentring(
            self.solution.problem,
            self.solution.values,
            respondents.members,
            respondents.group,
            respondents.weight,
            self.solution.seed,
        )

    @cached_property
    def _refits(self) -> list[Refit]:
        return [self._refit(group) for group in self.respondents.members_by_group]

    def _refit(self, chosen: Array) -> Refit:
        """For some of the members. After a recentring, it is only of what that leaves."""
        respondents = self.respondents
        shifts = Shifts.of(self.solution.problem)
        values = self.solution.values
        if self.is_recentred:
            shifts = replace(shifts, n_by_segment=0)
            values = self._recentring.with_subjects_moved(respondents.group[chosen[0]])
        members = respondents.members[chosen]
        return Refit(shifts, values, members, self.solution.problem.data.relative_weights[members])

    @cached_property
    def _departures(self) -> Array:
        sizes = np.bincount(self.respondents.group)
        together = self._refit(np.arange(sizes.sum()))
        n = n_draws(self.solution.values)
        return departures(self._refits, together, sizes / sizes.sum(), n, self.solution.seed)


def _require_answers_near_the_time(solution: Solution, respondents: Respondents) -> None:
    """A group is refitted at a constant distance from everyone's path, which it may have left."""
    if not respondents.group.any():
        return
    tasks = solution.problem.data.tasks
    time = np.asarray(tasks.time)
    asked = time.max() if solution.time is None else np.clip(solution.time, time.min(), time.max())
    is_near = abs(time - asked) <= max(_NEAR * np.ptp(time), abs(time - asked).min())
    has_answered = np.isin(respondents.members, tasks.subject[is_near])
    if not np.bincount(respondents.group, has_answered).all():
        raise DataError(
            f"These scores drift, and some groups of {listing(respondents.names)} gave no answers "
            f"near the time {tasks.clock.in_words(asked)}, so what they preferred then is unknown. "
            "To compare times, use history(). To compare such groups, fit each one's data alone."
        )
