"""Shares scaled to those of a real market, which reflect distribution and awareness too."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from bayespref.answers.averaging import Averaging, BySubject
from bayespref.answers.chances import chances_in
from bayespref.answers.selection import Market, products
from bayespref.core.arrays import Array, Values, batches, n_draws, take_draws
from bayespref.data.features.tables import Features
from bayespref.errors import DataError, listing, warn
from bayespref.io.labels import as_text, fold, positions
from bayespref.io.table import Source

Known: TypeAlias = Source | Mapping[object, float] | pd.Series
_N_DRAWS = 200
_STEP = 1e-7


@dataclass(frozen=True)
class KnownShares:
    """Today's market, and its products' shares by their labels, which sum to 1."""

    market: Market
    shares: pd.Series

    @classmethod
    def read(cls, known: Known, market: Market | None, none: str | None) -> "KnownShares":
        """A table is today's market. Plain shares are those of the market that is asked about."""
        if isinstance(known, pd.DataFrame | str | PathLike):
            features = Features.read(known, "item")
            assert features.table is not None
            shares = pd.Series(features.table.column("share").numbers(), features.labels)
            is_bare = {fold(name) for name in features.table.names} <= {"item", "share"}
            today = features.table.frame[shares.index != none] if none in shares.index else known
            market = market if is_bare and market is not None else today
        else:
            shares = pd.Series(known, dtype=float).rename(as_text)
            market = list(pd.Series(known).index) if market is None else market
        total = shares.sum(skipna=False)
        if len(lacking := shares.index[~(shares > 0)]):
            raise DataError(
                f"Known shares must be above 0, unlike that of {listing(lacking)}. Leave out a "
                "product that is not on today's market."
            )
        if min(abs(total - 1), abs(total / 100 - 1)) > 0.021:
            nothing = f" If the rest buy nothing, give that share to {none!r}." * bool(none)
            raise DataError(
                f"Known shares must sum to 1 or to 100, but these sum to {total:g}. If other "
                f"products have the rest, divide by that.{nothing}"
            )
        return cls(market, shares / total)

    def targets(self, shown: pd.Index, none: str | None, modelled: Array) -> Array:
        """Along the last axis. If none's share is not known, it keeps the model's."""
        known = self.shares.reindex(list(map(as_text, shown))).to_numpy()
        is_open = np.isnan(known) & (shown == none)
        lacking = shown[np.isnan(known) & ~is_open]
        spare = self.shares.index.difference(shown.map(as_text))
        if len(lacking) or len(spare):
            fault = f"lacks {listing(lacking)}" if len(lacking) else f"also has {listing(spare)}"
            raise DataError(
                f"known must give the share of each product of today's market, but {fault}. To ask "
                "about another market, pass today's as a table with a column 'share'."
            )
        return np.where(
            is_open,
            modelled,
            np.nan_to_num(known) * (1 - modelled[..., is_open].sum(-1, keepdims=True)),
        )


def scaled_shares(
    averaging: Averaging, today: KnownShares, shown: pd.Index, scored: pd.Index, features: Features
) -> Array:
    """Each product's score gets the constant that makes today's shares the known ones.

    A product that is not on today's market gets the mean. Each draw needs constants of its own,
    which follow from the mean's by one Newton step. So today's market itself has no margins.
    """
    solution = averaging.solution
    none = averaging.solution.problem.data.item_table.blank
    labels, items, described = products(solution, today.market)
    everyone = Averaging.of(solution, among=averaging.among, level=averaging.level)
    is_real = labels != none
    _check_labels(shown[shown != none], labels[is_real])
    onto = np.vstack([np.eye(len(labels)), is_real / is_real.sum()])[positions(shown, labels)]
    then = _Shifted(averaging, scored, features)
    now = _Shifted(everyone, items, described)
    start = np.zeros(len(labels))
    wanted = np.log(today.targets(labels, none, np.exp(now.log_shares(start)[0])))
    solved = least_squares(lambda one: np.r_[now.log_shares(one)[0] - wanted, one.sum()], start)
    if abs(solved.fun).max() > 1e-4:
        raise DataError("No constants were found that give the known shares. Check the products.")
    found, at_present = _both(then, now, onto @ solved.x, solved.x)
    modelled, plain = np.split(at_present, 2, axis=-1)
    gap = np.log(today.targets(labels, none, plain) / modelled)
    # The column of ones takes up what dividing by the shares' sum will undo.
    slopes = np.c_[solved.jac[:-1] - solved.jac[:-1].mean(1, keepdims=True), np.ones(len(labels))]
    steps = gap @ np.linalg.pinv(slopes)[:-1].T
    moved = np.array(
        [then.log_shares(onto @ (solved.x + _STEP * one)) for one in np.eye(len(labels))]
    )
    effects = (moved - then.log_shares(onto @ solved.x)) / _STEP
    found = found * np.exp(np.einsum("mc,cgi->mgi", steps, effects))
    return found / found.sum(-1, keepdims=True)


