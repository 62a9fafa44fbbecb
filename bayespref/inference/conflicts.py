"""Signs that an option of the model is at odds with the data."""

import numpy as np

from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.core.spelling import option
from bayespref.errors import listing
from bayespref.models.problem import Problem

_N_DRAWS = 20
_STEP = 1e-3
_CLEAR = 3.5
"""In standard errors."""
_ALLOWANCE = 2.0
_ALLOWANCE_PER_JUDGMENT = 0.05
"""In ln L. A prior, or the shape of the noise, may cost a sound fit this much."""


def conflicts(problem: Problem, values: Values) -> list[str]:
    """The warnings of a fit with these values, besides those of its search or its sampler."""
    if not problem.allows("rescoring"):
        return list(problem.warnings)
    return [
        *problem.warnings,
        *_worse_than_chance(problem, values),
        *_against_monotone(problem, values),
    ]


def _worse_than_chance(problem: Problem, values: Values) -> list[str]:
    """Fixed coordinates in large units force overconfident scores. So can too tight a prior."""
    if not problem.response.is_likelihood:
        return []
    first = take_draws(values, slice(1))
    by_chance = problem.response.log_chance(first, problem.tasks) @ problem.tasks.count
    allowance = _ALLOWANCE + _ALLOWANCE_PER_JUDGMENT * problem.data.n_judgments
    if problem.method == "posterior":  # A draw falls short of the maximum.
        allowance += problem.n_params
    if problem.loglik(first)[0] + allowance >= by_chance:
        return []
    if problem.model.has_fixed_size and not problem.response.dispersion.is_estimated:
        remedy = (
            "The fixed coordinates set the size of the scores, so if their units are arbitrary, "
            f"use {option('dispersion', 'estimated')}."
        )
    elif problem.data.is_measured:
        remedy = "Check the model's options and its prior. Measurements may need more knots."
    else:
        remedy = "Check the model's options and its prior."
    return [f"This fit is worse than chance. {remedy}"]


def _against_monotone(problem: Problem, values: Values) -> list[str]:
    """A score test of each monotone step. ML shows the same by holding the step at zero."""
    steps = problem.structure.search.constrained_steps()
    if not steps or problem.method == "ml":
        return []
    draws = np.unique(np.linspace(0, n_draws(values) - 1, _N_DRAWS).astype(int))
    score, values, tasks = problem.fitted(values).of_draws(draws)

    def loglik(moved: Array) -> float:
        return np.mean(problem.mixture.log_likelihood(moved, values, tasks) @ tasks.count)

    at = loglik(score)
    opposed = []
    for name, step in steps:
        below = loglik(score - _STEP * step[problem.slot_cell])
        above = loglik(score + _STEP * step[problem.slot_cell])
        slope = (above - below) / 2
        curvature = max(2 * at - below - above, 1e-300)
        if slope < -_CLEAR * np.sqrt(curvature):
            opposed.append(name)
    if not opposed:
        return []
    return [
        f"The data clearly have {listing(dict.fromkeys(opposed))} go against monotone, which holds "
        "it nearly level. Check its direction; a list of levels runs from worst to best."
    ]
