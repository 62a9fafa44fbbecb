"""The ways in which people write who won: in words or codes, by scores, or by a probability."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.errors import option, quoted
from bayespref.io.labels import fold, positions
from bayespref.io.numbers import numbers_written_with, stray_codes
from bayespref.io.table import Column, Table

FIRST = 1.0
TIE = 0.5
SECOND = 0.0
_TIES = dict.fromkeys(("tie", "draw", "tie (bothbad)", "both_bad"), TIE)
_WORDS = {"first": FIRST, "second": SECOND} | _TIES
_CODES = {
    "codes": {"1": FIRST, "true": FIRST, "0": SECOND, "false": SECOND, "0.5": TIE},
    "positions": {"1": FIRST, "2": SECOND},
    "signs": {"1": FIRST, "0": TIE, "-1": SECOND},
}
_PAIRS = ("the first pair", "the second pair")
_RARE = 0.1
_RARE_FRACTIONS = 0.05
_SCORE_NAME = re.compile(r"score|goals|points|pts|runs")
_NEUTRAL = {
    **dict.fromkeys(("1", "true", "t", "yes", "y", "neutral"), 1.0),
    **dict.fromkeys(("0", "false", "f", "no", "n"), 0.0),
}


def read_outcomes(
    column: Column,
    shown: Sequence[Array],
    labels: pd.Index,
    sides: Sequence[str] = (),
    labels_only: bool = False,
    may_be_graded: bool = False,
) -> Array:
    """FIRST, TIE, SECOND, or NaN where there is no answer.

    The column as a whole is read one way, so that 1 cannot be a code here and a label there.

    Args:
        column: The outcomes.
        shown: The position among `labels` of each row's first item, and of its second.
        labels: The items, which an outcome may name.
        sides: The names of those items' two columns, which it may name too.
        labels_only: Whether the user has said that it holds no codes.
        may_be_graded: Whether the reader takes `levels`.
    """
    named = positions(column.texts, labels)
    words = _TIES if labels_only else _WORDS
    ways = {"codes": words} if labels_only else {way: words | _CODES[way] for way in _CODES}
    if sides:
        ways["columns"] = {fold(sides[0]): FIRST, fold(sides[1]): SECOND} | _TIES
    readings = {}
    if (named >= 0).any():
        by_word = column.coded(words)
        others = {fold(text) for text, n in zip(column.texts, named, strict=True) if n < 0}
        if others & {"first", "second"} and not column.unread(by_word).any():
            return by_word  # So an item may be called "tie" or "NA".
        winner = column.by_row(named)
        readings["labels"] = np.select(
            [winner == shown[0], winner == shown[1]], [FIRST, SECOND], by_word
        )
    for way, meanings in ways.items():
        readings[way] = column.coded(meanings)
        if "labels" not in readings and not column.unread(readings[way]).any():
            break
    n_unread = {way: column.unread(reading).sum() for way, reading in readings.items()}
    best = min(readings, key=n_unread.__getitem__)
    result = readings[best]
    if n_unread[best]:
        problem = _advice(labels_only, len(labels) > 0, bool(sides), may_be_graded)
        column.reject_unread(column.unread(result), problem)
    if best in _CODES:
        _note_codes(column, result, sides)
    if best == "labels":
        # With over two items, 1 and 2 that always name one of their row's are no accident.
        rivals = list(ways) if len(labels) == 2 and not labels_only else ["codes"]
        _refuse_labels_like_codes(
            column, result, [readings[way] for way in rivals if not n_unread[way]]
        )
    if best == "signs":
        # A rare -1 may be a code for no answer, and 0 then a win for the second item.
        n_first, n_tied, n_second = (np.sum(result == outcome) for outcome in (FIRST, TIE, SECOND))
        if n_second < _RARE * min(n_first, n_tied):
            meaning = "a win for the second item, and 0 is a tie"
            column.reject_codes(column.holds([-1]), "is rare beside 1 and 0.", meaning)
    return result


def _note_codes(column: Column, result: Array, sides: Sequence[str]) -> None:
    """Record how codes were read, since 0 and 1 may as well mean left and right."""
    if all(fold(text) in _WORDS for text in column.texts if text):
        return
    first, second = (f"column {quoted(name)}" for name in sides) if sides else _PAIRS
    meanings = {FIRST: f"a win for {first}", SECOND: f"a win for {second}", TIE: "a tie"}
    cell = column.by_row(np.arange(len(column.texts)))
    texts = {code: column.texts[n] for code in meanings for n in cell[result == code][:1]}
    found = [
        f"{text} as {meanings[code]}" for code, text in texts.items() if fold(text) not in _WORDS
    ]
    if found:
        column.table.readings["outcomes read"] = ", ".join(found)


def _advice(labels_only: bool, has_labels: bool, has_sides: bool, may_be_graded: bool) -> str:
    ways = [] if labels_only else ["first, second and tie; 1, 0 and 0.5; 1 and 2; 1, -1 and 0"]
    if has_labels:
        ways.append("the winner's label or tie")
    if has_sides:
        ways.append("its column's name")
    graded = (
        f" If outcomes are graded, list them in {option('levels', [...])}. If they are "
        f"percentages, pass {option('probabilities', True)}."
    )
    return (
        f"is not an outcome. Write the whole column in one of these ways: {'; '.join(ways)}. If "
        f"this is a code for a tie, write tie.{graded if may_be_graded else ''}"
    )


def _refuse_labels_like_codes(column: Column, by_label: Array, rivals: Sequence[Array]) -> None:
    """Raise if another whole reading differs, as where the items are called 0 and 1."""
    for rival in rivals:
        column.reject(
            abs(rival - by_label) > 0,
            "could be a code for the outcome or the winner's label. If it is the label, pass "
            f"{option('winner', column.name)}; if not, write the outcomes as first, second and "
            "tie.",
        )


def are_probabilities(column: Column, labels: pd.Index) -> bool:
    """Whether outcomes plainly are. A few fractions among other outcomes are asked about."""
    number, is_percent = _fractions(column)
    is_fraction = is_percent | ((number > 0) & (number < 1) & (number != TIE))
    if is_fraction.any():
        is_fraction &= column.by_row(positions(column.texts, labels) < 0)
    if not is_fraction.any():
        return False
    share = is_fraction.sum() / np.sum(~column.missing())
    if share < _RARE_FRACTIONS or (share <= 0.5 and len(np.unique(number[is_fraction])) <= 2):
        column.reject(
            is_fraction,
            "is a fraction, unlike most of these outcomes. If it is a slip, correct it. If each "
            "outcome is the probability that the first wins, pass "
            f"{option('probabilities', True)}.",
        )
    return True


def read_probabilities(column: Column) -> Array:
    """The probability that the first wins, or NaN. Numbers mostly over 1 are percentages."""
    number, is_percent = _fractions(column)
    column.reject_unread(column.unread(number), "is not a probability.")
    if is_percent.any():
        column.reject(~is_percent & (number > 0), "has no % sign, unlike other outcomes.")
    are_percentages = is_percent.any() or np.sum(number > 1) > np.sum(number > 0) / 2
    if are_percentages and set(number[number > 0]) == {1, 2}:
        column.reject(number == 2, "seems to be a code for the second item, and no percentage.")
    top = 100 if are_percentages else 1
    column.reject_unread((number < 0) | (number > top), f"is not between 0 and {top}.")
    kind = "percent chance" if are_percentages else "probability"
    column.table.readings["outcomes read"] = f"as the {kind} that the first wins"
    return number / top


def _fractions(column: Column) -> tuple[Array, Array]:
    """By row: the number, with either decimal mark, and whether a percent sign follows it."""
    figures = [text.removesuffix("%").replace(",", ".") for text in column.texts]
    number = column.by_row(numbers_written_with(figures, "."))
    return number, column.by_row([text.endswith("%") for text in column.texts]) & ~np.isnan(number)


def read_scores(columns: Sequence[Column]) -> Array:
    """The outcomes from the two sides' scores. A match with neither was not played, and has NaN."""
    first, second = map(_scores, columns)
    problem = "cannot be a score beside one that is given. Give both scores, or neither."
    columns[0].reject(np.isnan(first) & ~np.isnan(second), problem)
    columns[1].reject(np.isnan(second) & ~np.isnan(first), problem)
    both = np.r_[first, second]
    codes = stray_codes(both)
    if np.unique(both[both < 0]).tolist() == [-1]:
        codes.append(-1)
    for column, score in zip(columns, (first, second), strict=True):
        column.reject_codes(np.isin(score, codes), "lies apart from the other scores.", "a score")
    return (np.sign(first - second) + 1) / 2


def _scores(column: Column) -> Array:
    score = column.numbers_or_nan()
    problem = "is not a score. Write just the number that decided the match, higher being better."
    column.reject_unread(column.unread(score), problem)
    return score


def advice_on_scores(table: Table) -> str:
    """A sentence for a table without outcomes, which names its scores if it seems to have two."""
    names = [name for name in table.names if _SCORE_NAME.search(fold(name))]
    scores = option("scores", names if len(names) == 2 else [...])
    return f" If the outcome follows from two scores, pass {scores}."


def read_neutral(column: Column) -> Array:
    """Whether each match was on neutral ground. A column may mark just those that were."""
    is_neutral = column.coded(_NEUTRAL)
    if not (is_neutral == 0).any():
        is_neutral[column.blank()] = 0
    problem = "does not say whether the ground was neutral. Write true or false, yes or no, 1 or 0."
    column.reject(np.isnan(is_neutral), problem)
    return is_neutral == 1
