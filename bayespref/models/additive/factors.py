"""What each factor of an additive model adds to a cell. Equations are Takane's (1984).

A factor gives each cell one *term*, and each term has an *effect*. For a single item the term is
its level. For two items it is whether their levels match, the interval between them, or the
advantage of one level over the other.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayespref.core.arrays import Array, Values, sum_by, zero_sum_basis
from bayespref.core.cells import Cells
from bayespref.data import Judgments
from bayespref.data.features.coding import NONE_TERM, Coding, require_independent
from bayespref.data.features.columns import level_numbers
from bayespref.data.features.tables import Roster
from bayespref.errors import DataError, listing, quoted
from bayespref.io.labels import as_text

BLUR = 1e-8
"""Added to a squared length, so that levels in one place leave the curvature finite."""


class Factors:
    """The terms of single items: their levels. It can stand in for a `Coding`.

    Attributes:
        features: The factors that the user named.
        names: Those, and then any none option, which is a factor with one term.
        columns: Items by factors: the number of the item's level, or -1 if it has none.
        index, terms: The terms, as (factor, level) and as "factor=level".
        basis: Terms by free parameters.
        term_factor, effect_factor: The factor of each term, and of each free parameter.
        first_term: By factor.
    """

    term_meaning = "a level"
    item_coding: Coding | None = None
    crossed: Sequence[tuple[str, str]] = ()
    power: float | None = None
    """If the effects are not linear in the parameters, but lengths to this power."""

    def __init__(self, data: Judgments, names: Sequence[str], cells: Cells) -> None:
        is_described = data.item_table.describes(data.items)
        self.has_none = not is_described.all()
        self.features = list(names)
        self.names = pd.Index([*names, NONE_TERM] if self.has_none else names, name="factor")
        data.item_table.require(names)
        features = [data.item_table.select(name, data.described_items, True) for name in names]
        self.levels = [self._levels_of(feature) for feature in features]
        require_two_levels(names, self.levels)
        self.columns = np.full((len(is_described), len(self.names)), -1)
        self.columns[is_described] = self._level_numbers(features)
        self.columns[~is_described, -1] = 0

        terms = [self._define_terms(factor, cells) for factor in range(len(names))]
        blocks = [self._basis_of(factor, len(terms[factor])) for factor in range(len(names))]
        if self.has_none:
            terms.append(["none"])
            blocks.append(np.eye(1))
        pairs = [(name, term) for n, name in enumerate(self.names) for term in terms[n]]
        self.index = pd.MultiIndex.from_tuples(pairs, names=["factor", "level"])
        self.terms = pd.Index(
            [NONE_TERM if name == NONE_TERM else f"{name}={term}" for name, term in pairs]
        )
        self.basis = block_diag(*blocks)
        factors = np.arange(len(self.names))
        self.term_factor = np.repeat(factors, [block.shape[0] for block in blocks])
        self.effect_factor = np.repeat(factors, [block.shape[1] for block in blocks])
        self.first_term = np.searchsorted(self.term_factor, factors)
        self._require_separable(data, cells)

    def _levels_of(self, feature: pd.Series) -> list[str]:
        return list(feature.cat.categories)

    def _level_numbers(self, features: list[pd.Series]) -> Array:
        """Rows of `columns`, for items that are not the none option."""
        numbers = np.full((len(features[0]), len(self.names)), -1)
        for factor, feature in enumerate(features):
            numbers[:, factor] = level_numbers(feature, self.levels[factor])
        return numbers

    def _define_terms(self, factor: int, cells: Cells) -> list[str]:
        """Settle which terms a factor has for these cells, and return their names."""
        return self.levels[factor]

    def _basis_of(self, factor: int, n_terms: int) -> Array:
        # Scaled so that parameters with a mean square of 1 give effects with a mean square of 1.
        return zero_sum_basis(n_terms) * np.sqrt(n_terms / (n_terms - 1))

    def _require_separable(self, data: Judgments, cells: Cells) -> None:
        """Refuse factors whose effects the design confounds, as making a `Coding` does."""
        self.item_coding = Coding(data.item_table, data.items, self.features, as_levels=True)

    def cell_terms(self, columns: Array, cells: Cells) -> tuple[Array, Array | None]:
        """Cells by factors: the term, and what multiplies its effect unless that is always 1."""
        level = columns[cells.item]
        term = np.maximum(level, 0) + self.first_term
        return term, (level >= 0).astype(float) if self.has_none else None

    # What a `Coding` offers

    def __len__(self) -> int:
        return self.basis.shape[1]

    @property
    def term_owner(self) -> Array:
        return self.term_factor

    @property
    def owner(self) -> Array:
        """A number shared by the parameters that are contrasts of the same terms."""
        return self.effect_factor

    def all_columns(self, roster: Roster) -> Array:
        if not len(roster.new):
            return self.columns
        if roster.imagined is not None:
            return np.vstack([self.columns, roster.imagined])
        features = [roster.select(name, as_levels=True) for name in self.features]
        return np.vstack([self.columns, self._level_numbers(features)])

    def cell_columns(self, columns: Array, cells: Cells) -> Array:
        """The design matrix: cells by terms."""
        term, sign = self.cell_terms(columns, cells)
        design = np.zeros((len(cells), len(self.terms)))
        np.put_along_axis(design, term, 1.0 if sign is None else sign, axis=1)
        return design

    def sweeps(self, n_points: int) -> dict[str, tuple[Array, Array]]:
        """By factor: its levels, and the columns of items that differ only in those."""
        grids = {}
        first_levels = np.where(self.names == NONE_TERM, -1, 0)
        for factor, levels in enumerate(self.levels):
            columns = np.tile(first_levels, (len(levels), 1))
            columns[:, factor] = np.arange(len(levels))
            grids[self.features[factor]] = np.array(levels, object), columns
        return grids

    # Effects, which have the terms on their last axis

    def term_effects(self, parameters: Array) -> Array:
        return parameters @ self.basis.T

    def parameters_for(self, effects: Array) -> Array:
        """Those that come nearest to these effects, by least squares."""
        return np.linalg.lstsq(self.basis, effects)[0]

    def fitted_to(self, cells: Cells, scores: Array) -> Array:
        """The parameters that come nearest to these scores of the cells, by least squares."""
        design = self.cell_columns(self.columns, cells) @ self.basis
        return np.linalg.lstsq(design - design.mean(0), scores)[0]

    def by_factor(self, effects: Array) -> list[Array]:
        return [effects[..., self.term_factor == factor] for factor in range(len(self.names))]

    def ranges(self, effects: Array) -> Array:
        """For each factor, the largest difference that it can make to a comparison."""
        return np.stack([self._range(part) for part in self.by_factor(effects)], axis=-1)

    def _range(self, effects: Array) -> Array:
        return np.ptp(effects, axis=-1)

    def normalised(self, effects: Array) -> tuple[Array, Array]:
        """Effects with a mean square of 1 in each factor (13-11), and the size taken from each."""
        averaging = np.eye(len(self.names))[self.term_factor] / np.bincount(self.term_factor)
        size = np.sqrt(effects**2 @ averaging)
        return effects / np.maximum(size, 1e-300)[..., self.term_factor], size

    def oriented(self, values: Values, reference: Values | None = None) -> Values:
        """Reverse factors' effects and weights together, so that each draw matches a `reference`.

        Without one, the draws match each other and have positive mean weights.
        """
        effects = values["effect"]
        if reference is None:
            # The effects' first principal axis is the same whichever way each draw points.
            axes = [np.linalg.eigh(part.T @ part)[1][:, -1] for part in self.by_factor(effects)]
            target = np.concatenate(axes)
        else:
            target = reference["effect"][0]
        sign = np.where(sum_by(self.term_factor, effects * target, len(self.names)) < 0, -1, 1)
        if reference is None:
            sign *= np.where((sign * values["mean_weight"]).mean(0) < 0, -1, 1)
        oriented = dict(values)
        oriented["effect"] = effects * sign[:, self.term_factor]
        oriented["mean_weight"] = values["mean_weight"] * sign
        if "weight" in values:
            oriented["weight"] = values["weight"] * sign[:, None]
        if "weight_slope" in values:
            oriented["weight_slope"] = values["weight_slope"] * sign[..., None]
        return oriented


def require_two_levels(names: Sequence[str], levels: Sequence[Sequence[object]]) -> None:
    for name, of_factor in zip(names, levels, strict=True):
        if len(of_factor) < 2:
            raise DataError(f"The factor {quoted(name)} has only one level. Leave it out.")


class _OfPairs(Factors):
    """The terms of cells that have two items."""

    def __init__(self, data: Judgments, names: Sequence[str], cells: Cells) -> None:
        if not data.item_table.describes(data.items).all():
            raise DataError(
                "The none option has no levels to compare with an item's. Use Additive or Scale."
            )
        super().__init__(data, names, cells)

    def _require_separable(self, data: Judgments, cells: Cells) -> None:
        design = self._jacobian(cells.pooled()[0])
        require_independent(design - design.mean(0), list(self.names), self.effect_factor, "pair")

    def _jacobian(self, cells: Cells) -> Array:
        """Cells by parameters: the derivatives of the scores, up to a factor for each parameter."""
        return self.cell_columns(self.columns, cells) @ self.basis


class Matches(_OfPairs):
    """For similarities: whether the two items share the factor's level (13-43)."""

    term_meaning = "whether two items match (13-45)"

    def _define_terms(self, factor: int, cells: Cells) -> list[str]:
        return ["same", "different"]

    def cell_terms(self, columns: Array, cells: Cells) -> tuple[Array, Array | None]:
        return (columns[cells.item] != columns[cells.other]) + self.first_term, None


