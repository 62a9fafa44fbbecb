"""The findings on the page."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import pandas as pd

from bayespref.claims.rows import Row
from bayespref.claims.table import findings_for
from bayespref.errors import DataError
from bayespref.reporting.blocks import Block
from bayespref.reporting.brief import Brief

OTHER = "What else?"
"""The question over a finding or a table that has none."""
_CHARTED = ("importance", "size")
_BRACKETED = re.compile(r"\(((?:over )?\d+% sure)\)|(\([^()\s]*\d[^()\s]* to [^()\s]*\d[^()\s]*\))")
Pieces = list[tuple[str, str]]


@dataclass(frozen=True)
class Findings(Block):
    """A list of findings."""

    macro = "findings"
    findings: Sequence[str | Row]

    def runs(self) -> Iterator[tuple[list[str], list[list[Pieces]]]]:
        for headings, run in groupby(self.findings, lambda x: [] if isinstance(x, str) else [*x]):
            rows = [{"text": row} if isinstance(row, str) else row for row in run]
            yield (
                headings,
                [[_pieces(x) if name else [(x, "sure")] for name, x in r.items()] for r in rows],
            )


def _pieces(text: str) -> Pieces:
    """The parts of a sentence, each with its style: "sure", "range" or none."""
    styles = ("", "sure", "range")
    return [(part, styles[n % 3]) for n, part in enumerate(_BRACKETED.split(text)) if part]


def require_findings(table: object) -> None:
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"findings must be a table like that of bayespref.findings, not {type(table).__name__}."
        )
    if "text" not in table:
        raise DataError("findings needs a column 'text', with the sentence of each row.")
    if table["text"].isna().any():
        raise DataError(f"Row {table['text'].isna().idxmax()} of findings has no text.")


def findings_by_question(brief: Brief, given: pd.DataFrame | None) -> dict[str, list[str | Row]]:
    """The findings that pass the privacy screen: the user's table, or else the fit's own."""
    computed = findings_for(brief.fit, brief.price, brief.offer, brief.words)
    rows = computed.attrs["rows"]
    by_question: dict[str, list[str | Row]] = {}
    for finding in brief.screen.findings(computed if given is None else given).to_dict("records"):
        question = finding.get("question")
        text = str(finding["text"])
        listed = by_question.setdefault(OTHER if pd.isna(question) else str(question), [])
        if not (text in rows and finding.get("kind") in _CHARTED):
            listed.append(rows.get(text) or text)
    return by_question
