"""The one way to average over people: for those who were fitted, or for their population.

The population adds doubt about who was sampled. Each draw of a posterior gets Dirichlet weights of
its own over the subjects, which is the Bayesian bootstrap. An estimate gets the same from the
variance between subjects. Point estimates are alike either way.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayespref.core import limits
from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.core.ensembles import INTERVAL, DeltaMethod, Ensemble, Sampled
from bayespref.core.spelling import option
from bayespref.errors import DataError, counted, listing, require_level, require_option, warn
from bayespref.market.groups import Groups, Labels, crossed, names_subject, position_of_group
from bayespref.market.respondents import Respondents
from bayespref.models.clusters import small_sample
from bayespref.models.prediction import with_intervals
from bayespref.models.solution import Solution

AMONG = ("population", "fitted")
FEWEST_SUBJECTS = 5
"""Fewer say next to nothing of how much people differ."""
_FEWEST_FOR_A_SANDWICH = 10
_PLAIN_DIFFERENCE = 0.001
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
        respondents, reference = Respondents.of(solution, subjects, by), None
        if respondents.is_by_segment:  # Another mode's segments are other segments.
            solution = solution.heaviest
        if versus is not None:
            reference = position_of_group(respondents.groups, versus)
            if respondents.is_blind:
                raise DataError(blindness(respondents))
        return cls(solution, respondents, among, level, reference)

    @cached_property
    def ensemble(self) -> Ensemble:
        """With errors by subject, where the population's margins need them."""
        solution = self.solution
        if not (self._is_of_population and solution.widened):
            return solution.ensemble
        if solution.ensemble is solution.shown:
            return solution.widened.ensemble
        warn(
            "The subjects differ more than this model allows for, so these intervals are too "
            "narrow for the population. Each of .modes gives answers with errors by subject."
        )
        return solution.ensemble

    @property
    def _is_of_population(self) -> bool:
        return self.among == "population" and bool(self.level) and self.solution.ensemble.has_errors

    @property
    def is_resampled(self) -> bool:
        return self._is_of_population and self.respondents.differ

    def mean(self, each: BySubject, most_draws: int | None = None) -> Array:
        """Members by groups by things, for `ensemble` to sum up."""
        own, each = self.solution.ensemble, self._within_memory(each)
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
        n_groups = 1 if self.respondents.groups is None else len(self.respondents.groups)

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
        members = self.ensemble.members
        drawn = {name: self.ensemble.as_draws(one, n) for name, one in members.items()}
        return self._of_draws(each, self.solution.problem.mixture.restored(drawn))[1]

    def of_fitted(self, each: BySubject, values: Values) -> Array:
        return np.concatenate([self.respondents.average(*part) for part in each(values)])

    def _of_draws(self, each: BySubject, values: Values) -> tuple[Array, Array]:
        if not self.is_resampled:
            fitted = self.of_fitted(each, values)
            return fitted, fitted
        average, counts = self.respondents.average, self.bootstrap()
        parts = [(average(one, own), average(one, own, counts(own))) for one, own in each(values)]
        return np.concatenate([one for one, _ in parts]), np.concatenate([one for _, one in parts])

    def bootstrap(self) -> Callable[[Values], Array]:
        """For successive batches of draws: how much each subject counts in each segment.

        Each draw puts a subject in one segment, as their mean membership would understate the
        doubt about the segments' sizes. The gamma's shape gives `small_sample`'s variance.
        """
        respondents, n = self.respondents, self.respondents.effective_sizes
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
        chances, factors = (
            respondents.chances(values)[:, 0],
            small_sample(respondents.effective_sizes),
        )
        for own, factor in zip(respondents.members_by_group, factors, strict=True):
            chance, weight = chances[:, own], respondents.weight[own]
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
        self._warn_of_groups(next(iter(bands.values())))
        return self.labelled(table)

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        respondents = self.respondents
        is_sandwich = self.solution.widened or self.solution.problem.survey_weights is not None
        if self.is_resampled and (respondents.are_estimated or is_sandwich):
            fewest = FEWEST_SUBJECTS if respondents.are_estimated else _FEWEST_FOR_A_SANDWICH
            is_few = respondents.effective_sizes < fewest - 1e-9
            whose = "a sample" if len(is_few) == 1 else counted(is_few.sum(), "group")
            if is_few.any():
                warn(
                    f"For {whose} of fewer than {fewest} subjects, these intervals may be too "
                    "narrow for the population. For just those people, pass "
                    f"{option('among', 'fitted')}."
                )
        table.attrs["group_sizes"] = respondents.sizes
        return labelled(table, self.solution, self.among, len(respondents.members))

    def _warn_of_groups(self, band: Array) -> None:
        """A model draws groups that it does not know of together."""
        respondents = self.respondents
        if not (self._is_of_population and self.level):
            return
        if respondents.confined and not respondents.are_estimated:
            warn(
                f"This model lets only some worths differ by {listing(respondents.confined)}, so "
                "these intervals leave out any other difference between the groups. To allow for "
                "all, refit with it in subject_features."
            )
        unknown = respondents.unmodelled + respondents.confined * respondents.are_estimated
        if not unknown:
            return
        if respondents.is_blind:
            warn(blindness(respondents))
            return
        if not self.solution.problem.has_own_scores and respondents.are_estimated:
            warn(
                f"This model does not know {listing(unknown)}, so these groups can differ only in "
                "their mix of segments. They may differ by far more than these intervals allow. To "
                "compare them, refit with it in subject_features."
            )
            return
        estimate, lower, upper = band.reshape(3, band.shape[1], -1)
        is_large = respondents.effective_sizes >= FEWEST_SUBJECTS
        error = (upper - lower)[is_large] / (2 * ndtri(0.5 + self.level / 2))
        gap = estimate[is_large] - estimate[is_large].sum(0) / max(is_large.sum(), 1)
        bar = -ndtri(_PLAIN_DIFFERENCE / (2 * max(gap.size, 1))) * np.sqrt(1 - 1 / len(estimate))
        if (abs(gap) > bar * error + 1e-9).any():
            warn(
                f"These groups differ, and the model understates by how much, since it does not "
                f"know {listing(unknown)}. For the full difference, refit with it in "
                "subject_features."
            )


def blindness(respondents: Respondents) -> str:
    where = " within a segment" * respondents.is_by_segment
    remedy = "" if where else " To compare them, refit with it in subject_features."
    return (
        f"This model does not let preferences{where} differ by "
        f"{listing(respondents.unmodelled)}, so it cannot tell those groups apart.{remedy}"
    )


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
