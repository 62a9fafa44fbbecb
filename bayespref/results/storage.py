"""Saved fits: one NetCDF file, without pickle.

The root group has the format's version, a checksum, and a JSON description of the model, labels,
features and how the fit went. Other groups hold arrays. A fit's values are stored as the reader
sees them, not as Stan does, so that files outlive changes to the programs.
"""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from bayespref.arrays import Values
from bayespref.data.files import FilePath
from bayespref.errors import DataError, quoted
from bayespref.models.problem import Problem
from bayespref.results.describing import (
    data_from,
    describe_data,
    describe_model,
    model_from,
)
from bayespref.results.diagnostics import LEAST_ESS, MOST_RHAT, Diagnostics, least_ebfmi
from bayespref.results.estimate import Estimate
from bayespref.results.fit import Fit
from bayespref.results.posterior import Posterior
from bayespref.results.writing import replacing
from bayespref.version import __version__

FORMAT_VERSION = 2
_SEARCH = ("converged", "starts", "starts_at_best")


def save(fit: Fit, path: FilePath) -> None:
    import h5netcdf

    about_data, groups = describe_data(fit.data)
    about: dict[str, Any] = {
        "model": describe_model(fit.model),
        "data": about_data,
        "method": fit._problem.method,
        "fit": {"engine": fit.engine, "seed": fit.seed, "doubts": fit.doubts},
    }
    groups["values"] = fit._values
    if isinstance(fit, Posterior):
        about["posterior"] = _describe_posterior(fit)
        groups["sampler"] = {"statistics": fit._statistics}
        several = fit.modes if len(fit.modes) > 1 else ()
        about["modes"] = [_describe_posterior(mode) | {"doubts": mode.doubts} for mode in several]
        for n, mode in enumerate(several):
            groups[f"values_of_mode_{n}"] = mode._values
            groups[f"sampler_of_mode_{n}"] = {"statistics": mode._statistics}
    elif isinstance(fit, Estimate):
        about["estimate"] = {name: getattr(fit, name) for name in _SEARCH}
        about["has_errors"] = fit._wants_errors
        groups |= {"optimum": {"point": fit._point}, "nudged": fit._nudged or {}}
    text = json.dumps(about, default=lambda value: value.item())
    groups["description"] = {"json": np.frombuffer(text.encode(), dtype=np.uint8)}

    with replacing(path) as draft, h5netcdf.File(draft, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["bayespref_version"] = __version__
        file.attrs["checksum"] = _checksum(groups)
        for group_name, arrays in groups.items():
            group = file.create_group(group_name)
            for name, array in arrays.items():
                dims = _dimension_names(fit, group_name, name, array.ndim)
                for dim, size in zip(dims, array.shape, strict=True):
                    if dim not in group.dimensions:
                        group.dimensions[dim] = size
                group.create_variable(name, dims, data=array)


def load(path: FilePath) -> Estimate | Posterior:
    """Read a fit that was written by its `save` method.

    Raises:
        DataError: If the file is damaged, is not a saved fit, or needs a newer bayespref.
    """
    groups = _read(Path(path))
    about = json.loads(groups["description"]["json"].tobytes())
    problem = Problem(model_from(about["model"]), data_from(about["data"], groups), about["method"])
    if "posterior" in about:
        modes = [
            _posterior_from(problem, about["fit"] | mode, groups, f"_of_mode_{n}")
            for n, mode in enumerate(about.get("modes", ()))
        ]
        return _posterior_from(
            problem, about["fit"] | about["posterior"] | {"modes": modes}, groups
        )
    point = groups["optimum"]["point"]
    fit = Estimate(problem, groups["values"], point=point, **about["estimate"], **about["fit"])
    fit._wants_errors = about["has_errors"]
    vars(fit)["_nudged"] = groups["nudged"] or None
    return fit


def _describe_posterior(fit: Posterior) -> dict[str, Any]:
    health = asdict(fit.diagnostics)
    return {"diagnostics": health, "prior_only": fit.prior_only, "weight": fit.weight}


def _posterior_from(
    problem: Problem, about: dict[str, Any], groups: dict[str, Values], suffix: str = ""
) -> Posterior:
    health, statistics = about.pop("diagnostics"), groups[f"sampler{suffix}"]["statistics"]
    if "ok" not in health:  # Format 1 keeps the verdict that it was given.
        has_mixed = health["max_rhat"] <= MOST_RHAT and health["min_ess_bulk"] >= LEAST_ESS
        health |= {
            "ok": has_mixed and not health["divergences"],
            "subject_rhat_limit": MOST_RHAT,
            "min_ebfmi": least_ebfmi(statistics),
        }
    values, diagnostics = groups[f"values{suffix}"], Diagnostics(**health)
    return Posterior(problem, values, statistics=statistics, diagnostics=diagnostics, **about)


def _read(path: Path) -> dict[str, Values]:
    import h5netcdf

    if not path.is_file():
        raise DataError(f"There is no file {quoted(path, 200)}.")
    try:
        with h5netcdf.File(path, "r") as file:
            attrs: dict[str, Any] = dict(file.attrs)
            version, writer = int(attrs["format_version"]), attrs["bayespref_version"]
            groups = {
                group_name: {name: variable[...] for name, variable in group.variables.items()}
                for group_name, group in (file.groups.items() if version <= FORMAT_VERSION else ())
            }
    except Exception as error:  # HDF5 reports damage in many ways.
        raise DataError(f"{path.name} is damaged, or is not a fit saved by bayespref.") from error
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path.name} was saved by a newer bayespref ({writer}, format {version}). This one "
            f"reads formats up to {FORMAT_VERSION}, so upgrade it."
        )
    if attrs.get("checksum") != _checksum(groups):
        raise DataError(f"{path.name} is damaged: its contents are not what was saved.")
    return groups


def _dimension_names(fit: Fit, group: str, name: str, n_dims: int) -> tuple[str, ...]:
    if group.startswith(("values", "nudged")):
        return ("draw", *fit._problem.dims.get(name, ()))
    return tuple(f"{name}_{n}" for n in range(n_dims))


def _checksum(groups: dict[str, Values]) -> str:
    digest = hashlib.sha256()
    for group_name, arrays in sorted(groups.items()):
        for name, array in sorted(arrays.items()):
            digest.update(f"{group_name}/{name}{array.shape}".encode())
            digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()
