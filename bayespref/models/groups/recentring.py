"""A mean of its own for each group, in a posterior that drew all subjects towards one mean.

Let a subject's parameters have the posterior covariance V, in a population with the precision P.
Had the population's mean been higher by d, the subject would have been higher by V P d. So the
subject's distance from the mean shows just (I - V P) d of their group's shift. Adding that up over
the group and solving for d is one Newton step on the marginal likelihood, which is exact if the
subjects' likelihoods are normal. Each draw gets a shift from that normal approximation, and its
subjects move by V P times it. Survey weights enter the sums, and the shift's variance is then the
sandwich.
"""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bayespref.core import limits
from bayespref.core.arrays import Array, Values, n_draws
from bayespref.models.own_parameters import OwnParameters
from bayespref.models.problem import Problem

_FALSE_ALARM = 0.02


class Recentring:
    """For the subjects at the positions `members`, each with a `group` and a survey `weight`.

    The prior of a shift has the population's covariance plus the square of the scores' unit. That
    barely shrinks a group of some size, and keeps a small one finite.
    """

    def __init__(
        self,
        problem: Problem,
        values: Values,
        members: Array,
        group: Array,
        weight: Array,
        seed: int,
    ) -> None:
        self._parameters: OwnParameters = problem.structure.own_parameters(values)
        self._n_draws = n_draws(values)
        self._n_columns = problem.structure.n_shifts
        self._unit = problem.structure.search.unit
        self._first_entry = np.r_[0, np.bincount(self._parameters.subject).cumsum()]
        n_groups = group.max() + 1
        limits.require_memory(
            8 * self._n_columns**2 + n_groups * self._n_draws * self._n_columns,
            "A mean for each group, or for survey weights,",
            "Fit a model with item_features",
        )
        self.is_complete = len(self._parameters.subject) == (
            len(problem.data.subjects) * self._n_columns
        )
        """Whether each subject has every column. Any others lie around the population's mean."""
        self.shifts = np.empty((n_groups, self._n_draws, self._n_columns))
        self.moves = np.zeros((self._n_draws, len(self._parameters.subject)), np.float32)
        self._bar = -ndtri(_FALSE_ALARM / (2 * n_groups * self._n_columns))
        self.has_other_spreads = False
        """Whether some group's members clearly vary more or less than the population's do."""
        rng = np.random.default_rng([seed, 2])
        for n in range(n_groups):
            self.shifts[n] = self._recentre(members[group == n], weight[group == n], rng)
            if n_groups > 1 and self._has_other_spread(members[group == n], self.shifts[n]):
                self.has_other_spreads = True

    def with_subjects_moved(self, group: int) -> Values:
        """Every group's subjects, in a population whose mean is this group's."""
        return self._parameters.moved(self.moves, self.shifts[group])

    @cached_property
    def _precision(self) -> Array:
        covariance = self._parameters.covariance
        return 1 / covariance if covariance.ndim == 1 else np.linalg.inv(covariance)

    def _entries(self, subject: int) -> slice:
        return slice(self._first_entry[subject], self._first_entry[subject + 1])

    def _pull(self, deviation: Array) -> Array:
        """V P, as the covariance of a subject's deviation with P times that deviation."""
        return (deviation - deviation.mean(0)).T @ self._slope(deviation) / len(deviation)

    def _slope(self, deviation: Array) -> Array:
        if self._precision.ndim == 1:
            return self._precision[:, None] * deviation
        return (self._precision @ deviation[..., None])[..., 0]

    def _has_other_spread(self, subjects: Array, shift: Array) -> bool:
        """A score test of each column's spread within the group, around the group's own mean."""
        scores = np.zeros((len(subjects), self._n_columns))
        for row, subject in zip(scores, subjects, strict=True):
            column = self._parameters.column[self._entries(subject)]
            entries, expected = self._parameters.of_subject(subject)
            deviation = (
                entries + self.moves[:, self._entries(subject)] - expected - shift[:, column]
            )
            row[column] = np.mean(deviation * self._slope(deviation), axis=0) - 1
        return bool((abs(scores.sum(0)) > self._bar * np.linalg.norm(scores, axis=0) + 1e-9).any())

    def _recentre(self, subjects: Array, weight: Array, rng: np.random.Generator) -> Array:
        """Draws of one group's shift. Its subjects' moves are set as well."""
        weight = weight * weight.sum() / np.sum(weight**2)  # They sum to Kish's effective size.
        distance = np.zeros((self._n_draws, self._n_columns))
        shown = np.zeros((self._n_columns, self._n_columns))
        pulls = []
        for subject, count in zip(subjects, weight, strict=True):
            column = self._parameters.column[self._entries(subject)]
            entries, expected = self._parameters.of_subject(subject)
            pull = self._pull(entries - expected)
            shows = np.eye(len(column)) - pull
            # A draw whose population lies high needs a lower shift to reach the same group.
            excess = (expected - expected.mean(0)) @ shows.T
            distance[:, column] += count * (np.mean(entries - expected, axis=0) - excess)
            shown[np.ix_(column, column)] += count * shows
            pulls.append(pull)
        shift = self._drawn_shift(distance, shown, rng)
        for subject, pull in zip(subjects, pulls, strict=True):
            column = self._parameters.column[self._entries(subject)]
            self.moves[:, self._entries(subject)] = shift[:, column] @ pull.T
        return shift

    def _drawn_shift(self, distance: Array, shown: Array, rng: np.random.Generator) -> Array:
        """From the sums of the distances and of I - V P, in units of the population's spread."""
        covariance = self._parameters.covariance.mean(0)
        if not covariance.ndim:
            covariance = covariance * np.eye(self._n_columns)
        root = np.linalg.cholesky(covariance)
        whitening = np.linalg.inv(root)
        information = whitening @ shown @ root
        sizes, axes = np.linalg.eigh((information + information.T) / 2)
        information = axes * np.maximum(sizes, 0) @ axes.T
        prior = np.eye(self._n_columns) + self._unit**2 * whitening @ whitening.T
        variance = np.linalg.inv(information + np.linalg.inv(prior))
        noise = rng.standard_normal(distance.shape)
        noise -= noise.mean(0)
        white = distance @ whitening.T @ variance + noise @ np.linalg.cholesky(variance).T
        return white @ root.T
