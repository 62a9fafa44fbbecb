"""One column as a feature: as numbers or as levels, and its values among a model's levels."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.errors import DataError, listing, option, quoted, state
from bayespref.io.labels import as_text, natural_key, positions
from bayespref.io.numbers import (
    amount_beside,
    amounts,
    currency,
    is_missing,
    numbers_written_with,
    stray_codes,
)
from bayespref.io.table import Column, refuse_lookalikes

_WITH_UNIT = re.compile(r"-?[0-9][0-9.,]*\s?(?:%|[kmc]?[gm]|m?[lL]|oz|lbs?)")
_MOST_LEVELS = 12
"""More different numbers than this are amounts, and no levels of a design."""
_MAYBE_MISSING = frozenset({"na", "n/a", "nan", "null", "<na>", "."})


def is_categorical(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype)


def levels_of(values: pd.Series) -> list[str]:
    return list(values.cat.categories) if is_categorical(values) else []


def interpret(column: Column, as_levels: bool = False) -> pd.Series:
    """A column as floats or as categories, with NaN where it is empty."""
    if is_categorical(column.series):
        order = map(as_text, levels_of(column.series))
        return _categories(column, order, column.series.cat.ordered)
    column.reject_error_cells()
    try:
        numbers = column.numbers_or_nan()
    except DataError:
        if not as_levels:
            raise
        # A level such as 1,000 needs no decimal mark to be settled.
        numbers = np.full(len(column.series), np.nan)
    if not pd.api.types.is_any_real_numeric_dtype(column.series):
        is_word = np.isnan(numbers) & ~column.missing()
        is_code = any(re.fullmatch(r"0[0-9]+", text) for text in column.texts)
        if is_word.any() or is_code or np.isnan(numbers).all():
            return _categories(column, sorted(column.texts, key=natural_key))
    column.reject(np.isinf(numbers), "is not a finite number.")
    return pd.Series(pd.Categorical(numbers).rename_categories(as_text) if as_levels else numbers)


def _categories(column: Column, order: Iterable[str], is_ordered: bool = False) -> pd.Series:
    present = set(column.texts) - {""}
    levels = [level for level in dict.fromkeys(order) if level in present]
    codes = column.by_row(positions(column.texts, levels))
    return pd.Series(pd.Categorical.from_codes(codes, levels, is_ordered))


def with_gaps_empty(column: Column) -> Column:
    """A conditional feature, empty where it says "NA" or "-". "None" may be a level, and stays."""
    return column.without([*_MAYBE_MISSING, "-", "#n/a"])


def with_plain_numbers_read(column: Column) -> Column:
    """A feature of nothing but numbers as floats, to join a file with another decimal mark."""
    given = with_gaps_empty(column)
    if given.unread(given.numbers_or_nan()).any() or (values := interpret(given)).dtype != float:
        return column
    return column.with_cells(values)


def with_many_amounts_as_numbers(column: Column) -> Column:
    """A few prices such as '$5' are levels that have amounts. Many are a number."""
    if not _is_text(column):
        return column
    texts = [text for text in dict.fromkeys(column.texts) if not is_missing(text)]
    if len(texts) <= _MOST_LEVELS or not _have_units(texts) or (found := amounts(texts)) is None:
        return column
    return column.with_cells(column.by_row(np.r_[found, np.nan][positions(column.texts, texts)]))


def _is_text(column: Column) -> bool:
    return not (is_categorical(column.series) or pd.api.types.is_numeric_dtype(column.series))


def _have_units(texts: list[str]) -> bool:
    return all(map(_WITH_UNIT.fullmatch, texts)) or bool(currency(texts))


def is_typed_as_text(column: Column) -> bool:
    """Whether it is digits stored as text. In a text file everything is, so there it never is."""
    if column.table.origin.separator or is_categorical(column.series):
        return False
    return all(isinstance(cell, str) and cell.strip().isdigit() for cell in column.cells[:-1])


def check_numbers(column: Column, numbers: Array, has_no_codes: bool) -> None:
    """Before a feature is used as a number: refuse codes such as 999, and state digits in text."""
    if not has_no_codes:
        column.reject(
            np.isin(numbers, stray_codes(numbers)),
            "lies far from this feature's other values. If it means unknown, give a value in its "
            f"place or leave those rows out. If it is an amount, pass {option('missing', [])} "
            "with the data.",
        )
    if is_typed_as_text(column) and len(column.cells) > 3:
        state(
            f"The feature {quoted(column.name)} is digits stored as text, and was read as numbers",
            f"{option('categorical', [column.name])} reads them as levels",
        )


def check_levels(column: Column) -> None:
    """Refuse a slip that would make a level of its own, or make levels of a number."""
    if not _is_text(column):
        return
    texts = column.text_by_row()
    numbers = column.numbers_or_nan()
    is_word = np.isnan(numbers) & ~column.missing()
    if not is_word.any():
        return
    otherwise = f"If not, pass {option('categorical', [column.name])} with the data."
    often = pd.Series(texts).value_counts()
    refuse_lookalikes([column], often.index, "level", otherwise)
    if is_word.mean() <= 0.5 and np.isfinite(numbers).any():
        # A level such as "Unlimited" recurs about as often as the others do.
        usual = max(often[texts[np.isfinite(numbers)]].median() / 3, 1)
        is_rare = (often[texts].to_numpy() <= usual) | (len(often) > _MOST_LEVELS)
        column.reject(
            is_word & is_rare,
            f"is no number, though most of this feature is. If it should be, mend it. {otherwise}",
        )


def state_missing_levels(column: Column) -> None:
    words = [text for text in column.texts if text.casefold() in _MAYBE_MISSING]
    if words and not is_categorical(column.series):
        state(f"In the feature {quoted(column.name)}, {listing(words)} is a level like any other")


def as_numbers(values: pd.Series) -> pd.Series:
    """A new item's feature, which the fit has as numbers."""
    if values.dtype == float or values.isna().all():
        return values.astype(float)
    given = values.dropna().astype(object)
    distinct = given.unique()
    if _have_units(list(map(as_text, distinct))) and (found := amounts(distinct)) is not None:
        return values.astype(object).map(dict(zip(distinct, found, strict=True))).astype(float)
    is_text = np.isnan(numbers_written_with(given.tolist(), "."))
    first = int(is_text.argmax())
    has_unit = is_text.any() and re.search("[0-9]", str(given.iloc[first]))
    advice = " Write the number alone, without a unit." if has_unit else ""
    raise DataError(
        f"The feature {quoted(values.name)} must be numbers, as it was in the fit, but "
        f"{quoted(given.index[first])} has {quoted(given.iloc[first])}.{advice}"
    )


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
        return np.array(
            [np.interp(amount, self.amounts[order], indicator) for indicator in at_levels]
        )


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
