"""How the worth of a number that was shown at a few levels departs from a straight line.

The worth is piecewise linear between the levels, and its least-squares line is the feature's
coefficient. This is the mirror of scores/bends.stan.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, sum_by, zero_sum_basis
from bayespref.core.distributions import Distribution
from bayespref.core.parameters import Dims, Shapes
from bayespref.core.priors import PriorTerm
from bayespref.data import Judgments
from bayespref.data.features.coding import NONE_TERM, Coding
from bayespref.io.labels import as_text
from bayespref.models.scale.monotone import Constraints

MOST_LEVELS = 12
_ITEMS_PER_LEVEL = 3
"""With fewer, items' residuals already give each level a worth of its own."""
_TYPICAL_BEND = 0.15
_TYPICAL_LOG_STEEPNESS = 0.4


@dataclass(frozen=True, eq=False)
class Bend:
    """One feature's.

    All subjects share its bend, unless it `is_monotone`. Then they share a *warp*, which is how
    much larger each level feels than it is. Each multiplies that by their own slope, so that
    nobody's worth can turn back.

    Attributes:
        term, effect: The feature's position among the terms, and among the effects.
        levels: In the user's units, lowest first.
        centre: The number at which its term is zero.
        share: How often each level was shown.
    """

    name: str
    term: int
    effect: int
    levels: Array
    centre: float
    share: Array
    is_monotone: bool

    @property
    def n_params(self) -> int:
        return len(self.levels) - 2

    @cached_property
    def basis(self) -> Array:
        """Levels by parameters: orthonormal bends, each with no mean and no trend."""
        line = self.share[:, None] * np.c_[np.ones(len(self.levels)), self._standardised]
        bends = (np.eye(len(line)) - line @ np.linalg.pinv(line))[:, 1:-1]
        # Unlike an SVD's, this choice is the same on every machine, as saved estimates need.
        return np.linalg.solve(np.linalg.cholesky(bends.T @ bends), bends.T).T

    @cached_property
    def rises(self) -> Array:
        """Levels by gaps: how much of each gap lies below the level, less its mean."""
        rises = np.tri(len(self.levels), len(self.levels) - 1, -1) * np.diff(self.levels)
        return rises - self.share @ rises

    @property
    def gap_shares(self) -> Array:
        """How much each gap's slope counts in the trend. They sum to 1."""
        moments = self.share * self._standardised @ self.rises
        return moments / moments.sum()

    @property
    def _standardised(self) -> Array:
        return (self.levels - self.share @ self.levels) / np.ptp(self.levels)

    def warp(self, free: Array) -> Array:
        """Draws by levels."""
        steepness = np.exp(free @ zero_sum_basis(self.n_params + 1).T)
        return (steepness / (steepness @ self.gap_shares)[:, None] - 1) @ self.rises.T

    def free_of(self, warp: Array) -> Array:
        """The reverse of `warp`."""
        steepness = 1 + np.diff(warp) / np.diff(self.levels)
        return np.log(np.maximum(steepness, 1e-6)) @ zero_sum_basis(self.n_params + 1)

    def weights(self, columns: Array) -> Array:
        """Items by levels, for interpolating. Beyond the levels, worths go on along the trend."""
        number = columns[:, self.term] + self.centre
        return np.column_stack(
            [np.interp(number, self.levels, level) for level in np.eye(len(self.levels))]
        )


