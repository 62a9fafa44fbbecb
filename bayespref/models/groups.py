"""Letting groups of subjects differ, in a fit that did not know of them.

There are two methods. `Recentring` serves a posterior whose subjects have parameters, and needs
only its draws. `Refit` serves any other fit, and whatever those subjects share, by maximising each
group's likelihood. A score model takes part through `Structure.n_shifts` and `shifted`.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp, ndtri, softmax

from bayespref.core import limits
from bayespref.core.arrays import Array, Values, batches, matrix_power, n_draws, take_draws
from bayespref.core.ensembles import DELTA_STEP, DeltaMethod, Ensemble, Sampled
from bayespref.models.problem import Problem
from bayespref.models.sandwich import scatter
from bayespref.models.scoring import ITEM_SHIFT, Scoring

_FALSE_ALARM = 0.02
"""The chance of finding that some group has another spread, when none has."""
_DRAWS_PER_EFFECTIVE = 2
"""About how many draws of a subject are worth an independent one."""
_DRAWS_PER_COLUMN = 20
"""With fewer, the covariance of the population's mean is too rough to invert."""

# The standard deviations of a refit's normal priors.
_COMMON_SD = 1.0  # Of the shift that all segments have in common.
_SEGMENT_SD = 0.5  # Of each segment's further shift.
_SHARED_SD = 0.7  # Of a shift in a bend, an item or the level.
_LOG_SIZE_SD = 2.0  # Of the change in the log of a segment's size.

_SLOPE_STEP = 1e-6
_CURVATURE_STEP = 1e-4
"""For forward differences."""
_MOST_LINEARISATIONS = 8
_SCORE_TOLERANCE = 0.01


