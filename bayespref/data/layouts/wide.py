"""Tables with several answers in a row, and how they are made long."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.spelling import option, reader_name
from bayespref.data import doubts
from bayespref.data.intake import Intake
from bayespref.data.other_layouts import DISPLAY_ORDER, long_reader
from bayespref.errors import DataError, listing, require_option, state
from bayespref.io.labels import as_text, fold
from bayespref.io.layout import TOTALS, are_totals
from bayespref.io.qualtrics import statements
from bayespref.io.table import ORIGIN, OWN_NAMES, Column, Source, Table

_ENOUGH_ROWS = 10
_REMARKS = re.compile("(?:remark|comment|note)s?")


@dataclass(frozen=True)
class Grid:
    """Subjects by items, or items by subjects, with an answer in each cell."""

    table: Intake
    is_by_subject: bool
    roles: dict[str, Column | None]
    columns: list[Column]

    @classmethod
    def of(
        cls,
        source: Source,
        rows: str,
        columns: Sequence[str] | None,
        item: str,
        options: Mapping[str, Any],
    ) -> "Grid":
        require_option("rows", rows, ("subjects", "items"))
        is_by_subject = rows == "subjects"
        named = map(as_text, () if columns is None else columns)
        wide = Intake(source, [*named, None if is_by_subject else item], options, is_by_subject)
        roles = wide.roles()
        if not is_by_subject:
            if roles["subject"] or wide.subject_columns or wide.weight_column():
                raise ValueError(
                    f"With {option('rows', 'items')} the columns are the subjects, so none "
                    "describes them."
                )
            roles["item"] = wide.optional(item, "item") or wide.row_labels()
        return cls(wide, is_by_subject, roles, value_columns(wide, columns, list(roles.values())))

    @property
    def across(self) -> str:
        """What each column stands for."""
        return "item" if self.is_by_subject else "subject"

    @property
    def answers(self) -> list[Column]:
        return [column.without(self.table.missing_codes) for column in self.columns]

    def long(self, name: str, not_shown: object = None) -> pd.DataFrame:
        """A row per cell that was shown, with its answer in the column `name`."""
        hidden = np.column_stack([is_hidden(one, not_shown) for one in self.columns])
        (row, position) = np.nonzero(~hidden)
        answers = self.answers
        cells = {self.across: item_labels(answers)[position], name: stacked(answers, row, position)}
        long = lengthened(self.table, row, self.roles, **cells)
        return with_origins(long, name, answers, position)


def lengthened(
    table: Table, row: Array, roles: dict[str, Column | None], /, **columns: object
) -> pd.DataFrame:
    """A long table in which line n comes from `row[n]`, and is reported as that row if faulty."""
    kept = {role: column.series.array[row] for role, column in roles.items() if column}
    long = pd.DataFrame({**kept, **columns}, index=table.frame.index[row])
    long.attrs.update(table.frame.attrs, readings=table.readings)
    long.attrs[OWN_NAMES] = {role: column.name for role, column in roles.items() if column}
    long.attrs.pop("questions", None)  # They described the columns that are gone.
    return long


def stacked(columns: Sequence[Column], row: Array, position: Array) -> object:
    """The cells at these rows of these columns, of their own type if they share one."""
    parts = [column.series for column in columns]
    if any(part.dtype != parts[0].dtype for part in parts):
        parts = [pd.Series(_as_codes(column)) for column in columns]
    return pd.concat(parts, ignore_index=True).array[position * len(parts[0]) + row]


def _as_codes(column: Column) -> Array:
    """With SPSS's value labels back as numbers, since only some columns may have them."""
    codes = column.table.frame.attrs.get("codes", {}).get(column.name, {})
    return column.by_row(np.array([codes.get(cell, cell) for cell in column.cells], dtype=object))


def with_origins(
    long: pd.DataFrame, role: str, columns: Sequence[Column], position: Array
) -> pd.DataFrame:
    """Let a fault in the column `role` be reported in the column that it came from."""
    long[ORIGIN] = np.array([column.name for column in columns], dtype=object)[position]
    long.attrs[ORIGIN] = role
    return long


