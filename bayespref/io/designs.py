"""A design file, which says what each version of a questionnaire shows, and its answers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, group_rows
from bayespref.errors import DataError, counted, listing, option, quoted, state
from bayespref.io.codes import (
    CHOSEN,
    NONE,
    WORST,
    WOULD_BUY,
    Codes,
    check_listing,
    could_be_levels,
    flags_among,
    marks_of,
    positions_in,
    rank_in_group,
    read_available,
    refuse_another_order,
    refuse_two_nones,
    refuse_zero,
    says_none,
)
from bayespref.io.labels import as_text, fold, natural_key
from bayespref.io.table import Column, Table, as_code, names_of, numbers_in, stacked

_LAST_LETTER = re.compile("(?<![A-Za-z])[A-Za-z]$")
_RESERVED = ("subject", "task", "count", "chosen", "worst")

TASK_ORDER = "(task order)"
_NO_COINCIDENCE = 20
_FIXED = re.compile("fix|hold")


@dataclass(frozen=True)
class Plan:
    """A row of `shown` for each version, task and position, in that order.

    Attributes:
        shown: The features, or one column of items, indexed by the rows of the file.
        version, task: By row of `shown`: the position in `versions` and in `tasks`.
        alternatives: By row: its label, or its position from 1 if it has none.
        versions: Their labels; None if the design has just one, without a name.
        has_doubtful_order: Whether the alternatives' order is just that in which their names
            first appear.
        flags: By row: the columns that say, or that may say, what was available.
    """

    shown: Table
    version: Array
    task: Array
    alternatives: Array
    versions: pd.Index | None
    tasks: pd.Index
    has_doubtful_order: bool
    flags: dict[str, pd.Series]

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
        """Read a row per alternative; or a row per task, with a column for each position."""
        table.source = table.source.replace("The table", "The design")
        roles = {"version": version, "task": task, "alternative": alternative}
        keys = {
            role: column for role, name in roles.items() if (column := table.optional(name, role))
        }
        version_of, versions = _ordered(table, keys.get("version"), "version")
        task_of, tasks = _ordered(table, keys.get("task"), "task")
        group = group_rows([version_of, task_of])[0]
        is_wide = "alternative" not in keys and (
            "task" not in keys or group.max() + 1 == len(table)
        )
        columns = _shown_columns(table, item, is_wide)
        taken = set(map(fold, names_of([*columns, *keys.values()])))
        rest = [column for column in table.columns if fold(column.name) not in taken]
        flags = {}
        if is_wide:
            _require_positions(table, columns, "task" in keys)
            if available:
                raise DataError(f"{option('available')} needs a design with a row per alternative.")
            if "task" not in keys:
                task_of = rank_in_group(version_of) - 1
                tasks = pd.RangeIndex(1, task_of.max() + 2)
                remedy = f"name it in {option('task')}"
                refuse_another_order(rest, version_of, task_of + 1, remedy, of_tasks=True)
            position, row = np.nonzero([~column.blank() for column in columns])
            labels = position + 1
            frame = pd.DataFrame(
                {"item": stacked(columns, row, position)[0]}, table.frame.index[row]
            )
        else:
            row = np.arange(len(table))
            position, labels = _positions(table, keys, group, rest)
            doubted = [column for column in rest if fold(column.name) not in _RESERVED]
            flags = {name: table.column(name).series for name in flags_among(doubted)}
            if available:
                flags = {available: pd.Series(read_available(table.column(available)))}
            frame = pd.DataFrame({column.name: column.series for column in columns})
        order = np.lexsort((position, task_of[row], version_of[row]))
        row = row[order]
        is_moved = not is_wide and bool(((np.diff(row) < 0) & (np.diff(group[row]) == 0)).any())
        return cls(
            shown=table.with_frame(frame.iloc[order]),
            version=version_of[row],
            task=task_of[row],
            alternatives=labels[order],
            versions=versions if "version" in keys else None,
            tasks=tasks,
            has_doubtful_order=is_moved and not _are_numbered(list(map(str, set(labels)))),
            flags={name: cells.iloc[order] for name, cells in flags.items()},
        )

    @property
    def name(self) -> str:
        """Its source, within a sentence."""
        return self.shown.source.replace("The design", "the design")

    def refuse_gaps(self, conditional: Sequence[str], available: str | None) -> None:
        """Raise for an empty feature while its row of the design is still known."""
        is_offered = self.flags[available].to_numpy() if available else True
        needed = [c for c in self.shown.columns if fold(c.name) not in map(fold, conditional)]
        gapped = [column for column in needed if (column.blank() & is_offered).any()]
        if gapped:
            is_gap = np.array([column.blank() & is_offered for column in gapped])
            names = [*conditional, *names_of(gapped)]
            advice = f" If the feature does not apply there, pass {option('conditional', names)}."
            if is_gap.sum(0).max() + 1 >= len(self.shown.names):
                advice += (
                    f" If it is the option of choosing nothing, mark it with {option('none')}."
                )
            gapped[0].reject(is_gap[0], f"cannot describe an item.{advice}")

    def blocks(self) -> tuple[Array, Array]:
        """Each task's first row, and its number of rows."""
        first = np.flatnonzero(np.diff(self.version * len(self.tasks) + self.task, prepend=-1))
        return first, np.diff(first, append=len(self.task))


