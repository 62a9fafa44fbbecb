"""The result of sample or approximate."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayespref.core.arrays import Array, Values, take_draws
from bayespref.core.ensembles import INTERVAL, Sampled
from bayespref.data import Judgments
from bayespref.data.sameness import are_identical
from bayespref.engines.base import STATISTICS
from bayespref.errors import DataError, counted, require_whole
from bayespref.models import prediction
from bayespref.models.problem import NOT_PARAMETERS, Problem
from bayespref.models.solution import Solution
from bayespref.results import arviz_bridge
from bayespref.results.approximation import ApproximationDiagnostics
from bayespref.results.diagnostics import Diagnostics, diagnose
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
        self._added: dict[str, Any] = {}
        """Groups of `idata`."""

    @property
    def is_approximate(self) -> bool:
        """Whether it comes from `approximate`."""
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
        return arviz_bridge.container(self._groups() | self._added)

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
        import xarray as xr

        drawn = self._groups()["posterior"]
        groups = {}
        shape = self._statistics.shape[:2]
        observed, by_draw = prediction.pointwise(self._solution, seed)
        replicated = by_draw.get("posterior_predictive")
        if replicated is not None and not (observed % 1).any() and not (replicated % 1).any():
            # ArviZ tells discrete answers by their type. Only a tie in a pair is not whole.
            observed = observed.astype(int)
            by_draw["posterior_predictive"] = replicated.astype(int)
        coords: dict[str, Any] = {"judgment": np.arange(len(observed))}
        coords |= {name: ("judgment", one) for name, one in _judgment_labels(self.data).items()}
        groups["observed_data"] = xr.Dataset({"answer": ("judgment", observed)}, coords)
        coords |= {name: drawn[name] for name in ("chain", "draw")}
        for name, array in by_draw.items():
            answer = (("chain", "draw", "judgment"), array.reshape(*shape, -1))
            groups[name] = xr.Dataset({"answer": answer}, coords)
        if self.prior_only and replicated is not None:
            groups |= {
                "prior": drawn,
                "prior_predictive": groups["posterior_predictive"],
            }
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
        mean = {
            name: one.mean(0, keepdims=True) for name, one in self._solution.shown.values.items()
        }
        drawn = solution_of(prior)
        values = self._problem.structure.align(drawn.values, mean)
        return self._with_groups({"prior": self._labelled(values, np.asarray(drawn.statistics))})

    def _with_groups(self, groups: dict[str, Any]) -> Self:
        self._added = self._added | groups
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
            raise DataError("An approximate posterior has no chains to look at one by one.")
        n_chains, n_draws = self._statistics.shape[:2]
        require_whole("number", number, least=0)
        if number >= n_chains:
            raise ValueError(f"The chains are numbered 0 to {n_chains - 1}, not {number}.")
        values = take_draws(self._values, slice(number * n_draws, (number + 1) * n_draws))
        statistics = self._statistics[number : number + 1]
        # The limit on depth is the deepest tree if any hit it, and otherwise lies beyond that.
        deepest = int(self._statistics[..., STATISTICS.index("treedepth__")].max())
        max_depth = deepest if self.diagnostics.max_depth_hits else deepest + 1
        names = ("restarts", "discarded_divergences")
        restarts = {name: getattr(self.diagnostics, name) for name in names}
        return Posterior(
            self._problem,
            values,
            engine=self.engine,
            seed=self.seed,
            warnings=[f"This is chain {number} alone.", *self.warnings],
            statistics=statistics,
            diagnostics=replace(diagnose(self._problem, values, statistics, max_depth), **restarts),
            prior_only=self.prior_only,
            cluster=self._cluster,
        )

    def _groups(self) -> dict[str, Any]:
        import xarray as xr

        drawn = self._labelled(self._values, self._statistics)
        leading = {name: drawn[name] for name in ("chain", "draw")}

        def group(arrays: Values) -> Any:
            variables = {name: (tuple(leading), one) for name, one in arrays.items()}
            return xr.Dataset(variables, leading, drawn.attrs)

        groups = {
            "posterior": drawn,
            "sample_stats": group(arviz_bridge.sample_stats(self._statistics)),
        }
        shape = self._statistics.shape[:2]
        if by_name := arviz_bridge.log_priors(self._problem, self._values, shape):
            groups["log_prior"] = group(by_name)
        return groups

    def _labelled(self, values: Values, statistics: Array) -> Any:
        import xarray as xr

        problem = self._problem
        shape = statistics.shape[:2]
        leading = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
        variables = {
            name: ((*leading, *problem.dims.get(name, ())), value.reshape(*shape, *value.shape[1:]))
            for name, value in values.items()
            if name not in NOT_PARAMETERS
        }
        used = {dim for dims, _ in variables.values() for dim in dims}
        coords = {
            dim: np.array(labels.tolist()) for dim, labels in problem.coords.items() if dim in used
        }
        return xr.Dataset(variables, leading | coords, arviz_bridge.attributes(self.is_approximate))

    def _record(self) -> Record:
        record = super()._record()
        described = [
            {"diagnostics": asdict(one.diagnostics), "weight": one.weight, "warnings": one.warnings}
            for one in (self, *self._modes)
        ]
        record.about.update(
            posterior=described[0]
            | {
                "prior_only": self.prior_only,
                "cluster": self._cluster,
                "notes": self._notes_on_method,
            },
            modes=described[1:],
        )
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
        return ("approximate " * self.is_approximate + kind).capitalize()

    def _facts(self) -> dict[str, str]:
        n_chains, n_draws = self._statistics.shape[:2]
        return {
            "Draws": f"{n_chains * n_draws:,} from the approximation"
            if self.is_approximate
            else f"{counted(n_chains, 'chain')} of {n_draws:,}",
            "Health": f"{'good' if self.diagnostics.ok else 'poor'} ({self.diagnostics})",
            "Tables": f"means, standard deviations and central {INTERVAL:.0%} intervals"
            + f", of the heaviest of {len(self.modes)} modes" * (len(self.modes) > 1),
        }


def with_note(posterior: Posterior, note: str) -> Posterior:
    """For the summary of a posterior that has just been made: something about how it was."""
    notes_of(posterior).append(note)
    return posterior


def notes_of(posterior: Posterior) -> list[str]:
    return posterior._notes_on_method  # noqa: SLF001


def _judgment_labels(data: Judgments) -> Values:
    """Of each task once for each count. A pair that was judged for its likeness is in brackets."""
    tasks = data.tasks
    origin = data.tasks.one_by_one()[1]
    shown = tasks.items.map(str).to_numpy(object)[tasks.item]
    if tasks.other is not None:
        shown = "(" + shown + ", " + tasks.items.map(str).to_numpy(object)[tasks.other] + ")"
    items = np.array([" | ".join(own) for own in np.split(shown, tasks.start[1:])], dtype=object)
    return {
        "subject": np.array(tasks.subjects.tolist())[tasks.subject][origin],
        "items": items[origin],
    }
