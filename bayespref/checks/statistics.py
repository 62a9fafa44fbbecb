"""Summaries of judgments that a model should be able to reproduce.

Each function looks at the design once. It yields only statistics that the design supports, and
they can then be computed for any answers to the same tasks, however those are merged into counts.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, sum_by, zero_sum_basis
from bayespref.data import Judgments, Pairs
from bayespref.data.graph import dense_wins, triads
from bayespref.data.kinds.pairs import grades_of, margins
from bayespref.data.kinds.rated import Rated
from bayespref.data.tasks import Tasks

_MOST_ITEMS_FOR_PAIRS = 30
_MOST_ITEMS_FOR_AXES = 300
_N_AXES = 4
_MOST_TRIADS = 2_000_000
_MOST_KEYS = 5_000_000
"""Below this, looking keys up in a plain table is faster than hashing them."""


@dataclass(frozen=True)
class Statistic:
    """One number, or one for each label."""

    name: str
    compute: Callable[[Tasks], Array | float]
    labels: Sequence[str] | None = None


def statistics_for(data: Judgments, tasks: Tasks) -> list[Statistic]:
    # Several statistics need it of each replication in turn.
    score = lru_cache(1)(data.level_of if isinstance(data, Rated) else Tasks.standing)
    found = [
        *(_of_ratings(data, tasks) if isinstance(data, Rated) else _of_alternatives(tasks, score))
    ]
    found += _agreement(tasks, score)
    if tasks.other is not None:
        found += _of_axes(tasks, score)
    elif data.compares:
        found += _of_item_pairs(tasks, data.ties_bind)
    if isinstance(data, Pairs):
        found += [*_of_pairs(tasks, data.ordered, data.advantage), *_of_grades(data, tasks)]
    return found


Grouping = Callable[[Tasks], Array]
"""The group of each slot."""


def _numbered(key: Grouping, design: Tasks) -> tuple[Grouping, Array]:
    """Numbers for the values that a key takes in the design, and a slot with each."""
    known, example = np.unique(key(design), return_index=True)
    number = pd.Index(known).get_indexer
    if known[-1] < _MOST_KEYS:
        number = number(np.arange(known[-1] + 1)).take
    return lambda t: number(key(t)), example


def _alternatives(tasks: Tasks) -> tuple[Grouping, list[str]]:
    """What each slot shows, an item or a pair of items, and the names of those."""
    if tasks.other is None:
        return lambda t: t.item, [str(item) for item in tasks.items]
    shown, example = _numbered(lambda t: t.item * len(t.items) + np.asarray(t.other), tasks)
    pairs = zip(tasks.items[tasks.item[example]], tasks.items[tasks.other[example]], strict=True)
    return shown, [f"{one}, {other}" for one, other in pairs]


def _means(group: Array, values: Array, tasks: Tasks) -> Array:
    """Of values by slot, with their counts."""
    if not np.ptp(tasks.count):
        return np.bincount(group, values) / np.bincount(group)
    weight = tasks.count[tasks.task]
    return np.bincount(group, weight * values) / np.bincount(group, weight)


def _of_ratings(data: Rated, tasks: Tasks) -> Iterator[Statistic]:
    names = [str(level) for level in data.levels]
    total = tasks.count.sum()
    if data.is_measured:
        names = [f"{low:.4g} to {high:.4g}" for low, high in pairwise(data.knots)]

    def shares(answers: Tasks) -> Array:
        category = np.minimum(data.level_of(answers).astype(int), len(names) - 1)
        return sum_by(category, answers.count, len(names))[:: data.sign] / total

    if len(names) > 1:
        yield Statistic("category", shares, names)
    # Along the knots, so that a skewed measurement's few largest values do not decide.
    code = data.level_of if data.is_measured else data.answer_codes
    name = "mean_level" if data.is_measured else "mean_category"
    shown, labels = _alternatives(tasks)
    yield Statistic(name, lambda t: _means(shown(t), code(t), t), labels)
    if len(tasks.subjects) > 1:
        yield Statistic("spread_of_subject_means", lambda t: _means(t.subject, code(t), t).std())


def _of_axes(tasks: Tasks, score: Callable[[Tasks], Array]) -> Iterator[Statistic]:
    """How much of the likeness lies along each principal axis, which shows a missing dimension."""
    n_items = len(tasks.items)
    if not 4 < n_items <= _MOST_ITEMS_FOR_AXES:
        return
    pair, example = _numbered(lambda t: t.item * n_items + np.asarray(t.other), tasks)
    n_axes = min(_N_AXES, n_items // 2)
    centring = zero_sum_basis(n_items)

    def shares(answers: Tasks) -> Array:
        mean = _means(pair(answers), score(answers), answers)
        half = np.zeros((n_items,) * 2)
        half[tasks.item[example], np.asarray(tasks.other)[example]] = mean - mean.mean()
        sizes = np.linalg.eigvalsh(centring.T @ (half + half.T) @ centring)
        return sizes[::-1][:n_axes] / (np.linalg.norm(sizes) or 1)

    yield Statistic("axis_size", shares, [str(n + 1) for n in range(n_axes)])


def _of_grades(data: Pairs, tasks: Tasks) -> Iterator[Statistic]:
    """Without an order, only the size of a win has any meaning."""
    if len(data.levels) > 2:
        total = tasks.count.sum()
        sizes = data.grades if data.ordered else abs(data.grades)
        shown = np.flatnonzero((data.grades >= 0) | data.ordered)

        def shares(answers: Tasks) -> Array:
            own = sizes[np.searchsorted(data.grades, grades_of(answers))]
            return answers.count @ (own[:, None] == sizes[shown]) / total

        yield Statistic("category", shares, [str(data.levels[n]) for n in shown.tolist()])


def _of_alternatives(tasks: Tasks, standing: Callable[[Tasks], Array]) -> Iterator[Statistic]:
    shown, names = _alternatives(tasks)

    def is_last(t: Tasks) -> Array:
        return t.place == np.maximum.reduceat(t.place, t.start)[t.task]

    yield Statistic("win_rate", lambda t: _means(shown(t), (1 + standing(t)) / 2, t), names)
    n_places = tasks.place.max() + 1
    if n_places > 2:
        yield Statistic("first_place", lambda t: _means(shown(t), t.place == 0, t), names)
        yield Statistic("last_place", lambda t: _means(shown(t), is_last(t), t), names)
    if n_places > 3 and len(names) <= _MOST_ITEMS_FOR_PAIRS:
        labels = [f"{name}, {place + 1}" for name in names for place in range(n_places)]
        yield Statistic(
            "rank_count",
            lambda t: sum_by(shown(t) * n_places + t.place, t.count[t.task], len(labels)),
            labels,
        )


def _agreement(tasks: Tasks, score: Callable[[Tasks], Array]) -> Iterator[Statistic]:
    """The correlation between two different subjects' rough scores for the same alternative."""
    shown_in, names = _alternatives(tasks)
    cell, example = _numbered(lambda t: t.subject[t.task] * len(names) + shown_in(t), tasks)
    shown = shown_in(tasks)[example]
    subject = tasks.subject[tasks.task[example]]
    n_raters = np.bincount(shown)
    n_rated = np.bincount(subject)
    if n_raters.max() < 2:
        return

    def compute(answers: Tasks) -> float:
        rough = _means(cell(answers), score(answers), answers)
        rough -= (np.bincount(subject, rough) / n_rated)[subject]
        between = np.sum(np.bincount(shown, rough) ** 2) - np.sum(rough**2)
        return between / (n_raters @ (n_raters - 1)) / (np.mean(rough**2) or 1)

    yield Statistic("agreement", compute)


