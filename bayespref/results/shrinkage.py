"""What the curvature leaves out of the errors of a mode whose items' spread was learned."""

import numpy as np

from bayespref.core.arrays import Array
from bayespref.core.parameters import unpack
from bayespref.engines.base import Program
from bayespref.models.problem import Problem

_STEP = 1e-5
_SKEW_STEP = 0.1
_MOST_PROBES = 32
_MOST_SKEW = 0.4


def deviations(problem: Problem, points: Array) -> Array:
    """Points by the entries of the items' rows, less what is expected of them."""
    residuals = problem.structure.residuals
    assert residuals
    raw = unpack(points, problem.shapes)
    return (raw[residuals.free] - residuals.expected(raw)).reshape(len(points), -1, order="F")


def mean_gradient(program: Program, mode: Array, probes: Array) -> Array:
    """Of the log density around its mode, from its third derivatives.

    The outer products of the `probes` sum to the covariance, or do so on average.
    """
    steps = _SKEW_STEP * probes
    gradients = program.gradients(np.vstack([mode, mode + steps, mode - steps]))[1]
    return (gradients[1:] - gradients[0]).sum(0) / (2 * _SKEW_STEP**2)


def skew(program: Program, mode: Array, axes: Array) -> Array:
    """The posterior's mean less its mode. Of many error `axes`, a few random sums serve."""
    probes = axes
    if len(axes) > _MOST_PROBES:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_MOST_PROBES, len(axes)))
        probes = signs @ axes / np.sqrt(_MOST_PROBES)
    return axes.T @ limited(axes @ mean_gradient(program, mode, probes))


def limited(shift: Array) -> Array:
    """A skew in standard errors. Third derivatives overstate it where items won or lost all."""
    return shift / max(1, np.sqrt(np.mean(shift**2)) / _MOST_SKEW)


def further_axes(problem: Problem, program: Program, mode: Array, axes: Array) -> Array:
    """How far the mode lies from the mean, and how far it would move with the spread's error."""
    spread = problem.item_spread
    assert spread
    at_mode = deviations(problem, mode[None])[0]
    slopes = (deviations(problem, mode + _STEP * axes) - at_mode) / _STEP
    with_spread = axes.T @ (slopes @ at_mode) * 2 * spread.error / spread.estimate**3
    return np.array([skew(program, mode, axes), with_spread])
