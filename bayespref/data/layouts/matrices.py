"""Tables that pair items with items: squares of wins, matrices of likeness, and free sorts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.arrays import Array, group_rows, sum_by
from bayespref.data.layouts.grids import without_remarks
from bayespref.errors import DataError, counted, listing, option, quoted, reader_name, state
from bayespref.io.labels import as_text, fold, lookalikes, positions, spelt_as
from bayespref.io.numbers import numbers_written_with
from bayespref.io.table import Column, Table, names_of, numbers_in

_NEARLY_ALL = 0.9
_FEWEST_TO_TELL = 10


def _square(table: Table, is_loose: bool) -> tuple[list[Column], Array, Array]:
    """The columns of cells, and the item that each row and each column stands for.

    Rows are named by the index, or by a column anywhere. A square that `is_loose` may lack those
    names, or its first row and last column as a triangle does, or the reverse. With a column of
    subjects it is a stack of such tables.
    """
    taken = table.columns_with_roles()
    everything = without_remarks([column for column in table.columns if column.name not in taken])
    if not table.origin.has_header:
        return _square_without_header(table, everything)
    columns = list(everything)
    names = set(map(fold, names_of(columns)))
    is_key = [_holds_items(column, names) for column in columns]
    if not any(is_key):
        is_key = [fold(column.name) in ("", "item") for column in columns]
    has_key = table.index_is_row_numbers or len(columns) == len(table) + 1
    lacks_names = False
    if is_loose and columns:
        first = columns[0].texts
        others = names_of(columns[1:])
        share_named = (positions(spelt_as(others, first), first) >= 0).mean() if others else 0
        is_array = isinstance(table.frame.columns, pd.RangeIndex) and len(columns) == len(table)
        has_key = any(is_key) or (share_named > 0.5 and len(set(first)) <= len(others) + 2)
        has_key &= not is_array
        is_numbered = table.index_is_row_numbers or isinstance(table.frame.index, pd.RangeIndex)
        lacks_names = not has_key and is_numbered and not len(table) % len(columns)
    key = columns.pop(int(np.argmax(is_key))) if has_key else table.row_labels()
    if key.name and not table.names[0]:
        columns.pop(0)  # R and pandas write their row numbers there.
    headers = np.array([column.series.name for column in columns], dtype=object)
    row_item = np.resize(headers, len(table)) if lacks_names else _items_in(key)
    known = pd.unique(row_item)
    found = positions(spelt_as(map(as_text, headers), known), known)
    column_item = np.where(found >= 0, known[found], headers)
    is_matched = (found >= 0).all() and len(known) <= len(found)
    rows = pd.DataFrame({"item": positions(row_item, known)})
    if subject := table.roles().get("subject"):
        rows["subject"] = subject.text_by_row()
    has_repeats = rows.duplicated().any() or len(set(map(as_text, column_item))) < len(columns)
    if has_repeats or not (is_matched or (is_loose and _is_offset(found, columns))):
        numbers = numbers_written_with(names_of(everything[1:]), ".")
        is_data = table.from_file and np.isfinite(numbers).all() and (np.diff(numbers) != 1).any()
        raise DataError(
            f"{table.source} must have the same items in its rows ({listing(row_item)}) "
            f"and its columns ({listing(names_of(columns))}), once each."
            + (table.if_headless() if is_data else table.advice())
        )
    return [column.without_missing() for column in columns], row_item, column_item


def _square_without_header(
    table: Table, columns: list[Column]
) -> tuple[list[Column], Array, Array]:
    """The columns are in the order of the rows, which a first column names, if any does."""
    items = np.arange(1, len(table) + 1).astype(object)
    if len(columns) == len(table) + 1:
        items = _items_in(columns.pop(0))
    if len(columns) != len(set(items)):
        raise DataError(
            f"{table.source} is no square: it has {len(set(items)):,} different rows and "
            f"{len(columns):,} columns."
        )
    return [column.without_missing() for column in columns], items, items


def _items_in(column: Column) -> Array:
    (codes,), labels = column.table.labels([column], "item")
    return labels[codes].to_numpy(object)


def _holds_items(column: Column, names: set[str]) -> bool:
    """Whether its cells are words, and most of the columns' folded `names` are among them."""
    n_named = len(names.intersection(map(fold, filter(None, column.texts))))
    return n_named > len(names) / 2 and np.isnan(column.numbers_or_nan()).all()


def _is_offset(row_of_column: Array, columns: Sequence[Column]) -> bool:
    """Whether this is a triangle without its diagonal, and so without one row and one column."""
    is_filled = np.column_stack([~column.missing() for column in columns])
    n = len(columns)
    if is_filled.shape != (n, n) or n < 2:
        return False
    is_lower = list(row_of_column) == [-1, *range(n - 1)] and not np.triu(is_filled, 1).any()
    is_upper = list(row_of_column) == [*range(1, n), -1] and not np.tril(is_filled, -1).any()
    return is_lower or is_upper


