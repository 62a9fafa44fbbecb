"""A row of answers for each subject, joined to the design that says what each task showed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.data import doubts
from bayespref.data.features.columns import interpret, with_gaps_empty
from bayespref.data.intake import Intake
from bayespref.data.layouts.plans import Plan
from bayespref.data.layouts.wide import lengthened, stacked, with_origins
from bayespref.data.layouts.worded_positions import could_be_levels, positions_in, says_none
from bayespref.errors import DataError, counted, listing, quoted, state
from bayespref.io.labels import as_text, fold
from bayespref.io.table import Column, as_code

_NONE = -1
_NO_COINCIDENCE = 20
_IN_WORDS = "words"
_FIXED = re.compile("fix|hold")


@dataclass(frozen=True)
class Asking:
    """Subjects by questions: the first row of the plan that was shown, and how many; 0 if none."""

    answers: Intake
    plan: Plan
    first: Array
    size: Array
    first_position: int | None
    """The number from which answers count the positions, if the user has said."""

    @classmethod
    def of(
        cls,
        answers: Intake,
        plan: Plan,
        version: str | None,
        chosen: Sequence[str],
        order: Sequence[str],
        first_position: int | None,
    ) -> "Asking":
        own = _versions(answers, plan, version)
        first, size = plan.blocks()
        block = np.full((plan.version.max() + 1, len(plan.tasks) + 1), -1)
        block[plan.version[first], plan.task[first]] = np.arange(len(first))
        fixed = _fixed_tasks(plan, block, own)
        if order:
            block = np.where(block < 0, fixed, block)
            columns = [answers.answers(name) for name in order]
            task = np.column_stack([_located(one, plan.tasks) for one in columns])
            shown = block[own[:, None], task]
            for column, found in zip(columns, shown.T, strict=True):
                is_lacking = (found < 0) & ~column.missing()
                _reject(column, is_lacking, f"is not a task of their version in {_name(plan)}.")
        else:
            _refuse_own_orders(answers, len(chosen))
            shown = _with_fixed_tasks(plan, block, own, chosen, fixed)
        sizes = np.where(shown < 0, 0, size[shown])
        return cls(answers, plan, first[shown], sizes, first_position)

    def picks(self, columns: Sequence[Column | None], none: Sequence[object] | None) -> Array:
        """Subjects by questions: the position from 0, _NONE, or NaN for no answer.

        Answers are positions. If they cannot be, they may be the design's labels or its items, or
        positions in words.
        """
        texts = np.column_stack([_texts(one, len(self.first)) for one in columns])
        is_given = np.column_stack(
            [np.zeros(len(texts), bool) if one is None else ~one.missing() for one in columns]
        )
        names = self._names()
        found = {way: self._matched(texts, own) for way, own in names.items()}
        found[_IN_WORDS] = self._in_words(texts)
        for way, own in found.items():
            own[self._says_none(texts, none, names.get(way))] = _NONE
        unread = {way: np.isnan(one) & is_given for way, one in found.items()}
        way = min(found, key=lambda way: unread[way].sum())
        pick = found[way]
        is_open = (
            self.first_position is None
            and way == "positions"
            and "0" not in map(as_code, none or ())
        )
        last_is_picked = ((pick + 1 == self.size) | (texts == (self.size + 1).astype(str))).any()
        for n, column in enumerate(columns):
            if column and is_open:
                doubts.refuse_count_from_zero(column, texts[:, n] == "0", last_is_picked)
                if none is None and (texts[unread[way]] == "0").all():
                    doubts.refuse_zero_and_last(column, texts[:, n] == "0")
            if column and unread[way][:, n].any():
                self._refuse(column, unread[way][:, n], self.size[:, n], none)
        if none is not None and not none:
            self._require_one_none(texts, found, unread, way)
        self._require_one_reading(found, unread, way, is_given)
        return pick

    def _names(self) -> dict[str, Array | None]:
        """For each way to answer: what each row of the plan is called. None counts from 1."""
        plan = self.plan
        if self.first_position == 0:
            start, size = plan.blocks()
            return {"positions": (np.arange(size.sum()) - start.repeat(size)).astype(str)}
        if self.first_position == 1:
            return {"positions": None}
        names = {"positions": None, "labels": plan.alternatives}
        if "0" in plan.alternatives:  # Its answers then count from 0 too.
            names = dict(reversed(names.items()))
        if len(plan.shown.names) == 1:
            names["items"] = plan.shown.at(0).text_by_row()
        return names

    def _says_none(self, texts: Array, none: Sequence[object] | None, names: Array | None) -> Array:
        """Without codes of its own: 0, the word, or the position after the last, if no name is."""
        if none is None:
            return np.zeros(texts.shape, dtype=bool)
        if none:
            return np.isin(texts, list(map(as_code, none)))
        after = self.size + (names is None or "0" not in names)
        words = list(filter(says_none, np.unique(texts)))
        is_usual = np.isin(texts, ["0", *words]) | (texts == after.astype(str))
        return is_usual & ~np.isin(texts, [] if names is None else list(map(as_code, set(names))))

    def _require_one_none(
        self, texts: Array, found: dict[str, Array], unread: dict[str, Array], way: str
    ) -> None:
        numbers = [one for one in np.unique(texts[found[way] == _NONE]) if one.isdigit()]
        if "0" in numbers and len(numbers) > 1:
            doubts.refuse_two_nones(self.answers.source, numbers[1])
        counts_from_zero = "0" in self.plan.alternatives and self.first_position is None
        if counts_from_zero and "0" in texts and not unread["positions"].any():
            raise DataError(
                f"The alternatives of {_name(self.plan)} count from 0, so the answer 0 may be the "
                "first of them or the none option. Say which answer chooses nothing, as in "
                f"{option('none', {'alternative': 0})}."
            )

    def _in_words(self, texts: Array) -> Array:
        """Not where they could be levels, as "Brand A" could."""
        known = positions_in(np.unique(texts))
        shown = self.plan.shown
        levels = [text for n in range(len(shown.names)) for text in shown.at(n).texts]
        levels += [label for entry in self.answers.codebook.values() for label in entry.labels]
        if could_be_levels(known, set(map(fold, levels)), set(map(fold, shown.names))):
            return np.full(texts.shape, np.nan)
        position = pd.Series(texts.ravel()).map(known).to_numpy(float).reshape(texts.shape)
        return np.where(position < self.size, position, np.nan)

    def _matched(self, texts: Array, names: Array | None) -> Array:
        found = np.full(texts.shape, np.nan)
        folded = None if names is None else np.array(list(map(as_code, names)), object)
        for position in range(self.size.max())[::-1]:
            row = np.minimum(self.first + position, len(self.plan.task) - 1)
            name = str(position + 1) if folded is None else folded[row]
            found[(texts == name) & (position < self.size)] = position
        return found

    def _refuse(
        self, column: Column, is_unread: Array, size: Array, none: Sequence[object] | None
    ) -> None:
        n_shown = size[is_unread.argmax()]
        if not n_shown:
            _reject(
                column, is_unread, f"answers a task that their version in {_name(self.plan)} lacks."
            )
        code = column.by_row(column.texts)[is_unread.argmax()]
        if as_code(code) in map(str, range(1, self.size.max() + 1)):
            advice = f" Other tasks have more, so {_name(self.plan)} may lack a row."
        elif is_unread.sum() > 0.9 * (~column.missing()).sum() and not says_none(fold(code)):
            advice = (
                f" It may also be a label from {option('alternative')}, or a position in words "
                "such as 'Option 2', unless those could name a feature's level."
            )
        else:
            is_usual = says_none(fold(code)) or as_code(code) in ("0", str(n_shown + 1))
            nothing = option("none", "implicit" if is_usual else {"alternative": code})
            advice = "" if says_none(fold(code)) else doubts.if_missing(column, is_unread)
            advice += "" if none else f" If it means choosing nothing, pass {nothing}."
        problem = f"is no position in that task, which has {counted(n_shown, 'alternative')}."
        _reject(column, is_unread, problem + advice)

    def _require_one_reading(
        self, found: dict[str, Array], unread: dict[str, Array], way: str, is_given: Array
    ) -> None:
        if way not in ("positions", _IN_WORDS):
            self.answers.readings["answers"] = f"read as the design's {way}, not as positions"
        elif self.plan.has_doubtful_order:
            raise DataError(
                f"The tasks of {_name(self.plan)} list their alternatives in different orders, so "
                "it is unclear which is first. Number them, or give the answers as those labels."
            )
        if way not in ("positions", "labels") or is_given.sum() < _NO_COINCIDENCE:
            return
        for other in sorted(found.keys() - {way, _IN_WORDS}):
            if not unread[other].any() and (abs(found[other] - found[way]) > 0).any():
                raise DataError(
                    f"{self.answers.source}: every answer is both one of its task's {way} and one "
                    f"of its {other}. If they are positions, pass {option('first_position', 1)}. "
                    "If not, use names that are no numbers, in both tables."
                )


def long_answers(
    asking: Asking,
    columns: Mapping[str, Sequence[Column | None]],
    none: Sequence[object] | None,
) -> pd.DataFrame:
    """A row per subject, task and alternative. `columns` has "(chosen)", and any others."""
    answers = asking.answers
    plan = asking.plan
    is_used = [one is not None for one in columns["(chosen)"]]
    subject, question = np.nonzero((asking.size > 0) & is_used)
    size = asking.size[subject, question]
    position = np.arange(size.sum()) - np.repeat(np.cumsum(size) - size, size)
    row = np.repeat(asking.first[subject, question], size) + position
    subject = np.repeat(subject, size)
    question = np.repeat(question, size)
    cells: dict[str, object] = {
        name: _cells(plan, name, answers.has_levels(name))[row] for name in plan.shown.names
    }
    cells |= {name: own.array[row] for name, own in plan.flags.items()}
    picks = {}
    for role, own_none in (("(chosen)", none), ("(worst)", None)):
        if role in columns:
            picks[role] = asking.picks(columns[role], own_none)
            pick = picks[role][subject, question]
            cells[role] = np.where(np.isnan(pick), np.nan, pick == position)
    for n, column in enumerate(columns.get("(worst)", ())):
        if column:
            is_same = picks["(worst)"][:, n] == picks["(chosen)"][:, n]
            _reject(column, is_same, "is also the best of that task.")
    cells |= {"task": subject * len(is_used) + question}
    cells |= {"(task)": question + 1, "(alternative)": position + 1}
    long = lengthened(answers, subject, answers.roles(), **cells)
    if "(would buy)" not in columns:
        return long
    follow_ups = [one for one in columns["(would buy)"] if one]
    if empty := [one.name for one in follow_ups if not any(one.texts)]:
        state(f"{listing(empty)} has no answers, so only that task's choice counts")
    among_used = (np.cumsum(is_used) - 1)[question]
    long["(would buy)"] = stacked(follow_ups, subject, among_used)
    return with_origins(long, "(would buy)", follow_ups, among_used)


def _cells(plan: Plan, name: str, has_levels: bool) -> "pd.api.extensions.ExtensionArray":
    """Numbers are read here, since the answers' file may have another decimal mark."""
    column = plan.shown.column(name)
    column.reject_error_cells()
    given = with_gaps_empty(column)
    if (
        has_levels
        or len(plan.shown.names) == 1
        or not np.isfinite(given.numbers_or_nan()[~given.missing()]).all()
    ):
        return column.series.array
    values = interpret(given)
    return values.array if values.dtype == float else column.series.array


