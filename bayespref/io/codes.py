"""How choices are written: as marks, as positions, or in words such as "Option B"."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from string import ascii_lowercase
from typing import NoReturn

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.errors import DataError, listing, option, state
from bayespref.io.labels import fold, natural_key
from bayespref.io.table import Column

MARKS = dict.fromkeys(("1", "true", "yes", "x", "selected", "chosen"), 1.0) | dict.fromkeys(
    ("0", "false", "no", "not selected", "not chosen"), 0.0
)
BOTH_ENDS = dict.fromkeys(("best", "most"), 1.0) | dict.fromkeys(("-1", "worst", "least"), -1.0)

NONE = -1
"""In place of a position from 0: nothing was chosen."""
TIED = -2
"""Likewise: no preference."""
NO_PREFERENCE = ("no preference", "no difference", "indifferent", "tie", "equal", "both equally")
ALTERNATIVE = "alternative"

# The columns of answers in a long table of choices. The brackets keep them apart from features.
CHOSEN = "(chosen)"
WORST = "(worst)"
WOULD_BUY = "(would buy)"

_FLAGS = {
    **dict.fromkeys(["1", "true", "yes", "y", "available", "in stock"], 1.0),
    **dict.fromkeys(["0", "false", "no", "n", "unavailable", "not available", "out of stock"], 0.0),
}
_POSITION = re.compile(r"(|.*[\s_#]|.*[^\W\d](?=\d))([1-9]\d*|[a-z])(?:\.0*|\s*\([^()]*\))?")
_NO_POSITION = re.compile(r"\b(?:no(?!\. ?\d)|not|none|neither|nor|or|and|both)\b")
_ALTERNATIVES = ("option", "alternative", "concept", "choice", "profile")


@dataclass(frozen=True)
class Codes:
    """What the user says that a column of choices holds.

    Attributes:
        listed: The alternatives in order, so that their positions are answers too.
        none, tie: The answers that choose nothing, and that have no preference.
        has_usual_none: Whether 0, "none" and the position after the last choose nothing.
        first_position: The number from which positions count.
    """

    listed: Sequence[str] = ()
    none: Sequence[object] = ()
    tie: Sequence[object] = ()
    has_usual_none: bool = False
    first_position: int | None = None

    def __post_init__(self) -> None:
        if self.first_position not in (None, 0, 1) or isinstance(self.first_position, bool):
            raise ValueError(f"first_position must be 0 or 1, not {self.first_position!r}.")

    def applied(self, column: Column, pick: Array) -> Array:
        """`pick`, with NONE and TIED where the column has the user's codes for them."""
        return np.select([column.holds(self.none), column.holds(self.tie)], [NONE, TIED], pick)


def marks_of(pick: Array, position: Array | int) -> Array:
    """1 where the alternative at `position` was picked, 0 where not, and NaN for no answer."""
    return np.where(np.isnan(pick), np.nan, (pick == position) | (pick == TIED))


def read_marks(column: Column) -> Array:
    marks = column.coded(MARKS)
    column.reject_unread(column.unread(marks), "is neither 1 nor 0.")
    return marks == 1


def read_available(column: Column) -> Array:
    flags = column.coded(_FLAGS)
    column.reject(np.isnan(flags), "is neither 1 for available nor 0 for not.")
    return flags == 1


def flags_among(columns: Sequence[Column]) -> dict[str, Array]:
    """By name, for each column that has just 0 and 1 or the like: the rows where it is 0."""
    found = {}
    for column in columns:
        try:
            flags = column.coded(_FLAGS) if len(column.cells) <= 5 else None
        except DataError:  # Its cells are lists or the like.
            continue
        if flags is not None and set(flags[~column.missing()]) == {0, 1}:
            found[column.name] = flags == 0
    return found


