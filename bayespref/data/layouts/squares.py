"""Tables with the same items in their rows and their columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, group_rows
from bayespref.data.intake import Intake
from bayespref.errors import DataError, listing, quoted
from bayespref.io.labels import as_text, fold, positions, spelt_as
from bayespref.io.numbers import numbers_written_with
from bayespref.io.table import Column


@dataclass(frozen=True)
class Square:
    """The columns of cells, and the item that each row and each column stands for."""

    columns: list[Column]
    row_item: Array
    column_item: Array

    @classmethod
    def of(
        cls, table: Intake, roles: Sequence[Column | None] = (), is_loose: bool = False
    ) -> "Square":
        """Rows are named by the index, or in a file by a column.

        One that `is_loose` may lack its rows' names, or its first row and last column as a triangle
        does, or the reverse. With a subject among the `roles` it is a stack of such tables.
        """
        taken = {column.name for column in roles if column}
        columns = [table.at(n) for n, name in enumerate(table.names) if name not in taken]
        is_key = [fold(column.name) in ("", "item") for column in columns]
        has_key = table.index_is_row_numbers or len(columns) == len(table) + 1
        lacks_names = False
        if is_loose and columns:
            first = columns[0].texts
            others = [column.name for column in columns[1:]]
            names_others = (positions(spelt_as(others, first), first) >= 0).mean() if others else 0
            has_key = any(is_key) or (names_others > 0.5 and len(set(first)) <= len(others) + 2)
            has_key &= not (
                isinstance(table.frame.columns, pd.RangeIndex) and len(columns) == len(table)
            )
            is_numbered = table.index_is_row_numbers or isinstance(table.frame.index, pd.RangeIndex)
            lacks_names = not has_key and is_numbered and not len(table) % len(columns)
        if not table.frame.attrs.get("has_header", True):
            return cls._without_header(table, columns)
        everything = list(columns)
        key = columns.pop(int(np.argmax(is_key))) if has_key else table.row_labels()
        headers = np.array([column.series.name for column in columns], dtype=object)
        _refuse_labels_elsewhere(table, everything, key)
        if lacks_names:
            row_item = np.resize(headers, len(table))
        else:
            (codes,), labels = table.labels([key], "item")
            row_item = labels[codes].to_numpy(object)
        known = pd.unique(row_item)
        found = positions(spelt_as(map(as_text, headers), known), known)
        column_item = np.where(found >= 0, known[found], headers)
        n_unmatched = max((found < 0).sum(), len(known) - (found >= 0).sum())
        subject = table.subjects()[0] if taken else np.zeros(len(table), dtype=int)
        has_repeats = len(group_rows([subject, positions(row_item, known)])[1]) < len(table)
        has_repeats |= len(set(map(as_text, column_item))) < len(columns)
        if has_repeats or (n_unmatched and not (is_loose and _is_offset(found, columns))):
            raise DataError(
                f"{table.source} must have the same items in its rows ({listing(row_item)}) "
                f"and its columns ({listing(column.name for column in columns)}), once each."
                + (table.if_headless() if _are_numbers(everything) else table.advice())
            )
        return cls(
            [column.without(table.missing_codes) for column in columns], row_item, column_item
        )

    @classmethod
    def _without_header(cls, table: Intake, columns: list[Column]) -> "Square":
        """The columns are in the order of the rows, which a first column names, if any does."""
        items = np.arange(1, len(table) + 1).astype(object)
        if len(columns) == len(table) + 1:
            (codes,), labels = table.labels([columns.pop(0)], "item")
            items = labels[codes].to_numpy(object)
        if len(columns) != len(set(items)):
            raise DataError(
                f"{table.source} is no square: it has {len(set(items)):,} different rows and "
                f"{len(columns):,} columns."
            )
        return cls([column.without(table.missing_codes) for column in columns], items, items)

    @property
    def on_diagonal(self) -> Array:
        """Rows by columns."""
        return positions(self.row_item, self.column_item)[:, None] == np.arange(len(self.columns))


def _are_numbers(columns: Sequence[Column]) -> bool:
    """Whether a file's header is numbers, and no numbering."""
    numbers = numbers_written_with([column.name for column in columns[1:]], ".")
    is_numbering = (np.diff(numbers) == 1).all()
    return columns[0].table.from_file and np.isfinite(numbers).all() and not is_numbering


def _refuse_labels_elsewhere(table: Intake, columns: Sequence[Column], key: Column) -> None:
    names = {fold(column.name) for column in columns}

    def n_named(column: Column) -> int:
        return len(names & {fold(text) for text in column.texts if text})

    texts = [one for one in columns if one is not key and np.isnan(one.numbers_or_nan()).all()]
    found = max(texts, key=n_named, default=None)
    if found and n_named(found) > max(n_named(key), len(table) / 2):
        raise DataError(
            f"{table.source} has its rows' labels in the column {quoted(found.name)}. Make that "
            "the first column, and remove any other that is no item."
        )


def _is_offset(row_of_column: Array, columns: Sequence[Column]) -> bool:
    """Whether this is a triangle without its diagonal, and so without one row and one column."""
    is_filled = np.column_stack([~column.missing() for column in columns])
    n = len(columns)
    if is_filled.shape != (n, n) or n < 2:
        return False
    is_lower = list(row_of_column) == [-1, *range(n - 1)] and not np.triu(is_filled, 1).any()
    is_upper = list(row_of_column) == [*range(1, n), -1] and not np.tril(is_filled, -1).any()
    return is_lower or is_upper
