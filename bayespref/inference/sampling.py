"""Full posteriors."""

from concurrent.futures import Executor

import numpy as np

from bayespref import limits
from bayespref.data import Judgments
from bayespref.engines import engine_name
from bayespref.errors import DataError, require_between, require_flag, require_whole, warn
from bayespref.inference.chains import Plan, Sampler
from bayespref.inference.optimization import settled_seed
from bayespref.inference.parallel import workers
from bayespref.models import Model
from bayespref.models.problem import Problem
from bayespref.results import Posterior
from bayespref.results.diagnostics import diagnose

_COPIES_OF_DRAWS = 5


def sample(
    model: Model,
    data: Judgments,
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 300,
    prior_only: bool = False,
    target_accept: float | None = None,
    max_depth: int = 10,
    seed: int | None = None,
    engine: str | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Draw from the posterior with Stan's No-U-Turn sampler. Ctrl-C stops it.

    Args:
        chains: The number of chains.
        draws, warmup: Iterations per chain, kept and discarded.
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
    require_whole("draws", draws, least=10)
    require_whole("warmup", warmup, least=50)
    require_whole("max_depth", max_depth)
    if target_accept is not None:
        require_between("target_accept", target_accept, 0, 1)
    require_flag("prior_only", prior_only)
    engine, seed = engine_name(engine), settled_seed(seed)
    problem = Problem(model, data, "posterior")
    if not problem.size:
        raise DataError("Everything in this model is fixed, so there is nothing to sample.")
    per_draw = sum(value.size for value in problem.values(problem.point({})[None] + 0.1).values())
    limits.require_memory(
        _COPIES_OF_DRAWS * chains * draws * max(per_draw, problem.size),
        f"{chains * draws:,} draws of {problem.size:,} parameters",
        "Ask for fewer draws, use optimize()",
    )
    if not prior_only:
        problem.check_design()

    target_accept = target_accept or (0.95 if problem.size <= 100 else 0.85)
    plan = Plan(chains, draws, warmup, target_accept, max_depth, prior_only, engine)
    with workers(executor, progress) as pool:
        runs = Sampler(problem, plan, np.random.default_rng(seed), pool).run()
        values = problem.values(np.vstack([run.points for run in runs]))
        statistics = np.array([run.statistics for run in runs])
        diagnostics = diagnose(problem, values, statistics, max_depth)
    doubts = [] if diagnostics.ok else [diagnostics.advice]
    for doubt in doubts:
        warn(doubt)
    return Posterior(
        problem,
        values,
        engine=engine,
        seed=seed,
        doubts=doubts,
        statistics=statistics,
        diagnostics=diagnostics,
        prior_only=prior_only,
    )