def _ordered(table: Table, column: Column | None, noun: str) -> tuple[Array, pd.Index]:
    """Each row's position among the column's labels, and those: by number, or as they appear."""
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
    """Whether labels are a series: T1 and T2, or Option A and Option B; but not L, C and R."""
    letters = sorted({label[0].lower() for label in map(_LAST_LETTER.search, labels) if label})
    is_series = "".join(letters) == ascii_lowercase[: len(letters)]
    patterns = {re.sub("[0-9]+", "#", _LAST_LETTER.sub("#", label)) for label in labels}
    return len(patterns) == 1 and (is_series or len(letters) == 1)


def _shown_columns(table: Table, item: str | Sequence[str], is_wide: bool) -> list[Column]:
    """The columns that `item` names. In a wide design it may be the stem of item1 and Item 2."""
    names = [item] if isinstance(item, str) else list(item)
    if isinstance(item, str) and not table.find(item):
        pattern = re.compile(rf"{re.escape(fold(item))}[ _.]?\d+")
        names = [name for name in table.names if is_wide and pattern.fullmatch(fold(name))]
        names.sort(key=lambda name: int(re.split(r"\D", name)[-1]))
        if not names:
            raise DataError(
                f"{table.source} has no column {quoted(item)}. List the features' columns, or "
                f"a MaxDiff's column for each position, in {option('item', [...])}. Its "
                f"columns are {listing(table.names, 15)}."
            )
    return [table.column(name) for name in names]


def _require_positions(table: Table, columns: Sequence[Column], has_tasks: bool) -> None:
    """A row per task has the same items in every column, unlike a row of features."""
    seen = [set(column.texts) - {""} for column in columns]
    is_named = list(map(fold, names_of(columns))) == ["first", "second"]
    if len(columns) < 2 or not (is_named or any(seen[0] & other for other in seen[1:])):
        cause = "one row for each task" if has_tasks else "no task column"
        raise DataError(
            f"{table.source} has {cause}, yet {listing(names_of(columns))} are no "
            f"positions of the same items. Name the column that groups its rows in "
            f"{option('task')}. Its columns are {listing(table.names, 15)}."
        )


