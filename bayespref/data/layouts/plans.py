"""A design file: what each version of a questionnaire shows in each task."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from string import ascii_lowercase

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, group_rows
from bayespref.core.spelling import option
from bayespref.data.doubts import refuse_another_order
from bayespref.data.layouts.availability import flags_among, read_available
from bayespref.data.layouts.wide import stacked
from bayespref.data.options import ROLES
from bayespref.errors import DataError, listing, quoted
from bayespref.io.labels import as_text, fold, natural_key
from bayespref.io.table import Column, Table

_LAST_LETTER = re.compile("(?<![A-Za-z])[A-Za-z]$")
_RESERVED = (*ROLES, "chosen", "worst")


@dataclass(frozen=True)
class Plan:
    """A row of `shown` for each version, task and position, in that order.

    Attributes:
        shown: The features, or one column of items, indexed by the rows of the file.
        version, task: By row of `shown`: the position in `versions` and in `tasks`.
        alternatives: By row: its label, or its position from 1 if it has none.
        versions: Their labels; None if the design has just one, without a name.
    """

    shown: Table
    version: Array
    task: Array
    alternatives: Array
    versions: pd.Index | None
    tasks: pd.Index
    has_doubtful_order: bool
    """Whether the alternatives' order is just that in which their names first appear."""
    flags: dict[str, pd.Series]
    """By row: the columns that say, or that may say, what was available."""

    @classmethod
    def read(
        cls,
        table: Table,
        item: str | Sequence[str],
        version: str | None,
        task: str | None,
        alternative: str | None,
        available: str | None = None,
    ) -> "Plan":
        table.source = table.source.replace("The table", "The design")
        roles = {"version": version, "task": task, "alternative": alternative}
        keys = {role: table.optional(name, role) for role, name in roles.items()}
        version_of, versions = _ordered(table, keys["version"], "version")
        task_of, tasks = _ordered(table, keys["task"], "task")
        names = [item] if isinstance(item, str) else list(item)
        group = group_rows([version_of, task_of])[0]
        is_wide = not keys["alternative"] and (not keys["task"] or group.max() + 1 == len(table))
        if isinstance(item, str) and not table.find(item):
            names = _numbered(table, item) if is_wide else []
            if not names:
                raise DataError(
                    f"{table.source} has no column {quoted(item)}. List the features' columns, or "
                    f"a MaxDiff's column for each position, in {option('item', [...])}. Its "
                    f"columns are {listing(table.names, 15)}."
                )
        columns = [table.column(name) for name in names]
        taken = {*map(fold, names), *(fold(one.name) for one in keys.values() if one)}
        rest = [table.at(n) for n, name in enumerate(table.names) if fold(name) not in taken]
        flags = {}
        if is_wide:
            _require_positions(table, columns, keys["task"])
            if available:
                raise DataError(f"{option('available')} needs a design with a row per alternative.")
            if not keys["task"]:
                task_of = pd.Series(version_of).groupby(version_of).cumcount().to_numpy()
                tasks = pd.RangeIndex(1, task_of.max() + 2)
                remedy = f"name it in {option('task')}"
                refuse_another_order(rest, version_of, task_of + 1, remedy, of_tasks=True)
            position, row = np.nonzero([column.text_by_row() != "" for column in columns])
            labels = position + 1
            frame = pd.DataFrame({"item": stacked(columns, row, position)}, table.frame.index[row])
        else:
            row, position, labels = _long(table, keys, group, rest)
            doubted = [one for one in rest if fold(one.name) not in _RESERVED]
            flags = {name: table.column(name).series for name in flags_among(doubted)}
            if available:
                flags = {available: pd.Series(read_available(table.column(available)))}
            frame = pd.DataFrame({one.name: one.series for one in columns})
        order = np.lexsort((position, task_of[row], version_of[row]))
        frame = frame.iloc[order]
        frame.attrs.update(table.frame.attrs)
        shown = Table(frame)
        shown.source = table.source
        shown.may_use_decimal_commas = table.may_use_decimal_commas
        version_of = version_of[row][order]
        task_of = task_of[row][order]
        is_moved = ((np.diff(row[order]) < 0) & (np.diff(group[row][order]) == 0)).any()
        is_doubtful = not is_wide and is_moved and not _are_numbered(list(map(str, set(labels))))
        named = versions if keys["version"] else None
        flags = {name: own.iloc[order] for name, own in flags.items()}
        return cls(
            shown, version_of, task_of, labels[order], named, tasks, bool(is_doubtful), flags
        )

    def refuse_gaps(self, conditional: Sequence[str], available: str | None) -> None:
        """Once joined to the answers, an empty cell could no longer be placed in its own file."""
        is_offered = self.flags[available].to_numpy() if available else True
        columns = map(self.shown.at, range(len(self.shown.names)))
        gaps = [(one, (one.text_by_row() == "") & is_offered) for one in columns]
        gaps = [(one, own) for one, own in gaps if fold(one.name) not in map(fold, conditional)]
        if gaps := [(one, own) for one, own in gaps if own.any()]:
            names = [*conditional, *(one.name for one, _ in gaps)]
            advice = f" If the feature does not apply there, pass {option('conditional', names)}."
            if np.sum([own for _, own in gaps], axis=0).max() + 1 >= len(self.shown.names):
                advice += (
                    f" If it is the option of choosing nothing, mark it with {option('none')}."
                )
            gaps[0][0].reject(gaps[0][1], f"cannot describe an item.{advice}")

    def blocks(self) -> tuple[Array, Array]:
        """Each task's first row, and its number of rows."""
        first = np.flatnonzero(np.diff(self.version * len(self.tasks) + self.task, prepend=-1))
        return first, np.diff(first, append=len(self.task))


