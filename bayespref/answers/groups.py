"""The subjects whom an answer averages over, in the groups of `by=` and with their weights."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from bayespref.core.arrays import Array, Values, n_draws
from bayespref.core.questions import GroupSizes
from bayespref.data import Judgments
from bayespref.data.features.coding import Coding
from bayespref.errors import DataError, listing, option
from bayespref.io.labels import as_text, positions
from bayespref.models.problem import Problem
from bayespref.models.solution import Solution

Labels = Sequence[object] | None
Groups: TypeAlias = str | Sequence[str] | Mapping[object, object] | pd.Series | None


def chosen_labels(labels: Labels, known: pd.Index) -> pd.Index:
    """The labels that were asked for, by default all that are `known`."""
    if labels is None:
        return known
    asked = [labels] if isinstance(labels, str) or np.isscalar(labels) else list(labels)
    if len(set(map(as_text, asked))) < len(asked):
        raise DataError(f"Name each {known.name} once, not {listing(asked)}.")
    return pd.Index(asked, name=known.name)


def named_groups(by: Groups) -> list[str]:
    """The names in `by`. A Series or a mapping of groups has none."""
    if by is None or isinstance(by, Mapping | pd.Series):
        return []
    return [by] if isinstance(by, str) else list(by)


def crossed(outer: pd.Index, inner: pd.Index) -> pd.MultiIndex:
    """Every pair of labels, with the levels of both indexes. The inner one runs fastest."""
    row, column = np.divmod(np.arange(len(outer) * len(inner)), len(inner))
    parts = (outer[row], inner[column])
    return pd.MultiIndex.from_arrays(
        [part.get_level_values(n) for part in parts for n in range(part.nlevels)]
    )


def group_columns(data: Judgments, subjects: pd.Index, by: Groups) -> pd.DataFrame:
    """A row for each of these subjects, and a column for each thing that groups them."""
    if by is None or not len(by):
        return pd.DataFrame(index=range(len(subjects)))
    if isinstance(by, Mapping | pd.Series):
        columns = [_given_groups(data, subjects, pd.Series(by).dropna())]
    else:
        columns = [
            subjects.to_series() if name == "subject" else data.subject_table.select(name, subjects)
            for name in named_groups(by)
        ]
    return pd.concat(map(_whole_if_possible, columns), axis=1).reset_index(drop=True)


def _given_groups(data: Judgments, subjects: pd.Index, given: pd.Series) -> pd.Series:
    n_fitted = len(data.subjects)
    if given.index.name is None and given.index.dtype.kind == "i" and len(given) >= 2 * n_fitted:
        raise DataError(
            f"by has {len(given):,} rows for {n_fitted:,} subjects, so it seems to be a column "
            f"of the judgments. Read that with {option('subjects', [...])} and pass its name."
        )
    row = positions(subjects, given.index)
    if (row < 0).any():
        raise DataError(f"by gives no group to the subject {listing(subjects[row < 0])}.")
    return given.iloc[row].rename(given.name or "group").set_axis(subjects)


def _whole_if_possible(values: pd.Series) -> pd.Series:
    return values.astype(int) if values.dtype == float and not (values % 1).any() else values


def grouping(columns: pd.DataFrame) -> tuple[Array, pd.Index | None]:
    """Each row's group, and the groups' labels if there are any columns."""
    if not columns.shape[1]:
        return np.zeros(len(columns), dtype=int), None
    grouped = columns.groupby(list(columns), observed=True)
    return grouped.ngroup().to_numpy(), grouped.size().index


def group_sizes(columns: pd.DataFrame, people: Array) -> GroupSizes:
    """The groups' labels and their numbers of people. Single subjects are no groups."""
    group, groups = grouping(columns)
    if groups is None or "subject" in groups.names:
        return []
    labels = groups.to_frame().astype(object).map(as_text).rename(columns=str).to_dict("records")
    return list(zip(labels, np.bincount(group, people).tolist(), strict=True))


def position_of_group(groups: pd.Index | None, versus: object) -> Array:
    """For each group, where the one named `versus` is."""
    if groups is None:
        raise ValueError("versus names one of the groups of by, so it needs by.")
    wanted = list(versus) if isinstance(versus, tuple | list) else [versus]
    is_it = np.full(len(groups), len(wanted) == groups.nlevels)
    for n, label in enumerate(wanted[: groups.nlevels]):
        is_it &= positions(groups.get_level_values(n), [label]) == 0
    if not is_it.any():
        raise DataError(f"versus must be one of the groups {listing(groups)}, not {versus!r}.")
    return np.full(len(groups), is_it.argmax())


