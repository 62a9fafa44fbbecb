"""Tables that have two readings. Each is refused, with what would settle it either way."""

import re
from collections.abc import Iterator, Sequence
from typing import NoReturn

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, group_rows
from bayespref.core.spelling import option
from bayespref.errors import DataError, listing, quoted, state
from bayespref.io.labels import fold, lookalikes, natural_key
from bayespref.io.numbers import numbers_written_with, stray_values, values_off_the_scale
from bayespref.io.table import ORIGIN, Column

_PLACE = re.compile(
    r"(?:rank|place|position|choice|pref(?:erence)?|top|pick)\W?_?\d+|"
    r"(?:\d+(?:st|nd|rd|th)|first|second|third|fourth|fifth|last)(?:\W?_?(?:place|choice))?"
)
_ABOUT_PEOPLE = re.compile(
    "(?:age|education|gender|id|income|region|respondent|segment|sex|weight)"
    "[ _.]?(?:band|bracket|class|code|group|id|level)?"
)
_ANSWER = re.compile(
    r"(?<![a-z])(?:choice|chosen?|picked|selected|best|worst|most|least)(?![a-z])|"
    r"^[bw]_?\d+$|\d_?[bw]$"
)
_ATTRIBUTE = re.compile("attribute|descriptor|criterion|characteristic|trait")
_OCCASION = re.compile(
    r"(?<![a-z])(?:rep|replic\w*|repet\w*|repeat|session|trial|round|wave|time|date|day|week|month|"
    r"year|block|order|position|task|occasion|visit|run|serving)s?(?![a-z])"
)
_NEARLY_ALL = 0.9
_LEAST_ROWS = 4
_MOST_ROWS = 2000
_MOST_CODES = 4


def if_missing(column: Column, is_unread: Array, meaning: str = "no answer") -> str:
    """The advice to skip these cells, unless they seem to be answers that are written otherwise."""
    texts = column.text_by_row()
    codes = list(pd.unique(texts[is_unread]))
    numbers = numbers_written_with(codes, ".")
    has_figure = np.array([bool(re.search(r"\d", code)) for code in codes], dtype=bool)
    if not 0 < len(codes) <= _MOST_CODES or (has_figure & np.isnan(numbers)).any():
        return ""
    rest = texts[~is_unread & ~column.missing()]
    share = is_unread.mean()
    leaves_one_answer = len(set(rest)) < 2 and share > 0.1 and is_unread.sum() > 1
    if not len(rest) or leaves_one_answer or (len(codes) > 1 and share > 0.5):
        return ""
    codes = [code if np.isnan(n) else float(n) for code, n in zip(codes, numbers, strict=True)]
    return f" If that means {meaning}, list it in {option('missing', codes)}."


def refuse_codes(column: Column, is_code: Array, why: str, otherwise: str = "an answer") -> None:
    """Cells that may be codes for no answer."""
    if is_code.any() and not column.table.stands_as_given:
        codes = pd.unique(column.text_by_row()[is_code])
        numbers = numbers_written_with(codes, ".")
        listed = list(codes) if np.isnan(numbers).any() else sorted(set(numbers.tolist()))
        column.reject(
            is_code,
            f"{why} If it means no answer, list it in {option('missing', listed)}. If it is "
            f"{otherwise}, pass {option('missing', [])}.",
        )


def refuse_stray_codes(column: Column, values: Array, is_scale: bool = False) -> None:
    """Such as -99 among ranks, or 9 on a scale of 1 to 7."""
    is_stray = np.isin(values, stray_values(values))
    if is_scale:
        is_stray |= np.isin(values, values_off_the_scale(values[~is_stray]))
    if is_stray.any():
        rest = values[~is_stray]
        span = f"{np.nanmin(rest):g} to {np.nanmax(rest):g}"
        refuse_codes(column, is_stray, f"lies apart from the other answers ({span}).")


