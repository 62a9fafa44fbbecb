"""Conditions that an order must meet to have an additive representation (Takane 1984).

A *cell* is a combination of levels. For one factor, a *context* is a combination of the other
factors' levels, and "ij" is the cell with level j in context i.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayespref.classical.dominance import (
    comparison_sets,
    merit,
    require_answers,
    slots_by_subject,
    tie_groups,
)
from bayespref.core import limits
from bayespref.core.arrays import Array, batches, group_rows
from bayespref.data import Judgments
from bayespref.data.tasks import UNPICKED
from bayespref.errors import DataError, require_option
from bayespref.models import Additive
from bayespref.models.additive.factors import require_two_levels

CONDITIONS = (
    "independence",
    "double cancellation",
    "triple cancellation",
    "homogeneous ordering",
    "triple cancellation across subjects",
)
_N_WITHIN_SUBJECT = 3
"""The conditions that come first, and need no second subject."""
_SIGNS = (1, -1, 0)


def additivity_tests(
    data: Judgments, factors: Sequence[str], *, by: str | None = None, ties: str = "weak"
) -> pd.DataFrame:
    """Count the violations of the ordinal conditions of the simple and weighted additive models.

    A simple model for each subject needs the first three. The weighted model needs all five.

    - independence: two levels keep their order whatever the other factors' levels are.
    - double cancellation: if ij > pq and pr > sj, then ir > sq.
    - triple cancellation: two intervals between levels keep their order of length.
    - homogeneous ordering: two subjects order the levels all alike, or all in reverse.
    - triple cancellation across subjects: the same for the lengths of the intervals.

    Each factor is tested against the combinations of all the others. Repeated comparisons go by
    their majority, a test needs all of its comparisons, and survey weights play no part. Noise
    alone brings violations: to see how many, test the data from a fit's `simulate`.

    Args:
        data: The judgments, such as `Pairs` or `Choices`.
        factors: At least two, as for `Additive`.
        by: "subject" gives each subject's counts. Across subjects, a test counts for both.
        ties: A "weak" tie or even split orders nothing. A "strong" one is an equality, which brings
            in the Thomsen and Reidemeister conditions.

    Returns:
        By (condition, factor), after any subject: `tests`, `violations` and their `rate`.

    References:
        Takane (1984).
    """
    design = _Factorial("additivity_tests", data, factors, by, ties)
    if len(design.names) < 2:
        raise DataError("Any order of one factor's levels is additive. Name at least two factors.")
    counts = np.stack([_count_violations(design, n) for n in range(len(design.names))], axis=2)
    if not counts.any():
        raise DataError(
            "These data hold no set of comparisons that could violate a condition. That takes a "
            "subject who compared the same two levels in two combinations of the other factors."
        )
    levels = [pd.Index(CONDITIONS, name="condition"), design.names]
    if by is None:
        counts = counts.sum(0)
        counts[_N_WITHIN_SUBJECT:] //= 2  # Both subjects of a pair counted its tests.
    else:
        levels.insert(0, data.subjects)
    codes = np.indices(counts.shape[:-1]).reshape(len(levels), -1)
    index = pd.MultiIndex(levels, codes, names=[level.name for level in levels])
    table = pd.DataFrame(counts.reshape(-1, 2), index, ["tests", "violations"])
    if len(data.subjects) == 1:
        table = table.drop(list(CONDITIONS[_N_WITHIN_SUBJECT:]), level="condition")
    return table.assign(rate=table["violations"] / table["tests"])


def order_connectedness(
    data: Judgments, factors: Sequence[str], *, by: str | None = None, ties: str = "weak"
) -> pd.DataFrame:
    """Whether each factor's levels overlap in the order of the data.

    Two sets of levels are connected if one subject put an observation of each above one of the
    other. If a factor's levels do not all join up so, scoring its groups alone fits the order
    perfectly, and an ordinal `waddals` can slide to a stress of 0 that means nothing.

    Args:
        data: The judgments, such as `Pairs` or `Choices`.
        factors: As for `Additive`.
        by: By default levels may be connected by any subject, as the weighted model needs.
            "subject" takes each alone, with the levels that they judged, as a simple model each.
        ties: "weak" ties connect nothing. "strong" ties, which must be scaled alike, do.

    Returns:
        By factor, or (subject, factor): `connected`, `n_groups`, and the `groups` of levels.

    References:
        Takane (1984), Definitions 13-1 and 13-2.
    """
    design = _Factorial("order_connectedness", data, factors, by, ties)
    orders = design.orders()
    if by is None:
        rows = _connectedness(design, orders)
        index = design.names
    else:
        rows = [row for order in orders for row in _connectedness(design, [order])]
        index = pd.MultiIndex.from_product([data.subjects, design.names])
    return pd.DataFrame(rows, index, ["connected", "n_groups", "groups"])


@dataclass(frozen=True)
class _Order:
    """One subject's comparisons of the `cells` that they judged.

    `wins` is how often the row's cell beat the column's, and `ties` how often they were equal.
    """

    cells: Array
    wins: Array
    ties: Array

    def signs(self, ties_bind: bool) -> Array:
        """1 or -1 as the row's cell mostly won or lost, 0 for a binding tie, and otherwise NaN."""
        is_even = np.isclose(self.wins, self.wins.T, rtol=1e-9, atol=0)
        signs = np.where(is_even, np.nan, np.sign(self.wins - self.wins.T))
        if ties_bind:
            signs[is_even & (self.wins + self.ties > 0)] = 0
        return signs


