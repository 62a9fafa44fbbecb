"""Full posteriors."""

from concurrent.futures import Executor

import numpy as np

from bayespref import limits
from bayespref.data import Judgments
from bayespref.engines import engine_name
from bayespref.engines.base import Chain
from bayespref.errors import DataError, require_between, require_flag, require_whole, warn
from bayespref.inference.chains import Plan, Sampler
from bayespref.inference.optimization import settled_seed, units_doubts
from bayespref.inference.parallel import workers
from bayespref.models import Model
from bayespref.models.problem import Problem
from bayespref.results import Posterior
from bayespref.results.diagnostics import LEAST_ESS, MOST_RHAT, Diagnostics, diagnose

_COPIES_OF_DRAWS = 5
_USUAL_DRAWS, _MOST_DRAWS = 1000, 16_000
_USUAL_WARMUP, _USUAL_DEPTH = 300, 10
_MODEST_WORK = 5e9
"""Gradients times alternatives shown: a minute or two. The clock would not be reproducible."""
_MODEST_NUMBERS = 3e7
_HOPELESS_RHAT = 1.3


def sample(
    model: Model,
    data: Judgments,
    *,
    chains: int = 4,
    draws: int | None = None,
    warmup: int = _USUAL_WARMUP,
    prior_only: bool = False,
    target_accept: float | None = None,
    max_depth: int = _USUAL_DEPTH,
    seed: int | None = None,
    engine: str | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Draw from the posterior with Stan's No-U-Turn sampler. Ctrl-C stops it.

    Args:
        chains: The number of chains.
        draws: Iterations to keep, per chain. By default 1,000, doubled up to 16,000 for as long
            as the chains are too slow to give a healthy posterior and the work stays modest.
        warmup: Iterations per chain that tune the sampler and are discarded.
        prior_only: Ignore the answers and draw from the prior.
        target_accept: Nearer 1 takes smaller steps, which is slower but avoids divergences.
            By default 0.95 up to 100 parameters, where steps are cheap, and 0.85 beyond.
        max_depth: The limit on an iteration's steps, as a power of two.
        seed: Makes the result repeatable.
        engine: "stanli" or "cmdstan". By default BAYESPREF_ENGINE, or else "stanli".
        executor: Where to run the chains. By default on this machine's cores.
        progress: Whether to show a progress bar. By default only in a terminal or notebook.

    Warns:
        FitWarning: If the draws cannot be trusted, with what to try.
    """
    require_whole("chains", chains)
    if draws is not None:
        require_whole("draws", draws, least=10)
    require_whole("warmup", warmup, least=50)
    require_whole("max_depth", max_depth)
    if target_accept is not None:
        require_between("target_accept", target_accept, 0, 1)
    require_flag("prior_only", prior_only)
    plan = Plan(chains, draws, warmup, target_accept, max_depth, prior_only, engine_name(engine))
    problem = Problem(model, data, "posterior")
    if not prior_only:
        problem.check_design()
    posterior = _sample(problem, plan, settled_seed(seed), executor, progress)
    for doubt in posterior.doubts:
        warn(doubt)
    return posterior


def sample_quietly(
    model: Model, data: Judgments, seed: int, engine: str, executor: Executor | None
) -> Posterior:
    """A default run, for callers that make many and report on their health together."""
    plan = Plan(4, _USUAL_DRAWS, _USUAL_WARMUP, None, _USUAL_DEPTH, False, engine)
    return _sample(Problem(model, data, "posterior"), plan, seed, executor, None)


def _sample(
    problem: Problem, plan: Plan, seed: int, executor: Executor | None, progress: bool | None
) -> Posterior:
    may_extend = plan.draws is None
    if not problem.size:
        raise DataError("Everything in this model is fixed, so there is nothing to sample.")
    n_draws = plan.chains * (plan.draws or _USUAL_DRAWS)
    per_draw = sum(value.size for value in problem.values(problem.point({})[None] + 0.1).values())
    limits.require_memory(
        _COPIES_OF_DRAWS * n_draws * max(per_draw, problem.size),
        f"{n_draws:,} draws of {problem.size:,} parameters",
        "Ask for fewer draws, use optimize()",
    )
    with workers(executor, progress) as pool:
        sampler = Sampler(problem, plan, np.random.default_rng(seed), pool)
        runs = sampler.run(plan.draws or _USUAL_DRAWS)
        while True:
            values = problem.values(np.vstack([run.points for run in runs]))
            statistics = np.array([run.statistics for run in runs])
            diagnostics = diagnose(problem, values, statistics, plan.max_depth)
            if not (may_extend and _would_gain(problem, runs, diagnostics)):
                break
            runs = sampler.doubled(runs)
    doubts = [diagnostics.advice] if diagnostics.advice else []
    doubts += [] if plan.prior_only else units_doubts(problem, values)
    return Posterior(
        problem,
        values,
        engine=plan.engine,
        seed=seed,
        doubts=doubts,
        statistics=statistics,
        diagnostics=diagnostics,
        prior_only=plan.prior_only,
    )


def _would_gain(problem: Problem, runs: list[Chain], health: Diagnostics) -> bool:
    """Whether twice the draws are both needed and affordable."""
    gradients = sum(run.statistic("n_leapfrog__").sum() for run in runs)
    return (
        (health.max_rhat > MOST_RHAT or health.min_ess_bulk < LEAST_ESS)
        and health.max_rhat < _HOPELESS_RHAT
        and len(runs[0].points) < _MOST_DRAWS
        and 2 * gradients * (len(problem.tasks.item) + 500) < _MODEST_WORK
        and 2 * sum(run.points.size for run in runs) < _MODEST_NUMBERS
    )
