"""Grids: tables with a column of ranks, ratings or outcomes for each item or pair."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NoReturn

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.data.doubts import long_reader
from bayespref.errors import DataError, listing, option, quoted, reader_name, state
from bayespref.io.headers import TOTALS, are_totals
from bayespref.io.labels import as_text, fold, positions, spelt_as
from bayespref.io.numbers import numbers_written_with
from bayespref.io.qualtrics import DISPLAY_ORDER, items_in_wordings
from bayespref.io.table import Column, Table, names_of, numbers_in

_ENOUGH_ROWS = 10
_REMARKS = re.compile("(?:remark|comment|note)s?")
_BETWEEN_SIDES = re.compile(r"[ _](?:vs\.?|v\.?|versus)[ _]|:(?! )", re.IGNORECASE)
_ORDINALS = "first|second|third|fourth|fifth|sixth|seventh|eighth|ninth|tenth|last"
_ORDINAL = re.compile(rf"(\d+)(?:st|nd|rd|th)|{_ORDINALS}")
_PLACE = re.compile(
    r"(?:rank|place|position|choice|pref(?:erence)?|top|pick)\W?_?\d+|"
    rf"(?:{_ORDINAL.pattern})(?:\W?_?(?:place|choice))?"
)
_ABOUT_PEOPLE = re.compile(
    "(?:age|education|gender|id|income|region|respondent|segment|sex|weight)"
    "[ _.]?(?:band|bracket|class|code|group|id|level)?"
)
_ANSWER = re.compile(
    r"(?<![a-z])(?:choice|chosen?|picked|selected|best|worst|most|least)(?![a-z])|"
    r"^[bw]_?\d+$|\d_?[bw]$"
)
_NEARLY_ALL = 0.9
_LEAST_ROWS = 4
_MOST_ROWS = 2000


def answer_columns(
    table: Table, names: Iterable[str] | None, key: Column | None = None, are_places: bool = False
) -> list[Column]:
    """The named columns, or else all that have no role and are not the `key` of the rows.

    In Qualtrics those are only the questions. Columns that `are_places` hold items.
    """
    if isinstance(names, str):
        raise ValueError(f"Expected a list of columns, not the single name {names!r}.")
    taken = {*table.columns_with_roles(), key and key.name}
    if table.index_is_row_numbers and not table.names[0]:
        taken.add("")  # R and pandas write their row names there.
    rest = [name for name in table.questions or table.names if name not in taken]
    if names is not None:
        columns = list(map(table.column, list(names) or rest))
    else:
        rest = [name for name in rest if not (table.questions and DISPLAY_ORDER.fullmatch(name))]
        columns = _without_totals(without_remarks(list(map(table.column, rest))))
    if len(columns) < 2:
        raise DataError(f"{table.source} needs at least two columns of answers.")
    if names is not None:
        return columns
    names = names_of(columns)
    questions = dict.fromkeys(name.rsplit("_", 1)[0] for name in names)
    if table.questions and len(questions) > 1 and any("_" in name for name in names):
        problem = f"it has answers to {listing(questions)}."
        refuse_columns(table, problem, "To choose one question, or to take them as one")
    if (other := long_reader(table)) and not other.startswith("Similarities"):
        problem = f"its columns are those of {reader_name(other)}."
        refuse_columns(table, problem, "If each is an item all the same")
    if not are_places and _has_answers_as_names(columns):
        problem = f"its first row ({listing(names, 4)}) looks like answers.{table.if_headless()}"
        refuse_columns(table, problem, "If it is a header")
    return columns


def refuse_columns(table: Table, problem: str, otherwise: str = "If not") -> NoReturn:
    """Raise a doubt about a grid, which the user can settle by listing its columns."""
    advice = f"{otherwise}, list the columns of answers in {option('columns', [...])}."
    raise DataError(f"{table.source}: {problem} {advice}")


def without_remarks(columns: list[Column]) -> list[Column]:
    """Without any column that is called notes, and holds no answers. An item may be called so."""
    for column in [column for column in columns if _REMARKS.fullmatch(fold(column.name))]:
        rest = [other for other in columns if other is not column]
        known = {text for other in rest for text in other.texts}
        words = set(column.without_missing().text_by_row()[~column.missing()]) - {""}
        is_item = column.name in known or column.name in column.table.row_names
        is_like_rest = len(words & known) > len(words) / 2
        if not (is_item or is_like_rest or np.isfinite(column.numbers_or_nan()).any()):
            state(f"Left out the column {quoted(column.name)}, which has no answers")
            columns = rest
    return columns


def _without_totals(columns: list[Column]) -> list[Column]:
    """Without any column that is called a total, and is one. An item may be called Total too."""
    named = [column for column in columns if fold(column.name) in TOTALS]
    rest = [column for column in columns if fold(column.name) not in TOTALS]
    if not named or len(rest) < 2:
        return columns
    parts = numbers_in(rest)
    totals = [column.name for column in named if are_totals(parts, column.numbers_or_nan())]
    if totals and np.isfinite(parts).any():
        state(f"Left out {listing(totals)}, which sums up the other columns")
        return [column for column in columns if column.name not in totals]
    return columns


def _has_answers_as_names(columns: Sequence[Column]) -> bool:
    """Whether a grid's header is like its other rows, and no numbering or series of amounts."""
    if not all(isinstance(column.series.name, str | float) for column in columns):
        return False
    names = names_of(columns)
    cells = numbers_in(columns)
    if np.isnan(cells).all():
        return {text for column in columns for text in column.texts} >= set(names)
    header = numbers_written_with(names, ".")
    if not np.isfinite(header).all():
        header = numbers_written_with(names, ",")
    low = np.nanmin(cells)
    high = np.nanmax(cells)
    has_fractions = (cells > np.floor(cells)).any()
    is_within = abs(header - (low + high) / 2) <= (high - low) * (0.75 if has_fractions else 0.5)
    steps = np.diff(header)
    is_series = (steps > 0).all() or (steps < 0).all()
    is_round = (header == np.floor(header)).all() or not has_fractions or np.ptp(steps) < 1e-9
    return np.isfinite(header).all() and is_within.mean() >= 0.8 and not (is_series and is_round)


