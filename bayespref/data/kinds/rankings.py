"""Rankings."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from bayespref.data.graph import implied_pairs
from bayespref.data.intake import BY_TASK, ROLES, Intake, Options, listed, reader
from bayespref.data.kinds.grouped import Grouped
from bayespref.data.kinds.pairs import Pairs
from bayespref.data.layouts.grids import long_ranks
from bayespref.data.layouts.orderings import Ordering, long_orderings, orderings_in
from bayespref.data.tasks import AS_BEST, Tasks
from bayespref.errors import DataError
from bayespref.io.files import FilePath
from bayespref.io.labels import as_text
from bayespref.io.preflib import read_preflib
from bayespref.io.table import Origin, Source, Table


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
        time: The column that says when: dates, numbers or ordered labels. It may be in the table of
            subjects.
        dayfirst: Whether 01/02/2020 is in February, if no other date shows that.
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

    @reader(*BY_TASK, "best", "direction", "ties", "time", "dayfirst")
    def __init__(
        self,
        table: Source,
        *,
        item: str | Sequence[str] = "item",
        rank: str | None = "rank",
        **options: Unpack[Options],
    ) -> None:
        self._read(Intake(table, [item, rank], options), item, rank)

    def _read(
        self, table: Intake, item: str | Sequence[str] = "item", rank: str | None = "rank"
    ) -> None:
        codes, labels = table.items(item)
        self._keep_ranks(self._group(table, labels, [codes]), rank)

    @classmethod
    @reader(*BY_TASK, "best", "direction", "ties", "time", "dayfirst")
    def from_wide(
        cls,
        table: Source,
        *,
        columns: Sequence[str] | None = None,
        not_shown: object = None,
        **options: Unpack[Options],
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
            time: The column that says when: dates, numbers or ordered labels. It may be in the
                table of subjects.
            dayfirst: Whether 01/02/2020 is in February, if no other date shows that.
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
        wide = Intake(table, map(as_text, listed("columns", columns)), options, True)
        long = long_ranks(wide, columns, not_shown, options["best"])
        return cls._from_long(wide.made_long(long, "item"))

    @classmethod
    @reader(*BY_TASK, "direction", "ties", "time", "dayfirst")
    def from_orderings(
        cls,
        orderings: Iterable[Ordering] | Source,
        *,
        unlisted: str | None = None,
        columns: Sequence[str] | None = None,
        repeats: str = "refuse",
        **options: Unpack[Options],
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
            time: The column that says when: dates, numbers or ordered labels. It may be in the
                table of subjects.
            dayfirst: Whether 01/02/2020 is in February, if no other date shows that.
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
        _check_direction(unlisted, options["direction"])
        if isinstance(orderings, pd.DataFrame | str | PathLike):
            table = Intake(orderings, map(as_text, listed("columns", columns)), options, True)
            lists = orderings_in(table, columns, may_repeat=repeats != "refuse")
            long = long_orderings(table, lists, unlisted, repeats)
            return cls._from_long(table.made_long(long, "item"))
        if columns is not None or any(options.get(role) != role for role in ROLES):
            raise ValueError("columns, subject, task and count apply only to a table.")
        origin = Origin(row_noun="ordering")
        return cls._from_lists(list(orderings), origin, options, unlisted, repeats)

    @classmethod
    @reader("subjects", "direction", "ties")
    def from_preflib(
        cls,
        path: FilePath,
        *,
        unlisted: str | None = None,
        encoding: str | None = None,
        **options: Unpack[Options],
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
        _check_direction(unlisted, options["direction"])
        orderings, items = read_preflib(path, encoding)
        origin = Origin(Path(path).name, row_noun="voter")
        return cls._from_lists(orderings, origin, options, unlisted, "refuse", items)

    @classmethod
    def _from_lists(
        cls, orderings: Sequence[Ordering], origin: Origin, options: Options, *settings: Any
    ) -> Self:
        """Each ordering is another subject's. The `settings` are for `long_orderings`."""
        if not orderings:
            raise DataError("There are no orderings with any items.")
        rows = pd.RangeIndex(1, len(orderings) + 1, name="ordering")
        people = Table(pd.DataFrame({"subject": rows - 1}, rows), origin=origin)
        table = Intake(people, (), {**options, "subject": "subject"})
        data = cls._from_long(table.made_long(long_orderings(table, orderings, *settings), "item"))
        data.numbers_subjects = True
        return data

    def to_pairs(self) -> Pairs:
        """Every comparison that the rankings imply. Only strong ties become tied pairs.

        Pairs from one ranking are not independent, so a fit of them overstates its precision.

        Returns:
            `Pairs`, with the same subjects and features.
        """
        tasks = self.tasks
        implied = implied_pairs(tasks, self.ties_bind)
        differ = tasks.item[implied[0]] != tasks.item[implied[1]]
        winner, loser, tied = (by_pair[differ] for by_pair in implied)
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
            time=None if tasks.time is None else tasks.time[tasks.task[winner]],
            clock=tasks.clock,
        )
        data = Pairs.assemble(pairs, self.item_table, self.subject_table, {"ordered": False})
        return data.remarked_as(self)

    def to_frame(self) -> pd.DataFrame:
        return self._long_frame(item=self.items[self.tasks.item], rank=self._ranks())


def _check_direction(unlisted: str | None, direction: str) -> None:
    if unlisted == "worse" and direction == "worst_first":
        raise ValueError('Subjects who list only their best items did not pick "worst_first".')
