"""The sampler's metric, learned from gradients as well as draws.

For a normal posterior the gradients' covariance is the inverse of the draws', and their geometric
mean recovers the covariance from far fewer iterations than the draws alone.
"""

import numpy as np

from bayespref.core.arrays import Array, matrix_power
from bayespref.engines.base import Program

_N_PROBES = 8


def hessian_times(program: Program, point: Array, directions: Array, step: float = 1e-4) -> Array:
    """Minus the Hessian of the log density, times each row of `directions`."""
    gradients = program.gradients(np.vstack([point, point + step * directions]))[1]
    return (gradients[0] - gradients[1:]) / step


def principal_curvatures(program: Program, point: Array) -> tuple[Array, Array]:
    """The eigenvalues, least first, and the eigenvectors of minus the Hessian."""
    curvature = hessian_times(program, point, np.eye(len(point)))
    return np.linalg.eigh((curvature + curvature.T) / 2)


def rough_curvature(program: Program, point: Array, rng: np.random.Generator) -> Array:
    """About the Hessian's diagonal, from a few gradients: the scaling that equilibrates it."""
    width = np.ones(len(point))
    for _ in range(3):
        signs = rng.choice([-1.0, 1.0], (_N_PROBES, len(point)))
        response = hessian_times(program, point, signs * width) * width
        width = np.minimum(width / (np.mean(response**2, axis=0) + 1e-12) ** 0.25, 2.0)
    return width**-2


def learned_metric(deviations: Array, gradients: Array, dense: bool) -> Array:
    """The inverse metric, from centred draws and gradients: a vector, or a matrix if `dense`."""
    variance = np.sqrt((np.mean(deviations**2, 0) + 1e-14) / (np.mean(gradients**2, 0) + 1e-14))
    if not dense:
        return variance
    width = np.sqrt(variance)

    def covariance_of(rows: Array) -> Array:
        # With few draws for their dimension, it leans towards the diagonal answer.
        ridge = 1e-3 + 0.1 * len(width) / len(rows)
        return rows.T @ rows / len(rows) + ridge * np.eye(len(width))

    of_points = covariance_of(deviations / width)
    of_gradients = covariance_of(gradients * width)
    root = matrix_power(of_gradients, 0.5)
    inverse_root = matrix_power(of_gradients, -0.5)
    mean = inverse_root @ matrix_power(root @ of_points @ root, 0.5) @ inverse_root
    covariance = mean * np.outer(width, width)
    return (covariance + covariance.T) / 2


def bolder(metric: Array, deviations: Array) -> Array:
    """A dense inverse metric, moved halfway to the draws' covariance where that is clearly wider.

    A curved ridge is longer than its gradients suggest. NUTS stops when the many subjects' own
    parameters turn back, so the few shared ones must cover more of the ridge in that time.
    """
    factor = np.linalg.cholesky(metric)
    white = np.linalg.solve(factor, deviations.T)
    sizes, axes = np.linalg.eigh(white @ white.T / len(deviations))
    by_chance = (1 + np.sqrt(len(metric) / len(deviations))) ** 2
    root = factor @ axes * np.maximum(sizes / by_chance, 1) ** 0.25
    return root @ root.T
