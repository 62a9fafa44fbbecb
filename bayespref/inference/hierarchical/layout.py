"""A hierarchical problem in a standard form: one normal vector for each subject.

Subject i's vector has the mean `design[i] @ means` and the covariance `expanded(covariance)`, and
their answers depend on it through `Likelihood`. `Layout` converts between that form and the
problem's raw parameters.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from bayespref.core import limits
from bayespref.core.arrays import Array, Values, batches, n_draws, sum_by
from bayespref.core.parameters import columns_of, pack, size_of, unpack
from bayespref.errors import method
from bayespref.inference.running import Workers
from bayespref.models.populations import Population, Site
from bayespref.models.problem import Problem
from bayespref.models.programs import subjects_likelihood_of
from bayespref.results.diagnostics import PoorApproximation

_JITTER = 1e-6
"""Few subjects allow correlations so near 1 that a covariance could not be inverted."""
_INFORMATION_PER_SHOWING = 0.1
"""About an item's residual. It only sets coordinates, so a rough figure serves."""
_BATCH_NUMBERS = 3_000_000


@dataclass(frozen=True)
class Moments:
    """All that the subjects depend on, with a first axis of draws or without one.

    Attributes:
        means: The effects, which give the subjects' means, and the response's parameters.
        covariance: A block diagonal matrix, with the covariance of one row of each population.
    """

    means: Array
    covariance: Array

    def mean(self) -> "Moments":
        return Moments(self.means.mean(0), self.covariance.mean(0))

    def take(self, draw: int) -> "Moments":
        return Moments(self.means[draw], self.covariance[draw])


