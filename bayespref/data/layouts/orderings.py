"""Orderings, which list items from best to worst where rankings list ranks."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.data.layouts.grids import (
    answer_columns,
    are_places,
    in_figures,
    odd_columns_among_ranks,
    refuse_columns,
    share_of_rankings,
)
from bayespref.errors import (
    DataError,
    counted,
    listing,
    option,
    quoted,
    reader_name,
    require_option,
    state,
)
from bayespref.io.labels import as_text, fold, lookalikes, natural_key
from bayespref.io.preflib import NUMBERS_PER_ROW
from bayespref.io.table import Column, Table, more_like_it, names_of, numbers_in

Ordering = Iterable[object]
_Row = tuple[int, object, float]
_BLANK = re.compile(
    r"\W*(?:(?:under|over)[ _-]?vote[sd]?|skipped|blank|no (?:vote|choice|preference|selection|"
    r"candidate)|(?:un|not )ranked|exhausted|spoil(?:t|ed)|invalid)\W*",
    re.IGNORECASE,
)
_PADDING = frozenset({"0", "-", "-1", "-9", "99", "-99", "999", "-999"})


def long_orderings(
    table: Table,
    orderings: Sequence[Ordering],
    unlisted: str | None,
    repeats: str,
    items: Sequence[object] = (),
) -> Table:
    """`task`, `item` and `rank`, from an ordering for each row of the table.

    `items` may add to those that are listed. They come from a header, so none is doubted.
    """
    if unlisted is not None:
        require_option("unlisted", unlisted, ("unseen", "worse"))
    require_option("repeats", repeats, ("refuse", "skip", "first"))
    rows: list[_Row] = []
    for n, ordering in enumerate(orderings):
        if isinstance(ordering, str | set | frozenset) or not isinstance(ordering, Iterable):
            raise DataError(f"Ordering {n + 1} must be a list of items, not {quoted(ordering)}.")
        for rank, place in enumerate(ordering, 1):
            tied = place if isinstance(place, set | frozenset | tuple | list) else [place]
            rows += [(n, item, float(rank)) for item in tied if pd.isna(item) is not True]
    if codes := set(map(fold, table.missing or ())):
        rows = [row for row in rows if fold(row[1]) not in codes]
    if codes or not (table.stands_as_given or items):
        _refuse_blanks(table, rows)
    n_listed = len(rows)
    rows = _without_repeats(table, rows, repeats)
    has_skipped = repeats == "skip" and len(rows) < n_listed
    if not rows:
        raise DataError("There are no orderings with any items.")
    everything = {as_text(item): item for item in [*items, *(item for _, item, _ in rows)]}
    named: list[set[str]] = [set() for _ in orderings]
    for n, item, _ in rows:
        named[n].add(as_text(item))
    if not table.exact_labels and lookalikes(set().union(*named)):
        unlisted = "unseen"  # So that the refusal is of the misspelt item, and not of a lack.
    if unlisted == "worse":
        size = NUMBERS_PER_ROW * len(named) * len(everything)
        limits.require_memory(size, "Listing every item in every ordering", "Use fewer orderings")
    for n, texts in enumerate(named):
        if not texts:  # A row without a rank, so that it is counted as skipped.
            rows.append((n, next(iter(everything.values())), np.nan))
        elif unlisted != "unseen" and len(texts) < len(everything):
            left_out = [item for text, item in everything.items() if text not in texts]
            if unlisted is None:
                raise DataError(
                    f"Ordering {n + 1} leaves out {listing(sorted(left_out, key=str), 3)}. Say "
                    'whether such items were not shown (unlisted="unseen") or were passed over '
                    '(unlisted="worse").'
                )
            rows += [(n, item, np.nan) for item in left_out]
    frame = pd.DataFrame(rows, columns=["task", "item", "rank"]).sort_values("task", kind="stable")
    long = table.lengthened(
        frame["task"].to_numpy(), {name: frame[name].array for name in ("task", "item", "rank")}
    )
    long.skip_reason = "an item twice" if has_skipped else ""
    return long


def _refuse_blanks(table: Table, rows: list[_Row]) -> None:
    """Raise for a ballot's words such as "undervote"."""
    first = {as_text(item): n for n, item, _ in reversed(rows)}
    if blanks := sorted(filter(_BLANK.fullmatch, first)):
        raise DataError(
            f"{table.place(first[blanks[0]])}: {quoted(blanks[0])} may mark a place with no valid "
            f"vote. If so, list it in {option('missing', blanks)}. If it is an item, pass "
            f"{option('missing', [])}."
        )


