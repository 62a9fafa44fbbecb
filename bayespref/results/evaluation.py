"""How well a fit predicts answers: held-out ones, each subject's, and against a perfect fit."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayespref.core.arrays import Array, n_draws, sum_by
from bayespref.data import Judgments
from bayespref.errors import DataError, require_option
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
