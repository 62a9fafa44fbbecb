"""Ordered categories that the user lists."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayespref.core.arrays import Array
from bayespref.data import doubts
from bayespref.errors import DataError, listing
from bayespref.io.labels import as_text, fold
from bayespref.io.table import Column


def plain_levels(given: Sequence[object]) -> list[Any]:
    """As Python's own numbers and text, which can be saved."""
    if isinstance(given, str | set | frozenset) or np.isscalar(given):
        raise ValueError(f"levels must be a list of categories, lowest first, not {given!r}.")
    levels = [
        level.item()
        if isinstance(level, np.number)
        else level
        if type(level) in (int, float)
        else as_text(level)
        for level in given
    ]
    if len(set(map(fold, levels))) < len(levels):
        raise DataError(f"levels names a category twice: {listing(levels, 15)}.")
    return levels


def level_of_rows(column: Column, levels: Sequence[Any]) -> Array:
    """Each row's position among the levels, or -1 where it is empty."""
    position = {fold(level): n for n, level in enumerate(levels)}
    numbers = column.numbers_or_nan()
    level = column.by_row([position.get(fold(text), -1) for text in column.texts])
    for n, value in enumerate(levels):
        if not isinstance(value, str):
            level[numbers == value] = n
    if (is_unread := (level < 0) & ~column.missing()).any():
        advice = doubts.if_missing(column, is_unread)
        column.reject(is_unread, f"is not one of the levels {listing(levels, 15)}.{advice}")
    return level