def _positions(
    table: Table, keys: dict[str, Column], group: Array, rest: Sequence[Column]
) -> tuple[Array, Array]:
    """Each row's place in its task's order, and its label."""
    if "alternative" not in keys:
        rank = rank_in_group(group)
        refuse_another_order(rest, group, rank, f"name it in {option('alternative')}")
        return rank, rank
    position, labels = _ordered(table, keys["alternative"], "alternative")
    problem = "is in its task twice."
    if lacking := [option(role) for role in ("version", "task") if role not in keys]:
        problem += f" If a column tells those tasks apart, name it in {' or '.join(lacking)}."
    keys["alternative"].reject(pd.Index(group * len(labels) + position).duplicated(), problem)
    return position, np.array(list(map(as_text, labels)), dtype=object)[position]


def long_answers(
    sheet: Table,
    plan: Plan,
    features: Mapping[str, Any],
    names: Mapping[str, Sequence[str]],
    version: str | None,
    codes: Codes,
    levels: Iterable[str],
) -> Table:
    """A row per subject, task and alternative.

    Args:
        sheet, plan: The answers and the design.
        features: The cells of each of the design's features, by row of the plan.
        names: For CHOSEN and any of WORST, WOULD_BUY and TASK_ORDER: the sheet's column for each
            question. A question whose CHOSEN is "" is left out.
        version: The sheet's column of versions.
        codes: How the choices are written.
        levels: The labels of a codebook, which worded positions must not be mistaken for.
    """
    used = np.flatnonzero(list(map(bool, names[CHOSEN])))
    columns = {role: [sheet.answers(names[role][n]) for n in used.tolist()] for role in names}
    block = _blocks_shown(sheet, plan, version, names[CHOSEN], names.get(TASK_ORDER, ()))[:, used]
    for role in () if TASK_ORDER in names else names:
        check_listing(names[role])
    first, size = (by_block[block] for by_block in plan.blocks())
    size[block < 0] = 0
    is_shown = np.arange(size.max()) < size[..., None]
    subject, question, position = np.nonzero(is_shown)
    row = first[subject, question] + position
    cells = {name: values[row] for name, values in features.items()}
    cells |= {name: flags.array[row] for name, flags in plan.flags.items()}
    answers = _Answers(sheet, plan, first, size, list(levels))
    best = answers.picks(columns[CHOSEN], codes)
    cells[CHOSEN] = marks_of(best[subject, question], position)
    if WORST in columns:
        worst = answers.picks(columns[WORST], Codes(first_position=codes.first_position))
        cells[WORST] = marks_of(worst[subject, question], position)
        for column, is_same in zip(columns[WORST], (worst == best).T, strict=True):
            _reject(column, is_same, "is also the best of that task.")
    cells["task"] = subject * len(names[CHOSEN]) + used[question]
    cells |= {"(task)": used[question] + 1, "(alternative)": position + 1}
    headers = {}
    if WOULD_BUY in columns:
        if empty := [column.name for column in columns[WOULD_BUY] if not any(column.texts)]:
            state(f"{listing(empty)} has no answers, so only that task's choice counts")
        cells[WOULD_BUY], headers[WOULD_BUY] = stacked(columns[WOULD_BUY], subject, question)
    long = sheet.lengthened(subject, cells)
    long.headers |= headers
    return long


