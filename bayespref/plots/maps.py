"""Maps."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from bayespref.arrays import Array
from bayespref.errors import DataError
from bayespref.models import Vector
from bayespref.plots.scales import plot_scale
from bayespref.plots.style import (
    FEATURE,
    GUIDE,
    ITEM,
    SUBJECT,
    check_level,
    prepared,
    with_uncertainty,
)
from bayespref.results import Fit
from bayespref.results.maps import coordinates, regions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayespref.plots.labels import Labels

_MOST_ITEM_LABELS = 100
_MOST_SUBJECT_LABELS = 20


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
        subject_regions: Give the subjects regions too.
        features: Item features to draw as arrows, by default the model's. An arrow's extent
            along each axis is in proportion to the feature's correlation with that dimension.
    """
    from bayespref.plots.labels import Labels

    if level == "auto":
        level = None if getattr(fit, "_understates_regions", False) else 0.9
    check_level(level)
    n_dims = coordinates(fit, "items").shape[1]
    has_subjects = subjects and "subject_coords" in fit._values
    if n_dims == 1 and tuple(dims) == (1, 2):
        return _plot_line(fit, level, has_subjects, ax)
    if len(dims) != 2 or len(set(dims) & set(range(1, n_dims + 1))) != 2:
        raise DataError(f"dims must be two different dimensions from 1 to {n_dims}, not {dims}.")
    shown = [int(dim) - 1 for dim in dims]
    ax = prepared(ax, fit, 7, 6.4)
    labels = Labels(ax)

    items = coordinates(fit, "items").to_numpy()[:, shown]
    has_regions = level is not None and _draw_regions(ax, fit, "items", shown, level, ITEM)
    name = with_uncertainty("Items", fit, level, "regions", has_regions)
    name += " (too small)" * (has_regions and getattr(fit, "_understates_regions", False))
    ax.plot(*items.T, "o", color=ITEM, markersize=6, zorder=4, label=name)
    if len(items) <= _MOST_ITEM_LABELS:
        labels.add(items, fit.data.items, "#10314A", fontsize=10 if len(items) < 30 else 8)
    reach = float(np.linalg.norm(items - items.mean(0), axis=1).max()) or 1.0
    features = getattr(fit.model, "item_features", ()) if features is None else features
    if len(features):
        correlations = fit.feature_correlations(features).iloc[:, shown].fillna(0)
        tips = items.mean(0) + reach * correlations.to_numpy()
        _draw_arrows(ax, items.mean(0), tips, FEATURE, 0.8, "Features")
        labels.add(tips, correlations.index, FEATURE, items.mean(0), fontsize=9, fontstyle="italic")
    if has_subjects:
        _draw_subjects(ax, labels, fit, shown, level if subject_regions else None, reach)

    for draw_line in (ax.axhline, ax.axvline):
        draw_line(0, color=GUIDE, linewidth=0.5, zorder=0)
    ax.set(xlabel=f"Dimension {dims[0]}", ylabel=f"Dimension {dims[1]}")
    ax.margins(0.08)
    ax.autoscale_view()
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, frameon=False, fontsize=9)
    return ax


def _plot_line(fit: Fit, level: float | None, has_subjects: bool, ax: "Axes | None") -> "Axes":
    ax = plot_scale(fit, level=level, ax=ax)
    if has_subjects:
        places, row = coordinates(fit, "subjects")["dim1"], len(fit.data.items)
        ax.plot(places, np.full(len(places), row), "|", color=SUBJECT, markersize=11, alpha=0.7)
        names = [label.get_text() for label in ax.get_yticklabels()]
        ax.set_yticks([*ax.get_yticks(), row], [*names, "Subjects"], parse_math=False)
        ax.get_yticklabels()[-1].set_color(SUBJECT)
        ax.set_ylim(bottom=row + 0.7)
    return ax


def _draw_subjects(
    ax: "Axes", labels: "Labels", fit: Fit, shown: list[int], level: float | None, reach: float
) -> None:
    points, stretch = coordinates(fit, "subjects").to_numpy()[:, shown], 1.0
    is_few = len(points) <= _MOST_SUBJECT_LABELS
    opacity = 0.85 if is_few else max(0.15, min(0.6, 5 / np.sqrt(len(points))))
    root = np.zeros(2) if isinstance(fit.model, Vector) else None
    if root is not None:
        stretch = reach / (np.linalg.norm(points, axis=1).max() or 1.0)
        _draw_arrows(ax, root, stretch * points, SUBJECT, opacity, "Subjects' directions")
    else:
        size, name = 5.5 if is_few else 4, "Subjects' ideal points"
        ax.plot(*points.T, "D", color=SUBJECT, zorder=3, label=name, ms=size, mew=0, alpha=opacity)
    if level is not None:
        _draw_regions(ax, fit, "subjects", shown, level, SUBJECT, stretch)
    if is_few:
        labels.add(stretch * points, fit.data.subjects, SUBJECT, root, fontsize=9)


def _draw_arrows(ax: "Axes", root: Array, tips: Array, color: str, alpha: float, name: str) -> None:
    ax.quiver(
        *np.broadcast_to(root, tips.shape).T,
        *(tips - root).T,
        angles="xy",
        scale_units="xy",
        scale=1,
        units="inches",
        width=0.013,
        headwidth=5,
        color=color,
        alpha=alpha,
        zorder=2,
    )
    ax.update_datalim(tips)
    ax.plot([], [], color=color, linewidth=1.2, label=name)


def _draw_regions(
    ax: "Axes", fit: Fit, of: str, shown: list[int], level: float, color: str, stretch: float = 1
) -> bool:
    """Whether there were any to draw."""
    from matplotlib.patches import Ellipse

    centres, shapes = regions(fit, of, shown, level)
    exists = np.isfinite(shapes).all(axis=(1, 2)) & (abs(shapes).max(axis=(1, 2)) > 1e-18)
    for centre, shape in zip(centres[exists], shapes[exists], strict=True):
        sizes, axes = np.linalg.eigh(shape)
        width, height = 2 * stretch * np.sqrt(np.maximum(sizes, 0))
        angle = np.degrees(np.arctan2(axes[1, 0], axes[0, 0]))
        paint = {"facecolor": (color, 0.08), "edgecolor": (color, 0.4), "linewidth": 0.7}
        ax.add_patch(Ellipse(stretch * centre, width, height, angle=angle, zorder=1, **paint))
    return bool(exists.any())
