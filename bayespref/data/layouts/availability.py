"""Alternatives that a table lists, but that were not on offer."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from bayespref.core.arrays import Array
from bayespref.data.features.tables import Features
from bayespref.data.tasks import AS_BEST, Tasks
from bayespref.errors import DataError, counted, listing, option, quoted
from bayespref.io.codes import BOTH_ENDS, MARKS, flags_among, read_available
from bayespref.io.labels import fold
from bayespref.io.table import Table

Available = str | Literal[False] | None

_ON_OFFER = re.compile("avail|stock|sold|offer|shown")
_OUTLAY = re.compile(r"(?<![a-z])(?:price|cost|fee|fare)(?![a-z])")
_CHANCE = 0.001


def note_left_out(table: Table, is_left_out: Array) -> None:
    left_out = counted(is_left_out.sum(), "alternative")
    table.readings["availability"] = f"{left_out} left out as not on offer"


def available_rows(table: Table, name: str, answers: Sequence[str]) -> Array:
    """Whether each row of a long table was on offer. The `answers` may mark no other."""
    column = table.column(name)
    is_available = read_available(column)
    for marks in map(table.answers, answers):
        is_picked = (abs(marks.coded(MARKS | BOTH_ENDS)) == 1) | (marks.numbers_or_nan() > 0)
        problem = f"marks an alternative that was not available, by column {quoted(column.name)}."
        marks.reject(is_picked & ~is_available, problem)
    if not is_available.any():
        raise DataError(f"{table.source} has nothing available: {quoted(column.name)} is never 1.")
    note_left_out(table, ~is_available)
    return is_available


def check_long_availability(table: Table, task: Array, is_picked: Array) -> None:
    """Raise for an unused column with a value whose rows are never picked."""
    flags = flags_among(table.unused())
    for name, is_zero in flags.items():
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
                if _is_never_picked(texts == text, task, is_picked, 2):
                    column.fail(
                        int(np.argmax(texts == text)),
                        "is only in rows that nobody chose. If it means not on offer, write 0 "
                        f"for it and 1 for the rest, and pass {option('available', column.name)}; "
                        f"if not, pass {option('available', False)}.",
                    )


def check_prices(table: Features, tasks: Tasks) -> None:
    """Raise for a price of 0 or less that nobody took, which may stand for not on offer."""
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
    """Whether the marked rows are never picked, beyond chance, and are no copy of the answers.

    The chance is that of picks at random within each task, with Bonferroni's correction for the
    `n_tried` columns.
    """
    n_picks = np.bincount(task, is_picked)
    is_copy = (is_marked != is_picked)[n_picks[task] > 0].all()
    if is_copy or (is_marked & is_picked).any():
        return False
    share = np.bincount(task, ~is_marked) / np.bincount(task)
    return bool(np.log(share[n_picks > 0]).sum() < np.log(_CHANCE / n_tried))


def check_wide_availability(
    table: Table, names: Sequence[str], chosen: Array, stems: dict[tuple[str, str], str]
) -> None:
    """Raise for an unused column of 0 and 1, in whose rows of 0 an alternative is never chosen.

    `chosen` is rows by alternatives, and NaN where not asked. `stems` has what is left of a
    column's name without an alternative's, by those two.
    """
    flags = flags_among(table.unused())
    found = {}
    for name, is_zero in flags.items():
        for alternative, marks in zip(names, chosen.T, strict=True):
            is_asked = ~np.isnan(marks)
            is_chosen = marks == 1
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