class Layout:
    """A subject's vector holds their rows of every population, padded to a common `size`.

    Attributes:
        populations: Those of the subjects. The score model's is last.
        shapes: The blocks of raw parameters that subjects share.
        mean_shapes: Those of them that make up `Moments.means`.
        design: Subjects by their vectors' entries by `Moments.means`.
        blocks: For each population, its rows of `Moments.covariance`.
        covariance_index: For each entry of a vector, its row there.
        item_site: By which any residuals of the items are non-centred.
        absorption: The matrix that moves into the effects what they can explain of those residuals.
            The answers cannot tell the two apart, so `Moments.means` are always taken after it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.n_subjects = len(problem.data.subjects)
        self._residuals = problem.structure.residuals
        self.populations = []
        self._subject_blocks = set()
        covariance_blocks = {"item_log_spread"}
        for population in problem.learned_populations:
            if population is not self._residuals:
                self.populations.append(population)
                self._subject_blocks.add(population.free)
                covariance_blocks |= set(population.shapes) - {f"{population.name}_mean"}
        self.shapes = {
            name: shape
            for name, shape in problem.shapes.items()
            if name not in self._subject_blocks and all(shape)
        }
        self.mean_shapes = {
            name: shape for name, shape in self.shapes.items() if name not in covariance_blocks
        }
        n_means = size_of(self.mean_shapes)
        absorbed = problem.structure.absorbed(unpack(np.eye(n_means), self.mean_shapes))
        self.absorption = pack(absorbed, self.mean_shapes, n_means).T
        self.item_site = self._item_site()

        self.blocks: list[Array] = []
        columns = []
        indices = []
        rows = []
        for population in self.populations:
            width = population.shape[1]
            self.blocks.append(sum(map(len, self.blocks)) + np.arange(width))
            columns.append(self._point_columns(population))
            entry = np.arange(columns[-1].shape[1])
            indices.append(self.blocks[-1][entry % width])
            rows.append(entry // width)
        self.covariance_index = np.concatenate(indices)
        self._row = np.concatenate(rows)
        self._columns = np.hstack(columns)
        self.size = self._columns.shape[1]
        limits.require_memory(
            4 * self._columns.size * (n_means + 4 * self.size),
            "Approximating this model",
            f"Use {method('posterior')}",
        )
        self.design = self._design()

    def vectors(self, points: Array) -> Array:
        """The subjects' vectors in centred points, as subjects by draws by entries."""
        padded = np.pad(points[:, : self.problem.size], [(0, 0), (0, 1)])
        return padded[:, self._columns].swapaxes(0, 1)

    def points(self, shared: Values, vectors: Array) -> Array:
        """The centred points that hold these vectors and these shared blocks."""
        points = pack(shared, self.problem.shapes | {"padding": (1,)}, vectors.shape[1])
        points[:, self._columns] = vectors.swapaxes(0, 1)
        return points[:, :-1]

    def expanded(self, covariance: Array) -> Array:
        """The covariance of a subject's whole vector, in which rows are independent."""
        index = self.covariance_index
        return covariance[..., index[:, None], index] * np.equal.outer(self._row, self._row)

    def moments(self, shared: Array) -> Moments:
        """The moments for each row of the shared raw parameters."""
        empty = {name: np.zeros((len(shared), 0)) for name in self.problem.shapes}
        raw = empty | self._unpacked(shared)
        by_population = [population.covariance(raw) for population in self.populations]
        covariance = np.array([block_diag(*blocks) for blocks in zip(*by_population, strict=True)])
        covariance *= 1 + _JITTER * np.eye(covariance.shape[1])
        return Moments(self._unabsorbed_means(raw) @ self.absorption.T, covariance)

    def log_spread(self, draws: Moments) -> Array:
        """By draw: the log of the root mean variance in the score model's population."""
        variances = np.diagonal(draws.covariance, axis1=1, axis2=2)
        return np.log(variances[:, self.blocks[-1]].mean(1)) / 2

    def centred(self, shared: Array, vectors: Array) -> Values:
        """All the raw parameters, from rows of the shared ones and the subjects' vectors."""
        raw = self._unpacked(shared)
        if self._residuals:  # Take out of the subjects what their mean absorbed.
            means = self._unabsorbed_means(unpack(self.points(raw, vectors), self.problem.shapes))
            vectors = vectors + (self.design @ (means - means @ self.absorption.T).T).mT
        raw = unpack(self.points(raw, vectors), self.problem.shapes)
        for population in self.populations:
            if population.has_level:  # The model counts a level from the subjects' own mean.
                level = raw[population.free][..., -1]
                raw["threshold_mean"][:, 0] -= level.mean(1)
                level += population.widened(raw)[:, :1, -1]
        return raw

    def without_subjects(self, raw: Values) -> Values:
        """A small copy, whose blocks for the subjects have no rows."""
        return {
            name: block[:, :0].copy() if name in self._subject_blocks else block.copy()
            for name, block in raw.items()
        }

    def _item_site(self) -> Site | None:
        if self._residuals is None:
            return None
        tasks = self.problem.data.tasks
        shown = sum_by(tasks.item, tasks.count[tasks.task], len(tasks.items))[:, None]
        return Site(self._residuals.blank() | {"precision": _INFORMATION_PER_SHOWING * shown})

    def _point_columns(self, population: Population) -> Array:
        """Where each subject's entries of a population lie in a point. Padding is past its end."""
        columns = columns_of(self.problem.shapes, [population.free])
        subject = population.row_subject
        row = np.arange(len(subject)) - np.searchsorted(subject, subject)
        padded = np.full((self.n_subjects, row.max() + 1, population.shape[1]), self.problem.size)
        padded[subject, row] = columns.reshape(population.shape, order="F")
        return padded.reshape(self.n_subjects, -1)

    def _design(self) -> Array:
        """The subjects' expected vectors are linear in the means, so try each mean alone."""
        shapes = self.problem.shapes
        unit = np.eye(size_of(self.mean_shapes))
        design = np.empty((*self._columns.shape, len(unit)))
        for batch in batches(len(unit), self.problem.size):
            n = len(unit[batch])
            raw = unpack(pack(unpack(unit[batch], self.mean_shapes), shapes, n), shapes)
            for population in self.populations:
                if population.widens:
                    raw[population.widens] = population.narrowed(raw[population.widens], raw)
                    if population.has_level:  # The thresholds stand for its mean.
                        raw[population.widens][:, 0, -1] = 0
            rows = {population.free: population.expected(raw) for population in self.populations}
            design[..., batch] = np.moveaxis(self.vectors(pack(rows, shapes, n)), 1, 2)
        return design

    def _unpacked(self, shared: Array) -> Values:
        """The shared raw parameters by block, with any residuals centred."""
        raw = unpack(shared, self.shapes)
        if self._residuals and self.item_site:
            raw[self._residuals.free] = self._residuals.centred(raw, self.item_site)
        return raw

    def _unabsorbed_means(self, raw: Values) -> Array:
        widened = {
            population.widens: population.widened(raw)
            for population in self.populations
            if population.widens
        }
        return pack(raw | widened, self.mean_shapes, n_draws(raw))


