"""Labels: compared as text, sorted naturally, and handed back as they came."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, last_rows

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_EXPONENT = re.compile(r"-?[0-9](?:\.[0-9]+)?e[+-][0-9]{1,2}")
_FLOATS = (float, np.floating)
_SAMPLE = 10_000


def factorized(cells: pd.Series) -> tuple[Array, pd.Index]:
    """`pd.factorize`, but faster for a long column that holds a few Python objects many times.

    Their addresses are then numbered first, so that each object's text is hashed just once.
    """
    holds_objects = cells.dtype == object or getattr(cells.dtype, "storage", None) == "python"
    if holds_objects and len(cells) > _SAMPLE:
        address = np.frombuffer(np.asarray(cells).tobytes(), np.intp)
        if len(pd.unique(address[:_SAMPLE])) < _SAMPLE / 2:
            which, distinct = pd.factorize(address)
            codes, labels = pd.factorize(cells.iloc[last_rows(which, len(distinct))])
            return codes[which], labels
    return pd.factorize(cells)


def as_text(label: object) -> str:
    """The text by which a label is recognised, so that 7, 7.0 and " 7" are one label."""
    if isinstance(label, str):
        return unicodedata.normalize("NFC", label).strip().strip("\ufeff\u200b")
    if isinstance(label, _FLOATS) and float(label).is_integer():
        return str(int(label))
    return str(label)


def fold(name: object) -> str:
    """A name with letter case and stray spaces taken out of account."""
    return " ".join(as_text(name).split()).casefold()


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
    if isinstance(labels, pd.Index) and isinstance(among, pd.Index) and among.is_unique:
        exact = among.get_indexer(labels) if labels.dtype == among.dtype else None
        if exact is not None and (exact >= 0).all():  # Spelling every label would be slow.
            return exact.astype(np.int64)
    where = {as_text(label): n for n, label in enumerate(among)}
    return np.array([where.get(as_text(label), -1) for label in labels], dtype=np.int64)


def spelt_as(headers: Iterable[str], labels: Iterable[object]) -> Array:
    """The headers, each in the letter case of the label that it matches, if just one does."""
    spellings = defaultdict(set)
    for label in labels:
        spellings[fold(label)].add(as_text(label))
    headers = list(headers)
    n_alike = Counter(map(fold, headers))
    return np.array(
        [
            min(spellings[key]) if len(spellings[key]) == n_alike[key] == 1 else header
            for header, key in zip(headers, map(fold, headers), strict=True)
        ],
        dtype=object,
    )


def lookalikes(labels: Iterable[object]) -> list[str]:
    """The first group of labels that differ only by letter case, spaces or a final dot, if any."""
    alike = defaultdict(set)
    for label in labels:
        text = as_text(label)
        bare = "".join(unicodedata.normalize("NFKC", text).split()).casefold()
        if _EXPONENT.fullmatch(bare):
            bare = as_text(float(bare))
        if any(map(str.isalnum, bare)):  # In Morse code, say, a final dot is no slip.
            bare = bare.removesuffix(".0").removesuffix(".")
        alike[bare].add(text)
    return min((sorted(group) for group in alike.values() if len(group) > 1), default=[])