def _labels(columns: Sequence[Column]) -> Array:
    """What each column stands for: its name, or in Qualtrics the item in its wording."""
    questions = columns[0].table.questions
    named = items_in_wordings([questions.get(column.name, "") for column in columns])
    return np.array(named or [column.series.name for column in columns], dtype=object)


def _shown(columns: Sequence[Column], not_shown: object) -> Array:
    """Rows by columns: False where a cell holds the code for an item that was not shown."""
    if not_shown is None:
        return np.ones((len(columns[0].series), len(columns)), dtype=bool)
    is_empty = pd.isna(not_shown) or as_text(not_shown) == ""
    return ~np.column_stack([c.missing() if is_empty else c.holds([not_shown]) for c in columns])


def _refuse_odd_columns(columns: Sequence[Column], odd: Sequence[int], what: str) -> None:
    if names := [columns[n].name for n in odd]:
        refuse_columns(
            columns[0].table,
            f"the cells of {listing(names, 15)} do not look like {what} with the others. If they "
            f"describe the subjects, pass {option('subjects', names)}.",
        )


def long_pairs(table: Table, pairs: Mapping[str, Sequence[object]] | None) -> Table:
    """`first`, `second` and `outcome`, from a column of outcomes for each pair."""
    if not pairs:
        sides = {name: _BETWEEN_SIDES.split(name) for name in table.names}
        sides = {name: pair for name, pair in sides.items() if len(pair) == 2}
        winners = {text for name in sides for text in table.column(name).texts}
        pairs = {name: list(spelt_as(pair, winners)) for name, pair in sides.items()}
    if not pairs:
        raise DataError(
            f"{table.source} has no column named like 'tea vs coffee'. Say what each column "
            f"compares, as in pairs={{'Q1': ('tea', 'coffee')}}."
        )
    columns = list(map(table.answers, pairs))
    first, second = np.array(list(map(list, pairs.values())), dtype=object).T
    return table.melt(_shown(columns, None), {"first": first, "second": second, "outcome": columns})


