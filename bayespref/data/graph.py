"""Who was compared with whom, and who won."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayespref.core import limits
from bayespref.core.arrays import Array, group_rows, sum_by
from bayespref.data.tasks import UNPICKED, Tasks

_PATHS_AT_ONCE = 4e6


def _graph(source: Array, target: Array, n_nodes: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(source), bool), (source, target)), (n_nodes, n_nodes))


def meeting_groups(tasks: Tasks) -> Array:
    """A group number for each item, shared by items that a chain of tasks links."""
    tasks = tasks.members
    shown = [tasks.item] if tasks.other is None else [tasks.item, tasks.other]
    leader = np.tile(tasks.item[tasks.start][tasks.task], len(shown))
    return connected_components(_graph(leader, np.concatenate(shown), len(tasks.items)))[1]


def lead_design(tasks: Tasks) -> sparse.csr_array:
    """Pairs by items: 1 for those on the first side, and -1 for those on the second."""
    members = tasks.members
    sign = tasks.by_member(np.tile([1.0, -1.0], len(tasks)))
    return sparse.csr_array((sign, (members.task, members.item)), (len(tasks), len(tasks.items)))


def extreme_members(tasks: Tasks) -> tuple[Array, Array]:
    """For pairs of teams: whether each item's side always won, and whether it always lost."""
    standing = tasks.by_member(tasks.standing())
    item = tasks.members.item
    return np.bincount(item, standing < 1) == 0, np.bincount(item, standing > -1) == 0


def beating_groups(tasks: Tasks, ties_bind: bool) -> tuple[Array, Array, Array]:
    """Groups of items in which each beats every other through some chain of wins.

    Returns each item's group, the groups that never lose to another, and those that never beat
    another. A free scale has a finite maximum only if there is one group (Ford's condition).
    """
    source, target, n_nodes = _wins_as_edges(tasks, ties_bind)
    graph = _graph(source, target, n_nodes)
    label = connected_components(graph, connection="strong")[1]
    group = label[: len(tasks.items)]
    leads_somewhere = (target < len(tasks.items)) | (np.diff(graph.indptr)[target] > 0)
    crossing = (label[source] != label[target]) & leads_somewhere
    unbeaten = np.setdiff1d(group, label[target[crossing]])
    return group, unbeaten, np.setdiff1d(group, label[source[crossing]])


def _wins_as_edges(tasks: Tasks, ties_bind: bool) -> tuple[Array, Array, int]:
    """Sources, targets and the number of nodes of a graph with a path for every win.

    The items are its first nodes.
    """
    n_items = len(tasks.items)
    if tasks.common_size and np.sum(tasks.place == tasks.common_size - 1) == len(tasks):
        # Every task reaches its last place, so none has ties, and each item leads to the next.
        in_order = np.empty((len(tasks), tasks.common_size), dtype=tasks.item.dtype)
        in_order[tasks.task, tasks.place] = tasks.item
        return in_order[:, :-1].ravel(), in_order[:, 1:].ravel(), n_items
    # One node stands between each place in a task and the next, so edges grow with the slots.
    tie, example = group_rows([tasks.task, tasks.place])
    node = n_items + tie
    below = tasks.place > 0
    bound = ties_bind & tasks.tied()
    source = np.concatenate([tasks.item, node[below] - 1, node[bound]])
    target = np.concatenate([node, tasks.item[below], tasks.item[bound]])
    return source, target, n_items + len(example)


def implied_pairs(tasks: Tasks, ties_bind: bool) -> tuple[Array, Array, Array]:
    """Every comparison that the tasks imply, as two slots and whether they tied.

    The first slot won unless they tied.
    """
    limits.require_memory(
        6 * np.sum(tasks.size**2.0), "The pairs that these tasks imply", "Use smaller tasks"
    )
    upper = []
    lower = []
    for _, slots in tasks.by_size():
        by_place = np.take_along_axis(slots, np.argsort(tasks.place[slots], 1, kind="stable"), 1)
        first, second = np.triu_indices(slots.shape[1], 1)
        upper.append(by_place[:, first].ravel())
        lower.append(by_place[:, second].ravel())
    winner = np.concatenate(upper)
    loser = np.concatenate(lower)
    tied = tasks.place[winner] == tasks.place[loser]
    compared = ~tied | (ties_bind & (tasks.pick[winner] != UNPICKED))
    return winner[compared], loser[compared], tied[compared]


