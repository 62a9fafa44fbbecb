"""Imagined items that differ in one feature at a time."""

from collections.abc import Iterator

import numpy as np

from bayespref.answers.averaging import Averaging, BySubject
from bayespref.answers.dummies import Combined, coded_levels
from bayespref.answers.respondents import Respondents
from bayespref.core.arrays import Array, Values
from bayespref.errors import DataError
from bayespref.io.labels import positions
from bayespref.models.solution import Solution


class Sweeps:
    """Items that differ in one feature at a time, and are average in the others.

    Attributes:
        grids: By feature: its levels, or some numbers across its range. A number that may bend has
            those that were shown, unless it is taken `by_trend`. The columns of each `combined`
            feature have one grid between them.
        columns: The terms of the items, for one grid after another.
    """

    def __init__(
        self,
        solution: Solution,
        n_points: int = 2,
        combined: Combined | None = None,
        by_trend: bool = False,
    ) -> None:
        self._problem = solution.problem
        self._by_trend = by_trend
        features = solution.problem.structure.features
        if features is None:
            raise DataError(f"{solution.problem.model!r} gives single items no features to weigh.")
        bent = {} if by_trend else solution.problem.structure.bent_levels
        combined = combined or {}
        owner = {column: name for name, columns in combined.items() for column in columns}
        sweeps = {}
        for name, sweep in features.sweeps(n_points).items():
            if name in owner:
                sweeps[owner[name]] = _coded_sweep(solution, list(combined[owner[name]]))
            elif name in bent:
                sweeps[name] = _sweep_at(bent[name], *sweep)
            else:
                sweeps[name] = sweep
        self.crossed = features.crossed
        self.grids = {name: grid for name, (grid, _) in sweeps.items()}
        self.columns = np.vstack([terms for _, terms in sweeps.values()])

    def each(self, respondents: Respondents) -> BySubject:
        """The respondents' scores along every feature's grid, one after another."""

        def scores(values: Values) -> Iterator[tuple[Array, Values]]:
            if self._by_trend:
                values = self._problem.structure.straightened(values)
            return self._problem.imagined(values, respondents.position, self.columns)

        return scores

    def split(self, scores: Array) -> Values:
        """By feature."""
        ends = np.cumsum([len(grid) for grid in self.grids.values()])
        return dict(zip(self.grids, np.split(scores, ends[:-1], axis=-1), strict=True))

    def ranges(self, scores: Array) -> Array:
        """Each feature's highest score less its lowest, along the last axis."""
        return np.stack([np.ptp(part, axis=-1) for part in self.split(scores).values()], axis=-1)

    def means(self, averaging: Averaging) -> Values:
        """Members by groups by each grid."""
        return self.split(averaging.mean(self.each(averaging.respondents)))

    def as_levels(self, scores: Values, combined: Combined) -> Values:
        """The scores of the features that have a grid, which combined columns do between them."""
        return {name: scores[name] for name in self.grids}

    def terms(self, name: str) -> list[str]:
        grid = self.grids[name]
        return [f"{name}={level}" for level in grid] if grid.dtype == object else [name]


def _sweep_at(numbers: Array, grid: Array, terms: Array) -> tuple[Array, Array]:
    """A number's sweep at other values. Its terms are linear in it."""
    return numbers, np.column_stack([np.interp(numbers, grid, term) for term in terms.T])


def _coded_sweep(solution: Solution, columns: list[str]) -> tuple[Array, Array]:
    """The levels that these columns code, and their terms: the sum of each column's own."""
    features = solution.problem.structure.features
    assert features
    sweeps = features.sweeps(3)  # Effects coding has a 0 in the middle.
    levels = coded_levels(solution, columns)
    parts = []
    for column in columns:
        grid, terms = sweeps[column]
        parts.append(terms[positions(levels[column], grid)])
    return levels.index.to_numpy(object), np.sum(parts, axis=0)
