"""Subjects' parameters that multiply shared ones: the mirror of conditional_lp in Stan."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, Values, run_sums
from bayespref.core.parameters import Method
from bayespref.models.populations.base import Population, Probe, Site, Transform

Tangent = Callable[[Values, Array], tuple[Array, Array | None]]
"""From raw parameters and a guess of the rows: the slope of each cell's score in its subject's
parameters (draws by parameters by cells), and the score where those are zero, if it is not 0."""

_MOST_DIRECTION_DRAWS = 60
_MOST_EXTRA_CONTRASTS = 3
_NEGLIGIBLE = 0.002
"""The share of the slopes' sum of squares below which a direction gets no contrast."""


class ConditionalPopulation(Population):
    """The site is fixed in the scores, so the rows move when the shared parameters do.

    The likelihood's curvature W in one subject's scores matters only along the slopes X. So the
    site keeps W X (X' W X)^-1 X' W, which is right to first order in any change of X. That
    takes a contrast of the scores per parameter, whatever the response and the design, and a few
    more where X is so uncertain that the first order is not enough.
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
        self._subject = cell_subject
        self._tangent = tangent
        self._zero = zero
        super().__init__(name, shape, method, typical_spread, has_mean, one_spread, around)

    def site_data(self, site: Site) -> dict[str, Any]:
        return super().site_data(site) | {"n_contrasts": len(site.terms["contrast"])}

    def transform(self, raw: Values, site: Site, gains: Array | None = None) -> Transform:
        gain, linear_gain = (self.gains(raw, site) if gains is None else gains)[..., None, None]
        slope, base = self._felt(raw, site)
        prior = np.broadcast_to(self.spread(raw) ** -2.0, slope.shape[:2])[:, None]
        seen = np.stack([self._sums(slope * one) for one in site.terms["contrast"]], axis=2)
        toward = prior * self.expected(raw) + linear_gain * self._sums(slope * site.terms["linear"])
        if base is not None:
            seen_base = self._sums(base[:, None] * site.terms["contrast"])
            toward -= gain * np.einsum("dikt,dik->dit", seen, seen_base)
        precision = gain[..., None] * np.einsum("dikt,diku->ditu", seen, seen)
        factor = np.linalg.cholesky(precision + prior[..., None] * np.eye(self.shape[1]))
        toward = _solved(factor, toward)
        flipped = factor.mT[..., ::-1, ::-1]  # An upper triangle, reversed, is a lower one.
        return Transform(
            lambda free: _solved(flipped, (toward + free)[..., ::-1])[..., ::-1],
            lambda rows: np.einsum("diut,diu->dit", factor, rows) - toward,
            -np.log(np.diagonal(factor, axis1=2, axis2=3)).sum((1, 2)),
        )

    def tuned(self, raw: Values, site: Site, probe: Probe) -> Values:
        rows = raw[self.free]
        site = replace(site, terms={"guess": rows.mean(0)})
        slope, base = self._felt(raw, site)
        typical = self._directions(slope)
        curved = np.array([probe.curvature("score", one).mean(0) for one in typical])
        within = np.stack([self._sums((curved * one)[None])[0] for one in typical], axis=1)
        sizes, axes = np.linalg.eigh((within + within.mT) / 2)
        is_seen = sizes > 1e-6 * sizes[:, -1:].clip(1e-6)
        whitening = axes * (is_seen / np.sqrt(np.where(is_seen, sizes, 1)))[:, None]

        gain, linear_gain = self.gains(raw, site)
        contrast = np.einsum("tc,ctk->kc", curved, whitening[self._subject]) / np.sqrt(gain.mean())
        score = np.einsum("dtc,dct->dc", slope, rows[:, self._subject])
        score = np.mean(gain[:, None] * (score if base is None else score + base), axis=0)
        held = (contrast * run_sums(contrast * score, self._subject)[:, self._subject]).sum(0)
        linear = (probe.gradient["score"].mean(0) + held) / linear_gain.mean()
        return site.terms | {"contrast": contrast, "linear": linear}

    def _directions(self, slope: Array) -> Array:
        """The main directions of the slopes over the draws: one per parameter, or more if vague."""
        stacked = slope[:: len(slope) // _MOST_DIRECTION_DRAWS + 1].reshape(-1, slope.shape[2])
        sizes, mixes = np.linalg.eigh(stacked @ stacked.T)
        n_needed = (sizes > _NEGLIGIBLE * sizes.sum()).sum()
        n_kept = np.clip(n_needed, self.shape[1], self.shape[1] + _MOST_EXTRA_CONTRASTS)
        directions = mixes[:, -n_kept:].T @ stacked
        return directions / np.maximum(abs(directions).max(1, keepdims=True), 1e-300)

    def _felt(self, raw: Values, site: Site) -> tuple[Array, Array | None]:
        """The tangent, with scores counted from the response's zero."""
        slope, base = self._tangent(raw, site.terms["guess"])
        zero = self._zero(raw, self._subject)
        return slope, base if zero is None else -zero if base is None else base - zero

    def _sums(self, by_cell: Array) -> Array:
        """From draws by parameters by cells to draws by subjects by parameters."""
        return run_sums(by_cell, self._subject).mT

    def blank(self) -> Values:
        contrast = np.zeros((self.shape[1], len(self._subject)))
        return {"contrast": contrast, "linear": contrast[0], "guess": np.zeros(self.shape)}

    def _score_variance(self, raw: Values, site: Site | None) -> Array:
        assert site
        slope = self._tangent(raw, site.terms["guess"])[0]
        return (self.spread(raw) ** 2 * np.mean(slope**2, axis=2)).sum(1)

    @property
    def _numbers_per_draw(self) -> int:
        return 4 * self.shape[1] * len(self._subject)


def _solved(lower: Array, right: Array) -> Array:
    """Forward substitution for a stack of small triangles, which LAPACK would take one by one."""
    solution = np.empty(right.shape)
    for t in range(right.shape[-1]):
        known = (lower[..., t, :t] * solution[..., :t]).sum(-1)
        solution[..., t] = (right[..., t] - known) / lower[..., t, t]
    return solution
