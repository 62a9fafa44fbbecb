"""Priors: the distributions that they may be, and the names by which a user can change them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from bayespref.core.arrays import Array, Values
from bayespref.errors import DataError, listing, quoted, suggestion

_LOG_ROOT_2_PI = 0.5 * np.log(2 * np.pi)
_LEAST = 1e-8
_MOST = 1e8


@dataclass(frozen=True)
class _Family:
    """A family of distributions. It has either `in_scipy` or its own functions.

    Attributes:
        arguments: Stan's names for them.
        in_scipy: From those arguments to its name in scipy.stats and the arguments there.
        log_density, cdf: Of x and Stan's arguments.
    """

    arguments: str
    support: str
    in_scipy: Callable[..., tuple] | None = None
    log_density: Callable[..., Array] | None = None
    cdf: Callable[..., Array] | None = None


def _log_dirichlet(x: Array, alpha: float) -> Array:
    """A symmetric Dirichlet, with its constant shared out among the entries."""
    n = x.shape[1]
    return special.xlogy(alpha - 1, x) - special.gammaln(alpha) + special.gammaln(alpha * n) / n


def _log_multi_student_t(x: Array, nu: float, mu: float, sigma: float) -> Array:
    """With a spherical scale, for which scipy.stats would factorise a whole matrix."""
    n = x.shape[1]
    squares = np.sum(((x - mu) / sigma) ** 2, 1, keepdims=True)
    constant = special.gammaln((nu + n) / 2) - special.gammaln(nu / 2) - n / 2 * np.log(nu * np.pi)
    return constant - (nu + n) / 2 * np.log1p(squares / nu) - n * np.log(sigma)


_FAMILIES = {
    # The default priors are written out, so that a fit need not wait to import scipy.stats.
    "normal": _Family(
        "mu, sigma",
        "real",
        log_density=lambda x, mu, s: -0.5 * ((x - mu) / s) ** 2 - np.log(s) - _LOG_ROOT_2_PI,
        cdf=lambda x, mu, s: special.ndtr((x - mu) / s),
    ),
    "student_t": _Family("nu, mu, sigma", "real", lambda nu, mu, s: ("t", nu, mu, s)),
    "cauchy": _Family("mu, sigma", "real", lambda mu, s: ("cauchy", mu, s)),
    "logistic": _Family("mu, sigma", "real", lambda mu, s: ("logistic", mu, s)),
    "lognormal": _Family(
        "mu, sigma",
        "positive",
        log_density=lambda x, mu, s: (
            -0.5 * ((np.log(x) - mu) / s) ** 2 - np.log(s * x) - _LOG_ROOT_2_PI
        ),
        cdf=lambda x, mu, s: special.ndtr((np.log(x) - mu) / s),
    ),
    "gamma": _Family(
        "alpha, beta",
        "positive",
        log_density=lambda x, a, b: (
            a * np.log(b) - special.gammaln(a) + special.xlogy(a - 1, x) - b * x
        ),
        cdf=lambda x, a, b: special.gammainc(a, b * x),
    ),
    "weibull": _Family(
        "alpha, sigma",
        "positive",
        log_density=lambda x, a, s: np.log(a / s) + special.xlogy(a - 1, x / s) - (x / s) ** a,
        cdf=lambda x, a, s: -np.expm1(-((x / s) ** a)),
    ),
    "inv_gamma": _Family("alpha, beta", "positive", lambda a, b: ("invgamma", a, 0, b)),
    "exponential": _Family(
        "beta",
        "positive",
        log_density=lambda x, b: np.log(b) - b * x,
        cdf=lambda x, b: -np.expm1(-b * x),
    ),
    # The densities of these are of all entries together.
    "dirichlet": _Family("alpha", "simplex", log_density=_log_dirichlet),
    "lkj_corr": _Family(
        "eta", "correlation", log_density=lambda determinant, eta: (eta - 1) * np.log(determinant)
    ),
    "multi_student_t": _Family("nu, mu, sigma", "joint", log_density=_log_multi_student_t),
}
_CALL = re.compile(r"\s*(\w+)\s*\(([^()]*)\)\s*", re.ASCII)
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)


def _families(*supports: str) -> list[str]:
    return [name for name, family in _FAMILIES.items() if family.support in supports]


@dataclass(frozen=True)
class Distribution:
    """A family and its arguments, in Stan's parameterisation. `str` gives it as Stan text."""

    family: str
    arguments: tuple[float, ...]

    @classmethod
    def parsed(cls, text: object) -> "Distribution":
        """From a user's text, of which nothing but a known name and numbers reaches Stan."""
        known = _families("real", "positive", "simplex", "correlation")
        call = _CALL.fullmatch(text) if isinstance(text, str) else None
        if not call or not all(map(_NUMBER.fullmatch, call[2].split(","))):
            raise ValueError(
                f'A prior is one distribution with numbers only, such as "normal(0, 1)", not '
                f"{quoted(text)}."
            )
        name = call[1]
        numbers = tuple(map(float, call[2].split(",")))
        if name not in known:
            raise ValueError(
                f"A prior cannot be {quoted(name)}.{suggestion(name, known)} It can be "
                f"{listing(known, 20)}."
            )
        roles = _FAMILIES[name].arguments.split(", ")
        if len(numbers) != len(roles):
            raise ValueError(
                f"{name} takes the numbers ({', '.join(roles)}), unlike {quoted(text)}."
            )
        for role, number in zip(roles, numbers, strict=True):
            least = -_MOST if role == "mu" else _LEAST
            if not least <= number <= _MOST:
                raise ValueError(f"In {quoted(text)}, {role} must be from {least:g} to {_MOST:g}.")
        return cls(name, numbers)

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{number:.9g}' for number in self.arguments)})"

    @property
    def location(self) -> float:
        """Its centre, if it is on the whole line, and otherwise 0."""
        return self.arguments[-2] if self.family in _families("real") else 0.0

    @property
    def typical(self) -> float:
        """For a positive quantity: exp(the mode of its logarithm). For a gamma that is the mean."""
        from scipy.optimize import minimize_scalar

        def drop(logs: Array) -> Array:
            return -self.log_density(np.exp(logs).reshape(-1, 1)) - logs

        grid = np.linspace(-20, 20, 4001)
        near = grid[np.argmin(drop(grid))]
        found = minimize_scalar(lambda log: drop(log)[0], bounds=(near - 0.01, near + 0.01))
        return float(f"{np.exp(found.x):.4g}")

    def rounded(self, digits: int) -> "Distribution":
        """To so many significant digits."""
        arguments = tuple(float(f"{number:.{digits}g}") for number in self.arguments)
        return Distribution(self.family, arguments)

    def log_density(self, x: Array) -> Array:
        """By draw, from draws by entries. That of `lkj_corr` is up to a constant."""
        family = _FAMILIES[self.family]
        with np.errstate(divide="ignore"):
            if family.log_density:
                return family.log_density(x, *self.arguments).sum(1)
            return self._in_scipy("logpdf", x).sum(1)

    def below(self, x: Array) -> Array | None:
        """The distribution function of each entry, if they are independent."""
        family = _FAMILIES[self.family]
        with np.errstate(divide="ignore"):
            if family.cdf:
                return family.cdf(x, *self.arguments)
            return self._in_scipy("cdf", x) if family.in_scipy else None

    def _in_scipy(self, function: str, x: Array) -> Array:
        from scipy import stats

        convert = _FAMILIES[self.family].in_scipy
        assert convert
        name, *arguments = convert(*self.arguments)
        return getattr(getattr(stats, name), function)(x, *arguments)


