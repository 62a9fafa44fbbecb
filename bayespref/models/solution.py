"""A problem with its numbers: the inside of a fit, for the code that builds on one."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.core.ensembles import DELTA_STEP, Ensemble, Sampled
from bayespref.models.geometry import representative_map
from bayespref.models.groups import Recentring, Refit, Shifts
from bayespref.models.knots import Knots
from bayespref.models.problem import Problem
from bayespref.models.sandwich import Clusters

_DRAWS_PER_PARAMETER = 10
_FEWEST_DRAWS = 400


@dataclass(frozen=True)
class Widened:
    """An ensemble with errors by subject, and the mean factor by which its variances grew."""

    ensemble: Ensemble
    design_effect: float


@dataclass(frozen=True, eq=False)
class Solution:
    """A problem with its draws, or with its estimate and errors.

    Attributes:
        ensemble: All of them, to predict from.
        shown: Of several modes the heaviest, as their mean is like none. Otherwise `ensemble`.
        statistics: The sampler's, as chains by draws by engines.base.STATISTICS.
        is_prior: Whether the draws are from the prior.
        is_clustered: Whether the errors are by subject already.
        model_errors: The errors that tables are to show as they are, without widening them.
        rough_errors: Those of a joint mode's curvature. They serve only to choose tasks.
        is_regrouped: Whether the subjects were moved to their groups' means, with survey weights.
        time: For scores that drift: the time of "item_score", if that is not the last.
    """

    problem: Problem
    ensemble: Ensemble
    shown: Ensemble
    seed: int
    statistics: Array | None = None
    is_prior: bool = False
    is_clustered: bool = False
    model_errors: Ensemble | None = None
    rough_errors: Ensemble | None = None
    is_regrouped: bool = False
    time: float | None = None

    @property
    def values(self) -> Values:
        return self.ensemble.values

    @property
    def time_in_words(self) -> str:
        """When the items had their scores. It is empty if those are constant."""
        knots = self.problem.structure.knots
        if knots is None:
            return ""
        time = knots.time.max() if self.time is None else self.time
        return self.problem.data.tasks.clock.in_words(time)

    @property
    def reported(self) -> Ensemble:
        """What tables and pictures show: `shown`, made to stand for the population."""
        if self.model_errors is not None:
            return self.model_errors
        if self.ignored_weights:
            return self._reweighted
        return self.widened.ensemble if self.widened else self.shown

    @cached_property
    def predictive(self) -> Ensemble:
        """What gives the chances of answers.

        How far scores may have drifted belongs in those, so an estimate of drifting scores predicts
        from the draws towards which its copies were perturbed.
        """
        ensemble = self.ensemble
        has_draws = self.problem.structure.knots and self.problem.code is None
        if isinstance(ensemble, Sampled) or not (has_draws and ensemble.has_errors):
            return ensemble
        members = self.reported.members
        size = np.sqrt(n_draws(members) - 1)
        return Sampled({name: x[0] + size * ensemble.deviations(x) for name, x in members.items()})

    @cached_property
    def heaviest(self) -> "Solution":
        """Just the mode that is shown."""
        return self if self.ensemble is self.shown else replace(self, ensemble=self.shown)

    @cached_property
    def configuration(self) -> Array:
        """The items' places on a map. Along a known order, the mean keeps the distances already."""
        draws = self.shown.values["item_coords"]
        space = self.problem.structure.space
        is_ordered = space is not None and space.physical_levels is not None
        return draws.mean(0) if is_ordered else representative_map(draws)

    @property
    def ignored_weights(self) -> bool:
        """Whether subjects were shrunk towards a mean that knew nothing of their survey weights."""
        problem = self.problem
        is_shrunk = problem.has_own_scores and problem.method != "ml" and not self.is_prior
        can_shift = problem.structure.n_shifts > 0 and not self.is_regrouped
        return is_shrunk and can_shift and bool(np.ptp(problem.data.relative_weights))

    @cached_property
    def _reweighted(self) -> Ensemble:
        """With the weighted population's means, and each subject's scores as they were."""
        problem = self.problem
        values = self.shown.values
        weight = problem.data.relative_weights
        everyone = np.arange(len(weight))
        if isinstance(self.shown, Sampled):
            group = np.zeros_like(everyone)
            recentring = Recentring(problem, values, everyone, group, weight, self.seed)
            shifted = recentring.with_subjects_moved(0)
        else:
            shifts = Shifts(problem, problem.structure.n_shifts, 0, 0, 0)
            shifted = Refit(shifts, values, everyone, weight).estimate
        ensemble = copy(self.shown)
        ensemble.values = problem.structure.with_population_of(values, shifted)
        return ensemble

    @property
    def widened(self) -> Widened | None:
        """`shown` with errors by subject, if subjects plainly differ more than the model allows."""
        problem = self.problem
        is_weighted = problem.survey_weights is not None and not problem.structure.knots
        if self.is_clustered or is_weighted or self.is_prior or not problem.allows("rescoring"):
            return None
        if not self.shown.has_errors:  # Not cached, because an estimate can get them later.
            return None
        return self._widened if self.heaviest is self else self.heaviest.widened

    @cached_property
    def _widened(self) -> Widened | None:
        return widened_by_subject(self.problem, self.shown)


