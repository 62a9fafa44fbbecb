"""A hierarchical problem in a standard form: one normal vector for each subject.

The population's `Moments` give each vector's mean and covariance. `Layout` converts between that
form and the problem's raw parameters. Its vectors are draws by subjects by entries.
"""

from dataclasses import dataclass

import numpy as np

from bayespref.core.arrays import Array, Values, n_draws, sum_by
from bayespref.core.parameters import columns_of, pack, size_of, unpack
from bayespref.models.populations import Population, Site
from bayespref.models.problem import Problem
from bayespref.models.programs import marginal_parts

_JITTER = 1e-6
"""Few subjects allow correlations so near 1 that a covariance could not be inverted."""
_INFORMATION_PER_SHOWING = 0.1
"""About an item's residual. It only sets coordinates, so a rough figure serves."""
_STEP = 1e-6


@dataclass(frozen=True)
class Moments:
    """All that the subjects depend on, or a gradient in that. It may have a first axis of draws.

    Attributes:
        means: The effects, which give the subjects' means, and the response's parameters.
        covariance: A block diagonal matrix, with the covariance of one row of each population.
    """

    means: Array
    covariance: Array

    def mean(self) -> "Moments":
        return Moments(self.means.mean(0), self.covariance.mean(0))

    def take(self, draw: int | None) -> "Moments":
        """One draw; or with None, moments that have no draws as one."""
        return Moments(self.means[draw], self.covariance[draw])

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(self.means + other.means, self.covariance + other.covariance)

    def __sub__(self, other: "Moments") -> "Moments":
        return Moments(self.means - other.means, self.covariance - other.covariance)

    def __mul__(self, factor: float) -> "Moments":
        return Moments(self.means * factor, self.covariance * factor)


@dataclass(frozen=True)
class Centre:
    """Moments at which to work out the subjects' posteriors.

    Attributes:
        departures: What they imply for the items, as in `RowScores.departures`.
        departure_slopes: The derivatives of those, by each of the means `Layout.of_departures`.
    """

    moments: Moments
    departures: Array | None = None
    departure_slopes: Array | None = None


class Layout:
    """A subject's vector holds their rows of every population, padded to a common `size`.

    A population with factors enters by its levels, in which its covariance is simple.

    Attributes:
        populations: Those of the subjects. The score model's is last.
        shapes: The blocks of raw parameters that subjects share.
        mean_shapes: Those of them that make up `Moments.means`.
        of_departures: The means that move the items' scores for all subjects alike.
        blocks: For each population, its rows of `Moments.covariance`.
        covariance_index: For each entry of a vector, its row there.
        is_joint: Entries by entries: whether they belong to one row of one population.
        first_score_entry: The entries before it are the response's.
        item_site: By which any residuals of the items are non-centred.
        prior_parts: The parts of a Stan program that give the shared parameters their priors.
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
        self.n_means = size_of(self.mean_shapes)
        self.of_departures = columns_of(self.mean_shapes, problem.structure.shared_blocks)
        absorbed = problem.structure.absorbed(unpack(np.eye(self.n_means), self.mean_shapes))
        self.absorption = pack(absorbed, self.mean_shapes, self.n_means).T
        self.item_site = self._item_site()
        self.prior_parts = marginal_parts(problem, self.item_site)

        self.blocks: list[Array] = []
        self._entries: list[tuple[Array, Array]] = []
        indices: list[Array] = []
        rows = []
        for population in self.populations:
            width = population.shape[1] if population.levels is None else len(population.levels)
            subject = population.row_subject
            row = np.arange(len(subject)) - np.searchsorted(subject, subject)
            self.first_score_entry = sum(map(len, indices))
            first = self.first_score_entry + width * row[:, None]
            self._entries.append((subject[:, None], first + np.arange(width)))
            self.blocks.append(sum(map(len, self.blocks)) + np.arange(width))
            indices.append(np.tile(self.blocks[-1], row.max() + 1))
            rows.append(self.first_score_entry + np.repeat(np.arange(row.max() + 1), width))
        self.covariance_index = np.concatenate(indices)
        self.is_joint = np.equal.outer(np.concatenate(rows), np.concatenate(rows))
        self.size = len(self.covariance_index)

    @property
    def scores(self) -> Population:
        return self.populations[-1]

    def moments(self, shared: Array) -> Moments:
        """The moments for each row of the shared raw parameters."""
        raw = self._unpacked(shared)
        size = sum(map(len, self.blocks))
        covariance = np.zeros((len(shared), size, size))
        for population, rows in zip(self.populations, self.blocks, strict=True):
            block = slice(rows[0], rows[-1] + 1)
            covariance[:, block, block] = population.level_covariance(raw)
        covariance[:, range(size), range(size)] *= 1 + _JITTER
        return Moments(self._unabsorbed_means(raw) @ self.absorption.T, covariance)

    def centre(self, moments: Moments) -> Centre:
        departures = self.problem.structure.row_scores.departures
        if departures is None:
            return Centre(moments)
        steps = _STEP * np.eye(self.n_means)[self.of_departures]
        means = np.vstack([moments.means, moments.means + steps])
        found = departures(unpack(means, self.mean_shapes))
        return Centre(moments, found[0], (found[1:] - found[0]) / _STEP)

    def log_spread(self, draws: Moments) -> Array:
        """By draw: the log of the root mean variance in the score model's population."""
        variances = np.diagonal(draws.covariance, axis1=1, axis2=2)
        return np.log(variances[:, self.blocks[-1]].mean(1)) / 2

    def summaries(self, shared: Array, draws: Moments) -> Array:
        """Draws by quantities that show how well chains mix, however any factors are turned."""
        variances = np.diagonal(draws.covariance, axis1=1, axis2=2)
        of_factors = self.scores.natural(self._unpacked(shared)).values()
        return np.hstack([draws.means, variances, *of_factors])

    def expected(self, means: Array) -> Array:
        """The means of the subjects' vectors. They are linear in these draws of the `means`."""
        raw = self._with_all_blocks(unpack(means.copy(), self.mean_shapes))
        vectors = np.zeros((len(means), self.n_subjects, self.size))
        for population, entries in zip(self.populations, self._entries, strict=True):
            if population.widens:
                raw[population.widens] = population.narrowed(raw[population.widens], raw)
                if population.has_level:  # The thresholds stand for its mean.
                    raw[population.widens][:, 0, -1] = 0
            rows = population.expected(raw)
            if population.levels is not None:
                rows = rows @ population.levels.T
            vectors[:, *entries] = rows
        return vectors

    def centred(self, shared: Array, deviations: Array) -> Values:
        """All the raw parameters, from rows of the shared ones and the vectors less their means."""
        raw = {name: block.copy() for name, block in self._unpacked(shared).items()}
        vectors = self.expected(self._unabsorbed_means(raw)) + deviations
        for population, entries in zip(self.populations, self._entries, strict=True):
            rows = vectors[:, *entries]
            raw[population.free] = rows if population.levels is None else rows @ population.levels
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

    def _with_all_blocks(self, raw: Values) -> Values:
        """Those that it lacks are zeros, with no rows for the subjects."""
        zeros = {}
        for name, shape in self.problem.shapes.items():
            rows = 0 if name in self._subject_blocks else shape[0]
            zeros[name] = np.zeros((n_draws(raw), rows, *shape[1:]))
        return zeros | raw

    def _unpacked(self, shared: Array) -> Values:
        """The shared raw parameters by block, with any residuals centred."""
        raw = self._with_all_blocks(unpack(shared, self.shapes))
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
