"""The table of items as the paper gives it."""

import numpy as np

from bayespref.core.arrays import Array, Values


def scale_columns(score: Array, probability: Array) -> Values:
    """The columns of Lipovetsky's Table 2, along the last axis."""
    lowest = score.min(-1, keepdims=True)
    span = np.ptp(score, axis=-1, keepdims=True)
    return {
        "score": score,
        "unit_scale": (score - lowest) / np.where(span > 0, span, np.nan),
        "probability": probability,
        "share": probability / probability.sum(-1, keepdims=True),
    }
