"""Names for the entries of a fit's variables."""

from itertools import product

import numpy as np

from bayespref.arrays import Array
from bayespref.models.problem import Problem


def entry_names(problem: Problem, name: str) -> Array:
    """Such as 'gamma[price, dim1]', in the order of the flattened variable."""
    axes = [problem.coords[dim] for dim in problem.dims.get(name, ())]
    if not axes:
        return np.array([name], dtype=object)
    entries = product(*(map(str, axis) for axis in axes))
    return np.array([f"{name}[{', '.join(entry)}]" for entry in entries], dtype=object)
