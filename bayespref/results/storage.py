"""Saved fits: one NetCDF file, without pickle.

A posterior's draws are in the labelled groups `posterior`, `sample_stats` and `log_prior`, as ArviZ
expects. All else is in the root, where ArviZ does not look: the format's version, a checksum, a
JSON description of the model, labels and features, and arrays named "group.name". Values are stored
as the reader sees them, not as Stan does, so that files outlive changes to the programs.
"""

import hashlib
import io
import json
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core import interrupts, limits
from bayespref.core.arrays import Array, Values, batches
from bayespref.errors import DataError, quoted
from bayespref.io.packing import FilePath
from bayespref.models.problem import NOT_PARAMETERS, Problem
from bayespref.results import arviz_bridge
from bayespref.results.describing import describe_data, describe_model
from bayespref.results.writing import write_whole
from bayespref.version import __version__

FORMAT_VERSION = 4
_MANY_DRAWN = 1_000_000
_WORTH_PACKING = 1_000
_COPIES = 1.7
"""Draws in single precision are held beside their doubles while they are read."""


@dataclass(frozen=True)
class Record:
    """A fit as it is saved: what JSON can describe, and groups of arrays."""

    problem: Problem
    about: dict[str, Any]
    groups: dict[str, Values]


def in_single_precision(problem: Problem, values: Values) -> Values:
    """Large arrays of subjects' draws, rounded in place so that they save whole in half the room.

    Seven digits are far more than their Monte Carlo error leaves.
    """
    for name, array in values.items():
        is_own = not {"subject", "cell"}.isdisjoint(problem.dims.get(name, ()))
        if (is_own or name in problem.structure.derived) and array.size > _MANY_DRAWN:
            size = abs(array[0])
            if size.max() < 1e30 and np.min(size, where=size > 0, initial=1) > 1e-30:
                for some in batches(len(array), array[0].size):
                    array[some] = array[some].astype(np.float32)
    return values


def save(record: Record, path: FilePath) -> None:
    with interrupts.deferred():
        content = _packed(record)
    write_whole(path, content.getbuffer())


def _packed(record: Record) -> io.BytesIO:
    import h5netcdf

    problem = record.problem
    about_data, groups = describe_data(problem.data)
    about = {"model": describe_model(problem.model), "data": about_data}
    about |= problem.description | record.about
    groups = groups | record.groups
    text = json.dumps(about, default=lambda value: value.item())
    groups["description"] = {"json": np.frombuffer(text.encode(), dtype=np.uint8)}

    # Built in memory, because HDF5 crashes when a disk fills up.
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["bayespref_version"] = __version__
        file.attrs["checksum"] = _checksum(groups)
        if "sampler" in groups:
            drawn = groups["values"]
            _add_draws(file, problem, drawn, groups.pop("sampler")["statistics"])
            for group in file.groups:
                file[group].attrs.update(arviz_bridge.attributes("is_approximate" in about))
            groups["values"] = {name: drawn[name] for name in drawn if name in NOT_PARAMETERS}
        for group, arrays in groups.items():
            for name, array in arrays.items():
                dims = [f"{group}.{name}.{n}" for n in range(array.ndim)]
                _add(file, f"{group}.{name}", dims, array)
    return content


def _add_draws(file: Any, problem: Problem, values: Values, statistics: Array) -> None:
    shape = statistics.shape[:2]
    leading = {"chain": pd.RangeIndex(shape[0]), "draw": pd.RangeIndex(shape[1])}
    by_chain = {
        name: one.reshape(*shape, *one.shape[1:])
        for name, one in values.items()
        if name not in NOT_PARAMETERS
    }
    for title, arrays, dims in (
        ("posterior", by_chain, problem.dims),
        ("sample_stats", arviz_bridge.sample_stats(statistics), {}),
        ("log_prior", arviz_bridge.log_priors(problem, values, shape), {}),
    ):
        if not arrays:
            continue
        group = file.create_group(title)
        used = {dim for name in arrays for dim in (*leading, *dims.get(name, ()))}
        for dim, labels in (leading | problem.coords).items():
            if dim in used:
                _add_labels(group, dim, labels)
        for name, array in arrays.items():
            _add(group, name, [*leading, *dims.get(name, ())], array)


def _add_labels(group: Any, dim: str, labels: pd.Index) -> None:
    import h5py

    if labels.dtype.kind in "if":
        _add(group, dim, [dim], labels.to_numpy())
        return
    # HDF5 takes neither NUL nor half a surrogate pair. The description has the labels whole.
    texts = [str(one).replace("\0", "?").encode(errors="replace").decode() for one in labels]
    group.dimensions[dim] = len(texts)
    group.create_variable(dim, (dim,), h5py.string_dtype(), data=np.array(texts, dtype=object))


def _add(group: Any, name: str, dims: Sequence[str], array: Array) -> None:
    for dim, size in zip(dims, array.shape, strict=True):
        if dim not in group.dimensions:
            group.dimensions[dim] = size
    stored = array.astype(np.int8) if array.dtype == bool else array
    if array.dtype == np.float64 and array.size > _MANY_DRAWN:
        with np.errstate(over="ignore"):
            single = array.astype(np.float32)
        stored = single if (single == array).all() else array
    packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    variable = group.create_variable(
        name, tuple(dims), data=stored, **(packing if array.size > _WORTH_PACKING else {})
    )
    if array.dtype == bool:
        variable.attrs["dtype"] = "bool"  # As xarray marks it.


def read_groups(path: Path) -> tuple[int, dict[str, Values]]:
    """The format's version, and the arrays."""
    import h5netcdf

    if not path.is_file():
        raise DataError(f"There is no file {quoted(path, 200)}.")
    try:
        with interrupts.deferred(), h5netcdf.File(path, "r") as file:
            attrs: dict[str, Any] = dict(file.attrs)
            version = int(attrs["format_version"])
            writer = attrs["bayespref_version"]
            n_numbers = sum(map(_size, [file, *file.groups.values()]))
            limits.require_memory(_COPIES * n_numbers, f"Loading {path.name}", "Save fewer draws")
            groups = _groups_in(file, version) if version <= FORMAT_VERSION else {}
    except (MemoryError, DataError):
        raise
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


def _size(group: Any) -> int:
    return sum(math.prod(one.shape) for one in group.variables.values())


def _groups_in(file: Any, version: int) -> dict[str, Values]:
    groups = {name: _arrays_in(group) for name, group in file.groups.items()}
    if version == 1:
        return groups
    found: dict[str, Values] = defaultdict(dict)
    for title, array in _arrays_in(file).items():
        group, _, name = title.partition(".")
        found[group][name] = array
    if "posterior" in groups:
        found["values"] |= {
            name: array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])
            for name, array in groups["posterior"].items()
        }
        found["sampler"] = {"statistics": arviz_bridge.statistics_from(groups["sample_stats"])}
    return dict(found)


def _arrays_in(group: Any) -> Values:
    arrays = {
        name: one[...] for name, one in group.variables.items() if name not in group.dimensions
    }
    return {
        name: one.astype(float) if one.dtype == np.float32 else one for name, one in arrays.items()
    }


def _checksum(groups: dict[str, Values]) -> str:
    digest = hashlib.sha256()
    for group_name, arrays in sorted(groups.items()):
        for name, array in sorted(arrays.items()):
            digest.update(f"{group_name}/{name}{array.shape}".encode())
            digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()
