"""Maps."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from bayespref.answers.liking import share_who_like
from bayespref.core.arrays import Array
from bayespref.drawing.fonts import with_fonts
from bayespref.drawing.marks import (
    FEATURE,
    GUIDE,
    ITEM,
    SUBJECT,
    draw_arrows,
    draw_ellipses,
    draw_key,
    is_narrow,
    legend_below,
)
from bayespref.errors import DataError, require_flag, require_level, require_option
from bayespref.io.labels import positions
from bayespref.models.maps.pictures import SubjectPoints
from bayespref.models.spaces.orientation import procrustes
from bayespref.plots.scales import plot_scale
from bayespref.plots.segments import segment_labels
from bayespref.plots.style import prepared, with_uncertainty
from bayespref.results import Fit, solution_of
from bayespref.results.maps import (
    configuration,
    coordinates,
    feature_arrows,
    regions,
    regions_of_shape,
    shares_of_dimensions,
)
from bayespref.results.matching import Configuration, match, read_configuration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ITEM_LABELS = 100
_LONGEST_LABEL = 30
_GRID = 81
_MOST_DRAWN_EACH = 30
_MOST_DRAWS = 500
_FEW_FEATURES = 7


@with_fonts
def plot_map(
    fit: Fit,
    *,
    dims: tuple[int, int] = (1, 2),
    level: float | Literal["auto"] | None = "auto",
    subjects: bool | Literal["each", "density"] = True,
    subject_regions: bool = False,
    subject_labels: bool = True,
    item_labels: bool = True,
    people: str = "subjects",
    segment_names: Sequence[str] | None = None,
    features: Sequence[str] | None = None,
    contour: bool = False,
    like: Configuration | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the items with credible regions, or for an `Estimate` confidence ellipses.

    A posterior's items stand at its `configuration`. On a map of likeness the regions show doubt
    about its shape, and none about its size. Items whose labels are long are numbered, with a key
    below.

    Args:
        fit: An `Estimate` or a `Posterior`.
        dims: The two dimensions to show, counted from 1. A map with only one is drawn as a scale.
        level: The probability of each region; None draws none. By default 0.9, or none for a
            posterior mode with parameters for each subject.
        subjects: "each" draws ideal points as points, and vectors as arrows, all stretched alike to
            suit the picture. "density" shades where ideal points lie, or draws the vectors'
            directions as a rose. True takes "each" for up to 30 subjects, and for more "density",
            or under a contour nothing.
        subject_regions: Draw the subjects' uncertainty: a region for each, or in a posterior's rose
            an interval for each wedge. Segments always have regions.
        subject_labels: Name the subjects, if there are at most 20.
        item_labels: Name the items, if there are at most 100.
        people: Who answered, in the plural, such as "voters".
        segment_names: A name for each segment, in their order.
        features: Item features to draw as arrows, by default the model's. An arrow points the way
            in which its feature grows, and is longer the better the picture predicts it.
        contour: Shade a preference map by the share of subjects who would like a product at each
            place more than they like the average item. Other dimensions are held at their means.
        like: Another fit, or a table of the items' coordinates. The map is turned and mirrored to
            lie nearest that one.
        ax: The matplotlib axes to draw on. By default new ones.

    Returns:
        The matplotlib axes.

    Examples:
        >>> fit = bp.optimize(bp.Vector(dims=2), bp.datasets.analgesics(), seed=1)
        >>> bp.plot_map(fit).figure.savefig("map.png")
    """
    from bayespref.drawing.labels import Labels

    solution = solution_of(fit)
    points = configuration(solution)
    structure = solution.problem.structure
    assert structure.space
    n_dims = structure.space.n_dims
    if level == "auto":
        level = 0.9 if solution.reported.has_errors else None
    require_level(level)
    require_flag("contour", contour)
    if contour and (n_dims == 1 or structure.presentation.draw_subjects is None):
        raise DataError("contour needs a Vector or IdealPoint map in two or more dimensions.")
    if subjects not in (True, False):
        require_option("subjects", subjects, ("each", "density"))
    has_subjects = bool(subjects) and structure.presentation.draw_subjects is not None
    if n_dims == 1 and tuple(dims) == (1, 2):
        if like is not None:
            raise DataError("like applies to maps in two or more dimensions.")
        return _plot_line(fit, level, structure.space.sides[-1] * has_subjects, ax)
    if len(dims) != 2 or len(set(dims) & set(range(1, n_dims + 1))) != 2:
        raise DataError(f"dims must be two different dimensions from 1 to {n_dims}, not {dims}.")
    view = _turn(fit, points, like)[:, [int(dim) - 1 for dim in dims]]
    ax = prepared(ax, fit, 7, 6.4)
    labels = Labels(ax)

    items = points.to_numpy() @ view
    has_regions = level is not None and draw_ellipses(
        ax, *regions_of_shape(solution, view, level), ITEM
    )
    name = with_uncertainty("Items", fit, level, "regions", has_regions)
    ax.plot(*items.T, "o", color=ITEM, markersize=6, zorder=4, label=name)
    is_labelled = item_labels and len(items) <= _MOST_ITEM_LABELS
    has_key = is_labelled and np.mean([len(str(one)) for one in fit.data.items]) > _LONGEST_LABEL
    if is_labelled:
        names = range(1, len(items) + 1) if has_key else fit.data.items
        labels.add(items, names, "#10314A", fontsize=10 if len(items) < 30 else 8)
    reach = float(np.linalg.norm(items - items.mean(0), axis=1).max()) or 1.0
    features = structure.space.features if features is None else features
    if len(features):
        arrows = feature_arrows(solution, features, view)
        # Many arrows reach beyond the items, so that their names stand clear.
        is_few = len(arrows) <= _FEW_FEATURES
        centre = items.mean(0)
        tips = centre + reach * (1 if is_few else 1.45) * arrows.to_numpy()
        draw_arrows(ax, centre, tips, FEATURE, 0.8 if is_few else 0.4, "Features")
        labels.add(tips, arrows.index, FEATURE, centre, fontsize=9, fontstyle="italic")
    if subjects and structure.presentation.draw_subjects:
        side = structure.space.sides[-1]
        own = _subject_points(fit, side, view, subjects, subject_regions, level, people)
        if side == "segments":
            own.points.index = pd.Index(segment_labels(fit, segment_names))
        is_named = subject_labels or side == "segments"
        # A contour already shades where they are, and two shadings hide each other.
        if not (contour and subjects is True and own.as_density):
            structure.presentation.draw_subjects(ax, labels if is_named else None, own, reach)

    for draw_line in (ax.axhline, ax.axvline):
        draw_line(0, color=GUIDE, linewidth=0.5, zorder=0)
    whose = "the scores'" if structure.space.has_directions else "the items'"
    x, y = (
        f"Dimension {dim} ({share:.0%} of {whose} variance{' on the map' * (not is_narrow(ax))})"
        for dim, share in zip(dims, shares_of_dimensions(solution, view), strict=True)
    )
    ax.set(xlabel=x, ylabel=y)
    ax.margins(0.08)
    ax.autoscale_view()
    if contour:
        _shade_by_liking(ax, fit, points.mean().to_numpy(), view)
    ax.set_aspect("equal", adjustable="box" if contour else "datalim")
    legend_below(ax, -0.1)
    if has_key:
        draw_key(ax, fit.data.items)
    return ax


