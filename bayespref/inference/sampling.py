"""`sample`: the full posterior, by Stan's No-U-Turn sampler (NUTS).

1. Start the chains at the modes that a search finds, or for a large hierarchical model among the
   draws of an approximation.
2. Warm them up together (`sampler`).
3. Draw until R-hat and the effective sample sizes are healthy, or the budget of work is spent.
   After a divergence, shorten the step and discard the draws so far. Discard them too if they
   call for a finer grid (`models.grids`).
4. If groups of chains never meet, go back to step 2 with a full set of chains for each group,
   unless those of an earlier group have crossed to its modes after all.
5. Sort the draws into modes, and weigh those by their mass (`modes`).
"""

from collections.abc import Mapping
from concurrent.futures import Executor
from math import ceil
from typing import Any

import numpy as np

from bayespref.core import limits
from bayespref.core.arrays import Array, Values, take_draws
from bayespref.core.parameters import unpack
from bayespref.data import Judgments
from bayespref.engines.base import DIVERGENT, N_STEPS, STATISTICS
from bayespref.errors import DataError, require_between, require_flag, require_whole
from bayespref.inference.adaptation import rough_curvature
from bayespref.inference.drift import with_held_parts
from bayespref.inference.hierarchical import N_CHAINS, sample_shared
from bayespref.inference.modes import Draws, posterior_of
from bayespref.inference.running import RunOptions, Workers, announced
from bayespref.inference.sampler import USUAL_DEPTH, Plan, Sampler
from bayespref.inference.search import (
    Init,
    checked_init,
    default_starts,
    distinct_optima,
    search,
    search_on_shared_grid,
)
from bayespref.models import Model
from bayespref.models.approximable import reason_against
from bayespref.models.base import as_modelled
from bayespref.models.grids import dispersion_ratio, program_near, with_shared_grid_for
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of
from bayespref.results import Fit, Posterior
from bayespref.results.diagnostics import MOST_MISFIT, PoorApproximation

# Where chains start.
_USUAL_STARTS = 8
_RIVAL = 12.0
"""A mode within this much log density of the best gets a chain, if there are enough."""
_CLOSE_RIVAL = 4.0
"""One within this much gets an extra chain for the warm-up, if there are not."""
_MAX_CLOSE_RIVALS = 8
_MIN_WORK_TO_APPROXIMATE = 15_000
_N_APPROXIMATE_DRAWS = 600

# How long they run. Draws are per chain. Work is in gradients times alternatives shown, because the
# clock would not be reproducible.
_FIRST_WORK = 1.5e9
"""Some 20 seconds on two cores."""
_MAX_WORK = 2e10
_MIN_DRAWS = 250
_USUAL_DRAWS = 1000
_ALWAYS_AFFORDABLE = 2000
_MAX_DRAWS = 32_000
_MAX_KEPT_DRAWS = 4000
_MAX_KEPT_NUMBERS = 7.5e7
"""Beyond either of these two, the draws are thinned."""
_COPIES_OF_DRAWS = 3
_BATCH = 250
"""The kept draws between two looks for divergences."""
_MAX_RESTARTS = 5
_MAX_FORKS = 2
_NEGLIGIBLE = 8.0
"""A group of chains is dropped if its log mass seems this far below another's."""


