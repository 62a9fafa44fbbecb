"""How exported tables keep text from running as a formula, and how that is undone."""

import re

# A spreadsheet that expects semicolons or tabs starts a new cell at each of them. Apostrophes
# that were there already get one more, so that the change can be undone.
_CELL_START = r"(?:^|(?<=[;\t\r\n]))"
_FORMULA = r"(?=['\s\"]*[=+\-@])"


def inert(cell: object) -> object:
    return re.sub(_CELL_START + _FORMULA, "'", cell) if isinstance(cell, str) else cell


def may_be_inert(text: str) -> bool:
    return bool(re.search("'" + _FORMULA, text))


def as_typed(cell: str) -> str:
    return re.sub(_CELL_START + "'" + _FORMULA, "", cell)
