"""The option of choosing nothing: listed in a table, implied by it, or asked about afterwards.

A dual response asks whether the choice would be bought. The answer places the none option in its
task: above the choice, below the worst, or among the rest.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, group_rows
from bayespref.core.spelling import option
from bayespref.data.intake import first_given
from bayespref.data.judgments import Judgments
from bayespref.data.kinds.grouped import Rows
from bayespref.data.tasks import AS_BEST, AS_WORST, UNPICKED, Tasks
from bayespref.errors import DataError, listing, quoted, state, suggestion
from bayespref.io.codes import ALTERNATIVE
from bayespref.io.labels import fold
from bayespref.io.table import Column, Table

NoChoice = Mapping[str, object] | str | Literal[False] | None
IMPLICIT = "implicit"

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


def check_none(none: NoChoice) -> None:
    if not (
        none is None or none is False or none == IMPLICIT or (isinstance(none, Mapping) and none)
    ):
        raise ValueError(
            f'none must be "implicit", or say which rows are the option, as in '
            f"{{'brand': 'none'}}; not {none!r}."
        )


def none_rows(table: Table, none: Mapping[str, object]) -> Array:
    """Whether each row has all of these values in these columns."""
    is_none = np.ones(len(table), dtype=bool)
    for name, value in none.items():
        column = table.column(name)
        # pandas reads the word None as an empty cell.
        is_lost = fold(value) in ("none", "nan", "") and fold(value) not in map(
            fold, column.texts[:-1]
        )
        is_none &= column.blank() if is_lost else column.holds([value])
        if not is_none.any():
            raise DataError(
                f"{table.source} has no row whose {quoted(name)} is {quoted(value)}; it has "
                f"{listing(column.texts[:-1])}. If the option has no rows, pass "
                f"{option('none', 'implicit')}."
            )
    if is_none.all():
        raise DataError(f"Every row of {table.source} is the none option.")
    return is_none


def read_follow_ups(column: Column, task: Array, buy_codes: Sequence[object]) -> tuple[Array, bool]:
    """By row: how its task's none option is picked, or NaN where that was not answered.

    The answer may stand in all of a task's rows, or in just one. Also returns whether the answers
    are all, some or none, as in an anchored MaxDiff.
    """
    pick = _coded(column, buy_codes) if buy_codes else _in_words(column)
    problem = (
        "differs from an earlier row of its task, which has one answer. Leave the cells of the "
        "other rows empty, or repeat it."
    )
    by_task = pick[first_given(column, pick, ~np.isnan(pick), task, problem)]
    if np.isnan(pick).all():
        raise DataError(f"{column.table.source} has no answers in {quoted(column.name)}.")
    is_anchored = not buy_codes and bool(column.matches(re.compile(r"(?:all|some)\b").match).any())
    # A box that was not ticked is an empty cell, and so is the word None to pandas.
    if (
        AS_BEST not in pick
        and np.isnan(by_task).sum() >= _SOME
        and not column.table.stands_as_given
    ):
        word = quoted("None of these" if is_anchored else "no")
        column.reject(
            np.isnan(by_task[task]),
            f"may mean {word}, which nobody said. If it does, write that in its place. If the "
            f"question was skipped, pass {option('missing', [])}.",
        )
    return by_task[task], is_anchored


def _in_words(column: Column) -> Array:
    says = [column.matches(words.fullmatch) for words in (_NO_ANSWER, *_WORDS.values())]
    pick = np.select(says, [np.nan, *_WORDS], np.nan)
    texts = set(map(fold, column.texts))
    if {"none", "no"} <= texts:
        problem = f"stands beside 'no'. If it means no answer, pass {option('missing', ['None'])}."
        column.reject(column.holds(["none"]), problem)
    problem = (
        "is not yes or no, nor all, some or none. The answers are "
        f"{listing(sorted(set(column.texts) - {''}))}: list those that mean yes in "
        f"{option('buy_code', [...])}, and any that mean no answer in {option('missing', [...])}."
    )
    if any(re.match(r"some\b", text) for text in texts):
        problem = (
            "does not plainly say that all, some or none of the items pass. Write one of those "
            f"words, or list it in {option('missing', [...])} if it means no answer."
        )
    column.reject(column.unread(pick), problem)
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
    is_empty = (column.missing() & ~column.holds(["none"])) | column.matches(_NO_ANSWER.fullmatch)
    column.reject_codes(~is_yes & column.holds(_CODES_FOR_NO_ANSWER), "looks like a code.", "a no")
    return np.select([is_yes, is_empty], [UNPICKED, np.nan], AS_BEST)


def picks_of_none(
    rows: Rows, chosen: Column, pick: Array, follow_up: Array, is_anchored: bool
) -> Array:
    """By row: the pick of its task's none option, from the other picks and the follow-up."""
    n_best = rows.count(pick == AS_BEST)
    n_worst = rows.count(pick == AS_WORST)
    chosen.reject(
        (n_best > 1) | (n_worst > n_best),
        "is in a task without one choice and at most one worst, which a dual response needs.",
    )
    if is_anchored and not n_worst.any():
        raise DataError(
            "Answers of all, some or none belong to an anchored MaxDiff, and need its picks of "
            f"the worst. To read all and some as yes, list them in {option('buy_code', [...])}."
        )
    # Without a worst, "all" says only that the best passes.
    has_rival = np.where(follow_up == AS_WORST, n_worst, n_best) > 0
    return np.where(has_rival, np.nan_to_num(follow_up), UNPICKED).astype(np.int64)


def follow_ups_of(tasks: Tasks, is_none: Array) -> Array:
    """The none option's pick by task, which is NaN where it is absent."""
    follow_up = np.full(len(tasks), np.nan)
    follow_up[tasks.task[is_none]] = tasks.pick[is_none]
    return follow_up


def refuse_opt_out_of_zeros(data: Judgments, names: Sequence[str]) -> None:
    """Raise for an item whose features are all 0 and that is in most tasks, as an opt-out is."""
    table = data.item_table
    tasks = data.tasks
    if not names or data.noun != "choice" or table.blank or table.has_no_opt_out:
        return
    features = pd.concat([table.select(name, data.items, with_gaps=True) for name in names], axis=1)
    is_zero = (features.astype(object) == 0).to_numpy()
    is_nothing = is_zero.all(1)
    if not is_nothing.any():
        return
    kind = group_rows([pd.factorize(column)[0] + 1 for _, column in features.items()])[0]
    shown = np.bincount(kind[tasks.item], tasks.count[tasks.task]) / tasks.count.sum()
    zeros = kind[is_nothing.argmax()]
    if shown[zeros] < max(0.5, 2 * np.delete(shown, zeros).mean()):
        return
    telling = [name for n, name in enumerate(names) if not is_zero[~is_nothing, n].any()]
    none: dict[str, object] = dict.fromkeys(telling[:1] or names, 0)
    if data.asked.index.names == ["row", ALTERNATIVE]:
        none = {ALTERNATIVE: table.select(ALTERNATIVE, data.items)[is_nothing].iloc[0]}
    elif not table.are_profiles:
        none = {table.keys[0]: str(data.items[is_nothing][0])}
    raise DataError(
        f"The item {quoted(data.items[is_nothing][0])} has 0 in every feature, and is in "
        f"{min(shown[zeros], 1):.0%} of the tasks. If it is the option of choosing nothing, read "
        f"the data with {option('none', none)}. If it is a product, pass {option('none', False)}."
    )
