"""Maps of items and subjects, and the Shepard diagram of a map's fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from bayespref.answers.liking import share_who_like
from bayespref.core.arrays import Array, sum_by
from bayespref.errors import DataError, require_flag, require_level, require_option
from bayespref.io.labels import positions
from bayespref.models.geometry import procrustes
from bayespref.models.presentation import AXES
from bayespref.models.solution import Solution
from bayespref.plots.drawing import (
    FEATURE,
    GUIDE,
    ITEM,
    SUBJECT,
    heighten,
    is_narrow,
    prepared,
    with_fonts,
    with_uncertainty,
    wrapped,
)
from bayespref.plots.scales import plot_scale
from bayespref.plots.subjects import MOST_SUBJECT_LABELS, segment_labels
from bayespref.results import Fit, solution_of
from bayespref.results.fit import require_fit
from bayespref.results.maps import (
    configuration,
    coordinates,
    feature_arrows,
    regions,
    regions_of_shape,
    shares_of_dimensions,
    superimposed,
)
from bayespref.results.matching import Configuration, match, read_configuration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayespref.plots.labels import Labels

_MOST_ITEM_LABELS = 100
_LONGEST_LABEL = 30
_FEW_FEATURES = 7
_MOST_DRAWN_EACH = 30
_MOST_DRAWS = 500
_MOST_POINTS_IN_A_DENSITY = 4000
_N_WEDGES = 18
_CONTOUR_GRID = 81
_MOST_SHEPARD_DOTS = 20_000
_MOST_SHEPARD_LINES = 30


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
    about its shape, and none about its size. With weighted ideal points they show none about its
    axes, which get fans of their own. Items whose labels are long are numbered, with a key below.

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
    from bayespref.plots.labels import Labels

    points = configuration(solution_of(fit))
    solution = superimposed(solution_of(fit))
    space = solution.problem.structure.space
    assert space
    if level == "auto":
        level = 0.9 if solution.reported.has_errors else None
    require_level(level)
    require_flag("contour", contour)
    side = space.sides[-1]  # "subjects" or "segments"; or "items" if they alone have places.
    if contour and (space.n_dims == 1 or side == "items"):
        raise DataError("contour needs a Vector or IdealPoint map in two or more dimensions.")
    if subjects not in (True, False):
        require_option("subjects", subjects, ("each", "density"))
    has_subjects = bool(subjects) and side != "items"
    if space.n_dims == 1 and tuple(dims) == (1, 2):
        if like is not None:
            raise DataError("like applies to maps in two or more dimensions.")
        ax = plot_scale(fit, level=level, ax=ax)
        if has_subjects:
            _add_row_of_subjects(ax, solution, side)
        return ax
    if len(dims) != 2 or len(set(dims) & set(range(1, space.n_dims + 1))) != 2:
        raise DataError(
            f"dims must be two different dimensions from 1 to {space.n_dims}, not {dims}."
        )
    # Coordinates times `view` are places in the picture.
    view = _rotation(fit, points, like)[:, [int(dim) - 1 for dim in dims]]
    ax = prepared(ax, fit, 7, 6.4)
    labels = Labels(ax)

    items = points.to_numpy() @ view
    has_regions = level is not None and _draw_ellipses(
        ax, *regions_of_shape(solution, view, level), ITEM
    )
    name = with_uncertainty("Items", fit, level, "regions", has_regions)
    ax.plot(*items.T, "o", color=ITEM, markersize=6, zorder=4, label=name)
    has_key = False
    if item_labels and len(items) <= _MOST_ITEM_LABELS:
        has_key = bool(np.mean([len(str(item)) for item in fit.data.items]) > _LONGEST_LABEL)
        names = range(1, len(items) + 1) if has_key else fit.data.items
        labels.add(items, names, "#10314A", fontsize=10 if len(items) < 30 else 8)
    radius = float(np.linalg.norm(items - items.mean(0), axis=1).max()) or 1.0
    if level and AXES in solution.shown.values:
        _draw_axes(ax, solution.shown.values[AXES] @ view, level, radius)
    features = space.features if features is None else features
    if len(features):
        _draw_features(ax, labels, feature_arrows(solution, features, view), items.mean(0), radius)

    are_many = subjects != "each" and len(fit.data.subjects) > _MOST_DRAWN_EACH
    as_density = subjects == "density" or are_many
    # A contour already shades where the subjects are, and two shadings would hide each other.
    gives_way = as_density and contour and subjects is True
    if has_subjects and side == "segments":
        places = (coordinates(solution, side) @ view).set_axis(segment_labels(fit, segment_names))
        ellipses = regions(solution, side, view, level) if level else None
        _draw_subjects(ax, labels, places, ellipses, "segments", space.has_directions, radius)
    elif has_subjects and not gives_way:
        region_level = level if subject_regions else None
        if as_density and space.has_directions:
            _draw_rose(ax, solution, view, people, region_level, radius)
        else:
            places = coordinates(solution, side) @ view
            ellipses = regions(solution, side, view, region_level) if region_level else None
            labelled = labels if subject_labels else None
            _draw_subjects(ax, labelled, places, ellipses, people, space.has_directions, radius)
            if as_density and ellipses is None:
                _draw_density(ax, solution, view)

    _finish_axes(ax, solution, dims, view)
    if contour:
        _shade_by_liking(ax, solution, points.mean().to_numpy(), view)
    ax.set_aspect("equal", adjustable="box" if contour else "datalim")
    _legend_below(ax, -0.1)
    if has_key:
        _draw_key(ax, fit.data.items)
    return ax


def _rotation(fit: Fit, points: pd.DataFrame, like: Configuration | None) -> Array:
    """The orthogonal matrix that brings the items nearest to those of `like` (Procrustes)."""
    n_dims = points.shape[1]
    if like is None:
        return np.eye(n_dims)
    match(fit, like)  # Raises unless the items are the same.
    target = read_configuration(like, "items")[0]
    goal = target.to_numpy()[positions(points.index, target.index), :n_dims]
    goal = np.pad(goal - goal.mean(0), [(0, 0), (0, n_dims - goal.shape[1])])
    return procrustes(points.to_numpy(), goal)


def _add_row_of_subjects(ax: "Axes", solution: Solution, side: str) -> None:
    """Under the items of a map in one dimension, a tick for each subject or segment."""
    places = coordinates(solution, side)["dim1"]
    row = len(solution.problem.data.items)
    if side == "segments":
        for label, place in places.items():
            ax.annotate(f" {label}", (place, row), va="center", color=SUBJECT)
    ax.plot(places, np.full(len(places), row), "|", color=SUBJECT, markersize=11, alpha=0.7)
    names = [label.get_text() for label in ax.get_yticklabels()]
    ax.set_yticks([*ax.get_yticks(), row], [*names, side.capitalize()], parse_math=False)
    ax.get_yticklabels()[-1].set_color(SUBJECT)
    ax.set_ylim(bottom=row + 0.7)


def _draw_axes(ax: "Axes", axes: Array, level: float, radius: float) -> None:
    """From draws by axes by the picture's dimensions: a fan of directions for each axis in view."""
    from matplotlib.patches import Wedge

    directions = axes @ np.array([1, 1j])
    for draws in directions.T[np.argsort(-abs(directions.mean(0)))[:2]]:
        turns = np.quantile(np.angle(draws / draws.mean()), [(1 - level) / 2, (1 + level) / 2])
        limits = np.degrees(np.angle(draws.mean()) + turns)
        for lower, upper in (limits, limits + 180):
            fan = Wedge((0, 0), radius, lower, upper, color=GUIDE, alpha=0.2, lw=0, zorder=0.4)
            ax.add_artist(fan)
    ax.fill([], [], color=GUIDE, alpha=0.2, lw=0, label=f"Where the axes point ({level:.0%})")


