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

from bayespref.answers.groups import (
    Groups,
    Labels,
    Respondents,
    crossed,
    named_groups,
    position_of_group,
)
from bayespref.answers.regrouping import Regrouping
from bayespref.core import limits
from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.core.ensembles import INTERVAL, DeltaMethod, Ensemble, Sampled
from bayespref.core.questions import recorded
from bayespref.errors import counted, option, require_level, require_option, warn
from bayespref.models.prediction import with_intervals
from bayespref.models.sandwich import small_sample
from bayespref.models.solution import Solution

AMONG = ("population", "fitted")
FEWEST_SUBJECTS = 5
"""Fewer say next to nothing of how much people differ."""
_FEWEST_FOR_A_SANDWICH = 10
_UNCERTAINTY = ("lower", "upper", "se", "sd")
"""The endings of the names of the columns that hold it."""
_COPIES = 4
"""Of the means in memory: in batches, joined, resampled, and sorted for their quantiles."""

BySubject = Callable[[Values], Iterable[tuple[Array, Values]]]
"""From values: batches of (any segments by) draws by respondents by things, with their values."""


class Fitted:
    """What a question needs of the fit that it is a method of."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution


def check_level(solution: Solution, level: float | None) -> None:
    """For an answer that is about to be given with intervals of this probability."""
    require_level(level)
    if level is not None:
        solution.ensemble.warn_without_intervals()


def labelled(table: pd.DataFrame, solution: Solution, among: str, n_subjects: int) -> pd.DataFrame:
    """Say whom a table is about and when: in its record, in `attrs`, and in its corner."""
    corner = []
    if len(solution.problem.data.subjects) > 1:
        fitted = f"among {counted(n_subjects, 'fitted subject')}"
        corner.append("in the population" if among == "population" else fitted)
    if time := solution.time_in_words:
        corner.append(f"as of {time}")
    if corner:
        table = table.rename_axis(columns=", ".join(corner))
    table.attrs["among"] = among
    return recorded(table, among=among, time=time)


@dataclass(frozen=True, eq=False)
class Averaging:
    """Means over some respondents, with their uncertainty.

    An ensemble's *members* are a posterior's draws, or an estimate and its shifted copies.

    Attributes:
        versus: For each group, the position of the one that it is compared with.
        regrouping: Present if each group has values of its own.
        population: For one such group: its values with errors for the population.
        has_other_spreads: Whether people clearly vary by other amounts within a group than the fit
            has them do.
        is_of_ranges: Whether the answer rests on the ranges of each subject's worths.
    """

    solution: Solution
    respondents: Respondents
    among: str
    level: float | None
    versus: Array | None
    regrouping: Regrouping | None = None
    population: Ensemble | None = None
    has_other_spreads: bool = False
    is_of_ranges: bool = False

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
            are_named = subjects is not None or "subject" in named_groups(by)
            among = "fitted" if are_named else "population"
        require_option("among", among, AMONG)
        respondents = Respondents.of(solution, subjects, by)
        if respondents.is_by_segment:  # Another mode's segments are other segments.
            solution = solution.heaviest
        reference = None if versus is None else position_of_group(respondents.groups, versus)
        averaging = cls(solution, respondents, among, level, reference)
        regrouping = Regrouping.of(solution, respondents, is_everyone=subjects is None)
        if regrouping is None:
            return averaging
        averaging = replace(averaging, has_other_spreads=regrouping.has_other_spreads)
        if regrouping.whole is not None:
            return replace(averaging, solution=regrouping.whole)
        return replace(averaging, solution=regrouping.solution, regrouping=regrouping)

    @classmethod
    def asked(
        cls,
        solution: Solution,
        subjects: Labels,
        by: Groups,
        among: str | None,
        level: float | None,
        versus: object = None,
    ) -> "Averaging":
        """The same for a user's question, who is warned if the fit can give no intervals."""
        check_level(solution, level)
        return cls.of(solution, subjects, by, among, level, versus)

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
        """The fit's, with errors by subject where the population's margins need them."""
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
        """Whether the doubt about who was sampled is to be added."""
        has_own_sizes = self.population is not None and self.solution.problem.mixture.couples_tasks
        return self._is_of_population and self.respondents.differ and not has_own_sizes

    def mean(self, each: BySubject, most_draws: int | None = None) -> Array:
        """The groups' means as members by groups by things, for `band` to sum up.

        Resampled means are shifted so that their own mean is that of the fitted subjects.
        """
        if self.regrouping is not None:
            return np.hstack([part.mean(each, most_draws)[:, rows] for rows, part in self.parts()])
        as_fitted = self.solution.ensemble
        each = self._within_memory(each)
        if not self.level:
            return self.of_fitted(each, as_fitted.values)
        if not isinstance(as_fitted, Sampled):
            return self._of_estimate(each)
        kept = as_fitted.thinning(most_draws)
        values = take_draws(self.ensemble.members, kept)
        fitted, resampled = self._of_draws(each, values)
        if self.ensemble is not as_fitted:
            fitted = self.of_fitted(each, take_draws(as_fitted.members, kept))
        return resampled if resampled is fitted else resampled + (fitted - resampled).mean(0)

    def _within_memory(self, each: BySubject) -> BySubject:
        """The first batch shows how many things there are, before all draws' are gathered."""
        n_groups = self.respondents.n_groups

        def guarded(values: Values) -> Iterator[tuple[Array, Values]]:
            for n, (by_subject, batch) in enumerate(each(values)):
                if not n:
                    limits.require_memory(
                        _COPIES * n_draws(values) * n_groups * by_subject.shape[-1],
                        f"An answer for {counted(n_groups, 'group')}",
                        "Choose fewer subjects, groups or items",
                    )
                yield by_subject, batch

        return guarded

    def draws(self, each: BySubject, n: int) -> Array:
        """As `mean`, but as `n` random draws, for a step function that the delta method cannot
        follow.
        """
        if isinstance(self.ensemble, Sampled):
            return self.mean(each, n)
        if self.regrouping is not None:
            return np.hstack([part.draws(each, n)[:, rows] for rows, part in self.parts()])
        members = self.ensemble.members
        drawn = {name: self.ensemble.as_draws(array, n) for name, array in members.items()}
        return self._of_draws(each, self.solution.problem.mixture.restored(drawn))[1]

    def of_fitted(self, each: BySubject, values: Values) -> Array:
        """The groups' means at these values, with no resampling and no regrouping."""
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
        """The means of the fitted subjects, and the resampled ones."""
        if not self.is_resampled:
            means = self.of_fitted(each, values)
            return means, means
        counts = self.bootstrap()
        fitted = []
        resampled = []
        for by_subject, batch in each(values):
            fitted.append(self.respondents.average(by_subject, batch))
            resampled.append(self.respondents.average(by_subject, batch, counts(batch)))
        return np.concatenate(fitted), np.concatenate(resampled)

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
        """The delta method's members, and one for each axis of the variance between subjects."""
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
        for members, factor in zip(respondents.members_by_group, factors, strict=True):
            chance = chances[:, members]
            weight = respondents.weight[members]
            column = members if len(respondents) > 1 else np.zeros(1, dtype=int)
            if not respondents.is_by_segment:
                pairs = [a * b for a, b in combinations(chance, 2)]
                within = np.reshape(pairs, (-1, len(members))) * weight**2
                yield Scatter.of(column, factor * chance * weight**2, within)
                continue
            for alone in np.eye(len(chance))[..., None]:
                share = alone * chance * weight / max(np.sum(alone * chance * weight), 1e-300)
                yield Scatter.of(column, factor * share**2, np.zeros((0, len(members))))

    def band(self, array: Array) -> Array:
        """From members: the estimate, and its lower and upper limits."""
        return self.ensemble.band(array, self.level)

    def differences(self, array: Array) -> Values:
        """The band of each group's difference from the one of `versus`, if there is one."""
        if self.versus is None:
            return {}
        return {"difference": self.band(array - array[:, self.versus])}

    def table(self, bands: Mapping[str, Array], things: pd.Index) -> pd.DataFrame:
        """A row per thing, within each group if there are any. The first band is the answer.

        The limits of a band called "estimate" are just `lower` and `upper`.
        """
        main = {name: band for name, band in bands.items() if name != "difference"}
        columns = with_intervals(main, self.level)
        columns |= with_intervals({name: bands[name] for name in bands.keys() - main}, self.level)
        groups = self.respondents.groups
        table = pd.DataFrame(
            {name.removeprefix("estimate_"): array.ravel() for name, array in columns.items()},
            things if groups is None else crossed(groups, things),
        )
        return self.labelled(table)

    @property
    def _fewest_subjects(self) -> int:
        """How many subjects a group needs for an interval in the population."""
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
        """By group: whether its effective number of people is below that."""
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
        if self.is_withheld.any():
            warn(f"The intervals are left empty{self._why_withheld()}")
            table = self._without_intervals(table)
        members = self.respondents.members
        people = self.solution.problem.data.headcounts
        return recorded(
            labelled(table, self.solution, self.among, len(members)),
            group_sizes=self.respondents.sizes,
            is_by_subject="subject" in self.respondents.names,
            n_chosen=float(people[members].sum()) if len(members) < len(people) else None,
        )

    def _why_withheld(self) -> str:
        if self._lacks_errors_by_subject:
            return (
                ", because they need errors by subject, which a fit with several modes has only "
                "for each of its .modes."
            )
        if self._misjudges_ranges:
            return (
                ", because people within these groups vary by other amounts than the fit has them "
                "do. For intervals, fit each group's data alone."
            )
        whose = "a sample" if len(self._is_few) == 1 else counted(self._is_few.sum(), "group")
        return (
            f" for {whose} of fewer than {self._fewest_subjects} subjects, who say too little of a "
            f"population. For just those people, pass {option('among', 'fitted')}."
        )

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
        figures = by_subject[:, self.respondents]
        pairs = zip(combinations(figures, 2), self.within, strict=False)
        rows = [*(np.sqrt(self.between)[..., None] * (figures - mean))]
        return np.vstack(rows + [np.sqrt(weight)[:, None] * (a - b) for (a, b), weight in pairs])


def _compressed(rows: Array) -> Array:
    """No more rows than columns, with the same sum of outer products: the R of their QR."""
    return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > rows.shape[1] else rows
