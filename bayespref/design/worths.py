"""The part-worths that a user expects, and how much people are expected to differ."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayespref.answers.adaptive import in_logits
from bayespref.answers.averaging import Averaging
from bayespref.answers.ranks import scores_of
from bayespref.answers.selection import products
from bayespref.core.arrays import Array
from bayespref.data.features.tables import Features
from bayespref.design.space import Space
from bayespref.errors import DataError, counted, listing, quoted
from bayespref.io.labels import positions
from bayespref.results import Fit, solution_of

Expected: TypeAlias = Mapping[object, object] | Sequence[float] | pd.Series | Fit
Spread: TypeAlias = float | Mapping[str, float] | None
_N_DRAWS = 32


@dataclass(frozen=True)
class Worths:
    """Every array has the draws, or the subjects, first.

    Attributes:
        tables: By the features' numbers, one or two: the worth of each level or combination.
        none: The score of choosing nothing.
    """

    tables: dict[tuple[int, ...], Array]
    none: Array

    @classmethod
    def of(cls, given: Expected | None, space: Space) -> "Worths":
        if isinstance(given, Fit):
            return _of_pilot(given, space)
        given = {} if given is None else dict(given) if isinstance(given, pd.Series) else given
        is_keyed = isinstance(given, Mapping) and isinstance(given.get("item", []), Iterable)
        if space.names == ["item"] and not (is_keyed and set(given) <= {"item", "none"}):
            given = {"item": given}
        if not isinstance(given, Mapping):
            raise TypeError("worths must be like {'brand': [0.5, 0, -0.5]}, or a pilot's fit.")
        tables = {(n,): np.zeros((1, size)) for n, size in enumerate(space.sizes)}
        found: dict[tuple[int, ...], Array] = dict(tables)  # type: ignore[arg-type]
        for name, own in given.items():
            if name == "none":
                continue
            features = (
                space.pair(name, "worths") if ":" in str(name) else (space.find(name, "worths"),)
            )
            if len(features) == 2 and set(features) not in map(set, space.crossed):
                raise DataError(f"worths has {quoted(name)}, which is not among the interactions.")
            found[features] = _table(space, features, name, own)[None]
        none = _numbers("none", given["none"], ())[None] if "none" in given else _average(found)
        return cls(found, none)

    def scores(self, profiles: Array) -> Array:
        """Draws by whatever the profiles are by."""
        draw = np.arange(len(self.none)).reshape(-1, *[1] * (profiles.ndim - 1))
        return self.own_scores(draw, profiles)

    def own_scores(self, subject: Array, profiles: Array) -> Array:
        """Each profile's, for that row of the tables."""
        return sum(
            (
                table[subject, *(profiles[..., n] for n in own)]
                for own, table in self.tables.items()
            ),
            np.zeros(()),
        )

    @property
    def mean(self) -> "Worths":
        tables = {own: table.mean(0, keepdims=True) for own, table in self.tables.items()}
        return Worths(tables, self.none.mean(keepdims=True))

    def of_people(
        self, n_subjects: int, spreads: Mapping[str, float], space: Space, rng: np.random.Generator
    ) -> "Worths":
        """Normal around the mean. A number's slope turns about the middle of its levels."""
        mean = self.mean
        tables = {own: table.repeat(n_subjects, 0) for own, table in mean.tables.items()}
        for n, name in enumerate(space.names):
            noise = rng.normal(size=tables[n,].shape)
            if name in space.linear:
                noise = noise[:, :1] * (space.amounts(n) - space.amounts(n).mean())
            tables[n,] += spreads[name] * (noise - noise.mean(1, keepdims=True))
        return Worths(tables, mean.none + spreads["none"] * rng.normal(size=n_subjects))


def spreads_of(given: Spread, space: Space) -> dict[str, float]:
    """By feature, and for "none". One number is per standard deviation of a linear feature."""
    spreads = dict.fromkeys([*space.names, "none"], 0.0)
    if isinstance(given, Mapping):
        for name, own in given.items():
            spreads["none" if name == "none" else space.names[space.find(name, "spread")]] = own
    elif given is not None:
        spreads = dict.fromkeys(spreads, given)
    for own in spreads.values():
        if isinstance(own, bool) or not (isinstance(own, Real) and 0 <= float(own) < np.inf):
            raise ValueError(f"spread must be a number from 0, or one by feature, not {own!r}.")
    for name in () if isinstance(given, Mapping) else space.linear:
        spreads[name] /= space.amounts(space.names.index(name)).std()
    return spreads


def _average(tables: dict[tuple[int, ...], Array]) -> Array:
    """By draw: the score of the average product."""
    return np.sum([table.reshape(len(table), -1).mean(1) for table in tables.values()], axis=0)


