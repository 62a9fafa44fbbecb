"""The Stan programs of a problem: its score model's half, joined to its response's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, Values, group_rows, n_draws, sum_by
from bayespref.core.assembly import Assembled, Part, assemble
from bayespref.core.parameters import Reparameterisation, Shapes, columns_of, pack, unpack
from bayespref.data.tasks import NOBODY, Tasks
from bayespref.errors import DataError
from bayespref.models.populations import ConditionalPopulation, Site, Tuning
from bayespref.models.problem import Problem
from bayespref.models.responses.blocks import Shown

_TOLERANCE = 0.01
"""In comparing draws with the built-in program's. CmdStan's files may have only six digits."""


@dataclass(frozen=True, eq=False)
class Whitening:
    """The `matrix` that makes the blocks of `shapes` from white parameters."""

    shapes: Shapes
    matrix: Array

    @property
    def sizes(self) -> dict[str, int]:
        return {name: prod(shape) for name, shape in self.shapes.items()}

    @property
    def data(self) -> dict[str, Array]:
        return {
            f"{name}_whitening": self.matrix[columns_of(self.shapes, [name])]
            for name in self.shapes
        }


def program_of(
    problem: Problem,
    *,
    likelihood: str = "total",
    exact_tails: bool = True,
    tuning: Tuning | None = None,
    whitening: Array | None = None,
    with_outputs: bool = False,
) -> Assembled:
    """The tuned program, which fits a problem.

    Args:
        likelihood: "total", "none" for the prior alone, or "by_subject" for the same total as a
            sum of each subject's.
        exact_tails: False takes faster formulas, which overflow for extreme scores.
        tuning: The sites by which subjects are non-centred.
        whitening: The matrix that makes the shared parameters from white ones.
        with_outputs: Also give the scores, natural parameters and pointwise log likelihood.
    """
    if likelihood == "total":
        likelihood = _whole_likelihood(problem)
    populations = problem.learned_populations
    data: dict[str, Any] = {}
    for population in populations:
        data |= population.site_data((tuning or problem.blank_tuning)[population.name])
    whitened = None if whitening is None else Whitening(problem.shared_shapes, whitening)
    if whitened:
        data |= whitened.data
    scores = problem.structure.part()
    scores = replace(scores, data={**data, **scores.data})
    return assemble(
        _tuned_parts(problem, scores, likelihood, with_outputs),
        has_prior=problem.method != "ml",
        learns=problem.method == "posterior",
        likelihood=likelihood,
        named=problem.named,
        with_outputs=with_outputs,
        whitened=whitened.sizes if whitened else None,
        exact_tails=exact_tails,
        is_conditional=any(isinstance(each, ConditionalPopulation) for each in populations),
    )


def plain_program_of(problem: Problem) -> Assembled:
    """The same model as a textbook would write it."""
    response = problem.response
    tasks, cell, ending = problem.mixture.plain_ending(*_unmerged(problem), len(problem.cells))
    teams, shown = _teams(problem, tasks, cell, is_pointwise=True)
    return assemble(
        [
            _cells(problem, len(tasks)),
            *response.parameters.parts(),
            problem.structure.part(),
            *teams,
            response.plain_part(tasks, shown.cell),
            ending,
        ],
        plain=True,
        has_prior=problem.method != "ml",
        learns=problem.method == "posterior",
        named=problem.named,
        with_outputs=True,
    )


def likelihood_of(problem: Problem, exact_tails: bool) -> Assembled:
    """The response alone, as a function of its own parameters and of every cell's "score"."""
    likelihood = _whole_likelihood(problem)
    parts = _tuned_parts(problem, Part("scores/given.stan"), likelihood)
    return assemble(parts, likelihood=likelihood, exact_tails=exact_tails, is_conditional=False)


def slots_likelihood_of(problem: Problem, tasks: Tasks) -> Assembled:
    """The response with its priors, as a function of its parameters and every slot's "score"."""
    n_slots = len(tasks.item)
    cells = _cells(problem, len(tasks))
    data = {"n_cells": n_slots, "cell_subject": tasks.subject[tasks.task] + 1}
    parts = [
        replace(cells, data={**cells.data, **data}),
        *problem.response.parameters.parts(),
        Part("scores/given.stan"),
        problem.response.part(tasks, Shown(np.arange(n_slots), n_slots, is_pointwise=False)),
    ]
    return assemble(
        parts, has_prior=True, named=problem.named, exact_tails=True, is_conditional=False
    )