def refuse_slips(columns: Sequence[Column], labels: pd.Index, noun: str) -> None:
    """Labels that are nearly alike, or that hold several rows of a file."""
    otherwise = f"If not, pass {option('exact_labels', True)}."
    separator = columns[0].table.frame.attrs.get("separator")
    if joined := [label for label in labels if separator and separator in label and "\n" in label]:
        problem = "looks like rows that stray quotes have joined. If so, remove those."
        for column in columns:
            column.reject(np.isin(column.text_by_row(), joined), f"{problem} {otherwise}")
    if alike := lookalikes(labels):
        texts = np.concatenate([column.text_by_row() for column in columns])
        rarest = min(alike, key=lambda label: np.sum(texts == label))
        others = listing(label for label in alike if label != rarest)
        problem = f"is nearly the same as {others}. If they are one {noun}, spell them alike."
        for column in columns:
            column.reject(column.text_by_row() == rarest, f"{problem} {otherwise}")


def refuse_attributes(unused: Sequence[Column], item: Array) -> None:
    """A column that is named as one of several things that each item was judged on."""
    for column in unused:
        is_named = _ATTRIBUTE.search(fold(column.name))
        if is_named and column.series.astype(str).groupby(item).nunique().max() > 1:
            _refuse_to_pool(column)


def refuse_crossed_column(unused: Sequence[Column], cell: Array) -> None:
    """A column that tells apart a subject's ratings of one item, and is not named as a repeat."""
    if np.median(np.bincount(cell)) < 2:
        return
    for column in unused:
        if column.name != ORIGIN and not _OCCASION.search(fold(column.name)):
            counts = pd.DataFrame({"cell": cell, "value": column.series.astype(str).to_numpy()})
            often = counts.value_counts().groupby("cell").agg(["size", "nunique"])
            n_values = counts["value"].nunique()
            is_crossed = (often["size"] >= 0.8 * n_values) & (often["nunique"] == 1)
            if n_values > 1 and is_crossed.mean() >= 0.8:
                _refuse_to_pool(column)


def _refuse_to_pool(column: Column) -> NoReturn:
    texts = column.text_by_row()
    column.fail(
        int(np.argmax(texts != texts[0])),
        f"and {quoted(texts[0])} seem to be different things that were judged. If so, read the "
        f"rows of each alone. To pool them, pass {option('ignore', [column.name])}.",
    )


def hidden_tasks(
    row_task: Array, is_top: Array, unused: Sequence[Column]
) -> tuple[int, str | None] | None:
    """If these tasks fall into smaller ones with one best each: how many, and by which column."""
    if np.mean(np.bincount(row_task, is_top) > 1) <= 0.5:
        return None
    for column, codes in _candidates(row_task, unused):
        part = group_rows([row_task, codes])[0]
        n_tops = np.bincount(part, is_top)
        # Some of the tasks may be unanswered, but hardly any can have several best.
        is_sound = (n_tops == 1) & (np.bincount(part) > 1)
        if len(n_tops) >= _LEAST_ROWS and is_sound.mean() >= 0.7 and np.mean(n_tops > 1) <= 0.02:
            return len(n_tops), column.name if column else None
    return None


def _candidates(row_task: Array, unused: Sequence[Column]) -> Iterator[tuple[Column | None, Array]]:
    """Columns, coarsest first; and last the runs of rows, as when task numbers start again."""
    coded = [(column, pd.factorize(column.series.astype(str))[0] + 1) for column in unused]
    yield from sorted(coded, key=lambda pair: pair[1].max())
    yield None, np.cumsum(np.diff(row_task, prepend=0) != 0)


