"""Scales."""

from typing import TYPE_CHECKING

import numpy as np

from bayespref.drawing.fonts import with_fonts
from bayespref.drawing.marks import draw_intervals, rows_height
from bayespref.errors import DataError, require_level
from bayespref.plots.style import prepared, with_uncertainty
from bayespref.results import Fit, solution_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@with_fonts
def plot_scale(fit: Fit, *, level: float | None = 0.9, ax: "Axes | None" = None) -> "Axes":
    """The items' scores, or their places on a one-dimensional map, highest first.

    Args:
        fit: An `Estimate` or a `Posterior`.
        level: The probability of the intervals. None draws none.
        ax: The matplotlib axes to draw on. By default new ones.

    Returns:
        The matplotlib axes.
    """
    require_level(level)
    solution = solution_of(fit)
    bands = solution.reported.bands(solution.problem.structure.presentation.item_columns, level)
    column = "score" if "score" in bands else "dim1"
    if column not in bands or "dim2" in bands:
        raise DataError(f"{fit.model!r} does not put the items on one scale. Try plot_map.")
    order = np.argsort(-bands[column][0], kind="stable")
    ax = prepared(ax, fit, 6.4, rows_height(len(order)))
    draw_intervals(ax, np.arange(len(order)), fit.data.items[order], *bands[column][:, order])
    name = "Score" if column == "score" else "Dimension 1"
    ax.set_xlabel(with_uncertainty(name, fit, level, "intervals", np.isfinite(bands[column]).all()))
    return ax