class Recentring:
    """A mean for each group, in a posterior that drew all subjects towards one mean.

    Let a subject's parameters have the posterior covariance V, in a population with the precision
    P. Had the population's mean been higher by d, the subject would have been higher by V P d. So
    the subject's deviation from the mean shows just (I - V P) d of their group's shift. Adding that
    up over the group and solving for d is one Newton step on the marginal likelihood, which is
    exact if the subjects' likelihoods are normal. Each draw gets a shift from that normal
    approximation, and its subjects move by V P times it. Survey weights enter the sums, and the
    shift's variance is then the sandwich.

    The prior of a shift has the population's covariance plus the square of the scores' unit. That
    barely shrinks a group of some size, and keeps a small one finite.

    Args:
        members: The positions of the subjects, each of whom has a `group` and a survey `weight`.

    Attributes:
        is_complete: Whether each subject has a parameter in every column. Any that they lack lie
            around the population's mean.
        has_other_spreads: Whether some group's members clearly vary more or less than others do.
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
        self._parameters = problem.structure.subject_parameters(values)
        self._n_draws = n_draws(values)
        self._n_columns = problem.structure.n_shifts
        self._unit = problem.structure.search.unit
        self._first_entry = np.r_[0, np.bincount(self._parameters.subject).cumsum()]
        n_groups = group.max() + 1
        n_entries = len(self._parameters.subject)
        limits.require_memory(
            8 * self._n_columns**2 + n_groups * self._n_draws * self._n_columns,
            "A mean for each group, or for survey weights,",
            "Fit a model with item_features",
        )
        self.is_complete = n_entries == len(problem.data.subjects) * self._n_columns

        self._shifts = []
        self._moves = np.zeros((self._n_draws, n_entries), np.float32)
        rng = np.random.default_rng([seed, 2])
        for n in range(n_groups):
            self._shifts.append(self._recentre(members[group == n], weight[group == n], rng))

        critical_z = -ndtri(_FALSE_ALARM / (2 * n_groups * self._n_columns))  # Bonferroni.
        self.has_other_spreads = bool(n_groups > 1) and any(
            self._has_other_spread(members[group == n], shift, critical_z)
            for n, shift in enumerate(self._shifts)
        )

    def with_subjects_moved(self, group: int) -> Values:
        """The values with all groups' subjects moved, and this group's mean as the mean of all."""
        return self._parameters.moved(self._moves, self._shifts[group])

    def _recentre(self, subjects: Array, weight: Array, rng: np.random.Generator) -> Array:
        """Draws of one group's shift. It sets the moves of its subjects as well."""
        weight = weight * weight.sum() / np.sum(weight**2)  # They sum to Kish's effective size.
        total_deviation = np.zeros((self._n_draws, self._n_columns))
        total_reliability = np.zeros((self._n_columns, self._n_columns))
        shrinkages = []
        for subject, count in zip(subjects, weight, strict=True):
            column = self._parameters.column[self._entries(subject)]
            draws, expected = self._parameters.of_subject(subject)
            deviation = draws - expected
            # V P, as the covariance of the deviation with P times the deviation.
            shrinkage = (deviation - deviation.mean(0)).T @ self._times_precision(deviation)
            shrinkage = shrinkage / self._n_draws
            reliability = np.eye(len(column)) - shrinkage
            # A draw whose population lies high needs a lower shift to reach the same group.
            excess = (expected - expected.mean(0)) @ reliability.T
            total_deviation[:, column] += count * (deviation.mean(0) - excess)
            total_reliability[np.ix_(column, column)] += count * reliability
            shrinkages.append(shrinkage)
        shift = self._drawn_shift(total_deviation, total_reliability, weight, rng)
        for subject, shrinkage in zip(subjects, shrinkages, strict=True):
            entries = self._entries(subject)
            self._moves[:, entries] = shift[:, self._parameters.column[entries]] @ shrinkage.T
        return shift

    def _drawn_shift(
        self, deviation: Array, reliability: Array, weight: Array, rng: np.random.Generator
    ) -> Array:
        """Normal draws of d, from a group's weighted sums of the deviations and of I - V P.

        It is solved in units of the population's spread, where the second sum is symmetric. Both
        sums have Monte Carlo error, which swamps them along a direction in which subjects hardly
        differ. So the first counts only as far as it stands above that error.
        """
        identity = np.eye(self._n_columns)
        covariance = self._parameters.covariance.mean(0)
        root = np.linalg.cholesky(covariance if covariance.ndim else covariance * identity)
        whitening = np.linalg.inv(root)
        information = whitening @ reliability @ root
        deviation = deviation @ whitening.T
        error_variance = _DRAWS_PER_EFFECTIVE * np.sum(weight**2) / self._n_draws
        if self.is_complete and self._n_draws > _DRAWS_PER_COLUMN * self._n_columns:
            n_subjects = len(self._first_entry) - 1
            means = self._population_means @ whitening.T
            error = _monte_carlo_error(
                information, means, weight.sum() / n_subjects, error_variance
            )
            information -= error
            deviation += means @ error.T
        eigenvalues, axes = np.linalg.eigh((information + information.T) / 2)
        eigenvalues = eigenvalues.clip(0)
        trust = axes * eigenvalues / (eigenvalues + error_variance) @ axes.T
        information = trust @ (axes * eigenvalues @ axes.T)
        prior = identity + self._unit**2 * whitening @ whitening.T
        variance = np.linalg.inv(information + np.linalg.inv(prior))
        noise = _centred_noise(rng, deviation.shape)
        white = deviation @ trust @ variance + noise @ np.linalg.cholesky(variance).T
        return white @ root.T

    def _has_other_spread(self, subjects: Array, shift: Array, critical_z: float) -> bool:
        """A score test of each column's spread within a group, around the group's mean."""
        scores = np.zeros((len(subjects), self._n_columns))
        for row, subject in zip(scores, subjects, strict=True):
            entries = self._entries(subject)
            column = self._parameters.column[entries]
            draws, expected = self._parameters.of_subject(subject)
            deviation = draws + self._moves[:, entries] - expected - shift[:, column]
            row[column] = np.mean(deviation * self._times_precision(deviation), axis=0) - 1
        return bool((abs(scores.sum(0)) > critical_z * np.linalg.norm(scores, axis=0) + 1e-9).any())

    @cached_property
    def _population_means(self) -> Array:
        """Draws of the average subject's expected parameters, less their mean."""
        subjects = range(len(self._first_entry) - 1)
        means = sum(self._parameters.of_subject(subject)[1] for subject in subjects) / len(subjects)
        return means - np.mean(means, axis=0)

    def _entries(self, subject: int) -> slice:
        return slice(self._first_entry[subject], self._first_entry[subject + 1])

    def _times_precision(self, deviation: Array) -> Array:
        if self._precision.ndim == 1:
            return self._precision[:, None] * deviation
        return (self._precision @ deviation[..., None])[..., 0]

    @cached_property
    def _precision(self) -> Array:
        """P, by draw: a matrix, or one number if the columns are independent."""
        covariance = self._parameters.covariance
        return 1 / covariance if covariance.ndim == 1 else np.linalg.inv(covariance)


