"""The marginal likelihood of correlations that come from factors: the mirror of copula.stan.

They are too many for a quadratic. But if all subjects had said as much, and their likelihoods were
normal, a matrix of their estimates' mean squares and products would hold all that is known of them.
This takes the matrix that gives the true gradient at the centre. The quadratic keeps the variances,
so this is the likelihood less that of independent levels: a Gaussian copula.

Estimates that were really made would grow with the population's overall spread, and that matrix
cannot. So the copula sees only the covariance's shape, scaled to its size at the centre.
"""

from typing import Any

import numpy as np

from bayespref.core.arrays import Array
from bayespref.inference.hierarchical.coordinates import sampling_variances
from bayespref.inference.hierarchical.layout import Layout, Moments
from bayespref.inference.hierarchical.subjects import Measured

_STEP = 1e-4


class Copula:
    """It is fitted at a `centre`.

    Args:
        gradient: That of the true log likelihood at the centre, in `Moments.covariance`.
        is_near: Whether that centre is near the optimum.
    """

    def __init__(
        self, layout: Layout, centre: Moments, measured: Measured, gradient: Array, is_near: bool
    ) -> None:
        levels = layout.scores.levels
        assert levels is not None
        self._n_factors = layout.scores.n_factors
        self._block = np.ix_(layout.blocks[-1], layout.blocks[-1])
        reliability = np.concatenate(measured.reliabilities)
        self._n = reliability.sum() ** 2 / np.sum(reliability**2)  # As Kish's effective size.
        # A level shows only against its feature's others, which lowers its own precision.
        precision = np.diag(measured.precision[self._block]) / np.sum(levels**2, axis=1) / self._n
        self._sampling = sampling_variances(centre.covariance[self._block], precision)
        self._size = self._size_of(centre.covariance)
        total = self._total(centre.covariance)
        of_levels = gradient[self._block]
        # Near the optimum the diagonal is noise. Far from it, it keeps the scatter positive.
        if is_near:
            of_levels = _off_diagonal(of_levels)
        self._scatter = total + total @ of_levels @ total * 2 / self._n
        self._centre = centre
        self._gradient_at_centre = self.gradient(centre)

    def _size_of(self, covariance: Array) -> float:
        return float(np.trace(covariance[self._block]))

    def _total(self, covariance: Array) -> Array:
        """The covariance of a typical subject's estimates."""
        scaled = covariance[self._block] * self._size / self._size_of(covariance)
        return scaled + np.diag(self._sampling)

    def stan_data(self) -> dict[str, Any]:
        return {
            "n_estimates": self._n,
            "sampling_variance": self._sampling,
            "scatter": self._scatter,
            "size_at_centre": self._size,
        }

    def gradient(self, at: Moments) -> Moments:
        total = self._total(at.covariance)
        inverse = np.linalg.inv(total)
        variance = np.diag(total)
        independent = np.diag(np.diag(self._scatter) / variance**2 - 1 / variance)
        in_total = self._n / 2 * (inverse @ self._scatter @ inverse - inverse - independent)
        size = self._size_of(at.covariance)
        in_size = np.sum(in_total * at.covariance[self._block]) / size
        in_covariance = np.zeros(at.covariance.shape)
        in_covariance[self._block] = (in_total - in_size * np.eye(len(total))) * self._size / size
        return Moments(np.zeros(len(at.means)), in_covariance)

    def change(self, direction: Moments) -> Moments:
        """The gradient's derivative along a direction from the centre."""
        nearby = self.gradient(self._centre + direction * _STEP)
        return (nearby - self._gradient_at_centre) * (1 / _STEP)

    def on_variances(self, gradient: Moments, at: Moments) -> Moments:
        """The gradient, with the covariances' part in the overall spread moved to the variances.

        The quadratic alone sets that spread, and sees only variances. Where factors are strong,
        most of the slope along it comes from the covariances, which grow with it.
        """
        of_levels = gradient.covariance[self._block]
        in_size = np.sum(_off_diagonal(of_levels) * at.covariance[self._block])
        covariance = gradient.covariance.copy()
        covariance[self._block] += np.eye(len(of_levels)) * in_size / self._size_of(at.covariance)
        return Moments(gradient.means, covariance)

    def share_left(self, centre: Moments, squares: Array) -> Array:
        """Of a normal likelihood's information about each variance, what this does not hold.

        Args:
            squares: As in `Measured`.
        """
        total = self._total(centre.covariance)
        given_others = np.diag(np.linalg.inv(total)) ** 2
        alone = np.diag(total) ** -2
        held = self._n * (given_others - alone) / np.diag(squares[self._block]).clip(1e-12)
        share = np.ones(len(squares))
        share[self._block[1]] = np.maximum(1 - held, alone / given_others)
        return share

    def misfit(self, at: Moments, error: Moments) -> float:
        """The size of a gradient's error in the loadings, in standard errors for each."""
        total = self._total(at.covariance)
        sizes, axes = np.linalg.eigh(_off_diagonal(total))
        loadings = axes[:, -self._n_factors :] * np.sqrt(sizes[-self._n_factors :].clip(0))
        in_loadings = 2 * _off_diagonal(error.covariance[self._block]) @ loadings
        return float(np.sqrt(np.mean(in_loadings.T**2 * np.diag(total) / self._n)))


def _off_diagonal(matrix: Array) -> Array:
    return matrix - np.diag(np.diag(matrix))
