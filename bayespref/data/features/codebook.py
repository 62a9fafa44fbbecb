"""A codebook: the label of each level's code, and for prices its amount."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.errors import DataError, listing, quoted
from bayespref.io.labels import as_text, fold
from bayespref.io.money import amounts
from bayespref.io.table import Column, Source, Table, as_code


@dataclass(frozen=True)
class Entry:
    """One feature's levels, in the codebook's order.

    Attributes:
        repeat: Where a label stands a second time, if one does.
    """

    feature: str
    codes: list[str]
    labels: list[str]
    amounts: list[float] | None
    repeat: str

    def applied(self, column: Column, may_merge: bool = False) -> pd.Series:
        """The column as categories, with NaN where it is empty."""
        if not may_merge:
            self.require_distinct_labels()
        _, first, merged = np.unique(list(map(fold, self.labels)), True, True)
        labels = np.array([*np.array(self.labels, object)[first[merged]], None], object)
        levels = pd.Categorical(labels[self.positions(column)], pd.unique(labels[:-1]).tolist())
        return pd.Series(levels.remove_unused_categories())

    def require_distinct_labels(self) -> None:
        """Among items, a slip of the pen would pool what the study set out to compare."""
        if self.repeat:
            raise DataError(
                f"{self.repeat} stands twice in its feature. Only groups of subjects can be merged."
            )

    def positions(self, column: Column) -> Array:
        """The column is read one way throughout: as codes, or else as the labels themselves."""
        is_given = column.by_row(np.array(column.texts) != "")
        readings = [
            column.coded({key(text): n for key in (as_code, fold) for n, text in enumerate(texts)})
            for texts in (self.codes, self.labels)
        ]
        position = min(readings, key=lambda one: np.sum(np.isnan(one) & is_given))
        column.reject(
            np.isnan(position) & is_given,
            f"is not in the codebook, whose levels of {quoted(self.feature)} are "
            f"{listing(self.codes)}.",
        )
        return np.nan_to_num(position, nan=-1).astype(np.int64)


Codebook = Mapping[str, Entry]
"""By the feature's folded name."""


def read_codebook(source: Source | Codebook | None) -> Codebook:
    if source is None:
        return {}
    if isinstance(source, Mapping):
        if not all(isinstance(one, Entry) for one in source.values()):
            raise TypeError("labels must be a table with the columns feature, level and label.")
        return source
    table = Table(source, ["feature", "level", "label", "amount"])
    feature = table.column("feature")
    level = table.column("level")
    amount = table.find("amount")
    label = table.find("label") or amount or table.column("label")
    names, codes, labels = (_texts(column) for column in (feature, level, label))
    for column, texts in ((feature, names), (level, codes)):
        column.reject(texts == "", f"cannot name a {column.name}.")
    if amount:  # A price needs no label beside its amount.
        labels = np.where(labels == "", _texts(amount), labels)
    label.reject(labels == "", "cannot be a label.")
    keys = np.array(list(map(fold, names)), dtype=object)
    is_repeated_code, is_repeated_label = (
        pd.DataFrame({"feature": keys, "text": map(fold, texts)}).duplicated().to_numpy()
        for texts in (codes, labels)
    )
    level.reject(is_repeated_code, "stands twice in its feature.")
    repeats = {
        keys[n]: f"{label.place(int(n))}: {quoted(labels[n])}"
        for n in np.flatnonzero(is_repeated_label)[::-1]
    }
    return {
        key: Entry(
            names[keys == key][0],
            list(codes[keys == key]),
            list(labels[keys == key]),
            _amounts(amount, keys == key) if amount else None,
            repeats.get(key, ""),
        )
        for key in dict.fromkeys(keys)
    }


def _texts(column: Column) -> Array:
    column.reject_error_cells()
    return column.text_by_row()


def _amounts(column: Column, rows: Array) -> list[float] | None:
    is_given = ~column.missing() & rows
    if not is_given.any():
        return None
    column.reject(rows & ~is_given, "is no amount, though other levels of its feature have one.")
    numbers = column.only(rows).numbers_or_nan()[rows]
    if np.isnan(numbers).all() and (with_units := amounts(_texts(column)[rows])) is not None:
        numbers = with_units
    column.reject(_spread(rows, ~np.isfinite(numbers)), "is not a finite number.")
    if len(set(numbers)) < len(numbers):
        twice = listing(map(as_text, numbers[pd.Index(numbers).duplicated()]))
        raise DataError(f"{column.place(int(rows.argmax()))}: two levels have the amount {twice}.")
    return numbers.tolist()


def _spread(rows: Array, marks: Array) -> Array:
    whole = np.zeros(len(rows), dtype=bool)
    whole[rows] = marks
    return whole