def long_grid(
    table: Table,
    items: Column | None,
    columns: Sequence[Column],
    name: str,
    not_shown: object = None,
) -> Table:
    """`subject`, `item` and the answer as `name`. The rows are `items`, or else the subjects."""
    labels = _labels(columns)
    keys = {"item": items, "subject": labels} if items else {"item": labels}
    answers = [column.without_missing() for column in columns]
    return table.melt(_shown(columns, not_shown), {**keys, name: answers})


def check_ratings(columns: Sequence[Column], has_levels: bool, key: str) -> None:
    """Look among unlisted columns for any that hold no ratings. `key` is what a row stands for."""
    table = columns[0].table
    names = names_of(columns)
    numbers = numbers_in(columns)
    is_text = np.isnan(numbers).all(0) & [not column.missing().all() for column in columns]
    if not has_levels and 0 < is_text.sum() < len(columns):
        column = columns[int(is_text.argmax())]
        remedy = (
            option("rows", "items") if fold(column.name) == "item" else option(key, column.name)
        )
        column.reject(
            ~column.missing(),
            f"is not a rating. If this column names the rows, pass {remedy}; "
            f"otherwise list the ratings' columns in {option('columns')}.",
        )
    if chosen := _choices_among(names, numbers):
        refuse_columns(
            table,
            f"{listing(chosen, 4)} seem to say what was chosen. If so, use "
            f"{reader_name('Choices.from_design')} or {reader_name('Choices.from_wide')}.",
        )
    _refuse_odd_columns(columns, _odd_columns_among_ratings(names, numbers), "ratings")
    if len(numbers) >= _ENOUGH_ROWS and len(columns) > 3 and share_of_rankings(numbers) == 1:
        other = reader_name("Rankings.from_wide")
        refuse_columns(table, f"every row is a ranking. If these are ranks, use {other}.")


def _choices_among(names: Sequence[str], numbers: Array) -> list[str]:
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


def _odd_columns_among_ratings(names: Sequence[str], ratings: Array) -> list[int]:
    """The columns that are named like facts about people, or lie mostly beyond the others."""
    is_odd = np.array([bool(_ABOUT_PEOPLE.fullmatch(fold(name))) for name in names])
    if len(ratings) >= _LEAST_ROWS:
        frame = pd.DataFrame(ratings)
        low = frame.min().median()
        high = frame.max().median()
        # On any scale of up to 11 points, one item may well be liked far more than the rest.
        is_beyond = (frame < 2 * low - high - 11) | (frame > max(2 * high - low, 11))
        is_flag = frame.isin([0, 1]).all() & (low >= 1) & (high > 2) & (frame.min() == 0)
        is_odd |= ((is_beyond.sum() > frame.count() / 2) | is_flag).to_numpy()
    return np.flatnonzero(is_odd).tolist()


def long_ranks(table: Table, names: Sequence[str] | None, not_shown: object, best: str) -> Table:
    """`task`, `item` and `rank`, from a ranking in each row and a column for each item."""
    columns = answer_columns(table, names)
    is_shown = _shown(columns, not_shown)
    ranks = _read_ranks(table, columns, is_shown)
    if names is None:
        _check_ranks(table, ranks, best)
    items = np.array(list(map(as_text, _labels(columns))), dtype=object)
    return table.melt_tasks(is_shown, {"item": items, "rank": ranks})


def long_conditional_ranks(table: Table, standard: Column, not_shown: object) -> Table:
    """`task`, `a`, `b` and `rank`, from a row for each standard and a column for each item."""
    columns = answer_columns(table, None, standard)
    items = spelt_as(names_of(columns), standard.texts)
    position = standard.by_row(positions(standard.texts, items))
    is_standard = position[:, None] == np.arange(len(items))
    is_shown = _shown(columns, not_shown)
    for column, is_itself in zip(columns, (is_standard & is_shown).T, strict=True):
        is_ranked = column.without_missing().numbers_or_nan() > 0
        column.reject(is_itself & is_ranked, "ranks the standard against itself.")
    ranks = _read_ranks(table, columns, is_shown & ~is_standard)
    _refuse_odd_columns(ranks, odd_columns_among_ranks(numbers_in(ranks)), "ranks")
    return table.melt_tasks(is_shown & ~is_standard, {"a": standard, "b": items, "rank": ranks})


