"""The features and levels of a study, and the model that will be fitted to it.

A *profile* is a row of level numbers, one for each feature.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, zero_sum_basis
from bayespref.data.features.interactions import estimable
from bayespref.data.intake import listed
from bayespref.errors import DataError, listing, quoted, suggestion
from bayespref.io.labels import as_text, fold
from bayespref.io.table import as_code

KEYS = ("version", "task", "alternative")


@dataclass(frozen=True)
class Block:
    """Orthonormal contrasts of a feature or an interaction, with an axis for each one's levels."""

    name: str
    features: tuple[int, ...]
    table: Array

    def of(self, profiles: Array) -> Array:
        return self.table[tuple(profiles[..., n] for n in self.features)]


@dataclass(frozen=True)
class Space:
    levels: Mapping[str, list[object]]
    crossed: Sequence[tuple[int, int]] = ()
    linear: Sequence[str] = ()
    shown: Mapping[tuple[int, int], Array] = field(default_factory=dict)
    """For an interaction: which combinations of levels occur, unless all do."""

    @classmethod
    def of(cls, features: object, interactions: object = (), linear: object = ()) -> "Space":
        if not isinstance(features, Mapping) or not features:
            raise TypeError(f"features must be like {{'brand': ['A', 'B']}}, not {features!r}.")
        space = cls({as_text(name): _checked(name, own) for name, own in features.items()})
        if len(set(map(fold, features))) < len(features):
            raise DataError(f"Two features have one name: {listing(features)}.")
        numbers = [space.names[space.find(name, "linear")] for name in listed("linear", linear)]
        for name in numbers:
            if not all(isinstance(level, Real) for level in space.levels[name]):
                raise DataError(
                    f"{quoted(name)} cannot be linear, since its levels are no numbers."
                )
        crossed = [space.pair(one, "interactions") for one in listed("interactions", interactions)]
        if len(set(map(frozenset, crossed))) < len(crossed):
            raise DataError("interactions names one twice.")
        return cls(space.levels, crossed, numbers)

    @property
    def names(self) -> list[str]:
        return list(self.levels)

    @property
    def sizes(self) -> list[int]:
        return list(map(len, self.levels.values()))

    def find(self, name: object, asker: str) -> int:
        if as_text(name) not in self.levels:
            raise DataError(
                f"{asker} names {quoted(name)}, which is no feature.{suggestion(name, self.names)} "
                f"The features are {listing(self.names)}."
            )
        return self.names.index(as_text(name))

    def pair(self, name: object, asker: str) -> tuple[int, int]:
        sides = name if isinstance(name, tuple | list) else str(name).split(":")
        if len(sides) != 2 or sides[0] == sides[1]:
            raise DataError(f"An interaction joins two features, as 'brand:price' does: {name!r}.")
        return self.find(sides[0], asker), self.find(sides[1], asker)

    def level_numbers(self, feature: int, given: object, asker: str) -> Array:
        name = self.names[feature]
        wanted = listed(asker, given)
        found = pd.Index(list(map(_key, self.levels[name]))).get_indexer(list(map(_key, wanted)))
        if (found < 0).any() or not wanted:
            raise DataError(
                f"{asker} names {listing(np.array(wanted, object)[found < 0]) or 'nothing'}, but "
                f"the levels of {quoted(name)} are {listing(self.levels[name], 15)}."
            )
        return found

    def amounts(self, feature: int) -> Array:
        return np.array(self.levels[self.names[feature]], dtype=float)

    @cached_property
    def blocks(self) -> list[Block]:
        plain = [self._plain(n) for n in range(len(self.levels))]
        bases = [zero_sum_basis(len(one)) if one.shape[1] > 1 else np.eye(1) for one in plain]
        found = [Block(name, (n,), plain[n] @ bases[n]) for n, name in enumerate(self.levels)]
        for a, b in self.crossed:
            shape = len(plain[a]), len(plain[b])
            row, column = np.nonzero(self.shown.get((a, b), np.ones(shape)))
            basis = estimable(plain[a][row], plain[b][column], (bases[a], bases[b]))[0]
            table = (np.kron(plain[a], plain[b]) @ basis).reshape(*shape, basis.shape[1])
            found.append(Block(f"{self.names[a]}:{self.names[b]}", (a, b), table))
        return found

    def _plain(self, feature: int) -> Array:
        """Levels by terms: an indicator for each, or one standardised number."""
        if self.names[feature] not in self.linear:
            return np.eye(self.sizes[feature])
        amounts = self.amounts(feature)
        return ((amounts - amounts.mean()) / amounts.std())[:, None]

    @cached_property
    def owner(self) -> Array:
        """The position in `blocks` of each contrast."""
        return np.repeat(np.arange(len(self.blocks)), [one.table.shape[-1] for one in self.blocks])

    def contrasts(self, profiles: Array) -> Array:
        return np.concatenate([block.of(profiles) for block in self.blocks], axis=-1)

    def inestimable(self, information: Array) -> list[str]:
        """The features and interactions that this information leaves open."""
        sizes, directions = np.linalg.eigh(information)
        is_open = abs(directions[:, sizes <= 1e-10 * max(sizes[-1], 1e-3)]).sum(1) > 1e-5
        return [
            block.name
            for n, block in enumerate(self.blocks)
            if is_open[self.owner == n].any() or not block.table.size
        ]

    def frame(self, profiles: Array) -> pd.DataFrame:
        """Text becomes categories, which keep the levels' order."""
        columns = {}
        for (name, levels), own in zip(self.levels.items(), profiles.T, strict=True):
            is_numeric = all(isinstance(level, Real) for level in levels)
            columns[name] = (
                np.array(levels)[own] if is_numeric else pd.Categorical.from_codes(own, levels)
            )
        return pd.DataFrame(columns)

    def profiles(self, table: pd.DataFrame, asker: str) -> Array:
        """The level numbers of a table with a column for each feature."""
        columns = []
        for n, name in enumerate(self.names):
            if name not in table:
                raise DataError(f"{asker} has no column {quoted(name)}.")
            codes, values = pd.factorize(table[name], use_na_sentinel=False)
            columns.append(self.level_numbers(n, list(values), asker)[codes])
        return np.column_stack(columns)


def _key(level: object) -> str:
    """As a file would be read back, in which 1.1 and 1.10 are one number but 007 is a code."""
    return fold(level) if re.match("0[0-9]", as_text(level)) else as_code(level)


def _checked(name: object, given: object) -> list[object]:
    if fold(name) in (*KEYS, "subject", "count", "none", "") or ":" in str(name):
        raise DataError(f"A feature cannot be called {quoted(name)}, or have a colon in its name.")
    if isinstance(given, str | Real | Mapping | set | frozenset):
        raise TypeError(f"{quoted(name)} needs a list of its levels, not {given!r}.")
    levels = [one.item() if isinstance(one, np.generic) else one for one in listed("levels", given)]
    if any(pd.isna(level) is True or not as_text(level) for level in levels):
        raise DataError(f"{quoted(name)} has an empty level.")
    if not all(isinstance(level, Real) and not isinstance(level, bool) for level in levels):
        levels = list(map(as_text, levels))
    if len(levels) < 2 or len(set(map(_key, levels))) < len(levels):
        raise DataError(
            f"{quoted(name)} needs two or more levels, all different: {listing(levels)}."
        )
    return levels
