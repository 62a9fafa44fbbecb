"""A Laplace approximation with importance resampling, for a model that subjects share."""

import numpy as np

from bayespref.core.arrays import Array
from bayespref.engines import load_program
from bayespref.engines.base import Program
from bayespref.inference.approximation.hierarchical import STAGE
from bayespref.inference.approximation.likelihood import evaluated
from bayespref.inference.metric import principal_curvatures
from bayespref.inference.parallel import Workers
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of
from bayespref.populations import Tuning

PROPOSALS_PER_DRAW = 4
_MOST_ITERATIONS, _SHIFTS, _SHIFT_DRAWS = 2000, 3, 100
_LEAST_CURVATURE = 0.01


def proposals(
    problem: Problem,
    tuning: Tuning,
    start: Array,
    n: int,
    engine: str,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[Array, Array, Array, bool]:
    """Points, their log densities and log importance weights, and whether the mode was found."""
    program = load_program(program_of(problem, tuning=tuning), problem.shapes, engine)
    (mode,) = workers.run(program.maximize, [(start, _MOST_ITERATIONS)])
    workers.expect(STAGE, n + 2 * _SHIFTS * _SHIFT_DRAWS)
    sizes, axes = principal_curvatures(program, mode.point)
    root = (axes / np.sqrt(sizes.clip(_LEAST_CURVATURE))).T
    centre = _towards_the_mean(program, mode.point, root, rng, workers)
    # Student's t has safer tails. In many dimensions, few degrees of freedom would waste draws.
    df = 6 + 2 * problem.size
    noise = rng.standard_normal((n, problem.size)) / np.sqrt(rng.chisquare(df, (n, 1)) / df)
    log_proposal = -(df + problem.size) / 2 * np.log1p(np.vecdot(noise, noise) / df)
    points = centre + noise @ root
    density = np.nan_to_num(evaluated(program, points, workers)[0], nan=-np.inf)
    return points, density, density - log_proposal, mode.has_settled and bool(sizes[0] > 0)


def _towards_the_mean(
    program: Program, centre: Array, root: Array, rng: np.random.Generator, workers: Workers
) -> Array:
    """Newton's steps on the mean gradient, since a skewed posterior's mass lies off its mode."""
    moves = rng.standard_normal((_SHIFT_DRAWS, len(root))) @ root
    for _ in range(_SHIFTS):
        gradients = evaluated(program, np.vstack([centre + moves, centre - moves]), workers)[1]
        step = np.nan_to_num(root @ gradients.mean(0)).clip(-1, 1)
        centre = centre + 0.7 * step @ root
    return centre
