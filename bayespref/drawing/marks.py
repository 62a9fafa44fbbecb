"""Colours, and the marks that several pictures make."""

import textwrap
import unicodedata
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from bayespref.core.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which readers with any colour vision can tell apart.
ITEM, SUBJECT, FEATURE, GUIDE = "#0072B2", "#D55E00", "#007A5A", "#BBBBBB"
SERIES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#8C6D31")
MARKERS = ("o", "s", "D", "^", "v", "P", "X")
OWN_FIGURE = "bayespref"
"""The gid of a figure that was made here, and so may be resized."""
_ROW_LETTERS = 40
_KEY_LETTERS = 95
_NARROW = 4.5


def rows_height(n_rows: float) -> float:
    return min(1.3 + 0.28 * n_rows, 24)


def wrapped(label: object, n_letters: int) -> str:
    """In lines of about that width, since a label may be a whole statement."""
    text = str(label)
    width = len(text) + sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    return text if width <= n_letters else textwrap.fill(text, n_letters * len(text) // width)


def name_rows(ax: "Axes", rows: Array, labels: Iterable[object]) -> None:
    names = [wrapped(label, _ROW_LETTERS) for label in labels]
    ax.set_yticks(rows, names, parse_math=False)
    if n_breaks := max(name.count("\n") for name in names):
        _heighten(ax, rows_height((np.ptp(rows) + 2) * (1 + 0.6 * n_breaks)))


def is_narrow(ax: "Axes") -> bool:
    """Whether the picture is for a phone."""
    return bool(ax.figure.bbox.width < _NARROW * ax.figure.dpi)


def legend_below(ax: "Axes", height: float) -> None:
    n_columns, height = (1, 1.5 * height) if is_narrow(ax) else (2, height)
    legend = ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, height), ncols=n_columns, frameon=False, fontsize=9
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def draw_key(ax: "Axes", labels: Iterable[object]) -> None:
    """Numbered lines under the legend, for labels too long to stand beside their points."""
    width = _KEY_LETTERS * (11 if is_narrow(ax) else 20) // 20
    key = "\n".join(wrapped(f"{n}.  {label}", width) for n, label in enumerate(labels, 1))
    place: dict[str, Any] = {"xycoords": ("axes fraction", ax.get_legend()), "va": "top"}
    ax.annotate(
        key, (0, 0), (-30, -4), textcoords="offset points", size=8, parse_math=False, **place
    )
    _heighten(ax, (5 if is_narrow(ax) else 6.6) + 0.14 * key.count("\n"))


def _heighten(ax: "Axes", height: float) -> None:
    from matplotlib.figure import Figure

    if isinstance(figure := ax.figure, Figure) and figure.get_gid() == OWN_FIGURE:
        figure.set_figheight(max(height, figure.get_figheight()))


def draw_intervals(
    ax: "Axes", rows: Array, labels: Iterable[object], centre: Array, lower: Array, upper: Array
) -> None:
    """A dot and a line in each row, with the first row at the top."""
    ax.hlines(rows, lower, upper, color=ITEM, linewidth=2, alpha=0.5)
    ax.plot(centre, rows, "o", color=ITEM, markersize=5.5)
    label_rows(ax, rows, labels)


def label_rows(ax: "Axes", rows: Array, labels: Iterable[object]) -> None:
    # A crowd of names would overprint, so only as many as fit are written.
    every = int(np.ceil(len(rows) / 120))
    name_rows(ax, rows[::every], list(labels)[::every])
    ax.set_ylim(rows.max() + 0.7, rows.min() - 0.7)
    ax.tick_params(axis="y", length=0, labelsize=10 if len(rows) < 80 else 8)
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_axisbelow(True)
    ax.spines["left"].set_visible(False)


def draw_arrows(ax: "Axes", root: Array, tips: Array, color: str, alpha: float, name: str) -> None:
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


def draw_ellipses(ax: "Axes", centres: Array, shapes: Array, color: str, ink: float = 1) -> bool:
    """Whether there were any to draw."""
    from matplotlib.patches import Ellipse

    exists = np.isfinite(shapes).all(axis=(1, 2)) & (abs(shapes).max(axis=(1, 2)) > 1e-18)
    for centre, shape in zip(centres[exists], shapes[exists], strict=True):
        sizes, axes = np.linalg.eigh(shape)
        width, height = 2 * np.sqrt(np.maximum(sizes, 0))
        angle = np.degrees(np.arctan2(axes[1, 0], axes[0, 0]))
        paint = {
            "facecolor": (color, 0.08 * ink),
            "edgecolor": (color, 0.4 * ink**0.5),
            "linewidth": 0.7,
        }
        ax.add_patch(Ellipse(centre, width, height, angle=angle, zorder=1, **paint))
    return bool(exists.any())
