"""Judgments of how alike items are."""

from collections.abc import Sequence
from typing import Self, Unpack

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, group_rows
from bayespref.data.intake import BY_ROW, BY_TASK, Intake, Options, reader
from bayespref.data.kinds.grouped import Grouped, read_ranks
from bayespref.data.layouts.grids import long_conditional_ranks
from bayespref.data.outcomes import FIRST, read_outcomes
from bayespref.errors import option, require_option
from bayespref.io.codes import read_marks
from bayespref.io.labels import as_text, positions
from bayespref.io.table import Column, Source, Table

_JUDGED = ("more_alike", "less_alike")
_TRIANGLE = ((0, 1), (0, 2), (1, 2))


class Similarities(Grouped):
    """Rankings of pairs of items by how alike they are, with a row for each pair shown.

    Every design in Takane and Carroll (1981) is a case of this; the `from_` methods read each as it
    is usually recorded.

    Args:
        table: A DataFrame, or the path of a file.
        a, b: The columns that name the pair's two items.
        rank: The column of ranks; empty means shown but not picked. None reads a design without
            answers, to predict or simulate.
        subject: The column that names who judged, if there is one.
        task: The column that tells one subject's tasks apart, if there is one.
        count: The column of non-negative weights, if any. A task has just one.
        weight: The column of subjects' survey weights. They add no information.
        best: Whether the best item, or most alike pair, has the "low" or "high" rank.
        direction: Whether subjects picked "best_first" or "worst_first".
        ties: "exact" sums over the orders within a tie. Takane and Carroll's "weak" (never
            compared) and "strong" (found alike) bias the size of the scores.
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
        >>> table = pd.DataFrame({"a": ["tea", "tea"], "b": ["coffee", "cola"], "rank": [1, 2]})
        >>> bp.Similarities(table)
        Similarities(1 task of 3 items)
    """

    noun = "task"
    option_names = ("direction", "ties")

    @reader(*BY_TASK, "best", "direction", "ties")
    def __init__(
        self,
        table: Source,
        *,
        a: str = "a",
        b: str = "b",
        rank: str | None = "rank",
        **options: Unpack[Options],
    ) -> None:
        self._read(Intake(table, [a, b, rank], options), a, b, rank)

    def _read(self, table: Intake, a: str = "a", b: str = "b", rank: str | None = "rank") -> None:
        codes, labels = table.labels([table.column(a), table.column(b)], "item")
        table.column(b).reject(codes[0] == codes[1], "is paired with itself.")
        self._keep_ranks(self._group(table, labels, [np.minimum(*codes), np.maximum(*codes)]), rank)

    @classmethod
    @reader(*BY_TASK, "best", "direction", "ties")
    def from_conditional_ranks(
        cls,
        table: Source,
        *,
        standard: str = "standard",
        item: str = "item",
        rank: str = "rank",
        wide: bool = False,
        not_shown: object = None,
        **options: Unpack[Options],
    ) -> Self:
        """Read items ranked by their likeness to a standard: all, the first few, or a subset.

        `task` is only needed if a subject ranked for one standard more than once.

        Args:
            table: A DataFrame, or the path of a file.
            standard, item, rank: The columns of a table with a row per comparison item.
            wide: Instead there is a row per standard and a column of ranks per item. The standard's
                own column must be empty or 0.
            not_shown: In a wide table, as for `Rankings.from_wide`.
            subject: The column that names who judged, if there is one.
            task: The column that tells one subject's tasks apart, if there is one.
            count: The column of non-negative weights, if any. A task has just one.
            weight: The column of subjects' survey weights. They add no information.
            best: Whether the best item, or most alike pair, has the "low" or "high" rank.
            direction: Whether subjects picked "best_first" or "worst_first".
            ties: "exact" sums over the orders within a tie. Takane and Carroll's "weak" (never
                compared) and "strong" (found alike) bias the size of the scores.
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
        source = Intake(table, [standard] if wide else [standard, item, rank], options)
        if wide:
            long = long_conditional_ranks(source, source.column(standard), not_shown)
            return cls._from_long(source.made_long(long, "a", "b"))
        if not_shown is not None:
            raise ValueError(f"not_shown applies only with {option('wide', True)}.")
        column = source.answers(rank)
        return cls._around_standards(source, standard, item, column.with_cells(read_ranks(column)))

    @classmethod
    @reader(*BY_TASK, "direction", "ties")
    def from_picks(
        cls,
        table: Source,
        *,
        standard: str = "standard",
        item: str = "item",
        chosen: str = "chosen",
        **options: Unpack[Options],
    ) -> Self:
        """Read the pick-M method: a row per item shown, `chosen` if it is among the most like the
        standard. The picks are tied.

        Args:
            table: A DataFrame, or the path of a file.
            standard, item: The columns that name the standard, and the item compared with it.
            chosen: The column that is 1 for a pick.
            subject: The column that names who judged, if there is one.
            task: The column that tells one subject's tasks apart, if there is one.
            count: The column of non-negative weights, if any. A task has just one.
            weight: The column of subjects' survey weights. They add no information.
            direction: Whether subjects picked "best_first" or "worst_first".
            ties: "exact" sums over the orders within a tie. Takane and Carroll's "weak" (never
                compared) and "strong" (found alike) bias the size of the scores.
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
        source = Intake(table, [standard, item, chosen], options)
        column = source.answers(chosen)
        ranks = column.with_cells(np.where(read_marks(column), 1, np.nan))
        return cls._around_standards(source, standard, item, ranks)

    @classmethod
    @reader(*BY_ROW, "ties")
    def from_triads(
        cls,
        table: Source,
        *,
        standard: str = "standard",
        first: str = "first",
        second: str = "second",
        outcome: str = "outcome",
        judged: str = "more_alike",
        **options: Unpack[Options],
    ) -> Self:
        """Read the method of triads: which of two items is more like a standard, one to a row.

        Args:
            table: A DataFrame, or the path of a file.
            standard, first, second: The columns that name the three items.
            outcome: The column of answers, written as for `Pairs`.
            judged: "less_alike" if the outcome names the less alike one.
            subject: The column that names who judged, if there is one.
            count: The column of non-negative weights, if any. A task has just one.
            weight: The column of subjects' survey weights. They add no information.
            ties: "exact" sums over the orders within a tie. Takane and Carroll's "weak" (never
                compared) and "strong" (found alike) bias the size of the scores.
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
        source = Intake(table, [standard, first, second, outcome], options)
        codes, labels = _distinct_items(source, [standard, first, second])
        result = read_outcomes(source.answers(outcome), codes[1:], labels, [first, second])
        ranks = _two_ranks(result, judged)
        return cls._task_per_row(source, codes, labels, [(0, 1), (0, 2)], ranks)

    @classmethod
    @reader(*BY_ROW, "ties")
    def from_tetrads(
        cls,
        table: Source,
        *,
        a: str = "a",
        b: str = "b",
        c: str = "c",
        d: str = "d",
        outcome: str = "outcome",
        judged: str = "more_alike",
        **options: Unpack[Options],
    ) -> Self:
        """Read the method of tetrads: which of the pairs (a, b) and (c, d) is more alike.

        Args:
            table: A DataFrame, or the path of a file.
            a, b, c, d: The columns that name the four items.
            outcome: The column that says first, second or tie, or has a code as for `Pairs`.
            judged: "less_alike" if the outcome names the less alike one.
            subject: The column that names who judged, if there is one.
            count: The column of non-negative weights, if any. A task has just one.
            weight: The column of subjects' survey weights. They add no information.
            ties: "exact" sums over the orders within a tie. Takane and Carroll's "weak" (never
                compared) and "strong" (found alike) bias the size of the scores.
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
        source = Intake(table, [a, b, c, d, outcome], options)
        codes, labels = source.labels([source.column(name) for name in (a, b, c, d)], "item")
        result = read_outcomes(source.answers(outcome), codes[::2], labels[:0])
        ranks = _two_ranks(result, judged)
        return cls._task_per_row(source, codes, labels, [(0, 1), (2, 3)], ranks)

    @classmethod
    @reader(*BY_ROW)
    def from_triadic_combinations(
        cls,
        table: Source,
        *,
        a: str = "a",
        b: str = "b",
        c: str = "c",
        most: tuple[str, str] = ("most_1", "most_2"),
        least: tuple[str, str] = ("least_1", "least_2"),
        **options: Unpack[Options],
    ) -> Self:
        """Read, for three items to a row, the most alike pair and then the least alike.

        The least alike pair is picked second but ranks third.

        Args:
            table: A DataFrame, or the path of a file.
            a, b, c: The columns that name the three items.
            most, least: For each, the two columns that hold that pair's labels.
            subject: The column that names who judged, if there is one.
            count: The column of non-negative weights, if any. A task has just one.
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
        source = Intake(table, [a, b, c, most, least], options)
        codes, labels = _distinct_items(source, [a, b, c])
        closest, farthest = (_named_pair(source, names, codes, labels) for names in (most, least))
        is_both = np.any(closest & farthest, axis=1)
        source.column(least[0]).reject(is_both, "is in a pair that is also the most alike.")
        lacks_most = np.asarray(farthest.any(1) & ~closest.any(1))
        source.column(most[0]).reject(lacks_most, "is given with a least alike pair.")
        others = np.where(farthest.any(1, keepdims=True), 2, np.nan)
        ranks = np.select([closest, farthest], [1, 3], others)
        return cls._task_per_row(source, codes, labels, _TRIANGLE, ranks)

    @classmethod
    @reader(*BY_ROW)
    def from_odd_one_out(
        cls,
        table: Source,
        *,
        a: str = "a",
        b: str = "b",
        c: str = "c",
        odd: str = "odd",
        **options: Unpack[Options],
    ) -> Self:
        """Read three items to a row, and the label of the odd one: the others are most alike.

        Args:
            table: A DataFrame, or the path of a file.
            a, b, c: The columns that name the three items.
            odd: The column that names the odd one.
            subject: The column that names who judged, if there is one.
            count: The column of non-negative weights, if any. A task has just one.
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
        source = Intake(table, [a, b, c, odd], options)
        codes, labels = _distinct_items(source, [a, b, c])
        is_odd = _named_item(source.answers(odd), codes, labels)
        ranks = np.where(is_odd[:, ::-1], 1, np.nan)
        return cls._task_per_row(source, codes, labels, _TRIANGLE, ranks)

    def to_frame(self) -> pd.DataFrame:
        a = self.items[self.tasks.item]
        b = self.items[self.tasks.other]
        return self._long_frame(a=a, b=b, rank=self._ranks())

    @classmethod
    def _around_standards(cls, table: Intake, standard: str, item: str, ranks: Column) -> Self:
        """A task is the rows that share a standard, as well as a subject and any task label."""
        cells = {"a": table.column(standard), "b": table.column(item), "rank": ranks}
        columns = filter(None, (cells["a"], table.role("task")))
        keys = [table.labels([column], "task")[0][0] for column in columns]
        long = table.lengthened(np.arange(len(table)), {**cells, "task": group_rows(keys)[0]})
        return cls._from_long(table.made_long(long))

    @classmethod
    def _task_per_row(
        cls,
        table: Intake,
        codes: list[Array],
        labels: pd.Index,
        pairs: Sequence[tuple],
        ranks: Array,
    ) -> Self:
        """Each row is a task that shows these `pairs` of its items, and `ranks` them."""
        items = labels.to_numpy()[np.column_stack(codes)]
        a, b = np.transpose(pairs)
        cells = {"a": items[:, a], "b": items[:, b], "rank": ranks}
        long = table.melt_tasks(np.ones(ranks.shape, dtype=bool), cells)
        return cls._from_long(table.made_long(long, "a", "b"))


