"""A MaxDiff in a Qualtrics export: a column per question and item, and the display orders."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.data.intake import Intake
from bayespref.data.layouts.wide import lengthened
from bayespref.data.other_layouts import DISPLAY_ORDER
from bayespref.errors import DataError, listing, quoted, require_option, state
from bayespref.io.labels import fold, natural_key, positions
from bayespref.io.qualtrics import statements
from bayespref.io.table import Column

Grid = dict[str, Column]
"""A question's columns, by the number of the item."""

_BEST_WORD = re.compile(r"\b(?:best|most)\b", re.IGNORECASE)
_DISLIKE = re.compile(r"\b(?:dis|un|hate|annoy|avoid|worst|least|bad)")
_PIPED = re.compile(r"\$\{\w+://[^}]*\}|\[(?:Field|QID\d+)-[^]]*\]")
_FIELD = re.compile(r"\$\{e://Field/([^}]+)\}|\[Field-([^]]+)\]")
_OWN_ITEM = re.compile(r"X?(\d+)\.(\d+)_MAXDIFF", re.IGNORECASE)
_NEARLY_ALL = 0.9


def long_maxdiff(wide: Intake, best_code: object, questions: Sequence[str] | None) -> pd.DataFrame:
    """A row per item shown."""
    if any(map(_OWN_ITEM.fullmatch, wide.names)):
        return _from_own_tool(wide, best_code, questions)
    orders: dict[str, dict[str | None, Column]] = {}
    for found in filter(None, map(DISPLAY_ORDER.fullmatch, wide.names)):
        orders.setdefault(found[1] or found[2], {})[found[3]] = wide.column(found[0])
    grids = {question: _grid(wide, question) for question in questions or orders}
    if questions is None:
        grids = {question: grid for question, grid in grids.items() if len(grid) > 1}
    lacking = [question for question, grid in grids.items() if not (question in orders and grid)]
    if lacking or not grids:
        raise DataError(
            f"{wide.source} lacks the display order of {listing(lacking) or 'any question'} "
            "(columns such as DO-Q-Q1 or Q1_DO, beside Q1_1 and Q1_2), so what was shown is "
            f"unknown. Export it with the viewing order of randomised surveys.{wide.advice()}"
        )
    grids = _tasks_among(grids, are_named=questions is not None)
    codes = _best_and_worst([one for grid in grids.values() for one in grid.values()], best_code)
    if questions is None:
        _state_unordered(wide, list(orders), set(codes))
    parts: list[pd.DataFrame] = []
    statements_of = _all_statements(wide, grids)
    for question, grid in grids.items():
        columns = list(grid.values())
        labels = statements_of[question]
        is_shown = _shown(orders[question], list(grid), labels)
        items = [_filled_in(wide, *one) for one in zip(labels, columns, strict=True)]
        parts.append(_task(wide, len(parts), columns, np.column_stack(items), is_shown, codes))
    if not wide.options["exact_labels"]:
        _refuse_unnamed_items(wide, grids, parts)
    return _joined(parts)


def _from_own_tool(
    wide: Intake, best_code: object, questions: Sequence[str] | None
) -> pd.DataFrame:
    """The column 2.3_MAXDIFF has the third item of task 2, and C2_3 its mark."""
    tasks: dict[str, list[tuple[Column, Column]]] = {}
    for found in filter(None, map(_OWN_ITEM.fullmatch, wide.names)):
        marks = wide.answers(f"C{found[1]}_{found[2]}")
        tasks.setdefault(f"C{found[1]}", []).append((marks, wide.column(found[0])))
    for question in questions or ():
        require_option("questions", question, list(tasks))
    asked = [tasks[question] for question in questions or sorted(tasks, key=natural_key)]
    codes = _best_and_worst([marks for task in asked for marks, _ in task], best_code)
    parts = []
    for number, task in enumerate(asked):
        items = np.column_stack([shown.text_by_row() for _, shown in task])
        parts.append(_task(wide, number, [marks for marks, _ in task], items, items != "", codes))
    return _joined(parts)


