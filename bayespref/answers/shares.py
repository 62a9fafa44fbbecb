"""Market shares, which may be scaled to those of a real market."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from bayespref.answers.averaging import Averaging, BySubject, Fitted
from bayespref.answers.groups import Groups, Labels
from bayespref.answers.history import AT, at_time
from bayespref.answers.market import (
    MARKET,
    Market,
    chances_in,
    checked_table,
    has_rule_of_choice,
    market_of,
    products,
    require_own_favourites,
    require_rule_of_choice,
    scaled_scores,
    scores_items,
    warn_of_extrapolation,
)
from bayespref.core.arrays import Array, Values, batches, n_draws, take_draws
from bayespref.core.ensembles import INTERVAL, DeltaMethod, Sampled
from bayespref.core.questions import Arguments, Flag, Question, record_of, recorded
from bayespref.data.features.tables import Features
from bayespref.errors import DataError, counted, listing, option, require_option, warn
from bayespref.io.labels import as_text, fold, positions
from bayespref.io.table import Source
from bayespref.models.responses.base import RULES, Offered
from bayespref.models.solution import Solution

Known: TypeAlias = Source | Mapping[object, float] | pd.Series

_MANY_RIVALS = 30
_N_DRAWS = 200
_STEP = 1e-7


def _caption(asked: Arguments, table: pd.DataFrame) -> str:
    caption = record_of(table).caption or "The share of {people} who would pick each of just these"
    if asked["rule"] == "first":
        caption += ", if each took the one that they like best"
    if asked["known"]:
        caption += ". They are scaled to match today's known shares"
    return f"{caption}."


def _rehearse(solution: Solution, given: Arguments) -> None:
    solution = at_time(solution, given.get("time"))
    shares(Fitted(solution), market=given.get("market"), known=given.get("known"), level=None)


@Question(
    title="Shares",
    caption=_caption,
    section="market",
    chart="bars",
    percentages=["share", "before", "change"],
    applies=lambda solution: scores_items(solution) and has_rule_of_choice(solution),
    flags=[
        MARKET,
        Flag("known", "shares: today's products with a column share, to scale to", metavar="FILE"),
    ],
    options=[
        Flag(
            "rule", "shares: by each one's chances, or first choice", needs="market", choices=RULES
        ),
        AT,
    ],
    file="shares",
    rehearse=_rehearse,
)
def shares(
    self: Fitted,
    items: Sequence[object] | None = None,
    *,
    time: object = None,
    market: Market | None = None,
    new_items: Source | None = None,
    rule: str = "chance",
    known: Known | None = None,
    subjects: Sequence[object] | None = None,
    by: Groups = None,
    among: str | None = None,
    versus: object = None,
    level: float | None = INTERVAL,
) -> pd.DataFrame:
    """Market shares: each item's chance of being chosen first, averaged over the subjects.

    Args:
        items: The fitted items on offer, if there is no `market`. By default all.
        time: For scores that drift: any time, written as in the data. By default their last.
        market: A table of products and their features, or a list of fitted items. The shares
            are among just these, and the none option if the data had one.
        new_items: A table of features of items that join those. The result then also has each
            share `before` they did, and the `change`.
        rule: "chance" splits each subject by their chances. "first" gives them wholly to the
            product that they like best.
        known: Today's market with a column `share`, or just the shares by product. Each of
            those products gets a constant that makes the model match, and keeps it in `market`.
        subjects: The subjects to average over. By default all that were fitted.
        by: Features of the subjects, "subject", "segment", or a Series of groups by subject.
            Each group then gets an answer of its own.
        among: "population" gives intervals for everyone whom the subjects stand for, and
            "fitted" for just these subjects. None is the first, unless `subjects` or
            by="subject" single some out.
        versus: One of the groups of `by`. Adds each group's `difference` from it.
        level: The probability of the intervals. None leaves them out.

    Returns:
        By item, after any group: `share`, `share_lower` and `share_upper`.

    Examples:
        >>> fit = bp.optimize(bp.Scale(), bp.datasets.issues())
        >>> fit.shares(["economy", "healthcare"])["share"].round(2).to_dict()
        {'economy': 0.46, 'healthcare': 0.54}
    """
    averaging = Averaging.asked(at_time(self._solution, time), subjects, by, among, level, versus)
    table = share_table(averaging, items, new_items, market, rule, known)
    if self._solution.problem.response.is_likelihood:
        return table
    caption = "Each one's share of all rank points, which is flatter than its share of first places"
    return recorded(table, caption=caption)


def share_table(
    averaging: Averaging,
    items: Labels,
    new_items: Source | None,
    market: Market | None,
    rule: str = "chance",
    known: Known | None = None,
) -> pd.DataFrame:
    solution = averaging.solution
    if (market is not None or known is not None) and not (items is None and new_items is None):
        raise ValueError(
            "market and known name all that is on offer, so leave out items and new_items."
        )
    require_rule_of_choice(solution)
    _check_rule(solution, rule, known)
    today = None
    if known is not None:
        today = _KnownShares.read(known, market, solution.problem.data.item_table.blank)
        if market is None:
            market = today.market
    if market is None:
        scored, features = market_of(solution, items, new_items)
        shown = scored
        n_old = len(scored) - len(features.labels)
    else:
        shown, scored, features = products(solution, market)
        warn_of_extrapolation(solution, features)
        n_old = 0
    if items is None and new_items is not None and n_old > _MANY_RIVALS:
        warn(
            f"The new items compete with all {counted(n_old, 'fitted item')}. For shares among "
            "just these products, pass them as market=."
        )
    has_change = 0 < n_old < len(scored)
    markets = [slice(None), slice(n_old)] if has_change else [slice(None)]
    each = chances_in(averaging, scored, features, markets, rule=rule)
    if today:
        found = _scaled_to_known(_Shifted(averaging, scored, features), shown, today)
    elif rule == "first":
        found = _mean_of_steps(averaging, each)
    else:
        found = averaging.mean(each)
    after, before = np.split(found, [len(scored)], axis=2)
    bands = {"share": averaging.band(after).clip(0, 1)}
    if has_change:
        before = np.pad(before, [(0, 0), (0, 0), (0, len(scored) - n_old)])
        bands["before"] = averaging.band(before).clip(0, 1)
        bands["change"] = averaging.band(after - before)
    return checked_table(averaging, bands | averaging.differences(after), shown)


def _check_rule(solution: Solution, rule: str, known: Known | None) -> None:
    require_option("rule", rule, RULES)
    if rule == "chance":
        return
    if known is not None:
        raise ValueError(
            f"Shares by first choice move in jumps, so they take no {option('known')}."
        )
    if not solution.problem.model.differs_by_subject:
        raise DataError(
            "In this model everyone has the same first choice, so one product would get all. Fit "
            "one in which subjects differ, such as Scale(individual=True)."
        )
    require_own_favourites(solution, "the leader's share")


def _mean_of_steps(averaging: Averaging, each: BySubject) -> Array:
    """As `averaging.mean`, for a step function. An estimate's errors then come from draws."""
    ensemble = averaging.ensemble
    if isinstance(ensemble, Sampled):
        return averaging.mean(each)
    estimate = averaging.estimate(each)
    if not (averaging.level and ensemble.has_errors):
        return estimate
    draws = averaging.draws(each, _N_DRAWS)
    return DeltaMethod.joined(estimate, (draws - estimate) / np.sqrt(len(draws)))


