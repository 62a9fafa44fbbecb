"""Segments side by side."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.drawing.fonts import with_fonts
from bayespref.drawing.marks import GUIDE, MARKERS, SERIES, label_rows, rows_height
from bayespref.errors import DataError, require_level, require_option
from bayespref.plots.effects import rows_of
from bayespref.plots.style import prepared, with_uncertainty
from bayespref.results import Fit, solution_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 30


def segment_labels(fit: Fit, names: Sequence[str] | None = None) -> list[str]:
    sizes = solution_of(fit).shown.values["segment_size"].mean(0)
    names = [f"Segment {n + 1}" for n in range(len(sizes))] if names is None else names
    if len(names) != len(sizes):
        raise DataError(f"segment_names needs a name for each of the {len(sizes)} segments.")
    return [f"{name} ({size:.0%})" for name, size in zip(names, sizes, strict=True)]


@with_fonts
def plot_segments(
    fit: Fit, show: str | None = None, *, level: float | None = 0.9, ax: "Axes | None" = None
) -> "Axes":
    """What each segment prefers, with intervals.

    Args:
        fit: An `Estimate` or a `Posterior`.
        show: "worths" for the part-worths as `plot_effects` has them, which is the default where
            items have features; or "scores" for the items' scores, of many items the 30 that
            segments differ on most. For importance, use `plot_importance` with by="segment".
        level: The probability of the intervals. None draws none.
        ax: The matplotlib axes to draw on. By default new ones.

    Returns:
        The matplotlib axes.
    """
    require_level(level)
    solution = solution_of(fit)
    n_segments = solution.problem.segments.n_components
    effects = solution.problem.structure.presentation.effects
    show = show or ("worths" if effects and not effects.are_of_items else "scores")
    require_option("show", show, ("worths", "scores"))
    if show == "scores":
        labels, band = _scores(fit, level)
        rows = np.arange(len(labels), dtype=float)
    elif effects:
        order, rows = rows_of(effects)
        own = solution.reported.members["segment_beta"]
        worths = np.stack([effects.worths({"beta": one}) for one in own.swapaxes(0, 1)], axis=1)
        labels = effects.terms[order]
        band = solution.reported.band(worths[..., order], level)
    else:
        raise DataError(f'{fit.model!r} has no part-worths, so use show="scores".')

    ax = prepared(ax, fit, 7, rows_height(int(rows[-1] + 1) * (n_segments + 2) // 3 + 3))
    ax.axvline(0, color=GUIDE, linewidth=0.8)
    shifts = 0.7 / n_segments * (np.arange(n_segments) - (n_segments - 1) / 2)
    styles = zip(segment_labels(fit), shifts, cycle(SERIES), cycle(MARKERS))
    for (centre, lower, upper), (name, shift, color, marker) in zip(
        band.swapaxes(0, 1), styles, strict=True
    ):
        ax.hlines(rows + shift, lower, upper, color=color, linewidth=2, alpha=0.5)
        ax.plot(centre, rows + shift, marker, color=color, markersize=5, label=name)
    label_rows(ax, rows, labels)
    ax.grid(False)
    for row in rows[::2]:
        ax.axhspan(row - 0.5, row + 0.5, color="#F3F3F3", linewidth=0, zorder=0)
    name = "Score" if show == "scores" else "Part-worth"
    if show == "scores" and len(labels) < len(fit.data.items):
        name += f" ({len(labels)} of {len(fit.data.items):,} items)"
    ax.set_xlabel(with_uncertainty(name, fit, level, "intervals", np.isfinite(band).all()))
    ax.legend(
        loc="lower right",  # Long labels leave room only to the left.
        bbox_to_anchor=(1, 1),
        borderaxespad=1.2,
        ncols=min(n_segments, 3),
        columnspacing=1,
        handlelength=1,
        frameon=False,
        fontsize=9,
    )
    return ax


def _scores(fit: Fit, level: float | None) -> tuple[pd.Index, Array]:
    """The items to show, best for the average subject first, and their bands by segment."""
    solution = solution_of(fit)
    items = fit.data.items
    shown = solution.reported
    scores = solution.problem.segments.centred_scores
    mean = scores(shown.values).mean(0)
    kept = np.argsort(-np.ptp(mean, axis=0), kind="stable")[:_MOST_ROWS]
    kept = kept[np.argsort(-shown.values["segment_size"].mean(0) @ mean[:, kept], kind="stable")]
    return items[kept], shown.band(scores(shown.members)[..., kept], level)
