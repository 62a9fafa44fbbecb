"""The result of optimize."""

import numbers
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from bayespref.core import limits
from bayespref.core.arrays import Array, Values, coded_columns, group_rows, sum_by
from bayespref.core.ensembles import DeltaMethod
from bayespref.data import Pairs
from bayespref.data.kinds.pairs import grades_of
from bayespref.errors import DataError, counted, method, warn
from bayespref.models.problem import Problem
from bayespref.models.solution import Solution
from bayespref.results.fit import Fit
from bayespref.results.standard_errors import (
    check_cluster,
    is_routine,
    perturbed_values,
    spare_values,
    usual_cluster,
    with_spare_axes,
)
from bayespref.results.storage import Record

_FEW_JUDGMENTS = 8
_FEW_EXPECTED = 5


class Estimate(Fit):
    """A maximum of the likelihood or a posterior mode, with asymptotic standard errors.

    A mode with parameters for each subject has none, as it does not learn how much they differ.

    Attributes:
        converged: False if the result is only the best point found. Its errors are then NaN.
        starts, starts_at_best: How many starts were tried, and how many reached this optimum.
        cluster: The errors that `with_errors` was asked for, or that survey weights call for.
            Otherwise None: they are by subject if the subjects differ more than the model allows.
        correction: What `corrected` multiplied the errors' variances by, and otherwise 1.
    """

    def __init__(
        self,
        problem: Problem,
        values: Values,
        *,
        engine: str,
        seed: int,
        warnings: Sequence[str],
        point: Array,
        converged: bool,
        starts: int,
        starts_at_best: int,
        axes: Array | None = None,
        perturbed: Values | None = None,
        wants_errors: bool | None = None,
        cluster: str | None = None,
        correction: float = 1.0,
    ) -> None:
        """Errors follow from `perturbed` values or `axes` if those are known, or else on demand."""
        self.cluster = cluster or usual_cluster(problem)
        values = values | spare_values(problem)
        if perturbed or not converged or not problem.allows("curvature"):
            find = partial(with_spare_axes, problem, values, perturbed)
        else:
            find = partial(perturbed_values, problem, engine, point, values, axes, self.cluster)
        if wants_errors is None:
            wants_errors = is_routine(problem) or not problem.size
        remedy = "Call .with_errors() first" if converged else "Use MAP or fit()"
        self._errors = DeltaMethod(values, find, wants_errors, seed, remedy, correction)
        super().__init__(self._solution_for(problem, seed), engine, warnings)
        self.converged = converged
        self.starts = starts
        self.starts_at_best = starts_at_best
        self._point = point
        self._values = values
        self.correction = correction

    def _solution_for(self, problem: Problem, seed: int) -> Solution:
        """The errors of a joint mode are too small to predict with, and only ML's are shown."""
        errors = self._errors
        is_shown_as_is = self.cluster in ("model", "task") or (
            problem.is_joint_mode and problem.method == "ml"
        )
        ensemble = errors
        if problem.is_joint_mode:
            ensemble = DeltaMethod(errors.values, _no_errors, True, seed, _remedy(problem))
        return Solution(
            problem,
            ensemble,
            ensemble,
            seed,
            is_clustered=self.cluster == "subject",
            model_errors=errors if is_shown_as_is else None,
            rough_errors=errors if problem.is_joint_mode else None,
        )

    @property
    def method(self) -> str:
        """Either "ml" or "map"."""
        return self._problem.method

    @cached_property
    def loglik(self) -> float:
        """ln L, without combinatorial constants and without the prior."""
        return float(self._problem.loglik(self._values)[0] * self._problem.response.variance_ratio)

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
        """The deviance plus twice `n_params`, which survey weights raise by their design effect.

        Here and in `bic`, items that are shrunk by a learned spread count for less than one each.
        """
        return self.deviance + 2 * self._problem.n_effective_params * self._problem.design_effect

    @property
    def bic(self) -> float:
        """With the number of judgments as the sample size.

        Below 8 judgments, such as one ranked matrix, that would penalise less than AIC or not at
        all, so the picks in them are counted instead. NaN if the counts total 1 or less even so.
        Survey weights raise the penalty by their design effect. It is NaN too if the scores drift,
        as each step of theirs rests on a few judgments however many there are in all.
        """
        if self._problem.structure.knots:
            return np.nan
        size = self.data.n_judgments
        if size < _FEW_JUDGMENTS and self._problem.allows("hit_rate"):
            size = max(size, self._hits[1] @ self._problem.tasks.count)
        penalty = np.log(size) * self._problem.design_effect if size > 1 + 1e-9 else np.nan
        return float(self.deviance + penalty * self._problem.n_effective_params)

    @property
    def hit_rate(self) -> float:
        """The share of decisions in which the likeliest answer was the one given."""
        hits, decisions = self._hits @ self._problem.tasks.count
        return float(hits / decisions)

    @property
    def hit_rate_by_subject(self) -> pd.Series:
        """`hit_rate` for each subject."""
        tasks = self.data.tasks
        subjects = self.data.subjects
        weighted = self._hits[:, self._problem.merged_into] * tasks.count
        hits, decisions = sum_by(tasks.subject, weighted, len(subjects))
        return (pd.Series(hits, subjects) / decisions).rename("hit_rate")

    @property
    def g_squared(self) -> pd.Series:
        """For Pairs: the deviance from a model that fits every pair's rates, `df` and `p_value`."""
        return _g_squared(self._problem, self.loglik)

    def with_errors(self, cluster: str | None = None) -> Self:
        """Add standard errors to the tables of a fit that is too large to get them unasked.

        Args:
            cluster: Instead return a copy with other errors in its tables. Sandwich errors hold
                even if one "subject"'s judgments are alike, or if the model is wrong for single
                "task"s. Those of the "model" assume that it is right and that all judgments are
                independent, as other packages do.

        Returns:
            This estimate, or with `cluster` a copy.
        """
        self._require_room_for_errors()
        if cluster is None:
            self._errors.wants_errors = True
            vars(self).pop("_tables", None)
            return self
        check_cluster(self._problem, cluster)
        if cluster == "model" and self.cluster in (None, "model") and self.converged:
            return self._copy(cluster, self.correction, self._errors.perturbed)
        return self._copy(cluster, self.correction)

    def corrected(self, factor: float = 1.5) -> Self:
        """A copy with Ramsay's small-sample correction of its ellipses, errors and intervals.

        The chi-square that bounds each region is multiplied by `factor`, so errors and the axes of
        ellipses grow by its root. It replaces any earlier correction.

        Args:
            factor: Takane and Carroll (1981) give 1.5 for 15 items and 5 complete replications, and
                3 as about the most. `small_sample_factor` finds it for your own design.

        Returns:
            A new `Estimate`.
        """
        is_number = isinstance(factor, numbers.Real) and not isinstance(factor, bool)
        if not (is_number and 1 <= factor < np.inf):
            raise ValueError(f"factor must be a number of at least 1, not {factor!r}.")
        if not self.converged:
            raise DataError(
                "This estimate is no proper maximum, so it has no errors to correct. Use MAP or "
                "fit()."
            )
        self._require_room_for_errors()
        cluster = self.cluster
        if self._problem.is_joint_mode and self.method == "map":  # It has no others to correct.
            cluster = "model"
        return self._copy(cluster, float(factor), self._errors.perturbed)

    def _require_room_for_errors(self) -> None:
        if not self._errors.wants_errors:
            self._problem.require("curvature")
        size = self._problem.size
        if not self._problem.structure.knots:  # Those errors came with the fit.
            what = f"Standard errors of {size:,} parameters"
            limits.require_memory(8 * size**2, what, "Do without")

    def _copy(
        self, cluster: str | None, correction: float, perturbed: Values | None = None
    ) -> Self:
        return type(self)(
            self._problem,
            self._values,
            engine=self.engine,
            seed=self.seed,
            warnings=self.warnings,
            point=self._point,
            wants_errors=True,
            perturbed=perturbed,
            cluster=cluster,
            correction=correction,
            **self._search,
        )

    @property
    def _search(self) -> dict[str, Any]:
        return {
            "converged": self.converged,
            "starts": self.starts,
            "starts_at_best": self.starts_at_best,
        }

    @cached_property
    def _hits(self) -> Array:
        """Two rows over the merged tasks: the decisions predicted, and the decisions made."""
        problem = self._problem
        problem.require("hit_rate")
        return np.array(problem.mixture.hits(*problem.fitted(self._values).of_draws(slice(1))))

    @property
    def _withholds_errors(self) -> bool:
        return self._problem.is_joint_mode and self._solution.model_errors is None

    def _record(self) -> Record:
        record = super()._record()
        record.about["estimate"] = self._search | {"cluster": self.cluster}
        if self.correction != 1:
            record.about["estimate"]["correction"] = self.correction
        record.about["has_errors"] = self._errors.wants_errors
        perturbed = None if self._withholds_errors else self._errors.perturbed
        record.groups.update(optimum={"point": self._point}, nudged=perturbed or {})
        return record

    def _kind(self) -> str:
        return "Maximum likelihood estimate" if self.method == "ml" else "Posterior mode"

    def _facts(self) -> dict[str, str]:
        state = "converged" if self.converged else "not converged"
        starts = counted(self.starts, "start")
        facts = {
            "Fit": f"ln L {self.loglik:,.2f} with {counted(self.n_params, 'parameter')}",
            "Search": f"{state}, {self.starts_at_best} of {starts} at the best",
            "Criteria": f"deviance {self.deviance:,.2f}, AIC {self.aic:,.2f}",
        }
        if not self._problem.structure.knots:
            facts["Criteria"] += f", BIC {self.bic:,.2f}"
        if self._problem.allows("hit_rate"):
            facts["Hit rate"] = f"{self.hit_rate:.3f}"
        errors = []
        if self.cluster == "model":
            errors.append("the model's own, as if all judgments were independent")
        elif self.cluster:
            errors.append(f"sandwich, clustered by {self.cluster}")
        if self.correction != 1:
            errors.append(f"variances times {self.correction:.3g}, for a small sample")
        if errors:
            facts["Errors"] = "; ".join(errors)
        return facts

    def _notes(self) -> list[str]:
        if self._withholds_errors:
            return [f"This estimate has no standard errors. {_remedy(self._problem)}."]
        return [] if self._errors.wants_errors else ["For standard errors, call .with_errors()."]