def _numbers(name: object, given: object, shape: tuple[int, ...]) -> Array:
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.shape != shape or not np.isfinite(numbers).all():
        wanted = [
            "one number",
            f"{counted(shape[0] if shape else 0, 'number')}, one for each level",
        ]
        wanted.append(f"a table of {' by '.join(map(str, shape))} numbers")
        raise DataError(
            f"The worths of {quoted(name)} must be {wanted[len(shape)]}, not {given!r}."
        )
    return numbers


def _table(space: Space, features: tuple[int, ...], name: object, given: object) -> Array:
    """A linear feature has a slope, and so no axis of levels in what is given."""
    is_linear = [space.names[n] in space.linear for n in features]
    shape = tuple(space.sizes[n] for n, flat in zip(features, is_linear, strict=True) if not flat)
    if isinstance(given, Mapping | pd.Series) and len(shape) == 1:
        feature = features[is_linear.index(False)]
        by_level = dict(given)
        order = _order(space, feature, list(by_level), name)
        given = np.array(list(by_level.values()), dtype=object)[order]
    elif isinstance(given, Mapping | pd.DataFrame) and len(shape) == 2:
        frame = given if isinstance(given, pd.DataFrame) else pd.DataFrame(dict(given)).T
        rows, columns = (
            _order(space, n, list(labels), name)
            for n, labels in zip(features, frame.axes, strict=True)
        )
        given = frame.iloc[rows, columns]
    table = _numbers(name, given, shape)
    for axis, (n, flat) in enumerate(zip(features, is_linear, strict=True)):
        if flat:
            table = np.moveaxis(np.multiply.outer(space.amounts(n), table), 0, axis)
    return table


def _order(space: Space, feature: int, labels: list[object], name: object) -> Array:
    """What sorts these labels into the order of the feature's levels."""
    found = space.level_numbers(feature, labels, "worths")
    levels = space.levels[space.names[feature]]
    if lacking := [one for n, one in enumerate(levels) if n not in found]:
        raise DataError(f"The worths of {quoted(name)} lack {listing(lacking)}.")
    return found.argsort()


def _of_pilot(fit: Fit, space: Space) -> Worths:
    """Draws of the average subject's worths, from its scores for a few products."""
    solution = solution_of(fit)
    n_features = len(space.names)
    fitted = [name for name in fit.model.features_of("item") if name != "item"] or ["item"]
    if set(fitted) != set(space.names):
        raise DataError(
            f"The pilot's model has the features {listing(fitted)}, and the design "
            f"{listing(space.names)}. They must be the same."
        )
    coding = solution.problem.structure.features
    own_pairs = [space.pair(pair, "The pilot") for pair in (coding.crossed if coding else ())]
    spare = [pair for pair in own_pairs if set(pair) not in map(set, space.crossed)]
    owners: list[tuple[int, ...]] = [*((n,) for n in range(n_features)), *space.crossed, *spare]
    grids = [np.indices([space.sizes[n] for n in own]).reshape(len(own), -1).T for own in owners]
    probes = np.vstack(
        [
            grid @ np.eye(n_features, dtype=int)[list(own)]
            for own, grid in zip(owners, grids, strict=True)
        ]
    )
    market = space.levels["item"] if fitted == ["item"] else space.frame(probes)
    if fitted == ["item"] and (positions(market, fit.data.items) < 0).any():
        raise DataError("The pilot lacks some of these items, so give their worths as numbers.")
    _, scored, features = products(solution.heaviest, market)
    averaging = Averaging.of(solution.heaviest)
    score = averaging.draws(scores_of(averaging, scored, features), _N_DRAWS)[:, 0]
    score = score - score.mean(0) + _mean(averaging, scored, features)
    score *= in_logits(solution)
    none = score[:, len(probes) :].sum(1) - score[:, 0] * (score.shape[1] > len(probes))
    parts = np.split(
        score[:, : len(probes)] - score[:, :1], np.cumsum(list(map(len, grids)))[:-1], 1
    )
    tables = {
        own: part.reshape(-1, *(space.sizes[n] for n in own))
        for own, part in zip(owners, parts, strict=True)
    }
    for a, b in [*space.crossed, *spare]:
        tables[a, b] = tables[a, b] - tables[a,][:, :, None] - tables[b,][:, None]
    for a, b in spare:  # The design has no such interaction, so it counts at its average.
        both = tables.pop((a, b))
        tables[a,] = tables[a,] + both.mean(2)
        tables[b,] = tables[b,] + both.mean(1) - both.mean((1, 2))[:, None]
    return Worths(tables, none if score.shape[1] > len(probes) else _average(tables))


def _mean(averaging: Averaging, items: pd.Index, features: Features) -> Array:
    """Exactly, which a few draws' mean is not."""
    each = scores_of(averaging, items, features)
    return averaging.of_fitted(each, averaging.solution.values)[:, 0].mean(0)
