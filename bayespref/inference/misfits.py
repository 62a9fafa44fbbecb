"""Signs that an option of the model is at odds with the data."""

import numpy as np

from bayespref.arrays import Values, n_draws
from bayespref.errors import listing
from bayespref.models.problem import Problem

_N_DRAWS, _STEP = 20, 1e-3
_CLEAR = 3.5
"""In standard errors."""


def misfits(problem: Problem, values: Values) -> list[str]:
    return _of_units(problem, values) + _of_limits(problem, values)


def _of_units(problem: Problem, values: Values) -> list[str]:
    """Fixed coordinates in large units force overconfident scores, and a fit worse than chance."""
    if not problem.model.has_fixed_size or problem.response.has_dispersion:
        return []
    score, values, tasks = problem.fitted(values).of_draws(slice(1))
    ours, chance = (problem.mixture.log_likelihood(s, values, tasks) for s in (score, 0 * score))
    if problem.response.level_matters or ours[0] @ tasks.count >= chance[0] @ tasks.count:
        return []
    return [
        "This fit is worse than chance. The fixed coordinates set the size of the scores, so if "
        'their units are arbitrary, use dispersion="estimated".'
    ]


def _of_limits(problem: Problem, values: Values) -> list[str]:
    """A score test of each monotone step. ML shows the same by holding the step at zero."""
    steps = problem.structure.limited()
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
