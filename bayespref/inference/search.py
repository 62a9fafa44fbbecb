"""The search for a density's highest optimum: multi-start L-BFGS with basin hopping.

1. Climb a short way from independent starts: a rational one, and then random ones.
2. Spend the last third of the starts on perturbations of the best optimum so far. That frees
   single points of a map that were caught on the wrong side.
3. If few independent starts reached the best, go on with both kinds until they stop gaining.
4. Climb the best few to convergence.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayespref.core import limits
from bayespref.core.arrays import Array, take_draws
from bayespref.core.parameters import pack, unpack
from bayespref.engines.base import Optimum, Program
from bayespref.errors import require_option
from bayespref.inference.running import Workers
from bayespref.models.grids import dispersion_ratio, with_shared_grid_for
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of
from bayespref.results import Fit

Init = str | Mapping[str, Any] | None

SAME_HEIGHT = 0.01
"""Two optima are equally high if their log densities differ by less than this."""
_SAME_PLACE = 0.2
"""Two optima are distinct if some coordinate differs by this share of the configuration's size."""
_SHORT_CLIMB = 400
FULL_CLIMB = 10_000
"""The most iterations of L-BFGS."""
_N_FINALISTS = 3
_ENOUGH_AT_BEST = 3
_PATIENCE = 60
"""Step 3 ends after this many starts without a better optimum."""
_MAX_STARTS = 400
_USUAL_WORK = 500_000
_MAX_WORK = 1_000_000
"""In starts times alternatives shown."""
_NUMBERS_PER_JOB = 400
_MOST_SHARED_RATIO = 30
"""Dispersions further apart may have no finite maximum, which the exact formulas must tell."""


def checked_init(init: str | Mapping[str, Any] | Fit | None, problem: Problem) -> Init:
    """A user's `init`, with a fit replaced by its tables."""
    names = problem.structure.search.tables
    if isinstance(init, Fit):
        return {name: table for name in names if (table := getattr(init, name, None)) is not None}
    if isinstance(init, Mapping) and init:
        for name in init:
            require_option("each key of init", name, names)
    elif isinstance(init, str):
        require_option("init", init, ("rational", "random"))
    elif init is not None:
        raise TypeError(
            'init must be "rational", "random", a fit, or a dict such as {"items": df}.'
        )
    return init


