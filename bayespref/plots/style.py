"""What all the pictures share."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from bayespref.arrays import Array
from bayespref.errors import require_between
from bayespref.results import Estimate, Fit, Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which readers with any colour vision can tell apart.
ITEM, SUBJECT, FEATURE, GUIDE = "#0072B2", "#D55E00", "#007A5A", "#BBBBBB"
SERIES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#8C6D31")


def prepared(ax: "Axes | None", fit: Fit | None, width: float, height: float) -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    if fit is not None:
        modes = fit.modes if isinstance(fit, Posterior) else ()
        heaviest = [f"heaviest of {len(modes)} modes ({modes[0].weight:.0%})"] if modes[1:] else []
        stamp(ax, fit.data.origin, bool(fit.doubts), *heaviest)
    return ax


def stamp(ax: "Axes", origin: str | None, has_doubts: bool, *remarks: str) -> None:
    """A picture travels without its summary, so it carries the caveats itself."""
    caveats = [f"{origin} data"] * bool(origin) + [*remarks]
    caveats += ["the fit gave a warning"] * has_doubts
    if caveats:
        text = "; ".join(caveats).capitalize()
        style = {"ha": "right", "va": "bottom", "size": 8, "color": "#777777", "parse_math": False}
        ax.text(1, 1, text, style, transform=ax.transAxes)


def rows_height(n_rows: int) -> float:
    return min(1.3 + 0.28 * n_rows, 24)


def check_level(level: float | None) -> None:
    if level is not None:
        require_between("level", level, 0, 1)


def with_uncertainty(name: str, fit: Fit, level: float | None, shape: str, exists: object) -> str:
    if level is None or not exists:
        return name
    kind = "confidence" if isinstance(fit, Estimate) else "credible"
    return f"{name}, with {100 * level:g}% {kind} {shape}"


def draw_intervals(
    ax: "Axes", rows: Array, labels: Iterable[object], centre: Array, lower: Array, upper: Array
) -> None:
    """A dot and a line in each row, with the first row at the top."""
    ax.hlines(rows, lower, upper, color=ITEM, linewidth=2, alpha=0.5)
    ax.plot(centre, rows, "o", color=ITEM, markersize=5.5)
    # A crowd of names would overprint, so only as many as fit are written.
    every = int(np.ceil(len(rows) / 120))
    ax.set_yticks(rows[::every], [str(label) for label in labels][::every], parse_math=False)
    ax.set_ylim(rows.max() + 0.7, rows.min() - 0.7)
    ax.tick_params(axis="y", length=0, labelsize=10 if len(rows) < 80 else 8)
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_axisbelow(True)
    ax.spines["left"].set_visible(False)
