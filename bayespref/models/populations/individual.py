"""A score of their own for each subject and item: the mirror of individual_scores_lp in Stan."""

from collections.abc import Callable

import numpy as np

from bayespref.core.arrays import Array, Values, run_sums
from bayespref.core.parameters import Method
from bayespref.models.populations.base import Population, Probe, Site, Transform, diagonal_curvature


class IndividualScores(Population):
    """One row per cell. If the response `is_relative`, the site ignores a subject's level."""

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
        gain, linear_gain = (self.gains(raw, site) if gains is None else gains)[..., None]
        precision = site.terms["precision"]
        prior = self.spread(raw) ** -2.0
        width = (prior + gain * precision) ** -0.5
        toward = width * (prior * self.expected(raw)[..., 0] + linear_gain * site.terms["linear"])
        log_volume = np.log(width).sum(1)
        lean = np.zeros_like(width)
        rest = np.ones_like(width)
        if self._is_relative:
            share = precision / self._totals(precision)
            lean = width * np.sqrt(gain * precision * share)
            rest = self._totals(share * width**2)
            rest *= prior
            log_volume -= 0.5 * (np.log(rest) * share).sum(1)
        root = np.sqrt(rest)
        toward += lean * self._totals(lean * toward) / rest

        def rows(free: Array) -> Array:
            white = free[..., 0] + lean * self._totals(lean * free[..., 0]) / (root + rest)
            return (width * (toward + white))[..., None]

        def free(rows: Array) -> Array:
            white = rows[..., 0] / width - toward
            return (white - lean * self._totals(lean * white) / (1 + root))[..., None]

        return Transform(rows, free, log_volume)

    def tuned(self, raw: Values, site: Site, probe: Probe) -> Values:
        gain, linear_gain = self.gains(raw, site)
        precision = diagonal_curvature(probe, "score")
        score = raw[self.free][..., 0]
        if self._is_relative:
            n_cells = self._totals(np.ones(len(precision)))
            precision *= n_cells / np.maximum(n_cells - 1, 1)  # What ignoring the level takes away.
            score = score - self._totals(precision * score) / self._totals(precision)
        precision /= gain.mean()
        linear = (probe.gradient["score"] + gain[:, None] * precision * score).mean(0)
        return {"precision": precision, "linear": linear / linear_gain.mean()}

    def _totals(self, by_cell: Array) -> Array:
        """For each cell, the sum over its subject's cells."""
        return run_sums(by_cell, self._subject)[..., self._subject]

    def blank(self) -> Values:
        return {"precision": np.full(self.shape[0], 1e-6), "linear": np.zeros(self.shape[0])}
