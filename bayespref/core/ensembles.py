"""A fit's values with their uncertainty.

An ensemble's *members* are a posterior's draws, or an estimate and the copies that the delta method
needs. Any quantity is computed for every member, along a first axis, and the ensemble then
summarises that array. So the same code gives either kind of fit the uncertainty of anything.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtri

from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.errors import DataError, warn

Quantity = Callable[[Values], Values]
"""Named arrays computed from a fit's values, member by member."""

INTERVAL = 0.9
DELTA_STEP = 1e-5
"""The step of the delta method's finite differences, in standard errors."""
_N_NORMAL_DRAWS = 4000


class Ensemble(ABC):
    """In every method, `array` is a quantity that was computed for each of `members`."""

    values: Values
    """The draws, or the estimate as a single draw."""
    adjective: str
    """What its intervals are called."""

    @property
    @abstractmethod
    def members(self) -> Values: ...

    @abstractmethod
    def mapped(self, quantity: Quantity) -> "Ensemble":
        """The ensemble of other values, which follow from these."""

    @abstractmethod
    def describe(self, array: Array) -> Values:
        """The estimate under "", and the measures of its uncertainty under their names."""

    @abstractmethod
    def band(self, array: Array, level: float | None) -> Array:
        """The estimate, and the lower and upper limits of an interval; NaN if there is none."""

    @abstractmethod
    def as_draws(self, array: Array, n_draws: int = _N_NORMAL_DRAWS) -> Array:
        """Draws of the quantity. For an estimate, `n_draws` from its normal approximation."""

    @abstractmethod
    def deviations(self, array: Array) -> Array:
        """A square root D of the quantity's covariance, which is D'D; NaN if that is unknown."""

    @abstractmethod
    def slopes(self, array: Array, axes: Array, kept: Array | slice) -> Array:
        """The linear regression of a quantity on some standardised directions of uncertainty.

        Args:
            array: The `kept` members by entries.
            axes: Orthonormal columns, with a row for each row of `deviations`.

        Returns:
            Axes by entries: the change for one standard deviation along each.
        """

    @abstractmethod
    def stretched(
        self, names: Sequence[str], axes: Array, factors: Array, restore: Quantity
    ) -> "Ensemble":
        """The ensemble with some values' uncertainty rescaled, as for a design effect.

        Args:
            names: The values to move.
            axes: As for `slopes`.
            factors: What multiplies the standard deviation along each axis.
            restore: Recomputes the values that depend on those.
        """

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
        """At most so many evenly spaced draws. An estimate needs all its members."""
        return slice(None)

    def covariance(self, array: Array) -> Array:
        """From members by entries."""
        deviations = self.deviations(array)
        return deviations.T @ deviations

    def _stretch(self, array: Array, axes: Array, factors: Array) -> Array:
        """What `stretched` adds to the deviations: (factor - 1) times their part on each axis."""
        deviations = self.deviations(array)
        along_axes = axes.T @ deviations.reshape(len(deviations), -1)
        return ((axes * (factors - 1)) @ along_axes).reshape(deviations.shape)

    def warn_without_intervals(self) -> None:  # noqa: B027
        """Warn if it has no errors. For callers that were asked for intervals."""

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
    """The members are a posterior's draws. Intervals have equal tails."""

    adjective = "credible"

    def __init__(self, values: Values) -> None:
        self.values = values

    @property
    def members(self) -> Values:
        return self.values

    def mapped(self, quantity: Quantity) -> "Sampled":
        return Sampled(quantity(self.values))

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
        """The median, and the r between which both signs of above - r * below are credible."""
        ratio = above / below
        tail = (1 - level) / 2
        # Draws whose denominator has the less likely sign.
        is_flipped = np.broadcast_to(below * np.median(below, axis=0) <= 0, ratio.shape)
        order = np.argsort(ratio, axis=0)
        ratio = np.take_along_axis(ratio, order, axis=0)
        is_flipped = np.take_along_axis(is_flipped, order, axis=0)
        # As r passes a draw's ratio, above - r * below changes sign; the other way if flipped.
        steps = np.where(is_flipped, -1, 1)
        chance = (is_flipped.sum(0) + np.cumsum(steps, axis=0)) / len(ratio)
        lower = np.min(ratio, axis=0, where=chance >= tail, initial=np.inf)
        upper = np.max(ratio[1:], axis=0, where=chance[:-1] <= 1 - tail, initial=-np.inf)
        # A denominator with a constrained sign never flips, but it may be piled up against zero.
        is_near_zero = abs(below.mean(0)) < -ndtri(tail) * below.std(0)
        is_unbounded = (is_flipped.mean(0) >= tail) | is_near_zero
        return _with_limits(np.median(ratio, axis=0), lower, upper, is_unbounded)

    def regions(
        self, points: Array, level: float, centre: Array | None = None
    ) -> tuple[Array, Array]:
        """The draws' scatter, scaled by a quantile of their squared Mahalanobis distances."""
        centre = points.mean(0) if centre is None else centre
        deviations = points - centre
        scatter = np.einsum("dpa,dpb->pab", deviations, deviations) / len(points)
        squared = np.einsum("dpa,pab,dpb->dp", deviations, np.linalg.pinv(scatter), deviations)
        return centre, scatter * np.quantile(squared, level, axis=0)[:, None, None]


