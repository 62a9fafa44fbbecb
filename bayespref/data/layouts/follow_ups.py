"""The second question of a dual response: whether the choice would be bought.

The answer places the none option in its task: above the choice, below the worst, or among the rest.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.data import doubts
from bayespref.data.intake import Intake
from bayespref.data.tasks import AS_BEST, AS_WORST, UNPICKED, Tasks
from bayespref.errors import DataError, listing, quoted, state, suggestion
from bayespref.io.labels import fold
from bayespref.io.table import Column

_WORDS = {
    AS_BEST: re.compile(
        r"0(?:\.0+)?|false|n|no(?: ?[^\w ].*| (?:i|thanks?)\b.*)?|none\b.*|(?:would )?not buy"
    ),
    UNPICKED: re.compile(r"1(?:\.0+)?|true|y|(?:yes|some)\b.*|(?:would )?buy"),
    AS_WORST: re.compile(r"all\b(?!.*(?:\bnot\b|n.t\b|\bun\w|\birr|\bbad\b)).*"),
}
_NO_ANSWER = re.compile(r"no (?:answer|response|reply|comment|opinion|idea)\b.*")
_CODES_FOR_NO_ANSWER = (-999, -99, -77, -66, -9, 98, 99, 998, 999)
_SOME = 10


@dataclass(frozen=True)
class FollowUps:
    """By row: how its task's none option is picked, or NaN where that was not answered."""

    pick: Array
    is_anchored: bool
    """Whether the answers are all, some or none, as in an anchored MaxDiff."""

    @classmethod
    def read(cls, table: Intake, name: str, buy_codes: Sequence[object]) -> "FollowUps":
        """The answer may stand in all of a task's rows, or in just one."""
        column = table.answers(name)
        task = table.row_tasks()
        pick = _coded(column, buy_codes) if buy_codes else _in_words(column)
        by_task = np.full(task.max() + 1, np.nan)
        by_task[task[~np.isnan(pick)][::-1]] = pick[~np.isnan(pick)][::-1]
        column.reject(
            ~np.isnan(pick) & (pick != by_task[task]),
            "differs from an earlier row of its task, which has one answer. Leave the cells of "
            "the other rows empty, or repeat it.",
        )
        if np.isnan(pick).all():
            raise DataError(f"{table.source} has no answers in {quoted(name)}.")
        words = [fold(text) for text in column.texts]
        is_anchored = not buy_codes and any(re.match(r"(?:all|some)\b", one) for one in words)
        _refuse_empty_noes(column, by_task[task], np.isnan(by_task).sum(), is_anchored)
        return cls(by_task[task], is_anchored)


def _refuse_empty_noes(column: Column, pick: Array, n_empty: int, is_anchored: bool) -> None:
    """A box that was not ticked is an empty cell, and so is the word None to pandas."""
    if AS_BEST not in pick and n_empty >= _SOME and not column.table.stands_as_given:
        word = quoted("None of these" if is_anchored else "no")
        column.reject(
            np.isnan(pick),
            f"may mean {word}, which nobody said. If it does, write that in its place. If the "
            f"question was skipped, pass {option('missing', [])}.",
        )


def _in_words(column: Column) -> Array:
    def meaning(text: str) -> float:
        found = (pick for pick, words in _WORDS.items() if words.fullmatch(text))
        return np.nan if _NO_ANSWER.fullmatch(text) else next(found, np.nan)

    texts = list(map(fold, column.texts))
    pick = column.by_row(list(map(meaning, texts)))
    if {"none", "no"} <= set(texts):
        column.reject(
            column.holds(["none"]),
            f"stands beside 'no'. If it means no answer, pass {option('missing', ['None'])}.",
        )
    if any(re.match(r"some\b", one) for one in texts):
        column.reject(
            np.isnan(pick) & ~column.missing(),
            "does not plainly say that all, some or none of the items pass. Write one of those "
            f"words, or list it in {option('missing', [...])} if it means no answer.",
        )
    column.reject(
        np.isnan(pick) & ~column.missing(),
        "is not yes or no, nor all, some or none. The answers are "
        f"{listing(sorted(set(column.texts) - {''}))}: list those that mean yes in "
        f"{option('buy_code', [...])}, and any that mean no answer in {option('missing', [...])}.",
    )
    return pick


def _coded(column: Column, buy_codes: Sequence[object]) -> Array:
    is_yes = column.holds(buy_codes)
    if not is_yes.any():
        raise DataError(
            f"No answer to whether the choice would be bought is {listing(buy_codes)}; they are "
            f"{listing(sorted(set(column.texts) - {''}))}."
        )
    for code in (code for code in buy_codes if not column.holds([code]).any()):
        if near := suggestion(code, set(column.text_by_row()[~is_yes]), cutoff=0.8):
            raise DataError(
                f"Nobody answered {quoted(code)}, which {option('buy_code')} lists.{near}"
            )
        state(f"Nobody answered {quoted(code)} to whether they would buy")
    is_empty = column.missing() & ~column.holds(["none"])
    is_empty |= column.by_row([bool(_NO_ANSWER.fullmatch(fold(one))) for one in column.texts])
    is_code = ~is_yes & column.holds(_CODES_FOR_NO_ANSWER)
    doubts.refuse_codes(column, is_code, "looks like a code.", "a no")
    return np.where(is_yes, UNPICKED, np.where(is_empty, np.nan, AS_BEST))


def order_with_none(pick: Array, is_none: Array) -> Array:
    """What sorts each task's slots from the best. A none option that is picked goes outermost."""
    return -pick.astype(np.int64) * (1 + is_none)


def follow_ups_of(tasks: Tasks, is_none: Array) -> Array:
    """The none option's pick by task, which is NaN where it is absent."""
    follow_up = np.full(len(tasks), np.nan)
    follow_up[tasks.task[is_none]] = tasks.pick[is_none]
    return follow_up
