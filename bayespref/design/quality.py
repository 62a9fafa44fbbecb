"""How good a design is: its balance, its overlap, and its D-error."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayespref.core.arrays import Array, group_rows
from bayespref.data.overview import Overview, span
from bayespref.design.layout import Layout
from bayespref.design.worths import Worths
from bayespref.errors import DataError, listing

_CONFOUNDED = 1.25
"""The variance inflation factor from which a feature is reported as partly confounded."""
_NONE_OPTIONS = {None: "", "plain": ", and none", "dual": ", then whether to buy"}


def require_estimable(layout: Layout, advice: str = "") -> None:
    if lost := layout.space.inestimable(_neutral_information(layout)):
        raise DataError(
            f"This design cannot estimate {listing(lost)}. It needs more tasks or versions, or "
            f"fewer restrictions.{advice}"
        )


def _neutral_information(layout: Layout) -> Array:
    """The information if all products were equally attractive and there were no none option."""
    return replace(layout, none=None).information(Worths.of(None, layout.space))


def linked_groups(tasks: Array, n_items: int) -> Array:
    """Each item's connected component, from tasks by items. One that is not shown is alone."""
    first = np.repeat(tasks[:, 0], tasks.shape[1])
    graph = sparse.csr_array((np.ones(tasks.size), (first, tasks.ravel())), (n_items,) * 2)
    return connected_components(graph, directed=False)[1]


def counts(layout: Layout) -> pd.DataFrame:
    """How often two levels are in one product, or two items in one task."""
    space = layout.space
    levels = layout.profiles + space.first_levels
    if layout.is_of_items:
        unit = layout.task
        index = pd.Index(space.levels["item"], name="item")
    else:
        unit = np.arange(len(levels))
        names = [f"{name}={level}" for name in space.names for level in space.levels[name]]
        index = pd.Index(names, name="level")
    shown = sparse.csr_array((np.ones(levels.size), (unit.repeat(levels.shape[1]), levels.ravel())))
    return pd.DataFrame((shown.T @ shown).toarray().astype(np.int64), index, index.rename(None))


def summary(layout: Layout, worths: Worths | None) -> pd.Series:
    space = layout.space
    facts: dict[str, object] = {
        "versions": layout.n_versions,
        "tasks per version": span(np.bincount(layout.version)),
        "alternatives per task": f"{span(layout.size)}{_NONE_OPTIONS[layout.none]}",
        "part-worths to estimate": space.n_contrasts + bool(layout.none),
    }
    facts |= _balance_of_items(layout) if layout.is_of_items else _balance_of_features(layout)
    if n_repeats := len(layout.task) - len(group_rows([layout.task, *layout.profiles.T])[1]):
        facts["repeats within a task"] = n_repeats
    neutral = _neutral_information(layout)
    if lost := space.inestimable(neutral):
        cause = "all items on one scale" if layout.is_of_items else listing(lost, 20)
        return Overview(facts | {"cannot be estimated": cause}, dtype=object, name="value")
    error = _d_error(layout, worths or Worths.of(None, space))
    facts["D-error at the worths" if worths else "D-error"] = float(f"{error:.4g}")
    forced = replace(layout, none=None)
    geometric_mean = np.exp(np.linalg.slogdet(neutral)[1] / len(neutral))
    facts["D-efficiency"] = round(float(geometric_mean / _most_information(forced)), 3)
    if not layout.is_of_items:
        information = forced.information(worths.mean) if worths else neutral
        facts["partly confounded"] = _confounded(layout, information)
    return Overview(facts | {"cannot be estimated": "nothing"}, dtype=object, name="value")


def _d_error(layout: Layout, worths: Worths) -> float:
    """det(I) ** (-1 / k) for one subject's information about k part-worths, averaged over draws."""
    errors = []
    for n in range(len(worths.none)):
        information = layout.information(worths.draw(n))
        errors.append(np.exp(-np.linalg.slogdet(information)[1] / len(information)))
    return float(np.mean(errors))


