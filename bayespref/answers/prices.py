"""Willingness to pay: what features are worth in the units of a price."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayespref.answers.averaging import Averaging
from bayespref.answers.features import relative_worths
from bayespref.answers.ranges import Ranges, studied
from bayespref.answers.selection import require_chosen_products
from bayespref.answers.sweeps import Sweeps
from bayespref.core.arrays import Array, Values
from bayespref.core.spelling import option
from bayespref.data.features.coding import Coding
from bayespref.errors import DataError, counted, listing, quoted, suggestion, warn
from bayespref.io.labels import positions
from bayespref.io.money import are_codes
from bayespref.models.solution import Solution


def price_amounts(solution: Solution, name: str, grid: Array) -> Array | None:
    """The amounts that a price's grid stands for, if it stands for any."""
    return solution.problem.data.item_table.amounts_of(name, grid) if grid.dtype == object else grid


def has_coded_levels(solution: Solution, name: str) -> bool:
    """Whether the data give this feature as levels, and those look like codes."""
    data = solution.problem.data
    values = data.item_table.select(name, data.described_items, with_gaps=True).dropna()
    is_coded = values.dtype != float and are_codes(levels := list(values.unique()))
    return is_coded and not data.item_table.is_priced(name, levels)


def dislike_of_price(cost: Array, scores: Array) -> Array:
    """What one unit takes off the score, by the straight line through the grid's."""
    cost = cost - cost.mean()
    return -(scores @ cost / (cost @ cost))[..., None]


def willingness_to_pay(
    averaging: Averaging, price: str, reference: Mapping[str, object] | str | None
) -> pd.DataFrame:
    require_chosen_products(averaging.solution)
    sweeps = Sweeps(averaging.solution, by_trend=True)
    if price not in sweeps.grids or len(sweeps.grids) < 2:
        raise DataError(
            f"This needs {quoted(price)} and something to pay for among the model's features, "
            f"which are {listing(sweeps.grids)}.{suggestion(price, set(sweeps.grids) - {price})}"
        )
    cost = price_amounts(averaging.solution, price, sweeps.grids[price])
    if cost is None:
        raise DataError(
            f"The levels of {quoted(price)} are no amounts: {listing(sweeps.grids[price])}. Give "
            f"each its amount in a codebook, with {option('labels')}."
        )
    if has_coded_levels(averaging.solution, price):
        warn(
            f"The levels of {quoted(price)} look like codes, so these amounts are in steps from "
            "one code to the next, and not in money. For money, give each code its amount in a "
            f"codebook, with {option('labels')}."
        )
    means = sweeps.means(averaging)
    dislike = dislike_of_price(cost, means.pop(price))
    if isinstance(reference, str):
        reference = dict([reference.partition("=")[::2]])
    worths = relative_worths(sweeps, means, reference or {})
    dislikes = {name: np.broadcast_to(dislike, own.shape) for name, own in worths.items()}
    paired = [one for pair in sweeps.crossed if price in pair for one in pair if one != price]
    products = studied(averaging.solution)
    paired = [one for one in paired if products[one].dtype != float or products[one].nunique() == 2]
    for name in paired:
        worths[name], dislikes[name] = _at_own_prices(averaging, price, name, reference or {})
    for name in _without_one_price(averaging.solution, price, paired):
        worths[name] = np.full(worths[name].shape, np.nan)
    gains, dislike = (np.concatenate(list(one.values()), axis=2) for one in (worths, dislikes))
    terms = pd.Index([term for name in worths for term in sweeps.terms(name)], name="term")
    return ratio_table(averaging, gains, dislike, terms, price)


