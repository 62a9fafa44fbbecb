"""What the levels of features are worth: contrasts, and zero-centred differences."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayespref.answers.averaging import Averaging, BySubject, Fitted
from bayespref.answers.groups import Groups, Respondents
from bayespref.answers.history import AT, at_time
from bayespref.answers.market import has_features, require_chosen_products, scores_of
from bayespref.answers.studied import Combined, coded_levels, combined_of
from bayespref.core.arrays import Array, Values, n_draws
from bayespref.core.ensembles import INTERVAL
from bayespref.core.questions import Arguments, Flag, Question, pairs_in
from bayespref.errors import DataError, listing, quoted, suggestion
from bayespref.io.labels import as_text, positions
from bayespref.models.solution import Solution


class Sweeps:
    """Imagined items that differ in one feature at a time, and are average in the others.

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
            return self._problem.scores_for_terms(values, respondents.position, self.columns)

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


def _rehearse(solution: Solution, given: Arguments) -> None:
    contrasts(Fitted(solution), **given)


@Question(
    title="Contrasts",
    caption="Each one's difference in score from the one at 0.",
    section="preferences",
    chart="bars",
    flags=[
        Flag(
            "contrasts",
            "differences from an item, or from FEATURE=LEVEL",
            sets="reference",
            metavar="REFERENCE",
        )
    ],
    options=[AT],
    rehearse=_rehearse,
)
def contrasts(
    self: Fitted, reference: object, *, time: object = None, among: str = "population"
) -> pd.DataFrame:
    """Items or levels relative to one of them, with the uncertainty of each difference.

    Args:
        reference: An item. Or a level, as "brand=canon" or {"brand": "canon"}, to compare that
            feature's other levels with.
        time: For scores that drift: any time, written as in the data. By default their last.
        among: "population" or "fitted", as for `shares`.

    Returns:
        By item or term: the difference in `score`, coordinates or `estimate`. An estimate adds
        `se`, and a posterior `sd`, `lower` and `upper`.
    """
    averaging = Averaging.of(at_time(self._solution.heaviest, time), among=among)
    items = averaging.solution.problem.data.items
    if not isinstance(reference, Mapping):
        (row,) = positions([reference], items)
        if row >= 0:
            return averaging.labelled(_from_item(averaging, row))
        if "=" not in as_text(reference):
            raise DataError(
                f"The fit has no item {quoted(reference)}.{suggestion(reference, items)} "
                "For a feature's level, write it as in 'brand=canon'."
            )
        reference = pairs_in([as_text(reference)])
    sweeps = Sweeps(averaging.solution, by_trend=True)
    worths = relative_worths(sweeps, sweeps.means(averaging), reference)
    found = averaging.ensemble.describe(np.hstack([worths[name][:, 0] for name in reference]))
    terms = pd.Index([term for name in reference for term in sweeps.terms(name)], name="term")
    return averaging.labelled(pd.DataFrame(found, terms).rename(columns={"": "estimate"}))


def _from_item(averaging: Averaging, row: int) -> pd.DataFrame:
    """Each item's score or coordinates, less those of the item in this row."""
    problem = averaging.solution.problem
    items = problem.data.items
    item_columns = problem.structure.presentation.item_columns

    def differences(values: Values) -> Values:
        columns = item_columns(values)
        if "score" in columns and problem.has_own_scores and averaging.among == "fitted":
            columns = {"score": averaging.of_fitted(scores_of(averaging, items), values)[:, 0]}
        return {name: column - column[:, row, None] for name, column in columns.items()}

    return averaging.ensemble.table(differences, items)


def has_several_features(solution: Solution) -> bool:
    problem = solution.problem
    return bool(problem.structure.features) and len(problem.model.features_of("item")) > 1


