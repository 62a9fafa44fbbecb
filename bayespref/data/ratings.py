"""Ratings in ordered categories."""

import re
from collections.abc import Sequence
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from bayespref.arrays import Array
from bayespref.data import doubts
from bayespref.data.intake import Intake, check_counts
from bayespref.data.judgments import Judgments
from bayespref.data.options import RowOptions, SubjectOptions, reader
from bayespref.data.tasks import UNPICKED, Tasks
from bayespref.data.wide import (
    is_hidden,
    item_labels,
    lengthened,
    names_its_subjects,
    stacked,
    value_columns,
    with_origins,
)
from bayespref.errors import DataError, DataWarning, listing, require_option, warn
from bayespref.reading.labels import as_text, fold
from bayespref.reading.table import Column, Source

_MOST_LEVELS = 201
_REFUSAL = re.compile(r"don.?t know|do not know|refus|no answer|not applicable|prefer not")


class Ratings(Judgments):
    """Ratings, one to a row. A higher category means a higher score.

    Args:
        table: A DataFrame or the path of a file.
        item: The column that names the item, or a list of columns whose combinations are the
            items and which become their features.
        rating: The column of categories. Rows where it is empty are skipped. None reads a design
            without answers, to predict or simulate.
        levels: Every category, lowest first, used or not. Needed for text, unless the column is
            an ordered categorical. By default the numbers that occur.
    """

    noun = "rating"
    compares = False
    option_names = ("levels",)

    @reader
    def __init__(
        self,
        table: Source,
        *,
        item: str | Sequence[str] = "item",
        rating: str | None = "rating",
        levels: Sequence[object] | None = None,
        **options: Unpack[RowOptions],
    ) -> None:
        rows = Intake(table, [item, rating], options)
        codes, labels = rows.items(item)
        who, people = rows.subjects()
        self.levels: list[Any] = []
        level = np.zeros(len(rows), dtype=np.int64)
        if rating is not None:
            self.levels, level = _read_levels(rows.answers(rating), _real(levels, rows))
        tasks = Tasks(
            subjects=people,
            items=labels,
            subject=who,
            count=rows.counts(skipped=level < 0),
            size=np.ones(len(rows), dtype=np.int64),
            item=codes,
            place=np.maximum(len(self.levels) - 1 - level, 0),
            pick=np.full(len(rows), UNPICKED, dtype=np.int8),
        )
        self._keep(rows, tasks, tasks.start, level >= 0 if rating else None)

    @classmethod
    @reader
    def from_frequencies(
        cls,
        table: Source,
        *,
        levels: Sequence[Any],
        item: str | Sequence[str] = "item",
        **options: Unpack[SubjectOptions],
    ) -> Self:
        """Read a table with a row per item (and subject) and a column of counts per category.

        `levels` names those columns, lowest category first.
        """
        wide = Intake(table, [item, *map(as_text, levels)], options)
        # A code is either a category, whose column is then left out, or a cell's.
        codes = [code for code in wide.missing_codes if fold(code) not in map(fold, levels)]
        levels = _real(levels, wide)
        names = [item] if isinstance(item, str) else list(item)
        roles = {name: wide.column(name) for name in names} | wide.roles()
        counts = []
        for column in value_columns(wide, levels, []):
            given = column.without(codes).numbers(allow_missing=True)
            counts.append(np.nan_to_num(given))
            check_counts(column, counts[-1])
        row, level = np.divmod(np.arange(len(wide) * len(levels)), len(levels))
        rating, count = np.array(levels, dtype=object)[level], np.column_stack(counts).ravel()
        long = lengthened(wide, row, roles, rating=rating, count=count)
        return cls(long, item=item, levels=levels, **wide.passed_on())

    @classmethod
    @reader
    def from_wide(
        cls,
        table: Source,
        *,
        rows: str | None = None,
        columns: Sequence[str] | None = None,
        item: str = "item",
        levels: Sequence[object] | None = None,
        not_shown: object = None,
        **options: Unpack[RowOptions],
    ) -> Self:
        """Read a grid of ratings.

        Args:
            rows: Whether each row is one of the "subjects", as by default, or of the "items". Rows
                are named by their subject or `item` column, or else by the index.
            columns: The columns of ratings. By default all that have no other role.
            levels: As for `Ratings`.
            not_shown: The code for an item that was not shown, such as 0, or "" for an empty
                cell. Otherwise an empty cell is a rating that was skipped.
        """
        if rows is not None:
            require_option("rows", rows, ("subjects", "items"))
        is_by_subject = rows != "items"
        named = map(as_text, () if columns is None else columns)
        wide = Intake(table, [*named, None if is_by_subject else item], options, is_by_subject)
        roles = wide.roles()
        if not is_by_subject:
            if roles["subject"] or wide.subject_columns or wide.weight_column():
                raise ValueError(
                    'With rows="items" the columns are the subjects, so none describes them.'
                )
            roles["item"] = wide.optional(item, "item") or wide.row_labels()
        given = value_columns(wide, columns, list(roles.values()))
        row, position = np.nonzero(~np.column_stack([is_hidden(one, not_shown) for one in given]))
        given = [column.without(wide.missing_codes) for column in given]
        if rows is None and len(given) > max(2 * len(wide), 20):
            warn(
                f"{wide.source} was read as {len(wide):,} subjects who rate {len(given):,} items. "
                'If its rows are the items, pass rows="items"; if not, pass rows="subjects".',
                DataWarning,
            )
        if columns is None:
            _doubt_grid(given, levels, "subject" if is_by_subject else "item")
        other = {"item" if is_by_subject else "subject": item_labels(given)[position]}
        long = lengthened(wide, row, roles, **other, rating=stacked(given, row, position))
        long = with_origins(long, "rating", given, position)
        data = cls._from_long(long, wide.passed_on() | {"levels": _real(levels, wide)}, *other)
        data.names_subjects = not is_by_subject or names_its_subjects(wide)
        return data

    def level_of(self, tasks: Tasks) -> Array:
        """Each rating's position in `levels`."""
        return len(self.levels) - 1 - tasks.place

    def answer_codes(self, tasks: Tasks) -> Array:
        return self.level_of(tasks) + 1

    def rough_scores(self) -> Array:
        return 2 * (self.tasks.place.mean() - self.tasks.place) / max(len(self.levels) - 1, 1)

    def to_frame(self) -> pd.DataFrame:
        tasks = self.tasks
        rating = pd.Categorical.from_codes(self.level_of(tasks), self.levels, ordered=True)
        is_numeric = not any(isinstance(level, str) for level in self.levels)
        columns = {
            "subject": self.subjects[tasks.subject],
            "item": self.items[tasks.item],
            "rating": np.asarray(rating) if is_numeric else rating,
            "count": tasks.count,
        }
        return pd.DataFrame(columns)