@dataclass(frozen=True)
class _Answers:
    """By subject and question: the `first` row of the plan that was shown, and how many rows."""

    sheet: Table
    plan: Plan
    first: Array
    size: Array
    levels: list[str]

    def picks(self, columns: Sequence[Column], codes: Codes) -> Array:
        """By subject and question: the position from 0, NONE, or NaN for no answer.

        The answers may be positions, the design's labels, its items, or positions in words. They
        are read in the way that leaves the fewest unread.
        """
        texts = np.column_stack(
            [c.by_row(np.array(list(map(as_code, c.texts)), object)) for c in columns]
        )
        is_given = np.column_stack([~column.missing() for column in columns])
        names = self._names(codes.first_position)
        picks = {way: self._matched(texts, names[way]) for way in names}
        picks["words"] = self._in_words(texts)
        for way, pick in picks.items():
            pick[self._says_none(texts, codes, names.get(way))] = NONE
        unread = {way: np.isnan(pick) & is_given for way, pick in picks.items()}
        way = min(picks, key=lambda way: unread[way].sum())
        pick = picks[way]
        has_none = codes.has_usual_none or bool(codes.none)
        is_open = codes.first_position is None and "0" not in map(as_code, codes.none)
        last_is_picked = ((pick + 1 == self.size) | (texts == (self.size + 1).astype(str))).any()
        may_be_none = not has_none and (texts[unread[way]] == "0").all()
        for n, column in enumerate(columns):
            if is_open and way == "positions":
                refuse_zero(column, texts[:, n] == "0", last_is_picked, may_be_none)
            if unread[way][:, n].any():
                self._refuse(column, unread[way][:, n], self.size[:, n], codes)
        if codes.has_usual_none:
            numbers = [text for text in np.unique(texts[pick == NONE]) if text.isdigit()]
            if "0" in numbers and len(numbers) > 1:
                refuse_two_nones(self.sheet.source, numbers[1])
            has_zero = "0" in self.plan.alternatives and "0" in texts
            if is_open and has_zero and not unread["positions"].any():
                raise DataError(
                    f"The alternatives of {self.plan.name} count from 0, so the answer 0 may be "
                    "the first of them or the none option. Say which answer chooses nothing, as in "
                    f"{option('none', {'alternative': 0})}."
                )
        rivals = {other: picks[other] for other in sorted(names) if not unread[other].any()}
        self._require_one_reading(way, pick, rivals if is_given.sum() >= _NO_COINCIDENCE else {})
        return pick

    def _names(self, first_position: int | None) -> dict[str, Array | None]:
        """For each way to answer: what each row of the plan is called. None counts from 1."""
        plan = self.plan
        if first_position == 0:
            start, size = plan.blocks()
            return {"positions": (np.arange(size.sum()) - start.repeat(size)).astype(str)}
        if first_position == 1:
            return {"positions": None}
        names = {"positions": None, "labels": plan.alternatives}
        if "0" in plan.alternatives:  # Its answers then count from 0 too.
            names = dict(reversed(names.items()))
        if len(plan.shown.names) == 1:
            names["items"] = plan.shown.at(0).text_by_row()
        return names

    def _matched(self, texts: Array, names: Array | None) -> Array:
        """The position of the first alternative in its task that each answer names, or NaN."""
        found = np.full(texts.shape, np.nan)
        folded = None if names is None else np.array(list(map(as_code, names)), object)
        for position in range(self.size.max())[::-1]:
            row = np.minimum(self.first + position, len(self.plan.task) - 1)
            name = str(position + 1) if folded is None else folded[row]
            found[(texts == name) & (position < self.size)] = position
        return found

    def _in_words(self, texts: Array) -> Array:
        """Positions from answers such as "Option 2"; all NaN if they could be levels instead."""
        known = positions_in(np.unique(texts))
        shown = self.plan.shown
        levels = [*self.levels, *(text for column in shown.columns for text in column.texts)]
        if could_be_levels(known, set(map(fold, levels)), set(map(fold, shown.names))):
            return np.full(texts.shape, np.nan)
        position = pd.Series(texts.ravel()).map(known).to_numpy(float).reshape(texts.shape)
        return np.where(position < self.size, position, np.nan)

    def _says_none(self, texts: Array, codes: Codes, names: Array | None) -> Array:
        """The answers that choose nothing. A usual one does not if it names an alternative."""
        if not codes.has_usual_none:
            return np.isin(texts, list(map(as_code, codes.none)))
        after = self.size + (names is None or "0" not in names)
        words = list(filter(says_none, np.unique(texts)))
        is_usual = np.isin(texts, ["0", *words]) | (texts == after.astype(str))
        return is_usual & ~np.isin(texts, [] if names is None else list(map(as_code, set(names))))

    def _refuse(self, column: Column, is_unread: Array, size: Array, codes: Codes) -> None:
        design = self.plan.name
        n_shown = size[is_unread.argmax()]
        if not n_shown:
            _reject(column, is_unread, f"answers a task that their version in {design} lacks.")
        code = column.text_by_row()[is_unread.argmax()]
        is_none = says_none(fold(code))
        if as_code(code) in map(str, range(1, self.size.max() + 1)):
            advice = f" Other tasks have more, so {design} may lack a row."
        elif is_unread.sum() > 0.9 * (~column.missing()).sum() and not is_none:
            advice = (
                f" It may also be a label from {option('alternative')}, or a position in words "
                "such as 'Option 2', unless those could name a feature's level."
            )
        else:
            is_usual = is_none or as_code(code) in ("0", str(n_shown + 1))
            nothing = option("none", "implicit" if is_usual else {"alternative": code})
            advice = "" if is_none else column.advice_to_skip(is_unread)
            if not codes.none:
                advice += f" If it means choosing nothing, pass {nothing}."
        problem = f"is no position in that task, which has {counted(n_shown, 'alternative')}."
        _reject(column, is_unread, problem + advice)

    def _require_one_reading(self, way: str, pick: Array, rivals: dict[str, Array]) -> None:
        """`rivals` has the picks by each way that reads every answer."""
        if way in ("labels", "items"):
            self.sheet.readings["answers"] = f"read as the design's {way}, not as positions"
        elif self.plan.has_doubtful_order:
            raise DataError(
                f"The tasks of {self.plan.name} list their alternatives in different orders, so "
                "it is unclear which is first. Number them, or give the answers as those labels."
            )
        for other, rival in rivals.items():
            if way in ("positions", "labels") and (abs(rival - pick) > 0).any():
                raise DataError(
                    f"{self.sheet.source}: every answer is both one of its task's {way} and one "
                    f"of its {other}. If they are positions, pass {option('first_position', 1)}. "
                    "If not, use names that are no numbers, in both tables."
                )


