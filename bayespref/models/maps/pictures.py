"""The subjects in a picture of a preference map."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, sum_by
from bayespref.drawing.marks import SUBJECT, draw_arrows, draw_ellipses

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayespref.drawing.labels import Labels

_MOST_LABELS = 20
_N_WEDGES = 18
_MOST_POINTS = 4000


@dataclass(frozen=True)
class SubjectPoints:
    """The subjects or segments, in the two dimensions that are shown.

    Attributes:
        draws: Draws by subjects by those two; an estimate is one draw.
        regions: Each one's centre and ellipse, if their uncertainty is to be drawn.
        as_density: Whether to draw where they are as a whole, in place of each one.
        noun: What they are called, in the plural.
    """

    points: pd.DataFrame
    draws: Array
    weights: Array
    regions: tuple[Array, Array] | None
    level: float | None
    as_density: bool
    noun: str

    @property
    def whose(self) -> str:
        return f"{self.noun[:1].upper()}{self.noun[1:]}'{'s' * (not self.noun.endswith('s'))}"


def draw_subjects(
    ax: "Axes", labels: "Labels | None", people: SubjectPoints, reach: float, as_points: bool
) -> None:
    """Ideal points as points, or vectors as arrows, all stretched alike to the items' `reach`."""
    if people.as_density and not as_points:
        _draw_rose(ax, people, reach)
        return
    subjects = people.points
    points = subjects.to_numpy()
    stretch = 1.0
    root = None
    is_few = len(points) <= _MOST_LABELS
    opacity = 0.85 if is_few else max(0.15, min(0.6, 5 / np.sqrt(len(points))))
    whose = people.whose
    if as_points:
        size = 5.5 if is_few else 3
        name = f"{whose} ideal points"
        ax.plot(*points.T, "D", color=SUBJECT, zorder=3, label=name, ms=size, mew=0, alpha=opacity)
    else:
        stretch = reach / (np.linalg.norm(points, axis=1).max() or 1.0)
        root = np.zeros(2)
        draw_arrows(ax, root, stretch * points, SUBJECT, opacity, f"{whose} directions")
    if people.regions is not None:
        centres = stretch * people.regions[0]
        shapes = stretch**2 * people.regions[1]
        draw_ellipses(ax, centres, shapes, SUBJECT, min(1, _MOST_LABELS / len(points)))
    elif people.as_density:
        _draw_density(ax, people)
    if is_few and labels is not None:
        labels.add(stretch * points, subjects.index, SUBJECT, root, fontsize=9)


def _draw_rose(ax: "Axes", people: SubjectPoints, reach: float) -> None:
    """A wedge's area is the share of subjects whose vectors point its way."""
    from matplotlib.patches import Wedge

    turn = np.arctan2(people.draws[..., 1], people.draws[..., 0]) / (2 * np.pi)
    wedge = np.round(turn * _N_WEDGES).astype(int) % _N_WEDGES
    weights = people.weights
    shares = np.array([sum_by(own, weights / weights.sum(), _N_WEDGES) for own in wedge])
    unit = 0.8 * reach / np.sqrt(shares.mean(0).max())
    width = 360 / _N_WEDGES
    middle = np.radians(width * np.arange(_N_WEDGES))
    toward = np.column_stack([np.cos(middle), np.sin(middle)])
    paint: dict[str, Any] = {
        "facecolor": (SUBJECT, 0.22),
        "edgecolor": "white",
        "linewidth": 0.8,
        "zorder": 0.5,
    }
    for angle, share in zip(np.degrees(middle), shares.mean(0), strict=True):
        ax.add_patch(
            Wedge((0, 0), unit * share**0.5, angle - width / 2, angle + width / 2, **paint)
        )
    ax.patches[-1].set_label(
        f"{people.whose} directions (largest wedge: {shares.mean(0).max():.0%})"
    )
    if people.regions is not None and people.level and len(shares) > 1:
        limits = np.quantile(shares, [(1 - people.level) / 2, (1 + people.level) / 2], axis=0)
        ends = unit * np.sqrt(limits)[..., None] * toward
        ax.plot(ends[..., 0], ends[..., 1], color=SUBJECT, linewidth=1, alpha=0.7, zorder=0.6)


def _draw_density(ax: "Axes", people: SubjectPoints) -> None:
    from scipy.stats import gaussian_kde

    draws = people.draws[:: people.draws[..., 0].size // _MOST_POINTS + 1]
    points = draws.reshape(-1, 2).T
    weights = np.tile(people.weights, len(draws))
    if np.linalg.cond(np.cov(points)) > 1e8:
        return  # Points in a line have no density.
    density = gaussian_kde(points, len(people.weights) ** (-1 / 6), weights)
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
