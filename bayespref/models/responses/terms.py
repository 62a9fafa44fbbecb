"""Comparisons and picks as the responses' Stan data, with identical ones merged."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, coded_columns, group_rows, run_ends, sum_by
from bayespref.core.assembly import Part
from bayespref.models.responses.ties import MOST_FOR_SUBSETS, quadrature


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
    from the slots up to the position `reach`. One that is tied, unless strongly, lies beyond that.
    """

    task: Array
    slots: Array
    chosen: Array
    reach: Array
    sign: int = 1
    """1 for choices of the best, -1 for choices of the worst."""

    @property
    def is_tied(self) -> Array:
        return self.chosen & (self.reach < np.arange(self.slots.shape[1]))


def ties_by_size(is_opening: Array) -> Iterator[Array]:
    """For tied picks listed tie by tie, given which are first: a row of picks for each tie."""
    first = np.flatnonzero(is_opening)
    sizes = np.diff(first, append=len(is_opening))
    for size in np.unique(sizes):
        yield first[sizes == size, None] + np.arange(size)


def pairs_part(
    task: Array,
    winner: Array,
    loser: Array,
    count: Array,
    shown: Shown,
    tied: Array | None = None,
    advantage: Array | None = None,
    grade: Array | None = None,
) -> Part:
    """For pairs.stan, from each decision's task and slots. `advantage` is the winner's.

    Those that are `tied`, or of less than the top `grade`, come last.
    """
    winner = shown.cell[winner]
    loser = shown.cell[loser]
    is_tie = np.zeros(len(task), dtype=bool) if tied is None else tied
    columns = [is_tie, winner, loser]
    if advantage is not None:
        columns += coded_columns(advantage)
    pair, kept = group_rows(columns + ([] if grade is None else [grade]))
    winner = winner[kept]
    loser = loser[kept]
    merged = sum_by(pair, count[task], len(kept))
    meeting, met = group_rows([np.minimum(winner, loser), np.maximum(winner, loser)])
    data: dict[str, Any] = {
        "n_pairs": len(kept),
        "winner": winner + 1,
        "loser": loser + 1,
        "count": merged,
        "n_tied": int(is_tie[kept].sum()),
        "advantage": None if advantage is None else advantage[kept],
        "n_advantages": None if advantage is None else advantage.shape[-1],
        "grade": None if grade is None else grade[kept],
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
        "is_graded": False,
        "has_order_effect": advantage is not None,
        "has_advantages": advantage is not None and advantage.ndim > 1,
        "has_plain_counts": len(kept) >= 64 and bool((merged == 1).all()),
        "has_one_pair_each": bool((np.diff(last_decision, prepend=0) == 1).all()),
    }
    return Part("responses/pairs.stan", options, data)


def rankings_part(all_chains: list[Chains], count: Array, shown: Shown, sums_ties: bool) -> Part:
    """For rankings.stan, given each task's count. Unless it `sums_ties`, they are weak."""
    n_cells = shown.n_cells
    by_shape = defaultdict(list)
    for chains in all_chains:
        by_shape[chains.slots.shape[1], int(chains.reach[chains.chosen].min())].append(chains)

    blocks = []
    links = []
    picks = []
    n_sets = 0
    for (length, smallest), alike in sorted(by_shape.items()):
        signed = np.vstack([shown.cell[one.slots] + n_cells * (one.sign < 0) for one in alike])
        task, chosen, reach = (
            np.concatenate([getattr(one, name) for one in alike])
            for name in ("task", "chosen", "reach")
        )
        row, position = np.nonzero(chosen)
        picked = signed[row, position]
        last = reach[row, position]
        # Order does not matter within the smallest set, so sorting it lets more chains merge.
        signed[:, : smallest + 1].sort(axis=1)
        chain, kept = group_rows(list(signed.T))
        source = n_sets + (last - smallest) * len(kept) + chain[row]
        picks.append((task[row], picked, source, position - last))
        blocks.append((len(kept), length, smallest + 1))
        links.append(signed[kept].ravel("F"))
        n_sets += len(kept) * (length - smallest)

    task, picked, source, place_in_tie = (np.concatenate(one) for one in zip(*picks, strict=True))
    is_summed = sums_ties & (place_in_tie > 0)
    of_ties, options = _summed_ties(
        task[is_summed], picked[is_summed], source[is_summed], place_in_tie[is_summed], count
    )
    task, picked, source, is_tied = (
        one[~is_summed] for one in (task, picked, source, place_in_tie > 0)
    )
    tie, tied = group_rows([source[is_tied], picked[is_tied]])
    tied_cell = picked[is_tied][tied]
    tied_beyond = source[is_tied][tied]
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
    options |= {
        "has_worst": any(one.sign < 0 for one in all_chains),
        "has_weak_ties": len(tied) > 0,
        "has_single_picks": len(task) > 0,
    }
    return Part("responses/rankings.stan", options, data | of_ties)


def _summed_ties(
    task: Array, picked: Array, beyond: Array, place_in_tie: Array, count: Array
) -> tuple[dict[str, Any], dict[str, bool]]:
    """The data and options for these tied picks, which are listed tie by tie."""
    small: list[Array] = []
    large: list[Array] = []
    judged = []
    n_ties = 0
    for members in ties_by_size(place_in_tie == 1):
        tie, kept = group_rows([beyond[members[:, 0]], *np.sort(picked[members], axis=1).T])
        (small if members.shape[1] <= MOST_FOR_SUBSETS else large).append(members[kept])
        judged.append([task[members[:, 0]], n_ties + tie])
        n_ties += len(kept)
    options = {"has_small_ties": bool(small), "has_large_ties": bool(large)}
    if not judged:
        return {}, options
    tie_task, tie = np.hstack(judged)
    data: dict[str, Any] = {
        "n_ties": n_ties,
        "tie_count": sum_by(tie, count[tie_task], n_ties),
        "n_judged_ties": len(tie),
        "judged_tie": tie[np.argsort(tie_task, kind="stable")] + 1,
        "last_tie": run_ends(tie_task, len(count)),
    }
    for name, blocks in (("small", small), ("large", large)):
        listed = [one.ravel("F" if name == "small" else "C") for one in blocks]
        members = np.concatenate([np.zeros(0, dtype=int), *listed])
        data |= {f"n_{name}_ties": sum(map(len, blocks)), f"n_{name}_cells": len(members)}
        data |= {f"{name}_cell": picked[members] + 1, f"{name}_beyond": beyond[members] + 1}
    if small:
        block_ties, size = np.transpose([one.shape for one in small])
        data |= {"n_tie_blocks": len(small), "block_ties": block_ties}
        data |= {"block_tie_size": size, "block_subsets": 2**size}
    if large:
        n_each, size = np.transpose([one.shape for one in large])
        node, log_weight = quadrature(size.max())
        data |= {"n_nodes": len(node), "node": node, "node_log_weight": log_weight}
        data["last_large_cell"] = np.repeat(size, n_each).cumsum()
    return data, options