@dataclass(frozen=True)
class _KnownShares:
    """Today's market, and its products' shares by their labels, which sum to 1."""

    market: Market
    shares: pd.Series

    @classmethod
    def read(cls, known: Known, market: Market | None, none: str | None) -> Self:
        """A table is today's market. Plain shares are those of the market that is asked about."""
        if isinstance(known, pd.DataFrame | str | PathLike):
            features = Features.read(known, "item")
            table = features.table
            assert table is not None
            shares = pd.Series(table.column("share").numbers(), features.labels)
            if market is None or not set(map(fold, table.names)) <= {"item", "share"}:
                market = table.frame[shares.index != none] if none in shares.index else known
        else:
            shares = pd.Series(known, dtype=float).rename(as_text)
            if market is None:
                market = list(pd.Series(known).index)
        if len(lacking := shares.index[~(shares > 0)]):
            raise DataError(
                f"Known shares must be above 0, unlike that of {listing(lacking)}. Leave out a "
                "product that is not on today's market."
            )
        total = shares.sum()
        if min(abs(total - 1), abs(total / 100 - 1)) > 0.021:
            nothing = f" If the rest buy nothing, give that share to {none!r}." if none else ""
            raise DataError(
                f"Known shares must sum to 1 or to 100, but these sum to {total:g}. If other "
                f"products have the rest, divide by that.{nothing}"
            )
        return cls(market, shares / total)

    def targets(self, shown: pd.Index, none: str | None, modelled: Array) -> Array:
        """The shares to match, along the last axis. An unknown one of none is the model's."""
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


