"""Scale values along a feature of the subjects."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayespref.drawing.fonts import with_fonts
from bayespref.drawing.marks import SERIES
from bayespref.errors import require_level, require_option
from bayespref.plots.style import prepared, with_uncertainty
from bayespref.results import Fit, solution_of
from bayespref.results.scores_by import SHOWN, scores_by

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    from bayespref.drawing.labels import Labels

    require_level(level)
    require_option("show", show, list(SHOWN))
    grid, labels, (centre, lower, upper) = scores_by(solution_of(fit), feature, show, items, level)
    is_levels = grid.dtype == object
    x = np.arange(len(grid)) if is_levels else grid
    ax = prepared(ax, fit, 7, 4.8)
    names = Labels(ax)
    # An item keeps its colour whichever others are drawn, unless it would then share it.
    colours = fit.data.items.get_indexer(labels) % len(SERIES)
    if len(set(colours)) < len(labels):
        colours = np.arange(len(labels)) % len(SERIES)
    for n, label in enumerate(labels):
        color = SERIES[colours[n]]
        ax.plot(x, centre[:, n], "o-" if is_levels else "-", color=color, linewidth=1.8)
        ax.fill_between(x, lower[:, n], upper[:, n], color=color, alpha=0.12, linewidth=0)
        names.add(np.array([[x[-1], centre[-1, n]]]), [label], color, fontsize=9)
    if is_levels:
        ax.set_xticks(x, grid, parse_math=False)
    ax.set_xlim(x[0] - 0.03 * np.ptp(x), x[-1] + 0.18 * np.ptp(x))
    ax.set_xlabel(feature, parse_math=False)
    ax.set_ylabel(with_uncertainty(SHOWN[show], fit, level, "bands", np.isfinite(lower).all()))
    return ax
