"""The distributions that a prior may be, read from text as Stan would write them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayespref.core.arrays import Array
from bayespref.errors import listing, quoted, suggestion

_LOG_ROOT_2_PI = 0.5 * np.log(2 * np.pi)
_LEAST = 1e-8
_MOST = 1e8


@dataclass(frozen=True)
class _Family:
    """Each takes x and then Stan's arguments. scipy.stats has them too, but is slow to import."""

    arguments: str
    log_density: Callable[..., Array]
    below: Callable[..., Array] | None = None
    support: str = "real"


def _student(z: Array, nu: float, n: int = 1) -> Array:
    """Of n variates whose squares sum to z."""
    constant = special.gammaln((nu + n) / 2) - special.gammaln(nu / 2) - n / 2 * np.log(nu * np.pi)
    return constant - (nu + n) / 2 * np.log1p(z / nu)


def _gamma(x: Array, shape: float, rate: float) -> Array:
    return shape * np.log(rate) - special.gammaln(shape) + special.xlogy(shape - 1, x) - rate * x


_FAMILIES = {
    "normal": _Family(
        "mu, sigma",
        lambda x, mu, s: -0.5 * ((x - mu) / s) ** 2 - np.log(s) - _LOG_ROOT_2_PI,
        lambda x, mu, s: special.ndtr((x - mu) / s),
    ),
    "student_t": _Family(
        "nu, mu, sigma",
        lambda x, nu, mu, s: _student(((x - mu) / s) ** 2, nu) - np.log(s),
        lambda x, nu, mu, s: special.stdtr(nu, (x - mu) / s),
    ),
    "cauchy": _Family(
        "mu, sigma",
        lambda x, mu, s: _student(((x - mu) / s) ** 2, 1) - np.log(s),
        lambda x, mu, s: special.stdtr(1, (x - mu) / s),
    ),
    "logistic": _Family(
        "mu, sigma",
        lambda x, mu, s: (
            special.log_expit((x - mu) / s) + special.log_expit((mu - x) / s) - np.log(s)
        ),
        lambda x, mu, s: special.expit((x - mu) / s),
    ),
    "lognormal": _Family(
        "mu, sigma",
        lambda x, mu, s: -0.5 * ((np.log(x) - mu) / s) ** 2 - np.log(s * x) - _LOG_ROOT_2_PI,
        lambda x, mu, s: special.ndtr((np.log(x) - mu) / s),
        "positive",
    ),
    "gamma": _Family("alpha, beta", _gamma, lambda x, a, b: special.gammainc(a, b * x), "positive"),
    "inv_gamma": _Family(
        "alpha, beta",
        lambda x, a, b: _gamma(1 / x, a, b) - 2 * np.log(x),
        lambda x, a, b: special.gammaincc(a, b / x),
        "positive",
    ),
    "exponential": _Family(
        "beta", lambda x, b: np.log(b) - b * x, lambda x, b: -np.expm1(-b * x), "positive"
    ),
    # The densities of these are of all entries together.
    "dirichlet": _Family(
        "alpha",
        lambda x, a: (
            special.xlogy(a - 1, x)
            - special.gammaln(a)
            + special.gammaln(a * x.shape[1]) / x.shape[1]
        ),
        support="simplex",
    ),
    "lkj_corr": _Family(
        "eta", lambda determinant, eta: (eta - 1) * np.log(determinant), support="correlation"
    ),
    "multi_student_t": _Family(
        "nu, mu, sigma",
        lambda x, nu, mu, s: (
            _student(np.sum(((x - mu) / s) ** 2, 1, keepdims=True), nu, x.shape[1])
            - x.shape[1] * np.log(s)
        ),
        support="",
    ),
}
_CALL = re.compile(r"\s*(\w+)\s*\(([^()]*)\)\s*", re.ASCII)
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)


def families(*supports: str) -> list[str]:
    return [name for name, family in _FAMILIES.items() if family.support in supports]


@dataclass(frozen=True)
class Distribution:
    family: str
    arguments: tuple[float, ...]

    @classmethod
    def parsed(cls, text: object) -> "Distribution":
        known = families("real", "positive", "simplex", "correlation")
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
        return f"{self.family}({', '.join(f'{one:.9g}' for one in self.arguments)})"

    @property
    def location(self) -> float:
        """Its centre, if it is on the whole line, and otherwise 0."""
        return self.arguments[-2] if self.family in families("real") else 0.0

    @property
    def typical(self) -> float:
        """For a positive quantity: its peak on the log scale, which for a gamma is its mean."""
        from scipy.optimize import minimize_scalar

        def drop(logs: Array) -> Array:
            return -self.log_density(np.exp(logs).reshape(-1, 1)) - logs

        grid = np.linspace(-20, 20, 4001)
        near = grid[np.argmin(drop(grid))]
        found = minimize_scalar(lambda one: drop(one)[0], bounds=(near - 0.01, near + 0.01))
        return float(f"{np.exp(found.x):.4g}")

    def rounded(self, digits: int) -> "Distribution":
        """To so many significant digits."""
        arguments = tuple(float(f"{one:.{digits}g}") for one in self.arguments)
        return Distribution(self.family, arguments)

    def log_density(self, x: Array) -> Array:
        """By draw, from draws by entries. That of `lkj_corr` is up to a constant."""
        with np.errstate(divide="ignore"):
            return _FAMILIES[self.family].log_density(x, *self.arguments).sum(1)

    def below(self, x: Array) -> Array | None:
        """The distribution function of each entry, if they are independent."""
        function = _FAMILIES[self.family].below
        with np.errstate(divide="ignore"):
            return function(x, *self.arguments) if function else None


def normal(scale: float, location: float = 0.0) -> Distribution:
    return Distribution("normal", (location, scale))


def lognormal(location: float, scale: float) -> Distribution:
    return Distribution("lognormal", (location, scale))


def spread_prior(typical: float) -> Distribution:
    return Distribution("gamma", (2, 2 / typical))