def _distinct_items(source: Table, names: Sequence[str]) -> tuple[list[Array], pd.Index]:
    codes, labels = source.labels([source.column(name) for name in names], "item")
    for earlier, later in _TRIANGLE:
        source.column(names[later]).reject(codes[earlier] == codes[later], "is in its row twice.")
    return codes, labels


def _two_ranks(result: Array, judged: str) -> Array:
    require_option("judged", judged, _JUDGED)
    ranks = np.column_stack([FIRST - result, result]) + 1
    return ranks if judged == "more_alike" else ranks[:, ::-1]


def _named_item(column: Column, codes: Sequence[Array], labels: pd.Index) -> Array:
    """Which of each row's three items the column names, if any."""
    named = column.by_row(positions(column.texts, labels))[:, None] == np.column_stack(codes)
    column.reject(~named.any(1) & ~column.missing(), "is not one of the row's three items.")
    return named


def _named_pair(
    source: Table, names: Sequence[str], codes: Sequence[Array], labels: pd.Index
) -> Array:
    """Which of each row's three pairs the two columns name, if any."""
    if isinstance(names, str) or len(names) != 2:
        raise ValueError(f"A pair needs two columns, such as ('most_1', 'most_2'), not {names!r}.")
    first, second = (_named_item(source.answers(name), codes, labels) for name in names)
    n_named = (first | second).sum(1)
    source.column(names[1]).reject(n_named == 1, f"does not make a pair with {as_text(names[0])}.")
    return ~(first | second)[:, ::-1] & (n_named == 2)[:, None]
