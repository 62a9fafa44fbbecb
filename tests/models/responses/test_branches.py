"""The nested likelihood that the approximation uses, against Stan's."""

import numpy as np
import pytest
from nested_logit import NAMES, study

import bayespref as bp
from bayespref.core.parameters import pack, unpack
from bayespref.engines import load_program
from bayespref.models.problem import Problem
from bayespref.models.programs import subjects_likelihood_of


@pytest.mark.parametrize("size", [1, 30])
def test_the_quick_likelihood_and_its_gradients_are_stan_s(size):
    rng = np.random.default_rng(0)
    table = study(n_subjects=3, n_tasks=6)
    table = table[(table["chosen"] == 1) | (rng.random(len(table)) < 0.8)]
    data = bp.Choices(table.assign(count=1 + table["task"] % 3), item=NAMES, would_buy="buy")
    model = bp.Scale(NAMES, individual=True, nests={"brand": [["a"], ["c"]]})
    problem = Problem(model, data, "posterior")
    tasks = problem.tasks
    cell = tasks.subject[tasks.task] * len(data.items) + tasks.item
    n_cells = 3 * len(data.items)
    shapes = {"score": (n_cells,), "nest_free": (2,), "subject_factor": (3,)}
    assembled = subjects_likelihood_of(problem, np.arange(3), tasks, cell, n_cells)
    program = load_program(assembled, shapes, "stanli")
    score = (size * rng.normal(size=(n_cells, 5))).astype(np.float32)
    raw = np.array([-1.0, 0.05])
    weights = rng.random((3, 5))

    def stan(factors):
        point = {"score": score.T, "nest_free": raw, "subject_factor": factors}
        return unpack(program.gradients(pack(point, shapes, 5))[1], shapes)

    quick = problem.response.quick_with_parameters(tasks, cell, n_cells)
    loglik, gradient = quick(score, raw)
    np.testing.assert_allclose(loglik.T, stan(1)["subject_factor"], rtol=1e-5)
    np.testing.assert_allclose(gradient.T, stan(1)["score"], atol=1e-4 * size)
    expected = stan(weights.T)["nest_free"].sum(0)
    np.testing.assert_allclose(quick.raw_gradient(score, raw, weights), expected, rtol=1e-3)
