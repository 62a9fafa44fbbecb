"""What the items' features are worth: their importance and their contrasts."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayespref.core.arrays import Array, Values, batches, n_draws, take_draws
from bayespref.errors import DataError, listing, quoted, suggestion, warn
from bayespref.market.averaging import Averaging, BySubject
from bayespref.market.dummies import OTHERWISE, Combined, combined_of, is_on
from bayespref.market.ranges import Ranges
from bayespref.market.ranks import scores_of
from bayespref.market.respondents import Respondents
from bayespref.models.solution import Solution
from bayespref.reading.labels import as_text, positions

_POINTS_ON_A_CURVE = 25
_NOISE = 0.05
"""The p-value above which a feature may have no effect."""


class Sweeps:
    """Items that differ in one feature at a time, and are average in the others."""

    def __init__(self, solution: Solution, n_points: int = 2) -> None:
        self._problem, features = solution.problem, solution.problem.structure.features
        if features is None:
            raise DataError(f"{solution.problem.model!r} gives single items no features to weigh.")
        sweeps = features.sweeps(n_points)
        self.crossed = features.crossed
        self.grids = {name: grid for name, (grid, _) in sweeps.items()}
        self.columns = np.vstack([terms for _, terms in sweeps.values()])

    def each(self, respondents: Respondents) -> BySubject:
        """The respondents' scores along every feature's grid, one after another."""
        return lambda values: self._problem.imagined(values, respondents.position, self.columns)

    def split(self, scores: Array) -> Values:
        """By feature."""
        ends = np.cumsum([len(grid) for grid in self.grids.values()])
        return dict(zip(self.grids, np.split(scores, ends[:-1], axis=-1), strict=True))

    def means(self, averaging: Averaging) -> Values:
        """Members by groups by each grid."""
        return self.split(averaging.mean(self.each(averaging.respondents)))

    def as_levels(self, scores: Values, combined: Combined) -> Values:
        """Scores by feature, with some columns of 0 and 1 as the levels of one, after OTHERWISE."""

        def gain(column: str) -> Array:
            rise = scores[column][..., -1] - scores[column][..., 0]
            return rise if is_on(self.grids[column][-1]) else -rise

        owner, found = {column: name for name, own in combined.items() for column in own}, {}
        for name, own in scores.items():
            if name not in owner:
                found[name] = own
            elif owner[name] not in found:
                gains = list(map(gain, combined[owner[name]]))
                found[owner[name]] = np.stack([0 * gains[0], *gains], axis=-1)
        return found

    def names(self, combined: Combined) -> list[str]:
        """Of the features, once these columns count as one."""
        return list(self.as_levels(self.split(np.zeros(len(self.columns))), combined))

    def terms(self, name: str) -> list[str]:
        grid = self.grids[name]
        return [f"{name}={level}" for level in grid] if grid.dtype == object else [name]


def importances(
    solution: Solution, respondents: Respondents, combined: Combined | None = None
) -> tuple[pd.Index, BySubject]:
    """The features, and each one's share of the range of a respondent's scores."""
    structure, n_subjects = solution.problem.structure, len(solution.problem.data.subjects)

    def of_the_model(values: Values) -> Iterator[tuple[Array, Values]]:
        for some in batches(n_draws(values), 20 * n_subjects):
            own = take_draws(values, some)
            columns = list(structure.presentation.importance_columns(own).values())
            yield np.stack(columns, axis=2)[:, respondents.position], own

    if names := structure.presentation.importance_columns(take_draws(solution.values, slice(1))):
        return pd.Index(list(names), name="feature"), of_the_model
    sweeps = Sweeps(solution, _POINTS_ON_A_CURVE if structure.is_curved else 2)

    def of_ranges(values: Values) -> Iterator[tuple[Array, Values]]:
        for score, own in sweeps.each(respondents)(values):
            parts = sweeps.as_levels(sweeps.split(score), combined or {})
            ranges = np.stack([np.ptp(one, axis=-1) for one in parts.values()], -1)
            yield ranges / np.maximum(ranges.sum(-1, keepdims=True), 1e-300), own

    return pd.Index(sweeps.names(combined or {}), name="feature"), of_ranges


def importance(solution: Solution) -> pd.DataFrame:
    values, subjects = solution.shown.values, solution.problem.data.subjects
    by = pd.Series(np.arange(len(subjects)) * solution.problem.by_subject, subjects)
    respondents = Respondents.of(solution, by=by)
    features, each = importances(solution, respondents)
    mean = sum(respondents.average(*part).sum(0) for part in each(values)) / n_draws(values)
    return pd.DataFrame(
        np.broadcast_to(mean, (len(subjects), len(features))), subjects, features, copy=True
    )


def mean_importance(averaging: Averaging, combine: bool | Combined = False) -> pd.DataFrame:
    combined = combined_of(averaging.solution, combine)
    features, each = importances(averaging.solution, averaging.respondents, combined)
    if averaging.solution.problem.structure.features:
        for name, others in Ranges(averaging.solution).uneven.items():
            warn(
                f"The range of {quoted(name)} went with {listing(others)}. Importance counts its "
                "whole range, which no one kind of product had, so it overstates all of these."
            )
    found = averaging.mean(each)
    bands = {"importance": importance_band(averaging, found, combined)}
    return averaging.table(bands | averaging.differences(found), features)


def importance_band(averaging: Averaging, importance: Array, combined: Combined) -> Array:
    """Noise gives every feature some range. So the limits reach to where it has none, if it may.

    Where subjects differ, a mean worth of nil says nothing of its importance.
    """
    band, ensemble = averaging.band(importance).clip(0, 1), averaging.ensemble
    can_test = averaging.level and ensemble.has_errors and not averaging.respondents.differ
    if not (can_test and averaging.solution.problem.structure.features):
        return band
    p_values, sweeps = [], Sweeps(averaging.solution)
    for means in sweeps.as_levels(sweeps.means(averaging), combined).values():
        gaps = np.diff(means[:, 0])
        gap, covariance = ensemble.band(gaps, None)[0], ensemble.covariance(gaps)
        p_values.append(chdtrc(len(gap), gap @ np.linalg.pinv(covariance) @ gap))
    is_real = np.array(p_values) < _NOISE
    if not is_real.any():
        return np.array([band[0], 0 * band[0], 1 + 0 * band[0]])
    rest = importance * is_real
    without = averaging.band(rest / np.maximum(rest.sum(-1, keepdims=True), 1e-300)).clip(0, 1)
    return np.array([band[0], np.minimum(band[1], without[1]), np.maximum(band[2], without[2])])


def zero_centred_differences(averaging: Averaging) -> pd.DataFrame:
    """Each respondent's worths are centred by feature, and scaled to a mean range of 100."""
    sweeps, combined = Sweeps(averaging.solution), combined_of(averaging.solution, True)

    def each(values: Values) -> Iterator[tuple[Array, Values]]:
        for score, own in sweeps.each(averaging.respondents)(values):
            by_feature = sweeps.as_levels(sweeps.split(score), combined).values()
            parts = [one - one.mean(-1, keepdims=True) for one in by_feature]
            span = np.mean([np.ptp(one, axis=-1, keepdims=True) for one in parts], axis=0)
            yield 100 * np.concatenate(parts, axis=-1) / np.maximum(span, 1e-300), own

    found = averaging.mean(each)
    grids = {
        name: [OTHERWISE, *combined[name]] if name in combined else sweeps.grids[name]
        for name in sweeps.names(combined)
    }
    terms = [f"{name}={as_text(one)}" for name, grid in grids.items() for one in grid]
    bands = {"worth": averaging.band(found)} | averaging.differences(found)
    return averaging.table(bands, pd.Index(terms, name="term"))


