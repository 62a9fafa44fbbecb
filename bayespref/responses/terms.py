"""Comparisons rewritten for the Stan functions, with identical ones merged."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.arrays import Array, group_rows, sum_by
from bayespref.responses.base import Terms

_PAIRS, _LUCE = 1, 2


@dataclass(frozen=True)
class Chains:
    """Successive first choices among equally many slots, a row for each chain.

    A row lists its slots from the last to be chosen to the first. `chosen` marks those that were
    chosen, and `draws` says how many choices were made from each slot and those before it.
    """

    task: Array
    slots: Array
    chosen: Array
    draws: Array
    sign: int = 1
    """1 for choices of the best, -1 for choices of the worst."""


def pair_terms(
    winner: Array,
    loser: Array,
    count: Array,
    tied: Array | None = None,
    advantage: Array | None = None,
) -> Terms:
    """For pairs_log_likelihood. `advantage` is the winner's."""
    is_tie = np.zeros(len(count), dtype=bool) if tied is None else tied
    columns = [is_tie, winner, loser]
    if advantage is not None:
        columns.append(pd.factorize(advantage, sort=True)[0])
    group, kept = group_rows(columns)
    n_tied = int(is_tie[kept].sum())
    reals = [sum_by(group, count, len(kept))] + ([] if advantage is None else [advantage[kept]])
    is_plain = len(kept) >= 64 and bool((reals[0] == 1).all())
    sizes = [len(kept) - n_tied, n_tied, advantage is not None, n_tied > 0, is_plain]
    return Terms(_PAIRS, sizes, np.concatenate([winner[kept], loser[kept]]), np.concatenate(reals))


def luce_terms(all_chains: list[Chains], count: Array, cell: Array, n_cells: int) -> Terms:
    """For luce_log_likelihood, given each task's count and each slot's cell."""
    numerator = np.zeros(n_cells)
    blocks = defaultdict(list)
    for chains in all_chains:
        cells, weight = cell[chains.slots], count[chains.task, None]
        numerator += chains.sign * sum_by(cells.ravel(), (chains.chosen * weight).ravel(), n_cells)
        first_choice = int(np.argmax(chains.draws.any(0)))
        cells = cells + n_cells * (chains.sign < 0)
        # Order does not matter within the smallest set, so sorting it lets more chains merge.
        cells[:, : first_choice + 1].sort(axis=1)
        blocks[cells.shape[1], first_choice].append((cells, chains.draws * weight))

    sizes: list[int] = [len(blocks), any(chains.sign < 0 for chains in all_chains)]
    index: list[Array] = []
    reals = [numerator]
    for (length, first_choice), parts in sorted(blocks.items()):
        cells, weight = (np.concatenate(part) for part in zip(*parts, strict=True))
        group, kept = group_rows(list(cells.T))
        sizes += [len(kept), length, first_choice + 1, sum(map(len, index)), sum(map(len, reals))]
        index.append(cells[kept].ravel("F"))
        reals.append(sum_by(group, weight.T[first_choice:], len(kept)).ravel())
    return Terms(_LUCE, sizes, np.concatenate(index), np.concatenate(reals))
