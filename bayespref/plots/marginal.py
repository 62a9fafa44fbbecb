"""Marginal means and average marginal component effects."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayespref.drawing.fonts import with_fonts
from bayespref.drawing.marks import GUIDE, MARKERS, SERIES, label_rows, rows_height
from bayespref.io.labels import as_text
from bayespref.plots.style import prepared, stamp

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@with_fonts
def plot_marginal_means(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Each level's marginal mean or effect, under its feature, with an interval for each group.

    Args:
        table: What `marginal_means` or `amce` returned.
        ax: The matplotlib axes to draw on. By default new ones.

    Returns:
        The matplotlib axes.
    """
    from matplotlib.ticker import PercentFormatter

    if not (isinstance(table, pd.DataFrame) and "middle" in table.attrs):
        raise TypeError(
            "plot_marginal_means needs the table of marginal_means or amce, not "
            f"{type(table).__name__}."
        )
    terms = table.index.unique("term")
    names = sorted(set(table.attrs["features"]), key=len)
    feature = [[name for name in names if term.startswith(f"{name}=")][-1] for term in terms]
    is_first = np.r_[True, np.not_equal(feature[1:], feature[:-1])]
    rows = np.arange(len(terms)) + is_first.cumsum()
    keys = list(range(table.index.nlevels - 1))
    groups = (
        list(table.groupby(level=keys[0] if len(keys) == 1 else keys, sort=False, observed=True))
        if keys
        else [("", table)]
    )
    ax = prepared(ax, None, 6.4, rows_height((rows[-1] + 1) * max(1, len(groups) / 2)))
    stamp(ax, table.attrs["origin"], False, False)
    ax.axvline(table.attrs["middle"], color=GUIDE, linewidth=0.8)
    shifts = 0.7 / len(groups) * (np.arange(len(groups)) - (len(groups) - 1) / 2)
    drawn = []
    for (_, own), shift, colour, marker in zip(
        groups, shifts, cycle(SERIES), cycle(MARKERS), strict=False
    ):
        at = rows[terms.get_indexer(own.index.get_level_values("term"))] + shift
        ax.hlines(at, own["lower"], own["upper"], color=colour, linewidth=2, alpha=0.5)
        drawn += ax.plot(own["estimate"], at, marker, color=colour, markersize=5)
    labels = np.empty(rows[-1] + 1, dtype=object)
    labels[rows] = [term[len(name) + 1 :] for name, term in zip(feature, terms, strict=True)]
    labels[rows[is_first] - 1] = np.array(feature)[is_first]
    label_rows(ax, np.arange(len(labels)), labels)
    for text in ax.get_yticklabels():
        text.set_fontweight("normal" if text.get_position()[1] in rows else "bold")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_xlabel(
        f"{table.attrs['measure']},\nwith {100 * table.attrs['level']:g}% confidence intervals"
    )
    if keys:
        titles = [
            ", ".join(map(as_text, key if isinstance(key, tuple) else [key])) for key, _ in groups
        ]
        legend = ax.legend(
            drawn, titles, ncols=3, frameon=False, loc="lower right", bbox_to_anchor=(1, 1.02)
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return ax
