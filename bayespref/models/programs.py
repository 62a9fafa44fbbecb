"""The Stan programs of a problem: its score model's half, joined to its response's."""

from dataclasses import replace
from math import prod

import numpy as np

from bayespref.arrays import Array, run_ends
from bayespref.assembly import Assembled, Part, assemble
from bayespref.models.problem import Problem
from bayespref.parameters import columns_of
from bayespref.populations import FollowingPopulation
from bayespref.responses.terms import Shown


def program_of(
    problem: Problem,
    *,
    likelihood: str = "total",
    exact_tails: bool = True,
    mixing: Array | None = None,
    with_outputs: bool = False,
) -> Assembled:
    """The program that fits a problem.

    Args:
        likelihood: "total", "none" for the prior alone, or "by_subject" for the same total as a
            sum of each subject's.
        exact_tails: False takes faster formulas, which overflow for extreme scores.
        mixing: The matrix that makes the shared parameters from white ones.
        with_outputs: Also give the scores, natural parameters and pointwise log likelihood.
    """
    is_pointwise = with_outputs or likelihood == "by_subject"
    parts = _parts(problem, problem.structure.part(), is_pointwise)
    whitened = {}
    if mixing is not None:
        shapes = problem.shared_shapes
        whitened = {name: prod(shape) for name, shape in shapes.items()}
        rows = {f"{name}_mixing": mixing[columns_of(shapes, [name])] for name in shapes}
        parts[0] = Part(parts[0].file, parts[0].options, {**parts[0].data, **rows})
    return assemble(
        parts,
        with_outputs=with_outputs,
        whitened=whitened,
        has_prior=problem.method != "ml",
        learns=problem.method == "posterior",
        is_followed=any(
            isinstance(one, FollowingPopulation) for one in problem.learned_populations
        ),
        likelihood=likelihood,
        exact_tails=exact_tails,
    )


def likelihood_of(problem: Problem, exact_tails: bool) -> Assembled:
    """The response alone, as a function of its own parameters and of every cell's "score"."""
    return assemble(
        _parts(problem, Part("scores/given.stan"), is_pointwise=False),
        has_prior=False,
        learns=False,
        is_followed=False,
        likelihood="total",
        exact_tails=exact_tails,
    )


def _cells(problem: Problem) -> Part:
    subject = problem.cells.subject
    n_cells = np.bincount(subject)
    data = {
        "n_subjects": len(n_cells),
        "n_cells": len(subject),
        "cell_subject": subject + 1,
        "last_cell": n_cells.cumsum(),
        "n_judgments": len(problem.data.tasks),
    }
    return Part("joints/cells.stan", {"is_balanced": bool(np.ptp(n_cells) == 0)}, data)


def _parts(problem: Problem, scores: Part, is_pointwise: bool) -> list[Part]:
    tasks, cell, ending = problem.tasks, problem.slot_cell, []
    if is_pointwise:
        tasks, cell = problem.data.tasks, cell[tasks.slots_of(problem.merged_into)]
        if problem.task_weights is not None:
            tasks = replace(tasks, count=tasks.count * problem.task_weights)
        by_subject = {
            "judgment_count": tasks.count,
            "n_judges": len(tasks.subjects),
            "by_judge": np.argsort(tasks.subject, kind="stable") + 1,
            "last_by_judge": run_ends(tasks.subject),
        }
        ending = [Part("joints/by_subject.stan", data=by_subject)]
    *setting, response = problem.response.parts(
        tasks, Shown(cell, len(problem.cells), is_pointwise)
    )
    return [_cells(problem), *setting, scores, response, *ending]