def _turn(fit: Fit, points: pd.DataFrame, like: Configuration | None) -> Array:
    if like is None:
        return np.eye(points.shape[1])
    match(fit, like)  # Raises unless the items are the same.
    target = read_configuration(like, "items")[0]
    goal = target.to_numpy()[positions(points.index, target.index), : points.shape[1]]
    goal = np.pad(goal - goal.mean(0), [(0, 0), (0, points.shape[1] - goal.shape[1])])
    return procrustes(points.to_numpy(), goal)


def _shade_by_liking(ax: "Axes", fit: Fit, centre: Array, view: Array) -> None:
    from matplotlib.ticker import PercentFormatter

    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    reach = np.maximum(np.ptp(limits, axis=1), 0.75 * np.ptp(limits, axis=1).max()) / 2
    x, y = np.meshgrid(*(limits.mean(1)[:, None] + np.outer(reach, np.linspace(-1, 1, _GRID))))
    places = centre + (np.column_stack([x.ravel(), y.ravel()]) - centre @ view) @ view.T
    share = share_who_like(solution_of(fit), places).reshape(x.shape).clip(0, 1)
    steps = np.linspace(0, 1, 11)
    bands = ax.contourf(x, y, share, steps, cmap="Purples", vmax=1.9, zorder=-2)
    ax.contour(x, y, share, steps[1:-1], colors="white", linewidths=0.6, zorder=-2)
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    name = "Subjects who would like it more than the average item"
    bar = ax.inset_axes((1.03, 0, 0.03, 1))
    ax.figure.colorbar(bands, cax=bar, label=name, format=PercentFormatter(1))


def _subject_points(
    fit: Fit,
    side: str,
    view: Array,
    form: bool | str,
    has_regions: bool,
    level: float | None,
    people: str,
) -> SubjectPoints:
    solution = solution_of(fit)
    weights = fit.data.relative_weights
    points = coordinates(solution, side) @ view
    draws = solution.shown.values[f"{side[:-1]}_coords"]
    is_dense = form == "density" or (form != "each" and len(points) > _MOST_DRAWN_EACH)
    if side == "segments":
        has_regions = True
        is_dense = False
        people = side
    own = regions(solution, side, view, level) if level and has_regions else None
    some = draws[:: len(draws) // _MOST_DRAWS + 1] @ view
    return SubjectPoints(points, some, weights, own, level, is_dense, people)


def _plot_line(fit: Fit, level: float | None, side: str, ax: "Axes | None") -> "Axes":
    ax = plot_scale(fit, level=level, ax=ax)
    if side:
        places = coordinates(solution_of(fit), side)["dim1"]
        row = len(fit.data.items)
        for label, place in places.items() if side == "segments" else ():
            ax.annotate(f" {label}", (place, row), va="center", color=SUBJECT)
        ax.plot(places, np.full(len(places), row), "|", color=SUBJECT, markersize=11, alpha=0.7)
        names = [label.get_text() for label in ax.get_yticklabels()]
        ax.set_yticks([*ax.get_yticks(), row], [*names, side.capitalize()], parse_math=False)
        ax.get_yticklabels()[-1].set_color(SUBJECT)
        ax.set_ylim(bottom=row + 0.7)
    return ax
