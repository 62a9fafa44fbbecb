"""Effects, part-worths and subjects' weights."""

from typing import TYPE_CHECKING

import numpy as np

from bayespref.arrays import Values
from bayespref.errors import DataError
from bayespref.plots.style import (
    GUIDE,
    ITEM,
    SUBJECT,
    check_level,
    draw_intervals,
    prepared,
    rows_height,
    with_uncertainty,
)
from bayespref.results import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 20


def plot_effects(fit: Fit, *, level: float | None = 0.9, ax: "Axes | None" = None) -> "Axes":
    """The average subject's part-worths with intervals, on the scale of the scores.

    For an additive model these are the effects times the mean weight, so that factors can be
    compared. For a `Scale` with item features they are the coefficients.
    """
    check_level(level)
    if hasattr(fit, "effects"):
        terms, group = fit._factors.terms, fit._factors.term_factor
    elif "beta" in fit._values:
        terms = fit._problem.structure.items.terms  # type: ignore[attr-defined]
        group = np.unique([term.split("=")[0] for term in terms], return_inverse=True)[1]
    else:
        raise DataError(f"{fit.model!r} has no effects to plot. Try plot_scale or plot_map.")

    def part_worths(values: Values) -> Values:
        if "effect" in values:
            return {"": values["effect"] * values["mean_weight"][:, group]}
        return {"": values["beta"][:, : len(terms)]}

    band = fit._bands(part_worths, level)[""]
    rows = np.arange(len(terms)) + 0.6 * np.r_[0, np.cumsum(np.diff(group) != 0)]
    ax = prepared(ax, fit, 6.4, rows_height(int(rows[-1]) + 1))
    ax.axvline(0, color=GUIDE, linewidth=0.8)
    draw_intervals(ax, rows, terms, *band)
    ax.set_xlabel(with_uncertainty("Part-worth", fit, level, "intervals", np.isfinite(band).all()))
    return ax


def plot_weights(fit: Fit, *, level: float | None = 0.9, ax: "Axes | None" = None) -> "Axes":
    """Each subject's weights, for the factors of an additive model or the dimensions of INDSCAL.

    Two weights are drawn against each other, with the line of equal weight and with intervals if
    the subjects are few. Any other number is drawn as a profile per subject.
    """
    from bayespref.plots.labels import Labels

    check_level(level)
    bands = fit._bands(fit._problem.structure.subject_columns, level)
    names = [name.removesuffix("_weight") for name in bands if name.endswith("_weight")]
    if not names:
        raise DataError(f"{fit.model!r} gives the subjects no weights to plot.")
    centre, lower, upper = np.stack([bands[f"{name}_weight"] for name in names], axis=1)
    is_few = centre.shape[1] <= _MOST_LABELS
    ax = prepared(ax, fit, 6, 5.4)
    if len(names) == 2:
        if is_few:
            ax.hlines(centre[1], lower[0], upper[0], color=SUBJECT, alpha=0.25, linewidth=1)
            ax.vlines(centre[0], lower[1], upper[1], color=SUBJECT, alpha=0.25, linewidth=1)
        ax.plot(*centre, "D", color=SUBJECT, markersize=5, alpha=1 if is_few else 0.5, mew=0)
        ax.axline((0, 0), slope=1, color=GUIDE, linewidth=0.8, linestyle="--", zorder=0)
        ax.set_xlabel(f"Weight of {names[0]}", parse_math=False)
        ax.set_ylabel(f"Weight of {names[1]}", parse_math=False)
        ax.set_aspect("equal", adjustable="datalim")
        ends = centre.T
    else:
        ax.plot(centre, "D-", color=SUBJECT, markersize=3, lw=0.8, alpha=0.7 if is_few else 0.2)
        ax.plot(centre.mean(1), "o-", color=ITEM, linewidth=2, label="Mean")
        ax.set_xticks(range(len(names)), names, parse_math=False)
        ax.set_ylabel("Weight")
        ax.margins(x=0.12)
        ax.legend(frameon=False)
        ends = np.column_stack([np.full(centre.shape[1], len(names) - 1), centre[-1]])
    if is_few:
        Labels(ax).add(ends, fit.data.subjects, SUBJECT, fontsize=9)
    return ax
