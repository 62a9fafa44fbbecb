"""Incomplete block designs: items dealt into tasks, so that they meet and stand evenly."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from bayespref.core.arrays import Array, group_rows

_PATIENCE = 6000
_LEAST_PATIENCE = 12
_MOST_SLOTS = 160
_ACROSS = 0.2
"""The weight of meetings in earlier versions, against those within a version."""


def balanced(n_items: int, shape: tuple[int, int, int], rng: np.random.Generator) -> Array:
    """Items by version, task and position."""
    n_versions, n_tasks, size = shape
    met = np.zeros((n_items,) * 2)
    shown = np.zeros(n_items)
    design = np.empty(shape, np.int64)
    patience = max(_PATIENCE // n_versions**2, _LEAST_PATIENCE)
    for tasks in design:
        # Those that have been shown least get any spare places.
        order = np.lexsort((rng.random(n_items), shown))
        tasks[:] = np.resize(order, (n_tasks, size))
        _spread_meetings(tasks, met, patience, rng)
        if n_tasks * (size - 1) >= n_items - 1:
            _connect(tasks, n_items, rng)
        shown += np.bincount(tasks.ravel(), minlength=n_items)
        met += meetings(tasks, n_items)
    _connect(design.reshape(-1, size), n_items, rng)
    order = rng.permuted(np.tile(np.arange(n_tasks), (n_versions, 1)), axis=1)
    return np.take_along_axis(_in_even_positions(design, rng), order[..., None], axis=1)


def meetings(tasks: Array, n_items: int) -> Array:
    """Items by items: the tasks that show both."""
    first, second = np.nonzero(~np.eye(tasks.shape[1], dtype=bool))
    codes = tasks[:, first] * n_items + tasks[:, second]
    return np.bincount(codes.ravel(), minlength=n_items**2).reshape(n_items, n_items)


def n_groups(tasks: Array, n_items: int) -> int:
    """Of items that no chain of tasks links. One that is not shown is a group of its own."""
    return int(_groups(tasks, n_items).max()) + 1


def _groups(tasks: Array, n_items: int) -> Array:
    leader = np.repeat(tasks[:, 0], tasks.shape[1])
    graph = sparse.csr_array((np.ones(tasks.size), (leader, tasks.ravel())), (n_items,) * 2)
    return connected_components(graph, directed=False)[1]


def _spread_meetings(tasks: Array, earlier: Array, patience: int, rng: np.random.Generator) -> None:
    """Tabu search over exchanges between tasks, for the least sum of squared meetings. In place."""
    (n_tasks, size) = tasks.shape
    n_items = len(earlier)
    slots = tasks.reshape(-1)
    own = meetings(tasks, n_items)
    cost = own + _ACROSS * earlier
    best = tasks.copy()
    is_whole = tasks.size <= _MOST_SLOTS
    n_pairs = n_items * (n_items - 1) // 2
    n_met = n_tasks * size * (size - 1) // 2
    each, spare = divmod(n_met, n_pairs)
    # Without earlier versions the least sum is known, and the search can stop there.
    floor = (
        -np.inf
        if earlier.any()
        else n_pairs * each**2 + spare * (2 * each + 1) - (own**2).sum() / 2
    )
    free_at = np.zeros(tasks.size)
    total = 0.0
    least = 0.0
    idle = 0
    step = 0
    while idle < (patience if is_whole else _LEAST_PATIENCE) and least > floor + 1e-9:
        some = np.arange(tasks.size) if is_whole else _crowded(tasks, cost, rng)
        item = slots[some]
        members = tasks[some // size]
        beside = cost[members[..., None], item].sum(1)  # Of the column's item, in the row's task.
        is_member = (members[..., None] == item).any(1)
        has = np.zeros((len(some), n_items))
        np.put_along_axis(has, members, 1, axis=1)
        half = beside - beside.diagonal()[:, None] - cost[item[:, None], item]
        change = 2 * (half + half.T) + 4 * (size - 1 - has @ has.T)
        is_tabu = (free_at[some] > step)[:, None] | (free_at[some] > step)
        change[is_member | is_member.T | (is_tabu & (total + change >= least - 1e-9))] = np.inf
        a, b = np.unravel_index(np.argmin(change + 1e-3 * rng.random(change.shape)), change.shape)
        step = step + 1
        idle = idle + 1
        if not np.isfinite(change[a, b]) or not (is_whole or change[a, b] < 0):
            continue
        for row, old, new in ((members[a], item[a], item[b]), (members[b], item[b], item[a])):
            rest = row[row != old]
            for one, sign in ((old, -1), (new, 1)):
                cost[one, rest] += sign
                cost[rest, one] += sign
        slots[some[a]] = item[b]
        slots[some[b]] = item[a]
        free_at[some[[a, b]]] = step + rng.integers(2, 8)
        total = total + change[a, b]
        if total < least - 1e-9:
            least = total
            idle = 0
            best = tasks.copy()
    tasks[:] = best


def _crowded(tasks: Array, cost: Array, rng: np.random.Generator) -> Array:
    """In a large version: the slots that meet their neighbours most, and some others."""
    load = cost[tasks[..., None], tasks[:, None]].sum(2).ravel() + rng.random(tasks.size)
    worst = np.argpartition(-load, _MOST_SLOTS // 4)[: _MOST_SLOTS // 4]
    return np.union1d(worst, rng.choice(tasks.size, _MOST_SLOTS // 2))


def _connect(tasks: Array, n_items: int, rng: np.random.Generator) -> None:
    """Exchange items between groups that never meet, while that joins them. In place."""
    slots = tasks.reshape(-1)
    group = _groups(tasks, n_items)
    for _ in range(50 * tasks.size):
        if len(np.unique(group[slots])) == 1:
            return
        a = rng.integers(tasks.size)
        b = rng.choice(np.flatnonzero(group[slots] != group[slots[a]]))
        slots[[a, b]] = slots[[b, a]]
        if (joined := _groups(tasks, n_items)).max() < group.max():
            group = joined
        else:
            slots[[a, b]] = slots[[b, a]]


def _in_even_positions(design: Array, rng: np.random.Generator) -> Array:
    """Each item's showings form rounds, in which it takes every position once (König's theorem).

    Rounds lie within one version where they can. Each position is a perfect matching of tasks and
    rounds, once spare tasks have filled up the rounds that are short.
    """
    size = design.shape[2]
    item = design.ravel()
    version = np.arange(len(item)) // design[0].size
    task = np.arange(len(item)) // size
    own = group_rows([item, version])[0]
    is_left = _rank_in(own) >= np.bincount(own)[own] // size * size
    run = group_rows([item, np.where(is_left, 0, 1 + version)])[0]
    round_of = group_rows([run, _rank_in(run) // size])[0]
    n_rounds = round_of.max() + 1
    spare = np.repeat(np.arange(n_rounds), size - np.bincount(round_of))
    left = np.r_[task, task[-1] + 1 + np.arange(len(spare)) // size]
    right = rng.permutation(n_rounds)[np.r_[round_of, spare]]
    position = np.full(len(left), -1)
    for place in rng.permutation(size):
        edges = np.flatnonzero(position < 0)
        ends = np.array([left[edges], right[edges]], np.int32)  # SciPy 1.13 matches no other type.
        graph = sparse.csr_array((np.ones(len(edges)), tuple(ends)), (n_rounds,) * 2)
        edges = edges[maximum_bipartite_matching(graph, "column")[left[edges]] == right[edges]]
        position[edges[np.unique(left[edges], return_index=True)[1]]] = place
    placed = np.empty_like(item)
    placed[task * size + position[: len(item)]] = item
    return placed.reshape(design.shape)


def _rank_in(group: Array) -> Array:
    order = np.argsort(group, kind="stable")
    rank = np.empty_like(group)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank
