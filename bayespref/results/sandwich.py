"""Errors that do not assume that the judgments are independent, or that they count equally."""

import numpy as np

from bayespref.core import limits
from bayespref.core.arrays import Array, matrix_power
from bayespref.core.ensembles import DELTA_STEP
from bayespref.engines import load_program
from bayespref.errors import DataError, counted, require_option
from bayespref.models.clusters import Clusters, effective_subjects, small_sample
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of

CLUSTERS = ("subject", "task", "model")
_FEW_CLUSTERS = 30


def usual_cluster(problem: Problem) -> str | None:
    """Survey weights belong to subjects, and so call for errors clustered by subject."""
    if problem.survey_weights is None:
        return None
    has_enough = problem.data.headcounts.sum() > problem.n_params
    return "subject" if has_enough or problem.mixture.couples_tasks else "task"


def check_cluster(problem: Problem, cluster: str) -> None:
    require_option("cluster", cluster, CLUSTERS)
    if cluster == "model":
        return
    data = problem.data
    if cluster == "subject" and problem.has_incidental_parameters:
        raise DataError(
            "Each subject has parameters of their own here, which already allow for their "
            "judgments being alike. Errors by subject are for pooled models."
        )
    if cluster == "task" and problem.mixture.couples_tasks:
        raise DataError('Segments make a subject\'s tasks go together, so use cluster="subject".')
    if cluster == "subject" and data.counts_people and len(data.subjects) == 1:
        raise DataError('These data count people without naming them, so use cluster="task".')
    n = data.headcounts.sum() if cluster == "subject" else data.n_judgments
    if n < 2:
        raise DataError(
            f"Errors by {cluster} need several, and the data have {counted(n, cluster)}."
        )


def meat(problem: Problem, point: Array, axes: Array, cluster: str) -> Array:
    """The covariance of the estimate, in units in which the curvature's own is the identity.

    It is the scatter of the clusters' slopes of ln L (Huber and White), plus any prior's curvature.
    Few clusters understate their scatter, so theirs is corrected for their leverage and for
    Student's t, and is never taken as less than the curvature.
    """
    limits.require_memory(3 * len(axes) * len(problem.tasks), "Clustered errors", "Do without")
    points = np.vstack([point, point + DELTA_STEP * axes])
    clusters = Clusters.of(problem, problem.natural(points), cluster)
    slopes = (clusters.logliks[1:] - clusters.logliks[0]) / DELTA_STEP
    n_effective = effective_subjects(problem.data) if cluster == "subject" else clusters.n
    if n_effective < _FEW_CLUSTERS:
        slopes = clusters.deleveraged(slopes)
        sizes, turn = np.linalg.eigh(slopes * clusters.count @ slopes.T * small_sample(n_effective))
        scatter = turn * np.maximum(sizes, 1) @ turn.T
    else:
        scatter = slopes * clusters.count @ slopes.T * clusters.n / (clusters.n - 1)
    if problem.method != "ml":
        prior = load_program(program_of(problem, likelihood="none"), problem.shapes, "stanli")
        gradients = prior.gradients(points)[1]
        curvature = (gradients[0] - gradients[1:]) / DELTA_STEP @ axes.T
        scatter += (curvature + curvature.T) / 2
    return scatter


def clustered(problem: Problem, point: Array, axes: Array, cluster: str) -> Array:
    """Error axes, stretched by the root of the `meat`."""
    return matrix_power(meat(problem, point, axes, cluster), 0.5) @ axes


def widened(problem: Problem, points: Array, axes: Array, cluster: str) -> Array:
    """A weighted posterior's draws, stretched alike about their mean (Williams and Savitsky)."""
    mean = points.mean(0)
    return mean + (points - mean) @ np.linalg.pinv(axes) @ clustered(problem, mean, axes, cluster)
