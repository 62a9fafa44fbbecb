"""Draws from a posterior's prior, for its `idata`.

A prior's parameters are non-centred and have no modes to find, so plain NUTS serves. Each round
takes its metric from the one before. While the draws fail the diagnostics of a posterior, another
round follows, with a shorter step and more iterations for each draw that is kept.
"""

import numpy as np

from bayespref.core import limits
from bayespref.core.arrays import Array
from bayespref.core.ensembles import Sampled
from bayespref.engines import engine_name, load_program
from bayespref.engines.base import Program, Run
from bayespref.errors import DataError
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of
from bayespref.models.solution import Solution
from bayespref.results.diagnostics import diagnose

N_CHAINS = 4
N_DRAWS = 1000
_WARM_UP = (25, 50, 100)
"""The draws of each chain in the rounds that only tune."""
_ROUNDS = ((1, 0.9), (2, 0.95), (4, 0.99), (8, 0.995))
"""For each later one: the iterations per draw, and the target acceptance rate."""
_STEP_TUNING = 50
"""Iterations at the start of every round."""
_MAX_DEPTH = 10
_DRAWS_PER_DENSE_PARAMETER = 20
_COPIES_OF_DRAWS = 3


def prior_of(posterior: Solution) -> Solution:
    """By the posterior's seed. The problem is made afresh, since sampling has tuned its own.

    Raises:
        DataError: If the draws do not become reliable.
    """
    problem = Problem(posterior.problem.model, posterior.problem.data, "posterior")
    n_numbers = N_CHAINS * N_DRAWS * max(problem.numbers_per_draw, problem.size)
    way_on = "Pass the result of sample(model, data, prior_only=True) to with_prior"
    limits.require_memory(_COPIES_OF_DRAWS * n_numbers, "The prior", f"{way_on}, with fewer draws")
    assembled = program_of(problem, likelihood="none")
    program = load_program(assembled, problem.shapes, engine_name(None))
    rng = np.random.default_rng(posterior.seed)
    points = rng.uniform(-1, 1, (N_CHAINS, 10, problem.size))
    for n_draws in _WARM_UP:
        points, _ = _next_round(program, points, n_draws, *_ROUNDS[0], rng)
    for thinning, target_accept in _ROUNDS:
        points, statistics = _next_round(program, points, N_DRAWS, thinning, target_accept, rng)
        values = problem.values(points.reshape(-1, problem.size))
        diagnostics = diagnose(problem, values, statistics, _MAX_DEPTH)
        if diagnostics.ok:
            draws = Sampled(problem.mixture.completed(values, prior_only=True))
            kept = statistics[:, ::thinning]
            return Solution(problem, draws, draws, posterior.seed, kept, is_prior=True)
    raise DataError(
        f"The draws from the prior did not become reliable ({diagnostics}), so they are withheld. "
        f"{way_on}, as that tunes itself more closely."
    )


def _next_round(
    program: Program,
    before: Array,
    n_draws: int,
    thinning: int,
    target_accept: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Run each chain on from its draws `before`. The statistics are those of every iteration."""
    pooled = before.reshape(-1, before.shape[2])
    metric = pooled.var(0) + 1e-12
    if 1 < len(metric) <= len(pooled) / _DRAWS_PER_DENSE_PARAMETER:
        metric = np.cov(pooled.T) + np.diag(1e-9 * metric)
    points = []
    statistics = []
    for start in before[:, -1]:
        seed = int(rng.integers(2**31))
        n_iterations = thinning * n_draws
        run = Run(start, metric, 0.1, _STEP_TUNING, n_iterations, target_accept, _MAX_DEPTH, seed)
        chain, of_chain = program.sample(run, lambda _: None)
        points.append(chain[::thinning].copy())
        statistics.append(of_chain)
    return np.array(points), np.array(statistics)
