"""Applying a fit to tasks: probabilities, simulated answers and tables of scores."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayespref import limits
from bayespref.arrays import Array, Values, batches, n_draws, take_draws
from bayespref.data import Judgments, Ratings, Similarities
from bayespref.data.features import Features
from bayespref.data.labels import positions
from bayespref.data.tasks import UNPICKED, Tasks
from bayespref.errors import DataError, listing, require_between
from bayespref.models import AdditiveDifference
from bayespref.models.problem import Scoring

if TYPE_CHECKING:
    from bayespref.results.fit import Fit


def applied(
    fit: "Fit", values: Values, data: Judgments, tasks: Tasks, rng: np.random.Generator
) -> Scoring:
    """Some of a fit's values, set to score some of the tasks of `data`."""
    fit._problem.response.check_tasks(tasks)
    return fit._problem.scoring(values, tasks, rng, data.item_table, data.subject_table)


def _asked(fit: "Fit", data: Judgments) -> Tasks:
    if type(data) is not type(fit.data):
        kind = type(fit.data).__name__
        raise TypeError(
            f"This is a fit of {kind}, so data must be {kind}, not {type(data).__name__}."
        )
    direction, levels = fit.data.options.get("direction"), fit.data.options.get("levels", [])
    if data.options.get("direction") != direction:
        raise DataError(
            f"This is a fit of picks made {direction}, so pass direction={direction!r}."
        )
    unknown = pd.Index(data.options.get("levels", []), dtype=object)
    unknown = unknown[positions(unknown, levels) < 0]
    if len(unknown):
        raise DataError(
            f"The fit has no category {listing(unknown)}; it has {listing(levels, 15)}."
        )
    return data.asked.tasks


def predict(fit: "Fit", data: Judgments, level: float | None, seed: int) -> pd.DataFrame:
    if level is not None:
        require_between("level", level, 0, 1)
    asked, problem = _asked(fit, data), fit._problem
    tasks, merged_into = asked.merged(problem.by_subject)
    values = fit._ensemble if level else fit._values
    parts = [
        {name: fit._band(array, level) for name, array in problem.response.predict(*part).items()}
        for part in applied(fit, values, data, tasks, np.random.default_rng(seed)).by_tasks()
    ]
    slot = tasks.slots_of(merged_into)[data.asked.slot]
    bands = {name: np.hstack([part[name] for part in parts])[:, slot] for name in parts[0]}
    for name in bands:
        if not name.startswith("expected_"):
            bands[name] = bands[name].clip(0, 1)
    return pd.DataFrame(with_intervals(bands, level), index=data.asked.index)


def with_intervals(bands: Values, level: float | None) -> Values:
    """Columns for the estimates, and then for their limits if those are wanted."""
    columns = {name: band[0] for name, band in bands.items()}
    for name, band in bands.items() if level else ():
        columns |= {f"{name}_lower": band[1], f"{name}_upper": band[2]}
    return columns


def simulate(fit: "Fit", data: Judgments, seed: int | None) -> Judgments:
    rng, asked = np.random.default_rng(seed), _asked(fit, data)
    has_form = np.bincount(asked.task, asked.pick != UNPICKED) * (asked.size - 1) > 0
    tasks, origin = asked.take(np.flatnonzero(has_form | isinstance(data, Ratings))).one_by_one()
    values = take_draws(fit._values, rng.integers(n_draws(fit._values), size=1))
    score, values, known = applied(fit, values, data, tasks, rng).of_draws(slice(1))
    answers = fit._problem.response.simulate(score, values, known, rng)
    tasks = tasks.with_answers(answers)
    if len(origin) > len(np.unique(origin)):
        tasks = tasks.merged(by_subject=True)[0]
    items, subjects = (
        given if given.table else own
        for given, own in (
            (data.item_table, fit.data.item_table),
            (data.subject_table, fit.data.subject_table),
        )
    )
    simulated = fit.data.assemble(tasks, items, subjects, fit.data.options)
    simulated.origin, simulated.note = "simulated", f"Data simulated from {fit.model!r}."
    return simulated


def pointwise(fit: "Fit", seed: int) -> tuple[Array, Values]:
    """Each judgment's answer; and by draw, its log likelihood and a simulated answer."""
    problem, rng = fit._problem, np.random.default_rng(seed)
    tasks, origin = fit.data.tasks.one_by_one()
    limits.require_memory(
        4 * len(tasks) * n_draws(fit._values),
        "A prediction of every judgment from every draw",
        "Use bayespref.check and bayespref.compare, which work in batches",
    )
    simulated = [
        fit.data.answer_codes(problem.response.simulate(*one, rng))
        for one in problem.scoring(fit._values, tasks, rng).each_draw()
    ]
    merged = problem.fitted(fit._values).log_likelihood()
    by_draw = {
        "log_likelihood": merged[:, problem.merged_into[origin]] * tasks.count,
        "posterior_predictive": np.array(simulated),
    }
    return fit.data.answer_codes(tasks), by_draw


def showing_all(
    fit: "Fit",
    values: Values,
    subjects: pd.Index,
    items: pd.Index,
    features: Features | None = None,
) -> Scoring:
    """A task for each of these subjects that shows all of these items."""
    if isinstance(fit.data, Similarities) or isinstance(fit.model, AdditiveDifference):
        raise DataError(f"This fit of {fit.model!r} scores pairs of items, not single items.")
    n_slots = len(subjects) * len(items)
    # Only a deviation per cell has to be held for all draws at once.
    held = n_draws(values) if "deviation" in values else 0
    limits.require_memory(
        (15 + 3 * held) * n_slots, "Scoring every item for every subject", "Choose fewer"
    )
    tasks = Tasks(
        subjects=subjects,
        items=items,
        subject=np.arange(len(subjects)),
        count=np.ones(len(subjects)),
        size=np.full(len(subjects), len(items)),
        item=np.tile(np.arange(len(items)), len(subjects)),
        place=np.zeros(n_slots, dtype=np.int64),
        pick=np.zeros(n_slots, dtype=np.int8),
    )
    return fit._problem.scoring(values, tasks, np.random.default_rng(fit.seed), features)


def score_table(fit: "Fit", transform: Callable[[Array], Array]) -> pd.DataFrame:
    """The mean over draws of a function of each subject's scores for all items."""
    subjects, items = fit.data.subjects, fit.data.items
    limits.require_memory(2 * len(subjects) * len(items), "The table of scores", "Use predict()")
    distinct, rows = subjects if fit._problem.by_subject else subjects[:1], []
    for some in batches(len(distinct), 10 * len(items)):
        scoring = showing_all(fit, fit._values, distinct[some], items)
        tables = (score.reshape(len(score), -1, len(items)) for score, _, _ in scoring.by_draws())
        rows.append(sum(transform(table).sum(0) for table in tables) / n_draws(fit._values))
    table = np.broadcast_to(np.vstack(rows), (len(subjects), len(items)))
    return pd.DataFrame(table, subjects, items, copy=True)
