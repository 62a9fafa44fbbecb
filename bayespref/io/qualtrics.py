"""Qualtrics' exports: the rows that are real responses, and their conjoints and MaxDiffs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.errors import DataError, counted, listing, option, quoted, require_option, state
from bayespref.io.codes import (
    CHOSEN,
    NO_PREFERENCE,
    NONE,
    TIED,
    Codes,
    advice_on_code,
    check_listing,
    marks_of,
    positions_in,
    says_none,
)
from bayespref.io.headers import QUALTRICS_COLUMNS
from bayespref.io.labels import as_text, fold, lookalikes, natural_key, positions
from bayespref.io.table import Column, Table, names_of

DISPLAY_ORDER = re.compile(r"DO-Q-(.+)|(.+)_DO(?:_(.+))?", re.IGNORECASE)
_NOT_PEOPLE = re.compile("preview|spam|survey test|^test$")
_PREVIEW_TEST_OR_SPAM = 1 | 2 | 8
"""A status is a sum of such flags: 40 is spam in an employee survey, which adds 32."""

_EMBEDDED_LEVEL = re.compile(r"([A-Za-z]{1,3})([-._])(\d+)\2(\d+)\2(\d+)")
_TOOL_LEVEL = re.compile(r"(.+)\.(\d+)\.(\d+)_CBCONJOINT", re.IGNORECASE)
_MANY_ANSWERS = 20

_TOOL_ITEM = re.compile(r"X?(\d+)\.(\d+)_MAXDIFF", re.IGNORECASE)
_BEST_WORD = re.compile(r"\b(?:best|most)\b", re.IGNORECASE)
_DISLIKE = re.compile(r"\b(?:dis|un|hate|annoy|avoid|worst|least|bad)")
_PIPED = re.compile(r"\$\{\w+://[^}]*\}|\[(?:Field|QID\d+)-[^]]*\]")
_FIELD = re.compile(r"\$\{e://Field/([^}]+)\}|\[Field-([^]]+)\]")
_NEARLY_ALL = 0.9
Grid = dict[str, Column]
"""A question's columns, by the number of the item."""


def real_responses(table: Table, is_export: bool) -> Array:
    """Whether each row is no preview, test or spam, and no second copy of a response.

    Other tools have a status too, so it counts only in what is known to be an export.
    """
    wordings = {**table.origin.variable_labels, **(table.origin.questions or {})}
    columns = {}
    for column in table.columns:
        name = fold(column.name)
        # A question of the survey may have such a name too, but then has another wording.
        wording = fold(wordings.get(column.name, name))
        if name in QUALTRICS_COLUMNS and wording in (name, QUALTRICS_COLUMNS[name]):
            columns[name] = column
    is_export |= table.origin.questions is not None or "distributionchannel" in columns
    is_real = np.ones(len(table), dtype=bool)
    if not is_export and "response type" not in map(fold, wordings.values()):
        return is_real
    for name in columns.keys() & {"status", "distributionchannel"}:
        is_real &= ~columns[name].matches(_marks_no_person)
    found = (
        f"{counted((~is_real).sum(), 'response')} that Qualtrics marked as preview, test or spam"
    )
    if not is_real.any():  # As when a survey is tried out before fieldwork.
        state(f"The data are only {found}", table.source)
        is_real[:] = True
    elif not is_real.all():
        state(f"Left out {found}", table.place(int(is_real.argmin())))
    if "responseid" in columns:
        is_real &= ~copies(columns["responseid"].only(is_real))
    return is_real


def _marks_no_person(status: str) -> bool:
    return bool(
        int(status) & _PREVIEW_TEST_OR_SPAM if status.isdecimal() else _NOT_PEOPLE.search(status)
    )