@Question(
    title="Zero-centred differences",
    caption="What each level adds, against its feature's average. They are scaled so that a "
    "feature's range is 100 on average.",
    section="preferences",
    chart="bars",
    applies=has_features,
    flags=[Flag("zero_centred_differences", "part-worths as Sawtooth reports them")],
    has_sheet=has_several_features,
)
def zero_centred_differences(
    self: Fitted,
    *,
    subjects: Sequence[object] | None = None,
    by: Groups = None,
    among: str | None = None,
    versus: object = None,
    level: float | None = INTERVAL,
) -> pd.DataFrame:
    """Part-worths as Sawtooth reports them, in which every subject counts equally.

    A subject's estimated worths are centred within each feature, and scaled so that a feature's
    range is 100 on average. A number has a worth for each end of its trend. Columns that code
    one feature count as one. The same steps on people's true worths would give other figures
    than on a posterior's `subjects`, and an interval is wide enough for both.

    Args:
        subjects: The subjects to average over. By default all that were fitted.
        by: Features of the subjects, "subject", "segment", or a Series of groups by subject.
            Each group then gets an answer of its own.
        among: "population" gives intervals for everyone whom the subjects stand for, and
            "fitted" for just these subjects. None is the first, unless `subjects` or
            by="subject" single some out.
        versus: One of the groups of `by`. Adds each group's `difference` from it.
        level: The probability of the intervals. None leaves them out.

    Returns:
        By `feature=level`, after any group: `worth`, `worth_lower` and `worth_upper`.
    """
    averaging = Averaging.asked(self._solution.heaviest, subjects, by, among, level, versus)
    solution = averaging.solution
    require_chosen_products(solution)
    sweeps = Sweeps(solution, combined=combined_of(solution, True), by_trend=True)
    found = averaging.mean(_scaled_worths(averaging, sweeps))
    bands = {"worth": averaging.band(found)} | averaging.differences(found)
    for name, band in bands.items():
        first, second = np.split(band, 2, axis=-1)
        limits = np.minimum(first[1], second[1]), np.maximum(first[2], second[2])
        bands[name] = np.array([first[0], *limits])
    terms = [f"{name}={as_text(value)}" for name, grid in sweeps.grids.items() for value in grid]
    return replace(averaging, is_of_ranges=True).table(bands, pd.Index(terms, name="term"))


def _scaled_worths(averaging: Averaging, sweeps: Sweeps) -> BySubject:
    """Each respondent's worths, centred by feature and scaled to a mean range of 100, in two ways.

    The first scales their estimated worths, and follows the draws by the delta method. The second
    scales each draw's worths. They differ because a posterior's estimates are shrunk.
    """
    values = averaging.solution.values
    scores = sweeps.each(averaging.respondents)

    def centred(score: Array) -> Array:
        parts = [part - part.mean(-1, keepdims=True) for part in sweeps.split(score).values()]
        return np.concatenate(parts, axis=-1)

    def mean_range(worths: Array) -> Array:
        return np.maximum(sweeps.ranges(worths).mean(-1, keepdims=True), 1e-300)

    total = sum(score.sum(-3, keepdims=True) for score, _ in scores(values))
    estimate = centred(np.asarray(total) / n_draws(values))
    estimated_range = mean_range(estimate)
    slopes = np.concatenate(list(map(_slopes_of_range, sweeps.split(estimate).values())), axis=-1)
    slopes /= len(sweeps.grids)

    def both_ways(members: Values) -> Iterator[tuple[Array, Values]]:
        for score, batch in scores(members):
            worths = centred(score)
            growth = np.sum(slopes * (worths - estimate), axis=-1, keepdims=True) / estimated_range
            of_estimates = (worths - growth * estimate) / estimated_range
            of_draws = worths / mean_range(worths)
            yield 100 * np.concatenate([of_estimates, of_draws], axis=-1), batch

    return both_ways


def _slopes_of_range(worths: Array) -> Array:
    """Along the last axis: 1 at the highest, -1 at the lowest, and 0 elsewhere."""
    unit = np.eye(worths.shape[-1])
    return unit[worths.argmax(-1)] - unit[worths.argmin(-1)]