def _remedy(problem: Problem) -> str:
    way = method("auto")
    return f"It does not learn how much subjects differ, so use {way}"


def _no_errors() -> None:
    """Not a lambda, so that a fit can be pickled."""


def _g_squared(problem: Problem, loglik: float) -> pd.Series:
    """The likelihood ratio test against the saturated model: a multinomial for each pair."""
    if not (isinstance(problem.data, Pairs) and problem.response.is_likelihood):
        raise DataError("g_squared applies to a likelihood for Pairs. For other data, use check.")
    problem.require("g_squared")
    if problem.mixture.couples_tasks:
        raise DataError("g_squared takes comparisons as independent, unlike segments. Use check.")
    counts = _outcomes_by_pair(problem)
    n_outcomes = (counts + counts[:, ::-1]).any(0).sum()
    totals = counts.sum(1, keepdims=True)
    statistic = 2 * (xlogy(counts, counts / totals).sum() - loglik)
    df = len(counts) * (n_outcomes - 1) - problem.n_params
    is_sparse = np.median(totals) < _FEW_EXPECTED * n_outcomes / 2
    is_testable = df > 0 and not is_sparse and problem.survey_weights is None
    if df > 0 and not is_testable:
        reason = "Each pair has too few comparisons" if is_sparse else "There are survey weights"
        warn(f"{reason}, so G-squared is not chi-square, and has no p_value.")
    p_value = chdtrc(df, max(statistic, 0)) if is_testable else np.nan
    return pd.Series({"g_squared": statistic, "df": df, "p_value": p_value})


def _outcomes_by_pair(problem: Problem) -> Array:
    """Counts of each grade, with a row for each pair that the model can tell from the others."""
    tasks = problem.tasks
    first = tasks.item[::2]
    second = tasks.item[1::2]
    # Each pair is taken with its earlier item first, and the advantages turn round with it.
    side = np.sign(second - first)
    columns = [tasks.subject, np.minimum(first, second), np.maximum(first, second)]
    if problem.response.has_order_effect:
        advantage = side if tasks.advantage is None else (side * tasks.advantage.T).T
        columns += coded_columns(advantage + 0.0)  # The sum turns -0.0 into 0.0.
    pair = group_rows(columns)[0]
    top = int(abs(grades_of(tasks)).max())
    outcome = side * grades_of(tasks) + top
    width = 2 * top + 1
    return sum_by(width * pair + outcome, tasks.count, width * (pair.max() + 1)).reshape(-1, width)
