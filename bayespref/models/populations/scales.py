"""Subjects' own scales, with an independent score for each item."""

from collections.abc import Callable

import numpy as np

from bayespref.core.arrays import Array, Values, run_sums
from bayespref.core.parameters import Method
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
