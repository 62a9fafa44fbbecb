"""Claims about scores that drift: which items rose or fell, and which have long been idle."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from bayespref.answers.activity import Showings
from bayespref.answers.history import drifting_scale, rows_of_items, usual_times
from bayespref.claims.evidence import SURE, Claim, unsettled
from bayespref.claims.phrases import isolated, joined, named, sureness, with_limits
from bayespref.claims.study import Study
from bayespref.core.arrays import Array
from bayespref.errors import counted
from bayespref.models.solution import Solution

_MOST_TIMES = 7
_EARLIEST = 0.03
"""A quantile of the knots. The very first time may have few items to compare."""
_MOST_NAMED = 3


@dataclass(frozen=True)
class _Changes:
    """The tests of the active items' changes. Arrays are periods by items.

    A change is set against the median one, so that one item's rise is not the others' fall. That is
    taken over the items that were active at both ends, since the data say little of the rest.

    Attributes:
        periods: By period: its start and its end.
        z: 0 where an item was not active at both ends.
    """

    periods: Array
    z: Array
    band: Array
    sure: Array

    @classmethod
    def of(cls, study: Study) -> "_Changes":
        solution = study.solution
        evidence = replace(study.evidence, ensemble=solution.predictive)  # A median needs draws.
        times = _times_to_compare(solution)
        rows = rows_of_items(solution, study.problem.data.described_items)
        item, time = np.meshgrid(rows, times)
        is_active = Showings.of(solution).is_active(item, time)
        rng = np.random.default_rng([solution.seed, 3])
        members = evidence.ensemble.members
        scores = drifting_scale(solution).scores_at(members, item.ravel(), time.ravel(), rng)
        scores = scores.reshape(-1, *item.shape)

        ends = np.array(list(combinations(range(len(times)), 2)), dtype=int).reshape(-1, 2)
        is_tested = is_active[ends].all(1)
        z = np.zeros(is_tested.shape)
        band = np.zeros((3, *z.shape))
        for n in np.flatnonzero(is_tested.any(1)):
            start, end = ends[n]
            change = (scores[:, end] - scores[:, start])[:, is_tested[n]]
            change -= np.median(change, axis=1, keepdims=True)
            z[n, is_tested[n]] = evidence.z(change)
            band[:, n, is_tested[n]] = evidence.band(change)

        # A lasting change shows best over an item's longest period, so those tests share one half
        # of the error rate, and all the tests the other (a weighted Bonferroni correction).
        is_kept = is_active[-1]
        is_tested = is_tested[:, is_kept]
        length = np.where(is_tested, np.diff(ends), 0)
        is_longest = is_tested & (length == length.max(0, initial=0))
        share = (is_longest / max(is_longest.sum(), 1) + 1 / max(is_tested.sum(), 1)) / 2
        sure = np.where(is_tested, evidence.probability(z[:, is_kept], 1 / share), 0)
        return cls(times[ends], z[:, is_kept], band[..., is_kept], sure)


def rises_and_falls(study: Study) -> Iterator[Claim]:
    """The active items that most clearly rose or fell, each over its clearest period."""
    changes = _Changes.of(study)
    if not (changes.sure >= SURE).any():
        yield unsettled("The data do not show that any active item rose or fell.")
        return
    clock = study.problem.data.tasks.clock
    items = study.items.tolist()
    for kind, verb, sign in (("rise", "rose", 1), ("fall", "fell", -1)):
        z = np.where(changes.sure >= SURE, sign * changes.z, 0)
        period = z.argmax(0)
        sure = changes.sure[period, np.arange(len(items))]
        clear = np.argsort(-z.max(0), kind="stable")[: np.sum(z.max(0) > 0)]
        for n in clear[:_MOST_NAMED]:
            ends = changes.periods[period[n]]
            start, end = (isolated(clock.in_words(time)) for time in ends)
            band = changes.band[:, period[n], n]
            size = with_limits(band if sign > 0 else -band[[0, 2, 1]], 1)
            text = (
                f"From {start} to {end}, {named(items[n])} {verb}{study.words.in_judgment} by "
                f"{size} against the typical item ({sureness(sure[n])})."
            )
            yield Claim(kind, text, (items[n], *clock.labels_at(ends).tolist()), sure[n], band)
        if len(rest := clear[_MOST_NAMED:]):
            others = tuple(items[n] for n in rest)
            text = f"Over some period, {_listed(list(map(named, others)))} clearly {verb} too."
            yield Claim(f"other {kind}s", text, others, sure[rest].min())


def _times_to_compare(solution: Solution) -> Array:
    """A few of the usual times, with the last. They lie closest where the data do."""
    times = usual_times(solution)
    if len(times) <= _MOST_TIMES:
        return times
    knots = drifting_scale(solution).knots
    wanted = np.quantile(knots.time, np.linspace(_EARLIEST, 1, _MOST_TIMES))
    return np.unique(times[abs(times[:, None] - wanted).argmin(0)])


def idleness(study: Study) -> Iterator[Claim]:
    """The items that the order leaves out. Those that would come highest in it are named."""
    idle = study.idle
    if idle.empty:
        return
    score = study.solution.values["item_score"].mean(0)[rows_of_items(study.solution, idle.index)]
    idle = idle.iloc[np.argsort(-score, kind="stable")]
    names = [f"{named(item)} (last seen {isolated(time)})" for item, time in idle.items()]
    verbs = "has long been idle, and is" if len(idle) == 1 else "have long been idle, and are"
    yield Claim("idle", f"{_listed(names)} {verbs} left out of this order.", tuple(idle.index))


def _listed(names: list[str]) -> str:
    """The first few, and how many more there are."""
    if len(names) <= _MOST_NAMED + 1:
        return joined(names)
    return joined([*names[:_MOST_NAMED], counted(len(names) - _MOST_NAMED, "other item")])