def _reject(column: Column, bad: Array, problem: str) -> None:
    """Raise with the subject's name, since the row alone would not say whose answer it is."""
    if bad.any():
        who = column.table.roles().get("subject") or column.table.row_labels()
        name = quoted(as_text(who.series.iloc[int(bad.argmax())]))
        column.reject(bad, f"from subject {name} {problem}")


def _located(column: Column, labels: pd.Index) -> Array:
    """The position among `labels` of each row's cell, or -1."""
    found = column.coded({fold(label): n for n, label in enumerate(labels)})
    return np.nan_to_num(found, nan=-1).astype(np.int64)


def _blocks_shown(
    sheet: Table, plan: Plan, version_name: str | None, chosen: Sequence[str], order: Sequence[str]
) -> Array:
    """By subject and question: which of the plan's `blocks` was shown, or -1."""
    version = _versions(sheet, plan, version_name)
    first, _ = plan.blocks()
    block = np.full((plan.version.max() + 1, len(plan.tasks) + 1), -1)
    block[plan.version[first], plan.task[first]] = np.arange(len(first))
    # Sawtooth puts the tasks that everyone sees in version 0, which is nobody's own.
    zero = -1 if plan.versions is None else plan.versions.get_indexer(pd.Index([0]))[0]
    fixed = block[zero] if zero >= 0 and zero not in version else np.full(block.shape[1], -1)
    with_fixed = np.where(block < 0, fixed, block)
    if order:
        shown = []
        for column in map(sheet.answers, order):
            shown.append(with_fixed[version, _located(column, plan.tasks)])
            is_lacking = (shown[-1] < 0) & ~column.missing()
            _reject(column, is_lacking, f"is not a task of their version in {plan.name}.")
        return np.column_stack(shown)
    _refuse_task_orders(sheet, len(chosen))
    n_fixed = (fixed >= 0).sum()
    n_varied = (block[version[0]] >= 0).sum()
    if not n_fixed or len(chosen) != n_varied + n_fixed:
        if 0 < n_fixed < n_varied == len(chosen):
            state(f"Left out the design's {counted(n_fixed, 'fixed task')} in version 0")
        return _in_order(plan, block, version, len(chosen))
    # A fixed task is found by its column's name, or else by its number.
    is_fixed = np.array([bool(_FIXED.search(fold(name))) for name in chosen])
    if is_fixed.sum() == n_fixed:
        by_name = np.empty((len(version), len(chosen)), dtype=np.int64)
        by_name[:, is_fixed] = fixed[fixed >= 0]
        by_name[:, ~is_fixed] = _in_order(plan, block, version, n_varied)
        return by_name
    if (block[version][:, fixed >= 0] >= 0).any():
        raise DataError(
            f"{plan.shown.source} has {counted(n_fixed, 'fixed task')} in version 0, numbered as "
            f"other tasks are, so it is unclear which of {listing(chosen)} answer them. Put "
            "'fixed' in those columns' names, or number the tasks in the order of the columns."
        )
    return _in_order(plan, with_fixed, version, len(chosen))