@dataclass(frozen=True, eq=False)
class _Shifted:
    """A market whose scores can have constants added."""

    averaging: Averaging
    items: pd.Index
    features: Features

    def chances(self, *constants: Array) -> BySubject:
        """With each set of constants in turn."""
        response = self.averaging.solution.problem.response

        def each(values: Values) -> Iterator[tuple[Array, Values]]:
            for u, batch, items in scaled_scores(self.averaging, values, self.items, self.features):
                chances = [response.shares(u + shift, batch, items) for shift in constants]
                yield np.concatenate(chances, axis=-1), batch

        return each

    @cached_property
    def _scores(self) -> list[tuple[Array, Values, Offered]]:
        solution = self.averaging.solution
        values = take_draws(solution.values, solution.ensemble.thinning(_N_DRAWS))
        return list(scaled_scores(self.averaging, values, self.items, self.features))

    def log_shares(self, constants: Array) -> Array:
        """Groups by items, for the mean of some draws."""
        response = self.averaging.solution.problem.response
        parts = [
            self.averaging.respondents.average(response.shares(u + constants, batch, items), batch)
            for u, batch, items in self._scores
        ]
        return np.log(np.vstack(parts).mean(0) + 1e-300)


def _scaled_to_known(asked: _Shifted, shown: pd.Index, known: _KnownShares) -> Array:
    """The shares once each product's score has the constant that makes today's the known ones.

    Known shares reflect distribution and awareness too. A product that is not on today's market
    gets the mean constant. Each draw needs constants of its own, which follow from the mean's by
    one Newton step. So today's market itself has no margins.
    """
    averaging = asked.averaging
    none = averaging.solution.problem.data.item_table.blank
    labels, items, features = products(averaging.solution, known.market)
    everyone = Averaging.of(averaging.solution, among=averaging.among, level=averaging.level)
    today = _Shifted(everyone, items, features)
    is_real = labels != none
    _check_labels(shown[shown != none], labels[is_real])
    onto = np.vstack([np.eye(len(labels)), is_real / is_real.sum()])[positions(shown, labels)]
    start = np.zeros(len(labels))
    wanted = np.log(known.targets(labels, none, np.exp(today.log_shares(start)[0])))
    solved = least_squares(lambda x: np.r_[today.log_shares(x)[0] - wanted, x.sum()], start)
    if abs(solved.fun).max() > 1e-4:
        raise DataError("No constants were found that give the known shares. Check the products.")
    found, at_present = _by_the_same_members(asked, onto @ solved.x, today, solved.x)
    shifted, plain = np.split(at_present, 2, axis=-1)
    gap = np.log(known.targets(labels, none, plain) / shifted)
    # The column of ones takes up what dividing by the shares' sum will undo.
    slopes = np.c_[solved.jac[:-1] - solved.jac[:-1].mean(1, keepdims=True), np.ones(len(labels))]
    steps = gap @ np.linalg.pinv(slopes)[:-1].T
    moved = [asked.log_shares(onto @ (solved.x + _STEP * unit)) for unit in np.eye(len(labels))]
    effects = (np.array(moved) - asked.log_shares(onto @ solved.x)) / _STEP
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


def _by_the_same_members(
    asked: _Shifted, constants: Array, today: _Shifted, todays_constants: Array
) -> tuple[Array, Array]:
    """The shares that were asked for; and everyone's today, with the constants and then without."""
    averaging = asked.averaging
    everyone = today.averaging
    respondents = averaging.respondents
    in_market = asked.chances(constants)
    at_present = today.chances(todays_constants, 0 * todays_constants)
    if respondents.groups is None and len(respondents.members) == len(everyone.respondents.members):
        # One mean resamples the subjects alike for both.
        def together(values: Values) -> Iterator[tuple[Array, Values]]:
            for some in batches(n_draws(values), 12 * len(respondents) * len(constants)):
                batch = take_draws(values, some)
                both = [
                    np.concatenate([chance for chance, _ in each(batch)], axis=-3)
                    for each in (in_market, at_present)
                ]
                yield np.concatenate(both, axis=-1), batch

        found = averaging.mean(together)
        return found[..., : len(constants)], found[:, 0, len(constants) :]
    found = averaging.mean(in_market)
    members = averaging.ensemble.members if averaging.level else averaging.solution.values
    modelled = everyone.of_fitted(at_present, members)[:, 0]
    # An estimate's further members are for who was sampled, and keep its own parameters.
    return found, np.vstack([modelled, modelled[[0] * (len(found) - len(modelled))]])