def _draw_features(
    ax: "Axes", labels: "Labels", arrows: pd.DataFrame, centre: Array, radius: float
) -> None:
    # Many arrows reach beyond the items, so that their names stand clear.
    are_few = len(arrows) <= _FEW_FEATURES
    tips = centre + radius * (1 if are_few else 1.45) * arrows.to_numpy()
    _draw_arrows(ax, centre, tips, FEATURE, 0.8 if are_few else 0.4, "Features")
    labels.add(tips, arrows.index, FEATURE, centre, fontsize=9, fontstyle="italic")


def _draw_subjects(
    ax: "Axes",
    labels: "Labels | None",
    places: pd.DataFrame,
    ellipses: tuple[Array, Array] | None,
    people: str,
    are_vectors: bool,
    radius: float,
) -> None:
    """Ideal points as points; or vectors as arrows, stretched alike to the items' `radius`."""
    points = places.to_numpy()
    are_few = len(points) <= MOST_SUBJECT_LABELS
    opacity = 0.85 if are_few else max(0.15, min(0.6, 5 / np.sqrt(len(points))))
    if are_vectors:
        stretch = radius / (np.linalg.norm(points, axis=1).max() or 1.0)
        root = np.zeros(2)
        name = f"{_possessive(people)} directions"
        _draw_arrows(ax, root, stretch * points, SUBJECT, opacity, name)
    else:
        stretch = 1.0
        root = None
        size = 5.5 if are_few else 3
        name = f"{_possessive(people)} ideal points"
        ax.plot(*points.T, "D", color=SUBJECT, zorder=3, label=name, ms=size, mew=0, alpha=opacity)
    if ellipses is not None:
        centres, shapes = ellipses
        ink = min(1, MOST_SUBJECT_LABELS / len(points))
        _draw_ellipses(ax, stretch * centres, stretch**2 * shapes, SUBJECT, ink)
    if are_few and labels is not None:
        labels.add(stretch * points, places.index, SUBJECT, root, fontsize=9)