def _ordered(table: Table, column: Column | None, noun: str) -> tuple[Array, pd.Index]:
    """Labels that are numbered go by their numbers, and others as they first appear."""
    if column is None:
        return np.zeros(len(table), dtype=np.int64), pd.Index([1])
    table.labels([column], noun)
    texts = column.text_by_row()
    numbers = column.numbers_or_nan()
    if np.isfinite(numbers).all() and (numbers % 1 == 0).all():
        codes, labels = pd.factorize(numbers.astype(np.int64), sort=True)
        return codes, pd.Index(labels)
    labels = list(pd.unique(texts))
    if _are_numbered(labels):
        labels.sort(key=natural_key)
    return pd.Index(labels).get_indexer(pd.Index(texts)), pd.Index(labels)


def _are_numbered(labels: Sequence[str]) -> bool:
    """As T1 and T2 are, or Option A and Option B; but not L, C and R."""
    letters = sorted({one[0].lower() for one in map(_LAST_LETTER.search, labels) if one})
    is_series = "".join(letters) == ascii_lowercase[: len(letters)]
    patterns = {re.sub("[0-9]+", "#", _LAST_LETTER.sub("#", one)) for one in labels}
    return len(patterns) == 1 and (is_series or len(letters) == 1)


def _numbered(table: Table, stem: str) -> list[str]:
    """Columns such as item1 and Item 2."""
    found = [
        one for one in table.names if re.fullmatch(rf"{re.escape(fold(stem))}[ _.]?\d+", fold(one))
    ]
    return sorted(found, key=lambda name: int(re.split(r"\D", name)[-1]))


def _require_positions(table: Table, columns: Sequence[Column], task: Column | None) -> None:
    """A row per task has the same items in every column, unlike a row of features."""
    seen = [set(one.texts) - {""} for one in columns]
    is_named = [fold(one.name) for one in columns] == ["first", "second"]
    if len(columns) < 2 or not (is_named or any(seen[0] & other for other in seen[1:])):
        cause = "one row for each task" if task else "no task column"
        raise DataError(
            f"{table.source} has {cause}, yet {listing(one.name for one in columns)} are no "
            f"positions of the same items. Name the column that groups its rows in "
            f"{option('task')}. Its columns are {listing(table.names, 15)}."
        )


def _long(
    table: Table, keys: dict[str, Column | None], group: Array, rest: Sequence[Column]
) -> tuple[Array, Array, Array]:
    """Each row's number, its place in its task's order, and its label."""
    column = keys["alternative"]
    row = np.arange(len(table))
    if column is None:
        rank = pd.Series(group).groupby(group).cumcount().to_numpy() + 1
        refuse_another_order(rest, group, rank, f"name it in {option('alternative')}")
        return row, rank, rank
    position, labels = _ordered(table, column, "alternative")
    lacking = [option(role) for role in ("version", "task") if not keys[role]]
    column.reject(
        pd.Series(group * len(labels) + position).duplicated().to_numpy(),
        "is in its task twice."
        + f" If a column tells those tasks apart, name it in {' or '.join(lacking)}."
        * bool(lacking),
    )
    return row, position, np.array(list(map(as_text, labels)), dtype=object)[position]
