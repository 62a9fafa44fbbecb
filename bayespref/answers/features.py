"""What the items' features are worth: their importance and their contrasts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayespref.answers.averaging import Averaging, BySubject
from bayespref.answers.dummies import Combined, combined_of
from bayespref.answers.ranges import Ranges
from bayespref.answers.ranks import scores_of
from bayespref.answers.respondents import Respondents
from bayespref.answers.selection import require_chosen_products
from bayespref.answers.significance import p_values_of_differences, wald_p_value
from bayespref.answers.sweeps import Sweeps
from bayespref.core.arrays import Array, Values, batches, n_draws, take_draws
from bayespref.errors import DataError, listing, quoted, suggestion, warn
from bayespref.io.labels import as_text, positions
from bayespref.models.solution import Solution

_POINTS_ON_A_CURVE = 25
_NOISE = 0.05 / 2
"""The p-value above which an effect may be noise. A feature's mean and its spread are two tests."""


def _sweeps_of_ranges(solution: Solution, combined: Combined) -> Sweeps:
    n_points = _POINTS_ON_A_CURVE if solution.problem.structure.is_curved else 2
    return Sweeps(solution, n_points, combined)


def _shares(parts: Array) -> Array:
    return parts / np.maximum(parts.sum(-1, keepdims=True), 1e-300)


def importances(
    solution: Solution, respondents: Respondents, combined: Combined
) -> tuple[pd.Index, BySubject]:
    """The features, and each one's share of the range of a respondent's scores."""
    structure = solution.problem.structure
    if structure.features:
        sweeps = _sweeps_of_ranges(solution, combined)

        def of_ranges(values: Values) -> Iterator[tuple[Array, Values]]:
            for score, batch in sweeps.each(respondents)(values):
                yield _shares(sweeps.ranges(score)), batch

        return pd.Index(list(sweeps.grids), name="feature"), of_ranges

    # Judgments of pairs of items give single items no scores, so the model has its own measure.
    measure = structure.presentation.importance_columns
    names = list(measure(take_draws(solution.values, slice(1))))
    if not names:
        raise DataError(f"{solution.problem.model!r} gives single items no features to weigh.")

    def of_the_model(values: Values) -> Iterator[tuple[Array, Values]]:
        for some in batches(n_draws(values), 20 * len(solution.problem.data.subjects)):
            batch = take_draws(values, some)
            yield np.stack(list(measure(batch).values()), axis=2)[:, respondents.position], batch

    return pd.Index(names, name="feature"), of_the_model


def importance(solution: Solution) -> pd.DataFrame:
    values = solution.shown.values
    subjects = solution.problem.data.subjects
    by = pd.Series(np.arange(len(subjects)) * solution.problem.by_subject, subjects)
    respondents = Respondents.of(solution, by=by)
    features, each = importances(solution, respondents, combined_of(solution, True))
    mean = sum(respondents.average(*part).sum(0) for part in each(values)) / n_draws(values)
    return pd.DataFrame(
        np.broadcast_to(mean, (len(subjects), len(features))), subjects, features, copy=True
    )


@dataclass(frozen=True, eq=False)
class MeanImportance:
    """Noise gives every feature some range, and so some importance. This keeps that part apart.

    Attributes:
        fitted: Members by groups by features.
        shown: The part of that which the data show to be real. It is all, if subjects clearly
            differ over the feature; else that of their mean worths, if those clearly differ from
            each other; else none.
    """

    averaging: Averaging
    features: pd.Index
    fitted: Array
    shown: Array

    @classmethod
    def of(cls, averaging: Averaging, combined: Combined) -> "MeanImportance":
        solution = averaging.solution
        ensemble = averaging.ensemble
        if not (averaging.level and ensemble.has_errors and solution.problem.structure.features):
            features, each = importances(solution, averaging.respondents, combined)
            fitted = averaging.mean(each)
            return cls(averaging, features, fitted, fitted)
        sweeps = _sweeps_of_ranges(solution, combined)

        def shares_ranges_and_scores(values: Values) -> Iterator[tuple[Array, Values]]:
            for score, batch in sweeps.each(averaging.respondents)(values):
                ranges = sweeps.ranges(score)
                yield np.concatenate([_shares(ranges), ranges, score], axis=-1), batch

        n_features = len(sweeps.grids)
        means = averaging.mean(shares_ranges_and_scores)
        fitted, mean_range, score = np.split(means, [n_features, 2 * n_features], axis=2)
        differ = p_values_of_differences(averaging, Sweeps(solution, 3, combined)) < _NOISE
        # Without scores of their own, a group's members may all agree, as those of a segment do.
        disagree = averaging.band(mean_range - 1.01 * sweeps.ranges(score))[0] > 0
        disagree |= solution.problem.has_own_scores
        worths = list(sweeps.split(score).values())
        shown = fitted.copy()
        for group, feature in np.argwhere(~(differ & disagree)):
            real = _shown_range(averaging, worths[feature][:, group])
            shown[:, group, feature] *= real / np.maximum(mean_range[:, group, feature], 1e-300)
        return cls(averaging, pd.Index(list(sweeps.grids), name="feature"), fitted, shown)

    @property
    def band(self) -> Array:
        return self._band(self.fitted, *self._extremes).clip(0, 1)

    @property
    def differences(self) -> Values:
        """The band of each group's difference from the one of `versus`, if there is one."""
        versus = self.averaging.versus
        if versus is None:
            return {}
        least, most = self._extremes
        fitted = self.fitted - self.fitted[:, versus]
        band = self._band(fitted, least - most[:, versus], most - least[:, versus])
        band[:, versus] = 0
        return {"difference": band}

    @property
    def _extremes(self) -> tuple[Array, Array]:
        """The least counts just what is shown of a feature, and the most just that of the rest."""
        rest_fitted = self.fitted.sum(2, keepdims=True) - self.fitted
        rest_shown = self.shown.sum(2, keepdims=True) - self.shown
        least = self.shown / np.maximum(self.shown + rest_fitted, 1e-300)
        most = self.fitted / np.maximum(self.fitted + rest_shown, 1e-300)
        return least, most

    def _band(self, fitted: Array, least: Array, most: Array) -> Array:
        estimate, lower, upper = self.averaging.band(fitted)
        lower = np.minimum(lower, self.averaging.band(least)[1])
        upper = np.maximum(upper, self.averaging.band(most)[2])
        return np.array([estimate, lower, upper])


