"""A fit described for a terminal or a notebook."""

from collections.abc import Collection
from dataclasses import dataclass
from html import escape
from textwrap import fill

import pandas as pd

_WIDTH = 100
_SCREEN_ROWS = 24
"""What the tables of a summary share, so that with its facts it fills one screen."""
_SPARE_ROWS = 4
"""A table is not cut to save so few."""
_MOST_COLUMNS = 24
"""A wider table, such as one of items by items, is shown by its first few."""
_FIRST_COLUMNS = 8
_FEW_ENTRIES = 3


@dataclass(frozen=True)
class Summary:
    """Print it, or leave it as the last line of a notebook cell.

    It shows a screenful, and no rows of subjects. `tables` has every table whole.
    """

    title: str
    facts: dict[str, str]
    notes: list[str]
    tables: dict[str, pd.DataFrame]
    of_profiles: tuple[str, ...] = ()
    """The tables with a row for each of a conjoint's profiles, which say little to a reader."""
    idle_items: tuple[object, ...] = ()
    """They are left out where only the highest items are shown."""

    def _shown(self) -> dict[str, pd.DataFrame]:
        """The tables for a screen, by titles that say what they leave out."""
        hidden = {"Subjects", *self.of_profiles}
        if "Segment scores" in self.tables:
            # A scale's items follow from its segments' scores, and a map's scores from its items.
            hidden.add("Items" if "score" in self.tables["Items"] else "Segment scores")
        tables = {name: table for name, table in self.tables.items() if name not in hidden}
        for name in tables.keys() & {"Segment scores", "Segment worths"}:
            tables[name] = _side_by_side(tables[name])
        if "Coefficients" in tables:
            tables["Coefficients"] = _without_repeats(tables["Coefficients"], tables.keys())
        most = _rows_for_each([len(table) for table in tables.values()])
        shown = {}
        for name, table in tables.items():
            if name == "Coefficients":
                table = _main_coefficients(table, most)
                n_rows = len(self.tables[name])
                remark = f" ({len(table)} of {n_rows:,})" if len(table) < n_rows else ""
            elif name == "Items" and self.idle_items and len(table) > most + _SPARE_ROWS:
                table, remark = first_rows(table.drop(list(self.idle_items)), most, "score")
                remark = f" that are still active{remark}"
            else:
                table, remark = first_rows(table, most, "score")
            if len(table):
                shown[name + remark] = table
        return shown

    def __str__(self) -> str:
        width = max(map(len, self.facts))
        lines = [fill(self.title, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)]
        for name, fact in self.facts.items():
            label = f"  {name:{width}}  "
            lines.append(
                fill(fact, _WIDTH, initial_indent=label, subsequent_indent=" " * len(label))
            )
        parts = ["\n".join(lines)]
        if self.notes:
            parts.append("\n".join(wrapped(f"Note: {note}") for note in self.notes))
        parts += [f"{title}\n{table_text(table)}" for title, table in self._shown().items()]
        return "\n\n".join(parts)

    __repr__ = __str__

    def to_html(self) -> str:
        parts = [f"<p><strong>{escape(self.title)}</strong></p>", _facts_html(self.facts)]
        parts += [f"<p><em>Note:</em> {escape(note)}</p>" for note in self.notes]
        for name, table in self._shown().items():
            parts += [f"<p><strong>{escape(name)}</strong></p>", _table_html(table)]
        return f"<div>{''.join(parts)}</div>"

    _repr_html_ = to_html


def _side_by_side(table: pd.DataFrame) -> pd.DataFrame:
    """The estimates of a table by (segment, row), with a column for each segment."""
    return table.iloc[:, 0].unstack(0).reindex(table.index.unique(1))


def _without_repeats(coefficients: pd.DataFrame, others: Collection[str]) -> pd.DataFrame:
    """Less the part-worths that the other tables show, and whatever has a row for each item."""
    labels = coefficients.index
    if "Segment worths" in others:
        return coefficients[~labels.str.startswith("beta[")]
    if "Items" in others:
        return coefficients[~labels.str.contains("[item=", regex=False)]
    return coefficients


def _rows_for_each(lengths: list[int]) -> int:
    """The most rows that any table may have, for all to fit the screen."""
    return max(
        most
        for most in range(_SCREEN_ROWS + 1)
        if sum(min(length, most) for length in lengths) <= _SCREEN_ROWS
    )


def _main_coefficients(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """Whole vectors are left out, from the last, before the first one is cut."""
    vector = table.index.to_series().str.replace(r"\[.*", "", regex=True)
    sizes = vector.value_counts(sort=False)
    long = list(sizes.index[sizes > _FEW_ENTRIES])
    while len(table) > most + _SPARE_ROWS and len(long) > 1:
        table = table[vector[table.index] != long.pop()]
    return first_rows(table, most)[0]


def first_rows(table: pd.DataFrame, most: int, order: str = "") -> tuple[pd.DataFrame, str]:
    """About so many rows, and for a title, the words that say which.

    They are the highest in the column `order`, if the table has that and no groups.
    """
    if len(table) <= most + _SPARE_ROWS:
        return table, ""
    if order in table and table.index.nlevels == 1:
        return table.nlargest(most, order), f" (the highest {most} of {len(table):,})"
    return table.head(most), f" (the first {most} of {len(table):,} rows)"


def wrapped(text: str) -> str:
    return fill(
        text, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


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


def text_of(label: object) -> str:
    """As `str`, but a date has no time of day if that is midnight."""
    text = str(label)
    return text.removesuffix(" 00:00:00") if isinstance(label, pd.Timestamp) else text


def _facts_html(facts: dict[str, str]) -> str:
    cell = '<{0} style="text-align:left">{1}</{0}>'
    rows = (
        cell.format("th", escape(name)) + cell.format("td", escape(fact))
        for name, fact in facts.items()
    )
    return f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table>"


def table_text(table: pd.DataFrame) -> str:
    remark = ""
    if table.shape[1] > _MOST_COLUMNS:
        remark = f"\nThese are the first {_FIRST_COLUMNS} of {table.shape[1]:,} columns."
        table = table.iloc[:, :_FIRST_COLUMNS]
    return table.to_string(float_format=number, line_width=_WIDTH) + remark


def _table_html(table: pd.DataFrame) -> str:
    # The classes keep a notebook from reading a label with two dollar signs as a formula.
    return table.to_html(float_format=number, border=0, classes="tex2jax_ignore mathjax_ignore")
