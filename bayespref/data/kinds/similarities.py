"""Judgments of how alike items are."""

from collections.abc import Sequence
from typing import Self, Unpack

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, group_rows
from bayespref.core.spelling import option
from bayespref.data import doubts
from bayespref.data.intake import Intake
from bayespref.data.kinds.grouped import Grouped, read_ranks
from bayespref.data.layouts.marks import read_marks
from bayespref.data.layouts.outcomes import FIRST, read_outcomes
from bayespref.data.layouts.wide import lengthened, value_columns, wide_ranks
from bayespref.data.options import OrderingOptions, OutcomeOptions, RankOptions, RowOptions, reader
from bayespref.errors import require_option
from bayespref.io.labels import as_text, positions, spelt_as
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

    @reader
    def __init__(
        self,
        table: Source,
        *,
        a: str = "a",
        b: str = "b",
        rank: str | None = "rank",
        **options: Unpack[RankOptions],
    ) -> None:
        source = Intake(table, [a, b, rank], options)
        (one, other), labels = source.labels([source.column(a), source.column(b)], "item")
        source.column(b).reject(one == other, "is paired with itself.")
        shown = [np.minimum(one, other), np.maximum(one, other)]
        self._keep_ranks(self._group(source, labels, shown), rank)

    @classmethod
    @reader
    def from_conditional_ranks(
        cls,
        table: Source,
        *,
        standard: str = "standard",
        item: str = "item",
        rank: str = "rank",
        wide: bool = False,
        not_shown: object = None,
        **options: Unpack[RankOptions],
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
        source = Intake(table, [standard, *([] if wide else [item, rank])], options)
        if not wide:
            if not_shown is not None:
                raise ValueError(f"not_shown applies only with {option('wide', True)}.")
            ranks = read_ranks(source.answers(rank))
            return cls._around_standards(source, standard, item, ranks)
        key = source.column(standard)
        roles = source.roles()
        columns = value_columns(source, None, [key, *roles.values()])
        names = np.array([column.name for column in columns], dtype=object)
        names = spelt_as(names, key.texts)
        is_own = key.by_row(positions(key.texts, names))[:, None] == np.arange(len(names))
        ranks, shown = wide_ranks(source, columns, not_shown, is_own)
        doubts.refuse_odd_columns(columns, doubts.odd_columns_among_ranks(ranks), "ranks")
        row, position = np.nonzero(shown)
        long = lengthened(
            source, row, roles | {"a": key}, b=names[position], rank=ranks[shown], task=row
        )
        return cls._from_long(long, source.passed_on(), "a", "b")

    @classmethod
    @reader
    def from_picks(
        cls,
        table: Source,
        *,
        standard: str = "standard",
        item: str = "item",
        chosen: str = "chosen",
        **options: Unpack[OrderingOptions],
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
        ranks = np.where(read_marks(source.answers(chosen)), 1, np.nan)
        return cls._around_standards(source, standard, item, ranks)

    @classmethod
    @reader
    def from_triads(
        cls,
        table: Source,
        *,
        standard: str = "standard",
        first: str = "first",
        second: str = "second",
        outcome: str = "outcome",
        judged: str = "more_alike",
        **options: Unpack[OutcomeOptions],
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
        result = read_outcomes(
            source.answers(outcome), codes[1], codes[2], labels, sides=[first, second]
        )
        ranks = _two_ranks(result, judged)
        return cls._one_per_row(source, codes, labels, [(0, 1), (0, 2)], ranks)

    @classmethod
    @reader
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
        **options: Unpack[OutcomeOptions],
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
        ranks = _two_ranks(
            read_outcomes(source.answers(outcome), codes[0], codes[2], labels[:0]), judged
        )
        return cls._one_per_row(source, codes, labels, [(0, 1), (2, 3)], ranks)

    @classmethod
    @reader
    def from_triadic_combinations(
        cls,
        table: Source,
        *,
        a: str = "a",
        b: str = "b",
        c: str = "c",
        most: tuple[str, str] = ("most_1", "most_2"),
        least: tuple[str, str] = ("least_1", "least_2"),
        **options: Unpack[RowOptions],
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
        source.column(least[0]).reject(
            np.any(closest & farthest, axis=1), "is in a pair that is also the most alike."
        )
        source.column(most[0]).reject(
            np.asarray(farthest.any(1) & ~closest.any(1)), "is given with a least alike pair."
        )
        others = np.where(farthest.any(1, keepdims=True), 2, np.nan)
        ranks = np.select([closest, farthest], [1, 3], others)
        return cls._one_per_row(source, codes, labels, _TRIANGLE, ranks)

    @classmethod
    @reader
    def from_odd_one_out(
        cls,
        table: Source,
        *,
        a: str = "a",
        b: str = "b",
        c: str = "c",
        odd: str = "odd",
        **options: Unpack[RowOptions],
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
        return cls._one_per_row(source, codes, labels, _TRIANGLE, ranks)

    def to_frame(self) -> pd.DataFrame:
        a = self.items[self.tasks.item]
        b = self.items[self.tasks.other]
        return self._long_frame(a=a, b=b, rank=self._ranks())

    @classmethod
    def _around_standards(cls, source: Intake, standard: str, item: str, ranks: Array) -> Self:
        roles = source.roles() | {"a": source.column(standard), "b": source.column(item)}
        keys = [source.labels([one], "task")[0][0] for one in (roles["a"], roles["task"]) if one]
        task = group_rows(keys)[0]
        long = lengthened(source, np.arange(len(source)), roles, rank=ranks, task=task)
        return cls(long, **source.passed_on())

    @classmethod
    def _one_per_row(
        cls,
        source: Intake,
        codes: Sequence[Array],
        labels: pd.Index,
        pairs: Sequence[tuple[int, int]],
        ranks: Array,
    ) -> Self:
        """Each row is a task that shows these `pairs` of its items."""
        a, b = (
            labels[np.column_stack([codes[n] for n in side]).ravel()]
            for side in zip(*pairs, strict=True)
        )
        row = np.repeat(np.arange(len(source)), len(pairs))
        long = lengthened(source, row, source.roles(), a=a, b=b, rank=ranks.ravel(), task=row)
        return cls._from_long(long, source.passed_on(), "a", "b")


def _distinct_items(source: Table, names: Sequence[str]) -> tuple[list[Array], pd.Index]:
    codes, labels = source.labels([source.column(name) for name in names], "item")
    for one, other in _TRIANGLE:
        source.column(names[other]).reject(codes[one] == codes[other], "is in its row twice.")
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
    source: Intake, names: Sequence[str], codes: Sequence[Array], labels: pd.Index
) -> Array:
    """Which of each row's three pairs the two columns name, if any."""
    if isinstance(names, str) or len(names) != 2:
        raise ValueError(f"A pair needs two columns, such as ('most_1', 'most_2'), not {names!r}.")
    one, other = (_named_item(source.answers(name), codes, labels) for name in names)
    n_named = (one | other).sum(1)
    source.column(names[1]).reject(n_named == 1, f"does not make a pair with {as_text(names[0])}.")
    return ~(one | other)[:, ::-1] & (n_named == 2)[:, None]