def long_wins(table: Table) -> Table:
    """`winner`, `loser` and `count`, from how often each row's item beat each column's."""
    columns, row_item, column_item = _square(table, is_loose=False)
    row_of_column = positions(column_item, row_item)
    wins = numbers_in(columns)
    in_order = wins[:, np.argsort(row_of_column)]
    if len(wins) > 3 and np.array_equal(in_order, in_order.T, equal_nan=True) and np.nansum(wins):
        raise DataError(
            f"{table.source} is symmetric, so each item would win as often as it loses. If it "
            f"says how alike they are, use {reader_name('Proximities.from_matrix')}. If these "
            "are wins, list them in a table of winner, loser and count."
        )
    on_diagonal = row_of_column[:, None] == np.arange(len(table))
    for column, is_itself in zip(columns, on_diagonal, strict=True):
        counts = column.counts(allow_missing=True)
        column.reject(is_itself & (counts > 0), "is on the diagonal: an item beating itself.")
    if not np.nansum(wins):
        raise DataError(f"{table.source} has no wins: every cell is empty or 0.")
    loser, winner = np.nonzero(~np.isnan(wins.T) & ~on_diagonal)
    cells = {"winner": row_item[winner], "loser": column_item[loser], "count": wins[winner, loser]}
    return Table(pd.DataFrame(cells))


def long_matrix(table: Table, states_lost_items: bool = True) -> Table:
    """`a`, `b` and `value`, for each cell of a matrix of likeness that is not empty."""
    columns, row_item, column_item = _square(table, is_loose=True)
    is_filled = ~np.column_stack([column.missing() for column in columns])
    is_zero = numbers_in(columns) == 0
    diagonal = positions(row_item, column_item)[:, None]
    upper = is_filled & (np.arange(len(columns)) > diagonal) & (diagonal >= 0)
    lower = is_filled & (np.arange(len(columns)) < diagonal)
    for half, rest in ((upper, lower), (lower, upper)):
        if half.sum() > 2 and is_zero[half].all() and np.mean(~is_zero[rest]) > 0.2:
            state("A matrix whose one half is all 0 was read as a triangle", table.source)
            is_filled &= ~half
    if not is_filled.any():
        raise DataError(f"{table.source} has only empty cells.")
    named = pd.unique(np.r_[row_item, column_item])
    judged = np.r_[row_item[is_filled.any(1)], column_item[is_filled.any(0)]]
    if states_lost_items and len(lost := named[positions(named, judged) < 0]):
        state(f"Left out {counted(len(lost), 'item')} with only empty cells", listing(lost))
    return table.melt(is_filled, {"a": row_item[:, None], "b": column_item, "value": columns})


def joined_matrices(by_subject: Mapping[object, Table]) -> Table:
    """One long table from each subject's. Numbers are read first, as decimal marks may differ."""
    frames = []
    for subject, long in by_subject.items():
        column = long.column("value")
        numbers = column.numbers_or_nan()
        value = np.where(np.isnan(numbers), column.series.to_numpy(object), numbers)
        places = [f"{as_text(subject)}, row {as_text(item)}" for item in long.frame["a"]]
        frame = long.frame.assign(value=value, subject=[subject] * len(long))
        frames.append(frame.set_axis(places))
    parts = list(by_subject.values())
    origin = replace(parts[0].origin, source="The matrices", row_noun="subject")
    joined = Table(pd.concat(frames), origin=origin)
    joined.headers["value"] = np.concatenate([long.headers["value"] for long in parts])
    return joined


