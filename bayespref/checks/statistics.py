"""Summaries of judgments that a model should be able to reproduce.

Each function looks at the design once. It yields only statistics that the design supports, and
they can then be computed for any answers to the same tasks.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bayespref.arrays import Array, group_rows, sum_by
from bayespref.data import Judgments, Pairs, Ratings
from bayespref.data.graph import implied_pairs, triads
from bayespref.data.pairs import margins
from bayespref.data.tasks import Tasks

_MOST_ITEMS_FOR_PAIRS = 30
_MOST_TRIADS = 2_000_000


@dataclass(frozen=True)
class Statistic:
    """One number, or one for each label."""

    name: str
    compute: Callable[[Tasks], Array | float]
    labels: Sequence[str] | None = None


def statistics_for(data: Judgments, tasks: Tasks) -> list[Statistic]:
    if isinstance(data, Ratings):
        return [*_of_ratings(data, tasks), *_agreement(tasks, lambda t: -1.0 * t.place)]
    found = [*_of_alternatives(tasks), *_agreement(tasks, Tasks.standing)]
    if tasks.other is None:
        found += _of_item_pairs(tasks, data.ties_bind)
    if isinstance(data, Pairs):
        found += _of_pairs(tasks)
    return found


def _alternatives(tasks: Tasks) -> tuple[Array, list[str]]:
    """What each slot shows, an item or a pair of items, and the names of those."""
    if tasks.other is None:
        return tasks.item, [str(item) for item in tasks.items]
    shown, example = group_rows([tasks.item, tasks.other])
    pairs = zip(tasks.items[tasks.item[example]], tasks.items[tasks.other[example]], strict=True)
    return shown, [f"{one}, {other}" for one, other in pairs]


def _mean_by(group: Array, weight: Array) -> Callable[[Array], Array]:
    total = np.bincount(group, weight)
    return lambda values: np.bincount(group, weight * values) / total


def _of_ratings(data: Ratings, tasks: Tasks) -> Iterator[Statistic]:
    share = tasks.count / tasks.count.sum()
    levels = [str(level) for level in data.levels]
    yield Statistic("category", lambda t: sum_by(data.level_of(t), share, len(levels)), levels)
    by_item = _mean_by(tasks.item, tasks.count)
    yield Statistic(
        "mean_category", lambda t: by_item(data.answer_codes(t)), _alternatives(tasks)[1]
    )
    if len(tasks.subjects) > 1:
        by_subject = _mean_by(tasks.subject, tasks.count)
        yield Statistic("spread_of_subject_means", lambda t: by_subject(t.place).std())


def _of_alternatives(tasks: Tasks) -> Iterator[Statistic]:
    shown, names = _alternatives(tasks)
    mean = _mean_by(shown, tasks.count[tasks.task])
    yield Statistic("win_rate", lambda t: mean((1 + t.standing()) / 2), names)
    last = np.maximum.reduceat(tasks.place, tasks.start)[tasks.task]
    if last.max() > 1:
        yield Statistic("first_place", lambda t: mean(t.place == 0), names)
        yield Statistic("last_place", lambda t: mean(t.place == last), names)
    if last.max() > 2 and len(names) <= _MOST_ITEMS_FOR_PAIRS:
        n_places, weight = last.max() + 1, tasks.count[tasks.task]
        labels = [f"{name}, {place + 1}" for name in names for place in range(n_places)]
        yield Statistic(
            "rank_count", lambda t: sum_by(shown * n_places + t.place, weight, len(labels)), labels
        )


def _agreement(tasks: Tasks, score: Callable[[Tasks], Array]) -> Iterator[Statistic]:
    """The correlation between two different subjects' rough scores for the same alternative."""
    shown, subject = _alternatives(tasks)[0], tasks.subject[tasks.task]
    cell, example = group_rows([subject, shown])
    shown, subject = shown[example], subject[example]
    n_raters = np.bincount(shown)
    if n_raters.max() < 2:
        return
    by_cell, by_subject = (
        _mean_by(cell, tasks.count[tasks.task]),
        _mean_by(subject, np.ones(len(shown))),
    )

    def compute(answers: Tasks) -> float:
        rough = by_cell(score(answers))
        rough -= by_subject(rough)[subject]
        between = np.sum(np.bincount(shown, rough) ** 2) - np.sum(rough**2)
        return between / (n_raters @ (n_raters - 1)) / (np.mean(rough**2) or 1)

    yield Statistic("agreement", compute)


def _of_item_pairs(tasks: Tasks, ties_bind: bool) -> Iterator[Statistic]:
    n_items = len(tasks.items)
    if not 2 < n_items <= _MOST_ITEMS_FOR_PAIRS:
        return

    def rates(answers: Tasks, group: Array) -> Array:
        """How often the row's item beat the column's, for each group of tasks; NaN if unmet."""
        winner, loser, tied = implied_pairs(answers, ties_bind)
        task, n_groups = answers.task[winner], group.max() + 1
        where = (group[task] * n_items + answers.item[winner]) * n_items + answers.item[loser]
        met, drawn = (
            sum_by(where, answers.count[task] * marked, n_groups * n_items**2).reshape(
                -1, n_items, n_items
            )
            for marked in (1, tied)
        )
        with np.errstate(invalid="ignore"):
            return (met + (drawn.mT - drawn) / 2) / (met + met.mT)

    everyone = np.zeros(len(tasks), dtype=np.int64)
    compared = np.triu(np.isfinite(rates(tasks, everyone)[0]))
    labels = [f"{tasks.items[one]}, {tasks.items[other]}" for one, other in np.argwhere(compared)]
    yield Statistic(
        "pair_win_rate", lambda t: np.nan_to_num(rates(t, everyone)[0][compared], nan=0.5), labels
    )

    # Transitivity is assumed of each subject, but can be seen there only if pairs are repeated.
    n_pairs_each = (tasks.count @ (tasks.size * (tasks.size - 1) / 2)) / len(tasks.subjects)
    trio = np.array(list(combinations(range(n_items), 3))).T
    is_repeated = (
        n_pairs_each >= 3 * compared.sum() and trio.size * len(tasks.subjects) < _MOST_TRIADS
    )
    group = tasks.subject if is_repeated else everyone

    def shortfalls(answers: Tasks) -> Array:
        """If a beats b and b beats c, how far a's rate against c falls short of the larger."""
        rate = rates(answers, group)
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


def _of_pairs(tasks: Tasks) -> Iterator[Statistic]:
    share = tasks.count / tasks.count.sum()
    yield Statistic("first_wins", lambda t: share @ (margins(t) > 0))
    if (margins(tasks) == 0).any():
        yield Statistic("ties", lambda t: share @ (margins(t) == 0))
    if triads(tasks)[1]:
        yield Statistic("circular_triads", lambda t: triads(t)[0])
