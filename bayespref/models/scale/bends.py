"""How the worth of a number that was shown at a few levels departs from a straight line.

The worth is piecewise linear between the levels, and its least-squares line is the feature's
coefficient. All subjects share the departure from that line. For a monotone feature they share a
*warp* instead, which is how much larger each level feels than it is. Each multiplies that by their
own slope, so that nobody's worth can turn back. This is the counterpart of scores/bends.stan.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, n_draws, zero_sum_basis
from bayespref.core.parameters import Dims, Shapes
from bayespref.core.priors import Distribution, PriorTerm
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
    """That of one feature.

    Attributes:
        term, effect: The feature's position among the terms, and among the effects.
        params: Where its parameters are in the raw block "bend_free".
        entries: Where its levels are in the values "bend" and "warp".
        levels: In the user's units, lowest first.
        centre: The number at which its term is zero.
        share: How often each level was shown.
        has_none: Whether the last term is a none option, which has no features and so no bend.
    """

    name: str
    term: int
    effect: int
    params: slice
    entries: slice
    levels: Array
    centre: float
    share: Array
    is_monotone: bool
    has_none: bool

    @cached_property
    def basis(self) -> Array:
        """Levels by parameters: orthonormal departures, each with no mean and no trend."""
        line = self.share[:, None] * np.c_[np.ones(len(self.levels)), self._standardised]
        bends = (np.eye(len(line)) - line @ np.linalg.pinv(line))[:, 1:-1]
        # Unlike an SVD's, this choice is the same on every machine, as saved estimates need.
        return np.linalg.solve(np.linalg.cholesky(bends.T @ bends), bends.T).T

    @cached_property
    def rises(self) -> Array:
        """Levels by the gaps between them: how much of each gap lies below the level, centred."""
        rises = np.tri(len(self.levels), len(self.levels) - 1, -1) * np.diff(self.levels)
        return rises - self.share @ rises

    @property
    def gap_shares(self) -> Array:
        """How much each gap's slope counts in the trend. They sum to 1."""
        moments = self.share * self._standardised @ self.rises
        return moments / moments.sum()

    @property
    def gap_contrasts(self) -> Array:
        """Gaps by parameters, which give the log of each gap's steepness."""
        return zero_sum_basis(len(self.levels) - 1)

    @property
    def _standardised(self) -> Array:
        return (self.levels - self.share @ self.levels) / np.ptp(self.levels)

    @property
    def typical_size(self) -> float:
        return _TYPICAL_LOG_STEEPNESS if self.is_monotone else _TYPICAL_BEND

    @property
    def prior(self) -> PriorTerm:
        meaning = f"How far the levels of {self.name} lie from its straight line."
        if self.is_monotone:
            meaning = f"The log of how much steeper {self.name} is between some of its levels."
        usual = Distribution("multi_student_t", (4, 0, self.typical_size))
        return PriorTerm(f"bend[{self.name}]", usual, "rotating", meaning, self.free)

    def free(self, raw: Values) -> Array:
        return raw["bend_free"][:, self.params]

    def warp(self, free: Array) -> Array:
        """Draws by levels. The steepnesses are scaled to leave the trend as it is."""
        steepness = np.exp(free @ self.gap_contrasts.T)
        return (steepness / (steepness @ self.gap_shares)[:, None] - 1) @ self.rises.T

    def free_from(self, values: Values) -> Array:
        """The parameters that give these values."""
        if not self.is_monotone:
            return values["bend"][:, self.entries] @ self.basis
        steepness = 1 + np.diff(values["warp"][:, self.entries]) / np.diff(self.levels)
        return np.log(np.maximum(steepness, 1e-6)) @ self.gap_contrasts

    def weights(self, columns: Array) -> Array:
        """Items by levels, for linear interpolation. Beyond the levels, worths follow the trend."""
        number = columns[:, self.term] + self.centre
        weights = np.column_stack(
            [np.interp(number, self.levels, level) for level in np.eye(len(self.levels))]
        )
        if self.has_none:
            weights[columns[:, -1] > 0] = 0
        return weights

    def interpolated(self, by_level: Array, columns: Array) -> Array:
        """Draws by items with these terms, from a value such as "bend"."""
        return by_level[:, self.entries] @ self.weights(columns).T


