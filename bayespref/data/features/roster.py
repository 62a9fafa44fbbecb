"""The items or subjects of new data, set against those of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.data.features.levels import levels_of
from bayespref.data.features.tables import Features
from bayespref.errors import DataError, listing
from bayespref.io.labels import positions


@dataclass(frozen=True, eq=False)
class Roster:
    """A fit's labels, followed by any new ones, and where to look up the new ones' features."""

    known: pd.Index
    new: pd.Index
    tables: tuple[Features, Features]
    imagined: Array | None = None
    """The new labels' terms, if they are no real combinations of features to be looked up."""

    @classmethod
    def match(
        cls, known: pd.Index, own: Features, asked: pd.Index, given: Features
    ) -> tuple["Roster", Array]:
        """Also returns the position on the roster of each label in `asked`."""
        position = np.arange(len(known)) if asked is known else positions(asked, known)
        is_new = position < 0
        position[is_new] = len(known) + np.arange(is_new.sum())
        return cls(known, asked[is_new], (given, own)), position

    def select(self, name: str, as_levels: bool, with_gaps: bool = False) -> pd.Series:
        """A feature of the new labels, from the new data's table or else from the fit's."""
        given, own = self.tables
        from_own = own.has(self.new) & ~given.has(self.new)
        parts = [
            table.select(name, self.new[chosen], as_levels, with_gaps)
            for table, chosen in ((given, ~from_own), (own, from_own))
            if chosen.any()
        ]
        if len(parts) == 1:
            return parts[0]
        joined = pd.concat([part.astype(object) for part in parts]).loc[self.new]
        is_text = any(levels_of(part) for part in parts)
        return joined.astype("category" if as_levels or is_text else float)

    def require_unchanged(self, names: Sequence[str], asked: pd.Index) -> None:
        """A fit knows a label by what it learned of it, and would ignore new features for it."""
        given, own = self.tables
        if given is own or given.table is None:
            return
        labels = asked[given.has(asked) & (positions(asked, self.known) >= 0)]
        for name in [name for name in names if len(labels) and given.table.find(name)]:
            old, new = (
                table.select(name, labels, True, own.may_lack(name)).to_numpy(object).astype(str)
                for table in (own, given)
            )
            changed = labels[old != new]
            if len(changed):
                raise DataError(
                    f"The {self.known.name} {listing(changed)} has another {name!r} than in the "
                    f"fit. To ask what the change would do, give the {self.known.name} a new label."
                )

    @classmethod
    def of_others(cls, known: pd.Index, asked: pd.Index, given: Features) -> tuple["Roster", Array]:
        """As `match`, for labels that are new even where they read like known ones."""
        return cls(known, asked, (given, given)), len(known) + np.arange(len(asked))

    @property
    def labels(self) -> pd.Index:
        return self.known.append(self.new) if len(self.new) else self.known

    @property
    def originals(self) -> pd.Index:
        """For each new label, the one that it is a variant of, or else itself."""
        same_as = self.tables[0].variant_of
        originals = [same_as.get(label, label) for label in self.new]
        return pd.Index([same_as.get(label, label) for label in originals], dtype=object)

    @property
    def fitted_originals(self) -> Array:
        """The positions of those among the known labels, or -1."""
        return positions(self.originals, self.known)

    def refuse_new(self, reason: str) -> None:
        if len(self.new):
            raise DataError(
                f"Cannot predict for {self.known.name} {listing(self.new)}, which the fit has "
                f"not seen: {reason}"
            )

    def refuse_new_unless(self, has_population: bool) -> None:
        if not has_population:
            self.refuse_new("only a posterior, from sample(), learns the population of subjects.")
