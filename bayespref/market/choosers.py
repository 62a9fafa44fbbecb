"""The subjects whom an answer averages over, in groups and with their survey weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from bayespref.arrays import Array, Values
from bayespref.errors import DataError, listing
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

    @classmethod
    def of(cls, solution: Solution, subjects: Labels = None, by: Groups = None) -> "Choosers":
        data = solution.problem.data
        chosen = chosen_labels(subjects, data.subjects)
        position = positions(chosen, data.subjects)
        if (position < 0).any() or not len(chosen):
            unknown = listing(chosen[position < 0]) or "[]"
            raise DataError(f"subjects must name subjects of the fit, not {unknown}.")
        position = np.sort(position)
        group, groups = _grouped(solution, data.subjects[position], by)
        weight = data.relative_weights[position]
        weight /= np.bincount(group, weight)[group]
        column = np.arange(len(position)) * solution.problem.by_subject
        position = position[: column.max() + 1]
        return cls(
            data.subjects[position], position, sparse.csr_array((weight, (group, column))), groups
        )

    def __len__(self) -> int:
        return len(self.labels)

    def average(self, by_subject: Array) -> Array:
        """From draws by subjects by things, to draws by groups by things."""
        if self.weights.shape[0] <= 30:
            return self.weights.toarray() @ by_subject
        return np.array([self.weights @ draw for draw in by_subject])

    def table(self, bands: Values, things: pd.Index, level: float | None) -> pd.DataFrame:
        """A row per thing, within each group if there are any."""
        columns = {name: one.ravel() for name, one in with_intervals(bands, level).items()}
        return pd.DataFrame(
            columns, things if self.groups is None else crossed(self.groups, things)
        )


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