def item_labels(columns: Sequence[Column]) -> Array:
    """The item that each column stands for: its name, or in Qualtrics its question's statement."""
    table = columns[0].table
    named = statements([table.questions.get(column.name, "") for column in columns])
    return np.array(named or [column.series.name for column in columns], dtype=object)


def is_hidden(column: Column, not_shown: object) -> Array:
    """The cells that hold the code for an item that was not shown."""
    if not_shown is None:
        return np.zeros(len(column.series), dtype=bool)
    if pd.isna(not_shown) or as_text(not_shown) == "":
        return column.missing()
    return column.holds([not_shown])


def wide_ranks(
    table: Intake, columns: Sequence[Column], not_shown: object, is_own: Array | None = None
) -> tuple[Array, Array]:
    """A matrix of ranks, with NaN where there is none, and which of its cells were shown.

    `is_own` marks the cells in which an item would be ranked against itself.
    """
    shown = ~np.column_stack([is_hidden(column, not_shown) for column in columns])
    columns = [column.without(table.missing_codes) for column in columns]
    ranks = np.where(shown, np.column_stack([one.numbers_or_nan() for one in columns]), np.nan)
    for n, column in enumerate(columns):
        if is_own is not None:
            column.reject(is_own[:, n] & (ranks[:, n] > 0), "ranks the standard against itself.")
            shown[:, n] &= ~is_own[:, n]
        if (is_text := ~np.isfinite(ranks[:, n]) & ~column.missing() & shown[:, n]).any():
            advice = (
                doubts.if_missing(column, is_text)
                or f" If this column is not an item, list those that are in {option('columns')}."
            )
            if np.isnan(ranks).all():
                other = reader_name("Rankings.from_orderings")
                advice = f" If the cells name items in order, use {other}."
            column.reject(is_text, f"is not a rank.{table.advice() or advice}")
        if (is_low := (ranks[:, n] <= 0) & shown[:, n]).any():
            advice = _advice_on_zeros(table, np.where(shown, ranks, np.nan), ranks[is_low, n][0])
            if np.nanmax(ranks[:, n]) <= 1 < np.nanmedian(np.nanmax(ranks, axis=0, initial=0)):
                remedy = option("subjects", [column.name])
                advice = f" If this column describes the subjects, pass {remedy}."
            column.reject(is_low, f"is not a rank, since ranks start at 1.{advice}")
    return np.where(shown, ranks, np.nan), shown


def _advice_on_zeros(table: Intake, ranks: Array, code: float) -> str:
    advice = (
        f" If it means 'not shown', pass {option('not_shown', code)}; if 'shown but not ranked', "
        f"pass {option('missing', [code])}."
    )
    if doubts.share_of_rankings(ranks + 1) > 0.5:
        return f" If ranks start at 0, add 1 to all.{advice}"
    return advice


def check_wide_ranks(columns: Sequence[Column], ranks: Array, best: str) -> None:
    """For columns that the user did not list."""
    names = [column.name for column in columns]
    if doubts.are_places(names):
        doubts.refuse_columns(
            columns,
            f"{listing(names, 3)} seem to be places, and their cells items. If so, use "
            f"{reader_name('Rankings.from_orderings')}.",
        )
    doubts.refuse_odd_columns(columns, doubts.odd_columns_among_ranks(ranks), "ranks")
    highest = np.nanmax(ranks, axis=0, initial=0)
    beyond = [name for name, top in zip(names, highest, strict=True) if top > len(columns)]
    if 0 < len(beyond) <= len(columns) / 2 and not columns[0].table.stands_as_given:
        doubts.refuse_columns(
            columns,
            f"ranks of {len(columns)} items go above {len(columns)} in {listing(beyond)}. If that "
            f"names the subjects, pass it as {option('subject')}. If the number is a code, pass it "
            f"as {option('not_shown')} or {option('missing', [...])}.",
        )
    if best == "low" and len(ranks) >= _ENOUGH_ROWS and not _look_like_ranks(ranks):
        doubts.refuse_columns(
            columns,
            f"the rows do not look like rankings. If they are ratings, use "
            f"{reader_name('Ratings.from_wide')}.",
        )