def _possessive(plural: str) -> str:
    ending = "'" if plural.endswith("s") else "'s"
    return plural[:1].upper() + plural[1:] + ending


def _subject_draws(solution: Solution, view: Array) -> Array:
    """Some draws by subjects by the picture's two dimensions. An estimate is one draw."""
    draws = solution.shown.values["subject_coords"]
    return draws[:: len(draws) // _MOST_DRAWS + 1] @ view


def _draw_rose(
    ax: "Axes", solution: Solution, view: Array, people: str, level: float | None, radius: float
) -> None:
    """A rose diagram: each wedge's area is the share of subjects whose vectors point its way."""
    from matplotlib.patches import Wedge

    draws = _subject_draws(solution, view)
    weights = solution.problem.data.relative_weights
    turns = np.arctan2(draws[..., 1], draws[..., 0]) / (2 * np.pi)
    wedges = np.round(turns * _N_WEDGES).astype(int) % _N_WEDGES
    shares = np.array([sum_by(wedge, weights / weights.sum(), _N_WEDGES) for wedge in wedges])
    mean_shares = shares.mean(0)
    unit = 0.8 * radius / np.sqrt(mean_shares.max())
    width = 360 / _N_WEDGES
    angles = width * np.arange(_N_WEDGES)
    for angle, share in zip(angles, mean_shares, strict=True):
        patch = Wedge((0, 0), unit * share**0.5, angle - width / 2, angle + width / 2)
        patch.set(facecolor=(SUBJECT, 0.22), edgecolor="white", linewidth=0.8, zorder=0.5)
        ax.add_patch(patch)
    patch.set_label(f"{_possessive(people)} directions (largest wedge: {mean_shares.max():.0%})")
    if level and len(shares) > 1:
        lengths = unit * np.sqrt(np.quantile(shares, [(1 - level) / 2, (1 + level) / 2], axis=0))
        x = lengths * np.cos(np.radians(angles))
        y = lengths * np.sin(np.radians(angles))
        ax.plot(x, y, color=SUBJECT, linewidth=1, alpha=0.7, zorder=0.6)


def _draw_density(ax: "Axes", solution: Solution, view: Array) -> None:
    """Shade where 50% and 80% of the ideal points lie, by a Gaussian kernel density estimate."""
    from scipy.stats import gaussian_kde

    draws = _subject_draws(solution, view)
    draws = draws[:: draws[..., 0].size // _MOST_POINTS_IN_A_DENSITY + 1]
    points = draws.reshape(-1, 2).T
    weights = np.tile(solution.problem.data.relative_weights, len(draws))
    if np.linalg.cond(np.cov(points)) > 1e8:
        return  # Points in a line have no density.
    density = gaussian_kde(points, draws.shape[1] ** (-1 / 6), weights)  # Scott's rule, by subject.
    heights = density(points)
    order = np.argsort(heights)
    below = weights[order].cumsum() / weights.sum()
    outer, middle = np.interp([0.2, 0.5], below, heights[order])
    # Subjects with the same features share a place, and so can put both limits at one height.
    steps = [min(outer, 0.9 * middle), middle, 2 * heights.max()]
    inner = points[:, heights >= steps[0]]
    margin = 0.5 * points.std(1)
    x, y = np.meshgrid(*np.linspace(inner.min(1) - margin, inner.max(1) + margin, 60).T)
    grid = density([x.ravel(), y.ravel()]).reshape(x.shape)
    bands = ax.contourf(x, y, grid, steps, colors=[(SUBJECT, 0.1), (SUBJECT, 0.22)], zorder=0.5)
    bands.sticky_edges.x[:] = []
    bands.sticky_edges.y[:] = []
    ax.fill([], [], color=SUBJECT, alpha=0.2, linewidth=0, label="Where 50% and 80% of them lie")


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


def _draw_ellipses(ax: "Axes", centres: Array, shapes: Array, color: str, ink: float = 1) -> bool:
    """An ellipse x' S⁻¹ x = 1 for each finite shape S. Returns whether there were any."""
    from matplotlib.patches import Ellipse

    exists = np.isfinite(shapes).all(axis=(1, 2)) & (abs(shapes).max(axis=(1, 2)) > 1e-18)
    for centre, shape in zip(centres[exists], shapes[exists], strict=True):
        squares, axes = np.linalg.eigh(shape)
        width, height = 2 * np.sqrt(np.maximum(squares, 0))
        angle = np.degrees(np.arctan2(axes[1, 0], axes[0, 0]))
        ellipse = Ellipse(centre, width, height, angle=angle, zorder=1, linewidth=0.7)
        ellipse.set(facecolor=(color, 0.08 * ink), edgecolor=(color, 0.4 * ink**0.5))
        ax.add_patch(ellipse)
    return bool(exists.any())


def _finish_axes(ax: "Axes", solution: Solution, dims: tuple[int, int], view: Array) -> None:
    """Lines through the origin, and each axis's share of the variance."""
    space = solution.problem.structure.space
    assert space
    ax.axhline(0, color=GUIDE, linewidth=0.5, zorder=0)
    ax.axvline(0, color=GUIDE, linewidth=0.5, zorder=0)
    variance = "the scores' variance" if space.has_directions else "the items' variance"
    if not is_narrow(ax):
        variance += " on the map"
    shares = shares_of_dimensions(solution, view)
    ax.set_xlabel(f"Dimension {dims[0]} ({shares[0]:.0%} of {variance})")
    ax.set_ylabel(f"Dimension {dims[1]} ({shares[1]:.0%} of {variance})")
    ax.margins(0.08)
    ax.autoscale_view()


def _shade_by_liking(ax: "Axes", solution: Solution, centre: Array, view: Array) -> None:
    """Contours of the share who would like a product, over the plane through the items' centre."""
    from matplotlib.ticker import PercentFormatter

    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    widths = np.ptp(limits, axis=1)
    half_widths = np.maximum(widths, 0.75 * widths.max()) / 2
    offsets = np.outer(half_widths, np.linspace(-1, 1, _CONTOUR_GRID))
    x, y = np.meshgrid(*(limits.mean(1)[:, None] + offsets))
    places = centre + (np.column_stack([x.ravel(), y.ravel()]) - centre @ view) @ view.T
    share = share_who_like(solution, places).reshape(x.shape).clip(0, 1)
    steps = np.linspace(0, 1, 11)
    bands = ax.contourf(x, y, share, steps, cmap="Purples", vmax=1.9, zorder=-2)
    ax.contour(x, y, share, steps[1:-1], colors="white", linewidths=0.6, zorder=-2)
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    name = "Subjects who would like it more than the average item"
    bar = ax.inset_axes((1.03, 0, 0.03, 1))
    ax.figure.colorbar(bands, cax=bar, label=name, format=PercentFormatter(1))


def _legend_below(ax: "Axes", y: float) -> None:
    """In two columns, or on a phone in one. `y` is in the axes' own height, from their bottom."""
    n_columns, y = (1, 1.5 * y) if is_narrow(ax) else (2, y)
    legend = ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, y), ncols=n_columns, frameon=False, fontsize=9
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _draw_key(ax: "Axes", items: pd.Index) -> None:
    """Numbered lines under the legend, for labels too long to stand beside their points."""
    n_letters = 52 if is_narrow(ax) else 95
    key = "\n".join(wrapped(f"{n}.  {item}", n_letters) for n, item in enumerate(items, 1))
    place: dict[str, Any] = {"xycoords": ("axes fraction", ax.get_legend()), "va": "top"}
    ax.annotate(
        key, (0, 0), (-30, -4), textcoords="offset points", size=8, parse_math=False, **place
    )
    heighten(ax, (5 if is_narrow(ax) else 6.6) + 0.14 * key.count("\n"))


@with_fonts
def plot_shepard(fit: Fit, *, ax: "Axes | None" = None) -> "Axes":
    """The map's distances against the answers, with the monotone line that gives its `stress`.

    Args:
        fit: An `Estimate` or a `Posterior`.
        ax: The matplotlib axes to draw on. By default new ones.

    Returns:
        The matplotlib axes.
    """
    require_fit(fit)
    try:
        table = fit.disparities
    except AttributeError as error:
        raise DataError(str(error)) from None
    ax = prepared(ax, fit, 6.4, 5)
    kind = fit.data.options.get("kind")
    dots = table.iloc[:: len(table) // _MOST_SHEPARD_DOTS + 1]
    opacity = float(np.clip(8 / np.sqrt(len(dots)), 0.1, 0.7))
    ax.plot(dots["answer"], dots["distance"], "o", color=ITEM, ms=4, mew=0, alpha=opacity)
    ax.lines[-1].set_label("Pairs" if len(dots) == len(table) else f"{len(dots):,} of the pairs")
    has_subjects = "subject" in table.index.names
    matrices = [matrix for _, matrix in table.groupby("subject")] if has_subjects else [table]
    for matrix in matrices[:_MOST_SHEPARD_LINES]:
        line = matrix.sort_values(["answer", "disparity"], ascending=[kind != "similarity", True])
        width = 0.7 if has_subjects else 1.6
        ax.plot(line["answer"], line["disparity"], color=SUBJECT, linewidth=width, alpha=0.8)
    label = "Monotone fit"
    if len(matrices) > _MOST_SHEPARD_LINES:
        label += f" for {_MOST_SHEPARD_LINES} subjects"
    elif has_subjects:
        label += " for each subject"
    ax.lines[-1].set_label(f"{label} (stress {fit.stress:.3f})")
    name = kind or "rank"
    is_mean = not has_subjects and fit.data.n_judgments > len(table)
    ax.set(xlabel=f"Mean {name}" if is_mean else name.capitalize(), ylabel="Distance on the map")
    ax.set_ylim(bottom=min(0, table["distance"].min() * 1.05))
    _legend_below(ax, -0.12)
    return ax
