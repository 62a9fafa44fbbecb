"""Orderings, which list items where rankings list ranks, and PrefLib's files of them."""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.spelling import option, reader_name
from bayespref.data import doubts
from bayespref.data.intake import SKIPS, listed
from bayespref.errors import DataError, counted, listing, quoted, require_option, state
from bayespref.io.decoding import decode
from bayespref.io.labels import as_text, fold, natural_key
from bayespref.io.packing import FilePath, read_bytes
from bayespref.io.table import Column

Ordering = Iterable[object]

_NUMBER = r"[0-9]{1,9}"
_PLACE = rf"(?:{_NUMBER}|\{{(?:{_NUMBER}(?:,{_NUMBER})*)?\}})"
_ORDER = re.compile(rf"({_NUMBER}):((?:{_PLACE}(?:,{_PLACE})*)?)")
_NAME = re.compile(rf"#\s*ALTERNATIVE\s+NAME\s+({_NUMBER})\s*:(.*)", re.IGNORECASE)
_Row = tuple[int, object, float]
_BLANK = re.compile(
    r"\W*(?:(?:under|over)[ _-]?vote[sd]?|skipped|blank|no (?:vote|choice|preference|selection|"
    r"candidate)|(?:un|not )ranked|exhausted|spoil(?:t|ed)|invalid)\W*",
    re.IGNORECASE,
)
_NUMBERS_PER_ROW = 40
_PADDING = frozenset({"0", "-", "-1", "-9", "99", "-99", "999", "-999"})


def long_table(
    orderings: Sequence[Ordering],
    items: Sequence[object],
    unlisted: str | None,
    missing: Sequence[object] | None = None,
    repeats: str = "refuse",
    where: Callable[[int], str] = "The table, ordering {}".format,
) -> pd.DataFrame:
    """Items and ranks, indexed by the ordering's number from 1. `items` may add to those listed.

    `where` names the place of an ordering with that number.
    """
    if unlisted is not None:
        require_option("unlisted", unlisted, ("unseen", "worse"))
    rows: list[_Row] = []
    codes = set(map(fold, listed("missing", missing)))
    for number, ordering in enumerate(orderings, 1):
        if isinstance(ordering, str | set | frozenset) or not isinstance(ordering, Iterable):
            raise DataError(f"Ordering {number} must be a list of items, not {quoted(ordering)}.")
        for rank, place in enumerate(ordering, 1):
            tied = place if isinstance(place, set | frozenset | tuple | list) else [place]
            rows += [(number, item, float(rank)) for item in tied if pd.isna(item) is not True]
    rows = [row for row in rows if fold(row[1]) not in codes] if codes else rows
    if missing is None or codes:
        _refuse_blanks(rows, where)
    rows, attrs = _without_repeats(rows, repeats, where)
    if not rows:
        raise DataError("There are no orderings with any items.")
    everything = {as_text(item): item for item in [*items, *(item for _, item, _ in rows)]}
    named: list[set[str]] = [set() for _ in orderings]
    for number, item, _ in rows:
        named[number - 1].add(as_text(item))
    if unlisted == "worse":
        size = _NUMBERS_PER_ROW * len(named) * len(everything)
        limits.require_memory(size, "Listing every item in every ordering", "Use fewer orderings")
    for number, own in enumerate(named, 1):
        if not own:  # A row without a rank, so that it is counted as skipped.
            rows.append((number, next(iter(everything.values())), np.nan))
        elif unlisted != "unseen" and len(own) < len(everything):
            left_out = [item for text, item in everything.items() if text not in own]
            if unlisted is None:
                raise DataError(
                    f"Ordering {number} leaves out {listing(sorted(left_out, key=str), 3)}. Say "
                    'whether such items were not shown (unlisted="unseen") or were passed over '
                    '(unlisted="worse").'
                )
            rows += [(number, item, np.nan) for item in left_out]
    long = pd.DataFrame(rows, columns=["ordering", "item", "rank"]).set_index("ordering")
    long = long.sort_index(kind="stable")
    long.attrs.update(attrs, row_noun="ordering")
    return long


def _refuse_blanks(rows: list[_Row], where: Callable[[int], str]) -> None:
    first = {as_text(item): number for number, item, _ in reversed(rows)}
    if blanks := sorted(filter(_BLANK.fullmatch, first)):
        raise DataError(
            f"{where(first[blanks[0]])}: {quoted(blanks[0])} may mark a place with no valid vote. "
            f"If so, list it in {option('missing', blanks)}. If it is an item, pass "
            f"{option('missing', [])}."
        )


def _without_repeats(
    rows: list[_Row], repeats: str, where: Callable[[int], str]
) -> tuple[list[_Row], dict[str, str]]:
    """And the attribute that gives the reason, if orderings are skipped."""
    require_option("repeats", repeats, ("refuse", "skip", "first"))
    is_repeat = pd.DataFrame([(n, as_text(item)) for n, item, _ in rows]).duplicated().to_numpy()
    faulty = {rows[n][0] for n in np.flatnonzero(is_repeat)}
    if not faulty:
        return rows, {}
    number, item, _ = rows[int(is_repeat.argmax())]
    found = f"{where(number)}: {quoted(as_text(item))} is in the same ranking twice"
    if repeats == "skip":
        return [row for row in rows if row[0] not in faulty], {SKIPS: "an item twice"}
    if repeats == "first":
        state(f"Left out repeats in {counted(len(faulty), 'ordering')}", found)
        return [row for row, is_later in zip(rows, is_repeat, strict=True) if not is_later], {}
    advice = ""
    if len(faulty) < rows[-1][0] / 2:
        advice = (
            f" To leave out such orderings, pass {option('repeats', 'skip')}; to keep each item's "
            f"first place, pass {option('repeats', 'first')}."
        )
    if _BLANK.fullmatch(as_text(item)) or as_text(item) in _PADDING:
        advice = f" If it marks an unused place, list it in {option('missing', [...])}."
    raise DataError(
        f"{found}.{f' ({len(faulty) - 1:,} more like it.)' * (len(faulty) > 1)}{advice}"
    )