def _check_labels(asked: pd.Index, known: pd.Index) -> None:
    """A product under another label would quietly lose its constant."""
    new = asked[positions(asked, known) < 0]
    gone = known[positions(known, asked) < 0]
    if len(new) == len(asked):
        raise DataError(
            f"Known shares go by the products' labels, but the market has {listing(asked)} and "
            f"today's has {listing(known)}. Give a product the same label in both."
        )
    if len(new) and len(gone):
        warn(
            f"{listing(new)} counts as a newcomer, and {listing(gone)} as withdrawn. If they are "
            "the same, give them one label, since only then does the known share carry over."
        )


@dataclass(frozen=True, eq=False)
class _Shifted:
    """A market whose scores can have constants added."""

    averaging: Averaging
    items: pd.Index
    features: Features

    def each(self, pick: Callable[[Array], Array]) -> BySubject:
        return chances_in(self.averaging, self.items, self.features, [slice(None)], pick=pick)

    def chances(self, *constants: Array) -> BySubject:
        rule = self.averaging.solution.problem.response.chance_of_best
        return self.each(lambda score: np.concatenate([rule(score + one) for one in constants], -1))

    @cached_property
    def _scores(self) -> list[tuple[Array, Values]]:
        solution = self.averaging.solution
        values = take_draws(solution.values, solution.ensemble.thinning(_N_DRAWS))
        return list(self.each(lambda score: score)(values))

    def log_shares(self, constants: Array) -> Array:
        """Groups by items, for the mean of some draws."""
        rule = self.averaging.solution.problem.response.chance_of_best
        average = self.averaging.respondents.average
        parts = [average(rule(score + constants), own) for score, own in self._scores]
        return np.log(np.vstack(parts).mean(0) + 1e-300)


def _both(then: _Shifted, now: _Shifted, own: Array, constants: Array) -> tuple[Array, Array]:
    """The shares asked for; and by the same members, everyone's now with constants and without."""
    averaging = then.averaging
    everyone = now.averaging
    respondents = averaging.respondents
    today = now.chances(constants, 0 * constants)
    if respondents.groups is None and len(respondents.members) == len(everyone.respondents.members):

        def together(values: Values) -> Iterator[tuple[Array, Values]]:
            for some in batches(n_draws(values), 12 * len(respondents) * len(own)):
                part = take_draws(values, some)
                each = ([one for one, _ in chances(part)] for chances in (then.chances(own), today))
                yield np.concatenate([np.concatenate(one, -3) for one in each], -1), part

        found = averaging.mean(together)
        return found[..., : len(own)], found[:, 0, len(own) :]
    found = averaging.mean(then.chances(own))
    members = averaging.ensemble.members if averaging.level else averaging.solution.values
    modelled = everyone.of_fitted(today, members)[:, 0]
    # An estimate's further members are for who was sampled, and keep its own parameters.
    return found, np.vstack([modelled, modelled[[0] * (len(found) - len(modelled))]])
