"""How much a drifting fit understates its doubt about a change that all items share.

The fit has one design effect for all its scores. But a subject who rates generously, or seldom
chooses none, does so for all items at once. So other people in a wave move the level of the scores
far more than they move the differences.
"""

import numpy as np

from bayespref.checks.lacking_terms import FEWEST_SUBJECTS, slopes_by_slot, some_draws
from bayespref.core.arrays import Array, n_draws, sum_by
from bayespref.models.sandwich import effective_number, scatter, task_clusters
from bayespref.models.solution import Solution

_STEP = 1e-4
_N_DRAWS = 20


def level_widening(solution: Solution, times: Array, ends: Array) -> Array:
    """By period: what multiplies the error of the average item's change. It is at least 1.

    Its square is the design effect of the slope of ln L in that change, over the fit's own.

    Args:
        times: In rising order.
        ends: By period: the positions among `times` of its start and its end.
    """
    problem = solution.problem
    data = problem.data
    tasks, merged_into = data.tasks.merged(by_subject=True)
    time = np.asarray(tasks.time)
    weight = tasks.count
    if problem.survey_weights is not None:
        weight = sum_by(merged_into, data.tasks.count * problem.survey_weights, len(tasks))
    n_used = min(_N_DRAWS, n_draws(solution.values))
    draws = some_draws(problem, solution.values, tasks, n_used, np.random.default_rng(0))
    by_slot = np.mean([slopes_by_slot(problem.response, *draw, _STEP) for draw in draws], axis=0)
    is_item = data.items.isin(data.described_items)[tasks.item]
    slope = np.bincount(tasks.task[is_item], by_slot[is_item], len(tasks))
    cluster, repeats = task_clusters(data, tasks, FEWEST_SUBJECTS)
    allowed_for = problem.item_spread.design_effect if problem.item_spread else 1.0

    def design_effect(start: int, end: int) -> float:
        at_times = np.zeros(len(times))
        at_times[[start, end]] = [-1, 1]
        move = np.interp(time, times, at_times)
        scores = np.bincount(cluster, weight * move * slope, len(repeats)) / repeats
        load = np.bincount(cluster, weight * abs(move), len(repeats)) / repeats
        independent = tasks.count @ (move * slope) ** 2
        if not independent:
            return 1.0
        clustered = scatter(scores, repeats, "student", effective_number(load, repeats))
        return float(clustered / independent)

    return np.sqrt(np.maximum([design_effect(*pair) / allowed_for for pair in ends], 1))
