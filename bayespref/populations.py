"""Subjects' parameters as draws from a population: the mirror of population_lp in Stan.

ML leaves them free. MAP holds the population's spread at its typical value, because a joint mode
would shrink it to zero. The posterior learns the spread, in a form that the sampler tunes: see
`Population.weigh`.
"""

from collections.abc import Callable

import numpy as np

from bayespref.arrays import Array, Values
from bayespref.parameters import Method, Shapes


class Population:
    """Rows whose columns are independent normal, with one spread or one per column.

    They are centred on zero, on a learned mean (`has_mean`), or on `around(raw)`.
    """

    def __init__(
        self,
        name: str,
        shape: tuple[int, int],
        method: Method,
        typical_spread: float,
        has_mean: bool = False,
        one_spread: bool = False,
        around: Callable[[Values], Array] | None = None,
    ) -> None:
        self.name, self.shape, self.method = name, shape, method
        self.typical_spread, self.has_mean = typical_spread, has_mean
        self.is_learned = method == "posterior" and shape[0] > 0
        self.n_spreads = self.is_learned * (1 if one_spread else shape[1])
        self._around = around
        self.free = f"{name}_free"
        self.precision, self.pull = np.zeros(shape), np.zeros(shape)

    @property
    def shapes(self) -> Shapes:
        mean: Shapes = {f"{self.name}_mean": self.shape[1:]} if self.has_mean else {}
        return {self.free: self.shape, **mean, f"{self.name}_log_spread": (self.n_spreads,)}

    @property
    def evidence(self) -> Array:
        return np.concatenate([self.precision.ravel("F"), self.pull.ravel("F")])

    def mean(self, raw: Values) -> Array:
        free = raw[self.free]
        if not self.has_mean:
            return np.zeros((len(free), self.shape[1]))
        return free.mean(1) if self.method == "ml" and self.shape[0] else raw[f"{self.name}_mean"]

    def expected(self, raw: Values) -> Array:
        return self._around(raw) if self._around else self.mean(raw)[:, None]

    def spread(self, raw: Values) -> Array:
        if not self.is_learned:
            return np.full((len(raw[self.free]), 1), self.typical_spread)
        return self.typical_spread * np.exp(raw[f"{self.name}_log_spread"])

    def rows(self, raw: Values) -> Array:
        if not self.is_learned:
            return raw[self.free]
        centre, width = self._given_population(raw)
        return centre + width * raw[self.free]

    def holding(self, rows: Array, raw: Values) -> Values:
        """`raw` with its free block set to stand for `rows`."""
        centre, width = self._given_population(raw)
        return {**raw, self.free: (rows - centre) / width}

    def weigh(self, centre: Array, variance: Array, raw: Values) -> None:
        """Find the normal evidence that, with the population, leaves rows this centre and variance.

        This only changes the coordinates that the sampler moves in, never the posterior.
        """
        prior = 1 / np.mean(self.spread(raw) ** 2, axis=0)
        self.precision = np.maximum(1 / variance - prior, 0)
        self.pull = (self.precision + prior) * centre - prior * self.expected(raw).mean(0)

    def retuned(self, raw: Values) -> Values:
        """Weigh the evidence in these draws, and return them in the new coordinates."""
        rows = self.rows(raw)
        self.weigh(rows.mean(0), rows.var(0) + 1e-12, raw)
        return self.holding(rows, raw)

    def _given_population(self, raw: Values) -> tuple[Array, Array]:
        prior = self.spread(raw)[:, None] ** -2.0
        variance = 1 / (prior + self.precision)
        return variance * (prior * self.expected(raw) + self.pull), np.sqrt(variance)


class CorrelatedPopulation(Population):
    """Multivariate normal rows: the mirror of part_worths.stan."""

    def __init__(
        self,
        name: str,
        shape: tuple[int, int],
        method: Method,
        typical_spread: float,
        around: Callable[[Values], Array],
    ) -> None:
        super().__init__(name, shape, method, typical_spread, around=around)
        self.precision = np.zeros((shape[1], shape[1]))
        self._below_diagonal = np.tril_indices(self.n_spreads, -1)

    @property
    def shapes(self) -> Shapes:
        return super().shapes | {f"{self.name}_correlation": (len(self._below_diagonal[0]),)}

    @property
    def factor_layout(self) -> Array:
        layout = 1 + np.eye(self.shape[1], dtype=int)
        layout[self._below_diagonal] = 3 + np.arange(len(self._below_diagonal[0]))
        return layout.ravel("F")

    def covariance(self, raw: Values) -> Array:
        factor = np.tile(np.eye(self.shape[1]), (len(raw[self.free]), 1, 1))
        factor[:, *self._below_diagonal] = raw[f"{self.name}_correlation"]
        factor *= (self.spread(raw) / np.linalg.norm(factor, axis=2))[..., None]
        return factor @ factor.mT

    def rows(self, raw: Values) -> Array:
        if not self.is_learned:
            return raw[self.free]
        centre, width = self._given_population(raw)
        return centre + raw[self.free] @ width

    def holding(self, rows: Array, raw: Values) -> Values:
        centre, width = self._given_population(raw)
        return {**raw, self.free: (rows - centre) @ np.linalg.inv(width)}

    def weigh(self, centre: Array, variance: Array, raw: Values) -> None:
        self._weigh_jointly(centre, np.diag(variance.mean(0)), raw)

    def retuned(self, raw: Values) -> Values:
        rows = self.rows(raw)
        around = (rows - rows.mean(0)).reshape(-1, self.shape[1])
        ridge = 1e-12 * np.eye(self.shape[1])
        self._weigh_jointly(rows.mean(0), around.T @ around / len(around) + ridge, raw)
        return self.holding(rows, raw)

    def _weigh_jointly(self, centre: Array, covariance: Array, raw: Values) -> None:
        prior = np.linalg.inv(self.covariance(raw).mean(0))
        sizes, axes = np.linalg.eigh(np.linalg.inv(covariance) - prior)
        precision = axes * np.maximum(sizes, 0) @ axes.T
        self.precision = (precision + precision.T) / 2
        self.pull = centre @ (self.precision + prior) - self.expected(raw).mean(0) @ prior

    def _given_population(self, raw: Values) -> tuple[Array, Array]:
        prior = np.linalg.inv(self.covariance(raw))
        width = np.linalg.inv(np.linalg.cholesky(prior + self.precision))
        return (self.expected(raw) @ prior + self.pull) @ width.mT @ width, width


def draw_rows(mean: Array, spread: Array, n_rows: int, rng: np.random.Generator) -> Array:
    """New members of a population, for each draw of its mean and its spreads or covariance."""
    noise = rng.standard_normal((len(mean), n_rows, mean.shape[-1]))
    if spread.ndim == 3:
        sizes, axes = np.linalg.eigh(spread)
        noise = noise * np.sqrt(np.maximum(sizes, 0))[:, None] @ axes.mT
    else:
        noise *= spread.reshape(len(mean), 1, -1)
    return noise + (mean if mean.ndim == 3 else mean[:, None])
