"""How good a design is: its balance, its overlap, and its D-error."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from bayespref.core.arrays import Array, group_rows
from bayespref.data.overview import Overview, span
from bayespref.design.blocks import n_groups
from bayespref.design.layout import Layout
from bayespref.design.worths import Worths
from bayespref.errors import listing

_CONFOUNDED = 1.25
"""The factor on a feature's variances, from its ties to other features, that is worth a word."""


def neutral_information(layout: Layout) -> Array:
    """Of the products' contrasts, if all were equally attractive and there were no none option."""
    return replace(layout, none=None).information(Worths.of(None, layout.space))


def counts(layout: Layout) -> pd.DataFrame:
    space = layout.space
    levels = layout.profiles + np.r_[0, np.cumsum(layout.space.sizes)[:-1]]
    together = layout.task if layout.is_of_items else np.arange(len(levels))
    shown = sparse.csr_array(
        (np.ones(levels.size), (together.repeat(levels.shape[1]), levels.ravel()))
    )
    names = [f"{name}={level}" for name, own in space.levels.items() for level in own]
    index = (
        pd.Index(space.levels["item"], name="item")
        if layout.is_of_items
        else pd.Index(names, name="level")
    )
    return pd.DataFrame((shown.T @ shown).toarray().astype(np.int64), index, index.rename(None))


def summary(layout: Layout, worths: Worths | None) -> pd.Series:
    space = layout.space
    neutral = neutral_information(layout)
    facts: dict[str, object] = {
        "versions": layout.n_versions,
        "tasks per version": span(np.bincount(layout.version)),
        "alternatives per task": f"{span(layout.size)}"
        + {None: "", "plain": ", and none", "dual": ", then whether to buy"}[layout.none],
        "part-worths to estimate": len(space.owner) + bool(layout.none),
    }
    facts |= _of_items(layout) if layout.is_of_items else _of_features(layout)
    n_twice = len(layout.task) - len(group_rows([layout.task, *layout.profiles.T])[1])
    facts |= {"repeats within a task": n_twice} if n_twice else {}
    if lost := space.inestimable(neutral):
        cause = "all items on one scale" if layout.is_of_items else listing(lost, 20)
        return Overview(facts | {"cannot be estimated": cause}, dtype=object, name="value")
    error = _d_error(layout, worths or Worths.of(None, space))
    facts["D-error" + " at the worths" * bool(worths)] = float(f"{error:.4g}")
    facts["D-efficiency"] = round(
        float(
            np.exp(np.linalg.slogdet(neutral)[1] / len(neutral))
            / _bound(replace(layout, none=None))
        ),
        3,
    )
    if not layout.is_of_items:
        own = replace(layout, none=None).information(worths.mean) if worths else neutral
        facts["partly confounded"] = _confounded(layout, own)
    return Overview(facts | {"cannot be estimated": "nothing"}, dtype=object, name="value")


def _d_error(layout: Layout, worths: Worths) -> float:
    """For one subject; the mean over any draws."""
    errors = []
    for n in range(len(worths.none)):
        one = Worths(
            {own: table[n : n + 1] for own, table in worths.tables.items()}, worths.none[n : n + 1]
        )
        found = layout.information(one)
        errors.append(np.exp(-np.linalg.slogdet(found)[1] / len(found)))
    return float(np.mean(errors))


def _bound(layout: Layout) -> float:
    """No design has more: each block's variance within tasks at its most, and spread evenly.

    Levels reach that by overlapping as little as they can, and a number by showing only its ends.
    For an interaction it is at most the largest square.
    """
    logs = []
    (sizes, n_tasks) = np.unique(layout.size, return_counts=True)
    # A worst is a further choice among the rest, and its variance is in proportion.
    picks = n_tasks * (
        1 + layout.has_worst * (sizes > 2) * (sizes - 2) * sizes / np.maximum(sizes - 1, 1) ** 2
    )
    for block in layout.space.blocks:
        n_levels = len(block.table)
        n_contrasts = block.table.shape[-1]
        if len(block.features) == 1 and block.name not in layout.space.linear:
            most = [1 - np.sum(np.bincount(np.arange(n) % n_levels) ** 2) / n**2 for n in sizes]
        elif len(block.features) == 1:
            most = list(np.ptp(block.table) ** 2 * (sizes // 2) * -(-sizes // 2) / sizes**2)
        else:
            most = [np.max(np.sum(block.of(layout.profiles) ** 2, axis=1))] * len(sizes)
        logs += [np.log(picks @ most / layout.n_versions / n_contrasts)] * n_contrasts
    return float(np.exp(np.mean(logs)))


def _by_version(layout: Layout, feature: int) -> Array:
    n_levels = layout.space.sizes[feature]
    cell = layout.version[layout.task] * n_levels + layout.profiles[:, feature]
    return np.bincount(cell, minlength=layout.n_versions * n_levels).reshape(-1, n_levels)


def _of_features(layout: Layout) -> dict[str, object]:
    facts: dict[str, object] = {}
    for n, name in enumerate(layout.space.names):
        own = _by_version(layout, n)
        n_distinct = np.bincount(layout.task[group_rows([layout.task, layout.profiles[:, n]])[1]])
        overlap = np.mean(n_distinct < np.minimum(layout.size, layout.space.sizes[n]))
        times = own.min() if own.min() == own.max() else f"{own.min()} to {own.max()}"
        facts[f"feature {name}"] = (
            f"each level {times} times a version; needless overlap in {overlap:.0%} of tasks"
        )
    return facts


def _of_items(layout: Layout) -> dict[str, object]:
    (n_items,) = layout.space.sizes
    item = layout.profiles[:, 0]
    together = counts(layout).to_numpy()
    by_position = np.bincount(
        item * layout.size.max() + layout.position, minlength=n_items * layout.size.max()
    )
    links = np.c_[item[layout.start][layout.task], item]
    versions = np.split(links, layout.start[np.flatnonzero(np.diff(layout.version)) + 1])
    n_linked = sum(n_groups(one, n_items) == 1 for one in versions)
    return {
        "appearances per item": span(together.diagonal()),
        "appearances in a version": span(_by_version(layout, 0)),
        "appearances in each position": span(by_position),
        "meetings per pair": span(together[np.triu_indices(n_items, 1)]),
        "versions that link all items": f"{n_linked:,} of {layout.n_versions:,}",
    }


def _confounded(layout: Layout, information: Array) -> str:
    """By how much each block's errors exceed what they would be if the others were known."""
    covariance = np.linalg.inv(information)
    found = []
    for n, block in enumerate(layout.space.blocks):
        own = np.ix_(*[layout.space.owner == n] * 2)
        factor = np.linalg.eigvals(covariance[own] @ information[own]).real.max()
        if factor > _CONFOUNDED:
            found.append(f"{block.name} (errors up to {np.sqrt(factor):.1f} times as large)")
    return ", ".join(found) or "nothing"
