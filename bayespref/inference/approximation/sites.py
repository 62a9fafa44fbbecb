"""A Gaussian site for each subject's likelihood, and importance sampling from what it implies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from bayespref.core.arrays import Array, matrix_power
from bayespref.inference.approximation.layout import Layout, Moments
from bayespref.inference.approximation.likelihood import Likelihood

_WIDE_EVERY = 4
_WIDE_KEPT = 0.3
"""One proposal in so many keeps only this share of the site's precision."""


def times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


@dataclass(frozen=True, eq=False)
class Sites:
    """Subject i's log likelihood is taken as linear[i] . u - u' precision[i] u / 2."""

    precision: Array
    linear: Array


@dataclass(frozen=True, eq=False)
class Conditional:
    """Each subject's normal distribution, given their site and the population's moments."""

    layout: Layout
    sites: Sites
    centre: Moments

    @cached_property
    def prior(self) -> Array:
        """The population's precision."""
        return np.linalg.inv(self.layout.expanded(self.centre.spreads))

    @cached_property
    def expected(self) -> Array:
        return self.layout.design @ self.centre.means

    @cached_property
    def covariance(self) -> Array:
        return np.linalg.inv(self.prior + self.sites.precision)

    @cached_property
    def mean(self) -> Array:
        return times(self.covariance, self.expected @ self.prior + self.sites.linear)

    def matched(self, n_draws: int, rng: np.random.Generator) -> Array:
        """Subjects by draws with exactly this mean and covariance."""
        noise = self._noise(n_draws, rng)
        scatter = np.linalg.cholesky(noise.mT @ noise / noise.shape[1])
        root = np.linalg.solve(scatter.mT, np.linalg.cholesky(self.covariance).mT)
        return self._mirrored(noise @ root)

    def proposed(self, n_draws: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Subjects by draws, and their log densities up to a constant for each subject.

        Answers often bound a worth on one side only, which leaves it the population's tail on the
        other. So this is a defensive mixture, of the normal and a wider one.
        """
        axes, widths = self._proposal
        noise = self._noise(n_draws, rng)
        noise[:, ::_WIDE_EVERY] *= widths[:, None]
        squares = noise**2
        log_density = np.logaddexp(
            np.log(_WIDE_EVERY - 1) - 0.5 * np.vecdot(noise, noise),
            -0.5 * times(squares, widths**-2) - np.log(widths).sum(1, keepdims=True),
        )
        return self._mirrored(noise @ axes.mT), np.tile(log_density, 2)

    @cached_property
    def _proposal(self) -> tuple[Array, Array]:
        """Axes that whiten the normal, and how much wider the other is along each."""
        root = np.linalg.cholesky(self.covariance)
        seen, turn = np.linalg.eigh(root.mT @ self.sites.precision @ root)
        return root @ turn, (1 - (1 - _WIDE_KEPT) * seen) ** -0.5

    def _noise(self, n_draws: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((self.layout.n_subjects, -(-n_draws // 2), self.layout.size))

    def _mirrored(self, moves: Array) -> Array:
        """Antithetic pairs."""
        vectors = np.empty((len(moves), 2, *moves.shape[1:]))
        np.add(self.mean[:, None], moves, out=vectors[:, 0])
        np.subtract(self.mean[:, None], moves, out=vectors[:, 1])
        return vectors.reshape(len(moves), -1, self.layout.size)


@dataclass(frozen=True, eq=False)
class Pool:
    """Draws of every subject's vector.

    Attributes:
        log_proposal: None leaves the draws unweighted.
        residual: The log likelihood's gradient, less the site's.
    """

    vectors: Array
    log_proposal: Array | None
    loglik: Array
    residual: Array

    @classmethod
    def of(
        cls,
        likelihood: Likelihood,
        normal: Conditional,
        vectors: Array,
        log_proposal: Array | None = None,
    ) -> "Pool":
        loglik, residual = likelihood.at(normal.centre.means, vectors)
        residual += vectors @ normal.sites.precision
        residual -= normal.sites.linear[:, None]
        return cls(vectors, log_proposal, loglik, residual)

    def first_pairs(self, n_pairs: int) -> "Pool":
        """A smaller pool, of antithetic pairs too."""
        half = self.vectors.shape[1] // 2
        kept = np.r_[: min(n_pairs, half), half : half + min(n_pairs, half)]
        log_proposal = None if self.log_proposal is None else self.log_proposal[:, kept]
        return Pool(
            self.vectors[:, kept], log_proposal, self.loglik[:, kept], self.residual[:, kept]
        )


@dataclass(frozen=True, eq=False)
class Tilted:
    """The moments of each subject's posterior, from a pool.

    By Stein's identity they differ from the conditional normal's only through the residual
    gradient, so a likelihood that is normal leaves no Monte Carlo error.
    """

    normal: Conditional
    pool: Pool

    @cached_property
    def log_weights(self) -> Array:
        if self.pool.log_proposal is None:
            return np.zeros_like(self.pool.loglik)
        apart = self.pool.vectors - self.normal.expected[:, None]
        log_prior = -0.5 * np.vecdot(apart @ self.normal.prior, apart)
        return self.pool.loglik + log_prior - self.pool.log_proposal

    @cached_property
    def weights(self) -> Array:
        """Truncated at the root of n times their mean, as one stray draw can swamp a slope."""
        weights = softmax(self.log_weights, axis=1)
        n = weights.shape[1]
        others = (1 - weights.max(1, keepdims=True)) / (n - 1)
        weights = np.minimum(weights, np.sqrt(n) * others + 1e-12)
        return weights / weights.sum(1, keepdims=True)

    @cached_property
    def force(self) -> Array:
        """The mean residual gradient."""
        return times(self.pool.residual.mT, self.weights)

    @cached_property
    def mean(self) -> Array:
        return self.normal.mean + times(self.normal.covariance, self.force)

    @cached_property
    def covariance(self) -> Array:
        vectors = self.pool.vectors
        weights = self.weights
        products = (self.pool.residual * weights[..., None]).mT @ vectors
        products -= self.force[..., None] * times(vectors.mT, weights)[:, None]
        change = self.normal.covariance @ products
        return self.normal.covariance + (change + change.mT) / 2

    @property
    def marginal_precision(self) -> Array:
        """By subject: minus the curvature of their marginal log likelihood in their mean."""
        prior = self.normal.prior
        return prior - prior @ self.covariance @ prior

    def sites(self, step: float) -> Sites:
        """Moved towards these moments: a natural-gradient step, or with weights one of EP."""
        normal = self.normal
        whole = normal.prior + normal.sites.precision
        change = whole @ (normal.covariance - self.covariance) @ whole
        precision = matrix_power(normal.sites.precision + step * change, 1)
        linear = times(normal.prior + precision, normal.mean) + step * self.force
        return Sites(precision, linear - normal.expected @ normal.prior)
