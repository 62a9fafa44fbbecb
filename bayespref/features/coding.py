"""Features as a design matrix, and coefficients back in the user's units."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayespref.arrays import Array, zero_sum_basis
from bayespref.cells import Cells
from bayespref.errors import DataError, counted, listing, quoted
from bayespref.features.roster import Roster
from bayespref.features.tables import Features
from bayespref.reading.labels import positions


class Coding:
    """How some features of some labels enter a model.

    A *term* is a numeric feature or one level of a text feature. `columns` holds the terms,
    centred, in the user's units. `design` = `columns @ basis` is what Stan sees: numeric features
    with unit variance, and levels coded to sum to zero. So `basis @ raw` is a coefficient per term.
    """

    def __init__(
        self, features: Features, labels: pd.Index, names: Sequence[str], as_levels: bool = False
    ) -> None:
        self.noun = features.noun
        selected = [features.select(name, labels, as_levels) for name in names]
        self.levels = {name: _levels(one) for name, one in zip(names, selected, strict=True)}
        for name, values in zip(names, selected, strict=True):
            if _is_constant(values):
                raise DataError(
                    f"The feature {quoted(name)} is the same for every {self.noun} "
                    f"({values.iloc[0]}), so it explains nothing. Leave it out."
                )
            size = 1 if _levels(values) else values.abs().max()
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
        self.terms = pd.Index(
            [
                f"{name}={level}" if level else name
                for name, levels in self.levels.items()
                for level in levels or [""]
            ]
        )
        uncentred = self._encode(selected, len(labels))
        self._mean = uncentred.mean(0)
        self.columns = uncentred - self._mean
        blocks = [
            zero_sum_basis(len(levels)) if levels else np.array([[1 / values.std(ddof=0)]])
            for levels, values in zip(self.levels.values(), selected, strict=True)
        ]
        self.basis = block_diag(*blocks) if blocks else np.zeros((0, 0))
        self.design = self.columns @ self.basis
        self.owner = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        """The feature of each column of the design."""
        require_independent(self.design, names, self.owner, self.noun)

    def __len__(self) -> int:
        return self.design.shape[1]

    def all_columns(self, roster: Roster) -> Array:
        """`columns`, followed by those of the roster's new labels."""
        if not len(roster.new):
            return self.columns
        selected = [
            roster.select(name, as_levels=bool(levels)) for name, levels in self.levels.items()
        ]
        return np.vstack([self.columns, self._encode(selected, len(roster.new)) - self._mean])

    def sweep(self, name: str, n_points: int) -> tuple[Array, Array]:
        """Values across one feature's range, and their `columns` with the others at the mean."""
        widths = [len(levels) or 1 for levels in self.levels.values()]
        own = np.repeat(list(self.levels), widths) == name
        levels, seen = self.levels[name], self.columns[:, own] + self._mean[own]
        grid = np.array(levels, object) if levels else np.linspace(seen.min(), seen.max(), n_points)
        columns = np.zeros((len(grid), len(self.terms)))
        columns[:, own] = (np.eye(len(grid)) if levels else grid[:, None]) - self._mean[own]
        return grid, columns

    def cell_columns(self, columns: Array, cells: Cells) -> Array:
        """The terms of each cell, from those of each item."""
        return columns[cells.item]

    def _encode(self, selected: list[pd.Series], n_labels: int) -> Array:
        columns = [np.zeros((n_labels, 0))]
        for (name, levels), values in zip(self.levels.items(), selected, strict=True):
            if not levels and _levels(values):
                raise DataError(
                    f"The feature {quoted(name)} must be numbers, as it was in the fit."
                )
            if not levels:
                columns.append(values.to_numpy(float)[:, None])
                continue
            columns.append(np.eye(len(levels))[level_numbers(values, levels)])
        return np.hstack(columns)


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


def level_numbers(values: pd.Series, levels: Sequence[str]) -> Array:
    """The position in `levels` of each value of a categorical feature."""
    level = positions(values.cat.categories, levels)[values.cat.codes]
    if (level < 0).any():
        raise DataError(
            f"The {values.index.name} {listing(values.index[level < 0])} has {quoted(values.name)} "
            f"{listing(values[level < 0].unique())}, but the model's levels are {listing(levels)}."
        )
    return level


def _is_constant(values: pd.Series) -> bool:
    """Numbers that differ only by rounding error count as the same."""
    if _levels(values):
        return bool(values.nunique() < 2)
    return bool(values.max() - values.min() <= 1e-14 * values.abs().max())


def _levels(values: pd.Series) -> list[str]:
    return list(values.cat.categories) if isinstance(values.dtype, pd.CategoricalDtype) else []