class _Factorial:
    """The items as the cells of a factorial design. `columns` has each factor's level by cell."""

    def __init__(
        self, caller: str, data: Judgments, factors: Sequence[str], by: str | None, ties: str
    ) -> None:
        require_answers(data, caller)
        names = Additive(factors).factors
        require_option("ties", ties, ("weak", "strong"))
        if by is not None:
            require_option("by", by, ["subject"])
        if data.tasks.other is not None:
            raise DataError(
                f"{caller} needs an order of single items, but {type(data).__name__} order pairs "
                "of items."
            )
        data.item_table.require(names)
        features = [
            data.item_table.select(name, data.items, as_levels=True).cat.remove_unused_categories()
            for name in names
        ]
        self.data = data
        self.ties_bind = ties == "strong"
        self.names = pd.Index(names, name="factor")
        self.levels = [feature.cat.categories for feature in features]
        require_two_levels(names, self.levels)
        by_item = [feature.cat.codes.to_numpy(np.int64) for feature in features]
        self._item_cell, example = group_rows(by_item)
        self.columns = [level[example] for level in by_item]

    def contexts(self, factor: int) -> Array:
        """By cell, a number for its combination of the other factors' levels."""
        return group_rows(self.columns[:factor] + self.columns[factor + 1 :])[0]

    def orders(self) -> Iterator[_Order]:
        """For each subject in turn. Items that share a cell count as its replications."""
        data = self.data
        tasks = data.tasks
        sets = comparison_sets(data)
        value = merit(tasks)
        count = tasks.count[tasks.task]
        # A task's count applies once to each comparison within it, but each rating has its own.
        rival_count = np.ones(len(count)) if data.compares else count
        may_tie = (tasks.pick != UNPICKED) | (not data.compares)
        for slots in slots_by_subject(tasks):
            cells, cell = np.unique(self._item_cell[tasks.item[slots]], return_inverse=True)
            group, example = tie_groups(sets[slots] - sets[slots].min(), value[slots])
            limits.require_memory(
                4 * len(cells) * (len(example) + len(cells)),
                "One subject's comparisons",
                "Use fewer factors or items",
            )
            # Groups of ties by cells: who is in each group, and who is below it in the same set.
            members, rivals = np.zeros((2, len(example), len(cells)))
            np.add.at(members, (group, cell), count[slots])
            np.add.at(rivals, (group, cell), rival_count[slots])
            group_set = sets[slots][example]
            cumulative = pd.DataFrame(rivals).groupby(group_set).cumsum()
            below = cumulative.groupby(group_set).shift(fill_value=0).to_numpy()
            tied = np.where(may_tie[slots][example, None], rivals, 0)
            yield _Order(cells, members.T @ below, members.T @ tied)


def _connectedness(design: _Factorial, orders: Iterable[_Order]) -> list[tuple[bool, int, tuple]]:
    """For each factor, the groups of the levels that these subjects judged."""
    graphs: list[list[Array]] = [[] for _ in design.levels]
    is_judged = [np.zeros(len(levels), dtype=bool) for levels in design.levels]
    for order in orders:
        is_above = (order.wins + order.ties if design.ties_bind else order.wins) > 0
        for factor, levels in enumerate(design.levels):
            has_level = np.eye(len(levels))[design.columns[factor][order.cells]]
            graphs[factor].append(has_level.T @ is_above @ has_level > 0)
            is_judged[factor] |= has_level.any(0)
    rows = []
    for factor, levels in enumerate(design.levels):
        group = _joint_components(np.array(graphs[factor]))
        groups = tuple(tuple(levels[group == n]) for n in pd.unique(group[is_judged[factor]]))
        rows.append((len(groups) == 1, len(groups), groups))
    return rows


def _joint_components(graphs: Array) -> Array:
    """Merge the levels that any subject's graph connects strongly, until no more merge.

    The graphs are not pooled, because a negative weight reverses a subject's order.
    """
    distinct = np.unique(graphs, axis=0)
    group = np.arange(graphs.shape[1])
    n_before = 0
    while n_before != group.max() + 1:
        n_before = group.max() + 1
        for graph in distinct:
            group = connected_components(graph | (group[:, None] == group), connection="strong")[1]
    return group


