"""Market shares, and how they follow one product's feature."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespref.answers.averaging import Averaging, BySubject
from bayespref.answers.chances import chances_in, require_rule_of_choice
from bayespref.answers.first_choices import missed_first_choices
from bayespref.answers.groups import Labels, crossed
from bayespref.answers.known_shares import Known, KnownShares, scaled_shares
from bayespref.answers.liking import require_own_favourites
from bayespref.answers.offers import Offer
from bayespref.answers.ranges import Ranges
from bayespref.answers.selection import Market, market_of, products, warn_of_extrapolation
from bayespref.core.arrays import Array, Values
from bayespref.core.ensembles import DeltaMethod, Sampled
from bayespref.core.spelling import option
from bayespref.errors import DataError, counted, quoted, require_option, warn
from bayespref.io.table import Source

RULES = ("chance", "first")
_MANY_RIVALS = 30
_N_VALUES = 9
_N_DRAWS = 200


def shares(
    averaging: Averaging,
    items: Labels,
    new_items: Source | None,
    market: Market | None,
    rule: str = "chance",
    known: Known | None = None,
) -> pd.DataFrame:
    solution = averaging.solution
    if (market is not None or known is not None) and not (items is None and new_items is None):
        raise ValueError(
            "market and known name all that is on offer, so leave out items and new_items."
        )
    require_rule_of_choice(solution)
    _check_rule(averaging, rule, known)
    none = solution.problem.data.item_table.blank
    today = None if known is None else KnownShares.read(known, market, none)
    market = today.market if today and market is None else market
    n_old = 0
    if market is None:
        scored, features = market_of(solution, items, new_items)
        shown = scored
        n_old = len(scored) - len(features.labels)
    else:
        shown, scored, features = products(solution, market)
        warn_of_extrapolation(solution, features)
    if items is None and new_items is not None and n_old > _MANY_RIVALS:
        warn(
            f"The new items compete with all {counted(n_old, 'fitted item')}. For shares among "
            "just these products, pass them as market=."
        )
    has_change = 0 < n_old < len(scored)
    subsets = [slice(None), *[slice(n_old)] * has_change]
    if today:
        found = scaled_shares(averaging, today, shown, scored, features)
    elif rule == "first":
        found = _by_first_choice(
            averaging, chances_in(averaging, scored, features, subsets, pick=_first)
        )
    else:
        found = averaging.mean(chances_in(averaging, scored, features, subsets))
    after, before = np.split(found, [len(scored)], axis=2)
    bands = {"share": averaging.band(after).clip(0, 1)}
    if has_change:
        before = np.pad(before, [(0, 0), (0, 0), (0, len(scored) - n_old)])
        bands |= {
            "before": averaging.band(before).clip(0, 1),
            "change": averaging.band(after - before),
        }
    return _table(averaging, bands | averaging.differences(after), shown)


def _table(averaging: Averaging, bands: Values, things: pd.Index) -> pd.DataFrame:
    """Without intervals, if the model plainly misses how often its own items came first."""
    if missed := missed_first_choices(averaging.solution):
        warn(
            f"This model has {quoted(missed.item)} come first in {missed.fitted:.0%} of its tasks, "
            f"but it did in {missed.observed:.0%}. So its shares get no intervals. A model in "
            "which subjects differ more, such as one with individual=True, may do better."
        )
        for band in bands.values():
            band[1:] = np.nan
    return averaging.table(bands, things)


def _check_rule(averaging: Averaging, rule: str, known: Known | None) -> None:
    require_option("rule", rule, RULES)
    if rule == "chance":
        return
    if known is not None:
        raise ValueError(
            f"Shares by first choice move in jumps, so they take no {option('known')}."
        )
    if not averaging.solution.problem.model.differs_by_subject:
        raise DataError(
            "In this model everyone has the same first choice, so one product would get all. Fit "
            "one in which subjects differ, such as Scale(individual=True)."
        )
    require_own_favourites(averaging.solution, "the leader's share")


def _first(score: Array) -> Array:
    """Equal products share their buyers."""
    is_best = score >= score.max(-1, keepdims=True) - 1e-9
    return is_best / is_best.sum(-1, keepdims=True)


def _by_first_choice(averaging: Averaging, each: BySubject) -> Array:
    """It has no slope, so an estimate's errors come from draws, and go back as its deviations."""
    ensemble = averaging.ensemble
    if isinstance(ensemble, Sampled):
        return averaging.mean(each)
    estimate = averaging.estimate(each)
    if not (averaging.level and ensemble.has_errors):
        return estimate
    draws = averaging.draws(each, _N_DRAWS)
    return DeltaMethod.joined(estimate, (draws - estimate) / np.sqrt(len(draws)))


def sensitivity(
    averaging: Averaging,
    market: Source,
    item: object,
    feature: str,
    values: Sequence[object] | None,
) -> pd.DataFrame:
    found, tried, shown = varied_shares(averaging, market, item, feature, values)
    bands = {"share": averaging.band(found).clip(0, 1)}
    return _table(averaging, bands | averaging.differences(found), crossed(tried, shown))


def varied_shares(
    averaging: Averaging,
    market: Source,
    item: object,
    feature: str,
    values: Sequence[object] | None,
) -> tuple[Array, pd.Index, pd.Index]:
    """Members by groups by (value, product); and those values and products."""
    solution = averaging.solution
    require_rule_of_choice(solution)
    offer = Offer.of(solution, market)
    offer.require_feature(feature)
    if offer.features.table is None:
        raise DataError("sensitivity needs a market that is a table of the products' features.")
    row = offer.row_of(item)
    values = [values] if np.isscalar(values) else values
    tried = pd.Index(_studied(offer, row, feature) if values is None else values, name=feature)
    if not len(tried) or tried.has_duplicates:
        raise ValueError(f"values must list one or more, each once, not {values!r}.")
    origins = np.full(len(tried), row)
    items, features = offer.beside(
        offer.changed(origins, [{feature: one} for one in tried]), origins
    )
    warn_of_extrapolation(solution, features)
    each = chances_in(averaging, items, features, offer.markets_with(origins))
    return averaging.mean(each), tried, offer.shown


def _studied(offer: Offer, row: int, feature: str) -> Sequence[object]:
    seen = Ranges(offer.solution).shown(feature, offer.table.iloc[row])
    if not len(seen):
        raise DataError(
            f"No product like this one was studied with any {quoted(feature)}, so pass values."
        )
    is_range = seen.dtype == float and len(seen) > 2
    return list(np.linspace(seen[0], seen[-1], _N_VALUES) if is_range else seen)
