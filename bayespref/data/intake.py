"""A table of judgments together with the options that readers share."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespref import limits
from bayespref.arrays import Array, group_rows
from bayespref.data.options import ROLES
from bayespref.errors import DataError, listing, quoted
from bayespref.features.tables import Features, has_units, interpret
from bayespref.reading.labels import as_text, label_index, positions
from bayespref.reading.table import Column, Source, Table

EVERYONE = "all"
"""The one subject of data that name none."""


class Intake(Table):
    """Reads what all kinds of data have: subjects, counts and features.

    `expected` are the reader's own columns, by which a file's header is found.
    """

    def __init__(
        self,
        source: Source,
        expected: Iterable[str | Sequence[str] | None],
        options: Mapping[str, Any],
    ) -> None:
        super().__init__(source, [*expected, options.get("subject"), options.get("task")])
        self.options = options
        self._item_key: str | None = None

    def role(self, name: str) -> Column | None:
        return self.optional(self.options.get(name), name)

    def roles(self) -> dict[str, Column | None]:
        return {name: self.role(name) for name in ROLES if name in self.options}

    @cached_property
    def item_table(self) -> Features:
        return Features.read(self.options["items"], "item", self._item_key)

    @cached_property
    def subject_table(self) -> Features:
        return Features.read(self.options["subjects"], "subject", self.options["subject"])

    def subjects(self) -> tuple[Array, pd.Index]:
        """Each row's subject, and their labels."""
        column = self.role("subject")
        if column is None:
            if self.options["subjects"] is not None:
                self.column(self.options["subject"] or "subject")
            return np.zeros(len(self), dtype=np.int64), pd.Index([EVERYONE], name="subject")
        (codes,), labels = self.labels([column], "subject")
        return codes, labels

    def items(self, item: str | Sequence[str]) -> tuple[Array, pd.Index]:
        """The same for items named by one column, or made of the combinations of several."""
        if isinstance(item, str):
            self._item_key = item
            (codes,), labels = self.labels([self.column(item)], "item")
            return codes, labels
        if self.options["items"] is not None or not len(item):
            raise ValueError("item=[...] takes one or more columns, which replace items=.")
        parts = {}
        for column in map(self.column, item):
            parts[column.name] = interpret(column)
            column.reject(parts[column.name].isna().to_numpy(), "cannot describe an item.")
            if has_units(column):  # Left as text, so that a model that wants numbers warns.
                parts[column.name] = parts[column.name].astype(object)
        group, example = group_rows([pd.factorize(part)[0] for part in parts.values()])
        features = pd.DataFrame(parts).iloc[example]
        names = [", ".join(map(as_text, row)) for row in features.itertuples(index=False)]
        if len(set(names)) < len(names):
            clash = pd.Index(names)[pd.Index(names).duplicated()][0]
            raise DataError(f"Two combinations of {listing(item)} both read {quoted(clash)}.")
        self.item_table = Features("item", Table(features.set_axis(names)), names)
        labels = label_index(names, "item", numeric=False)
        return positions(names, labels)[group], labels

    def counts(self, skipped: bool | Array = False) -> Array:
        """Rows that are `skipped` need no count."""
        column = self.role("count")
        if column is None:
            return np.ones(len(self))
        counts = np.nan_to_num(column.numbers(allow_missing=skipped))
        check_counts(column, counts)
        return counts


def passed_on(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options for a table that was made long, where each role has a column of its own name."""
    return {name: value for name, value in options.items() if name not in ROLES}


def check_counts(column: Column, counts: Array) -> None:
    column.reject(counts < 0, "is negative, and a count cannot be.")
    column.reject(counts > limits.COUNT, f"is above {limits.COUNT:g}, the limit for a count.")
