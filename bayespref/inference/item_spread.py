"""Learning the items' spread for a posterior mode, from the Laplace marginal likelihood.

A joint mode of the items and their spread would put the spread at zero. So the items are
integrated out of a quadratic log likelihood, and the mode is found again at the spread that gives.
"""

import numpy as np
from scipy.special import softmax

from bayespref.core.arrays import Array
from bayespref.core.parameters import columns_of
from bayespref.core.threads import one_blas_thread
from bayespref.engines import load_program
from bayespref.engines.base import Optimum, Program
from bayespref.inference.metric import hessian_times
from bayespref.inference.parallel import Workers
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of
from bayespref.populations import LearnedSpread
from bayespref.results.shrinkage import deviations, mean_gradient, skew

_MOST_ROUNDS, _ITERATIONS = 12, 10_000
_SETTLED = 0.1
"""A change of the log spread below this many of its standard errors, or else below 1%."""
_MOST_EXACT, _MOST_EXACT_WORK, _N_PROBES = 1500, 2e7, 16
_N_SKEW_PROBES = 4
_STEP, _FLAT = 1e-5, 1e-6


def with_learned_spread(
    problem: Problem, best: Optimum, engine: str, workers: Workers
) -> tuple[Problem, Optimum]:
    """The problem that holds the items' spread where the data put it, and its mode near `best`."""
    residuals = problem.structure.residuals
    if not residuals:
        return problem, best
    prior = next(term for term in problem.priors if term.name == "item_spread").distribution
    program = load_program(program_of(problem), problem.shapes, engine)
    held = residuals.typical_spread
    for _ in range(_MOST_ROUNDS):
        precision, linear = _likelihood_of_deviations(problem, program, best.point, held)
        log_spread, log_marginal = _marginal(precision, linear, held)
        weight = softmax(log_marginal + prior.log_density(np.exp(log_spread)[:, None]) + log_spread)
        # The root mean square gives normal errors the variance that the posterior has.
        spread = float(np.sqrt(weight @ np.exp(2 * log_spread)))
        log_error = float(np.sqrt(weight @ (log_spread - weight @ log_spread) ** 2))
        n_params = float(np.sum(precision / (precision + spread**-2)))
        learned = LearnedSpread(spread, spread * log_error, n_params)
        problem = Problem(problem.model, problem.data, "map", item_spread=learned)
        program = load_program(program_of(problem), problem.shapes, engine)
        (best,) = workers.run(program.maximize, [(best.point, _ITERATIONS)], 0)
        if abs(np.log(spread / held)) < max(_SETTLED * log_error, 0.01):
            break
        held = spread
    return problem, best


def _marginal(precision: Array, linear: Array, near: float) -> tuple[Array, Array]:
    """A grid of log spreads, and the log likelihood of each with the deviations integrated out."""

    def at(log_spread: float) -> float:
        variance = np.exp(2 * log_spread)
        ratio = 1 + variance * precision
        return float(np.sum(linear**2 * variance / ratio - np.log(ratio)) / 2)

    # Many items leave a peak that only a finer grid resolves.
    grid = np.log(near) + np.linspace(-5, 5, 101)
    heights = np.array([at(point) for point in grid])
    low, high = grid[heights > heights.max() - 20][[0, -1]]
    grid = np.linspace(low - 0.1, high + 0.1, 101)
    return grid, np.array([at(point) for point in grid])


def _likelihood_of_deviations(
    problem: Problem, program: Program, point: Array, spread: float
) -> tuple[Array, Array]:
    """The precision and linear term of independent combinations of the items' deviations.

    For a large problem those are the deviations themselves, whose correlations are then ignored.
    """
    estimates = deviations(problem, point[None])[0]
    if problem.size <= _MOST_EXACT and problem.size * problem.work <= _MOST_EXACT_WORK:
        slopes = (deviations(problem, point + _STEP * np.eye(len(point))) - estimates) / _STEP
        curvature = hessian_times(program, point, np.eye(len(point)))
        with one_blas_thread:
            sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
            anchor = problem.structure.anchor
            kept = slice(anchor.n_rotations if anchor else 0, None)
            axes = (axes[:, kept] / np.sqrt(sizes[kept].clip(_FLAT))).T
            root = axes @ slopes
            variance, turn = np.linalg.eigh(root.T @ root)
        if problem.is_nearly_normal:  # Far items lie further out than their mode.
            estimates = estimates + skew(program, point, axes) @ slopes
        # A map's rotation leaves some combinations with no variance of their own.
        is_free = variance > 1e-9 * variance.max()
        whole = 1 / variance[is_free]
        estimates = (estimates @ turn)[is_free]
    else:
        rows = columns_of(problem.shapes, ["item_free"])
        signs = np.zeros((_N_PROBES, len(point)))
        signs[:, rows] = np.random.default_rng(0).choice([-1.0, 1.0], (_N_PROBES, len(rows)))
        whole = np.mean(signs * hessian_times(program, point, signs), axis=0)[rows]
        whole = np.maximum(whole, spread**-2)
        if problem.is_nearly_normal:
            probes = signs[:_N_SKEW_PROBES] / np.sqrt(_N_SKEW_PROBES)
            probes[:, rows] /= np.sqrt(whole)
            estimates = estimates + mean_gradient(program, point, probes)[rows] / whole
    precision = np.maximum(whole - spread**-2, 0)
    is_seen = precision > 1e-4 * spread**-2
    return precision, is_seen * (precision + spread**-2) * estimates
