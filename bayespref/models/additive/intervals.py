"""For pairs of items: an effect for each interval between two levels (Takane 13-47)."""

from collections.abc import Sequence

import numpy as np

from bayespref.core.arrays import Array, zero_sum_basis
from bayespref.core.cells import Cells
from bayespref.data import Judgments
from bayespref.data.features.coding import require_independent
from bayespref.errors import DataError, listing, quoted
from bayespref.models.additive.factors import OfPairs

BLUR = 1e-8
"""Added to a squared length, so that levels in one place leave the curvature finite."""


class Intervals(OfPairs):
    """A term is the pair of levels that two items have, and its effect is Takane's -delta.

    Items that share the level get nothing from the factor.
    """

    term_meaning = "the interval between two items' levels (13-47)"

    def cell_terms(self, columns: Array, cells: Cells) -> tuple[Array, Array | None]:
        one, other = self._both_levels(columns, cells)
        term = np.column_stack([of[one[:, f], other[:, f]] for f, of in enumerate(self._term_of)])
        if (term < 0).any():
            cell, f = np.argwhere(term < 0)[0]
            levels = [self.levels[f][one[cell, f]], self.levels[f][other[cell, f]]]
            raise DataError(f"The fit never paired {listing(levels)} of {quoted(self.names[f])}.")
        return term + self.first_term, (one != other).astype(float)

    @property
    def owner(self) -> Array:
        return np.arange(len(self))  # Each term is free, and no contrast of others.

    def span(self, effects: Array) -> Array:
        return effects.max(-1, initial=0) - effects.min(-1, initial=0)

    def _term_names(self, cells: Cells) -> list[list[str]]:
        one, other = self._both_levels(self.columns, cells)
        self._term_of = []
        names = []
        for f, levels in enumerate(self.levels):
            met = np.zeros((len(levels), len(levels)), dtype=bool)
            met[one[:, f], other[:, f]] = met[other[:, f], one[:, f]] = True
            if not np.triu(met, 1).any():
                raise DataError(
                    f"The two items of a pair never differ in {quoted(self.names[f])}, so it has "
                    "no interval to estimate. Leave it out."
                )
            low, high = np.nonzero(np.triu(self._estimable(met), 1))
            term_of = np.eye(len(levels), dtype=int) - 1
            term_of[low, high] = term_of[high, low] = np.arange(len(low))
            self._term_of.append(term_of)
            names.append([f"{levels[a]} to {levels[b]}" for a, b in zip(low, high, strict=True)])
        return names

    def _estimable(self, met: Array) -> Array:
        return met

    def _blocks(self, n_terms: list[int]) -> list[Array]:
        return [np.eye(n) for n in n_terms]


class MinkowskiIntervals(Intervals):
    """Each factor's levels lie on a line, and delta is an interval's length to a power.

    So the roots of delta add up for whichever level lies between two others, as 13-47 requires.
    The parameters place the levels, and `basis` turns them into the intervals' signed lengths.
    """

    power: float

    def __init__(self, data: Judgments, names: Sequence[str], cells: Cells, power: float) -> None:
        self.power = power
        super().__init__(data, names, cells)

    def term_effects(self, parameters: Array) -> Array:
        return -(((parameters @ self.basis.T) ** 2 + BLUR) ** (self.power / 2))

    def parameters_for(self, effects: Array) -> Array:
        """By classical scaling of the lengths in one dimension."""
        signed = []
        for first, term_of in zip(self.first_term, self._term_of, strict=True):
            squared = np.maximum(-effects[first + term_of], 0) ** (2 / self.power)
            np.fill_diagonal(squared, 0)
            centring = np.eye(len(squared)) - 1 / len(squared)
            sizes, axes = np.linalg.eigh(-centring @ squared @ centring / 2)
            signed.append(_lengths(len(squared)) @ axes[:, -1] * np.sqrt(max(sizes[-1], 0)))
        return np.linalg.lstsq(self.basis, np.concatenate(signed))[0]

    def fitted_to(self, cells: Cells, scores: Array) -> Array:
        design = self.cell_columns(self.columns, cells)
        return self.parameters_for(np.linalg.lstsq(design - design.mean(0), scores)[0])

    def _estimable(self, met: Array) -> Array:
        return np.ones_like(met)

    def _blocks(self, n_terms: list[int]) -> list[Array]:
        # Scaled so that parameters with a mean square of 1 give lengths with a mean square of 1.
        return [_lengths(n) @ zero_sum_basis(n) / np.sqrt(2) for n in map(len, self.levels)]

    def _require_separable(self, data: Judgments, cells: Cells) -> None:
        """The effects are not linear in the parameters, so this takes their slopes at one point."""
        places = [np.sqrt(np.arange(len(levels)) + 2) for levels in self.levels]
        signed = np.concatenate([_lengths(len(own)) @ own for own in places])
        slopes = self.basis * (np.sign(signed) * abs(signed) ** (self.power - 1))[:, None]
        design = self.cell_columns(self.columns, cells.pooled()[0]) @ slopes
        design = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        require_independent(design - design.mean(0), list(self.names), self.effect_factor, "pair")


def _lengths(n_levels: int) -> Array:
    """Intervals by levels: the later level less the earlier."""
    low, high = np.triu_indices(n_levels, 1)
    return np.eye(n_levels)[high] - np.eye(n_levels)[low]
