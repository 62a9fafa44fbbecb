"""What the items' features are worth: their importance, their price, and their contrasts."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayespref.arrays import Array, Values, batches, n_draws, take_draws
from bayespref.errors import DataError, listing, quoted, require_between, suggestion, warn
from bayespref.market.choosers import Choosers, Groups, Labels
from bayespref.market.shares import check_level
from bayespref.models.solution import Solution
from bayespref.reading.labels import as_text, positions
from bayespref.reading.numbers import amounts

_POINTS_ON_A_CURVE = 25


class Sweeps:
    """Items that differ in one feature at a time, and are average in the others."""

    def __init__(self, solution: Solution, n_points: int = 2) -> None:
        self._problem, features = solution.problem, solution.problem.structure.features
        if features is None:
            raise DataError(f"{solution.problem.model!r} gives single items no features to weigh.")
        sweeps = features.sweeps(n_points)
        self.grids = {name: grid for name, (grid, _) in sweeps.items()}
        self._terms = np.vstack([terms for _, terms in sweeps.values()])

    def scores(self, values: Values, subjects: Array) -> Iterator[tuple[Values, Values]]:
        """Batches of draws by subjects by each feature's grid, with their values."""
        ends = np.cumsum([len(grid) for grid in self.grids.values()])
        for score, own in self._problem.imagined(values, subjects, self._terms):
            yield dict(zip(self.grids, np.split(score, ends[:-1], axis=-1), strict=True)), own

    def means(self, values: Values, choosers: Choosers) -> Values:
        """Draws by groups by each grid: for the population, where that was learned."""
        structure = self._problem.structure
        if choosers.groups is None and structure.learns_population:
            values = values | structure.at_population_mean(values)
        parts = [
            {name: choosers.average(score, own) for name, score in batch.items()}
            for batch, own in self.scores(values, choosers.position)
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in self.grids}

    def terms(self, name: str) -> list[str]:
        grid = self.grids[name]
        return [f"{name}={level}" for level in grid] if grid.dtype == object else [name]


def _importances(
    solution: Solution, values: Values, choosers: Choosers
) -> tuple[pd.Index, Iterator[Array]]:
    """Batches of draws by groups by features: each one's share of the range of the scores."""
    structure, subjects = solution.problem.structure, choosers.position
    if names := structure.importance_columns(take_draws(values, slice(1))):
        parts = batches(n_draws(values), 20 * len(solution.problem.data.subjects))
        columns = (structure.importance_columns(take_draws(values, some)) for some in parts)
        stacked = (np.stack(list(own.values()), axis=2)[:, subjects] for own in columns)
        return pd.Index(list(names), name="feature"), (
            choosers.average(one, values) for one in stacked
        )
    sweeps = Sweeps(solution, _POINTS_ON_A_CURVE if structure.is_curved else 2)

    def shares(batch: Values, own: Values) -> Array:
        ranges = np.stack([np.ptp(score, axis=-1) for score in batch.values()], axis=-1)
        return choosers.average(ranges / np.maximum(ranges.sum(-1, keepdims=True), 1e-300), own)

    features = pd.Index(list(sweeps.grids), name="feature")
    return features, (shares(*part) for part in sweeps.scores(values, subjects))


def importance(solution: Solution) -> pd.DataFrame:
    values, subjects = solution.shown.values, solution.problem.data.subjects
    by = pd.Series(np.arange(len(subjects)) * solution.problem.by_subject, subjects)
    features, parts = _importances(solution, values, Choosers.of(solution, by=by))
    mean = sum(part.sum(0) for part in parts) / n_draws(values)
    return pd.DataFrame(
        np.broadcast_to(mean, (len(subjects), len(features))), subjects, features, copy=True
    )


def mean_importance(
    solution: Solution, subjects: Labels, by: Groups, level: float | None
) -> pd.DataFrame:
    check_level(solution, level)
    choosers = Choosers.of(solution, subjects, by)
    features, parts = _importances(solution, solution.shown.members, choosers)
    band = solution.shown.band(np.concatenate(list(parts)), level).clip(0, 1)
    return choosers.table({"importance": band}, features, level)


def willingness_to_pay(
    solution: Solution,
    price: str,
    reference: Mapping[str, object] | str | None,
    by: Groups,
    level: float,
) -> pd.DataFrame:
    require_between("level", level, 0, 1)
    check_level(solution, level)
    sweeps, choosers = Sweeps(solution), Choosers.of(solution, by=by)
    if price not in sweeps.grids or len(sweeps.grids) < 2:
        raise DataError(
            f"This needs {quoted(price)} and something to pay for among the model's features, "
            f"which are {listing(sweeps.grids)}.{suggestion(price, set(sweeps.grids) - {price})}"
        )
    cost = (
        amounts(sweeps.grids[price]) if sweeps.grids[price].dtype == object else sweeps.grids[price]
    )
    if cost is None:
        raise DataError(
            f"The levels of {quoted(price)} are no amounts: {listing(sweeps.grids[price])}."
        )
    means = sweeps.means(solution.shown.members, choosers)
    cost = cost - cost.mean()
    dislike = -(means.pop(price) @ cost / (cost @ cost))[..., None]
    if isinstance(reference, str):
        reference = dict([reference.partition("=")[::2]])
    worths = _relative(sweeps, means, reference or {})
    band = solution.shown.ratio_band(np.concatenate(list(worths.values()), axis=2), dislike, level)
    if np.isinf(band).any():
        warn(
            f"The data do not show that {quoted(price)} has any effect, so no amount can be ruled "
            "out, and the intervals are unbounded."
        )
    elif (solution.shown.band(dislike, None)[0] < 0).any():
        warn(f"A higher {quoted(price)} is preferred, so these amounts have the wrong sign.")
    terms = pd.Index([term for name in worths for term in sweeps.terms(name)], name="term")
    return choosers.table({"estimate": band}, terms, level).set_axis(
        ["estimate", "lower", "upper"], axis=1
    )


def _relative(sweeps: Sweeps, means: Values, reference: Mapping[str, object]) -> Values:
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


def contrasts(solution: Solution, reference: object) -> pd.DataFrame:
    problem = solution.problem
    if not isinstance(reference, Mapping):
        (row,) = positions([reference], problem.data.items)
        if row >= 0:
            return solution.shown.table(
                lambda values: {
                    name: column - column[:, row, None]
                    for name, column in problem.structure.item_columns(values).items()
                },
                problem.data.items,
            )
        name, is_level, level = as_text(reference).partition("=")
        if not is_level:
            raise DataError(
                f"The fit has no item {quoted(reference)}."
                f"{suggestion(reference, problem.data.items)} "
                "For a feature's level, write it as in 'brand=canon'."
            )
        reference = {name: level}
    sweeps, choosers, given = Sweeps(solution), Choosers.of(solution), reference

    def differences(values: Values) -> Values:
        worths = _relative(sweeps, sweeps.means(values, choosers), given)
        return {"estimate": np.hstack([worths[name][:, 0] for name in given])}

    differences(take_draws(solution.shown.values, slice(1)))  # Raises for an unknown feature.
    terms = pd.Index([term for name in given for term in sweeps.terms(name)], name="term")
    return solution.shown.table(differences, terms)
