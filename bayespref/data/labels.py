"""Labels: compared as text, sorted naturally, and handed back as they came."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayespref.arrays import Array
from bayespref.errors import DataWarning, listing, warn

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def as_text(label: object) -> str:
    """The text by which a label is recognised, so that 7, 7.0 and " 7" are one label."""
    if isinstance(label, str):
        return unicodedata.normalize("NFC", label).strip().strip("\ufeff\u200b")
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def natural_key(text: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts 'item 2' before 'item 10'."""
    parts = re.split(r"([0-9]+)", text.casefold())
    digits_or_words = [
        (len(part.lstrip("0")), part.lstrip("0")) if n % 2 else (0, part)
        for n, part in enumerate(parts)
    ]
    return digits_or_words, text


def label_index(texts: Iterable[str], name: str, numeric: bool) -> pd.Index:
    """Distinct labels in natural order; integers if `numeric` and all are written as such."""
    distinct = set(texts)
    if numeric and all(map(_PLAIN_INTEGER.fullmatch, distinct)):
        return pd.Index(sorted(map(int, distinct)), name=name, dtype=np.int64)
    return pd.Index(sorted(distinct, key=natural_key), name=name)


def positions(labels: Iterable[object], among: Iterable[object]) -> Array:
    """Where each label stands in `among`, or -1."""
    where = {as_text(label): n for n, label in enumerate(among)}
    return np.array([where.get(as_text(label), -1) for label in labels], dtype=np.int64)


def warn_of_lookalikes(spellings: Iterable[object], noun: str) -> None:
    """Warn when labels differ only by letter case or spaces, which is usually a slip."""
    alike = defaultdict(set)
    for spelling in spellings:
        if isinstance(spelling, str):
            composed = unicodedata.normalize("NFC", spelling)
            alike["".join(composed.split()).casefold()].add(composed)
    groups = sorted(sorted(group) for group in alike.values() if len(group) > 1)
    if groups:
        warn(
            f"Some {noun} labels differ only by letter case or spaces: "
            f"{'; '.join(listing(group) for group in groups[:5])}. Spaces around a label are "
            f"ignored; any other difference makes a separate {noun}.",
            DataWarning,
        )
