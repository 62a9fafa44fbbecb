"""What only scales with item features have."""

import numpy as np

from bayespref.features.coding import Coding
from bayespref.models.offers import Effects


def coefficient_effects(items: Coding) -> Effects:
    """The coefficients of the items' features, without any level that follows them."""
    n_terms = [len(levels) or 1 for levels in items.levels.values()]
    group = np.repeat(np.arange(len(n_terms)), n_terms)
    return Effects(items.terms, group, lambda values: values["beta"][:, : len(group)])
