"""The items on a market."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayespref.answers.dummies import coded_levels, combined_of
from bayespref.answers.groups import Labels, chosen_labels
from bayespref.answers.ranges import Ranges, studied
from bayespref.data.features.columns import as_numbers
from bayespref.data.features.roster import Roster
from bayespref.data.features.tables import Features
from bayespref.data.tasks import AS_BEST
from bayespref.errors import DataError, listing, quoted, warn
from bayespref.io.labels import as_text, positions
from bayespref.io.table import Source
from bayespref.models.solution import Solution

Market: TypeAlias = Source | Sequence[object]


def market_of(
    solution: Solution, items: Labels, new_items: Source | None
) -> tuple[pd.Index, Features]:
    """The chosen items followed by the new ones, and the new ones' features."""
    fitted = solution.problem.data.items
    old = chosen_labels(items, fitted)
    features = Features.read(new_items, "item")
    new = pd.Index(features.labels, name="item")
    clash = new[(positions(new, fitted) >= 0) | (positions(new, old) >= 0)]
    if len(clash):
        raise DataError(
            f"new_items needs labels of its own, but there already is {listing(clash)}."
        )
    if not len(old) + len(new):
        raise DataError("Name at least one item.")
    warn_of_extrapolation(solution, features)
    return old.append(new) if len(new) else old, features


def products(
    solution: Solution, market: Market, least: int = 2
) -> tuple[pd.Index, pd.Index, Features]:
    """Just these products and any none option: as shown, as scored, and their features."""
    data = solution.problem.data
    names = solution.problem.model.features_of("item")
    market = pd.DataFrame(market) if isinstance(market, Mapping) else market
    if isinstance(market, pd.DataFrame | str | PathLike):
        features = Features.read(market, "item")
        shown = pd.Index(features.labels, name="item")
        if features.table and not features.table.from_file and not features.table.find("item"):
            shown = features.table.frame.index.rename("item")  # Numbers stay numbers.
    else:
        features = Features("item")
        shown = chosen_labels(market, data.items)
    scored = shown
    if features.table and set(names) - {"item"}:
        # A product is what its row says, even if a fitted item has its label.
        is_taken = positions(shown, data.items) >= 0
        labels = [
            f"{one} (market)" if taken else one
            for one, taken in zip(features.labels, is_taken, strict=True)
        ]
        features = replace(features, labels=labels)
        scored = pd.Index(labels, name="item")
        _require_one_setting(solution, features)
        if solution.problem.structure.residuals:
            features = replace(features, variant_of=_originals(solution, features, shown))
    else:
        features = Features("item")
    none = data.item_table.blank
    if none is not None and features.table and none in shown:
        raise DataError(f"A market gets the option {none!r} by itself, so leave out that row.")
    if none is not None and none not in shown:
        shown, scored = (one.append(pd.Index([none], name="item")) for one in (shown, scored))
    if len(shown) < least:
        raise DataError("A market needs at least two things to choose between.")
    return shown, scored, features


def _require_one_setting(solution: Solution, features: Features) -> None:
    for name in solution.problem.model.task_features:
        if features.select(name, pd.Index(features.labels)).nunique() > 1:
            raise DataError(
                f"{quoted(name)} is a feature of the task, so it must be the same for all the "
                "products of a market."
            )


def _originals(solution: Solution, features: Features, shown: pd.Index) -> dict[object, object]:
    """The fitted item that each product is: by its label, or if features name items, by those."""
    data = solution.problem.data
    coding = solution.problem.structure.item_coding
    found = positions(shown, data.items)
    labels = pd.Index(features.labels)
    if coding and data.item_table.made_of:
        columns = coding.all_columns(Roster(data.items, labels, (features, data.item_table)))
        fitted, new = np.split(columns, [len(data.items)])
        is_same = np.array([np.isclose(fitted, one).all(1) for one in new])
        found = np.where((found < 0) & (is_same.sum(1) == 1), is_same.argmax(1), found)
    return dict(zip(labels[found >= 0], data.items[found[found >= 0]], strict=True))


def described(solution: Solution, features: Features, labels: pd.Index) -> pd.DataFrame:
    """The same for products with these labels."""
    columns = []
    for name, own in studied(solution).items():
        column = features.select(str(name), labels, own.dtype != float, bool(own.isna().any()))
        columns.append(as_numbers(column) if own.dtype == float else column)
    return pd.concat(columns, axis=1)


def warn_of_extrapolation(solution: Solution, features: Features) -> None:
    names = solution.problem.model.features_of("item")
    if not len(features.labels) or not set(names) - {"item"}:
        return
    given = described(solution, features, pd.Index(features.labels))
    beyond = Ranges(solution).exceeded_by(given)
    for columns in combined_of(solution, True).values():
        if not _as_texts(given[columns]) <= _as_texts(coded_levels(solution, columns)):
            beyond.append(f"{listing(columns)} code one feature, and no level had these values")
    if not beyond:
        return
    message = f"This goes beyond the data: {'; '.join(beyond)}."
    if any("but was" in fact for fact in beyond):
        message += " Check the units."
    warn(message)


def _as_texts(table: pd.DataFrame) -> set[tuple[str, ...]]:
    return {tuple(map(as_text, row)) for row in table.itertuples(index=False)}


def chose_only_none(solution: Solution) -> bool:
    """Whether there was a none option, and no answer put one product above another."""
    data = solution.problem.data
    tasks = data.tasks
    if data.item_table.blank is None:
        return False
    is_product = data.item_table.describes(data.items)[tasks.item]
    is_beside = np.diff(tasks.task[is_product]) == 0
    differ = is_beside & (np.diff(tasks.place[is_product]) != 0)
    return not (differ.any() or (tasks.pick[is_product] == AS_BEST).any())


def require_chosen_products(solution: Solution) -> None:
    if chose_only_none(solution):
        raise DataError(
            "The none option was chosen in every task, so the data cannot say which products are "
            "preferred. Check the column of choices, or offer better products."
        )
