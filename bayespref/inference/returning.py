"""From the output of a program that the user ran to an ordinary fit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.engines.as_written import Outputs, parameters_block, statements_about
from bayespref.errors import DataError
from bayespref.inference.chains import Plan
from bayespref.inference.draws import Draws
from bayespref.inference.mode_masses import posterior_of
from bayespref.models.edit import Edit
from bayespref.models.forms import Form
from bayespref.models.problem import LOG_LIK, Problem
from bayespref.results import Posterior
from bayespref.results.standard_errors import widened_for_weights

_N_COMPARED = 50
_MOST_LISTED = 100
_SLIGHT = 1e-3
"""In ln L. CmdStan's files may have only six digits."""


@dataclass(frozen=True)
class Returned:
    """Draws as points of a problem that knows of the edit, and the values that those lack."""

    problem: Problem
    points: Array
    added: Values

    @classmethod
    def of(cls, form: Form, edit: Edit, outputs: Values) -> "Returned":
        built_in = form.problem
        points = form.points(outputs)
        some = np.unique(np.linspace(0, len(points) - 1, _N_COMPARED).astype(int))
        values = built_in.natural(points[some], form.tuning)
        _require_variables(form, values, outputs)
        is_own = _has_own_likelihood(built_in, values, take_draws(outputs, some))
        taken = {*values, *built_in.dims, *built_in.coords, "chain", "draw", "task", "membership"}
        new = {
            name: f"{name}_stan" if name in taken else name
            for name in outputs
            if name not in form.program.outputs and outputs[name].size
        }
        about_answers = partial(statements_about, form.answer_names)
        declared = set(re.findall(r"\w+", parameters_block(edit.code)))
        edit = replace(
            edit,
            shapes={own: outputs[name].shape[1:] for name, own in new.items()},
            listed=[
                own
                for name, own in new.items()
                if name in declared or outputs[name][0].size <= _MOST_LISTED
            ],
            has_own_likelihood=is_own,
            redefined=form.redefined(take_draws(outputs, some), points[some]),
            hides_likelihood=not is_own
            and about_answers(edit.code) != about_answers(form.program.code),
        )
        added = {own: outputs[name] for name, own in new.items()}
        problem = edit.problem(built_in.model, built_in.data, built_in.method, built_in.item_spread)
        return cls(problem, points, added | ({LOG_LIK: outputs["log_lik"]} if is_own else {}))

    def require_errors(self) -> None:
        problem = self.problem
        is_widened = problem.survey_weights is not None and problem.structure.search.has_one_optimum
        if is_widened and self.added:
            raise DataError(
                "With survey weights, this posterior must be widened by the built-in likelihood's "
                "sandwich. That cannot allow for new variables or another likelihood."
            )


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


def _has_own_likelihood(problem: Problem, values: Values, outputs: Values) -> bool:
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


@dataclass(frozen=True)
class _Source:
    """Stands for a sampler. A draw's row is its point, and then its number."""

    problem: Problem
    plan: Plan
    form: Form
    added: Values
    restarts: list[int] = field(default_factory=list)

    def values(self, rows: Array) -> Values:
        points = widened_for_weights(self.form.problem, rows[:, :-1], self.form.tuning)
        added = take_draws(self.added, rows[:, -1].astype(int))
        return self.problem.values(points, tuning=self.form.tuning) | added

    def centred(self, rows: Array) -> Values:
        return self.problem.centred_points(rows[:, :-1], self.form.tuning)

    def log_mass(self, rows: Array) -> float:
        """Only the draws are known. They weigh modes rightly only if chains cross between them."""
        return float(np.log(rows[..., 0].size))


def posterior_from(form: Form, edit: Edit, outputs: Outputs, about: Mapping[str, Any]) -> Posterior:
    """`about` has the engine and the seed."""
    if outputs.statistics.shape[1] < 10:
        raise DataError("A posterior needs at least 10 draws in each chain.")
    returned = Returned.of(form, edit, outputs.variables)
    problem = returned.problem
    returned.require_errors()
    rows = np.c_[returned.points, np.arange(n_draws(outputs.variables))]
    source = _Source(
        problem,
        Plan(target_accept=outputs.target_accept, max_depth=outputs.max_depth),
        form,
        returned.added,
    )
    draws = Draws(source, rows.reshape(*outputs.statistics.shape[:2], -1), outputs.statistics)
    return posterior_of(problem, [draws], can_weigh=False, prior_only=False, **about)