def sample(
    model: Model,
    data: Judgments,
    *,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    prior_only: bool = False,
    target_accept: float | None = None,
    max_depth: int = USUAL_DEPTH,
    starts: int | None = None,
    init: str | Mapping[str, Any] | Fit | None = None,
    seed: int | None = None,
    engine: str | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Draw from the posterior with Stan's No-U-Turn sampler. Ctrl-C stops it.

    Args:
        model: What to fit, such as `Scale()` or `IdealPoint(dims=2)`.
        data: The judgments, such as `Pairs` or `Choices`.
        chains: The number of chains.
        draws: Iterations to keep, per chain. By default 1,000, or as few as 250 where they are
            costly, and then more for as long as the posterior is not healthy and the work stays
            within some minutes.
        warmup: Iterations per chain that tune the sampler and are discarded. By default 300, or as
            few as 120 where they are costly.
        prior_only: Ignore the answers and draw from the prior.
        target_accept: Nearer 1 takes smaller steps, which is slower but avoids divergences. By
            default the sampler chooses, and starts afresh with a shorter step if any diverges.
        max_depth: The limit on an iteration's steps, as a power of two.
        starts, init: For the search for the modes at which chains start, as in `optimize`.
        seed: Makes the result repeatable.
        engine: "stanli" or "cmdstan". By default BAYESPREF_ENGINE, or else "stanli".
        executor: Where to run the chains. By default on this machine's cores.
        progress: Whether to show a progress bar. By default only in a terminal or notebook.

    Returns:
        A `Posterior`.

    Warns:
        FitWarning: If the draws cannot be trusted, with what to try; or if there are several modes.

    Examples:
        >>> post = bp.sample(bp.Scale(), bp.datasets.analgesics(), seed=1)
        >>> list(post.items.columns), post.diagnostics.ok
        (['score', 'sd', 'lower', 'upper'], True)
    """
    require_whole("chains", chains)
    if draws is not None:
        require_whole("draws", draws, least=10)
    if warmup is not None:
        require_whole("warmup", warmup, least=50)
    if starts is not None:
        require_whole("starts", starts)
    require_whole("max_depth", max_depth)
    if target_accept is not None:
        require_between("target_accept", target_accept, 0, 1)
    require_flag("prior_only", prior_only)
    if prior_only and not (starts is None and init is None):
        raise ValueError("starts and init do not apply with prior_only, which looks for no modes.")
    options = RunOptions.checked(seed, engine, executor, progress)
    plan = Plan(chains, draws, warmup, target_accept, max_depth, prior_only)
    problem = Problem(model, as_modelled(model, data), "posterior")
    init = checked_init(init, problem)
    if not prior_only:
        problem.check_design()
    return announced(sample_problem(problem, options, plan, starts, init))


def sample_quietly(
    model: Model, data: Judgments, seed: int, engine: str, executor: Executor | None
) -> Posterior:
    """A default run that issues no warnings, for callers that report on many fits together."""
    problem = Problem(model, data, "posterior")
    return sample_problem(problem, RunOptions(seed, engine, executor), Plan())


def sample_problem(
    problem: Problem, options: RunOptions, plan: Plan, starts: int | None = None, init: Init = None
) -> Posterior:
    """`sample` for a checked problem. The posterior holds its warnings, and none is issued."""
    if not problem.size:
        raise DataError("Everything in this model is fixed, so there is nothing to sample.")
    n_draws = plan.chains * max(plan.draws or _USUAL_DRAWS, plan.warmup or 0)
    per_draw = max(problem.numbers_per_draw, problem.size) + len(STATISTICS)
    limits.require_memory(
        _COPIES_OF_DRAWS * n_draws * per_draw,
        f"{n_draws:,} draws of {problem.size:,} parameters",
        "Ask for fewer draws, use optimize()",
    )
    with options.start() as (rng, workers):
        if not plan.prior_only:
            problem = with_held_parts(problem, workers)
        regions = _sample_regions(started_sampler(problem, plan, starts, init, rng, workers))
        return posterior_of(
            problem, regions, engine=options.engine, seed=options.seed, prior_only=plan.prior_only
        )


def started_sampler(
    problem: Problem,
    plan: Plan,
    starts: int | None,
    init: Init,
    rng: np.random.Generator,
    workers: Workers,
) -> Sampler:
    """A sampler whose chains are at their starts, and have not warmed up."""
    if plan.prior_only:
        sampler = Sampler(problem, plan, True, rng, workers)
        sampler.start_at(rng.uniform(-1, 1, (plan.chains, problem.size)))
        return sampler
    may_approximate = starts is None and init is None and plan.warmup is None
    # Any start gives the same posterior, so local workers spare CmdStan two compilations.
    if may_approximate and (centred := _approximate_draws(problem, plan, rng, workers.local())):
        exact_tails = problem.may_overflow_at(take_draws(centred, slice(plan.chains)))
        sampler = Sampler(problem, plan, exact_tails, rng, workers)
        sampler.start_among(centred)
        return sampler
    joint, modes, exact_tails = starting_modes(problem, plan.chains, starts, init, rng, workers)
    sampler = Sampler(problem, plan, exact_tails, rng, workers)
    sampler.start_at_modes(joint, modes)
    return sampler


def _approximate_draws(
    problem: Problem, plan: Plan, rng: np.random.Generator, workers: Workers
) -> Values | None:
    """Centred draws of the hierarchical approximation, if it would save time and seems good."""
    pays = problem.work >= _MIN_WORK_TO_APPROXIMATE and plan.chains <= _N_APPROXIMATE_DRAWS // 20
    if not (pays and problem.has_own_scores) or reason_against(problem):
        return None
    try:
        shared = sample_shared(problem, _N_APPROXIMATE_DRAWS // N_CHAINS, rng, workers)
        if not (shared.has_converged and shared.misfit < MOST_MISFIT):
            return None
        return shared.with_subjects().centred(slice(None))
    except (DataError, PoorApproximation, np.linalg.LinAlgError, RuntimeError):  # Stan's is last.
        return None


def starting_modes(
    problem: Problem,
    n_chains: int,
    starts: int | None,
    init: Init,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[Problem, Values, bool]:
    """Search the joint posterior, with the spreads held fixed, for a mode for each chain.

    Returns that MAP problem, the modes as its raw parameters, and whether their scores are so
    extreme that the program needs its slower, exact tails.
    """
    joint = Problem(problem.model, problem.data, "map", problem.item_spread)
    usual = min(default_starts(joint, init), _USUAL_STARTS * joint.structure.search.start_factor**2)
    arguments = (starts or usual, init, rng, workers, not starts)
    if optima := search_on_shared_grid(joint, *arguments):
        program = workers.load(program_near(joint, optima[0].point), joint.shapes)
    else:
        program = workers.load(program_of(joint), joint.shapes)
        optima = search(joint, program, *arguments)
    points = np.array([optimum.point for optimum in optima])
    drops = optima[0].log_density - np.array([optimum.log_density for optimum in optima])
    rivals = np.unique(distinct_optima(joint, points[drops < _RIVAL]))
    if n_chains > 1:
        n_close = int((drops[rivals] < _CLOSE_RIVAL).sum())
        n_chains = max(n_chains, min(n_close, _MAX_CLOSE_RIVALS))
    modes = points[np.resize(rivals, n_chains)]

    curvature = unpack(rough_curvature(program, modes[0], rng)[None], joint.shapes)
    matched = joint.structure.search.match_modes(
        unpack(modes, joint.shapes), {name: block[0] for name, block in curvature.items()}
    )
    if problem.structure.anchor and joint.structure.anchor:
        problem.structure.anchor.hold_as(joint.structure.anchor)
    on_grid = with_shared_grid_for(joint, dispersion_ratio(joint, modes), modes)
    return joint, matched, on_grid is None


def _sample_regions(sampler: Sampler, n_forks: int = 0) -> list[Draws]:
    """Warm up and sample. Returns the draws of each region that chains could not leave."""
    plan = sampler.plan
    may_fork = n_forks < _MAX_FORKS
    sampler.expect(sampler.warmup + (plan.draws or _USUAL_DRAWS))
    draws = Draws(sampler, *sampler.warm_up())
    if not may_fork or len(draws.groups) == 1:
        sampler.positions = sampler.positions[: plan.chains]  # Any extra chains have served.
        draws = _KeptDraws(sampler, draws).until_healthy(may_fork)
    if not may_fork or len(draws.groups) == 1:
        return [draws]
    groups = sorted(draws.groups, key=lambda group: -group.log_mass)
    regions: list[Draws] = []
    for group in groups:
        is_negligible = group.log_mass <= groups[0].log_mass - _NEGLIGIBLE
        if not (is_negligible or any(region.covers(group) for region in regions)):
            regions += _sample_regions(sampler.fork(group.points), n_forks + 1)
    return regions


class _KeptDraws:
    """The draws of a warm sampler, and the work that they have taken."""

    def __init__(self, sampler: Sampler, warm_up: Draws) -> None:
        self._sampler = sampler
        self._plan = sampler.plan
        self._work_per_step = self._plan.chains * (sampler.problem.work + 500)
        self._work_per_draw = self._work_per_step * warm_up.statistics[:, -10:, N_STEPS].mean()
        self._work = 0.0
        in_memory = _MAX_KEPT_NUMBERS / (self._plan.chains * sampler.problem.size)
        self._max_kept = self._plan.draws or np.clip(in_memory, _USUAL_DRAWS, _MAX_KEPT_DRAWS)
        self._discard()

    def _discard(self) -> None:
        self._points: Array = np.zeros((self._plan.chains, 0, self._sampler.problem.size))
        self._statistics: Array = np.zeros((self._plan.chains, 0, len(STATISTICS)))
        self._n_drawn = 0
        self._thin = 1

    def until_healthy(self, may_fork: bool) -> Draws:
        """Lengthen the run by the factor that its diagnostics call for, until they call for none.

        It ends sooner if the user set its length, if health is out of reach, or if its chains have
        split into groups and it `may_fork`.
        """
        first = self._plan.draws or _rounded_up(
            np.clip(_FIRST_WORK / self._work_per_draw, _MIN_DRAWS, _USUAL_DRAWS)
        )
        wanted = first
        while True:
            while self._n_drawn < wanted:
                self._sampler.expect(wanted - self._n_drawn)
                if not self._extend(min(_BATCH * self._thin, wanted - self._n_drawn)):
                    wanted = first
            draws = Draws(self._sampler, self._points, self._statistics)
            if self._plan.draws or draws.shortfall <= 1 or (may_fork and len(draws.groups) > 1):
                return draws
            shortfall = draws.shortfall_by_mode
            n_drawn = self._n_drawn
            within_budget = n_drawn + (_MAX_WORK - self._work) / self._work_per_draw
            affordable = float(np.clip(within_budget, _ALWAYS_AFFORDABLE, _MAX_DRAWS))
            is_hopeless = n_drawn >= _ALWAYS_AFFORDABLE and shortfall * n_drawn > 8 * affordable
            if shortfall <= 1 or is_hopeless or affordable < 1.1 * n_drawn:
                return draws
            longer = min(n_drawn * np.clip(1.1 * shortfall, 1.15, 2), affordable)
            wanted = _rounded_up(longer / self._thin) * self._thin
            del draws  # Its values are as large as the points.

    def _extend(self, n_draws: int) -> bool:
        """Add draws; or start afresh with a shorter step or a finer grid, and return False."""
        sampler = self._sampler
        points, statistics = sampler.draw(n_draws)
        self._work_per_draw = self._work_per_step * statistics[..., N_STEPS].mean()
        self._work += n_draws * self._work_per_draw
        n_divergent = int(statistics[..., DIVERGENT].sum())
        may_restart = self._plan.target_accept is None and len(sampler.restarts) < _MAX_RESTARTS
        if n_divergent and may_restart and self._work < _MAX_WORK:
            sampler.restart(n_divergent)
            self._discard()  # They were all made with the step that has proved too long.
            return False
        self._n_drawn += n_draws
        points, statistics = _thinned(points, statistics, self._thin)
        self._points = np.concatenate([self._points, points], axis=1)
        self._statistics = np.concatenate([self._statistics, statistics], axis=1)
        if sampler.refine_grid(self._points):
            self._discard()
            return False
        if self._points.shape[1] > self._max_kept:
            self._points, self._statistics = _thinned(self._points, self._statistics, 2)
            self._thin *= 2
        return True


def _rounded_up(n_draws: float) -> int:
    return 50 * ceil(n_draws / 50)


def _thinned(points: Array, statistics: Array, every: int) -> tuple[Array, Array]:
    """One draw in `every`. Each takes on the divergences of those that it stands for."""
    if every == 1:
        return points, statistics
    kept = np.arange(0, points.shape[1], every)
    divergences = np.add.reduceat(statistics[..., DIVERGENT], kept, axis=1)
    statistics = statistics[:, kept]
    statistics[..., DIVERGENT] = divergences
    return np.take(points, kept, axis=1), statistics
