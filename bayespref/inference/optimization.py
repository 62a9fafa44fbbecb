"""`optimize`: maximum likelihood and posterior modes.

1. Climb the log density by L-BFGS from one or many starts (`search`).
2. For a posterior mode with item residuals, learn their spread and climb again (`item_spread`).
3. Check that the best point is a proper maximum, and that no other solution fits as well.

A scale that drifts has a method of its own (`drift`).
"""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, sum_by
from bayespref.data import Judgments
from bayespref.engines.base import Optimum
from bayespref.errors import listing, option, require_option, require_whole
from bayespref.inference.conflicts import conflicts
from bayespref.inference.drift import DriftFit
from bayespref.inference.item_spread import with_learned_spread
from bayespref.inference.running import RunOptions, announced
from bayespref.inference.search import (
    SAME_HEIGHT,
    Init,
    checked_init,
    default_starts,
    distinct_optima,
    search,
    search_on_shared_grid,
)
from bayespref.models import Model
from bayespref.models.base import as_modelled
from bayespref.models.grids import dispersion_ratio, require_resolved, with_grid_for
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of
from bayespref.results import Estimate, Fit
from bayespref.results.standard_errors import (
    error_axes,
    is_routine,
    is_small,
    scale_axes,
    spare_values,
)

_RUNAWAY = 50
"""A parameter of this many times its typical size is taken to be on its way to infinity."""
_LEVEL = 1e-6
"""At a maximum, no slope exceeds this share of ln L."""
_REFINEMENT = 3
"""About the most by which a grid is made finer at once."""
_FINE_GRID = 30
"""A coarser grid's own errors can lead a climb far out, so nothing is refused on its word."""