def positions_in(texts: Iterable[str]) -> dict[str, int]:
    """The position from 0 of each folded text that is worded as most are, such as "option b"."""
    # "Neither A nor B" ends as "Option B" does, but begins otherwise.
    found = [_POSITION.fullmatch(worded) for worded in texts if not _NO_POSITION.search(worded)]
    stems = Counter(worded[1] for worded in found if worded)
    stem = max(stems, key=lambda worded: (stems[worded], -len(worded)), default="")
    return {
        worded[0]: int(worded[2]) - 1 if worded[2].isdigit() else ascii_lowercase.index(worded[2])
        for worded in found
        if worded and worded[1] == stem
    }


def could_be_levels(answers: Iterable[str], levels: set[str], features: set[str]) -> bool:
    """Whether answers may name levels: "brand 2", or "plan b" beside a level B. All are folded."""
    for found in filter(None, map(_POSITION.fullmatch, answers)):
        stem = found[1].strip(" _#")
        end = found[2]
        is_level = (found[0] in levels and not found[0].isdigit()) or stem in features
        if is_level or (end in levels and end.isalpha() and stem not in _ALTERNATIVES):
            return True
    return False


def says_none(text: str) -> bool:
    return bool(re.match(r"(?:none|neither)\b", text))


def advice_on_code(code: str) -> str:
    return (
        f" If it means choosing nothing, pass {option('none', {ALTERNATIVE: code})}; if no "
        f"preference, {option('tie', code)}."
    )


def rank_in_group(group: Array) -> Array:
    """Each row's number from 1 among the rows of its group."""
    return pd.Series(group).groupby(group).cumcount().to_numpy() + 1


def refuse_zero(column: Column, is_zero: Array, last_is_picked: bool, may_be_none: bool) -> None:
    """Raise for a position of 0, which may be the first alternative or the none option."""
    if not last_is_picked:
        column.reject(
            is_zero,
            "may be the first alternative, since nobody picked the last. If positions count from "
            f"0, pass {option('first_position', 0)}; if from 1, {option('first_position', 1)}.",
        )
    if may_be_none:
        none = option("none", "implicit")
        column.reject(
            is_zero,
            "is either the none option or the first alternative. If positions count from 1 and 0 "
            f"is none, pass {none}. If they count from 0 and the highest is none, pass {none} and "
            f"{option('first_position', 0)}. If 0 is no answer, pass {option('missing', [0])}.",
        )


def refuse_two_nones(source: str, other: object) -> NoReturn:
    raise DataError(
        f"{source} has both 0 and {other}, and either could be the none option. If 0 means no "
        f"answer, pass {option('missing', [0])}."
    )


def refuse_another_order(
    unused: Sequence[Column], group: Array, rank: Array, remedy: str, of_tasks: bool = False
) -> None:
    """Raise if a column numbers a group's positions, or its tasks, otherwise than `rank` does."""
    names = "set|quest|task|screen|card|trial|q$" if of_tasks else "alt|concept|option|pos|profile"
    things = "tasks" if of_tasks else "positions"
    for column in unused:
        try:
            numbers = column.numbers_or_nan()
        except DataError:
            continue
        if not (re.match(f"{names}|order", fold(column.name)) and np.isfinite(numbers).all()):
            continue
        in_order = pd.Series(numbers).groupby(group).rank("dense").to_numpy()
        if in_order.sum() == rank.sum():
            column.reject(
                in_order != rank,
                f"seems to number the {things} in another order than the rows have. If it does, "
                f"{remedy}; if not, pass {option('ignore', [column.name])}.",
            )


def check_listing(names: Sequence[str]) -> None:
    """Look at the order of the columns that answer the tasks. Sorted as text, q10 precedes q2."""
    given = list(filter(None, names))
    is_series = len({re.sub("[0-9]+", "#", name) for name in given}) == 1
    if not is_series or given == sorted(given, key=natural_key):
        return
    if given == sorted(given):
        raise DataError(
            f"The columns {listing(given, 5)} are sorted as text, and not by their numbers. List "
            "them in the order of the tasks."
        )
    state(f"The tasks were matched to the columns in the order given: {listing(given, 5)}")
