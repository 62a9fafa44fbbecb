"""Each subject's posterior given the population: a Gaussian site, and importance sampling from it.

The terms are those of expectation propagation (EP). A subject's *site* stands for their likelihood.
The population times the site is their `Conditional` normal, and the population times their true
likelihood is their `Tilted` distribution. Arrays have the subjects on their first axis.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from bayespref.core.arrays import Array, matrix_power
from bayespref.inference.hierarchical.layout import Layout, Likelihood, Moments

_WIDE_EVERY = 4
_WIDE_PRECISION = 0.3
"""One proposal in so many keeps only this share of the site's precision."""


def matvec(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


@dataclass(frozen=True, eq=False)
class Conditional:
    """Each subject's normal distribution, given their site and the population's moments `centre`.

    The log likelihood of subject i's vector u is taken as
    `site_linear[i] @ u - u @ site_precision[i] @ u / 2`.
    """

    layout: Layout
    centre: Moments
    site_precision: Array
    site_linear: Array

    @cached_property
    def prior_precision(self) -> Array:
        """The same for all subjects."""
        return np.linalg.inv(self.layout.expanded(self.centre.covariance))

    @cached_property
    def prior_mean(self) -> Array:
        return self.layout.design @ self.centre.means

    @property
    def precision(self) -> Array:
        return self.prior_precision + self.site_precision

    @cached_property
    def covariance(self) -> Array:
        return np.linalg.inv(self.precision)

    @cached_property
    def mean(self) -> Array:
        return matvec(self.covariance, self.prior_mean @ self.prior_precision + self.site_linear)

    def matched_draws(self, n_draws: int, rng: np.random.Generator) -> Array:
        """Draws whose sample mean and covariance are exactly this distribution's."""
        noise = self._half_noise(n_draws, rng)
        scatter = np.linalg.cholesky(noise.mT @ noise / noise.shape[1])
        root = np.linalg.solve(scatter.mT, np.linalg.cholesky(self.covariance).mT)
        return self._antithetic(noise @ root)

    def proposals(self, n_draws: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws for importance sampling, and their log densities up to a constant for each subject.

        Answers often bound a worth on one side only, which leaves it the population's tail on the
        other. So this is a defensive mixture, of the normal and a wider one.
        """
        axes, widths = self._mixture_axes
        noise = self._half_noise(n_draws, rng)
        noise[:, ::_WIDE_EVERY] *= widths[:, None]
        log_density = np.logaddexp(
            np.log(_WIDE_EVERY - 1) - 0.5 * np.vecdot(noise, noise),
            -0.5 * matvec(noise**2, widths**-2) - np.log(widths).sum(1, keepdims=True),
        )
        return self._antithetic(noise @ axes.mT), np.tile(log_density, 2)

    @cached_property
    def _mixture_axes(self) -> tuple[Array, Array]:
        """Axes that whiten the normal, and how much wider the other component is along each."""
        root = np.linalg.cholesky(self.covariance)
        site_share, rotation = np.linalg.eigh(root.mT @ self.site_precision @ root)
        return root @ rotation, (1 - (1 - _WIDE_PRECISION) * site_share) ** -0.5

    def _half_noise(self, n_draws: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((self.layout.n_subjects, (n_draws + 1) // 2, self.layout.size))

    def _antithetic(self, errors: Array) -> Array:
        """The mean plus each error, and then the mean minus each."""
        vectors = np.empty((len(errors), 2, *errors.shape[1:]))
        np.add(self.mean[:, None], errors, out=vectors[:, 0])
        np.subtract(self.mean[:, None], errors, out=vectors[:, 1])
        return vectors.reshape(len(errors), -1, self.layout.size)


@dataclass(frozen=True, eq=False)
class Tilted:
    """The moments of each subject's true posterior given the population, estimated from draws.

    By Stein's identity they differ from the conditional normal's only through the `residual`. So
    that normal is a control variate, and a Gaussian likelihood leaves no Monte Carlo error.

    Attributes:
        vectors: Subjects by draws by entries, in antithetic pairs.
        log_proposal: Their density. None leaves them unweighted.
        residual: The log likelihood's gradient at each, less the site's.
    """

    likelihood: Likelihood
    conditional: Conditional
    vectors: Array
    log_proposal: Array | None
    loglik: Array
    residual: Array

    @classmethod
    def by_importance(
        cls, likelihood: Likelihood, conditional: Conditional, n: int, rng: np.random.Generator
    ) -> "Tilted":
        """From `n` weighted proposals for each subject."""
        return cls.at(likelihood, conditional, *conditional.proposals(n, rng))

    @classmethod
    def variational(
        cls, likelihood: Likelihood, conditional: Conditional, n: int, rng: np.random.Generator
    ) -> "Tilted":
        """From `n` unweighted draws of the conditional normal itself."""
        return cls.at(likelihood, conditional, conditional.matched_draws(n, rng), None)

    @classmethod
    def at(
        cls,
        likelihood: Likelihood,
        conditional: Conditional,
        vectors: Array,
        log_proposal: Array | None,
    ) -> "Tilted":
        """From these draws, at which it evaluates the likelihood."""
        loglik, residual = likelihood.at(conditional.centre.means, vectors)
        residual += vectors @ conditional.site_precision
        residual -= conditional.site_linear[:, None]
        return cls(likelihood, conditional, vectors, log_proposal, loglik, residual)

    def first_pairs(self, n_pairs: int) -> "Tilted":
        """From only the first antithetic pairs of the draws."""
        half = self.vectors.shape[1] // 2
        kept = np.r_[: min(n_pairs, half), half : half + min(n_pairs, half)]
        return replace(
            self,
            vectors=self.vectors[:, kept],
            log_proposal=None if self.log_proposal is None else self.log_proposal[:, kept],
            loglik=self.loglik[:, kept],
            residual=self.residual[:, kept],
        )

    @cached_property
    def log_weights(self) -> Array:
        if self.log_proposal is None:
            return np.zeros_like(self.loglik)
        deviations = self.vectors - self.conditional.prior_mean[:, None]
        log_prior = -0.5 * np.vecdot(deviations @ self.conditional.prior_precision, deviations)
        return self.loglik + log_prior - self.log_proposal

    @cached_property
    def weights(self) -> Array:
        """Truncated at sqrt(n) times their mean, since a stray draw can swamp a slope."""
        weights = softmax(self.log_weights, axis=1)
        n = weights.shape[1]
        mean_of_others = (1 - weights.max(1, keepdims=True)) / (n - 1)
        weights = np.minimum(weights, np.sqrt(n) * mean_of_others + 1e-12)
        return weights / weights.sum(1, keepdims=True)

    @cached_property
    def mean_residual(self) -> Array:
        return matvec(self.residual.mT, self.weights)

    @cached_property
    def mean(self) -> Array:
        return self.conditional.mean + matvec(self.conditional.covariance, self.mean_residual)

    @cached_property
    def covariance(self) -> Array:
        cross = (self.residual * self.weights[..., None]).mT @ self.vectors
        cross -= self.mean_residual[..., None] * matvec(self.vectors.mT, self.weights)[:, None]
        change = self.conditional.covariance @ cross
        return self.conditional.covariance + (change + change.mT) / 2

    @property
    def marginal_precision(self) -> Array:
        """Minus the curvature of each subject's marginal log likelihood in their prior mean."""
        prior = self.conditional.prior_precision
        return prior - prior @ self.covariance @ prior

    def updated(self, step: float) -> Conditional:
        """The conditional normal with its sites moved a `step` towards these moments.

        With weights this is a damped update of EP, and without them a natural-gradient step of
        variational inference.
        """
        old = self.conditional
        total = old.precision
        change = total @ (old.covariance - self.covariance) @ total
        precision = matrix_power(old.site_precision + step * change, 1)  # Keeps it positive.
        linear = matvec(old.prior_precision + precision, old.mean) + step * self.mean_residual
        linear -= old.prior_mean @ old.prior_precision
        return replace(old, site_precision=precision, site_linear=linear)
