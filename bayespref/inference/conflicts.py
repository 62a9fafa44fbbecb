"""Signs that an option of the model is at odds with the data."""

import numpy as np

from bayespref.core.arrays import Values, n_draws, take_draws
from bayespref.core.spelling import option
from bayespref.errors import listing
from bayespref.models.problem import Problem

_N_DRAWS = 20
_STEP = 1e-3
_CLEAR = 3.5
"""In standard errors."""
_SLIGHT = 2.0
_SLIGHT_EACH = 0.05
"""In ln L: in all, and for each judgment."""


def conflicts(problem: Problem, values: Values) -> list[str]:
    """The warnings of a fit with these values, besides those of its search or its sampler."""
    if not problem.allows("rescoring"):
        return list(problem.warnings)
    return [*problem.warnings, *_of_chance(problem, values), *_of_limits(problem, values)]


def _of_chance(problem: Problem, values: Values) -> list[str]:
    """Fixed coordinates in large units force overconfident scores. So can too tight a prior."""
    if not problem.response.is_likelihood:
        return []
    first = take_draws(values, slice(1))
    by_chance = problem.response.log_chance(first, problem.tasks) @ problem.tasks.count
    # A draw falls short of the maximum, and a prior or the shape of the noise costs a little.
    allowance = _SLIGHT + _SLIGHT_EACH * problem.data.n_judgments
    allowance += problem.n_params * (problem.method == "posterior")
    if problem.loglik(first)[0] + allowance >= by_chance:
        return []
    remedy = "Check the model's options and its prior."
    remedy += " Measurements may need more knots." * problem.data.is_measured
    if problem.model.has_fixed_size and not problem.response.dispersion.is_estimated:
        remedy = (
            "The fixed coordinates set the size of the scores, so if their units are arbitrary, "
            f"use {option('dispersion', 'estimated')}."
        )
    return [f"This fit is worse than chance. {remedy}"]


def _of_limits(problem: Problem, values: Values) -> list[str]:
    """A score test of each monotone step. ML shows the same by holding the step at zero."""
    steps = problem.structure.search.constrained_steps()
    if not steps or problem.method == "ml":
        return []
    draws = np.unique(np.linspace(0, n_draws(values) - 1, _N_DRAWS).astype(int))
    score, values, tasks = problem.fitted(values).of_draws(draws)
    opposed = []
    for name, step in steps:
        below, at, above = (
            np.mean(problem.mixture.log_likelihood(moved, values, tasks) @ tasks.count)
            for moved in (score + size * step[problem.slot_cell] for size in (-_STEP, 0, _STEP))
        )
        if (below - above) / 2 > _CLEAR * np.sqrt(max(2 * at - below - above, 1e-300)):
            opposed.append(name)
    if not opposed:
        return []
    return [
        f"The data clearly have {listing(dict.fromkeys(opposed))} go against monotone, which holds "
        "it nearly level. Check its direction; a list of levels runs from worst to best."
    ]