def _monte_carlo_error(information: Array, means: Array, share: float, variance: float) -> Array:
    """The part of a group's `information` that is within chance of its `share` of everyone's.

    Everyone's is the precision of the draws of the population's `means`, whose error is relative.

    Args:
        variance: Of the Monte Carlo error in one entry of the information.
    """
    expected = share * np.linalg.pinv(means.T @ means / len(means), hermitian=True)
    gaps, axes = np.linalg.eigh((information + information.T) / 2 - expected)
    # The edge of Wigner's semicircle; and the asymmetry, which shows what an unsure P adds.
    chance = 2 * np.sqrt(len(gaps) * variance) + np.linalg.norm(information - information.T, 2)
    is_real = abs(gaps) > chance
    return information - expected - axes[:, is_real] * gaps[is_real] @ axes[:, is_real].T


@dataclass(frozen=True)
class Shifts:
    """How many parameters of each kind let one group's scores differ from a fit's.

    Attributes:
        n_by_segment: Those of the score model, for each segment. Segments share the other kinds.
        n_bends: Those of the numbers that bend.
        n_items: One for each named item, if the model ties their scores to features or to a map.
        n_levels: One if the group may rate everything higher. No answer shows it.
    """

    problem: Problem
    n_by_segment: int
    n_bends: int = 0
    n_items: int = 0
    n_levels: int = 0

    @classmethod
    def of(cls, problem: Problem) -> "Shifts":
        """All that this problem allows."""
        structure = problem.structure
        are_tied = structure.residuals if structure.features else structure.space
        return cls(
            problem,
            structure.n_shifts,
            n_bends=structure.bends.n_params if structure.bends else 0,
            n_items=len(problem.data.items) if are_tied else 0,
            n_levels=0 if problem.response.is_relative else 1,
        )

    @property
    def n_shared(self) -> int:
        return self.n_bends + self.n_items + self.n_levels

    @property
    def go_beyond_the_model(self) -> bool:
        """Whether groups can differ in ways that no subjects' features or parameters allow."""
        return self.n_bends + self.n_items > 0

    def applied(self, values: Values, by_segment: Array, shared: Array) -> Values:
        """`by_segment` is draws by segments by shifts, and `shared` is draws by shifts."""
        structure = self.problem.structure
        if self.n_by_segment:
            values = structure.shifted(values, by_segment)
        if self.n_bends and structure.bends:
            values = structure.bends.shifted(values, shared[:, : self.n_bends])
        if self.n_items:
            values = values | {ITEM_SHIFT: shared[:, self.n_bends : self.n_bends + self.n_items]}
        return values

    def level(self, shared: Array) -> Array:
        """By draw: what the group adds to every score."""
        return shared[:, self.n_bends + self.n_items :].sum(1)