def copies(key: Column) -> Array:
    """Whether each row that has a key repeats an earlier row, as in two overlapping exports."""
    table = key.table
    has_key = ~key.blank()
    is_repeat = pd.Series(key.text_by_row()).duplicated().to_numpy() & has_key
    if not is_repeat.any():
        return is_repeat
    is_copy = is_repeat & table.frame.map(as_text).duplicated().to_numpy()
    if fold(key.name) == "responseid" and (differs := is_repeat & ~is_copy).any():
        row = int(differs.argmax())
        raise DataError(
            f"{table.place(row)}: the response {quoted(key.series.iloc[row])} stands twice, and "
            "its rows differ. Remove one, or give it another ID."
        )
    if is_copy.any():
        rows = counted(is_copy.sum(), "repeated row")
        state(f"Left out {rows} of answers", table.place(int(is_copy.argmax())))
    return is_copy


def items_in_wordings(wordings: Sequence[str]) -> list[str] | None:
    """What follows the question in the wordings of its columns, such as 'Rank these - leek'."""
    wordings = [" ".join(wording.split()) for wording in wordings]
    for dash in (" - ", "-"):
        ends = [found.end() for found in re.finditer(dash, wordings[0])]
        shared = [end for end in ends if len({wording[:end] for wording in wordings}) == 1]
        if shared:
            rest = [wording[shared[-1] :].strip() for wording in wordings]
            return rest if all(rest) and len(set(rest)) == len(rest) else None
    return None


@dataclass(frozen=True)
class Level:
    """The column of one level of one profile of a conjoint, and the column that names its feature.

    Qualtrics' own tool may name no feature, which is then known only by its `key`.
    """

    task: int
    profile: int
    column: str
    feature: str
    key: str


def conjoint_levels(table: Table) -> list[Level]:
    """The columns such as price.1.2_CBCONJOINT of Qualtrics' own tool, or else such as F-1-2-3."""
    of_tool = [
        Level(int(found[2]), int(found[3]), found[0], f"{found[1]}.DISPLAY_NAME", found[1])
        for found in _matching(table, _TOOL_LEVEL)
    ]
    embedded = []
    for found in _matching(table, _EMBEDDED_LEVEL):
        feature = found[2].join(found.group(1, 3, 5))
        # SPSS allows no hyphen in a name, so there the feature's own column must bear one out.
        if found[2] == "-" or feature in table.names:
            embedded.append(Level(int(found[3]), int(found[4]), found[0], feature, found[1]))
    if len(prefixes := {level.key for level in embedded}) > 1:
        raise DataError(
            f"{table.source} has several conjoints, whose columns begin with "
            f"{listing(sorted(prefixes))}. Remove the columns of all but one."
        )
    return of_tool or embedded


def _matching(table: Table, pattern: re.Pattern[str]) -> list[re.Match[str]]:
    return list(filter(None, map(pattern.fullmatch, table.names)))


def long_conjoint(
    table: Table, levels: list[Level], questions: Sequence[str] | None, codes: Codes
) -> tuple[Table, list[str]]:
    """A row per profile shown, and the names of the features."""
    answers = _conjoint_answers(table, levels, questions)
    parts = [
        _profiles(table, [level for level in levels if level.task == task]) for task in answers
    ]
    profiles = pd.concat(parts, keys=range(len(parts)))
    question, row, position = (profiles.index.get_level_values(n).to_numpy() for n in range(3))
    size = np.zeros((len(answers), len(table)), dtype=int)
    np.add.at(size, (question, row), 1)
    pick = np.array([_picks(column, size[n], codes) for n, column in enumerate(answers.values())])
    if n_lost := np.sum(~np.isnan(pick) & (size == 0)):
        state(f"Left out {counted(n_lost, 'answer')} whose profiles were not recorded")
    is_pick = (pick >= 0) & (size > 0)
    reaches_ends = (pick == 0)[is_pick].any() and (pick == size - 1)[is_pick].any()
    if is_pick.sum() >= _MANY_ANSWERS and not (reaches_ends or codes.listed):
        raise DataError(
            f"{table.source}: nobody picked the first profile, or nobody the last, so the answers "
            f"may be coded otherwise. List the one for each in {option('alternatives', [...])}."
        )
    if alike := lookalikes(profiles.columns):
        raise DataError(f"{table.source} has the features {listing(alike)}. Spell them alike.")
    if clash := [name for name in profiles if fold(name) in ("subject", "task", "count")]:
        raise DataError(f"A feature cannot be called {listing(clash)}. Rename it in the file.")
    cells = {
        "task": row * len(answers) + question,
        "(task)": np.array(list(answers))[question],
        "(alternative)": position + 1,
        CHOSEN: marks_of(pick[question, row], position),
    }
    features = {name: profiles[name].to_numpy() for name in profiles}
    return table.lengthened(row, cells | features), list(features)


