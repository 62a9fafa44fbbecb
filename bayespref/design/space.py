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
from bayespref.data.features.coding import estimable
from bayespref.data.intake import listed
from bayespref.errors import DataError, listing, quoted, suggestion
from bayespref.io.labels import as_text, fold
from bayespref.io.table import as_code

_RESERVED = ("version", "task", "alternative", "subject", "count", "none", "")


@dataclass(frozen=True)
class Block:
    """The orthonormal contrasts that code a feature or an interaction.

    Attributes:
        features: The numbers of its one or two features.
        table: An axis for each feature's levels, and a last one for the contrasts.
    """

    name: str
    features: tuple[int, ...]
    table: Array

    def of(self, profiles: Array) -> Array:
        return self.table[tuple(profiles[..., n] for n in self.features)]


@dataclass(frozen=True)
class Space:
    """All the products that can be made from some features, and the model's terms for them.

    Attributes:
        levels: By feature. A study of items has the one feature "item".
        crossed: The numbers of the two features of each interaction.
        linear: The features that have one slope.
        shown: For an interaction: which combinations of levels occur, unless all do.
    """

    levels: Mapping[str, list[object]]
    crossed: Sequence[tuple[int, int]] = ()
    linear: Sequence[str] = ()
    shown: Mapping[tuple[int, int], Array] = field(default_factory=dict)

    @classmethod
    def of(cls, features: object, interactions: object = (), linear: object = ()) -> "Space":
        if not isinstance(features, Mapping) or not features:
            raise TypeError(f"features must be like {{'brand': ['A', 'B']}}, not {features!r}.")
        space = cls({as_text(name): _levels(name, given) for name, given in features.items()})
        if len(set(map(fold, features))) < len(features):
            raise DataError(f"Two features have one name: {listing(features)}.")
        numbers = [space.names[space.find(name, "linear")] for name in listed("linear", linear)]
        for name in numbers:
            if not all(isinstance(level, Real) for level in space.levels[name]):
                raise DataError(
                    f"{quoted(name)} cannot be linear, since its levels are no numbers."
                )
        terms = listed("interactions", interactions)
        crossed = [space.pair(term, "interactions") for term in terms]
        if len(set(map(frozenset, crossed))) < len(crossed):
            raise DataError("interactions names one twice.")
        return cls(space.levels, crossed, numbers)

    @property
    def names(self) -> list[str]:
        return list(self.levels)

    @property
    def sizes(self) -> list[int]:
        return list(map(len, self.levels.values()))

    @property
    def categorical(self) -> list[str]:
        return [name for name in self.levels if name not in self.linear]

    @property
    def n_contrasts(self) -> int:
        return len(self.block_of)

    @property
    def first_levels(self) -> Array:
        """Where each feature starts in a list of all the features' levels."""
        return np.r_[0, np.cumsum(self.sizes)[:-1]]

    def find(self, name: object, asker: str) -> int:
        """A feature's number. `asker` is the argument that named it, for the message."""
        if as_text(name) not in self.levels:
            raise DataError(
                f"{asker} names {quoted(name)}, which is no feature.{suggestion(name, self.names)} "
                f"The features are {listing(self.names)}."
            )
        return self.names.index(as_text(name))

    def pair(self, name: object, asker: str) -> tuple[int, int]:
        """The numbers of an interaction's features."""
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
        """One for each feature, and then for each interaction."""
        plain = [self._plain(n) for n in range(len(self.levels))]
        bases = [zero_sum_basis(len(terms)) if terms.shape[1] > 1 else np.eye(1) for terms in plain]
        blocks = [Block(name, (n,), plain[n] @ bases[n]) for n, name in enumerate(self.levels)]
        for a, b in self.crossed:
            shape = len(plain[a]), len(plain[b])
            row, column = np.nonzero(self.shown.get((a, b), np.ones(shape)))
            basis = estimable(plain[a][row], plain[b][column], (bases[a], bases[b]))[0]
            table = (np.kron(plain[a], plain[b]) @ basis).reshape(*shape, basis.shape[1])
            blocks.append(Block(f"{self.names[a]}:{self.names[b]}", (a, b), table))
        return blocks

    def _plain(self, feature: int) -> Array:
        """Levels by terms: an indicator for each, or one standardised number."""
        if self.names[feature] not in self.linear:
            return np.eye(self.sizes[feature])
        amounts = self.amounts(feature)
        return ((amounts - amounts.mean()) / amounts.std())[:, None]

    @cached_property
    def block_of(self) -> Array:
        """Each contrast's position in `blocks`."""
        widths = [block.table.shape[-1] for block in self.blocks]
        return np.repeat(np.arange(len(widths)), widths)

    def contrasts(self, profiles: Array) -> Array:
        return np.concatenate([block.of(profiles) for block in self.blocks], axis=-1)

    def inestimable(self, information: Array) -> list[str]:
        """The features and interactions that reach into an information matrix's null space."""
        eigenvalues, eigenvectors = np.linalg.eigh(information)
        null_space = eigenvectors[:, eigenvalues <= 1e-10 * max(eigenvalues[-1], 1e-3)]
        is_lost = abs(null_space).sum(1) > 1e-5
        return [
            block.name
            for n, block in enumerate(self.blocks)
            if is_lost[self.block_of == n].any() or not block.table.size
        ]

    def frame(self, profiles: Array) -> pd.DataFrame:
        """The profiles' levels as a table. Text becomes categories, which keep their order."""
        columns: dict[str, object] = {}
        for (name, levels), codes in zip(self.levels.items(), profiles.T, strict=True):
            if all(isinstance(level, Real) for level in levels):
                columns[name] = np.array(levels)[codes]
            else:
                columns[name] = pd.Categorical.from_codes(codes, levels)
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
    """What a level is matched by. As when a file is read, 1.10 is 1.1, but 007 is a code."""
    return fold(level) if re.match("0[0-9]", as_text(level)) else as_code(level)


def _levels(name: object, given: object) -> list[object]:
    """A feature's levels, checked: all numbers, or else all text."""
    if fold(name) in _RESERVED or ":" in str(name):
        raise DataError(f"A feature cannot be called {quoted(name)}, or have a colon in its name.")
    if isinstance(given, str | Real | Mapping | set | frozenset):
        raise TypeError(f"{quoted(name)} needs a list of its levels, not {given!r}.")
    levels = listed("levels", given)
    levels = [level.item() if isinstance(level, np.generic) else level for level in levels]
    if any(pd.isna(level) is True or not as_text(level) for level in levels):
        raise DataError(f"{quoted(name)} has an empty level.")
    if not all(isinstance(level, Real) and not isinstance(level, bool) for level in levels):
        levels = list(map(as_text, levels))
    if len(levels) < 2 or len(set(map(_key, levels))) < len(levels):
        raise DataError(
            f"{quoted(name)} needs two or more levels, all different: {listing(levels)}."
        )
    return levels
