"""The findings on the page, in the words of `bayespref.findings`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle

import pandas as pd

from bayespref.errors import DataError
from bayespref.reporting.blocks import Block
from bayespref.reporting.brief import Brief

OTHER = "What else?"
"""The question over a finding or a table that has none."""
_CHARTED = ("importance", "size")
"""The kinds of finding whose figures the report shows in a chart."""
_SURE = r"\(((?:over )?\d+% sure)\)"
_RANGE = r"(\([^()\s]*\d[^()\s]* to [^()\s]*\d[^()\s]*\))"
_STYLES = ("", "sure", "range")


@dataclass(frozen=True)
class Findings(Block):
    """A list of sentences."""

    macro = "findings"
    sentences: Sequence[str]

    def marked(self) -> Iterator[list[tuple[str, str]]]:
        """Each sentence in pieces with their styles, which set "% sure" and ranges apart."""
        for sentence in self.sentences:
            pieces = re.split(f"{_SURE}|{_RANGE}", sentence)
            yield [(piece, style) for piece, style in zip(pieces, cycle(_STYLES)) if piece]


def require_findings(table: object) -> None:
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"findings must be a table like that of bayespref.findings, not {type(table).__name__}."
        )
    if "text" not in table:
        raise DataError("findings needs a column 'text', with the sentence of each row.")
    if table["text"].isna().any():
        raise DataError(f"Row {table['text'].isna().idxmax()} of findings has no text.")


def findings_by_question(brief: Brief, given: pd.DataFrame | None) -> dict[str, list[str]]:
    """The sentences that pass the privacy screen, from the user's table or else the fit's own.

    The fit's own sentences on importance and on the segments' sizes give way to their charts.
    """
    computed = brief.findings
    charted = set(computed["text"][computed["kind"].isin(_CHARTED)])
    by_question: dict[str, list[str]] = {}
    for finding in brief.screen.findings(computed if given is None else given).to_dict("records"):
        question = finding.get("question")
        text = str(finding["text"])
        if not (finding.get("kind") in _CHARTED and text in charted):
            by_question.setdefault(OTHER if pd.isna(question) else str(question), []).append(text)
    return by_question
