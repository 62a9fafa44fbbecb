"""A fit's uncertainty, cut down to what the what-if panel can compute with."""

from collections.abc import Iterator
from dataclasses import fields

import numpy as np

from bayespref.answers.averaging import Averaging, Scatter
from bayespref.answers.simulator import Coefficients, Simulator
from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.core.ensembles import DELTA_STEP


def _arrays(coefficients: Coefficients) -> Values:
    return {one.name: getattr(coefficients, one.name) for one in fields(coefficients)}


_Weights = Iterator[tuple[Values, Scatter | None]]
"""For each group: its respondents' weights, as `fitted` and in any `population`; its scatter."""


class Draws:
    """Some draws for the fitted subjects, and for their population where those differ."""

    def __init__(self, averaging: Averaging, most: int) -> None:
        self._averaging = averaging
        own = averaging.solution.ensemble
        kept = own.thinning(most)
        self.is_rough = most < n_draws(own.values)
        self._fitted = self._population = take_draws(own.values, kept)
        if averaging.ensemble is not own:
            self._population = take_draws(averaging.ensemble.values, kept)

    def coefficients(self, simulator: Simulator) -> tuple[Values, Values]:
        fitted = _arrays(simulator.coefficients(self._fitted))
        is_same = self._population is self._fitted
        return fitted, {} if is_same else _arrays(simulator.coefficients(self._population))

    def weights(self, rows: Array) -> _Weights:
        averaging = self._averaging
        shares = averaging.respondents.shares
        counts = averaging.bootstrap()(self._population) if averaging.is_resampled else None
        for n in rows:
            fitted = shares(self._fitted, None, n)
            yield {"fitted": fitted, "population": shares(self._population, counts, n)}, None


class Deviations:
    """An estimate, followed by rows whose outer products sum to its covariance, or nearly."""

    def __init__(self, averaging: Averaging, most: int) -> None:
        self._averaging = averaging
        self._members = averaging.ensemble.members
        n_axes = n_draws(self._members) - 1
        self._projection = np.eye(n_axes)
        self.is_rough = n_axes > most
        if self.is_rough:
            random = np.random.default_rng(averaging.solution.seed).standard_normal((n_axes, most))
            self._projection = np.linalg.qr(random)[0].T * np.sqrt(n_axes / most)

    def _projected(self, one: Array) -> Array:
        slopes = np.tensordot(self._projection, (one[1:] - one[0]) / DELTA_STEP, 1)
        return np.concatenate([one[:1], slopes])

    def coefficients(self, simulator: Simulator) -> tuple[Values, Values]:
        arrays = _arrays(simulator.coefficients(self._members))
        return {name: self._projected(one) for name, one in arrays.items()}, {}

    def weights(self, rows: Array) -> _Weights:
        averaging = self._averaging
        scatters = list(averaging.scatters(averaging.solution.values))
        for n in rows:
            shares = averaging.respondents.shares(self._members, None, n)
            yield (
                {"fitted": self._projected(shares)},
                scatters[n] if averaging.is_resampled else None,
            )
