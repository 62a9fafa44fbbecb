"""A fit's values with their uncertainty.

Any quantity is computed for every *member* of the ensemble, and then summed up. So the same code
gives either kind of fit the uncertainty of anything.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtri

from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.errors import DataError, warn

Quantity = Callable[[Values], Values]
"""Named arrays computed from a fit's values, draw by draw."""

INTERVAL = 0.9
DELTA_STEP = 1e-5
"""The size, in standard errors, of the steps that carry errors over to derived quantities."""
_N_NORMAL_DRAWS = 4000


class Ensemble(ABC):
    values: Values
    """The draws, or the estimate as a single draw."""
    adjective: str
    """What its intervals are called."""

    @property
    @abstractmethod
    def members(self) -> Values: ...

    @abstractmethod
    def describe(self, array: Array) -> Values:
        """From a quantity over the members: its estimate under "", and its uncertainty by name."""

    @abstractmethod
    def band(self, array: Array, level: float | None) -> Array:
        """From the same: the estimate, a lower and an upper limit. Limits are NaN if unknown."""

    @abstractmethod
    def as_draws(self, array: Array, n_draws: int = _N_NORMAL_DRAWS) -> Array:
        """From the same: draws of the quantity; `n_draws` of them, if they have to be made."""

    @abstractmethod
    def deviations(self, array: Array) -> Array:
        """From the same: rows whose outer products sum to its covariance; NaN if it has none."""

    @abstractmethod
    def slopes(self, array: Array, axes: Array, kept: Array | slice) -> Array:
        """From the `kept` members by entries: their slopes along columns that span deviations."""

    @abstractmethod
    def stretched(
        self, names: Sequence[str], axes: Array, factors: Array, restore: Quantity
    ) -> "Ensemble":
        """With these values' deviations multiplied along orthonormal columns, then restored."""

    @abstractmethod
    def ratio_band(self, above: Array, below: Array, level: float) -> Array:
        """As `band`, for a ratio: all r for which above - r * below could be zero (Fieller 1954).

        The limits are infinite if `below` itself could be.
        """

    @abstractmethod
    def regions(
        self, points: Array, level: float, centre: Array | None = None
    ) -> tuple[Array, Array]:
        """From members by points by dimensions: each point's centre and the shape of its ellipse.

        The ellipse is (x - centre)' shape^-1 (x - centre) <= 1, with NaN where there is none.
        Draws are centred on their mean, unless another `centre` is given.
        """

    @property
    def has_errors(self) -> bool:
        return True

    def thinning(self, most: int | None) -> Array | slice:
        """The members that would do, if that many draws would."""
        return slice(None)

    def covariance(self, array: Array) -> Array:
        """From members by entries."""
        rows = self.deviations(array)
        return rows.T @ rows

    def _stretch(self, array: Array, axes: Array, factors: Array) -> Array:
        """What stretching adds to the deviations."""
        rows = self.deviations(array)
        return (axes * (factors - 1) @ (axes.T @ rows.reshape(len(rows), -1))).reshape(rows.shape)

    def warn_without_intervals(self) -> None:  # noqa: B027
        """For callers that were asked for intervals."""

    def bands(self, quantity: Quantity, level: float | None) -> Values:
        return {name: self.band(array, level) for name, array in quantity(self.members).items()}

    def table(self, quantity: Quantity, index: pd.Index) -> pd.DataFrame:
        """Each array of `quantity` as a column, followed by the columns of its uncertainty."""
        if not quantity(take_draws(self.values, slice(1))):  # Spares finding errors for nothing.
            return pd.DataFrame(index=index)
        described = {name: self.describe(array) for name, array in quantity(self.members).items()}
        columns = {name: statistics.pop("") for name, statistics in described.items()}
        for name, statistics in described.items():
            prefix = "" if name in ("score", "estimate") else f"{name}_"
            columns |= {prefix + statistic: value for statistic, value in statistics.items()}
        return pd.DataFrame(columns, index=index)


