"""The items' spread for a posterior mode, learned from the Laplace marginal likelihood.

The joint mode of the items and their spread would put the spread at zero. So the items' deviations
are integrated out, as in empirical Bayes:

1. At the mode for a fixed spread, take the log likelihood of the deviations to be quadratic.
2. Integrate them out, which gives the spread's posterior on a grid.
3. A quadratic holds only near the spread that it was made at. So find the mode again at the new
   estimate, or at a wider spread that is still likely, and piece the quadratics together.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import softmax

from bayespref.core.arrays import Array
from bayespref.core.parameters import columns_of
from bayespref.core.process import one_blas_thread
from bayespref.engines.base import Optimum, Program, hessian_times, principal_curvatures
from bayespref.inference.running import Workers
from bayespref.inference.search import FULL_CLIMB
from bayespref.models.grids import program_near
from bayespref.models.populations import LearnedSpread
from bayespref.models.problem import Problem
from bayespref.results.standard_errors import deviations, limited, mean_gradient, skew

_MAX_ROUNDS = 12
_NEAR = 0.5
"""A quadratic serves for log spreads within this many standard errors of its own, or within 1%."""
_WIDER = 0.5
_UNLIKELY = 8.0
"""The log spread is raised in steps of `_WIDER` until the log posterior falls by this."""
_MAX_DENSE_SIZE = 1500
_MAX_DENSE_WORK = 2e7
"""Beyond so many parameters, or parameters times alternatives, the Hessian is taken as diagonal."""
_N_PROBES = 16
_N_SKEW_PROBES = 4
_STEP = 1e-5
_MIN_CURVATURE = 1e-6


@dataclass(frozen=True, eq=False)
class _Quadratic:
    """The log likelihood `linear * d - precision * d**2 / 2` of independent deviations d."""

    precision: Array
    linear: Array

    def marginal_slope(self, log_spread: float) -> float:
        """The derivative in `log_spread` of the log likelihood with d integrated out."""
        variance = np.exp(2 * log_spread)
        ratio = 1 + variance * self.precision
        return float(variance * np.sum((self.linear / ratio) ** 2 - self.precision / ratio))


def with_learned_spread(
    problem: Problem, best: Optimum, workers: Workers
) -> tuple[Problem, Optimum]:
    """The problem that holds the items' spread at its estimate, and its mode near `best`.

    A problem that has no such spread, or has learned it already, is returned as it is.
    """
    residuals = problem.structure.residuals
    if not residuals or problem.item_spread:
        return problem, best
    prior = next(term for term in problem.priors if term.name == "item_spread").distribution
    program = workers.load(program_near(problem, best.point), problem.shapes)
    spread = residuals.typical_spread
    quadratics: dict[float, _Quadratic] = {}  # By the log spread at which each was made.
    for n in range(1, _MAX_ROUNDS + 1):
        quadratics[np.log(spread)] = _quadratic_at(problem, program, best.point, spread)
        grid, log_posterior = _log_marginal_likelihood(quadratics)
        log_posterior += prior.log_density(np.exp(grid)[:, None]) + grid
        learned = _summary(grid, log_posterior, quadratics)

        distance = min(abs(np.log(learned.estimate) - tried) for tried in quadratics)
        is_near = distance <= max(_NEAR * learned.error / learned.estimate, 0.01)
        wider = max(quadratics) + _WIDER
        may_be_wider = grid[log_posterior > log_posterior.max() - _UNLIKELY][-1] > wider
        is_last = n == _MAX_ROUNDS or (is_near and not may_be_wider)
        spread = float(np.exp(wider)) if is_near and not is_last else learned.estimate

        del program  # Two large ones would double the memory.
        held = replace(learned, estimate=spread)
        problem = Problem(problem.model, problem.data, "map", item_spread=held)
        program = workers.load(program_near(problem, best.point), problem.shapes)
        best = workers.maximize(program, best.point, FULL_CLIMB)
        if is_last:
            break
    return problem, best


def _log_marginal_likelihood(quadratics: dict[float, _Quadratic]) -> tuple[Array, Array]:
    """A grid of log spreads, and the log marginal likelihood of each up to a constant.

    Its slope is interpolated between those of the nearest quadratics, and then integrated.
    """
    tried = sorted(quadratics)

    def integrated(grid: Array) -> Array:
        slopes = [
            np.interp(point, tried, [quadratics[at].marginal_slope(point) for at in tried])
            for point in grid
        ]
        return cumulative_trapezoid(slopes, grid, initial=0)

    # Many items leave a peak that only a finer grid resolves.
    grid = np.linspace(tried[0] - 5, tried[-1] + 5, 101)
    heights = integrated(grid)
    low, high = grid[heights > heights.max() - 20][[0, -1]]
    grid = np.linspace(low - 0.15, high + 0.15, 101)
    return grid, integrated(grid)


def _summary(
    grid: Array, log_posterior: Array, quadratics: dict[float, _Quadratic]
) -> LearnedSpread:
    """The spread's estimate and error, and the deviations' effective number of parameters."""
    weight = softmax(log_posterior)
    # The root mean square gives normal errors the variance that the posterior has.
    spread = float(np.sqrt(weight @ np.exp(2 * grid)))
    log_error = float(np.sqrt(weight @ (grid - weight @ grid) ** 2))
    nearest = quadratics[min(quadratics, key=lambda tried: abs(tried - np.log(spread)))]
    n_params = float(np.sum(nearest.precision / (nearest.precision + spread**-2)))
    return LearnedSpread(spread, spread * log_error, n_params)


def _quadratic_at(problem: Problem, program: Program, mode: Array, spread: float) -> _Quadratic:
    """The deviations' likelihood: a normal approximation to their posterior, less their prior."""
    is_small = problem.size <= _MAX_DENSE_SIZE and problem.size * problem.work <= _MAX_DENSE_WORK
    if is_small:
        mean, posterior_precision, excess = _dense_posterior(problem, program, mode)
    else:
        mean, posterior_precision, excess = _diagonal_posterior(problem, program, mode, spread)
    precision = np.maximum(posterior_precision - spread**-2, 0)
    n_fitted = np.sum(precision / posterior_precision) + max(len(mode) - len(mean) - 1, 0)
    precision *= np.clip(1 - excess / max(n_fitted, 1), 0.5, 1)
    is_informed = precision > 1e-4 * spread**-2
    return _Quadratic(precision, np.where(is_informed, (precision + spread**-2) * mean, 0))


