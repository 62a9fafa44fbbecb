"""The two sides of paired comparisons, each of which is an item or a team of items."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.data.intake import listed
from bayespref.data.tasks import NOBODY, Tasks, sorted_teams
from bayespref.errors import option, quoted
from bayespref.io.numbers import is_missing
from bayespref.io.table import Column, Table

Side = str | Sequence[str]
"""The column of a side's item, or those of its members."""

SIDES = ("first", "second")
_DASHES = ("-", "--", "\u2013", "\u2014")


@dataclass(frozen=True, eq=False)
class Sides:
    """Who met whom in each row.

    Attributes:
        names: Of each side's first column.
        item, team: By slot, as in `Tasks`.
        has_repeat: The rows that name an item twice.
    """

    names: list[str]
    labels: pd.Index
    item: Array
    team: Array | None
    has_repeat: Array


def read_sides(table: Table, first: Side, second: Side, skips_repeats: bool) -> Sides:
    sides = [list(map(table.column, listed("A side", names))) for names in (first, second)]
    if not all(sides):
        raise ValueError("Each side needs at least one column.")
    names = [side[0].name for side in sides]
    columns = [*sides[0], *sides[1]]
    has_teams = len(columns) > 2
    if has_teams:
        columns = list(map(_members, columns))
    codes, labels = table.labels(columns, "item", may_be_blank=has_teams)
    has_repeat = _repeats(columns, codes, len(sides[0]), skips_repeats)
    if has_repeat.any():
        table.skip_reason = "a member twice" if has_teams else "an item compared with itself"
    if not has_teams:
        return Sides(names, labels, np.column_stack(codes).ravel(), None, has_repeat)

    team = np.full((2 * len(table), max(map(len, sides))), NOBODY)
    for n, members in enumerate(np.split(np.column_stack(codes), [len(sides[0])], axis=1)):
        is_empty = (members == NOBODY).all(1)
        sides[n][0].reject(is_empty, "leaves this side without a member.")
        team[n::2, : members.shape[1]] = members
    team = sorted_teams(team)
    largest = np.sum(team != NOBODY, axis=1).max()
    return Sides(names, labels, team[:, 0], team[:, :largest] if largest > 1 else None, has_repeat)


def _members(column: Column) -> Column:
    """A column of members, which is empty where a team is smaller."""
    column = column.without_missing()
    is_filler = column.matches(lambda text: text and (is_missing(text) or text in _DASHES))
    column.reject_codes(is_filler, "may stand for nobody.", "a member's name")
    return column


def _repeats(columns: list[Column], codes: list[Array], n_first: int, skips: bool) -> Array:
    """The rows that name an item twice. They are refused unless the user `skips` them."""
    has_repeat = np.zeros(len(codes[0]), dtype=bool)
    for earlier, later in combinations(range(len(columns)), 2):
        is_same = (codes[earlier] == codes[later]) & (codes[later] != NOBODY)
        has_repeat |= is_same
        if skips:
            continue
        if len(columns) == 2:
            problem = "is compared with itself."
        else:
            where = "on both sides" if earlier < n_first <= later else "in this team twice"
            problem = f"is {where}: see column {quoted(columns[earlier].name)}."
        if not is_same.all():
            problem += f" To leave out such rows, pass {option('repeats', 'skip')}."
        columns[later].reject(is_same, problem)
    return has_repeat


def side_columns(tasks: Tasks) -> dict[str, list[str]]:
    """For teams, the columns of each side's members in `to_frame`."""
    if tasks.team is None:
        return {}
    return {side: [f"{side}_{n + 1}" for n in range(tasks.team.shape[1])] for side in SIDES}


def side_labels(tasks: Tasks) -> dict[str, Array | pd.Index]:
    """The columns of `to_frame` that say who met whom."""
    if tasks.team is None:
        return {side: tasks.items[tasks.item[n::2]] for n, side in enumerate(SIDES)}
    labels = np.array([*tasks.items.tolist(), None], dtype=object)[tasks.team]
    return {
        name: labels[n::2, position]
        for n, names in enumerate(side_columns(tasks).values())
        for position, name in enumerate(names)
    }


def size_gaps(tasks: Tasks) -> Array:
    """How many more members the first side has than the second."""
    return tasks.team_size[::2] - tasks.team_size[1::2]
