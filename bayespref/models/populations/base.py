"""Independent normal rows: the mirror of members_lp in Stan, and the base of the other kinds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from bayespref.core.arrays import Array, Values, batches, n_draws, take_draws
from bayespref.core.distributions import Distribution, spread_prior
from bayespref.core.parameters import Method, Shapes
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation

_NOISE_VARIANCE = 1.5
_LEAST_PROBES = 64


class Probe(Protocol):
    """The log likelihood around some draws, as a function of "score" and the response's blocks."""

    rng: np.random.Generator
    at: Values
    gradient: Values

    def curvature(self, name: str, direction: Array) -> Array:
        """Minus the second derivatives within one block, times a direction, by draw."""


@dataclass(frozen=True, eq=False)
class Site:
    """A Gaussian approximation to the subjects' likelihoods.

    Attributes:
        terms: Its precision and linear term, under the names that Stan has for them.
        powers: The powers of the widening that multiply those two.
    """

    terms: Values
    powers: Array = field(default_factory=lambda: np.zeros(2))


Tuning = Mapping[str, Site]
"""By the name of each learned population."""


@dataclass(frozen=True)
class Transform:
    """Between non-centred (`free`) and centred `rows`, at some draws of the shared parameters."""

    rows: Callable[[Array], Array]
    free: Callable[[Array], Array]
    log_volume: Array
    """The log Jacobian of `rows`, by draw."""


class Population:
    """Rows whose columns are independent normal, with one spread or one per column.

    They are centred on zero, on a learned mean (`has_mean`), or on `around(raw)`. Wherever `raw`
    is taken, its block `free` holds the rows themselves.
    """

    widens: str | None = None
    """The block of effects that is sampled in units of the widening, if any."""
    has_powers = False
    """Whether the site changes with the widening."""
    is_correlated = False
    has_level = False
    """Whether the last column moves all of a subject's scores, and counts from the rows' mean."""

    def __init__(
        self,
        name: str,
        shape: tuple[int, int],
        method: Method,
        typical_spread: float,
        has_mean: bool = False,
        one_spread: bool = False,
        around: Callable[[Values], Array] | None = None,
        is_vector: bool = False,
    ) -> None:
        self.name = name
        self.shape = shape
        self.method = method
        self.typical_spread = typical_spread
        self.has_mean = has_mean
        self.is_learned = method == "posterior" and shape[0] > 0
        self.n_spreads = self.is_learned * (1 if one_spread else shape[1])
        self._around = around
        self._is_vector = is_vector
        self.free = f"{name}_free"

    @property
    def shapes(self) -> Shapes:
        mean: Shapes = {f"{self.name}_mean": self.shape[1:]} if self.has_mean else {}
        return {self.free: self.shape, **mean, f"{self.name}_log_spread": (self.n_spreads,)}

    @property
    def row_subject(self) -> Array:
        return np.arange(self.shape[0])

    def covariance(self, raw: Values) -> Array:
        """Of a row, by draw."""
        return self.spread(raw)[..., None] ** 2 * np.eye(self.shape[1])

    def site_data(self, site: Site) -> dict[str, Any]:
        data = {name: one[:, 0] if self._is_vector else one for name, one in site.terms.items()}
        data |= {"precision_power": site.powers[0], "linear_power": site.powers[1]}
        return {f"{self.name}_{name}": one for name, one in data.items()}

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

    def spread_priors(
        self, name: str, what: str, usual: Distribution | None = None
    ) -> list[PriorTerm]:
        """None if it has no rows. `what` differs by that much. The `usual` prior is a gamma."""
        meaning = (
            f"The standard deviation by which {what}. MAP holds it at the prior's typical value."
        )
        term = PriorTerm(
            name, usual or spread_prior(self.typical_spread), "positive", meaning, self._spreads
        )
        return [term] * bool(self.shape[0])

    def _spreads(self, raw: Values) -> Array:
        """Those that have the prior."""
        return self.spread(raw)

    def reparameterised(self, rows: str, spread: str) -> Reparameterisation:
        """For a plain program with these names, whose standard normal parameters end in _z."""

        def to_plain(raw: Values) -> Values:
            width = self.spread(raw)
            z = (raw[self.free] - self.expected(raw)) / width[:, None]
            return {rows: raw[self.free], spread: width, f"{self.name}_z": z}

        def to_raw(plain: Values, _: Values) -> Values:
            raw = {self.free: plain[rows]}
            if self.is_learned:
                raw[f"{self.name}_log_spread"] = np.log(plain[spread] / self.typical_spread)
            return raw

        if not self.shape[0]:
            return Reparameterisation(lambda _: {}, lambda *_: {})
        return Reparameterisation(to_plain, to_raw)

    def centred(self, raw: Values, site: Site) -> Array:
        """The rows that the non-centred block of `raw` stands for."""
        return self._by_batch(raw, site, lambda transform: transform.rows)

    def non_centred(self, raw: Values, site: Site) -> Array:
        return self._by_batch(raw, site, lambda transform: transform.free)

    def _by_batch(
        self, raw: Values, site: Site, way: Callable[[Transform], Callable[[Array], Array]]
    ) -> Array:
        moved = np.empty(raw[self.free].shape)
        for some in batches(n_draws(raw), self._numbers_per_draw):
            moved[some] = way(self.transform(take_draws(raw, some), site))(raw[self.free][some])
        return moved

    def log_widening(self, raw: Values, site: Site | None = None) -> Array:
        """By draw: how much the subjects' differences widen the scores that they feel."""
        return 0.5 * np.log1p(self._score_variance(raw, site) / _NOISE_VARIANCE)

    def widened(self, raw: Values) -> Array:
        """The effects that the block `widens` stands for."""
        assert self.widens
        width = np.exp(self.log_widening(raw))[:, None, None] if self.is_learned else 1
        return width * raw[self.widens]

    def narrowed(self, effect: Array, raw: Values) -> Array:
        """The reverse of `widened`."""
        return effect / np.exp(self.log_widening(raw))[:, None, None] if self.is_learned else effect

    def gains(self, raw: Values, site: Site) -> Array:
        """What multiplies the precision and the linear term, as 2 by draws."""
        return np.exp(np.outer(site.powers, self.log_widening(raw, site)))

    def transform(self, raw: Values, site: Site, gains: Array | None = None) -> Transform:
        prior = self.spread(raw)[:, None] ** -2.0
        width = (prior + site.terms["precision"]) ** -0.5
        centre = width**2 * (prior * self.expected(raw) + site.terms["linear"])
        return Transform(
            lambda free: centre + width * free,
            lambda rows: (rows - centre) / width,
            np.log(width).sum((1, 2)),
        )

    def tuned(self, raw: Values, site: Site, probe: Probe) -> Values:
        """The terms of a site that matches the likelihood's mean slope and curvature here."""
        precision = diagonal_curvature(probe, self.free)
        linear = (probe.gradient[self.free] + precision * raw[self.free]).mean(0)
        return {"precision": precision, "linear": linear}

    def blank(self) -> Values:
        """The terms of the site for no data."""
        return {"precision": np.zeros(self.shape), "linear": np.zeros(self.shape)}

    def _score_variance(self, raw: Values, site: Site | None) -> Array:
        return np.mean(self.spread(raw) ** 2, axis=1)

    @property
    def _numbers_per_draw(self) -> int:
        return 4 * self.shape[0] * self.shape[1]


