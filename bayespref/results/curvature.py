"""Asymptotic errors of an estimate, from the curvature of the log density."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bayespref.core.arrays import Array, Values, n_draws
from bayespref.core.ensembles import DELTA_STEP
from bayespref.core.parameters import pack, unpack
from bayespref.core.threads import one_blas_thread
from bayespref.engines import load_program
from bayespref.engines.base import n_cores
from bayespref.errors import DataError
from bayespref.models.populations import SPARE_NOISE, LearnedSpread, Tuning
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of
from bayespref.results.sandwich import clustered, usual_cluster, widened
from bayespref.results.shrinkage import further_axes

_STEP = 1e-5
_FLAT = 1e-4
_N_SPARE = 32
_LEAST_ROOT = 0.05
_LITTLE_WORK = 1e6
"""Parameters times slots below which a second, faster program would cost more than it saves."""


def is_routine(problem: Problem) -> bool:
    """Whether the curvature takes only seconds, so that errors can come without being asked for."""
    return problem.size <= 1500 and problem.size * len(problem.tasks.item) <= 2e8


def error_axes(
    problem: Problem, engine: str, point: Array, is_sound: bool = False, held: Array | None = None
) -> Array | None:
    """Rows whose outer products sum to the pseudo-inverse of the observed information.

    None if the information is singular beyond the model's known invariances. If the maximum
    `is_sound` already, nothing hangs on the smallest curvatures, and half the gradients will do.
    Entries that are `held` are roots of steps which the data push below zero. They get the errors
    that the steps would have without a limit.
    """
    structure = problem.structure
    step = _STEP * structure.search.unit
    moves = step * np.eye(len(point))
    is_small = len(point) * len(problem.slot_cell) < _LITTLE_WORK
    assembled = program_of(problem, exact_tails=is_small or problem.strains_tails(point[None]))
    program = load_program(assembled, problem.shapes, engine)
    is_one_sided = is_sound and not is_small and problem.n_params == len(point)
    below = point[None] if is_one_sided else point - moves
    points = np.vstack([point + moves, below])
    n_jobs = 1 if is_small else n_cores()
    with ThreadPoolExecutor(n_jobs) as pool:
        parts = pool.map(program.gradients, np.array_split(points, min(n_jobs, len(points))))
        gradients = np.vstack([gradient for _, gradient in parts])
    slopes = (gradients[len(point) :] - gradients[: len(point)]) / (
        step if is_one_sided else 2 * step
    )
    if held is not None:  # The chain rule adds this to the curvature of a root.
        slopes[held, held] += program.gradients(point[None])[1][0, held] / point[held]
    return axes_of(problem, slopes)


def axes_of(problem: Problem, curvature: Array, n_added: int = 0) -> Array | None:
    """The same from minus the Hessian of a program that may have more parameters than the model."""
    structure = problem.structure
    with one_blas_thread:
        sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    if problem.method == "ml":
        n_flat = len(sizes) - problem.n_params - n_added
        weight = min(problem.data.tasks.count.mean(), 1)
        least = _FLAT * weight / max(structure.search.unit, 1) ** 2
    else:
        n_flat = structure.anchor.n_rotations if structure.anchor else 0
        least = 1e-9
    sizes = sizes[n_flat:]
    axes = axes[:, n_flat:]
    if n_flat < 0 or (sizes < least).any():
        return None
    return (axes / np.sqrt(sizes)).T


def perturbed_values(
    problem: Problem,
    engine: str,
    point: Array,
    values: Values,
    axes: Array | None,
    cluster: str | None,
) -> Values | None:
    """The aligned values a small step along each error axis, which are found if not given."""
    if not problem.size:
        return values
    is_squared = pack(problem.structure.search.squared, problem.shapes, 1)[0] > 0
    is_held = is_squared & (abs(point) < _LEAST_ROOT)
    if is_held.any():  # A root of zero has no slope.
        point = np.where(is_held, _LEAST_ROOT, point)
        axes = error_axes(problem, engine, point, held=np.flatnonzero(is_held))
    elif axes is None:
        axes = error_axes(problem, engine, point, is_sound=True)
    if axes is None:
        return None
    further = np.zeros((0, len(point)))
    if problem.item_spread and problem.is_nearly_normal:
        program = load_program(program_of(problem), problem.shapes, engine)
        further = further_axes(problem, program, point, axes)
    if cluster and cluster != "model":
        axes = clustered(problem, point, axes, cluster)
    axes = np.vstack([axes, further])
    moved = problem.values(np.vstack([point, point + DELTA_STEP * axes]), reference=values)
    # An earlier release may have defined a saved value otherwise, so only the steps are taken.
    steps = {name: values[name] + (one[1:] - one[0]) for name, one in moved.items()}
    return problem.mixture.completed(steps)


def with_spare_axes(problem: Problem, values: Values, perturbed: Values | None) -> Values | None:
    """Perturbed values, and more for errors that no curvature shows: of the items' spread, and of
    the residuals of items that were not fitted.
    """
    if perturbed is None or SPARE_NOISE in perturbed or SPARE_NOISE not in values:
        return perturbed
    n_before = n_draws(perturbed)
    n_noises = values[SPARE_NOISE].shape[1]
    extended = {}
    for name, value in values.items():
        extended[name] = np.repeat(value, n_before + n_noises + 1, axis=0)
        extended[name][:n_before] = perturbed.get(name, value)
    extended[SPARE_NOISE][n_before:-1] = DELTA_STEP * np.eye(n_noises)
    if problem.item_spread:
        extended["item_spread"][-1] += DELTA_STEP * problem.item_spread.error
    return extended


def spare_values(problem: Problem) -> Values:
    """What `with_spare_axes` perturbs, at the estimate."""
    if not problem.structure.residuals:
        return {}
    values = {SPARE_NOISE: np.zeros((1, _N_SPARE if problem.structure.features else 1))}
    if problem.item_spread:
        values["item_spread"] = np.array([problem.item_spread.estimate])
    return values


def widened_for_weights(problem: Problem, points: Array, tuning: Tuning | None) -> Array:
    """Survey weights add no information, yet a likelihood with them acts as if they did.

    The sandwich is that of the mode's density, with any items' spread held at its mean.
    """
    cluster = usual_cluster(problem)
    if not (cluster and problem.structure.search.has_one_optimum):
        return points
    raw = problem.centred_points(points, tuning)
    held = problem
    if residuals := problem.structure.residuals:
        spread = LearnedSpread(float(residuals.spread(raw).mean()), 0, residuals.n_params)
        held = Problem(problem.model, problem.data, "map", item_spread=spread)
    names = [name for name, shape in held.shapes.items() if all(shape)]
    rows = pack({name: raw[name] for name in names}, held.shapes, len(points))
    axes = error_axes(held, "stanli", rows.mean(0))
    if axes is None:
        raise DataError("This posterior is too far from normal to be widened for survey weights.")
    moved = unpack(widened(held, rows, axes, cluster), held.shapes)
    return problem.non_centred_points(raw | {name: moved[name] for name in names}, tuning)