def shares_of_cells(
    column: Column, subject: Array, a: Array, b: Array, sign: int, is_matrix: bool
) -> tuple[Array, list[str]]:
    """How much of a judgment each cell is, and notes on the diagonal and on symmetry.

    In a long table, a pair in both orders is two judgments unless they agree too often for that.
    """
    share = (a != b).astype(float)
    is_given = ~column.missing()
    numbers = column.numbers_or_nan()
    notes = []
    if (is_given & (a == b)).any():
        _check_diagonal(column, sign * numbers, is_given & (a == b), is_given & (a != b), is_matrix)
        notes.append("The diagonal was not used, since no model here can vary it.")
    lower, upper = _mirrored(np.flatnonzero(is_given & (a != b)), subject, a, b)
    if not len(lower):
        return share, notes
    texts = column.text_by_row()
    agrees = np.isclose(numbers[lower], numbers[upper], rtol=1e-9, atol=0)
    agrees |= texts[lower] == texts[upper]
    if is_matrix:
        who = subject[lower]
        is_copy = (np.bincount(who, agrees) >= _NEARLY_ALL * np.bincount(who))[who]
    else:
        is_copy = agrees & (agrees.all() and len(lower) >= _FEWEST_TO_TELL)
    is_slip = is_copy & ~agrees
    share[lower[is_copy]] = 0
    share[lower[is_slip]] = share[upper[is_slip]] = 0.5
    if is_copy.any():
        notes.append("Where the two halves of a matrix mirror each other, each pair counts once.")
    if is_copy.any() and not is_matrix:
        state("Pairs that stand in both orders all agree, so count once", column.place(lower[0]))
    if is_slip.any():
        found = f"A matrix is symmetric but for {counted(is_slip.sum(), 'pair')}"
        state(f"{found}, whose two cells each count half", column.place(lower[is_slip][0]))
    if is_matrix and not is_copy.all():
        found = "A matrix is not symmetric, so each of a pair's cells is a separate judgment of it"
        state(found, column.place(lower[~is_copy & ~agrees][0]))
    return share, notes


def _mirrored(rows: Array, subject: Array, a: Array, b: Array) -> list[Array]:
    """The two rows of each pair that a subject has exactly once in each order."""
    pair, example = group_rows([subject[rows], np.minimum(a, b)[rows], np.maximum(a, b)[rows]])
    halves = (a > b)[rows], (a < b)[rows]
    has_both = np.all([sum_by(pair, half, len(example)) == 1 for half in halves], axis=0)[pair]
    return [rows[has_both & half][np.argsort(pair[has_both & half])] for half in halves]


def _check_diagonal(
    column: Column, likeness: Array, on: Array, off: Array, is_matrix: bool
) -> None:
    """Raise if items are less like themselves than like others. State a diagonal that varies."""
    diagonal = likeness[on]
    is_reversed = off.any() and np.median(diagonal) < np.median(likeness[off])
    if is_reversed and not column.table.stands_as_given:
        column.reject(
            on,
            "is on the diagonal, and says that an item is less like itself than like most others. "
            f"Check {option('kind')}. If that is right, and the diagonal is only a filler, leave "
            f"it empty or pass {option('missing', [])}.",
        )
    if np.ptp(diagonal) > 0 or not is_matrix:
        first = column.place(int(on.argmax()))
        state(f"Left out {counted(on.sum(), 'cell')} of an item paired with itself", first)


def long_sorts(
    table: Table, item: Column, group: Column, subjects: tuple[Array, pd.Index], is_any_column: bool
) -> Table:
    """`a`, `b` and `value` for each pair that a subject sorted: 1 if they share a group, else 0.

    `is_any_column` says that the table was a grid whose columns the user did not list.
    """
    (shown,), _ = table.labels([item], "item")
    group.reject_error_cells()
    who, people = subjects
    frame = pd.DataFrame({"subject": who, "item": shown, "row": range(len(table))})
    item.reject(frame.duplicated(["subject", "item"]).to_numpy(), "is sorted twice by one subject.")
    if (is_empty := group.missing()).any():
        first = group.place(int(is_empty.argmax()))
        state(f"Skipped {counted(is_empty.sum(), 'item')} with no group", first)
    frame = frame[~is_empty]
    size = 20 * np.sum(np.bincount(frame["subject"]) ** 2.0)
    limits.require_memory(size, "The pairs in these sorts", "Use fewer")
    pairs = frame.merge(frame, on="subject").query("item_x < item_y")
    row, rival = pairs[["row_x", "row_y"]].to_numpy().T
    name = group.text_by_row()
    if not (is_together := name[row] == name[rival]).any():
        raise DataError(f"In {table.source} no subject puts two items in one group.")
    groups = {f"{subject}: {label}" for subject, label in zip(people[who], name, strict=True)}
    if (alike := lookalikes(groups)) and not table.exact_labels:
        raise DataError(
            f"{table.source} has the groups {listing(alike)}. If they are one, spell them alike. "
            f"If not, pass {option('exact_labels', True)}."
        )
    is_blank = pd.Series(is_together).groupby(who[row]).nunique() == 1
    if is_any_column and is_blank.any():
        raise DataError(
            f"{table.source}: {quoted(people[is_blank.idxmax()])} puts all items in one group, or "
            f"each in its own. If it holds names or notes, name it as {option('item')} or "
            f"{option('subject')}, or remove it. If it is a subject, list the columns of groups in "
            f"{option('columns', [...])}."
        )
    cells = {"a": item, "b": item.series.array[rival], "value": is_together.astype(np.int64)}
    return table.lengthened(row, cells)
