"""Pictures that only judgments of likeness have."""

from typing import TYPE_CHECKING

import numpy as np

from bayespref.drawing.fonts import with_fonts
from bayespref.drawing.marks import ITEM, SUBJECT, legend_below
from bayespref.errors import DataError, require_level
from bayespref.plots.style import prepared, with_uncertainty
from bayespref.results import Fit, solution_of
from bayespref.results.fit import require_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 20_000
_MOST_LINES = 30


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
    dots = table.iloc[:: len(table) // _MOST_DOTS + 1]
    opacity = float(np.clip(8 / np.sqrt(len(dots)), 0.1, 0.7))
    ax.plot(dots["answer"], dots["distance"], "o", color=ITEM, ms=4, mew=0, alpha=opacity)
    ax.lines[-1].set_label("Pairs" if len(dots) == len(table) else f"{len(dots):,} of the pairs")
    has_subjects = "subject" in table.index.names
    matrices = [own for _, own in table.groupby("subject")] if has_subjects else [table]
    for own in matrices[:_MOST_LINES]:
        line = own.sort_values(["answer", "disparity"], ascending=[kind != "similarity", True])
        width = 0.7 if has_subjects else 1.6
        ax.plot(line["answer"], line["disparity"], color=SUBJECT, linewidth=width, alpha=0.8)
    whose = " for each subject" if len(matrices) <= _MOST_LINES else f" for {_MOST_LINES} subjects"
    ax.lines[-1].set_label(f"Monotone fit{whose * has_subjects} (stress {fit.stress:.3f})")
    name = kind or "rank"
    is_mean = not has_subjects and fit.data.n_judgments > len(table)
    ax.set(xlabel=f"Mean {name}" if is_mean else name.capitalize(), ylabel="Distance on the map")
    ax.set_ylim(bottom=min(0, table["distance"].min() * 1.05))
    legend_below(ax, -0.12)
    return ax


@with_fonts
def plot_difference_scale(
    fit: Fit, feature: str | None = None, *, level: float | None = 0.9, ax: "Axes | None" = None
) -> "Axes":
    """A scale from `Distance(order=...)` against the stimuli's physical level, from the first.

    Args:
        fit: An `Estimate` or a `Posterior`.
        feature: A numeric feature of the items. By default the one that `order` names, or the
            items' labels if those are numbers, or else their order.
        level: The probability of the intervals; None draws none.
        ax: The matplotlib axes to draw on. By default new ones.

    Returns:
        The matplotlib axes.
    """
    require_level(level)
    solution = solution_of(fit)
    items = fit.data.items
    space = solution.problem.structure.space
    if space is None or space.physical_levels is None:
        raise DataError(f"{fit.model!r} is no difference scale. Fit Distance(1, order=[...]).")
    physical = space.physical_levels
    order = np.argsort(physical.to_numpy())
    if feature is not None:
        physical = fit.data.item_table.select(feature, items)
        if physical.dtype != float:
            raise DataError(f"{feature!r} has levels, and a physical level must be a number.")
    place = solution.reported.members["item_coords"][..., 0]
    centre, lower, upper = solution.reported.band(place - place[:, order[:1]], level)[:, order]
    ax = prepared(ax, fit, 6.4, 4.6)
    x = physical.to_numpy()[order]
    ax.vlines(x, lower, upper, color=ITEM, linewidth=2, alpha=0.5)
    ax.plot(x, centre, "o-", color=ITEM, linewidth=1, markersize=5.5)
    if physical.name is None:
        ax.set_xticks(x, list(map(str, items[order])), rotation=45, ha="right", parse_math=False)
    name = "Stimulus, in physical order" if physical.name is None else str(physical.name)
    ax.set_xlabel("Physical level" if name == "level" else name, parse_math=False)
    exists = np.isfinite(lower).all()
    ax.set_ylabel(with_uncertainty("Perceived difference", fit, level, "intervals", exists))
    return ax
