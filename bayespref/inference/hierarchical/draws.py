"""Each subject's own parameters, for each draw of those that they share.

They are importance resampled once, at the quadratic's centre. Each is then carried to its draw of
the population by Matheron's rule: a draw from a normal posterior is a draw from the prior, plus a
linear correction. Only the prior's draw changes, and conjugate gradients give the new correction,
so nothing is factorised for each subject and draw.

In a job, arrays are subjects by draws by entries.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bayespref.core.arrays import Array, Values
from bayespref.engines.base import Tick
from bayespref.inference.hierarchical.batches import single
from bayespref.inference.hierarchical.layout import Moments
from bayespref.inference.hierarchical.marginal import Marginal
from bayespref.inference.hierarchical.sites import Conditional, matvec
from bayespref.inference.hierarchical.subjects import PROPOSALS, Subjects
from bayespref.inference.importance import resampled

_DRAWS_AT_ONCE = 128
_TOLERANCE = 0.02
"""Of a correction's root mean square error, in the subject's standard deviations."""
_MAX_ITERATIONS = 50


@dataclass(frozen=True)
class _Populations:
    """Draws of the population. Where its entries are independent, a matrix is just its diagonal.

    Attributes:
        means: Less those of the centre.
        along: As `Marginal.along_directions`.
        covariance: That of a subject's whole vector.
        transport: The matrix that carries a deviation under the centre's covariance to this one.
    """

    means: Array
    along: Array
    covariance: Array
    transport: Array

    def take(self, draws: slice) -> "_Populations":
        return _Populations(*(by_draw[draws] for by_draw in vars(self).values()))


class SubjectDraws:
    """The subjects' parameters for some draws of the shared ones, as points and as moments.

    Attributes:
        log_weights: Subjects by proposals.
    """

    def __init__(
        self, subjects: Subjects, marginal: Marginal, points: Array, draws: Moments
    ) -> None:
        layout = subjects.layout
        self.layout = layout
        self._points = points
        if layout.scores.is_correlated or layout.scores.n_factors:
            covariance = draws.covariance
            to_white = np.linalg.inv(np.linalg.cholesky(marginal.centre.covariance))
            transport = single(np.linalg.cholesky(covariance)) @ single(to_white)
        else:
            index = layout.covariance_index
            covariance = draws.covariance[:, index, index]
            transport = np.sqrt(covariance / marginal.centre.covariance[index, index])
        populations = _Populations(
            single(draws.means - marginal.centre.means),
            single(marginal.along_directions(draws)),
            single(covariance),
            single(transport),
        )
        n_proposals = _n_proposals(subjects, len(points))
        work = work_of_draws(subjects, len(points))
        residuals = marginal.measured.mean_residuals
        found = subjects.run(_drawn, work, n_proposals, populations, each=residuals)
        self._by_batch = [
            (batch.subjects, deviations)
            for batch, (deviations, _) in zip(subjects.batches, found, strict=True)
        ]
        self.log_weights = np.vstack([log_weights for _, log_weights in found])

    def centred(self, draws: slice) -> Values:
        """All the raw parameters of these draws."""
        points = self._points[draws]
        deviations = np.zeros((len(points), self.layout.n_subjects, self.layout.size), np.float32)
        for subjects, drawn in self._by_batch:
            deviations[:, subjects, : drawn.shape[2]] = drawn[:, draws].swapaxes(0, 1)
        return self.layout.centred(points, deviations)


def work_of_draws(subjects: Subjects, n_draws: int) -> int:
    """For the progress bar, in proposals."""
    return _n_proposals(subjects, n_draws) + n_draws


def _n_proposals(subjects: Subjects, n_draws: int) -> int:
    """With many subjects or entries each one matters less, so a proposal may serve two draws."""
    per_draw = np.clip(1e4 / subjects.n_numbers, 0.5, 2)
    return PROPOSALS * round(max(n_draws * per_draw / PROPOSALS, 1))


def _drawn(
    normal: Conditional,
    rng: Generator,
    n_proposals: int,
    populations: _Populations,
    mean_residuals: Array,
    tick: Tick,
) -> tuple[Array, Array]:
    """A batch's vectors less their prior means, and the log weights of its proposals."""
    errors = []
    log_weights = []
    for _ in range(n_proposals // PROPOSALS):
        tick(0)
        tilted = normal.by_importance(PROPOSALS, rng)
        errors.append(tilted.errors.mT)
        log_weights.append(tilted.log_weights)
    n_draws = len(populations.means)
    picked = resampled(np.hstack(log_weights), n_draws, rng)
    chosen = np.hstack(errors)[np.arange(len(picked))[:, None], picked]
    carrier = _Carrier(normal, mean_residuals)
    deviations = []
    for first in range(0, n_draws, _DRAWS_AT_ONCE):
        tick(0)
        draws = slice(first, first + _DRAWS_AT_ONCE)
        deviations.append(carrier.carried(chosen[:, draws], populations.take(draws), rng))
    # A deviation's third digit is far below its Monte Carlo error, and these are a large array.
    return np.hstack(deviations, dtype=np.float16), np.hstack(log_weights)


class _Carrier:
    """Carries a batch's draws from the centre to other populations.

    It works in each subject's *axes*, along which their prior at the centre is standard normal and
    their site's precision is diagonal.
    """

    def __init__(self, normal: Conditional, mean_residuals: Array) -> None:
        batch = normal.batch
        root = np.linalg.cholesky(normal.prior_covariance)
        precision, turn = np.linalg.eigh(root.mT @ normal.sites.precision @ root)
        from_axes = root @ turn
        to_axes = normal.prior_precision @ from_axes
        self._precision = single(precision.clip(0)[:, None])
        self._seen_to_axes = single(to_axes)
        self._normal_mean = single((normal.mean - normal.prior_mean)[:, None] @ to_axes)
        self._shift = single(matvec(normal.covariance, mean_residuals[0])[:, None] @ to_axes)
        self._residual_changes = single(mean_residuals[1:].swapaxes(0, 1) @ from_axes)
        self._design = single(batch.design.mT @ to_axes)
        self._unseen_root = None
        covariance = batch.expanded(normal.centre.moments.covariance)
        if batch.basis is not None:
            to_axes = batch.basis.mT @ to_axes
            self._unseen_root = single(np.linalg.cholesky(covariance).T)
        self._to_axes = single(to_axes)
        self._from_axes = single((covariance @ to_axes).mT)

    def carried(self, errors: Array, populations: _Populations, rng: Generator) -> Array:
        """The whole vectors less their prior means, from the seen ones less the normal's mean."""
        precision = self._precision
        drawn = errors @ self._seen_to_axes
        # The prior's draw, given the posterior's. The rest of that is the pull of the answers.
        prior = drawn - self._shift
        prior += np.sqrt(precision / (1 + precision)) * rng.standard_normal(drawn.shape, np.float32)
        drawn += self._normal_mean
        pull = drawn - prior + populations.along @ self._residual_changes
        if self._unseen_root is None:
            deviation = prior @ self._from_axes
        else:
            shape = (*drawn.shape[:2], len(self._unseen_root))
            deviation = rng.standard_normal(shape, np.float32) @ self._unseen_root
            deviation += (prior - deviation @ self._to_axes) @ self._from_axes

        def effect_of(pull: Array) -> Array:
            return _times(populations.covariance, pull @ self._to_axes.mT)

        deviation = _times(populations.transport, deviation) + effect_of(pull)
        # The site pulls less on a vector that has moved towards it.
        moved = deviation @ self._to_axes + populations.means @ self._design - drawn
        root = np.sqrt(precision)
        relief = _conjugate_gradients(
            lambda x: x + root * (effect_of(root * x) @ self._to_axes), root * moved, 1 + precision
        )
        return deviation - effect_of(root * relief)


def _times(matrices: Array, vectors: Array) -> Array:
    """Each draw's matrix, or diagonal, times its vectors."""
    if matrices.ndim == 2:
        return vectors * matrices[:, : vectors.shape[2]]
    return (vectors.swapaxes(0, 1) @ matrices.mT).swapaxes(0, 1)


def _conjugate_gradients(times: Callable[[Array], Array], right: Array, diagonal: Array) -> Array:
    """Solve many positive definite systems at once, each preconditioned by a diagonal."""
    solution = np.zeros_like(right)
    residual = right
    direction = residual / diagonal
    size = np.einsum("ide,ide->id", residual, direction)
    for _ in range(_MAX_ITERATIONS):
        if size.max() < _TOLERANCE**2 * right.shape[2]:
            break
        product = times(direction)
        step = (size / np.einsum("ide,ide->id", direction, product).clip(1e-30))[..., None]
        solution += step * direction
        residual = residual - step * product
        scaled = residual / diagonal
        before = size.clip(1e-30)
        size = np.einsum("ide,ide->id", residual, scaled)
        direction = scaled + (size / before)[..., None] * direction
    return solution
