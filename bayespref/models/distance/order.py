"""The physical order of the stimuli in difference scaling (Maloney and Yang 2003)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.data.features.roster import Roster
from bayespref.data.features.tables import Features
from bayespref.errors import DataError, listing, quoted
from bayespref.io.labels import positions


class Order:
    """From a list of labels, or the name of a numeric feature."""

    def __init__(self, given: Sequence[object] | str, items: pd.Index, features: Features) -> None:
        self._given = given
        self.rank = self._ranks(
            items, features.select(str(given), items) if self._is_named else None
        )
        if len(np.unique(self.rank)) < len(items):
            tied = items[pd.Index(self.rank).duplicated(keep=False)]
            raise DataError(f"{quoted(given)} cannot order {listing(tied)}, which share a value.")
        self.levels = pd.Series(self.rank, items, name=given if self._is_named else None)
        """What a scale is drawn against: the feature, or numeric labels, or else their order."""
        numbers = pd.to_numeric(items, errors="coerce").to_numpy(float)
        steps = np.diff(numbers[np.argsort(self.rank)])
        if not self._is_named and ((steps > 0).all() or (steps < 0).all()):
            self.levels = pd.Series(numbers, items, name="level")

    @property
    def _is_named(self) -> bool:
        return isinstance(self._given, str)

    def with_new(self, items: Roster) -> Array:
        if not len(items.new):
            return self.rank
        feature = items.select(str(self._given), as_levels=False) if self._is_named else None
        return np.r_[self.rank, self._ranks(items.new, feature)]

    def _ranks(self, items: pd.Index, feature: pd.Series | None) -> Array:
        if feature is not None and feature.dtype != float:
            raise DataError(f"order needs a numeric feature, and {quoted(self._given)} has levels.")
        if feature is not None:
            return feature.to_numpy()
        rank = positions(items, self._given)
        if (rank < 0).any():
            raise DataError(f"order does not list the item {listing(items[rank < 0])}.")
        return rank + 1.0
