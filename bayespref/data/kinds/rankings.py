"""Rankings."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from bayespref.data.graph import implied_pairs
from bayespref.data.intake import SKIPS, Intake
from bayespref.data.kinds.grouped import Grouped
from bayespref.data.kinds.pairs import Pairs
from bayespref.data.layouts.orderings import Ordering, check_places, long_table, read_preflib
from bayespref.data.layouts.wide import (
    check_wide_ranks,
    item_labels,
    lengthened,
    names_its_subjects,
    numbers_its_subjects,
    value_columns,
    wide_ranks,
    with_origins,
)
from bayespref.data.options import ROLES, ListOptions, OrderingOptions, RankOptions, reader
from bayespref.data.tasks import AS_BEST, Tasks
from bayespref.io.labels import as_text
from bayespref.io.packing import FilePath
from bayespref.io.table import Column, Source


class Rankings(Grouped):
    """Rankings, with a row for each item shown: complete, of a subset, or only the top few.

    Only the order of the ranks counts. Equal ranks are tied. An empty rank means shown but not
    picked; an item with no row was not shown.

    Args:
        table: A DataFrame, or the path of a file.
        item: The column that names the item, or a list of columns whose combinations are the items
            and which become their features.
        rank: The column of ranks. None reads a design without answers, to predict or simulate.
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
        >>> bp.Rankings(pd.DataFrame({"item": ["tea", "coffee", "cocoa"], "rank": [2, 1, 3]}))
        Rankings(1 ranking of 3 items)
    """

    noun = "ranking"
    option_names = ("direction", "ties")

    @reader
    def __init__(
        self,
        table: Source,
        *,
        item: str | Sequence[str] = "item",
        rank: str | None = "rank",
        **options: Unpack[RankOptions],
    ) -> None:
        source = Intake(table, [item, rank], options)
        codes, labels = source.items(item)
        self._keep_ranks(self._group(source, labels, [codes]), rank)

    @classmethod
    @reader
    def from_wide(
        cls,
        table: Source,
        *,
        columns: Sequence[str] | None = None,
        not_shown: object = None,
        **options: Unpack[RankOptions],
    ) -> Self:
        """Read a ranking from each row, with a column of ranks for each item.


        Without a subject column, the index names the subjects.

        Args:
            table: A DataFrame, or the path of a file.
            columns: The items' columns. By default all that have no other role.
            not_shown: The code for an item that was not shown, such as 0, or "" for an empty cell.
                Otherwise an empty cell means shown but not picked.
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
        wide, roles, chosen = _by_row(table, columns, options)
        ranks, shown = wide_ranks(wide, chosen, not_shown)
        if columns is None:
            check_wide_ranks(chosen, ranks, options["best"])
        row, position = np.nonzero(shown)
        names = np.array([as_text(label) for label in item_labels(chosen)], dtype=object)
        long = lengthened(wide, row, roles, item=names[position], rank=ranks[shown], task=row)
        return cls._from_rows(wide, with_origins(long, "rank", chosen, position))

    @classmethod
    @reader
    def from_orderings(
        cls,
        orderings: Iterable[Ordering] | Source,
        *,
        unlisted: str | None = None,
        columns: Sequence[str] | None = None,
        repeats: str = "refuse",
        **options: Unpack[OrderingOptions],
    ) -> Self:
        """Read lists of items, each from best to worst.

        Args:
            orderings: Lists, in which a set or tuple is a tie; or a table with an ordering in each
                row. Each is by another subject, unless the table has a subject column.
            unlisted: Whether the items that an ordering leaves out were "unseen" or "worse". It
                must be given if any are left out.
            columns: A table's columns, best first. By default all that have no other role.
            repeats: For an ordering that names an item twice: "skip" leaves it out, and "first"
                keeps the item's first place. Both say how many there were.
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
        _check_ordering_options(unlisted, options)
        if not isinstance(orderings, pd.DataFrame | str | PathLike):
            if columns is not None or any(options.get(role) != role for role in ROLES):
                raise ValueError("columns, subject, task and count apply only to a table.")
            long = long_table(list(orderings), (), unlisted, options["missing"], repeats)
            return cls._from_lists(long, options)
        wide, roles, places = _by_row(orderings, columns, options)
        places = [place.without(wide.missing_codes) for place in places]
        check_places(places, columns is not None, repeats != "refuse")
        cells = zip(*(place.by_row(np.array(place.cells, object)) for place in places), strict=True)
        lists = [[cell for cell in row if as_text(cell)] for row in cells]
        missing = () if wide.stands_as_given else None
        ranked = long_table(lists, (), unlisted, missing, repeats, lambda n: wide.place(n - 1))
        row = ranked.index.to_numpy() - 1
        long = lengthened(wide, row, roles, task=row, **{c: ranked[c].array for c in ranked})
        long.attrs |= {key: ranked.attrs[key] for key in ranked.attrs.keys() & {SKIPS}}
        return cls._from_rows(wide, long)

    @classmethod
    @reader
    def from_preflib(
        cls,
        path: FilePath,
        *,
        unlisted: str | None = None,
        encoding: str | None = None,
        **options: Unpack[ListOptions],
    ) -> Self:
        """Read a PrefLib soc, soi, toc or toi file. Each voter becomes a subject.

        Args:
            path: The file.
            unlisted: As for `from_orderings`.
            encoding: As for `read_table`.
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
        _check_ordering_options(unlisted, options)
        orderings, names = read_preflib(path, encoding)
        missing = options["missing"] or ()
        name = Path(path).name
        long = long_table(orderings, names, unlisted, missing, where=lambda n: f"{name}, voter {n}")
        long.attrs.update(source=name, row_noun="voter")
        return cls._from_lists(long, options)

    def to_pairs(self) -> Pairs:
        """Every comparison that the rankings imply. Only strong ties become tied pairs.

        Pairs from one ranking are not independent, so a fit of them overstates its precision.

        Returns:
            `Pairs`, with the same subjects and features.
        """
        tasks = self.tasks
        winner, loser, tied = implied_pairs(tasks, self.ties_bind)
        differ = tasks.item[winner] != tasks.item[loser]
        winner = winner[differ]
        loser = loser[differ]
        tied = tied[differ]
        slots = np.sort(np.column_stack([winner, loser]), axis=1)
        pairs = Tasks(
            subjects=self.subjects,
            items=self.items,
            subject=tasks.subject[tasks.task[winner]],
            count=tasks.count[tasks.task[winner]],
            size=np.full(len(winner), 2),
            item=tasks.item[slots].ravel(),
            place=((slots == loser[:, None]) & ~tied[:, None]).ravel().astype(np.int64),
            pick=np.full(slots.size, AS_BEST, dtype=np.int8),
        )
        data = Pairs.assemble(pairs, self.item_table, self.subject_table, {"ordered": False})
        return data.remarked_as(self)

    def to_frame(self) -> pd.DataFrame:
        return self._long_frame(item=self.items[self.tasks.item], rank=self._ranks())

    @classmethod
    def _from_lists(cls, long: pd.DataFrame, options: Mapping[str, Any]) -> Self:
        long = long.assign(subject=long.index - 1)
        passed = Intake(long, (), {"subject": "subject", **options}).passed_on()
        data = cls._from_long(long, passed, "item")
        data.numbers_subjects = True
        return data

    @classmethod
    def _from_rows(cls, wide: Intake, long: pd.DataFrame) -> Self:
        data = cls._from_long(long, wide.passed_on(), "item")
        data.names_subjects = names_its_subjects(wide)
        data.numbers_subjects = numbers_its_subjects(wide)
        return data


def _by_row(
    table: Source, columns: Sequence[str] | None, options: Mapping[str, Any]
) -> tuple[Intake, dict[str, Column | None], list[Column]]:
    """A table with a ranking in each row, its roles, and its columns of answers."""
    wide = Intake(table, map(as_text, () if columns is None else columns), options, True)
    roles = wide.roles()
    return wide, roles, value_columns(wide, columns, list(roles.values()))


def _check_ordering_options(unlisted: str | None, options: Mapping[str, Any]) -> None:
    if unlisted == "worse" and options.get("direction") == "worst_first":
        raise ValueError('Subjects who list only their best items did not pick "worst_first".')
