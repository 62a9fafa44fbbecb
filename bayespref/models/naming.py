"""Names for the entries of a fit's variables."""

from math import prod

import numpy as np

from bayespref.models.problem import Problem


def entry_name(problem: Problem, name: str, entry: int) -> str:
    """Such as 'gamma[price, dim1]', for an entry of the flattened variable."""
    axes = [problem.coords[dim] for dim in problem.dims.get(name, ())]
    if not axes:
        return name
    place = np.unravel_index(entry, [len(axis) for axis in axes])
    return f"{name}[{', '.join(str(axis[n]) for axis, n in zip(axes, place, strict=True))}]"


def entry_names(problem: Problem, name: str) -> list[str]:
    n_entries = prod(len(problem.coords[dim]) for dim in problem.dims.get(name, ()))
    return [entry_name(problem, name, entry) for entry in range(n_entries)]
