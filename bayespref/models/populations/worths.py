"""Subjects' part-worths, whose correlations are free or come from a few factors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayespref.core.arrays import Array, Values, matrix_power, run_sums, zero_sum_basis
from bayespref.core.parameters import Method, Reparameterisation, Shapes
from bayespref.core.priors import Distribution, PriorTerm, lognormal, normal
from bayespref.models.populations.base import Population, Probe, Site, Transform

_SPARE_FACTORS = 4
_USUAL_FACTORS = (5, 20)
"""The fewest and the most."""
_TYPICAL_SIZE = 0.3
"""Of a factor's loadings, and of the levels' log stretches."""
_TAIL_GROWTH = 0.8
"""It gives coordinates in which a loading's prior is nearly standard normal."""
_INFORMATION_PER_CELL = 0.25
"""It only sets coordinates, so a rough figure serves."""


class WorthPopulation(Population, ABC):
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

    def __init__(
        self,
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
        super().__init__("worth", shape, method, typical_spread, around=around)
        self.has_level = has_level
        self._subject = cell_subject
        self._design = design
        self._slope = slope
        self._design_variance = np.mean(design**2, axis=0)
        self._feature = feature
        self._n_contrasts = np.bincount(feature)
        self._has_levels = self._n_contrasts > 1
        self._has_levels[list(grids)] = False

    @abstractmethod
    def stan(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options and data of its covariance."""

    @abstractmethod
    def priors(self, of_spreads: Distribution) -> list[PriorTerm]: ...

    @property
    @abstractmethod
    def plain_form(self) -> Reparameterisation:
        """The plain program has a column for each subject."""

    def _standardised(self, raw: Values, root: Array) -> Array:
        """The plain program's worth_z, given the root of the covariance that it uses."""
        return np.linalg.solve(root, (raw[self.free] - self.expected(raw)).mT)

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


class CorrelatedPopulation(WorthPopulation):
    """Every correlation is free: the mirror of scores/worth_covariance.stan."""

    is_correlated = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        feature = self._feature
        self._below_diagonal = np.tril_indices(self.n_spreads, -1)
        self._first_worth = np.unique(feature, return_index=True)[1]
        self._feature_mean = (feature == feature[:, None]) / self._n_contrasts[feature]
        self._level_contrast = block_diag(
            *(
                zero_sum_basis(n + 1) if has_levels else np.zeros((0, n))
                for n, has_levels in zip(self._n_contrasts, self._has_levels, strict=True)
            )
        )
        self.n_levels = len(self._level_contrast) if self.is_learned else 0

    @property
    def shapes(self) -> Shapes:
        return super().shapes | {
            f"{self.name}_correlation": (len(self._below_diagonal[0]),),
            f"{self.name}_log_stretch": (self.n_levels,),
        }

    def stan(self) -> tuple[dict[str, Any], dict[str, Any]]:
        options = {
            "has_factors": False,
            "is_correlated": self.shape[1] > 1,
            "has_levels": self.n_levels > 0,
        }
        return options, {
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
        """The root mean square of each feature's spreads, before they are stretched."""
        variance = np.sum(self._unstretched(raw) ** 2, axis=2)
        return np.sqrt(variance @ self._feature_mean)[:, self._first_worth]

    def _determinant(self, raw: Values) -> Array:
        """Of the matrix of correlations, before it is stretched."""
        root = self._unstretched(raw)
        return np.linalg.det(root / np.linalg.norm(root, axis=2, keepdims=True)) ** 2

    def _log_stretch(self, raw: Values) -> Array:
        return raw[f"{self.name}_log_stretch"]

    @property
    def plain_form(self) -> Reparameterisation:
        return Reparameterisation(self._as_plain, self._as_raw)

    def _as_plain(self, raw: Values) -> Values:
        """Its spreads and correlations are those before the stretch."""
        if not self.is_learned:
            return {"worth": raw[self.free].mT}
        factor = _triangular(self._unstretched(raw))
        spread = np.linalg.norm(factor, axis=2)
        return {
            "worth": raw[self.free].mT,
            "worth_z": self._standardised(raw, self._stretch(raw) @ factor),
            "worth_spread": spread,
            "correlation_factor": factor / spread[..., None],
        }

    def _as_raw(self, plain: Values, raw: Values) -> Values:
        if not self.is_learned:
            return {self.free: plain["worth"].mT}
        correlation_factor = plain["correlation_factor"] if self.shape[1] > 1 else 1
        spread = plain["worth_spread"][..., None]
        factor = _triangular(self._stretch(raw) @ (spread * correlation_factor))
        row, column = self._below_diagonal
        return {
            self.free: plain["worth"].mT,
            "worth_log_spread": np.log(np.linalg.norm(factor, axis=2) / self.typical_spread),
            "worth_correlation": factor[:, row, column] / factor[:, row, row],
        }

    def _factor(self, raw: Values) -> Array:
        """The covariance's Cholesky factor, whose rows are proportional to raw numbers and a 1."""
        factor = np.tile(np.eye(self.shape[1]), (len(raw[self.free]), 1, 1))
        factor[:, *self._below_diagonal] = raw["worth_correlation"]
        return factor * (self.spread(raw) / np.linalg.norm(factor, axis=2))[..., None]

    def _stretch(self, raw: Values) -> Array:
        """As level_stretch in Stan."""
        extra = np.expm1(self._log_stretch(raw))[..., None] * self._level_contrast
        stretch = np.eye(self.shape[1]) + self._level_contrast.T @ extra
        return stretch / np.sqrt(np.sum(stretch**2, axis=2) @ self._feature_mean)[..., None]

    def _unstretched(self, raw: Values) -> Array:
        """A root of the covariance that the priors are on."""
        return np.linalg.solve(self._stretch(raw), self._factor(raw))

    def covariance(self, raw: Values) -> Array:
        factor = self._factor(raw)
        return factor @ factor.mT

    def _score_variance(self, raw: Values, site: Site | None) -> Array:
        return self.spread(raw) ** 2 @ self._design_variance


class FactorPopulation(WorthPopulation):
    """A few factors make the correlations: the mirror of scores/worth_factors.stan.

    Each *level* of a feature, and each number, has a unique part and a loading on each factor.
    Both are in units of its feature's spread. The sizes of the factors are learned, so one that is
    not needed shrinks away.

    Args:
        n_factors: By default a few more than the `rough_scores` of the cells show.
        is_sparse: Whether the loadings have heavy tails, so that a factor can have few levels.

    Attributes:
        levels: Levels by columns. Its columns are orthonormal.
    """

    levels: Array

    def __init__(
        self, *arguments: Any, n_factors: int | None, rough_scores: Array, is_sparse: bool
    ) -> None:
        super().__init__(*arguments)
        self.n_spreads = len(self._n_contrasts)
        blocks = [
            zero_sum_basis(n + 1) if has_levels else np.eye(n)
            for n, has_levels in zip(self._n_contrasts, self._has_levels, strict=True)
        ]
        self.levels = block_diag(*blocks)
        self.n_factors = n_factors or int(
            np.clip(self._n_evident(rough_scores) + _SPARE_FACTORS, *_USUAL_FACTORS)
        )
        self._level_feature = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
        self._level_variance = self.levels**2 @ self._design_variance
        # Heavy tails on a grid's contrasts would depend on what its levels are called.
        is_grid = (self._n_contrasts > 1) & ~self._has_levels
        self._is_sparse = is_sparse & ~is_grid[self._level_feature]
        self._tail_growth = np.where(self._is_sparse, _TAIL_GROWTH, 0)
        self._stretch_design = self.levels[:, self._has_levels[self._feature]]
        self._has_stretches = bool(self._has_levels.any())
        # Loadings and stretches are partially non-centred, by about what the data say of each.
        squares = np.bincount(self._feature, np.sum(self._design**2, axis=0)) / self._n_contrasts
        information = _INFORMATION_PER_CELL * squares[self._feature] / self.shape[0]
        reliability = information / (1 + information)
        self._loading_error = 1.5 / np.sqrt(self.shape[0] * np.mean(reliability))
        self._stretch_error = 1 / np.sqrt(self.shape[0] * np.mean(reliability**2))

    def _n_evident(self, rough_scores: Array) -> int:
        """How many factors stand out in the correlations between subjects' rough worths.

        Each eigenvalue in turn must exceed what the smaller ones would give by chance: their mean
        times the upper edge of the Marchenko-Pastur law.
        """
        n_subjects, n_worths = self.shape
        design = self._design
        effects = np.linalg.lstsq(design.T @ design, design.T @ rough_scores)[0]
        residuals = rough_scores - design @ effects
        worths = run_sums(design.T * residuals, self._subject).T @ self.levels.T
        for axis in (0, 1, 0):  # So that no level and no subject outweighs the others.
            worths /= np.linalg.norm(worths, axis=axis, keepdims=True).clip(1e-12)
        eigenvalues = np.linalg.eigvalsh(worths.T @ worths)[-n_worths:]
        rank = np.arange(1, n_worths + 1)
        by_chance = eigenvalues.cumsum() / rank * (1 + np.sqrt(rank / n_subjects)) ** 2
        return int(np.argmax(eigenvalues[::-1] <= by_chance[::-1]))

    @property
    def shapes(self) -> Shapes:
        return super().shapes | {
            "worth_loading": (len(self.levels), self.n_factors),
            "worth_log_factor_size": (self.n_factors,),
            "worth_stretch": (self._stretch_design.shape[1], 1),
            "worth_log_stretch_size": (int(self._has_stretches),),
        }

    @property
    def diagonal_metric(self) -> dict[str, Any]:
        """Factors can turn and swap, and a mode says little of the sizes that are learned."""
        of_sizes = 6 / self.shape[1]
        return {
            "worth_loading": 1.0,
            "worth_log_factor_size": of_sizes,
            "worth_log_stretch_size": of_sizes,
        }

    def stan(self) -> tuple[dict[str, Any], dict[str, Any]]:
        is_level = self._level_feature == np.arange(self.n_spreads)[:, None]
        is_level &= self._has_levels[:, None]
        data = {
            "design_variance": self._design_variance,
            "level_variance": self._level_variance,
            "feature_mean": is_level / is_level.sum(1, keepdims=True).clip(1),
            "n_features": self.n_spreads,
            "worth_feature": self._feature + 1,
            "n_levels": len(self.levels),
            "level_feature": self._level_feature + 1,
            "level_contrast": self.levels,
            "n_factors": self.n_factors,
            "n_sparse": int(self._is_sparse.sum()),
            "sparse_level": np.flatnonzero(self._is_sparse) + 1,
            "n_dense": int(np.sum(~self._is_sparse)),
            "dense_level": np.flatnonzero(~self._is_sparse) + 1,
            "n_stretches": self._stretch_design.shape[1],
            "stretch_design": self._stretch_design,
            "typical_size": _TYPICAL_SIZE,
            "loading_error": self._loading_error,
            "stretch_error": self._stretch_error,
            "tail_growth": self._tail_growth,
        }
        options = {
            "has_factors": True,
            "has_levels": self._has_stretches,
            "has_sparse": bool(self._is_sparse.any()),
            "has_dense": not self._is_sparse.all(),
        }
        return options, data

    def priors(self, of_spreads: Distribution) -> list[PriorTerm]:
        priors = self.spread_priors(
            "subject_spread", "each feature's part-worths differ, beyond the factors", of_spreads
        )
        of_sizes = lognormal(-1.2, 1)
        meaning = "How much subjects differ along each factor, as a share of that spread."
        priors.append(PriorTerm("factor_size", of_sizes, "positive", meaning, self._factor_size))
        if self._has_stretches:
            meaning = "How unequal the levels are in how much subjects differ, on the log scale."
            priors.append(
                PriorTerm("stretch_size", of_sizes, "positive", meaning, self._stretch_size)
            )
        return priors

    def _factor_size(self, raw: Values) -> Array:
        return _TYPICAL_SIZE * np.exp(raw["worth_log_factor_size"])

    def _stretch_size(self, raw: Values) -> Array:
        return _TYPICAL_SIZE * np.exp(raw["worth_log_stretch_size"].sum(1, keepdims=True))

    def _uncentred_loading(self, raw: Values) -> Array:
        """Draws by levels by factors, in units of the features' spreads."""
        return self._from_free(raw["worth_loading"], self._factor_size(raw))[0]

    def _from_free(self, free: Array, size: Array) -> tuple[Array, Array]:
        """Those loadings and their derivatives, as in heavy_columns_lp."""
        error = self._loading_error
        width = _width(size, error)
        easing = 1 + self._tail_growth[:, None] * width / error * free**2
        shortfall = (error - width) / np.sqrt(easing)
        return free * (error - shortfall), error - shortfall / easing

    def _to_free(self, loading: Array, size: Array) -> Array:
        """By Newton's method, which cannot overshoot from this start."""
        from scipy.optimize import newton

        return newton(
            lambda free: self._from_free(free, size)[0] - loading,
            loading / _width(size, self._loading_error),
            lambda free: self._from_free(free, size)[1],
            maxiter=100,
        )

    def _loading(self, raw: Values) -> Array:
        """The same by columns."""
        return self.levels.T @ self._uncentred_loading(raw)

    def _stretch(self, raw: Values) -> Array:
        return raw["worth_stretch"] * _width(self._stretch_size(raw), self._stretch_error)

    def level_covariance(self, raw: Values) -> Array:
        spread = self.spread(raw)
        loading = self.levels @ (spread[:, self._feature, None] * self._loading(raw))
        stretch = np.exp(self._stretch(raw)[..., 0] @ self._stretch_design.T)
        covariance = loading @ loading.mT
        level = np.arange(len(self.levels))
        covariance[:, level, level] += (spread[:, self._level_feature] * stretch) ** 2
        return covariance

    def covariance(self, raw: Values) -> Array:
        return self.levels.T @ self.level_covariance(raw) @ self.levels

    def natural(self, raw: Values) -> Values:
        """The principal factors' sizes, which no turn of the loadings changes."""
        sizes = np.linalg.svd(self._loading(raw), compute_uv=False)
        return {"factor_size": sizes / np.sqrt(self.shape[1])}

    def _score_variance(self, raw: Values, site: Site | None) -> Array:
        relative = 1 + np.sum((self.levels @ self._loading(raw)) ** 2, axis=2)
        return self.spread(raw)[:, self._level_feature] ** 2 * relative @ self._level_variance

    @property
    def plain_form(self) -> Reparameterisation:
        return Reparameterisation(self._as_plain, self._as_raw)

    def _as_plain(self, raw: Values) -> Values:
        return {
            "worth": raw[self.free].mT,
            "worth_z": self._standardised(raw, np.linalg.cholesky(self.covariance(raw))),
            "feature_spread": self.spread(raw),
            "factor_size": self._factor_size(raw),
            "loading_z": self._uncentred_loading(raw) / self._factor_size(raw)[:, None],
            "stretch_size": self._stretch_size(raw),
            "stretch_z": self._stretch(raw) / self._stretch_size(raw)[:, None],
        }

    def _as_raw(self, plain: Values, _: Values) -> Values:
        size = plain["factor_size"]
        loading = plain["loading_z"] * size[:, None]
        raw = {
            self.free: plain["worth"].mT,
            "worth_log_spread": np.log(plain["feature_spread"] / self.typical_spread),
            "worth_log_factor_size": np.log(size / _TYPICAL_SIZE),
            "worth_loading": self._to_free(loading, size),
        }
        if self._has_stretches:
            size = plain["stretch_size"][:, None]
            stretch = (plain["stretch_z"] * size)[..., None]
            raw["worth_log_stretch_size"] = np.log(size / _TYPICAL_SIZE)
            raw["worth_stretch"] = stretch / _width(size, self._stretch_error)
        return raw


def _triangular(root: Array) -> Array:
    """The Cholesky factor of root root', even if that is nearly singular."""
    upper = np.linalg.qr(root.mT).R
    return upper.mT * np.sign(np.diagonal(upper, axis1=1, axis2=2))[:, None]


def _width(size: Array, error: float) -> Array:
    """What multiplies the free numbers in columns_lp, from draws by columns of their sizes."""
    return (size[:, None] ** -4.0 + error**-4) ** -0.25


def _positive_definite(symmetric: Array) -> Array:
    """With any eigenvalue that is not positive made tiny."""
    return matrix_power(symmetric, 1)
