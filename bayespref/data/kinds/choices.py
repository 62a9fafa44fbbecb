"""Choices from sets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.data.intake import NONE_ITEM, Intake, check_counts, listed
from bayespref.data.judgments import Judgments
from bayespref.data.kinds.choice_readers import ChoiceReaders
from bayespref.data.kinds.grouped import Rows
from bayespref.data.layouts import availability
from bayespref.data.layouts.availability import Available
from bayespref.data.layouts.follow_ups import FollowUps, follow_ups_of, order_with_none
from bayespref.data.layouts.marks import (
    BOTH_ENDS,
    MARKS,
    advice_on_marks,
    check_first_position,
    from_positions,
    other_meaning,
    read_marks,
)
from bayespref.data.layouts.no_choice import IMPLICIT, NoChoice, none_rows
from bayespref.data.opt_outs import refuse_opt_out_of_zeros
from bayespref.data.options import ChoiceOptions, reader
from bayespref.data.tasks import AS_BEST, AS_WORST, UNPICKED, Tasks
from bayespref.errors import DataError, quoted, require_flag, state
from bayespref.io.table import Column, Source

_SELDOM = 0.01


class Choices(ChoiceReaders):
    """Choices, with a row for each item shown: one pick, several, or the best and the worst.

    Args:
        table: A DataFrame, or the path of a file.
        item: The column that names the item, or a list of columns whose combinations are the items
            and which become their features.
        chosen: The column that is 1 for a chosen item and otherwise 0 or empty. Several in one task
            are tied. Without a `worst` column, -1 marks the worst (MaxDiff). None reads a design
            without answers, to predict or simulate.
        worst: The column that marks the worst of the rest in the same way (MaxDiff), if any.
        frequencies: `chosen` says how often each item was chosen, as in a contingency table.
        none: The option of choosing nothing, which becomes the item "none" and has no features.
            {"brand": "none"} marks its rows. "implicit" adds it to every task, as the choice where
            nothing else is chosen. Unless it is ever marked as the worst, it is no rival for that.
            False says that there is none, even if a row's features are all 0.
        positions: `chosen` holds the position of the chosen row within its task. It stands in the
            task's first row, as for ChoiceModelR, or in all. So does any `worst`.
        first_position: 0 or 1: the number from which those positions count.
        available: The column that is 0 for an item that was not on offer, and otherwise 1. False
            says that every item was.
        would_buy: For a dual response: the column that says, yes or no, whether the task's choice
            would be bought. In an anchored MaxDiff it says whether all, some or none of the items
            pass. This adds the item "none".
        buy_code: The answers that mean yes, if they are not yes or 1. All others then mean no.
        subject: The column that names who judged, if there is one.
        task: The column that tells one subject's tasks apart, if there is one.
        count: The column of non-negative weights, if any. A task has just one.
        weight: The column of subjects' survey weights. They add no information.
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
        >>> features = ["supplier", "tariff", "price", "contract"]
        >>> bp.Choices(bp.datasets.path("electricity"), item=features)
        Choices(4,308 choices of 35 items by 361 subjects)
    """

    noun = "choice"
    option_names = ("ties", "none")
    none: NoChoice = None
    would_buy: str | None = None
    none_is_always_a_rival = False
    """In an anchored MaxDiff, and as fits in older formats had it."""

    @reader
    def __init__(
        self,
        table: Source,
        *,
        item: str | Sequence[str] = "item",
        chosen: str | None = "chosen",
        worst: str | None = "worst",
        frequencies: bool = False,
        none: NoChoice = None,
        positions: bool = False,
        first_position: int | None = None,
        available: Available = None,
        would_buy: str | None = None,
        buy_code: object = None,
        **options: Unpack[ChoiceOptions],
    ) -> None:
        has_no_opt_out = none is False
        none = None if none is False else none
        _check_options(frequencies, none, positions, would_buy, buy_code)
        check_first_position(first_position)
        if first_position is not None and not positions:
            raise ValueError(f"{option('first_position')} needs {option('positions', True)}.")
        given = Intake(table, [item, chosen], options)
        worst = column.name if (column := given.optional(worst, "worst")) else None
        if frequencies and (worst or chosen is None):
            raise ValueError(
                f"{option('frequencies', True)} needs a chosen column, and cannot use a worst one."
            )
        named = [name for name in (chosen, worst) if name and chosen]
        if positions and named:
            given.use([item] if isinstance(item, str) else item)
            answers = list(map(given.column, named))
            given = from_positions(given, answers, none == IMPLICIT, first_position)
        if available:
            given = availability.only_available(given, available, list(map(given.column, named)))
        follow_ups = None
        if would_buy and chosen:
            follow_ups = FollowUps.read(given, would_buy, listed("buy_code", buy_code))
        has_none = None if follow_ups is None else ~np.isnan(follow_ups.pick)
        source, is_none = none_rows(given, IMPLICIT if would_buy else none, has_none)
        codes, labels = source.items(item, is_none)
        self.none = None if none is None else {"item": NONE_ITEM}
        self.would_buy = "would_buy" if would_buy else None
        rows = self._group(source, labels, [codes])
        if chosen is None:
            pick = np.full(len(source), UNPICKED)
            pick[rows.blank.start + rows.blank.size - 1] = AS_WORST if worst else UNPICKED
            pick[rows.blank.start] = AS_BEST
            self._check_tasks(rows, pick == AS_BEST)
            self._keep(source, rows.answered(-pick, pick), rows.slot, None)
        elif frequencies:
            self._keep_frequencies(rows, source.answers(chosen))
        else:
            columns = source.answers(chosen), source.answers(worst) if worst else None
            self._keep_picks(rows, *columns, len(given), follow_ups)
        self.asked = replace(
            self.asked, index=given.frame.index, slot=self.asked.slot[: len(given)]
        )
        self.item_table = replace(self.item_table, has_no_opt_out=has_no_opt_out)
        if chosen is not None and available is None:
            tasks = self.asked.tasks
            slot = self.asked.slot
            is_picked = (tasks.pick[slot] != UNPICKED) & (tasks.count[tasks.task[slot]] > 0)
            availability.check_long(source, rows.blank.task[rows.slot[: len(given)]], is_picked)
        if chosen is not None and source.has_profiles:
            refuse_opt_out_of_zeros(self, self.item_table.feature_names())
            if available is None:
                availability.check_prices(self.item_table, self.tasks)

    @property
    def options(self) -> dict[str, Any]:
        return super().options | ({"would_buy": self.would_buy} if self.would_buy else {})

    @property
    def none_position(self) -> int | None:
        """The position of any none option among the items."""
        has_none = (self.none or self.would_buy) and NONE_ITEM in self.items
        return list(self.items).index(NONE_ITEM) if has_none else None

    @property
    def never_worst(self) -> int | None:
        worst = self.tasks.item[self.tasks.pick == AS_WORST]
        none = self.none_position
        return (
            none if len(worst) and none not in worst and not self.none_is_always_a_rival else None
        )

    def remarked_as(self, source: Judgments) -> Self:
        # A part of the data keeps the rule of the whole.
        has_worst = (source.tasks.pick == AS_WORST).any()
        self.none_is_always_a_rival = bool(has_worst and source.never_worst is None)
        return super().remarked_as(source)

    def _shows_profiles(self, table: Intake) -> bool:
        return table.has_profiles or table.options["items"] is not None

    def _keep_picks(
        self,
        rows: Rows,
        chosen: Column,
        worst: Column | None,
        n_given: int,
        follow_ups: FollowUps | None,
    ) -> None:
        """Rows from `n_given` on are the implicit none option's, and their cells mean nothing."""
        marks = chosen.coded(MARKS | ({} if worst else BOTH_ENDS))
        is_given = ~chosen.missing()
        is_real = np.arange(len(marks)) < n_given
        task = rows.blank.task[rows.slot]
        if (is_unread := np.isnan(marks) & is_given & is_real).any():
            own = replace(chosen, series=chosen.series.iloc[:n_given])
            advice = advice_on_marks(task[:n_given], own, is_unread[:n_given])
            chosen.reject(is_unread, f"is neither 1 nor 0.{advice}")
        is_best = (marks == 1) & is_real
        is_worst = (marks == -1) & is_real
        chosen.reject(
            is_worst
            & rows.rows_of(~rows.any_in_task(rows.by_slot(~is_worst)) & (rows.blank.size > 1)),
            "marks every item of its task as the worst. If it means no answer, pass "
            f"{option('missing', [-1])}.",
        )
        if worst:
            is_worst = read_marks(worst) & is_real
            is_given = is_given | ~worst.missing()
            worst.reject(is_best & is_worst, "marks an item that is also chosen as best.")
        if not follow_ups:
            is_best |= ~is_real & rows.rows_of(~rows.any_in_task(rows.by_slot(is_best)))
            # Where only choices are marked, an empty task chose none.
            is_given |= ~is_real & (not (marks == 0).any())
        pick = rows.by_slot(np.select([is_best, is_worst], [AS_BEST, AS_WORST], UNPICKED))
        self._check_tasks(rows, pick == AS_BEST)
        answered = rows.any_in_task(rows.by_slot(is_given))
        order = -pick
        if (is_open := rows.rows_of(answered & ~rows.any_in_task(pick != UNPICKED))).any():
            chosen.reject(
                is_open,
                "is in a task with no choice. If the subject did not answer, leave the task's "
                f"cells empty. If they chose none of them, pass {option('none', IMPLICIT)}.",
            )
        if follow_ups:
            is_none = rows.by_slot(~is_real)
            pick = self._with_follow_ups(rows, chosen, pick, is_none, follow_ups)
            order = order_with_none(pick, is_none)
        tasks = rows.answered(order, pick)
        self._keep(rows.table, tasks, rows.slot, answered & (tasks.size > 1))
        self._state_rare_worst()

    def _with_follow_ups(
        self, rows: Rows, chosen: Column, pick: Array, is_none: Array, follow_ups: FollowUps
    ) -> Array:
        task = rows.blank.task
        n_best, n_worst = (np.bincount(task, pick == one) for one in (AS_BEST, AS_WORST))
        chosen.reject(
            rows.rows_of((n_best > 1) | (n_worst > n_best)),
            "is in a task without one choice and at most one worst, which a dual response needs.",
        )
        if follow_ups.is_anchored and not n_worst.any():
            raise DataError(
                "Answers of all, some or none belong to an anchored MaxDiff, and need its picks of "
                f"the worst. To read all and some as yes, list them in {option('buy_code', [...])}."
            )
        self.none_is_always_a_rival = follow_ups.is_anchored
        answer = np.zeros(len(n_best))
        answer[task[rows.slot][: len(follow_ups.pick)]] = np.nan_to_num(follow_ups.pick)
        # Without a worst, "all" says only that the best passes.
        answer *= np.where(answer == AS_WORST, n_worst, n_best)
        return np.where(is_none, answer[task], pick).astype(np.int64)

    def _state_rare_worst(self) -> None:
        is_none = self.items[self.tasks.item[self.tasks.pick == AS_WORST]] == NONE_ITEM
        if self.none and 0 < is_none.sum() < _SELDOM * len(is_none):
            state(
                f"The none option is the worst in {is_none.sum():,} of {len(is_none):,} tasks, so "
                "it is a rival for the worst in all"
            )

    def _keep_frequencies(self, rows: Rows, column: Column) -> None:
        """Each item's frequency becomes the count of a task in which that item was chosen."""
        is_answered = rows.rows_of(rows.any_in_task(rows.by_slot(~column.missing())))
        frequency = np.nan_to_num(column.numbers(allow_missing=~is_answered))
        check_counts(column, frequency)
        self._check_tasks(rows, np.zeros(len(frequency), dtype=bool))
        if meaning := other_meaning(rows.blank.task[rows.slot], column):
            raise DataError(f"Column {quoted(column.name)} holds no frequencies.{meaning}")
        blank = rows.blank
        slots = np.arange(len(frequency))
        limits.require_memory(
            20 * np.sum(blank.size**2.0), "These frequencies", "Use smaller sets of items"
        )
        tasks = blank.take(blank.task)
        picked = tasks.start + slots - blank.start[blank.task]
        is_picked = np.isin(np.arange(len(tasks.item)), picked)
        tasks = replace(
            tasks,
            count=tasks.count * rows.by_slot(frequency),
            place=(~is_picked).astype(np.int64),
            pick=np.where(is_picked, AS_BEST, UNPICKED).astype(np.int8),
        )
        self._keep(
            rows.table, tasks, picked[rows.slot], rows.by_slot(is_answered) & (tasks.size > 1)
        )

    def _facts(self) -> dict[str, str]:
        if not self.would_buy:
            return {}
        follow_up = follow_ups_of(self.tasks, self.tasks.item == self.none_position)
        count = self.tasks.count * ~np.isnan(follow_up)
        share = count @ (follow_up != AS_BEST) / max(count.sum(), 1e-300)
        return {"dual response": f"yes to {share:.0%} of {count.sum():,.0f} follow-up questions"}

    def _frame_slots(self, tasks: Tasks) -> Array:
        is_implicit = (tasks.item == self.none_position) & bool(self.would_buy)
        return np.flatnonzero(~is_implicit)

    def to_frame(self) -> pd.DataFrame:
        tasks = self.tasks
        columns = {"chosen": 1 * (self.tasks.pick == AS_BEST)}
        if (tasks.pick == AS_WORST).any():
            columns["worst"] = 1 * (tasks.pick == AS_WORST)
        if self.would_buy:
            is_anchored = "worst" in columns and self.never_worst is None
            words = ("none", "some", "all") if is_anchored else ("no", "yes", "yes")
            follow_up = pd.Series(follow_ups_of(tasks, tasks.item == self.none_position))
            in_words = follow_up.map(dict(zip((AS_BEST, UNPICKED, AS_WORST), words, strict=True)))
            columns["would_buy"] = in_words.to_numpy()[tasks.task]
        frame = self._long_frame(item=self.items[tasks.item], **columns)
        return frame.iloc[self._frame_slots(tasks)].reset_index(drop=True)


def _check_options(
    frequencies: bool,
    none: NoChoice,
    positions: bool,
    would_buy: str | None,
    buy_code: object,
) -> None:
    require_flag("frequencies", frequencies)
    require_flag("positions", positions)
    counted = option("frequencies", True)
    dual = option("would_buy")
    if frequencies and none == IMPLICIT:
        raise ValueError(f"With {counted}, the none option needs rows of its own.")
    if frequencies and (positions or would_buy):
        raise ValueError(f"{counted} cannot go with {dual} or {option('positions', True)}.")
    if would_buy and none is not None:
        raise ValueError(f"{dual} adds the none option itself, so leave out {option('none')}.")
    if buy_code is not None and not would_buy:
        raise ValueError(f"{option('buy_code')} needs {dual}.")
