"""Asymptotic errors of an estimate, from the curvature of the log density."""

import numpy as np

from bayespref.arrays import Array, Values
from bayespref.engines.base import Program
from bayespref.models.problem import Problem

NUDGE = 1e-5
"""The size, in standard errors, of the steps that carry errors over to derived quantities."""

_STEP = 1e-5
_FLAT = 1e-4


def is_routine(problem: Problem) -> bool:
    """Whether the curvature takes only seconds, so that errors can come without being asked for."""
    return problem.size <= 1500 and problem.size * len(problem.tasks.item) <= 2e8


def error_axes(problem: Problem, program: Program, point: Array) -> Array | None:
    """Rows whose outer products sum to the pseudo-inverse of the observed information.

    None if the information is singular beyond the model's known invariances.
    """
    structure = problem.structure
    step = _STEP * structure.unit
    moves = step * np.eye(len(point))
    slopes = program.gradients(point - moves)[1] - program.gradients(point + moves)[1]
    sizes, axes = np.linalg.eigh((slopes + slopes.T) / (4 * step))
    if problem.method == "ml":
        n_flat = len(point) - problem.n_params
        weight = min(problem.data.tasks.count.mean(), 1)
        least = _FLAT * weight / max(structure.unit, 1) ** 2
    else:
        n_flat, least = structure.anchor.n_rotations if structure.anchor else 0, 1e-9
    sizes, axes = sizes[n_flat:], axes[:, n_flat:]
    if n_flat < 0 or (sizes < least).any():
        return None
    return (axes / np.sqrt(sizes)).T


def nudged_values(problem: Problem, point: Array, values: Values, axes: Array) -> Values:
    """The aligned values a small step along each axis: the delta method for any function."""
    return problem.values(point + NUDGE * axes, reference=values)
