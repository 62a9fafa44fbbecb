"""Tables of features of items or subjects."""

import re
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.data.features.codebook import Codebook
from bayespref.data.features.columns import (
    check_levels,
    check_numbers,
    interpret,
    state_missing_levels,
    with_gaps_empty,
    with_many_amounts_as_numbers,
)
from bayespref.errors import DataError, listing, quoted
from bayespref.io.labels import as_text, fold, positions
from bayespref.io.money import amounts, currency
from bayespref.io.table import Column, Source, Table


@dataclass(frozen=True, eq=False)
class Features:
    """Features by label. A column is interpreted only when a model asks for it."""

    noun: str
    table: Table | None = None
    labels: Sequence[str] = ()
    keys: Sequence[str] = ()
    """The column that holds the labels, if one does."""
    blank: str | None = None
    """The label of the option of choosing nothing, which has no features."""
    beside: Sequence[str] = ()
    """Other columns of the judgments' own table, which could be made features."""
    made_of: Sequence[str] = ()
    """The columns of that table that name the items."""
    variant_of: Mapping[object, object] = field(default_factory=dict)
    """Labels that are another item with some feature changed, and so share any residual with it."""
    conditional: Sequence[str] = ()
    """The features in which an empty cell means "does not apply"."""
    amounts: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """From a codebook: by the folded name of a feature, the amount of each of its levels."""
    is_labelled: bool = False
    """Whether a codebook has been applied, which must not happen twice."""
    has_no_codes: bool = False
    """Whether the user has said that a number such as 999 is what it says."""
    has_no_opt_out: bool = False
    """Whether the user has said that an item whose features are all 0 is a product."""

    @classmethod
    def read(
        cls, source: "Source | Features | None", noun: str, key: str | None = None
    ) -> "Features":
        """Labels come from a column named `key` or `noun`, or else from the index."""
        if source is None or isinstance(source, Features):
            return source or cls(noun)
        table = Table(source, [key, noun])
        column = (table.find(key) if key else None) or table.find(noun)
        if column is None and table.index_is_row_numbers:
            column = table.find("") or table.column(key or noun)
        if column is None:
            _refuse_unused_key(table, noun)
            column = Column(table, noun, table.frame.index.to_series())
        (codes,), index = table.labels([column], noun)
        column.reject(pd.Series(codes).duplicated().to_numpy(), f"names the same {noun} again.")
        return cls(noun, table, [as_text(label) for label in index[codes]], [column.name])

    def with_levels(self, names: Sequence[object], codebook: Codebook) -> "Features":
        """The same, with these features and the codebook's as categories, if it has them."""
        entries = {} if self.is_labelled else codebook
        wanted = {*map(fold, names), *entries} - set(map(fold, self.keys))
        if self.table is None or wanted.isdisjoint(map(fold, self.table.names)):
            return self
        frame = self.table.frame.copy()
        for n, name in enumerate(self.table.names):
            if fold(name) in wanted:
                column = self.table.at(n)
                column = with_gaps_empty(column) if self.may_lack(name) else column
                entry = entries.get(fold(name))
                may_merge = self.noun == "subject"
                levels = entry.applied(column, may_merge) if entry else interpret(column, True)
                frame.isetitem(n, levels.array)
        return replace(self, table=Table(frame)).labelled_by(entries)

    def with_amounts(self) -> "Features":
        """The same, with any column of many prices such as '$5.49' as numbers."""
        if self.table is None:
            return self
        frame = self.table.frame.copy(deep=False)
        for n, name in enumerate(self.table.names):
            if name not in self.keys and frame.iloc[:, n].map(type).eq(str).any():
                frame.isetitem(n, with_many_amounts_as_numbers(self.table.at(n)).series)
        table = copy(self.table)
        table.frame = frame
        return replace(self, table=table)

    def labelled_by(self, codebook: Codebook) -> "Features":
        """For a table whose levels now are the codebook's labels."""
        priced = {
            name: dict(zip(entry.labels, entry.amounts, strict=True))
            for name, entry in codebook.items()
            if entry.amounts
        }
        return replace(self, amounts={**self.amounts, **priced}, is_labelled=True)

    @property
    def are_profiles(self) -> bool:
        """Whether the labels are only combinations of the features."""
        return self.table is not None and not self.keys

    def may_lack(self, name: str) -> bool:
        return fold(name) in map(fold, self.conditional)

    def amounts_of(self, name: str, levels: Sequence[object] | Array | pd.Index) -> Array | None:
        """What these levels stand for: by the codebook, or else by their text, such as '$1.25'."""
        known = self.amounts.get(fold(name), {})
        if len(levels) and all(level in known for level in levels):
            return np.array([known[str(level)] for level in levels])
        return amounts(levels)

    def is_priced(self, name: str, levels: Sequence[str]) -> bool:
        """Whether the levels are surely amounts, and not codes that look like them."""
        return fold(name) in self.amounts or bool(currency(levels))

    def kinds(self, names: Sequence[str], labels: pd.Index, levelled: Sequence[str] = ()) -> str:
        """Which of these features are numbers and which are levels, in words."""
        numbers = []
        levels = []
        for name in names:
            try:
                real = labels[self.describes(labels)]
                values = self.select(name, real, name in levelled, self.may_lack(name))
            except DataError:
                continue
            where = ", where it applies" * bool(values.isna().any())
            if isinstance(values.dtype, pd.CategoricalDtype):
                levels.append(f"{name} ({len(values.cat.categories):,}{where})")
            else:
                numbers.append(f"{name} ({values.min():g} to {values.max():g}{where})")
        found = {"numbers": numbers, "levels": levels}
        return "; ".join(f"as {kind}: {', '.join(own)}" for kind, own in found.items() if own)

    def has(self, labels: pd.Index) -> Array:
        return (positions(labels, self.labels) >= 0) & self.describes(labels)

    def describes(self, labels: pd.Index) -> Array:
        """Which of these can have features."""
        return np.ones(len(labels), bool) if self.blank is None else labels != self.blank

    def knows(self, name: str) -> bool:
        return name == self.noun or bool(self.table and self.table.find(name))

    def require(self, names: Sequence[str]) -> None:
        """Say what to write if features are columns of the judgments' own table."""
        beside = set(map(fold, [*self.beside, *self.made_of]))
        lacking = [name for name in names if not self.knows(name) and fold(name) in beside]
        if not lacking:
            return
        if self.noun == "item":
            remedy = option("item", list(dict.fromkeys([*self.made_of, *lacking])))
            reason = "Each combination of those is then an item, so they may vary from row to row"
        else:
            remedy = option("subjects", lacking)
            reason = "Each subject must have one value"
        raise DataError(
            f"The table of judgments has {listing(lacking)}, but not yet as a feature of the "
            f"{self.noun}s. Read the data with {remedy}. {reason}."
        )

    def feature_names(self) -> list[str]:
        return [name for name in (self.table.names if self.table else []) if name not in self.keys]

    def select(
        self, name: str, labels: pd.Index, as_levels: bool = False, with_gaps: bool = False
    ) -> pd.Series:
        """One feature of these labels: numbers, or categories if it is text or `as_levels`.

        `with_gaps` is for callers that can take NaN for "does not apply".
        """
        if name == self.noun and not (self.table and self.table.find(name)):
            texts = [as_text(label) for label in labels]
            return pd.Series(pd.Categorical(texts, texts), index=labels, name=name)
        column = self._column(name, labels, with_gaps)
        values = interpret(column, as_levels or name == self.noun)
        if values.isna().any() and self.may_lack(name) and not with_gaps:
            raise DataError(
                f"The feature {quoted(name)} does not apply to some items, but is needed for all "
                "here. A conditional feature can be one of the item_features of a Scale or a map."
            )
        if values.isna().any() and not with_gaps:
            raise DataError(
                f"{column.table.place(int(values.isna().argmax()))}: the feature {quoted(name)} is "
                f"missing for {listing(labels[values.isna().to_numpy()])}."
            )
        return values.set_axis(labels).rename(name)

    def check(self, name: str, labels: pd.Index, as_levels: bool = False) -> None:
        """Before a feature is used: refuse one that has two readings."""
        if name == self.noun:
            return
        column = self._column(name, labels[self.describes(labels)], self.may_lack(name))
        values = interpret(column, as_levels)
        if values.dtype == float:
            check_numbers(column, values.to_numpy(), self.has_no_codes)
        elif not as_levels:
            check_levels(column)
            state_missing_levels(column)

    def _column(self, name: str, labels: pd.Index, with_gaps: bool) -> Column:
        if not self.describes(labels).all():
            raise DataError(
                f"The none option has no {quoted(name)}, which is needed here. A fit takes such "
                "an option only if the data that it was fitted to had it."
            )
        self.require([name])
        if self.table is None:
            raise DataError(
                f"The feature {quoted(name)} is needed for {listing(labels, 3)}, but the data "
                f"have no table of {self.noun} features. Pass one as {self.noun}s=..."
            )
        found = self.table.column(name)
        rows = positions(labels, self.labels)
        if (rows < 0).any():
            raise DataError(
                f"{self.table.source} of {self.noun} features has no row for "
                f"{listing(labels[rows < 0])}; it has {listing(self.labels, 4)}."
            )
        part = Table(self.table.frame.iloc[rows])
        part.may_use_decimal_commas = self.table.may_use_decimal_commas
        column = Column(part, found.name, found.series.iloc[rows])
        return with_gaps_empty(column) if with_gaps else column


def _refuse_unused_key(table: Table, noun: str) -> None:
    """Row numbers can pass for numbered labels, and would then give features to the wrong ones."""
    index = table.frame.index
    if index.name is not None or not pd.api.types.is_integer_dtype(index):
        return
    for position, name in enumerate(table.names):
        cells = table.at(position).series
        is_key = re.search(rf"(?:^|[ _])id$|^{noun}s?(?:[ _]?(?:id|no|number))?$", name.casefold())
        if is_key and list(map(as_text, cells)) != list(map(as_text, index)):
            raise DataError(
                f"The table of {noun}s has no column {noun!r}. If {quoted(name)} names the "
                f"{noun}s, rename it or use set_index({name!r}). If the row numbers do, use "
                f"rename_axis({noun!r})."
            )
