"""The one way to average over people: for those who were fitted, or for their population.

The population adds doubt about who was sampled. Each draw of a posterior gets Dirichlet weights of
its own over the subjects, which is the Bayesian bootstrap. An estimate gets the same from the
variance between subjects. Point estimates are alike either way.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from bayespref.answers.groups import Groups, Labels, crossed, names_subject, position_of_group
from bayespref.answers.regrouping import Regrouping
from bayespref.answers.respondents import Respondents
from bayespref.core import limits
from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.core.ensembles import INTERVAL, DeltaMethod, Ensemble, Sampled
from bayespref.core.spelling import option
from bayespref.errors import counted, require_level, require_option, warn
from bayespref.models.clusters import small_sample
from bayespref.models.prediction import with_intervals
from bayespref.models.solution import Solution

AMONG = ("population", "fitted")
FEWEST_SUBJECTS = 5
"""Fewer say next to nothing of how much people differ."""
_FEWEST_FOR_A_SANDWICH = 10
_UNCERTAINTY = ("lower", "upper", "se", "sd")
"""How the names of the columns end that hold it."""
_COPIES = 4
"""Of the means: in batches, joined, resampled, and sorted for their quantiles."""

BySubject = Callable[[Values], Iterable[tuple[Array, Values]]]
"""From values: batches of (any segments by) draws by respondents by things, with their values."""


def check_level(solution: Solution, level: float | None) -> None:
    """For an answer that is about to be given with intervals of this probability."""
    require_level(level)
    if level is not None:
        solution.ensemble.warn_without_intervals()


def labelled(table: pd.DataFrame, solution: Solution, among: str, n_subjects: int) -> pd.DataFrame:
    """`attrs` says whom a table is about, and so does its corner if the study had several."""
    whose = f"among {counted(n_subjects, 'fitted subject')}"
    if len(solution.problem.data.subjects) > 1:
        table = table.rename_axis(columns="in the population" if among == "population" else whose)
    table.attrs["among"] = among
    return table


@dataclass(frozen=True, eq=False)
class Averaging:
    solution: Solution
    respondents: Respondents
    among: str
    level: float | None
    versus: Array | None
    """For each group, the one that it is compared with."""
    regrouping: Regrouping | None = None
    """Present if each group has values of its own."""
    population: Ensemble | None = None
    """For one such group: its values with errors for the population."""
    has_other_spreads: bool = False
    """Whether people clearly differ more, or less, within a group than the fit has them."""
    is_of_ranges: bool = False
    """Whether the answer rests on how far each subject's worths range, as importance does."""

    @classmethod
    def of(
        cls,
        solution: Solution,
        subjects: Labels = None,
        by: Groups = None,
        among: str | None = None,
        level: float | None = INTERVAL,
        versus: object = None,
    ) -> "Averaging":
        """By default among the population, unless single subjects were named."""
        if among is None:
            among = "fitted" if subjects is not None or names_subject(by) else "population"
        require_option("among", among, AMONG)
        respondents = Respondents.of(solution, subjects, by)
        if respondents.is_by_segment:  # Another mode's segments are other segments.
            solution = solution.heaviest
        reference = None if versus is None else position_of_group(respondents.groups, versus)
        regrouping = Regrouping.of(solution, respondents, is_everyone=subjects is None)
        if regrouping is None:
            return cls(solution, respondents, among, level, reference)
        averaging = cls(solution, respondents, among, level, reference)
        averaging = replace(averaging, has_other_spreads=regrouping.has_other_spreads)
        if regrouping.whole is not None:
            return replace(averaging, solution=regrouping.whole)
        return replace(averaging, solution=regrouping.solution, regrouping=regrouping)

    def parts(self) -> Iterator[tuple[Array, "Averaging"]]:
        """Some rows of the groups, with an averaging that is right for those."""
        if self.regrouping is None:
            yield np.arange(self.respondents.n_groups), self
            return
        for part in self.regrouping.parts():
            solution = replace(self.solution, ensemble=part.ensemble, shown=part.ensemble)
            yield (
                part.rows,
                replace(self, solution=solution, regrouping=None, population=part.population),
            )

    @cached_property
    def ensemble(self) -> Ensemble:
        """With errors by subject, where the population's margins need them."""
        solution = self.solution
        if not self._is_of_population:
            return solution.ensemble
        if self.population is not None:
            return self.population
        if solution.ensemble is solution.shown and solution.widened:
            return solution.widened.ensemble
        return solution.ensemble

    @property
    def _is_of_population(self) -> bool:
        return self.among == "population" and bool(self.level) and self.solution.ensemble.has_errors

    @property
    def is_resampled(self) -> bool:
        # The errors of a group's own segment sizes allow for who was sampled already.
        has_own_sizes = self.population is not None and self.solution.problem.mixture.couples_tasks
        return self._is_of_population and self.respondents.differ and not has_own_sizes

    def mean(self, each: BySubject, most_draws: int | None = None) -> Array:
        """Members by groups by things, for `ensemble` to sum up."""
        if self.regrouping is not None:
            return np.hstack([part.mean(each, most_draws)[:, rows] for rows, part in self.parts()])
        own = self.solution.ensemble
        each = self._within_memory(each)
        if not self.level:
            return self.of_fitted(each, own.values)
        if not isinstance(own, Sampled):
            return self._of_estimate(each)
        kept = own.thinning(most_draws)
        values = take_draws(self.ensemble.members, kept)
        fitted, resampled = self._of_draws(each, values)
        if self.ensemble is not own:
            fitted = self.of_fitted(each, take_draws(own.members, kept))
        return resampled if resampled is fitted else resampled + (fitted - resampled).mean(0)

    def _within_memory(self, each: BySubject) -> BySubject:
        """The first batch shows how many things there are, before all draws' are gathered."""
        n_groups = self.respondents.n_groups

        def guarded(values: Values) -> Iterator[tuple[Array, Values]]:
            for n, (by_subject, own) in enumerate(each(values)):
                if not n:
                    limits.require_memory(
                        _COPIES * n_draws(values) * n_groups * by_subject.shape[-1],
                        f"An answer for {counted(n_groups, 'group')}",
                        "Choose fewer subjects, groups or items",
                    )
                yield by_subject, own

        return guarded

    def draws(self, each: BySubject, n: int) -> Array:
        """The same as draws, for what has no slope for an estimate's errors to follow."""
        if isinstance(self.ensemble, Sampled):
            return self.mean(each, n)
        if self.regrouping is not None:
            return np.hstack([part.draws(each, n)[:, rows] for rows, part in self.parts()])
        members = self.ensemble.members
        drawn = {name: self.ensemble.as_draws(one, n) for name, one in members.items()}
        return self._of_draws(each, self.solution.problem.mixture.restored(drawn))[1]

    def of_fitted(self, each: BySubject, values: Values) -> Array:
        """For these values as they are, whatever the groups."""
        return np.concatenate([self.respondents.average(*part) for part in each(values)])

    def estimate(self, each: BySubject, most_draws: int | None = None) -> Array:
        """As `mean`, but with no errors of an estimate and no doubt about who was sampled."""
        found = []
        for rows, part in self.parts():
            ensemble = part.solution.ensemble
            values = take_draws(ensemble.values, ensemble.thinning(most_draws))
            found.append(part.of_fitted(each, values)[:, rows])
        return np.hstack(found)

    def _of_draws(self, each: BySubject, values: Values) -> tuple[Array, Array]:
        if not self.is_resampled:
            fitted = self.of_fitted(each, values)
            return fitted, fitted
        average = self.respondents.average
        counts = self.bootstrap()
        parts = [(average(one, own), average(one, own, counts(own))) for one, own in each(values)]
        return np.concatenate([one for one, _ in parts]), np.concatenate([one for _, one in parts])

    def bootstrap(self) -> Callable[[Values], Array]:
        """For successive batches of draws: how much each subject counts in each segment.

        Each draw puts a subject in one segment, as their mean membership would understate the
        doubt about the segments' sizes. The gamma's shape gives `small_sample`'s variance.
        """
        respondents = self.respondents
        n = self.respondents.effective_sizes
        shape = np.maximum(n / small_sample(n) - 1, 0.5)[respondents.group] / n[respondents.group]
        weighing, placing = np.random.default_rng([self.solution.seed, 1]).spawn(2)

        def counts(values: Values) -> Array:
            chance = respondents.chances(values)
            if len(chance) > 1 and not respondents.is_by_segment:
                segment = (chance.cumsum(0)[:-1] < placing.random(chance.shape[1:])).sum(0)
                chance = segment == np.arange(len(chance))[:, None, None]
            return chance * weighing.standard_gamma(shape, chance.shape[1:])

        return counts

    def _of_estimate(self, each: BySubject) -> Array:
        fitted = self.of_fitted(each, self.ensemble.members)
        if not self.is_resampled:
            return fitted
        ((by_subject, values),) = each(self.ensemble.values)
        by_subject = by_subject.reshape(-1, *by_subject.shape[-2:])
        blocks = [
            _compressed(scatter.rows(by_subject, mean))
            for scatter, mean in zip(self.scatters(values), fitted[0], strict=True)
        ]
        ends = np.cumsum([len(block) for block in blocks])
        limits.require_memory(
            3 * ends[-1] * fitted[0].size,
            "Margins for so many groups",
            f"Pass {option('among', 'fitted')}",
        )
        rows = np.zeros((ends[-1], *fitted.shape[1:]))
        for group, (block, end) in enumerate(zip(blocks, ends, strict=True)):
            rows[end - len(block) : end, group] = block
        return DeltaMethod.joined(fitted, rows)

    def scatters(self, values: Values) -> Iterable["Scatter"]:
        """One for each group, at an estimate."""
        respondents = self.respondents
        chances = respondents.chances(values)[:, 0]
        factors = small_sample(respondents.effective_sizes)
        for own, factor in zip(respondents.members_by_group, factors, strict=True):
            chance = chances[:, own]
            weight = respondents.weight[own]
            column = own if len(respondents) > 1 else np.zeros(1, dtype=int)
            if not respondents.is_by_segment:
                pairs = [chance[a] * chance[b] for a, b in combinations(range(len(chance)), 2)]
                within = np.reshape(pairs, (-1, len(own))) * weight**2
                yield Scatter.of(column, factor * chance * weight**2, within)
                continue
            for alone in np.eye(len(chance))[..., None]:
                share = alone * chance * weight / max(np.sum(alone * chance * weight), 1e-300)
                yield Scatter.of(column, factor * share**2, np.zeros((0, len(own))))

    def band(self, array: Array) -> Array:
        return self.ensemble.band(array, self.level)

    def differences(self, array: Array) -> Values:
        """The band of each group's difference from the one of `versus`, if there is one."""
        if self.versus is None:
            return {}
        return {"difference": self.band(array - array[:, self.versus])}

    def table(self, bands: Mapping[str, Array], things: pd.Index) -> pd.DataFrame:
        """A row per thing, within each group if there are any. The first band is the answer."""
        main = {name: band for name, band in bands.items() if name != "difference"}
        columns = with_intervals(main, self.level)
        columns |= with_intervals({name: bands[name] for name in bands.keys() - main}, self.level)
        groups = self.respondents.groups
        table = pd.DataFrame(
            {name: one.ravel() for name, one in columns.items()},
            things if groups is None else crossed(groups, things),
        )
        return self.labelled(table)

    @property
    def _fewest_subjects(self) -> int:
        """That a group needs for an interval in the population."""
        solution = self.solution
        if not self._is_of_population:
            return 0
        if self.regrouping is not None and not self.regrouping.is_recentred:
            return _FEWEST_FOR_A_SANDWICH
        if not self.is_resampled:
            return 0
        if self.respondents.are_estimated:
            return FEWEST_SUBJECTS
        is_sandwich = solution.widened or solution.problem.survey_weights is not None
        return _FEWEST_FOR_A_SANDWICH if is_sandwich else 0

    @cached_property
    def _is_few(self) -> Array:
        """By group."""
        respondents = self.respondents
        people = self.solution.problem.data.headcounts[respondents.members]
        total = np.bincount(respondents.group, people * respondents.weight)
        sizes = total**2 / np.bincount(respondents.group, people * respondents.weight**2)
        is_few = sizes < self._fewest_subjects - 1e-9
        return np.repeat(is_few, respondents.n_groups // len(is_few))

    @property
    def _lacks_errors_by_subject(self) -> bool:
        """They are needed, and exist only for each of several modes alone."""
        solution = self.solution
        has_modes = solution.ensemble is not solution.shown
        return self._is_of_population and has_modes and solution.widened is not None

    @property
    def is_withheld(self) -> Array:
        """By group: whether its intervals would be too narrow for the population."""
        return self._is_few | self._lacks_errors_by_subject | self._misjudges_ranges

    @property
    def _misjudges_ranges(self) -> bool:
        return self.is_of_ranges and self.has_other_spreads

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """From a table whose rows go by group. Intervals that would be too narrow are left out."""
        if self._lacks_errors_by_subject:
            warn(
                "The intervals are left empty, because they need errors by subject, which a fit "
                "with several modes has only for each of its .modes."
            )
        elif self._misjudges_ranges:
            warn(
                "The intervals are left empty, because people within these groups vary by other "
                "amounts than the fit has them do. For intervals, fit each group's data alone."
            )
        elif self._is_few.any():
            whose = "a sample" if len(self._is_few) == 1 else counted(self._is_few.sum(), "group")
            warn(
                f"The intervals are left empty for {whose} of fewer than {self._fewest_subjects} "
                "subjects, who say too little of a population. For just those people, pass "
                f"{option('among', 'fitted')}."
            )
        if self.is_withheld.any():
            table = self._without_intervals(table)
        respondents = self.respondents
        people = self.solution.problem.data.headcounts
        table.attrs["group_sizes"] = respondents.sizes
        table.attrs["is_by_subject"] = "subject" in respondents.names
        if len(respondents.members) < len(people):
            table.attrs["n_chosen"] = float(people[respondents.members].sum())
        return labelled(table, self.solution, self.among, len(self.respondents.members))

    def _without_intervals(self, table: pd.DataFrame) -> pd.DataFrame:
        for name in table:
            if str(name).rpartition("_")[2] not in _UNCERTAINTY:
                continue
            is_withheld = self.is_withheld
            if self.versus is not None and str(name).startswith("difference"):
                is_withheld = is_withheld | is_withheld[self.versus]
            table[name] = table[name].mask(is_withheld.repeat(len(table) // len(is_withheld)))
        return table


@dataclass(frozen=True)
class Scatter:
    """How the variance of a group's mean follows from its respondents' own figures.

    Attributes:
        between: Segments by respondents: the weight of each one's squared distance from the mean.
        within: Pairs of segments by respondents: the same for the distance between those two, which
            stands for the doubt about a subject's segment.
    """

    respondents: Array
    between: Array
    within: Array

    @classmethod
    def of(cls, respondents: Array, between: Array, within: Array) -> "Scatter":
        """From weights by subject, who may all share one respondent."""
        if len(respondents) == between.shape[1]:
            return cls(respondents, between, within)
        return cls(respondents, between.sum(1, keepdims=True), within.sum(1, keepdims=True))

    def rows(self, by_subject: Array, mean: Array) -> Array:
        """From segments by subjects by things: rows whose outer products sum to the covariance."""
        own = by_subject[:, self.respondents]
        pairs = zip(combinations(own, 2), self.within, strict=False)
        rows = [*(np.sqrt(self.between)[..., None] * (own - mean))]
        return np.vstack(rows + [np.sqrt(weight)[:, None] * (a - b) for (a, b), weight in pairs])


def _compressed(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > rows.shape[1] else rows
