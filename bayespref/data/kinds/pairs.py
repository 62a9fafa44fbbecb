"""Paired comparisons."""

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
from bayespref.data.outcomes import (
    FIRST,
    SECOND,
    TIE,
    advice_on_scores,
    are_probabilities,
    read_neutral,
    read_outcomes,
    read_probabilities,
    read_scores,
)
from bayespref.data.overview import Overview, span
from bayespref.data.sides import Side, Sides, read_sides, side_columns, side_labels
from bayespref.data.tasks import AS_BEST, Tasks
from bayespref.errors import DataError, listing, option, quoted, require_flag, require_option, state
from bayespref.io.labels import fold
from bayespref.io.table import Column, Source, Table, names_of

_MANY_WINS = 30


class Pairs(Judgments):
    """Paired comparisons, one to a row.

    Args:
        table: A DataFrame, or the path of a file.
        first, second: The columns that name the two items, in the order shown. Lists of columns
            name the members of teams, whose scores add up. An empty cell makes a smaller team.
        outcome: The column that says who won: first, second or tie; 1, 0 or 0.5; 1 or 2; 1, -1 or
            0; the winner's label; the name of its column; or the probability that the first wins.
            Rows where it is empty are skipped. None reads a design without answers, to predict or
            simulate.
        scores: In place of `outcome`, the columns of the first item's score and the second's. The
            higher wins, and equal ones tie. Rows where both are empty are skipped.
        winner, loser: Columns to use in place of those three. `winner` alone replaces `outcome` and
            is never read as a code.
        advantage: The column that multiplies the order effect, if there is one: 1 for the first
            item at home, say, 0 on neutral ground and -1 away. A list of columns gives each an
            effect of its own, such as the first item's lead in length.
        neutral: The column that is true on neutral ground, where there is no advantage. Elsewhere
            the first item is at home, so a model has an order effect by default.
        ordered: False if the first item is not the one that was shown first. Data read by `winner`
            and `loser` never are in order.
        levels: For graded outcomes: all of them, from the strongest for the second item to the
            strongest for the first, such as [-2, -1, 0, 1, 2]. A middle one is a tie.
        probabilities: Whether outcomes are probabilities or percentages, so that 0.5 is no tie.
            By default they are if many lie between 0 and 1, or have a percent sign.
        repeats: "skip" leaves out the rows that name an item twice, and counts them.
        subject: The column that names who judged, if there is one.
        count: The column of non-negative weights, if any. A task has just one.
        weight: The column of subjects' survey weights. They add no information.
        time: The column that says when: dates, numbers or ordered labels. It may be in the table of
            subjects.
        dayfirst: Whether 01/02/2020 is in February, if no other date shows that.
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
    neutral: str | None = None
    probabilities = False

    @reader(*BY_ROW, "time", "dayfirst")
    def __init__(
        self,
        table: Source,
        *,
        first: Side = "first",
        second: Side = "second",
        outcome: str | None = "outcome",
        scores: Sequence[str] | None = None,
        winner: Side | None = None,
        loser: Side | None = None,
        advantage: str | Sequence[str] | None = "advantage",
        neutral: str | None = None,
        ordered: bool = True,
        levels: Sequence[object] | None = None,
        probabilities: bool | None = None,
        repeats: str = "refuse",
        **options: Unpack[Options],
    ) -> None:
        require_option("repeats", repeats, ("refuse", "skip"))
        if scores is not None:
            _check_scores(scores, outcome not in ("outcome", None) or bool(winner or levels))
        expected = [first, second, outcome, scores, neutral, winner or "winner", loser or "loser"]
        rows = Intake(table, expected, options)
        default_sides = (first, second) == ("first", "second")
        if (winner and outcome != "outcome") or (loser and not (winner and default_sides)):
            raise ValueError("Name first, second and outcome, or winner and loser, but not both.")
        if not (winner or scores) and default_sides and not rows.find(first) and rows.find("loser"):
            winner = "winner"
            loser = "loser"
        self._read(
            rows,
            first=first,
            second=second,
            outcome=outcome,
            scores=scores,
            winner=winner,
            loser=loser,
            advantage=advantage,
            neutral=neutral,
            ordered=ordered,
            levels=levels,
            probabilities=probabilities,
            repeats=repeats,
        )

    def _read(
        self,
        table: Intake,
        *,
        first: Side = "first",
        second: Side = "second",
        outcome: str | None = "outcome",
        scores: Sequence[str] | None = None,
        winner: Side | None = None,
        loser: Side | None = None,
        advantage: str | Sequence[str] | None = None,
        neutral: str | None = None,
        ordered: bool = True,
        levels: Sequence[object] | None = None,
        probabilities: bool | None = None,
        repeats: str = "refuse",
    ) -> None:
        require_flag("ordered", ordered)
        self.ordered = ordered and not loser
        if probabilities is not None:
            require_flag("probabilities", probabilities)
        if probabilities and (scores or winner or levels is not None):
            raise ValueError(
                f"{option('probabilities', True)} is for {option('outcome')}, and cannot go with "
                f"{option('scores')}, {option('winner')} or {option('levels')}."
            )
        if winner and loser:
            first = winner
            second = loser
        sides = read_sides(table, first, second, repeats == "skip")
        if levels is not None:
            self.levels = _graded_levels(without_codes(levels, table), bool(winner))
        value = None
        if loser or outcome is None:
            result = np.full(len(table), FIRST)
        elif scores:
            result = read_scores(list(map(table.answers, scores)))
        elif self.levels:
            level = level_of_rows(table.answers(outcome), self.levels)
            value = values_of(self.grades[level])
            result = np.where(level < 0, np.nan, (np.sign(self.grades[level]) + 1) / 2)
        elif winner:
            result = _read_winners(table, winner, sides)
        else:
            column = _outcome_column(table, outcome)
            if probabilities is None:
                probabilities = are_probabilities(column, sides.labels)
            self.probabilities = probabilities
            result = read_probabilities(column) if probabilities else _read_wins(column, sides)
        if self.probabilities:
            value = chances_of(np.nan_to_num(result))
        skipped = np.isnan(result) | sides.has_repeat
        place = places_of(result)
        del result  # The arrays below then reuse its memory.
        edge = self._read_advantage(table, advantage, skipped)
        if neutral:
            edge = self._without_neutral(edge, table.column(neutral))
        elif scores and edge is None and (ground := table.find("neutral")):
            state(
                f"The column {quoted(ground.name)} was not read. If it marks neutral ground, pass "
                f"{option('neutral', ground.name)}; if not, {option('ignore', [ground.name])}",
                table.source,
            )
        who, people = table.subjects()
        tasks = Tasks(
            subjects=people,
            items=sides.labels,
            subject=who,
            count=table.counts(skipped),
            size=np.broadcast_to(2, len(table)),
            item=sides.item,
            team=sides.team,
            place=place,
            pick=np.full(2 * len(table), AS_BEST, dtype=np.int8),
            advantage=edge,
            value=value,
        )
        self._keep(table, tasks, np.arange(0, 2 * len(table), 2), ~skipped if outcome else None)

    def _without_neutral(self, advantage: Array | None, neutral: Column) -> Array:
        if not isinstance(self.advantage, str):
            raise ValueError(
                f"{option('neutral')} goes with one advantage. With several, add the ground to "
                f"{option('advantage')}, as a column with 1 at home and 0 on neutral ground."
            )
        if advantage is None and not self.ordered:
            raise ValueError(
                f"{option('neutral')} takes the first item to be at home, but these pairs have no "
                f"order. Give an {option('advantage')} of 1 at home and -1 away."
            )
        self.neutral = "neutral"
        return np.where(read_neutral(neutral), 0, 1.0 if advantage is None else advantage)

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
    @reader(*BY_ROW, "time", "dayfirst")
    def from_wide(
        cls,
        table: Source,
        *,
        pairs: Mapping[str, Sequence[object]] | None = None,
        ordered: bool = True,
        levels: Sequence[object] | None = None,
        probabilities: bool | None = None,
        **options: Unpack[Options],
    ) -> Self:
        """Read a row per subject, with a column of outcomes for each pair.

        Without a subject column, the index names the subjects.

        Args:
            table: A DataFrame, or the path of a file.
            pairs: Each column's first and second item. By default the columns are those named like
                "tea vs coffee" or "tea:coffee".
            ordered: False if the first item is not the one that was shown first.
            levels, probabilities: For outcomes that are graded or probabilities, as for `Pairs`.
            subject: The column that names who judged, if there is one.
            count: The column of non-negative weights, if any. A task has just one.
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
        is_valid = isinstance(pairs, Mapping) and all(
            isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs.values()
        )
        if pairs is not None and not (pairs and is_valid):
            raise ValueError("pairs must give each column two items: {'Q1': ('tea', 'coffee')}.")
        wide = Intake(table, map(str, pairs or ()), options, rows_are_subjects=True)
        long = wide.made_long(long_pairs(wide, pairs), "first", "second")
        levels = without_codes(levels, wide)
        return cls._from_long(long, ordered=ordered, levels=levels, probabilities=probabilities)

    @property
    def ties_bind(self) -> bool:
        return True

    @property
    def options(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in ("levels", "neutral", "probabilities")}
        given |= side_columns(self.tasks)
        return super().options | {name: value for name, value in given.items() if value}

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
        if self.probabilities:
            return 2 * np.asarray(value) - 1
        return super().rough_scores() if value is None else value / self.grades[-1]

    def unanswered(self, tasks: Tasks) -> Tasks:
        if self.probabilities:
            return with_probabilities(tasks, np.full(len(tasks), TIE))
        blank = super().unanswered(tasks)
        return blank if tasks.value is None else blank.with_values(values_of(margins(blank)))

    def decisive(self) -> Tasks:
        if self.probabilities:
            is_sure = np.isin(probabilities_of(self.tasks), (FIRST, SECOND)).repeat(2)
            return replace(self.tasks, place=self.tasks.place * is_sure)
        size = abs(grades_of(self.tasks))
        return replace(self.tasks, place=self.tasks.place * np.repeat(size == size.max(), 2))

    def _facts(self) -> dict[str, str]:
        facts = {}
        if self.levels:
            facts["outcomes"] = f"{len(self.levels)} grades"
        if self.neutral:
            n_neutral = np.sum(self.tasks.count * (self.tasks.advantage == 0))
            facts["on neutral ground"] = f"{n_neutral:,.0f}"
        if self.tasks.team is not None:
            facts["members per team"] = str(span(self.tasks.team_size))
        return facts

    def summary(self) -> pd.Series:
        facts = super().summary()
        if not self.probabilities:
            return facts
        of_wins = ["comparisons with ties", "items that never lose", "items that never win"]
        return Overview(facts.drop(of_wins))

    def to_frame(self) -> pd.DataFrame:
        tasks = self.tasks
        outcome = np.array(["second", "tie", "first"])[margins(tasks) + 1]
        if self.levels:
            outcome = pd.Index(self.levels).to_numpy()[self.level_of(tasks)]
        if self.probabilities:
            outcome = probabilities_of(tasks)
        columns = {
            "subject": self.subjects[tasks.subject],
            **side_labels(tasks),
            "outcome": outcome,
            "count": tasks.count,
        }
        if tasks.advantage is not None:
            names = [self.advantage] if isinstance(self.advantage, str) else self.advantage
            columns |= dict(zip(names, np.atleast_2d(tasks.advantage.T), strict=True))
        if self.neutral:
            columns[self.neutral] = tasks.advantage == 0
        return pd.DataFrame(columns | self._time_column())

    def answer_codes(self, tasks: Tasks) -> Array:
        # Without an order, the first item is the winner, so the earlier label stands in for it.
        side = 1 if self.ordered else np.sign(tasks.item[1::2] - tasks.item[::2])
        if self.probabilities:
            return np.where(side > 0, probabilities_of(tasks), 1 - probabilities_of(tasks))
        if self.levels:
            return 1 + np.searchsorted(self.grades, side * grades_of(tasks))
        return (side * margins(tasks) + 1) / 2

    def _frame_slots(self, tasks: Tasks) -> Array:
        return tasks.start