def widened_by_subject(problem: Problem, ensemble: Ensemble) -> Widened | None:
    """The ensemble stretched to errors by subject, if those are plainly larger than its own.

    It is stretched in any case if the structure `compares_subjects`.

    A subject's score is the slope of their ln L along the ensemble's principal axes, in units of
    its errors. For an estimate this gives the sandwich, and for a posterior the infinitesimal
    jackknife.
    """
    structure = problem.structure
    if len(problem.data.subjects) < 2 or problem.has_own_scores or not structure.n_params:
        return None
    members = ensemble.members
    tied = problem.response.tied_to_scores
    names = [name for name in members if name in structure.dims or name in tied]
    if structure.knots:
        axes, clusters, scores = _scores_along_means(problem, ensemble, structure.knots)
    else:
        n_params = structure.n_params + sum(members[name][0].size for name in tied)
        not_free = {*structure.derived, *structure.hyperparameters}
        free = [members[name] for name in names if name not in not_free]
        axes = _principal_axes(ensemble, free, n_params)
        if not axes.shape[1]:
            return None
        kept = ensemble.thinning(max(_DRAWS_PER_PARAMETER * axes.shape[1], _FEWEST_DRAWS))
        are_close = not isinstance(ensemble, Sampled)
        clusters = Clusters.of(problem, take_draws(members, kept), "subject", are_close)
        scores = ensemble.slopes(clusters.logliks, axes, kept).T
    scores = scores - np.average(scores, 0, clusters.repeats)
    if not (structure.compares_subjects or clusters.are_overdispersed(scores)):
        return None
    effects, turn = np.linalg.eigh(clusters.covariance(scores))
    effects = np.maximum(effects, 1)  # Errors that nobody asked for only ever widen.
    stretched = ensemble.stretched(names, axes @ turn, np.sqrt(effects), problem.mixture.restored)
    return Widened(stretched, float(effects.mean()))


def _scores_along_means(
    problem: Problem, ensemble: Ensemble, knots: Knots
) -> tuple[Array, Clusters, Array]:
    """Where scores drift: the axes of the items' means over time, and the subjects' scores there.

    The likelihood's design effect is that of changes over time. Subjects who return in every wave
    give these means a larger one.
    """
    means = ensemble.members["path"] @ knots.means.T
    axes = _principal_axes(ensemble, [means], means.shape[1] - 1)
    shifts = np.vstack([np.zeros(means.shape[1]), ensemble.slopes(means, axes, slice(None))])
    centre = {name: value.mean(0, keepdims=True) for name, value in ensemble.values.items()}
    copies = take_draws(centre, np.zeros(len(shifts), dtype=int))
    moved = problem.structure.shifted(copies, DELTA_STEP * shifts[:, None])
    clusters = Clusters.of(problem, moved, "subject", are_close=True)
    design_effect = problem.item_spread.design_effect if problem.item_spread else 1
    scores = (clusters.logliks[1:] - clusters.logliks[0]).T / (DELTA_STEP * design_effect)
    return axes, clusters, scores


def _principal_axes(ensemble: Ensemble, arrays: list[Array], most: int) -> Array:
    """The leading left singular vectors, as columns, of these arrays' standardised deviations."""
    rows = ensemble.deviations(np.hstack([array.reshape(len(array), -1) for array in arrays]))
    size = np.linalg.norm(rows, axis=0)
    varies = size > 1e-8 * size.max()
    axes, sizes, _ = np.linalg.svd(rows[:, varies] / size[varies], full_matrices=False)
    return axes[:, : min(most, np.sum(sizes > 1e-4 * sizes.max(initial=0)))]