def refuse_another_order(
    unused: Sequence[Column], group: Array, rank: Array, remedy: str, of_tasks: bool = False
) -> None:
    """Positions or tasks would follow the rows' order, but a column numbers them otherwise."""
    names = "set|quest|task|screen|card|trial|q$" if of_tasks else "alt|concept|option|pos|profile"
    things = "tasks" if of_tasks else "positions"
    for column in unused:
        try:
            numbers = column.numbers_or_nan()
        except DataError:
            continue
        if not (re.match(f"{names}|order", fold(column.name)) and np.isfinite(numbers).all()):
            continue
        in_order = pd.Series(numbers).groupby(group).rank("dense").to_numpy()
        if in_order.sum() == rank.sum():
            column.reject(
                in_order != rank,
                f"seems to number the {things} in another order than the rows have. If it does, "
                f"{remedy}; if not, pass {option('ignore', [column.name])}.",
            )


def refuse_count_from_zero(column: Column, is_zero: Array, last_is_picked: bool) -> None:
    if not last_is_picked:
        column.reject(
            is_zero,
            "may be the first alternative, since nobody picked the last. If positions count from "
            f"0, pass {option('first_position', 0)}; if from 1, {option('first_position', 1)}.",
        )


def refuse_zero_and_last(column: Column, is_zero: Array) -> None:
    """Answers from 0 to the number of alternatives have a none option at one end or the other."""
    none = option("none", "implicit")
    column.reject(
        is_zero,
        "is either the none option or the first alternative. If positions count from 1 and 0 is "
        f"none, pass {none}. If they count from 0 and the highest is none, pass {none} and "
        f"{option('first_position', 0)}. If 0 is no answer, pass {option('missing', [0])}.",
    )


def refuse_two_nones(source: str, other: object) -> NoReturn:
    raise DataError(
        f"{source} has both 0 and {other}, and either could be the none option. If 0 means no "
        f"answer, pass {option('missing', [0])}."
    )


def has_answers_as_names(columns: Sequence[Column]) -> bool:
    """Whether a grid's header is like its other rows, and no numbering or series of amounts."""
    if len(columns) < 2 or not all(isinstance(one.series.name, str | float) for one in columns):
        return False
    names = [one.name for one in columns]
    cells = np.column_stack([one.numbers_or_nan() for one in columns])
    if np.isnan(cells).all():
        return {text for one in columns for text in one.texts} >= set(names)
    numbers = max(
        (numbers_written_with(names, mark) for mark in ".,"), key=lambda one: np.isfinite(one).sum()
    )
    low = np.nanmin(cells)
    high = np.nanmax(cells)
    is_within = abs(numbers - (low + high) / 2) <= (high - low) * (
        0.5 + 0.25 * (cells > np.floor(cells)).any()
    )
    is_series = (np.diff(numbers) > 0).all() or (np.diff(numbers) < 0).all()
    is_round = (
        (numbers == np.floor(numbers)).all()
        or not (cells > np.floor(cells)).any()
        or np.ptp(np.diff(numbers)) < 1e-9
    )
    return bool(
        np.isfinite(numbers).all() and is_within.mean() >= 0.8 and not (is_series and is_round)
    )


def choices_among(names: Sequence[str], numbers: Array) -> list[str]:
    """The columns of a grid that seem to say what was chosen, by name or as a best and a worst."""
    is_small = (np.isin(numbers, np.arange(10)) | np.isnan(numbers)).all(0)
    named = [name for name in np.array(names)[is_small].tolist() if _ANSWER.search(fold(name))]
    is_numbered = sum(bool(re.search(r"\d", name)) for name in named) > 1
    if is_numbered or any(fold(name) in ("choice", "chosen") for name in named):
        return named
    small = numbers[:, is_small]
    n_pairs = small.shape[1] // 2
    best = small[:, : 2 * n_pairs : 2]
    worst = small[:, 1 : 2 * n_pairs : 2]
    never_alike = (np.isfinite(best + worst).sum(0) >= 20) & ~(best == worst).any(0)
    # Ranks never tie either, but then nor do those of different pairs.
    do_tie = (best[:, 1:] == best[:, :-1]).any(0)
    is_sign = never_alike[1:] & never_alike[:-1] & do_tie
    return np.array(names)[is_small].tolist() if n_pairs > 1 and is_sign.mean() > 0.5 else []


