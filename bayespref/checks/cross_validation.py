"""How well a posterior predicts judgments that it has not seen.

Results are by *unit*: the distinct (subject, task, answer) of the data, in an order that does not
depend on the order of rows. A unit stands for as many observations as its count.
"""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from bayespref.arrays import Array, n_draws
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, counted
from bayespref.inference.sampling import sample_quietly
from bayespref.results import Posterior, arviz_bridge, solution_of


def leave_one_out(fit: Posterior) -> tuple[Array, Array, Array]:
    """For one observation of each unit: its elpd, its in-sample lpd, and its Pareto k."""
    solution = solution_of(fit)
    problem, n = solution.problem, n_draws(solution.values)
    n_chains = len(np.asarray(solution.statistics))
    efficiency = float(np.clip(fit.diagnostics.min_ess_bulk / n, 0.1, 1))
    parts = []
    for part in problem.fitted(solution.values).by_tasks():
        log_likelihood = problem.response.log_likelihood(*part)
        lpd = logsumexp(log_likelihood, axis=0) - np.log(n)
        elpd, pareto_k = lpd.copy(), np.zeros_like(lpd)
        # A judgment that every draw finds equally likely has no tail to fit.
        varies = np.ptp(log_likelihood, axis=0) > 1e-8
        if varies.any():
            by_chain = log_likelihood[:, varies].reshape(n_chains, n // n_chains, -1)
            elpd[varies], pareto_k[varies] = arviz_bridge.leave_one_out(by_chain, efficiency)
        parts.append([elpd, lpd, pareto_k])
    units, unit = fit.data.tasks.merged(by_subject=True)
    merged = np.empty(len(units), dtype=np.int64)
    merged[unit] = problem.merged_into
    elpd, lpd, pareto_k = np.concatenate(parts, axis=1)[:, merged]
    return elpd, lpd, pareto_k


def held_out_counts(units: Tasks, folds: int, by: str, rng: np.random.Generator) -> Array:
    """Folds by units: how much of each unit's count each fold holds out."""
    single, origin = units.one_by_one()
    n_blocks = len(units.subjects) if by == "subject" else len(single)
    if folds > n_blocks:
        raise DataError(f"{folds} folds need more than {counted(n_blocks, by)}.")
    if by == "subject":
        fold = rng.permutation(n_blocks)[single.subject] % folds
    else:  # Dealt out subject by subject, so that every fold leaves each most of their tasks.
        fold = np.argsort(np.lexsort((rng.random(n_blocks), single.subject))) % folds
    held = np.zeros((folds, len(units)))
    np.add.at(held, (fold, origin), single.count)
    return held


def k_fold(
    fit: Posterior, units: Tasks, held: Array, seed: int, executor: Executor | None
) -> tuple[Array, int]:
    """Each fold's elpd for one observation of each unit it holds out, and the unhealthy refits."""
    elpd, n_unhealthy = np.zeros_like(held), 0
    for fold, counts in enumerate(held):
        rest = replace(units, count=units.count - counts)
        training = fit.data.with_tasks(rest.take(np.flatnonzero(rest.count > 1e-12)))
        try:
            refit = sample_quietly(fit.model, training, seed + fold, fit.engine, executor)
            solution = solution_of(refit)
            scoring = solution.problem.scoring(
                solution.values, units.take(np.flatnonzero(counts)), np.random.default_rng(seed)
            )
        except DataError as error:
            raise DataError(f"Without fold {fold + 1} of {len(held)}: {error}") from None
        parts = (solution.problem.response.log_likelihood(*part) for part in scoring.by_tasks())
        sums = np.concatenate([logsumexp(part, axis=0) for part in parts])
        if not np.isfinite(sums).all():
            raise DataError(f"Fold {fold + 1} holds all the ties, so the rest cannot predict one.")
        elpd[fold, counts > 0] = sums - np.log(n_draws(solution.values))
        n_unhealthy += not refit.diagnostics.ok
    return elpd, n_unhealthy
