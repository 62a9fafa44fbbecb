"""Order-connectedness, without which `waddals` has a degenerate solution (Takane 1984)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from bayespref.classical.design import Design
from bayespref.core.arrays import Array
from bayespref.data import Judgments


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
    design = Design("order_connectedness", data, factors, by, ties)
    above: list[list[Array]] = [[] for _ in design.names]
    judged: list[list[Array]] = [[] for _ in design.names]
    for order in design.orders():
        is_above = order.wins + design.ties_bind * order.ties > 0
        for f, levels in enumerate(design.levels):
            has_level = np.eye(len(levels))[design.columns[f][order.cells]]
            above[f].append(has_level.T @ is_above @ has_level > 0)
            judged[f].append(has_level.any(0))

    rows = []
    everyone = [slice(None)] if by is None else [slice(n, n + 1) for n in range(len(data.subjects))]
    for subjects in everyone:
        for f, levels in enumerate(design.levels):
            group = _groups(np.array(above[f][subjects]))
            is_judged = np.any(judged[f][subjects], 0)
            groups = tuple(tuple(levels[group == one]) for one in pd.unique(group[is_judged]))
            rows.append((len(groups) == 1, len(groups), groups))
    index = (
        design.names if by is None else pd.MultiIndex.from_product([data.subjects, design.names])
    )
    return pd.DataFrame(rows, index, ["connected", "n_groups", "groups"])


def _groups(above: Array) -> Array:
    """From subjects by levels by levels.

    The subjects' graphs are not pooled, because a negative weight reverses a subject's order.
    """
    distinct = np.unique(above, axis=0)
    group = np.arange(above.shape[1])
    n_before = 0
    while n_before != group.max() + 1:
        n_before = group.max() + 1
        for own in distinct:
            graph = own | (group[:, None] == group)
            group = connected_components(graph, connection="strong")[1]
    return group
