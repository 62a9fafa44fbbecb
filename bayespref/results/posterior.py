"""The result of fit, sample or approximate."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayespref.core.arrays import Array, Values, take_draws
from bayespref.core.ensembles import INTERVAL, Sampled
from bayespref.data.sameness import are_identical
from bayespref.engines.base import TREE_DEPTH
from bayespref.errors import DataError, counted, require_whole
from bayespref.models.problem import Problem
from bayespref.models.solution import Solution
from bayespref.results import arviz_bridge
from bayespref.results.diagnostics import ApproximationDiagnostics, Diagnostics, diagnose
from bayespref.results.fit import Fit, solution_of
from bayespref.results.standard_errors import usual_cluster
from bayespref.results.storage import Record


class Posterior(Fit):
    """Aligned draws. Tables give means, with `sd` and a central 90% interval (`lower`, `upper`).

    Attributes:
        diagnostics: Whether the draws can be trusted.
        prior_only: Whether these are draws from the prior.
        weight: For one of another posterior's `modes`, its share of the mass. Otherwise 1.
    """

    def __init__(
        self,
        problem: Problem,
        values: Values,
        *,
        engine: str,
        seed: int,
        warnings: Sequence[str],
        statistics: Array,
        diagnostics: Diagnostics | ApproximationDiagnostics,
        prior_only: bool,
        modes: Sequence["Posterior"] = (),
        weight: float = 1.0,
        cluster: str | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        """With the `cluster` "model", tables show the draws as they are, and never widen them."""
        drawn = Sampled(values)
        shown = solution_of(modes[0]).shown if modes else drawn
        model_errors = shown if cluster == "model" else None
        solution = Solution(
            problem, drawn, shown, seed, statistics, is_prior=prior_only, model_errors=model_errors
        )
        super().__init__(solution, engine, warnings)
        self._values = values
        self._statistics = statistics
        self.diagnostics = diagnostics
        self.prior_only = prior_only
        self._modes = tuple(modes)
        self.weight = weight
        self._cluster = cluster
        self._notes_on_method = list(notes)
        self._added_groups: dict[str, Any] = {}

    @property
    def is_approximate(self) -> bool:
        """Whether its draws come from an approximation, and not from sampling."""
        return isinstance(self.diagnostics, ApproximationDiagnostics)

    @property
    def modes(self) -> tuple["Posterior", ...]:
        """A posterior for each distinct mode, heaviest first; just this one if it has only one.

        With several, tables and pictures show the first, and predictions use them all.
        """
        return self._modes or (self,)

    @cached_property
    def idata(self) -> Any:
        """The labelled draws for ArviZ: an InferenceData, or from ArviZ 1 on a DataTree."""
        datasets = {name: group.dataset() for name, group in self._groups().items()}
        return arviz_bridge.container(datasets | self._added_groups)

    def with_predictions(self, *, seed: int = 0) -> Self:
        """Add log_likelihood, posterior_predictive and observed_data to `idata`, for ArviZ.

        Each holds `answer`, over the dimension `judgment`; a task with a count of n appears n
        times. The answer is 1, 0.5 or 0 for the first item of a pair, a rating's position from 1,
        and otherwise the position in its task of the alternative placed best. Each judgment has
        its `subject` and the `items` shown as coordinates. An edited likelihood cannot be
        simulated, and so has no posterior_predictive.

        Args:
            seed: Makes the result repeatable.

        Returns:
            This posterior.
        """
        groups = arviz_bridge.prediction_groups(self._solution, seed)
        if self.prior_only:
            groups["prior"] = self._groups()["posterior"].dataset()
            groups["prior_predictive"] = groups["posterior_predictive"]
        return self._with_groups(groups)

    def with_prior(self, prior: "Posterior") -> Self:
        """Add draws from the prior to `idata`, for ArviZ's `plot_prior_posterior`.

        Args:
            prior: The result of `sample` with prior_only=True, for the same model and data. Its
                maps are turned to match this posterior's.

        Returns:
            This posterior.
        """
        if not (isinstance(prior, Posterior) and prior.prior_only):
            raise TypeError("with_prior needs the result of sample(model, data, prior_only=True).")
        if prior.model != self.model or not are_identical(prior.data, self.data):
            raise DataError("That is the prior of another model, or for other data.")
        self._problem.require("with_prior")
        shown = self._solution.shown.values
        mean = {name: value.mean(0, keepdims=True) for name, value in shown.items()}
        aligned = self._problem.structure.align(solution_of(prior).values, mean)
        groups = arviz_bridge.draw_groups(
            self._problem, aligned, np.asarray(solution_of(prior).statistics), self.is_approximate
        )
        return self._with_groups({"prior": groups["posterior"].dataset()})

    def _groups(self) -> dict[str, arviz_bridge.Group]:
        return arviz_bridge.draw_groups(
            self._problem, self._values, self._statistics, self.is_approximate
        )

    def _with_groups(self, groups: dict[str, Any]) -> Self:
        self._added_groups = self._added_groups | groups
        vars(self).pop("idata", None)
        return self

    def chain(self, number: int) -> "Posterior":
        """One chain alone.

        Args:
            number: Counted from 0.

        Returns:
            A `Posterior` with its own diagnostics.
        """
        if not isinstance(self.diagnostics, Diagnostics):
            raise DataError("An approximate posterior has no chains to look at. Use sample().")
        n_chains, n_draws = self._statistics.shape[:2]
        require_whole("number", number, least=0)
        if number >= n_chains:
            raise ValueError(f"The chains are numbered 0 to {n_chains - 1}, not {number}.")
        values = take_draws(self._values, slice(number * n_draws, (number + 1) * n_draws))
        statistics = self._statistics[number : number + 1]
        # The limit on depth is the deepest tree if any hit it, and otherwise lies beyond that.
        deepest = int(self._statistics[..., TREE_DEPTH].max())
        max_depth = deepest if self.diagnostics.max_depth_hits else deepest + 1
        diagnostics = replace(
            diagnose(self._problem, values, statistics, max_depth),
            restarts=self.diagnostics.restarts,
            discarded_divergences=self.diagnostics.discarded_divergences,
        )
        return Posterior(
            self._problem,
            values,
            engine=self.engine,
            seed=self.seed,
            warnings=[f"This is chain {number} alone.", *self.warnings],
            statistics=statistics,
            diagnostics=diagnostics,
            prior_only=self.prior_only,
            cluster=self._cluster,
        )

    def _record(self) -> Record:
        record = replace(super()._record(), draws=self._groups())
        record.about["posterior"] = _health_and_weight(self) | {
            "prior_only": self.prior_only,
            "cluster": self._cluster,
            "notes": self._notes_on_method,
        }
        record.about["modes"] = [_health_and_weight(mode) for mode in self._modes]
        if self.is_approximate:
            record.about["is_approximate"] = True
        record.groups["sampler"] = {"statistics": self._statistics}
        for n, mode in enumerate(map(solution_of, self._modes)):
            record.groups[f"values_of_mode_{n}"] = mode.values
            record.groups[f"sampler_of_mode_{n}"] = {"statistics": np.asarray(mode.statistics)}
        return record

    def _notes(self) -> list[str]:
        return self._notes_on_method + self._notes_on_weights()

    def _notes_on_weights(self) -> list[str]:
        if self._problem.survey_weights is None or self.prior_only:
            return []
        if not self._problem.structure.search.has_one_optimum:
            return ["The survey weights were scaled down to Kish's effective number of subjects."]
        cluster = usual_cluster(self._problem)
        return [f"For the survey weights, the draws were widened to sandwich errors by {cluster}."]

    def _kind(self) -> str:
        if self.prior_only:
            return "Prior"
        kind = "posterior" if self._problem.response.is_likelihood else "quasi-posterior"
        return f"Approximate {kind}" if self.is_approximate else kind.capitalize()

    def _facts(self) -> dict[str, str]:
        n_chains, n_draws = self._statistics.shape[:2]
        if self.is_approximate:
            method = f"approximation, with {n_chains * n_draws:,} draws"
        else:
            method = f"sampling, with {counted(n_chains, 'chain')} of {n_draws:,} draws"
        health = f"{'good' if self.diagnostics.ok else 'poor'} ({self.diagnostics})"
        tables = f"means, standard deviations and central {INTERVAL:.0%} intervals"
        if len(self.modes) > 1:
            tables += f", of the heaviest of {len(self.modes)} modes"
        return {"Method": method, "Health": health, "Tables": tables}


def with_note(posterior: Posterior, note: str) -> Posterior:
    """Add a note on how it was made to the summary of a new posterior."""
    notes_of(posterior).append(note)
    return posterior


def notes_of(posterior: Posterior) -> list[str]:
    return posterior._notes_on_method  # noqa: SLF001


def _health_and_weight(posterior: Posterior) -> dict[str, Any]:
    """What is saved of a posterior, and of each of its modes."""
    return {
        "diagnostics": asdict(posterior.diagnostics),
        "weight": posterior.weight,
        "warnings": posterior.warnings,
    }
