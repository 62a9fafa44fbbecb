"""Columns that are the levels of one feature, in dummy coding or in effects coding."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from bayespref.answers.ranges import is_flag, studied
from bayespref.core.arrays import Array, sum_by
from bayespref.errors import DataError, listing, quoted
from bayespref.io.labels import fold
from bayespref.models.solution import Solution

Combined = Mapping[str, Sequence[str]]
_ON = {"0": "1", "no": "yes", "n": "y", "false": "true"}
OTHERWISE = "otherwise"
"""The level of a product that has none of a feature's columns."""
_LEAST_EXPECTED = 7
"""Columns exclude each other if they are never 1 together, and chance expects that so often."""


def _is_on(value: object) -> bool:
    return fold(value) in _ON.values()


def _off_and_on(column: pd.Series) -> list[object]:
    return [0.0, 1.0] if column.dtype == float else sorted(column.cat.categories, key=_is_on)


def _is_dummy(column: pd.Series) -> bool:
    if column.dtype == float:
        return is_flag(column)
    levels = sorted(map(fold, column.cat.categories), key=_is_on)
    return levels == [levels[0], _ON.get(levels[0])] and bool(column.notna().all())


def combined_of(solution: Solution, given: bool | Combined) -> dict[str, list[str]]:
    """By the feature's name, its columns. True finds them."""
    if given is False or not solution.problem.structure.features:
        return {}
    products = studied(solution)
    flags = {
        str(name): column.to_numpy() == _off_and_on(column)[1]
        for name, column in products.items()
        if _is_dummy(column)
    }
    effects = _effects_codings(products)
    if given is not True:
        return _checked(given, flags, effects)
    data = solution.problem.data
    weight = np.ones(len(products))
    if data.item_table.are_profiles:  # They were there to be combined, so every showing counts.
        shown = sum_by(data.tasks.item, data.tasks.count[data.tasks.task], len(data.items))
        weight = shown[data.item_table.describes(data.items)]
    groups = [*_groups(flags, weight), *effects]
    return {_name_of(group, list(products)): group for group in groups}


def coded_levels(solution: Solution, columns: Sequence[str]) -> pd.DataFrame:
    """The values of one feature's columns at each level: OTHERWISE, and then each column's own."""
    products = studied(solution)
    levels = pd.DataFrame(index=[OTHERWISE, *columns])
    for name in columns:
        off, on = _off_and_on(products[name])
        otherwise = off if _is_dummy(products[name]) else -1.0
        levels[name] = [otherwise, *(on if level == name else off for level in columns)]
    return levels


def _effects_codings(products: pd.DataFrame) -> list[list[str]]:
    """Columns that are all -1 in some products, while each other product has a 1 in just one."""
    sharing: dict[bytes, list[str]] = {}
    for name, column in products.items():
        if column.dtype == float and set(column) == {-1, 0, 1}:
            sharing.setdefault((column == -1).to_numpy().tobytes(), []).append(str(name))
    return [
        columns
        for columns in sharing.values()
        if products[columns].sum(axis=1).isin([1, -len(columns)]).all()
    ]


def _groups(flags: Mapping[str, Array], weight: Array) -> list[list[str]]:
    """A prohibition makes columns exclude each other too. So those with one stem go first, then
    those that exclude most; and a group is not made if another would do as well.
    """

    def excludes(name: str, group: Sequence[str]) -> bool:
        own = flags[name]
        others = np.any([flags[one] for one in group], axis=0)
        expected = (weight @ own) * (weight @ others) / weight.sum()
        return not (own & others).any() and expected >= _LEAST_EXPECTED

    def claim(name: str) -> tuple[int, int, float]:
        rivals = [one for one in flags if excludes(name, [one])]
        return sum(_stem(one) == _stem(name) for one in rivals), len(rivals), weight @ flags[name]

    def is_plain(group: list[str]) -> bool:
        return len(set(map(_stem, group))) == 1 or not any(
            excludes(name, rest)
            for name in flags.keys() - group
            for rest in combinations(group, len(group) - 1)
        )

    groups: list[list[str]] = []
    for name in sorted(flags, key=claim, reverse=True):
        fitting = [group for group in groups if excludes(name, group)]
        if fitting:
            max(fitting, key=lambda group: _stem(group[0]) == _stem(name)).append(name)
        else:
            groups.append([name])
    found = [group for group in groups if len(group) > 1 and is_plain(group)]
    return [[name for name in flags if name in group] for group in found]


def _stem(name: str) -> str:
    return re.split("[_. =:-]", name)[0]


def _name_of(columns: list[str], taken: list[str]) -> str:
    """Such as brand, for brand_a and brand_b."""
    sharing = [name for name in taken if _stem(name) == _stem(columns[0])]
    return _stem(columns[0]) if sharing == columns else " / ".join(columns)


def _checked(
    given: Combined, flags: Mapping[str, Array], effects: list[list[str]]
) -> dict[str, list[str]]:
    if not isinstance(given, Mapping):
        raise TypeError(f"combine must be True, or like {{'brand': ['a', 'b']}}, not {given!r}.")
    every = [column for columns in given.values() for column in columns]
    for name, columns in given.items():
        are_dummies = set(columns) <= flags.keys() and (
            np.sum([flags[column] for column in columns], axis=0).max() == 1
        )
        are_effects = set(columns) in map(set, effects)
        if len(set(every)) < len(every) or not (are_dummies or are_effects):
            raise DataError(
                f"The columns of {quoted(name)} must be features of 0 and 1, of which an item has "
                f"at most one, or else an effects coding, unlike {listing(columns)}."
            )
    return {name: list(columns) for name, columns in given.items()}
