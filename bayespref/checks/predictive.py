"""Prior and posterior predictive checks."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayespref.checks import own_statistics
from bayespref.checks.lacking_terms import Part, tested_parts
from bayespref.checks.statistics import statistics_for
from bayespref.checks.subject_fit import SubjectFit
from bayespref.core import limits
from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.data import Judgments
from bayespref.data.tasks import Tasks
from bayespref.errors import quoted, require_whole, warn
from bayespref.models.problem import Problem
from bayespref.results import Posterior, solution_of

FALSE_ALARM = 0.01
"""The most often that a group of statistics should be flagged when the model is right."""
_MUCH_WORK = 1e7
_ENOUGH_FOR_SUBJECTS = 100
"""Beyond so many slots in all, subjects are judged by fewer draws. Their test needs no tails."""


def check(
    posterior: Posterior,
    *,
    draws: int = 400,
    seed: int = 0,
    statistics: own_statistics.Statistics | None = None,
) -> pd.DataFrame:
    """Compare the data with replications simulated from the posterior.

    For a fit made with `prior_only=True` this is a prior predictive check. Statistics that the
    design does not support are left out. Survey weights count as they did in the likelihood.

    For a model of features, every `bend` of a number and every `interaction` of two features that
    it lacks also gets a score test. A right model has any of those flagged about once in 100.

    Args:
        posterior: The result of `sample`.
        draws: The number of replications.
        seed: Makes the result repeatable.
        statistics: Further ones of your own, by name. Each is a function that takes a table like
            the data's `to_frame()`, and gives a number or a Series of them. It must allow for any
            `count` and survey `weight` in that table.

    Returns:
        By statistic: its `group`; the `observed` value; the replications' mean (`expected`) and
        central 90% (`lower`, `upper`); `p_value`, the share of replications above the observed
        value, so that both extremes are bad; `flagged`, for a misfit that is unlikely to be
        chance even allowing for the size of the group; `severity`, the misfit over the most that
        is not flagged; and for a flagged bend or interaction, `advice` on how to add it.

    Examples:
        >>> post = bp.sample(bp.Scale(), bp.datasets.analgesics(), seed=1)
        >>> checks = bp.check(post)
        >>> checks[checks["flagged"]]["group"].unique().tolist()  # One scale does not suit all.
        ['circular_triads']
    """
    if not isinstance(posterior, Posterior):
        raise TypeError(f"check needs a Posterior, from sample(), not {type(posterior).__name__}.")
    require_whole("draws", draws, least=100)
    solution = solution_of(posterior)
    problem = solution.problem
    rng = np.random.default_rng(seed)
    problem.require_built_in_likelihood("check")
    response = problem.response
    tasks = _observed(problem)
    lots = _questions(posterior.data, tasks)
    weighted = partial(_weighted, _weights(problem, tasks))
    built_in = statistics_for(posterior.data, weighted(tasks))
    if statistics is not None:
        own_statistics.require_statistics(
            statistics, {"subject_fit", "bend", "interaction", *(one.name for one in built_in)}
        )
    n_observed = sum(np.size(one.compute(tasks)) for one in built_in) + len(tasks.subjects)
    per_draw = sum(value[0].size for value in solution.values.values()) + 5 * n_observed + 200
    limits.require_memory(draws * per_draw, f"{draws:,} replications", "Ask for fewer draws")
    values = take_draws(
        solution.values, np.linspace(0, n_draws(solution.values) - 1, draws).astype(int)
    )
    replicated = []
    subject_fit = SubjectFit(tasks, lots)
    has_subjects = len(tasks.subjects) > 1 and not posterior.data.counts_people
    # The answers given and the replicated ones must find each subject in the same segment.
    observed, asked = (
        problem.scoring(values, one, rng).assigned(np.random.default_rng([seed, 1]))
        for one in (tasks, lots)
    )
    every = draws // _ENOUGH_FOR_SUBJECTS if draws * len(lots.item) > _MUCH_WORK else 1
    for n, (score, draw, scored) in enumerate(asked.each_draw()):
        answers, lot = response.replicate(score, draw, scored, rng)
        replica = replace(answers, subjects=lots.subjects, subject=lots.subject[lot])
        counted = weighted(replica)
        replicated.append([statistic.compute(counted) for statistic in built_in])
        if has_subjects and not n % every:
            of_given = response.log_likelihood(*observed.of_draws(slice(n, n + 1)))
            of_replica = response.log_likelihood(score[:, lots.slots_of(lot)], draw, answers)
            subject_fit.add(of_given[0], of_replica[0], replica, lot)

    counted = weighted(tasks)
    tables = [
        _compared(one.name, one.labels, np.atleast_1d(one.compute(counted)), np.vstack(column))
        for one, column in zip(built_in, zip(*replicated, strict=True), strict=True)
    ]
    if has_subjects:
        (given, again) = subject_fit.means
        severity = subject_fit.severity(FALSE_ALARM)
        tables.append(_rows("subject_fit", list(tasks.subjects), given, again, severity))
    if not posterior.prior_only:
        tables += [_of_part(part) for part in tested_parts(solution)]
    if statistics:
        tables += _of_own_statistics(problem, values, statistics, seed)
    table = pd.concat(tables)
    repeat = table.groupby(level=0).cumcount()  # Labels with commas can make two names alike.
    names = [f"{name} ({n + 1})" if n else name for name, n in repeat.items()]
    table.index = pd.Index(names, name="statistic")
    table.attrs.update(origin=posterior.data.origin, is_approximate=posterior.is_approximate)
    return table


def _of_part(part: Part) -> pd.DataFrame:
    group = "bend" if part.is_bend else "interaction"
    columns = {
        "group": group,
        "observed": part.test.statistic,
        "expected": part.test.expected,
        "lower": max(part.test.quantile(0.05), 0),
        "upper": part.test.quantile(0.95),
        "p_value": part.test.p_value,
        "flagged": part.is_flagged,
        "severity": abs(part.severity),
        "advice": part.advice,
    }
    return pd.DataFrame(columns, index=[f"{group}[{':'.join(part.features)}]"])


def _of_own_statistics(
    problem: Problem, values: Values, statistics: own_statistics.Statistics, seed: int
) -> list[pd.DataFrame]:
    """One that ignores counts or weights would be flagged wrongly, so it gets no verdict."""
    tables = []
    for found in own_statistics.computed(problem, values, statistics, seed):
        rows = _compared(found.name, found.labels, found.observed, found.replicated)
        if found.ignored:
            advice = (
                f"The statistic {quoted(found.name)} seems to ignore the column "
                f"{found.ignored!r}, which the fit allows for, so it was not tested."
            )
            warn(advice)
            rows[["expected", "lower", "upper", "p_value"]] = np.nan
            rows = rows.assign(flagged=False, severity=0.0, advice=advice)
        tables.append(rows)
    return tables


def _observed(problem: Problem) -> Tasks:
    """A counted row without a subject is many people's, so only its weight sets it apart."""
    data = problem.data
    tasks = problem.data.tasks
    if not data.counts_people:
        return tasks
    weights = np.zeros(len(tasks)) if problem.survey_weights is None else problem.survey_weights
    distinct, group = np.unique(weights, return_inverse=True)
    return replace(tasks, subjects=tasks.subjects[: len(distinct)], subject=group)


