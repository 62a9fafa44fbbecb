"""The optimum of a program that the user may have edited, with its errors."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, Values, take_draws
from bayespref.core.ensembles import DELTA_STEP
from bayespref.engines import as_written
from bayespref.engines.as_written import Loaded
from bayespref.engines.embedded import evaluate, maximized
from bayespref.inference.conflicts import conflicts
from bayespref.inference.returning import Returned
from bayespref.models.edit import Edit
from bayespref.models.forms import Form
from bayespref.results import Estimate
from bayespref.results.standard_errors import axes_of, is_routine

_ITERATIONS = 10_000
_STEP = 1e-5


def estimate_from(
    form: Form, edit: Edit, data: dict[str, Any], start: Values, engine: str, seed: int
) -> Estimate:
    """stanli finds the curvature on either engine."""
    loaded = Loaded(edit.code, data)
    is_ml = form.problem.method == "ml"
    # stanli always adds the constraints' Jacobian, which is no part of a likelihood.
    jacobian = loaded.without_model() if is_ml else None

    def density(point: Array) -> tuple[float, Array]:
        height, slope = evaluate(loaded.model, point)
        if jacobian is None or height == -np.inf:
            return height, slope
        excess, excess_slope = evaluate(jacobian.model, point)
        return height - excess, slope - excess_slope

    if engine == "cmdstan":
        start = as_written.maximize_in_cmdstan(edit.code, data, start, not is_ml)
    best = maximized(density, loaded.start(start, seed), _ITERATIONS, lambda _: None)
    n_added = len(best.point) - Loaded(form.program.code, data).model.n_unconstrained
    axes = np.zeros((0, len(best.point)))
    has_errors = is_routine(form.problem)
    is_proper = best.has_settled and np.isfinite(best.log_density)
    if has_errors and is_proper:
        moves = _STEP * np.eye(len(best.point))
        slopes = [density(best.point - one)[1] - density(best.point + one)[1] for one in moves]
        found = axes_of(form.problem, np.array(slopes) / (2 * _STEP), n_added)
        is_proper = found is not None
        axes = axes if found is None else found

    outputs = loaded.variables(np.vstack([best.point, best.point + DELTA_STEP * axes]))
    returned = Returned.of(form, replace(edit, n_params=n_added), outputs)
    problem = returned.problem
    values = problem.values(returned.points[:1]) | take_draws(returned.added, slice(1))
    perturbed = None
    if len(axes):
        moved = problem.values(returned.points[1:], reference=values)
        perturbed = problem.mixture.completed(moved | take_draws(returned.added, slice(1, None)))
    trouble = (
        "This program seems to have no single maximum: its density is flat or still rising, or a "
        "parameter is at one of its limits. This is the best point found, and it has no errors."
    )
    return Estimate(
        problem,
        problem.mixture.completed(values),
        engine=engine,
        seed=seed,
        warnings=[trouble] * (not is_proper)
        + conflicts(problem, problem.mixture.completed(values)),
        point=returned.points[0],
        converged=bool(is_proper),
        starts=1,
        starts_at_best=1,
        perturbed=perturbed,
        wants_errors=has_errors,
    )
