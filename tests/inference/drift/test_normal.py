"""The sparse normal against a dense one, whose Hessian comes from the fit's own Stan program."""

import numpy as np
import pytest
from combinations import data_of

import bayespref as bp
from bayespref.core.parameters import pack
from bayespref.engines.base import hessian_times
from bayespref.inference.drift import Draws, DriftFit
from bayespref.inference.drift.normal import Normal
from bayespref.inference.running import workers
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["timed tied pairs", "timed ratings", "timed best-worst"])
def test_the_mode_and_the_covariance_are_those_of_the_stan_program(kind):
    model = bp.Scale(order_effect="pairs" in kind)
    with workers(None, False) as pool:
        fit = DriftFit(Problem(model, data_of(kind), "map"), pool)
        problem = fit.problem
        mode = fit.mode().point
        program = pool.load(program_of(problem), problem.shapes)
        assert abs(program.gradients(mode[None])[1]).max() < 1e-3

        learner = fit._learner
        identity = np.eye(problem.size)
        scales = learner.scales.copy()
        scales[:2, 0] = problem.item_spread.estimate, problem.item_spread.drift
        to_points = pack(
            fit.raw(Draws(identity, scales.repeat(problem.size, 1))), problem.shapes, problem.size
        ).T
        normal = Normal(
            learner.likelihood.quadratic(np.linalg.solve(to_points, mode)), learner.prior, scales
        )
    expected = np.linalg.inv(hessian_times(program, mode, identity, 1e-6))
    size = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    solved = normal.solve(identity, tolerance=1e-12)
    assert abs((to_points @ solved @ to_points.T - expected) / size).max() < 0.01

    n_contrasts = len(learner.prior.scale)
    units = np.eye(n_contrasts + normal.quadratic.root.shape[0])
    root = to_points @ solved @ normal.noise(units[:n_contrasts], units[n_contrasts:])
    assert abs((root @ root.T - expected) / size).max() < 0.01
