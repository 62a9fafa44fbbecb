"""The one map that stands for a posterior.

The mean of aligned draws pulls doubtful items together. So they are moved from there until their
distances are nearest the posterior's mean distances, which is metric scaling by least squares.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import pdist, squareform

from bayespref.core.arrays import Array
from bayespref.core.threads import one_blas_thread

_MOST_DRAWS = 1000
_FEWEST_DRAWS = 100
_MOST_DISTANCES = 1e8
_MOST_ITEMS = 2000
"""Beyond these the mean stands, as the distances of all pairs would not fit in memory."""


def keeping_distances(draws: Array) -> Array:
    """From draws by points by dimensions.

    Points move only as the draws do, so whatever features or equalities tie them still hold.
    """
    mean = draws.mean(0)
    n_points = draws.shape[1]
    n_kept = int(np.clip(_MOST_DISTANCES / n_points**2, _FEWEST_DRAWS, _MOST_DRAWS))
    some = draws[:: -(-len(draws) // n_kept)]
    if n_points > _MOST_ITEMS or not np.ptp(some, axis=0).any():
        return mean
    target = sum(map(pdist, some)) / len(some)
    unit = np.linalg.norm(target)

    def stress(steps: Array) -> tuple[float, Array]:
        points = mean + unit * (steps @ moves).reshape(mean.shape)
        distance = np.maximum(pdist(points), 1e-12 * unit)
        pull = squareform(1 - target / distance)
        slope = 2 * (pull.sum(1)[:, None] * points - pull @ points) / unit
        return np.sum((distance - target) ** 2) / unit**2, moves @ slope.ravel()

    with one_blas_thread:
        _, sizes, moves = np.linalg.svd((some - mean).reshape(len(some), -1), full_matrices=False)
        moves = moves[sizes > 1e-6 * sizes[0]]
        found = minimize(stress, np.zeros(len(moves)), jac=True, method="L-BFGS-B", tol=1e-12)
    return mean + unit * (found.x @ moves).reshape(mean.shape)
