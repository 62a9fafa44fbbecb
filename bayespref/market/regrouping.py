"""Which values serve which groups, once each may differ in ways that the model did not allow."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from bayespref.core.arrays import Array
from bayespref.core.ensembles import Ensemble, Sampled
from bayespref.errors import DataError, listing
from bayespref.market.groups import are_modelled
from bayespref.market.respondents import Respondents
from bayespref.models.groups.recentring import Recentring
from bayespref.models.groups.refitting import Refit, group_ensembles
from bayespref.models.solution import Solution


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
        is_known = are_modelled(problem, respondents.members, respondents.group)
        if is_known and not (is_everyone and solution.ignored_weights):
            return None
        regrouping = cls(solution.heaviest, respondents)
        can_refit = problem.response.is_likelihood and not problem.has_own_likelihood
        if problem.structure.n_shifts and (regrouping.is_recentred or can_refit):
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

    @cached_property
    def whole(self) -> Solution | None:
        """One solution for all the groups, if one will do."""
        if len(self.respondents.effective_sizes) > 1 and not (
            self.is_recentred and self._recentring.is_complete
        ):
            return None
        ensemble = next(self.parts()).ensemble
        return replace(self.solution, ensemble=ensemble, shown=ensemble, is_regrouped=True)

    def parts(self) -> Iterator[Part]:
        """One for each group."""
        respondents = self.respondents
        solution = self.solution
        if self.is_recentred:
            for group in range(len(respondents.effective_sizes)):
                ensemble = Sampled(self._recentring.with_subjects_moved(group))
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
        respondents = self.respondents
        return [
            Refit(
                self.solution.problem,
                self.solution.values,
                respondents.members[group],
                respondents.weight[group],
            )
            for group in respondents.members_by_group
        ]
