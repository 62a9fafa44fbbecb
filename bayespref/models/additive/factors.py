"""The terms of additive models: levels, matches of levels, or differences between levels."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayespref.core.arrays import Array, zero_sum_basis
from bayespref.core.cells import Cells
from bayespref.data import Judgments
from bayespref.data.features.coding import NONE_TERM, Coding, require_independent
from bayespref.data.features.levels import level_numbers
from bayespref.data.features.roster import Roster
from bayespref.errors import DataError, listing, quoted
from bayespref.io.labels import as_text


class Factors:
    """Each factor gives a cell one *term*: here the level of its item.

    It can stand in for a `Coding`, with each item's level numbers as its `columns`. A none option
    is a last factor with one term, which no other item has; a level of -1 means no term.
    """

    item_coding: Coding | None = None
    term_meaning = "a level"
    crossed: Sequence[tuple[str, str]] = ()
    power: float | None = None
    """If the effects are not linear in the parameters, but lengths to this power."""

    def __init__(self, data: Judgments, names: Sequence[str], cells: Cells) -> None:
        self.features = list(names)
        is_real = data.item_table.describes(data.items)
        self.has_none = not is_real.all()
        self.names = pd.Index([*names, *[NONE_TERM] * self.has_none], name="factor")
        data.item_table.require(names)
        selected = [data.item_table.select(name, data.described_items, True) for name in names]
        self.levels = [self._levels_of(one) for one in selected]
        for name, levels in zip(names, self.levels, strict=True):
            if len(levels) < 2:
                raise DataError(f"The factor {quoted(name)} has only one level. Leave it out.")
        self.columns = np.full((len(is_real), len(self.names)), -1)
        self.columns[is_real] = self._numbered(selected)
        self.columns[~is_real, -1] = 0
        by_factor = self._term_names(cells)
        blocks = self._blocks([len(terms) for terms in by_factor]) + [np.eye(1)] * self.has_none
        by_factor = by_factor + [["none"]] * self.has_none
        self.index = pd.MultiIndex.from_tuples(
            [(name, one) for name, own in zip(self.names, by_factor, strict=True) for one in own],
            names=["factor", "level"],
        )
        self.terms = pd.Index([NONE_TERM if a == NONE_TERM else f"{a}={b}" for a, b in self.index])
        factors = np.arange(len(self.names))
        self.term_factor = np.repeat(factors, [len(terms) for terms in by_factor])
        self.first_term = np.searchsorted(self.term_factor, factors)
        self.basis = block_diag(*blocks)
        self.effect_factor = np.repeat(factors, [one.shape[1] for one in blocks])
        self._require_separable(data, cells)

    @property
    def term_owner(self) -> Array:
        return self.term_factor

    def __len__(self) -> int:
        return self.basis.shape[1]

    @property
    def owner(self) -> Array:
        return self.effect_factor

    def all_columns(self, roster: Roster) -> Array:
        if not len(roster.new):
            return self.columns
        if roster.imagined is not None:
            return np.vstack([self.columns, roster.imagined])
        selected = [roster.select(name, as_levels=True) for name in self.features]
        return np.vstack([self.columns, self._numbered(selected)])

    def sweeps(self, n_points: int) -> dict[str, tuple[Array, Array]]:
        """Each factor's levels, and items that differ only in those."""
        grids = {}
        first = np.where(self.names == NONE_TERM, -1, 0)
        for f, (name, levels) in enumerate(zip(self.features, self.levels, strict=True)):
            columns = np.tile(first, (len(levels), 1))
            columns[:, f] = np.arange(len(levels))
            grids[name] = np.array(levels, object), columns
        return grids

    def cell_terms(self, columns: Array, cells: Cells) -> tuple[Array, Array | None]:
        """Cells by factors: the term, and what multiplies it if that is not 1."""
        level = columns[cells.item]
        return np.maximum(level, 0) + self.first_term, 1.0 * (level >= 0) if self.has_none else None

    def cell_columns(self, columns: Array, cells: Cells) -> Array:
        term, sign = self.cell_terms(columns, cells)
        dense = np.zeros((len(cells), len(self.terms)))
        np.put_along_axis(dense, term, 1.0 if sign is None else sign, axis=1)
        return dense

    def term_effects(self, parameters: Array) -> Array:
        return parameters @ self.basis.T

    def parameters_for(self, effects: Array) -> Array:
        """Those that come nearest to these effects of the terms."""
        return np.linalg.lstsq(self.basis, effects)[0]

    def fitted_to(self, cells: Cells, scores: Array) -> Array:
        """Parameters that roughly give the cells these scores."""
        design = self.cell_columns(self.columns, cells) @ self.basis
        return np.linalg.lstsq(design - design.mean(0), scores)[0]

    def span(self, effects: Array) -> Array:
        """How much of a difference one factor's effects can make, along the last axis."""
        return np.ptp(effects, axis=-1)

    def _levels_of(self, selected: pd.Series) -> list[str]:
        return list(selected.cat.categories)

    def _term_names(self, cells: Cells) -> list[list[str]]:
        return self.levels

    def _blocks(self, n_terms: list[int]) -> list[Array]:
        """Each factor's part of `basis`."""
        # Scaled so that parameters with a mean square of 1 give effects with a mean square of 1.
        return [zero_sum_basis(n) * np.sqrt(n / (n - 1)) for n in n_terms]

    def _numbered(self, selected: list[pd.Series]) -> Array:
        numbers = [level_numbers(*pair) for pair in zip(selected, self.levels, strict=True)]
        return np.column_stack(numbers + [np.full(len(numbers[0]), -1)] * self.has_none)

    def _require_separable(self, data: Judgments, cells: Cells) -> None:
        self.item_coding = Coding(data.item_table, data.items, self.features, as_levels=True)


