"""What a scale's scores are linear in: the items' terms, and how they vary between subjects."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayespref.core.arrays import Array
from bayespref.data import Judgments
from bayespref.data.features.coding import NONE_TERM, Coding
from bayespref.errors import DataError, quoted

Pair = tuple[str, str]


@dataclass(frozen=True)
class Terms:
    """A scale's `item_features`, with each "a:b" taken apart."""

    plain: tuple[str, ...]
    of_items: tuple[Pair, ...] = ()
    with_subjects: tuple[Pair, ...] = ()
    """An item's feature, then a subject's."""
    of_tasks: tuple[str, ...] = ()
    """Those of `plain` that were named only in interactions, and never vary within a task."""

    @classmethod
    def parsed(cls, names: Sequence[str], data: Judgments) -> "Terms":
        plain = tuple(name for name in names if ":" not in name or data.item_table.knows(name))
        of_items: list[Pair] = []
        with_subjects: list[Pair] = []
        of_tasks: list[str] = []
        for name in (name for name in names if name not in plain):
            sides = sorted(map(str.strip, name.split(":")), key=lambda side: side not in plain)
            if len(sides) != 2 or sides[0] == sides[1] or not all(sides):
                raise DataError(f"An interaction joins two different features, unlike {name!r}.")
            one, other = sides
            is_subject_s = other not in plain and not data.item_table.knows(other)
            if not (other in plain or is_subject_s) and _is_of_task(data, other):
                of_tasks.append(other)
            if one not in plain or not (other in (*plain, *of_tasks) or is_subject_s):
                lacking = next(
                    (side for side in sides if data.item_table.knows(side) and side not in plain),
                    one,
                )
                raise DataError(
                    f"The interaction {name!r} needs {quoted(lacking)} in item_features as well. "
                    "One side must be a feature of the items."
                )
            (with_subjects if is_subject_s else of_items).append((one, other))
        if len(set(map(frozenset, of_items + with_subjects))) < len(of_items + with_subjects):
            raise DataError("item_features names an interaction twice.")
        once = tuple(dict.fromkeys(of_tasks))
        return cls((*plain, *once), tuple(of_items), tuple(with_subjects), once)


def _is_of_task(data: Judgments, name: str) -> bool:
    tasks = data.tasks
    values = data.item_table.select(name, data.described_items, with_gaps=True)
    shown = values.reindex(data.items).iloc[tasks.item]
    return data.compares and shown.groupby(tasks.task).nunique().max() == 1


@dataclass(frozen=True, eq=False)
class Slopes:
    """The subjects' features, and which worths each of them moves."""

    coding: Coding
    survey_weights: Array
    """The subjects' survey weights, with a mean of 1."""
    general: Sequence[str] = ()
    """The features that move every worth."""
    crossed: Sequence[Pair] = ()

    @property
    def is_weighted(self) -> bool:
        return bool(np.ptp(self.survey_weights))

    @cached_property
    def centre(self) -> Array:
        """The terms of the average subject, who is at zero unless there are weights."""
        return (self.survey_weights - 1) @ self.coding.columns / len(self.survey_weights)

    def allowed(self, owners: Sequence[str | None], by_term: bool = False) -> Array:
        """Worths by the subjects' columns (or terms), given each worth's feature; None for all.

        Who minds price less also buys more often, so every such feature moves the none option.
        """
        own = self.coding.term_owner if by_term else self.coding.owner
        table = [
            [
                owner in (None, NONE_TERM) or name in self.general or (owner, name) in self.crossed
                for name in self.coding.names
            ]
            for owner in owners
        ]
        return np.array(table, dtype=bool).reshape(len(owners), -1)[:, own]

    def listed(self, items: Coding, n_levels: int, name: str) -> Array | slice:
        """The entries of a coefficient that are estimated. Any levels follow the items' terms."""
        has_effect = np.r_[items.has_effect, np.ones(int(n_levels), dtype=bool)]
        if name in ("beta", "part_worth_sd") and not has_effect.all():
            return has_effect
        if name != "interaction":
            return slice(None)
        owners = [items.names[n] for n in items.term_owner]
        allowed = self.allowed([*owners, *[None] * n_levels], by_term=True)
        return (allowed & has_effect[:, None]).ravel()
