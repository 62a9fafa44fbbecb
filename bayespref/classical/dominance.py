"""Dominance counts (DeSarbo, De Soete and Eliashberg 1987, Table 4)."""

import numpy as np
import pandas as pd

from bayespref.classical.ordering import merit, net_wins, require_answers, rivalries
from bayespref.core import limits
from bayespref.core.arrays import group_rows
from bayespref.core.cells import Cells
from bayespref.data import Judgments


def dominance_counts(data: Judgments) -> pd.DataFrame:
    """Subjects by items: how often each item was preferred to another, less how often it lost.

    A ranking or a choice counts as the pairs that it implies, and a tie counts for neither side.
    Ratings compare each pair of a subject's items once: with repeats, by the share of the pairs of
    their ratings that favour one less the share that favour the other. Survey weights play no part.

    Args:
        data: The judgments, such as `Pairs` or `Choices`.

    Returns:
        Subjects by items. An item that a subject did not judge is NaN. For similarities the columns
        are pairs of items, and the more alike pair wins.

    References:
        DeSarbo, De Soete and Eliashberg (1987), Table 4.
    """
    require_answers(data, "dominance_counts")
    tasks = data.tasks
    cells, cell = Cells(tasks.subject[tasks.task], tasks.item, tasks.other).distinct()
    count = tasks.count[tasks.task]
    own = count if data.compares else count / np.bincount(cell, count)[cell]
    of_rival = np.ones(len(count)) if data.compares else own
    net = np.bincount(cell, own * net_wins(rivalries(data), merit(tasks), of_rival))

    column = cells.item
    labels = data.items
    if cells.other is not None:
        column, example = group_rows([cells.item, cells.other])
        pairs = [data.items[cells.item[example]], data.items[cells.other[example]]]
        labels = pd.MultiIndex.from_arrays(pairs, names=["a", "b"])
    shape = len(data.subjects), len(labels)
    limits.require_memory(2 * shape[0] * shape[1], "The dominance counts", "Take fewer subjects")
    table = np.full(shape, np.nan)
    table[cells.subject, column] = net
    is_whole = abs(net).max() < 2**53 and (table == table.round()).all()
    return pd.DataFrame(table.astype(np.int64) if is_whole else table, data.subjects, labels)