def _name(plan: Plan) -> str:
    return plan.shown.source.replace("The design", "the design")


def _texts(column: Column | None, n_rows: int) -> Array:
    if column is None:
        return np.full(n_rows, "", dtype=object)
    return column.by_row(np.array(list(map(as_code, column.texts)), dtype=object))


def _located(column: Column, labels: pd.Index) -> Array:
    found = column.coded({fold(label): n for n, label in enumerate(labels)})
    return np.nan_to_num(found, nan=-1).astype(np.int64)


def _reject(column: Column, bad: Array, problem: str) -> None:
    """The row alone would not say whose it is."""
    if bad.any():
        assert isinstance(column.table, Intake)
        who = column.table.role("subject") or column.table.row_labels()
        name = quoted(as_text(who.series.iloc[int(bad.argmax())]))
        column.reject(bad, f"from subject {name} {problem}")


def _versions(answers: Intake, plan: Plan, name: str | None) -> Array:
    column = answers.optional(name, "version")
    if plan.versions is None or (column is None and len(plan.versions) == 1):
        if column and len(set(column.texts) - {""}) > 1:
            raise DataError(
                f"{answers.source} has several versions, but {_name(plan)} has no column "
                f"{quoted(name)}. Name both columns, the design's first, in "
                f"{option('version', [...])}; or if all were alike, remove the answers' column."
            )
        return np.zeros(len(answers), dtype=np.int64)
    if column is None:
        raise DataError(
            f"{plan.shown.source} has {counted(len(plan.versions), 'version')}, but no column of "
            f"{answers.source} says which each subject saw. Name both columns, the design's first, "
            f"in {option('version', [...])}. The answers have {listing(answers.names, 15)}."
        )
    version = _located(column, plan.versions)
    known = f"{plan.versions[0]} to {plan.versions[-1]}"
    _reject(column, version < 0, f"is not a version of {_name(plan)}, which has {known}.")
    return version


