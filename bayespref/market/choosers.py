"""The subjects whom an answer averages over, in groups and with their survey weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from bayespref.arrays import Array, Values, n_draws
from bayespref.errors import DataError, listing
from bayespref.models.problem import Problem
from bayespref.models.segments.mixing import Segments
from bayespref.models.solution import Solution
from bayespref.prediction import with_intervals
from bayespref.reading.labels import as_text, positions

Labels = Sequence[object] | None
Groups: TypeAlias = str | Sequence[str] | Mapping[object, object] | pd.Series | None


def chosen_labels(labels: Labels, known: pd.Index) -> pd.Index:
    if labels is None:
        return known
    asked = [labels] if isinstance(labels, str) or np.isscalar(labels) else list(labels)
    if len(set(map(as_text, asked))) < len(asked):
        raise DataError(f"Name each {known.name} once, not {listing(asked)}.")
    return pd.Index(asked, name=known.name)


@dataclass(frozen=True, eq=False)
class Choosers:
    labels: pd.Index
    """Those who need scoring: just one, if all have the same scores."""
    position: Array
    """The same among the fit's subjects."""
    weights: sparse.csr_array
    """Groups by those subjects. Each row sums to 1."""
    groups: pd.Index | None

    @staticmethod
    def of(solution: Solution, subjects: Labels = None, by: Groups = None) -> "Choosers":
        problem, data = solution.problem, solution.problem.data
        chosen = chosen_labels(subjects, data.subjects)
        position = positions(chosen, data.subjects)
        if (position < 0).any() or not len(chosen):
            unknown = listing(chosen[position < 0]) or "[]"
            raise DataError(f"subjects must name subjects of the fit, not {unknown}.")
        position = np.sort(position)
        by, is_by_segment = apart_from_segment(solution, by)
        group, groups = _grouped(solution, data.subjects[position], by)
        weight = data.relative_weights[position]
        weight /= np.bincount(group, weight)[group]
        if problem.model.n_segments:
            weights = sparse.csr_array((weight, (group, np.arange(len(position)))))
            return _InSegments.made(problem, position, weights, groups, is_by_segment)
        column = np.arange(len(position)) * problem.by_subject
        position = position[: column.max() + 1]
        return Choosers(
            data.subjects[position], position, sparse.csr_array((weight, (group, column))), groups
        )

    def __len__(self) -> int:
        return len(self.labels)

    def split(self, score: Array) -> Array:
        """From the slots of a task for each of them, to those subjects by the items shown."""
        return score.reshape(*score.shape[:-1], len(self), -1)

    def average(self, by_subject: Array, values: Values) -> Array:
        """From (any segments by) draws by subjects by things, to draws by groups by things."""
        return _product(self.weights, by_subject)

    def shares(self, values: Values) -> Array:
        """Of the one group, as (any segments by) draws by subjects."""
        return np.tile(self.weights.toarray(), (n_draws(values), 1))

    def table(self, bands: Values, things: pd.Index, level: float | None) -> pd.DataFrame:
        """A row per thing, within each group if there are any."""
        columns = {name: one.ravel() for name, one in with_intervals(bands, level).items()}
        return pd.DataFrame(
            columns, things if self.groups is None else crossed(self.groups, things)
        )


@dataclass(frozen=True, eq=False)
class _InSegments(Choosers):
    """Each of the `members` counts in every segment, as far as they belong to it."""

    members: Array
    is_by_segment: bool
    mixture: Segments

    @classmethod
    def made(
        cls,
        problem: Problem,
        members: Array,
        weights: sparse.csr_array,
        groups: pd.Index | None,
        is_by_segment: bool,
    ) -> "_InSegments":
        mixture = problem.segments
        if is_by_segment:
            segments = mixture.membership.labels
            groups = segments if groups is None else crossed(groups, segments)
        scored = members if problem.response.dispersion.shape[0] else members[:1]
        labels = problem.data.subjects[scored]
        return cls(labels, scored, weights, groups, members, is_by_segment, mixture)

    def average(self, by_subject: Array, values: Values) -> Array:
        chance = self.mixture.chances(values, self.members)[..., None]
        sizes = np.array([_product(self.weights, own) for own in chance])
        if len(self) == 1:
            sums = sizes * by_subject
        else:
            sums = np.array([_product(self.weights, own) for own in chance * by_subject])
        if not self.is_by_segment:
            return sums.sum(0)
        means = np.moveaxis(sums / np.maximum(sizes, 1e-300), 0, 2)
        return means.reshape(len(means), -1, means.shape[3])

    def shares(self, values: Values) -> Array:
        shares = self.mixture.chances(values, self.members) * self.weights.toarray()
        return shares.sum(2, keepdims=True) if len(self) == 1 else shares


def _product(weights: sparse.csr_array, by_subject: Array) -> Array:
    if weights.shape[0] <= 30:
        return weights.toarray() @ by_subject
    return np.array([weights @ draw for draw in by_subject])


def apart_from_segment(solution: Solution, by: Groups) -> tuple[Groups, bool]:
    """The other groups, and whether the model's latent segments are among those asked for."""
    if by is None or isinstance(by, Mapping | pd.Series) or not solution.problem.model.n_segments:
        return by, False
    names = [by] if isinstance(by, str) else list(by)
    if "segment" in names and solution.problem.data.subject_table.knows("segment"):
        raise DataError(
            "Both the model and the subjects' features have a 'segment'. Rename the feature."
        )
    return [name for name in names if name != "segment"], "segment" in names


def crossed(outer: pd.Index, inner: pd.Index) -> pd.MultiIndex:
    one, other = np.divmod(np.arange(len(outer) * len(inner)), len(inner))
    levels = [
        index.get_level_values(n)
        for index in (outer[one], inner[other])
        for n in range(index.nlevels)
    ]
    return pd.MultiIndex.from_arrays(levels)


def _grouped(solution: Solution, subjects: pd.Index, by: Groups) -> tuple[Array, pd.Index | None]:
    if by is None or not len(by):
        return np.zeros(len(subjects), dtype=int), None
    if isinstance(by, Mapping | pd.Series):
        given = pd.Series(by).dropna()
        n_fitted = len(solution.problem.data.subjects)
        if (
            given.index.name is None
            and given.index.dtype.kind == "i"
            and len(given) >= 2 * n_fitted
        ):
            raise DataError(
                f"by has {len(given):,} rows for {n_fitted:,} subjects, so it seems to be a column "
                "of the judgments. Read that with subjects=[...] and pass its name."
            )
        row = positions(subjects, given.index)
        if (row < 0).any():
            raise DataError(f"by gives no group to the subject {listing(subjects[row < 0])}.")
        columns = [given.iloc[row].rename(given.name or "group").set_axis(subjects)]
    else:
        table, names = solution.problem.data.subject_table, [by] if isinstance(by, str) else by
        columns = [
            subjects.to_series() if name == "subject" else table.select(name, subjects)
            for name in names
        ]
    frame = pd.concat([_whole_if_possible(one) for one in columns], axis=1).reset_index(drop=True)
    grouped = frame.groupby(list(frame), observed=True)
    return grouped.ngroup().to_numpy(), grouped.size().index


def _whole_if_possible(values: pd.Series) -> pd.Series:
    return values.astype(int) if values.dtype == float and not (values % 1).any() else values