def _task(
    wide: Intake,
    number: int,
    columns: Sequence[Column],
    items: Array,
    is_shown: Array,
    codes: dict[str, float],
) -> pd.DataFrame:
    """One question's rows. The arrays are subjects by its columns."""
    marks = np.column_stack([np.nan_to_num(column.coded(codes)) for column in columns])
    for column, own, seen in zip(columns, marks.T, is_shown.T, strict=True):
        column.reject((own != 0) & ~seen, "marks an item that was not shown.")
    marks[~marks.any(1)] = np.nan
    row = np.nonzero(is_shown)[0]
    cells = {"task": number, "(row)": row, "item": items[is_shown], "chosen": marks[is_shown]}
    return lengthened(wide, row, wide.roles(), **cells)


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    long = pd.concat(parts)
    long["task"] += long.pop("(row)").to_numpy() * len(parts)
    long.attrs = parts[0].attrs
    return long


def _grid(wide: Intake, question: str) -> Grid:
    found = (
        re.fullmatch(rf"{re.escape(question)}_(\d+)", name, re.IGNORECASE) for name in wide.names
    )
    return {one[1]: wide.answers(one[0]) for one in found if one}


def _state_unordered(wide: Intake, ordered: list[str], marks: set[str]) -> None:
    """Qualtrics gives a display order only to questions that were randomised."""
    stems = (
        re.fullmatch(r"(.+)_\d+", name) for name in wide.names if not DISPLAY_ORDER.fullmatch(name)
    )
    grids = {one[1]: _grid(wide, one[1]) for one in stems if one and one[1] not in ordered}
    others = [
        question
        for question, grid in grids.items()
        if len(grid) > 2 and _marks(list(grid.values())) == marks and _has_one_pick_each(grid)
    ]
    if others:
        state(
            f"Left out {listing(others)}, which has a best and a worst but no display order",
            f"if it showed all its items, add a column {others[0]}_DO with "
            f"{'|'.join(grids[others[0]])} in every row",
        )


def _marks(columns: Sequence[Column]) -> set[str]:
    used = {fold(text) for one in columns for text in one.by_row(one.texts)[~one.missing()]}
    return {mark.removesuffix(".0") for mark in used}


def _tasks_among(grids: dict[str, Grid], are_named: bool) -> dict[str, Grid]:
    """Any randomised question has a display order, such as one that says to tick all that apply."""
    others = [question for question, grid in grids.items() if not _has_one_pick_each(grid)]
    if not others or len(others) == len(grids):
        return grids
    found = f"{listing(others)} has no one best and one worst in each row"
    if are_named:
        state(f"{found}, so picks with one mark are tied")
        return grids
    state(f"{found}, so it was left out", f"{option('questions', [...])} lists the tasks")
    return {question: grid for question, grid in grids.items() if question not in others}


def _has_one_pick_each(grid: Grid) -> bool:
    """Of its two commonest marks. A question that nobody answered passes."""
    cells = np.column_stack([np.where(c.missing(), "", c.by_row(c.texts)) for c in grid.values()])
    cells = cells[(cells != "").any(1)]
    marks = pd.Series(cells[cells != ""]).value_counts().index[:2]
    n_each = np.array([(cells == mark).sum(1) for mark in marks])
    if not len(cells):
        return True
    is_plain = (n_each <= 1).all(0) & ((cells != "").sum(1) <= 2)
    return len(marks) == 2 and is_plain.mean() >= _NEARLY_ALL and (n_each == 1).all(0).mean() > 0.5


def _wordings(wide: Intake, grid: Grid) -> list[str]:
    return [wide.wordings.get(column.name, "") for column in grid.values()]


def _all_statements(wide: Intake, grids: dict[str, Grid]) -> dict[str, Array]:
    """One question's items may all begin alike, which then looks like a part of the question."""
    own = {question: _statements(wide, question, grid) for question, grid in grids.items()}
    wordings = list(dict.fromkeys(one for grid in grids.values() for one in _wordings(wide, grid)))
    shared = statements(wordings) if all(wordings) else None
    n_own = len(set(np.concatenate(list(own.values()))))
    after_a_dash = [" ".join(one.partition(" - ")[2].split()) for one in wordings]
    if shared is None and all(after_a_dash) and len(set(after_a_dash)) < n_own:
        shared = after_a_dash  # The questions differ, as "(1 of 6)" would make them.
    if shared is None or len(set(shared)) > n_own:
        return own
    named = dict(zip(wordings, shared, strict=True))
    return {
        question: np.array([named[one] for one in _wordings(wide, grid)], dtype=object)
        for question, grid in grids.items()
    }


