"""Claims about scores that drift: which items rose or fell, and which have long been idle."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from bayespref.answers.activity import Showings
from bayespref.answers.history import drifting_scale, rows_of_items, usual_times
from bayespref.claims.evidence import SURE, Claim, unsettled
from bayespref.claims.level_errors import level_widening
from bayespref.claims.phrases import isolated, joined, named, sureness, with_limits
from bayespref.claims.study import Study
from bayespref.core.arrays import Array
from bayespref.data.kinds.rated import Rated
from bayespref.errors import counted
from bayespref.models.solution import Solution

_MOST_TIMES = 7
_EARLIEST = 0.03
"""A quantile of the knots. The very first time may have few items to compare."""
_MOST_NAMED = 3
_RATING_SCALE = "the rating scale"
_NONE_OPTION = "choosing none"
_TYPICAL_ITEM = "the typical item"
_VERBS = (("rise", "rose", 1), ("fall", "fell", -1))


@dataclass(frozen=True)
class _Changes:
    """The tests of the active items' changes. Arrays are periods by items.

    Ratings and a none option give scores a level of their own. Changes are then on that level, and
    a last column has the average item's. Otherwise a change is set against the median one, so that
    one item's rise is not the others' fall. The average and the median are of the items that were
    active at both ends, since the data say little of the rest.

    Attributes:
        baseline: What the changes are set against, in words.
        periods: By period: its start and its end.
        z: 0 where an item was not active at both ends.
    """

    baseline: str
    periods: Array
    z: Array
    band: Array
    sure: Array

    @classmethod
    def of(cls, study: Study) -> "_Changes":
        solution = study.solution
        evidence = replace(study.evidence, ensemble=solution.predictive)  # A median needs draws.
        times = _times_to_compare(solution)
        baseline, scores, is_active = _paths(solution, times)
        has_level = baseline != _TYPICAL_ITEM

        ends = np.array(list(combinations(range(len(times)), 2)), dtype=int).reshape(-1, 2)
        is_tested = is_active[ends].all(1)
        is_kept = is_active[-1]
        if has_level:
            is_tested = np.column_stack([is_tested, is_tested.sum(1) > 1])
            is_kept = np.r_[is_kept, True]
            widening = level_widening(solution, times, ends)
        z = np.zeros(is_tested.shape)
        band = np.zeros((3, *z.shape))
        for n in np.flatnonzero(is_tested.any(1)):
            start, end = ends[n]
            change = (scores[:, end] - scores[:, start])[:, is_active[start] & is_active[end]]
            if has_level:
                average = change.mean(1, keepdims=True)
                if is_tested[n, -1]:
                    change = np.hstack([change, average])
                change += (widening[n] - 1) * (average - average.mean())
            else:
                change -= np.median(change, axis=1, keepdims=True)
            z[n, is_tested[n]] = evidence.z(change)
            band[:, n, is_tested[n]] = evidence.band(change)

        # A lasting change shows best over an item's longest period, so those tests share one half
        # of the error rate, and all the tests the other (a weighted Bonferroni correction).
        is_tested = is_tested[:, is_kept]
        length = np.where(is_tested, np.diff(ends), 0)
        is_longest = is_tested & (length == length.max(0, initial=0))
        share = (is_longest / max(is_longest.sum(), 1) + 1 / max(is_tested.sum(), 1)) / 2
        sure = np.where(is_tested, evidence.probability(z[:, is_kept], 1 / share), 0)
        return cls(baseline, times[ends], z[:, is_kept], band[..., is_kept], sure)


def _paths(solution: Solution, times: Array) -> tuple[str, Array, Array]:
    """The baseline; draws by times by items of the scores; and when each item was active."""
    data = solution.problem.data
    item, time = np.meshgrid(np.arange(len(data.items)), times)
    is_active = Showings.of(solution).is_active(item, time)
    rng = np.random.default_rng([solution.seed, 3])
    members = solution.predictive.members
    scores = drifting_scale(solution).scores_at(members, item.ravel(), time.ravel(), rng)
    scores = scores.reshape(-1, *item.shape)

    is_none = ~data.items.isin(data.described_items)
    baseline = _RATING_SCALE if isinstance(data, Rated) else _TYPICAL_ITEM
    if is_none.any() and is_active[:, is_none].all():
        baseline = _NONE_OPTION
        scores -= scores[..., is_none]
    return baseline, scores[..., ~is_none], is_active[:, ~is_none]


def rises_and_falls(study: Study) -> Iterator[Claim]:
    """Any change of the average item, and the active items that most clearly rose or fell."""
    changes = _Changes.of(study)
    against = f"against {changes.baseline}"
    if not (changes.sure >= SURE).any():
        yield unsettled(f"The data do not show that any active item rose or fell {against}.")
        return
    clock = study.problem.data.tasks.clock
    items = study.items.tolist()
    unit = " units of score" if changes.baseline == _RATING_SCALE else ""  # Not points of rating.
    clear_z = np.where(changes.sure >= SURE, changes.z, 0)

    def clearest(column: int, kind: str, verb: str, sign: int) -> Claim:
        """The claim about a column, over the period in which it is clearest."""
        period = np.argmax(sign * clear_z[:, column])
        ends = changes.periods[period]
        start, end = (isolated(clock.in_words(time)) for time in ends)
        band = changes.band[:, period, column]
        sure = changes.sure[period, column]
        size = with_limits(band if sign > 0 else -band[[0, 2, 1]], 1)
        about = items[column : column + 1]
        name = named(about[0]) if about else "the average item"
        text = (
            f"From {start} to {end}, {name} {verb}{study.words.in_judgment} by {size}{unit} "
            f"{against} ({sureness(sure)})."
        )
        return Claim(kind, text, (*about, *clock.labels_at(ends).tolist()), sure, band)

    for kind, verb, sign in _VERBS:
        if (sign * clear_z[:, len(items) :] > 0).any():
            yield clearest(len(items), f"average {kind}", verb, sign)
    for kind, verb, sign in _VERBS:
        z = (sign * clear_z[:, : len(items)]).max(0)
        clear = np.argsort(-z, kind="stable")[: np.sum(z > 0)]
        claims = [clearest(column, kind, verb, sign) for column in clear]
        yield from claims[:_MOST_NAMED]
        if rest := claims[_MOST_NAMED:]:
            others = tuple(claim.about[0] for claim in rest)
            text = f"Over some period, {_listed(list(map(named, others)))} clearly {verb} too."
            yield Claim(f"other {kind}s", text, others, min(claim.probability for claim in rest))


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
