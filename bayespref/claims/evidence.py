"""The one way to test a claim.

A claim's probability is 1 less its two-sided p-value, once that is multiplied by the number of
claims that could have been made in its place (Bonferroni). The plain chance that a leader is truly
ahead will not do: in a dead heat of two, it passes 80% four times in ten.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from bayespref.core.arrays import Array
from bayespref.core.ensembles import INTERVAL, Ensemble

SURE = 0.95
"""The least probability of a claim. So each kind is made in at most 5% of studies with none."""
_N_COMPARATORS = 5


@dataclass(frozen=True)
class Evidence:
    """Its arrays are members by things.

    Attributes:
        df: Student's, for a few subjects.
    """

    ensemble: Ensemble
    df: float = np.inf

    def estimate(self, array: Array) -> Array:
        return self.ensemble.band(array, None)[0]

    def band(self, array: Array) -> Array:
        return self.ensemble.band(array, INTERVAL)

    def error(self, array: Array) -> Array:
        return np.linalg.norm(self.ensemble.deviations(array), axis=0)

    def z(self, array: Array) -> Array:
        return _ratio(self.estimate(array), self.error(array))

    def probability(self, z: Array | float, looked: Array | float, df: float = np.inf) -> Array:
        """That a difference has the sign of `z`, if it is one of `looked` that were examined."""
        p_value = 2 * stdtr(np.clip(min(df, self.df), 1e-3, 1e9), -np.abs(z))
        return 1 - np.minimum(p_value * looked, 1)

    def leaders(self, array: Array, looked: int = 1) -> tuple[Array, float]:
        """The things that may be the highest, highest first, and how sure it is that one is.

        One stands alone if it is clearly above every other, which needs no allowance for their
        number, since it had to beat them all. Otherwise things drop out, the furthest behind
        first, while they clearly trail another, allowing for all the pairs that are left.
        """
        estimate = self.estimate(array)
        rows = self.ensemble.deviations(array)
        variance = np.sum(rows**2, axis=0)
        order = np.argsort(-estimate, kind="stable")
        surely_high = np.argsort(3 * np.sqrt(variance) - estimate, kind="stable")
        high = np.r_[order[0], surely_high[:_N_COMPARATORS]]
        apart = variance[high, None] + variance - 2 * rows[:, high].T @ rows
        behind = _ratio(estimate[high, None] - estimate, np.sqrt(np.maximum(apart, 0)))
        alone = float(self.probability(behind[0, order[1:]].min(initial=np.inf), looked))
        if alone >= SURE:
            return order[:1], alone
        behind = behind.max(0)
        worst_first = np.argsort(-behind, kind="stable")[:-1]
        n_left = np.arange(len(order), 1, -1)
        sure = self.probability(behind[worst_first], looked * n_left * (n_left - 1) / 2)
        sure = np.minimum.accumulate(sure)
        n_out = int(np.sum(sure >= SURE))
        return order[~np.isin(order, worst_first[:n_out])], sure[n_out - 1] if n_out else np.nan


def _ratio(difference: Array, error: Array) -> Array:
    """What is nil but for rounding stays nil."""
    return np.where(abs(difference) > 1e-9, difference, 0) / np.maximum(error, 1e-12)