class _OfLevelPairs(_OfPairs):
    """A term for pairs of different levels. Items that share a level get nothing from the factor.

    Attributes:
        _pairs: By factor: the lower and the higher level of each term.
        _term_of: By factor, levels by levels: the pair's position among those, or -1.
    """

    _verb: str
    """What the fit did with two levels, for messages."""

    def __init__(self, data: Judgments, names: Sequence[str], cells: Cells) -> None:
        self._pairs: list[list[tuple[int, int]]] = []
        self._term_of: list[Array] = []
        super().__init__(data, names, cells)

    def _choose_pairs(self, factor: int, is_shown: Array) -> list[tuple[int, int]]:
        """The pairs of levels that get a term, given levels by levels that the cells show."""
        raise NotImplementedError

    def _term_name(self, low: str, high: str) -> str:
        raise NotImplementedError

    def _multiplier(self, level: Array, other_level: Array) -> Array:
        raise NotImplementedError

    def _define_terms(self, factor: int, cells: Cells) -> list[str]:
        levels = self.levels[factor]
        level = self.columns[:, factor]
        is_shown = np.zeros((len(levels), len(levels)), dtype=bool)
        is_shown[level[cells.item], level[cells.other]] = True
        pairs = self._choose_pairs(factor, is_shown | is_shown.T)
        term_of = np.eye(len(levels), dtype=int) - 1  # A shared level gets term 0, times zero.
        for term, (low, high) in enumerate(pairs):
            term_of[low, high] = term_of[high, low] = term
        self._pairs.append(pairs)
        self._term_of.append(term_of)
        return [self._term_name(levels[low], levels[high]) for low, high in pairs]

    def _basis_of(self, factor: int, n_terms: int) -> Array:
        return np.eye(n_terms)

    @property
    def owner(self) -> Array:
        return np.arange(len(self))  # Each term is free, and no contrast of others.

    def cell_terms(self, columns: Array, cells: Cells) -> tuple[Array, Array | None]:
        level = columns[cells.item]
        other = columns[cells.other]
        term = np.column_stack(
            [term_of[level[:, n], other[:, n]] for n, term_of in enumerate(self._term_of)]
        )
        if (term < 0).any():
            cell, factor = np.argwhere(term < 0)[0]
            pair = [self.levels[factor][n] for n in (level[cell, factor], other[cell, factor])]
            raise DataError(
                f"The fit never {self._verb} {listing(pair)} of {quoted(self.names[factor])}."
            )
        return term + self.first_term, self._multiplier(level, other)