def normal(scale: float, location: float = 0.0) -> Distribution:
    return Distribution("normal", (location, scale))


def lognormal(location: float, scale: float) -> Distribution:
    return Distribution("lognormal", (location, scale))


def spread_prior(typical: float) -> Distribution:
    """A gamma with this mean, whose density vanishes at zero."""
    return Distribution("gamma", (2, 2 / typical))


Domain = Literal["real", "positive", "centred", "rotating", "simplex", "correlation", "step"]
_ALLOWED = {
    "real": _families("real"),
    "positive": _families("positive", "real"),
    "centred": _families("real"),
    "rotating": ["normal"],
    "simplex": _families("simplex"),
    "correlation": _families("correlation"),
    "step": [],
}
_REASONS = {
    "real": "It can be negative",
    "positive": "It is a positive number",
    "centred": "Its entries sum to zero, or have no sign of their own",
    "rotating": "Any other would depend on how its entries happen to be coded or turned",
    "simplex": "Its entries sum to 1",
    "correlation": "It is a matrix of correlations",
    "step": "It is monotone, and the prior's scale sets the size of its steps",
}


@dataclass(frozen=True)
class PriorTerm:
    """One of a model's top-level priors. It mirrors a statement in Stan.

    Attributes:
        name: That by which a user can change it.
        domain: The kind of quantity that it is on, which limits the distributions that it takes.
        meaning: A sentence for the user.
        of: Gives that quantity, from centred raw parameters and with the draws first.
        replaced: The usual distribution, if the user has named another.
    """

    name: str
    distribution: Distribution
    domain: Domain
    meaning: str
    of: Callable[[Values], Array]
    replaced: Distribution | None = None

    @property
    def is_named(self) -> bool:
        return self.replaced is not None

    @property
    def usual(self) -> Distribution:
        return self.replaced or self.distribution

    @property
    def takes(self) -> str:
        """The distributions that a user may give it, in words."""
        allowed = ", ".join(_ALLOWED[self.domain]) or "no other"
        return f"{allowed} centred on 0" if self._is_centred else allowed

    @property
    def _is_centred(self) -> bool:
        return self.domain in ("centred", "rotating")

    def variates(self, raw: Values) -> Array:
        """Draws by entries."""
        found = self.of(raw)
        return found.reshape(len(found), -1)

    def log_density(self, raw: Values) -> Array:
        x = self.variates(raw)
        return self.distribution.log_density(x) - x.shape[1] * np.log1p(-self._truncated)

    def below(self, x: Array) -> Array | None:
        share = self.distribution.below(x)
        return None if share is None else (share - self._truncated) / (1 - self._truncated)

    @property
    def _truncated(self) -> float:
        """The share of the distribution below zero, if the quantity is positive."""
        if self.domain != "positive" or self.distribution.family not in _families("real"):
            return 0.0
        share = self.distribution.below(np.zeros(1))
        assert share is not None
        return float(share[0])

    def given(self, distribution: Distribution) -> "PriorTerm":
        """With the user's distribution, if that suits it."""
        is_off_centre = distribution.location != 0 and self._is_centred
        if distribution.family not in _ALLOWED[self.domain] or is_off_centre:
            raise DataError(
                f"The prior of {quoted(self.name)} cannot be {distribution}. "
                f"{_REASONS[self.domain]}, so it takes {self.takes}."
            )
        term = replace(self, distribution=distribution, replaced=self.distribution)
        if term._truncated > 0.999:  # noqa: SLF001
            raise DataError(
                f"{quoted(self.name)} is positive, but {distribution} is almost wholly negative."
            )
        return term


def with_named(terms: Sequence[PriorTerm], named: Mapping[str, Distribution]) -> list[PriorTerm]:
    """The terms, with the user's distributions in place of the usual ones."""
    names = [term.name for term in terms]
    for name in named:
        if name not in names:
            known = f"Its priors are {listing(names, 30)}" if names else "It has none to change"
            raise DataError(
                f"This model has no prior named {quoted(name)}.{suggestion(name, names)} {known}."
            )
    return [term.given(named[term.name]) if term.name in named else term for term in terms]