class Bends:
    """Those of a scale, which may be none.

    The value "bend" is the average subject's departure from the trend at each level, as a score.
    """

    def __init__(self, items: Coding, constraints: Constraints, bends: Sequence[Bend]) -> None:
        self._columns = items.columns
        self._basis = constraints.basis
        self._bends = bends
        self.levels = {bend.name: bend.levels for bend in bends}
        self.n_params = bends[-1].params.stop if bends else 0
        self.shapes: Shapes = {"bend_free": (self.n_params,)} if bends else {}
        self.dims: Dims = {"bend": ("bend_level",), "warp": ("bend_level",)}
        self.priors = [bend.prior for bend in bends]
        labels = [f"{bend.name}={as_text(level)}" for bend in bends for level in bend.levels]
        self.coords = {"bend_level": pd.Index(labels, dtype=object)}

    def __bool__(self) -> bool:
        return bool(self._bends)

    @property
    def design(self) -> Array:
        """Items by parameters, with zeros for those of monotone features."""
        design = np.zeros((len(self._columns), self.n_params))
        for bend in self._bends:
            if not bend.is_monotone:
                design[:, bend.params] = bend.weights(self._columns) @ bend.basis
        return design

    def stan(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options and data of a Stan half."""
        data: dict[str, Any] = {"n_bends": self.n_params, "bend_design": self.design}
        listed = []
        for n, bend in enumerate(self._bends, 1):
            warped_effect = 0
            if bend.is_monotone:
                warped_effect = bend.effect + 1
                unit = self._basis[bend.term, bend.effect]
                data[f"rise_{n}"] = unit * bend.weights(self._columns) @ bend.rises
                data[f"gap_contrast_{n}"] = bend.gap_contrasts
                data[f"gap_share_{n}"] = bend.gap_shares
            first = bend.params.start + 1
            last = bend.params.stop
            listed.append((first, last, warped_effect, bend.prior.name, bend.typical_size))
        return {"bends": tuple(listed)}, data

    def natural(self, raw: Values, beta: Array) -> Values:
        """`beta` has the average subject's trends, as draws by terms."""
        if not self:
            return {}
        departures = np.zeros((len(beta), self._bends[-1].entries.stop))
        warps = np.zeros(departures.shape)
        for bend in self._bends:
            if bend.is_monotone:
                warps[:, bend.entries] = bend.warp(bend.free(raw))
                departures[:, bend.entries] = beta[:, bend.term, None] * warps[:, bend.entries]
            else:
                departures[:, bend.entries] = bend.free(raw) @ bend.basis.T
        if any(bend.is_monotone for bend in self._bends):
            return {"bend": departures, "warp": warps}
        return {"bend": departures}

    @property
    def warped(self) -> list[int]:
        """The effects that have a warp."""
        return [bend.effect for bend in self._bends if bend.is_monotone]

    def by_item(self, raw: Values) -> Array:
        """Draws by rows by items: what is added to all scores, and then to each `warped` column."""
        rows = [np.zeros((n_draws(raw), len(self._columns)))]
        for bend in self._bends:
            weights = bend.weights(self._columns)
            if bend.is_monotone:
                unit = self._basis[bend.term, bend.effect]
                rows.append(unit * bend.warp(bend.free(raw)) @ weights.T)
            else:
                rows[0] += bend.free(raw) @ bend.basis.T @ weights.T
        return np.stack(rows, axis=1)

    def average(self, values: Values, columns: Array) -> Array | float:
        """Draws by items with these terms: what the bends add to the average subject's score."""
        return sum(bend.interpolated(values["bend"], columns) for bend in self._bends)

    def shared(self, values: Values, columns: Array) -> Array:
        """The same for the bends that are alike for everyone. The others are `warps`."""
        score = np.zeros((len(values["bend"]), len(columns)))
        for bend in self._bends:
            if not bend.is_monotone:
                score += bend.interpolated(values["bend"], columns)
        return score

    def warps(self, values: Values, columns: Array) -> Iterator[tuple[int, Array]]:
        """Each monotone feature's term, and its warp as draws by items."""
        for bend in self._bends:
            if bend.is_monotone:
                yield bend.term, bend.interpolated(values["warp"], columns)

    def following(self, values: Values, change: Array) -> Values:
        """The items' scores and any bends, once `change` is added to the mean part-worths."""
        score = values["item_score"] + change @ self._columns.T
        if "warp" not in values:
            return {"item_score": score}
        terms = np.concatenate([np.full(len(bend.levels), bend.term) for bend in self._bends])
        gain = change[:, terms] * values["warp"]
        score = score + self.average({"bend": gain}, self._columns)
        return {"item_score": score, "bend": values["bend"] + gain}

    def shifted(self, values: Values, shift: Array) -> Values:
        """The values once a `shift`, as draws by `n_params`, is added to the bends' parameters."""
        free = shift + np.hstack([bend.free_from(values) for bend in self._bends])
        moved = self.natural({"bend_free": free}, values["beta"])
        gain = self.average({"bend": moved["bend"] - values["bend"]}, self._columns)
        return values | moved | {"item_score": values["item_score"] + gain}


def find_bends(
    data: Judgments,
    items: Coding,
    constraints: Constraints,
    names: Collection[str],
    has_residual: bool,
) -> Bends:
    """The bends of those of the named features that are numbers whose bend the data can show."""
    if not names:
        return Bends(items, constraints, [])
    is_described = data.item_table.describes(data.items)
    by_item = data.tasks.showings()
    most_levels = MOST_LEVELS
    if has_residual:
        most_levels = min(MOST_LEVELS, is_described.sum() // _ITEMS_PER_LEVEL)
    design = np.c_[np.ones(len(data.items)), items.design][is_described]
    bends = []
    n_params = 0
    n_entries = 0
    for name in names:
        if items.levels[name]:
            continue
        numbers, applies = items.numbers(name)
        levels, level = np.unique(numbers[applies], return_inverse=True)
        if not 3 <= len(levels) <= most_levels:
            continue
        # Another feature may mark a level, as a brand "none" does a price of 0.
        is_at_level = (numbers[:, None] == levels) & applies[:, None]
        is_free = _is_outside_span(design, is_at_level.astype(float))
        n_levels = int(is_free.sum())
        if n_levels < 3:
            continue
        times_shown = np.bincount(level, by_item[is_described][applies])[is_free]
        position = items.names.index(name)
        bend = Bend(
            name,
            term=int(np.argmax(items.term_owner == position)),
            effect=int(np.argmax(items.owner == position)),
            params=slice(n_params, n_params + n_levels - 2),
            entries=slice(n_entries, n_entries + n_levels),
            levels=levels[is_free],
            centre=float(numbers.mean()),
            share=times_shown / times_shown.sum(),
            is_monotone=name in constraints.names,
            has_none=NONE_TERM in items.names,
        )
        # Other numbers may already span all its curves, as its square does for three levels.
        curves = bend.weights(items.columns[is_described]) @ bend.basis
        if _is_outside_span(design, curves).any():
            bends.append(bend)
            n_params = bend.params.stop
            n_entries = bend.entries.stop
    return Bends(items, constraints, bends)


def _is_outside_span(design: Array, columns: Array) -> Array:
    """By column: whether it is no linear combination of the design's."""
    return abs(columns - design @ np.linalg.lstsq(design, columns)[0]).max(0) > 1e-6