def _most_information(layout: Layout) -> float:
    """An upper bound on the geometric mean of the information's eigenvalues, for such tasks.

    It has each block's variance within tasks at its most, and spread evenly over its contrasts.
    Levels reach that by overlapping as little as they can, and a number by showing only its ends.
    For an interaction it is at most the largest square.
    """
    sizes, n_tasks = np.unique(layout.size, return_counts=True)
    n_choices = n_tasks.astype(float)
    if layout.has_worst:  # A further choice among the rest, whose variance is in proportion.
        n_choices *= 1 + np.maximum(sizes - 2, 0) * sizes / np.maximum(sizes - 1, 1) ** 2
    logs = []
    for block in layout.space.blocks:
        n_levels = len(block.table)
        n_contrasts = block.table.shape[-1]
        if len(block.features) == 2:
            most = [np.max(np.sum(block.of(layout.profiles) ** 2, axis=1))] * len(sizes)
        elif block.name in layout.space.linear:
            most = list(np.ptp(block.table) ** 2 * (sizes // 2) * (sizes - sizes // 2) / sizes**2)
        else:
            most = [1 - np.sum(np.bincount(np.arange(n) % n_levels) ** 2) / n**2 for n in sizes]
        logs += [np.log(n_choices @ most / layout.n_versions / n_contrasts)] * n_contrasts
    return float(np.exp(np.mean(logs)))


def _times_shown(layout: Layout, feature: int) -> Array:
    """Versions by the feature's levels."""
    n_levels = layout.space.sizes[feature]
    cell = layout.version[layout.task] * n_levels + layout.profiles[:, feature]
    return np.bincount(cell, minlength=layout.n_versions * n_levels).reshape(-1, n_levels)


def _balance_of_features(layout: Layout) -> dict[str, object]:
    facts: dict[str, object] = {}
    for n, name in enumerate(layout.space.names):
        shown = _times_shown(layout, n)
        times = shown.min() if shown.min() == shown.max() else f"{shown.min()} to {shown.max()}"
        n_distinct = np.bincount(layout.task[group_rows([layout.task, layout.profiles[:, n]])[1]])
        overlap = np.mean(n_distinct < np.minimum(layout.size, layout.space.sizes[n]))
        facts[f"feature {name}"] = (
            f"each level {times} times a version; needless overlap in {overlap:.0%} of tasks"
        )
    return facts


def _balance_of_items(layout: Layout) -> dict[str, object]:
    (n_items,) = layout.space.sizes
    item = layout.profiles[:, 0]
    together = counts(layout).to_numpy()
    size = layout.size.max()
    by_position = np.bincount(item * size + layout.position, minlength=n_items * size)
    links = np.c_[item[layout.start][layout.task], item]  # Each row with its task's first item.
    versions = np.split(links, layout.start[np.flatnonzero(np.diff(layout.version)) + 1])
    n_linked = sum(linked_groups(version, n_items).max() == 0 for version in versions)
    return {
        "appearances per item": span(together.diagonal()),
        "appearances in a version": span(_times_shown(layout, 0)),
        "appearances in each position": span(by_position),
        "meetings per pair": span(together[np.triu_indices(n_items, 1)]),
        "versions that link all items": f"{n_linked:,} of {layout.n_versions:,}",
    }


def _confounded(layout: Layout, information: Array) -> str:
    """The blocks whose errors are much larger than they would be if the others were known."""
    covariance = np.linalg.inv(information)
    confounded = []
    for n, block in enumerate(layout.space.blocks):
        in_block = layout.space.block_of == n
        square = np.ix_(in_block, in_block)
        inflation = np.linalg.eigvals(covariance[square] @ information[square]).real.max()
        if inflation > _CONFOUNDED:
            factor = np.sqrt(inflation)
            confounded.append(f"{block.name} (errors up to {factor:.1f} times as large)")
    return ", ".join(confounded) or "nothing"
