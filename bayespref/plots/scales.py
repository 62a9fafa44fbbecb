"""Estimates with their intervals: scores, part-worths, marginal means and difference scales."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayespref.answers.activity import idle_items, with_last_seen
from bayespref.core.arrays import Array
from bayespref.errors import DataError, require_level
from bayespref.io.labels import as_text
from bayespref.io.numbers import amounts
from bayespref.models.presentation import Effects
from bayespref.plots.drawing import (
    GUIDE,
    ITEM,
    draw_intervals,
    draw_series,
    label_rows,
    prepared,
    rows_height,
    stamp,
    with_fonts,
    with_uncertainty,
)
from bayespref.results import Fit, solution_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@with_fonts
def plot_scale(fit: Fit, *, level: float | None = 0.9, ax: "Axes | None" = None) -> "Axes":
    """The items' scores, or their places on a one-dimensional map, highest first.

    Scores that drift are those at the last time, and items that have long been idle come last.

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
    idle = idle_items(solution)
    order = np.lexsort([-bands[column][0], fit.data.items.isin(idle.index)])
    labels = [with_last_seen(item, idle) for item in fit.data.items[order]]
    ax = prepared(ax, fit, 6.4, rows_height(len(order)))
    draw_intervals(ax, np.arange(len(order)), labels, *bands[column][:, order])
    name = "Score" if column == "score" else "Dimension 1"
    if solution.time_in_words:
        name += f" as of {solution.time_in_words}"
    title = with_uncertainty(name, fit, level, "intervals", np.isfinite(bands[column]).all())
    ax.set_xlabel(title, parse_math=False)
    return ax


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
    """An order of the terms in which amounts rise, and their rows, with gaps between features."""
    order = np.arange(len(effects.terms))
    for feature in np.unique(effects.group):
        terms = np.flatnonzero(effects.group == feature)
        values = amounts([term.rpartition("=")[2] for term in effects.terms[terms]])
        if values is not None:
            order[terms] = terms[np.argsort(values)]
    n_gaps_above = np.r_[0, np.cumsum(np.diff(effects.group) != 0)]
    return order, np.arange(len(order)) + 0.6 * n_gaps_above


@with_fonts
def plot_marginal_means(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Each level's marginal mean or effect, under its feature, with an interval for each group.

    Args:
        table: What `marginal_means` or `amce` returned.
        ax: The matplotlib axes to draw on. By default new ones.

    Returns:
        The matplotlib axes.
    """
    from matplotlib.ticker import PercentFormatter

    if not (isinstance(table, pd.DataFrame) and "middle" in table.attrs):
        raise TypeError(
            "plot_marginal_means needs the table of marginal_means or amce, not "
            f"{type(table).__name__}."
        )
    terms = table.index.unique("term")
    rows, labels = _under_headings(terms, table.attrs["features"])
    keys = [table.index.get_level_values(n) for n in range(table.index.nlevels - 1)]
    groups = [table]
    if keys:
        groups = [group for _, group in table.groupby(keys, sort=False, observed=True)]
    ax = prepared(ax, None, 6.4, rows_height(len(labels) * max(1, len(groups) / 2)))
    stamp(ax, table.attrs["origin"])
    ax.axvline(table.attrs["middle"], color=GUIDE, linewidth=0.8)
    dots = []
    for n, group in enumerate(groups):
        places = rows[terms.get_indexer(group.index.get_level_values("term"))]
        band = group[["estimate", "lower", "upper"]].to_numpy().T
        dots.append(draw_series(ax, places, band, n, len(groups)))
    label_rows(ax, np.arange(len(labels)), labels)
    for text in ax.get_yticklabels():
        text.set_fontweight("normal" if text.get_position()[1] in rows else "bold")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_xlabel(
        f"{table.attrs['measure']},\nwith {100 * table.attrs['level']:g}% confidence intervals"
    )
    if keys:
        names = [", ".join(map(as_text, group.index[0][:-1])) for group in groups]
        legend = ax.legend(
            dots, names, ncols=3, frameon=False, loc="lower right", bbox_to_anchor=(1, 1.02)
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return ax


def _under_headings(terms: pd.Index, features: list[str]) -> tuple[Array, list[str]]:
    """The row of each term feature=level, and all rows' labels: each feature, then its levels."""
    rows = []
    labels: list[str] = []
    heading = None
    for term in terms:
        feature = max((name for name in features if term.startswith(f"{name}=")), key=len)
        if feature != heading:
            heading = feature
            labels.append(heading)
        rows.append(len(labels))
        labels.append(term.removeprefix(f"{feature}="))
    return np.array(rows), labels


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
    names = {None: "Stimulus, in physical order", "level": "Physical level"}
    ax.set_xlabel(names.get(physical.name, str(physical.name)), parse_math=False)
    exists = np.isfinite(lower).all()
    ax.set_ylabel(with_uncertainty("Perceived difference", fit, level, "intervals", exists))
    return ax