class Sampled(Ensemble):
    """The members are a posterior's draws."""

    adjective = "credible"

    def __init__(self, values: Values) -> None:
        self.values = values

    @property
    def members(self) -> Values:
        return self.values

    def describe(self, array: Array) -> Values:
        mean, lower, upper = self.band(array, INTERVAL)
        return {"": mean, "sd": array.std(0, ddof=1), "lower": lower, "upper": upper}

    def band(self, array: Array, level: float | None) -> Array:
        mean = array.mean(0)
        if not level:
            return np.array([mean, mean * np.nan, mean * np.nan])
        return np.array([mean, *np.quantile(array, [(1 - level) / 2, (1 + level) / 2], axis=0)])

    def as_draws(self, array: Array, n_draws: int = _N_NORMAL_DRAWS) -> Array:
        return array

    def thinning(self, most: int | None) -> Array | slice:
        n = n_draws(self.values)
        return np.linspace(0, n - 1, most).astype(int) if most and most < n else slice(None)

    def deviations(self, array: Array) -> Array:
        return (array - array.mean(0)) / np.sqrt(len(array) - 1)

    def slopes(self, array: Array, axes: Array, kept: Array | slice) -> Array:
        design = np.c_[np.ones(len(array)), axes[kept] * np.sqrt(len(axes) - 1)]
        return np.linalg.pinv(design)[1:] @ array

    def stretched(
        self, names: Sequence[str], axes: Array, factors: Array, restore: Quantity
    ) -> "Sampled":
        size = np.sqrt(len(axes) - 1)
        moved = {
            name: self.values[name] + size * self._stretch(self.values[name], axes, factors)
            for name in names
        }
        return Sampled(restore(self.values | moved))

    def ratio_band(self, above: Array, below: Array, level: float) -> Array:
        ratio = above / below
        tail = (1 - level) / 2
        is_odd = np.broadcast_to(below * np.median(below, axis=0) <= 0, ratio.shape)
        order = np.argsort(ratio, axis=0)
        ratio, is_odd = (np.take_along_axis(one, order, axis=0) for one in (ratio, is_odd))
        # The chance that above - r * below has the one sign, as r passes each draw's ratio.
        chance = (is_odd.sum(0) + np.cumsum(1 - 2 * is_odd, axis=0)) / len(ratio)
        lower = np.min(ratio, axis=0, where=chance >= tail, initial=np.inf)
        upper = np.max(ratio[1:], axis=0, where=chance[:-1] <= 1 - tail, initial=-np.inf)
        # A limit on its sign keeps every draw from zero, yet the data may leave it piled up there.
        is_open = (is_odd.mean(0) >= tail) | (abs(below.mean(0)) < -ndtri(tail) * below.std(0))
        limits = np.where(is_open, -np.inf, lower), np.where(is_open, np.inf, upper)
        return np.array([np.median(ratio, axis=0), *limits])

    def regions(
        self, points: Array, level: float, centre: Array | None = None
    ) -> tuple[Array, Array]:
        centre = points.mean(0) if centre is None else centre
        deviations = points - centre
        covariances = np.einsum("dpa,dpb->pab", deviations, deviations) / len(points)
        far = np.einsum("dpa,pab,dpb->dp", deviations, np.linalg.pinv(covariances), deviations)
        return centre, covariances * np.quantile(far, level, axis=0)[:, None, None]