class Differences(_OfLevelPairs):
    """For two compared items: the advantage of the later level over the earlier (13-54 to 13-56).

    Each of the two cells in a comparison gets half of it, with opposite signs. If the differences
    are ordered, `order` gives the levels' order for any factors that do not keep their natural one.
    """

    term_meaning = "a pair of levels (13-54)"
    _verb = "compared"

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

    def _levels_of(self, feature: pd.Series) -> list[str]:
        present = super()._levels_of(feature)
        wanted = [as_text(level) for level in self._order.get(feature.name, present)]
        return [level for level in dict.fromkeys(wanted) if level in present]

    def _choose_pairs(self, factor: int, is_shown: Array) -> list[tuple[int, int]]:
        """The narrowest come first, so that an ordered difference can build on those inside it."""
        every = sorted(combinations(range(len(is_shown)), 2), key=lambda pair: pair[1] - pair[0])
        shown = [pair for pair in every if is_shown[pair]]
        if not shown or (self.is_ordered and len(shown) < len(every)):
            missing = next(pair for pair in every if not is_shown[pair])
            raise DataError(
                f"The levels {listing(self.levels[factor][n] for n in missing)} of "
                f"{quoted(self.names[factor])} are never compared, so their difference cannot be "
                "estimated."
            )
        return shown

    def _term_name(self, low: str, high: str) -> str:
        return f"{high} over {low}"

    def _multiplier(self, level: Array, other_level: Array) -> Array:
        return np.sign(level - other_level) / 2

    def _range(self, effects: Array) -> Array:
        return abs(effects).max(-1)

    def inner_terms(self) -> Array:
        """Two rows by terms: the differences just inside each, or -1 between adjacent levels."""
        inner = []
        for first, term_of, pairs in zip(self.first_term, self._term_of, self._pairs, strict=True):
            for low, high in pairs:
                if high - low == 1:
                    inner.append([-1, -1])
                else:
                    inner.append([first + term_of[low, high - 1], first + term_of[low + 1, high]])
        return np.array(inner).T