def places_of(result: Array) -> Array:
    """The two slots' places for each result, which is from SECOND through TIE to FIRST."""
    return np.column_stack([result < TIE, result > TIE]).ravel().view(np.int8)


def margins(tasks: Tasks) -> Array:
    """1 where the first item won, 0 for a tie and -1 where the second won."""
    return tasks.place[1::2] - tasks.place[::2]


def values_of(grade: Array) -> Array:
    """The two slots' values, given how many grades the first item won by."""
    return np.stack([grade, -grade], axis=1, dtype=float).ravel()


def grades_of(tasks: Tasks) -> Array:
    """How many grades the first item won by. An outcome that is not graded is one."""
    return (margins(tasks) if tasks.value is None else tasks.value[::2]).astype(np.int64)


def chances_of(probability: Array) -> Array:
    """The two slots' values, given the probability that the first wins."""
    return np.column_stack([probability, 1 - probability]).ravel()


def probabilities_of(tasks: Tasks) -> Array:
    """That the first wins, for tasks whose outcomes are probabilities."""
    return np.asarray(tasks.value)[::2]


def with_probabilities(tasks: Tasks, probability: Array) -> Tasks:
    return replace(tasks, place=places_of(probability), value=chances_of(probability))


def as_wins(tasks: Tasks) -> Tasks:
    """Each probability as a win for the first and one for the second, which share its count."""
    both = tasks.take(np.repeat(np.arange(len(tasks)), 2))
    place = places_of(np.tile([FIRST, SECOND], len(tasks)))
    return replace(both, place=place, value=None, count=both.count * tasks.value)


