"""Labels of periods that have one natural order, such as "Wave 2", "2019/20" or "March"."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.io.labels import fold

_SEASON = re.compile(r"(\D*)(?:([12]\d{3})[-/_\u2013 ]*|(\d\d)[-/\u2013])([12]\d{3}|\d\d)")
_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_STAGES = (
    ("before", "during", "after"),
    ("pre", "mid", "post"),
    ("pretest", "posttest", "followup"),
    ("baseline", "midline", "endline", "followup"),
    ("early", "middle", "late"),
    ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "last"),
)
_CYCLES = {r"q|quarter": 4, r"w|wk|week": 52, r"fy|season|.*'": 100}
"""The words after which numbers start again, and how many there are."""
_UNCLEAR = re.compile(
    r"\b(?:ago|before|prior|earlier|left|remaining|to go|until|minus|round of|last|top)\b"
    r"|(?:^| |\bt)-\d|\d[.,:]\d|\d{15}"
)
"""Numbers that may count down, or that count nothing."""
_IN_A_YEAR = re.compile(r"(?:q|quarter|m|month|w|wk|week)[\W_]*\d+")
_COUNTS_UP = re.compile(
    r"(?<![a-z])(?:wave|round|session|visit|period|phase|time|season|year|quarter|month|week|wk"
    r"|(?:match)?day|fy|[mqtwy])(?![a-z])|\d{4}"
)
"""Words and years that rise with time even in a file that has the latest first."""
_MOST_STEPS = 10_000


@dataclass(frozen=True)
class Numbering:
    """A number for each label, which rises with time.

    Attributes:
        name: The label of any number, if the numbers count periods and do not just order them.
    """

    numbers: Sequence[int]
    name: Callable[[int], str] | None = None


def numbering(labels: Sequence[str]) -> Numbering | None:
    """None unless the labels have just one sensible order."""
    return seasons(labels) or _months(labels) or _stages(labels) or _numbered(labels)


def natural_order(labels: Sequence[str]) -> tuple[list[str], list[int]] | None:
    """The periods from the first of these to the last, and the position of each of these.

    Periods that the numbers skip are filled in, so that Wave 5 is two steps after Wave 3.
    """
    found = numbering(labels)
    if found is None:
        return None
    spelling = dict(sorted(zip(found.numbers, labels, strict=True), reverse=True))
    if found.name and max(spelling) - min(spelling) < _MOST_STEPS:
        spelling = {n: found.name(n) for n in range(min(spelling), max(spelling))} | spelling
    numbers = sorted(spelling)
    return [spelling[n] for n in numbers], np.searchsorted(numbers, found.numbers).tolist()


def rival_start(labels: Sequence[str], by_row: Array) -> int | None:
    """The position from which the rows run, if they run in another sensible order of the labels.

    A year may start in any month, and some numbers count down. `by_row` has natural positions.
    """
    turns, order = pd.factorize(by_row)
    steps = np.diff(turns)
    # The rows may start again for each subject or item, and some may lack a time.
    onward = steps[(steps != 0) & (turns[1:] != 0)]
    if len(order) < 2 or np.mean(onward == 1) < 0.8 or (len(order) == 2 and len(onward) > 1):
        return None
    texts = list(map(fold, labels))
    if _months(labels) or all(map(_IN_A_YEAR.fullmatch, texts)):
        for run in (order, order[::-1]):
            if np.sum(np.diff(run) < 0) == 1 and run[-1] < run[0] and len(run) > 2:
                return int(run[0])
    found = _numbered(labels)
    if found is None or seasons(labels) or (np.diff(order) > 0).any():
        return None
    numbers = np.unique(found.numbers)
    are_halved = len(numbers) > 2 and (numbers[1:] == 2 * numbers[:-1]).all()
    return int(order[0]) if are_halved or not all(map(_COUNTS_UP.search, texts)) else None


def seasons(labels: Sequence[str]) -> Numbering | None:
    """Each label is a year and the next, as in 2019/20, 2019-2020 or FY19/20."""
    years = []
    titles = set()
    for label in labels:
        found = _SEASON.fullmatch(label)
        if found is None:
            return None
        title, full, short, following = found.groups()
        year = int(full) if full else 1950 + (int(short) + 50) % 100
        if not str(year + 1).endswith(following) or (short and year == 2049):
            return None
        years.append(year)
        titles.add(title)
    if len(set(map(fold, titles))) > 1:
        return None
    return Numbering(years, lambda year: f"{min(titles)}{year}/{(year + 1) % 100:02}")


def _months(labels: Sequence[str]) -> Numbering | None:
    spellings = {fold(month[:size]): n for n, month in enumerate(_MONTHS) for size in (3, 4, 9)}
    numbers = [spellings.get(fold(label).removesuffix("."), -1) for label in labels]
    if min(numbers) < 0 or _may_wrap(numbers, 12):
        return None
    size = 3 if max(map(len, labels)) == 3 else None
    return Numbering(numbers, lambda n: _MONTHS[n % 12][:size])


def _stages(labels: Sequence[str]) -> Numbering | None:
    words = [re.sub(r"[-_ ]", "", fold(label)) for label in labels]
    for stages in _STAGES:
        if set(words) <= set(stages):
            return Numbering(list(map(stages.index, words)))
    return None


def _numbered(labels: Sequence[str]) -> Numbering | None:
    """The labels differ only in one number, or in a year and a number within it."""
    texts = [re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", fold(label)) for label in labels]
    patterns = {re.sub("[ _]", "", re.sub("[0-9]+", "0", text)) for text in texts}
    pattern = min(patterns)
    if len(patterns) > 1 or "0" not in pattern or any(map(_UNCLEAR.search, texts)):
        return None
    figures = np.array([re.findall("[0-9]+", text) for text in texts]).astype(np.int64).T
    varying = np.flatnonzero(np.ptp(figures, axis=1)).tolist() or [len(figures) - 1]
    if len(varying) > 1:
        years = [n for n in varying if 1000 <= figures[n].min() <= figures[n].max() <= 2999]
        if len(varying) > 2 or len(years) != 1:
            return None
        varying.remove(years[0])
        within = figures[varying[0]]
        return Numbering((figures[years[0]] * (within.max() + 1) + within).tolist())
    numbers = figures[varying[0]].tolist()
    for words, length in _CYCLES.items():
        if re.fullmatch(f"(?:{words})0", pattern) and _may_wrap(numbers, length):
            return None
    return Numbering(numbers, _namer(min(labels), varying[0]))


def _namer(example: str, which: int) -> Callable[[int], str]:
    """Spells labels like the example, with another value for one of its numbers."""
    found = list(re.finditer(r"([0-9]+)((?:st|nd|rd|th)\b)?", example))[which]
    width = len(found[1]) if found[1].startswith("0") else 1

    def name(n: int) -> str:
        ending = "th" if n // 10 % 10 == 1 else {1: "st", 2: "nd", 3: "rd"}.get(n % 10, "th")
        figure = f"{n:0{width}}{ending if found[2] else ''}"
        return example[: found.start()] + figure + example[found.end() :]

    return name


def _may_wrap(numbers: Sequence[int], length: int) -> bool:
    """Whether they would lie closer together if they ran over the end of a cycle of this length."""
    distinct = np.unique(numbers)
    across_the_end = distinct[0] + length - distinct[-1]
    return bool(
        distinct[-1] <= length + 1 and np.diff(distinct).max(initial=1) > max(across_the_end, 1)
    )
