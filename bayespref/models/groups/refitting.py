"""One group's own scores and segment sizes, refitted to its answers.

The group's log likelihood is maximised over its shifts and over the segments' sizes, with all else
held at the fit's estimate. A model without segments counts as having one. The errors come from the
curvature there, and for the population from the sandwich by subject.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp, softmax

from bayespref.core import limits
from bayespref.core.arrays import Array, Values, batches, matrix_power, n_draws, take_draws
from bayespref.core.ensembles import DELTA_STEP, DeltaMethod, Ensemble, Sampled
from bayespref.models.clusters import small_sample
from bayespref.models.groups.shifts import Shifts
from bayespref.models.problem import Scoring

_COMMON_SD = 1.0
_SEGMENT_SD = 0.5
_LOG_SIZE_SD = 2.0
"""Of the priors: of what all segments shift by, of each one's further shift, and of log sizes."""
_SHARED_SD = 0.7
"""Of the prior of a shift in a bend, an item or the level."""
_SLOPE_STEP = 1e-6
_CURVATURE_STEP = 1e-4
_MOST_ROUNDS = 8
_SETTLED = 0.01


class Refit:
    """For the subjects at the positions `members`, which ascend, with their survey `weight`.

    A *point* holds each segment's own shifts in turn, the shared ones, and the changes in the logs
    of the segments' sizes.
    """

    def __init__(self, shifts: Shifts, fitted: Values, members: Array, weight: Array) -> None:
        self._shifts = shifts
        self._problem = problem = shifts.problem
        self._n_segments = n_segments = problem.mixture.n_components
        self._n_own = n_segments * shifts.n_own
        size = self._n_own + shifts.n_shared + n_segments
        own = np.arange(self._n_own).reshape(n_segments, shifts.n_own)
        shared = np.tile(self._n_own + np.arange(shifts.n_shared), (n_segments, 1))
        self._entries = np.hstack([own, shared])
        """By segment: the entries of a point that move its scores."""
        self._centre = {
            name: draws.mean(0, keepdims=True, dtype=float) for name, draws in fitted.items()
        }
        self._log_sizes = np.log(self._centre.get("segment_size", np.ones((1, 1)))[0] + 1e-9)
        data = problem.data
        self._tasks = data.tasks.take(np.flatnonzero(np.isin(data.tasks.subject, members)))
        limits.require_memory(
            (3 + n_segments) * size * (len(self._tasks.item) + size),
            "Scores of its own for each group",
            "Fit each group's data alone",
        )
        self._people = data.headcounts[members]
        self._weight = weight * (self._people @ weight) / (self._people @ weight**2)
        """They count for Kish's effective number of people."""
        member = np.searchsorted(members, self._tasks.subject)
        self._answers = sparse.csr_array(
            (self._tasks.count / self._people[member], (member, np.arange(len(member))))
        )
        """Members by tasks: how often each of a member's people gave that answer."""
        self._prior = self._prior_precision()
        self.point = np.zeros(len(self._prior))
        self._maximise()
        self.estimate = self.moved(self._centre, self.point[None])

    def error_axes(self, by_subject: bool) -> Array:
        """A root of the point's covariance: the sandwich if `by_subject`, or else the model's."""
        return matrix_power(self._sandwich() if by_subject else self._covariance, 0.5)

    def moved(self, values: Values, points: Array) -> Values:
        """Each of the fit's members, moved by one of these points."""
        n_segments = self._n_segments
        own = points[:, : self._n_own].reshape(len(points), n_segments, self._shifts.n_own)
        values = self._shifts.applied(values, own, points[:, self._n_own : -n_segments])
        if "membership" not in values:
            return values
        sizes = softmax(np.log(values["segment_size"] + 1e-9) + points[:, -n_segments:], axis=1)
        membership = np.broadcast_to(sizes[:, None], (len(sizes), *values["membership"].shape[1:]))
        return values | {"segment_size": sizes, "membership": membership}

    def following(self, members: Values) -> Array:
        """For each of the fit's members, the point that the group's answers would then call for.

        It is one Newton step, so an error of the fit stays only where the group cannot undo it.
        """
        of_scores, of_sizes = self._cross_curvatures
        at_centre = self._scores(self.point).ravel()
        gradients = np.zeros((n_draws(members), len(self.point)))
        for some in batches(len(gradients), self._problem.size + len(at_centre)):
            values = take_draws(members, some)
            score = self._scored_at(values, np.tile(self.point, (n_draws(values), 1)))[0]
            gradients[some] = (np.hstack(list(score)) - at_centre) @ of_scores.T
        if "segment_size" in members:
            gradients += (np.log(members["segment_size"] + 1e-9) - self._log_sizes) @ of_sizes.T
        return self.point + gradients @ self._covariance

    def _scored_at(self, values: Values, points: Array) -> tuple[Array, Scoring]:
        """Segments by points by slots."""
        values = self.moved(values, points)
        scoring = self._problem.scoring(values, self._tasks, np.random.default_rng(0))
        score = scoring.of_draws(slice(None))[0].reshape(self._n_segments, len(points), -1)
        level = self._shifts.level(points[:, self._n_own : -self._n_segments])
        return score + level[:, None], scoring

    def _prior_precision(self) -> Array:
        between = _COMMON_SD**2 + _SEGMENT_SD**2 * np.eye(self._n_segments)
        between *= self._problem.structure.search.unit**2
        return block_diag(
            np.kron(np.linalg.inv(between), np.eye(self._shifts.n_own)),
            np.eye(self._shifts.n_shared) / _SHARED_SD**2,
            np.eye(self._n_segments) / _LOG_SIZE_SD**2,
        )

    def _log_sizes_at(self, point: Array) -> Array:
        return log_softmax(self._log_sizes + point[-self._n_segments :])

    def _by_entry(self, by_segment: Sequence[Array], of_sizes: Array) -> Array:
        """Slopes along a last axis of a point's entries, from those in each segment's shifts."""
        slopes = np.zeros((*of_sizes.shape[:-1], len(self.point)))
        for entries, of_segment in zip(self._entries, by_segment, strict=True):
            slopes[..., entries] += of_segment
        slopes[..., -self._n_segments :] = of_sizes
        return slopes

    def _maximise(self) -> None:
        """Scores are taken as linear in the shifts, around each new maximum in turn."""
        self._linearise()
        for _ in range(_MOST_ROUNDS):
            self.point = minimize(self._loss, self.point, jac=True, method="L-BFGS-B").x
            expected = self._scores(self.point)
            self._linearise()
            if abs(self._scores(self.point) - expected).max() < _SETTLED:
                return

    def _linearise(self) -> None:
        """Sets the slots' scores at the point, and their slopes in each segment's shift."""
        n_segments = self._n_segments
        steps = np.eye(len(self.point))[self._entries].max(0)  # All segments at once.
        points = np.vstack([self.point, self.point + DELTA_STEP * steps])
        parts = []
        for some in batches(len(points), self._problem.size + n_segments * len(self._tasks.item)):
            score, scoring = self._scored_at(
                _repeated(self._centre, len(points[some])), points[some]
            )
            parts.append(score)
        score = np.concatenate(parts, axis=1)
        self._scored = scoring.tasks
        self._slopes = (score[:, 1:] - score[:, :1]) / DELTA_STEP
        self._intercept = score[:, 0] - self._gains(self.point)
        self._response_values = take_draws(scoring.values, slice(1))

    def _gains(self, point: Array) -> Array:
        return (point[self._entries][:, None] @ self._slopes)[:, 0]

    def _scores(self, point: Array) -> Array:
        """Segments by slots."""
        return self._intercept + self._gains(point)

    def _likelihood(self, point: Array) -> tuple[Array, Array, Array]:
        """Each member's log likelihood, their chance of each segment, and the slopes by slot."""
        tasks = self._scored
        score = self._scores(point)
        values = _repeated(self._response_values, len(score))
        log_likelihood = self._problem.response.log_likelihood
        by_task = log_likelihood(score, values, tasks)
        by_slot = np.empty(score.shape)
        position = np.arange(len(tasks.item)) - tasks.start[tasks.task]
        for n in range(tasks.size.max()):
            raised = log_likelihood(score + _SLOPE_STEP * (position == n), values, tasks)
            by_slot[:, position == n] = (raised - by_task)[:, tasks.size > n] / _SLOPE_STEP
        joint = self._answers @ by_task.T + self._log_sizes_at(point)
        return logsumexp(joint, axis=1), softmax(joint, axis=1), by_slot

    def _total(self, point: Array) -> tuple[float, Array, Array]:
        """The group's log likelihood, and its slopes in the scores and in the log sizes."""
        by_member, chance, by_slot = self._likelihood(point)
        count = self._people * self._weight
        by_task = self._answers.T @ (count[:, None] * chance)
        of_sizes = count @ (chance - np.exp(self._log_sizes_at(point)))
        return count @ by_member, by_slot * by_task[self._scored.task].T, of_sizes

    def _loss(self, point: Array) -> tuple[float, Array]:
        """Minus the log posterior, and its gradient."""
        loglik, of_scores, of_sizes = self._total(point)
        gradient = self._by_entry(list((self._slopes @ of_scores[..., None])[..., 0]), of_sizes)
        return point @ self._prior @ point / 2 - loglik, self._prior @ point - gradient

    @cached_property
    def _cross_curvatures(self) -> tuple[Array, Array]:
        """How the slopes in the scores and in the log sizes change with each entry of a point."""
        _, of_scores, of_sizes = self._total(self.point)
        steps = _CURVATURE_STEP * np.eye(len(self.point))
        moved = [self._total(self.point + step) for step in steps]
        return (
            np.array([(found[1] - of_scores).ravel() for found in moved]) / _CURVATURE_STEP,
            np.array([found[2] - of_sizes for found in moved]) / _CURVATURE_STEP,
        )

    @cached_property
    def _covariance(self) -> Array:
        """The inverse of the curvature, which is never taken as less than the prior's."""
        of_scores, of_sizes = self._cross_curvatures
        by_segment = np.split(of_scores, self._n_segments, axis=1)
        of_shifts = [part @ slopes.T for part, slopes in zip(by_segment, self._slopes, strict=True)]
        curvature = -self._by_entry(of_shifts, of_sizes)
        return np.linalg.inv(matrix_power((curvature + curvature.T) / 2, 1) + self._prior)

    def _sandwich(self) -> Array:
        _, chance, by_slot = self._likelihood(self.point)
        by_task = np.add.reduceat(self._slopes * by_slot[:, None], self._scored.start, axis=2)
        of_shifts = [
            chance[:, n, None] * (self._answers @ slopes.T) for n, slopes in enumerate(by_task)
        ]
        of_sizes = chance - np.exp(self._log_sizes_at(self.point))
        slopes = self._weight[:, None] * self._by_entry(of_shifts, of_sizes)
        slopes -= np.average(slopes, axis=0, weights=self._people)
        scatter = slopes.T * self._people @ slopes * small_sample(self._people @ self._weight)
        return self._covariance @ (scatter + self._prior) @ self._covariance