def _count_violations(design: _Factorial, factor: int) -> Array:
    """Subjects by conditions by (tests, violations), for one factor.

    A subject's `signs[j, q, i, p]` compares cell ij with cell pq. *Verdicts* count how often the
    first of two levels or intervals was the greater, the less or equal: these are their first axis.
    """
    context = design.contexts(factor)
    n_levels = len(design.levels[factor])
    level_pairs = np.triu_indices(n_levels, 1)
    interval, other_interval = _interval_pairs(n_levels)
    within = []
    on_levels = []
    on_intervals = []
    for order in design.orders():
        level = design.columns[factor][order.cells]
        seen, position = np.unique(context[order.cells], return_inverse=True)
        shape = (n_levels, n_levels, len(seen), len(seen))
        limits.require_memory(6 * np.prod(shape, dtype=float), "These tests", "Use fewer factors")
        signs = np.full(shape, np.nan)
        signs[level[:, None], level, position[:, None], position] = order.signs(design.ties_bind)

        # Levels are compared within a context, and intervals between two.
        in_context = np.diagonal(signs, axis1=2, axis2=3)[level_pairs]
        levels = np.zeros((len(_SIGNS), len(in_context), context.max() + 1))
        levels[..., seen] = [in_context == sign for sign in _SIGNS]
        signs[..., np.arange(len(seen)), np.arange(len(seen))] = np.nan
        intervals = _interval_verdicts(signs)[:, interval, other_interval]
        within.append(
            [_disagreements(levels.sum(2)), _double_cancellation(signs), _disagreements(intervals)]
        )
        on_levels.append(sparse.csr_array(levels.reshape(len(_SIGNS), -1)))
        on_intervals.append(sparse.csr_array(intervals))
    across = np.stack([_across_subjects(on_levels), _across_subjects(on_intervals)], axis=1)
    return np.hstack([np.array(within), across]).round().astype(np.int64)


def _disagreements(verdicts: Array) -> tuple[float, float]:
    """How many pairs of one subject's verdicts are on the same question, and how many differ."""
    total = verdicts.sum(0)
    tests = np.sum(total * (total - 1)) / 2
    return tests, tests - np.sum(verdicts * (verdicts - 1)) / 2


def _across_subjects(verdicts: list[sparse.csr_array]) -> Array:
    """By subject, the tests and violations against all the other subjects.

    Two subjects' verdicts should all agree or all be reversed, unless a weight is zero. Each pair
    of subjects is given whichever of those explanations leaves the fewest violations.
    """
    stacked = sparse.vstack(verdicts, format="csr")
    more, less, equal = (stacked[n::3] for n in range(3))
    total = more + less + equal
    counts = np.zeros((len(verdicts), 2))
    for rows in batches(len(verdicts), 8 * len(verdicts)):
        both_equal = equal[rows] @ equal.T
        explanations = [
            more[rows] @ more.T + less[rows] @ less.T + both_equal,
            more[rows] @ less.T + less[rows] @ more.T + both_equal,
            equal[rows] @ total.T,
            total[rows] @ equal.T,
        ]
        tests = (total[rows] @ total.T).toarray()
        explained = np.max([explanation.toarray() for explanation in explanations], axis=0)
        by_pair = np.array([tests, tests - explained])
        by_pair[:, np.arange(len(tests)), np.arange(rows.start, rows.stop)] = 0  # Against oneself.
        counts[rows] = by_pair.sum(2).T
    return counts


def _double_cancellation(signs: Array) -> tuple[float, float]:
    """The differences ij - pq, pr - sj and sq - ir sum to zero, so they cannot all lean one way."""

    def n_cycles(holds: Array) -> float:
        steps = holds.astype(float)
        return sum(
            float(np.sum(steps[j, q] @ steps[r, j] * steps[q, r].T))
            for j, *others in combinations(range(len(steps)), 3)
            for q, r in permutations(others)
        )

    # Each test is met twice, once with every comparison reversed.
    return n_cycles(~np.isnan(signs)) / 2, n_cycles(signs >= 0) - n_cycles(signs == 0)


def _interval_verdicts(signs: Array) -> Array:
    """How many pairs of contexts show that j - q is more than r - t, less, or equal.

    Both intervals are measured against p - i: the first is more if ij > pq and yet ir < pt.
    """
    by_interval = signs.reshape(len(signs) ** 2, -1)
    above, below, tied = ((by_interval == sign).astype(float) for sign in _SIGNS)
    more = above @ (below + tied).T + tied @ below.T
    return np.array([more, more.T, tied @ tied.T])


def _interval_pairs(n_levels: int) -> tuple[Array, Array]:
    """The pairs of intervals to compare, each as its position among levels by levels.

    No pair comes again with both reversed. An interval against its own reverse is left out, since
    that only orders two levels.
    """
    limits.require_memory(8.0 * n_levels**4, "Triple cancellation", "Use factors with fewer levels")
    low, high = np.triu_indices(n_levels, 1)
    rising = low * n_levels + high
    falling = high * n_levels + low
    first, second = np.triu_indices(len(rising), 1)
    return np.tile(rising[first], 2), np.concatenate([rising[second], falling[second]])