def _real(levels: Any, table: Intake) -> Any:
    """The categories given, without any that mean no answer."""
    codes = set(map(fold, table.missing_codes))
    is_list = levels is not None and not isinstance(levels, str | set | frozenset)
    return [one for one in levels if fold(one) not in codes] if codes and is_list else levels


def _doubt_grid(columns: Sequence[Column], levels: Sequence[object] | None, key: str) -> None:
    """Look for columns that label or describe the rows, and were taken for ratings."""
    numbers = np.column_stack([column.numbers_or_nan() for column in columns])
    is_text = np.isnan(numbers).all(0) & [not column.missing().all() for column in columns]
    if levels is None and 0 < is_text.sum() < len(columns):
        column = columns[int(is_text.argmax())]
        remedy = 'rows="items"' if fold(column.name) == "item" else f"{key}={column.name!r}"
        column.reject(
            ~column.missing(),
            f"is not a rating. If this column names the rows, pass {remedy}; "
            "otherwise list the ratings' columns in columns=.",
        )
    strangers = doubts.strangers_among_ratings([column.name for column in columns], numbers)
    doubts.warn_of_strangers(columns, strangers, "ratings")
    if len(numbers) >= 10 and len(columns) > 3 and doubts.share_of_rankings(numbers) == 1:
        warn(
            "Every row is a ranking, but was read as ratings, in which higher is better. If these "
            "are ranks, use Rankings.from_wide.",
            DataWarning,
        )


def _read_levels(column: Column, given: Sequence[object] | None) -> tuple[list[Any], Array]:
    """The categories, and each row's position among them, or -1 where it is empty."""
    if isinstance(given, str | set | frozenset):
        raise ValueError(f"levels must be a list of categories, lowest first, not {given!r}.")
    dtype = column.series.dtype
    if given is None and isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        given = list(dtype.categories)
        _warn_of_refusals(column, given)
    numbers, missing = column.numbers_or_nan(), column.missing()
    if given is None:
        advice = "List text categories from lowest to highest in levels=, and any that mean"
        advice = "List cells that mean" if np.isfinite(numbers).mean() > 0.5 else advice
        column.reject(
            ~np.isfinite(numbers) & ~missing, f"is not a number. {advice} no answer in missing=."
        )
        doubts.warn_of_stray_codes(column, numbers, "; if it is a rating, list all in levels=")
        given = [int(x) if x.is_integer() else x for x in np.unique(numbers[~missing]).tolist()]
    levels = [
        level.item()
        if isinstance(level, np.number)
        else level
        if type(level) in (int, float)
        else as_text(level)
        for level in given
    ]
    position = {fold(as_text(level)): n for n, level in enumerate(levels)}
    if len(position) < len(levels):
        raise DataError(f"levels names a category twice: {listing(levels, 15)}.")
    if len(levels) > _MOST_LEVELS:
        raise DataError(
            f"Column {column.name!r} has {len(levels):,} categories, and the limit is "
            f"{_MOST_LEVELS}. Round the ratings, or group them."
        )
    level = column.by_row([position.get(fold(text), -1) for text in column.texts])
    for n, value in enumerate(levels):
        if not isinstance(value, str):
            level[numbers == value] = n
    column.reject(
        (level < 0) & ~missing,
        f"is not one of the levels {listing(levels, 15)}. If it means no answer, list it in "
        "missing=[...].",
    )
    return levels, level


def _warn_of_refusals(column: Column, levels: Sequence[object]) -> None:
    """An SPSS file may label a refusal without declaring it missing."""
    refusals = [level for level in levels if _REFUSAL.search(fold(level))]
    if refusals:
        warn(
            f"Column {column.name!r} has the category {listing(refusals)}, which was read as a "
            f"rating. If it means no answer, pass missing={refusals!r}.",
            DataWarning,
        )
