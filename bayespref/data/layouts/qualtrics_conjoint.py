"""A conjoint in a Qualtrics export: from its own tool, or with embedded data such as F-1-2-3."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.data import doubts
from bayespref.data.intake import Intake
from bayespref.data.layouts.wide import lengthened
from bayespref.data.layouts.wide_choices import NO_PREFERENCE, Codes, advice_on_code
from bayespref.data.layouts.worded_positions import positions_in, says_none
from bayespref.errors import DataError, counted, listing, quoted, state
from bayespref.io.labels import fold, lookalikes
from bayespref.io.table import Column

_NONE = -1
_TIE = -2
_CELL = re.compile(r"([A-Za-z]{1,3})([-._])(\d+)\2(\d+)\2(\d+)")
_OWN_CELL = re.compile(r"(.+)\.(\d+)\.(\d+)_CBCONJOINT", re.IGNORECASE)
_MANY_ANSWERS = 20


@dataclass(frozen=True)
class Cell:
    """The column of one level of one profile, and the column that names its feature.

    Qualtrics' own tool may have none of those, and then the feature is known only by its `key`.
    """

    task: int
    profile: int
    level: str
    feature: str
    key: str


def profile_cells(wide: Intake) -> list[Cell]:
    own = [
        Cell(int(one[2]), int(one[3]), one[0], f"{one[1]}.DISPLAY_NAME", one[1])
        for one in filter(None, map(_OWN_CELL.fullmatch, wide.names))
    ]
    embedded = []
    for one in filter(None, map(_CELL.fullmatch, wide.names)):
        feature = one[2].join(one.group(1, 3, 5))
        # SPSS allows no hyphen in a name, so there the feature's own column must bear one out.
        if one[2] == "-" or feature in wide.names:
            embedded.append(Cell(int(one[3]), int(one[4]), one[0], feature, one[1]))
    if len(prefixes := {cell.key for cell in embedded}) > 1:
        raise DataError(
            f"{wide.source} has several conjoints, whose columns begin with "
            f"{listing(sorted(prefixes))}. Remove the columns of all but one."
        )
    return own or embedded


def long_conjoint(
    wide: Intake, questions: Sequence[str] | None, codes: Codes, has_usual_none: bool
) -> tuple[pd.DataFrame, list[str]]:
    """A row per profile, and the features."""
    cells = profile_cells(wide)
    picks = []
    n_lost = 0
    parts: list[tuple[pd.DataFrame, pd.DataFrame]] = []
    answers = _answers(wide, cells, questions)
    for task, column in answers.items():
        profiles = _profiles(wide, [cell for cell in cells if cell.task == task])
        n_profiles = np.bincount(profiles.index.get_level_values(0), minlength=len(wide))
        pick = _picks(column, n_profiles, codes, has_usual_none)
        picks.append(np.array([pick + 1, n_profiles])[:, (pick >= 0) & (n_profiles > 0)])
        n_lost += np.sum(~np.isnan(pick) & (n_profiles == 0))
        row, position = (profiles.index.get_level_values(n).to_numpy() for n in (0, 1))
        chosen = np.where(
            np.isnan(pick[row]), np.nan, (pick[row] == position) | (pick[row] == _TIE)
        )
        own = {
            "task": row * len(answers) + len(parts),
            "(task)": task,
            "(alternative)": position + 1,
        }
        part = lengthened(wide, row, wide.roles(), **own, **{"(chosen)": chosen})
        parts.append((part, profiles.set_axis(part.index)))
    if n_lost:
        state(f"Left out {counted(n_lost, 'answer')} whose profiles were not recorded")
    position, size = np.hstack(picks)
    reaches_ends = (position == 1).any() and (position == size).any()
    if len(size) >= _MANY_ANSWERS and not (reaches_ends or codes.listed):
        raise DataError(
            f"{wide.source}: nobody picked the first profile, or nobody the last, so the answers "
            f"may be coded otherwise. List the one for each in {option('alternatives', [...])}."
        )
    long, features = (pd.concat(tables) for tables in zip(*parts, strict=True))
    if alike := lookalikes(features.columns):
        raise DataError(f"{wide.source} has the features {listing(alike)}. Spell them alike.")
    if clash := [name for name in features if fold(name) in ("subject", "task", "count")]:
        raise DataError(f"A feature cannot be called {listing(clash)}. Rename it in the file.")
    for name in features:
        long[name] = features[name].to_numpy()
    long.attrs = parts[0][0].attrs
    return long, list(features)


def _answers(wide: Intake, cells: list[Cell], questions: Sequence[str] | None) -> dict[int, Column]:
    """By task. Qualtrics' own tool calls them C1, C2 and so on. Other wordings name the task."""
    tasks = sorted({cell.task for cell in cells})
    prefix = cells[0].key
    if _OWN_CELL.fullmatch(cells[0].level):
        own = {fold(f"C{task}"): task for task in tasks}
        names = list(own) if questions is None else list(map(fold, questions))
        if all(name in own and wide.find(name) for name in names):
            return {own[name]: wide.answers(name) for name in sorted(names, key=own.__getitem__)}
    field = re.compile(rf"(?<![A-Za-z]){re.escape(prefix)}-(\d+)-(\d+)-\d+", re.IGNORECASE)
    shown = {name: field.findall(text) for name, text in wide.wordings.items()}
    shown = {name: own for name, own in shown.items() if own and not _CELL.fullmatch(name)}
    task_of = {name: int(own[0][0]) for name, own in shown.items() if len({t for t, _ in own}) == 1}
    names = list(task_of) if questions is None else [wide.column(one).name for one in questions]
    is_known = bool(names) and all(task_of.get(name) in tasks for name in names)
    if questions is not None and not is_known and len(names) == len(tasks):
        doubts.check_listing(names)
        return {task: wide.answers(name) for task, name in zip(tasks, names, strict=True)}
    if not is_known or len({task_of[name] for name in names}) < len(names):
        raise DataError(
            f"{wide.source} has a conjoint of {counted(len(tasks), 'task')}. List the column with "
            f"each task's choice, in order and once each, in {option('questions', [...])}. Its "
            f"questions are {listing(wide.questions or wide.names, 20)}."
        )
    for name in names:
        order = list(dict.fromkeys(int(profile) for _, profile in shown[name]))
        if order != sorted(order):
            raise DataError(
                f"{quoted(name)} shows the profiles of task {task_of[name]} in another order, as a "
                f"repeated task does. List the other questions in {option('questions', [...])}."
            )
    if questions is None and (unasked := [task for task in tasks if task not in task_of.values()]):
        state(f"No question shows task {listing(unasked)}, so it was left out")
    return {task_of[name]: wide.answers(name) for name in sorted(names, key=task_of.__getitem__)}


