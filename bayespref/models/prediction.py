"""Applying a fit to tasks: probabilities, simulated answers and tables of scores."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import logsumexp

from bayespref.core import limits
from bayespref.core.arrays import Array, Values, batches, n_draws, sum_by, take_draws
from bayespref.core.spelling import method, option
from bayespref.data import Judgments
from bayespref.data.features.tables import Features
from bayespref.data.sameness import are_identical
from bayespref.data.tasks import UNPICKED, Tasks
from bayespref.errors import DataError, listing, quoted, require_level
from bayespref.io.labels import positions
from bayespref.io.money import are_codes
from bayespref.models.problem import Scoring
from bayespref.models.segments import new_subjects
from bayespref.models.solution import Solution


def applied(
    solution: Solution, values: Values, data: Judgments, tasks: Tasks, rng: np.random.Generator
) -> Scoring:
    """Some of a fit's values, set to score some of the tasks of `data`."""
    solution.problem.response.check_tasks(tasks)
    tables = data.item_table, data.subject_table
    return solution.problem.scoring(values, tasks, rng, *tables, are_others(solution, data))


def are_others(solution: Solution, data: Judgments) -> bool:
    """Whether the subjects of `data` are only row numbers, and so are not the fitted ones."""
    problem = solution.problem
    fitted = solution.problem.data
    is_unnamed, was_unnamed = (
        one.numbers_subjects or not one.names_subjects for one in (data, fitted)
    )
    if not problem.by_subject or data.subject_table is fitted.subject_table:
        return False
    is_open = is_unnamed or (was_unnamed and len(data.tasks) > 0)
    is_fitted = positions(data.asked.tasks.subjects, fitted.subjects) >= 0
    if not is_open or len(fitted.subjects) == 1 or not is_fitted.any():
        return False
    if len(data.tasks) and are_identical(data, fitted):
        return False
    if not is_unnamed:
        raise DataError(
            "The fitted subjects were only row numbers, and these subjects have the same numbers. "
            "If they are other people, give them other labels. If they are the same, name them in "
            f"the fitted data too, with {option('subject')}."
        )
    if problem.method != "posterior" and problem.has_incidental_parameters:
        raise DataError(
            "These data have no subject column, so they are new people, for whom this estimate "
            f"cannot predict. Use {method('posterior')}. If they are the fitted people, name them "
            f"in both tables, with {option('subject')}."
        )
    return True


def as_evidence(solution: Solution, data: Judgments, with_skipped: bool = False) -> Tasks:
    """Every task that `data` asked. Unless `with_skipped`, one without an answer counts 0."""
    tasks = prepared(solution, data, data.asked.tasks)
    is_answered = data.asked.is_answered
    counted = tasks if is_answered is None else replace(tasks, count=tasks.count * is_answered)
    counted = solution.problem.response.answered(data, counted)
    return replace(counted, count=tasks.count) if with_skipped else counted


def prepared(solution: Solution, data: Judgments, tasks: Tasks) -> Tasks:
    """Some tasks of any `data`, once those are known to suit the fit."""
    fitted = solution.problem.data
    if type(data) is not type(fitted):
        kind = type(fitted).__name__
        raise TypeError(
            f"This is a fit of {kind}, so data must be {kind}, not {type(data).__name__}."
        )
    direction = fitted.options.get("direction")
    if data.options.get("direction") != direction:
        raise DataError(
            f"This is a fit of picks made {direction}, so pass {option('direction', direction)}."
        )
    _refuse_codes(solution, data)
    return solution.problem.response.prepared(data, tasks)


def _refuse_codes(solution: Solution, data: Judgments) -> None:
    """Data that were read without the fit's codebook would have their codes taken for prices."""
    fitted = solution.problem.data.item_table.table
    given = data.item_table.table
    if fitted is None or given is None or given is fitted:
        return
    for name in solution.problem.model.features_of("item"):
        old = fitted.find(name)
        new = given.find(name)
        levels, values = (list(filter(None, one.texts if one else ())) for one in (old, new))
        is_priced = levels and solution.problem.data.item_table.is_priced(name, levels)
        if is_priced and are_codes(values) and not set(values) <= set(levels):
            raise DataError(
                f"The fit's levels of {quoted(name)} are money, and these data's "
                f"{listing(values)} may be codes or amounts. If they are codes, read them with the "
                f"fit's {option('labels')}. If they are amounts, write them like "
                f"{quoted(levels[0])}."
            )