def _of_item_pairs(tasks: Tasks, ties_bind: bool) -> Iterator[Statistic]:
    n_items = len(tasks.items)
    if not 2 < n_items <= _MOST_ITEMS_FOR_PAIRS:
        return

    @lru_cache(2)
    def rates(answers: Tasks, by_subject: bool) -> Array:
        """How often the row's item beat the column's, for each subject or all; NaN if unmet."""
        won = dense_wins(answers, answers.subject * by_subject, ties_bind)
        with np.errstate(invalid="ignore"):
            return won / (won + won.mT)

    compared = np.triu(np.isfinite(rates(tasks, False)[0]))
    labels = [f"{tasks.items[one]}, {tasks.items[other]}" for one, other in np.argwhere(compared)]
    yield Statistic(
        "pair_win_rate", lambda t: np.nan_to_num(rates(t, False)[0][compared], nan=0.5), labels
    )

    # Transitivity is assumed of each subject, but can be seen there only if pairs are repeated.
    n_pairs_each = (tasks.count @ (tasks.size * (tasks.size - 1) / 2)) / len(tasks.subjects)
    trio = np.array(list(combinations(range(n_items), 3))).T
    is_repeated = (
        n_pairs_each >= 3 * compared.sum() and trio.size * len(tasks.subjects) < _MOST_TRIADS
    )

    @lru_cache(1)
    def shortfalls(answers: Tasks) -> Array:
        """If a beats b and b beats c, how far a's rate against c falls short of the larger."""
        rate = rates(answers, bool(is_repeated))
        around = np.array([rate[:, trio[n], trio[(n + 1) % 3]] for n in range(3)]) - 0.5
        around = around[:, np.isfinite(around).all(0)]
        least, middle, most = np.sort(
            around * np.where(np.median(around, axis=0) < 0, -1, 1), axis=0
        )
        return np.where(middle > 0, np.maximum(most + least, 0), 0)

    if len(shortfalls(tasks)):
        yield Statistic(
            "transitivity_violations", lambda t: np.count_nonzero(shortfalls(t) > 1e-9) * 1.0
        )
        yield Statistic("transitivity_shortfall", lambda t: shortfalls(t).sum())


def _of_pairs(
    tasks: Tasks, is_ordered: bool, advantages: str | Sequence[str]
) -> Iterator[Statistic]:
    total = tasks.count.sum()
    if is_ordered:
        yield Statistic("first_wins", lambda t: t.count @ (margins(t) > 0) / total)
    if tasks.advantage is not None and tasks.advantage.any():
        favoured = np.maximum(tasks.count @ (tasks.advantage != 0), 1e-300)
        yield Statistic(
            "advantage_wins",
            lambda t: (margins(t) * np.asarray(t.advantage).T > 0) @ t.count / favoured,
            None if isinstance(advantages, str) else list(advantages),
        )
    if (margins(tasks) == 0).any():
        yield Statistic("ties", lambda t: t.count @ (margins(t) == 0) / total)
    if triads(tasks)[1]:
        yield Statistic("circular_triads", lambda t: triads(t)[0])
