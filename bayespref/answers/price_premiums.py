"""Willingness to pay in a market: the rise in price at which a changed product keeps its share."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import logit

from bayespref.answers.averaging import Averaging
from bayespref.answers.chances import chances_in, require_rule_of_choice
from bayespref.answers.dummies import coded_levels, combined_of
from bayespref.answers.offers import Offer
from bayespref.answers.prices import amounts_table, ratio_table
from bayespref.answers.ranges import Ranges, studied
from bayespref.answers.selection import Market, require_chosen_products, warn_of_extrapolation
from bayespref.core.arrays import Array, take_draws
from bayespref.core.spelling import option
from bayespref.errors import DataError, listing, quoted, warn
from bayespref.io.labels import as_text

_N_PRICES = 25
_N_TESTED = 200
_N_DRAWS = 100
_STEP = 0.01
_REACH = 3
"""How many studied ranges from its own price a number is followed."""


def price_premiums(
    averaging: Averaging,
    price: str,
    market: Market,
    item: object,
    change: Mapping[str, object] | None,
) -> pd.DataFrame:
    """The interval has the prices at which the share may be unchanged (Fieller's argument)."""
    solution = averaging.solution
    require_rule_of_choice(solution)
    require_chosen_products(solution)
    offer = Offer.of(solution, market)
    row = offer.row_of(offer.shown[0] if item is None else item)
    offer.price_range(price)  # It refuses levels that have no worths between them.
    own = offer.amounts(price)[row]
    seen = offer.amounts(price, studied(solution)[price].dropna())
    if np.isnan(own):
        raise DataError(f"{quoted(offer.shown[row])} has no {quoted(price)} to change.")
    changes = (
        _single_changes(offer, row, price) if change is None else [_checked(offer, change, price)]
    )
    warn_of_extrapolation(
        solution, offer.beside(offer.changed(np.full(len(changes), row), changes))[1]
    )
    terms = pd.Index(
        [", ".join(f"{name}={as_text(value)}" for name, value in one.items()) for one in changes],
        name="term",
    )

    def gains(prices: Array, are_rough: bool = False) -> Array:
        """In the share's log odds: members by groups by each change at each of its prices."""
        tried = [one | {price: at} for one, own in zip(changes, prices, strict=True) for at in own]
        origins = np.full(len(tried), row)
        subsets = [np.arange(len(offer.scored)), *offer.markets_with(origins)]
        each = chances_in(
            averaging, *offer.beside(offer.changed(origins, tried), origins), subsets, row
        )
        if are_rough:
            some = take_draws(solution.values, solution.ensemble.thinning(_N_DRAWS))
            share = averaging.of_fitted(each, some).mean(0, keepdims=True)
        else:
            share = averaging.mean(each)
        odds = logit(share.clip(1e-300, 1 - 1e-16))
        return odds[..., 1:] - odds[..., :1]

    span = np.ptp(seen)
    is_bent = price in solution.problem.structure.bent_levels
    if offer.levels(price) or is_bent:
        knots = np.unique([*seen, own])
        knots = np.union1d(knots, (knots[1:] + knots[:-1]) / 2)
        if is_bent:  # Beyond its levels, a number goes on along its trend.
            beyond = span * np.array([0.5, 1.5, _REACH])
            knots = np.sort([*knots, *(knots[0] - beyond), *(knots[-1] + beyond)])
        found = gains(np.tile(knots, (len(changes), 1)))
        found = found.reshape(*found.shape[:2], len(changes), -1)
        return _between_levels(averaging, found, knots, seen, own, terms, price)
    # A straight line has no kinks, so the tangent at the estimate serves.
    grid = own + _REACH * span * np.linspace(-1, 1, _N_PRICES)
    rough = gains(np.tile(grid, (len(changes), 1)), are_rough=True)[0]
    gaps = rough.reshape(len(rough), len(changes), -1)
    even = np.apply_along_axis(_crossing, 2, gaps, grid, own)
    n_groups = len(even)
    start = np.where(np.isnan(even), own, even)
    ends = start[..., None] + _STEP * span * np.array([-1, 1])
    found = gains(ends.swapaxes(0, 1).reshape(len(changes), -1))
    at_ends = found.reshape(len(found), n_groups, len(changes), n_groups, 2)
    cheaper, dearer = np.einsum("mgcge->emgc", at_ends)
    dislike = (cheaper - dearer) / np.diff(ends)[..., 0]
    gain = (cheaper + dearer) / 2 + (ends.mean(2) - own) * dislike
    _warn_of_prices(terms, even, (seen.min(), seen.max()), price)
    table = ratio_table(averaging, gain, dislike, terms, price)
    table.loc[np.isnan(even).ravel()] = np.nan
    return table


def _between_levels(
    averaging: Averaging,
    gains: Array,
    knots: Array,
    seen: Array,
    own: float,
    terms: pd.Index,
    price: str,
) -> pd.DataFrame:
    """From members by groups by changes by knots. Every price is tested, as each step has its own
    slope. A limit is infinite if the data do not rule out the last level on its side.
    """
    prices = np.union1d(np.linspace(knots[0], knots[-1], _N_TESTED), knots)
    blend = np.array([np.interp(prices, knots, one) for one in np.eye(len(knots))])
    band = np.empty((3, *gains.shape[1:3]))
    is_humped = np.zeros(band.shape[1:], dtype=bool)
    for group, change in np.ndindex(band.shape[1:]):
        mean, least, most = averaging.band(gains[:, group, change] @ blend)
        # The first price at which the share may have fallen, and the last at which it may not.
        limits = _first_at_most_nil(least, prices), -_first_at_most_nil(-most[::-1], -prices[::-1])
        even = _crossing(mean, prices, own)
        band[:, group, change] = np.nan if np.isnan(even) else [even, *limits]
        # A flat stretch often rises by chance, and the interval allows for that.
        on_the_way = np.flatnonzero((knots[1:] - own) * (knots[:-1] - even) < 0)
        rises = np.diff(gains[:, group, change])[:, on_the_way]
        is_humped[group, change] = (averaging.band(rises)[1] > 1e-9).any()
    _warn_of_prices(terms, band[0], (seen.min(), seen.max()), price)
    band[:, is_humped] = np.nan
    if is_humped.any():
        warn(
            f"The share rises with {quoted(price)} on the way to the amount for "
            f"{listing(terms[is_humped.any(0)])}, so that is empty. If a higher price cannot "
            f"attract, refit with {option('monotone', {price: 'decreasing'})}."
        )
    if (is_open := np.isinf(band).any((0, 1))).any():
        warn(
            f"The interval of {listing(terms[is_open])} is open at one end or both, since it "
            f"reaches beyond the levels of {quoted(price)}."
        )
    bands = {"estimate": band - own}
    if averaging.versus is not None:
        # Each side takes the two margins that pull that way (the method of variance recovery).
        margins = abs(band[1:] - band[0])
        other = averaging.versus
        reach = np.hypot(margins, margins[::-1, other])
        reach[:, other == np.arange(len(other))] = 0
        gap = band[0] - band[0, other]
        bands["difference"] = np.array([gap, gap - reach[0], gap + reach[1]])
    return amounts_table(averaging, bands, terms)


def _first_at_most_nil(curve: Array, prices: Array) -> float:
    n = int(np.argmax(curve <= 0))
    if not n:
        return np.nan if np.isnan(curve).any() else -np.inf
    return float(np.interp(0, curve[[n, n - 1]], prices[[n, n - 1]]))


def _crossing(gap: Array, grid: Array, own: float) -> float:
    """Where the share passes the product's own, nearest its own price, if it is falling there."""
    if abs(np.interp(own, grid, gap)) < 1e-12:
        return own
    (where,) = np.nonzero((gap[:-1] > 0) != (gap[1:] > 0))
    if not len(where):
        return np.nan
    roots = grid[where] + np.diff(grid)[where] * gap[where] / (gap[where] - gap[where + 1])
    nearest = np.argmin(abs(roots - own))
    return float(roots[nearest]) if gap[where[nearest]] > 0 else np.nan


def _single_changes(offer: Offer, row: int, price: str) -> list[dict[str, object]]:
    """Every other level, and the ends of each number's range, as far as such a product had them.

    A level that would make a conditional feature apply, or cease to, is no single change.
    """
    product = offer.table.iloc[row]
    ranges = Ranges(offer.solution)
    conditions = ranges.conditions()
    combined = combined_of(offer.solution, True).values()
    changes: list[dict[str, object]] = []
    for name in map(
        str, offer.table.drop(columns=list(offer.solution.problem.model.task_features))
    ):
        columns = next((columns for columns in combined if name in columns), None)
        if columns is None and name != price and pd.notna(product[name]):
            shown = ranges.shown(name, product).tolist()
            values = shown if offer.levels(name) else dict.fromkeys(shown[:1] + shown[-1:])
            changes += [{name: value} for value in values if value != product[name]]
        elif columns and name == columns[0]:
            for level in coded_levels(offer.solution, columns).to_dict("records"):
                changes.append({key: level[key] for key in columns if level[key] != product[key]})
    changes = [
        change
        for change in changes
        if change
        and all(
            (as_text(change[decider]) in levels) == pd.notna(product[conditional])
            for conditional, decider, levels in conditions
            if decider in change
        )
    ]
    if not changes:
        raise DataError(f"This needs something besides {quoted(price)} to pay for.")
    return changes


def _checked(offer: Offer, change: Mapping[str, object], price: str) -> dict[str, object]:
    if not isinstance(change, Mapping) or not change or price in change:
        raise ValueError(f"change must be like {{'size': 'L'}}, without the price, not {change!r}.")
    for name in change:
        offer.require_feature(name)
    return dict(change)


def _warn_of_prices(terms: pd.Index, even: Array, seen: tuple[float, float], price: str) -> None:
    studied_range = f"{quoted(price)} was studied from {seen[0]:g} to {seen[1]:g}"
    if (is_open := np.isnan(even).any(0)).any():
        warn(f"No price that can be tried offsets {listing(terms[is_open])}: {studied_range}.")
    if (is_beyond := ((even < seen[0]) | (even > seen[1])).any(0)).any():
        warn(
            f"The price that offsets {listing(terms[is_beyond])} goes beyond the data: "
            f"{studied_range}."
        )
