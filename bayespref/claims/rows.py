"""Claims that read better as rows of a small table than as sentences."""

from collections.abc import Callable

from bayespref.claims.claim import ITEMS, Claim, Entry
from bayespref.claims.phrases import (
    capital,
    decimals,
    isolated,
    joined,
    money,
    percents,
    plain,
    sureness,
)

Row = dict[str, str]
"""Cells by their headings."""


def row(claim: Claim) -> Row | None:
    """None if the sentence holds a condition that a row would lose."""
    make = _ROWS.get(claim.form or claim.kind)
    if make is None or claim.facts.get("is_coded") or claim.facts.get("is_told"):
        return None
    return make(claim)


def _value(entry: Entry) -> str:
    grid = entry.grid
    if grid.dtype == object:
        return isolated(entry.value)
    if tuple(grid) == (0, 1):
        return "yes" if entry.position else "no"
    if tuple(grid) == (1, 2):
        return str(entry.position + 1)
    return (
        "middling"
        if 0 < entry.position < len(grid) - 1
        else ("lower", "higher")[entry.position > 0]
    )


def _level(claim: Claim) -> Row:
    entries = claim.facts["entries"]
    words = claim.words
    values = list(map(_value, entries))
    if len(entries) > 1 and entries[0].grid.dtype != object:
        values = [plain(entry.value) for entry in entries]
    best = "one of " * (len(values) > 1) + joined(values, "or")
    if len(values) > 1 and any("," in one or " or " in one for one in values):
        best = "\n".join(["one of these:", *(f"\N{BULLET} {one}" for one in values)])
    heading = words.either("Preferred on average", f"First in {words.judgment} on average")
    return {"Feature": isolated(claim.about[0]), heading: best, "": sureness(claim.probability)}


def _worth(claim: Claim) -> Row:
    best, worst, currency = (claim.facts[name] for name in ("best", "worst", "currency"))
    if best.grid.dtype == object or tuple(best.grid) in ((0, 1), (1, 2)):
        change = f"from {_value(worst)} to {_value(best)}"
    else:
        change = f"each unit {'more' if best.position else 'less'}"
    unit = "on average" if currency else f"in units of {isolated(claim.facts['price'])}"
    return {
        "Feature": isolated(best.feature),
        "Change": change,
        f"Worth {unit}": money(claim.band, currency),
    }


def _divided(claim: Claim) -> Row:
    over = "The items" if claim.about[0] == ITEMS else isolated(claim.about[0])
    parts = (f"{_value(one)}: {percents(band)}" for one, band in claim.facts["shares"])
    return {
        f"{capital(claim.words.people)} are divided over": over,
        claim.words.either("Their favourites", "What they rank highest"): "\n".join(parts),
        "": sureness(claim.probability),
    }


def _share(claim: Claim) -> Row:
    n = claim.facts["n_items"]
    words = claim.words
    offer = (
        f"Leading, if {'both' if n == 2 else f'all {n}'} were {words.either('offered', 'shown')}"
    )
    would = words.either("Would pick it", f"Would pick it as first{words.in_judgment}")
    return {offer: isolated(claim.about[0]), would: percents(claim.band)}


def _driver(claim: Claim) -> Row:
    higher = claim.words.either("preferred", f"put higher{claim.words.in_judgment}")
    which = f"Of these {claim.facts['n_items']} items, those {higher} have"
    return {
        which: f"{'higher' if claim.band[0] > 0 else 'lower'} {isolated(claim.about[0])}",
        "Correlation": decimals(claim.band),
        "": sureness(claim.probability),
    }


def _none(claim: Claim) -> Row:
    offer = f"Would pick none of the {len(claim.facts['products'])} products below"
    return {
        "Segment": claim.words.segment_title(int(str(claim.about[0]))),
        offer: percents(claim.band),
    }


_ROWS: dict[str, Callable[[Claim], Row]] = {
    "level": _level,
    "share": _share,
    "none": _none,
    "driver": _driver,
    "worth": _worth,
    "divided": _divided,
}
