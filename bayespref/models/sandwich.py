"""Errors by subject: the sandwich estimator of Huber and White, and its small-sample corrections.

A *cluster* is a set of judgments that is independent of all others: a subject's, or failing that
one task's. Its *score* is its term in an estimating equation, such as the gradient of its ln L.
Scores are arrays of clusters by parameters, where one row stands for `repeats` identical clusters.
Their `scatter` estimates the covariance of their sum, whether or not the model is right.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from bayespref.core.arrays import Array, Values
from bayespref.data import Judgments
from bayespref.data.tasks import Tasks
from bayespref.models.problem import Problem

_LEAST_LEFT = 0.2
"""The share of the information that is taken to remain once one cluster is left out."""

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
    def of(cls, problem: Problem, values: Values, by: str) -> "Clusters":
        """Clusters `by` "subject" or by "task", at these draws."""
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
            return cls(scoring.log_likelihood(), repeats, load, tasks.count.sum(), n_effective)
        per_person = tasks.count / people[tasks.subject] * weight
        sums = sparse.csr_array((per_person, (problem.merged_into, tasks.subject)))
        logliks = [problem.mixture.log_likelihood(*part) @ sums for part in scoring.by_draws()]
        load = np.bincount(tasks.subject, per_person)
        return cls(np.vstack(logliks), people, load, people.sum(), n_effective)

    def without_leverage(self, scores: Array) -> Array:
        """The scores that each cluster would have in a fit that left it out, as in HC3 errors.

        A cluster that judged much draws the fit towards itself, which hides how it differs. Its
        leverage is taken as its share of the judgments, so equal clusters keep their scores.
        """
        leverage = np.minimum(self.load / (self.repeats @ self.load), 1)
        return scores * (1 - 1 / self.n) / np.maximum(1 - leverage, _LEAST_LEFT)[:, None]

    def design_effects(self, scores: Array) -> tuple[Array, Array]:
        """The factors by which the model's variances are too small, and their axes as columns.

        They are the eigenvalues of the scatter of `scores`, in units in which the model's own
        information is the identity. Few clusters leave some directions without any scatter, so no
        factor is taken as less than 1.
        """
        effects, axes = np.linalg.eigh(scatter(scores, self.repeats, "student", self.n_effective))
        return np.maximum(effects, 1), axes
