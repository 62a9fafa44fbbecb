"""Cells: the things that a score model gives scores to."""

from functools import cached_property

import numpy as np

from bayespref.core.arrays import Array, coded_columns, group_rows


class Cells:
    """A table with a row for each cell, and a column of numbers for each *key*.

    Every cell has a `subject` and an `item`, and in judgments of likeness an `other` item. A score
    model can ask for more keys by `Model.cell_keys`, and reads them as in `cells.keys["time"]`.
    Every operation here keeps all the keys. A key that is given as None is left out.
    """

    def __init__(
        self, subject: Array, item: Array, other: Array | None = None, **further: Array | None
    ) -> None:
        self.subject = subject
        self.item = item
        self.other = other
        given = {"subject": subject, "item": item, "other": other, **further}
        self.keys = {name: column for name, column in given.items() if column is not None}

    def __len__(self) -> int:
        return len(self.item)

    def with_keys(self, **changed: Array | None) -> "Cells":
        """These cells with some keys added, replaced or, if given as None, removed."""
        keys: dict = self.keys | changed
        return Cells(**keys)

    def take(self, rows: Array | slice) -> "Cells":
        return Cells(**{name: column[rows] for name, column in self.keys.items()})

    def distinct(self) -> tuple["Cells", Array]:
        """The distinct cells, sorted by each key in turn, and each row's position among them."""
        position, example = group_rows([_coded(key) for key in self.keys.values()])
        return self.take(example), position

    def pooled(self, over: str = "subject") -> tuple["Cells", Array]:
        """As `distinct`, but cells that differ only in this key are merged, and it becomes 0."""
        return self.with_keys(**{over: np.zeros_like(self.keys[over])}).distinct()

    @cached_property
    def grid_width(self) -> int:
        """The number of items, if these are ascending subjects by the same items; otherwise 0."""
        width = int(np.sum(self.subject == self.subject[:1]))
        if len(self.keys) > 2 or not width or len(self) % width:
            return 0
        subjects = self.subject.reshape(-1, width)
        items = self.item.reshape(-1, width)
        is_grid = (subjects == subjects[:, :1]).all() and (items == items[0]).all()
        return width if is_grid and (np.diff(subjects[:, 0]) > 0).all() else 0


def _coded(key: Array) -> Array:
    """Most keys are positions already. A time is not."""
    return coded_columns(key)[0] if key.dtype.kind == "f" else key
