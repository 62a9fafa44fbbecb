"""What scores belong to."""

from dataclasses import dataclass

from bayespref.arrays import Array, group_rows


@dataclass(frozen=True)
class Cells:
    """The things that have a score: a subject and an item, or a subject and two items."""

    subject: Array
    item: Array
    other: Array | None = None

    def __len__(self) -> int:
        return len(self.item)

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
