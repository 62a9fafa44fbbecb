"""The items on a market, and the subjects who choose."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespref.errors import DataError, listing
from bayespref.features.tables import Features
from bayespref.models.solution import Solution
from bayespref.reading.labels import as_text, positions
from bayespref.reading.table import Source

Labels = Sequence[object] | None


def chosen_labels(labels: Labels, known: pd.Index) -> pd.Index:
    if labels is None:
        return known
    asked = [labels] if isinstance(labels, str) or np.isscalar(labels) else list(labels)
    if len(set(map(as_text, asked))) < len(asked):
        raise DataError(f"Name each {known.name} once, not {listing(asked)}.")
    return pd.Index(asked, name=known.name)


def choosers_of(solution: Solution, subjects: Labels) -> pd.Index:
    chosen = chosen_labels(subjects, solution.problem.data.subjects)
    unknown = chosen[positions(chosen, solution.problem.data.subjects) < 0]
    if len(unknown) or not len(chosen):
        raise DataError(f"subjects must name subjects of the fit, not {listing(unknown) or '[]'}.")
    return chosen if solution.problem.by_subject else chosen[:1]


def market_of(
    solution: Solution, items: Labels, new_items: Source | None
) -> tuple[pd.Index, Features]:
    """The chosen items followed by the new ones, and the new ones' features."""
    old, features = (
        chosen_labels(items, solution.problem.data.items),
        Features.read(new_items, "item"),
    )
    new = pd.Index(features.labels, name="item")
    clash = new[(positions(new, solution.problem.data.items) >= 0) | (positions(new, old) >= 0)]
    if len(clash):
        raise DataError(
            f"new_items needs labels of its own, but there already is {listing(clash)}."
        )
    if not len(old) + len(new):
        raise DataError("Name at least one item.")
    return old.append(new) if len(new) else old, features
