"""The values of a feature that a study showed, for products like a given one."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from bayespref.core.arrays import Array
from bayespref.errors import quoted
from bayespref.io.labels import as_text
from bayespref.models.solution import Solution

_BY_DESIGN = 0.001
"""The p-value below which levels are taken to have had ranges of their own."""


def studied(solution: Solution) -> pd.DataFrame:
    """The model's features of every fitted product."""
    data = solution.problem.data
    model = solution.problem.model
    columns = [
        data.item_table.select(
            name, data.described_items, name in model.levelled_features, with_gaps=True
        )
        for name in model.features_of("item")
    ]
    return pd.concat(columns, axis=1) if columns else pd.DataFrame()


def is_flag(values: pd.Series) -> bool:
    return values.dtype == float and bool(values.isin([0, 1]).all())


class Ranges:
    """From the features of the fitted products. Each brand, say, may have had its own prices."""

    def __init__(self, solution: Solution) -> None:
        self._products = studied(solution)
        features = solution.problem.structure.features
        self._crossed = set(map(frozenset, features.crossed if features else ()))
        self._table = solution.problem.data.item_table
        self.by_level = cache(self._by_level)

    def interact(self, one: str, other: str) -> bool:
        return frozenset([one, other]) in self._crossed

    def _amounts(self, name: str) -> pd.Series | None:
        own = self._products[name]
        if own.dtype == float:
            return own
        found = self._table.amounts_of(name, own.cat.categories)
        return None if found is None else pd.Series(np.r_[found, np.nan][own.cat.codes], own.index)

    def _by_level(self, name: str) -> dict[str, pd.DataFrame]:
        """For each feature whose levels had their own ranges of this one: their `min` and `max`."""
        values = self._amounts(name)
        found = {}
        applies = self._products[name].notna()
        values = None if values is None else values[applies]
        for other, levels in self._products[applies].drop(columns=name).items():
            n = len(levels)
            k = levels.nunique()
            if values is None or not 1 < k < n or (levels.dtype == float and k > 2):
                continue
            grouped = values.groupby(levels.map(as_text).to_numpy())
            within = np.sum((values - grouped.transform("mean")) ** 2)
            ratio = (values.var() * (n - 1) - within) / (k - 1) / max(within / (n - k), 1e-300)
            table = grouped.agg(["min", "max"])
            # A few products give the test no power, yet their own slopes would be extrapolated.
            is_apart = table["max"].min() < table["min"].max() and self.interact(name, str(other))
            has_one = (table["min"] == table["max"]).any() and self.interact(name, str(other))
            is_crossed = table["min"].nunique() == table["max"].nunique() == 1
            if not is_crossed and (is_apart or has_one or fdtrc(k - 1, n - k, ratio) < _BY_DESIGN):
                found[str(other)] = table
        return found

    def _limits(self, name: str, product: pd.Series) -> list[tuple[float, float, str]]:
        """The whole range, then those of this product's levels, each with whose it is."""
        values = self._amounts(name)
        found = [] if values is None else [(values.min(), values.max(), "")]
        for other, table in self.by_level(name).items():
            if (level := as_text(product[other])) in table.index:
                low, high = table.loc[level]
                found.append((low, high, f" where {quoted(other)} is {quoted(level)}"))
        return found

    def shown(self, name: str, product: pd.Series) -> Array:
        """The levels, or the numbers in order, that lie within all the ranges of this product."""
        own = self._products[name].dropna()
        values = self._amounts(name)
        values = None if values is None else values.dropna()
        for low, high, _ in self._limits(name, product):
            assert values is not None
            own = own[values.between(low, high)]
            values = values[values.between(low, high)]
        if own.dtype == float:
            return np.unique(own)
        return own.cat.remove_unused_categories().cat.categories.to_numpy(object)

    def usual(self, name: str, other: str, levels: Sequence[str]) -> Array:
        """The mean amount that went with each level, if they had their own; otherwise with all."""
        values = self._amounts(name)
        assert values is not None
        if other not in self.by_level(name):
            return np.full(len(levels), values.mean())
        means = values.groupby(self._products[other].map(as_text).to_numpy()).mean()
        return means[list(map(as_text, levels))].to_numpy()

    @property
    def uneven(self) -> dict[str, list[str]]:
        """The numbers whose range went with other features, and those.

        Codes of 1, 0 and -1 go with the other columns of their own feature, and are no amounts.
        """
        numbers = [
            str(name)
            for name, values in self._products.items()
            if values.dtype == float and values.nunique() > 2 and set(values) != {-1, 0, 1}
        ]
        return {name: list(self.by_level(name)) for name in numbers if self.by_level(name)}

    def exceeded_by(self, products: pd.DataFrame) -> list[str]:
        """In words, whatever these products have that the study did not show."""
        return [*self._outside(products), *self._unshown(products)]

    def conditions(self) -> list[tuple[str, str, list[str]]]:
        """Each conditional feature, one that decides whether it applies, and the levels that do."""
        found = []
        for name, applies in self._products.notna().items():
            for other, own in self._products.drop(columns=name).items():
                levels = own.map(as_text).astype(str)
                is_few = own.dtype != float or own.nunique() == 2
                is_few = is_few and own.notna().all()
                if is_few and not applies.all() and (applies.groupby(levels).nunique() == 1).all():
                    found.append((str(name), str(other), list(levels[applies].unique())))
        return found

    def never_shown(self) -> list[tuple[str, str, str, str]]:
        """The pairs of levels that no product had, though chance would have joined them."""
        found = []
        n = len(self._products)
        levelled = [str(name) for name, own in self._products.items() if own.dtype != float]
        for one, other in combinations([name for name in levelled if name != "item"], 2):
            counts = pd.crosstab(self._products[one], self._products[other])
            expected = np.outer(counts.sum(axis=1), counts.sum()) / n
            is_telling = self.interact(one, other) | (expected > -np.log(_BY_DESIGN / counts.size))
            for row, column in np.argwhere((counts.to_numpy() == 0) & is_telling):
                found.append((one, counts.index[row], other, counts.columns[column]))
        return found

    def _unshown(self, products: pd.DataFrame) -> list[str]:
        found = [
            f"{quoted(one)} was never {quoted(level)} where {quoted(other)} is {quoted(its)}"
            for one, level, other, its in self.never_shown()
            if (
                (products[one].astype(object) == level) & (products[other].astype(object) == its)
            ).any()
        ]
        for name, other, levels in self.conditions():
            for level, applies in zip(
                products[other].map(as_text), products[name].notna(), strict=True
            ):
                if applies != (level in levels):
                    how = "never" if applies else "always"
                    found.append(
                        f"{quoted(name)} {how} applied where {quoted(other)} is {quoted(level)}"
                    )
        return list(dict.fromkeys(found))

    def _outside(self, products: pd.DataFrame) -> list[str]:
        outside: dict[tuple[str, float, float, str], dict[float, None]] = {}
        for name in map(str, products):
            if not products[name].dtype == self._products[name].dtype == float:
                continue
            margin = 1e-6 * np.ptp(self._products[name])  # Files round through single precision.
            for _, product in products[[name, *self.by_level(name)]].drop_duplicates().iterrows():
                for low, high, whose in self._limits(name, product):
                    if product[name] < low - margin or product[name] > high + margin:
                        outside.setdefault((name, low, high, whose), {})[product[name]] = None
                        break
        return [
            f"{quoted(name)} is {', '.join(f'{one:g}' for one in list(values)[:4])}, but was "
            + (f"studied from {low:g} to {high:g}" if high > low else f"always {low:g}")
            + whose
            for (name, low, high, whose), values in outside.items()
        ]