def group_ensembles(
    refits: Sequence[Refit], fitted: Ensemble, by_subject: bool, seed: int
) -> Iterator[Ensemble]:
    """For each group in turn: the fit's members, moved to that group and with its own errors."""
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
        n_members = n_fitted + len(refits) * size
        limits.require_memory(
            n_members * (len(refits) * size + sum(value[0].size for value in members.values())),
            "Errors for so many groups",
            "Merge some",
        )
        noise = np.zeros((len(refits), n_members, size))
        for n in range(len(refits)):
            noise[n, n_fitted + n * size + np.arange(size), np.arange(size)] = DELTA_STEP
        noise *= np.sqrt(fitted.correction)
        members = take_draws(members, np.r_[:n_fitted, np.zeros(n_members - n_fitted, dtype=int)])
    else:
        noise = np.random.default_rng([seed, 3]).standard_normal((len(refits), n_fitted, size))
        noise -= noise.mean(1, keepdims=True)
    for refit, own_noise in zip(refits, noise, strict=True):
        points = refit.following(members) + own_noise @ refit.error_axes(by_subject)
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

    It is for subjects who are held at their means, which misleads every refit alike. The fit's own
    errors hold the mean of the groups' errors, by their `shares` of the sample.
    """
    rng = np.random.default_rng([seed, 3])
    noise = rng.standard_normal((len(refits), n_draws, len(refits[0].point)))
    noise -= noise.mean(1, keepdims=True)
    errors = noise @ np.array([refit.error_axes(by_subject=False) for refit in refits])
    errors -= np.tensordot(shares, errors, 1)
    return np.array([refit.point - together.point for refit in refits])[:, None] + errors


def _repeated(values: Values, n: int) -> Values:
    return {name: np.broadcast_to(draw, (n, *draw.shape[1:])) for name, draw in values.items()}
