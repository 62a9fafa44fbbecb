"""An estimate's standard errors: from the curvature of its log density, or from the sandwich.

Errors are held as *axes*: rows, in the coordinates of a point, whose outer products sum to the
covariance. The values a small step along each axis carry them over to any quantity, by the delta
method.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import combinations, product

import numpy as np
from scipy import sparse

from bayespref.core import limits
from bayespref.core.arrays import Array, Values, matrix_power, n_draws
from bayespref.core.ensembles import DELTA_STEP
from bayespref.core.parameters import pack, unpack
from bayespref.core.process import one_blas_thread
from bayespref.engines import load_program
from bayespref.engines.base import Program, n_cores
from bayespref.errors import DataError, counted, option, require_option
from bayespref.models.grids import program_near, resolved_at
from bayespref.models.populations import SPARE_NOISE, LearnedSpread, Tuning
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of
from bayespref.models.sandwich import Clusters

DIFFERENCE_STEP = 1e-5
_FLAT = 1e-4
"""The curvature of ln L below which a direction counts as unidentified."""
_LEAST_ROOT = 0.05
_LITTLE_WORK = 1e6
"""Parameters times slots below which a second, faster program would cost more than it saves."""
_SCORE_STEP = 2e-3
_GRADIENTS_PER_LIKELIHOOD = 8
"""About how many of Stan's gradients take as long as one likelihood in NumPy."""
_N_SPARE = 32
_N_BRIDGES = 400
_SKEW_STEP = 0.1
_MOST_PROBES = 32
_MOST_SKEW = 0.4


def is_routine(problem: Problem) -> bool:
    """Whether the curvature takes only seconds, so that errors can come without being asked for."""
    return problem.size <= 1500 and problem.size * len(problem.tasks.item) <= 2e8


def is_small(problem: Problem) -> bool:
    """Whether faster formulas and more cores would save its errors less than they cost."""
    return problem.size * len(problem.slot_cell) < _LITTLE_WORK


def perturbed_values(
    problem: Problem,
    engine: str,
    point: Array,
    values: Values,
    axes: Array | None,
    cluster: str | None,
) -> Values | None:
    """The aligned values a small step along each error axis, or None if there are no errors.

    The model's own `axes` are found if they are not given, and are then widened for any `cluster`.
    """
    if not problem.size:
        return values
    squared = problem.structure.search.squared | problem.response.squared
    is_root = pack(squared, problem.shapes, 1)[0] > 0
    is_held = is_root & (abs(point) < _LEAST_ROOT)
    if is_held.any():  # The square of a root has no slope at zero.
        point = np.where(is_held, _LEAST_ROOT, point)
        axes = error_axes(problem, engine, point, held=np.flatnonzero(is_held))
    elif axes is None:
        axes = error_axes(problem, engine, point, is_sound=True)
    if axes is None:
        return None
    further = np.zeros((0, len(point)))
    if problem.item_spread and problem.is_nearly_normal:
        further = _axes_of_shrinkage(problem, problem.item_spread, engine, point, axes)
    if cluster and cluster != "model":
        axes = _sandwich_axes(problem, point, axes, cluster)
    axes = np.vstack([axes, further])
    moved = problem.values(np.vstack([point, point + DELTA_STEP * axes]), reference=values)
    # An earlier release may have defined a saved value otherwise, so only the steps are taken.
    steps = {name: values[name] + (value[1:] - value[0]) for name, value in moved.items()}
    return with_spare_axes(problem, values, problem.mixture.completed(steps))


# The curvature.


