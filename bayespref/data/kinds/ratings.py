"""Ratings of single items."""

from collections.abc import Sequence
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from bayespref.core.spelling import option, reader_name
from bayespref.data import doubts
from bayespref.data.intake import Intake, check_counts
from bayespref.data.kinds.rated import Rated, without_codes
from bayespref.data.layouts.wide import (
    Grid,
    lengthened,
    names_its_subjects,
    numbers_its_subjects,
    value_columns,
)
from bayespref.data.options import RatingOptions, SubjectOptions, reader
from bayespref.errors import DataError, listing
from bayespref.io.labels import as_text, fold
from bayespref.io.table import Column, Source


class Ratings(Rated):
    """Ratings in categories or on a line scale, one to a row. Higher means a higher score.

    Args:
        table: A DataFrame, or the path of a file.
        item: The column that names the item, or a list of columns whose combinations are the items
            and which become their features.
        rating: The column of answers. Rows where it is empty are skipped. None reads a design
            without answers, to predict or simulate.
        levels: Every category, lowest first, used or not. Needed for text, unless the column is an
            ordered categorical. By default the numbers that occur, unless there are over 201 of
            them, which are then measurements.
        subject: The column that names who judged, if there is one.
        count: The column of non-negative weights, if any. A task has just one.
        weight: The column of subjects' survey weights. They add no information.
        continuous: True takes numbers as measurements, and False as categories.
        knots: For measurements: the scale's two ends and any points between at which its
            transformation may bend, or how many to place. 2 makes it linear. By default at most 13.
        items: A table of the items' features, keyed by an item column or by the index.
        subjects: The same for the subjects; or a list of the table's own columns.
        missing: Codes that mean an empty answer, such as [-99]. Features are not affected. [] says
            that no cell is such a code, whatever it looks like.
        ignore: Columns to leave unread, whatever they look like.
        exact_labels: True keeps labels apart that differ only by letter case or a dot.
        categorical: Features whose numbers are codes for levels, and not amounts.
        conditional: Features of the items in which an empty cell means "does not apply".
        labels: A codebook: a table of `feature`, `level`, `label` and, for prices, `amount`. Its
            features get these levels in place of their codes. The feature "item" labels the items.

    Examples:
        >>> table = pd.DataFrame({"item": ["tea", "coffee"], "rating": ["fair", "good"]})
        >>> bp.Ratings(table, levels=["poor", "fair", "good"])
        Ratings(2 ratings of 2 items)
    """

    noun = answer_name = "rating"

    @reader
    def __init__(
        self,
        table: Source,
        *,
        item: str | Sequence[str] = "item",
        rating: str | None = "rating",
        levels: Sequence[object] | None = None,
        **options: Unpack[RatingOptions],
    ) -> None:
        rows = Intake(table, [item, rating], options)
        codes, labels = rows.items(item)
        column = None if rating is None else rows.answers(rating)
        self._keep_answers(rows, column, levels, labels, [codes])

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

        Args:
            table: A DataFrame, or the path of a file.
            levels: The columns of counts, lowest category first.
            item: As for `Ratings`.
            subject: The column that names who judged, if there is one.
            weight: The column of subjects' survey weights. They add no information.
            items: A table of the items' features, keyed by an item column or by the index.
            subjects: The same for the subjects; or a list of the table's own columns.
            missing: Codes that mean an empty answer, such as [-99]. Features are not affected. []
                says that no cell is such a code, whatever it looks like.
            ignore: Columns to leave unread, whatever they look like.
            exact_labels: True keeps labels apart that differ only by letter case or a dot.
            categorical: Features whose numbers are codes for levels, and not amounts.
            conditional: Features of the items in which an empty cell means "does not apply".
            labels: A codebook: a table of `feature`, `level`, `label` and, for prices, `amount`.
                Its features get these levels in place of their codes. The feature "item" labels the
                items.

        Returns:
            The judgments.
        """
        wide = Intake(table, [item, *map(as_text, levels)], options)
        # A code is either a category, whose column is then left out, or a cell's.
        codes = [code for code in wide.missing_codes if fold(code) not in map(fold, levels)]
        levels = without_codes(levels, wide)
        names = [item] if isinstance(item, str) else list(item)
        roles = {name: wide.column(name) for name in names} | wide.roles()
        counts = []
        for column in value_columns(wide, levels, []):
            given = column.without(codes).numbers(allow_missing=True)
            counts.append(np.nan_to_num(given))
            check_counts(column, counts[-1])
        row, level = np.divmod(np.arange(len(wide) * len(levels)), len(levels))
        rating = np.array(levels, dtype=object)[level]
        count = np.column_stack(counts).ravel()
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
        **options: Unpack[RatingOptions],
    ) -> Self:
        """Read a grid of ratings.

        Args:
            table: A DataFrame, or the path of a file.
            rows: Whether each row is one of the "subjects", as by default, or of the "items". Rows
                are named by their subject or `item` column, or else by the index.
            columns: The columns of ratings. By default all that have no other role.
            item: The column that names the item, if the rows are items.
            levels: As for `Ratings`.
            not_shown: The code for an item that was not shown, such as 0, or "" for an empty cell.
                Otherwise an empty cell is a rating that was skipped.
            subject: The column that names who judged, if there is one.
            count: The column of non-negative weights, if any. A task has just one.
            weight: The column of subjects' survey weights. They add no information.
            continuous: True takes numbers as measurements, and False as categories.
            knots: For measurements: the scale's two ends and any points between at which its
                transformation may bend, or how many to place. 2 makes it linear. By default at most
                13.
            items: A table of the items' features, keyed by an item column or by the index.
            subjects: The same for the subjects; or a list of the table's own columns.
            missing: Codes that mean an empty answer, such as [-99]. Features are not affected. []
                says that no cell is such a code, whatever it looks like.
            ignore: Columns to leave unread, whatever they look like.
            exact_labels: True keeps labels apart that differ only by letter case or a dot.
            categorical: Features whose numbers are codes for levels, and not amounts.
            conditional: Features of the items in which an empty cell means "does not apply".
            labels: A codebook: a table of `feature`, `level`, `label` and, for prices, `amount`.
                Its features get these levels in place of their codes. The feature "item" labels the
                items.

        Returns:
            The judgments.
        """
        grid = Grid.of(table, "subjects" if rows is None else rows, columns, item, options)
        wide = grid.table
        given = grid.answers
        if rows is None and len(given) > max(2 * len(wide), 20):
            raise DataError(
                f"{wide.source} would be {len(wide):,} subjects who rate {len(given):,} items. If "
                f"so, pass {option('rows', 'subjects')}. If its rows are the items, pass "
                f"{option('rows', 'items')}."
            )
        if columns is None:
            _check_grid(given, levels, "subject" if grid.is_by_subject else "item")
        if key := grid.roles["subject" if grid.is_by_subject else "item"]:
            doubts.refuse_crossed_column(wide.unused(), pd.factorize(key.text_by_row())[0])
        passed = wide.passed_on() | {"levels": without_codes(levels, wide)}
        data = cls._from_long(grid.long("rating", not_shown), passed, grid.across)
        data.names_subjects = not grid.is_by_subject or names_its_subjects(wide)
        are_numbered = isinstance(wide.frame.columns, pd.RangeIndex)
        data.numbers_subjects = numbers_its_subjects(wide) if grid.is_by_subject else are_numbered
        return data

    def to_frame(self) -> pd.DataFrame:
        tasks = self.tasks
        columns = {
            "subject": self.subjects[tasks.subject],
            "item": self.items[tasks.item],
            "rating": self._answer_column(),
            "count": tasks.count,
        }
        return pd.DataFrame(columns)


def _check_grid(columns: Sequence[Column], levels: Sequence[object] | None, key: str) -> None:
    """Look for columns that label or describe the rows, and were taken for ratings."""
    numbers = np.column_stack([column.numbers_or_nan() for column in columns])
    is_text = np.isnan(numbers).all(0) & [not column.missing().all() for column in columns]
    if levels is None and 0 < is_text.sum() < len(columns):
        column = columns[int(is_text.argmax())]
        remedy = (
            f"{option('rows', 'items')}"
            if fold(column.name) == "item"
            else option(key, column.name)
        )
        column.reject(
            ~column.missing(),
            f"is not a rating. If this column names the rows, pass {remedy}; "
            f"otherwise list the ratings' columns in {option('columns')}.",
        )
    if chosen := doubts.choices_among([column.name for column in columns], numbers):
        doubts.refuse_columns(
            columns,
            f"{listing(chosen, 4)} seem to say what was chosen. If so, use "
            f"{reader_name('Choices.from_design')} or {reader_name('Choices.from_wide')}.",
        )
    odd = doubts.odd_columns_among_ratings([column.name for column in columns], numbers)
    doubts.refuse_odd_columns(columns, odd, "ratings")
    if len(numbers) >= 10 and len(columns) > 3 and doubts.share_of_rankings(numbers) == 1:
        doubts.refuse_columns(
            columns,
            f"every row is a ranking. If these are ranks, use {reader_name('Rankings.from_wide')}.",
        )