def _look_like_ranks(ranks: Array) -> bool:
    # Ranks of a few among more items, or with the rest all last, tie only at their ends.
    ordered = np.sort(ranks, axis=1)
    has_inner_tie = ((np.diff(ordered) == 0) & (ordered[:, 1:] < ordered[:, -1:])).any(1)
    if has_inner_tie.mean() < 0.05 and (ordered[:, 0] != ordered[:, 1]).mean() > 0.9:
        return True
    styles = ["min", "average"]
    if np.nanmax(ranks, initial=0) > ranks.shape[1] / 4:
        styles.append("dense")
    return doubts.share_of_rankings(ranks, styles) >= 0.5


def value_columns(
    table: Intake, names: Sequence[str] | None, roles: Sequence[Column | None]
) -> list[Column]:
    """The named columns, or else all that have no other role (in Qualtrics, all questions)."""
    if isinstance(names, str):
        raise ValueError(f"Expected a list of columns, not the single name {names!r}.")
    names = None if names is None else list(names)
    taken = {column.name for column in [*roles, *table.subject_columns] if column}
    if table.index_is_row_numbers and not table.names[0]:
        taken.add("")  # R and pandas write their row names there.
    rest = [name for name in table.questions or table.names if name not in taken]
    if names is None:
        rest = [name for name in rest if not (table.questions and DISPLAY_ORDER.fullmatch(name))]
    columns = [table.column(name) for name in names or rest]
    if names is None:
        columns = _without_totals(_without_remarks(columns))
    if len(columns) < 2:
        raise DataError(f"{table.source} needs at least two columns of answers.")
    if names is None:
        _check_all_columns(table, columns)
    return columns


def _without_remarks(columns: list[Column]) -> list[Column]:
    """A column of notes beside numbers."""
    named = [column for column in columns if _REMARKS.fullmatch(fold(column.name))]
    remarks = [column.name for column in named if np.isnan(column.numbers_or_nan()).all()]
    rest = [column for column in columns if column.name not in remarks]
    if remarks and rest and np.isfinite(rest[0].numbers_or_nan()).any():
        state(f"Left out the column {listing(remarks)}, which has no answers")
        return rest
    return columns


def _without_totals(columns: list[Column]) -> list[Column]:
    """The name alone is not enough, since an item may be called Total."""
    named = [column for column in columns if fold(column.name) in TOTALS]
    rest = [column for column in columns if fold(column.name) not in TOTALS]
    if not named or len(rest) < 2:
        return columns
    parts = np.column_stack([column.numbers_or_nan() for column in rest])
    totals = [one.name for one in named if are_totals(parts, one.numbers_or_nan())]
    if totals and np.isfinite(parts).any():
        state(f"Left out {listing(totals)}, which sums up the other columns")
        return [column for column in columns if column.name not in totals]
    return columns


def _check_all_columns(table: Intake, columns: Sequence[Column]) -> None:
    names = [column.name for column in columns]
    questions = dict.fromkeys(name.rsplit("_", 1)[0] for name in names)
    if table.questions and len(questions) > 1 and any("_" in name for name in names):
        problem = f"it has answers to {listing(questions)}."
        doubts.refuse_columns(columns, problem, "To choose one question, or to take them as one")
    reader = long_reader(table)
    if reader and not reader.startswith("Similarities"):
        problem = f"its columns are those of {reader_name(reader)}."
        doubts.refuse_columns(columns, problem, "If each is an item all the same")
    is_ordering = table.options["reader"].endswith("orderings")  # It has a check of its own.
    if not is_ordering and doubts.has_answers_as_names(columns):
        problem = f"its first row ({listing(names, 4)}) looks like answers.{table.if_headless()}"
        doubts.refuse_columns(columns, problem, "If it is a header")


def names_its_subjects(wide: Intake) -> bool:
    """Row numbers tell subjects apart, but do not say that a counted row is just one."""
    return wide.options["subjects"] is not None or not numbers_its_subjects(wide)


def numbers_its_subjects(wide: Intake) -> bool:
    """Whether only the rows' numbers label them, which another table would use for others."""
    subject = wide.options["subject"]
    return wide.has_row_numbers and (subject is None or wide.find(subject) is None)
