"""What only scales with item features have."""

import numpy as np
import pandas as pd

from bayespref.data.features.coding import Coding
from bayespref.models.presentation import Effects


def coefficient_effects(items: Coding) -> Effects:
    """What each level adds, or a number from its lowest to its highest, with the rest average."""
    labels = list(items.terms)
    rows = np.eye(len(items.terms))
    for n, name in enumerate(items.names):
        own = np.flatnonzero(items.term_owner == n)
        if name not in items.levels:  # An interaction, or the none option.
            rows[own] *= np.ptp(items.columns[:, own], axis=0)[:, None]
            continue
        grid, columns = items.sweep(name, n_points=2)
        if items.levels[name]:
            rows[own] = columns - columns.mean(0)
        else:
            rows[own] = columns[1] - columns[0]
            labels[own[0]] = f"{name} ({grid[0]:g} to {grid[1]:g})"
    n_terms = len(labels)
    return Effects(
        pd.Index(labels), items.term_owner, lambda one: one["beta"][:, :n_terms] @ rows.T
    )
