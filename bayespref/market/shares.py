"""Market shares, and how they follow one product's feature."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespref.arrays import Array
from bayespref.errors import DataError, counted, listing, quoted, require_between, suggestion, warn
from bayespref.features.tables import Features
from bayespref.market.choosers import Choosers, Groups, Labels, crossed
from bayespref.market.selection import Market, market_of, products, warn_of_extrapolation
from bayespref.models.solution import Solution
from bayespref.prediction import showing_all
from bayespref.reading.labels import positions
from bayespref.reading.table import Source, Table

_MANY_RIVALS = 30
_N_VALUES = 9


def check_level(solution: Solution, level: float | None) -> None:
    """For an answer that is about to be given with intervals of this probability."""
    if level is not None:
        require_between("level", level, 0, 1)
        solution.ensemble.warn_without_intervals()


def shares(
    solution: Solution,
    items: Labels,
    new_items: Source | None,
    market: Market | None,
    subjects: Labels,
    by: Groups,
    level: float | None,
) -> pd.DataFrame:
    if market is not None and not (items is None and new_items is None):
        raise ValueError("market is all that is on offer, so it replaces items and new_items.")
    _require_rule_of_choice(solution)
    check_level(solution, level)
    choosers, n_old = Choosers.of(solution, subjects, by), 0
    if market is None:
        scored, features = market_of(solution, items, new_items)
        shown, n_old = scored, len(scored) - len(features.labels)
    else:
        shown, scored, features = products(solution, market)
        warn_of_extrapolation(solution, features)
    if items is None and new_items is not None and n_old > _MANY_RIVALS:
        warn(
            f"The new items compete with all {counted(n_old, 'fitted item')}. For shares among "
            "just these products, pass them as market=."
        )
    has_change = 0 < n_old < len(scored)
    offers = [slice(None), *[slice(n_old)] * has_change]
    after, *rest = _shares(solution, scored, features, choosers, offers, level)
    bands = {"share": solution.ensemble.band(after, level).clip(0, 1)}
    if has_change:
        before = np.pad(rest[0], [(0, 0), (0, 0), (0, len(scored) - n_old)])
        bands |= {
            "before": solution.ensemble.band(before, level).clip(0, 1),
            "change": solution.ensemble.band(after - before, level),
        }
    return choosers.table(bands, shown, level)


def sensitivity(
    solution: Solution,
    market: Source,
    item: object,
    feature: str,
    values: Sequence[object] | None,
    subjects: Labels,
    by: Groups,
    level: float | None,
) -> pd.DataFrame:
    _require_rule_of_choice(solution)
    check_level(solution, level)
    names = solution.problem.model.features_of("item")
    if feature not in names:
        raise DataError(
            f"{quoted(feature)} is not an item feature of the model.{suggestion(feature, names)}"
        )
    shown, scored, features = products(solution, market)
    if features.table is None:
        raise DataError("sensitivity needs a market that is a table of the products' features.")
    (row,) = positions([item], shown[: len(features.labels)])
    if row < 0:
        raise DataError(f"The market has no product {quoted(item)}; it has {listing(shown)}.")
    values = [values] if np.isscalar(values) else values
    tried = pd.Index(_studied(solution, feature) if values is None else values, name=feature)
    if not len(tried) or tried.has_duplicates:
        raise ValueError(f"values must list one or more, each once, not {values!r}.")

    frame = features.table.frame.astype(object)
    variants = frame.iloc[[row] * len(tried)].copy()
    variants.isetitem(
        features.table.names.index(features.table.column(feature).name), tried.to_numpy(object)
    )
    labels = pd.Index([f"{shown[row]} with {feature} {value}" for value in tried], name="item")
    joined = pd.concat([frame, variants])
    joined.attrs.update(frame.attrs)
    features = Features("item", Table(joined), [*features.labels, *labels], features.keys)
    warn_of_extrapolation(solution, features)
    offers = np.tile(np.arange(len(scored)), (len(tried), 1))
    offers[:, row] = len(scored) + np.arange(len(tried))
    choosers = Choosers.of(solution, subjects, by)
    found = np.stack(
        _shares(solution, scored.append(labels), features, choosers, list(offers), level), 2
    )
    bands = {"share": solution.ensemble.band(found, level).clip(0, 1)}
    return choosers.table(bands, crossed(tried, shown), level)


def _studied(solution: Solution, feature: str) -> Sequence[object]:
    data, is_levelled = solution.problem.data, feature in solution.problem.model.levelled_features
    seen = data.item_table.select(
        feature, data.items[data.item_table.describes(data.items)], is_levelled
    )
    if seen.dtype != float:
        return list(seen.cat.categories)
    return (
        [seen.min(), seen.max()]
        if seen.nunique() == 2
        else list(np.linspace(seen.min(), seen.max(), _N_VALUES))
    )


def _require_rule_of_choice(solution: Solution) -> None:
    if not solution.problem.response.is_likelihood:
        raise DataError("OrderStatistics has no rule of choice. Its own shares are in .items.")


def _shares(
    solution: Solution,
    items: pd.Index,
    features: Features,
    choosers: Choosers,
    offers: Sequence[slice | Array],
    level: float | None,
) -> list[Array]:
    """For each offer of some of the items: members by groups by those items."""
    response, parts = solution.problem.response, []
    members = solution.ensemble.members if level else solution.values
    for score, values, tasks in showing_all(
        solution, members, choosers.labels, items, features
    ).by_draws():
        u = choosers.split(response.scaled(score, values, tasks))
        chances = (response.chance_of_best(u[..., own]) for own in offers)
        parts.append([choosers.average(chance, values) for chance in chances])
    return [np.concatenate(one) for one in zip(*parts, strict=True)]
