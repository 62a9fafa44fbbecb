"""A description of data before anything is fitted."""

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, sum_by
from bayespref.data.graph import (
    beating_groups,
    count_triads,
    extreme_members,
    majorities,
    meeting_groups,
    two_step_paths,
)
from bayespref.data.tasks import Tasks
from bayespref.errors import listing

_MOST_PATHS = 5e7
"""About a second of counting triads."""


class Overview(pd.Series):
    """A Series of facts that prints each in full."""

    def __repr__(self) -> str:
        width = max((len(str(name)) for name in self.index), default=0)
        return "\n".join(
            f"{name!s:<{width}}  {fact if isinstance(fact, str) else format(fact, ',')}"
            for name, fact in self.items()
        )


def overview(
    tasks: Tasks, noun: str, n_skipped: int, ties_bind: bool, further: dict[str, str]
) -> pd.Series:
    """The facts that all kinds of data have, followed by those of `further` that are not empty."""
    weight = tasks.count[tasks.task]
    n_items = len(tasks.items)
    shown = tasks.showings()
    if tasks.other is not None:
        shown += sum_by(tasks.other, weight, n_items)
    facts: dict[str, object] = {
        f"{noun}s": _tidy(tasks.count.sum()),
        "skipped, having no answer": n_skipped,
        "items": n_items,
        "subjects": len(tasks.subjects),
        f"{noun}s per subject": span(sum_by(tasks.subject, tasks.count, len(tasks.subjects))),
        "appearances per item": span(shown),
    }
    if tasks.size.max() > 1:
        facts |= _comparisons(tasks, noun, ties_bind)
    facts |= {name: words for name, words in further.items() if words}
    return Overview(facts, dtype=object, name="value")


def _comparisons(tasks: Tasks, noun: str, ties_bind: bool) -> dict[str, object]:
    distinct = tasks.merged(by_subject=False)[0]
    n_groups = int(meeting_groups(distinct).max()) + 1
    has_tie = np.bincount(distinct.task, distinct.tied()) > 0
    facts: dict[str, object] = {
        "alternatives per task": span(tasks.size),
        f"{noun}s with ties": _tidy(distinct.count[has_tie].sum()),
        "groups of items that never meet": n_groups if n_groups > 1 else "none",
    }
    if tasks.team is not None:
        for name, items in zip(("never lose", "never win"), extreme_members(tasks), strict=True):
            facts[f"items that {name}"] = listing(tasks.items[items]) or "none"
    elif tasks.other is None:
        group, unbeaten, winless = beating_groups(distinct, ties_bind)
        for name, groups in (("never lose", unbeaten), ("never win", winless)):
            alone = np.isin(group, groups) & (np.bincount(group)[group] == 1)
            facts[f"items that {name}"] = listing(tasks.items[alone]) or "none"
        if tasks.size.max() == 2:
            facts["circular triads"] = _triads(tasks)
    return facts


def _triads(tasks: Tasks) -> str:
    beats = majorities(tasks)
    if two_step_paths(beats).sum() > _MOST_PATHS:
        return "not counted in so large a design"
    circular, judged = count_triads(beats)
    return f"{circular:,} of {judged:,}"


def _tidy(number: float) -> float:
    return int(number) if float(number).is_integer() else round(float(number), 2)


def span(values: Array) -> object:
    """The one value, or the range and the median."""
    low = _tidy(values.min())
    high = _tidy(values.max())
    return low if low == high else f"{low:,} to {high:,} (median {_tidy(np.median(values)):,})"