class Refit:
    """One group's scores and segment sizes, refitted to its answers.

    The group's likelihood, times weak normal priors, is maximised with all else held at the fit's
    mean. The errors come from the curvature there, or from the sandwich by subject. A model
    without segments counts as having one.

    A *point* holds each segment's shifts in turn, the shared shifts, and the changes in the logs of
    the segments' sizes.

    Args:
        fitted: The fit's values.
        members: The positions of the group's subjects, ascending, each with a survey `weight`.

    Attributes:
        point: The maximum.
        estimate: The fit's mean values, moved by that.
    """

    def __init__(self, shifts: Shifts, fitted: Values, members: Array, weight: Array) -> None:
        self._shifts = shifts
        self._problem = shifts.problem
        self._mean = {
            name: draws.mean(0, keepdims=True, dtype=float) for name, draws in fitted.items()
        }
        self._fitted_log_sizes = _log_sizes(self._mean)[0]

        # The parts of a point, and by segment the entries that move its scores.
        self._n_segments = n_segments = self._problem.mixture.n_components
        self._of_segments = slice(0, n_segments * shifts.n_by_segment)
        self._of_shared = slice(self._of_segments.stop, -n_segments)
        self._of_sizes = slice(-n_segments, None)
        size = self._of_segments.stop + shifts.n_shared + n_segments
        entry = np.arange(size)
        by_segment = entry[self._of_segments].reshape(n_segments, shifts.n_by_segment)
        self._entries = np.hstack([by_segment, np.tile(entry[self._of_shared], (n_segments, 1))])

        data = self._problem.data
        self._tasks = data.tasks.take(np.flatnonzero(np.isin(data.tasks.subject, members)))
        limits.require_memory(
            (3 + n_segments) * size * (len(self._tasks.item) + size),
            "Scores of its own for each group",
            "Fit each group's data alone",
        )
        # A member may stand for several people. The weights sum to Kish's effective number of them.
        self._n_people = data.headcounts[members]
        self._weight = weight * (self._n_people @ weight) / (self._n_people @ weight**2)
        member = np.searchsorted(members, self._tasks.subject)
        self._answers = sparse.csr_array(
            (self._tasks.count / self._n_people[member], (member, np.arange(len(member))))
        )
        """Members by tasks: how often each of a member's people gave that answer."""

        between_segments = _COMMON_SD**2 + _SEGMENT_SD**2 * np.eye(n_segments)
        between_segments *= self._problem.structure.search.unit**2
        self._prior_precision = block_diag(
            np.kron(np.linalg.inv(between_segments), np.eye(shifts.n_by_segment)),
            np.eye(shifts.n_shared) / _SHARED_SD**2,
            np.eye(n_segments) / _LOG_SIZE_SD**2,
        )
        self.point = np.zeros(size)
        self._maximise()
        self.estimate = self.moved(self._mean, self.point[None])

    def moved(self, values: Values, points: Array) -> Values:
        """Each draw of the values, moved by one of these points."""
        shape = len(points), self._n_segments, self._shifts.n_by_segment
        by_segment = points[:, self._of_segments].reshape(shape)
        values = self._shifts.applied(values, by_segment, points[:, self._of_shared])
        if "membership" not in values:
            return values
        sizes = softmax(_log_sizes(values) + points[:, self._of_sizes], axis=1)
        membership = np.broadcast_to(sizes[:, None], (len(sizes), *values["membership"].shape[1:]))
        return values | {"segment_size": sizes, "membership": membership}

    def points_for(self, draws: Values) -> Array:
        """For each draw of the fit's values, the maximum if all else were held at that draw.

        It is one Newton step, so an error of the fit stays only where the group cannot undo it.
        """
        in_scores, in_sizes = self._cross_curvatures
        at_mean = self._scores(self.point).ravel()
        gradients = np.zeros((n_draws(draws), len(self.point)))
        for batch in batches(len(gradients), self._problem.size + len(at_mean)):
            values = take_draws(draws, batch)
            score = self._exact_scores(values, np.tile(self.point, (n_draws(values), 1)))[0]
            gradients[batch] = (np.hstack(list(score)) - at_mean) @ in_scores.T
        if "segment_size" in draws:
            gradients += (_log_sizes(draws) - self._fitted_log_sizes) @ in_sizes.T
        return self.point + gradients @ self._covariance

    def error_axes(self, by_subject: bool) -> Array:
        """A root of the point's covariance: the sandwich if `by_subject`, or else the model's."""
        return matrix_power(self._sandwich() if by_subject else self._covariance, 0.5)

    # The scores, as a linear function of a point.

    def _maximise(self) -> None:
        """By L-BFGS on scores that are linearised around each new maximum, until they agree."""
        self._linearise()
        for _ in range(_MOST_LINEARISATIONS):
            self.point = minimize(self._loss, self.point, jac=True, method="L-BFGS-B").x
            extrapolated = self._scores(self.point)
            self._linearise()
            if abs(self._scores(self.point) - extrapolated).max() < _SCORE_TOLERANCE:
                return

    def _linearise(self) -> None:
        """Set the intercept and Jacobian of the scores at `point`, by forward differences."""
        # No segment's shifts move another's scores, so one step serves all segments.
        steps = np.eye(len(self.point))[self._entries].max(0)
        points = np.vstack([self.point, self.point + DELTA_STEP * steps])
        numbers_each = self._problem.size + self._n_segments * len(self._tasks.item)
        parts = []
        for batch in batches(len(points), numbers_each):
            values = _repeated(self._mean, len(points[batch]))
            score, scoring = self._exact_scores(values, points[batch])
            parts.append(score)
        score = np.concatenate(parts, axis=1)
        self._scored_tasks = scoring.tasks
        self._response_values = take_draws(scoring.values, slice(1))
        self._jacobian = (score[:, 1:] - score[:, :1]) / DELTA_STEP
        """Segments by shifts by slots."""
        self._intercept = score[:, 0] - self._score_change(self.point)

    def _exact_scores(self, values: Values, points: Array) -> tuple[Array, Scoring]:
        """The score model's, as segments by points by slots."""
        values = self.moved(values, points)
        scoring = self._problem.scoring(values, self._tasks, np.random.default_rng(0))
        score = scoring.of_draws(slice(None))[0].reshape(self._n_segments, len(points), -1)
        return score + self._shifts.level(points[:, self._of_shared])[:, None], scoring

    def _score_change(self, point: Array) -> Array:
        return (point[self._entries][:, None] @ self._jacobian)[:, 0]

    def _scores(self, point: Array) -> Array:
        """The linearised ones, as segments by slots."""
        return self._intercept + self._score_change(point)

    # The likelihood and its derivatives.

    def _log_sizes_at(self, point: Array) -> Array:
        return log_softmax(self._fitted_log_sizes + point[self._of_sizes])

    def _by_member(self, point: Array) -> tuple[Array, Array, Array]:
        """Each member's log likelihood and chance of each segment, and the tasks' gradients.

        Those are segments by slots: the derivative of a task's log likelihood in a slot's score.
        """
        tasks = self._scored_tasks
        score = self._scores(point)
        values = _repeated(self._response_values, len(score))
        log_likelihood = self._problem.response.log_likelihood
        by_task = log_likelihood(score, values, tasks)
        gradient = np.empty(score.shape)
        position = np.arange(len(tasks.item)) - tasks.start[tasks.task]
        for n in range(tasks.size.max()):  # The nth slots of all tasks at once.
            raised = log_likelihood(score + _SLOPE_STEP * (position == n), values, tasks)
            gradient[:, position == n] = (raised - by_task)[:, tasks.size > n] / _SLOPE_STEP
        joint = self._answers @ by_task.T + self._log_sizes_at(point)
        return logsumexp(joint, axis=1), softmax(joint, axis=1), gradient

    def _log_likelihood(self, point: Array) -> tuple[float, Array, Array]:
        """The group's, with its gradients in the scores and in the log sizes."""
        loglik, chance, gradient = self._by_member(point)
        count = self._n_people * self._weight
        task_count = self._answers.T @ (count[:, None] * chance)
        in_sizes = count @ (chance - np.exp(self._log_sizes_at(point)))
        return count @ loglik, gradient * task_count[self._scored_tasks.task].T, in_sizes

    def _in_point(self, in_shifts: Sequence[Array], in_sizes: Array) -> Array:
        """Derivatives in a point's entries, along a last axis, from those in each segment's."""
        derivatives = np.zeros((*in_sizes.shape[:-1], len(self.point)))
        for entries, of_segment in zip(self._entries, in_shifts, strict=True):
            derivatives[..., entries] += of_segment
        derivatives[..., self._of_sizes] = in_sizes
        return derivatives

    def _loss(self, point: Array) -> tuple[float, Array]:
        """Minus the log posterior, and its gradient."""
        loglik, in_scores, in_sizes = self._log_likelihood(point)
        gradient = self._in_point(list((self._jacobian @ in_scores[..., None])[..., 0]), in_sizes)
        prior = self._prior_precision
        return point @ prior @ point / 2 - loglik, prior @ point - gradient

    @cached_property
    def _cross_curvatures(self) -> tuple[Array, Array]:
        """How the gradients in the scores and the log sizes change with each entry of a point."""
        _, in_scores, in_sizes = self._log_likelihood(self.point)
        score_changes = []
        size_changes = []
        for step in _CURVATURE_STEP * np.eye(len(self.point)):
            _, stepped_scores, stepped_sizes = self._log_likelihood(self.point + step)
            score_changes.append((stepped_scores - in_scores).ravel())
            size_changes.append(stepped_sizes - in_sizes)
        return np.array(score_changes) / _CURVATURE_STEP, np.array(size_changes) / _CURVATURE_STEP

    @cached_property
    def _covariance(self) -> Array:
        """The inverse of the curvature, which is never taken as less than the prior's."""
        in_scores, in_sizes = self._cross_curvatures
        by_segment = zip(np.split(in_scores, self._n_segments, axis=1), self._jacobian, strict=True)
        curvature = -self._in_point([part @ jacobian.T for part, jacobian in by_segment], in_sizes)
        return np.linalg.inv(matrix_power((curvature + curvature.T) / 2, 1) + self._prior_precision)

    def _sandwich(self) -> Array:
        """The covariance from the scatter of the members' gradients."""
        _, chance, gradient = self._by_member(self.point)
        by_slot = self._jacobian * gradient[:, None]
        by_task = np.add.reduceat(by_slot, self._scored_tasks.start, axis=2)
        in_shifts = [
            chance[:, segment, None] * (self._answers @ of_tasks.T)
            for segment, of_tasks in enumerate(by_task)
        ]
        in_sizes = chance - np.exp(self._log_sizes_at(self.point))
        by_member = self._weight[:, None] * self._in_point(in_shifts, in_sizes)
        by_member -= np.average(by_member, axis=0, weights=self._n_people)
        spread = scatter(by_member, self._n_people, "student", self._n_people @ self._weight)
        return self._covariance @ (spread + self._prior_precision) @ self._covariance


