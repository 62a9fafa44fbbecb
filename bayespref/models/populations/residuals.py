"""Items' random effects, beyond their features': the mirror of scores/item_residual.stan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from bayespref.core.arrays import Array, Values, sum_by
from bayespref.core.parameters import Method, Reparameterisation
from bayespref.core.priors import Distribution, PriorTerm
from bayespref.data.features.tables import Roster
from bayespref.models.populations.base import Population, Probe, Site, diagonal_curvature

SPARE_NOISE = "spare_noise"
"""A value of an estimate: zeros with independent standard errors of 1.

Through them the delta method carries the uncertainty of new items' residuals and dispersions.
"""


@dataclass(frozen=True)
class LearnedSpread:
    """The estimated spread of the items' residuals, at which a MAP fit holds it.

    Attributes:
        error: Its standard error.
        n_params: The effective number of parameters of the residuals, once they are shrunk.
        drift, drift_error: The same as `estimate` and `error`, of any drift of the scores.
        design_effect: What the judgments' counts are divided by where scores drift, if one
            subject's judgments are alike. A posterior holds only this and the next.
        jumps: Each step of a walk at which an item may have jumped, with its further variance for
            a unit of time.
    """

    estimate: float
    error: float
    n_params: float
    drift: float = 0.0
    drift_error: float = 0.0
    design_effect: float = 1.0
    jumps: Sequence[tuple[int, float]] = ()


class ItemResiduals(Population):
    """A row per item: its score or its place, which lies around what is `expected` of it.

    Args:
        is_described: By item. A none option has a constant of its own, and so no residual.
        n_features: The degrees of freedom between items that their features take up.
        prior: That of the spread.
        cell_item: The item of each cell.
        squared_slope: By cell, the squared slope of its score in its item's row; by default 1.
    """

    def __init__(
        self,
        is_described: Array,
        n_columns: int,
        n_features: int,
        method: Method,
        typical_spread: float,
        prior: Distribution,
        cell_item: Array,
        expected: Callable[[Values], Array] | None = None,
        squared_slope: Callable[[Values], Array] | None = None,
    ) -> None:
        shape = (len(is_described), n_columns)
        super().__init__("item", shape, method, typical_spread, one_spread=True, around=expected)
        self._is_described = is_described.astype(float)
        self._cell_item = cell_item
        self.n_params = (len(is_described) - 1 - n_features) * n_columns
        self._squared_slope = squared_slope
        self._prior = prior

    def stan(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options and data of a Stan half."""
        data = {"has_residual": self._is_described, "typical_item_spread": self.typical_spread}
        return {"item_spread_prior": self._prior}, data

    @property
    def priors(self) -> list[PriorTerm]:
        meaning = "The standard deviation by which items differ, beyond any features' effects."
        return [PriorTerm("item_spread", self._prior, "positive", meaning, self.spread)]

    @property
    def plain_form(self) -> Reparameterisation:
        """The plain program has the rows' deviations from what is expected of them."""
        rows = self.reparameterised("item_rows", "item_spread")

        def to_plain(raw: Values) -> Values:
            return rows.to_plain(raw) | {"item_deviation": raw[self.free] - self.expected(raw)}

        def to_raw(plain: Values, raw: Values) -> Values:
            deviation = plain["item_deviation"].reshape(-1, *self.shape)
            expected = self.expected(raw | {self.free: deviation})
            return rows.to_raw(plain | {"item_rows": expected + deviation}, raw)

        return Reparameterisation(to_plain, to_raw)

    def residuals(self, raw: Values) -> Array:
        """Draws by items by columns. They sum to zero, since no answer shows their mean."""
        deviation = raw[self.free] - self.expected(raw)
        weight = self._is_described
        return weight[:, None] * (deviation - (weight @ deviation)[:, None] / weight.sum())

    def regressed(self, raw: Values, design: Array) -> tuple[Array, Array]:
        """Regress one column of residuals on a design of items by features, by least squares.

        The fitted values are constrained as residuals are: to sum to zero, and to be zero for a
        none option.

        Returns:
            Draws of the coefficients, and of what is left of the residuals.
        """
        constraints = np.vstack([self._is_described @ design, design[self._is_described == 0]])
        allowed = null_space(np.where(abs(constraints) < 1e-9, 0, constraints))
        residuals = self.residuals(raw)[..., 0]
        coefficients = residuals @ (allowed @ np.linalg.pinv(design @ allowed, 1e-9)).T
        return coefficients, (residuals - coefficients @ design.T)[..., None]

    def natural(self, raw: Values) -> Values:
        return {"item_spread": self.spread(raw)[:, 0]} if self.is_learned else {}

    def of_new(
        self, items: Roster, fitted: Array, values: Values, rng: np.random.Generator
    ) -> Array:
        """Residuals for new items from the population, as draws by items by columns.

        A variant of a fitted item keeps that item's residual, and an imagined item has none.

        Args:
            fitted: The fitted items' residuals, up to a constant.
        """
        known = items.fitted_originals
        if items.imagined is not None:
            return np.zeros((len(fitted), len(known), self.shape[1]))
        which, distinct = pd.factorize(items.originals)
        shape = (len(fitted), len(distinct) + 1, self.shape[1])
        noise = standard_noise(values, shape, rng, self.is_learned)
        # They count from the mean of the fitted items' deviations, which has an error too.
        new = noise[:, 1 + which] + noise[:, :1] / self._is_described.sum() ** 0.5
        if "item_covariance" in values:
            new = new @ np.linalg.cholesky(values["item_covariance"]).mT
        else:
            new *= values["item_spread"][:, None, None] if self.is_learned else self.typical_spread
        mean = (self._is_described @ fitted)[:, None] / self._is_described.sum()
        return np.where(known[:, None] < 0, new, fitted[:, known] - mean)

    def tuned(self, raw: Values, site: Site, probe: Probe) -> Values:
        """An item's precision is the sum of its cells' curvatures, through their squared slopes."""
        by_cell = diagonal_curvature(probe, "score")
        if self._squared_slope:
            by_cell = by_cell * self._squared_slope(raw)
        precision = sum_by(self._cell_item, by_cell, self.shape[0]) * self._is_described
        precision = np.repeat(precision[:, None], self.shape[1], axis=1)
        # Over the posterior, the likelihood's mean gradient is minus the prior's.
        gradient = (raw[self.free] - self.expected(raw)) / self.spread(raw)[..., None] ** 2
        return {"precision": precision, "linear": np.mean(gradient + precision * raw[self.free], 0)}


def standard_noise(
    values: Values, shape: tuple[int, int, int], rng: np.random.Generator, is_posterior: bool
) -> Array:
    """Standard normal draws; or for an estimate, zeros that have a standard error of 1.

    They are draws by items by columns, and are drawn item by item, so that a further item leaves
    the others' as they were.
    """
    if is_posterior:
        return rng.standard_normal((shape[1], shape[0], shape[2])).swapaxes(0, 1)
    spare = values.get(SPARE_NOISE, np.zeros((shape[0], 1)))
    loadings = rng.standard_normal((shape[1] * shape[2], spare.shape[1])).T
    if loadings.shape[1] <= len(loadings):  # Any more are only nearly independent.
        loadings = np.linalg.qr(loadings)[0]
    return (spare @ (loadings / np.linalg.norm(loadings, axis=0))).reshape(shape)