def error_axes(
    problem: Problem,
    engine: str,
    point: Array,
    is_sound: bool = False,
    held: Array | None = None,
    program: Program | None = None,
) -> Array | None:
    """The axes of the observed information, which is found by differences of Stan's gradients.

    Args:
        is_sound: Whether the maximum is known to be a proper one. Nothing then hangs on the
            smallest curvatures, so a large problem takes one-sided differences.
        held: Entries that are the roots of steps which the data push below zero. They get the
            errors that the steps would have without a limit.
        program: The problem's, if one that serves at this point is loaded already.

    Returns:
        None if the information is singular beyond the model's known invariances.
    """
    size = len(point)
    step = DIFFERENCE_STEP * problem.structure.search.unit
    moves = step * np.eye(size)
    if program is None and problem.response.prefers_shared_grid:
        program = load_program(program_near(problem, point), problem.shapes, engine)
    elif program is None:
        problem = resolved_at(problem, point[None])
        exact_tails = is_small(problem) or problem.may_overflow(point[None])
        program = load_program(program_of(problem, exact_tails=exact_tails), problem.shapes, engine)
    if is_sound and not is_small(problem) and problem.n_params == size:
        points = np.vstack([point + moves, point])
        width = step
    else:
        points = np.vstack([point + moves, point - moves])
        width = 2 * step
    n_jobs = 1 if is_small(problem) else n_cores()
    with ThreadPoolExecutor(n_jobs) as pool:
        parts = pool.map(program.gradients, np.array_split(points, min(n_jobs, len(points))))
        gradients = np.vstack([gradient for _, gradient in parts])
    curvature = (gradients[size:] - gradients[:size]) / width
    if held is not None:  # The chain rule adds this to the curvature of a root.
        curvature[held, held] += program.gradients(point[None])[1][0, held] / point[held]
    return axes_of(problem, curvature)


def scale_axes(problem: Problem, engine: str, point: Array, program: Program) -> Array | None:
    """`error_axes` by the quicker way, for the sure maximum of ln L over free scores alone.

    If only differences of scores matter, the information is the Laplacian of the graph of who met
    whom, with the mixed second derivatives of ln L as its weights. Those take four likelihoods for
    each two positions in a task, however many items there are.
    """
    n_positions = int(problem.tasks.size.max())
    n_likelihoods = 2 * n_positions * (n_positions - 1)
    if not problem.response.is_relative or _GRADIENTS_PER_LIKELIHOOD * n_likelihoods > len(point):
        return error_axes(problem, engine, point, is_sound=True, program=program)
    scoring = problem.fitted(problem.natural(np.vstack([point, point + np.eye(len(point))])))
    score, values, tasks = scoring.of_draws(slice(1))
    n_cells = len(scoring.cells)
    weights = sparse.csr_array((n_cells, n_cells))
    for earlier, later in combinations(range(n_positions), 2):
        task = np.flatnonzero(tasks.size > later)
        first = tasks.start[task] + earlier
        second = tasks.start[task] + later
        mixed = np.zeros(len(tasks))
        for first_sign, second_sign in product([1, -1], repeat=2):
            moved = score.copy()
            moved[0, first] += first_sign * _SCORE_STEP
            moved[0, second] += second_sign * _SCORE_STEP
            loglik = problem.response.log_likelihood(moved, values, tasks)[0]
            mixed += first_sign * second_sign * loglik
        weight = (tasks.count * mixed)[task] / (2 * _SCORE_STEP) ** 2
        cells = (scoring.slot_cell[first], scoring.slot_cell[second])
        weights += sparse.csr_array((weight, cells), weights.shape)
    weights += weights.T
    by_cell = replace(scoring, slot_cell=np.arange(n_cells)).of_draws(slice(None))[0]
    slopes = by_cell[1:] - by_cell[0]
    return axes_of(problem, (slopes * weights.sum(0) - slopes @ weights) @ slopes.T)


def axes_of(problem: Problem, curvature: Array, n_added: int = 0) -> Array | None:
    """The axes of the pseudo-inverse of minus a Hessian, without the model's invariances.

    The Hessian may be that of an edited program, with `n_added` more parameters than the model.
    """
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
    if n_flat < 0 or (sizes[n_flat:] < least).any():
        return None
    return (axes[:, n_flat:] / np.sqrt(sizes[n_flat:])).T


