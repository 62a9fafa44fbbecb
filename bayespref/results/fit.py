"""What estimates and posteriors have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayespref import market, prediction
from bayespref.arrays import Values, n_draws
from bayespref.data import Judgments
from bayespref.ensembles import INTERVAL
from bayespref.errors import DataError, require_flag
from bayespref.models import Model
from bayespref.models.naming import entry_names
from bayespref.models.solution import Solution
from bayespref.reading.files import FilePath
from bayespref.reading.table import Source
from bayespref.results.maps import feature_correlations
from bayespref.results.storage import Record, save
from bayespref.results.summary import Summary, compact
from bayespref.results.writing import write_tables


class Fit(ABC):
    """A fitted model: an `Estimate` or a `Posterior`.

    Attributes:
        engine, seed: How it was fitted. The same seed gives the same result.
        doubts: The warnings that the fit gave.
    """

    def __init__(self, solution: Solution, engine: str, doubts: Sequence[str]) -> None:
        self._solution, self._problem = solution, solution.problem
        self.engine, self.seed, self.doubts = engine, solution.seed, tuple(doubts)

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
        return self._solution.shown.table(self._problem.structure.item_columns, self.data.items)

    @property
    def subjects(self) -> pd.DataFrame:
        """A row per subject: whatever the model gives each one, with its uncertainty."""

        def columns(values: Values) -> Values:
            own = self._problem.structure.subject_columns(values)
            return own | self._problem.response.subject_columns(values)

        return self._solution.shown.table(columns, self.data.subjects)

    @property
    def coefficients(self) -> pd.DataFrame:
        """Effects of features, in the user's units, and the parameters of the response."""
        problem = self._problem
        wanted = [*problem.structure.coefficients, *problem.response.coefficients]
        names = [name for name in wanted if name in self._solution.values]

        def entries(values: Values) -> Values:
            flat = [values[name].reshape(n_draws(values), -1) for name in names]
            return {"estimate": np.hstack([np.zeros((n_draws(values), 0)), *flat])}

        labels = [label for name in names for label in entry_names(problem, name)]
        return self._solution.shown.table(entries, pd.Index(labels, name="coefficient"))

    @cached_property
    def scores(self) -> pd.DataFrame:
        """Every subject's latent score for every item; higher is better."""
        return prediction.score_table(self._solution)

    @property
    def effects(self) -> pd.Series:
        """For additive models: the effects by (factor, level), each factor's mean square being 1.

        For a posterior this is the mean shape; `coefficients` has the uncertainty.
        """
        return self._table_of_factors("effects")

    @property
    def weights(self) -> pd.DataFrame:
        """Subjects by factors, or for INDSCAL by dimensions. `subjects` has the uncertainty."""
        return self._table_of_factors("weights")

    @property
    def importance(self) -> pd.DataFrame:
        """For additive models: each factor's share of the range of a subject's scores."""
        return self._table_of_factors("importance")

    def _table_of_factors(self, name: str) -> Any:
        tables = self._problem.structure.tables
        if name not in tables:
            raise AttributeError(f"Only additive models have factors, and this is {self.model!r}.")
        return tables[name](self._solution.shown.values)

    def selection_probabilities(self) -> pd.DataFrame:
        """For `IdealPoint`: each subject's chance of selecting each item.

        It is inversely proportional to the squared distance (DeSarbo, De Soete and Eliashberg
        1987, equation 14). That is a descriptive rule, not the likelihood that was fitted.
        """
        table = self._problem.structure.tables.get("selection_probabilities")
        if table is None:
            raise DataError("selection_probabilities applies to IdealPoint only.")
        return table(self._solution.values)

    def feature_correlations(
        self, features: Sequence[str] | None = None, *, of: str = "items"
    ) -> pd.DataFrame:
        """For maps: how each feature of the "items" or "subjects" correlates with each dimension.

        By default the features are the model's, or all that the data have if it uses none. The
        correlations are with the estimated (or posterior mean) coordinates.
        """
        return feature_correlations(self._solution, features, of)

    def predict(
        self, data: Judgments | None = None, *, level: float | None = INTERVAL, seed: int = 0
    ) -> pd.DataFrame:
        """Probabilities for each row of `data`, in its order and with its index.

        `data` are by default those fitted. Others must be of the same kind, and need no answers.
        New items need features. New subjects follow from theirs, or in a posterior are drawn from
        the population (repeatably, by `seed`). Each column has an interval, unless `level` is None.
        """
        return prediction.predict(self._solution, self.data if data is None else data, level, seed)

    def simulate(self, data: Judgments | None = None, *, seed: int | None = None) -> Judgments:
        """New answers to the tasks of `data`, by default those that were fitted.

        A posterior uses one random draw. A task with a count of n is answered n times.
        """
        return prediction.simulate(self._solution, self.data if data is None else data, seed)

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
        return market.shares(self._solution, items, new_items, subjects, level)

    def ranks(
        self,
        items: Sequence[object] | None = None,
        *,
        new_items: Source | None = None,
        subjects: Sequence[object] | None = None,
        among: str = "fitted",
        level: float = INTERVAL,
    ) -> pd.DataFrame:
        """Each item's median rank with an interval, and the probability that it is truly best.

        Items are ranked by their mean score over `subjects`. With among="population" it is the mean
        over everyone like them, which is less certain. The other arguments are as for `shares`.
        """
        return market.ranks(self._solution, items, new_items, subjects, among, level)

    def beats(
        self,
        items: Sequence[object] | None = None,
        *,
        new_items: Source | None = None,
        subjects: Sequence[object] | None = None,
        among: str = "fitted",
    ) -> pd.DataFrame:
        """The probability that the row's item truly has a higher mean score than the column's.

        The arguments are as for `ranks`. For the chance that it wins one comparison, use `predict`
        or `shares`.
        """
        return market.beats(self._solution, items, new_items, subjects, among)

    def save(self, path: FilePath) -> None:
        """Write the model, the data and the results to one NetCDF file, for `bayespref.load`.

        ArviZ opens a posterior's file too.
        """
        save(self._record(), path)

    def export(self, folder: FilePath, *, overwrite: bool = False) -> list[Path]:
        """Write the main tables into a folder, as CSV that a spreadsheet can open safely.

        Earlier exports are replaced. Any other file of the same name is only if `overwrite`.
        """
        require_flag("overwrite", overwrite)
        return write_tables(tables_of(self), folder, overwrite)

    def summary(self) -> Summary:
        """The model, the data, how the fit went, and the main tables."""
        response = self._problem.response
        facts = {
            "Data": repr(self.data),
            **self._features(),
            "Link": response.link,
            **self._facts(),
        }
        notes = [
            *self.doubts,
            *response.notes,
            *self._notes(),
            *self._problem.structure.notes,
            *filter(None, [self.data.note]),
        ]
        return Summary(
            f"{self._kind()} of {self.model!r}",
            facts,
            notes,
            {name: compact(table) for name, table in self._tables().items()},
        )

    def _features(self) -> dict[str, str]:
        data, model, described = self.data, self.model, {}
        for table, labels in ((data.item_table, data.items), (data.subject_table, data.subjects)):
            if names := model.features_of(table.noun):
                words = table.kinds(names, labels, model.levelled_features)
                described[f"{table.noun.capitalize()} features"] = words
        return described

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"Items": self.items, "Subjects": self.subjects, "Coefficients": self.coefficients}
        return {name: table for name, table in tables.items() if table.size}

    def __repr__(self) -> str:
        facts = "; ".join(list(self._facts().values())[:2])
        return f"<{self._kind()} of {self.model!r} for {self.data!r}: {facts}>"

    def _repr_html_(self) -> str:
        return self.summary().to_html()

    def _record(self) -> Record:
        """What to save."""
        about = {"engine": self.engine, "seed": self.seed, "doubts": self.doubts}
        return Record(self._problem, {"fit": about}, {"values": self._solution.values})

    @abstractmethod
    def _kind(self) -> str: ...

    @abstractmethod
    def _facts(self) -> dict[str, str]: ...

    def _notes(self) -> list[str]:
        return []


def solution_of(fit: Fit) -> Solution:
    """For the package's own code. It is no attribute, because all of those are public promises."""
    return fit._solution  # noqa: SLF001


def tables_of(fit: Fit) -> dict[str, pd.DataFrame]:
    """What `export` writes, by the name of its file."""
    return {f"{name.lower()}.csv": one for name, one in fit._tables().items()}  # noqa: SLF001
