"""What estimates and posteriors have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayespref import limits
from bayespref.arrays import Array, Values, batches, n_draws, take_draws
from bayespref.data import Judgments
from bayespref.data.roster import Roster
from bayespref.errors import DataError
from bayespref.models import Model
from bayespref.models.base import Cells
from bayespref.models.factors import Factors
from bayespref.models.problem import Problem
from bayespref.models.weighted_sum import normalised
from bayespref.results.naming import entry_names
from bayespref.results.summary import Summary, compact

Quantity = Callable[[Values], Values]
"""Named arrays computed from a fit's values, draw by draw."""

INTERVAL = 0.9


class Fit(ABC):
    """A fitted model: an `Estimate` or a `Posterior`.

    Attributes:
        model, data: What was fitted.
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
        return self._problem.model

    @property
    def data(self) -> Judgments:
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
        return self._by_subject_and_item(lambda score: score)

    @property
    def effects(self) -> pd.Series:
        """For additive models: the effects by (factor, level), each factor's mean square being 1.

        For a posterior this is the mean shape; `coefficients` has the uncertainty.
        """
        factors = self._factors
        mean = normalised(self._values["effect"].mean(0), factors)[0]
        return pd.Series(mean, factors.index, name="effect")

    @property
    def weights(self) -> pd.DataFrame:
        """Subjects by factors, or for INDSCAL by dimensions. `subjects` has the uncertainty."""
        if "item_coords" in self._values and "weight" in self._values:
            mean = self._values["weight"].mean(0)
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
        names, columns = self._factors.names, self._problem.structure.subject_columns(self._values)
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

        return self._by_subject_and_item(luce)

    def feature_correlations(
        self, features: Sequence[str] | None = None, *, of: str = "items"
    ) -> pd.DataFrame:
        """For maps: how each feature of the "items" or "subjects" correlates with each dimension.

        By default the features are the model's, or all that the data have if it uses none. The
        correlations are with the estimated (or posterior mean) coordinates.
        """
        from bayespref.results.maps import feature_correlations

        return feature_correlations(self, features, of)

    def summary(self) -> Summary:
        """The model, the data, how the fit went, and the main tables."""
        response = self._problem.response
        facts = {"Data": repr(self.data), "Link": response.link, **self._facts()}
        tables = {"Items": self.items, "Subjects": self.subjects, "Coefficients": self.coefficients}
        notes = [*self.doubts, *response.notes, *self._notes(), *filter(None, [self.data.note])]
        return Summary(
            f"{self._kind()} of {self.model!r}",
            facts,
            notes,
            {name: compact(table) for name, table in tables.items() if table.size},
        )

    def __repr__(self) -> str:
        facts = "; ".join(list(self._facts().values())[:2])
        return f"<{self._kind()} of {self.model!r} for {self.data!r}: {facts}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _table(
        self, quantity: Quantity, index: pd.Index, interval: float = INTERVAL
    ) -> pd.DataFrame:
        """Each array of `quantity` as a column, followed by the columns of its uncertainty."""
        described = self._describe(quantity, interval)
        columns = {name: statistics.pop("") for name, statistics in described.items()}
        for name, statistics in described.items():
            prefix = "" if name in ("score", "estimate") else f"{name}_"
            columns |= {prefix + statistic: value for statistic, value in statistics.items()}
        return pd.DataFrame(columns, index=index)

    def _bands(self, quantity: Quantity, level: float | None) -> Values:
        """For each array of `quantity`: its estimate, lower limit and upper limit, stacked."""
        bands = {}
        for name, described in self._describe(quantity, level or INTERVAL).items():
            centre = described[""]
            reach = ndtri(0.5 + level / 2) * described.get("se", np.nan) if level else np.nan
            ends = [centre - reach, centre + reach]
            if level and "lower" in described:
                ends = [described["lower"], described["upper"]]
            bands[name] = np.array([centre, *ends])
        return bands

    def _by_subject_and_item(self, transform: Callable[[Array], Array]) -> pd.DataFrame:
        """The mean over draws of a function of the full table of scores."""
        problem, data = self._problem, self.data
        if problem.cells.other is not None:
            raise DataError(f"{self.model!r} scores pairs of items here, not single items.")
        shape = len(data.subjects), len(data.items)
        limits.require_memory(6 * shape[0] * shape[1], "The table of scores", "Use predict()")
        cells = Cells(*np.indices(shape).reshape(2, -1))
        subjects = Roster(data.subjects, data.subjects[:0], data.subject_table)
        items = Roster(data.items, data.items[:0], data.item_table)
        total, rng = np.zeros(shape), np.random.default_rng(self.seed)
        for draws in batches(n_draws(self._values), len(cells)):
            values = take_draws(self._values, draws)
            values |= problem.structure.extend(values, subjects, items, cells, rng)
            total += transform(problem.structure.scores(values, cells).reshape(-1, *shape)).sum(0)
        return pd.DataFrame(total / n_draws(self._values), data.subjects, data.items)

    @abstractmethod
    def _describe(self, quantity: Quantity, interval: float) -> dict[str, Values]:
        """For each array: its estimate under "", and statistics of its uncertainty by name."""

    @abstractmethod
    def _kind(self) -> str: ...

    @abstractmethod
    def _facts(self) -> dict[str, str]: ...

    def _notes(self) -> list[str]:
        return []