def _shown_range(averaging: Averaging, worths: Array) -> Array:
    """From members by a grid: the gap between its best and its worst, or 0 if that may be noise."""
    if wald_p_value(averaging.ensemble, np.diff(worths)) >= _NOISE:
        return np.zeros(len(worths))
    estimate = averaging.band(worths)[0]
    return np.maximum(worths[:, estimate.argmax()] - worths[:, estimate.argmin()], 0)


def mean_importance(averaging: Averaging, combine: bool | Combined = True) -> pd.DataFrame:
    solution = averaging.solution
    require_chosen_products(solution)
    found = MeanImportance.of(averaging, combined_of(solution, combine))
    if solution.problem.structure.features:
        for name, others in Ranges(solution).uneven.items():
            warn(
                f"The range of {quoted(name)} went with {listing(others)}. Its importance is that "
                "of the whole range, over all kinds of product."
            )
    bands = {"importance": found.band} | found.differences
    return replace(averaging, is_of_ranges=True).table(bands, found.features)


def zero_centred_differences(averaging: Averaging) -> pd.DataFrame:
    """Each respondent's estimated worths are centred by feature, and scaled to a mean range of 100.

    A posterior's estimates are drawn together, so the same steps on people's true worths give
    other figures. An interval spans the doubt about both: about the first by the delta method, and
    about the second by taking the steps in each draw.
    """
    solution = averaging.solution
    require_chosen_products(solution)
    sweeps = Sweeps(solution, combined=combined_of(solution, True), by_trend=True)
    scores = sweeps.each(averaging.respondents)

    def centred(score: Array) -> Array:
        parts = [part - part.mean(-1, keepdims=True) for part in sweeps.split(score).values()]
        return np.concatenate(parts, axis=-1)

    def mean_range(worths: Array) -> Array:
        return np.maximum(sweeps.ranges(worths).mean(-1, keepdims=True), 1e-300)

    total = sum(score.sum(-3, keepdims=True) for score, _ in scores(solution.values))
    estimate = centred(np.asarray(total) / n_draws(solution.values))
    estimated_range = mean_range(estimate)
    slopes = np.concatenate(list(map(_slopes_of_range, sweeps.split(estimate).values())), axis=-1)
    slopes /= len(sweeps.grids)

    def both_ways(values: Values) -> Iterator[tuple[Array, Values]]:
        for score, batch in scores(values):
            worths = centred(score)
            growth = np.sum(slopes * (worths - estimate), axis=-1, keepdims=True) / estimated_range
            of_estimates = (worths - growth * estimate) / estimated_range
            of_draws = worths / mean_range(worths)
            yield 100 * np.concatenate([of_estimates, of_draws], axis=-1), batch

    found = averaging.mean(both_ways)
    bands = {"worth": averaging.band(found)} | averaging.differences(found)
    terms = [f"{name}={as_text(value)}" for name, grid in sweeps.grids.items() for value in grid]
    return replace(averaging, is_of_ranges=True).table(
        {name: _spanning(*np.split(band, 2, axis=-1)) for name, band in bands.items()},
        pd.Index(terms, name="term"),
    )


def _slopes_of_range(worths: Array) -> Array:
    """Along the last axis: 1 at the highest, -1 at the lowest, and 0 elsewhere."""
    unit = np.eye(worths.shape[-1])
    return unit[worths.argmax(-1)] - unit[worths.argmin(-1)]


def _spanning(band: Array, other: Array) -> Array:
    """The first band's estimate, with limits that hold both intervals."""
    return np.array([band[0], np.minimum(band[1], other[1]), np.maximum(band[2], other[2])])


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
    solution = averaging.solution
    problem = averaging.solution.problem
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
    sweeps = Sweeps(solution, by_trend=True)
    worths = relative_worths(sweeps, sweeps.means(averaging), reference)
    found = averaging.ensemble.describe(np.hstack([worths[name][:, 0] for name in reference]))
    terms = pd.Index([term for name in reference for term in sweeps.terms(name)], name="term")
    return averaging.labelled(pd.DataFrame(found, terms).rename(columns={"": "estimate"}))


def _from_item(averaging: Averaging, row: int) -> pd.DataFrame:
    problem = averaging.solution.problem
    items = problem.data.items
    own = problem.structure.presentation.item_columns

    def differences(values: Values) -> Values:
        columns = own(values)
        if "score" in columns and problem.has_own_scores and averaging.among == "fitted":
            columns = {"score": averaging.of_fitted(scores_of(averaging, items), values)[:, 0]}
        return {name: column - column[:, row, None] for name, column in columns.items()}

    return averaging.ensemble.table(differences, items)
