"""How well a fit predicts answers: held-out ones, each subject's, and against a perfect fit."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, logsumexp, xlogy

from bayespref.core.arrays import Array, coded_columns, group_rows, n_draws, sum_by
from bayespref.data import Judgments, Pairs
from bayespref.data.kinds.pairs import grades_of
from bayespref.errors import DataError, require_option, warn
from bayespref.models import prediction
from bayespref.models.solution import Solution

_FEW_EXPECTED = 5


def evaluate(
    solution: Solution, data: Judgments, by: str | None, seed: int
) -> pd.Series | pd.DataFrame:
    if by is not None:
        require_option("by", by, ["subject"])
    if not solution.problem.response.is_likelihood:
        raise DataError("OrderStatistics gives answers no probability, so they cannot be scored.")
    if not isinstance(data, Judgments):
        raise TypeError(f"data must be judgments such as Choices(...), not {type(data).__name__}.")
    by_task = _by_task(solution, data, seed) * data.tasks.count
    sums = sum_by(data.tasks.subject, by_task, len(data.subjects))
    hits, decisions, log_score, by_chance, n = sums if by else sums @ data.relative_weights
    with np.errstate(invalid="ignore"):  # A subject may have tied everything.
        columns = {
            "hit_rate": hits / decisions,
            "log_score": log_score / n,
            "root_likelihood": np.exp(log_score / n),
            "chance": np.exp(by_chance / n),
        }
    return pd.DataFrame(columns, data.subjects) if by else pd.Series(columns)


def _by_task(solution: Solution, data: Judgments, seed: int) -> Array:
    """Rows of hits, decisions, log probability, the same with equal scores, and ones."""
    problem = solution.problem
    if not len(data.tasks):
        raise DataError("These data are a design without answers, so there is nothing to score.")
    tasks = problem.response.answered(data, prediction.prepared(solution, data, data.tasks))
    tasks, merged_into = tasks.merged(problem.by_subject)
    scoring = prediction.applied(
        solution, solution.values, data, tasks, np.random.default_rng(seed)
    )
    mean = {name: value.mean(0, keepdims=True) for name, value in scoring.values.items()}
    mixture = problem.mixture
    parts = []
    for score, values, some in scoring.by_tasks():
        log_mean = logsumexp(mixture.log_likelihood(score, values, some), 0) - np.log(
            n_draws(values)
        )
        typical = score.mean(-2, keepdims=True)
        by_chance = problem.response.log_chance(mean, some)
        parts.append([*mixture.hits(typical, mean, some), log_mean, by_chance, np.ones(len(some))])
    return np.concatenate(parts, axis=1)[:, merged_into]


def g_squared(solution: Solution, loglik: float) -> pd.Series:
    problem = solution.problem
    tasks = solution.problem.tasks
    if not (isinstance(problem.data, Pairs) and problem.response.is_likelihood):
        raise DataError("g_squared applies to a likelihood for Pairs. For other data, use check.")
    problem.require_built_in_likelihood("g_squared")
    if problem.mixture.couples_tasks:
        raise DataError("g_squared takes comparisons as independent, unlike segments. Use check.")
    first = tasks.item[::2]
    second = tasks.item[1::2]
    # Each pair is taken with its earlier item first, and the advantages turn round with it.
    side = np.sign(second - first)
    columns = [tasks.subject, np.minimum(first, second), np.maximum(first, second)]
    if problem.model.order_effect:
        columns += coded_columns(
            (side * (1 if tasks.advantage is None else tasks.advantage.T)).T + 0.0
        )
    top = int(abs(grades_of(tasks)).max())
    pair = group_rows(columns)[0]
    outcome = side * grades_of(tasks) + top
    width = 2 * top + 1
    counts = sum_by(width * pair + outcome, tasks.count, width * (pair.max() + 1))
    counts = counts.reshape(-1, width)
    n_outcomes = (counts + counts[:, ::-1]).any(0).sum()
    totals = counts.sum(1, keepdims=True)
    statistic = 2 * (xlogy(counts, counts / totals).sum() - loglik)
    df = len(counts) * (n_outcomes - 1) - problem.n_params
    is_sparse = np.median(totals) < _FEW_EXPECTED * n_outcomes / 2
    is_testable = df > 0 and not is_sparse and problem.survey_weights is None
    if df > 0 and not is_testable:
        reason = "Each pair has too few comparisons" if is_sparse else "There are survey weights"
        warn(f"{reason}, so G-squared is not chi-square, and has no p_value.")
    p_value = chdtrc(df, max(statistic, 0)) if is_testable else np.nan
    return pd.Series({"g_squared": statistic, "df": df, "p_value": p_value})
