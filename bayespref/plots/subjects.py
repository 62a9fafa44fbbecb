"""How subjects differ: segments, scores along a feature of the subjects, and their weights."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.errors import DataError, require_level, require_option
from bayespref.models.prediction import SHOWN, scores_by
from bayespref.plots.drawing import (
    GUIDE,
    ITEM,
    SERIES,
    SUBJECT,
    draw_series,
    label_rows,
    prepared,
    rows_height,
    with_fonts,
    with_uncertainty,
)
from bayespref.plots.scales import rows_of
from bayespref.results import Fit, solution_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SUBJECT_LABELS = 20
_MOST_ROWS = 30


def segment_labels(fit: Fit, names: Sequence[str] | None = None) -> list[str]:
    """Each segment's name with its size."""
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
        labels, band = _scores_by_segment(fit, level)
        rows = np.arange(len(labels), dtype=float)
    elif effects:
        order, rows = rows_of(effects)
        by_segment = solution.reported.members["segment_beta"].swapaxes(0, 1)
        worths = np.stack([effects.worths({"beta": beta}) for beta in by_segment], axis=1)
        labels = effects.terms[order]
        band = solution.reported.band(worths[..., order], level)
    else:
        raise DataError(f'{fit.model!r} has no part-worths, so use show="scores".')

    ax = prepared(ax, fit, 7, rows_height(int(rows[-1] + 1) * (n_segments + 2) // 3 + 3))
    ax.axvline(0, color=GUIDE, linewidth=0.8)
    for n, name in enumerate(segment_labels(fit)):
        draw_series(ax, rows, band[:, n], n, n_segments).set_label(name)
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


def _scores_by_segment(fit: Fit, level: float | None) -> tuple[pd.Index, Array]:
    """The items to show, best for the average subject first, and their bands by segment."""
    solution = solution_of(fit)
    items = fit.data.items
    shown = solution.reported
    scores = solution.problem.segments.centred_scores
    mean = scores(shown.values).mean(0)
    kept = np.argsort(-np.ptp(mean, axis=0), kind="stable")[:_MOST_ROWS]
    kept = kept[np.argsort(-shown.values["segment_size"].mean(0) @ mean[:, kept], kind="stable")]
    return items[kept], shown.band(scores(shown.members)[..., kept], level)


@with_fonts
def plot_scores_by(
    fit: Fit,
    feature: str,
    *,
    show: str = "score",
    items: Sequence[object] | None = None,
    level: float | None = 0.9,
    ax: "Axes | None" = None,
) -> "Axes":
    """Each item's value along one of the model's subject features, with a band.

    The other features are held at their means.

    Args:
        fit: An `Estimate` or a `Posterior`.
        feature: One of the model's `subject_features`.
        show: "score", "unit_scale" (from 0 to 1), "probability" or "share". The last two are the
            columns of `OrderStatistics`; for other models both are the chance of being chosen first
            from all the items.
        items: The items to draw. By default all.
        level: The probability of the intervals. None draws none.
        ax: The matplotlib axes to draw on. By default new ones.

    Returns:
        The matplotlib axes.
    """
    from bayespref.plots.labels import Labels

    require_level(level)
    require_option("show", show, list(SHOWN))
    grid, labels, (centre, lower, upper) = scores_by(solution_of(fit), feature, show, items, level)
    has_levels = grid.dtype == object
    x = np.arange(len(grid)) if has_levels else grid
    ax = prepared(ax, fit, 7, 4.8)
    names = Labels(ax)
    # An item keeps its colour whichever others are drawn, unless it would then share it.
    colors = fit.data.items.get_indexer(labels) % len(SERIES)
    if len(set(colors)) < len(labels):
        colors = np.arange(len(labels)) % len(SERIES)
    for n, label in enumerate(labels):
        color = SERIES[colors[n]]
        ax.plot(x, centre[:, n], "o-" if has_levels else "-", color=color, linewidth=1.8)
        ax.fill_between(x, lower[:, n], upper[:, n], color=color, alpha=0.12, linewidth=0)
        names.add(np.array([[x[-1], centre[-1, n]]]), [label], color, fontsize=9)
    if has_levels:
        ax.set_xticks(x, grid, parse_math=False)
    ax.set_xlim(x[0] - 0.03 * np.ptp(x), x[-1] + 0.18 * np.ptp(x))
    ax.set_xlabel(feature, parse_math=False)
    ax.set_ylabel(with_uncertainty(SHOWN[show], fit, level, "bands", np.isfinite(lower).all()))
    return ax


@with_fonts
def plot_weights(
    fit: Fit, *, level: float | None = 0.9, subject_labels: bool = True, ax: "Axes | None" = None
) -> "Axes":
    """Each subject's weights, for the factors of an additive model or the dimensions of a map.

    Two weights are drawn against each other, with the line of equal weight and with intervals if
    the subjects are few. Any other number is drawn as a profile per subject.

    Args:
        fit: An `Estimate` or a `Posterior`.
        level: The probability of the intervals. None draws none.
        subject_labels: Name the subjects, if they are few.
        ax: The matplotlib axes to draw on. By default new ones.

    Returns:
        The matplotlib axes.
    """
    from bayespref.plots.labels import Labels

    require_level(level)
    solution = solution_of(fit)
    bands = solution.reported.bands(solution.problem.structure.presentation.weight_columns, level)
    if not bands:
        raise DataError(f"{fit.model!r} gives the subjects no weights to plot.")
    band = np.stack(list(bands.values()), axis=1)  # The estimate and limits, by weight and subject.
    are_few = band.shape[2] <= MOST_SUBJECT_LABELS
    ax = prepared(ax, fit, 6, 5.4)
    draw = _draw_two_weights if len(bands) == 2 else _draw_weight_profiles
    points = draw(ax, list(bands), band, are_few)
    if are_few and subject_labels:
        Labels(ax).add(points, fit.data.subjects, SUBJECT, fontsize=9)
    return ax


def _draw_two_weights(ax: "Axes", names: list[str], band: Array, are_few: bool) -> Array:
    """One weight against the other. Returns the points to label."""
    centre, lower, upper = band
    if are_few:
        ax.hlines(centre[1], lower[0], upper[0], color=SUBJECT, alpha=0.25, linewidth=1)
        ax.vlines(centre[0], lower[1], upper[1], color=SUBJECT, alpha=0.25, linewidth=1)
    ax.plot(*centre, "D", color=SUBJECT, markersize=5, alpha=1 if are_few else 0.5, mew=0)
    ax.axline((0, 0), slope=1, color=GUIDE, linewidth=0.8, linestyle="--", zorder=0)
    ax.set_xlabel(f"Weight of {names[0]}", parse_math=False)
    ax.set_ylabel(f"Weight of {names[1]}", parse_math=False)
    # An interval may cross zero where no weight does, and is then cut there.
    limits = min(1.1 * centre.min(), 0), 1.08 * max(np.nanmax(band if are_few else centre), 0)
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    return centre.T


def _draw_weight_profiles(ax: "Axes", names: list[str], band: Array, are_few: bool) -> Array:
    """A line through each subject's weights. Returns the points to label, which are their ends."""
    centre = band[0]
    ax.plot(centre, "D-", color=SUBJECT, markersize=3, lw=0.8, alpha=0.7 if are_few else 0.2)
    ax.plot(centre.mean(1), "o-", color=ITEM, linewidth=2, label="Mean")
    ax.set_xticks(range(len(names)), names, parse_math=False)
    ax.set_ylabel("Weight")
    ax.margins(x=0.12)
    ax.set_ylim(bottom=min(1.1 * centre.min(), 0))
    ax.legend(frameon=False)
    return np.column_stack([np.full(centre.shape[1], len(names) - 1), centre[-1]])
