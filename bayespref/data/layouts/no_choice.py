"""The option of choosing nothing, listed in a table or implied by it."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, group_rows
from bayespref.core.spelling import option
from bayespref.data.intake import Intake
from bayespref.errors import DataError, listing, quoted
from bayespref.io.labels import fold

NoChoice = Mapping[str, object] | str | Literal[False] | None
IMPLICIT = "implicit"


def check_option(none: NoChoice) -> None:
    if not (
        none is None or none is False or none == IMPLICIT or (isinstance(none, Mapping) and none)
    ):
        raise ValueError(
            f'none must be "implicit", or say which rows are the option, as in '
            f"{{'brand': 'none'}}; not {none!r}."
        )


def none_rows(
    table: Intake, none: NoChoice, where: Array | None = None
) -> tuple[Intake, Array | None]:
    """The table, with a row added to each task if the option is implicit; and the option's rows.

    `where` marks the rows of the tasks that have the option, if only some do.
    """
    check_option(none)
    if not none:
        return table, None
    if isinstance(none, str):
        example = group_rows([table.row_tasks()])[1]
        copies = table.frame.iloc[example if where is None else example[where[example]]]
        longer = pd.concat([table.frame, copies])
        return table.changed(longer), np.arange(len(longer)) >= len(table)
    is_none = np.ones(len(table), dtype=bool)
    for name, value in none.items():
        column = table.column(name)
        # pandas reads the word None as an empty cell.
        is_word = fold(value) in map(fold, column.texts[:-1]) or fold(value) not in (
            "none",
            "nan",
            "",
        )
        is_none &= column.holds([value]) if is_word else column.by_row(np.array(column.texts) == "")
        if not is_none.any():
            raise DataError(
                f"{table.source} has no row whose {quoted(name)} is {quoted(value)}; it has "
                f"{listing(column.texts[:-1])}. If the option has no rows, pass "
                f"{option('none', 'implicit')}."
            )
    if is_none.all():
        raise DataError(f"Every row of {table.source} is the none option.")
    return table, is_none
