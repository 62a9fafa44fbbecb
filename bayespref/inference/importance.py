"""Importance sampling. Each row of `log_weights` is a separate set of proposals."""

import numpy as np
from scipy.special import softmax

from bayespref.core.arrays import Array
from bayespref.results.arviz_bridge import leave_one_out

_NEARLY_EQUAL = 0.8


def resampled(log_weights: Array, n_draws: int, rng: np.random.Generator) -> Array:
    """For each row, the proposals that systematic resampling picks, in random order."""
    n_rows, n_proposals = log_weights.shape
    ends = n_draws * softmax(log_weights, axis=1).cumsum(1) + rng.random((n_rows, 1))
    ends[:, -1] = n_draws
    counts = np.diff(ends.astype(int).clip(max=n_draws), axis=1, prepend=0)
    picked = np.repeat(np.tile(np.arange(n_proposals), n_rows), counts.ravel())
    return rng.permuted(picked.reshape(n_rows, n_draws), axis=1)


def effective_draws(log_weights: Array) -> Array:
    """Kish's effective sample size of each row."""
    return 1 / np.sum(softmax(log_weights, axis=1) ** 2, axis=1)


def pareto_k(log_weights: Array) -> Array:
    """The shape of each row's upper tail, as Pareto-smoothed importance sampling estimates it.

    Weights that hardly vary have no tail to fit, and get 0.
    """
    varies = effective_draws(log_weights) < _NEARLY_EQUAL * log_weights.shape[1]
    k = np.zeros(len(log_weights))
    if varies.any():  # PSIS-LOO weighs draws by one over the likelihood.
        k[varies] = leave_one_out(-log_weights[varies].T[None], 1.0)[1]
    return k
