"""Alternatives that a table lists, but that were not on offer."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.data.features.tables import Features
from bayespref.data.intake import Intake
from bayespref.data.layouts.marks import BOTH_ENDS, MARKS
from bayespref.data.tasks import AS_BEST, Tasks
from bayespref.errors import DataError, counted, listing, quoted
from bayespref.io.labels import fold
from bayespref.io.table import Column

Available = str | Literal[False] | None

_FLAGS = {
    **dict.fromkeys(["1", "true", "yes", "y", "available", "in stock"], 1.0),
    **dict.fromkeys(["0", "false", "no", "n", "unavailable", "not available", "out of stock"], 0.0),
}
_ON_OFFER = re.compile("avail|stock|sold|offer|shown")
_OUTLAY = re.compile(r"(?<![a-z])(?:price|cost|fee|fare)(?![a-z])")
_CHANCE = 0.001


def read_available(column: Column) -> Array:
    flags = column.coded(_FLAGS)
    column.reject(np.isnan(flags), "is neither 1 for available nor 0 for not.")
    return flags == 1


def left_out(n_alternatives: int) -> dict[str, str]:
    return {"availability": f"{counted(n_alternatives, 'alternative')} left out as not on offer"}


def only_available(table: Intake, name: str, answers: Sequence[Column]) -> Intake:
    column = table.column(name)
    is_available = read_available(column)
    for answer in answers:
        marks = answer.without(table.missing_codes)
        is_picked = (np.nan_to_num(marks.coded(MARKS | BOTH_ENDS)) != 0) | (
            marks.numbers_or_nan() > 0
        )
        marks.reject(
            is_picked & ~is_available,
            f"marks an alternative that was not available, by column {quoted(column.name)}.",
        )
    if not is_available.any():
        raise DataError(f"{table.source} has nothing available: {quoted(column.name)} is never 1.")
    table.readings |= left_out(int((~is_available).sum()))
    return table.changed(table.frame[is_available])


def flags_among(columns: Sequence[Column]) -> dict[str, Array]:
    """Those of 0 and 1, with True where they are 0."""
    found = {}
    for column in columns:
        try:
            flags = column.coded(_FLAGS) if len(column.cells) <= 5 else None
        except DataError:  # Its cells are lists or the like.
            continue
        if flags is not None and set(flags[~column.missing()]) == {0, 1}:
            found[column.name] = flags == 0
    return found


def check_long(table: Intake, task: Array, is_picked: Array) -> None:
    """Refuse a column whose zeros are never picked. The arrays are by row, but for added ones."""
    flags = flags_among(table.unused())
    for name, with_none in flags.items():
        is_zero = with_none[: len(task)]
        if _is_never_picked(is_zero, task, is_picked, len(flags)):
            raise DataError(
                f"{table.place(int(is_zero.argmax()))}: no row whose {quoted(name)} is 0 was ever "
                f"chosen. If it says what was available, pass {option('available', name)}; "
                f"if not, pass {option('available', False)}."
            )
    for column in table.unused():
        if _ON_OFFER.search(fold(column.name)) and len(set(column.texts)) <= 3:
            texts = column.text_by_row()
            for text in set(column.texts):
                if _is_never_picked((texts == text)[: len(task)], task, is_picked, 2):
                    column.fail(
                        int(np.argmax(texts == text)),
                        "is only in rows that nobody chose. If it means not on offer, write 0 "
                        f"for it and 1 for the rest, and pass {option('available', column.name)}; "
                        f"if not, pass {option('available', False)}.",
                    )


def check_prices(table: Features, tasks: Tasks) -> None:
    """A price of 0 or less that nobody took stands for an alternative that was not on offer."""
    for name in filter(lambda name: _OUTLAY.search(fold(name)), table.feature_names()):
        prices = table.select(name, tasks.items[table.describes(tasks.items)], with_gaps=True)
        if prices.dtype != float or len(codes := prices[prices <= 0].unique()) != 1:
            continue
        is_free = (prices.reindex(tasks.items) == codes[0]).to_numpy()[tasks.item]
        if _is_never_picked(is_free, tasks.task, tasks.pick == AS_BEST, 1):
            raise DataError(
                f"Nobody chose an alternative whose {quoted(name)} is {codes[0]:g}. If that means "
                f"not on offer, add a column that is 0 there, and name it in "
                f"{option('available')}. If it is an amount, pass {option('available', False)}."
            )


def _is_never_picked(is_marked: Array, task: Array, is_picked: Array, n_tried: int) -> bool:
    """Beyond chance, and not just because the marks are a copy of the answers."""
    n_picks = np.bincount(task, is_picked)
    is_copy = (is_marked != is_picked)[n_picks[task] > 0].all()
    if is_copy or (is_marked & is_picked).any():
        return False
    share = np.bincount(task, ~is_marked) / np.bincount(task)
    return bool(np.log(share[n_picks > 0]).sum() < np.log(_CHANCE / n_tried))


def check_wide(
    table: Intake, names: Sequence[str], marks: Array, stems: dict[tuple[str, str], str]
) -> None:
    """The same, from rows by alternatives: 1 if chosen, 0 if not, and NaN if not asked.

    `stems` has what is left of a column's name without an alternative's, by those two.
    """
    flags = flags_among(table.unused())
    found = {}
    for name, is_zero in flags.items():
        for alternative, own in zip(names, marks.T, strict=True):
            is_asked = ~np.isnan(own)
            is_chosen = own == 1
            if (is_zero & is_chosen).any() or (is_zero != is_chosen)[is_asked].all():
                continue
            log_chance = np.sum(is_zero & is_asked) * np.log1p(-is_chosen.sum() / is_asked.sum())
            if log_chance < np.log(_CHANCE / (len(flags) * len(names))):
                found[name, alternative] = stems.get((name, alternative))
    if not found:
        return
    (name, alternative), stem = max(found.items(), key=lambda pair: pair[1] is not None)
    others = [other for other, _ in found if other != name]
    remedy = f"pass {option('available', stem or 'available')}"
    remedy = remedy if stem else f"rename it available_{alternative} and {remedy}"
    likewise = f", and likewise for {listing(dict.fromkeys(others))}" if others else ""
    raise DataError(
        f"{table.place(int(flags[name].argmax()))}: nobody chose {quoted(alternative)} where "
        f"{quoted(name)} is 0{likewise}. If that says what was available, {remedy}; if not, pass "
        f"{option('available', False)}."
    )
