"""The subjects' log likelihoods and their gradients, from the model's Stan program."""

import numpy as np

from bayespref.core.arrays import Array
from bayespref.core.parameters import columns_of, unpack
from bayespref.engines import load_program
from bayespref.engines.base import Program, Tick, n_cores
from bayespref.inference.approximation.layout import Layout
from bayespref.inference.parallel import Workers
from bayespref.models.programs import subjects_likelihood_of
from bayespref.results.approximation import PoorApproximation

_FACTOR = "subject_factor"
_MOST_NUMBERS = 3_000_000


class Likelihood:
    """One gradient gives every subject's, since the program multiplies each by a factor.

    Attributes:
        of_response: The entries of `Moments.means` on which the likelihood itself depends.
        is_nearly_normal: Whether it is so in those, as in bends. Thresholds are not.
    """

    def __init__(self, layout: Layout, engine: str, workers: Workers) -> None:
        problem = layout.problem
        assembled = subjects_likelihood_of(layout.problem)
        self._layout = layout
        self._workers = workers
        self._program = load_program(
            assembled, problem.shapes | {_FACTOR: (layout.n_subjects,)}, engine
        )
        declared = {one.name for one in assembled.parameters} & {
            *problem.response.parameters.shapes,
            *problem.structure.shared_blocks,
        }
        names = [name for name in layout.mean_shapes if name in declared]
        self.of_response = columns_of(layout.mean_shapes, names)
        structure = problem.structure
        # Residuals trade off against a monotone effect, which cannot absorb them.
        are_confounded = bool(structure.residuals and structure.search.constrained_steps())
        self.is_nearly_normal = set(names) <= set(structure.shared_blocks) and not are_confounded
        self._response_columns = columns_of(problem.shapes, names)

    def at(self, means: Array, vectors: Array) -> tuple[Array, Array]:
        """Subjects by draws, and the gradients in their vectors."""
        loglik = np.empty(vectors.shape[:2])
        gradient = np.empty(vectors.shape)
        step = max(_MOST_NUMBERS // vectors[:, 0].size, n_cores())
        for first in range(0, vectors.shape[1], step):
            some = np.s_[:, first : first + step]
            found = self._gradients(means, vectors[some], np.ones_like(loglik[some]))
            loglik[some] = found[:, self._layout.problem.size :].T
            gradient[some] = self._layout.vectors(found)
        return loglik, gradient

    def response_slope(self, means: Array, vectors: Array, weights: Array) -> Array:
        """The weighted sum over subjects and draws of the gradient in `of_response`."""
        if not len(self.of_response):
            return np.zeros(0)
        return self._gradients(means, vectors, weights)[:, self._response_columns].sum(0)

    def _gradients(self, means: Array, vectors: Array, factors: Array) -> Array:
        shared = unpack(means[None], self._layout.mean_shapes)
        points = np.hstack([self._layout.points(shared, vectors), factors.T])
        densities, gradients = evaluated(self._program, points, self._workers)
        if not np.isfinite(densities).all():
            raise PoorApproximation("it reached scores too extreme to work with")
        return gradients


def evaluated(program: Program, points: Array, workers: Workers) -> tuple[Array, Array]:
    """`program.gradients`, on all cores."""
    jobs = [(program, some) for some in np.array_split(points, min(n_cores(), len(points)))]
    parts = [one for job in workers.run(_in_parts, jobs, len(points) // len(jobs)) for one in job]
    return np.concatenate([one[0] for one in parts]), np.vstack([one[1] for one in parts])


def _in_parts(program: Program, points: Array, tick: Tick) -> list[tuple[Array, Array]]:
    parts = []
    for some in np.array_split(points, len(points) // 32 + 1):
        parts.append(program.gradients(some))
        tick(len(some))
    return parts
