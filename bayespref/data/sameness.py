"""Whether two sets of data hold the same judgments."""

import numpy as np

from bayespref.core.arrays import Array, group_rows
from bayespref.data.judgments import Judgments
from bayespref.data.kinds.pairs import Pairs


def are_identical(one: Judgments, other: Judgments) -> bool:
    """Of the same items, in any order of rows."""
    return one is other or _are_equal(_by_item(one), _by_item(other))


def are_same_rows(one: Judgments, other: Judgments) -> bool:
    """Read from the same rows, however their items were described."""
    return _are_equal(_by_row(one), _by_row(other)) and _shows_the_same(one, other)


def are_in_the_same_order(one: Judgments, other: Judgments) -> bool:
    """For data that are known to hold the same judgments."""

    def in_order(data: Judgments) -> list[object]:
        tasks = data.tasks
        shown = [tasks.item, tasks.other] if one.items.equals(other.items) else []
        return [tasks.subject, tasks.size, tasks.place, tasks.value, tasks.count, *shown]

    return _are_equal(in_order(one), in_order(other))


def _are_equal(one: list, other: list) -> bool:
    return all(np.array_equal(a, b) for a, b in zip(one, other, strict=True))


def _kind(data: Judgments) -> list[object]:
    ties = data.options.get("ties") if data.tasks.tied().any() else None
    ends = data.options.get("knots", [0])  # They decide which answers have a density.
    return [type(data), ties, data.subjects.map(str), ends[0], ends[-1]]


def _by_item(data: Judgments) -> list[object]:
    units = data.tasks.merged(by_subject=True)[0]
    arrays = [units.subject, units.size, units.item, units.other, units.place, abs(units.pick)]
    return [*_kind(data), data.items.map(str), *arrays, units.value, units.count.astype(np.float32)]


def _slots(data: Judgments) -> Array:
    """The slot of each row, in the order of the rows' own labels."""
    index = data.asked.index.get_level_values(0)
    return data.asked.slot[np.argsort(index.map(str), kind="stable")]


def _by_row(data: Judgments) -> list[object]:
    asked = data.asked.tasks
    slot = _slots(data)
    answers = [asked.task[slot], asked.place[slot], abs(asked.pick[slot])]
    return [
        *_kind(data),
        *answers,
        data.tasks.value,
        data.tasks.subject,
        data.tasks.size,
        data.tasks.count,
    ]


def _shows_the_same(one: Judgments, other: Judgments) -> bool:
    """Like answers prove little, as where winners come first. The items must correspond too."""
    if any(data.item_table.are_profiles for data in (one, other)):
        return True  # Profiles, which may be made of any of the columns.
    shown = [_shown(data) for data in (one, other)]
    return len(group_rows(shown)[1]) == max(len(np.unique(own)) for own in shown)


def _shown(data: Judgments) -> Array:
    """What each row shows, with any rival that it names."""
    tasks = data.asked.tasks
    slot = _slots(data)
    rival = tasks.item[slot + 1] if isinstance(data, Pairs) else 0 * slot
    return group_rows([tasks.item[slot], rival if tasks.other is None else tasks.other[slot]])[0]
