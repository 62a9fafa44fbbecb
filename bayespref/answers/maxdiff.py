"""What MaxDiff studies report: scores that sum to 100, and portfolios that reach the most."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, islice
from math import comb

import numpy as np
import pandas as pd
from scipy.special import expit

from bayespref.answers.averaging import Averaging, Fitted
from bayespref.answers.groups import Groups, chosen_labels
from bayespref.answers.history import AT, at_time, rehearse_time, rows_of_items
from bayespref.answers.market import (
    N_BEST,
    reason_against_counting,
    scaled_scores,
    scores_items,
    scores_of,
)
from bayespref.core import limits
from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.core.ensembles import INTERVAL, Sampled
from bayespref.core.questions import Arguments, Flag, Question, recorded
from bayespref.data.features.tables import Features
from bayespref.data.tasks import AS_WORST
from bayespref.errors import DataError, method, require_whole, warn
from bayespref.models.solution import Solution

_N_DRAWS = 200
_MOST_WORK = 3e9
"""Portfolios times sets of favourites that can all be tried in a few seconds."""
_MOST_PORTFOLIOS = 2e6
_N_STARTS = 20


def is_maxdiff(solution: Solution) -> bool:
    data = solution.problem.data
    is_named = not data.item_table.are_profiles and solution.problem.response.is_likelihood
    return data.noun == "choice" and is_named and bool((data.tasks.pick == AS_WORST).any())


@Question(
    title="Rescaled scores",
    caption="The scores sum to 100. They follow how often each item would win against average "
    "items.",
    section="preferences",
    chart="sorted bars",
    applies=scores_items,
    flags=[Flag("rescaled_scores", "scores that sum to 100")],
    options=[AT],
    rehearse=rehearse_time,
    has_sheet=is_maxdiff,
    sheet_order="score",
)
def rescaled_scores(
    self: Fitted,
    items: Sequence[object] | None = None,
    *,
    time: object = None,
    subjects: Sequence[object] | None = None,
    by: Groups = None,
    among: str | None = None,
    versus: object = None,
    level: float | None = INTERVAL,
) -> pd.DataFrame:
    """The items' scores as MaxDiff studies report them: positive, and summing to 100.

    Each is in proportion to the item's chance of winning a task against average items.

    Args:
        items: The items that share the 100. By default all.
        time: For scores that drift: any time, written as in the data. By default their last.
        subjects: The subjects to average over. By default all that were fitted.
        by: Features of the subjects, "subject", "segment", or a Series of groups by subject.
            Each group then gets an answer of its own.
        among: "population" gives intervals for everyone whom the subjects stand for, and
            "fitted" for just these subjects. None is the first, unless `subjects` or
            by="subject" single some out.
        versus: One of the groups of `by`. Adds each group's `difference` from it.
        level: The probability of the intervals. None leaves them out.

    Returns:
        By item, after any group: `score`, `score_lower` and `score_upper`.

    Examples:
        >>> fit = bp.optimize(bp.Scale(), bp.datasets.issues())
        >>> fit.rescaled_scores()["score"].nlargest(2).round().to_dict()
        {'healthcare': 14.0, 'economy': 13.0}
    """
    averaging = Averaging.asked(at_time(self._solution, time), subjects, by, among, level, versus)
    data = averaging.solution.problem.data
    is_item = data.item_table.describes(data.items)[data.tasks.item]  # An anchor is none.
    n_shown = np.average(np.bincount(data.tasks.task, is_item), weights=data.tasks.count)
    n_rivals = max(n_shown - 1, 1)
    labels = (
        data.described_items if items is None else data.items[rows_of_items(self._solution, items)]
    )

    # The customary formula is a logit's, whatever the response, and is no share of a market.
    def each(values: Values) -> Iterator[tuple[Array, Values]]:
        for u, batch, _ in scaled_scores(averaging, values, labels, Features("item")):
            chance = expit(u - u.mean(-1, keepdims=True) - np.log(n_rivals))
            yield 100 * chance / chance.sum(-1, keepdims=True), batch

    found = averaging.mean(each)
    bands = {"score": averaging.band(found).clip(0, 100)} | averaging.differences(found)
    return averaging.table(bands, labels)


def _reason_against_reach(solution: Solution) -> str | None:
    problem = solution.problem
    if not problem.model.differs_by_subject:
        return (
            "In this model everyone has the same favourites, so a portfolio reaches all or nobody. "
            "Fit one in which subjects differ, such as Scale(individual=True)."
        )
    if problem.is_joint_mode:
        return (
            "Reach depends on how much subjects differ, which an estimate does not learn. Use "
            f"{method('auto')}."
        )
    return reason_against_counting(solution, "reach")


def _caption_of_reach(asked: Arguments, _: pd.DataFrame) -> str:
    what = "their favourite" if asked["top"] == 1 else "one of their top {top}"
    return "The share of {people} who find " + what + " in each set."


@Question(
    title="Reach",
    caption=_caption_of_reach,
    section="offer",
    chart="bars",
    percentages=["reach"],
    applies=lambda solution: scores_items(solution) and not _reason_against_reach(solution),
    flags=[
        Flag(
            "reach",
            "the portfolios of this size that reach the most",
            sets="size",
            type=int,
            metavar="N",
        )
    ],
    options=[
        Flag(
            "top", "how many favourites of each subject count (default: 1)", type=int, metavar="N"
        ),
        N_BEST,
    ],
)
def reach(
    self: Fitted,
    size: int,
    top: int = 1,
    *,
    items: Sequence[object] | None = None,
    subjects: Sequence[object] | None = None,
    n_best: int = 10,
    among: str | None = None,
    level: float | None = INTERVAL,
) -> pd.DataFrame:
    """The portfolios of items that reach the most people (TURF).

    Where there are too many portfolios to try all, it warns, and `attrs["exact"]` is False.

    Args:
        size: The number of items in a portfolio.
        top: A subject is reached by any of this many of their favourites.
        items: The items to choose from, and to find favourites among. By default all.
        subjects: The subjects to average over. By default all that were fitted.
        n_best: How many portfolios to list.
        among: "population" gives intervals for everyone whom the subjects stand for, and
            "fitted" for just these subjects. None is the first, unless `subjects` or
            by="subject" single some out.
        level: The probability of the intervals. None leaves them out.

    Returns:
        By portfolio, best first: the share of subjects that it reaches, as `reach`,
        `reach_lower` and `reach_upper`.
    """
    averaging = Averaging.asked(self._solution, subjects, None, among, level)
    solution = averaging.solution
    for name, number in (("size", size), ("top", top), ("n_best", n_best)):
        require_whole(name, number)
    if reason := _reason_against_reach(solution):
        raise DataError(reason)
    labels = chosen_labels(items, solution.problem.data.described_items)
    if max(size, top) > len(labels):
        raise DataError(f"size and top cannot exceed the {len(labels):,} items.")
    n_respondents = solution.problem.mixture.n_components * len(averaging.respondents)
    n_numbers = 3 * _N_DRAWS * n_respondents * len(labels)
    limits.require_memory(n_numbers, "Everyone's favourites", "Choose fewer items or subjects")
    scores = scores_of(averaging, labels)
    values = take_draws(solution.values, solution.ensemble.thinning(_N_DRAWS))
    is_top = np.concatenate([_is_top(score, top) for score, _ in scores(values)], axis=-3)
    is_top = np.moveaxis(is_top, -3, 0).reshape(-1, len(labels))
    weight = averaging.respondents.shares(values).ravel() / n_draws(values)
    favourites = _Favourites(is_top, weight)
    portfolios, is_exact = favourites.best(size, n_best, is_additive=is_top.sum(1).max() == 1)
    if not is_exact:
        warn(
            f"There are too many portfolios to try all {comb(len(labels), size):,}. These are the "
            "best that swapping items found, so a better one may exist."
        )

    def reached(members: Values) -> Iterator[tuple[Array, Values]]:
        for score, batch in scores(members):
            yield _is_top(score, top)[..., portfolios].max(-1).astype(float), batch

    band = np.full((3, len(portfolios)), np.nan)
    if level and averaging.ensemble.has_errors:
        band = Sampled({}).band(averaging.draws(reached, _N_DRAWS)[:, 0], level).clip(0, 1)
    band[0] = favourites.reach(portfolios)
    names = [tuple(labels[portfolio]) for portfolio in portfolios]
    index = pd.Index(names, name="portfolio", tupleize_cols=False)
    table = averaging.table({"reach": band}, index)
    table.attrs["exact"] = is_exact
    return recorded(table, is_exact=is_exact)


def _is_top(score: Array, top: int) -> Array:
    """Items that tie for the last of the places all count."""
    return score >= np.partition(score, -top, axis=-1)[..., -top, None] - 1e-12


class _Favourites:
    """The distinct sets of favourites, and the share of people who have each."""

    def __init__(self, is_top: Array, weight: Array) -> None:
        packed = np.ascontiguousarray(np.packbits(is_top, axis=1))
        keys = packed.view(f"V{packed.shape[1]}")[:, 0]
        _, example, kind = np.unique(keys, return_index=True, return_inverse=True)
        self._likes = is_top[example].T.copy()
        self._weight = np.bincount(kind, weight)

    def reach(self, portfolios: Array) -> Array:
        parts = np.array_split(portfolios, len(portfolios) * len(self._weight) // 10**6 + 1)
        return np.concatenate([self._likes[part].any(1) @ self._weight for part in parts])

    def best(self, size: int, n_best: int, is_additive: bool) -> tuple[Array, bool]:
        """The best portfolios, and whether they are proven so.

        Reach `is_additive` if everyone has just one favourite.
        """
        by_reach = np.argsort(-(self._likes @ self._weight), kind="stable")
        n_all = comb(len(by_reach), size)
        if n_all <= min(_MOST_PORTFOLIOS, _MOST_WORK / len(self._weight) / size):
            return self._leading(combinations(range(len(by_reach)), size), n_best), True
        if is_additive:  # Each of the next best is then one swap away from a better one.
            found = {tuple(sorted(by_reach[:size]))}
            for n in range(min(n_best, n_all)):
                found |= self._swaps(self._leading(sorted(found), n + 1)[-1])
            return self._leading(sorted(found), n_best), True
        found = {near for first in by_reach[:_N_STARTS] for near in self._climbed(first, size)}
        return self._leading(sorted(found), n_best), False

    def _climbed(self, first: int, size: int) -> set[tuple[int, ...]]:
        """A portfolio that no swap improves, built greedily from one item; and its neighbours."""
        chosen = [first]
        while len(chosen) < size:
            chosen.append(self._best_addition(chosen)[0])
        has_improved = True
        while has_improved:
            has_improved = False
            for n in range(size):
                rest = chosen[:n] + chosen[n + 1 :]
                item, gains = self._best_addition(rest)
                if gains[item] > gains[chosen[n]] + 1e-12:
                    chosen[n] = item
                    has_improved = True
        return {tuple(sorted(chosen))} | self._swaps(np.array(chosen))

    def _best_addition(self, chosen: list[int]) -> tuple[int, Array]:
        unreached = ~self._likes[chosen].any(0)
        gains = self._likes[:, unreached] @ self._weight[unreached]
        gains[chosen] = -1
        return int(gains.argmax()), gains

    def _swaps(self, portfolio: Array) -> set[tuple[int, ...]]:
        held = set(portfolio.tolist())
        others = set(range(len(self._likes))) - held
        return {tuple(sorted(held - {out} | {into})) for out in held for into in others}

    def _leading(self, portfolios: Iterable[tuple[int, ...]], n_best: int) -> Array:
        waiting = iter(portfolios)
        best: list[Array] = []
        while batch := list(islice(waiting, 50_000)):
            rivals = np.array([*best, *batch])
            best = list(rivals[np.argsort(-self.reach(rivals).round(12), kind="stable")[:n_best]])
        return np.array(best)