def relative_worths(sweeps: Sweeps, means: Values, reference: Mapping[str, object]) -> Values:
    """What one unit adds, or a level over its feature's reference or else its average level."""
    with_levels = [name for name in means if sweeps.grids[name].dtype == object]
    for name, level in reference.items():
        if name not in with_levels:
            raise DataError(
                f"{quoted(name)} is no feature with levels; those are "
                f"{listing(with_levels) or 'none'}."
            )
        if positions([level], sweeps.grids[name])[0] < 0:
            raise DataError(
                f"{quoted(name)} has no level {quoted(level)}; it has "
                f"{listing(sweeps.grids[name])}."
            )
    worths = {}
    for name, score in means.items():
        grid = sweeps.grids[name]
        if name in reference:
            worths[name] = score - score[..., positions([reference[name]], grid)]
        elif name in with_levels:
            worths[name] = score - score.mean(2, keepdims=True)
        else:
            worths[name] = np.diff(score) / np.diff(grid)
    return worths


def contrasts(averaging: Averaging, reference: object) -> pd.DataFrame:
    solution, problem = averaging.solution, averaging.solution.problem
    if not isinstance(reference, Mapping):
        (row,) = positions([reference], problem.data.items)
        if row >= 0:
            return averaging.labelled(_from_item(averaging, row))
        name, is_level, level = as_text(reference).partition("=")
        if not is_level:
            raise DataError(
                f"The fit has no item {quoted(reference)}."
                f"{suggestion(reference, problem.data.items)} "
                "For a feature's level, write it as in 'brand=canon'."
            )
        reference = {name: level}
    sweeps = Sweeps(solution)
    worths = relative_worths(sweeps, sweeps.means(averaging), reference)
    found = averaging.ensemble.describe(np.hstack([worths[name][:, 0] for name in reference]))
    terms = pd.Index([term for name in reference for term in sweeps.terms(name)], name="term")
    return averaging.labelled(pd.DataFrame(found, terms).rename(columns={"": "estimate"}))


def _from_item(averaging: Averaging, row: int) -> pd.DataFrame:
    problem = averaging.solution.problem
    items, own = problem.data.items, problem.structure.presentation.item_columns

    def differences(values: Values) -> Values:
        columns = own(values)
        if "score" in columns and problem.has_own_scores and averaging.among == "fitted":
            columns = {"score": averaging.of_fitted(scores_of(averaging, items), values)[:, 0]}
        return {name: column - column[:, row, None] for name, column in columns.items()}

    return averaging.ensemble.table(differences, items)
