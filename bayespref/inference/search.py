"""Looking for the highest optimum from several starts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayespref.core import limits
from bayespref.core.arrays import Array
from bayespref.core.parameters import pack, unpack
from bayespref.engines.base import Optimum, Program
from bayespref.inference.parallel import Workers
from bayespref.models.problem import Problem

Init = str | Mapping[str, Any] | None

SAME_HEIGHT = 0.01
"""Two optima are equally high if their log densities differ by less than this."""

_FIRST_ITERATIONS = 400
_LAST_ITERATIONS = 10_000
_N_FINALISTS = 3
_LARGE = 50_000
_NUMBERS_PER_JOB = 400
_ENOUGH_AT_BEST = 3
_PATIENCE = 60
"""On a rough surface, the search ends after this many further starts without a better optimum."""
_MOST_STARTS = 400
_MOST_STARTS_TIMES_SLOTS = 1_000_000


def default_starts(problem: Problem, init: Init) -> int:
    if problem.structure.search.has_one_optimum or not problem.size or init not in (None, "random"):
        return 1
    # Large data have fewer rival optima, and each start costs more.
    usual = np.clip(_LARGE * 10 // len(problem.tasks.item), 2, 20)
    return int(usual * problem.structure.search.start_factor)


def search(
    problem: Problem,
    program: Program,
    n_starts: int,
    init: Init,
    rng: np.random.Generator,
    workers: Workers,
    may_persist: bool = False,
) -> list[Optimum]:
    """Where each start ended, best first.

    By default the first start is rational, and the others are random, except for the last third:
    those shake the best solution so far, which frees single points caught on the wrong side.
    If few independent starts reach the best and it `may_persist`, the search goes on.
    """
    if not problem.size:
        return [Optimum(np.zeros(0), 0.0, has_settled=True)]
    per_start = 3 * problem.size + _NUMBERS_PER_JOB
    limits.require_memory(n_starts * per_start, f"{n_starts:,} starts", "Ask for fewer starts")
    workers.expect("Optimising", n_starts)

    def climb(starts: list[Array], iterations: int, work: int) -> list[Optimum]:
        return workers.run(program.maximize, [(start, iterations) for start in starts], work)

    n_shaken = n_starts // 3 if init is None else 0
    starts = [_start(problem, n, init, rng) for n in range(n_starts - n_shaken)]
    found = _best_first(climb(starts, _FIRST_ITERATIONS if n_starts > 1 else _LAST_ITERATIONS, 1))
    independent = list(found)
    while len(found) < n_starts:
        shaken = [
            _shaken(found[0].point, problem, rng) for _ in range(min(2, n_starts - len(found)))
        ]
        found = _best_first(found + climb(shaken, _FIRST_ITERATIONS, 1))

    most = min(_MOST_STARTS, _MOST_STARTS_TIMES_SLOTS // len(problem.tasks.item))
    last_gain = len(found)
    while may_persist and len(found) < min(most, last_gain + _PATIENCE):
        if not _is_rough(found[0], independent):
            break
        workers.expect("Optimising", min(most, last_gain + _PATIENCE) - len(found))
        fresh = climb([_start(problem, 1, "random", rng) for _ in range(2)], _FIRST_ITERATIONS, 1)
        shaken = [
            _shaken(found[n].point, problem, rng) for n in (0, 0, 0, rng.integers(len(found)))
        ]
        independent += fresh
        best = found[0]
        found = _best_first(found + fresh + climb(shaken, _FIRST_ITERATIONS, 1))
        if found[0].log_density > best.log_density + SAME_HEIGHT:
            last_gain = len(found)

    if n_starts > 1:
        unfinished = [n for n, one in enumerate(found[:_N_FINALISTS]) if not one.has_settled]
        finished = climb([found[n].point for n in unfinished], _LAST_ITERATIONS, 0)
        for n, optimum in zip(unfinished, finished, strict=True):
            found[n] = optimum
    found = _best_first(found)
    if not found[0].log_density > -1e99:
        raise RuntimeError("The likelihood is zero at every start. Try other values of init.")
    return found


def _is_rough(best: Optimum, independent: list[Optimum]) -> bool:
    """A likelihood with no maximum is not rough: its starts differ only in where they stopped."""
    n_at_best = sum(one.log_density > best.log_density - SAME_HEIGHT for one in independent)
    n_settled = sum(one.has_settled for one in independent)
    return n_at_best < min(_ENOUGH_AT_BEST, len(independent)) and n_settled > len(independent) / 2


def _best_first(optima: list[Optimum]) -> list[Optimum]:
    return sorted(optima, key=lambda optimum: -np.nan_to_num(optimum.log_density, nan=-np.inf))


def _start(problem: Problem, n: int, init: Init, rng: np.random.Generator) -> Array:
    structure = problem.structure
    if isinstance(init, Mapping) and n == 0:
        return problem.point(structure.search.start_from(init, rng))
    is_rational = init == "rational" or (init is None and n == 0)
    point = problem.point(structure.search.start(rng, is_rational))
    if init == "rational" and n > 0:
        return _shaken(point, problem, rng)
    # Exact symmetry, such as two points at one place, is a saddle that an optimiser cannot leave.
    noise = 0.3 if not is_rational else 0 if structure.search.has_one_optimum else 0.01
    return point + noise * structure.search.unit * rng.standard_normal(len(point))


def _shaken(point: Array, problem: Problem, rng: np.random.Generator) -> Array:
    unit = problem.structure.search.unit
    calmed = np.clip(point, -4 * unit, 4 * unit)  # A point that ran off would stay there.
    rearranged = problem.structure.search.rearranged(unpack(calmed[None], problem.shapes), rng)
    if rearranged is not None and rng.random() < 0.7:
        calmed = pack(rearranged, problem.shapes, 1)[0]
        unit = 0.05 * unit
    return calmed + rng.uniform(0.2, 0.8) * unit * rng.standard_normal(len(point))
