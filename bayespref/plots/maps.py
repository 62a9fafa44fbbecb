"""Maps."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from bayespref.drawing.marks import (
    FEATURE,
    GUIDE,
    ITEM,
    SUBJECT,
    draw_arrows,
    draw_ellipses,
)
from bayespref.errors import DataError
from bayespref.plots.scales import plot_scale
from bayespref.plots.segments import segment_names
from bayespref.plots.style import check_level, prepared, with_uncertainty
from bayespref.results import Fit, solution_of
from bayespref.results.maps import coordinates, regions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ITEM_LABELS = 100


def plot_map(
    fit: Fit,
    *,
    dims: tuple[int, int] = (1, 2),
    level: float | Literal["auto"] | None = "auto",
    subjects: bool = True,
    subject_regions: bool = False,
    features: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the items with credible regions, or for an `Estimate` confidence ellipses.

    Args:
        dims: The two dimensions to show, counted from 1. A map with only one is drawn as a scale.
        level: The probability of each region; None draws none. By default 0.9, or none for a
            posterior mode of ideal points, whose regions are too small.
        subjects: Draw the subjects: ideal points as points, and vectors as arrows, all stretched
            alike to suit the picture.
        subject_regions: Give the subjects regions too. Segments always have them.
        features: Item features to draw as arrows, by default the model's. An arrow's extent
            along each axis is in proportion to the feature's correlation with that dimension.
    """
    from bayespref.drawing.labels import Labels

    solution = solution_of(fit)
    points, structure = coordinates(solution, "items"), solution.problem.structure
    assert structure.space
    n_dims, is_too_small = structure.space.n_dims, structure.space.understates_regions
    if level == "auto":
        level = None if is_too_small else 0.9
    check_level(level)
    has_subjects = subjects and structure.draw_subjects is not None
    if n_dims == 1 and tuple(dims) == (1, 2):
        return _plot_line(fit, level, has_subjects, ax)
    if len(dims) != 2 or len(set(dims) & set(range(1, n_dims + 1))) != 2:
        raise DataError(f"dims must be two different dimensions from 1 to {n_dims}, not {dims}.")
    shown = [int(dim) - 1 for dim in dims]
    ax = prepared(ax, fit, 7, 6.4)
    labels = Labels(ax)

    items = points.to_numpy()[:, shown]
    has_regions = level is not None and draw_ellipses(
        ax, *regions(solution, "items", shown, level), ITEM
    )
    name = with_uncertainty("Items", fit, level, "regions", has_regions)
    name += " (too small)" * (has_regions and is_too_small)
    ax.plot(*items.T, "o", color=ITEM, markersize=6, zorder=4, label=name)
    if len(items) <= _MOST_ITEM_LABELS:
        labels.add(items, fit.data.items, "#10314A", fontsize=10 if len(items) < 30 else 8)
    reach = float(np.linalg.norm(items - items.mean(0), axis=1).max()) or 1.0
    features = structure.space.features if features is None else features
    if len(features):
        correlations = fit.feature_correlations(features).iloc[:, shown].fillna(0)
        tips = items.mean(0) + reach * correlations.to_numpy()
        draw_arrows(ax, items.mean(0), tips, FEATURE, 0.8, "Features")
        labels.add(tips, correlations.index, FEATURE, items.mean(0), fontsize=9, fontstyle="italic")
    if subjects and structure.draw_subjects:
        side = structure.space.sides[-1]
        has_own = subject_regions or side == "segments"
        own = regions(solution, side, shown, level) if level and has_own else None
        structure.draw_subjects(ax, labels, _people(fit, side).iloc[:, shown], own, reach)

    for draw_line in (ax.axhline, ax.axvline):
        draw_line(0, color=GUIDE, linewidth=0.5, zorder=0)
    ax.set(xlabel=f"Dimension {dims[0]}", ylabel=f"Dimension {dims[1]}")
    ax.margins(0.08)
    ax.autoscale_view()
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, frameon=False, fontsize=9)
    return ax


def _people(fit: Fit, side: str) -> pd.DataFrame:
    points = coordinates(solution_of(fit), side)
    return (
        points.set_axis(pd.Index(segment_names(fit), name="segment"))
        if side == "segments"
        else points
    )


def _plot_line(fit: Fit, level: float | None, has_subjects: bool, ax: "Axes | None") -> "Axes":
    ax = plot_scale(fit, level=level, ax=ax)
    if has_subjects:
        side = "segments" if fit.model.n_segments else "subjects"
        places, row = coordinates(solution_of(fit), side)["dim1"], len(fit.data.items)
        for label, place in places.items() if side == "segments" else ():
            ax.annotate(f" {label}", (place, row), va="center", color=SUBJECT)
        ax.plot(places, np.full(len(places), row), "|", color=SUBJECT, markersize=11, alpha=0.7)
        names = [label.get_text() for label in ax.get_yticklabels()]
        ax.set_yticks([*ax.get_yticks(), row], [*names, side.capitalize()], parse_math=False)
        ax.get_yticklabels()[-1].set_color(SUBJECT)
        ax.set_ylim(bottom=row + 0.7)
    return ax
