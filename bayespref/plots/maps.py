"""Maps."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from bayespref.arrays import Array, unit_size
from bayespref.drawing.marks import (
    FEATURE,
    GUIDE,
    ITEM,
    SUBJECT,
    draw_arrows,
    draw_ellipses,
)
from bayespref.errors import DataError, require_flag
from bayespref.market.liking import share_who_like
from bayespref.plots.scales import plot_scale
from bayespref.plots.segments import segment_names
from bayespref.plots.style import check_level, prepared, with_uncertainty
from bayespref.results import Fit, solution_of
from bayespref.results.maps import coordinates, regions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ITEM_LABELS, _GRID = 100, 61


def plot_map(
    fit: Fit,
    *,
    dims: tuple[int, int] = (1, 2),
    level: float | Literal["auto"] | None = "auto",
    subjects: bool = True,
    subject_regions: bool = False,
    features: Sequence[str] | None = None,
    contour: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the items with credible regions, or for an `Estimate` confidence ellipses.

    On a map of likeness they show doubt about its shape, and none about its size.

    Args:
        dims: The two dimensions to show, counted from 1. A map with only one is drawn as a scale.
        level: The probability of each region; None draws none. By default 0.9, or none for a
            posterior mode of ideal points, whose regions are too small.
        subjects: Draw the subjects: ideal points as points, and vectors as arrows, all stretched
            alike to suit the picture.
        subject_regions: Give the subjects regions too. Segments always have them.
        features: Item features to draw as arrows, by default the model's. An arrow's extent
            along each axis is in proportion to the feature's correlation with that dimension.
        contour: Shade a preference map by the share of subjects who would like a product at each
            place more than they like the average item. Other dimensions are held at their means.
    """
    from bayespref.drawing.labels import Labels

    solution = solution_of(fit)
    points, structure = coordinates(solution, "items"), solution.problem.structure
    assert structure.space
    n_dims, is_too_small = structure.space.n_dims, structure.space.understates_regions
    if level == "auto":
        level = None if is_too_small else 0.9
    check_level(level)
    require_flag("contour", contour)
    if contour and (n_dims == 1 or structure.draw_subjects is None):
        raise DataError("contour needs a Vector or IdealPoint map in two or more dimensions.")
    has_subjects = subjects and structure.draw_subjects is not None
    if n_dims == 1 and tuple(dims) == (1, 2):
        return _plot_line(fit, level, has_subjects, ax)
    if len(dims) != 2 or len(set(dims) & set(range(1, n_dims + 1))) != 2:
        raise DataError(f"dims must be two different dimensions from 1 to {n_dims}, not {dims}.")
    shown = [int(dim) - 1 for dim in dims]
    ax = prepared(ax, fit, 7, 6.4)
    labels = Labels(ax)

    items = points.to_numpy()[:, shown]
    has_regions = level is not None and draw_ellipses(ax, *_item_regions(fit, shown, level), ITEM)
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
    if contour:
        _shade_by_liking(ax, fit, points, shown)
    ax.set_aspect("equal", adjustable="box" if contour else "datalim")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, frameon=False, fontsize=9)
    return ax


def _item_regions(fit: Fit, dims: Sequence[int], level: float) -> tuple[Array, Array]:
    solution = solution_of(fit)
    space, shown = solution.problem.structure.space, solution.shown
    if not (space and space.has_free_size):
        return regions(solution, "items", dims, level)
    shapes, reported = unit_size(shown.members["item_coords"]), shown.values["item_coords"].mean(0)
    _, ellipses = shown.regions(shapes[..., list(dims)], level)
    return reported[:, dims], ellipses * np.mean(reported**2)


def _shade_by_liking(ax: "Axes", fit: Fit, items: pd.DataFrame, dims: Sequence[int]) -> None:
    from matplotlib.ticker import PercentFormatter

    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    reach = np.maximum(np.ptp(limits, axis=1), 0.75 * np.ptp(limits, axis=1).max()) / 2
    x, y = np.meshgrid(*(limits.mean(1)[:, None] + np.outer(reach, np.linspace(-1, 1, _GRID))))
    places = np.tile(items.mean().to_numpy(), (x.size, 1))
    places[:, dims] = np.column_stack([x.ravel(), y.ravel()])
    share = share_who_like(solution_of(fit), places).reshape(x.shape).clip(0, 1)
    steps = np.linspace(0, 1, 11)
    bands = ax.contourf(x, y, share, steps, cmap="YlGn", vmax=1.5, zorder=-2)
    ax.contour(x, y, share, steps[1:-1], colors="white", linewidths=0.6, zorder=-2)
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    name = "Subjects who would like it more than the average item"
    bar = ax.inset_axes((1.03, 0, 0.03, 1))
    ax.figure.colorbar(bands, cax=bar, label=name, format=PercentFormatter(1))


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
