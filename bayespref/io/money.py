"""Levels that are amounts, such as '$1.25', '1 299,00 €', 'Free' or '20%'."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from price_parser import Price

from bayespref.core.arrays import Array
from bayespref.io.numbers import numbers_written_with

Unit = tuple[str, str]
"""What stands before a number, and after it."""


def amounts(levels: Iterable[object]) -> Array | None:
    """The numbers in these levels, if all are different amounts of one unit."""
    texts = list(map(str, levels))
    found = _money(texts) or _with_one_unit(texts)
    if found is None or len(np.unique(found[1][np.isfinite(found[1])])) < len(texts):
        return None
    return found[1]


def currency(levels: Iterable[object]) -> Unit | None:
    """The unit of these levels, if they are money and their amounts are beyond doubt."""
    texts = list(map(str, levels))
    found = _money(texts)
    return found[0] if found and _dots_group_thousands(texts) is not None else None


def amount_beside(text: str, levels: Sequence[str]) -> float:
    """The number in a text such as '$1.75' or '1.75'. NaN if it has a unit that the levels lack."""
    found = _money([text, *levels]) or _with_one_unit([text, *levels])
    if found:
        return found[1][0]
    has_commas = _dots_group_thousands(levels) or any(re.search(r",\d\d?\b", x) for x in levels)
    by_point, by_comma = (numbers_written_with([text], mark)[0] for mark in ".,")
    return by_comma if np.isnan(by_point) or (has_commas and np.isfinite(by_comma)) else by_point


def are_codes(values: Sequence[object]) -> bool:
    """Whether these distinct values count up from 1 or 0, as codes do. A plain 0 and 1 do not."""
    numbers = amounts(values)
    if numbers is None or currency(values) or len(numbers) < 2:
        return False
    count_up = bool((np.diff(np.sort(numbers)) == 1).all())
    return numbers.min() in (1, 0) and numbers.max() > 1 and count_up


def _money(texts: Sequence[str]) -> tuple[Unit, Array] | None:
    """The currency and the amounts, by price-parser, if all are prices in one currency."""
    texts = [re.sub(r"(?<=\d)['\u2019](?=\d)", "", text) for text in texts]  # CHF 1'299
    has_points = any("." in figure for figure in _figures(texts))
    mark = "." if has_points and not _dots_group_thousands(texts) else None
    prices = [Price.fromstring(text, decimal_separator=mark) for text in texts]
    units: dict[Unit, Unit] = {}
    for text, price in zip(texts, prices, strict=True):
        if price.amount is None:
            return None
        if not re.search(r"\d", text):  # Free.
            continue
        before, _, after = " ".join(text.split()).partition(price.amount_text or "?")
        # A currency's letters may be just a part of a word, as the Le of Level is.
        sign = re.escape(price.currency or "?")
        if not re.search(rf"(?<![^\W\d]){sign}(?![^\W\ds])", f"{before} {after}"):
            return None
        units[before.strip(), after.strip()] = before, after
    if len(units) != 1:
        return None
    return next(iter(units.values())), np.array([price.amount_float for price in prices])


def _with_one_unit(texts: Sequence[str]) -> tuple[Unit, Array] | None:
    """The unit and the amounts, if all are numbers with the same text around them."""
    matches = [re.fullmatch(r"(\D*?)(-?\d[\d.,]*)(\D*)", text) for text in texts]
    parts = [match.groups() for match in matches if match]
    units = {(before.strip(), after.strip()) for before, _, after in parts}
    if len(parts) < len(texts) or len(units) != 1:
        return None
    figures = [figure for _, figure, _ in parts]
    by_point = numbers_written_with(figures, ".")
    if _dots_group_thousands(texts) or np.isnan(by_point).any():
        return units.pop(), numbers_written_with(figures, ",")
    return units.pop(), by_point


def _figures(texts: Sequence[str]) -> list[str]:
    return [figure for text in texts for figure in re.findall(r"\d(?:[\d.,]*\d)?", text)[:1]]


def _dots_group_thousands(texts: Sequence[str]) -> bool | None:
    """True for 900 and 1.200, or 1.000 and 2.000. None for 1.459 and 1.559, which are unclear."""
    figures = _figures(texts)
    dotted = [figure for figure in figures if "." in figure]
    if not dotted or not all(re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+(,\d+)?", x) for x in dotted):
        return False
    is_plain = any("," in figure or figure.count(".") > 1 for figure in dotted)
    has_hundreds = any(re.fullmatch(r"\d{3}", figure) for figure in figures)
    return is_plain or has_hundreds or all(figure.endswith("0") for figure in dotted) or None