def subjects_likelihood_of(
    problem: Problem, subjects: Array, tasks: Tasks, cell: Array, n_cells: int
) -> Assembled:
    """Some subjects' log likelihoods, each times a "subject_factor", from their cells' "score".

    Args:
        tasks: Theirs, with the subjects numbered from 0.
        cell: That of each slot. Each subject has an equal share of the `n_cells`.
    """
    cells = _cells(problem, len(tasks))
    data = {"n_cells": n_cells, "cell_subject": np.repeat(subjects + 1, n_cells // len(subjects))}
    among_all = replace(tasks, subjects=problem.data.subjects, subject=subjects[tasks.subject])
    response = problem.response.part(among_all, Shown(cell, n_cells, is_pointwise=True))
    parts = [
        replace(cells, data={**cells.data, **data}),
        *problem.response.parameters.parts(),
        Part("scores/given.stan"),
        replace(response, feeds_model=True),
        problem.mixture.stan_ending(tasks),
    ]
    return assemble(parts, likelihood="separate", exact_tails=True, is_conditional=False)


def marginal_parts(problem: Problem, item_site: Site | None) -> list[Part]:
    """The priors of the parameters that subjects share."""
    scores = problem.structure.part()
    if problem.structure.residuals and item_site:
        site_data = problem.structure.residuals.site_data(item_site)
        scores = replace(scores, data={**scores.data, **site_data})
    return _tuned_parts(problem, scores, "marginal")


def marginal_program_of(
    problem: Problem, parts: Sequence[Part], whitening: Whitening | None = None
) -> Assembled:
    """From the `marginal_parts`, and any further ones that stand for the subjects."""
    if whitening:
        parts = [*parts[:-1], replace(parts[-1], data={**parts[-1].data, **whitening.data})]
    return assemble(
        parts,
        whitened=whitening.sizes if whitening else None,
        has_prior=True,
        learns=True,
        likelihood="marginal",
        named=problem.named,
        exact_tails=True,
    )


def _whole_likelihood(problem: Problem) -> str:
    """With segments, the total has to be summed subject by subject."""
    return "by_subject" if problem.model.n_segments else "total"


def _cells(problem: Problem, n_judgments: int) -> Part:
    """The first part of every program. It carries the options that both halves read."""
    response = problem.response
    subject = problem.cells.subject
    n_segments = problem.mixture.n_components
    n_cells = np.bincount(subject)
    options = {
        "is_balanced": bool(np.ptp(n_cells) == 0),
        "is_probit": response.link == "probit",
        "is_relative": response.is_relative,
        "has_dispersion": response.dispersion.is_estimated,
        "has_teams": False,
    }
    data = {
        "n_subjects": len(n_cells),
        "n_segments": n_segments,
        "n_cells": n_segments * len(subject),
        "cell_subject": np.tile(subject + 1, n_segments),
        "last_cell": n_cells.cumsum(),
        "n_judgments": n_judgments,
    }
    return Part("joints/cells.stan", options, data)


def _tuned_parts(
    problem: Problem, scores: Part, likelihood: str, with_outputs: bool = False
) -> list[Part]:
    """The cells, the response's parameters, `scores`, teams, the response and a sum by subject."""
    tasks = _discounted(problem, problem.tasks)
    cell = problem.slot_cell
    mixture = problem.mixture
    ending = []
    is_summed = likelihood == "by_subject"
    is_pointwise = with_outputs or is_summed or problem.model.n_segments > 0
    if is_pointwise:
        tasks, cell = mixture.stan_judgments(*_unmerged(problem), len(problem.cells))
        ending = [mixture.stan_ending(tasks)]
    teams, shown = _teams(problem, tasks, cell, is_pointwise)
    return [
        _cells(problem, len(tasks)),
        *problem.response.parameters.parts(),
        scores,
        *teams,
        replace(problem.response.part(tasks, shown), feeds_model=is_summed),
        *ending,
    ]


def _teams(
    problem: Problem, tasks: Tasks, cell: Array, is_pointwise: bool
) -> tuple[list[Part], Shown]:
    """Any part that sums the members' cells, and where the response finds each slot's score."""
    n_cells = problem.mixture.n_components * len(problem.cells)
    if tasks.team is None:
        return [], Shown(cell, n_cells, is_pointwise)
    member: Array = np.full(tasks.team.shape, n_cells)
    member[tasks.team != NOBODY] = cell
    team, example = group_rows([member])
    data = {"n_teams": len(example), "n_members": member.shape[1], "member": member[example].T + 1}
    part = Part("joints/teams.stan", {"has_teams": True}, data)
    return [part], Shown(team, len(example), is_pointwise)


def _discounted(problem: Problem, tasks: Tasks) -> Tasks:
    """With their counts divided by any design effect that was learned with a drift."""
    if problem.item_spread is None or problem.item_spread.design_effect == 1:
        return tasks
    return replace(tasks, count=tasks.count / problem.item_spread.design_effect)


def _unmerged(problem: Problem) -> tuple[Tasks, Array]:
    """The data's tasks, with any survey weights in their counts, and each slot's cell."""
    tasks = _discounted(problem, problem.data.tasks)
    if problem.survey_weights is not None:
        tasks = replace(tasks, count=tasks.count * problem.survey_weights)
    return tasks, problem.cells_shown(np.arange(len(tasks)))


@dataclass(frozen=True, eq=False)
class Form:
    """A program to export, plain or tuned, and the conversions between its variables and points.

    In either form, points are the problem's raw parameters, non-centred by `tuning`.
    """

    problem: Problem
    is_plain: bool
    tuning: Tuning | None = None

    @cached_property
    def program(self) -> Assembled:
        if self.is_plain:
            return plain_program_of(self.problem)
        return program_of(self.problem, tuning=self.tuning, with_outputs=True)

    def parameters(self, point: Array) -> Values:
        """The values of the program's parameters at one point, in the shapes that it declares."""
        variables = unpack(point[None], self.problem.shapes)
        if self.is_plain:
            raw = self.problem.centred(variables, self.tuning)
            variables = dict(raw)
            for step in self._reparameterisations:
                variables |= step.to_plain(raw)
        parameters = {}
        for declared in self.program.parameters:
            draw = variables[declared.name]
            parameters[declared.name] = draw.reshape(declared.shape(draw.shape[1:]))
        return parameters

    def points(self, outputs: Values) -> Array:
        """The points that draws of the program's variables stand for."""
        problem = self.problem
        n = n_draws(outputs)
        examples = self.parameters(problem.point({}) + 0.1)
        raw = unpack(np.zeros((n, problem.size)), problem.shapes)
        try:
            for name, example in examples.items():
                if name in outputs and outputs[name].shape[1:] != example.shape:
                    raise DataError(
                        f"In these draws {name} has the shape {outputs[name].shape[1:]}, but for "
                        f"this model and these data it has {example.shape}. Give a new parameter a "
                        "new name."
                    )
                if name in raw and example.size == raw[name][0].size:
                    raw[name] = outputs[name].reshape(raw[name].shape)
            with np.errstate(all="ignore"):  # Whatever is not finite is refused below.
                for step in self._reparameterisations:
                    for name, block in step.to_raw(outputs, raw).items():
                        raw[name] = block.reshape(raw[name].shape)
        except KeyError as error:
            raise DataError(
                f"The draws have no {error}, which is needed to read them as this model's. Keep it "
                "as a parameter, a transformed parameter or a generated quantity."
            ) from None
        if not all(np.isfinite(block).all() for block in raw.values()):
            raise DataError("Some draws are not finite, or lie outside the model's own limits.")
        return self.retuned(raw) if self.is_plain else pack(raw, problem.shapes, n)

    def redefined(self, outputs: Values, points: Array) -> list[str]:
        """The variables whose draws differ from what the built-in program has at these points."""
        problem = self.problem
        drawn = [self.parameters(point) for point in points]
        expected = {name: np.array([draw[name] for draw in drawn]) for name in drawn[0]}
        expected["score"] = problem.cell_scores(problem.centred_points(points, self.tuning))
        found = []
        for name, value in expected.items():
            if name not in outputs or outputs[name].shape != value.shape or not value.size:
                continue
            gap = outputs[name] - value
            if name == "score":  # The forms may count a subject's scores from another level.
                gap = self._centred_by_subject(gap)
            if np.median(abs(gap).reshape(len(gap), -1).max(1)) > _TOLERANCE:
                found.append(name)
        return found

    def _centred_by_subject(self, by_cell: Array) -> Array:
        """Draws by cells, less their mean within each subject and segment."""
        subject = self.problem.cells.subject
        segment = np.arange(self.problem.mixture.n_components)[:, None]
        group = (subject + segment * (subject.max() + 1)).ravel()
        means = sum_by(group, by_cell, group.max() + 1) / np.bincount(group).clip(1)
        return by_cell - means[:, group]

    @property
    def answer_names(self) -> set[str]:
        """The data and variables through which the program sees the answers."""
        problem = self.problem
        others = [problem.structure.part(), *problem.response.parameters.parts()]
        shared = {name for part in others for name in part.data} | {"cell_subject", "last_cell"}
        sites = [f"{population.name}_" for population in problem.learned_populations]
        answers = {name for name in self.program.data if not name.startswith(("n_", *sites))}
        return (answers - shared) | {"log_lik", "log_lik_by_subject"}

    def retuned(self, centred: Values) -> Array:
        """The points of centred raw parameters."""
        return self.problem.non_centred_points(centred, self.tuning)

    @property
    def _reparameterisations(self) -> list[Reparameterisation]:
        if not self.is_plain:
            return []
        return [*self.problem.response.parameters.plain_form, *self.problem.structure.plain_form]