def optimize(
    model: Model,
    data: Judgments,
    *,
    method: str = "map",
    starts: int | None = None,
    init: str | Mapping[str, Any] | Fit | None = None,
    seed: int | None = None,
    engine: str | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Find the posterior mode, or the maximum of the likelihood.

    Args:
        model: What to fit, such as `Scale()` or `IdealPoint(dims=2)`.
        data: The judgments, such as `Pairs` or `Choices`.
        method: "map" for the mode, or "ml" for maximum likelihood.
        starts: How many starts to try. By default one for a model with a single optimum or a given
            start, and otherwise up to 20 (60 for a one-dimensional `Distance`), and more for as
            long as few of them reach the best.
        init: "rational", "random", an earlier fit, or a dict with tables like a fit's under "items"
            and "subjects" (for `Additive`, "effects" and "weights"; with segments, "segments" and
            either "items" or "segment_scores"). By default one rational start and then random ones.
        seed: Makes the result repeatable.
        engine: "stanli" or "cmdstan". By default BAYESPREF_ENGINE, or else "stanli".
        executor: Where to run the starts. By default on this machine's cores.
        progress: Whether to show a progress bar. By default only in a terminal or notebook.

    Returns:
        An `Estimate`.

    Raises:
        DataError: If the data cannot support the model, or prove that ML has no finite maximum.

    Warns:
        FitWarning: If the result is not a proper maximum, in which case `converged` is False.

    Examples:
        >>> fit = bp.optimize(bp.Scale(), bp.datasets.issues(), method="ml")
        >>> fit.items["score"].idxmax()
        'healthcare'
    """
    require_option("method", method, ("map", "ml"))
    if starts is not None:
        require_whole("starts", starts)
    options = RunOptions.checked(seed, engine, executor, progress)
    problem = Problem(model, as_modelled(model, data), "ml" if method == "ml" else "map")
    init = checked_init(init, problem)
    has_maximum = problem.check_design()

    if problem.structure.knots:
        return announced(_drifting_estimate(problem, options))
    found = None
    if has_maximum and not is_small(problem):
        found = _by_faster_formulas(problem, options, starts, init)
    if found:
        optima, axes = found
        best = optima[0]
        failure = None
    else:
        problem, best, optima = find_optimum(problem, options, starts, init)
        axes, failure = _check_maximum(problem, options.engine, best, has_maximum)
    values = problem.mixture.completed(problem.values(best.point[None]))
    height = optima[0].log_density - SAME_HEIGHT
    tied = np.array([optimum.point for optimum in optima if optimum.log_density > height])
    if failure:
        warnings = [failure]
        solution = np.zeros(len(tied))
    else:
        warnings = problem.structure.search.warnings(values) + conflicts(problem, values)
        solution = distinct_optima(problem, tied)
    warnings += problem.mixture.warnings(values)
    if solution.any():
        warnings.append(
            f"{len(np.unique(solution))} quite different solutions fit equally well, and this is "
            "only one of them. Use fit(), which gives each as a mode."
        )
    estimate = Estimate(
        problem,
        values,
        engine=options.engine,
        seed=options.seed,
        warnings=warnings,
        point=best.point,
        converged=not failure,
        starts=len(optima),
        starts_at_best=int((solution == 0).sum()),
        axes=axes,
    )
    return announced(estimate)


def find_optimum(
    problem: Problem, options: RunOptions, starts: int | None = None, init: Init = None
) -> tuple[Problem, Optimum, list[Optimum]]:
    """The problem with any items' spread learned, its optimum, and where each start ended."""
    with options.start() as (rng, workers):
        if problem.structure.knots:
            learned = DriftFit(problem, workers)
            mode = learned.mode()
            return learned.problem, mode, [mode]
        n_starts = starts or default_starts(problem, init)
        arguments = (n_starts, init, rng, workers, not starts)
        optima = search_on_shared_grid(problem, *arguments)
        on_grid = problem
        while not optima:
            program = workers.load(program_of(on_grid), problem.shapes)
            found = search(problem, program, *arguments)
            del program  # A large one holds much memory, and others follow.
            ratio = dispersion_ratio(problem, found[0].point[None])
            if ratio <= on_grid.response.grid_ratio:
                optima = found
            elif on_grid.response.grid_ratio > _FINE_GRID:
                require_resolved(problem, ratio)
            on_grid = with_grid_for(problem, min(ratio, _REFINEMENT * on_grid.response.grid_ratio))
        problem, best = with_learned_spread(problem, optima[0], workers)
    return problem, best, optima


def _drifting_estimate(problem: Problem, options: RunOptions) -> Estimate:
    """Its single optimum needs no search, and its errors come with it however large it is."""
    with options.start() as (_, workers):
        learned = DriftFit(problem, workers)
        problem = learned.problem
        mode = learned.mode()
        values = problem.values(mode.point[None]) | spare_values(problem)
        perturbed = learned.perturbed(values) if mode.has_settled else None
    unsettled = [] if mode.has_settled else ["The search for the drift did not settle. Use fit()."]
    return Estimate(
        problem,
        values,
        engine=options.engine,
        seed=options.seed,
        warnings=unsettled + conflicts(problem, values),
        point=mode.point,
        converged=mode.has_settled,
        starts=1,
        starts_at_best=1,
        perturbed=perturbed,
        wants_errors=True,
    )


def _by_faster_formulas(
    problem: Problem, options: RunOptions, starts: int | None, init: Init
) -> tuple[list[Optimum], Array | None] | None:
    """Where each start ended and any routine error axes, for a likelihood with a sure maximum.

    Loading a large program takes longer than climbing it, so one serves for both. Its formulas
    overflow for extreme scores, and the result is None if they may have cut the climb short.
    """
    if init not in (None, "rational", "random"):  # The user's own start may be extreme.
        return None
    with options.start() as (rng, workers):
        program = workers.load(program_of(problem, exact_tails=False), problem.shapes)
        optima = search(problem, program, starts or 1, init, rng, workers)
    best = optima[0]
    slope = abs(program.gradients(best.point[None])[1]).max()
    is_maximum = best.has_settled and slope < _LEVEL * abs(best.log_density)
    is_resolved = dispersion_ratio(problem, best.point[None]) <= problem.response.grid_ratio
    if not (is_maximum and is_resolved) or problem.may_overflow(best.point[None]):
        return None
    if not is_routine(problem):
        return optima, None
    return optima, scale_axes(problem, options.engine, best.point, program)


def _check_maximum(
    problem: Problem, engine: str, best: Optimum, has_maximum: bool
) -> tuple[Array | None, str | None]:
    """Returns the error axes if the check found them, and a warning if `best` is no maximum.

    Unless the design proves that the likelihood `has_maximum`, the observed information must be
    positive definite. Where that takes too long to find, the check is for runaway parameters.
    """
    is_ml = problem.method == "ml"
    axes = None
    is_finite = True
    limit = None
    if is_ml and problem.size and not has_maximum:
        values = problem.natural(best.point[None])
        limit = problem.structure.search.limit_reached(values)
        limit = limit or problem.response.limit_reached(values)
        if limit:
            is_finite = False
        elif is_routine(problem):
            axes = error_axes(problem, engine, best.point)
            is_finite = axes is not None
        else:
            is_near = abs(best.point).max() < _RUNAWAY * problem.structure.search.unit
            is_finite = is_near and not len(_perfectly_fitted(problem, best.point))
    if is_finite and best.has_settled:
        return axes, None
    if not is_ml:
        remedy = f"Pass this fit as {option('init')} to continue."
        return None, f"The optimiser ran out of iterations. {remedy}"
    reason = ""
    if problem.structure.search.flat_reason:
        reason = f" ({problem.structure.search.flat_reason})"
    elif limit:
        reason = f" ({limit})"
    elif len(perfect := _perfectly_fitted(problem, best.point)):
        reason = f" (subject {listing(perfect)} can be fitted perfectly)"
    return None, (
        "The likelihood seems to have no single finite maximum: it is flat, or still rising, "
        f"as some parameters grow{reason}. This is the best point found. Its ln L can be "
        'used, but its estimates cannot. Use method="map" or fit(), or a smaller model.'
    )


def _perfectly_fitted(problem: Problem, point: Array) -> Array:
    """The subjects with parameters of their own whose log likelihood is all but zero."""
    subjects = problem.data.subjects.to_numpy()
    if not problem.by_subject:
        return subjects[:0]
    by_task = problem.fitted(problem.values(point[None])).log_likelihood()[0]
    return subjects[sum_by(problem.tasks.subject, by_task, len(subjects)) > -1e-3]
