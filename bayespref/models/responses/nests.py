"""The nests of a nested logit: who is in which, and what that does to a choice.

Within a nest whose coefficient is c, an item is picked by Luce's rule on its score u over c. The
nest competes with the rest by c log sum exp(u / c) (McFadden 1978). That is the same as plain logit
on the *discounted* scores u + (1 - c) log P(item | nest), which is how it is computed here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, logsumexp

from bayespref.core.arrays import Array, group_rows
from bayespref.data import Judgments
from bayespref.data.features.columns import levels_of
from bayespref.data.features.tables import Roster
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, listing, option, quoted, suggestion
from bayespref.io.labels import as_text

Nesting: TypeAlias = str | Mapping[str, Sequence[Sequence[object]]]
ALONE = -1
"""The nest of an item that is in none."""
_MOST_FREE_SCORES = 1000
_SINGULAR = 1e-8


def checked_nests(nests: object) -> Nesting | None:
    """The option, with lists of text where it had any other sequences, so that it can be saved."""
    if nests is None or isinstance(nests, str):
        return nests
    if not (isinstance(nests, Mapping) and nests and all(isinstance(key, str) for key in nests)):
        raise TypeError(
            f"nests must be a feature, or like {{'mode': [['train', 'car']]}}, not {nests!r}."
        )
    if len(nests) > 1:
        raise ValueError(f"An item is in just one nest, so name one feature, not {listing(nests)}.")
    ((feature, groups),) = nests.items()
    if not (_is_list(groups) and all(map(_is_list, groups))):
        raise ValueError(
            f"nests[{feature!r}] must have a list of levels for each nest, as in [['train', "
            f"'bus'], ['car', 'taxi']] or, for one nest, [['train', 'bus']]. It is {groups!r}."
        )
    texts = [list(map(as_text, group)) for group in groups]
    levels = pd.Index(chain(*texts))
    if levels.has_duplicates:
        raise ValueError(f"nests has {listing(levels[levels.duplicated()])} more than once.")
    return {feature: texts}


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0


@dataclass(frozen=True, eq=False)
class Nests:
    """The nests of one fit, numbered from 0.

    Attributes:
        feature: The one that tells an item's nest.
        of_level: The nest of each of its fitted levels.
        of_item: That of each fitted item.
        lone_levels: Those that would have been nests, but have a single item.
    """

    feature: str
    labels: list[str]
    of_level: dict[str, int]
    of_item: Array
    lone_levels: list[str]

    @classmethod
    def of(cls, nesting: Nesting, data: Judgments, scored: Sequence[str]) -> Self:
        """`scored` are the items' features in the score model."""
        feature = nesting if isinstance(nesting, str) else next(iter(nesting))
        # The score model checks its own features, and numbers here can only be levels.
        if feature not in scored and _fitted(data, feature, as_levels=False).dtype != float:
            data.item_table.check(feature, data.items)
        level = _fitted(data, feature)
        groups = _groups(nesting, level)
        n_items = level.value_counts()
        nests = [group for group in groups if n_items[group].sum() > 1]
        if not nests:
            raise DataError(f"No nest of {quoted(feature)} has two items. {_joining(level)}")
        of_level = dict.fromkeys(levels_of(level), ALONE)
        of_level |= {name: n for n, group in enumerate(nests) for name in group}
        nest = _looked_up(level, of_level)
        if "item" in scored:  # A product is then one of the fitted items, and has its nest.
            pairs = set(zip(_fitted(data, "item"), nest.tolist(), strict=True))
            if len(dict(pairs)) == len(pairs):
                feature = "item"
                of_level = dict(sorted(pairs))
        of_item = np.full(len(data.items), ALONE)
        of_item[data.item_table.describes(data.items)] = nest
        lone_levels = [group[0] for group in groups if group not in nests]
        return cls(feature, list(map(" + ".join, nests)), of_level, of_item, lone_levels)

    def of_roster(self, items: Roster) -> Array:
        """The nests of the fitted items and then the new ones. A new level is in none."""
        _, fitted = items.tables
        items.require_unchanged([self.feature], items.known)
        if not len(items.new):
            return self.of_item
        level = items.select(self.feature, True, fitted.may_lack(self.feature))
        return np.r_[self.of_item, _looked_up(level, self.of_level)]

    def require_shown_together(self, data: Judgments) -> None:
        """A coefficient has no effect on a task that shows just one item of its nest."""
        nest = self.of_item[data.tasks.item]
        members, _ = _sharing_a_nest(nest, data.tasks.task)
        is_shown = np.isin(np.arange(len(self.labels)), nest[members])
        if is_shown.all():
            return
        labels = np.array(self.labels)
        remedy = f"List just the others in {option('nests')}."
        if not is_shown.any():
            remedy = _joining(_fitted(data, self.feature))
        raise DataError(
            f"No task shows two items of the nest {listing(labels[~is_shown])} together, so the "
            f"data say nothing of how closely they compete. {remedy}"
        )

    def require_identified(self, tasks: Tasks, design: Array | None) -> None:
        """Refuse coefficients whose effect on the choices a change of the scores could copy.

        The slope of a discounted score in its coefficient is -log P(item | nest). Within tasks and
        at arbitrary scores, those slopes must be linearly independent of the design.

        Args:
            design: Items by the terms of their scores, or None if each has a score of its own.
        """
        rng = np.random.default_rng(0)
        n_items = len(self.of_item)
        if design is None and n_items <= _MOST_FREE_SCORES:
            design = np.eye(n_items)
        elif design is None:  # Among so many, only the size of the scores is tested.
            design = rng.normal(size=(n_items, 1))
        score = design @ rng.normal(size=design.shape[1]) / np.sqrt(design.shape[1])
        nest = self.of_item[tasks.item]
        members, size = _sharing_a_nest(nest, tasks.task)
        slope = -_log_shares(score[tasks.item[members]], size)
        slot = np.arange(len(nest))
        slopes = sparse.csr_array((slope, (members, nest[members])), (len(slot), len(self.labels)))
        items = sparse.csr_array((np.ones(len(slot)), (slot, tasks.item)), (len(slot), n_items))
        first = tasks.start[tasks.task]
        slopes -= slopes[first]
        items -= items[first]

        total = (slopes.T @ slopes).toarray()
        cross = design.T @ (items.T @ slopes).toarray()
        fitted = np.linalg.lstsq(design.T @ (items.T @ items @ design), cross)[0]
        unit = np.sqrt(np.diag(total)).clip(_SINGULAR)
        residual = (total - cross.T @ fitted) / np.outer(unit, unit)
        variances, directions = np.linalg.eigh(residual)
        is_involved = (abs(directions[:, variances < _SINGULAR]) > 1e-4).any(1)
        if not is_involved.any():
            return
        if (nest[first] == nest).all() and (nest != ALONE).all():
            reason = "no task sets it against anything else"
        else:
            reason = "the tasks hardly differ in what they offer"
        raise DataError(
            f"The nest {listing(np.array(self.labels)[is_involved])} cannot be told apart from the "
            f"items' scores, because {reason}. Leave it out of {option('nests')}."
        )