def predict(solution: Solution, data: Judgments, level: float | None, seed: int) -> pd.DataFrame:
    require_level(level)
    asked = as_evidence(solution, data)
    ensemble = solution.ensemble
    if level and ensemble is solution.shown:  # Of several modes, all predict.
        ensemble = solution.reported
    values = ensemble.members if level else solution.values
    rng = np.random.default_rng(seed)
    is_informed = _is_informed(solution, data, asked)
    bands: Values = {}
    for chosen, predictor in ((~is_informed, _from_fit), (is_informed, _from_answers)):
        if not chosen.any():
            continue
        tasks = asked if chosen.all() else asked.take(np.flatnonzero(chosen))
        batched, slot = predictor(solution, values, data, tasks, rng)
        parts = [
            {name: ensemble.band(array, level) for name, array in part.items()} for part in batched
        ]
        for name in parts[0]:
            band = bands.setdefault(name, np.empty((3, len(asked.item))))
            band[:, chosen[asked.task]] = np.hstack([part[name] for part in parts])[:, slot]
    if level:
        ensemble.warn_without_intervals()
    bands = {name: band[:, data.asked.slot] for name, band in bands.items()}
    for name in bands:
        if not name.startswith("expected_"):
            bands[name] = bands[name].clip(0, 1)
    return pd.DataFrame(with_intervals(bands, level), index=data.asked.index)


def _is_informed(solution: Solution, data: Judgments, asked: Tasks) -> Array:
    """By task: whether its subject is new, and has answers that tell of their segment."""
    if not solution.problem.model.n_segments or data.counts_people:  # A tally's are others'.
        return np.zeros(len(asked), dtype=bool)
    is_new = positions(asked.subjects, solution.problem.data.subjects) < 0
    is_new |= are_others(solution, data)
    return (is_new & (sum_by(asked.subject, asked.count, len(is_new)) > 0))[asked.subject]


def _from_fit(
    solution: Solution, values: Values, data: Judgments, tasks: Tasks, rng: np.random.Generator
) -> tuple[Iterator[Values], Array]:
    """Batches of predictions, and where each slot of `tasks` is among them."""
    problem = solution.problem
    merged, merged_into = tasks.merged(problem.by_subject)
    parts = applied(solution, values, data, merged, rng).by_tasks()
    return (problem.mixture.predict(*part) for part in parts), merged.slots_of(merged_into)


def _from_answers(
    solution: Solution, values: Values, data: Judgments, tasks: Tasks, rng: np.random.Generator
) -> tuple[Iterator[Values], Array]:
    order = np.argsort(tasks.subject, kind="stable")
    in_order = tasks.take(order)
    mixture = solution.problem.segments
    parts = applied(solution, values, data, in_order, rng).by_subjects()
    return (new_subjects.predict(mixture, *part) for part in parts), in_order.slots_of(
        order.argsort()
    )


def with_intervals(bands: Values, level: float | None) -> Values:
    """Columns for the estimates, and then for their limits if those are wanted."""
    columns = {name: band[0] for name, band in bands.items()}
    for name, band in bands.items() if level else ():
        columns |= {f"{name}_lower": band[1], f"{name}_upper": band[2]}
    return columns