def _conjoint_answers(
    table: Table, levels: list[Level], questions: Sequence[str] | None
) -> dict[int, Column]:
    """Each task's column of choices: C1, C2 and so on, or the one whose wording shows the task."""
    tasks = sorted({level.task for level in levels})
    if _TOOL_LEVEL.fullmatch(levels[0].column):
        task_of = {f"c{task}": task for task in tasks}
        names = list(task_of if questions is None else map(fold, questions))
        if all(name in task_of and table.find(name) for name in names):
            return {task: table.answers(name) for name, task in task_of.items() if name in names}
    field = re.compile(rf"(?<![A-Za-z]){re.escape(levels[0].key)}-(\d+)-(\d+)-\d+", re.IGNORECASE)
    task_of = {}
    order_of = {}
    for name, wording in table.wordings.items():
        shown = field.findall(wording)
        if len({task for task, _ in shown}) == 1 and not _EMBEDDED_LEVEL.fullmatch(name):
            task_of[name] = int(shown[0][0])
            order_of[name] = list(dict.fromkeys(int(profile) for _, profile in shown))
    names = list(task_of) if questions is None else names_of(map(table.column, questions))
    is_known = bool(names) and all(task_of.get(name) in tasks for name in names)
    if questions is not None and not is_known and len(names) == len(tasks):
        check_listing(names)
        return dict(zip(tasks, map(table.answers, names), strict=True))
    if not is_known or len({task_of[name] for name in names}) < len(names):
        raise DataError(
            f"{table.source} has a conjoint of {counted(len(tasks), 'task')}. List the column with "
            f"each task's choice, in order and once each, in {option('questions', [...])}. Its "
            f"questions are {listing(table.questions or table.names, 20)}."
        )
    for name in names:
        if order_of[name] != sorted(order_of[name]):
            raise DataError(
                f"{quoted(name)} shows the profiles of task {task_of[name]} in another order, as a "
                f"repeated task does. List the other questions in {option('questions', [...])}."
            )
    if questions is None and (unasked := [task for task in tasks if task not in task_of.values()]):
        state(f"No question shows task {listing(unasked)}, so it was left out")
    return {task_of[name]: table.answers(name) for name in sorted(names, key=task_of.__getitem__)}


def _profiles(table: Table, levels: list[Level]) -> pd.DataFrame:
    """One task's levels, by (row, position) and feature. Rows may differ in their order."""
    first = min(level.profile for level in levels)
    parts = []
    for level in levels:
        shown = table.column(level.column).text_by_row()
        name = np.full(len(table), level.key, dtype=object)
        if table.find(level.feature) or not _TOOL_LEVEL.fullmatch(level.column):
            feature = table.column(level.feature)
            name = feature.text_by_row()
            feature.reject((name == "") & (shown != ""), "names no feature, though it has a level.")
        part = {"row": np.arange(len(table)), "position": level.profile - first, "name": name}
        parts.append(pd.DataFrame(part | {"level": shown})[shown != ""])
    long = pd.concat(parts)
    if (is_twice := long.duplicated(["row", "position", "name"])).any():
        row, _, name, _ = long[is_twice].iloc[0]
        raise DataError(
            f"{table.place(row)}: task {levels[0].task} has the feature {quoted(name)} twice."
        )
    return long.pivot(index=["row", "position"], columns="name", values="level")