def diagonal_curvature(probe: Probe, name: str) -> Array:
    """The mean over draws, from products with random signs (Hutchinson's estimator)."""
    shape = probe.at[name].shape
    estimates = []
    for _ in range(-(-_LEAST_PROBES // shape[0])):
        signs = probe.rng.choice([-1.0, 1.0], shape)
        estimates.append((signs * probe.curvature(name, signs)).mean(0))
    return np.maximum(np.mean(estimates, axis=0), 1e-6)


def weighted_mean(mean: Array, rows: Array, weights: Array) -> Array:
    """The population's mean under survey weights that average 1, from its unweighted `mean`.

    The gap between that and the rows' own mean is the error of sampling, which unequal weights
    enlarge by the root of Kish's design effect.
    """
    return weights @ rows / len(weights) + np.sqrt(np.mean(weights**2)) * (mean - rows.mean(1))


def draw_rows(mean: Array, spread: Array, n_rows: int, rng: np.random.Generator) -> Array:
    """New members of a population, for each draw of its mean and its spreads or covariance."""
    noise = rng.standard_normal((len(mean), n_rows, mean.shape[-1]))
    if spread.ndim == 3:
        sizes, axes = np.linalg.eigh(spread)
        noise = noise * np.sqrt(np.maximum(sizes, 0))[:, None] @ axes.mT
    else:
        noise *= spread.reshape(len(mean), 1, -1)
    return noise + (mean if mean.ndim == 3 else mean[:, None])
