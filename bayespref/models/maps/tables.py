"""The table that only ideal points have."""

import numpy as np
import pandas as pd

from bayespref.core import limits
from bayespref.core.arrays import Values, batches


def selection_probabilities(people: pd.Index, labels: pd.Index, values: Values) -> pd.DataFrame:
    """In inverse proportion to the squared distance (1987, equation 14), averaged over draws."""
    subjects = values["subject_coords"]
    items = values["item_coords"]
    n_numbers = subjects[0].size * items.shape[1]
    limits.require_memory(3 * n_numbers, "The table of scores", "Use predict()")
    total = np.zeros((subjects.shape[1], items.shape[1]))
    for some in batches(len(items), n_numbers):
        squared = np.sum((subjects[some, :, None] - items[some, None]) ** 2, axis=3)
        nearness = 1 / np.maximum(squared, 1e-300)
        total += (nearness / nearness.sum(2, keepdims=True)).sum(0)
    return pd.DataFrame(total / len(items), people, labels)
