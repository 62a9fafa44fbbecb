"""Scores over time."""

from collections.abc import Sequence
from itertools import cycle, pairwise
from typing import TYPE_CHECKING

import numpy as np

from bayespref.answers.activity import Showings, idle_items, with_last_seen
from bayespref.answers.history import bands_over_time, drifting_scale, round_times, rows_of_items
from bayespref.core.arrays import Array
from bayespref.data.times import Clock
from bayespref.errors import require_level
from bayespref.models.solution import Solution
from bayespref.plots.drawing import (
    GUIDE,
    SERIES,
    is_narrow,
    prepared,
    with_fonts,
    with_uncertainty,
    wrapped,
)
from bayespref.results import Fit, solution_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N_LEADERS = 5
_MOST_POINTS = 160
_LETTERS_IN_A_TICK = 10


@with_fonts
def plot_history(
    fit: Fit,
    items: Sequence[object] | None = None,
    *,
    level: float | None = 0.9,
    ax: "Axes | None" = None,
) -> "Axes":
    """For scores that drift: each item's score over time, with a band. See a fit's `history`.

    A line starts when its item was first shown, and is dotted while that is idle.

    Args:
        fit: An `Estimate` or a `Posterior`.
        items: The items to draw. By default the five highest of those that are still active.
        level: The probability of the bands. None draws none.
        ax: The matplotlib axes to draw on. By default new ones.

    Returns:
        The matplotlib axes.
    """
    from bayespref.plots.labels import Labels

    require_level(level)
    solution = solution_of(fit)
    drifting_scale(solution)
    rows = rows_of_items(solution, leaders(solution) if items is None else items)
    showings = Showings.of(solution)
    times = _times_to_draw(showings, rows)
    bands = bands_over_time(solution, rows, times, level)
    ax = prepared(ax, fit, 7, 4.6)
    x = _draw_time_axis(ax, fit.data.tasks.clock, times)
    names = Labels(ax, in_margin=True)
    idle = idle_items(solution)
    for row, band, color in zip(rows, bands.swapaxes(0, 1), cycle(SERIES)):
        latest = showings.latest(np.full(len(times), row), times)
        is_drawn = latest >= 0
        is_idle = showings.starts_idleness[latest[is_drawn]]
        _draw_line(ax, x[is_drawn], band[:, is_drawn], is_idle, color)
        name = with_last_seen(fit.data.items[row], idle)
        names.add(np.array([[x[-1], band[0, -1]]]), [name], color, fontsize=9)
    ax.grid(axis="y", color=GUIDE, alpha=0.3)
    ax.set_ylabel(with_uncertainty("Score", fit, level, "intervals", np.isfinite(bands).all()))
    return ax


def leaders(solution: Solution) -> list[object]:
    """The highest few of the active items at the last time, highest first."""
    data = solution.problem.data
    order = np.argsort(-solution.shown.values["item_score"].mean(0), kind="stable")
    items = data.items[order]
    is_active = items.isin(data.described_items) & ~items.isin(idle_items(solution).index)
    return items[is_active][:N_LEADERS].tolist()


def _times_to_draw(showings: Showings, rows: Array) -> Array:
    """From these items' first showing on, with the times at which their lines start or change."""
    starts = showings.first_time(rows)
    times = np.unique(showings.time[showings.time >= starts.min()])
    if len(times) <= _MOST_POINTS:
        return times
    ends_idleness = np.roll(showings.starts_idleness, 1)
    is_change = np.isin(showings.item, rows) & (showings.starts_idleness | ends_idleness)
    evenly = np.linspace(times[0], times[-1], _MOST_POINTS)
    return np.unique(np.r_[evenly, starts, showings.time[is_change]])


def _draw_line(ax: "Axes", x: Array, band: Array, is_idle: Array, color: str) -> None:
    """`is_idle` is of the stretch after each point. Dots mark where the item starts and ends."""
    changes = 1 + np.flatnonzero(np.diff(is_idle))
    for start, stop in pairwise([0, *changes, len(x)]):
        part = slice(start, stop + 1)
        score, lower, upper = band[:, part]
        line, opacity = (":", 0.08) if is_idle[start] else ("-", 0.15)
        ax.plot(x[part], score, line, color=color, linewidth=1.7)
        ax.fill_between(x[part], lower, upper, color=color, alpha=opacity, linewidth=0)
    dots = [0, *changes[-1:]] if is_idle[-1] else [0, -1]
    ax.plot(x[dots], band[0, dots], "o", color=color, markersize=3.5)
    if len(x) == 1:  # It has no band to see.
        ax.vlines(x, band[1], band[2], color=color, linewidth=2, alpha=0.4)


def _draw_time_axis(ax: "Axes", clock: Clock, times: Array) -> Array:
    """Give it ticks over these times and then room for names. Returns the times' places on it."""
    from matplotlib import dates

    n_ticks = 4 if is_narrow(ax) else 8
    x = dates.date2num(clock.labels_at(times)) if clock.kind == "date" else times
    width = np.ptp(x) or 1
    if clock.kind == "date":
        ax.xaxis_date()
        ax.set_xlim(x[-1] - width, x[-1])
        locator = dates.AutoDateLocator(minticks=2, maxticks=n_ticks)
        ax.xaxis.set_major_locator(locator)
        ax.set_xticks([tick for tick in locator() if x[-1] - width <= tick <= x[-1]])
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        ticks = times
        if len(times) > n_ticks:
            ticks = round_times(clock, times[0], times[-1], n_ticks)
        texts = [wrapped(clock.in_words(tick), _LETTERS_IN_A_TICK) for tick in ticks]
        ax.set_xticks(ticks, texts, parse_math=False)
    ax.set_xlim(x[0] - 0.03 * width, x[-1] + (0.6 if is_narrow(ax) else 0.3) * width)
    ax.spines["bottom"].set_bounds(ax.get_xlim()[0], x[-1])
    return x
