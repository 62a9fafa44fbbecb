"""Stan's search and sampler for the shared parameters, under a quadratic that keeps changing."""

import numpy as np
from scipy.linalg import solve_triangular

from bayespref.core.arrays import Array, matrix_power
from bayespref.core.parameters import columns_of, pack
from bayespref.engines.base import Program, Run, principal_curvatures
from bayespref.inference.adaptation import dense_metric, diagonal_metric
from bayespref.inference.hierarchical.layout import Layout
from bayespref.inference.hierarchical.marginal import Marginal
from bayespref.inference.running import Workers
from bayespref.models.programs import Whitening

N_CHAINS = 4
ADAPTATION = 30
"""Iterations that tune the step at the start of each run."""
_MAX_DEPTH = 7
_TARGET_ACCEPT = 0.85
_MIN_CURVATURE = 0.5


class Chains:
    """Each search starts at the last `mode`, and each run where the last one ended.

    The first run is whitened by the curvature at the mode, and later ones by the draws so far.
    """

    def __init__(self, layout: Layout, rng: np.random.Generator, workers: Workers) -> None:
        self._layout = layout
        self._rng = rng
        self._workers = workers
        self.mode = layout.problem.point({})[columns_of(layout.problem.shapes, layout.shapes)]
        diagonal = layout.scores.diagonal_metric
        self._whitened = {
            name: shape for name, shape in layout.shapes.items() if name not in diagonal
        }
        self._columns = columns_of(layout.shapes, self._whitened)
        variances = dict.fromkeys(self._whitened, np.ones(1)) | diagonal
        self._metric = pack(variances, layout.shapes, 1)[0]
        vectors = [name for name in diagonal if len(layout.shapes.get(name, ())) == 1]
        self._sizes = columns_of(layout.shapes, vectors)
        self._ends: Array | None = None
        self._whitening = np.eye(len(self._columns))

    def find_mode(self, marginal: Marginal) -> Array:
        self._program = self._workers.load(marginal.program(marginal.slope), self._layout.shapes)
        start = self.mode
        if self._layout.scores.n_factors:  # Loadings of zero are a saddle.
            start = start + 0.01 * self._rng.standard_normal(len(start))
        self.mode = self._workers.maximize(self._program, start, 100).point
        return self.mode

    def sample(self, marginal: Marginal, slope: Array, n_draws: int) -> tuple[Array, Array]:
        """NUTS under the quadratic with this slope: its points end to end, and its statistics."""
        columns = self._columns
        size = len(self.mode)
        if self._ends is None:
            self.find_mode(marginal)
            curvatures, axes = principal_curvatures(self._program, self.mode, columns)
            covariance = axes / abs(curvatures).clip(_MIN_CURVATURE) @ axes.T
            self._whitening = np.linalg.cholesky(covariance)
            noise = self._rng.standard_normal((N_CHAINS, size))
            starts = self._white(self.mode[None]) + 0.5 * np.sqrt(self._metric) * noise
        else:
            starts = self._white(self._ends)
        assembled = marginal.program(slope, Whitening(self._whitened, self._whitening))
        program = self._workers.load(assembled, self._layout.shapes)
        if not np.isfinite(program.gradients(starts)[0]).all():
            raise np.linalg.LinAlgError("The population's covariance is singular at a start.")
        settings = (self._metric, size**-0.25, ADAPTATION, n_draws, _TARGET_ACCEPT, _MAX_DEPTH)
        runs = [Run(start, *settings, int(self._rng.integers(2**31))) for start in starts]
        white, statistics = self._workers.sample(program, runs)

        points = white.copy()
        points[..., columns] = white[..., columns] @ self._whitening.T
        self._ends = points[:, -1].copy()
        self._retune(program, white[:, -ADAPTATION:].reshape(-1, size))
        return points.reshape(-1, size), statistics

    def _retune(self, program: Program, draws: Array) -> None:
        """The draws are few for their dimension, so the whitening moves only halfway to theirs."""
        gradients = program.gradients(draws)[1]
        gradients -= gradients.mean(0)
        deviations = draws - draws.mean(0)
        metric = dense_metric(deviations[:, self._columns], gradients[:, self._columns])
        self._whitening = self._whitening @ np.linalg.cholesky(matrix_power(metric, 0.5))
        self._metric[self._sizes] = diagonal_metric(deviations, gradients)[self._sizes]

    def _white(self, points: Array) -> Array:
        white = points.copy()
        whitened = points[:, self._columns].T
        white[:, self._columns] = solve_triangular(self._whitening, whitened, lower=True).T
        return white
