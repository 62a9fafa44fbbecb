"""Tables with several answers in a row, and how they are made long."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespref.arrays import Array
from bayespref.errors import DataError, DataWarning, listing, warn
from bayespref.reading.labels import as_text
from bayespref.reading.table import Column, Table


def lengthened(
    table: Table, row: Array, roles: dict[str, Column | None], **columns: object
) -> pd.DataFrame:
    """A long table in which line n comes from `row[n]`, and is reported as that row if faulty."""
    kept = {role: column.series.array[row] for role, column in roles.items() if column}
    long = pd.DataFrame({**kept, **columns}, index=table.frame.index[row])
    long.attrs.update(table.frame.attrs)
    return long


def wide_ranks(
    columns: Sequence[Column], not_shown: object, is_own: Array | None = None
) -> tuple[Array, Array]:
    """A matrix of ranks, with NaN where there is none, and which of its cells were shown.

    `is_own` marks the cells in which an item would be ranked against itself.
    """
    code = None if not_shown is None else "" if pd.isna(not_shown) else as_text(not_shown)
    ranks, shown = [], []
    for n, column in enumerate(columns):
        values = column.numbers_or_nan()
        hidden = (
            column.missing() if code == "" else column.by_row([t == code for t in column.texts])
        )
        if isinstance(not_shown, int | float):
            hidden |= values == not_shown
        if is_own is not None:
            column.reject(
                is_own[:, n] & (values > 0) & ~hidden, "ranks the standard against itself."
            )
            hidden |= is_own[:, n]
        column.reject(
            ~np.isfinite(values) & ~column.missing() & ~hidden,
            "is not a rank. If the cells name items in order, use from_orderings; if this column "
            "is not an item, list those that are in columns=.",
        )
        column.reject(
            (values <= 0) & ~hidden,
            "is not a rank, since ranks start at 1. If it means 'not shown', pass not_shown=.",
        )
        ranks.append(values)
        shown.append(~hidden)
    highest = [np.nanmax(one[seen], initial=0) for one, seen in zip(ranks, shown, strict=True)]
    beyond = [c.name for c, top in zip(columns, highest, strict=True) if top > len(columns)]
    if 0 < len(beyond) <= len(columns) / 2:
        warn(
            f"Ranks of {len(columns)} items go above {len(columns)} in {listing(beyond)}. If that "
            "is not an item, name it as the subject or list the items in columns=; if the number "
            "means 'not shown', pass not_shown=.",
            DataWarning,
        )
    return np.column_stack(ranks), np.column_stack(shown)


def value_columns(
    table: Table, names: Sequence[str] | None, roles: Sequence[Column | None]
) -> list[Column]:
    """The named columns, or else all that have no other role."""
    if isinstance(names, str):
        raise ValueError(f"Expected a list of columns, not the single name {names!r}.")
    names = None if names is None else list(names)
    taken = {column.name for column in roles if column}
    if table.index_is_row_numbers and not table.names[0]:
        taken.add("")  # R and pandas write their row names there.
    columns = [table.column(name) for name in names or table.names if names or name not in taken]
    if len(columns) < 2:
        raise DataError(f"{table.source} needs at least two columns of answers.")
    return columns
