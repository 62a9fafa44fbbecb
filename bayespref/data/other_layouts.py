"""Which reader a table may be meant for, when the one that was called cannot read it."""

import re

from bayespref.core.spelling import reader_name
from bayespref.io.labels import fold
from bayespref.io.table import Table

DISPLAY_ORDER = re.compile(r"DO-Q-(.+)|(.+)_DO(?:_(.+))?", re.IGNORECASE)
BETWEEN_SIDES = re.compile(r"[ _](?:vs\.?|v\.?|versus)[ _]|:(?! )", re.IGNORECASE)
_BY_COLUMNS = {
    "Similarities.from_tetrads": "a b c d outcome",
    "Similarities.from_triads": "standard first second outcome",
    "Similarities.from_triadic_combinations": "a b c most_1 least_1",
    "Similarities.from_odd_one_out": "a b c odd",
    "Similarities.from_conditional_ranks": "standard item rank",
    "Similarities.from_picks": "standard item chosen",
    "Similarities": "a b rank",
    "Proximities": "a b value",
    "Pairs": "first second outcome|winner loser",
    "Rankings": "item rank",
    "Choices": "item chosen",
    "Ratings": "item rating",
}
_OTHER_LAYOUTS = {
    "Pairs": {"from_wide": "a column for each pair", "from_matrix": "a square of wins"},
    "Rankings": {"from_wide": "a column for each item", "from_orderings": "one for each place"},
    "Choices": {
        "from_wide": "a row for each task",
        "from_design": "a design and its answers",
        "from_qualtrics": "an export of Qualtrics",
    },
    "Ratings": {"from_wide": "a grid of subjects and items"},
    "Proximities": {"from_matrix": "a matrix", "from_sorting": "sorts"},
}


def long_reader(table: Table) -> str | None:
    """The reader whose own columns the table has, if any."""
    names = set(map(fold, table.names))
    for reader, ways in _BY_COLUMNS.items():
        if any(names >= set(way.split()) for way in ways.split("|")):
            return reader
    return None


def other_layout(table: Table, called: str) -> str:
    """A sentence that names the reader of these columns, or those of the kind's other layouts."""
    reader = long_reader(table)
    if reader and reader != called:
        return f" Those are the columns of {reader_name(reader)}."
    if reader or called not in _OTHER_LAYOUTS:
        return ""
    layouts = _OTHER_LAYOUTS[called].items()
    ways = [f"{reader_name(f'{called}.{name}')} for {layout}" for name, layout in layouts]
    return f" For another layout, use {', or '.join(ways)}."
