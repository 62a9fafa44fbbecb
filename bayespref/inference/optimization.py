"""Maximum likelihood and posterior modes."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, sum_by
from bayespref.core.parameters import Method
from bayespref.core.spelling import option
from bayespref.data import Judgments
from bayespref.engines import engine_name, load_program
from bayespref.engines.base import Optimum
from bayespref.errors import listing, require_option, require_whole, warn
from bayespref.inference.conflicts import conflicts
from bayespref.inference.item_spread import with_learned_spread
from bayespref.inference.modes import distinct_optima
from bayespref.inference.parallel import workers
from bayespref.inference.search import SAME_HEIGHT, Init, default_starts, search
from bayespref.models import Model
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of
from bayespref.models.tallies import as_modelled
from bayespref.results import Estimate, Fit
from bayespref.results.curvature import error_axes, is_routine

_FAR = 50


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
    engine = engine_name(engine)
    seed = settled_seed(seed)
    kind: Method = "ml" if method == "ml" else "map"
    problem = Problem(model, as_modelled(model, data), kind)
    init = checked_init(init, problem.structure.search.tables)
    is_proven = problem.check_design()
    program = load_program(program_of(problem), problem.shapes, engine)
    with workers(executor, progress) as pool:
        rng = np.random.default_rng(seed)
        n_starts = starts or default_starts(problem, init)
        found = search(problem, program, n_starts, init, rng, pool, may_persist=not starts)
        del program  # A large one holds much memory, and others follow.
        problem, best = with_learned_spread(problem, found[0], engine, pool)
    values = problem.mixture.completed(problem.values(best.point[None]))
    axes, trouble = _examine(problem, engine, best, is_proven)
    as_high = [one.point for one in found if one.log_density > found[0].log_density - SAME_HEIGHT]
    leader = np.zeros(len(as_high)) if trouble else distinct_optima(problem, np.array(as_high))
    warnings = (
        [trouble]
        if trouble
        else problem.structure.search.warnings(values) + conflicts(problem, values)
    )
    warnings += problem.mixture.warnings(values)
    if leader.any():
        warnings.append(
            f"{len(np.unique(leader))} quite different solutions fit equally well, and this is "
            "only one of them. Use sample(), which gives each as a mode."
        )
    for warning in warnings:
        warn(warning)
    return Estimate(
        problem,
        values,
        engine=engine,
        seed=seed,
        warnings=warnings,
        point=best.point,
        converged=not trouble,
        starts=len(found),
        starts_at_best=int((leader == 0).sum()),
        axes=axes,
    )


def settled_seed(seed: int | None) -> int:
    """The seed to use and record."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    require_whole("seed", seed, least=0)
    return int(seed)


def checked_init(init: str | Mapping[str, Any] | Fit | None, tables: Sequence[str]) -> Init:
    if isinstance(init, Fit):
        own = {name: getattr(init, name, None) for name in tables}
        return {name: table for name, table in own.items() if table is not None}
    if isinstance(init, Mapping) and init:
        for name in init:
            require_option("each key of init", name, tables)
        return init
    if init is not None and not isinstance(init, str):
        raise TypeError(
            'init must be "rational", "random", a fit, or a dict such as {"items": df}.'
        )
    if init is not None:
        require_option("init", init, ("rational", "random"))
    return init


def _examine(
    problem: Problem, engine: str, best: Optimum, is_proven: bool
) -> tuple[Array | None, str | None]:
    """The error axes if they had to be found, and why `best` is no proper maximum if it is not."""
    axes = None
    is_finite = True
    if problem.method == "ml" and problem.size and not is_proven:
        if is_routine(problem):
            axes = error_axes(problem, engine, best.point)
            is_finite = axes is not None
        else:
            is_near = abs(best.point).max() < _FAR * problem.structure.search.unit
            is_finite = is_near and not len(_perfectly_fitted(problem, best.point))
    if not is_finite or (problem.method == "ml" and not best.has_settled):
        perfect = _perfectly_fitted(problem, best.point)
        example = f" (subject {listing(perfect)} can be fitted perfectly)" * bool(len(perfect))
        if problem.structure.search.flat_reason:
            example = f" ({problem.structure.search.flat_reason})"
        return None, (
            "The likelihood seems to have no single finite maximum: it is flat, or still rising, "
            f"as some parameters grow{example}. This is the best point found. Its ln L can be "
            'used, but its estimates cannot. Use method="map" or sample(), or a smaller model.'
        )
    if not best.has_settled:
        return (
            None,
            f"The optimiser ran out of iterations. Pass this fit as {option('init')} to continue.",
        )
    return axes, None


def _perfectly_fitted(problem: Problem, point: Array) -> Array:
    tasks = problem.tasks
    subjects = problem.data.subjects
    if not problem.by_subject:
        return subjects[:0].to_numpy()
    by_task = problem.fitted(problem.values(point[None])).log_likelihood()[0]
    return subjects[sum_by(tasks.subject, by_task, len(subjects)) > -1e-3].to_numpy()
