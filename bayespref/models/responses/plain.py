"""Judgments as the data of the responses' plain Stan forms: one by one, with nothing merged."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, group_rows
from bayespref.core.assembly import Part
from bayespref.data.tasks import Tasks
from bayespref.models.responses.terms import Chains
from bayespref.models.responses.ties import quadrature

_FINE_RULE = 40
"""The rule for ties of this size is exact to rounding for the small ones."""


def pairs_part(cell: Array, outcome: Array, advantage: Array | None, **options: object) -> Part:
    data = {"first": cell[::2] + 1, "second": cell[1::2] + 1, "outcome": outcome}
    has_several = advantage is not None and advantage.ndim > 1
    more: dict[str, Any] = (
        {} if advantage is None else {"advantage": advantage, "n_advantages": advantage.shape[-1]}
    )
    options |= {"has_order_effect": advantage is not None, "has_advantages": has_several}
    return Part("responses/plain/pairs.stan", options, data | more)


def rankings_part(all_chains: Iterable[Chains], cell: Array, ties: str) -> Part:
    """Each chain is listed from its first pick, and the chains in the order of their tasks."""
    rows = [
        (task, -one.sign, slots[::-1], _picks(chosen, reach))
        for one in all_chains
        for task, slots, chosen, reach in zip(
            one.task, one.slots, one.chosen, one.reach, strict=True
        )
    ]
    rows.sort(key=lambda row: row[:2])
    sizes = np.array([len(slots) for _, _, slots, _ in rows])
    picks = np.array(
        [
            (task + 1, last - top, n_tied, last)
            for (task, _, _, own), last in zip(rows, sizes.cumsum(), strict=True)
            for top, n_tied in own
        ]
    )
    sign = np.repeat([-row[1] for row in rows], sizes)
    node, log_weight = quadrature(max(picks[:, 2].max(), _FINE_RULE))
    data = dict(zip(["judgment", "picked", "n_tied", "last"], picks.T, strict=True)) | {
        "n_picks": len(picks),
        "n_listed": len(sign),
        "listed": cell[np.concatenate([row[2] for row in rows])] + 1,
        "sign": sign,
        "n_nodes": len(node),
        "node": node,
        "node_log_weight": log_weight,
    }
    options = {"has_worst": bool((sign < 0).any()), "ties": ties * bool(picks[:, 2].max() > 1)}
    return Part("responses/plain/rankings.stan", options, data)


def _picks(chosen: Array, reach: Array) -> list[tuple[int, int]]:
    """From a chain's end: the position of each pick or tie's first member, and their number."""
    position = np.flatnonzero(chosen)
    if (reach[position] == position).all():
        return [(one, 1) for one in position[::-1]]
    tie, _ = group_rows([reach[position], reach[position] < position])
    return sorted(((position[tie == n].max(), (tie == n).sum()) for n in set(tie)), reverse=True)


def order_statistics_part(tasks: Tasks, cell: Array, below: Array, above: Array) -> Part:
    data = {"n_rows": len(cell), "cell": cell + 1, "n_below": below, "n_above": above}
    data |= {"first_row": tasks.start + 1, "last_row": tasks.size.cumsum()}
    return Part("responses/plain/order_statistics.stan", data=data)