def _weights(problem: Problem, tasks: Tasks) -> Array | None:
    """By subject. A weighted likelihood fits the weighted answers, so those are what is checked."""
    if problem.survey_weights is None:
        return None
    weights = np.zeros(len(tasks.subjects))
    weights[tasks.subject] = problem.survey_weights
    return weights / np.average(problem.survey_weights, weights=tasks.count)


def _weighted(weights: Array | None, tasks: Tasks) -> Tasks:
    return tasks if weights is None else replace(tasks, count=tasks.count * weights[tasks.subject])


def _questions(data: Judgments, tasks: Tasks) -> Tasks:
    """The tasks in lots. Those that differ only in their answers are replicated together."""
    lots = tasks.in_lots(smallest=1)[0]
    whole, light = (lots.take(np.flatnonzero(one)) for one in (lots.count >= 1, lots.count < 1))
    if not len(whole):
        return light
    return data.unanswered(whole).merged(by_subject=True)[0].in_lots()[0].followed_by(light)


def _rows(
    group: str, labels: object, observed: Array, replicated: Array, severity: Array
) -> pd.DataFrame:
    """`observed` is one row, or a row for each replication."""
    lower, upper = np.quantile(replicated, [0.05, 0.95], axis=0)
    columns = {
        "group": group,
        "observed": np.atleast_2d(observed).mean(0),
        "expected": replicated.mean(0),
        "lower": lower,
        "upper": upper,
        "p_value": np.heaviside((replicated - observed).round(10), 0.5).mean(0),
        "flagged": severity > 1,
        "severity": np.maximum(severity, 0),
        "advice": "",
    }
    names = [f"{group}[{label}]" for label in labels] if isinstance(labels, list) else [group]
    return pd.DataFrame(columns, index=names)


def _compared(group: str, labels: object, observed: Array, replicated: Array) -> pd.DataFrame:
    # The data count as one more replication, so that under the model they are like any other.
    together = np.vstack([observed, replicated]).astype(float)
    z = abs(together - together.mean(0)) / (together.std(0) + 1e-9)
    severity = z[0] / (np.quantile(z[1:].max(1), 1 - FALSE_ALARM) + 1e-6)
    rows = _rows(group, labels, observed, replicated, severity)
    if labels is None:
        return rows
    # Many small misfits can add up to one that no single entry shows.
    misfit = np.mean(z**2, axis=1, keepdims=True)
    excess = misfit - np.quantile(misfit[1:], 0.5)
    severity = excess[0] / (np.quantile(excess[1:], 1 - FALSE_ALARM) + 1e-6)
    return pd.concat([_rows(f"{group}_misfit", None, misfit[0], misfit[1:], severity), rows])
