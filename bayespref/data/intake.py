"""A table of judgments together with the options that readers share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.arrays import Array, group_rows
from bayespref.core.spelling import option, reader_name
from bayespref.data import doubts
from bayespref.data.features.codebook import Codebook, read_codebook
from bayespref.data.features.columns import (
    check_levels,
    interpret,
    is_typed_as_text,
    with_gaps_empty,
    with_many_amounts_as_numbers,
)
from bayespref.data.features.tables import Features
from bayespref.data.options import ROLES
from bayespref.data.other_layouts import other_layout
from bayespref.errors import DataError, listing, quoted, require_flag, state, suggestion
from bayespref.io.labels import as_text, fold, label_index, positions
from bayespref.io.qualtrics import first_copies, real_responses
from bayespref.io.table import Column, Source, Table

EVERYONE = "all"
"""The one subject of data that name none."""
NONE_ITEM = "none"
"""The label of the option of choosing nothing."""
SKIPS = "skips"
"""The attribute of a table that says what else leaves a task without an answer."""
_WEIGHT = "(weight)"
_PREFLIB = (".soc", ".soi", ".toc", ".toi")
_DOES_NOT_APPLY = "-"


class Intake(Table):
    """Reads what all kinds of data have: subjects, counts, features and codes for no answer.

    `expected` are the reader's own columns, by which a file's header is found. Where
    `rows_are_subjects`, the rows' labels name them if no column does.
    """

    def __init__(
        self,
        source: Source,
        expected: Iterable[str | Sequence[str] | None],
        options: Mapping[str, Any],
        rows_are_subjects: bool = False,
    ) -> None:
        if isinstance(source, str | PathLike):
            _refuse_other_formats(Path(source))
        super().__init__(source, [*expected, options.get("subject"), options.get("task")])
        self.options = options
        self._rows_are_subjects = rows_are_subjects
        self._used: set[str] = set()
        require_flag("exact_labels", options["exact_labels"])
        self.drop(listed("ignore", options["ignore"]))
        if isinstance(options.get("subjects"), list | tuple):
            self.expected += options["subjects"]
        if rows_are_subjects and self.has_row_numbers and self.frame.index.has_duplicates:
            self.row_names = pd.RangeIndex(len(self))  # Tables were joined end to end.
        if rows_are_subjects or self.questions:
            self._keep_rows(
                real_responses(self.frame, self.source, "qualtrics" in options["reader"])
            )
        self.conditional = list(map(as_text, listed("conditional", options["conditional"])))
        self.missing_codes = listed("missing", options["missing"])
        self._categorical = listed("categorical", options["categorical"])
        self._item_key: str | None = None
        self._profiles: Features | None = None
        self._made_of: list[str] = []
        self._blank: str | None = None

    def _keep_rows(self, is_kept: Array) -> None:
        if not is_kept.all():
            self.row_names, self.frame = self.row_names[is_kept], self.frame[is_kept]

    def drop_copies(self) -> None:
        """For a table with one row for each subject."""
        if column := self.optional(self.options["subject"], "subject"):
            self._keep_rows(first_copies(self.frame, column.series, self.source))

    @property
    def has_row_numbers(self) -> bool:
        """Whether the index is no more than that."""
        return self.frame.index.name is None and self.frame.index.dtype.kind == "i"

    @property
    def stands_as_given(self) -> bool:
        return self.options["missing"] is not None and not self.missing_codes

    def find(self, name: object) -> Column | None:
        column = super().find(name)
        self._used.update([column.name] if column else [])
        return column

    def changed(self, frame: pd.DataFrame) -> "Intake":
        """The same options and findings, for these rows or cells in place of its own."""
        frame.attrs.update(self.frame.attrs, readings=self.readings)
        frame.attrs.pop("questions", None)
        other = Intake(
            frame, self.expected, {**self.options, "labels": self.codebook, "ignore": ()}
        )
        other._used = set(self._used)
        return other

    def use(self, names: Iterable[object]) -> None:
        """Keep these columns from being doubted as `unused`."""
        self._used.update(self.column(name).name for name in names)

    def advice(self) -> str:
        return other_layout(self, self.options["reader"])

    @cached_property
    def codebook(self) -> Codebook:
        return read_codebook(self.options["labels"])

    def has_levels(self, name: object) -> bool:
        return fold(name) in map(fold, self._categorical)

    def is_conditional(self, name: object) -> bool:
        return fold(name) in map(fold, self.conditional)

    def row_tasks(self) -> Array:
        """Each row's task, where the rows that share a subject and a task label are one."""
        column = self.role("task")
        keys = self.labels([column], "task")[0] if column else []
        return group_rows([self.subjects()[0], *keys])[0]

    def unused(self) -> list[Column]:
        """The columns that have not been asked for so far."""
        return [self.at(n) for n, name in enumerate(self.names) if name not in self._used]

    def answers(self, name: object) -> Column:
        """A column of answers, in which the codes for no answer are empty."""
        return self.column(name).without(self.missing_codes)

    def role(self, name: str) -> Column | None:
        column = self.optional(self.options.get(name), name)
        is_by_row = column is None and name == "subject" and self._rows_are_subjects
        return self.row_labels() if is_by_row else column

    def roles(self) -> dict[str, Column | None]:
        roles = {name: self.role(name) for name in ROLES if name in self.options}
        return roles | {_WEIGHT: self.weight_column()}

    def weight_column(self) -> Column | None:
        """None if there are no survey weights, or if they are in the table of subjects."""
        name = self.options.get("weight")
        if name is None or (not self.find(name) and self.subject_table.knows(name)):
            return None
        return self.column(name)

    @property
    def has_profiles(self) -> bool:
        """Whether the items are combinations of several columns."""
        return self._profiles is not None

    @cached_property
    def item_table(self) -> Features:
        table = self._profiles or Features.read(self.options["items"], "item", self._item_key)
        beside = self.names if self._made_of and self.options["items"] is None else ()
        table = replace(
            table,
            blank=self._blank,
            beside=beside,
            made_of=self._made_of * bool(beside),
            conditional=self.conditional,
        )
        return self._as_read(table)

    @cached_property
    def subject_table(self) -> Features:
        given = self.options["subjects"]
        if self.subject_columns:
            given = self._gathered(self.subject_columns)
        table = Features.read(given, "subject", self.options["subject"])
        if given is None:
            table = replace(table, beside=self.names)
        elif self._rows_are_subjects and self.index_is_row_numbers and not self.subject_columns:
            self._check_join(table)
        return self._as_read(table)

    def _as_read(self, table: Features) -> Features:
        table = table.with_levels(self._categorical, self.codebook).with_amounts()
        return replace(table, has_no_codes=table.has_no_codes or self.stands_as_given)

    def _check_join(self, subjects: Features) -> None:
        """Another table's labels may be numbers too, and yet no row numbers of this file."""
        is_named = self.options["subject"] and self.find(self.options["subject"])
        if is_named or not self.names[0]:
            return
        if list(subjects.labels) != list(map(str, range(self.row_names[-1] + 1))):
            raise DataError(
                f"{self.source} has no subject column, so it cannot be matched to the table of "
                f"subjects. Name the column that both share in {option('subject')}."
            )
        state("The table of subjects was matched to the answers row by row", self.source)

    @property
    def subject_columns(self) -> list[Column]:
        """Those of this table's own columns that describe the subjects."""
        given = self.options.get("subjects")
        if isinstance(given, str) and self.find(given) and not Path(given).is_file():
            given = [given]
        if not isinstance(given, list | tuple | pd.Index):
            return []
        return [self.column(name) for name in given]

    def _gathered(self, columns: Sequence[Column]) -> Features:
        """A row per subject. A feature may be given in all of a subject's rows, or in just one."""
        who, people = self.subjects()
        parts = {}
        for column in columns:
            is_given = column.by_row(np.array(column.texts) != "")
            texts = column.by_row(column.texts)
            example = np.zeros(len(people), dtype=np.int64)
            for rows in (np.arange(len(self))[::-1], np.flatnonzero(is_given)[::-1]):
                example[who[rows]] = rows
            column.reject(
                is_given & (texts != texts[example][who]),
                "differs from an earlier row of the same subject, so it is no feature of theirs.",
            )
            parts[column.name] = column.series.array[example]
        frame = pd.DataFrame(parts, index=people)
        frame.attrs.update(self.frame.attrs, row_noun="subject")
        return Features("subject", Table(frame), [as_text(label) for label in people])

    def check_named_features(self) -> None:
        of_items = self.item_table.feature_names()
        both = [*of_items, *self.subject_table.feature_names()]
        for title, given, names, whose in (
            ("categorical", self._categorical, both, "the items or the subjects"),
            ("conditional", self.conditional, of_items, "the items"),
        ):
            for name in given:
                if fold(name) not in map(fold, names):
                    raise DataError(
                        f"{title} names {quoted(name)}, which is not a feature of {whose}."
                        f"{suggestion(name, names)} Those are {listing(names) or 'none'}."
                    )
        known = {*map(fold, both), self.item_name}
        unlabelled = [name for name in both if fold(name) not in self.codebook]
        for spare in (one.feature for key, one in self.codebook.items() if key not in known):
            if near := suggestion(spare, unlabelled, cutoff=0.8):
                raise DataError(
                    f"The codebook's {quoted(spare)} is no feature of these data.{near} Correct "
                    "it, or remove its rows from the codebook."
                )
            state(f"The codebook's {quoted(spare)} is no feature of these data, and was not used")

    def labels(self, columns: Sequence[Column], noun: str) -> tuple[list[Array], pd.Index]:
        codes, labels = super().labels(columns, noun)
        if labels.dtype.kind != "i" and not self.options["exact_labels"]:
            doubts.refuse_slips(columns, labels, noun)
        return codes, labels

    @property
    def item_name(self) -> str | None:
        """The folded name under which a codebook would label the items themselves."""
        names = () if self.has_profiles else (fold(self._item_key or ""), "item")
        return next((name for name in names if name in self.codebook), None)

    def subjects(self) -> tuple[Array, pd.Index]:
        """Each row's subject, and their labels."""
        column = self.role("subject")
        if column is None:
            if self.options["subjects"] is not None:
                self.column(self.options["subject"] or "subject")
            return np.zeros(len(self), dtype=np.int64), pd.Index([EVERYONE], name="subject")
        (codes,), labels = self.labels([column], "subject")
        return codes, labels

    def items(
        self, item: str | Sequence[str], is_none: Array | None = None
    ) -> tuple[Array, pd.Index]:
        """The same for items named by one column, or made of the combinations of several."""
        self._made_of = [
            self.column(name).name for name in ([item] if isinstance(item, str) else item)
        ]
        if is_none is None:
            return self._items(self, item)
        codes, real = self._items(Table(self.frame[~is_none]), item)
        if NONE_ITEM in real:
            raise DataError(
                f"{self.source} has an item called {NONE_ITEM!r} besides the none option."
            )
        self._blank = NONE_ITEM
        labels = label_index([*map(as_text, real), NONE_ITEM], "item", numeric=False)
        by_row = np.full(len(self), labels.get_loc(NONE_ITEM))
        by_row[~is_none] = positions(real, labels)[codes]
        return by_row, labels

    def _items(self, rows: Table, item: str | Sequence[str]) -> tuple[Array, pd.Index]:
        if isinstance(item, str):
            self._item_key = item
            (codes,), labels = self.labels([rows.column(item)], "item")
            return codes, labels
        if self.options["items"] is not None or not len(item):
            raise ValueError(
                f"{option('item', [...])} takes one or more columns, which replace "
                f"{option('items')}."
            )
        parts = {}
        for name in item:
            may_lack = self.is_conditional(name)
            entry = self.codebook.get(fold(name))
            column = with_gaps_empty(rows.column(name)) if may_lack else rows.column(name)
            is_settled = bool(entry) or self.has_levels(name)
            if not is_settled:
                column = with_many_amounts_as_numbers(column)
                check_levels(column)
            part = entry.applied(column) if entry else interpret(column, self.has_levels(name))
            if not may_lack and part.isna().any():
                self._refuse_gaps(column, part.isna().to_numpy())
            if not is_settled and is_typed_as_text(column):  # So that a model that uses it says so.
                part = part.astype(object).map(as_text, na_action="ignore").astype(object)
            parts[column.name] = part
        group, example = group_rows([pd.factorize(part)[0] + 1 for part in parts.values()])
        features = pd.DataFrame(parts).iloc[example]
        cells = features.astype(object).where(features.notna(), _DOES_NOT_APPLY)
        names = [", ".join(map(as_text, row)) for row in cells.to_numpy()]
        if len(set(names)) < len(names):
            clash = pd.Index(names)[pd.Index(names).duplicated()][0]
            raise DataError(f"Two combinations of {listing(item)} both read {quoted(clash)}.")
        profiles = Features("item", Table(features.set_axis(names)), names)
        self._profiles = profiles.labelled_by(self.codebook)
        labels = label_index(names, "item", numeric=False)
        return positions(names, labels)[group], labels

    def _refuse_gaps(self, column: Column, is_empty: Array) -> None:
        with_gaps = [name for name in self._made_of if self.column(name).missing().any()]
        is_blank = np.all([column.table.column(name).missing() for name in with_gaps], axis=0)
        conditional = list(dict.fromkeys([*self.conditional, *with_gaps]))
        advice = f" If the feature does not apply there, pass {option('conditional', conditional)}."
        # A row with nothing but its name is more likely the none option.
        if (
            self.options["reader"].startswith("Choices")
            and is_blank.any()
            and len(with_gaps) + 1 >= len(self._made_of)
        ):
            advice += (
                f" If this row is the option of choosing nothing, mark it with {option('none')}."
            )
        column.reject(is_empty, f"cannot describe an item.{advice}")

    def counts(self, skipped: bool | Array = False) -> Array:
        """Rows that are `skipped` need no count."""
        column = self.role("count")
        if column is None:
            return np.ones(len(self))
        counts = np.nan_to_num(column.numbers(allow_missing=skipped))
        check_counts(column, counts)
        return counts

    def passed_on(self) -> dict[str, Any]:
        """The options for a long table made from this one, in which each role has its own name."""
        doubts.refuse_attributes(self.unused(), np.zeros(len(self), dtype=int))
        options = {
            name: one for name, one in self.options.items() if name not in (*ROLES, "reader")
        }
        if options.get("subjects") is not None:
            options["subjects"] = self.subject_table
        if self.weight_column():
            options["weight"] = _WEIGHT
        missing = () if self.stands_as_given else None
        return options | {"missing": missing, "ignore": (), "labels": self.codebook}


def listed(name: str, given: object) -> list[object]:
    """A list, from one value or several."""
    if isinstance(given, Mapping):
        raise ValueError(f"{name} must be a list, not {given!r}.")
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(given) if is_several else [] if given is None else [given]  # type: ignore[call-overload]


def check_counts(column: Column, counts: Array) -> None:
    column.reject(counts < 0, "is negative, and a count cannot be.")
    column.reject(counts > limits.COUNT, f"is above {limits.COUNT:g}, the limit for a count.")


def _refuse_other_formats(path: Path) -> None:
    if path.suffix.lower() == ".cho":
        raise DataError(
            f"{path.name} is named as Sawtooth's files are: read it with "
            f"{reader_name('Choices.from_sawtooth')}."
        )
    if path.suffix.lower() in _PREFLIB and path.is_file():
        with path.open("rb") as file:
            if b"#" in file.read(4):
                raise DataError(
                    f"{path.name} is a PrefLib file: read it with "
                    f"{reader_name('Rankings.from_preflib')}."
                )
