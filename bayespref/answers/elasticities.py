"""How shares respond to small changes in the products' prices, or in any other number."""

import numpy as np
import pandas as pd

from bayespref.answers.averaging import Averaging
from bayespref.answers.chances import chances_in, require_rule_of_choice
from bayespref.answers.groups import crossed
from bayespref.answers.offers import Offer
from bayespref.answers.selection import Market, warn_of_extrapolation
from bayespref.errors import DataError, listing, quoted

_STEP = 1e-3


def elasticities(averaging: Averaging, market: Market, feature: str) -> pd.DataFrame:
    """By central differences. At a price's level, that is the mean of its two slopes."""
    solution = averaging.solution
    require_rule_of_choice(solution)
    offer = Offer.of(solution, market)
    limits = offer.price_range(feature)
    amount = offer.amounts(feature)
    warn_of_extrapolation(solution, offer.features)
    rows = np.flatnonzero(np.nan_to_num(amount))
    if not len(rows):
        raise DataError(
            f"{quoted(feature)} is 0 or empty for {listing(offer.table.index)}, so it has no "
            "change in percent."
        )
    tried = np.clip(amount[rows, None] * [1 - _STEP, 1 + _STEP], *limits)
    origins = rows.repeat(2)
    changed = offer.changed(origins, [{feature: one} for one in tried.ravel()])
    each = chances_in(averaging, *offer.beside(changed, origins), offer.markets_with(origins))
    found = averaging.mean(each)
    low, high = np.moveaxis(found.reshape(*found.shape[:2], len(rows), 2, -1), 3, 0)
    slope = (
        (high - low) / np.diff(tried) * amount[rows, None] / np.maximum((high + low) / 2, 1e-300)
    )
    slope = slope.mT.reshape(*found.shape[:2], -1)
    things = crossed(offer.shown.rename("share of"), offer.shown[rows].rename(f"{feature} of"))
    table = averaging.table(
        {"estimate": averaging.band(slope)} | averaging.differences(slope), things
    )
    return table.rename(columns=lambda name: name.removeprefix("estimate_"))
