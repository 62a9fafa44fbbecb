"""Predictive checks."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayespref.checks import check
from bayespref.drawing.marks import (
    SUBJECT,
    draw_intervals,
    rows_height,
)
from bayespref.errors import require_option
from bayespref.plots.style import prepared, stamp
from bayespref.results import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 40
_MOST_FLAGGED = 12
_WIDEST = 12


def plot_check(
    checks: pd.DataFrame | Posterior, group: str | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """The observed statistics against the central 90% of their replications.

    Args:
        checks: The result of `check`, or a posterior to check.
        group: One group, such as "win_rate" or "subject_fit", in its own units; a long one is cut
            to its 40 worst entries. By default the overall statistics and any flagged entries,
            each scaled to the width of its interval.
    """
    table = checks if isinstance(checks, pd.DataFrame) else check(checks)
    if table.empty:
        raise ValueError("There are no checks to plot.")
    half_width = np.maximum((table["upper"] - table["lower"]) / 2, 1e-9)
    numbers = table[["expected", "lower", "upper", "observed"]]
    scaled = numbers.sub(table["expected"], axis=0).div(half_width, axis=0).clip(-_WIDEST, _WIDEST)
    worst_first = scaled["observed"].abs().sort_values(ascending=False, kind="stable").index
    if group is None:
        is_overall = table["group"] == table.index
        flagged = worst_first[(table["flagged"] & ~is_overall)[worst_first]][:_MOST_FLAGGED]
        shown = scaled.loc[[*table.index[is_overall], *flagged]]
        name = "Distance from the expected value, in half-widths of the interval"
    else:
        require_option("group", group, list(table["group"].unique()))
        kept = worst_first[table["group"][worst_first] == group][:_MOST_ROWS]
        shown, name = numbers[table.index.isin(kept)], group.replace("_", " ").capitalize()

    ax = prepared(ax, None, 7, rows_height(len(shown) + 2))
    stamp(ax, table.attrs.get("origin"), has_doubts=False)
    rows, is_flagged = np.arange(len(shown)), table["flagged"][shown.index].to_numpy()
    labels = [
        label.removeprefix(f"{group}[").removesuffix("]") if group else label
        for label in shown.index
    ]
    draw_intervals(ax, rows, labels, *shown.iloc[:, :3].to_numpy().T)
    ax.lines[-1].set(marker="|", label="Replications (90%)")
    for marked, color, label in (
        (~is_flagged, "black", "Observed"),
        (is_flagged, SUBJECT, "Flagged"),
    ):
        if marked.any():
            ax.plot(shown["observed"][marked], rows[marked], "D", color=color, ms=5, label=label)
    ax.set_xlabel(name)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1.03), ncols=3, frameon=False, fontsize=9)
    return ax
