"""Findings as short lists and small tables."""

import re
from collections.abc import Iterable, Iterator
from html import escape
from itertools import groupby

import pandas as pd

from bayespref.claims.rows import Row
from bayespref.errors import DataError
from bayespref.reporting.html import has_a_long_word, tag

OTHER = "What else?"
_SURE = re.compile(r"\(((?:over )?\d+% sure)\)")
_RANGE = re.compile(r"\([^()\s]*\d[^()\s]* to [^()\s]*\d[^()\s]*\)")


def require_findings(table: object) -> None:
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"findings must be a table like that of bayespref.findings, not {type(table).__name__}."
        )
    if "text" not in table:
        raise DataError("findings needs a column 'text', with the sentence of each row.")
    if table["text"].isna().any():
        raise DataError(f"Row {table['text'].isna().idxmax()} of findings has no text.")


def by_question(table: pd.DataFrame, charted: Iterable[str]) -> dict[str, list[str | Row]]:
    """A text that the user wrote stands as it is. One of ours may be a row, or be in a chart."""
    rows = table.attrs.get("rows", {})
    found = dict[str, list[str | Row]]()
    for one in table.to_dict("records"):
        question = one.get("question")
        text = str(one["text"])
        own = found.setdefault(OTHER if pd.isna(question) else str(question), [])
        if not (text in rows and one.get("kind") in charted):
            own.append(rows.get(text) or text)
    return found


def shown(findings: list[str | Row]) -> Iterator[str]:
    for headings, own in groupby(findings, _headings):
        lines = "".join(map(_line, own))
        head = f"<thead><tr>{''.join(tag('th', one) for one in headings)}</thead>"
        kind = "table" if headings else "ul"
        yield f"<{kind} class=findings>{head * bool(headings)}{lines}</{kind}>"


def _headings(finding: str | Row) -> list[str]:
    return [] if isinstance(finding, str) else list(finding)


def _line(finding: str | Row) -> str:
    if isinstance(finding, str):
        return f"<li>{_marked(finding)}"
    return "<tr>" + "".join(
        f"<td{' class=breakable' * has_a_long_word(cell)}>"
        + (_marked(cell) if name else tag("span", cell, "sure"))
        for name, cell in finding.items()
    )


def _marked(text: object) -> str:
    """The eye should pass over what is in brackets."""
    with_ranges = _RANGE.sub(r"<span class=range>\g<0></span>", escape(str(text)))
    return _SURE.sub(r"<span class=sure>\1</span>", with_ranges)
