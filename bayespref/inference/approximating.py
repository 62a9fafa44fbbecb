"""Approximate posteriors."""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from bayespref.core import limits
from bayespref.core.arrays import Array, Values
from bayespref.core.parameters import pack
from bayespref.core.spelling import method, option
from bayespref.data import Judgments
from bayespref.engines import engine_name
from bayespref.engines.base import STATISTICS
from bayespref.errors import DataError, require_whole, warn
from bayespref.inference.approximation import importance, laplace
from bayespref.inference.approximation.hierarchical import N_CHAINS, STAGE, Hierarchy
from bayespref.inference.approximation.subjects import Subjects, n_proposals
from bayespref.inference.chains import Plan
from bayespref.inference.conflicts import conflicts
from bayespref.inference.optimization import settled_seed
from bayespref.inference.parallel import Workers, workers
from bayespref.inference.prior_conflicts import N_DRAWS, prior_conflicts
from bayespref.inference.sampling import sample_problem
from bayespref.inference.starting import modes_of
from bayespref.inference.tuning import Tuner
from bayespref.models import Model
from bayespref.models.approximable import reason_against
from bayespref.models.populations import Tuning
from bayespref.models.problem import Problem
from bayespref.models.tallies import as_modelled
from bayespref.results import Posterior
from bayespref.results.approximation import ApproximationDiagnostics, PoorApproximation, judged
from bayespref.results.curvature import widened_for_weights
from bayespref.results.diagnostics import mixing
from bayespref.results.posterior import notes_of, with_note
from bayespref.results.storage import in_single_precision

_USUAL_DRAWS = 1000
_FEWEST_DRAWS = 400
_MOST_NUMBERS = 1e8
_BATCH_NUMBERS = 4e6
_MOST_JUDGED = 1000

_Drawn = tuple[Values, Values, Array, ApproximationDiagnostics]
"""The values, some draws of the raw parameters, the sampler's statistics, and the verdict."""


