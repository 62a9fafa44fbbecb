"""`approximate`: a quick posterior that checks itself, and gives way to `sample` if it fails.

If subjects have scores of their own, they are integrated out (see `hierarchical`). If scores
drift, see `drift`. Otherwise it is a Laplace approximation, corrected by importance resampling:

1. Find the mode, and take the normal distribution with the curvature there. If the items' spread is
   learned, the other parameters widen with it, so take one for each spread of a grid, as in INLA.
2. Shift them from the mode towards the posterior's mean.
3. Draw proposals from the matching mixture of Student's t distributions, and resample those by
   their importance weights.

Either way, the weights' Pareto k and the effective number of draws decide whether it passes.
"""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from bayespref.core import limits
from bayespref.core.arrays import Array, Values
from bayespref.core.parameters import columns_of, pack
from bayespref.data import Judgments
from bayespref.engines.base import (
    DIVERGENT,
    LOG_DENSITY,
    STATISTICS,
    Program,
    Tick,
    principal_curvatures,
)
from bayespref.errors import DataError, method, option, require_whole
from bayespref.inference.adaptation import SiteTuner
from bayespref.inference.conflicts import N_DRAWS, conflicts, prior_conflicts
from bayespref.inference.drift import DriftFit
from bayespref.inference.hierarchical import N_CHAINS, STAGE, sample_shared
from bayespref.inference.importance import effective_draws, pareto_k, resampled
from bayespref.inference.running import RunOptions, Workers, announced
from bayespref.inference.sampler import Plan
from bayespref.inference.sampling import sample_problem, starting_modes
from bayespref.models import Model
from bayespref.models.approximable import reason_against
from bayespref.models.base import as_modelled
from bayespref.models.populations import Tuning
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of
from bayespref.results import Posterior
from bayespref.results.diagnostics import (
    ApproximationDiagnostics,
    PoorApproximation,
    diagnose_approximation,
    mixing,
)
from bayespref.results.posterior import notes_of, with_note
from bayespref.results.standard_errors import widened_for_weights
from bayespref.results.storage import in_single_precision

_USUAL_DRAWS = 1000
_MIN_DRAWS = 400
_USUAL_NUMBERS = 1e8
"""The default has fewer draws where they would hold more numbers than this."""
_BATCH_NUMBERS = 2e6
_MAX_CHECKED_SUBJECTS = 1000

# The Laplace approximation.
_PROPOSALS_PER_DRAW = 4
_MAX_ITERATIONS = 2000
_MIN_CURVATURE = 0.01
_N_SHIFTS = 3
_SHIFT_DRAWS = 100
_MAX_GRIDDED_SIZE = 150
_MAX_GRID_STEP = 0.25
"""In the log of the spread."""
_MAX_GRID_POINTS = 30
"""On each side of the mode."""
_NEWTON_STEPS = 4
_NEGLIGIBLE = 9.0
"""In log mass."""


