"""Whether a fit has items come first as often as they did, which is what its shares rest on.

One scale for all can fit whole rankings well, and yet miss an item that people love or hate.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayespref.core.arrays import sum_by, take_draws
from bayespref.data.tasks import AS_BEST
from bayespref.models.solution import Solution

_MOST_ITEMS = 30
_N_DRAWS = 10
_CLEAR = 3.5
_LEAST_GAP = 0.05
"""In standard errors, and as a share."""


@dataclass(frozen=True)
class Missed:
    """Shares of the tasks that showed the item."""

    item: object
    observed: float
    fitted: float


def missed_first_choices(solution: Solution) -> Missed | None:
    """The item that is missed most, if any clearly is."""
    problem = solution.problem
    data = solution.problem.data
    tasks = data.tasks
    is_best = data.tasks.pick == AS_BEST
    is_testable = problem.response.is_likelihood and not problem.has_own_scores
    if not (is_testable and is_best.any() and tasks.size.max() > 2 and tasks.other is None):
        return None
    if len(data.items) > _MOST_ITEMS or solution.is_prior:
        return None
    values = take_draws(solution.values, solution.ensemble.thinning(_N_DRAWS))
    parts = (problem.mixture.predict(*part) for part in problem.fitted(values).by_draws())
    chance = np.vstack([one["p_best" if "p_best" in one else "p_chosen"] for one in parts]).mean(0)
    chance = chance[problem.tasks.slots_of(problem.merged_into)]
    is_first = is_best & (tasks.place == 0)
    n_first = np.bincount(tasks.task, is_first)[tasks.task]
    subject = tasks.subject[tasks.task]
    weight = tasks.count[tasks.task] * data.relative_weights[subject] * (n_first == 1)
    shown, first, fitted = (
        sum_by(tasks.item, weight * one, len(data.items)) for one in (1, is_first, chance)
    )
    # Each person is a cluster, or with just one each task.
    people = data.headcounts if len(data.subjects) > 1 else tasks.count
    cluster = subject if len(data.subjects) > 1 else tasks.task
    residual = sparse.csr_array((weight * (is_first - chance), (tasks.item, cluster)))
    # An item that seldom came first leaves small residuals, so the model's own variance is a floor.
    by_model = weight**2 / tasks.count[tasks.task] * chance * (1 - chance)
    variance = np.maximum(
        residual.power(2) @ (1 / people), sum_by(tasks.item, by_model, len(data.items))
    )
    error = np.sqrt(variance)
    gap = abs(first - fitted) * (
        abs(first - fitted) > np.maximum(_CLEAR * error, _LEAST_GAP * shown)
    )
    if not gap.any():
        return None
    n = int(np.argmax(gap / np.maximum(shown, 1e-300)))
    return Missed(data.items.tolist()[n], first[n] / shown[n], fitted[n] / shown[n])