def _fixed_tasks(plan: Plan, block: Array, version: Array) -> Array:
    """Sawtooth puts the tasks that everyone sees in version 0, which is nobody's own."""
    zero = -1 if plan.versions is None else plan.versions.get_indexer(pd.Index([0]))[0]
    return block[zero] if zero >= 0 and zero not in version else np.full(block.shape[1], -1)


def _with_fixed_tasks(
    plan: Plan, block: Array, version: Array, chosen: Sequence[str], fixed: Array
) -> Array:
    """Subjects by questions: the task. A fixed one goes by its column's name, or by its number."""
    n_fixed = (fixed >= 0).sum()
    n_own = (block[version[0]] >= 0).sum()
    if not n_fixed or len(chosen) != n_own + n_fixed:
        if 0 < n_fixed < n_own == len(chosen):
            state(f"Left out the design's {counted(n_fixed, 'fixed task')} in version 0")
        return _in_order(plan, block, version, len(chosen))
    is_fixed = np.array([bool(_FIXED.search(fold(name))) for name in chosen])
    if is_fixed.sum() == n_fixed:
        shown = np.empty((len(version), len(chosen)), dtype=np.int64)
        shown[:, is_fixed] = fixed[fixed >= 0]
        shown[:, ~is_fixed] = _in_order(plan, block, version, n_own)
        return shown
    if (block[version][:, fixed >= 0] >= 0).any():
        raise DataError(
            f"{plan.shown.source} has {counted(n_fixed, 'fixed task')} in version 0, numbered as "
            f"other tasks are, so it is unclear which of {listing(chosen)} answer them. Put "
            "'fixed' in those columns' names, or number the tasks in the order of the columns."
        )
    return _in_order(plan, np.where(block < 0, fixed, block), version, len(chosen))