def ratio_table(
    averaging: Averaging, gains: Array, dislike: Array, terms: pd.Index, price: str
) -> pd.DataFrame:
    """From members by groups by terms: what each adds, and what a unit of price takes away."""
    assert averaging.level
    band = averaging.ensemble.ratio_band(gains, dislike, averaging.level)
    is_unbounded = np.isinf(band).any(0)
    is_liked = averaging.band(dislike)[0] < 0
    band[0, is_liked] = np.nan
    band[:, is_liked & ~is_unbounded | np.isnan(gains[0])] = np.nan
    if is_unbounded.any():
        warn(
            f"The data do not show that a higher {quoted(price)} puts people off "
            f"{_among(is_unbounded)}, so no amount can be ruled out there, and those intervals are "
            "unbounded."
        )
    if (is_liked & ~is_unbounded).any():
        warn(
            f"A higher {quoted(price)} is preferred {_among(is_liked & ~is_unbounded)}. It cannot "
            "measure worth there, so those amounts are empty."
        )
    bands = {"estimate": band} | averaging.differences(gains / dislike)
    if averaging.versus is not None:
        is_other = (averaging.versus != np.arange(len(averaging.versus)))[:, None]
        is_open = is_other & np.isinf(band[1] + band[1, averaging.versus])
        bands["difference"][0] = band[0] - band[0, averaging.versus]
        bands["difference"][1:, np.isnan(bands["difference"][0])] = np.nan
        bands["difference"][1:, is_open] = [[-np.inf], [np.inf]]
    return amounts_table(averaging, bands, terms)


def _among(marks: Array) -> str:
    """In words, where these marks by group and term hold."""
    if len(marks) > 1:
        return f"in {marks.any(1).sum():,} of the {counted(len(marks), 'group')}"
    return "on average" if marks.all() else "in some products"


def amounts_table(averaging: Averaging, bands: Values, terms: pd.Index) -> pd.DataFrame:
    table = averaging.table(bands, terms)
    return table.rename(columns=lambda name: name.removeprefix("estimate_"))


def _at_own_prices(
    averaging: Averaging, price: str, name: str, reference: Mapping[str, object]
) -> tuple[Array, Array]:
    """For the levels of a feature that interacts with price: their gains, and their own slopes.

    The ratio is how much more a level can cost than the reference usually did, and be liked as
    well. So each level is judged near the prices at which it was shown.
    """
    problem = averaging.solution.problem
    coding = averaging.solution.problem.structure.features
    assert isinstance(coding, Coding)
    levels = coding.sweep(name, 2)[0]
    grids, columns = zip(
        *(coding.sweep(price, 2, (name, n)) for n in range(len(levels))), strict=True
    )

    def each(values: Values) -> Iterator[tuple[Array, Values]]:
        straight = problem.structure.straightened(values)
        return problem.imagined(straight, averaging.respondents.position, np.vstack(columns))

    scores = averaging.mean(each)
    cost = price_amounts(averaging.solution, price, grids[0])
    assert cost is not None
    scores = scores.reshape(*scores.shape[:2], len(levels), len(cost))
    dislike = dislike_of_price(cost, scores)[..., 0]
    usual = Ranges(averaging.solution).usual(price, name, list(levels))
    is_number = levels.dtype != object  # Its higher value is set against its lower.
    rivals = (
        positions([reference[name]], levels)
        if name in reference
        else slice(1 if is_number else None)
    )

    def scored(at: Array | float) -> Array:
        return scores.mean(3) - dislike * (at - cost.mean())

    rival = scored(usual)[..., rivals].mean(2, keepdims=True)
    gain = scored(usual[rivals].mean()) - rival
    return (gain[..., 1:] / np.ptp(levels), dislike[..., 1:]) if is_number else (gain, dislike)


def _without_one_price(solution: Solution, price: str, paired: list[str]) -> list[str]:
    """The other features, if some have their own prices and slopes. No mean slope suits those."""
    apart = [name for name in paired if name in Ranges(solution).by_level(price)]
    others = studied(solution).columns.difference([price, *paired], sort=False).tolist()
    if not (apart and others):
        return []
    warn(
        f"Each level of {listing(apart)} has its own range of {quoted(price)} and its own "
        f"sensitivity to it, so the amounts for {listing(others)} are empty. For those of one "
        f"product, pass {option('market')}."
    )
    return others