def _versions(sheet: Table, plan: Plan, name: str | None) -> Array:
    """Each subject's position among the plan's versions."""
    column = sheet.optional(name, "version")
    if plan.versions is None or (column is None and len(plan.versions) == 1):
        if column and len(set(column.texts) - {""}) > 1:
            raise DataError(
                f"{sheet.source} has several versions, but {plan.name} has no column "
                f"{quoted(name)}. Name both columns, the design's first, in "
                f"{option('version', [...])}; or if all were alike, remove the answers' column."
            )
        return np.zeros(len(sheet), dtype=np.int64)
    if column is None:
        raise DataError(
            f"{plan.shown.source} has {counted(len(plan.versions), 'version')}, but no column of "
            f"{sheet.source} says which each subject saw. Name both columns, the design's first, "
            f"in {option('version', [...])}. The answers have {listing(sheet.names, 15)}."
        )
    version = _located(column, plan.versions)
    known = f"{plan.versions[0]} to {plan.versions[-1]}"
    _reject(column, version < 0, f"is not a version of {plan.name}, which has {known}.")
    return version


def _in_order(plan: Plan, block: Array, version: Array, n: int) -> Array:
    """Each subject's n blocks. Tasks may be numbered within each version, or straight through."""
    if len(plan.tasks) == n:
        return block[version, :n]
    n_tasks = (block >= 0).sum(1)
    if (differs := n_tasks[version] != n).any():
        odd = version[differs.argmax()]
        whose = "" if plan.versions is None else f" in version {plan.versions[odd]}"
        raise DataError(
            f"{plan.shown.source} has {counted(n_tasks[odd], 'task')}{whose}, but "
            f"{option('chosen')} lists {counted(n, 'column')}. List one for each task, in order, "
            'with "" for a task to leave out.'
        )
    used_first = np.argsort(block < 0, axis=1, kind="stable")
    return np.take_along_axis(block, used_first, axis=1)[version, :n]


def _refuse_task_orders(sheet: Table, n_tasks: int) -> None:
    """Raise for columns such as task1 and task2 that may give each subject's order of tasks."""
    columns = [c for c in sheet.unused() if re.fullmatch(r"(?:task|set)\W?_?\d+", fold(c.name))]
    if len(columns) == n_tasks > 1:
        numbers = numbers_in(columns)
        if (np.diff(numbers) < 0).any() and (np.diff(np.sort(numbers)) != 0).all():
            names = names_of(columns)
            raise DataError(
                f"{sheet.source}: {listing(names, 3)} may say which task each answer is to. If "
                f"so, pass {option('task_order', names)}; if not, pass {option('ignore', names)}."
            )