class Bends:
    """Those of a scale, which may be none.

    The value "bend" is the average subject's departure from the trend at each level, as a score.
    """

    dims: Dims = {"bend": ("bend_level",), "warp": ("bend_level",)}  # noqa: RUF012

    def __init__(self, items: Coding, constraints: Constraints, bends: list[Bend]) -> None:
        self._items = items
        self._constraints = constraints
        self.bends = bends
        self.n_params = sum(bend.n_params for bend in bends)
        self.shapes: Shapes = {"bend_free": (self.n_params,)} if bends else {}
        self._of_free = _runs([bend.n_params for bend in bends])
        self._of_levels = _runs([len(bend.levels) for bend in bends])

    @classmethod
    def of(
        cls,
        data: Judgments,
        items: Coding,
        constraints: Constraints,
        names: Collection[str],
        has_residual: bool,
    ) -> "Bends":
        """For those of the named features that are numbers whose bend the data can show."""
        is_described = data.item_table.describes(data.items)
        shown = sum_by(data.tasks.item, data.tasks.count[data.tasks.task], len(data.items))
        most_levels = MOST_LEVELS
        if has_residual:
            most_levels = min(MOST_LEVELS, is_described.sum() // _ITEMS_PER_LEVEL)
        design = np.c_[np.ones(len(data.items)), items.design][is_described]
        bends = []
        for name in names:
            if items.levels[name]:
                continue
            numbers, applies = items.numbers(name)
            levels, level = np.unique(numbers[applies], return_inverse=True)
            if not 3 <= len(levels) <= most_levels:
                continue
            # Another feature may mark a level, as a brand "none" does a price of 0.
            is_at_level = (numbers[:, None] == levels) & applies[:, None]
            is_free = _is_beyond(design, 1.0 * is_at_level)
            if is_free.sum() < 3:
                continue
            times_shown = np.bincount(level, shown[is_described][applies])[is_free]
            position = items.names.index(name)
            bend = Bend(
                name,
                int(np.argmax(items.term_owner == position)),
                int(np.argmax(items.owner == position)),
                levels[is_free],
                float(numbers.mean()),
                times_shown / times_shown.sum(),
                name in constraints.names,
            )
            # Other numbers may hold all its curves, as its square does for three levels.
            curves = bend.weights(items.columns[is_described]) @ bend.basis
            if _is_beyond(design, curves).any():
                bends.append(bend)
        return cls(items, constraints, bends)

    def __bool__(self) -> bool:
        return bool(self.bends)

    @property
    def levels(self) -> dict[str, Array]:
        return {bend.name: bend.levels for bend in self.bends}

    @property
    def coords(self) -> dict[str, pd.Index]:
        labels = [f"{bend.name}={as_text(level)}" for bend in self.bends for level in bend.levels]
        return {"bend_level": pd.Index(labels, dtype=object)}

    @property
    def design(self) -> Array:
        """Items by parameters, with zeros for those of monotone features."""
        design = np.zeros((len(self._items.columns), self.n_params))
        for bend, run in zip(self.bends, self._of_free, strict=True):
            if not bend.is_monotone:
                design[:, run] = self._weights(bend, self._items.columns) @ bend.basis
        return design

    def stan(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options and data of a Stan half."""
        data: dict[str, Any] = {"n_bends": self.n_params, "bend_design": self.design}
        listed = []
        for n, (bend, run) in enumerate(zip(self.bends, self._of_free, strict=True), 1):
            if bend.is_monotone:
                weights = self._weights(bend, self._items.columns)
                unit = self._constraints.basis[bend.term, bend.effect]
                data[f"rise_{n}"] = unit * weights @ bend.rises
                data[f"gap_contrast_{n}"] = zero_sum_basis(bend.n_params + 1)
                data[f"gap_share_{n}"] = bend.gap_shares
            prior = self._prior_name(bend), _typical(bend)
            listed.append((run.start + 1, run.stop, bend.is_monotone * (bend.effect + 1), *prior))
        return {"bends": tuple(listed)}, data

    @property
    def priors(self) -> list[PriorTerm]:
        terms = []
        for bend, run in zip(self.bends, self._of_free, strict=True):
            meaning = f"How far the levels of {bend.name} lie from its straight line."
            if bend.is_monotone:
                meaning = f"The log of how much steeper {bend.name} is between some of its levels."
            usual = Distribution("multi_student_t", (4, 0, _typical(bend)))
            terms.append(
                PriorTerm(self._prior_name(bend), usual, "rotating", meaning, partial(_free, run))
            )
        return terms

    def natural(self, raw: Values, beta: Array) -> Values:
        """`beta` has the average subject's trends, as draws by terms."""
        if not self:
            return {}
        departures = np.zeros((len(beta), self._of_levels[-1].stop))
        warps = np.zeros(departures.shape)
        for bend, free, levels in zip(self.bends, self._of_free, self._of_levels, strict=True):
            if bend.is_monotone:
                warps[:, levels] = bend.warp(_free(free, raw))
                departures[:, levels] = beta[:, bend.term, None] * warps[:, levels]
            else:
                departures[:, levels] = _free(free, raw) @ bend.basis.T
        if any(bend.is_monotone for bend in self.bends):
            return {"bend": departures, "warp": warps}
        return {"bend": departures}

    def average(self, values: Values, columns: Array) -> Array:
        """Draws by items with these terms: what the bends add to the average subject's score."""
        return self._summed(values, columns, with_monotone=True)

    def shared(self, values: Values, columns: Array) -> Array:
        """The same for the bends that are alike for everyone. The others are `warps`."""
        return self._summed(values, columns, with_monotone=False)

    def warps(self, values: Values, columns: Array) -> Iterator[tuple[int, Array]]:
        """Each monotone feature's term, and as draws by items, what its slope also multiplies."""
        for bend, levels in zip(self.bends, self._of_levels, strict=True):
            if bend.is_monotone:
                yield bend.term, values["warp"][:, levels] @ self._weights(bend, columns).T

    def following(self, values: Values, change: Array) -> Values:
        """The items' scores and any bends, once the average subject's terms gain this `change`."""
        columns = self._items.columns
        score = values["item_score"] + change @ columns.T
        if "warp" not in values:
            return {"item_score": score}
        terms = np.concatenate([np.full(len(bend.levels), bend.term) for bend in self.bends])
        gain = {"beta": change, "bend": change[:, terms] * values["warp"]}
        return {
            "item_score": score + self.average(gain, columns),
            "bend": values["bend"] + gain["bend"],
        }

    def shifted(self, values: Values, shift: Array) -> Values:
        """The bends and the items' scores, once this is added to the bends' parameters."""
        free = shift.copy()
        for bend, run, levels in zip(self.bends, self._of_free, self._of_levels, strict=True):
            if bend.is_monotone:
                free[:, run] += bend.free_of(values["warp"][:, levels])
            else:
                free[:, run] += values["bend"][:, levels] @ bend.basis
        moved = self.natural({"bend_free": free}, values["beta"])
        gain = {"beta": values["beta"], "bend": moved["bend"] - values["bend"]}
        return moved | {
            "item_score": values["item_score"] + self.average(gain, self._items.columns)
        }

    def _summed(self, values: Values, columns: Array, with_monotone: bool) -> Array:
        score = np.zeros((len(values["beta"]), len(columns)))
        for bend, levels in zip(self.bends, self._of_levels, strict=True):
            if with_monotone or not bend.is_monotone:
                score += values["bend"][:, levels] @ self._weights(bend, columns).T
        return score

    def _weights(self, bend: Bend, columns: Array) -> Array:
        """A none option has no features, and so no bend."""
        weights = bend.weights(columns)
        if NONE_TERM in self._items.names:
            weights[columns[:, -1] > 0] = 0
        return weights

    @staticmethod
    def _prior_name(bend: Bend) -> str:
        return f"bend[{bend.name}]"


def _typical(bend: Bend) -> float:
    return _TYPICAL_LOG_STEEPNESS if bend.is_monotone else _TYPICAL_BEND


def _free(run: slice, raw: Values) -> Array:
    return raw["bend_free"][:, run]


def _is_beyond(design: Array, columns: Array) -> Array:
    """By column: whether it is no combination of the design's."""
    return abs(columns - design @ np.linalg.lstsq(design, columns)[0]).max(0) > 1e-6


def _runs(sizes: list[int]) -> list[slice]:
    ends = np.cumsum(sizes, dtype=int).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