def approximate(
    model: Model,
    data: Judgments,
    *,
    draws: int | None = None,
    seed: int | None = None,
    engine: str | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Approximate the posterior, in a fraction of the time of `sample`. Ctrl-C stops it.

    It serves `Scale` with `individual=True`, and models with a single optimum that all subjects
    share. The likelihood and the priors are those of `sample`. If the approximation fails its own
    checks, this goes on by `sample`, and says so.

    Args:
        model: What to fit, such as `Scale()` or `IdealPoint(dims=2)`.
        data: The judgments, such as `Pairs` or `Choices`.
        draws: How many in all, rounded up to a multiple of 4. By default 1,000, or as few as 400
            for many thousands of subjects. If it goes on by `sample`, that draws until it is
            healthy.
        seed: Makes the result repeatable.
        engine: "stanli" or "cmdstan". By default BAYESPREF_ENGINE, or else "stanli".
        progress: Whether to show a progress bar. By default only in a terminal or notebook.

    Returns:
        A `Posterior`, whose `is_approximate` is True unless it went on by `sample`.

    Raises:
        DataError: For a model that it does not serve, such as a map or segments.

    Warns:
        FitWarning: If it went on by `sample`, with the reason.

    Examples:
        >>> post = bp.approximate(bp.Scale(), bp.datasets.issues(), seed=1)
        >>> post.items["score"].idxmax(), post.is_approximate
        ('healthcare', True)
    """
    if draws is not None:
        require_whole("draws", draws, least=_FEWEST_DRAWS)
    engine = engine_name(engine)
    problem = Problem(model, as_modelled(model, data), "posterior")
    _require_served(problem)
    problem.check_design()
    posterior = _approximate_or_sample(problem, draws, settled_seed(seed), engine, None, progress)
    for warning in [*notes_of(posterior), *posterior.warnings]:
        warn(warning)
    return posterior


def approximate_quietly(
    model: Model, data: Judgments, seed: int, engine: str, executor: Executor | None
) -> Posterior:
    """A default run, for callers that make many and report on their health together."""
    return _approximate_or_sample(
        Problem(model, data, "posterior"), None, seed, engine, executor, None
    )


def _require_served(problem: Problem) -> None:
    if not problem.size:
        raise DataError("Everything in this model is fixed, so there is nothing to approximate.")
    if reason := reason_against(problem):
        raise DataError(f"This model cannot be approximated: {reason}. Use {method('posterior')}.")


def _approximate_or_sample(
    problem: Problem,
    draws: int | None,
    seed: int,
    engine: str,
    executor: Executor | None,
    progress: bool | None,
) -> Posterior:
    try:
        return _approximate(problem, draws, seed, engine, executor, progress)
    except PoorApproximation as fault:
        note = f"This went on by {method('posterior')}, because the approximation failed: {fault}."
    posterior = sample_problem(problem, Plan(engine=engine), seed, executor, progress)
    return with_note(posterior, note)


def _approximate(
    problem: Problem,
    draws: int | None,
    seed: int,
    engine: str,
    executor: Executor | None,
    progress: bool | None,
) -> Posterior:
    per_draw = problem.numbers_per_draw
    usual = np.clip(_MOST_NUMBERS / per_draw, _FEWEST_DRAWS, _USUAL_DRAWS)
    n_draws = N_CHAINS * int(np.ceil((draws or usual) / N_CHAINS))
    way: Callable[..., _Drawn] = _hierarchical if problem.has_own_scores else _pooled
    limits.require_memory(
        n_draws * (per_draw + problem.size * (1 if problem.has_own_scores else 16))
        + 4 * problem.size**2 * (not problem.has_own_scores),
        f"{n_draws:,} draws of {problem.size:,} parameters",
        f"Ask for fewer {option('draws')}, use {method('map')}",
    )
    try:
        with workers(executor, progress) as pool:
            rng = np.random.default_rng(seed)
            values, raw, statistics, health = way(problem, n_draws, engine, rng, pool)
    except np.linalg.LinAlgError as error:
        raise PoorApproximation("it broke down on these data") from error
    if not health.ok:
        raise PoorApproximation(health.advice)
    values = problem.mixture.completed(in_single_precision(problem, values))
    return Posterior(
        problem,
        values,
        engine=engine,
        seed=seed,
        warnings=conflicts(problem, values) + prior_conflicts(problem, raw),
        statistics=statistics,
        diagnostics=health,
        prior_only=False,
    )


def _hierarchical(
    problem: Problem, n_draws: int, engine: str, rng: np.random.Generator, pool: Workers
) -> _Drawn:
    hierarchy = Hierarchy(problem, engine, rng, pool)
    n_subjects = len(problem.data.subjects)
    of_subjects = n_proposals(n_subjects, n_draws) + n_draws
    shared = hierarchy.shared(n_draws // N_CHAINS, of_subjects)
    pool.expect(STAGE, of_subjects)
    subjects = Subjects(hierarchy.marginal, n_draws, rng, pool)
    points = np.vstack(list(shared.points))
    values: Values = {}
    step = max(int(_BATCH_NUMBERS // problem.size), 1)
    kept = []
    for some in (slice(first, first + step) for first in range(0, n_draws, step)):
        raw = subjects.completed(points, some)
        problem.fill(values, n_draws, some, raw)
        kept.append(hierarchy.layout.without_subjects(raw))
    values = problem.structure.align(values)
    k = importance.pareto_k(subjects.log_weights[:: n_subjects // _MOST_JUDGED + 1])
    mixed = mixing(problem, values, N_CHAINS, of_subjects=False)
    assert mixed
    diverged = shared.statistics[..., STATISTICS.index("divergent__")].mean()
    health = judged(
        converged=shared.has_converged and diverged < 0.01,
        pareto_k=float(np.quantile(k, 0.95)),
        min_ess_bulk=mixed.bulk,
        misfit=shared.misfit,
        spread_error=shared.spread_error,
    )
    raw = {name: np.concatenate([one[name] for one in kept]) for name in kept[0]}
    return values, raw, shared.statistics, health


def _pooled(
    problem: Problem, n_draws: int, engine: str, rng: np.random.Generator, pool: Workers
) -> _Drawn:
    n_proposed = laplace.PROPOSALS_PER_DRAW * n_draws
    joint, mode, strains_tails = modes_of(
        problem, Plan(chains=1, engine=engine), None, None, rng, pool
    )
    tuning: Tuning = {}
    if problem.structure.residuals:  # Non-centring frees the items from their spread.
        tuning, mode = Tuner(problem, strains_tails, rng).from_modes(joint, mode)
    points, density, log_weights, converged = laplace.proposals(
        problem, tuning, pack(mode, problem.shapes, 1)[0], n_proposed, engine, rng, pool
    )
    picked = importance.resampled(log_weights[None], n_draws, rng)[0]
    statistics = np.zeros((n_draws, len(STATISTICS)))
    statistics[:, STATISTICS.index("lp__")] = density[picked]
    health = judged(
        converged=converged,
        pareto_k=float(importance.pareto_k(log_weights[None])[0]),
        min_ess_bulk=min(float(importance.effective_draws(log_weights[None])[0]), n_draws),
    )
    return (
        problem.values(widened_for_weights(problem, points[picked], tuning), tuning=tuning),
        problem.centred_points(points[picked[:N_DRAWS]], tuning),
        statistics.reshape(N_CHAINS, -1, len(STATISTICS)),
        health,
    )
