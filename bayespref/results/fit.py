"""What estimates and posteriors have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bayespref.arrays import Array, Values, n_draws, take_draws
from bayespref.data import Judgments
from bayespref.data.files import FilePath
from bayespref.data.table import Source
from bayespref.errors import DataError
from bayespref.models import Model
from bayespref.models.factors import Factors
from bayespref.models.problem import Problem
from bayespref.models.weighted_sum import normalised
from bayespref.results import market, prediction
from bayespref.results.naming import entry_names
from bayespref.results.summary import Summary, compact
from bayespref.results.writing import write_csv

Quantity = Callable[[Values], Values]
"""Named arrays computed from a fit's values, draw by draw."""

INTERVAL = 0.9


class Fit(ABC):
    """A fitted model: an `Estimate` or a `Posterior`.

    Attributes:
        engine, seed: How it was fitted. The same seed gives the same result.
        doubts: The warnings that the fit gave.
    """

    def __init__(
        self, problem: Problem, values: Values, engine: str, seed: int, doubts: Sequence[str]
    ) -> None:
        self._problem, self._values = problem, values
        self.engine, self.seed, self.doubts = engine, seed, tuple(doubts)

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._problem.model

    @property
    def data(self) -> Judgments:
        """The data that were fitted."""
        return self._problem.data

    @property
    def items(self) -> pd.DataFrame:
        """A row per item: its score, or its coordinates, with their uncertainty."""
        return self._table(self._problem.structure.item_columns, self.data.items)

    @property
    def subjects(self) -> pd.DataFrame:
        """A row per subject: whatever the model gives each one, with its uncertainty."""

        def columns(values: Values) -> Values:
            own = self._problem.structure.subject_columns(values)
            return own | self._problem.response.subject_columns(values)

        return self._table(columns, self.data.subjects)

    @property
    def coefficients(self) -> pd.DataFrame:
        """Effects of features, in the user's units, and the parameters of the response."""
        problem = self._problem
        wanted = [*problem.structure.coefficients, *problem.response.coefficients]
        names = [name for name in wanted if name in self._values]

        def entries(values: Values) -> Values:
            flat = [values[name].reshape(n_draws(values), -1) for name in names]
            return {"estimate": np.hstack([np.zeros((n_draws(values), 0)), *flat])}

        labels = [label for name in names for label in entry_names(problem, name)]
        return self._table(entries, pd.Index(labels, name="coefficient"))

    @cached_property
    def scores(self) -> pd.DataFrame:
        """Every subject's latent score for every item; higher is better."""
        return prediction.score_table(self, lambda score: score)

    @property
    def effects(self) -> pd.Series:
        """For additive models: the effects by (factor, level), each factor's mean square being 1.

        For a posterior this is the mean shape; `coefficients` has the uncertainty.
        """
        factors = self._factors
        mean = normalised(self._shown._values["effect"].mean(0), factors)[0]
        return pd.Series(mean, factors.index, name="effect")

    @property
    def weights(self) -> pd.DataFrame:
        """Subjects by factors, or for INDSCAL by dimensions. `subjects` has the uncertainty."""
        if "item_coords" in self._values and "weight" in self._values:
            mean = self._shown._values["weight"].mean(0)
            return pd.DataFrame(mean, self.data.subjects, self._problem.coords["dimension"])
        return self._by_factor("weight")

    @property
    def importance(self) -> pd.DataFrame:
        """For additive models: each factor's share of the range of a subject's scores."""
        return self._by_factor("importance")

    @property
    def _factors(self) -> Factors:
        factors = getattr(self._problem.structure, "factors", None)
        if factors is None:
            raise AttributeError(f"Only additive models have factors, and this is {self.model!r}.")
        return factors

    def _by_factor(self, kind: str) -> pd.DataFrame:
        names, columns = (
            self._factors.names,
            self._problem.structure.subject_columns(self._shown._values),
        )
        means = [columns[f"{name}_{kind}"].mean(0) for name in names]
        return pd.DataFrame(np.column_stack(means), self.data.subjects, names)

    def selection_probabilities(self) -> pd.DataFrame:
        """For `IdealPoint`: each subject's chance of selecting each item.

        It is inversely proportional to the squared distance (DeSarbo, De Soete and Eliashberg
        1987, equation 14). That is a descriptive rule, not the likelihood that was fitted.
        """
        if not getattr(self._problem.structure, "ideal_point", False):
            raise DataError("selection_probabilities applies to IdealPoint only.")

        def luce(score: Array) -> Array:
            nearness = 1 / np.maximum(-score, 1e-300)
            return nearness / nearness.sum(-1, keepdims=True)

        return prediction.score_table(self, luce)

    def feature_correlations(
        self, features: Sequence[str] | None = None, *, of: str = "items"
    ) -> pd.DataFrame:
        """For maps: how each feature of the "items" or "subjects" correlates with each dimension.

        By default the features are the model's, or all that the data have if it uses none. The
        correlations are with the estimated (or posterior mean) coordinates.
        """
        from bayespref.results.maps import feature_correlations

        return feature_correlations(self, features, of)

    def predict(
        self, data: Judgments | None = None, *, level: float | None = INTERVAL, seed: int = 0
    ) -> pd.DataFrame:
        """Probabilities for each row of `data`, in its order and with its index.

        `data` are by default those fitted. Others must be of the same kind, and need no answers.
        New items need features. New subjects follow from theirs, or in a posterior are drawn from
        the population (repeatably, by `seed`). Each column has an interval, unless `level` is None.
        """
        return prediction.predict(self, self.data if data is None else data, level, seed)

    def simulate(self, data: Judgments | None = None, *, seed: int | None = None) -> Judgments:
        """New answers to the tasks of `data`, by default those that were fitted.

        A posterior uses one random draw. A task with a count of n is answered n times.
        """
        return prediction.simulate(self, self.data if data is None else data, seed)

    def shares(
        self,
        items: Sequence[object] | None = None,
        *,
        new_items: Source | None = None,
        subjects: Sequence[object] | None = None,
        level: float | None = INTERVAL,
    ) -> pd.DataFrame:
        """Market shares: each item's chance of being chosen first, averaged over the subjects.

        Args:
            items: The items on the market. By default all that were fitted.
            new_items: A table of features of items that join them. The result then also has
                each share `before` they did, and the `change`.
            subjects: The subjects who choose. By default all that were fitted.
        """
        return market.shares(self, items, new_items, subjects, level)

    def ranks(
        self,
        items: Sequence[object] | None = None,
        *,
        new_items: Source | None = None,
        subjects: Sequence[object] | None = None,
        level: float = INTERVAL,
    ) -> pd.DataFrame:
        """Each item's median rank with an interval, and the probability that it is truly best.

        Items are ranked by their mean score over `subjects`. The arguments are as for `shares`.
        """
        return market.ranks(self, items, new_items, subjects, level)

    def beats(
        self,
        items: Sequence[object] | None = None,
        *,
        new_items: Source | None = None,
        subjects: Sequence[object] | None = None,
    ) -> pd.DataFrame:
        """The probability that the row's item truly has a higher mean score than the column's.

        For the chance that it wins one comparison, use `predict` or `shares`.
        """
        return market.beats(self, items, new_items, subjects)

    def save(self, path: FilePath) -> None:
        """Write the model, the data and the results to one NetCDF file, for `bayespref.load`."""
        from bayespref.results.storage import save

        save(self, path)

    def export(self, folder: FilePath) -> list[Path]:
        """Write the main tables into a folder, as CSV that a spreadsheet can open safely."""
        return [
            write_csv(table, Path(folder, f"{name.lower()}.csv"))
            for name, table in self._tables().items()
        ]

    def summary(self) -> Summary:
        """The model, the data, how the fit went, and the main tables."""
        response = self._problem.response
        facts = {"Data": repr(self.data), "Link": response.link, **self._facts()}
        notes = [*self.doubts, *response.notes, *self._notes(), *filter(None, [self.data.note])]
        return Summary(
            f"{self._kind()} of {self.model!r}",
            facts,
            notes,
            {name: compact(table) for name, table in self._tables().items()},
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"Items": self.items, "Subjects": self.subjects, "Coefficients": self.coefficients}
        return {name: table for name, table in tables.items() if table.size}

    def __repr__(self) -> str:
        facts = "; ".join(list(self._facts().values())[:2])
        return f"<{self._kind()} of {self.model!r} for {self.data!r}: {facts}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _table(self, quantity: Quantity, index: pd.Index) -> pd.DataFrame:
        """Each array of `quantity` as a column, followed by the columns of its uncertainty."""
        if not quantity(take_draws(self._values, slice(1))):  # Spares finding errors for nothing.
            return pd.DataFrame(index=index)
        arrays = quantity(self._shown._ensemble)
        described = {name: self._describe(array) for name, array in arrays.items()}
        columns = {name: statistics.pop("") for name, statistics in described.items()}
        for name, statistics in described.items():
            prefix = "" if name in ("score", "estimate") else f"{name}_"
            columns |= {prefix + statistic: value for statistic, value in statistics.items()}
        return pd.DataFrame(columns, index=index)

    def _bands(self, quantity: Quantity, level: float | None) -> Values:
        return {
            name: self._band(array, level)
            for name, array in quantity(self._shown._ensemble).items()
        }

    @property
    def _shown(self) -> "Fit":
        """What tables and pictures show. Distinct modes would average to none of them."""
        return self

    @property
    @abstractmethod
    def _ensemble(self) -> Values:
        """The values from which any quantity's uncertainty follows: compute it for each."""

    @abstractmethod
    def _describe(self, array: Array) -> Values:
        """From a quantity over the ensemble: its estimate under "", and its uncertainty by name."""

    @abstractmethod
    def _band(self, array: Array, level: float | None) -> Array:
        """From the same: the estimate, a lower and an upper limit. Limits are NaN if unknown."""

    @abstractmethod
    def _as_draws(self, array: Array) -> Array:
        """From the same: draws of the quantity."""

    @abstractmethod
    def _kind(self) -> str: ...

    @abstractmethod
    def _facts(self) -> dict[str, str]: ...

    def _notes(self) -> list[str]:
        return []
