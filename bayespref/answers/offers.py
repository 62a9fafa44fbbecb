"""A market's products as a table of features, and further products to score beside them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.answers.ranges import studied
from bayespref.answers.selection import Market, described, products
from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.data.features.coding import Coding
from bayespref.data.features.levels import amount_among, levels_of
from bayespref.data.features.tables import Features
from bayespref.errors import DataError, listing, quoted, suggestion
from bayespref.io.labels import as_text, positions
from bayespref.io.table import Table
from bayespref.models.solution import Solution


@dataclass(frozen=True)
class Offer:
    """`shown` and `scored` are the labels for the user and for the fit, with any none option last.

    `table` has the model's features of the products.
    """

    solution: Solution
    shown: pd.Index
    scored: pd.Index
    features: Features
    table: pd.DataFrame

    @classmethod
    def of(cls, solution: Solution, market: Market, least: int = 2) -> "Offer":
        problem = solution.problem
        if not (problem.structure.features and problem.model.features_of("item")):
            raise DataError(f"This needs a model with item features, unlike {problem.model!r}.")
        shown, scored, features = products(solution, market, least)
        order = np.argsort(~problem.data.item_table.describes(shown), kind="stable")
        shown = shown[order]
        scored = scored[order]
        real = scored[problem.data.item_table.describes(shown)]
        if features.table is not None:
            table = described(solution, features, real)
        elif ((found := positions(real, studied(solution).index)) >= 0).all():
            table = studied(solution).iloc[found]
        else:
            raise DataError(f"The fit has no item {listing(real[found < 0])}.")
        return cls(solution, shown, scored, features, table.set_axis(shown[: len(real)]))

    def row_of(self, item: object) -> int:
        (row,) = positions([item], self.table.index)
        if row < 0:
            raise DataError(
                f"The market has no product {quoted(item)}; it has {listing(self.shown)}."
            )
        return int(row)

    def require_feature(self, name: str) -> None:
        if name not in self.table:
            raise DataError(
                f"{quoted(name)} is not an item feature of the model."
                + suggestion(name, self.table.columns)
            )

    def changed(self, rows: Array, changes: list[dict[str, object]]) -> pd.DataFrame:
        """These products, each with some other features."""
        own = self.table.astype(object).iloc[rows].to_dict("records")
        return pd.DataFrame(
            [one | change for one, change in zip(own, changes, strict=True)], dtype=object
        )

    def beside(
        self, others: pd.DataFrame, origins: Array | None = None
    ) -> tuple[pd.Index, Features]:
        """The market's items and then these others, which may be changed ones of those rows."""
        names = ["The product"] * len(others) if origins is None else self.shown[origins]
        labels = [f"{name} (variant {n + 1})" for n, name in enumerate(names)]
        known = self.table.iloc[: 0 if self.features.table is None else None].astype(object)
        frame = pd.concat([known, others[list(self.table)].astype(object)], ignore_index=True)
        for name, own in self.table.items():
            if own.dtype != float:
                frame[name] = pd.Categorical(frame[name].map(as_text, na_action="ignore"))
        every = [*map(as_text, self.scored[: len(known)]), *labels]
        variant_of = dict(self.features.variant_of)
        variant_of |= (
            {} if origins is None else dict(zip(labels, self.scored[origins], strict=True))
        )
        features = Features("item", Table(frame.set_axis(every)), every, variant_of=variant_of)
        return self.scored.append(pd.Index(labels, name="item")), features

    def markets_with(self, origins: Array) -> list[Array]:
        """For each changed product: the positions, among `beside`'s items, of its market."""
        subsets = np.tile(np.arange(len(self.scored)), (len(origins), 1))
        subsets[np.arange(len(origins)), origins] = len(self.scored) + np.arange(len(origins))
        return list(subsets)

    def amounts(self, name: str, values: pd.Series | None = None) -> Array:
        """A feature of the products, or of other ones, as numbers. NaN where it does not apply."""
        values = self.table[name] if values is None else values
        levels = self.levels(name)
        if levels is None:
            return values.to_numpy(float)
        known = self.solution.problem.data.item_table.amounts_of(name, levels)
        if known is None:
            raise DataError(f"The levels of {quoted(name)} are no amounts: {listing(levels)}.")
        found = positions(values, levels)
        return np.array(
            [
                known[n] if n >= 0 else amount_among(as_text(one), levels, known)
                for n, one in zip(found, values, strict=True)
            ]
        )

    def levels(self, name: str) -> list[str] | None:
        return levels_of(studied(self.solution)[name]) or None

    def price_range(self, name: str) -> tuple[float, float]:
        """The amounts that can be scored: any for a number, and for levels those between them."""
        self.require_feature(name)
        if self.levels(name) is None:
            return -np.inf, np.inf
        coding = self.solution.problem.structure.features
        if not isinstance(coding, Coding) or (known := coding.scales[name].amounts) is None:
            raise DataError(
                f"This needs worths between the levels of {quoted(name)}. Fit a Scale, with it as "
                f"a number or with its amounts in a codebook ({option('labels')})."
            )
        return known.min(), known.max()
