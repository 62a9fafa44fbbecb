"""Saved fits: one NetCDF file, without pickle.

The root group has the format's version, a checksum, and a JSON description of the model, labels,
features and how the fit went. Other groups hold arrays. A fit's values are stored as the reader
sees them, not as Stan does, so that files outlive changes to the programs.
"""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayespref.arrays import Values
from bayespref.errors import DataError, quoted
from bayespref.models.problem import Problem
from bayespref.reading.files import FilePath
from bayespref.results.describing import (
    describe_data,
    describe_model,
)
from bayespref.results.writing import replacing
from bayespref.version import __version__

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Record:
    """A fit as it is saved: what JSON can describe, and groups of arrays."""

    problem: Problem
    about: dict[str, Any]
    groups: dict[str, Values]


def save(record: Record, path: FilePath) -> None:
    import h5netcdf

    problem = record.problem
    about_data, groups = describe_data(problem.data)
    about = {"model": describe_model(problem.model), "data": about_data, "method": problem.method}
    about, groups = about | record.about, groups | record.groups
    text = json.dumps(about, default=lambda value: value.item())
    groups["description"] = {"json": np.frombuffer(text.encode(), dtype=np.uint8)}

    with replacing(path) as draft, h5netcdf.File(draft, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["bayespref_version"] = __version__
        file.attrs["checksum"] = _checksum(groups)
        for group_name, arrays in groups.items():
            group = file.create_group(group_name)
            for name, array in arrays.items():
                dims = _dimension_names(problem, group_name, name, array.ndim)
                for dim, size in zip(dims, array.shape, strict=True):
                    if dim not in group.dimensions:
                        group.dimensions[dim] = size
                group.create_variable(name, dims, data=array)


def read_groups(path: Path) -> tuple[int, dict[str, Values]]:
    """The format's version, and the arrays."""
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
    return version, groups


def _dimension_names(problem: Problem, group: str, name: str, n_dims: int) -> tuple[str, ...]:
    if group.startswith(("values", "nudged")):
        return ("draw", *problem.dims.get(name, ()))
    return tuple(f"{name}_{n}" for n in range(n_dims))


def _checksum(groups: dict[str, Values]) -> str:
    digest = hashlib.sha256()
    for group_name, arrays in sorted(groups.items()):
        for name, array in sorted(arrays.items()):
            digest.update(f"{group_name}/{name}{array.shape}".encode())
            digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()
