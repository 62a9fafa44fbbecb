"""Part-worths that may only rise, or only fall, along a feature."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from bayespref.core.arrays import Array
from bayespref.core.parameters import Method
from bayespref.core.spelling import option
from bayespref.data.features.coding import Coding
from bayespref.errors import DataError, listing, quoted, suggestion
from bayespref.io.labels import positions

Monotone = Mapping[str, str | Sequence[object]]
DIRECTIONS = ("increasing", "decreasing")
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_AT_THE_LIMIT = 1e-6


def checked(monotone: object, features: Sequence[str]) -> Monotone | None:
    """The option, with lists where it had any other sequences, so that it can be compared."""
    if monotone is None:
        return None
    if not isinstance(monotone, Mapping):
        raise TypeError(f"monotone must be like {{'price': 'decreasing'}}, not {monotone!r}.")
    for name, way in monotone.items():
        if name not in features:
            raise ValueError(
                f"monotone names {quoted(name)}, which is not in item_features."
                + suggestion(name, features)
            )
        if not (way in DIRECTIONS if isinstance(way, str) else isinstance(way, list | tuple)):
            raise ValueError(
                f"monotone[{name!r}] must be {listing(DIRECTIONS)} or a list of levels from worst "
                f"to best, not {way!r}.{suggestion(way, DIRECTIONS)}"
            )
    return {
        name: way if isinstance(way, str) else list(way) for name, way in monotone.items()
    } or None


class Constraints:
    """A basis in which each restrained worth is a *step* that must be positive.

    A step is the softplus of a free number, which has the usual prior and population. Maximum
    likelihood squares that number instead, so that a step of zero is a proper maximum.
    """

    def __init__(self, basis: Array, owner: Array, method: Method) -> None:
        self.basis = basis.copy()
        self._owner = owner
        self.is_squared = method == "ml"
        self.steps = np.zeros(0, dtype=int)
        self.names: list[str] = []
        """The feature of each step."""

    def add(self, coding: Coding, monotone: Monotone | None) -> "Constraints":
        for name, way in (monotone or {}).items():
            if any(name in pair for pair in coding.crossed):
                raise DataError(
                    f"{quoted(name)} cannot be both monotone and in an interaction with another "
                    "feature of the items, which could reverse it."
                )
            columns = np.flatnonzero(coding.owner == coding.names.index(name))
            rows = np.flatnonzero(coding.term_owner == coding.names.index(name))
            if coding.levels[name]:
                is_above = _ranks(coding, name, way)[:, None] > np.arange(len(columns))
                # Together the steps span as much as a feature with two levels does.
                self.basis[np.ix_(rows, columns)] = (is_above - is_above.mean(0)) * 2 / len(columns)
            elif not isinstance(way, str):
                raise DataError(
                    f"{quoted(name)} was read as numbers, so it can only be {listing(DIRECTIONS)}. "
                    f"For levels, pass {option('categorical', [name])} with the data."
                )
            elif way == "decreasing":
                self.basis[:, columns] *= -1
            self.steps = np.r_[self.steps, columns]
            self.names += [name] * len(columns)
        return self

    def __bool__(self) -> bool:
        return bool(len(self.steps))

    @property
    def feature(self) -> Array:
        """By column: equal where they are contrasts of one feature's levels. Steps stand alone."""
        is_step = np.isin(np.arange(len(self._owner)), self.steps)
        return np.cumsum((np.diff(self._owner, prepend=-1) > 0) | is_step) - 1

    def stan(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options and data of a Stan half."""
        options = {
            "is_monotone": bool(self),
            "positive": "square" if self.is_squared else "log1p_exp",
        }
        return options, {"n_steps": len(self.steps), "step_position": self.steps + 1}

    @property
    def squared(self) -> Array:
        """By effect: 1 if its step is the square of its free number."""
        return 1.0 * (np.isin(np.arange(self.basis.shape[1]), self.steps) & self.is_squared)

    def by_step(self, design: Array) -> list[tuple[str, Array]]:
        """Each step's feature, and its column of a design."""
        return list(zip(self.names, design[:, self.steps].T, strict=True))

    def constrained(self, free: Array, spread: Array | float = 0.0) -> Array:
        """The worths that these stand for along the last axis, or their mean under noise."""
        if not self:
            return free
        worth = free.copy()
        own = free[..., self.steps]
        if self.is_squared:
            worth[..., self.steps] = own**2
        elif np.any(spread):
            width = np.broadcast_to(spread, free.shape)[..., self.steps]
            parts = (
                weight * np.logaddexp(0, own + node * width)
                for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True)
            )
            worth[..., self.steps] = sum(parts) / _NODE_WEIGHTS.sum()
        else:
            worth[..., self.steps] = np.logaddexp(0, own)
        return worth

    def freed(self, worth: Array) -> Array:
        """The numbers whose softplus gives these steps, and the other worths as they are."""
        free = worth.astype(float)
        step = np.maximum(worth[..., self.steps], _AT_THE_LIMIT)
        free[..., self.steps] = step + np.log(-np.expm1(-step))
        return free

    def change(self, beta: Array, shift: Array) -> Array:
        """What shifting their free numbers adds to some part-worths. No step changes its sign."""
        if not self:
            return shift @ self.basis.T
        free = self.freed(beta @ np.linalg.pinv(self.basis).T)
        change = shift + np.zeros(free.shape)
        before = free[..., self.steps]
        after = before + shift[..., self.steps]
        change[..., self.steps] = np.logaddexp(0, after) - np.logaddexp(0, before)
        return change @ self.basis.T

    def slope(self, free: Array) -> Array:
        """Of `constrained`, for a posterior."""
        slope = np.ones(free.shape)
        slope[..., self.steps] = expit(free[..., self.steps])
        return slope

    def start(self, worth: Array) -> Array:
        """Free numbers near these worths. A squared step could never leave zero."""
        free = worth.copy()
        step = np.maximum(worth[self.steps], 0.2)
        free[self.steps] = np.sqrt(step) if self.is_squared else np.log(np.expm1(step))
        return free

    def warnings(self, beta: Array) -> list[str]:
        is_held = (
            np.linalg.lstsq(self.basis, beta[: len(self.basis)])[0][self.steps] < _AT_THE_LIMIT
        )
        if not (self.is_squared and is_held.any()):
            return []
        return [
            f"The data would have {listing(dict.fromkeys(np.array(self.names)[is_held]))} go the "
            "other way somewhere, so monotone holds it level there."
        ]


def _ranks(coding: Coding, name: str, way: str | Sequence[object]) -> Array:
    """Each level's place from the worst."""
    levels = coding.levels[name]
    if not isinstance(way, str):
        place = positions(levels, way)
        if (place < 0).any():
            raise DataError(
                f"monotone[{name!r}] must list every level, but lacks "
                f"{listing(np.array(levels)[place < 0])}."
            )
        return place.argsort().argsort()
    amount = np.arange(len(levels)) if name in coding.ordered else coding.amounts[name]
    if amount is None:
        raise DataError(
            f"The levels of {quoted(name)} ({listing(levels)}) have no known order. List them from "
            f"worst to best, as in monotone={{{name!r}: [...]}}."
        )
    return (amount if way == "increasing" else -amount).argsort().argsort()