def _dense_posterior(problem: Problem, program: Program, mode: Array) -> tuple[Array, Array, float]:
    """The mean and precision of the deviations' principal components, and `_excess_curvature`."""
    mean = deviations(problem, mode[None])[0]
    jacobian = (deviations(problem, mode + _STEP * np.eye(len(mode))) - mean) / _STEP
    anchor = problem.structure.anchor
    n_flat = anchor.n_rotations if anchor else 0
    with one_blas_thread:
        curvatures, axes = principal_curvatures(program, mode)
        axes = (axes[:, n_flat:] / np.sqrt(curvatures[n_flat:].clip(_MIN_CURVATURE))).T
        root = axes @ jacobian
        variance, components = np.linalg.eigh(root.T @ root)
    excess = 0.0
    if problem.is_nearly_normal:  # Far items lie further out than their mode.
        mean = mean + skew(program, mode, axes) @ jacobian
        excess = _excess_curvature(program, mode, _random_signs(len(axes)) @ axes)
    # A map's rotation leaves some components with no variance.
    varies = variance > 1e-9 * variance.max()
    return (mean @ components)[varies], 1 / variance[varies], excess


def _diagonal_posterior(
    problem: Problem, program: Program, mode: Array, spread: float
) -> tuple[Array, Array, float]:
    """The same for the deviations themselves, by Hutchinson's estimate of the diagonal."""
    mean = deviations(problem, mode[None])[0]
    columns = columns_of(problem.shapes, ["item_free"])
    signs = np.zeros((_N_PROBES, len(mode)))
    signs[:, columns] = _random_signs(len(columns))
    precision = np.mean(signs * hessian_times(program, mode, signs), axis=0)[columns]
    precision = np.maximum(precision, spread**-2)
    if not problem.is_nearly_normal:
        return mean, precision, 0.0
    errors = signs[:_N_SKEW_PROBES]
    errors[:, columns] /= np.sqrt(precision)
    gradient = mean_gradient(program, mode, errors / np.sqrt(_N_SKEW_PROBES))[columns]
    mean = mean + limited(gradient / np.sqrt(precision)) / np.sqrt(precision)
    return mean, precision, _excess_curvature(program, mode, errors)


def _random_signs(size: int) -> Array:
    return np.random.default_rng(0).choice([-1.0, 1.0], (_N_PROBES, size))


def _excess_curvature(program: Program, mode: Array, errors: Array) -> float:
    """How far the curvature at the mode exceeds its posterior mean, in numbers of parameters.

    Evenly matched pairs, as in adaptive designs, look most informative just at the mode. By Stein's
    lemma, the mean curvature is that of secants through draws of the `errors`.
    """
    at_mode = hessian_times(program, mode, errors)
    above = hessian_times(program, mode, errors, step=1)
    below = hessian_times(program, mode, errors, step=-1)
    return float(np.sum(errors * (at_mode - (above + below) / 2)) / len(errors))