def _picks(column: Column, size: Array, codes: Codes) -> Array:
    """Positions from 0 among `size` profiles, from answers such as 2, "B" or "Candidate 2"."""
    texts = [fold(text) for text in column.texts]
    known = {} if codes.listed else positions_in(texts)
    pick = column.by_row([known.get(text, np.nan) for text in texts])
    if codes.has_usual_none:
        pick[column.matches(lambda text: text == "0" or says_none(text))] = NONE
    is_tie = column.matches(lambda text: text in NO_PREFERENCE or text.startswith("no preference"))
    pick[is_tie] = TIED
    for n, answer in enumerate(codes.listed):
        pick[column.holds([answer])] = n
    pick = codes.applied(column, pick)
    if codes.has_usual_none:
        pick[pick == size] = NONE
    is_given = ~column.missing() | column.holds(["none"])
    if (is_unread := is_given & ~(pick < np.where(size, size, np.inf))).any():
        code = column.text_by_row()[is_unread.argmax()]
        advice = f" List the answer that picks each one in {option('alternatives', [...])}."
        # If answers reach both ends, they are coded as was thought, and this one is something else.
        if (pick == 0).any() and (pick == size - 1).any():
            advice = "" if says_none(fold(code)) else column.advice_to_skip(is_unread)
            advice += advice_on_code(code)
        like = listing(codes.listed) or "1, A or 'Option 1'"
        column.reject(
            is_unread, f"names none of the {size.max()} profiles, as {like} would.{advice}"
        )
    return pick


def long_maxdiff(table: Table, best_code: object, questions: Sequence[str] | None) -> Table:
    """A row per item shown, from marks by question and item, and the display orders."""
    if _matching(table, _TOOL_ITEM):
        return _maxdiff_of_tool(table, best_code, questions)
    orders: dict[str, dict[str | None, Column]] = {}
    for found in _matching(table, DISPLAY_ORDER):
        orders.setdefault(found[1] or found[2], {})[found[3]] = table.column(found[0])
    grids = {question: _grid(table, question) for question in questions or orders}
    if questions is None:
        grids = {question: grid for question, grid in grids.items() if len(grid) > 1}
    lacking = [question for question, grid in grids.items() if not (question in orders and grid)]
    if lacking or not grids:
        raise DataError(
            f"{table.source} lacks the display order of {listing(lacking) or 'any question'} "
            "(columns such as DO-Q-Q1 or Q1_DO, beside Q1_1 and Q1_2), so what was shown is "
            f"unknown. Export it with the viewing order of randomised surveys.{table.advice()}"
        )
    grids = _tasks_among(grids, are_named=questions is not None)
    codes = _best_and_worst(list(grids.values()), best_code)
    if questions is None:
        _state_unordered(table, list(orders), set(codes))
    tasks = []
    for question, labels in _items_by_question(table, grids).items():
        grid = grids[question]
        is_shown = _shown(orders[question], list(grid), labels)
        items = np.column_stack(list(map(_filled_in, labels, grid.values())))
        tasks.append((grid, items, is_shown))
    long = _long_marks(table, tasks, codes)
    if len(tasks) > 1 and not table.exact_labels:
        _refuse_unnamed_items(table, tasks)
    return long


def _maxdiff_of_tool(table: Table, best_code: object, questions: Sequence[str] | None) -> Table:
    """In Qualtrics' own tool, the column 2.3_MAXDIFF has task 2's third item, and C2_3 its mark."""
    grids: dict[str, Grid] = {}
    for found in _matching(table, _TOOL_ITEM):
        grids.setdefault(f"C{found[1]}", {})[found[0]] = table.answers(f"C{found[1]}_{found[2]}")
    for question in questions or ():
        require_option("questions", question, list(grids))
    asked = [grids[question] for question in questions or sorted(grids, key=natural_key)]
    tasks = []
    for grid in asked:
        items = np.column_stack([table.column(name).text_by_row() for name in grid])
        tasks.append((grid, items, items != ""))
    return _long_marks(table, tasks, _best_and_worst(asked, best_code))


