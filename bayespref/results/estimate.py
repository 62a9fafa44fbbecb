"""The result of optimize."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayespref import limits
from bayespref.arrays import Array, Values, sum_by
from bayespref.errors import DataError, counted
from bayespref.models.problem import Problem
from bayespref.results.curvature import NUDGE, error_axes, is_routine, nudged_values
from bayespref.results.fit import Fit

_N_NORMAL_DRAWS = 4000


class Estimate(Fit):
    """A maximum of the likelihood or a posterior mode, with asymptotic standard errors.

    Attributes:
        converged: False if the result is only the best point found. Its errors are then NaN.
        starts, starts_at_best: How many starts were tried, and how many reached this optimum.
    """

    def __init__(
        self,
        problem: Problem,
        values: Values,
        *,
        engine: str,
        seed: int,
        doubts: Sequence[str],
        point: Array,
        converged: bool,
        starts: int,
        starts_at_best: int,
        axes: Array | None = None,
    ) -> None:
        super().__init__(problem, values, engine, seed, doubts)
        self.converged, self.starts, self.starts_at_best = converged, starts, starts_at_best
        self._point, self._axes = point, axes
        self._wants_errors = is_routine(problem)

    @property
    def method(self) -> str:
        """Either "ml" or "map"."""
        return self._problem.method

    @cached_property
    def loglik(self) -> float:
        """ln L, without combinatorial constants and without the prior."""
        problem = self._problem
        return float(problem.fitted(self._values).log_likelihood()[0] @ problem.tasks.count)

    @property
    def deviance(self) -> float:
        """-2 ln L."""
        return -2 * self.loglik

    @property
    def n_params(self) -> int:
        """Parameters less the model's invariances, as the papers count them."""
        return int(self._problem.n_params)

    @property
    def aic(self) -> float:
        """The deviance plus twice `n_params`."""
        return self.deviance + 2 * self.n_params

    @property
    def bic(self) -> float:
        """With the number of judgments as the sample size."""
        return float(self.deviance + np.log(self.data.n_judgments) * self.n_params)

    @property
    def hit_rate(self) -> float:
        """The share of decisions in which the likeliest answer was the one given."""
        hits, decisions = self._hits @ self._problem.tasks.count
        return float(hits / decisions)

    @property
    def hit_rate_by_subject(self) -> pd.Series:
        """`hit_rate` for each subject."""
        tasks, subjects = self.data.tasks, self.data.subjects
        weighted = self._hits[:, self._problem.merged_into] * tasks.count
        hits, decisions = sum_by(tasks.subject, weighted, len(subjects))
        return (pd.Series(hits, subjects) / decisions).rename("hit_rate")

    def with_errors(self) -> Self:
        """Add standard errors to the tables of a fit that is too large to get them unasked."""
        size = self._problem.size
        limits.require_memory(8 * size**2, f"Standard errors of {size:,} parameters", "Do without")
        self._wants_errors = True
        vars(self).pop("_nudged", None)
        return self

    @cached_property
    def _hits(self) -> Array:
        problem = self._problem
        return np.array(problem.response.hits(*problem.fitted(self._values).of_draws(slice(1))))

    @cached_property
    def _nudged(self) -> Values | None:
        """The values a small step along each axis of the error ellipsoid, if there is one."""
        problem, axes = self._problem, self._axes
        if not problem.size:
            return self._values
        if axes is None and self.converged and self._wants_errors:
            axes = error_axes(problem, self.engine, self._point)
        return None if axes is None else nudged_values(problem, self._point, self._values, axes)

    @property
    def _ensemble(self) -> Values:
        """The estimate, followed by the nudged values: the delta method for any quantity."""
        nudged = self._nudged
        if nudged is None:
            return self._values
        return {name: np.concatenate([value, nudged[name]]) for name, value in self._values.items()}

    def _deviations(self, array: Array) -> Array:
        """Rows whose outer products sum to a quantity's covariance; NaN if it has none."""
        return (array[1:] - array[0]) / NUDGE if len(array) > 1 else np.full(array.shape, np.nan)

    def _describe(self, array: Array) -> Values:
        errors = {"se": np.linalg.norm(self._deviations(array), axis=0)}
        return {"": array[0]} | (errors if self._wants_errors else {})

    def _band(self, array: Array, level: float | None) -> Array:
        errors = np.linalg.norm(self._deviations(array), axis=0)
        reach = ndtri(0.5 + level / 2) * errors if level else np.nan
        return np.array([array[0], array[0] - reach, array[0] + reach])

    def _as_draws(self, array: Array) -> Array:
        if len(array) == 1:
            remedy = "Call .with_errors() first" if self.converged else "Use MAP or sample()"
            raise DataError(f"This needs standard errors, which this estimate lacks. {remedy}.")
        noise = np.random.default_rng(self.seed).standard_normal((_N_NORMAL_DRAWS, len(array) - 1))
        return array[0] + noise @ self._deviations(array)

    def _kind(self) -> str:
        return "Maximum likelihood estimate" if self.method == "ml" else "Posterior mode"

    def _facts(self) -> dict[str, str]:
        state = "converged" if self.converged else "not converged"
        starts = counted(self.starts, "start")
        return {
            "Fit": f"ln L {self.loglik:,.2f} with {counted(self.n_params, 'parameter')}",
            "Search": f"{state}, {self.starts_at_best} of {starts} at the best",
            "Criteria": f"deviance {self.deviance:,.2f}, AIC {self.aic:,.2f}, BIC {self.bic:,.2f}",
            "Hit rate": f"{self.hit_rate:.3f}",
        }

    def _notes(self) -> list[str]:
        notes = [] if self._wants_errors else ["For standard errors, call .with_errors()."]
        if self._understates_regions:
            notes.append(
                "A joint mode spreads the items and draws the ideal points in, and the errors of "
                "the coordinates do not allow for that. For regions to report, use sample()."
            )
        return notes

    @property
    def _understates_regions(self) -> bool:
        structure = self._problem.structure
        is_joint = getattr(structure, "ideal_point", False) and structure.anchor is not None
        return self.method == "map" and is_joint and structure.populations[0].shape[0] > 0
