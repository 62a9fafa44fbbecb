"""Errors by subject, for a model that gives many subjects the same scores.

The influence of one subject on a fit is the slope of their log likelihood, in units of the fit's
own errors. If the model is right, the slopes' scatter is the identity. Its eigenvalues are the
design effects: the factors by which variances are too small. For an estimate that is the sandwich,
and for a posterior the infinitesimal jackknife.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from bayespref.core.arrays import Array, Values, take_draws
from bayespref.core.ensembles import Ensemble
from bayespref.data import Judgments
from bayespref.models.problem import Problem

_CLEAR = 2.0
"""In standard errors. The statistic is skewed, so chance reaches this about once in 100."""
_RARE = 0.01
_FAR = 1.5
_LEAST_LEFT = 0.2
"""Of the information, once one subject's is taken out."""
_DRAWS_PER_PARAMETER = 10
_FEWEST_DRAWS = 400


@dataclass(frozen=True)
class Clusters:
    """The distinct ones.

    Attributes:
        logliks: Draws by clusters, with any survey weights but those of segments.
        count: What each counts for in a scatter.
        load: The judgments in each, with their survey weights.
        n: Their number, with repeats.
    """

    logliks: Array
    count: Array
    load: Array
    n: float

    @classmethod
    def of(cls, problem: Problem, values: Values, cluster: str) -> "Clusters":
        tasks = problem.data.tasks
        merged = problem.merged_into
        people = problem.data.headcounts
        if problem.model.n_segments:
            segments = problem.segments
            patterns = problem.segments.patterns
            count = np.bincount(patterns.of_subject, segments.survey_weights**2)
            return cls(segments.by_pattern(values), count, patterns.counts.sum(1), len(people))
        weight = 1 if problem.survey_weights is None else problem.survey_weights
        # A count of n is n tasks. Where each is another person's, like ones are scored just once.
        if cluster == "task" or (len(people) == len(tasks) and not problem.data.names_subjects):
            count = np.bincount(merged, tasks.count * weight**2)
            logliks = problem.fitted(values).log_likelihood()
            return cls(logliks, count, np.ones(len(count)), tasks.count.sum())
        each = tasks.count / people[tasks.subject]
        sums = sparse.csr_array((each * weight, (merged, tasks.subject)))
        parts = problem.fitted(values).by_draws()
        logliks = np.vstack([problem.mixture.log_likelihood(*part) @ sums for part in parts])
        return cls(logliks, people, np.bincount(tasks.subject, each * weight), people.sum())

    def deleveraged(self, slopes: Array) -> Array:
        """A cluster that judged much draws the fit towards itself, which hides how it differs."""
        leverage = np.minimum(self.load / (self.count @ self.load), 1)
        return slopes * (1 - 1 / self.n) / np.maximum(1 - leverage, _LEAST_LEFT)


def effective_subjects(data: Judgments) -> float:
    """Kish's number, where a subject counts by their survey weight and by how much they judged."""
    people = data.headcounts
    load = np.bincount(data.tasks.subject, data.tasks.count) / people * data.relative_weights
    return float((people @ load) ** 2 / (people @ load**2))


def small_sample(n: Array | float) -> Array:
    """What widens the variance of a mean of n, so that a normal 90% interval is Student's."""
    return n / np.maximum(np.subtract(n, 3), 1.5)


@dataclass(frozen=True)
class Widened:
    ensemble: Ensemble
    design_effect: float
    """The mean factor by which variances grew."""


def widened_by_subject(problem: Problem, ensemble: Ensemble) -> Widened | None:
    """The ensemble with errors by subject, if those are plainly larger than its own."""
    structure = problem.structure
    data = problem.data
    if len(data.subjects) < 2 or problem.has_own_scores or not structure.n_params:
        return None
    members = ensemble.members
    names = [name for name in members if name in structure.dims]
    unseen = {*structure.derived, *structure.hyperparameters}
    free = [members[name] for name in names if name not in unseen]
    axes = _principal_axes(ensemble, free, structure.n_params)
    if not axes.shape[1]:
        return None
    kept = ensemble.thinning(max(_DRAWS_PER_PARAMETER * axes.shape[1], _FEWEST_DRAWS))
    clusters = Clusters.of(problem, take_draws(members, kept), "subject")
    count = clusters.count
    n = clusters.n
    n_effective = effective_subjects(data)
    slopes = ensemble.slopes(clusters.logliks, axes, kept)
    slopes -= np.average(slopes, axis=1, weights=count)[:, None]
    slopes = clusters.deleveraged(slopes)

    # White's information matrix test, of the trace alone.
    size = np.sum(slopes**2, axis=0) * n / (n - 1)
    n_axes = axes.shape[1]
    error = np.sqrt(count @ (size - np.average(size, weights=count)) ** 2 * n / (n - 1))
    # A few subjects who stand far out enlarge that error too, so chi-square has a say as well.
    df = n_axes * max(n_effective - 1, 1)
    ratio = count @ size / n_axes
    is_far = ratio > max(chdtri(df, _RARE) / df, _FAR)
    error = max(error, n_axes * np.sqrt(2 / df))  # Very few subjects cannot measure it.
    if not (is_far or count @ size - n_axes > _CLEAR * error):
        return None
    effects, turn = np.linalg.eigh(slopes * count @ slopes.T * small_sample(n_effective))
    effects = np.maximum(effects, 1)  # Few subjects leave some directions without any scatter.
    stretched = ensemble.stretched(names, axes @ turn, np.sqrt(effects), problem.mixture.restored)
    return Widened(stretched, float(effects.mean()))


def _principal_axes(ensemble: Ensemble, arrays: list[Array], most: int) -> Array:
    """Orthonormal columns that span the ways in which these arrays deviate."""
    rows = ensemble.deviations(np.hstack([one.reshape(len(one), -1) for one in arrays]))
    size = np.linalg.norm(rows, axis=0)
    varies = size > 1e-8 * size.max()
    axes, sizes, _ = np.linalg.svd(rows[:, varies] / size[varies], full_matrices=False)
    return axes[:, : min(most, np.sum(sizes > 1e-4 * sizes.max(initial=0)))]