def _read_ranks(table: Table, columns: Sequence[Column], is_shown: Array) -> list[Column]:
    """The same columns as numbers, with NaN where an item was not shown or has no rank."""
    columns = [column.without_missing() for column in columns]
    ranks = np.where(is_shown, numbers_in(columns), np.nan)
    for column, rank, was_shown in zip(columns, ranks.T, is_shown.T, strict=True):
        if (is_text := column.unread(rank) & was_shown).any():
            advice = column.advice_to_skip(is_text)
            if np.isnan(ranks).all():
                other = reader_name("Rankings.from_orderings")
                advice = f" If the cells name items in order, use {other}."
            elif not advice:
                advice = (
                    f" If this column is not an item, list those that are in {option('columns')}."
                )
            column.reject(is_text, f"is not a rank.{table.advice() or advice}")
        if (is_low := rank <= 0).any():
            code = rank[is_low][0]
            advice = (
                f" If it means 'not shown', pass {option('not_shown', code)}; if 'shown but not "
                f"ranked', pass {option('missing', [code])}."
            )
            if np.nanmax(rank) <= 1 < np.nanmedian(np.nanmax(ranks, axis=0, initial=0)):
                remedy = option("subjects", [column.name])
                advice = f" If this column describes the subjects, pass {remedy}."
            elif share_of_rankings(ranks + 1) > 0.5:
                advice = f" If ranks start at 0, add 1 to all.{advice}"
            column.reject(is_low, f"is not a rank, since ranks start at 1.{advice}")
    return list(map(Column.with_cells, columns, ranks.T))


def _check_ranks(table: Table, columns: Sequence[Column], best: str) -> None:
    """Look among unlisted columns for any that hold no ranks."""
    names = names_of(columns)
    ranks = numbers_in(columns)
    if are_places(names):
        other = reader_name("Rankings.from_orderings")
        problem = f"{listing(names, 3)} seem to be places, and their cells items."
        refuse_columns(table, f"{problem} If so, use {other}.")
    _refuse_odd_columns(columns, odd_columns_among_ranks(ranks), "ranks")
    beyond = [names[n] for n in np.flatnonzero((ranks > len(names)).any(0))]
    if 0 < len(beyond) <= len(names) / 2 and not table.stands_as_given:
        refuse_columns(
            table,
            f"ranks of {len(names)} items go above {len(names)} in {listing(beyond)}. If that "
            f"names the subjects, pass it as {option('subject')}. If the number is a code, pass it "
            f"as {option('not_shown')} or {option('missing', [...])}.",
        )
    if best == "low" and len(ranks) >= _ENOUGH_ROWS and not _look_like_ranks(ranks):
        other = reader_name("Ratings.from_wide")
        refuse_columns(
            table, f"the rows do not look like rankings. If they are ratings, use {other}."
        )


def _look_like_ranks(ranks: Array) -> bool:
    # Ranks of a few among more items, or with the rest all last, tie only at their ends.
    ordered = np.sort(ranks, axis=1)
    has_inner_tie = ((np.diff(ordered) == 0) & (ordered[:, 1:] < ordered[:, -1:])).any(1)
    if has_inner_tie.mean() < 0.05 and (ordered[:, 0] != ordered[:, 1]).mean() > 0.9:
        return True
    styles = ["min", "average"]
    if np.nanmax(ranks, initial=0) > ranks.shape[1] / 4:
        styles.append("dense")
    return share_of_rankings(ranks, styles) >= 0.5


def are_places(names: Sequence[str]) -> bool:
    """Whether columns are called Rank_1, Rank_2 and the like, and so probably hold items."""
    return all(_PLACE.fullmatch(fold(name)) for name in names)


def in_figures(name: str) -> str:
    """A folded name with any ordinal as a number, so that 'Second choice' is '2 choice'."""
    words = _ORDINALS.split("|")
    return _ORDINAL.sub(lambda found: found[1] or str(words.index(found[0]) + 1), fold(name))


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
    """The columns without which these rows would be rankings, if as they are they are not.

    Columns are removed greedily: first that with the most ties and impossible ranks.
    """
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