# The sandwich.


def usual_cluster(problem: Problem) -> str | None:
    """Survey weights belong to subjects, and so call for errors clustered by subject."""
    if problem.survey_weights is None or problem.structure.knots:  # That has a design effect.
        return None
    has_enough = problem.data.headcounts.sum() > problem.n_params
    return "subject" if has_enough or problem.mixture.couples_tasks else "task"


def check_cluster(problem: Problem, cluster: str) -> None:
    """Refuse a kind of error that this problem cannot have."""
    if problem.structure.knots:
        raise DataError(
            "Scores that drift have one kind of error, which allows for a subject's judgments "
            f"being alike. For others, fit with {option('drift', False)}."
        )
    if cluster == "model":
        return
    problem.require("sandwich")
    require_option("cluster", cluster, ("subject", "task", "model"))
    data = problem.data
    if cluster == "subject" and problem.has_incidental_parameters:
        raise DataError(
            "Each subject has parameters of their own here, which already allow for their "
            "judgments being alike. Errors by subject are for pooled models."
        )
    if cluster == "task" and problem.mixture.couples_tasks:
        raise DataError('Segments make a subject\'s tasks go together, so use cluster="subject".')
    if cluster == "subject" and data.counts_people and len(data.subjects) == 1:
        raise DataError('These data count people without naming them, so use cluster="task".')
    n = data.headcounts.sum() if cluster == "subject" else data.n_judgments
    if n < 2:
        raise DataError(
            f"Errors by {cluster} need several, and the data have {counted(n, cluster)}."
        )


def _sandwich_axes(problem: Problem, point: Array, axes: Array, cluster: str) -> Array:
    """The model's own error `axes`, stretched to those of the sandwich.

    Along those axes the curvature is the identity, so the covariance is the scatter of the
    clusters' scores, plus any prior's curvature.
    """
    limits.require_memory(3 * len(axes) * len(problem.tasks), "Clustered errors", "Do without")
    points = np.vstack([point, point + DELTA_STEP * axes])
    clusters = Clusters.of(problem, problem.natural(points), cluster, are_close=True)
    scores = (clusters.logliks[1:] - clusters.logliks[0]).T / DELTA_STEP
    covariance = clusters.covariance(scores)
    if problem.method != "ml":
        prior = load_program(program_of(problem, likelihood="none"), problem.shapes, "stanli")
        gradients = prior.gradients(points)[1]
        curvature = (gradients[0] - gradients[1:]) / DELTA_STEP @ axes.T
        covariance += (curvature + curvature.T) / 2
    return matrix_power(covariance, 0.5) @ axes


def widened_for_weights(problem: Problem, points: Array, tuning: Tuning | None) -> Array:
    """A weighted posterior's draws, stretched about their mean to the sandwich's covariance.

    Survey weights add no information, yet a likelihood with them acts as if they did. The method is
    Williams and Savitsky's. The sandwich is that of the mode's density, with any items' spread held
    at its mean.
    """
    cluster = usual_cluster(problem)
    if not (cluster and problem.structure.search.has_one_optimum):
        return points
    raw = problem.centred_points(points, tuning)
    held = problem
    if residuals := problem.structure.residuals:
        spread = LearnedSpread(float(residuals.spread(raw).mean()), 0, residuals.n_params)
        held = Problem(problem.model, problem.data, "map", spread)
    names = [name for name, shape in held.shapes.items() if all(shape)]
    rows = pack({name: raw[name] for name in names}, held.shapes, len(points))
    mean = rows.mean(0)
    axes = error_axes(held, "stanli", mean)
    if axes is None:
        raise DataError("This posterior is too far from normal to be widened for survey weights.")
    rows = mean + (rows - mean) @ np.linalg.pinv(axes) @ _sandwich_axes(held, mean, axes, cluster)
    moved = unpack(rows, held.shapes)
    return problem.non_centred_points(raw | {name: moved[name] for name in names}, tuning)


