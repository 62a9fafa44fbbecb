"""Comparisons and picks as the responses' Stan data, with identical ones merged."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespref.arrays import Array, group_rows, run_ends, sum_by
from bayespref.assembly import Part


@dataclass(frozen=True)
class Shown:
    """Tasks as a Stan program meets them: with the cell of each slot."""

    cell: Array
    n_cells: int
    is_pointwise: bool
    """Whether the program gives each task's log likelihood, which takes more data."""


@dataclass(frozen=True)
class Chains:
    """Successive first choices among equally many slots, a row for each chain.

    A row lists its slots from the last to be chosen to the first. Each `chosen` slot was picked
    from the slots up to the position `reach`. A weakly tied one lies beyond that, and joins them.
    """

    task: Array
    slots: Array
    chosen: Array
    reach: Array
    sign: int = 1
    """1 for choices of the best, -1 for choices of the worst."""

    @property
    def is_weakly_tied(self) -> Array:
        return self.chosen & (self.reach < np.arange(self.slots.shape[1]))


def pairs_part(
    task: Array,
    winner: Array,
    loser: Array,
    count: Array,
    shown: Shown,
    tied: Array | None = None,
    advantage: Array | None = None,
) -> Part:
    """For pairs.stan, from each decision's task and slots. `advantage` is the winner's."""
    winner, loser = shown.cell[winner], shown.cell[loser]
    is_tie = np.zeros(len(task), dtype=bool) if tied is None else tied
    columns = [is_tie, winner, loser]
    if advantage is not None:
        columns.append(pd.factorize(advantage, sort=True)[0])
    pair, kept = group_rows(columns)
    winner, loser, merged = winner[kept], loser[kept], sum_by(pair, count[task], len(kept))
    meeting, met = group_rows([np.minimum(winner, loser), np.maximum(winner, loser)])
    data: dict[str, Any] = {
        "n_pairs": len(kept),
        "winner": winner + 1,
        "loser": loser + 1,
        "count": merged,
        "n_tied": int(is_tie[kept].sum()),
        "advantage": None if advantage is None else advantage[kept],
        "n_meetings": len(met),
        "one_side": winner[met] + 1,
        "other_side": loser[met] + 1,
        "meeting_count": sum_by(meeting, merged, len(met)),
        "wins": sum_by(winner, merged, shown.n_cells),
    }
    last_decision = run_ends(task, len(count))
    if shown.is_pointwise:
        in_order = pair[np.argsort(task, kind="stable")] + 1
        data |= {"judgment_pair": in_order, "decision_pair": in_order}
        data |= {"n_decisions": len(task), "last_decision": last_decision}
    options = {
        "has_ties": bool(is_tie.any()),
        "has_order_effect": advantage is not None,
        "has_plain_counts": len(kept) >= 64 and bool((merged == 1).all()),
        "has_one_pair_each": bool((np.diff(last_decision, prepend=0) == 1).all()),
    }
    return Part("responses/pairs.stan", options, data)


def rankings_part(all_chains: list[Chains], count: Array, shown: Shown) -> Part:
    """For rankings.stan, given each task's count."""
    n_cells, by_shape = shown.n_cells, defaultdict(list)
    for chains in all_chains:
        by_shape[chains.slots.shape[1], int(chains.reach[chains.chosen].min())].append(chains)

    blocks, links, picks, n_sets = [], [], [], 0
    for (length, smallest), alike in sorted(by_shape.items()):
        signed = np.vstack([shown.cell[one.slots] + n_cells * (one.sign < 0) for one in alike])
        task, chosen, reach = (
            np.concatenate([getattr(one, name) for one in alike])
            for name in ("task", "chosen", "reach")
        )
        row, position = np.nonzero(chosen)
        picked, last = signed[row, position], reach[row, position]
        # Order does not matter within the smallest set, so sorting it lets more chains merge.
        signed[:, : smallest + 1].sort(axis=1)
        chain, kept = group_rows(list(signed.T))
        source = n_sets + (last - smallest) * len(kept) + chain[row]
        picks.append((task[row], picked, source, last < position))
        blocks.append((len(kept), length, smallest + 1))
        links.append(signed[kept].ravel("F"))
        n_sets += len(kept) * (length - smallest)

    task, picked, source, is_tied = (np.concatenate(one) for one in zip(*picks, strict=True))
    tie, tied = group_rows([source[is_tied], picked[is_tied]])
    tied_cell, tied_beyond = picked[is_tied][tied], source[is_tied][tied]
    source[is_tied] = n_sets + tie
    times_picked = sum_by(picked, count[task], 2 * n_cells)
    data: dict[str, Any] = {
        "n_blocks": len(blocks),
        **dict(
            zip(
                ["block_chains", "block_length", "block_smallest_set"],
                np.transpose(blocks),
                strict=True,
            )
        ),
        "n_links": sum(map(len, links)),
        "link_cell": np.concatenate(links) + 1,
        "n_chain_sets": n_sets,
        "n_tied": len(tied),
        "tied_cell": tied_cell + 1,
        "tied_beyond": tied_beyond + 1,
        "n_sets": n_sets + len(tied),
        "set_count": sum_by(source, count[task], n_sets + len(tied)),
        "net_picks": times_picked[:n_cells] - times_picked[n_cells:],
    }
    if shown.is_pointwise:
        order = np.argsort(task, kind="stable")
        data |= {"n_picks": len(task), "last_pick": run_ends(task, len(count))}
        data |= {"pick_cell": picked[order] + 1, "pick_set": source[order] + 1}
    options = {"has_worst": any(one.sign < 0 for one in all_chains), "has_weak_ties": len(tied) > 0}
    return Part("responses/rankings.stan", options, data)