class Intervals(_OfLevelPairs):
    """For similarities: the interval between two items' levels, whose effect is Takane's -delta."""

    term_meaning = "the interval between two items' levels (13-47)"
    _verb = "paired"

    def _choose_pairs(self, factor: int, is_shown: Array) -> list[tuple[int, int]]:
        every = list(combinations(range(len(is_shown)), 2))
        shown = [pair for pair in every if is_shown[pair]]
        if not shown:
            raise DataError(
                f"The two items of a pair never differ in {quoted(self.names[factor])}, so it has "
                "no interval to estimate. Leave it out."
            )
        return shown if self.power is None else every  # On a line, the others follow.

    def _term_name(self, low: str, high: str) -> str:
        return f"{low} to {high}"

    def _multiplier(self, level: Array, other_level: Array) -> Array:
        return (level != other_level).astype(float)

    def _range(self, effects: Array) -> Array:
        return effects.max(-1, initial=0) - effects.min(-1, initial=0)


class MinkowskiIntervals(Intervals):
    """Each factor's levels lie on a line, and delta is an interval's length to a power.

    So the roots of delta add up for whichever level lies between two others, as 13-47 requires.
    The parameters place the levels, and `basis` turns them into the intervals' signed lengths.
    """

    power: float

    def __init__(self, data: Judgments, names: Sequence[str], cells: Cells, power: float) -> None:
        self.power = power
        super().__init__(data, names, cells)

    def _basis_of(self, factor: int, n_terms: int) -> Array:
        # Scaled so that parameters with a mean square of 1 give lengths with a mean square of 1.
        n_levels = len(self.levels[factor])
        return _differencing(n_levels) @ zero_sum_basis(n_levels) / np.sqrt(2)

    def _jacobian(self, cells: Cells) -> Array:
        """It depends on the levels' places, so this takes some that are unevenly spaced."""
        lengths = np.concatenate(
            [_differencing(n) @ np.sqrt(np.arange(n) + 2) for n in map(len, self.levels)]
        )
        slopes = self.basis * (np.sign(lengths) * abs(lengths) ** (self.power - 1))[:, None]
        design = self.cell_columns(self.columns, cells) @ slopes
        return design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)

    def term_effects(self, parameters: Array) -> Array:
        return -(((parameters @ self.basis.T) ** 2 + BLUR) ** (self.power / 2))

    def parameters_for(self, effects: Array) -> Array:
        """By classical scaling of each factor's lengths in one dimension."""
        lengths = []
        for first, term_of in zip(self.first_term, self._term_of, strict=True):
            n_levels = len(term_of)
            squared = np.maximum(-effects[first + term_of], 0) ** (2 / self.power)
            np.fill_diagonal(squared, 0)
            centring = np.eye(n_levels) - 1 / n_levels
            values, vectors = np.linalg.eigh(-centring @ squared @ centring / 2)
            lengths.append(_differencing(n_levels) @ vectors[:, -1] * np.sqrt(max(values[-1], 0)))
        return np.linalg.lstsq(self.basis, np.concatenate(lengths))[0]

    def fitted_to(self, cells: Cells, scores: Array) -> Array:
        design = self.cell_columns(self.columns, cells)
        return self.parameters_for(np.linalg.lstsq(design - design.mean(0), scores)[0])


def _differencing(n_levels: int) -> Array:
    """Intervals by levels: the later level less the earlier."""
    low, high = np.triu_indices(n_levels, 1)
    return np.eye(n_levels)[high] - np.eye(n_levels)[low]
