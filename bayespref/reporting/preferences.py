"""Findings about preference: what is liked, what matters, and what it is worth."""

import numpy as np
import pandas as pd

from bayespref.arrays import Array
from bayespref.ensembles import INTERVAL
from bayespref.reading.numbers import amounts
from bayespref.reporting.offer import has_named_items
from bayespref.reporting.tastes import ITEMS, Tastes, descriptors
from bayespref.reporting.wording import amounts_like, joined, named, ranged, sureness, with_sureness
from bayespref.results import Fit, solution_of

_MOST_NAMED, _MOST_IN_A_MARKET, _FEWEST_TO_CORRELATE = 5, 30, 6


def preferred(tastes: Tastes, order: pd.Index) -> list[str]:
    """`order` lists any features, the most important first."""
    fit, means = tastes.fit, {name: one[:, 0] for name, one in tastes.means()[0].items()}
    if not tastes.has_features:
        return _of_items(tastes, means[ITEMS])
    best = {name: int(tastes.ensemble.band(means[name], None)[0].argmax()) for name in order}
    claims = [
        (tastes.phrase(name, best[name]), tastes.chance(means[name], best[name]))
        for name in order[:_MOST_NAMED]
    ]
    found = [f"On average, subjects prefer {with_sureness(claims)}."]
    return found + (_first_choices(fit) if has_named_items(fit) else [])


def _of_items(tastes: Tastes, scores: Array) -> list[str]:
    order, items = np.argsort(-tastes.ensemble.band(scores, None)[0]), tastes.grids[ITEMS]
    first, last = (
        f"{named(items[n])} comes {end}{sureness(tastes.chance(scores, n, sign))}"
        for n, sign, end in ((order[0], 1, "first"), (order[-1], -1, "last"))
    )
    if len(items) > 2:
        first += f", ahead of {joined(named(items[n]) for n in order[1:-1][:2])}. {last}"
    return [f"{first}.", *_first_choices(tastes.fit)]


def _first_choices(fit: Fit) -> list[str]:
    solution, n_items = solution_of(fit), len(fit.data.items)
    if n_items > _MOST_IN_A_MARKET or not solution.problem.response.is_likelihood:
        return []
    shares = fit.shares().nlargest(2, "share").iloc[: n_items - 1]
    parts = [f"{ranged(row)} would pick {named(item)}" for item, row in shares.iterrows()]
    return [f"Offered all {n_items} at once, {joined(parts)}."]


def mattering(importance: pd.DataFrame) -> list[str]:
    parts = [f"{name} for {ranged(row)}" for name, row in importance.iterrows()]
    if len(parts) < 2:
        return []
    first = f"{importance.index[0]} accounts for {ranged(importance.iloc[0])}"
    found = f"Of all the difference that the features make, {joined([first, *parts[1:3]])}."
    least = f" The least is {importance.index[-1]}, with {ranged(importance.iloc[-1])}."
    return [found + least * (len(parts) > 3)]


def drivers(tastes: Tastes) -> list[str]:
    """For a model without features: those of the items that their mean score goes with."""
    table = descriptors(tastes.fit)
    if tastes.has_features or table.empty or len(table) < _FEWEST_TO_CORRELATE:
        return []
    scores, standard = tastes.means()[0][ITEMS][:, 0], (table - table.mean()) / table.std(ddof=0)
    correlations = scores @ standard.to_numpy() / (len(table) * scores.std(1, keepdims=True))
    band = tastes.ensemble.band(correlations, INTERVAL).clip(-1, 1)
    parts = []
    for n in np.argsort(-abs(band[0]))[:3]:
        way, own = ("higher", band[:, n]) if band[0, n] > 0 else ("lower", -band[[0, 2, 1], n])
        parts.append(f"{way} {table.columns[n]} at {ranged(own, '{:.2f}'.format)}")
    return [
        f"Among these {len(table)} items, being preferred correlates most with {joined(parts)}. "
        "That shows no cause, and other items could give other figures."
    ]


def worth(tastes: Tastes, order: pd.Index, price: str, offer: pd.DataFrame | None) -> list[str]:
    means = {
        name: tastes.ensemble.band(one[:, 0], None)[0] for name, one in tastes.means()[0].items()
    }
    names = [name for name in order if name != price][:_MOST_NAMED]
    grids = {name: tastes.grids[name] for name in names}
    worst = {
        name: grid[means[name].argmin()] for name, grid in grids.items() if grid.dtype == object
    }
    table, parts = tastes.fit.willingness_to_pay(price, reference=worst), []
    if np.isinf(table.to_numpy()).any():
        return [f"The data do not show that {price} matters, so no worth can be put on the rest."]
    if means[price][_dearest(tastes, price)] > means[price].mean():
        return [f"Subjects seem to prefer a higher {price}, so it cannot measure the rest."]
    for name, grid in grids.items():
        if name in worst:
            best = grid[means[name].argmax()]
            what, row = (
                f"{name} {named(best)} over {named(worst[name])}",
                table.loc[f"{name}={best}"],
            )
        elif (row := table.loc[name])["estimate"] < 0:
            what, row = _one_unit(name, grid, is_gain=False), -row.iloc[[0, 2, 1]]
        else:
            what = _one_unit(name, grid, is_gain=True)
        parts.append((row.to_numpy(), what))
    parts.sort(key=lambda part: -part[0][0])
    lines = [f"{ranged(band, amounts_like(abs(band).max()))} for {what}" for band, what in parts]
    found = [f"In the units of {price}, the average subject would pay {joined(lines)}."]
    return found + ([] if offer is None else _best_price(tastes.fit, offer, price))


def _best_price(fit: Fit, offer: pd.DataFrame, price: str) -> list[str]:
    if "item" in offer:
        return []
    table = fit.sensitivity(offer, offer.index[0], price).xs(offer.index[0], level="item")
    cost = amounts(table.index) if offer[price].dtype != float else table.index.to_numpy()
    if cost is None or cost.min() < 0:
        return []
    best = int(np.argmax(cost * table["share"]))
    edge = {cost.min(): ", the lowest studied", cost.max(): ", the highest studied"}
    return [
        f"In the market below, {named(offer.index[0])} takes the most revenue at a {price} near "
        f"{cost[best]:.4g}{edge.get(cost[best], '')}, where its share is "
        f"{ranged(table.iloc[best])}. That counts no costs, and no answer from its rivals."
    ]


def _dearest(tastes: Tastes, price: str) -> int:
    grid = tastes.grids[price]
    return int(np.argmax(np.asarray(amounts(grid) if grid.dtype == object else grid)))


def _one_unit(name: str, grid: Array, is_gain: bool) -> str:
    if (grid[0], grid[-1]) == (0, 1):
        return f"{'having' if is_gain else 'not having'} {name}"
    return f"each unit {'more' if is_gain else 'less'} of {name}"
