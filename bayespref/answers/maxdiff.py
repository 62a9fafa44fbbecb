"""What MaxDiff studies report: scores that sum to 100, and portfolios that reach the most."""

from collections.abc import Iterable, Iterator
from itertools import combinations, islice
from math import comb

import numpy as np
import pandas as pd
from scipy.special import expit

from bayespref.answers.averaging import Averaging
from bayespref.answers.groups import Labels, chosen_labels
from bayespref.answers.liking import reason_against_counting
from bayespref.core import limits
from bayespref.core.arrays import Array, Values, take_draws
from bayespref.core.ensembles import Sampled
from bayespref.core.spelling import method
from bayespref.errors import DataError, require_whole, warn
from bayespref.models.prediction import showing_all
from bayespref.models.solution import Solution

_N_DRAWS = 200
_MOST_WORK = 3e9
"""Portfolios times kinds of subject that can all be tried in a few seconds."""
_MOST_PORTFOLIOS = 2e6
_N_STARTS = 20


def rescaled_scores(averaging: Averaging) -> pd.DataFrame:
    solution = averaging.solution
    respondents = averaging.respondents
    tasks = solution.problem.data.tasks
    response = solution.problem.response
    data = solution.problem.data
    items = data.described_items
    is_item = data.item_table.describes(data.items)[tasks.item]  # An anchor is none.
    n_shown = np.average(np.bincount(tasks.task, is_item), weights=tasks.count)
    n_rivals = max(n_shown - 1, 1)

    def each(members: Values) -> Iterator[tuple[Array, Values]]:
        for score, values, shown in showing_all(
            solution, members, respondents.labels, items
        ).by_draws():
            u = respondents.split(response.scaled(score, values, shown))
            chance = expit(u - u.mean(-1, keepdims=True) - np.log(n_rivals))
            yield 100 * chance / chance.sum(-1, keepdims=True), values

    found = averaging.mean(each)
    bands = {"score": averaging.band(found).clip(0, 100)}
    return averaging.table(bands | averaging.differences(found), items)


def reason_against_reach(solution: Solution) -> str | None:
    problem = solution.problem
    if not problem.model.differs_by_subject:
        return (
            "In this model everyone has the same favourites, so a portfolio reaches all or nobody. "
            "Fit one in which subjects differ, such as Scale(individual=True)."
        )
    if problem.is_joint_mode:
        return (
            "Reach depends on how much subjects differ, which an estimate does not learn. Use "
            f"{method('approximate')} or {method('posterior')}."
        )
    return reason_against_counting(solution, "reach")


def reach(averaging: Averaging, size: int, top: int, items: Labels, n_best: int) -> pd.DataFrame:
    solution = averaging.solution
    respondents = averaging.respondents
    for name, number in (("size", size), ("top", top), ("n_best", n_best)):
        require_whole(name, number)
    if reason := reason_against_reach(solution):
        raise DataError(reason)
    labels = chosen_labels(items, solution.problem.data.described_items)
    if max(size, top) > len(labels):
        raise DataError(f"size and top cannot exceed the {len(labels):,} items.")
    n_numbers = _N_DRAWS * solution.problem.mixture.n_components * len(respondents) * len(labels)
    limits.require_memory(3 * n_numbers, "Everyone's favourites", "Choose fewer items or subjects")

    def favourites(values: Values) -> Iterator[tuple[Array, Values]]:
        for score, own, _ in showing_all(solution, values, respondents.labels, labels).by_draws():
            yield _is_top(respondents.split(score), top), own

    values = take_draws(solution.values, solution.ensemble.thinning(_N_DRAWS))
    is_top = np.moveaxis(np.concatenate([one for one, _ in favourites(values)], axis=-3), -3, 0)
    is_top = is_top.reshape(len(is_top), -1, len(labels))
    weight = respondents.shares(values)
    kinds = _Kinds(is_top.reshape(-1, len(labels)), weight.ravel() / len(is_top))
    portfolios, is_exact = kinds.best(
        size, n_best, is_additive=top == 1 and is_top.sum(2).max() == 1
    )
    if not is_exact:
        warn(
            f"There are too many portfolios to try all {comb(len(labels), size):,}. These are the "
            "best that swapping items found, so a better one may exist."
        )
    table = pd.DataFrame({"reach": kinds.reach(portfolios)})

    def reached(values: Values) -> Iterator[tuple[Array, Values]]:
        return (
            (one[..., portfolios].max(-1).astype(float), own) for one, own in favourites(values)
        )

    if averaging.level:
        table[["reach_lower", "reach_upper"]] = np.nan
        if averaging.ensemble.has_errors:
            by_draw = averaging.draws(reached, _N_DRAWS)[:, 0]
            table.iloc[:, 1:] = Sampled({}).band(by_draw, averaging.level)[1:].T.clip(0, 1)
    names = [tuple(labels[own]) for own in portfolios]
    table.index = pd.Index(names, name="portfolio", tupleize_cols=False)
    table.attrs["exact"] = is_exact
    return averaging.labelled(table)


def _is_top(score: Array, top: int) -> Array:
    """Items that tie for the last of the places all count."""
    return score >= np.partition(score, -top, axis=-1)[..., -top, None] - 1e-12


class _Kinds:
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
        """The best portfolios, and whether they are proven so."""
        by_reach = np.argsort(-(self._likes @ self._weight), kind="stable")
        n_all = comb(len(by_reach), size)
        if n_all <= min(_MOST_PORTFOLIOS, _MOST_WORK / len(self._weight) / size):
            return self._leading(combinations(range(len(by_reach)), size), n_best), True
        if is_additive:  # Each of the next best is then one swap away from a better one.
            found = {tuple(sorted(by_reach[:size]))}
            for n in range(min(n_best, n_all)):
                found |= self._swaps(self._leading(sorted(found), n + 1)[-1])
            return self._leading(sorted(found), n_best), True
        found = {one for first in by_reach[:_N_STARTS] for one in self._climbed(first, size)}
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
        own = set(portfolio.tolist())
        others = set(range(len(self._likes))) - own
        return {tuple(sorted(own - {out} | {into})) for out in own for into in others}

    def _leading(self, portfolios: Iterable[tuple[int, ...]], n_best: int) -> Array:
        waiting = iter(portfolios)
        best: list[Array] = []
        while batch := list(islice(waiting, 50_000)):
            rivals = np.array([*best, *batch])
            best = list(rivals[np.argsort(-self.reach(rivals).round(12), kind="stable")[:n_best]])
        return np.array(best)