def _read_wins(column: Column, sides: Sides) -> Array:
    labels = sides.labels if sides.team is None else sides.labels[:0]  # No label names a team.
    shown = [sides.item[::2], sides.item[1::2]]
    return read_outcomes(column, shown, labels, sides.names, may_be_graded=True)


def _read_winners(table: Table, name: Side, sides: Sides) -> Array:
    if sides.team is not None or not isinstance(name, str):
        raise ValueError(
            f"No one label names a team, so {option('winner')} needs {option('loser')}. Otherwise "
            f"use {option('outcome')}."
        )
    shown = [sides.item[::2], sides.item[1::2]]
    return read_outcomes(table.answers(name), shown, sides.labels, sides.names, labels_only=True)


def _check_scores(scores: Sequence[str], has_other_outcome: bool) -> None:
    if isinstance(scores, str) or len(scores) != 2 or fold(scores[0]) == fold(scores[1]):
        raise ValueError(
            f"{option('scores')} takes two columns, the first item's score and the second's, not "
            f"{scores!r}."
        )
    if has_other_outcome:
        raise ValueError(
            f"{option('scores')} gives the outcome, so it cannot go with {option('outcome')}, "
            f"{option('winner')} or {option('levels')}."
        )


def _outcome_column(table: Table, name: str) -> Column:
    try:
        return table.answers(name)
    except DataError as error:
        if table.find(name) or name != "outcome":
            raise
        raise DataError(f"{error}{advice_on_scores(table)}") from None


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