def _statements(wide: Intake, question: str, grid: Grid) -> Array:
    """The items, by which those of different questions are matched; without wordings, by number."""
    wordings = _wordings(wide, grid)
    named = statements(wordings) if any(wordings) else list(grid)
    if named is None:
        raise DataError(
            f"The wordings of {question} do not name its items after one shared question, as in "
            f"'Which is best? - leek': {listing(wordings, 3)}. Mend them in the file's second row."
        )
    return np.array(named, dtype=object)


def _filled_in(wide: Intake, statement: str, column: Column) -> Array:
    """By row. Piped text is known only if it is embedded data, and was exported."""
    if not _PIPED.search(statement):
        return np.full(len(wide), statement, dtype=object)
    field = _FIELD.fullmatch(statement)
    source = wide.find(field[1] or field[2]) if field else None
    if source is None:
        raise DataError(
            f"The item of column {quoted(column.name)} is piped text, {quoted(statement)}, so "
            f"{wide.source} does not say what was shown. Export that field as a column, or put the "
            "item's name in its place in the file's second row."
        )
    return source.text_by_row()


def _refuse_unnamed_items(wide: Intake, grids: dict[str, Grid], parts: list[pd.DataFrame]) -> None:
    """Where only their numbers or stock wordings name the items, a name may be just a position."""
    shown = [part.groupby("(row)")["item"].agg(frozenset) for part in parts]
    is_always_alike = len(parts) > 1 and pd.concat(shown).nunique() == 1
    is_unnamed = len(parts) > 1 and not all(any(_wordings(wide, one)) for one in grids.values())
    lost = (
        f"{wide.source} lacks the questions' wordings, which stand in the second row of Qualtrics' "
        "export, so its items have only their numbers within each question."
    )
    if is_unnamed and (is_always_alike or all(len(set(one)) <= 1 for one in shown)):
        raise DataError(f"{lost} Different items would be merged. Read the export as it came.")
    exact = option("exact_labels", True)
    if is_unnamed:
        raise DataError(
            f"{lost} Read the export as it came; or if every question numbers them alike, pass "
            f"{exact}."
        )
    if is_always_alike:
        raise DataError(
            f"{wide.source}: every question has the same items, "
            f"{listing(sorted(shown[0].iloc[0]), 4)}. If those are only positions, put the items' "
            f"names in the file's second row. If they are the items, pass {exact}."
        )


def _best_and_worst(columns: Sequence[Column], best_code: object) -> dict[str, float]:
    """Which of the two marks is which depends on how the question was laid out."""
    marks = sorted(_marks(columns))
    if len(marks) != 2:
        raise DataError(
            "A MaxDiff has one mark for the best and one for the worst, but these columns have "
            f"{listing(marks) or 'none'}. List any code for no answer in "
            f"{option('missing', [...])}, or name the MaxDiff's questions in "
            f"{option('questions', [...])}."
        )
    best = [mark for mark in marks if _BEST_WORD.search(mark) and not _DISLIKE.search(mark)]
    best = best if best_code is None else [mark for mark in marks if mark == fold(best_code)]
    if len(best) != 1:
        raise DataError(
            f"The items are marked {listing(marks)}. Say which of these is the best in "
            f"{option('best_code')}: it is the position of the 'most' column in the question."
        )
    return {mark: 1.0 if mark in best else -1.0 for mark in marks}


def _shown(order: dict[str | None, Column], numbers: Sequence[str], labels: Array) -> Array:
    """From one column of items joined by bars, or from a column of positions for each item."""
    if None not in order:
        empty = np.zeros(len(next(iter(order.values())).series), dtype=bool)
        return np.column_stack([~order[n].missing() if n in order else empty for n in numbers])
    column = order[None]
    by_cell = []
    for text in column.texts:
        parts = text.split("|") if text else []
        position = positions(parts, numbers)
        position = positions(parts, labels) if (position < 0).any() else position
        by_cell.append(np.bincount(position + 1, minlength=len(numbers) + 1) > 0)
    listed = np.array(by_cell)[column.by_row(np.arange(len(by_cell)))]
    column.reject(listed[:, 0], "lists an item that has no column in its question.")
    return listed[:, 1:]
