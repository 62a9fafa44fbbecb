"""Pieces of a page. Everything that came from the user is escaped here."""

import base64
import re
from collections.abc import Callable, Iterable, Mapping
from html import escape

import pandas as pd

from bayespref.claims.phrases import isolated
from bayespref.drawing.images import image_of
from bayespref.results.summary import number

_MOST_ROWS = 500
_MOST_COLUMNS = 4
_MOST_CELLS = 12_000
_LONGEST_WORD = 10
_WIDTH = 6.4
_WIDTH_ON_A_PHONE = 4


def tag(name: str, text: object, kind: str = "") -> str:
    return f"<{name}{f' class={kind!r}' * bool(kind)}>{escape(str(text))}</{name}>"


def remark(text: str, kind: str) -> str:
    """A message of the package's, which has any labels in quotes or between brackets."""
    return tag("p", re.sub(r"[^'\"\[\],]+", lambda part: isolated(part[0]), text), kind)


def facts(named: Mapping[str, object]) -> str:
    pairs = (tag("dt", name) + tag("dd", fact) for name, fact in named.items())
    return f"<dl class=facts>{''.join(pairs)}</dl>"


def table(frame: pd.DataFrame) -> str:
    """A few columns at a time, so that none is lost off a phone or a sheet of paper."""
    n_rows = min(_MOST_ROWS, max(_MOST_CELLS // max(frame.shape[1], 1), 30))
    starts = range(0, frame.shape[1], _MOST_COLUMNS)
    shown = frame.head(n_rows)
    parts = [_narrow_table(shown.iloc[:, n : n + _MOST_COLUMNS]) for n in starts]
    cut = tag("p", f"The first {n_rows} of {len(frame):,} rows. The exported tables have all.")
    return "".join(parts) + cut * (len(frame) > n_rows)


def _narrow_table(frame: pd.DataFrame) -> str:
    corner = ", ".join(str(name) for name in frame.index.names if name is not None)
    head = "".join(_heading(name) for name in [corner, *frame.columns])
    rows = (
        tag("th", _text(label) if isinstance(label, tuple) else label)
        + "".join(_cell("td", _text(cell)) for cell in cells)
        for label, *cells in frame.itertuples(name=None)
    )
    return f"<table><thead><tr>{head}</thead><tbody><tr>{'<tr>'.join(rows)}</tbody></table>"


def _text(cell: object) -> object:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, tuple):
        return ", ".join(map(isolated, cell))
    return "" if pd.isna(cell) is True else number(cell) if isinstance(cell, float) else cell


def _heading(text: object) -> str:
    """A column's name may break after each of its parts, as in size=L_se."""
    start, _, rest = _cell("th", text).partition(">")
    return f"{start}>{re.sub('([=_])', lambda mark: f'{mark[0]}<wbr>', rest)}"


def has_a_long_word(text: object) -> bool:
    """Only such a cell may break a word, as that would push the table off the page."""
    return any(len(word) > _LONGEST_WORD for word in str(text).split())


def _cell(name: str, text: object) -> str:
    return tag(name, text, "breakable" * has_a_long_word(text))


def folded(title: str, parts: Iterable[str], is_open: bool = False) -> str:
    """Only what is open is printed."""
    return f"<details{' open' * is_open}>{tag('summary', title)}{''.join(parts)}</details>"


def figure(draw: Callable[..., object], height: float, caption: str) -> str:
    """A phone gets a narrower drawing, since shrinking the wide one would shrink its text."""
    wide, narrow = (
        "data:image/png;base64," + base64.b64encode(image_of(draw, *size)).decode()
        for size in ((height, _WIDTH), (0.8 * height, _WIDTH_ON_A_PHONE))
    )
    return (
        f'<figure><picture><source media="screen and (max-width: 30rem)" srcset="{narrow}">'
        f'<img src="{wide}" alt="{escape(caption)}"></picture>{tag("figcaption", caption)}</figure>'
    )
