"""A hierarchical problem as one normal vector for each subject, and the moments that they share."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from bayespref.core import limits
from bayespref.core.arrays import Array, Values, batches, n_draws, sum_by
from bayespref.core.parameters import columns_of, pack, size_of, unpack
from bayespref.core.spelling import method
from bayespref.models.populations import Population, Site
from bayespref.models.problem import Problem

_JITTER = 1e-6
"""Few subjects allow correlations so near 1 that a covariance could not be inverted."""
_INFORMATION_PER_SHOWING = 0.1
"""About an item's residual. It only sets coordinates, so a rough figure serves."""


@dataclass(frozen=True)
class Moments:
    """What the subjects depend on, with the draws first or without them.

    Attributes:
        means: The effects, which give the subjects' means, and the response's parameters.
        spreads: The covariance of one row of each population, as a block diagonal matrix.
    """

    means: Array
    spreads: Array

    def mean(self) -> "Moments":
        return Moments(self.means.mean(0), self.spreads.mean(0))

    def take(self, draws: int) -> "Moments":
        return Moments(self.means[draws], self.spreads[draws])


class Layout:
    """A subject's vector holds their rows of every population. Short ones are padded.

    Attributes:
        design: Subjects by their vectors' entries by `Moments.means`.
        spread_of: For each entry of a vector, its row in `Moments.spreads`.
        runs: For each population, its rows there.
        item_site: By which any residuals of the items are non-centred.
        absorption: The matrix that moves into the effects what they can explain of those residuals.
            The answers cannot tell the two apart, so `Moments.means` are always taken after it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._residuals = problem.structure.residuals
        self.populations = [
            population
            for population in problem.learned_populations
            if population is not self._residuals
        ]
        self.n_subjects = len(problem.data.subjects)
        of_subjects = {population.free for population in self.populations}
        self.shapes = {
            name: shape
            for name, shape in problem.shapes.items()
            if name not in of_subjects and all(shape)
        }
        of_spreads = {name for one in self.populations for name in one.shapes} - {
            f"{one.name}_mean" for one in self.populations
        }
        of_spreads.add("item_log_spread")
        self.mean_shapes = {
            name: one for name, one in self.shapes.items() if name not in of_spreads
        }
        self.item_site = self._item_site()
        n_means = size_of(self.mean_shapes)
        absorbed = problem.structure.absorbed(unpack(np.eye(n_means), self.mean_shapes))
        self.absorption = pack(absorbed, self.mean_shapes, n_means).T
        slots = [self._slots(one) for one in self.populations]
        ends = np.cumsum([one.shape[1] for one in self.populations])
        self.runs = [
            np.arange(end - one.shape[1], end)
            for one, end in zip(self.populations, ends, strict=True)
        ]
        self.spread_of = np.concatenate(
            [np.resize(run, own.shape[1]) for run, own in zip(self.runs, slots, strict=True)]
        )
        self._row = np.concatenate(
            [np.arange(own.shape[1]) // len(run) for run, own in zip(self.runs, slots, strict=True)]
        )
        self._columns = np.hstack(slots)
        self.size = self._columns.shape[1]
        limits.require_memory(
            4 * self._columns.size * (size_of(self.mean_shapes) + 4 * self.size),
            "Approximating this model",
            f"Use {method('posterior')}",
        )
        self.design = self._design()

    def _item_site(self) -> Site | None:
        if self._residuals is None:
            return None
        tasks = self.problem.data.tasks
        shown = sum_by(tasks.item, tasks.count[tasks.task], len(tasks.items))[:, None]
        return Site(self._residuals.blank() | {"precision": _INFORMATION_PER_SHOWING * shown})

    def _slots(self, population: Population) -> Array:
        """Subjects by their entries: the columns of a point. Padding lies just past its end."""
        columns = columns_of(self.problem.shapes, [population.free]).reshape(
            population.shape, order="F"
        )
        subject = population.row_subject
        position = np.arange(len(subject)) - np.searchsorted(subject, subject)
        slots = np.full(
            (self.n_subjects, position.max() + 1, population.shape[1]), self.problem.size
        )
        slots[subject, position] = columns
        return slots.reshape(self.n_subjects, -1)

    def _design(self) -> Array:
        problem = self.problem
        unit = np.eye(size_of(self.mean_shapes))
        design = np.empty((*self._columns.shape, len(unit)))
        for some in batches(len(unit), problem.size):
            n = len(unit[some])
            raw = unpack(
                pack(unpack(unit[some], self.mean_shapes), problem.shapes, n), problem.shapes
            )
            for one in self.populations:
                if one.widens:
                    raw[one.widens] = one.narrowed(raw[one.widens], raw)
                if one.widens and one.has_level:  # The thresholds stand for its mean.
                    raw[one.widens][:, 0, -1] = 0
            rows = {one.free: one.expected(raw) for one in self.populations}
            design[..., some] = np.moveaxis(self.vectors(pack(rows, problem.shapes, n)), 1, 2)
        return design

    def vectors(self, points: Array) -> Array:
        """Subjects by draws by entries, from centred points."""
        padded = np.pad(points[:, : self.problem.size], [(0, 0), (0, 1)])
        return padded[:, self._columns].swapaxes(0, 1)

    def points(self, shared: Values, vectors: Array) -> Array:
        """The reverse, with these shared blocks."""
        points = pack(shared, self.problem.shapes | {"": (1,)}, vectors.shape[1])
        points[:, self._columns] = vectors.swapaxes(0, 1)
        return points[:, :-1]

    def expanded(self, spreads: Array) -> Array:
        """The covariance of a subject's vector."""
        is_same_row = self._row[:, None] == self._row
        return spreads[..., self.spread_of[:, None], self.spread_of] * is_same_row

    def moments(self, shared: Array) -> Moments:
        """Of rows of the shared raw parameters."""
        raw = self._shared(shared)
        raw = {name: np.zeros((len(shared), 0)) for name in self.problem.shapes} | raw
        blocks = zip(*(one.covariance(raw) for one in self.populations), strict=True)
        spreads = np.array([block_diag(*own) for own in blocks])
        spreads *= 1 + _JITTER * np.eye(spreads.shape[1])
        return Moments(self._means(raw) @ self.absorption.T, spreads)

    def _shared(self, shared: Array) -> Values:
        """By block, with any residuals centred."""
        raw = unpack(shared, self.shapes)
        if self._residuals and self.item_site:
            raw[self._residuals.free] = self._residuals.centred(raw, self.item_site)
        return raw

    def _means(self, raw: Values) -> Array:
        """Before the absorption."""
        widened = {one.widens: one.widened(raw) for one in self.populations if one.widens}
        return pack(raw | widened, self.mean_shapes, n_draws(raw))

    def centred(self, shared: Array, vectors: Array) -> Values:
        """All the raw parameters of these draws."""
        raw = self._shared(shared)
        if self._residuals:  # The subjects give back what their mean absorbed.
            means = self._means(unpack(self.points(raw, vectors), self.problem.shapes))
            vectors = vectors + (self.design @ (means - means @ self.absorption.T).T).mT
        raw = unpack(self.points(raw, vectors), self.problem.shapes)
        for one in self.populations:
            if one.has_level:  # Back to a level that counts from the subjects' own mean.
                level = raw[one.free][..., -1]
                raw["threshold_mean"][:, 0] -= level.mean(1)
                level += one.widened(raw)[:, :1, -1]
        return raw

    def without_subjects(self, raw: Values) -> Values:
        own = {one.free for one in self.populations}
        return {name: one[:, :0].copy() if name in own else one.copy() for name, one in raw.items()}

    def log_spread(self, moments: Moments) -> Array:
        """By draw: of the root mean variance in the score model's population."""
        return np.log(np.diagonal(moments.spreads, axis1=1, axis2=2)[:, self.runs[-1]].mean(1)) / 2
