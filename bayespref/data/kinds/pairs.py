"""Paired comparisons, and the ways in which people write who won."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.data.intake import BY_ROW, Intake, Options, reader
from bayespref.data.judgments import Judgments
from bayespref.data.kinds.rated import MOST_LEVELS, level_of_rows, plain_levels, without_codes
from bayespref.data.layouts.grids import long_pairs
from bayespref.data.layouts.matrices import long_wins
from bayespref.data.tasks import AS_BEST, Tasks
from bayespref.errors import DataError, listing, option, quoted, require_flag, require_option
from bayespref.io.labels import fold, positions
from bayespref.io.table import Column, Source, Table, names_of

_MANY_WINS = 30

FIRST = 1.0
TIE = 0.5
SECOND = 0.0
_TIES = dict.fromkeys(("tie", "draw", "tie (bothbad)", "both_bad"), TIE)
_WORDS = {"first": FIRST, "second": SECOND} | _TIES
_CODES = {
    "codes": {"1": FIRST, "true": FIRST, "0": SECOND, "false": SECOND, "0.5": TIE},
    "positions": {"1": FIRST, "2": SECOND},
    "signs": {"1": FIRST, "0": TIE, "-1": SECOND},
}
_PAIRS = ("the first pair", "the second pair")
_RARE = 0.1


class Pairs(Judgments):
    """Paired comparisons, one to a row.

    Args:
        table: A DataFrame, or the path of a file.
        first, second: The columns that name the two items, in the order shown.
        outcome: The column that says who won: first, second or tie; 1, 0 or 0.5; 1 or 2; 1, -1 or
            0; the winner's label; or the name of its column. Rows where it is empty are skipped.
            None reads a design without answers, to predict or simulate.
        winner, loser: Columns to use in place of those three. `winner` alone replaces `outcome` and
            is never read as a code.
        advantage: The column that multiplies the order effect, if there is one: 1 for the first
            item at home, say, 0 on neutral ground and -1 away. A list of columns gives each an
            effect of its own, such as the first item's lead in length.
        ordered: False if the first item is not the one that was shown first. Data read by `winner`
            and `loser` never are in order.
        levels: For graded outcomes: all of them, from the strongest for the second item to the
            strongest for the first, such as [-2, -1, 0, 1, 2]. A middle one is a tie.
        repeats: "skip" leaves out the rows that compare an item with itself, and counts them.
        subject: The column that names who judged, if there is one.
        count: The column of non-negative weights, if any. A task has just one.
        weight: The column of subjects' survey weights. They add no information.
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
        >>> table = pd.DataFrame({"first": ["tea", "tea"], "second": ["coffee", "cocoa"]})
        >>> bp.Pairs(table.assign(outcome=["first", "second"]))
        Pairs(2 comparisons of 3 items)
    """

    noun = "comparison"
    option_names = ("ordered", "advantage")
    advantage: str | Sequence[str] = "advantage"
    levels: Sequence[Any] = ()

    @reader(*BY_ROW)
    def __init__(
        self,
        table: Source,
        *,
        first: str = "first",
        second: str = "second",
        outcome: str | None = "outcome",
        winner: str | None = None,
        loser: str | None = None,
        advantage: str | Sequence[str] | None = "advantage",
        ordered: bool = True,
        levels: Sequence[object] | None = None,
        repeats: str = "refuse",
        **options: Unpack[Options],
    ) -> None:
        require_option("repeats", repeats, ("refuse", "skip"))
        expected = [first, second, outcome, winner or "winner", loser or "loser"]
        rows = Intake(table, expected, options)
        default_sides = (first, second) == ("first", "second")
        if (winner and outcome != "outcome") or (loser and not (winner and default_sides)):
            raise ValueError("Name first, second and outcome, or winner and loser, but not both.")
        if not winner and default_sides and not rows.find(first) and rows.find("loser"):
            winner = "winner"
            loser = "loser"
        self._read(rows, first, second, outcome, winner, loser, ordered, levels, advantage, repeats)

    def _read(
        self,
        table: Intake,
        first: str = "first",
        second: str = "second",
        outcome: str | None = "outcome",
        winner: str | None = None,
        loser: str | None = None,
        ordered: bool = True,
        levels: Sequence[object] | None = None,
        advantage: str | Sequence[str] | None = None,
        repeats: str = "refuse",
    ) -> None:
        require_flag("ordered", ordered)
        self.ordered = ordered and not loser
        sides = list(map(table.column, (winner, loser) if loser else (first, second)))
        shown, labels = table.labels(sides, "item")
        item = np.column_stack(shown)
        shown = list(item.T)  # Views, which free the two columns.
        if (is_same := shown[0] == shown[1]).any():
            table.skip_reason = "an item compared with itself"
            if repeats == "refuse":
                advice = f" To leave out such rows, pass {option('repeats', 'skip')}."
                sides[1].reject(
                    is_same, f"is compared with itself.{'' if is_same.all() else advice}"
                )
        if levels is not None:
            self.levels = _graded_levels(without_codes(levels, table), bool(winner))
        grade = None
        if loser or outcome is None:
            result = np.full(len(table), FIRST)
        elif self.levels:
            level = level_of_rows(table.answers(outcome), self.levels)
            grade = self.grades[level]
            result = np.where(level < 0, np.nan, (np.sign(grade) + 1) / 2)
        else:
            column = table.answers(winner or outcome)
            result = read_outcomes(column, shown, labels, names_of(sides), bool(winner), not winner)
        skipped = np.isnan(result) | is_same
        place = places_of(result)
        del result  # The arrays below then reuse its memory.
        edge = self._read_advantage(table, advantage, skipped)
        who, people = table.subjects()
        tasks = Tasks(
            subjects=people,
            items=labels,
            subject=who,
            count=table.counts(skipped),
            size=np.broadcast_to(2, len(table)),
            item=item.ravel(),
            place=place,
            pick=np.full(2 * len(table), AS_BEST, dtype=np.int8),
            advantage=edge,
            value=None if grade is None else values_of(grade),
        )
        self._keep(table, tasks, np.arange(0, 2 * len(table), 2), ~skipped if outcome else None)

    def _read_advantage(
        self, table: Table, names: str | Sequence[str] | None, skipped: Array
    ) -> Array | None:
        if names is None or isinstance(names, str):
            column = table.optional(names, "advantage")
            return np.nan_to_num(column.numbers(skipped)) if column else None
        columns = list(map(table.column, names))
        self.advantage = names_of(columns)
        if not columns or len(set(self.advantage)) < len(columns):
            raise ValueError(f"advantage must name one or more columns, each once, not {names!r}.")
        return np.nan_to_num(np.column_stack([column.numbers(skipped) for column in columns]))

    @classmethod
    @reader()
    def from_matrix(cls, wins: Source | Array, **options: Unpack[Options]) -> Self:
        """Read a square table of how often the row's item beat the column's.

        Rows are labelled by the index, or in a file by the first column. Empty cells are pairs that
        were not compared, and the diagonal must be empty or zero.

        Args:
            wins: The square table, or its file.
            items: A table of the items' features, keyed by an item column or by the index.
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
        if isinstance(wins, np.ndarray) and wins.ndim != 2:
            raise DataError(f"A table of wins must be square, not of shape {wins.shape}.")
        table = Intake(pd.DataFrame(wins) if isinstance(wins, np.ndarray) else wins, (), options)
        return cls._from_long(table.made_long(long_wins(table)), winner="winner", loser="loser")

    @classmethod
    @reader(*BY_ROW)
    def from_wide(
        cls,
        table: Source,
        *,
        pairs: Mapping[str, Sequence[object]] | None = None,
        ordered: bool = True,
        levels: Sequence[object] | None = None,
        **options: Unpack[Options],
    ) -> Self:
        """Read a row per subject, with a column of outcomes for each pair.

        Without a subject column, the index names the subjects.

        Args:
            table: A DataFrame, or the path of a file.
            pairs: Each column's first and second item. By default the columns are those named like
                "tea vs coffee" or "tea:coffee".
            ordered: False if the first item is not the one that was shown first.
            levels: For graded outcomes, as for `Pairs`.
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
        is_valid = isinstance(pairs, Mapping) and all(
            isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs.values()
        )
        if pairs is not None and not (pairs and is_valid):
            raise ValueError("pairs must give each column two items: {'Q1': ('tea', 'coffee')}.")
        wide = Intake(table, map(str, pairs or ()), options, rows_are_subjects=True)
        long = wide.made_long(long_pairs(wide, pairs), "first", "second")
        return cls._from_long(long, ordered=ordered, levels=without_codes(levels, wide))

    @property
    def ties_bind(self) -> bool:
        return True

    @property
    def options(self) -> dict[str, Any]:
        return super().options | ({"levels": self.levels} if self.levels else {})

    @property
    def grades(self) -> Array:
        """For each of `levels`: how many grades the first item wins by."""
        centred = np.arange(len(self.levels)) - (len(self.levels) - 1) / 2
        return (np.sign(centred) * np.ceil(abs(centred))).astype(np.int64)

    def level_of(self, tasks: Tasks) -> Array:
        """Each graded outcome's position in `levels`."""
        return np.searchsorted(self.grades, grades_of(tasks))

    def rough_scores(self) -> Array:
        value = self.tasks.value
        return super().rough_scores() if value is None else value / self.grades[-1]

    def unanswered(self, tasks: Tasks) -> Tasks:
        blank = super().unanswered(tasks)
        return blank if tasks.value is None else blank.with_values(values_of(margins(blank)))

    def decisive(self) -> Tasks:
        size = abs(grades_of(self.tasks))
        return replace(self.tasks, place=self.tasks.place * np.repeat(size == size.max(), 2))

    def _facts(self) -> dict[str, str]:
        return {"outcomes": f"{len(self.levels)} grades"} if self.levels else {}

    def to_frame(self) -> pd.DataFrame:
        tasks = self.tasks
        outcome = np.array(["second", "tie", "first"])[margins(tasks) + 1]
        if self.levels:
            outcome = pd.Index(self.levels).to_numpy()[self.level_of(tasks)]
        columns = {
            "subject": self.subjects[tasks.subject],
            "first": self.items[tasks.item[::2]],
            "second": self.items[tasks.item[1::2]],
            "outcome": outcome,
            "count": tasks.count,
        }
        if tasks.advantage is not None:
            names = [self.advantage] if isinstance(self.advantage, str) else self.advantage
            columns |= dict(zip(names, np.atleast_2d(tasks.advantage.T), strict=True))
        return pd.DataFrame(columns)

    def answer_codes(self, tasks: Tasks) -> Array:
        # Without an order, the first item is the winner, so the earlier label stands in for it.
        side = 1 if self.ordered else np.sign(tasks.item[1::2] - tasks.item[::2])
        if self.levels:
            return 1 + np.searchsorted(self.grades, side * grades_of(tasks))
        return (side * margins(tasks) + 1) / 2

    def _frame_slots(self, tasks: Tasks) -> Array:
        return tasks.start


