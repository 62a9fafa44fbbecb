"""Claims in money: what features are worth, and the price that takes the most revenue."""

from collections.abc import Iterator
from math import comb

import numpy as np
import pandas as pd

from bayespref.answers.prices import dislike_of_price, has_coded_levels, price_amounts
from bayespref.answers.shares import varied_shares
from bayespref.claims.claim import Claim, caveat, unsettled
from bayespref.claims.evidence import SURE
from bayespref.claims.market import prices_to_try
from bayespref.claims.study import Study
from bayespref.core.arrays import Array
from bayespref.core.ensembles import INTERVAL
from bayespref.io.money import currency

_LOOKS_AT_A_LIMIT = 20
"""A slope that may not pass zero looks clear of it when it is not, so it needs a higher bar."""


def worth(study: Study, price: str, market: pd.DataFrame | None) -> Iterator[Claim]:
    if len(study.grids) < 2 or price not in study.products:
        return
    grid = study.grids[price]
    evidence = study.evidence
    cost = price_amounts(study.solution, price, grid)
    if cost is None or _is_coded(study, price):
        yield caveat("no amounts" if cost is None else "coded price", price)
        return
    dislike = dislike_of_price(cost, study.trends[price])
    z = evidence.z(dislike)[0]
    sure = float(evidence.probability(z, _LOOKS_AT_A_LIMIT if price in study.constrained else 1))
    if sure < SURE or z < 0:
        yield unsettled("no price effect", price) if sure < SURE else caveat("dearer", price)
        return
    unit: dict[str, object] = {
        "price": price,
        "currency": currency(grid) if grid.dtype == object else None,
    }
    if not study.never_alike:
        yield from _amounts(study, price, dislike, sure, unit)
    if market is not None and "item" not in market:
        yield from _best_price(study, price, market, unit)


def _is_coded(study: Study, price: str) -> bool:
    """The numbers 1, 2, 3 may be amounts, but hardly where most other features have them too."""
    is_usual = 2 * (len(study.coded) - 1) > len(study.grids) - 1
    return has_coded_levels(study.solution, price) or (price in study.coded and is_usual)


def _amounts(
    study: Study, price: str, dislike: Array, of_price: float, unit: dict[str, object]
) -> Iterator[Claim]:
    """A level's is over the worst, and a number's is for one unit in the better direction."""
    evidence = study.evidence
    found = []
    open_names = []
    names = [name for name in study.features if name not in (price, *study.coded_numbers)]
    for name in names:
        grid = study.grids[name]
        scores = study.trends[name]
        among = np.arange(len(grid)) if grid.dtype == object else np.array([0, len(grid) - 1])
        worst, *_, best = among[np.argsort(evidence.estimate(scores)[among], kind="stable")]
        gain = scores[:, [best]] - scores[:, [worst]]
        gain = gain if grid.dtype == object else gain / np.ptp(grid)
        looked = len(names) * comb(len(among), 2)
        sure = float(evidence.probability(evidence.z(gain)[0], looked))
        band = evidence.ensemble.ratio_band(gain, dislike, INTERVAL)[:, 0]
        is_told = name in study.constrained
        if not (np.isfinite(band).all() and (is_told or sure >= SURE)):
            open_names.append(name)
            continue
        facts = unit | {"best": study.entry(name, best), "worst": study.entry(name, worst)}
        about = (name, *(study.entry(name, n).value for n in (best, worst)))
        facts["is_told"] = is_told
        found.append(Claim("worth", about, np.nan if is_told else min(sure, of_price), band, facts))
    yield from found
    if open_names:
        yield unsettled("no worth", *open_names)


def _best_price(
    study: Study, price: str, market: pd.DataFrame, unit: dict[str, object]
) -> Iterator[Claim]:
    tried = prices_to_try(study.solution, market, price)
    product = market.index[0]
    cost = price_amounts(study.solution, price, tried)
    if cost is None or len(cost) < 2:
        return
    shares = varied_shares(study.averaging, market, product, price, list(tried))[0]
    shares = shares.reshape(len(shares), len(tried), -1)[..., 0]
    group, sure = study.evidence.leaders(cost * shares)
    facts = unit | {"product": product, "rivals": list(market.index[1:]), "tried": tried}
    edges = [n for n in (0, len(tried) - 1) if n in group]
    if not edges:
        band = study.evidence.band(shares[:, group[0]]).clip(0, 1)
        facts |= {"prices": tried[np.sort(group)], "share": band}
        best = np.r_[cost[group[0]], cost[group].min(), cost[group].max()]
        yield Claim("price", (product, *tried[np.sort(group)].tolist()), sure, best, facts)
    elif len(edges) == 1:
        yield unsettled("price at an edge", product, edge=tried[edges[0]], **facts)
    else:
        yield unsettled("no price", product, **facts)
