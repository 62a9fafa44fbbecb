"""Claims about scores that drift: which items rose or fell, and which have long been idle."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from bayespref.answers.activity import Showings
from bayespref.answers.history import drifting_scale, usual_times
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


def rises_and_falls(study: Study) -> Iterator[Claim]:
    """The active items that most clearly rose or fell, each over its clearest period.

    A change is set against the median one, so that one item's rise is not the others' fall. That is
    taken over the items that were active at both ends, since the data say little of the rest.
    """
    solution = study.solution
    data = study.problem.data
    evidence = replace(study.evidence, ensemble=solution.predictive)  # A median needs draws.
    times = _times_to_compare(solution)
    rows = np.flatnonzero(data.item_table.describes(data.items))
    item, time = np.meshgrid(rows, times)
    is_active = Showings.of(solution).is_active(item, time)
    rng = np.random.default_rng([solution.seed, 3])
    members = evidence.ensemble.members
    scores = drifting_scale(solution).scores_at(members, item.ravel(), time.ravel(), rng)
    scores = scores.reshape(-1, *item.shape)

    periods = list(combinations(range(len(times)), 2))
    z = np.zeros((len(periods), len(rows)))
    band = np.zeros((3, *z.shape))
    n_tests = 0
    for n, (start, end) in enumerate(periods):
        is_compared = is_active[start] & is_active[end]
        if is_compared.sum() > 1:
            change = (scores[:, end] - scores[:, start])[:, is_compared]
            change -= np.median(change, axis=1, keepdims=True)
            z[n, is_compared] = evidence.z(change)
            band[:, n, is_compared] = evidence.band(change)
            n_tests += np.sum(is_compared & is_active[-1])
    z[:, ~is_active[-1]] = 0

    claims = []
    for kind, verb, sign in (("rise", "rose", 1), ("fall", "fell", -1)):
        period = np.argmax(sign * z, axis=0)
        clearest = np.max(sign * z, axis=0).clip(0)
        sure = evidence.probability(clearest, max(n_tests, 1))
        clear = [n for n in np.argsort(-clearest, kind="stable") if sure[n] >= SURE]
        for n in clear[:_MOST_NAMED]:
            ends = times[list(periods[period[n]])]
            start_words, end_words = (isolated(data.tasks.clock.in_words(at)) for at in ends)
            label = data.items.tolist()[rows[n]]
            found = band[:, period[n], n]
            size = with_limits(found if sign > 0 else -found[[0, 2, 1]], 1)
            text = (
                f"From {start_words} to {end_words}, {named(label)} {verb}"
                f"{study.words.in_judgment} by {size} against the typical item "
                f"({sureness(sure[n])})."
            )
            about = (label, *data.tasks.clock.labels_at(ends).tolist())
            claims.append(Claim(kind, text, about, sure[n], found))
        if others := data.items[rows[clear[_MOST_NAMED:]]].tolist():
            text = f"Over some period, {_listed(list(map(named, others)))} clearly {verb} too."
            claims.append(Claim(f"other {kind}s", text, tuple(others), sure[clear[-1]]))
    yield from claims or [unsettled("The data do not show that any active item rose or fell.")]


def _times_to_compare(solution: Solution) -> Array:
    """A few of the usual times, with the last. They lie closest where the data do."""
    times = usual_times(solution)
    if len(times) <= _MOST_TIMES:
        return times
    wanted = np.quantile(
        drifting_scale(solution).knots.time, np.linspace(_EARLIEST, 1, _MOST_TIMES)
    )
    return np.unique(times[abs(times[:, None] - wanted).argmin(0)])


def idleness(study: Study) -> Iterator[Claim]:
    """The items that the order leaves out. Those that would come highest in it are named."""
    idle = study.idle
    if idle.empty:
        return
    is_idle = study.problem.data.items.isin(idle.index)
    score = study.solution.values["item_score"].mean(0)[is_idle]
    idle = idle.iloc[np.argsort(-score, kind="stable")]
    names = [f"{named(item)} (last seen {isolated(time)})" for item, time in idle.items()]
    verbs = "has long been idle, and is" if len(idle) == 1 else "have long been idle, and are"
    yield Claim("idle", f"{_listed(names)} {verbs} left out of this order.", tuple(idle.index))


def _listed(names: list[str]) -> str:
    """The first few, and how many more there are."""
    if len(names) <= _MOST_NAMED + 1:
        return joined(names)
    return joined([*names[:_MOST_NAMED], counted(len(names) - _MOST_NAMED, "other item")])
