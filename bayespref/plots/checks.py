"""Predictive checks."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayespref.checks import check
from bayespref.checks.predictive import Statistics
from bayespref.checks.statistics import topic_of, worst_by_topic
from bayespref.errors import require_option
from bayespref.plots.drawing import (
    FEATURE,
    SUBJECT,
    draw_intervals,
    label_rows,
    prepared,
    rows_height,
    stamp,
    with_fonts,
)
from bayespref.results import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 40
_WIDEST = 3
_PASSES = "#DFF0E8"


@with_fonts
def plot_check(
    checks: pd.DataFrame | Posterior,
    group: str | None = None,
    *,
    statistics: Statistics | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """How far the data lie from their replications. Only a flagged mark is outside the shading.

    Args:
        checks: The result of `check`, or a posterior to check.
        group: One group, such as "win_rate" or "subject_fit", in its own units; a long one is cut
            to its 40 worst entries. By default the worst `severity` of each topic.
        statistics: Further ones of your own, as for `check`, if `checks` is a posterior.
        ax: The matplotlib axes to draw on. By default new ones.

    Returns:
        The matplotlib axes.
    """
    if statistics is not None and isinstance(checks, pd.DataFrame):
        raise ValueError("These checks have been made already. Pass statistics to check().")
    table = checks if isinstance(checks, pd.DataFrame) else check(checks, statistics=statistics)
    if table.empty:
        raise ValueError("There are no checks to plot.")
    if "severity" not in table:  # A table that was kept without it.
        table = table.assign(severity=0.5 + table["flagged"])
    if group is not None:
        require_option("group", group, list(table["group"].unique()))
    shown = worst_by_topic(table) if group is None else table[table["group"] == group]
    shown = shown[shown["severity"].rank(ascending=False, method="first") <= _MOST_ROWS]
    ax = prepared(ax, None, 7, rows_height(len(shown) + 2))
    stamp(ax, table.attrs.get("origin"))
    place = _draw_topics(ax, shown) if group is None else _draw_group(ax, shown, group)
    rows = np.arange(len(shown))
    is_flagged = shown["flagged"].to_numpy()
    for marked, marker, color, label in (
        (~is_flagged, "o", FEATURE, "Passes"),
        (is_flagged, "X", SUBJECT, "Clear misfit"),
    ):
        if marked.any():
            ax.plot(place[marked], rows[marked], marker, color=color, ms=7, label=label)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1.04), ncols=3, frameon=False, fontsize=9)
    return ax


def _draw_topics(ax: "Axes", worst: pd.DataFrame) -> pd.Series:
    """A row for each topic, shaded as far as chance explains. Returns where its mark goes."""
    severity = worst["severity"].clip(0, _WIDEST)
    ax.axvspan(0, 1, color=_PASSES, linewidth=0, zorder=0)
    label_rows(ax, np.arange(len(worst)), worst.index.str.capitalize())
    ax.set_xticks(
        [0, 1, 2, 3], ["as\nexpected", "limit of\nchance", "twice\nthat", "3 times\nor more"]
    )
    ax.set_xlim(-0.08, _WIDEST + 0.15)
    return severity


def _draw_group(ax: "Axes", shown: pd.DataFrame, group: str) -> pd.Series:
    """A row for each check, with its replications' interval. Returns where its mark goes."""
    expected, lower, upper, observed = shown[
        ["expected", "lower", "upper", "observed"]
    ].T.to_numpy()
    rows = np.arange(len(shown))
    gap = abs(observed - expected)
    is_flagged = shown["flagged"]
    # The shading ends where a check would be flagged, which is at its gap over its severity.
    # Where that is unknown or very far out, it only has to cover a mark that passes.
    reach = np.minimum(gap / shown["severity"].clip(lower=1e-9), 2 * (upper - lower))
    reach = np.where(is_flagged, reach, np.maximum(reach, 1.05 * gap))
    ax.barh(rows, 2 * reach, 0.7, expected - reach, color=_PASSES, zorder=0)
    ax.use_sticky_edges = False
    labels = [label.removeprefix(f"{group}[").removesuffix("]") for label in shown.index]
    draw_intervals(ax, rows, labels, expected, lower, upper)
    ax.lines[-1].set(marker="|", label="Replications (90%)")
    ax.set_xlabel(topic_of(group).capitalize())
    return shown["observed"]