def group_ensembles(
    refits: Sequence[Refit], fitted: Ensemble, by_subject: bool, seed: int
) -> Iterator[Ensemble]:
    """For each group in turn: the fit's ensemble, moved to that group and with its errors added.

    The ensembles have matching members, so that differences between groups have errors too.
    """
    if not fitted.has_errors:
        for refit in refits:
            ensemble = copy(fitted)
            ensemble.values = refit.estimate
            yield ensemble
        return
    members = fitted.members
    n_fitted = n_draws(members)
    size = len(refits[0].point)
    if isinstance(fitted, DeltaMethod):
        # Each error axis of each group gets a further member, which starts at the estimate.
        n_axes = len(refits) * size
        limits.require_memory(
            (n_fitted + n_axes) * (n_axes + sum(value[0].size for value in members.values())),
            "Errors for so many groups",
            "Merge some",
        )
        noise = np.zeros((len(refits), n_fitted + n_axes, size))
        for n in range(len(refits)):
            noise[n, n_fitted + n * size + np.arange(size), np.arange(size)] = DELTA_STEP
        noise *= np.sqrt(fitted.correction)
        members = take_draws(members, np.r_[:n_fitted, np.zeros(n_axes, dtype=int)])
    else:
        noise = _centred_noise(np.random.default_rng([seed, 3]), (len(refits), n_fitted, size))
    for refit, group_noise in zip(refits, noise, strict=True):
        points = refit.points_for(members) + group_noise @ refit.error_axes(by_subject)
        moved = refit.moved(members, points)
        if isinstance(fitted, DeltaMethod):
            perturbed = partial(take_draws, moved, slice(1, None))
            yield DeltaMethod(take_draws(moved, slice(1)), perturbed, True, seed, "")
        else:
            yield Sampled(moved)


def departures(
    refits: Sequence[Refit], together: Refit, shares: Array, n_draws: int, seed: int
) -> Array:
    """Groups by draws of their points, less the point of all of them `together`.

    It is for subjects who are held at their posterior means, which biases every refit alike. The
    fit's errors already hold the mean of the groups' errors, by their `shares` of the sample.
    """
    rng = np.random.default_rng([seed, 3])
    noise = _centred_noise(rng, (len(refits), n_draws, len(together.point)))
    errors = noise @ np.array([refit.error_axes(by_subject=False) for refit in refits])
    errors -= np.tensordot(shares, errors, 1)
    return np.array([refit.point - together.point for refit in refits])[:, None] + errors


def _centred_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Standard normal numbers with a mean of zero over the draws, on the last axis but one."""
    noise = rng.standard_normal(shape)
    return noise - noise.mean(-2, keepdims=True)


def _log_sizes(values: Values) -> Array:
    """Draws by segments. Without segments, one draw of one."""
    return np.log(values.get("segment_size", np.ones((1, 1))) + 1e-9)


def _repeated(values: Values, n: int) -> Values:
    return {name: np.broadcast_to(draw, (n, *draw.shape[1:])) for name, draw in values.items()}
