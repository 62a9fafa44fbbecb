"""Who won a comparison, in any of the ways that people write it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.data import doubts
from bayespref.errors import quoted
from bayespref.io.labels import fold, positions
from bayespref.io.table import Column

FIRST = 1.0
TIE = 0.5
SECOND = 0.0
_TIES = dict.fromkeys(("tie", "draw", "tie (bothbad)", "both_bad"), TIE)
_WORDS = {"first": FIRST, "second": SECOND} | _TIES
_CODES = {"1": FIRST, "true": FIRST, "0": SECOND, "false": SECOND, "0.5": TIE}
_POSITIONS = {"1": FIRST, "2": SECOND}
_SIGNS = {"1": FIRST, "0": TIE, "-1": SECOND}
_PAIRS = ("the first pair", "the second pair")
_RARE = 0.1


def read_outcomes(
    column: Column,
    left: Array,
    right: Array,
    labels: pd.Index,
    labels_only: bool = False,
    sides: Sequence[str] = (),
    may_be_graded: bool = False,
) -> Array:
    """FIRST, TIE, SECOND, or NaN where there is no answer. `sides` names the items' two columns.

    The column as a whole is read one way, so that 1 cannot be a code here and a label there.
    """
    named = positions(column.texts, labels)
    words = _TIES if labels_only else _WORDS
    readings = {"codes": column.coded(words if labels_only else words | _CODES)}
    if (named < 0).all() and not np.isnan(readings["codes"]).any():
        _note_codes(column, readings["codes"], sides)
        return readings["codes"]
    missing = column.missing()

    def unread(reading: Array) -> Array:
        return np.isnan(reading) & ~missing

    if (named >= 0).any():
        by_word = column.coded(words)
        winner = column.by_row(named)
        has_side_word = any(
            fold(text) in ("first", "second") and position < 0
            for text, position in zip(column.texts, named, strict=True)
        )
        if has_side_word and not unread(by_word).any():
            return by_word  # So an item may be called "tie" or "NA".
        by_label = np.select([winner == left, winner == right], [FIRST, SECOND], by_word)
        readings = {"labels": by_label} | readings
    if not labels_only:
        readings |= {
            "positions": column.coded(words | _POSITIONS),
            "signs": column.coded(words | _SIGNS),
        }
    if len(sides):
        readings["columns"] = column.coded({fold(sides[0]): FIRST, fold(sides[1]): SECOND} | _TIES)
    best = min(readings, key=lambda way: unread(readings[way]).sum())
    if (is_unread := unread(readings[best])).any():
        advice = _advice(labels_only, len(labels) > 0, sides, may_be_graded)
        column.reject(is_unread, advice + doubts.if_missing(column, is_unread))
    if best in ("codes", "positions", "signs"):
        _note_codes(column, readings[best], sides)
    if best == "labels":
        sound = {way: one for way, one in readings.items() if not unread(one).any()}
        _refuse_labels_like_codes(column, sound, is_open=len(labels) == 2 and not labels_only)
    if best == "signs":
        _refuse_rare_minus(column, readings[best])
    return readings[best]


def _note_codes(column: Column, result: Array, sides: Sequence[str]) -> None:
    """0 and 1 may as well mean left and right, and nothing in the data would show it."""
    first, second = (f"column {quoted(name)}" for name in sides) if sides else _PAIRS
    found = [
        f"{column.texts[n]} as {meaning}"
        for code, meaning in (
            (FIRST, f"a win for {first}"),
            (SECOND, f"a win for {second}"),
            (TIE, "a tie"),
        )
        for n in column.by_row(np.arange(len(column.texts)))[result == code][:1]
        if fold(column.texts[n]) not in _WORDS
    ]
    if found:
        column.table.readings["outcomes read"] = ", ".join(found)


def _advice(labels_only: bool, has_labels: bool, sides: Sequence[str], is_pair: bool) -> str:
    ways = (
        [] if labels_only else ["first, second and tie", "1, 0 and 0.5", "1 and 2", "1, -1 and 0"]
    )
    ways += ["the winner's label or tie"] * has_labels + ["its column's name"] * bool(len(sides))
    return (
        f"is not an outcome. Write the whole column in one of these ways: {'; '.join(ways)}. If "
        "this is a code for a tie, write tie."
        + f" If outcomes are graded, list them in {option('levels', [...])}."
        * is_pair
    )


def _refuse_labels_like_codes(column: Column, readings: dict[str, Array], is_open: bool) -> None:
    """Items called 0 and 1, or 1 and 2, make the column ambiguous.

    With more items, a column of 1 and 2 that always names one of its row's is no coincidence.
    """
    doubt = (
        "could be a code for the outcome or the winner's label. If it is the label, pass "
        f"{option('winner', column.name)}; if not, write the outcomes as first, second and tie."
    )
    for way, reading in readings.items():
        if way == "codes" or is_open:
            column.reject(abs(reading - readings["labels"]) > 0, doubt)


def _refuse_rare_minus(column: Column, result: Array) -> None:
    """Beside 1 and 0, it may be a code for no answer, and 0 then a win for the second item."""
    n_first, n_tied, n_second = (np.sum(result == one) for one in (FIRST, TIE, SECOND))
    if n_second < _RARE * min(n_first, n_tied):
        meaning = "a win for the second item, and 0 is a tie"
        doubts.refuse_codes(column, column.holds([-1]), "is rare beside 1 and 0.", meaning)
