"""A score of their own for each subject and item: the mirror of own_scores_lp in Stan."""

from collections.abc import Callable

import numpy as np

from bayespref.arrays import Array, Values, run_sums
from bayespref.parameters import Method
from bayespref.populations.base import Frame, Population, Probe, diagonal_curvature


class OwnScores(Population):
    """One row per cell. If the response `is_relative`, the stand-in ignores a subject's level."""

    widens, has_powers = "effect", True

    def __init__(
        self,
        cell_subject: Array,
        method: Method,
        typical_spread: float,
        around: Callable[[Values], Array],
        is_relative: bool,
    ) -> None:
        super().__init__("own", (len(cell_subject), 1), method, typical_spread, around=around)
        self._subject, self._is_relative = cell_subject, is_relative

    def frame(self, raw: Values, gains: Array | None = None) -> Frame:
        gain, pull_gain = (self.gains(raw) if gains is None else gains)[..., None]
        firmness, prior = self.stand_in["firmness"], self.spread(raw) ** -2.0
        width = (prior + gain * firmness) ** -0.5
        toward = width * (prior * self.expected(raw)[..., 0] + pull_gain * self.stand_in["pull"])
        log_volume = np.log(width).sum(1)
        lean, rest = np.zeros_like(width), np.ones_like(width)
        if self._is_relative:
            share = firmness / self._totals(firmness)
            lean, rest = width * np.sqrt(gain * firmness * share), self._totals(share * width**2)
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

        return Frame(rows, free, log_volume)

    def tune(self, raw: Values, rows: Array, probe: Probe) -> None:
        gain, pull_gain = self.gains(raw)
        firmness, score = diagonal_curvature(probe, "score"), rows[..., 0]
        if self._is_relative:
            n_cells = self._totals(np.ones(len(firmness)))
            firmness *= n_cells / np.maximum(n_cells - 1, 1)  # What ignoring the level takes away.
            score = score - self._totals(firmness * score) / self._totals(firmness)
        firmness /= gain.mean()
        pull = (probe.gradient["score"] + gain[:, None] * firmness * score).mean(0)
        self.stand_in = {"firmness": firmness, "pull": pull / pull_gain.mean()}

    def _totals(self, by_cell: Array) -> Array:
        """For each cell, the sum over its subject's cells."""
        return run_sums(by_cell, self._subject)[..., self._subject]

    def _blank(self) -> Values:
        return {"firmness": np.full(self.shape[0], 1e-6), "pull": np.zeros(self.shape[0])}
