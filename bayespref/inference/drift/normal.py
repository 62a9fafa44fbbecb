"""The normal posterior of the states, given a quadratic likelihood and the prior's scales.

Its precision matrix is sparse, but a Cholesky factor would fill in with the square of the items.
So it is only ever solved, by conjugate gradients, and draws are the modes of randomly perturbed
posteriors (Papandreou and Yuille 2010).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpttrf, dpttrs

from bayespref.core.arrays import Array
from bayespref.inference.drift.quadratic import Quadratic
from bayespref.models.scale.drift import DriftingScale

SPREAD, DRIFT, CLUSTERS = range(3)
"""The rows of an array of the prior's `scales`, whose columns go with those of the states."""
_TOLERANCE = 0.003
"""Of the squared error of a solution, in standard deviations, as the preconditioner judges it."""
_MAX_ITERATIONS = 2000


@dataclass(frozen=True, eq=False)
class StatePrior:
    """The prior makes these `contrasts` of a state independent normal.

    Attributes:
        scale: By contrast, which of the scales is its standard deviation.
        jumps: By contrast, any further variance.
    """

    contrasts: sparse.csr_array
    scale: Array
    jumps: Array

    @classmethod
    def of(cls, structure: DriftingScale, size: int) -> "StatePrior":
        knots = structure.knots
        n_items, n_clusters = structure.clusters.shape
        blocks = [
            [knots.means, sparse.csr_array(-structure.clusters)],
            [knots.steps, None],
            [None, sparse.eye_array(n_clusters)],
        ]
        contrasts = sparse.csr_array(sparse.block_array(blocks))
        contrasts.resize(contrasts.shape[0], size)
        counts = [n_items, len(knots.stepped_to), n_clusters]
        scale = np.repeat([SPREAD, DRIFT, CLUSTERS], counts)
        return cls(contrasts, scale, np.zeros(len(scale)))

    def sd(self, scales: Array) -> Array:
        """Contrasts by the columns of `scales`."""
        return np.sqrt(scales[self.scale] ** 2 + self.jumps[:, None])

    def with_jumps(self, by_step: Array) -> "StatePrior":
        jumps = self.jumps.copy()
        jumps[self.scale == DRIFT] += by_step
        return replace(self, jumps=jumps)

    def sums(self, by_contrast: Array) -> Array:
        """Over the contrasts of the spread, and over those of the drift."""
        return np.array([by_contrast[self.scale == scale].sum(0) for scale in (SPREAD, DRIFT)])


class Normal:
    """The posterior at each column of `scales`, or at one that serves all."""

    def __init__(self, quadratic: Quadratic, prior: StatePrior, scales: Array) -> None:
        self.quadratic = quadratic
        self.prior = prior
        self.scales = scales
        self.sd = prior.sd(scales)
        self._contrast_precision = self.sd**-2
        self.band = self._band(np.median(scales, axis=1, keepdims=True))
        *self._factor, failure = dpttrf(*self.band)
        if failure:
            raise np.linalg.LinAlgError("The precision of the scores is not positive definite.")

    def _band(self, scales: Array) -> tuple[Array, Array]:
        """The preconditioner: each item's tridiagonal precision, given the others' scores."""
        knots = self.quadratic.likelihood.knots
        weighted = sparse.diags_array(1 / self.prior.sd(scales)[:, 0]) @ self.prior.contrasts
        are_means = self.prior.scale == SPREAD
        precision = self.quadratic.precision
        of_prior = weighted[~are_means].T @ weighted[~are_means]
        diagonal = precision.diagonal() + of_prior.diagonal()
        # A mean ties all of an item's knots, which its shares on the diagonal stand in for.
        diagonal[: len(knots)] += knots.share / scales[SPREAD] ** 2
        diagonal[len(knots) :] += weighted[are_means].power(2).sum(0)[len(knots) :]
        beside = np.zeros(len(diagonal) - 1)
        within = knots.stepped_to - 1
        beside[within] = (precision.diagonal(1) + of_prior.diagonal(1))[within]
        return diagonal, beside

    def standardised(self, states: Array) -> Array:
        """The prior's contrasts, in units of their standard deviations."""
        return self.prior.contrasts @ states / self.sd

    def pulled_back(self, standardised: Array) -> Array:
        """The transpose of `standardised`."""
        return self.prior.contrasts.T @ (standardised / self.sd)

    @property
    def scale_shares(self) -> Array:
        """The share of each contrast's variance that is its scale's, and not a jump's."""
        return (self.scales[self.prior.scale] / self.sd) ** 2

    def preconditioned(self, gradients: Array) -> Array:
        return np.ascontiguousarray(dpttrs(*self._factor, gradients)[0])

    def _prior_times(self, states: Array) -> Array:
        return self.prior.contrasts.T @ (self._contrast_precision * (self.prior.contrasts @ states))

    def _times(self, states: Array) -> Array:
        product = self.quadratic.times(states)
        product += self._prior_times(states)
        return product

    def gradient(self) -> Array:
        """Of the log posterior at the quadratic's centre, as columns."""
        return self.quadratic.gradient[:, None] - self._prior_times(self.quadratic.centre[:, None])

    def noise(self, of_prior: Array, of_likelihood: Array) -> Array:
        """Columns whose covariance is its precision, from standard normal numbers."""
        return self.pulled_back(of_prior) + self.quadratic.noise(of_likelihood)

    def solve(
        self, gradients: Array, start: Array | None = None, tolerance: float = _TOLERANCE
    ) -> Array:
        """Its covariance times each column."""
        solution = np.zeros(gradients.shape) if start is None else start.copy()
        residual = gradients.copy() if start is None else gradients - self._times(start)
        direction = self.preconditioned(residual)
        error = _dots(residual, direction)
        for _ in range(_MAX_ITERATIONS):
            if error.max() < tolerance:
                return solution
            product = self._times(direction)
            length = error / np.maximum(_dots(direction, product), 1e-300)
            solution += length * direction
            product *= length
            residual -= product
            descent = self.preconditioned(residual)
            earlier = error
            error = _dots(residual, descent)
            direction *= error / np.maximum(earlier, 1e-300)
            direction += descent
        raise np.linalg.LinAlgError("The conjugate gradients did not converge.")


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->j", first, second)