def approximate(
    model: Model,
    data: Judgments,
    *,
    draws: int | None = None,
    seed: int | None = None,
    engine: str | None = None,
    executor: Executor | None = None,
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
        executor: Where to run the chains and the subjects. By default on this machine's cores.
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
        require_whole("draws", draws, least=_MIN_DRAWS)
    options = RunOptions.checked(seed, engine, executor, progress)
    problem = Problem(model, as_modelled(model, data), "posterior")
    if not problem.size:
        raise DataError("Everything in this model is fixed, so there is nothing to approximate.")
    if reason := reason_against(problem):
        raise DataError(f"This model cannot be approximated: {reason}. Use {method('posterior')}.")
    problem.check_design()
    with options.with_one_bar() as with_bar:
        posterior = _approximate_or_sample(problem, with_bar, draws)
    return announced(posterior, notes_of(posterior))


def approximate_quietly(
    model: Model, data: Judgments, seed: int, engine: str, executor: Executor | None
) -> Posterior:
    """A default run that issues no warnings, for callers that report on many fits together."""
    problem = Problem(model, data, "posterior")
    return _approximate_or_sample(problem, RunOptions(seed, engine, executor), None)


def _approximate_or_sample(problem: Problem, options: RunOptions, draws: int | None) -> Posterior:
    try:
        return approximate_problem(problem, options, draws)
    except PoorApproximation as fault:
        note = f"This went on by {method('posterior')}, because the approximation failed: {fault}."
    return with_note(sample_problem(problem, options, Plan()), note)


@dataclass(eq=False)
class _Approximation:
    values: Values
    centred: Values
    """Draws of the raw parameters, for the checks of the priors."""
    statistics: Array
    diagnostics: ApproximationDiagnostics
    problem: Problem | None = None
    """If it has learned something that the problem is to hold."""


def approximate_problem(problem: Problem, options: RunOptions, draws: int | None) -> Posterior:
    """`approximate` for a checked problem. The posterior holds its warnings, and none is issued.

    Raises:
        PoorApproximation: If it fails its checks.
    """
    per_draw = problem.numbers_per_draw
    draws = draws or np.clip(_USUAL_NUMBERS / per_draw, _MIN_DRAWS, _USUAL_DRAWS)
    n_draws = N_CHAINS * int(np.ceil(draws / N_CHAINS))
    if problem.has_own_scores:
        approximation = _hierarchical
        n_numbers = n_draws * (per_draw + problem.size)
    elif problem.structure.knots:
        approximation = _drifting
        n_numbers = n_draws * (per_draw + 3 * problem.size)
    else:
        approximation = _laplace
        n_numbers = n_draws * (per_draw + 16 * problem.size) + 4 * problem.size**2
    limits.require_memory(
        n_numbers,
        f"{n_draws:,} draws of {problem.size:,} parameters",
        f"Ask for fewer {option('draws')}, use {method('map')}",
    )
    try:
        with options.start() as (rng, workers):
            found = approximation(problem, n_draws, rng, workers)
    except np.linalg.LinAlgError as error:
        raise PoorApproximation("it broke down on these data") from error
    if not found.diagnostics.ok:
        raise PoorApproximation(found.diagnostics.advice)
    problem = found.problem or problem
    found.values = problem.mixture.completed(in_single_precision(problem, found.values))
    return Posterior(
        problem,
        found.values,
        engine=options.engine,
        seed=options.seed,
        warnings=conflicts(problem, found.values) + prior_conflicts(problem, found.centred),
        statistics=found.statistics,
        diagnostics=found.diagnostics,
        prior_only=False,
    )


def _hierarchical(
    problem: Problem, n_draws: int, rng: np.random.Generator, workers: Workers
) -> _Approximation:
    shared = sample_shared(problem, n_draws // N_CHAINS, rng, workers)
    subjects = shared.with_subjects()
    values: Values = {}

    def fill(batch: slice, *_: Tick) -> Values:
        centred = subjects.centred(batch)
        problem.fill(values, n_draws, batch, centred)
        return subjects.layout.without_subjects(centred)

    size = max(int(_BATCH_NUMBERS // problem.numbers_per_draw), 1)
    kept = [fill(slice(1))]  # It makes the arrays, which the others fill side by side.
    kept += workers.local().run(fill, [(slice(n, n + size),) for n in range(1, n_draws, size)])
    values = problem.structure.align(values)
    centred = {name: np.concatenate([part[name] for part in kept]) for name in kept[0]}

    every = len(problem.data.subjects) // _MAX_CHECKED_SUBJECTS + 1
    mixed = mixing(problem, values, N_CHAINS, of_subjects=False)
    assert mixed
    diagnostics = diagnose_approximation(
        converged=shared.has_converged and shared.statistics[..., DIVERGENT].mean() < 0.01,
        pareto_k=float(np.quantile(pareto_k(subjects.log_weights[::every]), 0.95)),
        min_ess_bulk=mixed.bulk,
        misfit=shared.misfit,
        spread_error=shared.spread_error,
    )
    return _Approximation(values, centred, shared.statistics, diagnostics)


def _drifting(
    problem: Problem, n_draws: int, rng: np.random.Generator, workers: Workers
) -> _Approximation:
    learned = DriftFit(problem, workers)
    draws = learned.draws(n_draws, rng)
    diagnostics = diagnose_approximation(
        converged=learned.has_settled,
        pareto_k=None,
        min_ess_bulk=n_draws,
        misfit=learned.misfit(draws),
    )
    statistics = np.zeros((N_CHAINS, n_draws // N_CHAINS, len(STATISTICS)))
    centred = learned.raw(draws.take(slice(N_DRAWS)))
    return _Approximation(learned.values(draws), centred, statistics, diagnostics, learned.problem)


def _laplace(
    problem: Problem, n_draws: int, rng: np.random.Generator, workers: Workers
) -> _Approximation:
    n_proposals = _PROPOSALS_PER_DRAW * n_draws
    joint, start, exact_tails = starting_modes(problem, 1, None, None, rng, workers)
    tuning: Tuning = {}
    if problem.structure.residuals:  # Non-centring frees the items from their spread.
        tuning, start = SiteTuner(problem, exact_tails, rng).from_modes(joint, start)
    program = workers.load(program_of(problem, tuning=tuning), problem.shapes)
    mode = workers.maximize(program, pack(start, problem.shapes, 1)[0], _MAX_ITERATIONS)
    workers.expect(STAGE, n_proposals + 2 * _N_SHIFTS * _SHIFT_DRAWS)

    at_mode = _Normal.at(program, mode.point, np.arange(problem.size))
    normals = [at_mode]
    grid_step = np.zeros(problem.size)
    if problem.structure.residuals and problem.size <= _MAX_GRIDDED_SIZE:
        (spread,) = columns_of(problem.shapes, ["item_log_spread"])
        grid_step[spread] = min(np.linalg.norm(at_mode.axes[:, spread]) / 2, _MAX_GRID_STEP)
        normals = _grid_of_normals(program, mode.point, grid_step)
    heaviest = max(normals, key=lambda normal: normal.log_mass)
    shift = _shift_to_mean(program, heaviest, rng, workers)

    proposals, log_proposal = _propose(normals, shift, grid_step, n_proposals, rng)
    log_density = np.nan_to_num(workers.gradients(program, proposals)[0], nan=-np.inf)
    log_weights = (log_density - log_proposal)[None]
    picked = resampled(log_weights, n_draws, rng)[0]
    statistics = np.zeros((n_draws, len(STATISTICS)))
    statistics[:, LOG_DENSITY] = log_density[picked]
    diagnostics = diagnose_approximation(
        converged=mode.has_settled and at_mode.is_maximum,
        pareto_k=float(pareto_k(log_weights)[0]),
        min_ess_bulk=min(float(effective_draws(log_weights)[0]), n_draws),
    )
    return _Approximation(
        problem.values(widened_for_weights(problem, proposals[picked], tuning), tuning=tuning),
        problem.centred_points(proposals[picked[:N_DRAWS]], tuning),
        statistics.reshape(N_CHAINS, -1, len(STATISTICS)),
        diagnostics,
    )


@dataclass(frozen=True, eq=False)
class _Normal:
    """A Laplace approximation.

    Attributes:
        axes: Rows whose outer products sum to its covariance.
        log_volume: Half the log determinant of that covariance.
        log_mass: Of the posterior, by Laplace's method, up to a constant.
    """

    centre: Array
    axes: Array
    log_volume: float
    log_mass: float
    is_maximum: bool

    @classmethod
    def at(cls, program: Program, centre: Array, free: Array) -> "_Normal":
        """From the curvature in the columns that are `free`. The others are held fixed."""
        curvatures, directions = principal_curvatures(program, centre, free)
        widths = curvatures.clip(_MIN_CURVATURE) ** -0.5
        axes = np.zeros((len(free), len(centre)))
        axes[:, free] = (directions * widths).T
        log_volume = float(np.log(widths).sum())
        height = float(program.gradients(centre[None])[0][0])
        return cls(centre, axes, log_volume, height + log_volume, bool(curvatures[0] > 0))


def _grid_of_normals(program: Program, mode: Array, grid_step: Array) -> list[_Normal]:
    """Normals at the conditional modes for steps each way from `mode`, while they have any mass."""
    free = np.flatnonzero(grid_step == 0)
    normals = [_Normal.at(program, mode, free)]
    for step in (grid_step, -grid_step):
        normal = normals[0]
        for _ in range(_MAX_GRID_POINTS):
            centre = normal.centre + step
            for _ in range(_NEWTON_STEPS):
                move = normal.axes @ program.gradients(centre[None])[1][0]
                centre = centre + np.nan_to_num(move).clip(-2, 2) @ normal.axes
            normal = _Normal.at(program, centre, free)
            if not normal.log_mass > max(other.log_mass for other in normals) - _NEGLIGIBLE:
                break
            normals.append(normal)
    return normals


def _shift_to_mean(
    program: Program, normal: _Normal, rng: np.random.Generator, workers: Workers
) -> Array:
    """How far to move a normal so that the log density's gradient averages zero over it.

    A skewed posterior's mass lies off its mode. These are damped Newton steps on antithetic draws.
    """
    errors = rng.standard_normal((_SHIFT_DRAWS, len(normal.axes))) @ normal.axes
    centre = normal.centre
    for _ in range(_N_SHIFTS):
        gradients = workers.gradients(program, np.vstack([centre + errors, centre - errors]))[1]
        move = np.nan_to_num(normal.axes @ gradients.mean(0)).clip(-1, 1)
        centre = centre + 0.7 * move @ normal.axes
    return centre - normal.centre


def _propose(
    normals: list[_Normal], shift: Array, grid_step: Array, n: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draws from a mixture of t distributions, and their log densities up to a constant.

    Each component has a normal's mass and shape, and is uniform over its own step of the grid.
    """
    log_shares = log_softmax([normal.log_mass for normal in normals])
    size = len(normals[0].axes)
    df = 6 + 2 * size  # In many dimensions, fewer degrees of freedom would waste draws.
    noise = rng.standard_normal((n, size)) / np.sqrt(rng.chisquare(df, (n, 1)) / df)
    log_density = -(df + size) / 2 * np.log1p(np.vecdot(noise, noise) / df)
    points = shift + rng.uniform(-0.5, 0.5, (n, 1)) * grid_step
    component = rng.choice(len(normals), n, p=np.exp(log_shares))
    for k, normal in enumerate(normals):
        points[component == k] += normal.centre + noise[component == k] @ normal.axes
        log_density[component == k] += log_shares[k] - normal.log_volume
    return points, log_density