def places_of(result: Array) -> Array:
    """The two slots' places for each result: FIRST, TIE or SECOND."""
    return np.column_stack([result == SECOND, result == FIRST]).ravel().view(np.int8)


def margins(tasks: Tasks) -> Array:
    """1 where the first item won, 0 for a tie and -1 where the second won."""
    return tasks.place[1::2] - tasks.place[::2]


def values_of(grade: Array) -> Array:
    """The two slots' values, given how many grades the first item won by."""
    return np.stack([grade, -grade], axis=1, dtype=float).ravel()


def grades_of(tasks: Tasks) -> Array:
    """How many grades the first item won by. An outcome that is not graded is one."""
    return (margins(tasks) if tasks.value is None else tasks.value[::2]).astype(np.int64)


def _graded_levels(given: Sequence[object], names_winner: bool) -> list[Any]:
    levels = plain_levels(given)
    if names_winner or not 2 <= len(levels) <= MOST_LEVELS:
        raise ValueError(
            f"levels takes 2 to {MOST_LEVELS} grades of an outcome between a first and a second "
            "item, and cannot go with winner."
        )
    is_signed = not any(isinstance(level, str) for level in levels) and min(levels) < 0
    if is_signed and list(np.sign(levels)) != list(-np.sign(levels[::-1])):
        raise DataError(
            f"The levels {listing(levels, 15)} have more grades for one item than for the other. "
            "List every grade that could be given, used or not."
        )
    return levels


