"""Labels, figures and the user's own terms in sentences for a reader who is no statistician."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayespref.errors import DataError, counted, listing

Currency: TypeAlias = tuple[str, str] | None
"""What stands before an amount, and after it."""
SegmentNames: TypeAlias = Sequence[str] | Mapping[int, str] | None

_RIGHT_TO_LEFT = frozenset({"R", "AL", "AN", "RLO", "RLE", "RLI", "LRO", "LRE"})
"""Unicode's bidirectional classes that can reorder the text around them."""
_MOST_EXTRA_DIGITS = 3
_MOST_LISTED = 5


@dataclass(frozen=True)
class Words:
    """The user's own terms.

    Attributes:
        people: Who answered, in the plural.
        judgment: What they judged, as a noun such as "sweetness". Empty for preference.
        segments: The segments' names by their numbers from 1, if they have names.
    """

    people: str = "people"
    judgment: str = ""
    segments: Mapping[int, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls, n_segments: int, people: str, judgment: str | None, segment_names: SegmentNames
    ) -> "Words":
        _require_word("people", people)
        if judgment is not None:
            _require_word("judgment", judgment)
        segments = _segment_names(n_segments, segment_names)
        return cls(isolated(people), isolated(judgment or ""), segments)

    def either(self, of_preference: str, otherwise: str) -> str:
        return otherwise if self.judgment else of_preference

    @property
    def in_judgment(self) -> str:
        """What follows "first" or "higher", as in "first in sweetness"."""
        return self.either("", f" in {self.judgment}")

    @property
    def preferred(self) -> str:
        return self.either("preferred", f"put higher in {self.judgment}")

    def segment(self, number: int) -> str:
        """Its name within a sentence."""
        return f"segment {named(self.segments[number]) if self.segments else number}"

    def segment_title(self, number: int) -> str:
        return self.segments.get(number, f"Segment {number}")


def _require_word(name: str, word: object) -> None:
    if not (isinstance(word, str) and word.strip()):
        raise ValueError(f"{name} must be a word, not {word!r}.")


def _segment_names(n_segments: int, given: SegmentNames) -> dict[int, str]:
    if given is None:
        return {}
    if isinstance(given, str):
        raise TypeError(f"segment_names must be a list of names, not {given!r}.")
    names = dict(given) if isinstance(given, Mapping) else dict(enumerate(given, 1))
    if names.keys() != set(range(1, n_segments + 1)) or len(set(names.values())) < len(names):
        raise DataError(
            f"The fit has {counted(n_segments, 'segment')}, numbered from 1 for the largest. Give "
            f"each its own name, unlike {listing(names.values())}."
        )
    return {number: str(name) for number, name in names.items()}


def isolated(label: object) -> str:
    """A label as text. If it runs from right to left, it is kept from reordering its sentence."""
    text = str(label)
    if text.isascii() or _RIGHT_TO_LEFT.isdisjoint(map(unicodedata.bidirectional, text)):
        return text
    return f"\N{FIRST STRONG ISOLATE}{text}\N{POP DIRECTIONAL ISOLATE}"


def with_isolated_labels(message: str) -> str:
    """The package's messages have their labels in quotes or between brackets."""
    return re.sub(r"[^'\"\[\],]+", lambda part: isolated(part[0]), message)


def named(label: object) -> str:
    """A label in quotation marks."""
    return f"“{bare(label)}”"


def bare(label: object) -> str:
    """A label or a number, without quotation marks."""
    return isolated(plain(label) if isinstance(label, float) else label)


def feature_value(value: object) -> str:
    return "does not apply" if pd.isna(value) else bare(value)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def plain(number: float) -> str:
    """A number to seven figures at most, and never with an exponent."""
    text = np.format_float_positional(number, 7, fractional=False, trim="-")
    whole, point, fraction = text.partition(".")
    return f"{int(whole):,}{point}{fraction}" if abs(number) >= 10_000 else text


def joined(parts: Iterable[str], word: str = "and") -> str:
    *rest, last = parts
    return f"{', '.join(rest)} {word} {last}" if rest else last


def bare_list(labels: Iterable[object], word: str = "and") -> str:
    """Bare labels, such as features' names, as "a, b and c"."""
    return joined(map(isolated, labels), word)


def sureness(probability: float) -> str:
    """Rounded down, so that it never claims more than was found."""
    return "over 99% sure" if probability > 0.99 else f"{int(100 * probability + 1e-9)}% sure"


def one_of(leaders: Sequence[str], noun: str, probability: float) -> str:
    """A leader, or several that cannot be told apart, with how sure that is."""
    names = joined(leaders, "or")
    if len(leaders) > _MOST_LISTED:
        names = f"{leaders[0]} or one of {counted(len(leaders) - 1, f'other {noun}')}"
    text = f"{names} ({sureness(probability)})"
    return text if len(leaders) == 1 else f"{text}, but the data do not settle which"


def if_amounts(feature: str, is_coded: bool) -> str:
    """The condition on a claim about a number whose values look like codes for levels."""
    if not is_coded:
        return ""
    return f", if the numbers of {isolated(feature)} are amounts and not codes"


def percents(band: Iterable[float], digits: int = 0) -> str:
    """A share and any limits, as in "12% (9% to 15%)". One near 0% or 100% gets a decimal."""
    numbers = [100 * float(share) for share in band]
    if 0 < numbers[0] < 0.95 or 99.05 < numbers[0] < 100:
        digits = max(digits, 1)
    return with_limits(numbers, digits, after="%")


def money(band: Iterable[float], currency: Currency) -> str:
    """An amount to at least two figures, and its limits. A currency has no decimals or two."""
    amounts = list(map(float, band))
    size = abs(amounts[0]) or abs(max(amounts)) or 1
    digits = max(1 - int(np.floor(np.log10(size))), 0)
    look_alike = _n_distinct(amounts, digits) < len(set(amounts))
    if currency and (digits or look_alike):
        digits = max(digits, 2)
    return with_limits(amounts, digits, *(currency or ()))


def with_limits(band: Iterable[float], digits: int, before: str = "", after: str = "") -> str:
    """An estimate and any finite limits, with more decimals if it takes more to tell them apart."""
    numbers = list(band)
    if not np.isfinite(numbers).all():
        numbers = numbers[:1]
    n_wanted = _n_distinct(numbers, digits + _MOST_EXTRA_DIGITS)
    while _n_distinct(numbers, digits) < n_wanted:
        digits += 1
    texts = []
    for number in map(float, numbers):
        sign = "-" if round(number, digits) < 0 else ""
        texts.append(isolated(f"{sign}{before}{abs(number):,.{digits}f}{after}"))
    estimate, *limits = texts
    return f"{estimate} ({limits[0]} to {limits[1]})" if limits else estimate


def _n_distinct(numbers: Iterable[float], digits: int) -> int:
    return len({round(number, digits) for number in numbers})