def are_places(names: Sequence[str]) -> bool:
    """Whether columns are called Rank_1, Rank_2 and the like, and so probably hold items."""
    return all(_PLACE.fullmatch(fold(name)) for name in names)


def share_of_rankings(ranks: Array, styles: Sequence[str] = ("min", "average")) -> float:
    """Of the rows with an answer, those that rank from 1, with ties in one of pandas' `styles`."""
    ranks = ranks[:_MOST_ROWS][~np.isnan(ranks[:_MOST_ROWS]).all(1)]
    if not len(ranks):
        return 0.0
    agrees = [
        ((pd.DataFrame(ranks).rank(axis=1, method=ties) == ranks) | np.isnan(ranks)).all(axis=1)
        for ties in styles
    ]
    return float(np.any(agrees, axis=0).mean())


def odd_columns_among_ranks(ranks: Array) -> list[int]:
    """The columns without which these rows would be rankings, if as they are they are not."""
    ranks = ranks[:_MOST_ROWS]
    if len(ranks) < _LEAST_ROWS or share_of_rankings(ranks) >= 0.5:
        return []
    kept = list(range(ranks.shape[1]))
    clashes = np.array([(ranks == column[:, None]).sum(0) for column in ranks.T], dtype=float)
    np.fill_diagonal(clashes, 0)
    while len(kept) > 2:
        beyond = ((ranks[:, kept] > len(kept)) | (np.modf(2 * ranks[:, kept])[0] > 0)).sum(0)
        kept.pop(int(np.argmax(clashes[np.ix_(kept, kept)].sum(0) + 2 * beyond)))
        if share_of_rankings(ranks[:, kept]) >= _NEARLY_ALL:
            is_telling = len(kept) > 2 or ranks.shape[1] <= 4
            return [n for n in range(ranks.shape[1]) if n not in kept and is_telling]
    return []


def odd_columns_among_ratings(names: Sequence[str], ratings: Array) -> list[int]:
    """The columns that are named like facts about people, or lie mostly beyond the others."""
    is_named = np.array([bool(_ABOUT_PEOPLE.fullmatch(fold(name))) for name in names])
    table = pd.DataFrame(ratings)
    low = table.min().median()
    high = table.max().median()
    # On any scale of up to 11 points, one item may well be liked far more than the rest.
    is_beyond = (
        (table < 2 * low - high - 11) | (table > max(2 * high - low, 11))
    ).sum() > table.count() / 2
    is_flag = table.isin([0, 1]).all() & (low >= 1) & (high > 2) & (table.min() == 0)
    return np.flatnonzero(
        is_named | ((is_beyond | is_flag).to_numpy() & (len(table) >= _LEAST_ROWS))
    ).tolist()


def refuse_columns(columns: Sequence[Column], problem: str, otherwise: str = "If not") -> NoReturn:
    """Listing a wide table's columns of answers says that they are what the reader takes."""
    raise DataError(
        f"{columns[0].table.source}: {problem} {otherwise}, list the columns of answers in "
        f"{option('columns', [...])}."
    )


def refuse_odd_columns(columns: Sequence[Column], odd: Sequence[int], what: str) -> None:
    if odd:
        names = [columns[n].name for n in odd]
        refuse_columns(
            columns,
            f"the cells of {listing(names, 15)} do not look like {what} with the others. If they "
            f"describe the subjects, pass {option('subjects', names)}.",
        )


def check_listing(names: Sequence[str]) -> None:
    """Sorted as text, q10 comes before q2."""
    given = list(filter(None, names))
    is_series = len({re.sub("[0-9]+", "#", name) for name in given}) == 1
    if not is_series or given == sorted(given, key=natural_key):
        return
    if given == sorted(given):
        raise DataError(
            f"The columns {listing(given, 5)} are sorted as text, and not by their numbers. List "
            "them in the order of the tasks."
        )
    state(f"The tasks were matched to the columns in the order given: {listing(given, 5)}")
