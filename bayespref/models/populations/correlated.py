"""Correlated part-worths: the mirror of correlated_lp in Stan."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayespref.core.arrays import Array, Values, matrix_power, run_sums, zero_sum_basis
from bayespref.core.distributions import Distribution, normal
from bayespref.core.parameters import Method, Shapes
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation
from bayespref.models.populations.base import Population, Probe, Site, Transform


class CorrelatedPopulation(Population):
    """Multivariate normal rows, whose products with `design` are the cells' scores.

    Columns with the same `feature` are contrasts of its levels, which the prior treats alike; or,
    for the features in `grids`, of a table of levels. If the rows are constrained before they
    multiply the design, `slope` gives the derivative of that.

    A factorisation per subject would cost more than the likelihood. So all subjects respond to the
    population as the typical one does, and the metric allows for how much each has said.
    """

    widens = "effect"
    has_powers = True
    is_correlated = True

    def __init__(
        self,
        name: str,
        method: Method,
        typical_spread: float,
        around: Callable[[Values], Array],
        cell_subject: Array,
        design: Array,
        feature: Array,
        grids: Collection[int] = (),
        slope: Callable[[Array], Array] | None = None,
        has_level: bool = False,
    ) -> None:
        shape = (int(cell_subject[-1]) + 1, design.shape[1])
        super().__init__(name, shape, method, typical_spread, around=around)
        self.has_level = has_level
        self._subject = cell_subject
        self._design = design
        self._slope = slope
        self._design_variance = np.mean(design**2, axis=0)
        self._below_diagonal = np.tril_indices(self.n_spreads, -1)
        n_contrasts = np.bincount(feature)
        self._first_worth = np.unique(feature, True)[1]
        self._feature_mean = (feature == feature[:, None]) / n_contrasts[feature]
        self._level_contrast = block_diag(
            *(
                zero_sum_basis(n + 1) if n > 1 and own not in grids else np.zeros((0, n))
                for own, n in enumerate(n_contrasts)
            )
        )
        self.n_levels = len(self._level_contrast) * self.is_learned

    @property
    def shapes(self) -> Shapes:
        return super().shapes | {
            f"{self.name}_correlation": (len(self._below_diagonal[0]),),
            f"{self.name}_log_stretch": (self.n_levels,),
        }

    def stan_data(self) -> dict[str, Any]:
        return {
            "design_variance": self._design_variance,
            "feature_mean": self._feature_mean,
            "n_features": len(self._first_worth),
            "feature_worth": self._first_worth + 1,
            "n_levels": self.n_levels,
            "level_contrast": self._level_contrast,
        }

    def priors(self, of_spreads: Distribution) -> list[PriorTerm]:
        def determinant(raw: Values) -> Array:
            return np.prod(np.linalg.norm(self._unit_triangle(raw), axis=2) ** -2.0, axis=1)

        correlation = PriorTerm(
            "correlation",
            Distribution("lkj_corr", (2,)),
            "correlation",
            "The correlations between subjects' part-worths. MAP takes them as zero.",
            determinant,
        )
        stretch = PriorTerm(
            "level_stretch",
            normal(0.7),
            "centred",
            "The log of how much more subjects differ over one level than over the others.",
            lambda raw: raw[f"{self.name}_log_stretch"],
        )
        spread = self.spread_priors(
            "subject_spread", "each feature's standardised part-worths differ", of_spreads
        )
        return (
            spread
            + [correlation] * (self.shape[1] > 1)
            + [stretch] * bool(len(self._level_contrast))
        )

    def _spreads(self, raw: Values) -> Array:
        return np.sqrt(self.spread(raw) ** 2 @ self._feature_mean)[:, self._first_worth]

    @property
    def plain_form(self) -> Reparameterisation:
        """There each subject has a column."""
        own = self.reparameterised("worth", "worth_spread")
        below = self._below_diagonal

        def to_plain(raw: Values) -> Values:
            plain = own.to_plain(raw) | {"worth": raw[self.free].mT}
            if self.is_learned:
                factor = self._unit_triangle(raw)
                deviation = raw[self.free] - self.expected(raw)
                plain["correlation_factor"] = factor / np.linalg.norm(factor, axis=2, keepdims=True)
                plain["worth_z"] = np.linalg.solve(self._root(raw), deviation.mT)
            return plain

        def to_raw(plain: Values, raw: Values) -> Values:
            found = own.to_raw(plain | {"worth": plain["worth"].mT}, raw)
            if len(below[0]):
                factor = plain["correlation_factor"]
                found[f"{self.name}_correlation"] = (
                    factor[:, *below] / factor[:, below[0], below[0]]
                )
            return found

        return Reparameterisation(to_plain, to_raw)

    def _unit_triangle(self, raw: Values) -> Array:
        """The Cholesky factor of the correlations, with each row divided by its last entry."""
        factor = np.tile(np.eye(self.shape[1]), (len(raw[self.free]), 1, 1))
        factor[:, *self._below_diagonal] = raw[f"{self.name}_correlation"]
        return factor

    def covariance(self, raw: Values) -> Array:
        root = self._root(raw)
        return root @ root.mT

    def _root(self, raw: Values) -> Array:
        factor = self._unit_triangle(raw)
        factor *= (self.spread(raw) / np.linalg.norm(factor, axis=2))[..., None]
        extra = np.expm1(raw[f"{self.name}_log_stretch"])[..., None] * self._level_contrast
        stretch = np.eye(self.shape[1]) + self._level_contrast.T @ extra
        stretch /= np.sqrt(np.sum(stretch**2, axis=2) @ self._feature_mean)[..., None]
        return stretch @ factor

    def transform(self, raw: Values, site: Site, gains: Array | None = None) -> Transform:
        gain, linear_gain = (self.gains(raw, site) if gains is None else gains)[..., None, None]
        prior = np.linalg.inv(self.covariance(raw))
        factor = np.linalg.cholesky(prior + gain * site.terms["precision"])
        width = np.linalg.inv(factor)
        toward = (self.expected(raw) @ prior + linear_gain * site.terms["linear"].T) @ width.mT
        return Transform(
            lambda free: (toward + free) @ width,
            lambda rows: rows @ factor - toward,
            self.shape[0] * np.log(np.diagonal(width, axis1=1, axis2=2)).sum(1),
        )

    def tuned(self, raw: Values, site: Site, probe: Probe) -> Values:
        def by_subject(by_cell: Array) -> Array:
            return run_sums(by_cell * self._design.T, self._subject).T

        rows = raw[self.free]
        own = np.stack(
            [by_subject(probe.curvature("score", one).mean(0)) for one in self._design.T], axis=1
        )
        own = matrix_power((own + own.mT) / 2, 1)
        gradient = by_subject(probe.gradient["score"].mean(0))
        if self._slope:
            slope = self._slope(rows)
            own *= np.einsum("dit,diu->itu", slope, slope) / len(slope)
            gradient = np.mean(slope * list(map(by_subject, probe.gradient["score"])), axis=0)
        priors = np.linalg.inv(self.covariance(raw))
        prior = priors.mean(0)
        prior_linear = (self.expected(raw) @ priors).mean(0)
        linear = gradient + np.einsum("itu,iu->it", own, rows.mean(0))
        covariance = np.linalg.inv(prior + own)
        centre = np.einsum("itu,iu->it", covariance, prior_linear + linear)
        precision = matrix_power(np.linalg.inv(covariance.mean(0)) - prior, 1)
        gain, linear_gain = self.gains(raw, site).mean(1)
        return {
            "precision": (precision + precision.T) / (2 * gain),
            "linear": (centre @ (prior + precision) - prior_linear).T / linear_gain,
        }

    def blank(self) -> Values:
        n_subjects, n_worths = self.shape
        return {
            "precision": np.zeros((n_worths, n_worths)),
            "linear": np.zeros((n_worths, n_subjects)),
        }

    def _score_variance(self, raw: Values, site: Site | None) -> Array:
        return self.spread(raw) ** 2 @ self._design_variance