# What the curvature leaves out, where items vary around their features or their mean.


def spare_values(problem: Problem) -> Values:
    """The values that only `with_spare_axes` perturbs, at the estimate."""
    has_new_dispersions = problem.structure.features and problem.response.item_dispersion.n_params
    if not (problem.structure.residuals or has_new_dispersions):
        return {}
    values = {SPARE_NOISE: np.zeros((1, _N_SPARE if problem.structure.features else 1))}
    if problem.item_spread:
        values["item_spread"] = np.array([problem.item_spread.estimate])
    return values


def with_spare_axes(problem: Problem, values: Values, perturbed: Values | None) -> Values | None:
    """Perturbed values, and more of them for what is unknown of new items and for the spread."""
    if perturbed is None or SPARE_NOISE in perturbed or SPARE_NOISE not in values:
        return perturbed
    n_before = n_draws(perturbed)
    noises = np.eye(values[SPARE_NOISE].shape[1])
    if problem.structure.knots:  # Each member draws its own way between the knots.
        noises = np.full((_N_BRIDGES, 1), _N_BRIDGES**-0.5)
    extended = {}
    for name, value in values.items():
        extended[name] = np.repeat(value, n_before + len(noises) + 1, axis=0)
        extended[name][:n_before] = perturbed.get(name, value)
    extended[SPARE_NOISE][n_before:-1] = DELTA_STEP * noises
    if problem.item_spread:
        extended["item_spread"][-1] += DELTA_STEP * problem.item_spread.error
        if problem.structure.knots:
            extended["drift"][-1] += DELTA_STEP * problem.item_spread.drift_error
    return extended


def _axes_of_shrinkage(
    problem: Problem, spread: LearnedSpread, engine: str, mode: Array, axes: Array
) -> Array:
    """How far the mode lies from the mean, and how far it would move with the spread's error."""
    program = load_program(program_near(problem, mode), problem.shapes, engine)
    at_mode = deviations(problem, mode[None])[0]
    slopes = (deviations(problem, mode + DIFFERENCE_STEP * axes) - at_mode) / DIFFERENCE_STEP
    with_spread = axes.T @ (slopes @ at_mode) * 2 * spread.error / spread.estimate**3
    return np.array([skew(program, mode, axes), with_spread])


def deviations(problem: Problem, points: Array) -> Array:
    """Points by the items' residuals: their rows, less what their population expects."""
    residuals = problem.structure.residuals
    assert residuals
    raw = unpack(points, problem.shapes)
    return (raw[residuals.free] - residuals.expected(raw)).reshape(len(points), -1, order="F")


def skew(program: Program, mode: Array, axes: Array) -> Array:
    """The posterior's mean less its mode: the covariance times the `mean_gradient`.

    Of many error `axes`, a few sums with random signs serve (Hutchinson's estimator).
    """
    probes = axes
    if len(axes) > _MOST_PROBES:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_MOST_PROBES, len(axes)))
        probes = signs @ axes / np.sqrt(_MOST_PROBES)
    return axes.T @ limited(axes @ mean_gradient(program, mode, probes))


def mean_gradient(program: Program, mode: Array, probes: Array) -> Array:
    """The mean gradient of the log density under a normal at its mode, by second differences.

    The outer products of the `probes` sum to that normal's covariance, or do so on average.
    """
    steps = _SKEW_STEP * probes
    gradients = program.gradients(np.vstack([mode, mode + steps, mode - steps]))[1]
    return (gradients[1:] - gradients[0]).sum(0) / (2 * _SKEW_STEP**2)


def limited(shift: Array) -> Array:
    """A skew in standard errors, capped: third derivatives overstate it where items won all."""
    return shift / max(1, np.sqrt(np.mean(shift**2)) / _MOST_SKEW)
