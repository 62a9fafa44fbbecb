"""Features as a design matrix, and coefficients back in the user's units."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayespref.core.arrays import Array, zero_sum_basis
from bayespref.core.cells import Cells
from bayespref.data.features.columns import as_numbers
from bayespref.data.features.interactions import estimable
from bayespref.data.features.levels import Levels, levels_of
from bayespref.data.features.roster import Roster
from bayespref.data.features.tables import Features
from bayespref.errors import DataError, counted, listing, quoted

NONE_TERM = "(none)"
_NONE_UNIT = 2.0
"""As for a feature that half of the items have."""


class Coding:
    """How some features of some labels enter a model.

    A *term* is a numeric feature, one level of a text feature, a product of two of those (for each
    pair in `crossed`), or the none option. `columns` holds the terms, centred, in the user's units.
    `design` = `columns @ basis` is what Stan sees: numeric features with unit variance, and levels
    coded to sum to zero. So `basis @ raw` is a coefficient per term.

    Where a conditional feature does not apply it adds nothing: it is at its average. A feature
    that is `of_tasks` adds the same to all that is compared, so it has an effect of its own only
    against a none option.
    """

    def __init__(
        self,
        features: Features,
        labels: pd.Index,
        names: Sequence[str],
        as_levels: bool = False,
        crossed: Sequence[tuple[str, str]] = (),
        of_tasks: Sequence[str] = (),
    ) -> None:
        self.noun = features.noun
        self.crossed = crossed
        self.of_tasks = of_tasks
        features.require(names)
        is_real = features.describes(labels) | (not names or self.noun in names)
        labels = labels[is_real]
        selected = [
            features.select(name, labels, as_levels, features.may_lack(name)) for name in names
        ]
        self.levels = {name: levels_of(one) for name, one in zip(names, selected, strict=True)}
        self.ordered = [one.name for one in selected if levels_of(one) and one.cat.ordered]
        self.amounts = {name: features.amounts_of(name, own) for name, own in self.levels.items()}
        self.scales = {
            name: Levels(own, self.amounts[name] if features.is_priced(name, own) else None)
            for name, own in self.levels.items()
            if own
        }
        self.applies = {name: np.zeros(len(is_real)) for name in names if features.may_lack(name)}
        """For each conditional feature, 1 by label where it does."""
        self.centres = {
            name: one.mean()
            for name, one in zip(names, selected, strict=True)
            if one.dtype == float
        }
        for name, values in zip(names, selected, strict=True):
            if name in self.applies:
                self.applies[name][is_real] = values.notna()
            if _is_constant(values):
                raise DataError(
                    f"The feature {quoted(name)} is the same for every {self.noun} "
                    f"({values.dropna().iloc[0]}), so it explains nothing. Leave it out."
                )
            size = 1 if levels_of(values) else values.abs().max()
            if not 1e-100 < size < 1e100:
                raise DataError(
                    f"The feature {quoted(name)} has values of about {size:.0e}, which are too "
                    "extreme to compute with. Give it in other units."
                )
        # Checked before coding, since a feature with a level per label would fill the memory.
        n_terms = sum(max(len(levels) - 1, 1) for levels in self.levels.values())
        if n_terms >= len(labels):
            raise DataError(
                f"The features {listing(names)} need {counted(n_terms, 'coefficient')}, but "
                f"{counted(len(labels), self.noun)} can identify at most {len(labels) - 1}. "
                "Use fewer."
            )
        self._plain = self._encoded(selected)
        self._is_real = is_real
        self._has_none = not is_real.all()
        self.names = [*names, *map(":".join, crossed), *[NONE_TERM] * self._has_none]
        terms, blocks, self._is_shown = self._terms_and_bases()
        self.terms = pd.Index([term for own in terms for term in own])
        self.term_owner = np.repeat(np.arange(len(terms)), [len(own) for own in terms])
        self.owner = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        """The position in `names` of each column of the design."""
        self.basis = block_diag(*blocks) if blocks else np.zeros((0, 0))
        self._centre_products(blocks)
        kept = self._is_shown
        self.terms, self.term_owner = self.terms[kept], self.term_owner[kept]
        self.basis = self.basis[kept]
        uncentred = self._joined(self._plain, len(labels))
        self._mean = uncentred.mean(0)
        self.columns = np.zeros((len(is_real), len(self.terms)))
        if self._has_none:  # It is an average item in all else.
            self._mean[-1] = np.mean(~is_real)
            self.columns[~is_real, -1] = 1 - self._mean[-1]
        self.columns[is_real] = uncentred - self._mean
        self.design = self.columns @ self.basis
        require_independent(self.design, self.names, self.owner, self.noun)

    def __len__(self) -> int:
        return self.design.shape[1]

    def _terms_and_bases(self) -> tuple[list[list[str]], list[Array], Array]:
        """By feature; and whether each term occurs, which a prohibited combination does not."""
        terms = {
            name: [f"{name}={level}" for level in levels] or [name]
            for name, levels in self.levels.items()
        }
        bases = {
            name: zero_sum_basis(len(levels))
            if levels
            else 1 / self._plain[name].std(keepdims=True)
            for name, levels in self.levels.items()
        }
        products = [[f"{x}:{y}" for x in terms[a] for y in terms[b]] for a, b in self.crossed]
        crossed = [
            estimable(self._plain[a], self._plain[b], (bases[a], bases[b])) for a, b in self.crossed
        ]
        for pair, (basis, _) in zip(self.crossed, crossed, strict=True):
            if not basis.size:
                raise DataError(
                    f"Too few combinations of {listing(pair)} occur to tell their interaction from "
                    "their own effects. Leave the interaction out."
                )
        for name in () if self._has_none else self.of_tasks:
            bases[name] = bases[name][:, :0]
        n_plain = sum(map(len, terms.values()))
        is_shown = [np.ones(n_plain), *(own for _, own in crossed), np.ones(int(self._has_none))]
        return (
            [*terms.values(), *products, *[[NONE_TERM]] * self._has_none],
            [
                *bases.values(),
                *(basis for basis, _ in crossed),
                *[np.array([[_NONE_UNIT]])] * self._has_none,
            ],
            np.concatenate(is_shown).astype(bool),
        )

    def _centre_products(self, blocks: list[Array]) -> None:
        """Terms are plain products, but in the design each number is measured from its mean."""
        for n, pair in enumerate(self.crossed, len(self.levels)):
            for number, other in (pair, pair[::-1]):
                if not self.levels[number]:
                    mean = self._plain[number].mean()
                    of_other = self.names.index(other)
                    own = np.ix_(self.term_owner == of_other, self.owner == n)
                    self.basis[own] -= mean * blocks[n]

    @property
    def grids(self) -> Array:
        """The positions in `names` of interactions between two features with levels."""
        pairs = enumerate(self.crossed, len(self.levels))
        return np.array(
            [n for n, (a, b) in pairs if min(len(self.levels[a]), len(self.levels[b])) > 0], int
        )

    @property
    def has_effect(self) -> Array:
        """By term: whether it is estimated."""
        return np.isin(self.term_owner, self.owner)

    def numbers(self, name: str) -> tuple[Array, Array]:
        """A numeric feature of the labels that have features, and where it applies."""
        numbers = self._plain[name][:, 0]
        if name not in self.applies:
            return numbers, np.ones(len(numbers), dtype=bool)
        return numbers, self.applies[name][self._is_real] > 0

    def all_columns(self, roster: Roster) -> Array:
        """`columns`, followed by those of the roster's new labels."""
        if not len(roster.new):
            return self.columns
        if roster.imagined is not None:
            return np.vstack([self.columns, roster.imagined])
        selected = [
            roster.select(name, bool(levels), name in self.applies)
            for name, levels in self.levels.items()
        ]
        new = self._joined(self._encoded(selected), len(roster.new))
        return np.vstack([self.columns, new - self._mean])

    def sweep(
        self, name: str, n_points: int, held: tuple[str, int] | None = None
    ) -> tuple[Array, Array]:
        """Values across one feature's range, and their `columns` with the others at the mean.

        One of those may be `held` at a level with that number, or at 0 or 1 for a number's ends.
        """
        levels = self.levels[name]
        seen = self._plain[name]
        grid = np.array(levels, object) if levels else np.linspace(seen.min(), seen.max(), n_points)
        parts = {other: np.tile(own.mean(0), (len(grid), 1)) for other, own in self._plain.items()}
        parts[name] = np.eye(len(grid)) if levels else grid[:, None]
        if held:
            other = self._plain[held[0]]
            position = held[1]
            parts[held[0]][:] = (
                np.eye(other.shape[1])[position]
                if self.levels[held[0]]
                else (other.min(), other.max())[position]
            )
        return grid, self._joined(parts, len(grid)) - self._mean

    def sweeps(self, n_points: int) -> dict[str, tuple[Array, Array]]:
        return {
            name: self.sweep(name, n_points) for name in self.levels if name not in self.of_tasks
        }

    def cell_columns(self, columns: Array, cells: Cells) -> Array:
        """The terms of each cell, from those of each item."""
        return columns[cells.item]

    def _encoded(self, selected: list[pd.Series]) -> dict[str, Array]:
        parts = {}
        for (name, levels), values in zip(self.levels.items(), selected, strict=True):
            if levels:
                parts[name] = self.scales[name].weights(values)
            else:
                parts[name] = as_numbers(values).fillna(self.centres[name]).to_numpy()[:, None]
        return parts

    def _joined(self, parts: dict[str, Array], n_labels: int) -> Array:
        """All the terms of real labels, from those of their plain features."""
        products = [
            (parts[a][:, :, None] * parts[b][:, None]).reshape(n_labels, -1)
            for a, b in self.crossed
        ]
        joined = np.hstack([*parts.values(), *products, np.zeros((n_labels, int(self._has_none)))])
        return joined if self._is_shown.all() else joined[:, self._is_shown]


def require_independent(design: Array, names: Sequence[str], owner: Array, noun: str) -> None:
    """`owner` gives the position in `names` of each column's feature."""
    if not design.size:
        return
    sizes, directions = np.linalg.eigh(design.T @ design)
    if sizes[0] <= 1e-12 * sizes[-1]:
        involved = dict.fromkeys(names[n] for n in owner[abs(directions[:, 0]) > 1e-5])
        if len(involved) == 1:
            raise DataError(
                f"The feature {listing(involved)} does not vary enough over these {noun}s for its "
                "effect to be estimated. Leave it out."
            )
        raise DataError(
            f"The features {listing(involved)} are collinear over these {noun}s: one follows "
            "from the others, so their effects cannot be told apart. Leave one out."
        )


def _is_constant(values: pd.Series) -> bool:
    """Numbers that differ only by rounding error count as the same."""
    if levels_of(values):
        return bool(values.nunique() < 2)
    return bool(values.max() - values.min() <= 1e-14 * values.abs().max())
