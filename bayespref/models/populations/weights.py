"""Subjects' weights for the dimensions of ideal points: the mirror of map_weights.stan."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, Values, zero_sum_basis
from bayespref.core.parameters import Reparameterisation
from bayespref.core.priors import Distribution, PriorTerm, normal
from bayespref.models.populations.base import Probe, Site
from bayespref.models.populations.conditional import ConditionalPopulation, MarginalPopulation

_SPREADS = {
    "weight_size_spread": (0.3, "the means of subjects' log weights differ"),
    "weight_spread": (0.35, "one subject's log weights differ"),
}
"""By name: the typical value, and what it measures."""


class DimensionWeights(MarginalPopulation):
    """A row holds the parts of a subject's log weights: their mean, and then their contrasts.

    The mean, or *size*, says how consistent the subject is. Only the contrasts bear on the axes.
    Each kind has its own spread. With one for both, subjects who differ only in consistency would
    get contrasts that fit their noise, and those would fix the axes in a wrong direction.

    The spreads' prior is a Rayleigh (Weibull with shape 2). Under the longer tail of the usual
    gamma, a few very consistent subjects get weights that differ a thousandfold.

    Args:
        typical: From a prior's name and the usual spread, the spread that is typical under it.
        options: Those of `MarginalPopulation`.

    Attributes:
        basis: Parts by dimensions. A row times this is the log weights.
    """

    def __init__(
        self, shape: tuple[int, int], typical: Callable[[str, float], float], **options: Any
    ) -> None:
        n_dims = shape[1]
        self._names = list(_SPREADS)[:n_dims]
        self._typical = np.array([typical(name, _SPREADS[name][0]) for name in self._names])
        super().__init__("weight", shape, typical_spread=self._typical[-1], **options)
        self.n_spreads = len(self._names) if self.is_learned else 0
        self._spread_of_part = np.minimum(np.arange(n_dims), 1)
        self.basis = _basis(n_dims)

    def log_weights(self, raw: Values) -> Array:
        return raw[self.free] @ self.basis

    def parts_of(self, log_weights: Array) -> Array:
        return log_weights @ np.linalg.inv(self.basis)

    def mean_log_weight(self, raw: Values) -> Array:
        return self.mean(raw) @ self.basis

    def spread(self, raw: Values) -> Array:
        spreads = np.tile(self._typical, (len(raw[self.free]), 1))
        if self.is_learned:
            spreads = spreads * np.exp(raw["weight_log_spread"])
        return spreads[:, self._spread_of_part]

    def natural(self, raw: Values) -> Values:
        if not self.is_learned:
            return {}
        return {name: self.spread(raw)[:, n] for n, name in enumerate(self._names)}

    def log_covariance(self, values: Values) -> Array:
        """Of a subject's log weights, by draw of a posterior's values."""
        variances = self._spreads_in(values)[:, self._spread_of_part] ** 2
        return self.basis.T * variances[:, None] @ self.basis

    def _spreads_in(self, values: Values) -> Array:
        return np.column_stack([values[name] for name in self._names])

    def stan(self) -> tuple[dict[str, bool], Values]:
        """The options and the data of its file."""
        options = {"has_weight_mean": self.has_mean, "has_weight_contrasts": self.shape[1] > 1}
        typical = self._typical[self._spread_of_part]
        return options, {"weight_basis": self.basis, "typical_part_spread": typical}

    @property
    def priors(self) -> list[PriorTerm]:
        terms = [self._spread_prior(n) for n in range(len(self._names))]
        if self.has_mean:
            name = "log_typical_weight"
            meaning = "The log of each dimension's typical weight, if its fixed variance were 1."
            terms.append(PriorTerm(name, normal(2), "real", meaning, self.mean_log_weight))
        return terms

    def _spread_prior(self, n: int) -> PriorTerm:
        name = self._names[n]
        usual = Distribution("weibull", (2, self._typical[n]))
        (term,) = self.spread_priors(name, _SPREADS[name][1], usual)
        return replace(term, of=lambda raw: self.spread(raw)[:, n : n + 1])

    @property
    def plain_form(self) -> Reparameterisation:
        def to_plain(raw: Values) -> Values:
            z = (raw[self.free] - self.expected(raw)) / self.spread(raw)[:, None]
            return {"weight_parts": raw[self.free], "weight_z": z, **self.natural(raw)}

        def to_raw(plain: Values, _: Values) -> Values:
            raw = {self.free: plain["weight_parts"]}
            if self.is_learned:
                raw["weight_log_spread"] = np.log(self._spreads_in(plain) / self._typical)
            return raw

        return Reparameterisation(to_plain, to_raw)


class WeightedPoints(ConditionalPopulation):
    """Ideal points that follow their subjects' weights: the mirror of weighted_points_lp.

    A subject who is never inconsistent may have weights many times their usual ones. One site for
    all sizes would then pin their point far more tightly than their answers do, and make a funnel.
    So the scores that a site sees are damped by a power of the subject's mean weight.
    """

    def site_data(self, site: Site) -> dict[str, Any]:
        return super().site_data(site) | {"subject_damping_power": _damping_power(site)}

    def tuned(self, raw: Values, site: Site, probe: Probe) -> Values:
        terms = site.terms | {"usual_log_size": _log_sizes(raw).mean(0)}
        return super().tuned(raw, replace(site, terms=terms), probe)

    def blank(self) -> Values:
        return super().blank() | {"usual_log_size": np.zeros(self.shape[0])}

    def _linearised(self, raw: Values, site: Site) -> tuple[Array, Array]:
        slope, intercept = super()._linearised(raw, site)
        excess = _log_sizes(raw) - site.terms["usual_log_size"]
        excess -= excess.mean(1, keepdims=True)  # The widening allows for what all subjects share.
        damping = np.exp(_damping_power(site) * excess)[:, self._subject]
        return damping[:, None] * slope, damping * intercept


def _damping_power(site: Site) -> float:
    """That of the site's precision, which is near 0 if subjects say much. At -1, size cancels."""
    return max(site.powers[0], -1.0)


def _basis(n_dims: int) -> Array:
    return np.vstack([np.ones(n_dims), zero_sum_basis(n_dims).T])


def _log_sizes(raw: Values) -> Array:
    """Draws by subjects: the log of each one's mean weight."""
    parts = raw["weight_free"]
    return np.log(np.exp(parts @ _basis(parts.shape[2])).mean(2))
