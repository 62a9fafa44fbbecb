"""Ratings of single items."""

from collections.abc import Sequence
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from bayespref.data.doubts import refuse_crossed_column
from bayespref.data.intake import BY_ROW, BY_SUBJECT, Intake, Options, listed, reader
from bayespref.data.kinds.rated import Rated, read_grid, without_codes
from bayespref.data.layouts.grids import answer_columns, check_ratings, long_grid
from bayespref.errors import DataError, option
from bayespref.io.labels import as_text, fold
from bayespref.io.table import Source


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
        time: The column that says when: dates, numbers or ordered labels. It may be in the table of
            subjects.
        dayfirst: Whether 01/02/2020 is in February, if no other date shows that.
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

    @reader(*BY_ROW, "continuous", "knots", "time", "dayfirst")
    def __init__(
        self,
        table: Source,
        *,
        item: str | Sequence[str] = "item",
        rating: str | None = "rating",
        levels: Sequence[object] | None = None,
        **options: Unpack[Options],
    ) -> None:
        self._read(Intake(table, [item, rating], options), item, rating, levels)

    def _read(
        self, table: Intake, item: str | Sequence[str], rating: str | None, levels: Sequence | None
    ) -> None:
        codes, labels = table.items(item)
        column = None if rating is None else table.answers(rating)
        self._keep_answers(table, column, levels, labels, [codes], np.ones(len(table)))

    @classmethod
    @reader(*BY_SUBJECT, "time", "dayfirst")
    def from_frequencies(
        cls,
        table: Source,
        *,
        levels: Sequence[Any],
        item: str | Sequence[str] = "item",
        **options: Unpack[Options],
    ) -> Self:
        """Read a table with a row per item (and subject) and a column of counts per category.

        Args:
            table: A DataFrame, or the path of a file.
            levels: The columns of counts, lowest category first.
            item: As for `Ratings`.
            subject: The column that names who judged, if there is one.
            weight: The column of subjects' survey weights. They add no information.
            time: The column that says when: dates, numbers or ordered labels. It may be in the
                table of subjects.
            dayfirst: Whether 01/02/2020 is in February, if no other date shows that.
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
        codes = [code for code in wide.missing or () if fold(code) not in map(fold, levels)]
        levels = without_codes(levels, wide)
        cells: dict[str, object] = {
            name: wide.column(name) for name in map(str, listed("item", item))
        }
        counts = [column.without(codes).counts(True) for column in answer_columns(wide, levels)]
        count = np.nan_to_num(np.column_stack(counts))
        cells.update(rating=np.array(levels, dtype=object), count=count)
        long = wide.melt(np.ones(count.shape, dtype=bool), cells)
        return cls._from_long(wide.made_long(long), item, "rating", levels)

    @classmethod
    @reader(*BY_ROW, "continuous", "knots", "time", "dayfirst")
    def from_wide(
        cls,
        table: Source,
        *,
        rows: str | None = None,
        columns: Sequence[str] | None = None,
        item: str = "item",
        levels: Sequence[object] | None = None,
        not_shown: object = None,
        **options: Unpack[Options],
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
            time: The column that says when: dates, numbers or ordered labels. It may be in the
                table of subjects.
            dayfirst: Whether 01/02/2020 is in February, if no other date shows that.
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
        wide, items, grid = read_grid(
            table, "subjects" if rows is None else rows, columns, item, options
        )
        if rows is None and len(grid) > max(2 * len(wide), 20):
            raise DataError(
                f"{wide.source} would be {len(wide):,} subjects who rate {len(grid):,} items. If "
                f"so, pass {option('rows', 'subjects')}. If its rows are the items, pass "
                f"{option('rows', 'items')}."
            )
        if columns is None:
            answers = [column.without_missing() for column in grid]
            check_ratings(answers, levels is not None, "item" if items else "subject")
        key = items or wide.roles()["subject"]
        refuse_crossed_column(wide, wide.by_time(pd.factorize(key.text_by_row())[0]))
        long = long_grid(wide, items, grid, "rating", not_shown)
        rated = wide.made_long(long, "subject" if items else "item")
        if items:
            rated.numbers_subjects = isinstance(wide.frame.columns, pd.RangeIndex)
        return cls._from_long(rated, "item", "rating", without_codes(levels, wide))