def _long_marks(
    table: Table, tasks: list[tuple[Grid, Array, Array]], codes: dict[str, float]
) -> Table:
    """Each task is its marks; and by row and column, the item and whether it was shown."""
    parts = []
    for number, (grid, items, is_shown) in enumerate(tasks):
        marks = np.column_stack([np.nan_to_num(column.coded(codes)) for column in grid.values()])
        for column, is_unseen in zip(grid.values(), ((marks != 0) & ~is_shown).T, strict=True):
            column.reject(is_unseen, "marks an item that was not shown.")
        marks[~marks.any(1)] = np.nan
        row = np.nonzero(is_shown)[0]
        parts.append((row, row * len(tasks) + number, items[is_shown], marks[is_shown]))
    row, task, item, chosen = map(np.concatenate, zip(*parts, strict=True))
    return table.lengthened(row, {"task": task, "item": item, "chosen": chosen})


def _grid(table: Table, question: str) -> Grid:
    pattern = re.compile(rf"{re.escape(question)}_(\d+)", re.IGNORECASE)
    return {found[1]: table.answers(found[0]) for found in _matching(table, pattern)}


def _state_unordered(table: Table, ordered: list[str], marks: set[str]) -> None:
    """Name any MaxDiff question that was not randomised, and so has no display order."""
    numbered = _matching(table, re.compile(r"(.+)_\d+"))
    stems = dict.fromkeys(found[1] for found in numbered if not DISPLAY_ORDER.fullmatch(found[0]))
    grids = {stem: _grid(table, stem) for stem in stems if stem not in ordered}
    others = [
        question
        for question, grid in grids.items()
        if len(grid) > 2 and _marks([grid]) == marks and _has_one_pick_each(grid)
    ]
    if others:
        state(
            f"Left out {listing(others)}, which has a best and a worst but no display order",
            f"if it showed all its items, add a column {others[0]}_DO with "
            f"{'|'.join(grids[others[0]])} in every row",
        )


def _marks(grids: Sequence[Grid]) -> set[str]:
    texts = {
        text for grid in grids for c in grid.values() for text in c.text_by_row()[~c.missing()]
    }
    return {fold(text).removesuffix(".0") for text in texts}


def _tasks_among(grids: dict[str, Grid], are_named: bool) -> dict[str, Grid]:
    """The questions that have one best and one worst. Others, too, may have a display order."""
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
    """Whether nearly every row has each of the two commonest marks at most once, and no others."""
    cells = np.column_stack([np.where(c.missing(), "", c.text_by_row()) for c in grid.values()])
    cells = cells[(cells != "").any(1)]
    if not len(cells):
        return True
    marks = pd.Series(cells[cells != ""]).value_counts().index[:2]
    n_each = np.array([(cells == mark).sum(1) for mark in marks])
    is_plain = (n_each <= 1).all(0) & ((cells != "").sum(1) <= 2)
    return len(marks) == 2 and is_plain.mean() >= _NEARLY_ALL and (n_each == 1).all(0).mean() > 0.5


def _wordings(table: Table, grid: Grid) -> list[str]:
    wordings = table.wordings
    return [wordings.get(column.name, "") for column in grid.values()]


def _items_by_question(table: Table, grids: dict[str, Grid]) -> dict[str, list[str]]:
    """The item of each column, from its wording; or without wordings, its number."""
    worded = {question: _wordings(table, grid) for question, grid in grids.items()}
    items = {}
    for question, wordings in worded.items():
        named = items_in_wordings(wordings) if any(wordings) else list(grids[question])
        if named is None:
            raise DataError(
                f"The wordings of {question} do not name its items after one shared question, as "
                f"in 'Which is best? - leek': {listing(wordings, 3)}. Mend them in the file's "
                "second row."
            )
        items[question] = named
    # One question's items may all begin alike, which then looks like a part of the question.
    every = list(dict.fromkeys(text for wordings in worded.values() for text in wordings))
    shared = items_in_wordings(every) if all(every) else None
    n_items = len(set().union(*items.values()))
    after_a_dash = [" ".join(text.partition(" - ")[2].split()) for text in every]
    if shared is None and all(after_a_dash) and len(set(after_a_dash)) < n_items:
        shared = after_a_dash  # The questions differ, as "(1 of 6)" would make them.
    if shared is None or len(set(shared)) > n_items:
        return items
    item_of = dict(zip(every, shared, strict=True))
    return {question: [item_of[text] for text in worded[question]] for question in worded}