def check_places(places: Sequence[Column], is_named: bool, may_repeat: bool) -> None:
    """Any text can be an item, so look for signs that columns are not places, best first."""
    table = places[0].table
    names = [place.name for place in places]
    items = {text for place in places for text in place.texts}
    is_in_order = names == sorted(names, key=natural_key)
    is_numbering = is_in_order and all(name.isdigit() for name in names)
    if table.from_file and not is_named and not is_numbering and items.issuperset(names):
        raise DataError(
            f"{table.source} seems to have no header: its first row ({listing(names, 4)}) names "
            f"items.{table.if_headless()} If it is one, name its columns in {option('columns')}."
        )
    if not may_repeat:
        _check_padding(places)
    has_figures = any(map(str.isdigit, "".join(names)))
    if not (is_named or has_figures or doubts.are_places(names)):
        ranks = np.column_stack([place.numbers_or_nan() for place in places])
        if doubts.share_of_rankings(ranks) > 0.5 or doubts.odd_columns_among_ranks(ranks):
            doubts.refuse_columns(
                places,
                f"{listing(names, 3)} seem to be items, and their cells ranks. If so, use "
                f"{reader_name('Rankings.from_wide')}.",
            )
    is_trailing = np.ones(len(table), dtype=bool)
    fillers: set[str] = set()
    real: set[str] = set()
    for place in reversed(places):
        is_trailing &= place.missing() | place.by_row([text in _PADDING for text in place.texts])
        texts = place.text_by_row()
        fillers.update(texts[is_trailing])
        real.update(texts[~is_trailing])
    for place in places if (fillers := fillers - real - {""}) else ():
        is_filler = np.isin(place.text_by_row(), list(fillers))
        doubts.refuse_codes(place, is_filler, "only ever ends an ordering.", "an item")
    stems = [re.sub(r"[0-9]+", "#", name.casefold()) for name in names]
    stem = max(stems, key=stems.count)
    if is_named or "#" not in stem or stems.count(stem) < 2:
        return
    if stems.count(stem) < len(stems) or not is_in_order:
        raise DataError(
            f"{table.source} has the columns {listing(names, 15)}, which do not look like places "
            f"from best to worst. List those that are, best first, in {option('columns')}."
        )


def _check_padding(places: Sequence[Column]) -> None:
    """Padding shows as one value in both of a row's last two places."""
    before, last = (place.text_by_row() for place in places[-2:])
    is_twice = (before == last) & (last != "")
    # An item that is also someone's first choice is no padding.
    if not set(places[0].text_by_row()).issuperset(last[is_twice]):
        advice = f"If it marks an unused place, list it in {option('missing', [...])}."
        places[-1].reject(is_twice, f"is in its ordering twice. {advice}")


def read_preflib(path: FilePath, encoding: str | None = None) -> tuple[list[Ordering], list[str]]:
    """Each voter's ordering, and the names of all the alternatives."""
    source = Path(path).name
    names: dict[int, str] = {}
    taken: set[str] = set()
    facts: dict[str, str] = {}
    orders: list[tuple[int, Ordering]] = []
    text = decode(read_bytes(path), source, encoding, "from_preflib")
    for line_number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        place = f"{source}, row {line_number}"
        line = line.strip()
        if named := _NAME.fullmatch(line):
            name = named[2].strip() or named[1]
            if name in taken:
                raise DataError(f"{place}: two alternatives are called {quoted(name)}.")
            names[int(named[1])] = name
            taken.add(name)
        elif line.startswith("#"):
            key, _, value = line[1:].partition(":")
            facts[" ".join(key.upper().split())] = value.strip()
        elif line:
            orders.append(_read_order(line, names, place))
    if facts.get("DATA TYPE", "soc").lower() not in ("soc", "soi", "toc", "toi"):
        raise DataError(
            f"{source} holds {quoted(facts['DATA TYPE'])} data, not soc, soi, toc or toi."
        )
    n_voters = sum(count for count, _ in orders)
    if facts.get("NUMBER VOTERS", str(n_voters)) != str(n_voters):
        raise DataError(
            f"{source} says it has {quoted(facts['NUMBER VOTERS'])} voters, but lists {n_voters:,}."
        )
    size = _NUMBERS_PER_ROW * n_voters * max(len(names), 1)
    limits.require_memory(size, f"{n_voters:,} voters", "Pass a table with a count column")
    return [order for count, order in orders for _ in range(count)], list(names.values())


def _read_order(line: str, names: dict[int, str], place: str) -> tuple[int, Ordering]:
    order = _ORDER.fullmatch(re.sub(r"\s*([,:{}])\s*", r"\1", line))
    if not order:
        raise DataError(
            f"{place}: {quoted(line)} is not a PrefLib order, such as '3: 1,{{2,4}},3'."
        )
    places = [re.findall(_NUMBER, tie) for tie in re.findall(_PLACE, order[2])]
    try:
        return int(order[1]), [[names[int(number)] for number in tie] for tie in places]
    except KeyError as error:
        raise DataError(f"{place}: the header names no alternative {error}.") from None
