"""Prior and posterior predictive checks."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayespref.arrays import Array, n_draws, sum_by, take_draws
from bayespref.checks.statistics import statistics_for
from bayespref.errors import require_whole
from bayespref.results import Posterior, solution_of

FALSE_ALARM = 0.01
"""The most often that a group of statistics should be flagged when the model is right."""


def check(posterior: Posterior, *, draws: int = 400, seed: int = 0) -> pd.DataFrame:
    """Compare the data with `draws` replications simulated from the posterior.

    For a fit made with `prior_only=True` this is a prior predictive check. Statistics that the
    design does not support are left out.

    Returns:
        By statistic: its `group`; the `observed` value; the replications' mean (`expected`) and
        central 90% (`lower`, `upper`); `p_value`, the share of replications above the observed
        value, so that both extremes are bad; and `flagged`, for a misfit that is unlikely to be
        chance even allowing for the size of the group.
    """
    if not isinstance(posterior, Posterior):
        raise TypeError(f"check needs a Posterior, from sample(), not {type(posterior).__name__}.")
    require_whole("draws", draws, least=100)
    solution = solution_of(posterior)
    problem, rng = solution.problem, np.random.default_rng(seed)
    response, tasks = problem.response, posterior.data.tasks.one_by_one()[0]
    statistics = statistics_for(posterior.data, tasks)
    chosen = np.linspace(0, n_draws(solution.values) - 1, draws).astype(int)
    n_subjects = len(tasks.subjects)
    n_judged = sum_by(tasks.subject, tasks.count, n_subjects)

    replicated, fits = [], []
    scoring = problem.scoring(take_draws(solution.values, chosen), tasks, rng)
    for score, values, scored in scoring.each_draw():
        answers = response.simulate(score, values, scored, rng)
        replica = tasks.with_answers(answers)
        replicated.append([statistic.compute(replica) for statistic in statistics])
        both = [response.log_likelihood(score, values, one)[0] for one in (scored, answers)]
        fits.append(sum_by(tasks.subject, np.array(both) * tasks.count, n_subjects) / n_judged)

    tables = [
        _compared(one.name, one.labels, np.atleast_1d(one.compute(tasks)), np.vstack(column))
        for one, column in zip(statistics, zip(*replicated, strict=True), strict=True)
    ]
    if n_subjects > 1:
        tables.append(_subject_fit(tasks.subjects, *np.swapaxes(fits, 0, 1)))
    table = pd.concat(tables)
    repeat = table.groupby(level=0).cumcount()  # Labels with commas can make two names alike.
    names = [f"{name} ({n + 1})" if n else name for name, n in repeat.items()]
    table.index = pd.Index(names, name="statistic")
    table.attrs["origin"] = posterior.data.origin
    return table


def _rows(
    group: str, labels: object, observed: Array, replicated: Array, flagged: Array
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
        "flagged": flagged,
    }
    names = [f"{group}[{label}]" for label in labels] if isinstance(labels, list) else [group]
    return pd.DataFrame(columns, index=names)


def _compared(group: str, labels: object, observed: Array, replicated: Array) -> pd.DataFrame:
    # The data count as one more replication, so that under the model they are like any other.
    together = np.vstack([observed, replicated]).astype(float)
    z = abs(together - together.mean(0)) / (together.std(0) + 1e-9)
    flagged = z[0] > np.quantile(z[1:].max(1), 1 - FALSE_ALARM) + 1e-6
    rows = _rows(group, labels, observed, replicated, flagged)
    if labels is None:
        return rows
    # Many small misfits can add up to one that no single entry shows.
    misfit = np.mean(z**2, axis=1, keepdims=True)
    is_large = misfit[0] > np.quantile(misfit[1:], 1 - FALSE_ALARM) + 1e-6
    return pd.concat([_rows(f"{group}_misfit", None, misfit[0], misfit[1:], is_large), rows])


def _subject_fit(subjects: pd.Index, observed: Array, replicated: Array) -> pd.DataFrame:
    """Each subject's mean log likelihood, against that of their replication at the same draw."""
    shortfall = replicated - observed
    z = shortfall.mean(0) / (shortfall.std(0) + 1e-9)
    flagged = z > -ndtri(FALSE_ALARM / len(subjects))
    return _rows("subject_fit", list(subjects), observed, replicated, flagged)