def _profiles(wide: Intake, cells: list[Cell]) -> pd.DataFrame:
    """Levels by (row, position) and feature. Each subject may see the features in another order."""
    first = min(cell.profile for cell in cells)
    parts = []
    for cell in cells:
        level = wide.column(cell.level).text_by_row()
        name = np.full(len(wide), cell.key, dtype=object)
        if wide.find(cell.feature) or not _OWN_CELL.fullmatch(cell.level):
            feature = wide.column(cell.feature)
            name = feature.text_by_row()
            feature.reject((name == "") & (level != ""), "names no feature, though it has a level.")
        part = {"row": np.arange(len(wide)), "position": cell.profile - first, "name": name}
        parts.append(pd.DataFrame(part | {"level": level})[level != ""])
    long = pd.concat(parts)
    if (is_twice := long.duplicated(["row", "position", "name"])).any():
        row, _, name, _ = long[is_twice].iloc[0]
        raise DataError(
            f"{wide.place(row)}: task {cells[0].task} has the feature {quoted(name)} twice."
        )
    return long.pivot(index=["row", "position"], columns="name", values="level")


def _picks(column: Column, size: Array, codes: Codes, has_usual_none: bool) -> Array:
    """From answers such as 2, "B" or "Candidate 2", or those that are listed."""
    texts = [fold(text) for text in column.texts]
    known = {} if codes.listed else positions_in(texts)

    def position(text: str) -> float:
        if text in NO_PREFERENCE or text.startswith("no preference"):
            return _TIE
        if has_usual_none and (text == "0" or says_none(text)):
            return _NONE
        return known.get(text, np.nan)

    pick = column.by_row(np.array(list(map(position, texts)), dtype=float))
    for n, answer in enumerate(codes.listed):
        pick[column.holds([answer])] = n
    pick[column.holds(codes.tie)] = _TIE
    pick[column.holds(codes.none)] = _NONE
    if has_usual_none:
        pick[pick == size] = _NONE
    is_unread = ~(pick < np.where(size, size, np.inf)) & (
        ~column.missing() | column.holds(["none"])
    )
    if is_unread.any():
        code = column.by_row(column.texts)[is_unread.argmax()]
        advice = f" List the answer that picks each one in {option('alternatives', [...])}."
        # If answers reach both ends, they are coded as was thought, and this one is something else.
        if (pick == 0).any() and (pick == size - 1).any():
            advice = "" if says_none(fold(code)) else doubts.if_missing(column, is_unread)
            advice += advice_on_code(code)
        like = listing(codes.listed) or "1, A or 'Option 1'"
        column.reject(
            is_unread, f"names none of the {size.max()} profiles, as {like} would.{advice}"
        )
    return pick