def is_sorted_by_outcome(tasks: Tasks) -> bool:
    """Whether one side wins every time, and more often than any order effect would explain."""
    margin = margins(tasks)
    return bool(tasks.count[margin != 0].sum() >= _MANY_WINS and np.ptp(margin[margin != 0]) == 0)


def read_outcomes(
    column: Column,
    shown: Sequence[Array],
    labels: pd.Index,
    sides: Sequence[str] = (),
    labels_only: bool = False,
    may_be_graded: bool = False,
) -> Array:
    """FIRST, TIE, SECOND, or NaN where there is no answer.

    The column as a whole is read one way, so that 1 cannot be a code here and a label there.

    Args:
        column: The outcomes.
        shown: The position among `labels` of each row's first item, and of its second.
        labels: The items, which an outcome may name.
        sides: The names of those items' two columns, which it may name too.
        labels_only: Whether the user has said that it holds no codes.
        may_be_graded: Whether the reader takes `levels`.
    """
    named = positions(column.texts, labels)
    words = _TIES if labels_only else _WORDS
    ways = {"codes": words} if labels_only else {way: words | _CODES[way] for way in _CODES}
    if sides:
        ways["columns"] = {fold(sides[0]): FIRST, fold(sides[1]): SECOND} | _TIES
    readings = {}
    if (named >= 0).any():
        by_word = column.coded(words)
        others = {fold(text) for text, n in zip(column.texts, named, strict=True) if n < 0}
        if others & {"first", "second"} and not column.unread(by_word).any():
            return by_word  # So an item may be called "tie" or "NA".
        winner = column.by_row(named)
        readings["labels"] = np.select(
            [winner == shown[0], winner == shown[1]], [FIRST, SECOND], by_word
        )
    for way, meanings in ways.items():
        readings[way] = column.coded(meanings)
        if "labels" not in readings and not column.unread(readings[way]).any():
            break
    n_unread = {way: column.unread(reading).sum() for way, reading in readings.items()}
    best = min(readings, key=n_unread.__getitem__)
    result = readings[best]
    if n_unread[best]:
        problem = _advice(labels_only, len(labels) > 0, bool(sides), may_be_graded)
        column.reject_unread(column.unread(result), problem)
    if best in _CODES:
        _note_codes(column, result, sides)
    if best == "labels":
        # With over two items, 1 and 2 that always name one of their row's are no accident.
        rivals = list(ways) if len(labels) == 2 and not labels_only else ["codes"]
        _refuse_labels_like_codes(
            column, result, [readings[way] for way in rivals if not n_unread[way]]
        )
    if best == "signs":
        # A rare -1 may be a code for no answer, and 0 then a win for the second item.
        n_first, n_tied, n_second = (np.sum(result == outcome) for outcome in (FIRST, TIE, SECOND))
        if n_second < _RARE * min(n_first, n_tied):
            meaning = "a win for the second item, and 0 is a tie"
            column.reject_codes(column.holds([-1]), "is rare beside 1 and 0.", meaning)
    return result


