"""Effects, part-worths and subjects' weights."""

from typing import TYPE_CHECKING

import numpy as np

from bayespref.core.arrays import Array
from bayespref.drawing.fonts import with_fonts
from bayespref.drawing.marks import GUIDE, ITEM, SUBJECT, draw_intervals, rows_height
from bayespref.errors import DataError, require_level
from bayespref.io.money import amounts
from bayespref.models.presentation import Effects
from bayespref.plots.style import prepared, with_uncertainty
from bayespref.results import Fit, solution_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 20


@with_fonts
def plot_effects(fit: Fit, *, level: float | None = 0.9, ax: "Axes | None" = None) -> "Axes":
    """The average subject's part-worths with intervals, on the scale of the scores.

    For an additive model these are the effects times the mean weight, so that factors can be
    compared. For a `Scale` with item features they are the coefficients, a number's being
    multiplied by its range.

    Args:
        fit: An `Estimate` or a `Posterior`.
        level: The probability of the intervals. None draws none.
        ax: The matplotlib axes to draw on. By default new ones.

    Returns:
        The matplotlib axes.
    """
    require_level(level)
    solution = solution_of(fit)
    effects = solution.problem.structure.presentation.effects
    if effects is None:
        raise DataError(f"{fit.model!r} has no effects to plot. Try plot_scale or plot_map.")
    order, rows = rows_of(effects)
    terms = effects.terms[order]
    band = solution.reported.band(effects.worths(solution.reported.members)[:, order], level)
    ax = prepared(ax, fit, 6.4, rows_height(int(rows[-1]) + 1))
    ax.axvline(0, color=GUIDE, linewidth=0.8)
    draw_intervals(ax, rows, terms, *band)
    ax.set_xlabel(with_uncertainty("Part-worth", fit, level, "intervals", np.isfinite(band).all()))
    return ax


def rows_of(effects: Effects) -> tuple[Array, Array]:
    """The terms in order, with amounts rising; and their rows, with gaps between features."""
    terms = effects.terms
    group = effects.group
    order = np.arange(len(terms))
    for own in (np.flatnonzero(group == one) for one in np.unique(group)):
        amount = amounts([term.rpartition("=")[2] for term in terms[own]])
        order[own] = own if amount is None else own[np.argsort(amount)]
    return order, np.arange(len(terms)) + 0.6 * np.r_[0, np.cumsum(np.diff(group) != 0)]


@with_fonts
def plot_weights(
    fit: Fit, *, level: float | None = 0.9, subject_labels: bool = True, ax: "Axes | None" = None
) -> "Axes":
    """Each subject's weights, for the factors of an additive model or the dimensions of INDSCAL.

    Two weights are drawn against each other, with the line of equal weight and with intervals if
    the subjects are few. Any other number is drawn as a profile per subject.

    Args:
        fit: An `Estimate` or a `Posterior`.
        level: The probability of the intervals. None draws none.
        subject_labels: Name the subjects, if they are few.
        ax: The matplotlib axes to draw on. By default new ones.

    Returns:
        The matplotlib axes.
    """
    from bayespref.drawing.labels import Labels

    require_level(level)
    solution = solution_of(fit)
    bands = solution.reported.bands(solution.problem.structure.presentation.weight_columns, level)
    names = list(bands)
    if not names:
        raise DataError(f"{fit.model!r} gives the subjects no weights to plot.")
    centre, lower, upper = np.stack(list(bands.values()), axis=1)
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
        drawn = np.array([centre, lower, upper]) if is_few else centre
        # An interval may cross zero where no weight does, and is then cut there.
        limits = min(1.1 * centre.min(), 0), 1.08 * max(np.nanmax(drawn), 0)
        ax.set(xlim=limits, ylim=limits, aspect="equal")
        ends = centre.T
    else:
        ax.plot(centre, "D-", color=SUBJECT, markersize=3, lw=0.8, alpha=0.7 if is_few else 0.2)
        ax.plot(centre.mean(1), "o-", color=ITEM, linewidth=2, label="Mean")
        ax.set_xticks(range(len(names)), names, parse_math=False)
        ax.set_ylabel("Weight")
        ax.margins(x=0.12)
        ax.set_ylim(bottom=min(1.1 * centre.min(), 0))
        ax.legend(frameon=False)
        ends = np.column_stack([np.full(centre.shape[1], len(names) - 1), centre[-1]])
    if is_few and subject_labels:
        Labels(ax).add(ends, fit.data.subjects, SUBJECT, fontsize=9)
    return ax
