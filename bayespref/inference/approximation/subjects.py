"""Each subject's own parameters, for each draw of those that they share.

They are importance resampled at the population's centre, and then moved as their conditional normal
moves from there to each draw of the population.
"""

import numpy as np

from bayespref.core.arrays import Array, Values
from bayespref.engines.base import Tick, n_cores
from bayespref.inference.approximation.importance import resampled
from bayespref.inference.approximation.marginal import Marginal
from bayespref.inference.approximation.sites import Pool, Tilted, times
from bayespref.inference.parallel import Workers

_AT_ONCE = 128


def n_proposals(n_subjects: int, n_draws: int) -> int:
    """With many subjects each one matters less, so a proposal may serve two draws."""
    return _AT_ONCE * round(max(n_draws * np.clip(500 / n_subjects, 0.5, 2) / _AT_ONCE, 1))


class Subjects:
    """A pool of proposals, and which of them each draw takes.

    Attributes:
        log_weights: Subjects by proposals.
    """

    def __init__(
        self, marginal: Marginal, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> None:
        self._marginal = marginal
        self._workers = workers
        normal = marginal.tilted.normal
        shape = normal.layout.n_subjects, n_proposals(normal.layout.n_subjects, n_draws)
        self._white = np.empty((*shape, normal.layout.size), np.float32)
        self.log_weights = np.empty(shape)
        root = np.linalg.cholesky(normal.prior + normal.sites.precision)
        for first in range(0, shape[1], _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            pool = Pool.of(marginal.likelihood, normal, *normal.proposed(_AT_ONCE, rng))
            self.log_weights[:, some] = Tilted(normal, pool).log_weights
            self._white[:, some] = (pool.vectors - marginal.tilted.mean[:, None]) @ root
            del pool
        self._picked = resampled(self.log_weights, n_draws, rng)

    def completed(self, shared: Array, some: slice) -> Values:
        """All the raw parameters of some of these draws."""
        marginal = self._marginal
        normal = self._marginal.tilted.normal
        layout = normal.layout
        moments = normal.layout.moments(shared[some])
        priors = np.linalg.inv(layout.expanded(moments.spreads))
        linear = ((layout.design @ moments.means.T).transpose(2, 0, 1) @ priors).swapaxes(0, 1)
        linear += marginal.forces(moments) + (normal.sites.linear + marginal.tilted.force)[:, None]
        white = self._white[np.arange(len(linear))[:, None], self._picked[:, some]]
        parts = [np.array_split(one, n_cores()) for one in (normal.sites.precision, linear, white)]
        jobs = [(priors, *own) for own in zip(*parts, strict=True)]
        vectors = np.vstack(self._workers.run(_coloured, jobs, len(priors) // len(jobs)))
        return layout.centred(shared[some], vectors)


def _coloured(priors: Array, sites: Array, linear: Array, white: Array, tick: Tick) -> Array:
    """In each subject's and draw's normal, what lies where `white` does in a standard one."""
    vectors = np.empty_like(linear)
    for n, site in enumerate(sites):
        tick(0)
        precision = priors + site
        noise = times(np.linalg.cholesky(precision), white[n])
        vectors[n] = np.linalg.solve(precision, (linear[n] + noise)[..., None])[..., 0]
    return vectors
