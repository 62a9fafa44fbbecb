"""Scores that drift: their history, and the step that turns any answer to a given time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayespref.answers.averaging import Fitted, check_level
from bayespref.answers.groups import Labels, chosen_labels, crossed
from bayespref.core import limits
from bayespref.core.arrays import Array, Values
from bayespref.core.ensembles import INTERVAL
from bayespref.core.questions import Arguments, Flag, Question
from bayespref.data.times import Clock
from bayespref.errors import DataError, option, quoted, suggestion
from bayespref.io.labels import positions
from bayespref.models.scale.drift import DriftingScale
from bayespref.models.solution import Solution

AT = Flag("at", "scores that drift: the time (default: the last)", sets="time", metavar="TIME")
"""It is not called after its argument, because --time names the data's column."""
_MOST_TIMES = 40
_DAY = 1 / 365.25
_PARTS_OF_A_YEAR = {
    "s": _DAY / 86_400,
    "10s": _DAY / 8640,
    "min": _DAY / 1440,
    "10min": _DAY / 144,
    "h": _DAY / 24,
    "6h": _DAY / 4,
    "D": _DAY,
    "W-MON": 7 * _DAY,
    "MS": 1 / 12,
    "QS": 1 / 4,
}
"""Round steps of time, by their names in pandas."""


def drifts(solution: Solution) -> bool:
    return solution.problem.structure.knots is not None


def drifting_scale(solution: Solution) -> DriftingScale:
    """The fit's structure, or a refusal if its scores are constant."""
    problem = solution.problem
    if isinstance(problem.structure, DriftingScale):
        return problem.structure
    times = problem.data.tasks.time
    if times is None:
        remedy = f"Name the data's column of times with {option('time')}, and fit a Scale."
    elif not np.ptp(times):
        remedy = "A drift needs judgments from several times, and these are all from one."
    elif problem.method == "ml":
        remedy = "Maximum likelihood always does. Use MAP or fit()."
    else:
        remedy = f"To let them drift, fit a Scale with {option('drift', True)}."
    raise DataError(f"This fit takes the scores to be the same at all times. {remedy}")


def position_of_time(solution: Solution, time: object) -> float:
    """One time that a user gave, on the fit's clock. None is the last of the data."""
    knots = drifting_scale(solution).knots
    if time is None:
        return float(knots.time.max())
    found = solution.problem.data.tasks.clock.positions(time)
    if len(found) != 1:
        raise DataError(f"{option('time')} takes one time. For scores at several, use history.")
    return float(found[0])


def at_time(solution: Solution, time: object) -> Solution:
    """The solution whose items have their scores at this time. None leaves it at the last."""
    if time is None:
        return solution
    structure = drifting_scale(solution)
    position = position_of_time(solution, time)

    def moved(values: Values) -> Values:
        return values | {"item_score": structure.centred_at(values, position, solution.seed)}

    ensemble = solution.ensemble.mapped(moved)
    is_all_shown = solution.shown is solution.ensemble
    return replace(
        solution,
        ensemble=ensemble,
        shown=ensemble if is_all_shown else solution.shown.mapped(moved),
        model_errors=solution.model_errors and solution.model_errors.mapped(moved),
        time=position,
    )


def rehearse_time(solution: Solution, given: Arguments) -> None:
    at_time(solution, given.get("time"))


def _rehearse(solution: Solution, given: Arguments) -> None:
    history(Fitted(solution), given["times"], level=None)


@Question(
    title="History",
    caption="Each item's score over time, against the average item at that time.",
    section="history",
    applies=drifts,
    flags=[
        Flag(
            "history",
            "scores that drift: at these times (default: from the first to the last)",
            sets=lambda options: {"times": options["history"] or None},
            metavar="TIME",
            nargs="*",
        )
    ],
    rehearse=_rehearse,
    has_sheet=drifts,
)
def history(
    self: Fitted,
    times: object = None,
    items: Sequence[object] | None = None,
    *,
    level: float | None = INTERVAL,
) -> pd.DataFrame:
    """For scores that drift: each item's score over time, centred over all items at each time.

    Every score uses all the data, later ones too. Far from an item's showings, and in the future,
    it stays level and its interval widens. At the last time it is that of `items`.

    Args:
        times: One or several, written as in the data. Among dates, a year or a month stands for its
            start. By default the data's own if there are at most 40, and otherwise round times and
            the last.
        items: The items to include. By default all.
        level: The probability of the intervals. None leaves them out.

    Returns:
        By `item` and `time`: `score`, `lower` and `upper`.
    """
    solution = self._solution
    drifting_scale(solution)
    check_level(solution, level)
    data = solution.problem.data
    clock = data.tasks.clock
    asked = usual_times(solution) if times is None else np.unique(clock.positions(times))
    if not len(asked):
        raise DataError("Name at least one time.")
    rows = rows_of_items(solution, items)
    limits.require_memory(10 * len(rows) * len(asked), "This history", "Choose fewer times")
    index = crossed(data.items[rows], clock.labels_at(asked))
    bands = bands_over_time(solution, rows, asked, level).reshape(3, -1)
    table = pd.DataFrame(bands.T, index, ["score", "lower", "upper"])
    return table if level else table[["score"]]


def rows_of_items(solution: Solution, items: Labels) -> Array:
    """The positions of some fitted items, by default of all."""
    fitted = solution.problem.data.items
    labels = chosen_labels(items, fitted)
    if not len(labels):
        raise DataError("Name at least one item.")
    rows = positions(labels, fitted)
    if (rows < 0).any():
        unknown = labels.tolist()[rows.argmin()]
        raise DataError(f"The fit has no item {quoted(unknown)}.{suggestion(unknown, fitted)}")
    return rows


def bands_over_time(solution: Solution, rows: Array, times: Array, level: float | None) -> Array:
    """The estimate and its limits, by item by time. Only one time's draws are held at once."""
    structure = drifting_scale(solution)

    def band_at(time: float) -> Array:
        ensemble = solution.reported.mapped(
            lambda values: {"score": structure.centred_at(values, time, solution.seed)[:, rows]}
        )
        return ensemble.band(ensemble.members["score"], level)

    return np.stack([band_at(time) for time in times], axis=-1)


def usual_times(solution: Solution) -> Array:
    """The data's own times if they are few. Otherwise about as many round ones, and the last."""
    tasks = solution.problem.data.tasks
    assert tasks.time is not None
    times = np.unique(tasks.time)
    if len(times) <= _MOST_TIMES:
        return times
    return np.union1d(round_times(tasks.clock, times[0], times[-1], _MOST_TIMES), times[-1:])


def round_times(clock: Clock, first: float, last: float, most: int) -> Array:
    """At most about so many evenly spaced times from the first to the last."""
    least_step = (last - first) / most
    parts = [name for name, length in _PARTS_OF_A_YEAR.items() if length >= least_step]
    if clock.kind == "date" and parts:
        start, end = clock.labels_at([first, last])
        midnight_or_hour = start.floor("D" if _PARTS_OF_A_YEAR[parts[0]] > _DAY / 25 else "h")
        dates = pd.date_range(midnight_or_hour, end, freq=parts[0])
        return clock.positions(dates[dates >= start])
    if clock.kind != "number":
        least_step = max(least_step, 1)
    exponent = int(np.floor(np.log10(least_step)))
    steps = np.array([1, 2, 5, 10]) * 10.0**exponent
    step = steps[steps >= least_step][0]
    multiples = np.arange(np.ceil(first / step), np.floor(last / step) + 1)
    return np.round(step * multiples, max(-exponent, 0))
