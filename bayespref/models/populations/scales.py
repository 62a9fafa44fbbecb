"""Subjects' own scales: a score for each item, or correlated part-worths for its features."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayespref.core.arrays import Array, Values, matrix_power, run_sums, zero_sum_basis
from bayespref.core.parameters import Method, Reparameterisation, Shapes
from bayespref.core.priors import Distribution, PriorTerm, normal
from bayespref.models.populations.base import Population, Probe, Site, Transform, diagonal_curvature


class IndividualScores(Population):
    """One row per cell, which is its score: the mirror of individual_scores_lp in Stan.

    The site's precision is diagonal, with entries p. If the response `is_relative`, it cannot see a
    subject's level, so their precision is diag(p) - p p' / sum(p).
    """

    widens = "effect"
    has_powers = True

    def __init__(
        self,
        cell_subject: Array,
        method: Method,
        typical_spread: float,
        around: Callable[[Values], Array],
        is_relative: bool,
    ) -> None:
        super().__init__("own", (len(cell_subject), 1), method, typical_spread, around=around)
        self._subject = cell_subject
        self._is_relative = is_relative

    @property
    def row_subject(self) -> Array:
        return self._subject

    def transform(self, raw: Values, site: Site, gains: Array | None = None) -> Transform:
        """Scales by the diagonal's `sd`, which leaves each subject the precision I - v v'.

        With r = 1 - v'v, its inverse is I + v v' / r (Sherman and Morrison), and the symmetric
        root of that is I + v v' / (sqrt(r) + r).
        """
        gain, linear_gain = (self.gains(raw, site) if gains is None else gains)[..., None]
        precision = site.terms["precision"]
        prior_precision = self.spread(raw) ** -2.0
        sd = (prior_precision + gain * precision) ** -0.5
        prior_linear = prior_precision * self.expected(raw)[..., 0]
        shift = sd * (prior_linear + linear_gain * site.terms["linear"])
        log_volume = np.log(sd).sum(1)
        v = np.zeros_like(sd)
        r = np.ones_like(sd)
        if self._is_relative:
            share = precision / self._totals(precision)
            v = sd * np.sqrt(gain * precision * share)
            r = self._totals(share * sd**2)
            r *= prior_precision
            log_volume -= 0.5 * (np.log(r) * share).sum(1)  # The shares count each subject once.
        root_r = np.sqrt(r)
        shift += v * self._totals(v * shift) / r

        def rows(free: Array) -> Array:
            scaled = free[..., 0] + v * self._totals(v * free[..., 0]) / (root_r + r)
            return (sd * (shift + scaled))[..., None]

        def free(rows: Array) -> Array:
            scaled = rows[..., 0] / sd - shift
            return (scaled - v * self._totals(v * scaled) / (1 + root_r))[..., None]

        return Transform(rows, free, log_volume)

    def tuned(self, raw: Values, site: Site, probe: Probe) -> Values:
        gain, linear_gain = self.gains(raw, site)
        precision = diagonal_curvature(probe, "score")
        score = raw[self.free][..., 0]
        if self._is_relative:
            # Taking the level away leaves about (n - 1) / n of each p on the diagonal.
            n_cells = self._totals(np.ones(len(precision)))
            precision *= n_cells / np.maximum(n_cells - 1, 1)
            score = score - self._totals(precision * score) / self._totals(precision)
        precision /= gain.mean()
        linear = (probe.gradient["score"] + gain[:, None] * precision * score).mean(0)
        return {"precision": precision, "linear": linear / linear_gain.mean()}

    def blank(self) -> Values:
        return {"precision": np.full(self.shape[0], 1e-6), "linear": np.zeros(self.shape[0])}

    def _totals(self, by_cell: Array) -> Array:
        """For each cell, the sum over its subject's cells."""
        return run_sums(by_cell, self._subject)[..., self._subject]


