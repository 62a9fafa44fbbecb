"""The products that could join a market, with what each would earn on one sale."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp

from bayespref.answers.averaging import Averaging, BySubject
from bayespref.answers.dummies import coded_levels, combined_of
from bayespref.answers.offers import Offer
from bayespref.answers.prices import has_coded_levels
from bayespref.answers.ranges import Ranges, studied
from bayespref.core.arrays import Array, Values, take_draws
from bayespref.data.intake import listed
from bayespref.errors import DataError, listing, quoted
from bayespref.io.labels import as_text, positions
from bayespref.models.prediction import showing_all
from bayespref.models.solution import Solution

Cost: TypeAlias = float | Mapping[str, float | Mapping[object, float]] | None
AT_ONCE = 2000
_N_DRAWS = 40
_MOST_VALUES = 12


@dataclass(frozen=True)
class Candidates:
    """Products as rows of numbers into each feature's `options`.

    Attributes:
        alternatives: See `alternatives_of`.
        gains: For each feature's options, what they add to the earnings on one sale.
        prohibitions: Each has, for some features, which of their options are in it.
    """

    averaging: Averaging
    offer: Offer
    options: dict[str, list[object]]
    alternatives: list[Array]
    gains: list[Array]
    prohibitions: list[dict[int, Array]]

    def rows(self, picks: Array) -> Array:
        """From products by features, each with the number of one of its `alternatives`."""
        parts = [rows[pick] for rows, pick in zip(self.alternatives, picks.T, strict=True)]
        return np.sum(parts, axis=0)

    def table(self, rows: Array) -> pd.DataFrame:
        own = zip(self.options.items(), rows.T, strict=True)
        return pd.DataFrame({name: pd.Series(values).array[n] for (name, values), n in own})

    def earnings(self, rows: Array) -> Array:
        return np.sum([gain[n] for gain, n in zip(self.gains, rows.T, strict=True)], axis=0)

    def allowed(self, picks: Array) -> Array:
        for prohibition in self.prohibitions:
            rows = self.rows(picks)
            picks = picks[~np.all([is_in[rows[:, n]] for n, is_in in prohibition.items()], axis=0)]
        return picks

    def each(self, rows: Array) -> BySubject:
        """Each respondent's chance of picking each of these, if it alone joined the market."""
        solution = self.averaging.solution
        respondents = self.averaging.respondents
        (items, features) = self.offer.beside(self.table(rows))
        response = solution.problem.response

        def chances(members: Values) -> Iterator[tuple[Array, Values]]:
            for score, values, tasks in showing_all(
                solution, members, respondents.labels, items, features
            ).by_draws():
                u = respondents.split(response.scaled(score, values, tasks))
                rivals, own = np.split(u, [len(self.offer.scored)], axis=-1)
                if response.noise == "gumbel_r":
                    yield expit(own - logsumexp(rivals, axis=-1, keepdims=True)), values
                    continue
                markets = (np.concatenate([rivals, own[..., [n]]], -1) for n in range(len(rows)))
                yield (
                    np.stack([response.chance_of_best(one)[..., -1] for one in markets], -1),
                    values,
                )

        return chances

    @property
    def rough_values(self) -> Values:
        solution = self.averaging.solution
        return take_draws(solution.values, solution.ensemble.thinning(_N_DRAWS))

    def rough_goal(self, picks: Array) -> Array:
        rows = self.rows(picks)
        parts = np.array_split(rows, -(-len(rows) // AT_ONCE))
        shares = [
            self.averaging.of_fitted(self.each(part), self.rough_values).mean(0)[0]
            for part in parts
        ]
        return np.concatenate(shares) * self.earnings(rows)


def options_of(offer: Offer, given: Mapping[str, Sequence[object]]) -> dict[str, list[object]]:
    """A feature that is left out takes every value that was studied."""
    if not isinstance(given, Mapping):
        raise TypeError(f"options must be like {{'price': [1, 2, 3]}}, not {given!r}.")
    for name in given:
        offer.require_feature(name)
    options = {}
    decided = {name for name, _, _ in Ranges(offer.solution).conditions()}
    for name, own in studied(offer.solution).items():
        values = (
            listed("options", given[str(name)])
            if name in given
            else own.drop_duplicates().sort_values().tolist()
        )
        if name in offer.solution.problem.model.task_features:
            values = offer.table[name].head(1).tolist()
        # So that a step of 0.1 gives the prices that were meant.
        values = [float(f"{one:.12g}") if isinstance(one, float) else one for one in values]
        if name not in given and own.dtype == float and len(values) > _MOST_VALUES:
            raise DataError(f"{quoted(name)} had many values, so list those to try in options.")
        if not values or len(set(map(as_text, values))) < len(values):
            raise DataError(f"options must list one or more values of {quoted(name)}, each once.")
        is_lacking = own.isna().any() and not pd.isna(pd.Series(values)).any()
        options[str(name)] = [*values, *[np.nan] * bool(is_lacking and name in decided)]
    return options


def gains_of(
    offer: Offer, options: dict[str, list[object]], goal: str, cost: Cost, price: str
) -> list[Array]:
    gains = {name: np.zeros(len(values)) for name, values in options.items()}
    first = next(iter(gains.values()))
    if goal == "share":
        first += 1
        return list(gains.values())
    offer.require_feature(price)
    gains[price] += offer.amounts(price, pd.Series(options[price]))
    if has_coded_levels(offer.solution, price) or np.isnan(gains[price]).any():
        raise DataError(
            f"The {goal} needs an amount for every {quoted(price)}. A codebook can give them."
        )
    cost = cost.to_dict() if isinstance(cost, pd.Series) else cost
    if not isinstance(cost, Mapping):
        first -= _amount("cost", cost or 0)
    for name, own in cost.items() if isinstance(cost, Mapping) else ():
        offer.require_feature(name)
        gains[name] -= _costs(offer, name, options[name], own)
    return list(gains.values())


def _costs(
    offer: Offer, name: str, values: list[object], given: float | Mapping[object, float]
) -> Array:
    """One number is for each unit of the feature."""
    if not isinstance(given, Mapping | pd.Series):
        return _amount(name, given) * np.nan_to_num(offer.amounts(name, pd.Series(values)))
    found = positions(values, list(given.keys()))
    applies = pd.notna(pd.Series(values)).to_numpy()
    if (is_lacking := (found < 0) & applies).any():
        raise DataError(
            f"cost lacks {listing(np.array(values, object)[is_lacking])} of {quoted(name)}."
        )
    return np.array([*(_amount(name, one) for one in dict(given).values()), 0])[found]


def _amount(name: str, given: object) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not np.isfinite(float(given)):
        raise ValueError(f"The cost for {quoted(name)} must be a number, not {given!r}.")
    return float(given)


def prohibitions_of(
    solution: Solution, options: dict[str, list[object]], given: Sequence[Mapping[str, object]]
) -> list[dict[int, Array]]:
    """A level that was studied may be named even if it is not tried."""
    found = []
    seen = studied(solution)
    for one in [given] if isinstance(given, Mapping) else given:
        for name, levels in one.items():
            known = {*map(as_text, options.get(name, ())), *map(as_text, seen.get(name, ()))}
            if not known or not known.issuperset(map(as_text, listed("prohibit", levels))):
                raise DataError(
                    f"prohibit names {name}={levels!r}, which is not among the options."
                )
        found.append(
            {
                list(options).index(name): positions(options[name], listed("prohibit", own)) >= 0
                for name, own in one.items()
            }
        )
    return found


def alternatives_of(solution: Solution, options: dict[str, list[object]]) -> list[Array]:
    """For each feature, a row for each value that it can take. A product is a sum of one of each.

    A row has positions among the options in the feature's own columns, and 0 in the rest.
    """
    unit = pd.DataFrame(np.eye(len(options), dtype=int), list(options))
    combined = combined_of(solution, True).values()
    found = [
        np.outer(np.arange(len(values)), unit.loc[name])
        for name, values in options.items()
        if not any(name in columns for columns in combined)
    ]
    for columns in combined:
        levels = coded_levels(solution, columns)
        places = np.column_stack([positions(levels[name], options[name]) for name in columns])
        places = places[(places >= 0).all(1)]
        if not len(places):
            raise DataError(
                f"{listing(columns)} code one feature, and options leave it none of its levels."
            )
        found.append(places @ unit.loc[columns].to_numpy())
    return found


def impossible_of(solution: Solution, options: dict[str, list[object]]) -> list[dict[int, Array]]:
    """A conditional feature where it does not belong, or lacking where it does."""
    place = list(options).index
    texts = {
        name: pd.Series(own, dtype=object).map(as_text, na_action="ignore")
        for name, own in options.items()
    }
    found = []
    for name, other, levels in Ranges(solution).conditions():
        applies = texts[name].notna().to_numpy()
        belongs = texts[other].isin(levels).to_numpy()
        found += [
            {place(name): applies == way, place(other): belongs != way} for way in (True, False)
        ]
    return found
