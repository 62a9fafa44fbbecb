"""Whether two sets of data hold the same judgments."""

from collections.abc import Callable

import numpy as np

from bayespref.core.arrays import Array, group_rows
from bayespref.data.judgments import Judgments
from bayespref.data.kinds.pairs import Pairs
from bayespref.data.tasks import NOBODY


def are_identical(data: Judgments, other: Judgments) -> bool:
    """Whether they have the same judgments of the same items, in any order of rows."""
    return data is other or _agree(data, other, _by_item)


def are_same_rows(data: Judgments, other: Judgments) -> bool:
    """Whether they were read from the same rows, however their items were described."""
    if not _agree(data, other, _by_row):
        return False
    if data.item_table.are_profiles or other.item_table.are_profiles:
        return True  # Profiles may be made of any of the columns.
    # Equal answers prove little, as where winners come first. The items must correspond too.
    shown = [_shown(data), _shown(other)]
    return len(group_rows(shown)[1]) == max(len(np.unique(codes)) for codes in shown)


def are_in_the_same_order(data: Judgments, other: Judgments) -> bool:
    """Whether data that are known to hold the same judgments list their tasks in one order."""
    names = ["subject", "size", "place", "value", "count"]
    if data.items.equals(other.items):
        names += ["item", "other", "team"]
    if data.clock and data.clock == other.clock:
        names.append("time")
    return _agree(data, other, lambda each: [getattr(each.tasks, name) for name in names])


def _agree(data: Judgments, other: Judgments, facts: Callable[[Judgments], list]) -> bool:
    return all(map(np.array_equal, facts(data), facts(other)))


def _kind(data: Judgments) -> list[object]:
    ties = data.options.get("ties") if data.tasks.tied().any() else None
    ends = data.options.get("knots", [0])  # They decide which answers have a density.
    return [type(data), ties, data.subjects.map(str), ends[0], ends[-1]]


def _by_item(data: Judgments) -> list[object]:
    units = data.tasks.merged(by_subject=True)[0]
    shown = [data.items.map(str), units.subject, units.size, units.item, units.other, units.team]
    answers = [units.place, abs(units.pick), units.value, units.count.astype(np.float32)]
    return [*_kind(data), *shown, *answers, data.clock, units.time]


def _slots(data: Judgments) -> Array:
    """The slot of each row, in the order of the rows' own labels."""
    index = data.asked.index.get_level_values(0)
    return data.asked.slot[np.argsort(index.map(str), kind="stable")]


def _by_row(data: Judgments) -> list[object]:
    asked = data.asked.tasks
    tasks = data.tasks
    slot = _slots(data)
    answers = [asked.task[slot], asked.place[slot], abs(asked.pick[slot])]
    return [*_kind(data), *answers, tasks.value, tasks.subject, tasks.size, tasks.count]


def _shown(data: Judgments) -> Array:
    """What each row shows, with any rival that it names."""
    tasks = data.asked.tasks
    slot = _slots(data)
    if tasks.team is not None:
        return group_rows([tasks.team[slot] - NOBODY, tasks.team[slot + 1] - NOBODY])[0]
    rival = tasks.item[slot + 1] if isinstance(data, Pairs) else 0 * slot
    return group_rows([tasks.item[slot], rival if tasks.other is None else tasks.other[slot]])[0]
