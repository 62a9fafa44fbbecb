"""One group's own scores and segment sizes, where the fit has no population to recentre.

The group's log likelihood is maximised over a shift of each segment's scores and over the segments'
sizes, with all else held at the fit's estimate. A model without segments counts as having one. The
errors come from the curvature there, and for the population from the sandwich by subject.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property, partial
from math import prod

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp, softmax

from bayespref.core import limits
from bayespref.core.arrays import Array, Values, batches, matrix_power, n_draws, take_draws
from bayespref.core.ensembles import DELTA_STEP, DeltaMethod, Ensemble, Sampled
from bayespref.models.clusters import small_sample
from bayespref.models.problem import Problem, Scoring

_COMMON_SD, _SEGMENT_SD, _LOG_SIZE_SD = 1.0, 0.5, 2.0
"""Of the priors: of what all segments shift by, of each one's further shift, and of log sizes."""
_SLOPE_STEP, _CURVATURE_STEP = 1e-6, 1e-4
_MOST_ROUNDS, _SETTLED = 8, 0.01


class Refit:
    """For the subjects at the positions `members`, which ascend, with their survey `weight`.

    A *point* holds each segment's shift in turn, and then the changes in the logs of their sizes.
    """

    def __init__(self, problem: Problem, fitted: Values, members: Array, weight: Array) -> None:
        self._problem = problem
        self._shape = (problem.mixture.n_components, problem.structure.n_shifts)
        self._centre = {
            name: draws.mean(0, keepdims=True, dtype=float) for name, draws in fitted.items()
        }
        self._log_sizes = np.log(self._centre.get("segment_size", np.ones((1, 1)))[0] + 1e-9)
        data = problem.data
        self._tasks = data.tasks.take(np.flatnonzero(np.isin(data.tasks.subject, members)))
        limits.require_memory(
            (3 + self._shape[0]) * prod(self._shape) * (len(self._tasks.item) + prod(self._shape)),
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
        n_segments = self._shape[0]
        values = self._problem.structure.shifted(values, self._split(points)[0])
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
        return scoring.of_draws(slice(None))[0].reshape(self._shape[0], len(points), -1), scoring

    def _prior_precision(self) -> Array:
        n_segments, n_shifts = self._shape
        between = _COMMON_SD**2 + _SEGMENT_SD**2 * np.eye(n_segments)
        between *= self._problem.structure.search.unit**2
        of_shifts = np.kron(np.linalg.inv(between), np.eye(n_shifts))
        return block_diag(of_shifts, np.eye(n_segments) / _LOG_SIZE_SD**2)

    def _split(self, points: Array) -> tuple[Array, Array]:
        """The shifts as points by segments by columns, and the logs of the segments' sizes."""
        n_segments = self._shape[0]
        shifts = points[:, :-n_segments].reshape(-1, *self._shape)
        return shifts, log_softmax(self._log_sizes + points[:, -n_segments:], axis=1)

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
        n_segments, n_shifts = self._shape
        steps = np.hstack([np.tile(np.eye(n_shifts), n_segments), np.zeros(self._shape[::-1])])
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
        return (self._split(point[None])[0][0, :, None] @ self._slopes)[:, 0]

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
        joint = self._answers @ by_task.T + self._split(point[None])[1]
        return logsumexp(joint, axis=1), softmax(joint, axis=1), by_slot

    def _total(self, point: Array) -> tuple[float, Array, Array]:
        """The group's log likelihood, and its slopes in the scores and in the log sizes."""
        by_member, chance, by_slot = self._likelihood(point)
        count = self._people * self._weight
        by_task = self._answers.T @ (count[:, None] * chance)
        of_sizes = count @ (chance - np.exp(self._split(point[None])[1]))
        return count @ by_member, by_slot * by_task[self._scored.task].T, of_sizes

    def _loss(self, point: Array) -> tuple[float, Array]:
        """Minus the log posterior, and its gradient."""
        loglik, of_scores, of_sizes = self._total(point)
        gradient = np.r_[(self._slopes @ of_scores[..., None]).ravel(), of_sizes]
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
        by_segment = np.split(of_scores, self._shape[0], axis=1)
        of_shifts = [part @ slopes.T for part, slopes in zip(by_segment, self._slopes, strict=True)]
        curvature = -np.hstack([*of_shifts, of_sizes])
        return np.linalg.inv(matrix_power((curvature + curvature.T) / 2, 1) + self._prior)

    def _sandwich(self) -> Array:
        _, chance, by_slot = self._likelihood(self.point)
        by_task = np.add.reduceat(self._slopes * by_slot[:, None], self._scored.start, axis=2)
        of_shifts = [
            chance[:, n, None] * (self._answers @ slopes.T) for n, slopes in enumerate(by_task)
        ]
        of_sizes = chance - np.exp(self._split(self.point[None])[1])
        slopes = self._weight[:, None] * np.hstack([*of_shifts, of_sizes])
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


def _repeated(values: Values, n: int) -> Values:
    return {name: np.broadcast_to(draw, (n, *draw.shape[1:])) for name, draw in values.items()}
