"""Errors by subject: the sandwich estimator of Huber and White, and its small-sample corrections.

A *cluster* is a set of judgments that is independent of all others: a subject's, or failing that
one task's. Its *score* is its term in an estimating equation, such as the gradient of its ln L.
Scores are arrays of clusters by parameters, where one row stands for `repeats` identical clusters.
Their `scatter` estimates the covariance of their sum, whether or not the model is right.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from bayespref.core.arrays import Array, Values, batches, n_draws, take_draws
from bayespref.core.parameters import pack, unpack
from bayespref.data import Judgments
from bayespref.data.tasks import Tasks
from bayespref.models.problem import Problem
from bayespref.models.scoring import Scoring

_LEAST_LEFT = 0.2
"""The share of the information that is taken to remain once one cluster is left out."""
_FEW_CLUSTERS = 30
_MANY_CLUSTERS = 40
_CLEAR = 2.0
"""In standard errors. The statistic is skewed, so chance reaches this about once in 100."""
_RARE = 0.01
_LARGE_DESIGN_EFFECT = 1.5
_STEP = 1e-7
"""Of the differences that give the slopes of ln L, as a share of the size of what is moved."""

Correction = Literal["none", "unbiased", "student"]


def scatter(
    scores: Array, repeats: Array, correction: Correction = "none", n: float = np.inf
) -> Array:
    """The sum of the outer products of the clusters' scores, corrected for there being only `n`.

    Args:
        scores: Clusters by parameters.
        repeats: What each row counts for.
        correction: "none" is for a test whose reference distribution allows for `n` itself.
            "unbiased" is n / (n - 1), for many clusters or for intervals from Student's t; a single
            cluster then gives NaN. "student" is `small_sample`, for intervals from the normal.
        n: The number of clusters, or their `effective_number`.
    """
    products = scores.T * repeats @ scores
    if correction == "student":
        return products * small_sample(n)
    if correction == "unbiased":
        return products * n / (n - 1) if n > 1 + 1e-9 else products * np.nan
    return products


def small_sample(n: Array | float) -> Array:
    """What widens the variance of a mean of n, so that a normal 90% interval is about Student's.

    It is n / (n - 1) times (n - 1) / (n - 3), the variance of t, and is kept finite for small n.
    """
    return n / np.maximum(np.subtract(n, 3), 1.5)


def effective_number(load: Array, repeats: Array) -> float:
    """Kish's number of equal clusters that would be as precise as those of these weights."""
    return float((repeats @ load) ** 2 / (repeats @ load**2))


def effective_subjects(data: Judgments) -> float:
    """The `effective_number`, where a subject counts by survey weight and by judgments made."""
    people = data.headcounts
    load = np.bincount(data.tasks.subject, data.tasks.count) / people * data.relative_weights
    return effective_number(load, people)


def task_clusters(data: Judgments, tasks: Tasks, fewest_subjects: float = 0) -> tuple[Array, Array]:
    """The cluster of each of these tasks of `data`, and the `repeats` of each cluster.

    Clusters are subjects, unless there is just one or they are effectively under `fewest_subjects`.
    Each task is then a cluster.
    """
    if len(data.subjects) > 1 and effective_subjects(data) >= fewest_subjects:
        return tasks.subject, data.headcounts
    return np.arange(len(tasks)), tasks.count


def summing(cluster: Array, weight: Array) -> sparse.csr_array:
    """The matrix, clusters by rows, that takes weighted sums of rows within their `cluster`."""
    return sparse.csr_array((weight, (cluster, np.arange(len(cluster)))))


