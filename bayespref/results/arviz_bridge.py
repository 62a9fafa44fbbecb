"""A posterior as ArviZ's groups, and the one place that knows how ArviZ 0.23 and 1 differ."""

import warnings
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values
from bayespref.core.parameters import Dims
from bayespref.models.problem import LOG_PRIOR, NOT_PARAMETERS, Problem
from bayespref.version import __version__

LEADING = ("chain", "draw")
_SAMPLE_STATS = {
    "lp": float,
    "acceptance_rate": float,
    "step_size": float,
    "tree_depth": int,
    "n_steps": int,
    "diverging": bool,
    "energy": float,
}
"""ArviZ's names and types for engines.base.STATISTICS, in their order."""


@dataclass(frozen=True)
class Group:
    """What an xarray Dataset holds. A fit is saved from these, without the slow import of xarray.

    Attributes:
        variables: Each one's dimensions and its array.
        labels: Along each dimension.
    """

    variables: dict[str, tuple[tuple[str, ...], Array]]
    labels: dict[str, pd.Index]
    attrs: dict[str, str]

    def dataset(self) -> Any:
        import xarray as xr

        coords = {dim: np.array(labels.tolist()) for dim, labels in self.labels.items()}
        return xr.Dataset(self.variables, coords, self.attrs)


def draw_groups(
    problem: Problem, values: Values, statistics: Array, is_approximate: bool
) -> dict[str, Group]:
    """The groups `posterior`, `sample_stats` and, if the priors are known, `log_prior`."""
    shape = statistics.shape[:2]
    labels = dict(zip(LEADING, map(pd.RangeIndex, shape), strict=True)) | problem.coords
    attrs = {"inference_library": "bayespref", "inference_library_version": __version__}
    if is_approximate:
        attrs["inference_method"] = "approximate"

    def group(arrays: Values, dims: Dims) -> Group:
        variables = {
            name: ((*LEADING, *dims.get(name, ())), array.reshape(*shape, *array.shape[1:]))
            for name, array in arrays.items()
        }
        used = {dim for axes, _ in variables.values() for dim in axes}
        return Group(variables, {dim: labels[dim] for dim in labels if dim in used}, attrs)

    parameters = {name: value for name, value in values.items() if name not in NOT_PARAMETERS}
    sample_stats: Values = {
        name: statistics[..., n].ravel().astype(kind)
        for n, (name, kind) in enumerate(_SAMPLE_STATS.items())
    }
    groups = {"posterior": group(parameters, problem.dims), "sample_stats": group(sample_stats, {})}
    if LOG_PRIOR in values:
        names = problem.coords["prior_name"].str.replace("/", "_")  # NetCDF takes it for a path.
        groups["log_prior"] = group(dict(zip(names, values[LOG_PRIOR].T, strict=True)), {})
    return groups


def statistics_from(sample_stats: Values) -> Array:
    """The sampler's statistics, from the arrays of the group `sample_stats`."""
    return np.stack([sample_stats[name] for name in _SAMPLE_STATS], axis=-1, dtype=float)


def arviz() -> ModuleType:
    with warnings.catch_warnings():
        # 0.23 announces version 1 on import, which is no news about the user's fit.
        warnings.filterwarnings("ignore", message=r"\s*ArviZ is undergoing", category=FutureWarning)
        import arviz

    return arviz


def _is_version_one() -> bool:
    return not arviz().__version__.startswith("0.")


def container(groups: dict[str, Any]) -> Any:
    """xarray Datasets as an InferenceData (ArviZ 0.23) or a DataTree (ArviZ 1)."""
    import xarray as xr

    return xr.DataTree.from_dict(groups) if _is_version_one() else arviz().InferenceData(**groups)


def leave_one_out(log_likelihood: Array, efficiency: float) -> tuple[Array, Array]:
    """PSIS-LOO for chains x draws x observations: each one's elpd and Pareto k."""
    import xarray as xr

    answer = xr.Dataset({"answer": ((*LEADING, "judgment"), log_likelihood)})
    groups = container({"posterior": answer.isel(judgment=0), "log_likelihood": answer})
    with warnings.catch_warnings():
        # The caller reports high Pareto k itself, once, and for all batches together.
        warnings.filterwarnings("ignore", message="Estimated shape parameter of Pareto")
        warnings.filterwarnings("ignore", message="The point-wise LOO is the same")
        result = arviz().loo(groups, pointwise=True, reff=efficiency)
    elpd = result.elpd_i if _is_version_one() else result.loo_i
    return elpd.to_numpy(), result.pareto_k.to_numpy()


def power_scaling(x: Array, log_prior: Array, log_likelihood: Array) -> tuple[Array, Array]:
    """For draws by quantities: each one's sensitivity to the prior, and to the likelihood."""
    import xarray as xr

    def group(array: Array) -> Any:
        return xr.Dataset({"x": ((*LEADING, "entry"), array.reshape(1, len(x), -1))})

    named = {"posterior": x, "log_prior": log_prior, "log_likelihood": log_likelihood}
    groups = container({name: group(array) for name, array in named.items()})

    def sensitivity(name: str) -> Array:
        if _is_version_one():
            return arviz().psense(groups, group=name)["x"].to_numpy()
        return arviz().psens(groups, component=name)["x"].to_numpy()

    return sensitivity("prior"), sensitivity("likelihood")
