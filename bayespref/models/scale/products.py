"""The cheapest way for Stan to multiply each cell's features by its subject's part-worths.

A few features have only a few combinations. Scoring each combination once per subject and looking
the cells up reads far less memory than a row of features per cell.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array

# Nanoseconds in stanli, of which only the ratios matter.
_PER_PRODUCT = 1.1
_PER_TABLE_ENTRY = 3.0
_PER_LOOKUP = 6.5
_PER_PLAIN_PRODUCT = 3.0


def lookup_data(design: Array, cell_subject: Array) -> dict[str, Any]:
    """The arguments of looked_up_products in Stan. Empty if a plain product would be as fast."""
    (n_cells, n_columns) = design.shape
    n_subjects = int(cell_subject[-1]) + 1
    codes = [pd.factorize(column)[0] for column in design.T]
    plain_cost = _PER_PLAIN_PRODUCT * design.size
    # For the first so many columns: the least cost, and each of its groups' end and combinations.
    best: list[tuple[float, list[tuple[int, Array]]]] = [(0, [])] + [(plain_cost, [])] * n_columns
    for first in range(n_columns):
        combination = np.zeros(n_cells, dtype=np.int64)
        for end in range(first + 1, n_columns + 1):
            combination = pd.factorize(combination * n_cells + codes[end - 1])[0]
            per_entry = _PER_TABLE_ENTRY + _PER_PRODUCT * (end - first)
            cost = best[first][0] + _PER_LOOKUP * n_cells
            cost += per_entry * n_subjects * (combination.max() + 1)
            if cost >= plain_cost:
                break
            if cost < best[end][0]:
                best[end] = cost, [*best[first][1], (end, combination)]
    if not best[-1][1]:
        return {}
    ends, combinations = zip(*best[-1][1], strict=True)
    examples = [np.unique(one, return_index=True)[1] for one in combinations]
    return {
        "n_groups": len(ends),
        "last_worth": np.array(ends),
        "last_combination": np.cumsum([len(one) for one in examples]),
        "n_combinations": sum(map(len, examples)),
        "combination_design": design[np.concatenate(examples)],
        "cell_entry": np.array([cell_subject * (one.max() + 1) + one + 1 for one in combinations]),
    }