def _filled_in(item: str, column: Column) -> Array:
    """A column's item in each row. Piped text is known only if its field was exported."""
    table = column.table
    if not _PIPED.search(item):
        return np.full(len(table), item, dtype=object)
    field = _FIELD.fullmatch(item)
    if field and (source := table.find(field[1] or field[2])):
        return source.text_by_row()
    raise DataError(
        f"The item of column {quoted(column.name)} is piped text, {quoted(item)}, so "
        f"{table.source} does not say what was shown. Export that field as a column, or put the "
        "item's name in its place in the file's second row."
    )


def _refuse_unnamed_items(table: Table, tasks: list[tuple[Grid, Array, Array]]) -> None:
    """Where only their numbers or stock wordings name the items, a name may be just a position."""
    sets = [
        {frozenset(row[seen]) for row, seen in zip(items, is_shown, strict=True) if seen.any()}
        for _, items, is_shown in tasks
    ]
    exact = option("exact_labels", True)
    if not all(any(_wordings(table, grid)) for grid, _, _ in tasks):
        advice = "Different items would be merged. Read the export as it came."
        if max(map(len, sets)) > 1:
            advice = "Read the export as it came; or if every question numbers them alike, "
            advice += f"pass {exact}."
        raise DataError(
            f"{table.source} lacks the questions' wordings, which stand in the second row of "
            f"Qualtrics' export, so its items have only their numbers within each question. "
            + advice
        )
    if len(every := set().union(*sets)) == 1:
        raise DataError(
            f"{table.source}: every question has the same items, "
            f"{listing(sorted(every.pop()), 4)}. If those are only positions, put the items' "
            f"names in the file's second row. If they are the items, pass {exact}."
        )


def _best_and_worst(grids: Sequence[Grid], best_code: object) -> dict[str, float]:
    """1 for the mark of the best, and -1 for that of the worst."""
    marks = sorted(_marks(grids))
    if len(marks) != 2:
        raise DataError(
            "A MaxDiff has one mark for the best and one for the worst, but these columns have "
            f"{listing(marks) or 'none'}. List any code for no answer in "
            f"{option('missing', [...])}, or name the MaxDiff's questions in "
            f"{option('questions', [...])}."
        )
    best = [mark for mark in marks if _BEST_WORD.search(mark) and not _DISLIKE.search(mark)]
    if best_code is not None:
        best = [mark for mark in marks if mark == fold(best_code)]
    if len(best) != 1:
        raise DataError(
            f"The items are marked {listing(marks)}. Say which of these is the best in "
            f"{option('best_code')}: it is the position of the 'most' column in the question."
        )
    return {mark: 1.0 if mark in best else -1.0 for mark in marks}


def _shown(order: dict[str | None, Column], numbers: Sequence[str], labels: Sequence[str]) -> Array:
    """Rows by items, from one column of items joined by bars, or a column of positions for each."""
    if None not in order:
        unseen = np.zeros(len(next(iter(order.values())).series), dtype=bool)
        return np.column_stack([~order[n].missing() if n in order else unseen for n in numbers])
    column = order[None]
    by_cell = []
    for text in column.texts:
        parts = text.split("|") if text else []
        position = positions(parts, numbers)
        if (position < 0).any():
            position = positions(parts, labels)
        by_cell.append(np.bincount(position + 1, minlength=len(numbers) + 1) > 0)
    is_listed = np.array(by_cell)[column.by_row(np.arange(len(by_cell)))]
    column.reject(is_listed[:, 0], "lists an item that has no column in its question.")
    return is_listed[:, 1:]
