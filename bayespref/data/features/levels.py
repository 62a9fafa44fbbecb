"""A feature's values among a model's levels: at one, between two prices, or at none."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.errors import DataError, listing, quoted
from bayespref.io.labels import positions
from bayespref.io.money import amount_beside
from bayespref.io.numbers import numbers_written_with


@dataclass(frozen=True)
class Levels:
    """`amounts` are given if the worth between two levels can be interpolated."""

    names: Sequence[str]
    amounts: Array | None = None

    def weights(self, values: pd.Series) -> Array:
        """Values by levels. One that does not apply is an even mix, which adds nothing."""
        texts = values.cat.categories
        n_levels = len(self.names)
        rows = [
            np.eye(n_levels)[n] if n >= 0 else self._between(text, values)
            for text, n in zip(texts, positions(texts, self.names), strict=True)
        ]
        return np.array([*rows, np.full(n_levels, 1 / n_levels)])[values.cat.codes]

    def _between(self, text: str, values: pd.Series) -> Array:
        if not (is_it := (values == text).to_numpy()).any():
            return np.zeros(len(self.names))
        amount = np.nan if self.amounts is None else amount_among(text, self.names, self.amounts)
        if self.amounts is None or np.isnan(amount):
            raise _unknown(values[is_it], self.names)
        order = np.argsort(self.amounts)
        if not self.amounts.min() <= amount <= self.amounts.max():
            raise DataError(
                f"The {values.index.name} {listing(values.index[is_it])} has {quoted(values.name)} "
                f"{quoted(text)}, but its levels were studied only from {self.amounts.min():g} to "
                f"{self.amounts.max():g}. Worths are interpolated between levels, and not beyond."
            )
        at_levels = np.eye(len(order))[:, order]
        return np.array([np.interp(amount, self.amounts[order], one) for one in at_levels])


def amount_among(text: str, levels: Sequence[str], amounts: Array) -> float:
    """The amount in a text, as these levels write theirs; or a plain number that lies among them.

    A number becomes text with a decimal point, so beside "2,00 €" and "4,00 €", 2.997 is no 2997.
    """
    (plain,) = numbers_written_with([text], ".")
    if "," not in text and amounts.min() <= plain <= amounts.max():
        return float(plain)
    return amount_beside(text, levels)


def level_numbers(values: pd.Series, levels: Sequence[str]) -> Array:
    """The position in `levels` of each value of a categorical feature."""
    level = positions(values.cat.categories, levels)[values.cat.codes]
    if (level < 0).any():
        raise _unknown(values[level < 0], levels)
    return level


def _unknown(values: pd.Series, levels: Sequence[str]) -> DataError:
    return DataError(
        f"The {values.index.name} {listing(values.index)} has {quoted(values.name)} "
        f"{listing(values.unique())}, but the model's levels are {listing(levels)}."
    )


def levels_of(values: pd.Series) -> list[str]:
    return list(values.cat.categories) if isinstance(values.dtype, pd.CategoricalDtype) else []
