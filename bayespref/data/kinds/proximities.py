"""Rated or measured likeness of pairs of items."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeAlias, Unpack

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.data.intake import Intake
from bayespref.data.kinds.rated import Rated
from bayespref.data.layouts.mirrors import is_padding, shares_of_cells
from bayespref.data.layouts.sorts import rows_of_sorts, sorted_pairs
from bayespref.data.layouts.squares import Square
from bayespref.data.layouts.wide import Grid, lengthened, stacked, with_origins
from bayespref.data.options import MatrixOptions, RatingOptions, SubjectOptions, reader
from bayespref.errors import DataError, counted, listing, require_option, state
from bayespref.io.labels import as_text, positions
from bayespref.io.table import Source, Table

KINDS = ("similarity", "dissimilarity")
Matrix: TypeAlias = Source | Array
_IS_MATRIX = "is_matrix"
_MOST_CATEGORIES = 21
_MOST_WHOLE = 11
_OF_SORTS = "Each subject's sort was read as a judgment of every pair: together, or apart."


class Proximities(Rated):
    """How alike two items are, rated or measured, with a pair in each row.

    Args:
        table: A DataFrame, or the path of a file.
        a, b: The columns that name the two items, in either order.
        value: The column of answers. Rows where it is empty were not measured. None reads a design
            without answers, to predict or simulate.
        kind: "similarity" if a higher value means more alike, or "dissimilarity".
        levels: Every category, lowest first. Without them, numbers are categories if there are at
            most 11 whole ones, or at most 21 that recur; and otherwise measurements.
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
        >>> table = pd.DataFrame({"a": ["tea", "tea"], "b": ["coffee", "cola"], "value": [2, 5]})
        >>> bp.Proximities(table, kind="dissimilarity")
        Proximities(2 judgments of 3 items)
    """

    noun = "judgment"
    answer_name = "value"
    option_names = ("kind",)

    @reader
    def __init__(
        self,
        table: Source,
        *,
        a: str = "a",
        b: str = "b",
        value: str | None = "value",
        kind: str | None = None,
        levels: Sequence[object] | None = None,
        **options: Unpack[RatingOptions],
    ) -> None:
        self.kind = _required(kind)
        rows = Intake(table, [a, b, value], options)
        (one, other), labels = rows.labels([rows.column(a), rows.column(b)], "item")
        column = None
        share = np.ones(len(rows))
        notes = list[str]()
        if value is not None:
            column = rows.answers(value)
            is_matrix = _IS_MATRIX in rows.frame.attrs
            share, notes = shares_of_cells(
                column, rows.subjects()[0], one, other, self.sign, is_matrix
            )
        shown = np.minimum(one, other), np.maximum(one, other)
        self._keep_answers(rows, column, levels, labels, shown, share)
        self.note = " ".join(notes) or None

    @classmethod
    @reader
    def from_matrix(
        cls,
        matrix: Matrix | Mapping[Any, Matrix],
        *,
        kind: str | None = None,
        levels: Sequence[object] | None = None,
        **options: Unpack[MatrixOptions],
    ) -> Self:
        """Read a square or a triangle; or one for each subject, in a dict or stacked in one table.

        An empty cell was not measured, and the diagonal is not used. A symmetric matrix gives one
        judgment of each pair, and an asymmetric one two.

        Args:
            matrix: A table or its file, or a dict of those by subject.
            kind, levels: As for `Proximities`.
            subject: The column that names who judged, if there is one.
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
        _required(kind)
        if isinstance(matrix, np.ndarray) and matrix.ndim == 3:
            matrix = dict(enumerate(matrix))
        if not isinstance(matrix, Mapping):
            table = Intake(_as_table(matrix), (), options)
            long = _cells(table, table.roles())
        elif not matrix:
            raise DataError("The dict of matrices is empty.")
        else:
            own = options | {"subject": None, "subjects": None, "weight": None}
            parts = [_of_subject(name, one, own) for name, one in matrix.items()]
            long = pd.concat(parts)
            long.attrs = parts[0].attrs | {"source": "The matrices", "row_noun": "subject"}
            table = Intake(long, (), options | {"subject": "subject", "ignore": ()})
        long.attrs[_IS_MATRIX] = True
        data = cls(long, kind=kind, levels=levels, **table.passed_on())
        return data._of_judged_cells(long)

    @classmethod
    @reader
    def from_sorting(
        cls,
        table: Source,
        *,
        rows: str | None = None,
        columns: Sequence[str] | None = None,
        item: str = "item",
        group: str = "group",
        **options: Unpack[SubjectOptions],
    ) -> Self:
        """Read free sorting. Two items are alike for a subject who put them in one group.

        An empty cell is an item that the subject did not sort.

        Args:
            table: A DataFrame, or the path of a file.
            rows: For a grid whose cells name groups: whether each row is one of the "items" or of
                the "subjects". Without it, each row has a subject, an `item` and its `group`.
            columns: The grid's columns of groups. By default all that have no other role.
            item, group: The columns that name the item and its group, if there is no grid.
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
        source = Intake(table, [item, group], options)
        is_long = rows is None and columns is None and source.find(group)
        is_any_column = not is_long and columns is None
        if is_long:
            source.column(options["subject"] or "subject")
        else:
            grid = Grid.of(table, rows or rows_of_sorts(source, item), columns, item, options)
            source = Intake(grid.long(group), (), grid.table.passed_on() | _ROLES)
            item = "item"
        row, rival, is_together = sorted_pairs(source, item, source.answers(group), is_any_column)
        names = source.column(item).series.array
        long = lengthened(
            source, row, source.roles(), a=names[row], b=names[rival], value=1 * is_together
        )
        given = source.passed_on() | {"kind": "similarity", "levels": [0, 1]}
        data = cls._from_long(long, given, "subject", "a", "b")
        data.note = _OF_SORTS
        return data

    @property
    def sign(self) -> int:
        return 1 if self.kind == "similarity" else -1

    def to_frame(self) -> pd.DataFrame:
        tasks = self.tasks
        columns = {
            "subject": self.subjects[tasks.subject],
            "a": self.items[tasks.item],
            "b": self.items[tasks.other],
            "value": self._answer_column(),
            "count": tasks.count,
        }
        return pd.DataFrame(columns)

    def _facts(self) -> dict[str, str]:
        tasks = self.tasks
        n_items = len(self.items)
        n_judged = len(np.unique(tasks.item * n_items + np.asarray(tasks.other)))
        pairs = f"{n_judged:,} of {n_items * (n_items - 1) // 2:,}"
        return {"kind": self.kind, "pairs judged": pairs} | super()._facts()

    def _are_categories(self, numbers: Array) -> bool:
        n_distinct = len(np.unique(numbers))
        is_few = n_distinct <= (2 if (numbers % 1).any() else _MOST_WHOLE)
        return is_few or n_distinct <= min(_MOST_CATEGORIES, len(numbers) / 2)

    def _of_judged_cells(self, long: pd.DataFrame) -> Self:
        """Predictions are then of the cells that count, by subject and pair."""
        counts = self.asked.tasks.count > 0
        names = ["subject"] * self.names_subjects + ["a", "b"]
        index = pd.MultiIndex.from_frame(long.loc[counts, names])
        self.asked = replace(
            self.asked,
            tasks=self.tasks,
            index=index,
            slot=np.arange(len(index)),
            is_answered=None,
        )
        return self


_ROLES = {"subject": "subject", "reader": "Proximities.from_sorting"}


def _required(kind: str | None) -> str:
    if kind is None:
        raise DataError(
            f"Say what a higher value means: {option('kind', 'similarity')} for more alike, or "
            f"{option('kind', 'dissimilarity')} for less."
        )
    require_option("kind", kind, KINDS)
    return kind


def _as_table(matrix: Matrix) -> Source:
    if isinstance(matrix, list | np.ndarray):
        shape = np.shape(matrix)
        if len(shape) != 2 or shape[0] != shape[1]:
            raise DataError(f"A matrix must be square, not of shape {shape}.")
        matrix = pd.DataFrame(matrix)
    return matrix


def _of_subject(subject: object, matrix: Matrix, options: Mapping[str, Any]) -> pd.DataFrame:
    """Another matrix may write its numbers another way, so they are read here."""
    try:
        long = _cells(Intake(_as_table(matrix), (), options), {})
    except DataError as error:
        raise DataError(f"For subject {listing([subject])}: {error}") from None
    column = Table(long).column("value")
    numbers = column.numbers_or_nan()
    long["value"] = np.where(np.isnan(numbers), column.series.to_numpy(object), numbers)
    places = [f"{as_text(subject)}, row {as_text(item)}" for item in long["a"]]
    return long.assign(subject=[subject] * len(long)).set_axis(places)


def _cells(table: Intake, roles: dict[str, Any]) -> pd.DataFrame:
    """A long table of those that are not empty."""
    square = Square.of(table, [*roles.values(), *table.subject_columns], is_loose=True)
    columns = square.columns
    row, position = np.nonzero(~np.column_stack([column.missing() for column in columns]))
    numbers = np.column_stack([column.numbers_or_nan() for column in columns])[row, position]
    own_position = positions(square.row_item, square.column_item)[row]
    is_filler = is_padding(
        numbers, (position > own_position) & (own_position >= 0), position < own_position
    )
    if is_filler.any():
        state("A matrix whose one half is all 0 was read as a triangle", table.source)
    row = row[~is_filler]
    position = position[~is_filler]
    a = square.row_item[row]
    b = square.column_item[position]
    if not len(a):
        raise DataError(f"{table.source} has only empty cells.")
    named = pd.unique(np.r_[square.row_item, square.column_item])
    if len(lost := named[positions(named, pd.unique(np.r_[a, b])) < 0]) and roles:
        state(f"Left out {counted(len(lost), 'item')} with only empty cells", listing(lost))
    long = lengthened(table, row, roles, a=a, b=b, value=stacked(columns, row, position))
    return with_origins(long, "value", columns, position)
