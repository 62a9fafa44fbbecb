"""The subjects whom an answer averages over, in groups and with their survey weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from bayespref.answers.groups import (
    Groups,
    GroupSizes,
    Labels,
    apart_from_segment,
    chosen_labels,
    crossed,
    group_columns,
    group_sizes,
    grouping,
)
from bayespref.core.arrays import Array, Values, n_draws
from bayespref.errors import DataError, listing
from bayespref.io.labels import positions
from bayespref.models.problem import Problem
from bayespref.models.solution import Solution


@dataclass(frozen=True, eq=False)
class Respondents:
    """Each of the `members` counts in every segment, as far as they belong to it.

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
        data = solution.problem.data
        chosen = chosen_labels(subjects, data.subjects)
        members = positions(chosen, data.subjects)
        if (members < 0).any() or not len(chosen):
            unknown = listing(chosen[members < 0]) or "[]"
            raise DataError(f"subjects must name subjects of the fit, not {unknown}.")
        members = np.sort(members)
        by, is_by_segment = apart_from_segment(solution, by)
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
    def n_groups(self) -> int:
        """With any segments among them."""
        return 1 if self.groups is None else len(self.groups)

    def rows_of(self, group: int) -> Array:
        """The positions in `groups` of one of the members' groups: one, or one for each segment."""
        n_rows = self.n_groups // len(self.effective_sizes)
        return group * n_rows + np.arange(n_rows)

    @cached_property
    def effective_sizes(self) -> Array:
        """Kish's, by group."""
        return 1 / np.bincount(self.group, self.weight**2)

    @property
    def members_by_group(self) -> list[Array]:
        order = np.argsort(self.group, kind="stable")
        return np.split(order, np.bincount(self.group).cumsum()[:-1])

    def split(self, score: Array) -> Array:
        """From the slots of a task for each of them, to those subjects by the items shown."""
        return score.reshape(*score.shape[:-1], len(self), -1)

    def chances(self, values: Values) -> Array:
        """Segments by draws by members."""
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
        sizes = np.array([self._sums(own) for own in counts])
        if len(self) == 1:
            sums = sizes * by_subject
        else:
            sums = np.array([self._sums(own) for own in counts * by_subject])
        if not self.is_by_segment:
            return sums.sum(0) / sizes.sum(0)
        means = np.moveaxis(sums / np.maximum(sizes, 1e-300), 0, 2)
        return means.reshape(len(means), -1, means.shape[3])

    def shares(self, values: Values, counts: Array | None = None, group: int = 0) -> Array:
        """Of one of the `groups`, as draws by the respondents of each segment in turn."""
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
