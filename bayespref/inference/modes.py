"""Telling modes apart by their configuration: among optima, and among draws."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayespref.core.arrays import Array, Values
from bayespref.models.problem import Problem

_APART = 0.2
"""Two optima differ if some coordinate does by this share of the configuration's size."""
_N_AXES = 8
_VALLEY = 0.3
"""Draws fall into two modes where their density dips below this share of the lower peak."""
_LEAST_SHARE = 0.03
_LEAST_DRAWS = 40
_BINS = 30


def distinct_optima(problem: Problem, points: Array) -> Array:
    """For each optimum, the first that has the same configuration once the two are aligned."""
    first = np.zeros(len(points), dtype=int)
    structure = problem.structure
    if (signature := structure.search.signature) is None:
        return first
    values = problem.natural(points)
    waiting = np.arange(len(points))
    while len(waiting):
        leader = structure.align({key: one[waiting[:1]] for key, one in values.items()})
        own, matched = map(signature, (leader, structure.align(values, leader)))
        is_same = ~(abs(matched[waiting] - own).max(1) > _APART * np.sqrt(np.mean(own**2)))
        is_same[0] = True
        first[waiting[is_same]] = waiting[0]
        waiting = waiting[~is_same]
    return first


def mode_of_draws(problem: Problem, values: Values, chain: Array) -> Array:
    """Number the mode of each aligned draw, given the chain that it came from."""
    if (signature := problem.structure.search.signature) is None:
        return np.zeros(len(chain), dtype=int)
    flat = signature(values)
    mode = np.zeros(len(chain), dtype=int)
    least = max(_LEAST_SHARE * len(chain), _LEAST_DRAWS)
    waiting = [np.arange(len(chain))]
    while waiting:
        members = waiting.pop()
        is_beyond = _split(flat[members], chain[members], least)
        if is_beyond is not None:
            mode[members[is_beyond]] = mode.max() + 1
            waiting += [members[is_beyond], members[~is_beyond]]
    return mode


def groups_of_chains(mode: Array, chain: Array) -> list[Array]:
    """The chains that have visited each other's modes, group by group."""
    visits = np.zeros((chain.max() + 1, mode.max() + 1))
    np.add.at(visits, (chain, mode), 1)
    is_visited = visits > 0.02 * visits.sum(1, keepdims=True)
    n_groups, group = connected_components(is_visited @ is_visited.T, directed=False)
    return [np.flatnonzero(group == one) for one in range(n_groups)]


def _split(draws: Array, chain: Array, least: float) -> Array | None:
    """Which draws lie beyond the deepest valley along any promising direction, if there is one."""
    centred = draws - draws.mean(0)
    thinned = centred[:: len(draws) // 1000 + 1]
    sizes, axes = np.linalg.svd(thinned, full_matrices=False)[1:]
    n_axes = min(_N_AXES, int((sizes > 1e-6 * sizes[0] + 1e-12).sum()))
    if len(draws) < 2 * least or not n_axes:
        return None
    white = centred @ axes[:n_axes].T / sizes[:n_axes]
    # In white coordinates, a group's mean is the direction that best tells it from the rest.
    sides = [chain == one for one in np.unique(chain)] + [axis > 0 for axis in white.T[:3]]
    directions = [*np.eye(n_axes)[:3], *(white[side].mean(0) for side in sides if not side.all())]
    depth, is_beyond = min(
        (_deepest_valley(white @ direction, least) for direction in directions),
        key=lambda valley: valley[0],
    )
    return is_beyond if depth < _VALLEY else None


def _deepest_valley(along: Array, least: float) -> tuple[float, Array]:
    """Its height as a share of the lower peak, allowing for chance, and the draws beyond it."""
    counts, edges = np.histogram(along, _BINS, tuple(np.quantile(along, [0.002, 0.998])))
    before = counts.cumsum()
    counts = np.convolve(counts, [1, 1, 1], "same")
    peak = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    height = (counts + 2 * np.sqrt(counts + 1)) / np.maximum(peak, 1)
    height[np.minimum(before, before[-1] - before) < least] = np.inf
    lowest = np.flatnonzero(height == height.min())
    return height.min(), along > edges[lowest[len(lowest) // 2] + 1]