def _in_order(plan: Plan, block: Array, version: Array, n: int) -> Array:
    """Tasks may be numbered within each version, or straight through."""
    if len(plan.tasks) == n:
        return block[version, :n]
    n_tasks = (block >= 0).sum(1)
    if (differs := n_tasks[version] != n).any():
        one = version[differs.argmax()]
        whose = "" if plan.versions is None else f" in version {plan.versions[one]}"
        raise DataError(
            f"{plan.shown.source} has {counted(n_tasks[one], 'task')}{whose}, but "
            f"{option('chosen')} lists {counted(n, 'column')}. List one for each task, in order, "
            'with "" for a task to leave out.'
        )
    return np.array([own[own >= 0] if (own >= 0).sum() == n else [-1] * n for own in block])[
        version
    ]


def _refuse_own_orders(answers: Intake, n: int) -> None:
    """Tasks may have been shown in an order of each subject's own."""
    columns = [
        one for one in answers.unused() if re.fullmatch(r"(?:task|set)\W?_?\d+", fold(one.name))
    ]
    if len(columns) == n > 1:
        numbers = np.column_stack([one.numbers_or_nan() for one in columns])
        if (np.diff(numbers) < 0).any() and (np.diff(np.sort(numbers)) != 0).all():
            names = [one.name for one in columns]
            raise DataError(
                f"{answers.source}: {listing(names, 3)} may say which task each answer is to. If "
                f"so, pass {option('task_order', names)}; if not, pass {option('ignore', names)}."
            )