class CorrelatedPopulation(Population):
    """Multivariate normal part-worths: the mirror of correlated_lp in Stan.

    A factorisation per subject would cost more than the likelihood. So all subjects share one site
    precision, the typical subject's, and the sampler's metric allows for how much each has said.

    Args:
        design: Cells by columns. A cell's score is its row here times its subject's part-worths.
        feature: That of each column. Columns of one feature are contrasts of its levels. They share
            a prior on their spread, and each level has a factor by which it *stretches* that.
        grids: Features whose columns are contrasts of a table of levels, and do not stretch.
        slope: The derivative of any constraint that the rows pass through to become part-worths.

    In subscripts, d is a draw, i a subject, and t and u are columns.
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
        self._first_worth = np.unique(feature, return_index=True)[1]
        self._feature_mean = (feature == feature[:, None]) / n_contrasts[feature]
        self._level_contrast = block_diag(
            *(
                zero_sum_basis(n + 1) if n > 1 and number not in grids else np.zeros((0, n))
                for number, n in enumerate(n_contrasts)
            )
        )
        self.n_levels = len(self._level_contrast) if self.is_learned else 0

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
        priors = self.spread_priors(
            "subject_spread", "each feature's standardised part-worths differ", of_spreads
        )
        if self.shape[1] > 1:
            lkj = Distribution("lkj_corr", (2,))
            meaning = "The correlations between subjects' part-worths. MAP takes them as zero."
            priors.append(PriorTerm("correlation", lkj, "correlation", meaning, self._determinant))
        if len(self._level_contrast):
            meaning = (
                "The log of how much more subjects differ over one level than over the others."
            )
            priors.append(
                PriorTerm("level_stretch", normal(0.7), "centred", meaning, self._log_stretch)
            )
        return priors

    def _spreads_with_prior(self, raw: Values) -> Array:
        """The root mean square of each feature's spreads."""
        return np.sqrt(self.spread(raw) ** 2 @ self._feature_mean)[:, self._first_worth]

    def _determinant(self, raw: Values) -> Array:
        """Of the matrix of correlations."""
        return np.prod(np.linalg.norm(self._unit_triangle(raw), axis=2) ** -2.0, axis=1)

    def _log_stretch(self, raw: Values) -> Array:
        return raw[f"{self.name}_log_stretch"]

    @property
    def plain_form(self) -> Reparameterisation:
        """The plain program has a column for each subject, and a Cholesky factor."""
        independent = self.reparameterised("worth", "worth_spread")
        row, column = self._below_diagonal

        def to_plain(raw: Values) -> Values:
            plain = independent.to_plain(raw) | {"worth": raw[self.free].mT}
            if self.is_learned:
                factor = self._unit_triangle(raw)
                deviation = raw[self.free] - self.expected(raw)
                plain["correlation_factor"] = factor / np.linalg.norm(factor, axis=2, keepdims=True)
                plain["worth_z"] = np.linalg.solve(self._covariance_root(raw), deviation.mT)
            return plain

        def to_raw(plain: Values, raw: Values) -> Values:
            found = independent.to_raw(plain | {"worth": plain["worth"].mT}, raw)
            if len(row):
                factor = plain["correlation_factor"]
                found[f"{self.name}_correlation"] = factor[:, row, column] / factor[:, row, row]
            return found

        return Reparameterisation(to_plain, to_raw)

    def _unit_triangle(self, raw: Values) -> Array:
        """The Cholesky factor of the correlations, with each row divided by its last entry."""
        factor = np.tile(np.eye(self.shape[1]), (len(raw[self.free]), 1, 1))
        factor[:, *self._below_diagonal] = raw[f"{self.name}_correlation"]
        return factor

    def _covariance_root(self, raw: Values) -> Array:
        """level_stretch(...) * diag(spread) * the correlations' Cholesky factor, as in Stan."""
        factor = self._unit_triangle(raw)
        factor *= (self.spread(raw) / np.linalg.norm(factor, axis=2))[..., None]
        extra = np.expm1(self._log_stretch(raw))[..., None] * self._level_contrast
        stretch = np.eye(self.shape[1]) + self._level_contrast.T @ extra
        stretch /= np.sqrt(np.sum(stretch**2, axis=2) @ self._feature_mean)[..., None]
        return stretch @ factor

    def covariance(self, raw: Values) -> Array:
        root = self._covariance_root(raw)
        return root @ root.mT

    def transform(self, raw: Values, site: Site, gains: Array | None = None) -> Transform:
        """With the precision L L' and a subject's linear term b, a row is L'^-1 (L^-1 b + free)."""
        gain, linear_gain = (self.gains(raw, site) if gains is None else gains)[..., None, None]
        prior_precision = np.linalg.inv(self.covariance(raw))
        factor = np.linalg.cholesky(prior_precision + gain * site.terms["precision"])
        inverse = np.linalg.inv(factor)
        linear = self.expected(raw) @ prior_precision + linear_gain * site.terms["linear"].T
        shift = linear @ inverse.mT
        return Transform(
            lambda free: (shift + free) @ inverse,
            lambda rows: rows @ factor - shift,
            self.shape[0] * np.log(np.diagonal(inverse, axis1=1, axis2=2)).sum(1),
        )

    def tuned(self, raw: Values, site: Site, probe: Probe) -> Values:
        """Matches moments to each subject's normal approximation under the mean prior.

        The shared precision gives the mean of their covariances, and each linear term their mean.
        """
        rows = raw[self.free]
        gradient, information = self._derivatives(rows, probe)
        prior_precisions = np.linalg.inv(self.covariance(raw))
        prior_precision = prior_precisions.mean(0)
        prior_linear = (self.expected(raw) @ prior_precisions).mean(0)
        linear = gradient + np.einsum("itu,iu->it", information, rows.mean(0))
        covariance = np.linalg.inv(prior_precision + information)
        mean = np.einsum("itu,iu->it", covariance, prior_linear + linear)
        precision = _positive_definite(np.linalg.inv(covariance.mean(0)) - prior_precision)
        gain, linear_gain = self.gains(raw, site).mean(1)
        return {
            "precision": (precision + precision.T) / (2 * gain),
            "linear": (mean @ (prior_precision + precision) - prior_linear).T / linear_gain,
        }

    def _derivatives(self, rows: Array, probe: Probe) -> tuple[Array, Array]:
        """Each subject's mean gradient and observed information in their row, by the chain rule."""

        def by_subject(by_cell: Array) -> Array:
            return run_sums(by_cell * self._design.T, self._subject).T

        curved = [probe.curvature("score", column).mean(0) for column in self._design.T]
        information = np.stack(list(map(by_subject, curved)), axis=1)
        information = _positive_definite((information + information.mT) / 2)
        if not self._slope:
            return by_subject(probe.gradient["score"].mean(0)), information
        slope = self._slope(rows)
        information *= np.einsum("dit,diu->itu", slope, slope) / len(slope)
        return np.mean(slope * list(map(by_subject, probe.gradient["score"])), axis=0), information

    def blank(self) -> Values:
        n_subjects, n_worths = self.shape
        return {
            "precision": np.zeros((n_worths, n_worths)),
            "linear": np.zeros((n_worths, n_subjects)),
        }

    def _score_variance(self, raw: Values, site: Site | None) -> Array:
        return self.spread(raw) ** 2 @ self._design_variance


def _positive_definite(symmetric: Array) -> Array:
    """With any eigenvalue that is not positive made tiny."""
    return matrix_power(symmetric, 1)