@dataclass(frozen=True, eq=False)
class Respondents:
    """The subjects of an average. With segments, each counts in every one by their membership.

    Attributes:
        members: Their positions among the fit's subjects.
        group, weight: For each member. The weights of a group sum to 1.
        groups: The labels of the groups, crossed with the segments if `is_by_segment`.
        names: What groups them, other than their segments.
    """

    problem: Problem
    members: Array
    group: Array
    weight: Array
    groups: pd.Index | None
    is_by_segment: bool
    names: list[str]
    sizes: GroupSizes

    @staticmethod
    def of(solution: Solution, subjects: Labels = None, by: Groups = None) -> "Respondents":
        problem = solution.problem
        data = problem.data
        chosen = chosen_labels(subjects, data.subjects)
        members = positions(chosen, data.subjects)
        if (members < 0).any() or not len(chosen):
            unknown = listing(chosen[members < 0]) or "[]"
            raise DataError(f"subjects must name subjects of the fit, not {unknown}.")
        members = np.sort(members)
        is_by_segment = "segment" in named_groups(by) and "segment" in problem.coords
        if is_by_segment:
            if data.subject_table.knows("segment"):
                raise DataError(
                    "Both the model and the subjects' features have a 'segment'. Rename the "
                    "feature."
                )
            by = [name for name in named_groups(by) if name != "segment"]
        columns = group_columns(data, data.subjects[members], by)
        group, groups = grouping(columns)
        if is_by_segment:
            segments = problem.segments.membership.labels
            groups = segments if groups is None else crossed(groups, segments)
        weight = data.relative_weights[members]
        weight /= np.bincount(group, weight)[group]
        names = list(map(str, columns))
        sizes = group_sizes(columns, data.headcounts[members])
        return Respondents(problem, members, group, weight, groups, is_by_segment, names, sizes)

    @property
    def position(self) -> Array:
        """The members who need scoring: just one, if all have the same scores in any segment."""
        return self.members if self.problem.scores_each_subject else self.members[:1]

    @property
    def labels(self) -> pd.Index:
        return self.problem.data.subjects[self.position]

    def __len__(self) -> int:
        return len(self.position)

    @property
    def differ(self) -> bool:
        """Whether other members could give another average."""
        return self.problem.by_subject and len(self.problem.data.subjects) > 1

    @property
    def are_estimated(self) -> bool:
        """Whether a member's own answers say what they prefer, and not just their features."""
        has_segments = self.problem.mixture.n_components > 1 and not self.is_by_segment
        return self.problem.has_own_scores or has_segments

    @property
    def are_modelled(self) -> bool:
        """Whether the subjects' features in the model let the groups differ in every worth.

        They do if the groups' indicators lie in the span of those features' design matrix.
        """
        model = self.problem.model
        data = self.problem.data
        if not self.group.any():
            return True
        n_crossed = Counter(name for _, name in model.subject_interactions)
        n_worths = len(model.features_of("item"))
        names = [
            name
            for name in model.features_of("subject")
            if n_crossed.get(name, n_worths) == n_worths
        ]
        if model.n_segments or not names:  # Features predict only a subject's segment.
            return False
        design = Coding(data.subject_table, data.subjects, names).design[self.members]
        design = np.c_[np.ones(len(self.members)), design]
        if self.group.max() >= design.shape[1]:
            return False
        is_in = np.eye(self.group.max() + 1)[self.group]
        return np.allclose(design @ np.linalg.lstsq(design, is_in)[0], is_in, atol=1e-6)

    @property
    def n_groups(self) -> int:
        """With any segments among them."""
        return 1 if self.groups is None else len(self.groups)

    def rows_of(self, group: int) -> Array:
        """The positions in `groups` of one of the members' groups: one, or one for each segment."""
        n_rows = self.n_groups // len(self.effective_sizes)
        return group * n_rows + np.arange(n_rows)

    @cached_property
    def effective_sizes(self) -> Array:
        """Kish's effective sample size of each group."""
        return 1 / np.bincount(self.group, self.weight**2)

    @property
    def members_by_group(self) -> list[Array]:
        order = np.argsort(self.group, kind="stable")
        return np.split(order, np.bincount(self.group).cumsum()[:-1])

    def split(self, score: Array) -> Array:
        """Reshape the last axis, of slots with one task for each respondent, to respondents by
        items.
        """
        return score.reshape(*score.shape[:-1], len(self), -1)

    def chances(self, values: Values) -> Array:
        """Each member's probability of each segment, as segments by draws by members."""
        return self.problem.mixture.chances(values, self.members)

    def average(self, by_subject: Array, values: Values, counts: Array | None = None) -> Array:
        """From (any segments by) draws by respondents by things, to draws by groups by things.

        `counts` take the place of the members' `chances`.
        """
        if counts is None and not self.problem.mixture.couples_tasks:
            if len(self) == 1:
                return np.repeat(by_subject, self._weights.shape[0], axis=1)
            return self._sums(by_subject)
        counts = (self.chances(values) if counts is None else counts)[..., None]
        sizes = np.array([self._sums(segment) for segment in counts])
        if len(self) == 1:
            sums = sizes * by_subject
        else:
            sums = np.array([self._sums(segment) for segment in counts * by_subject])
        if not self.is_by_segment:
            return sums.sum(0) / sizes.sum(0)
        means = np.moveaxis(sums / np.maximum(sizes, 1e-300), 0, 2)
        return means.reshape(len(means), -1, means.shape[3])

    def shares(self, values: Values, counts: Array | None = None, group: int = 0) -> Array:
        """Each respondent's share of one group, as draws by the respondents of each segment in
        turn.
        """
        counts = self.chances(values) if counts is None else counts
        if self.is_by_segment:
            group, segment = divmod(group, len(counts))
            counts = counts * (np.arange(len(counts)) == segment)[:, None, None]
        shares = counts * self.weight * (self.group == group)
        shares = shares.sum(2, keepdims=True) if len(self) == 1 else shares
        shares = shares.swapaxes(0, 1).reshape(n_draws(values), -1)
        return shares / shares.sum(1, keepdims=True)

    @cached_property
    def _weights(self) -> sparse.csr_array:
        return sparse.csr_array((self.weight, (self.group, np.arange(len(self.group)))))

    def _sums(self, by_member: Array) -> Array:
        if self._weights.shape[0] <= 30:
            return self._weights.toarray() @ by_member
        return np.array([self._weights @ draw for draw in by_member])