@dataclass(frozen=True)
class Clusters:
    """The distinct clusters of a fit, with their log likelihoods.

    Attributes:
        logliks: Draws by clusters, with any survey weights that are not in `repeats`.
        repeats: What each counts for in a scatter.
        load: The judgments in each, with their survey weights.
        n, n_effective: Their number with repeats, and their effective number.
    """

    logliks: Array
    repeats: Array
    load: Array
    n: float
    n_effective: float

    @classmethod
    def of(cls, problem: Problem, values: Values, by: str, are_close: bool = False) -> "Clusters":
        """Clusters `by` "subject" or by "task", at these draws.

        If the draws `are_close` to the first, as the delta method's are, `logliks` may be only the
        changes from there.
        """
        data = problem.data
        tasks = data.tasks
        people = data.headcounts
        n_effective = effective_subjects(data) if by == "subject" else tasks.count.sum()
        if problem.model.n_segments:  # Subjects who gave the same answers share a pattern.
            segments = problem.segments
            repeats = np.bincount(segments.patterns.of_subject, segments.survey_weights**2)
            load = segments.patterns.counts.sum(1)
            return cls(segments.by_pattern(values), repeats, load, len(people), n_effective)
        weight = 1 if problem.survey_weights is None else problem.survey_weights
        scoring = problem.fitted(values)
        # A count of n is n tasks. Where each is another person's, like ones are scored just once.
        if by == "task" or (len(people) == len(tasks) and not data.names_subjects):
            repeats = np.bincount(problem.merged_into, tasks.count * weight**2)
            load = np.ones(len(repeats))
            logliks = _summed(scoring, sparse.eye_array(len(repeats), format="csr"), are_close)
            return cls(logliks, repeats, load, tasks.count.sum(), n_effective)
        return cls.of_subjects(problem, lambda sums: _summed(scoring, sums, are_close))

    @classmethod
    def of_subjects(
        cls, problem: Problem, summed: Callable[[sparse.csr_array], Array]
    ) -> "Clusters":
        """`summed` gives the `logliks`, from a matrix of the merged tasks by the subjects."""
        data = problem.data
        tasks = data.tasks
        people = data.headcounts
        weight = 1 if problem.survey_weights is None else problem.survey_weights
        per_person = tasks.count / people[tasks.subject] * weight
        sums = sparse.csr_array((per_person, (problem.merged_into, tasks.subject)))
        load = np.bincount(tasks.subject, per_person)
        return cls(summed(sums), people, load, people.sum(), effective_subjects(data))

    def without_leverage(self, scores: Array) -> Array:
        """The scores that each cluster would have in a fit that left it out, as in HC3 errors.

        A cluster that judged much draws the fit towards itself, which hides how it differs. Its
        leverage is taken as its share of the judgments, so equal clusters keep their scores.
        """
        leverage = np.minimum(self.load / (self.repeats @ self.load), 1)
        return scores * (1 - 1 / self.n) / np.maximum(1 - leverage, _LEAST_LEFT)[:, None]

    def are_overdispersed(self, scores: Array) -> bool:
        """White's information matrix test, of the trace alone.

        If the model is right, the scores' scatter is the identity, whose trace is their length.
        """
        n_axes = scores.shape[1]
        n = self.n
        squares = np.sum(self.without_leverage(scores) ** 2, axis=1) * n / (n - 1)
        trace = self.repeats @ squares
        deviations = squares - np.average(squares, weights=self.repeats)
        error = np.sqrt(self.repeats @ deviations**2 * n / (n - 1))
        df = n_axes * max(self.n_effective - 1, 1)
        error = max(error, n_axes * np.sqrt(2 / df))  # Very few subjects cannot measure it.
        # A few subjects who stand far out enlarge that error too, so chi-square has a say as well.
        is_far = trace / n_axes > max(chdtri(df, _RARE) / df, _LARGE_DESIGN_EFFECT)
        return is_far or trace - n_axes > _CLEAR * error

    def covariance(self, scores: Array) -> Array:
        """Of the sum of `scores`, which are in units that make the model's own the identity.

        With many clusters it is their scatter times n / (n - 1), as in other packages. Few
        understate it, and leave some directions without any. So theirs is corrected for leverage
        and for Student's t, and is never less than the model's own. Between few and many effective
        clusters, one form passes linearly into the other.
        """
        if self.n_effective >= _MANY_CLUSTERS:
            return scatter(scores, self.repeats, "unbiased", self.n)
        products = scatter(self.without_leverage(scores), self.repeats, "student", self.n_effective)
        effects, axes = np.linalg.eigh(products)
        of_few = axes * np.maximum(effects, 1) @ axes.T
        if self.n_effective <= _FEW_CLUSTERS:
            return of_few
        share = (self.n_effective - _FEW_CLUSTERS) / (_MANY_CLUSTERS - _FEW_CLUSTERS)
        return (1 - share) * of_few + share * scatter(scores, self.repeats, "unbiased", self.n)


def _summed(scoring: Scoring, sums: sparse.csr_array, are_close: bool) -> Array:
    """Draws by clusters of ln L, or of its changes. `sums` is tasks by clusters."""
    n_slopes = scoring.tasks.size.max() + sum(
        scoring.values[name][0].size for name in _response_values(scoring)
    )
    if are_close and n_slopes < n_draws(scoring.values) / 2:
        return _linear_changes(scoring, sums)
    return np.vstack([scoring.mixture.log_likelihood(*part) @ sums for part in scoring.by_draws()])


def _response_values(scoring: Scoring) -> list[str]:
    """The names of the values that the response process has."""
    parameters = scoring.mixture.response.parameters
    raw = unpack(pack(parameters.start(), parameters.shapes, 1), parameters.shapes)
    return [name for name in parameters.natural(raw) if name in scoring.values]


def _linear_changes(scoring: Scoring, sums: sparse.csr_array) -> Array:
    """The change in each cluster's ln L from the first draw to each, by the chain rule.

    A task's likelihood depends only on its own scores and on the response's parameters. So one
    difference gives the slopes of all tasks in their first scores, one in their second, and so on,
    however many parameters lie behind the scores.
    """
    log_likelihood = scoring.mixture.response.log_likelihood
    score, first, tasks = scoring.of_draws(slice(1))
    position = np.arange(len(tasks.item)) - tasks.start[tasks.task]
    step = _STEP * max(abs(score).max(), scoring.mixture.response.dispersion.sizes(first).max())
    by_position = []
    moved_position = np.arange(-1, tasks.size.max())  # The first row moves none.
    for batch in batches(len(moved_position), len(position)):
        moved = np.where(position == moved_position[batch, None], score + step, score)
        values = take_draws(first, np.zeros(len(moved), dtype=int))
        by_position.append(log_likelihood(moved, values, tasks))
    logliks = np.vstack(by_position)
    at_first = logliks[:1]
    slopes = (logliks[1:] - at_first)[position, tasks.task] / step
    shape = (len(scoring.cells), len(tasks))
    where = (scoring.slot_cell, tasks.members.task)
    in_cells = sparse.csr_array((tasks.by_member(slopes), where), shape) @ sums
    by_cell = scoring.of_cells()
    origin = by_cell.of_draws(slice(1))[0]
    changes = np.vstack([(moved - origin) @ in_cells for moved, _, _ in by_cell.by_draws()])

    for name in _response_values(scoring):
        entries = scoring.values[name].reshape(len(changes), -1)
        for n, entry in enumerate(entries.T):
            # The largest of its own moves is a step that keeps within the parameter's limits.
            moves = entry - entry[0]
            step = moves[abs(moves).argmax()]
            if step:
                moved = first[name].copy()
                moved.flat[n] += step
                change = (log_likelihood(score, first | {name: moved}, tasks) - at_first) @ sums
                changes += np.outer(moves / step, change)
    return changes