def simulate(solution: Solution, data: Judgments, seed: int | None) -> Judgments:
    rng = np.random.default_rng(seed)
    asked = as_evidence(solution, data, with_skipped=True)
    has_form = np.bincount(asked.task, asked.pick != UNPICKED) * (asked.size - 1) > 0
    tasks, origin = asked.take(np.flatnonzero(has_form | (not data.compares))).in_lots()
    values = take_draws(solution.values, rng.integers(n_draws(solution.values), size=1))
    score, values, known = (
        applied(solution, values, data, tasks, rng).assigned(rng).of_draws(slice(1))
    )
    answers, lot = solution.problem.response.replicate(score, values, known, rng)
    tasks = tasks.take(lot).with_answers(answers)
    if len(lot) > len(np.unique(origin)):
        tasks = tasks.merged(by_subject=True)[0]
    weights = data.weights
    if data.counts_people and len(tasks.subjects) > 1 and not solution.problem.by_subject:
        # The people of one row now give several answers, and each of those needs a row.
        labels = pd.RangeIndex(1, len(tasks) + 1, name="subject")
        if weights is not None:
            weights = weights.loc[tasks.subjects[tasks.subject]].set_axis(labels)
        tasks = replace(tasks, subjects=labels, subject=np.arange(len(tasks)))
    items, subjects = (
        given if given.table else own
        for given, own in (
            (data.item_table, solution.problem.data.item_table),
            (data.subject_table, solution.problem.data.subject_table),
        )
    )
    subjects = data.subject_table if are_others(solution, data) else subjects
    simulated = solution.problem.data.assemble(
        tasks, items, subjects, solution.problem.data.options
    )
    simulated.names_subjects = data.names_subjects
    simulated.weights = weights
    simulated.numbers_subjects = data.numbers_subjects
    simulated.origin = "simulated"
    simulated.note = f"Data simulated from {solution.problem.model!r}."
    return simulated


def pointwise(solution: Solution, seed: int) -> tuple[Array, Values]:
    """Each judgment's answer; and by draw, its log likelihood and any simulated answer."""
    problem = solution.problem
    rng = np.random.default_rng(seed)
    tasks, origin = solution.problem.data.tasks.one_by_one()
    limits.require_memory(
        4 * len(tasks) * n_draws(solution.values),
        "A prediction of every judgment from every draw",
        "Use bayespref.check and bayespref.compare, which work in batches",
    )
    by_draw = {"log_likelihood": problem.pointwise(solution.values, origin) * tasks.count}
    if problem.allows("simulate"):
        replicates = problem.replicates(solution.values, tasks, rng)
        by_draw["posterior_predictive"] = np.array(list(map(problem.data.answer_codes, replicates)))
    return problem.data.answer_codes(tasks), by_draw


def showing_all(
    solution: Solution,
    values: Values,
    subjects: pd.Index,
    items: pd.Index,
    features: Features | None = None,
) -> Scoring:
    """A task for each of these subjects that shows all of these items."""
    if solution.problem.cells.other is not None:
        raise DataError(
            f"This fit of {solution.problem.model!r} scores pairs of items, not single items."
        )
    n_slots = len(subjects) * len(items)
    held = n_draws(values) * solution.problem.structure.numbers_per_cell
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
    return solution.problem.scoring(values, tasks, np.random.default_rng(solution.seed), features)


def score_table(solution: Solution) -> pd.DataFrame:
    """The mean over draws of each subject's scores for all items."""
    subjects = solution.problem.data.subjects
    items = solution.problem.data.items
    limits.require_memory(2 * len(subjects) * len(items), "The table of scores", "Use predict()")
    distinct = subjects if solution.problem.by_subject else subjects[:1]
    rows = []
    for some in batches(len(distinct), 10 * len(items)):
        scoring = showing_all(solution, solution.values, distinct[some], items)
        subject = scoring.tasks.subject
        tables = (
            solution.problem.mixture.blended(
                score.reshape(*score.shape[:-1], -1, len(items)), values, subject
            )
            for score, values, _ in scoring.by_draws()
        )
        rows.append(sum(table.sum(0) for table in tables) / n_draws(solution.values))
    table = np.broadcast_to(np.vstack(rows), (len(subjects), len(items)))
    return pd.DataFrame(table, subjects, items, copy=True)


def as_new_subjects(
    solution: Solution, values: Values, tasks: Tasks, rng: np.random.Generator
) -> Array:
    """Draws by subjects: the log chance of all their answers. Any segments are summed over."""
    problem = solution.problem
    order = np.argsort(tasks.subject, kind="stable")
    scoring = problem.scoring(values, tasks.take(order), rng)
    if problem.model.n_segments:
        joints = (new_subjects.log_joint(problem.segments, *part) for part in scoring.by_subjects())
        return np.hstack([logsumexp(joint, axis=0) for joint in joints])
    sums = sparse.csr_array((tasks.count[order], (np.arange(len(tasks)), tasks.subject[order])))
    return np.vstack([problem.mixture.log_likelihood(*part) @ sums for part in scoring.by_draws()])
