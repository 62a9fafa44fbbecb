"""For comparative judgment: how reliable a scale is, and which judges keep to one side."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from bayespref.answers.adaptive import in_logits
from bayespref.core.arrays import Array, sum_by, take_draws
from bayespref.data import Pairs
from bayespref.data.kinds.pairs import margins
from bayespref.errors import DataError
from bayespref.models.solution import Solution

_FALSE_ALARM = 0.05
_ONE_SIDED = 0.85
_MATCHED = 0.75
_N_DRAWS = 50
_LARGEST_EDGE = 30


def has_reliability(solution: Solution) -> bool:
    problem = solution.problem
    is_free = problem.structure.has_free_items or list(problem.model.features_of("item")) == [
        "item"
    ]
    return is_free and "item_score" in solution.values and problem.response.is_likelihood


def reliability(solution: Solution) -> float:
    """The share of the scores' variance that is not error."""
    ensemble = solution.reported
    data = solution.problem.data
    score = ensemble.members["item_score"][:, data.item_table.describes(data.items)]
    score = score - score.mean(1, keepdims=True)
    error = np.sum(ensemble.deviations(score) ** 2)
    seen = np.sum(ensemble.band(score, None)[0] ** 2)
    if solution.problem.structure.residuals:  # Its scores are shrunk by their error already.
        return float(seen / (seen + error))
    if _are_matched(solution):
        raise DataError(
            "These tasks mostly set close items against each other, as adaptive ones do. Their "
            "reliability needs a fit that learns the items' spread, such as Scale() by MAP."
        )
    return float(np.maximum(1 - error / np.maximum(seen, 1e-300), 0))


def _are_matched(solution: Solution) -> bool:
    """Whether a task's items are closer than random ones would be, as adaptive tasks' are."""
    tasks = solution.problem.data.tasks
    score = solution.shown.values["item_score"].mean(0)
    shown = tasks.team_sums(score[tasks.members.item])
    weight = tasks.count[tasks.task]
    within = shown - (np.bincount(tasks.task, shown) / tasks.size)[tasks.task]
    overall = np.average((shown - np.average(shown, weights=weight)) ** 2, weights=weight)
    return bool(weight @ within**2 < _MATCHED * overall * (tasks.count @ (tasks.size - 1)))


def has_sides(solution: Solution) -> bool:
    data = solution.problem.data
    has_picks = isinstance(data, Pairs) and data.ordered and not data.probabilities
    return has_picks and solution.problem.response.is_likelihood


def side_bias(solution: Solution) -> pd.DataFrame:
    """An exact test of how often each judge picked the first item.

    The order effect is estimated without the one-sided judges, since they inflate the fit's own.
    """
    if not has_sides(solution):
        raise DataError(
            "side_bias needs Pairs whose first item is the one that was shown first, and whose "
            "outcomes are not probabilities."
        )
    data = solution.problem.data
    tasks = data.tasks
    n_subjects = len(data.subjects)
    lead = _leads(solution)
    first_won = margins(tasks) > 0
    count = np.where(margins(tasks) == 0, 0, tasks.count.round())
    n = sum_by(tasks.subject, count, n_subjects)
    n_first = sum_by(tasks.subject, count * first_won, n_subjects)
    share = n_first / np.maximum(n, 1)
    is_extreme = abs(share - 0.5) >= _ONE_SIDED - 0.5 - 1e-12
    usual = np.where(is_extreme[tasks.subject], 0, count)
    edge = 0.0
    if 0 < (wins := usual @ first_won) < usual.sum():
        bound = _LARGEST_EDGE + abs(lead).max()
        edge = brentq(lambda x: usual @ expit(lead + x) - wins, -bound, bound)
    chance = expit(lead + edge)
    order = np.argsort(tasks.subject, kind="stable")
    by_subject = np.split(order, np.bincount(tasks.subject, minlength=n_subjects).cumsum()[:-1])
    p_value = np.array(
        [_two_sided(chance[rows], count[rows], n_first[k]) for k, rows in enumerate(by_subject)]
    )
    columns = {
        "n": n.astype(np.int64),
        "first": np.where(n > 0, share, np.nan),
        "expected": sum_by(tasks.subject, count * chance, n_subjects) / np.where(n > 0, n, np.nan),
        "p_value": p_value,
        "flagged": is_extreme & (p_value * n_subjects < _FALSE_ALARM),
    }
    return pd.DataFrame(columns, data.subjects)


def _leads(solution: Solution) -> Array:
    """Each first item's lead in logits, by mean scores. A judge's own would absorb their bias."""
    problem = solution.problem
    tasks = solution.problem.data.tasks
    if "item_score" in solution.values and not problem.structure.knots:
        score = tasks.team_sums(solution.shown.values["item_score"].mean(0)[tasks.members.item])
    else:
        values = take_draws(solution.values, solution.ensemble.thinning(_N_DRAWS))
        parts = [
            part.reshape(-1, part.shape[-1]) for part, _, _ in problem.fitted(values).by_draws()
        ]
        score = np.vstack(parts).mean(0)[problem.tasks.slots_of(problem.merged_into)]
    if "extra_member" in solution.values:
        score = score + tasks.team_size * solution.shown.values["extra_member"].mean()
    return in_logits(solution) * (score[::2] - score[1::2])


def _two_sided(chance: Array, count: Array, n_first: float) -> float:
    """The two-sided p-value of a sum of binomials: by convolution, or if large as normal."""
    from scipy.signal import convolve
    from scipy.stats import binom, norm

    if count.sum() > 5000:
        spread = np.sqrt(count @ (chance * (1 - chance)))
        return float(2 * norm.sf(abs(n_first - count @ chance) / spread))
    mass = np.ones(1)
    for p, n in zip(chance, count.astype(np.int64), strict=True):
        mass = convolve(
            mass, [1 - p, p] if n == 1 else binom.pmf(np.arange(n + 1), n, p), method="direct"
        )
    seen = int(n_first)
    return float(min(2 * min(mass[: seen + 1].sum(), mass[seen:].sum()), 1))
