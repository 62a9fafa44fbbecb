"""Subjects' parameters that multiply shared ones: the mirror of conditional_lp in Stan."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, Values, run_sums
from bayespref.core.parameters import Method
from bayespref.models.populations.base import Population, Probe, Site, Transform

Tangent = Callable[[Values, Array], tuple[Array, Array | None]]
"""Linearises the scores in their subjects' rows, from raw parameters and a guess of those rows.

It gives the slopes, as draws by columns by cells, and the intercepts, or None if those are zero.
"""

_MOST_DIRECTION_DRAWS = 60
_MOST_EXTRA_CONTRASTS = 3
_NEGLIGIBLE = 0.002
"""The share of the slopes' sum of squares below which a direction gets no contrast."""


class ConditionalPopulation(Population):
    """Subjects' vectors, ideal points or weights, non-centred given the items' parameters.

    A subject's scores are about s = X row + intercept, where the slopes X depend on shared
    parameters. The site is stated in s, so the rows follow when those move:

        log L(s) = linear . s - the sum over k of (contrast[k] . s)^2 / 2.

    The contrasts factorise W D (D' W D)^-1 D' W, the Nystrom approximation to the likelihood's
    curvature W in s. D has the principal directions of X over the warm-up's draws: one for each
    column, which is right to first order in any change of X, and a few more if X is very uncertain.

    Args:
        zero: Gives what the response judges each cell's score against, if anything.

    In subscripts, d is a draw, i a subject, c a cell, k a contrast, and t and u are columns.
    """

    has_powers = True

    def __init__(
        self,
        name: str,
        shape: tuple[int, int],
        method: Method,
        typical_spread: float,
        cell_subject: Array,
        tangent: Tangent,
        zero: Callable[[Values, Array], Array | None],
        has_mean: bool = False,
        one_spread: bool = False,
        around: Callable[[Values], Array] | None = None,
    ) -> None:
        super().__init__(name, shape, method, typical_spread, has_mean, one_spread, around)
        self._subject = cell_subject
        self._tangent = tangent
        self._zero = zero

    def site_data(self, site: Site) -> dict[str, Any]:
        return super().site_data(site) | {"n_contrasts": len(site.terms["contrast"])}

    def transform(self, raw: Values, site: Site, gains: Array | None = None) -> Transform:
        """With each subject's precision L L' and linear term b, a row is L'^-1 (L^-1 b + free)."""
        gain, linear_gain = (self.gains(raw, site) if gains is None else gains)[..., None, None]
        contrasts = site.terms["contrast"]
        slope, intercept = self._linearised(raw, site)
        prior_precision = np.broadcast_to(self.spread(raw) ** -2.0, slope.shape[:2])[:, None]
        loadings = np.stack([self._by_subject(slope * contrast) for contrast in contrasts], axis=2)
        site_linear = self._by_subject(slope * site.terms["linear"])
        linear = prior_precision * self.expected(raw) + linear_gain * site_linear
        if intercept is not None:
            offsets = self._by_subject(intercept[:, None] * contrasts)
            linear -= gain * np.einsum("dikt,dik->dit", loadings, offsets)
        precision = gain[..., None] * np.einsum("dikt,diku->ditu", loadings, loadings)
        factor = np.linalg.cholesky(precision + prior_precision[..., None] * np.eye(self.shape[1]))
        shift = _solve_lower(factor, linear)
        flipped = factor.mT[..., ::-1, ::-1]  # An upper triangle, reversed, is a lower one.
        return Transform(
            lambda free: _solve_lower(flipped, (shift + free)[..., ::-1])[..., ::-1],
            lambda rows: np.einsum("diut,diu->dit", factor, rows) - shift,
            -np.log(np.diagonal(factor, axis1=2, axis2=3)).sum((1, 2)),
        )

    def tuned(self, raw: Values, site: Site, probe: Probe) -> Values:
        """Contrasts W D (D' W D)^-1/2, and the linear term that matches the mean gradient."""
        rows = raw[self.free]
        site = replace(site, terms=site.terms | {"guess": self._guess(raw)})
        slope, intercept = self._linearised(raw, site)
        directions = self._principal_directions(slope)
        curved = self._curved(raw, directions, probe)
        inner = self._inner(directions, curved)
        eigenvalues, axes = np.linalg.eigh((inner + inner.mT) / 2)
        is_informed = eigenvalues > 1e-6 * eigenvalues[:, -1:].clip(1e-6)
        inverse_roots = np.where(is_informed, 1 / np.sqrt(np.where(is_informed, eigenvalues, 1)), 0)
        whitening = axes * inverse_roots[:, None]

        gain, linear_gain = self.gains(raw, site)
        contrast = np.einsum("tc,ctk->kc", curved, whitening[self._subject]) / np.sqrt(gain.mean())
        score = np.einsum("dtc,dct->dc", slope, rows[:, self._subject])
        if intercept is not None:
            score = score + intercept
        score = np.mean(gain[:, None] * score, axis=0)
        # The site's gradient is its linear term less this: its precision times the scores.
        pull = (contrast * run_sums(contrast * score, self._subject)[:, self._subject]).sum(0)
        linear = (probe.gradient["score"].mean(0) + pull) / linear_gain.mean()
        return site.terms | {"contrast": contrast, "linear": linear}

    def blank(self) -> Values:
        contrast = np.zeros((self.shape[1], len(self._subject)))
        return {"contrast": contrast, "linear": contrast[0], "guess": np.zeros(self.shape)}

    def mean_slope(self, raw: Values) -> Array:
        """X, averaged over these draws, as columns by cells."""
        return self._tangent(raw, self._guess(raw))[0].mean(0)

    def _guess(self, raw: Values) -> Array:
        return raw[self.free].mean(0)

    def _curved(self, raw: Values, directions: Array, probe: Probe) -> Array:
        """W D, as rows by cells."""
        return np.array([probe.curvature("score", each).mean(0) for each in directions])

    def _inner(self, first: Array, second: Array) -> Array:
        """Subjects by rows of `first` by rows of `second`: inner products over their cells."""
        return np.stack([self._by_subject((second * each)[None])[0] for each in first], 1)

    def _principal_directions(self, slope: Array) -> Array:
        """The uncentred principal components of the slopes over thinned draws, as rows by cells."""
        stacked = slope[:: len(slope) // _MOST_DIRECTION_DRAWS + 1].reshape(-1, slope.shape[2])
        eigenvalues, axes = np.linalg.eigh(stacked @ stacked.T)
        n_needed = (eigenvalues > _NEGLIGIBLE * eigenvalues.sum()).sum()
        n_kept = np.clip(n_needed, self.shape[1], self.shape[1] + _MOST_EXTRA_CONTRASTS)
        directions = axes[:, -n_kept:].T @ stacked
        return directions / np.maximum(abs(directions).max(1, keepdims=True), 1e-300)

    def _linearised(self, raw: Values, site: Site) -> tuple[Array, Array | None]:
        """The tangent's slopes and intercepts, with scores counted from the response's zero."""
        slope, intercept = self._tangent(raw, site.terms["guess"])
        zero = self._zero(raw, self._subject)
        if zero is None:
            return slope, intercept
        return slope, -zero if intercept is None else intercept - zero

    def _by_subject(self, by_cell: Array) -> Array:
        """Sums draws by columns by cells, to give draws by subjects by columns."""
        return run_sums(by_cell, self._subject).mT

    def _score_variance(self, raw: Values, site: Site | None) -> Array:
        assert site
        slope = self._linearised(raw, site)[0]
        return (self.spread(raw) ** 2 * np.mean(slope**2, axis=2)).sum(1)

    @property
    def _numbers_per_draw(self) -> int:
        return 4 * self.shape[1] * len(self._subject)


class MarginalPopulation(ConditionalPopulation):
    """Subjects' rows on which their rows in a `later` population are conditional in turn.

    Its site is of the likelihood with those integrated out. Its guess has their columns too, after
    its own. Later rows that are not learned leave the site as it is, and have a guess of zero.
    """

    def __init__(self, *arguments: Any, later: ConditionalPopulation, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._later = later

    def site_data(self, site: Site) -> dict[str, Any]:
        guess, later_guess = np.hsplit(site.terms["guess"], [self.shape[1]])
        terms = site.terms | {"guess": guess, "later_guess": later_guess}
        data = super().site_data(replace(site, terms=terms))
        data[f"n_{self.name}_contrasts"] = data.pop("n_contrasts")
        return data

    def blank(self) -> Values:
        n_columns = self.shape[1] + self._later.shape[1]
        return super().blank() | {"guess": np.zeros((self.shape[0], n_columns))}

    def _guess(self, raw: Values) -> Array:
        later = np.zeros((self.shape[0], self._later.shape[1]))
        if self._later.is_learned:
            later = raw[self._later.free].mean(0)
        return np.hstack([super()._guess(raw), later])

    def _curved(self, raw: Values, directions: Array, probe: Probe) -> Array:
        """W less what the later rows can absorb: W X (X' W X + their prior precision)^-1 X' W."""
        curved = super()._curved(raw, directions, probe)
        later = self._later
        if not later.is_learned:
            return curved
        slope = later.mean_slope(raw)  # X
        absorbing = super()._curved(raw, slope, probe)  # W X
        precision = self._inner(slope, absorbing) + np.linalg.inv(later.covariance(raw).mean(0))
        absorbed = np.linalg.solve(precision, self._inner(absorbing, directions))
        return curved - np.einsum("tc,ctk->kc", absorbing, absorbed[self._subject])


def _solve_lower(lower: Array, right: Array) -> Array:
    """Forward substitution for a stack of small triangles, which LAPACK would take one by one."""
    solution = np.empty(right.shape)
    for t in range(right.shape[-1]):
        known = (lower[..., t, :t] * solution[..., :t]).sum(-1)
        solution[..., t] = (right[..., t] - known) / lower[..., t, t]
    return solution