class DeltaMethod(Ensemble):
    """The members are an estimate and copies perturbed along its error axes: the delta method.

    `find_perturbed` gives those copies, or None if there are no errors. It is called only if they
    are wanted and asked for, and `remedy` says what to do without them. Every variance is
    multiplied by `correction`.
    """

    def __init__(
        self,
        values: Values,
        find_perturbed: Callable[[], Values | None],
        wants_errors: bool,
        seed: int,
        remedy: str,
        correction: float = 1.0,
    ) -> None:
        self.correction = correction
        self.adjective = "confidence" if correction == 1 else "corrected confidence"
        self.values = values
        self.wants_errors = wants_errors
        self._find_perturbed = find_perturbed
        self._seed = seed
        self._remedy = remedy

    @property
    def perturbed(self) -> Values | None:
        """Without the correction."""
        return self._found if self.wants_errors else None

    @cached_property
    def _found(self) -> Values | None:
        return self._find_perturbed()

    @property
    def members(self) -> Values:
        perturbed = self.perturbed
        if perturbed is None:
            return self.values
        if self.correction != 1:
            perturbed = {
                name: value + self.correction**0.5 * (perturbed[name] - value)
                for name, value in self.values.items()
            }
        return {
            name: np.concatenate([value, perturbed[name]]) for name, value in self.values.items()
        }

    def describe(self, array: Array) -> Values:
        errors = {"se": np.linalg.norm(_deviations(array), axis=0)}
        return {"": array[0]} | (errors if self.wants_errors else {})

    def band(self, array: Array, level: float | None) -> Array:
        errors = np.linalg.norm(_deviations(array), axis=0)
        reach = ndtri(0.5 + level / 2) * errors if level else np.nan
        return np.array([array[0], array[0] - reach, array[0] + reach])

    def warn_without_intervals(self) -> None:
        if self.perturbed is None:
            warn(
                "The intervals are empty, because this estimate has no standard errors. "
                f"{self._remedy}, or pass level=None."
            )

    @property
    def has_errors(self) -> bool:
        return self.perturbed is not None

    def deviations(self, array: Array) -> Array:
        return _deviations(array)

    @staticmethod
    def joined(array: Array, rows: Array) -> Array:
        """A quantity with further deviations, which are independent of its own."""
        return np.concatenate([array, array[0] + DELTA_STEP * rows])

    def slopes(self, array: Array, axes: Array, kept: Array | slice) -> Array:
        return axes.T @ _deviations(array) / np.sqrt(self.correction)

    def stretched(
        self, names: Sequence[str], axes: Array, factors: Array, restore: Quantity
    ) -> "DeltaMethod":
        perturbed = dict(self.perturbed or {})
        members = self.members
        size = DELTA_STEP / np.sqrt(self.correction)
        for name in names:
            perturbed[name] = perturbed[name] + size * self._stretch(members[name], axes, factors)
        find = partial(_same, restore(perturbed))
        return DeltaMethod(self.values, find, True, self._seed, self._remedy, self.correction)

    def ratio_band(self, above: Array, below: Array, level: float) -> Array:
        def product(one: Array, other: Array) -> Array:
            covariance = np.sum(_deviations(one) * _deviations(other), axis=0)
            return one[0] * other[0] - ndtri(0.5 + level / 2) ** 2 * covariance

        a = product(below, below)
        b = product(above, below)
        c = product(above, above)
        with np.errstate(divide="ignore", invalid="ignore"):
            centre = b / a
            reach = np.sqrt(np.maximum(b**2 - a * c, 0)) / a
            limits = (
                np.where(a <= 0, -np.inf, centre - reach),
                np.where(a <= 0, np.inf, centre + reach),
            )
            return np.array([above[0] / below[0], *limits])

    def as_draws(self, array: Array, n_draws: int = _N_NORMAL_DRAWS) -> Array:
        if len(array) == 1:
            raise DataError(
                f"This needs standard errors, which this estimate lacks. {self._remedy}."
            )
        noise = np.random.default_rng(self._seed).standard_normal((n_draws, len(array) - 1))
        return array[0] + np.tensordot(noise, _deviations(array), 1)

    def regions(
        self, points: Array, level: float, centre: Array | None = None
    ) -> tuple[Array, Array]:
        covariances = np.einsum("dpa,dpb->pab", *[_deviations(points)] * 2)
        return points[0], covariances * 2 * gammaincinv(points.shape[2] / 2, level)


def _same(values: Values) -> Values:
    return values


def _deviations(array: Array) -> Array:
    return (array[1:] - array[0]) / DELTA_STEP if len(array) > 1 else np.full(array.shape, np.nan)
