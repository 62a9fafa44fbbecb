"""Learning the items' spread for a posterior mode, from the Laplace marginal likelihood.

A joint mode of the items and their spread would put the spread at zero. So the items are
integrated out of a quadratic log likelihood. That holds only near the spread at which the mode was
found, so modes are found at several, and the marginal likelihood is pieced together from them.
"""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import softmax

from bayespref.core.arrays import Array
from bayespref.core.parameters import columns_of
from bayespref.core.threads import one_blas_thread
from bayespref.engines import load_program
from bayespref.engines.base import Optimum, Program
from bayespref.inference.metric import hessian_times
from bayespref.inference.parallel import Workers
from bayespref.models.populations import LearnedSpread
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of
from bayespref.results.shrinkage import deviations, limited, mean_gradient, skew

_MOST_ROUNDS = 12
_ITERATIONS = 10_000
_NEAR = 0.5
"""A log spread within this many standard errors of a mode's, or else within 1%, needs no other."""
_LONGEST_STEP = 0.5
_UNLIKELY = 8.0
"""Wider spreads are tried, in such steps of the log, until the log posterior falls by this."""
_MOST_EXACT = 1500
_MOST_EXACT_WORK = 2e7
_N_PROBES = 16
_N_SKEW_PROBES = 4
_STEP = 1e-5
_FLAT = 1e-6


Quadratics = dict[float, tuple[Array, Array]]
"""By log spread: the precision and linear term of the deviations' likelihood, around its mode."""


def with_learned_spread(
    problem: Problem, best: Optimum, engine: str, workers: Workers
) -> tuple[Problem, Optimum]:
    """The problem that holds the items' spread where the data put it, and its mode near `best`."""
    residuals = problem.structure.residuals
    if not residuals:
        return problem, best
    prior = next(term for term in problem.priors if term.name == "item_spread").distribution
    program = load_program(program_of(problem), problem.shapes, engine)
    spread = residuals.typical_spread
    quadratics: Quadratics = {}
    for n in range(1, _MOST_ROUNDS + 1):
        quadratics[np.log(spread)] = _likelihood_of_deviations(problem, program, best.point, spread)
        grid, log_posterior = _marginal(quadratics)
        log_posterior += prior.log_density(np.exp(grid)[:, None]) + grid
        learned = _summary(grid, log_posterior, quadratics)
        distance = min(abs(np.log(learned.estimate) - held) for held in quadratics)
        is_near = distance <= max(_NEAR * learned.error / learned.estimate, 0.01)
        wider = max(quadratics) + _LONGEST_STEP
        may_be_wider = grid[log_posterior > log_posterior.max() - _UNLIKELY][-1] > wider
        is_last = n == _MOST_ROUNDS or (is_near and not may_be_wider)
        spread = float(np.exp(wider)) if is_near and not is_last else learned.estimate
        del program  # Two large ones would double the memory.
        held = replace(learned, estimate=spread)
        problem = Problem(problem.model, problem.data, "map", item_spread=held)
        program = load_program(program_of(problem), problem.shapes, engine)
        (best,) = workers.run(program.maximize, [(best.point, _ITERATIONS)], 0)
        if is_last:
            break
    return problem, best


def _summary(grid: Array, log_posterior: Array, quadratics: Quadratics) -> LearnedSpread:
    weight = softmax(log_posterior)
    # The root mean square gives normal errors the variance that the posterior has.
    spread = float(np.sqrt(weight @ np.exp(2 * grid)))
    log_error = float(np.sqrt(weight @ (grid - weight @ grid) ** 2))
    precision, _ = quadratics[min(quadratics, key=lambda held: abs(held - np.log(spread)))]
    n_params = float(np.sum(precision / (precision + spread**-2)))
    return LearnedSpread(spread, spread * log_error, n_params)


def _marginal(quadratics: Quadratics) -> tuple[Array, Array]:
    """A grid of log spreads, and the log likelihood of each with the deviations integrated out.

    It is the integral of its slope, which is interpolated between those of the nearest quadratics.
    """
    held = sorted(quadratics)

    def slope(log_spread: float, precision: Array, linear: Array) -> float:
        variance = np.exp(2 * log_spread)
        ratio = 1 + variance * precision
        return float(variance * np.sum((linear / ratio) ** 2 - precision / ratio))

    def along(grid: Array) -> Array:
        slopes = [
            np.interp(point, held, [slope(point, *quadratics[near]) for near in held])
            for point in grid
        ]
        return cumulative_trapezoid(slopes, grid, initial=0)

    # Many items leave a peak that only a finer grid resolves.
    grid = np.linspace(held[0] - 5, held[-1] + 5, 101)
    heights = along(grid)
    low, high = grid[heights > heights.max() - 20][[0, -1]]
    grid = np.linspace(low - 0.15, high + 0.15, 101)
    return grid, along(grid)


def _likelihood_of_deviations(
    problem: Problem, program: Program, point: Array, spread: float
) -> tuple[Array, Array]:
    """The precision and linear term of independent combinations of the items' deviations.

    For a large problem those are the deviations themselves, whose correlations are then ignored.
    """
    estimates = deviations(problem, point[None])[0]
    lost = 0.0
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
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (_N_PROBES, len(axes)))
            lost = _lost_curvature(program, point, signs @ axes)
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
            draws = signs[:_N_SKEW_PROBES]
            draws[:, rows] /= np.sqrt(whole)
            lost = _lost_curvature(program, point, draws)
            probes = draws / np.sqrt(_N_SKEW_PROBES)
            shift = limited(mean_gradient(program, point, probes)[rows] / np.sqrt(whole))
            estimates = estimates + shift / np.sqrt(whole)
    precision = np.maximum(whole - spread**-2, 0)
    n_fitted = np.sum(precision / whole) + max(len(point) - len(whole) - 1, 0)
    precision *= np.clip(1 - lost / max(n_fitted, 1), 0.5, 1)
    is_seen = precision > 1e-4 * spread**-2
    return precision, is_seen * (precision + spread**-2) * estimates


def _lost_curvature(program: Program, mode: Array, draws: Array) -> float:
    """How much flatter the log density is on average than at its mode, in numbers of parameters.

    Evenly matched pairs, as in adaptive designs, look most informative just at the mode. By Stein's
    lemma, the mean curvature is that of secants through `draws` of the errors.
    """
    at_mode = hessian_times(program, mode, draws)
    secants = (hessian_times(program, mode, draws, 1) + hessian_times(program, mode, draws, -1)) / 2
    return float(np.sum(draws * (at_mode - secants)) / len(draws))
