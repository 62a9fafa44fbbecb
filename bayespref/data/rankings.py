"""Rankings."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from bayespref.data.files import FilePath
from bayespref.data.graph import implied_pairs
from bayespref.data.grouped import Grouped, lengthened, value_columns, wide_ranks
from bayespref.data.keywords import checks_keywords
from bayespref.data.labels import as_text
from bayespref.data.orderings import Ordering, check_places, long_table, read_preflib
from bayespref.data.pairs import Pairs
from bayespref.data.table import Source, Table
from bayespref.data.tasks import AS_BEST, Tasks


class Rankings(Grouped):
    """Rankings, with a row for each item shown: complete, of a subset, or only the top few.

    Only the order of the ranks counts. Equal ranks are tied. An empty rank means shown but not
    picked; an item with no row was not shown.

    Args:
        table: A DataFrame or the path of a file.
        item: The column that names the item, or a list of columns whose combinations are the
            items and which become their features.
        rank: The column of ranks. None reads a design without answers, to predict or simulate.
        subject, task: The columns, if any, that together tell one ranking from another.
        count: The column of non-negative weights, the same throughout a ranking, if there is one.
        best: Whether the best item has the "low" or the "high" rank.
        direction: Whether subjects picked "best_first" or "worst_first".
        ties: "weak" if tied items were never compared, "strong" if they were found alike.
        items, subjects: Tables of features, keyed by an item or subject column or by the index.
    """

    noun = "ranking"
    option_names = ("direction", "ties")

    @checks_keywords()
    def __init__(
        self,
        table: Source,
        *,
        item: str | Sequence[str] = "item",
        rank: str | None = "rank",
        subject: str | None = "subject",
        task: str | None = "task",
        count: str | None = "count",
        best: str = "low",
        direction: str = "best_first",
        ties: str = "weak",
        items: Source | None = None,
        subjects: Source | None = None,
    ) -> None:
        source = Table(table, [item, rank, subject, task])
        codes, labels = self._read_items(source, item, items)
        rows = self._group(source, labels, [codes], (subject, task, count), subjects)
        self._keep_ranks(rows, rank, best, direction, ties)

    @classmethod
    @checks_keywords("best", "direction", "ties", "items", "subjects")
    def from_wide(
        cls,
        table: Source,
        *,
        columns: Sequence[str] | None = None,
        not_shown: object = None,
        subject: str | None = "subject",
        task: str | None = "task",
        count: str | None = "count",
        **options: Any,
    ) -> Self:
        """Read a ranking from each row, with a column of ranks for each item.

        Args:
            columns: The items' columns. By default all but subject, task and count.
            not_shown: The code for an item that was not shown, such as 0, or "" for an empty
                cell. Otherwise an empty cell means shown but not picked.
            options: `best`, `direction`, `ties`, `items` and `subjects`, as for the class.

        Without a subject column, the index names the subjects.
        """
        wide = Table(table, [subject, *map(as_text, () if columns is None else columns)])
        roles = wide.roles(subject=subject, task=task, count=count)
        roles["subject"] = roles["subject"] or wide.row_labels()
        chosen = value_columns(wide, columns, list(roles.values()))
        ranks, shown = wide_ranks(chosen, not_shown)
        row, position = np.nonzero(shown)
        names = np.array([column.name for column in chosen], dtype=object)
        long = lengthened(wide, row, roles, item=names[position], rank=ranks[shown], task=row)
        data = cls(long, **options)
        data._index_rows_by(long, "item")
        return data

    @classmethod
    @checks_keywords("direction", "ties", "items", "subjects")
    def from_orderings(
        cls,
        orderings: Iterable[Ordering] | Source,
        *,
        unlisted: str | None = None,
        columns: Sequence[str] | None = None,
        subject: str | None = "subject",
        task: str | None = "task",
        count: str | None = "count",
        **options: Any,
    ) -> Self:
        """Read lists of items, each from best to worst.

        Args:
            orderings: Lists, in which a set or tuple is a tie; or a table with an ordering in each
                row. Each is by another subject, unless the table has a subject column.
            unlisted: Whether the items that an ordering leaves out were "unseen" or "worse".
                It must be given if any are left out.
            columns: A table's columns, best first. By default all but subject, task and count.
            options: `direction`, `ties`, `items` and `subjects`, as for the class.
        """
        _check_ordering_options(unlisted, options)
        if not isinstance(orderings, pd.DataFrame | str | PathLike):
            if columns is not None or (subject, task, count) != ("subject", "task", "count"):
                raise ValueError("columns, subject, task and count apply only to a table.")
            long = long_table(list(orderings), (), unlisted)
            long["subject"] = long.index
        else:
            wide = Table(orderings, [subject, *map(as_text, () if columns is None else columns)])
            roles = wide.roles(subject=subject, task=task, count=count)
            roles["subject"] = roles["subject"] or wide.row_labels()
            places = value_columns(wide, columns, list(roles.values()))
            check_places(places, is_named=columns is not None)
            cells = zip(
                *(place.by_row(np.array(place.cells, object)) for place in places), strict=True
            )
            listed = long_table(
                [[cell for cell in row if as_text(cell)] for row in cells], (), unlisted
            )
            row = listed.index.to_numpy() - 1
            long = lengthened(wide, row, roles, task=row, **{c: listed[c].array for c in listed})
        data = cls(long, **options)
        data._index_rows_by(long, "item")
        return data

    @classmethod
    @checks_keywords("direction", "ties", "items", "subjects")
    def from_preflib(cls, path: FilePath, *, unlisted: str | None = None, **options: Any) -> Self:
        """Read a PrefLib soc, soi, toc or toi file. Each voter becomes a subject.

        The arguments are as for `from_orderings`.
        """
        _check_ordering_options(unlisted, options)
        orderings, names = read_preflib(path)
        long = long_table(orderings, names, unlisted)
        long.attrs.update(source=Path(path).name, row_noun="voter")
        data = cls(long.assign(subject=long.index), **options)
        data._index_rows_by(long, "item")
        return data

    def to_pairs(self) -> Pairs:
        """Every comparison that the rankings imply. Only strong ties become tied pairs.

        Pairs from one ranking are not independent, so a fit of them overstates its precision.
        """
        tasks = self.tasks
        winner, loser, tied = implied_pairs(tasks, self.ties_bind)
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
        data = Pairs.assemble(pairs, self.item_table, self.subject_table, {})
        data.origin, data.note = self.origin, self.note
        return data

    def to_frame(self) -> pd.DataFrame:
        return self._long_frame(item=self.items[self.tasks.item], rank=self._ranks())


def _check_ordering_options(unlisted: str | None, options: dict[str, Any]) -> None:
    if unlisted == "worse" and options.get("direction") == "worst_first":
        raise ValueError('Subjects who list only their best items did not pick "worst_first".')