def _fitted(data: Judgments, feature: str, as_levels: bool = True) -> pd.Series:
    table = data.item_table
    return table.select(feature, data.described_items, as_levels, table.may_lack(feature))


def _groups(nesting: Nesting, level: pd.Series) -> list[list[str]]:
    """The levels of each nest that was asked for."""
    known = levels_of(level)
    if isinstance(nesting, str):
        return [[name] for name in known]
    groups = [list(map(as_text, group)) for group in nesting[str(level.name)]]
    for name in chain(*groups):
        if name not in known:
            raise DataError(
                f"nests names {quoted(name)}, which is no level of {quoted(level.name)}."
                f"{suggestion(name, known)} Its levels are {listing(known)}."
            )
    return groups


def _joining(level: pd.Series) -> str:
    example = option("nests", {level.name: [levels_of(level)[:2]]})
    return f"To put several levels in one nest, list them, as in {example}."


def _looked_up(level: pd.Series, of_level: Mapping[str, int]) -> Array:
    nests = [of_level.get(name, ALONE) for name in levels_of(level)]
    return np.array([*nests, ALONE])[level.cat.codes]  # The code of an empty cell is -1.


def discounted(u: Array, coefficient: Array, nest: Array, task: Array | None = None) -> Array:
    """The scores with which plain logit gives a nested logit's chances.

    Args:
        u: Scores, with the alternatives on the last axis.
        coefficient: With the nests on the last axis. Its others broadcast against those of `u`.
        nest, task: Of each alternative. By default all are in one task.
    """
    members, size = _sharing_a_nest(nest, np.zeros_like(nest) if task is None else task)
    result = u + np.zeros_like(coefficient[..., :1])  # A copy, with the axes of both.
    if len(members):
        of_members = coefficient[..., nest[members]]
        result[..., members] += (1 - of_members) * _log_shares(u[..., members] / of_members, size)
    return result


def newcomers_shares(u: Array, coefficient: Array, nest: Array, n_rivals: int) -> Array:
    """The share of each item after the rivals, if it alone joined them. See `discounted`."""
    rivals, newcomers = np.split(u, [n_rivals], axis=-1)
    rival_nest, newcomer_nest = np.split(nest, [n_rivals])
    as_logit = discounted(rivals, coefficient, rival_nest)
    shares = expit(newcomers - logsumexp(as_logit, axis=-1, keepdims=True))
    for n in set(rival_nest) & set(newcomer_nest) - {ALONE}:
        of_nest = coefficient[..., [n]]
        scaled = newcomers[..., newcomer_nest == n] / of_nest
        mates = logsumexp(rivals[..., rival_nest == n] / of_nest, axis=-1, keepdims=True)
        others = np.logaddexp.reduce(as_logit[..., rival_nest != n], axis=-1, keepdims=True)
        nest_share = expit(of_nest * np.logaddexp(scaled, mates) - others)
        shares[..., newcomer_nest == n] = expit(scaled - mates) * nest_share
    return shares


def _sharing_a_nest(nest: Array, task: Array) -> tuple[Array, Array]:
    """The alternatives that meet another of their nest, in runs by task and nest; and the sizes."""
    nested = np.flatnonzero(nest != ALONE)
    if not len(nested):
        return nested, nested
    run = group_rows([task[nested], nest[nested]])[0]
    size = np.bincount(run)
    order = np.argsort(run, kind="stable")
    return nested[order][size[run[order]] > 1], size[size > 1]


def _log_shares(u: Array, size: Array) -> Array:
    """The log softmax within runs of these sizes along the last axis."""
    start = size.cumsum() - size
    u = u - np.maximum.reduceat(u, start, axis=-1).repeat(size, axis=-1)
    return u - np.log(np.add.reduceat(np.exp(u), start, axis=-1)).repeat(size, axis=-1)
