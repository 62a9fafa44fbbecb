"""Ordinary fits from a Stan program that the user ran, and may have edited.

The program's variables are turned back into points of the built-in model. Comparing its other
outputs with the built-in ones at those points shows what the edit changed.
"""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, Values, take_draws
from bayespref.core.ensembles import DELTA_STEP
from bayespref.engines import as_written
from bayespref.engines.as_written import Loaded, Outputs
from bayespref.engines.declarations import declared_sizes
from bayespref.engines.stanli import evaluate, maximized
from bayespref.errors import DataError
from bayespref.inference.conflicts import conflicts
from bayespref.inference.modes import Draws, posterior_of
from bayespref.inference.sampler import Plan
from bayespref.models.edit import Edit
from bayespref.models.grids import dispersion_ratio, require_resolved
from bayespref.models.problem import LOG_LIK, NOT_PARAMETERS, Problem
from bayespref.models.programs import Form
from bayespref.models.simulated_answers import read_answers, simulated_name
from bayespref.results import Estimate, Posterior
from bayespref.results.standard_errors import (
    DIFFERENCE_STEP,
    axes_of,
    is_routine,
    widened_for_weights,
)

_N_COMPARED = 50
_MOST_LISTED = 100
_RESERVED = ("chain", "draw", "task", "membership", "other_item", "other_subject")
_SLIGHT = 1e-3
"""In ln L. CmdStan's files may have only six digits."""
_ITERATIONS = 10_000


@dataclass(frozen=True)
class Returned:
    """A program's output, read as the built-in model's.

    Attributes:
        form: The built-in program that was edited.
        edit, problem: What the output shows to have changed, and the problem that follows.
        points: The built-in parameters, by draw.
        added: The values that the points do not give: new variables, any other likelihood, and any
            simulated answers.
    """

    form: Form
    edit: Edit
    problem: Problem
    points: Array
    added: Values


def read_back(form: Form, edit: Edit, outputs: Values) -> Returned:
    """Read the draws of a program's variables, and complete its `edit` from them.

    Raises:
        DataError: If they cannot become a fit.
    """
    built_in = form.problem
    points = form.points(outputs)
    require_resolved(built_in, dispersion_ratio(built_in, points), built_in.response.grid_ratio)
    compared = np.unique(np.linspace(0, len(points) - 1, _N_COMPARED).astype(int))
    values = built_in.natural(points[compared], form.tuning)
    _require_variables(form, values, outputs)
    has_own_likelihood = _likelihood_differs(built_in, values, take_draws(outputs, compared))

    new = {
        name: draws
        for name, draws in outputs.items()
        if name not in form.program.outputs and draws.size
    }
    answers_name = simulated_name(built_in)
    simulated: Values = {}
    if answers_name in new and built_in.method == "posterior":
        try:
            simulated = read_answers(built_in, new[answers_name])
        except DataError as error:
            edit = replace(edit, unread_answers=str(error))
    if not edit.unread_answers:
        new.pop(answers_name, None)

    taken = {*values, *built_in.dims, *built_in.coords, *NOT_PARAMETERS, *_RESERVED}
    parameters = as_written.parameter_words(edit.code)
    added = {}
    axes = {}
    listed = []
    for name, draws in new.items():
        label = f"{name}_stan" if name in taken else name
        added[label] = draws
        axes[label] = _axes(built_in, edit.code, name, draws.shape[1:])
        n_rows = len(built_in.data.subjects) if "subject" in axes[label] else 1
        if name != answers_name and (name in parameters or draws[0].size <= n_rows * _MOST_LISTED):
            listed.append(label)
    statements = as_written.statements_about(form.answer_names, edit.code)
    is_restated = statements != as_written.statements_about(form.answer_names, form.program.code)
    edit = replace(
        edit,
        shapes={name: draws.shape[1:] for name, draws in added.items()},
        axes=axes,
        listed=listed,
        has_simulated_answers=bool(simulated),
        has_own_likelihood=has_own_likelihood,
        redefined=form.redefined(take_draws(outputs, compared), points[compared]),
        hides_likelihood=is_restated and not has_own_likelihood,
    )
    if has_own_likelihood:
        added[LOG_LIK] = outputs["log_lik"]
    if added and built_in.survey_weights is not None and built_in.structure.search.has_one_optimum:
        raise DataError(
            "With survey weights, this posterior must be widened by the built-in likelihood's "
            "sandwich. That cannot allow for new variables or another likelihood."
        )
    problem = edit.problem(built_in.model, built_in.data, built_in.method, built_in.item_spread)
    return Returned(form, edit, problem, points, added | simulated)


def _axes(problem: Problem, code: str, name: str, shape: tuple[int, ...]) -> list[str]:
    """For each axis of a variable: "item" or "subject" if it was declared so, and otherwise ""."""
    data = problem.data
    known = {("n_items", len(data.items)): "item", ("n_subjects", len(data.subjects)): "subject"}
    sizes = declared_sizes(code, name)
    if len(sizes) != len(shape):
        return [""] * len(shape)
    return [known.get(axis, "") for axis in zip(sizes, shape, strict=True)]


def _require_variables(form: Form, values: Values, outputs: Values) -> None:
    """The fit's tables would be worked out under these names, whatever stood in their place."""
    model = form.program.code.partition("generated quantities")[0]
    for name, value in values.items():
        is_needed = name in form.program.outputs and re.search(rf"\b{name}\b", model)
        if is_needed and value.size and name not in outputs:
            raise DataError(
                f"The program has no {name!r}, which is needed to read its output as this model's. "
                "Keep it as a parameter, a transformed parameter or a generated quantity."
            )


