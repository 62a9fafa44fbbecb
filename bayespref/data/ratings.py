"""Ratings in ordered categories."""

from collections.abc import Sequence
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from bayespref.arrays import Array
from bayespref.data.intake import Intake, check_counts, passed_on
from bayespref.data.judgments import Judgments
from bayespref.data.options import RowOptions, SubjectOptions, reader
from bayespref.data.tasks import UNPICKED, Tasks
from bayespref.data.wide import lengthened, value_columns
from bayespref.errors import DataError, listing
from bayespref.reading.labels import as_text, fold
from bayespref.reading.table import Column, Source

_MOST_LEVELS = 201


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
            self.levels, level = _read_levels(rows.column(rating), levels)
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
        names = [item] if isinstance(item, str) else list(item)
        roles = {name: wide.column(name) for name in names} | wide.roles()
        counts = []
        for column in value_columns(wide, levels, []):
            counts.append(np.nan_to_num(column.numbers(allow_missing=True)))
            check_counts(column, counts[-1])
        row, level = np.divmod(np.arange(len(wide) * len(levels)), len(levels))
        rating, count = np.array(levels, dtype=object)[level], np.column_stack(counts).ravel()
        long = lengthened(wide, row, roles, rating=rating, count=count)
        return cls(long, item=item, levels=levels, **passed_on(options))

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


def _read_levels(column: Column, given: Sequence[object] | None) -> tuple[list[Any], Array]:
    """The categories, and each row's position among them, or -1 where it is empty."""
    if isinstance(given, str | set | frozenset):
        raise ValueError(f"levels must be a list of categories, lowest first, not {given!r}.")
    dtype = column.series.dtype
    if given is None and isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        given = list(dtype.categories)
    numbers, missing = column.numbers_or_nan(), column.missing()
    if given is None:
        column.reject(
            ~np.isfinite(numbers) & ~missing,
            "is not a number. List text categories from lowest to highest in levels=.",
        )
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
    column.reject((level < 0) & ~missing, f"is not one of the levels {listing(levels, 15)}.")
    return levels, level
