"""The sampler's metric, learned from gradients as well as draws.

For a normal posterior the gradients' covariance is the inverse of the draws', and their geometric
mean recovers the covariance from far fewer iterations than the draws alone.
"""

import numpy as np

from bayespref.arrays import Array
from bayespref.engines.base import Program

_N_PROBES = 8


def hessian_times(program: Program, point: Array, directions: Array, step: float = 1e-4) -> Array:
    """Minus the Hessian of the log density, times each row of `directions`."""
    gradients = program.gradients(np.vstack([point, point + step * directions]))[1]
    return (gradients[0] - gradients[1:]) / step


def rough_curvature(program: Program, point: Array, rng: np.random.Generator) -> Array:
    """About the Hessian's diagonal, from a few gradients: the scaling that equilibrates it."""
    width = np.ones(len(point))
    for _ in range(3):
        signs = rng.choice([-1.0, 1.0], (_N_PROBES, len(point)))
        response = hessian_times(program, point, signs * width) * width
        width = np.minimum(width / (np.mean(response**2, axis=0) + 1e-12) ** 0.25, 2.0)
    return width**-2


def learned_metric(points: Array, gradients: Array, dense: bool) -> Array:
    """The inverse metric: a vector, or a matrix if `dense`."""
    variance = np.sqrt((points.var(0) + 1e-14) / (gradients.var(0) + 1e-14))
    if not dense:
        return variance
    width = np.sqrt(variance)
    # With few draws for their dimension, both covariances lean towards the diagonal answer.
    ridge = (1e-3 + 0.1 * points.shape[1] / len(points)) * np.eye(len(width))
    of_points = np.atleast_2d(np.cov((points / width).T)) + ridge
    of_gradients = np.atleast_2d(np.cov((gradients * width).T)) + ridge
    root, inverse_root = _power(of_gradients, 0.5), _power(of_gradients, -0.5)
    mean = inverse_root @ _power(root @ of_points @ root, 0.5) @ inverse_root
    covariance = mean * np.outer(width, width)
    return (covariance + covariance.T) / 2


def _power(matrix: Array, power: float) -> Array:
    sizes, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(sizes, 1e-12) ** power @ axes.T
