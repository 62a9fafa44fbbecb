"""One column as a feature: numbers or levels, and the doubts about that reading."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.errors import DataError, listing, quoted, state
from bayespref.io.labels import as_text, lookalikes, natural_key, positions
from bayespref.io.money import amounts, currency
from bayespref.io.numbers import is_missing, numbers_written_with, stray_codes
from bayespref.io.table import Column

_WITH_UNIT = re.compile(r"-?[0-9][0-9.,]*\s?(?:%|[kmc]?[gm]|m?[lL]|oz|lbs?)")
_MOST_LEVELS = 12
"""More different numbers than this are amounts, and no levels of a design."""
_MAYBE_MISSING = frozenset({"na", "n/a", "nan", "null", "<na>", "."})


def with_gaps_empty(column: Column) -> Column:
    """For a conditional feature. "None" stays, since it is often a level, as in no warranty."""
    return column.without([*_MAYBE_MISSING, "-", "#n/a"])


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
    has_unit = bool(re.search("[0-9]", str(given.iloc[first]))) and bool(is_text.any())
    raise DataError(
        f"The feature {quoted(values.name)} must be numbers, as it was in the fit, but "
        f"{quoted(given.index[first])} has {quoted(given.iloc[first])}."
        + " Write the number alone, without a unit."
        * has_unit
    )


def is_typed_as_text(column: Column) -> bool:
    """Digits that are stored as text. In a text file everything is, so there it says nothing."""
    if "separator" in column.table.frame.attrs or _is_categorical(column):
        return False
    return all(isinstance(cell, str) and cell.strip().isdigit() for cell in column.cells[:-1])


def _is_categorical(column: Column) -> bool:
    return isinstance(column.series.dtype, pd.CategoricalDtype)


def _have_units(texts: list[str]) -> bool:
    return all(map(_WITH_UNIT.fullmatch, texts)) or bool(currency(texts))


def with_many_amounts_as_numbers(column: Column) -> Column:
    """A few prices such as '$5' are levels that have amounts. Many are a number."""
    if _is_categorical(column) or pd.api.types.is_numeric_dtype(column.series):
        return column
    texts = [text for text in dict.fromkeys(column.texts) if not is_missing(text)]
    if len(texts) <= _MOST_LEVELS or not _have_units(texts) or (found := amounts(texts)) is None:
        return column
    numbers = column.by_row(np.r_[found, np.nan][positions(column.texts, texts)])
    return replace(column, series=pd.Series(numbers, column.series.index))


def check_numbers(column: Column, numbers: Array, has_no_codes: bool) -> None:
    """For a feature that a model takes as a number."""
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
    if _is_categorical(column) or pd.api.types.is_numeric_dtype(column.series):
        return
    texts = column.text_by_row()
    numbers = column.numbers_or_nan()
    is_word = np.isnan(numbers) & ~column.missing()
    if not is_word.any():
        return
    otherwise = f"If not, pass {option('categorical', [column.name])} with the data."
    often = pd.Series(texts).value_counts()
    if alike := lookalikes(often.index):
        rarest = often[alike].idxmin()
        others = listing(one for one in alike if one != rarest)
        column.reject(
            texts == rarest,
            f"is nearly the same as {others}. If they are one level, spell them alike. {otherwise}",
        )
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
    if words and not _is_categorical(column):
        state(f"In the feature {quoted(column.name)}, {listing(words)} is a level like any other")


def interpret(column: Column, as_levels: bool = False) -> pd.Series:
    """A column as floats or as categories, with NaN where it is empty."""
    dtype = column.series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = _categories(column, [as_text(level) for level in dtype.categories])
        return levels.cat.as_ordered() if dtype.ordered else levels
    column.reject_error_cells()
    try:
        numbers = column.numbers_or_nan()
    except DataError:
        if not as_levels:
            raise
        # A level such as 1,000 needs no decimal mark to be settled.
        numbers = np.full(len(column.series), np.nan)
    if pd.api.types.is_any_real_numeric_dtype(dtype):
        return _numbers(column, numbers, as_levels)
    is_word = np.isnan(numbers) & ~column.missing()
    is_code = any(re.fullmatch(r"0[0-9]+", text) for text in column.texts)
    if is_word.any() or is_code or np.isnan(numbers).all():
        return _categories(column, sorted(set(column.texts), key=natural_key))
    return _numbers(column, numbers, as_levels)


def _numbers(column: Column, numbers: Array, as_levels: bool) -> pd.Series:
    column.reject(np.isinf(numbers), "is not a finite number.")
    if as_levels:
        return pd.Series(pd.Categorical(numbers).rename_categories(as_text))
    return pd.Series(numbers)


def _categories(column: Column, order: list[str]) -> pd.Series:
    present = set(column.texts) - {""}
    levels = [level for level in dict.fromkeys(order) if level in present]
    codes = column.by_row(positions(column.texts, levels))
    return pd.Series(pd.Categorical.from_codes(codes, levels))
