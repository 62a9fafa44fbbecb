"""Which of very many items' dispersions a design settles, at a cost that follows the data.

Each item is taken to have a free score. A task's ln L then has slopes only for its own items, so
the information is sparse. A random change of the parameters is recovered from the changes in ln L
that it makes, by least squares. What is not recovered is not identified.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, spsolve

from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.data.tasks import Tasks
from bayespref.models.responses import Response

STEP = 1e-7
_FEWEST_ANSWERS = 20
_ANSWERS_PER_ALTERNATIVE = 4
_RIDGE = 1e-10
_MOST_ITERATIONS = 2000
_LEAST_MISS = 1e-4


def with_repeats(tasks: Tasks) -> Tasks:
    """Every task, so often that even its rarest item meets with a variety of answers."""
    fewest = np.minimum.reduceat(np.bincount(tasks.item)[tasks.item], tasks.start)
    n_answers = np.maximum(_FEWEST_ANSWERS, _ANSWERS_PER_ALTERNATIVE * tasks.size)
    n_repeats = np.ceil(n_answers / fewest).astype(int)
    return tasks.take(np.arange(len(tasks)).repeat(n_repeats))


def unsettled(response: Response, values: Values, tasks: Tasks, rng: np.random.Generator) -> Array:
    """By item: whether the design leaves its dispersion's ratio to most others' open.

    Args:
        values: Of the response at a point, and then with each of its other parameters moved by
            `STEP`.
    """
    slopes = _slopes(response, values, tasks, rng)
    information = slopes.T @ slopes
    diagonal = information.diagonal().clip(_RIDGE)
    change = rng.normal(size=len(diagonal))
    system = information + sparse.diags(_RIDGE * diagonal)
    seen = information @ change
    recovered, is_unfinished = cg(
        system, seen, rtol=1e-13, maxiter=_MOST_ITERATIONS, M=sparse.diags(1 / diagonal)
    )
    if is_unfinished:  # Items that form long chains slow the iterations, but keep a factor sparse.
        recovered = spsolve(system.tocsc(), seen, permc_spec="MMD_AT_PLUS_A")
    miss = (change - recovered)[: len(tasks.items)]
    return abs(miss - np.median(miss)) > _LEAST_MISS


def _slopes(
    response: Response, values: Values, tasks: Tasks, rng: np.random.Generator
) -> sparse.csr_array:
    """Simulated answers, by log dispersions, scores and the response's other parameters."""
    n_items = len(tasks.items)
    score = rng.uniform(-1.5, 1.5, (1, n_items))[:, tasks.item]
    by_item = np.exp(rng.uniform(-0.4, 0.4, (1, n_items)))
    first = take_draws(values, slice(1))
    level = np.zeros_like(score)  # Any answers will do, and equal scores give the most varied.
    answers = response.simulate(level, first | {"item_dispersion": by_item}, tasks, rng)

    # With an item of its own in each slot, one position of every task can be moved at once.
    sd = by_item[:, tasks.item]
    slots = np.arange(len(tasks.item))
    apart = replace(answers, item=n_items + slots)

    def loglik(score: Array, sd: Array, values: Values) -> Array:
        dispersions = {"item_dispersion": np.hstack([by_item, sd])}
        return response.log_likelihood(score, values | dispersions, apart)[0]

    at = loglik(score, sd, first)
    position = slots - tasks.start[tasks.task]
    of_sd = np.empty(len(slots))
    of_score = np.empty(len(slots))
    for n in range(tasks.size.max()):
        is_moved = position == n
        move = np.where(is_moved, STEP, 0)
        task = tasks.task[is_moved]
        of_sd[is_moved] = (loglik(score, sd * np.exp(move), first) - at)[task]
        of_score[is_moved] = (loglik(score + move, sd, first) - at)[task]
    blocks = [
        sparse.csr_array((change, (tasks.task, tasks.item)), (len(tasks), n_items))
        for change in (of_sd, of_score)
    ]
    for n in range(1, n_draws(values)):
        change = loglik(score, sd, take_draws(values, slice(n, n + 1))) - at
        blocks.append(sparse.csr_array(change[:, None]))
    return sparse.hstack(blocks, format="csr") / STEP