def default_starts(problem: Problem, init: Init) -> int:
    if problem.structure.search.has_one_optimum or not problem.size or init not in (None, "random"):
        return 1
    # Large data have fewer rival optima, and each start costs more.
    usual = np.clip(_USUAL_WORK // len(problem.tasks.item), 2, 20)
    return int(usual * problem.structure.search.start_factor)


def search_on_shared_grid(
    problem: Problem,
    n_starts: int,
    init: Init,
    rng: np.random.Generator,
    workers: Workers,
    may_persist: bool,
) -> list[Optimum]:
    """`search`, if the response prefers a shared grid and one is exact at the best. Else empty."""
    on_grid = problem if problem.response.prefers_shared_grid else None
    while on_grid:
        program = workers.load(program_of(on_grid, exact_tails=False), problem.shapes)
        optima = search(problem, program, n_starts, init, rng, workers, may_persist)
        best = optima[0].point[None]
        resolved = on_grid.response.grid_ratio
        ratio = max(dispersion_ratio(problem, best), resolved)
        on_grid = with_shared_grid_for(problem, ratio, best) if ratio < _MOST_SHARED_RATIO else None
        if on_grid and on_grid.response.grid_ratio == resolved:
            return optima if optima[0].has_settled else []
    return []


def search(
    problem: Problem,
    program: Program,
    n_starts: int,
    init: Init,
    rng: np.random.Generator,
    workers: Workers,
    may_persist: bool = False,
) -> list[Optimum]:
    """Where each start ended, best first. It exceeds `n_starts` only if it `may_persist`."""
    if not problem.size:
        return [Optimum(np.zeros(0), 0.0, has_settled=True)]
    per_start = 3 * problem.size + _NUMBERS_PER_JOB
    limits.require_memory(n_starts * per_start, f"{n_starts:,} starts", "Ask for fewer starts")
    workers.expect("Optimising", n_starts)

    def climb(starts: list[Array], iterations: int = _SHORT_CLIMB, work: int = 1) -> list[Optimum]:
        return workers.run(program.maximize, [(start, iterations) for start in starts], work)

    n_perturbed = n_starts // 3 if init is None else 0
    starts = [_start(problem, init, n == 0, rng) for n in range(n_starts - n_perturbed)]
    independent = climb(starts, _SHORT_CLIMB if n_starts > 1 else FULL_CLIMB)
    found = _best_first(independent)
    while len(found) < n_starts:
        n_more = min(2, n_starts - len(found))
        starts = [_perturbed(problem, found[0].point, rng) for _ in range(n_more)]
        found = _best_first(found + climb(starts))

    affordable = min(_MAX_STARTS, _MAX_WORK // len(problem.tasks.item))
    limit = min(affordable, len(found) + _PATIENCE)
    while may_persist and len(found) < limit and _is_rugged(found[0], independent):
        workers.expect("Optimising", limit - len(found))
        best = found[0]
        fresh = climb([_start(problem, "random", False, rng) for _ in range(2)])
        independent += fresh
        parents = [best, best, best, found[rng.integers(len(found))]]
        starts = [_perturbed(problem, parent.point, rng) for parent in parents]
        found = _best_first(found + fresh + climb(starts))
        if found[0].log_density > best.log_density + SAME_HEIGHT:
            limit = min(affordable, len(found) + _PATIENCE)

    if n_starts > 1:
        unfinished = [n for n, end in enumerate(found[:_N_FINALISTS]) if not end.has_settled]
        finished = climb([found[n].point for n in unfinished], FULL_CLIMB, work=0)
        for n, optimum in zip(unfinished, finished, strict=True):
            found[n] = optimum
    found = _best_first(found)
    if not found[0].log_density > -1e99:
        raise RuntimeError("The likelihood is zero at every start. Try other values of init.")
    return found


def distinct_optima(problem: Problem, points: Array) -> Array:
    """For each optimum, the index of the first that has the same configuration once aligned."""
    first = np.zeros(len(points), dtype=int)
    structure = problem.structure
    signature = structure.search.signature
    if signature is None:
        return first
    values = problem.natural(points)
    waiting = np.arange(len(points))
    while len(waiting):
        leader = structure.align(take_draws(values, waiting[:1]))
        reference = signature(leader)
        gaps = abs(signature(structure.align(values, leader))[waiting] - reference).max(1)
        differs = gaps > _SAME_PLACE * np.sqrt(np.mean(reference**2))
        differs[0] = False
        first[waiting[~differs]] = waiting[0]
        waiting = waiting[differs]
    return first


def _is_rugged(best: Optimum, independent: list[Optimum]) -> bool:
    """Whether most independent starts converged, but few of them to the best optimum.

    Where a likelihood has no maximum, its starts differ only in where they were stopped.
    """
    n_at_best = sum(end.log_density > best.log_density - SAME_HEIGHT for end in independent)
    n_settled = sum(end.has_settled for end in independent)
    return n_at_best < min(_ENOUGH_AT_BEST, len(independent)) and n_settled > len(independent) / 2


def _best_first(optima: list[Optimum]) -> list[Optimum]:
    return sorted(optima, key=lambda optimum: -np.nan_to_num(optimum.log_density, nan=-np.inf))


def _start(problem: Problem, init: Init, is_first: bool, rng: np.random.Generator) -> Array:
    """An independent start. Only the first follows tables that the user gave."""
    offered = problem.structure.search
    if isinstance(init, Mapping) and is_first:
        return problem.point(offered.start_from(init, rng))
    is_rational = init == "rational" or (init is None and is_first)
    point = problem.point(offered.start(rng, is_rational))
    if not is_rational:
        jitter = 0.3
    elif not is_first:
        return _perturbed(problem, point, rng)
    elif offered.has_one_optimum:
        jitter = 0
    else:  # Exact symmetry, such as two points at one place, is a saddle that L-BFGS cannot leave.
        jitter = 0.01
    return point + jitter * offered.unit * rng.standard_normal(len(point))


def _perturbed(problem: Problem, point: Array, rng: np.random.Generator) -> Array:
    """The point plus noise, or mostly after a jump, if the model offers any."""
    unit = problem.structure.search.unit
    point = np.clip(point, -4 * unit, 4 * unit)  # A point that ran off would stay there.
    rearranged = problem.structure.search.rearranged(unpack(point[None], problem.shapes), rng)
    if rearranged is not None and rng.random() < 0.7:
        point = pack(rearranged, problem.shapes, 1)[0]
        unit = 0.05 * unit
    return point + rng.uniform(0.2, 0.8) * unit * rng.standard_normal(len(point))