def _without_repeats(table: Table, rows: list[_Row], repeats: str) -> list[_Row]:
    is_repeat = pd.DataFrame([(n, as_text(item)) for n, item, _ in rows]).duplicated().to_numpy()
    faulty = {rows[n][0] for n in np.flatnonzero(is_repeat)}
    if not faulty or repeats == "skip":
        return [row for row in rows if row[0] not in faulty]
    n, item, _ = rows[int(is_repeat.argmax())]
    found = f"{table.place(n)}: {quoted(as_text(item))} is in the same ranking twice"
    if repeats == "first":
        state(f"Left out repeats in {counted(len(faulty), 'ordering')}", found)
        return [row for row, is_later in zip(rows, is_repeat, strict=True) if not is_later]
    advice = ""
    if _BLANK.fullmatch(as_text(item)) or as_text(item) in _PADDING:
        advice = f" If it marks an unused place, list it in {option('missing', [...])}."
    elif len(faulty) < (rows[-1][0] + 1) / 2:
        advice = (
            f" To leave out such orderings, pass {option('repeats', 'skip')}; to keep each item's "
            f"first place, pass {option('repeats', 'first')}."
        )
    raise DataError(f"{found}.{more_like_it(len(faulty))}{advice}")


def orderings_in(table: Table, names: Sequence[str] | None, may_repeat: bool) -> list[Ordering]:
    """The items in each row, from a column for each place."""
    places = [c.without_missing() for c in answer_columns(table, names, are_places=True)]
    if names is None and are_places(names_of(places)):
        places.sort(key=lambda place: natural_key(in_figures(place.name)))
    _check_places(table, places, names is not None, may_repeat)
    cells = zip(*(place.by_row(np.array(place.cells, object)) for place in places), strict=True)
    return [[cell for cell in row if as_text(cell)] for row in cells]


def _check_places(
    table: Table, places: Sequence[Column], are_listed: bool, may_repeat: bool
) -> None:
    """Any text can be an item, so look for signs that columns are not places, best first."""
    names = names_of(places)
    texts = np.array([place.text_by_row() for place in places])
    numbered = list(map(in_figures, names))
    is_in_order = numbered == sorted(numbered, key=natural_key)
    is_numbering = is_in_order and all(name.isdigit() for name in names)
    if table.from_file and not are_listed and not is_numbering and set(names) <= {"", *texts.flat}:
        raise DataError(
            f"{table.source} seems to have no header: its first row ({listing(names, 4)}) names "
            f"items.{table.if_headless()} If it is one, name its columns in {option('columns')}."
        )
    # Padding shows as one value in a row's last two places, which is nobody's first choice.
    is_twice = (texts[-2] == texts[-1]) & (texts[-1] != "")
    if not may_repeat and not set(texts[0]).issuperset(texts[-1][is_twice]):
        advice = f"If it marks an unused place, list it in {option('missing', [...])}."
        places[-1].reject(is_twice, f"is in its ordering twice. {advice}")
    if not (are_listed or any(map(str.isdigit, "".join(names))) or are_places(names)):
        ranks = numbers_in(places)
        if share_of_rankings(ranks) > 0.5 or odd_columns_among_ranks(ranks):
            problem = f"{listing(names, 3)} seem to be items, and their cells ranks."
            refuse_columns(table, f"{problem} If so, use {reader_name('Rankings.from_wide')}.")
    may_pad = [place.missing() | place.matches(_PADDING.__contains__) for place in places]
    is_trailing = np.logical_and.accumulate(may_pad[::-1])[::-1]
    if fillers := list(set(texts[is_trailing]) - set(texts[~is_trailing]) - {""}):
        for place, cells in zip(places, texts, strict=True):
            place.reject_codes(np.isin(cells, fillers), "only ever ends an ordering.", "an item")
    stems = [re.sub(r"[0-9]+", "#", name) for name in numbered]
    stem = max(stems, key=stems.count)
    is_series = not are_listed and "#" in stem and stems.count(stem) > 1
    if is_series and (stems.count(stem) < len(stems) or not is_in_order):
        raise DataError(
            f"{table.source} has the columns {listing(names, 15)}, which do not look like places "
            f"from best to worst. List those that are, best first, in {option('columns')}."
        )
