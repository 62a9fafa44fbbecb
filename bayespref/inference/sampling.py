"""Full posteriors."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from bayespref.core import limits
from bayespref.data import Judgments
from bayespref.engines import engine_name
from bayespref.engines.base import STATISTICS
from bayespref.errors import DataError, require_between, require_flag, require_whole, warn
from bayespref.inference.chains import USUAL_DEPTH, Plan
from bayespref.inference.exploring import USUAL_DRAWS, explore
from bayespref.inference.mode_masses import posterior_of
from bayespref.inference.optimization import checked_init, settled_seed
from bayespref.inference.parallel import workers
from bayespref.inference.search import Init
from bayespref.inference.starting import started_sampler
from bayespref.models import Model
from bayespref.models.problem import Problem
from bayespref.models.tallies import as_modelled
from bayespref.results import Fit, Posterior

_COPIES_OF_DRAWS = 3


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
    plan = Plan(chains, draws, warmup, target_accept, max_depth, prior_only, engine_name(engine))
    problem = Problem(model, as_modelled(model, data), "posterior")
    init = checked_init(init, problem.structure.search.tables)
    if not prior_only:
        problem.check_design()
    posterior = sample_problem(problem, plan, settled_seed(seed), executor, progress, starts, init)
    for warning in posterior.warnings:
        warn(warning)
    return posterior


def sample_quietly(
    model: Model, data: Judgments, seed: int, engine: str, executor: Executor | None
) -> Posterior:
    """A default run, for callers that make many and report on their health together."""
    return sample_problem(Problem(model, data, "posterior"), Plan(engine=engine), seed, executor)


def sample_problem(
    problem: Problem,
    plan: Plan,
    seed: int,
    executor: Executor | None,
    progress: bool | None = None,
    starts: int | None = None,
    init: Init = None,
) -> Posterior:
    if not problem.size:
        raise DataError("Everything in this model is fixed, so there is nothing to sample.")
    n_draws = plan.chains * max(plan.draws or USUAL_DRAWS, plan.warmup or 0)
    per_draw = problem.numbers_per_draw
    limits.require_memory(
        _COPIES_OF_DRAWS * n_draws * (max(per_draw, problem.size) + len(STATISTICS)),
        f"{n_draws:,} draws of {problem.size:,} parameters",
        "Ask for fewer draws, use optimize()",
    )
    with workers(executor, progress) as pool:
        rng = np.random.default_rng(seed)
        regions = explore(started_sampler(problem, plan, starts, init, rng, pool))
        return posterior_of(
            problem, regions, engine=plan.engine, seed=seed, prior_only=plan.prior_only
        )