def _note_codes(column: Column, result: Array, sides: Sequence[str]) -> None:
    """Record how codes were read, since 0 and 1 may as well mean left and right."""
    if all(fold(text) in _WORDS for text in column.texts if text):
        return
    first, second = (f"column {quoted(name)}" for name in sides) if sides else _PAIRS
    meanings = {FIRST: f"a win for {first}", SECOND: f"a win for {second}", TIE: "a tie"}
    cell = column.by_row(np.arange(len(column.texts)))
    texts = {code: column.texts[n] for code in meanings for n in cell[result == code][:1]}
    found = [
        f"{text} as {meanings[code]}" for code, text in texts.items() if fold(text) not in _WORDS
    ]
    if found:
        column.table.readings["outcomes read"] = ", ".join(found)


def _advice(labels_only: bool, has_labels: bool, has_sides: bool, may_be_graded: bool) -> str:
    ways = [] if labels_only else ["first, second and tie; 1, 0 and 0.5; 1 and 2; 1, -1 and 0"]
    if has_labels:
        ways.append("the winner's label or tie")
    if has_sides:
        ways.append("its column's name")
    graded = f" If outcomes are graded, list them in {option('levels', [...])}."
    return (
        f"is not an outcome. Write the whole column in one of these ways: {'; '.join(ways)}. If "
        f"this is a code for a tie, write tie.{graded if may_be_graded else ''}"
    )


def _refuse_labels_like_codes(column: Column, by_label: Array, rivals: Sequence[Array]) -> None:
    """Raise if another whole reading differs, as where the items are called 0 and 1."""
    for rival in rivals:
        column.reject(
            abs(rival - by_label) > 0,
            "could be a code for the outcome or the winner's label. If it is the label, pass "
            f"{option('winner', column.name)}; if not, write the outcomes as first, second and "
            "tie.",
        )
