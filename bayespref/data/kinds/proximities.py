"""Rated or measured likeness of pairs of items."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias, Unpack

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, group_rows, sum_by
from bayespref.data.intake import BY_ROW, BY_SUBJECT, Intake, Options, reader
from bayespref.data.judgments import Asked, Judgments
from bayespref.data.kinds.rated import Rated, read_grid
from bayespref.data.layouts.grids import long_grid
from bayespref.data.layouts.matrices import (
    joined_matrices,
    long_matrix,
    long_sorts,
    shares_of_cells,
)
from bayespref.errors import DataError, listing, option, require_option
from bayespref.io.table import Source, Table

KINDS = ("similarity", "dissimilarity")
Matrix: TypeAlias = Source | Array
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

    @reader(*BY_ROW, "continuous", "knots")
    def __init__(
        self,
        table: Source,
        *,
        a: str = "a",
        b: str = "b",
        value: str | None = "value",
        kind: str | None = None,
        levels: Sequence[object] | None = None,
        **options: Unpack[Options],
    ) -> None:
        kind = _required(kind)
        self._read(Intake(table, [a, b, value], options), kind, levels, (a, b), value)

    def _read(
        self,
        table: Intake,
        kind: str,
        levels: Sequence[object] | None,
        sides: Sequence[str] = ("a", "b"),
        value: str | None = "value",
        is_matrix: bool = False,
    ) -> None:
        self.kind = kind
        (a, b), labels = table.labels(list(map(table.column, sides)), "item")
        column = None if value is None else table.answers(value)
        share = np.ones(len(table))
        if column:
            share, notes = shares_of_cells(column, table.subjects()[0], a, b, self.sign, is_matrix)
            self.note = " ".join(notes) or None
        self._keep_answers(
            table, column, levels, labels, [np.minimum(a, b), np.maximum(a, b)], share
        )
        if is_matrix:  # Predictions are then of the cells that count, by subject and pair.
            keys = ["subject", "a", "b"] if self.names_subjects else ["a", "b"]
            index = pd.MultiIndex.from_frame(table.frame.loc[self.asked.tasks.count > 0, keys])
            self.asked = Asked(self.tasks, index, np.arange(len(index)))

    @classmethod
    @reader(*BY_SUBJECT, "continuous", "knots")
    def from_matrix(
        cls,
        matrix: Matrix | Mapping[Any, Matrix],
        *,
        kind: str | None = None,
        levels: Sequence[object] | None = None,
        **options: Unpack[Options],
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
        kind = _required(kind)
        if isinstance(matrix, np.ndarray) and matrix.ndim == 3:
            matrix = dict(enumerate(matrix))
        if not isinstance(matrix, Mapping):
            table = Intake(_as_table(matrix), (), options)
            long = long_matrix(table)
        elif matrix:
            long = joined_matrices(
                {name: _of_subject(name, matrix[name], options) for name in matrix}
            )
            table = Intake(long, (), {**options, "subject": "subject", "ignore": ()})
        else:
            raise DataError("The dict of matrices is empty.")
        return cls._from_long(table.made_long(long), kind, levels, is_matrix=True)

    @classmethod
    @reader(*BY_SUBJECT)
    def from_sorting(
        cls,
        table: Source,
        *,
        rows: str | None = None,
        columns: Sequence[str] | None = None,
        item: str = "item",
        group: str = "group",
        **options: Unpack[Options],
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
        sorts = Intake(table, [item, group], options)
        is_long = rows is None and columns is None and sorts.find(group)
        if is_long:
            sorts.column(options["subject"] or "subject")
        else:
            wide, items, grid = read_grid(
                table, rows or _rows_of(sorts, item), columns, item, options
            )
            sorts = wide.made_long(long_grid(wide, items, grid, group))
            item = "item"
        is_any_column = not is_long and columns is None
        long = long_sorts(
            sorts, sorts.column(item), sorts.answers(group), sorts.subjects(), is_any_column
        )
        data = cls._from_long(sorts.made_long(long, "subject", "a", "b"), "similarity", [0, 1])
        data.note = _OF_SORTS
        return data

    @property
    def sign(self) -> int:
        return 1 if self.kind == "similarity" else -1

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


def _of_subject(subject: object, matrix: Matrix, options: Options) -> Table:
    """One subject's matrix as a long table. A fault in it names the subject."""
    without_roles = {**options, "subject": None, "subjects": None, "weight": None}
    try:
        return long_matrix(Intake(_as_table(matrix), (), without_roles), states_lost_items=False)
    except DataError as error:
        raise DataError(f"For subject {listing([subject])}: {error}") from None


def _rows_of(table: Intake, item: str) -> str:
    """Whether the rows of a grid of sorts are "items" or "subjects", which only its labels tell."""
    index = table.frame.index.name
    has_items = bool(table.find(item)) or index == item
    if has_items == (bool(table.role("subject")) or index == table.options["subject"]):
        raise DataError(
            f"Say whether each row of {table.source} is an item or a subject: "
            f"{option('rows', 'items')} or {option('rows', 'subjects')}. For a row per subject "
            f"and item, name the column {option('group')}."
        )
    return "items" if has_items else "subjects"


def has_one_matrix_each(data: Judgments) -> bool:
    """Whether all of a subject's pairs are on one scale, as separate rankings' are not."""
    tasks = data.tasks
    is_one_ranking = len(tasks) == len(tasks.subjects) and tasks.size.min() >= len(tasks.items)
    return tasks.other is not None and (isinstance(data, Rated) or is_one_ranking)


def mean_answers(data: Judgments, by_subject: bool) -> tuple[Array, Array, int]:
    """For each distinct pair: one of its slots, and its mean answer; and 1 if higher is more alike.

    Categories that are text count from 1, and so do ranks.
    """
    tasks = data.tasks
    answer = tasks.place + 1.0
    sign = -1
    if isinstance(data, Rated):
        answer = data.numbers(tasks)
        sign = data.sign
    keys = [tasks.subject[tasks.task]] if by_subject else []
    pair, slot = group_rows([*keys, tasks.item, np.asarray(tasks.other)])
    weight = (tasks.count * data.relative_weights[tasks.subject])[tasks.task]
    return slot, sum_by(pair, weight * answer, len(slot)) / sum_by(pair, weight, len(slot)), sign
