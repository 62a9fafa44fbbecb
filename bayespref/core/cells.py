"""What scores belong to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayespref.core.arrays import Array, group_rows


@dataclass(frozen=True)
class Cells:
    """The things that have a score: a subject and an item, or a subject and two items."""

    subject: Array
    item: Array
    other: Array | None = None

    def __len__(self) -> int:
        return len(self.item)

    @cached_property
    def width(self) -> int:
        """How many items each subject has, if these are all the same ones in order; otherwise 0."""
        width = int(np.sum(self.subject == self.subject[:1]))
        if self.other is not None or not width or len(self) % width:
            return 0
        subjects = self.subject.reshape(-1, width)
        items = self.item.reshape(-1, width)
        is_grid = (subjects == subjects[:, :1]).all() and (items == items[0]).all()
        return width * bool(is_grid and (np.diff(subjects[:, 0]) > 0).all())

    def take(self, cells: Array | slice) -> "Cells":
        other = None if self.other is None else self.other[cells]
        return Cells(self.subject[cells], self.item[cells], other)

    def distinct(self) -> tuple["Cells", Array]:
        """The distinct cells, sorted, and the position of each of these among them."""
        others = [] if self.other is None else [self.other]
        group, example = group_rows([self.subject, self.item, *others])
        return self.take(example), group

    def pooled(self) -> tuple["Cells", Array]:
        """The same, regardless of the subject."""
        return Cells(0 * self.subject, self.item, self.other).distinct()
