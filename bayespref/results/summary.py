"""A fit described for a terminal or a notebook."""

from dataclasses import dataclass
from html import escape
from textwrap import fill

import pandas as pd

_MOST_ROWS = 60
"""A longer table is shown only by its first rows."""
_FIRST_ROWS = 30


@dataclass(frozen=True)
class Summary:
    """Print it, or leave it as the last line of a notebook cell."""

    title: str
    facts: dict[str, str]
    notes: list[str]
    tables: dict[str, pd.DataFrame]
    of_profiles: tuple[str, ...] = ()
    """The tables with a row for each of a conjoint's profiles, which say little to a reader."""

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {
            name: table
            for name, table in self.tables.items()
            if name not in self.of_profiles or len(table) <= _MOST_ROWS
        }

    def __str__(self) -> str:
        width = max(map(len, self.facts))
        facts = [
            fill(
                fact, 100, initial_indent=f"  {name:{width}}  ", subsequent_indent=" " * (width + 4)
            )
            for name, fact in self.facts.items()
        ]
        parts = ["\n".join([self.title, *facts])]
        parts += [fill(f"Note: {note}", 100) for note in self.notes]
        for name, table in self._shown().items():
            parts.append(f"{name}\n{table_text(table)}")
        return "\n\n".join(parts)

    __repr__ = __str__

    def to_html(self) -> str:
        parts = [f"<p><strong>{escape(self.title)}</strong></p>", _facts_html(self.facts)]
        parts += [f"<p><em>Note:</em> {escape(note)}</p>" for note in self.notes]
        for name, table in self._shown().items():
            parts += [f"<p><strong>{escape(name)}</strong></p>", _table_html(table)]
        return f"<div>{''.join(parts)}</div>"

    _repr_html_ = to_html


def compact(table: pd.DataFrame) -> pd.DataFrame:
    """A table without its empty columns, and if it is too wide to read, without its intervals."""
    table = table.dropna(axis=1, how="all")
    if table.shape[1] <= 8:
        return table
    return table.loc[:, ~table.columns.str.endswith(("_lower", "_upper"))]


def number(value: float) -> str:
    """Three decimals, unless that would hide a small number or stretch a large one."""
    if abs(value) < 1e-9:
        return "0.000"
    if abs(value) < 0.01:
        return f"{value:.2g}"
    return f"{value:.3f}" if abs(value) < 1e6 else f"{value:.3g}"


def _facts_html(facts: dict[str, str]) -> str:
    cell = '<{0} style="text-align:left">{1}</{0}>'
    rows = (
        cell.format("th", escape(name)) + cell.format("td", escape(fact))
        for name, fact in facts.items()
    )
    return f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table>"


def _first_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    if len(table) <= _MOST_ROWS:
        return table, ""
    return table.head(_FIRST_ROWS), f"\nThese are the first {_FIRST_ROWS} of {len(table):,} rows."


def table_text(table: pd.DataFrame, whole: bool = False) -> str:
    shown, remark = (table, "") if whole else _first_rows(table)
    return shown.to_string(float_format=number, line_width=100) + remark


def _table_html(table: pd.DataFrame) -> str:
    shown, remark = _first_rows(table)
    # The classes keep a notebook from reading a label with two dollar signs as a formula.
    html = shown.to_html(float_format=number, border=0, classes="tex2jax_ignore mathjax_ignore")
    return f"{html}<p>{remark}</p>" if remark else html
