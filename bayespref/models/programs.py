"""The Stan programs of a problem: its score model's half, joined to its response's."""

from dataclasses import replace
from math import prod

import numpy as np

from bayespref.core.arrays import Array
from bayespref.core.assembly import Assembled, Part, assemble
from bayespref.core.parameters import columns_of
from bayespref.data.tasks import Tasks
from bayespref.models.populations import ConditionalPopulation, Site, Tuning
from bayespref.models.problem import Problem
from bayespref.models.responses.terms import Shown


def program_of(
    problem: Problem,
    *,
    likelihood: str = "total",
    exact_tails: bool = True,
    tuning: Tuning | None = None,
    whitening: Array | None = None,
    with_outputs: bool = False,
) -> Assembled:
    """The program that fits a problem.

    Args:
        likelihood: "total", "none" for the prior alone, or "by_subject" for the same total as a
            sum of each subject's.
        exact_tails: False takes faster formulas, which overflow for extreme scores.
        tuning: The sites by which subjects are non-centred.
        whitening: The matrix that makes the shared parameters from white ones.
        with_outputs: Also give the scores, natural parameters and pointwise log likelihood.
    """
    likelihood = _form(problem, likelihood)
    parts = _parts(problem, problem.structure.part(), likelihood, with_outputs)
    whitened = {}
    data = dict(parts[0].data)
    for one in problem.learned_populations:
        data |= one.site_data((tuning or problem.blank_tuning)[one.name])
    if whitening is not None:
        shapes = problem.shared_shapes
        whitened = {name: prod(shape) for name, shape in shapes.items()}
        data |= {f"{name}_whitening": whitening[columns_of(shapes, [name])] for name in shapes}
    parts[0] = replace(parts[0], data=data)
    return assemble(
        parts,
        with_outputs=with_outputs,
        whitened=whitened,
        named=problem.named,
        has_prior=problem.method != "ml",
        learns=problem.method == "posterior",
        is_conditional=any(
            isinstance(one, ConditionalPopulation) for one in problem.learned_populations
        ),
        likelihood=likelihood,
        exact_tails=exact_tails,
    )


def plain_program_of(problem: Problem) -> Assembled:
    """The same model as a textbook would write it."""
    response = problem.response
    (tasks, cell) = _one_by_one(problem)
    tasks, cell, ending = problem.mixture.plain_ending(tasks, cell, len(problem.cells))
    own = response.plain_part(tasks, cell)
    dispersion = response.dispersion
    divided = (
        "score ./ dispersion[cell_subject]"
        if dispersion.by_subject
        else "score / common_dispersion"
    )
    own = replace(own, options={**own.options, **_options(problem), "in_errors": divided})
    return assemble(
        [
            _cells(problem, len(tasks)),
            *response.parameters.parts(),
            problem.structure.part(),
            own,
            ending,
        ],
        with_outputs=True,
        plain=True,
        named=problem.named,
        has_prior=problem.method != "ml",
        learns=problem.method == "posterior",
    )


def likelihood_of(problem: Problem, exact_tails: bool) -> Assembled:
    """The response alone, as a function of its own parameters and of every cell's "score"."""
    likelihood = _form(problem, "total")
    return assemble(
        _parts(problem, Part("scores/given.stan"), likelihood),
        has_prior=False,
        learns=False,
        is_conditional=False,
        likelihood=likelihood,
        exact_tails=exact_tails,
    )


def subjects_likelihood_of(problem: Problem) -> Assembled:
    """Each subject's log likelihood, from their centred parameters, times a "subject_factor"."""
    return assemble(
        _parts(problem, problem.structure.part(), "separate"),
        has_prior=False,
        learns=False,
        is_conditional=False,
        likelihood="separate",
        exact_tails=True,
    )


def marginal_program_of(problem: Problem, item_site: Site | None, *ending: Part) -> Assembled:
    """The priors of the parameters that subjects share. The `ending` stands for the subjects."""
    scores = problem.structure.part()
    if problem.structure.residuals and item_site:
        site_data = problem.structure.residuals.site_data(item_site)
        scores = replace(scores, data={**scores.data, **site_data})
    return assemble(
        [*_parts(problem, scores, "marginal"), *ending],
        named=problem.named,
        has_prior=True,
        learns=True,
        is_conditional=False,
        likelihood="marginal",
        exact_tails=True,
    )


def _form(problem: Problem, likelihood: str) -> str:
    """Segments have no total but the sum over subjects."""
    return "by_subject" if likelihood == "total" and problem.model.n_segments else likelihood


def _cells(problem: Problem, n_judgments: int) -> Part:
    subject = problem.cells.subject
    n_segments = problem.mixture.n_components
    n_cells = np.bincount(subject)
    data = {
        "n_subjects": len(n_cells),
        "n_segments": n_segments,
        "n_cells": n_segments * len(subject),
        "cell_subject": np.tile(subject + 1, n_segments),
        "last_cell": n_cells.cumsum(),
        "n_judgments": n_judgments,
    }
    return Part("joints/cells.stan", {"is_balanced": bool(np.ptp(n_cells) == 0)}, data)


def _parts(
    problem: Problem, scores: Part, likelihood: str, with_outputs: bool = False
) -> list[Part]:
    tasks = problem.tasks
    cell = problem.slot_cell
    mixture = problem.mixture
    ending = []
    is_summed = likelihood in ("by_subject", "separate")
    is_pointwise = with_outputs or is_summed or problem.model.n_segments > 0
    if is_pointwise:
        tasks, cell = mixture.stan_judgments(*_one_by_one(problem), len(problem.cells))
        ending = [mixture.stan_ending(tasks)]
    shown = Shown(cell, mixture.n_components * len(problem.cells), is_pointwise)
    response = problem.response
    own = problem.response.part(tasks, shown)
    own = Part(own.file, {**own.options, **_options(problem)}, own.data, is_summed)
    return [_cells(problem, len(tasks)), *response.parameters.parts(), scores, own, *ending]


def _one_by_one(problem: Problem) -> tuple[Tasks, Array]:
    """The data's own tasks, with any survey weights in their counts, and each slot's cell."""
    tasks = problem.data.tasks
    if problem.survey_weights is not None:
        tasks = replace(tasks, count=tasks.count * problem.survey_weights)
    return tasks, problem.slot_cell[problem.tasks.slots_of(problem.merged_into)]


def _options(problem: Problem) -> dict[str, bool]:
    return {
        "is_probit": problem.response.link == "probit",
        "is_relative": problem.response.is_relative,
        "has_dispersion": problem.response.dispersion.is_estimated,
    }