class DeltaMethod(Ensemble):
    """The members are an estimate, and copies moved by DELTA_STEP along each axis of its error.

    Finite differences of any quantity over those copies give its covariance. Intervals are Wald's.

    Args:
        find_perturbed: Gives the copies, or None if there are no errors. It is called at most
            once, when they are first needed.
        wants_errors: If false, it is never called.
        seed: For `as_draws`.
        remedy: What a message advises if there are no errors.
        correction: Multiplies every variance.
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
        self.values = values
        self.wants_errors = wants_errors
        self.correction = correction
        self.adjective = "confidence" if correction == 1 else "corrected confidence"
        self._find_perturbed = find_perturbed
        self._seed = seed
        self._remedy = remedy

    @property
    def perturbed(self) -> Values | None:
        """The copies, without the correction."""
        return self._found if self.wants_errors else None

    @cached_property
    def _found(self) -> Values | None:
        return self._find_perturbed()

    @property
    def has_errors(self) -> bool:
        return self.perturbed is not None

    @property
    def members(self) -> Values:
        perturbed = self.perturbed
        if perturbed is None:
            return self.values
        members = {}
        for name, estimate in self.values.items():
            copies = perturbed[name]
            if self.correction != 1:
                copies = estimate + self.correction**0.5 * (copies - estimate)
            members[name] = np.concatenate([estimate, copies])
        return members

    def mapped(self, quantity: Quantity) -> "DeltaMethod":
        def find() -> Values | None:
            return self._found and quantity(self._found)

        values = quantity(self.values)
        return DeltaMethod(
            values, find, self.wants_errors, self._seed, self._remedy, self.correction
        )

    def deviations(self, array: Array) -> Array:
        if len(array) == 1:
            return np.full(array.shape, np.nan)
        return (array[1:] - array[0]) / DELTA_STEP

    def describe(self, array: Array) -> Values:
        if not self.wants_errors:
            return {"": array[0]}
        return {"": array[0], "se": np.linalg.norm(self.deviations(array), axis=0)}

    def band(self, array: Array, level: float | None) -> Array:
        errors = np.linalg.norm(self.deviations(array), axis=0)
        margin = ndtri(0.5 + level / 2) * errors if level else np.nan
        return np.array([array[0], array[0] - margin, array[0] + margin])

    def warn_without_intervals(self) -> None:
        if not self.has_errors:
            warn(
                "The intervals are empty, because this estimate has no standard errors. "
                f"{self._remedy}, or pass level=None."
            )

    @staticmethod
    def joined(array: Array, rows: Array) -> Array:
        """The quantity with further members, which add these rows to its `deviations`."""
        return np.concatenate([array, array[0] + DELTA_STEP * rows])

    def slopes(self, array: Array, axes: Array, kept: Array | slice) -> Array:
        return axes.T @ self.deviations(array) / np.sqrt(self.correction)

    def stretched(
        self, names: Sequence[str], axes: Array, factors: Array, restore: Quantity
    ) -> "DeltaMethod":
        perturbed = dict(self.perturbed or {})
        members = self.members
        size = DELTA_STEP / np.sqrt(self.correction)
        for name in names:
            perturbed[name] = perturbed[name] + size * self._stretch(members[name], axes, factors)
        find = restore(perturbed).copy  # Unlike a lambda, this can be pickled.
        return DeltaMethod(self.values, find, True, self._seed, self._remedy, self.correction)

    def ratio_band(self, above: Array, below: Array, level: float) -> Array:
        """The roots of (above - r below)^2 = z^2 var(above - r below): a r^2 - 2 b r + c = 0."""

        def coefficient(x: Array, y: Array) -> Array:
            covariance = np.sum(self.deviations(x) * self.deviations(y), axis=0)
            return x[0] * y[0] - ndtri(0.5 + level / 2) ** 2 * covariance

        a = coefficient(below, below)
        b = coefficient(above, below)
        c = coefficient(above, above)
        with np.errstate(divide="ignore", invalid="ignore"):
            centre = b / a
            margin = np.sqrt(np.maximum(b**2 - a * c, 0)) / a
            return _with_limits(above[0] / below[0], centre - margin, centre + margin, a <= 0)

    def as_draws(self, array: Array, n_draws: int = _N_NORMAL_DRAWS) -> Array:
        if len(array) == 1:
            raise DataError(
                f"This needs standard errors, which this estimate lacks. {self._remedy}."
            )
        noise = np.random.default_rng(self._seed).standard_normal((n_draws, len(array) - 1))
        return array[0] + np.tensordot(noise, self.deviations(array), 1)

    def regions(
        self, points: Array, level: float, centre: Array | None = None
    ) -> tuple[Array, Array]:
        """The covariance, times a quantile of chi-square."""
        deviations = self.deviations(points)
        covariances = np.einsum("dpa,dpb->pab", deviations, deviations)
        return points[0], covariances * 2 * gammaincinv(points.shape[2] / 2, level)


def _with_limits(estimate: Array, lower: Array, upper: Array, is_unbounded: Array) -> Array:
    """A band, with infinite limits where it `is_unbounded`."""
    lower = np.where(is_unbounded, -np.inf, lower)
    upper = np.where(is_unbounded, np.inf, upper)
    return np.array([estimate, lower, upper])
