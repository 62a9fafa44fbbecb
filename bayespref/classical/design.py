"""Items as the cells of a factorial design, for the conditions on additive representations."""

from collections.abc import Iterator, Sequence

import pandas as pd

from bayespref.classical.ordering import Order, orders, require_answers
from bayespref.core.arrays import Array, group_rows
from bayespref.data import Judgments
from bayespref.errors import DataError, quoted, require_option
from bayespref.models import Additive


class Design:
    """A *cell* is a combination of levels, and `columns` has each factor's level by cell."""

    def __init__(
        self, caller: str, data: Judgments, factors: Sequence[str], by: str | None, ties: str
    ) -> None:
        require_answers(data, caller)
        names = Additive(factors).factors
        require_option("ties", ties, ("weak", "strong"))
        if by is not None:
            require_option("by", by, ["subject"])
        if data.tasks.other is not None:
            raise DataError(
                f"{caller} needs an order of single items, but {type(data).__name__} order pairs "
                "of items."
            )
        data.item_table.require(names)
        selected = [data.item_table.select(name, data.items, as_levels=True) for name in names]
        self.data = data
        self.ties_bind = ties == "strong"
        self.names = pd.Index(names, name="factor")
        self.levels = [one.cat.remove_unused_categories().cat.categories for one in selected]
        for name, levels in zip(names, self.levels, strict=True):
            if len(levels) < 2:
                raise DataError(f"The factor {quoted(name)} has only one level. Leave it out.")
        codes = [own.get_indexer(one) for own, one in zip(self.levels, selected, strict=True)]
        self._item_cell, example = group_rows(codes)
        self.columns = [own[example] for own in codes]

    def orders(self) -> Iterator[Order]:
        return orders(self.data, self._item_cell)

    def contexts(self, factor: int) -> Array:
        """By cell, a number for its combination of the other factors' levels."""
        return group_rows([own for f, own in enumerate(self.columns) if f != factor])[0]