def _likelihood_differs(problem: Problem, values: Values, outputs: Values) -> bool:
    """Whether the program's `log_lik` differs from the built-in one at the same values."""
    scoring = problem.scoring(values, problem.data.tasks, np.random.default_rng(0))
    name, expected = problem.mixture.pointwise(scoring.log_likelihood, values)
    if name not in outputs or outputs[name].shape != expected.shape:
        raise DataError(
            f"The draws need {name}, with {expected.shape[1]:,} entries as in the built-in "
            "program. It shows whether the likelihood is still the same. Are they draws for these "
            "data?"
        )
    if not np.isfinite(outputs[name]).all():
        raise DataError(f"Some draws of {name} are not finite, so the likelihood is unknown there.")
    if np.allclose(outputs[name], expected, rtol=_SLIGHT, atol=2 * _SLIGHT):
        return False
    if problem.mixture.couples_tasks:
        raise DataError(
            "This program changed the likelihood. With segments it cannot come back as a fit, "
            "because who is in each segment is worked out from the built-in one."
        )
    return True


def posterior_from(returned: Returned, outputs: Outputs, engine: str, seed: int) -> Posterior:
    """The draws aligned, diagnosed and parted into modes, as those of the package's sampler are."""
    plan = Plan(target_accept=outputs.target_accept, max_depth=outputs.max_depth)
    source = _Source(returned.problem, plan, returned)
    rows = np.c_[returned.points, np.arange(len(returned.points))]
    draws = Draws(source, rows.reshape(*outputs.statistics.shape[:2], -1), outputs.statistics)
    return posterior_of(
        returned.problem, [draws], can_weigh=False, prior_only=False, engine=engine, seed=seed
    )


@dataclass(frozen=True)
class _Source:
    """Stands for a sampler. A draw's row is its point, and then its position in `returned`."""

    problem: Problem
    plan: Plan
    returned: Returned
    restarts: list[int] = field(default_factory=list)

    def values(self, rows: Array) -> Values:
        form = self.returned.form
        points = widened_for_weights(form.problem, rows[:, :-1], form.tuning)
        added = take_draws(self.returned.added, rows[:, -1].astype(int))
        return self.problem.values(points, tuning=form.tuning) | added

    def centred(self, rows: Array) -> Values:
        return self.problem.centred_points(rows[:, :-1], self.returned.form.tuning)

    def log_mass(self, rows: Array) -> float:
        """Only the draws are known. They weigh modes rightly only if chains cross between them."""
        return float(np.log(rows[..., 0].size))


def estimate_from(
    form: Form, edit: Edit, data: dict[str, Any], start: Values, engine: str, seed: int
) -> Estimate:
    """Maximise the program from `start`, and find errors by central differences of its gradient.

    stanli polishes the maximum and finds the curvature on either engine.
    """
    loaded = Loaded(edit.code, data)
    is_ml = form.problem.method == "ml"
    # stanli always adds the constraints' Jacobian, which is no part of a likelihood.
    jacobian = loaded.without_model() if is_ml else None

    def density(point: Array) -> tuple[float, Array]:
        height, gradient = evaluate(loaded.model, point)
        if jacobian is None or height == -np.inf:
            return height, gradient
        excess, excess_gradient = evaluate(jacobian.model, point)
        return height - excess, gradient - excess_gradient

    if engine == "cmdstan":
        start = as_written.maximize_in_cmdstan(edit.code, data, start, jacobian=not is_ml)
    best = maximized(density, loaded.start(start, seed), _ITERATIONS, lambda _: None)
    n_added = len(best.point) - Loaded(form.program.code, data).model.n_unconstrained
    wants_errors = is_routine(form.problem)
    converged = bool(best.has_settled and np.isfinite(best.log_density))
    points = best.point[None]
    if wants_errors and converged:
        moves = DIFFERENCE_STEP * np.eye(len(best.point))
        changes = [density(best.point - move)[1] - density(best.point + move)[1] for move in moves]
        axes = axes_of(form.problem, np.array(changes) / (2 * DIFFERENCE_STEP), n_added)
        if axes is None:
            converged = False
        else:
            points = np.vstack([best.point, best.point + DELTA_STEP * axes])

    returned = read_back(form, replace(edit, n_params=n_added), loaded.variables(points))
    problem = returned.problem
    values = problem.values(returned.points[:1]) | take_draws(returned.added, slice(1))
    perturbed = None
    if len(points) > 1:
        moved = problem.values(returned.points[1:], reference=values)
        perturbed = problem.mixture.completed(moved | take_draws(returned.added, slice(1, None)))
    values = problem.mixture.completed(values)
    warnings = []
    if not converged:
        warnings.append(
            "This program seems to have no single maximum: its density is flat or still rising, or "
            "a parameter is at one of its limits. This is the best point found, and it has no "
            "errors."
        )
    return Estimate(
        problem,
        values,
        engine=engine,
        seed=seed,
        warnings=warnings + conflicts(problem, values),
        point=returned.points[0],
        converged=converged,
        starts=1,
        starts_at_best=1,
        perturbed=perturbed,
        wants_errors=wants_errors,
    )