class Likelihood:
    """Each subject's log likelihood and its gradient, from the model's Stan program.

    That program multiplies each subject's log likelihood by a parameter, `subject_factor`. So one
    gradient of its total holds every subject's value and every subject's gradient.

    Attributes:
        direct: The entries of `Moments.means` that enter the likelihood directly, and not only
            through the subjects' vectors.
        is_nearly_normal: Whether it is nearly Gaussian in those. In bends it is, in thresholds not.
    """

    def __init__(self, layout: Layout, workers: Workers) -> None:
        problem = layout.problem
        structure = problem.structure
        self._layout = layout
        self._workers = workers
        assembled = subjects_likelihood_of(problem)
        shapes = problem.shapes | {"subject_factor": (layout.n_subjects,)}
        self._program = workers.load(assembled, shapes)
        shared = {*problem.response.parameters.shapes, *structure.shared_blocks}
        declared = shared & {parameter.name for parameter in assembled.parameters}
        names = [name for name in layout.mean_shapes if name in declared]
        self.direct = columns_of(layout.mean_shapes, names)
        self._direct_columns = columns_of(problem.shapes, names)
        # Residuals trade off against a monotone effect, which cannot absorb them.
        are_confounded = bool(structure.residuals and structure.search.constrained_steps())
        self.is_nearly_normal = set(names) <= set(structure.shared_blocks) and not are_confounded

    def at(self, means: Array, vectors: Array) -> tuple[Array, Array]:
        """The log likelihoods, as subjects by draws, and their gradients in the `vectors`."""
        loglik = np.empty(vectors.shape[:2])
        gradient = np.empty(vectors.shape)
        batch_size = max(_BATCH_NUMBERS // vectors[:, 0].size, self._workers.n_jobs)
        for first in range(0, vectors.shape[1], batch_size):
            batch = np.s_[:, first : first + batch_size]
            found = self._gradients(means, vectors[batch], np.ones_like(loglik[batch]))
            loglik[batch] = found[:, self._layout.problem.size :].T
            gradient[batch] = self._layout.vectors(found)
        return loglik, gradient

    def direct_gradient(self, means: Array, vectors: Array, weights: Array) -> Array:
        """The weighted sum, over subjects and draws, of the gradient in the `direct` means."""
        if not len(self.direct):
            return np.zeros(0)
        return self._gradients(means, vectors, weights)[:, self._direct_columns].sum(0)

    def _gradients(self, means: Array, vectors: Array, factors: Array) -> Array:
        shared = unpack(means[None], self._layout.mean_shapes)
        points = np.hstack([self._layout.points(shared, vectors), factors.T])
        densities, gradients = self._workers.gradients(self._program, points)
        if not np.isfinite(densities).all():
            raise PoorApproximation("it reached scores too extreme to work with")
        return gradients