class OfPairs(Factors):
    """Terms of cells that have two items."""

    def __init__(self, data: Judgments, names: Sequence[str], cells: Cells) -> None:
        if not data.item_table.describes(data.items).all():
            raise DataError(
                "The none option has no levels to compare with an item's. Use Additive or Scale."
            )
        super().__init__(data, names, cells)

    def _both_levels(self, columns: Array, cells: Cells) -> tuple[Array, Array]:
        assert cells.other is not None
        return columns[cells.item], columns[cells.other]

    def _require_separable(self, data: Judgments, cells: Cells) -> None:
        pairs = cells.pooled()[0]
        design = self.cell_columns(self.columns, pairs) @ self.basis
        require_independent(design - design.mean(0), list(self.names), self.effect_factor, "pair")


class Matches(OfPairs):
    """For similarities: whether the two items share the factor's level (Takane 13-43)."""

    term_meaning = "whether two items match (13-45)"

    def cell_terms(self, columns: Array, cells: Cells) -> tuple[Array, Array | None]:
        one, other = self._both_levels(columns, cells)
        return (one != other) + self.first_term, None

    def _term_names(self, cells: Cells) -> list[list[str]]:
        return [["same", "different"] for _ in self.names]


class Differences(OfPairs):
    """The pair of levels that two compared items have (Takane 13-54 to 13-56).

    A term is the advantage of the later level over the earlier. Each of the two cells in a
    comparison gets half of it, with opposite signs.
    """

    term_meaning = "a pair of levels (13-54)"

    def __init__(
        self,
        data: Judgments,
        names: Sequence[str],
        cells: Cells,
        order: Mapping[str, Sequence] | None,
    ) -> None:
        self._order = order or {}
        self.is_ordered = order is not None
        super().__init__(data, names, cells)

    def cell_terms(self, columns: Array, cells: Cells) -> tuple[Array, Array | None]:
        own, rival = self._both_levels(columns, cells)
        term = np.column_stack([of[own[:, f], rival[:, f]] for f, of in enumerate(self._term_of)])
        if (term < 0).any():
            cell, f = np.argwhere(term < 0)[0]
            levels = [self.levels[f][own[cell, f]], self.levels[f][rival[cell, f]]]
            raise DataError(f"The fit never compared {listing(levels)} of {quoted(self.names[f])}.")
        return term + self.first_term, np.sign(own - rival) / 2

    @property
    def owner(self) -> Array:
        return np.arange(len(self))  # Each term is free, and no contrast of others.

    def span(self, effects: Array) -> Array:
        return abs(effects).max(-1)

    def spanned(self) -> Array:
        """For each term, the two just inside it, or -1 for a step between neighbouring levels."""
        inside = [
            [first + of[low, high - 1], first + of[low + 1, high]] if high - low > 1 else [-1, -1]
            for first, of, pairs in zip(self.first_term, self._term_of, self._pairs, strict=True)
            for low, high in pairs
        ]
        return np.array(inside).T

    def _levels_of(self, selected: pd.Series) -> list[str]:
        present = super()._levels_of(selected)
        wanted = [as_text(level) for level in self._order.get(selected.name, present)]
        return [level for level in dict.fromkeys(wanted) if level in present]

    def _term_names(self, cells: Cells) -> list[list[str]]:
        own, rival = self._both_levels(self.columns, cells)
        self._pairs = []
        self._term_of = []
        names = []
        for f, levels in enumerate(self.levels):
            met = np.zeros((len(levels), len(levels)), dtype=bool)
            met[own[:, f], rival[:, f]] = True
            every = sorted(combinations(range(len(levels)), 2), key=lambda pair: pair[1] - pair[0])
            pairs = [pair for pair in every if met[pair]]
            if not pairs or (self.is_ordered and len(pairs) < len(every)):
                unmet = next(pair for pair in every if not met[pair])
                raise DataError(
                    f"The levels {listing(levels[n] for n in unmet)} of {quoted(self.names[f])} "
                    "are never compared, so their difference cannot be estimated."
                )
            term_of = np.eye(len(levels), dtype=int) - 1
            for term, (low, high) in enumerate(pairs):
                term_of[low, high] = term_of[high, low] = term
            self._pairs.append(pairs)
            self._term_of.append(term_of)
            names.append([f"{levels[high]} over {levels[low]}" for low, high in pairs])
        return names

    def _blocks(self, n_terms: list[int]) -> list[Array]:
        return [np.eye(n) for n in n_terms]