def win_counts(tasks: Tasks, ties_bind: bool) -> sparse.csr_array:
    """How often the row's item beat the column's, a tie counting half for each."""
    winner, loser, tied = implied_pairs(tasks, ties_bind)
    weight = tasks.count[tasks.task[winner]] * np.where(tied, 0.5, 1.0)
    rows = tasks.item[np.concatenate([winner, loser[tied]])]
    columns = tasks.item[np.concatenate([loser, winner[tied]])]
    return sparse.csr_array((np.r_[weight, weight[tied]], (rows, columns)), (len(tasks.items),) * 2)


def dense_wins(tasks: Tasks, group: Array, ties_bind: bool) -> Array:
    """`win_counts` for each `group` of tasks, as groups by items by items. Fast for few items."""
    n_items = len(tasks.items)
    limits.require_memory(
        3 * np.sum(tasks.size**2.0), "The pairs that these tasks imply", "Use smaller tasks"
    )
    n_cells = (group.max() + 1) * n_items**2
    outcomes = np.zeros(4 * n_cells)  # Of each cell: lost, tied, won and not compared.
    for task, slots in tasks.by_size():
        place, item = (
            np.ascontiguousarray(by_slot[slots.T]) for by_slot in (tasks.place, tasks.item)
        )
        rows = 4 * n_items * (n_items * group[task] + item)
        columns = 4 * item + 1
        is_loose = (tasks.pick[slots.T] == UNPICKED) | (not ties_bind)
        for n in range(1, len(place)):
            lead = np.sign(place[n] - place[:n])
            code = rows[:n] + columns[n] + lead + 2 * ((lead == 0) & is_loose[n])
            outcomes += np.bincount(code.ravel(), np.tile(tasks.count[task], n), len(outcomes))
    lost, tied, won, _ = np.moveaxis(outcomes.reshape(-1, n_items, n_items, 4), 3, 0)
    return won + lost.mT + (tied + tied.mT) / 2


def triads(tasks: Tasks) -> tuple[int, int]:
    """The numbers of circular and of all triads among each subject's majority preferences.

    `tasks` are pairs. A triad counts if the subject has a preference within each of its pairs.
    """
    return count_triads(majorities(tasks))


def majorities(tasks: Tasks) -> sparse.csr_array:
    """Who beat whom more often than not, with a node for each item as each subject saw it."""
    node, example = group_rows([tasks.subject[tasks.task], tasks.item])
    first = node[::2]
    second = node[1::2]
    low = np.minimum(first, second)
    high = np.maximum(first, second)
    pair, some_task = group_rows([low, high])
    vote = (tasks.place[1::2] - tasks.place[::2]) * np.where(first == low, 1, -1)
    margin = sum_by(pair, vote * tasks.count, len(some_task))
    low = low[some_task]
    high = high[some_task]
    winner = np.concatenate([low[margin > 0], high[margin < 0]])
    loser = np.concatenate([high[margin > 0], low[margin < 0]])
    return _graph(winner, loser, len(example)).astype(np.int64)


def two_step_paths(beats: sparse.csr_array) -> Array:
    """The number of chains of two wins from each node, which is the cost of counting its triads."""
    return beats @ np.diff(beats.indptr)


def count_triads(beats: sparse.csr_array) -> tuple[int, int]:
    """The numbers of circular and of all triads, from the square of the adjacency matrix."""
    paths = np.cumsum(two_step_paths(beats))
    beaten_by = beats.T.tocsr()
    edges = np.searchsorted(paths, np.arange(_PATHS_AT_ONCE, paths[-1], _PATHS_AT_ONCE))
    circular = transitive = 0
    for start, stop in pairwise([0, *edges, len(paths)]):
        rows = slice(start, stop)
        two_steps = beats[rows] @ beats
        circular += int(two_steps.multiply(beaten_by[rows]).sum())
        transitive += int(two_steps.multiply(beats[rows]).sum())
    return circular // 3, circular // 3 + transitive
