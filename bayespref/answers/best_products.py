"""The product to add to a market, for the most share, revenue or profit."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from bayespref.answers.averaging import Averaging
from bayespref.answers.candidates import (
    AT_ONCE,
    Candidates,
    Cost,
    alternatives_of,
    gains_of,
    impossible_of,
    options_of,
    prohibitions_of,
)
from bayespref.answers.chances import require_rule_of_choice
from bayespref.answers.offers import Offer
from bayespref.answers.selection import Market, require_chosen_products, warn_of_extrapolation
from bayespref.core.arrays import Array, n_draws
from bayespref.core.spelling import option
from bayespref.errors import DataError, listing, require_option, require_whole, warn

GOALS = ("share", "revenue", "profit")
_MOST_PRODUCTS = 50_000
_MOST_SCORES = 5e8
_N_FINALISTS = 200
_N_STARTS = 20


def best_products(
    averaging: Averaging,
    market: Market,
    options: Mapping[str, Sequence[object]] | None,
    goal: str,
    cost: Cost,
    price: str,
    prohibit: Sequence[Mapping[str, object]],
    n_best: int,
) -> pd.DataFrame:
    require_option("goal", goal, GOALS)
    require_whole("n_best", n_best)
    if (cost is None) == (goal == "profit"):
        raise ValueError(f"{option('cost')} and {option('goal', 'profit')} need each other.")
    solution = averaging.solution
    require_rule_of_choice(solution)
    require_chosen_products(solution)
    offer = Offer.of(solution, market, least=1)
    every = options_of(offer, options or {})
    candidates = Candidates(
        averaging,
        offer,
        every,
        alternatives_of(solution, every),
        gains_of(offer, every, goal, cost, price),
        prohibitions_of(solution, every, prohibit) + impossible_of(solution, every),
    )
    rows, value, is_exact = _searched(candidates)
    finalists = rows[np.argsort(-value, kind="stable")[: max(_N_FINALISTS, n_best)]]
    share = averaging.mean(candidates.each(finalists))[:, 0]
    earnings = candidates.earnings(finalists)
    found = share * earnings
    band = averaging.band(found)
    order = np.argsort(-band[0], kind="stable")[:n_best]
    columns = {goal: band[0]}
    if averaging.level:
        lower, p_best = _allowing_for_luck(averaging, found, band)
        limits = np.minimum(earnings, 0), np.maximum(earnings, 0)  # At shares of 0 and 1.
        columns |= {
            f"{goal}_lower": lower.clip(*limits),
            f"{goal}_upper": band[2].clip(*limits),
            "p_best": p_best,
        }
    columns.setdefault("share", averaging.band(share)[0])
    best = candidates.table(finalists[order])
    if clash := best.columns.intersection(list(columns)).tolist():
        raise DataError(f"The feature {listing(clash)} has the name of a result. Rename it.")
    warn_of_extrapolation(solution, offer.beside(best)[1])
    if goal == "profit" and band[0].max() <= 0:
        warn("None of these products makes a profit. The first only loses least. Check the costs.")
    if not is_exact:
        n_products = prod(map(len, candidates.alternatives))
        warn(
            f"There are too many products to try all {n_products:,}. These are the best that "
            f"changing one feature at a time found from {_N_STARTS} starts, so a better one may "
            "exist."
        )
    table = best.assign(**{name: one[order] for name, one in columns.items()})
    table = averaging.labelled(table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank")))
    table.attrs |= {"exact": is_exact, "n_tried": len(rows)}
    return table


def _allowing_for_luck(averaging: Averaging, found: Array, band: Array) -> tuple[Array, Array]:
    """Lower limits, and each one's chance of being best.

    The best of many is flattered. How far a draw's own winner lies above that product's estimate
    shows by how much, so no lower limit is nearer than that reaches.
    """
    assert averaging.level
    if not averaging.ensemble.has_errors:
        return band[1], band[1]
    draws = averaging.ensemble.as_draws(found)
    is_best = draws >= draws.max(1, keepdims=True) - 1e-12
    luck = draws.max(1) - band[0][draws.argmax(1)]
    reach = np.quantile(luck, 0.5 + averaging.level / 2)
    return np.minimum(band[1], band[0] - reach), (is_best / is_best.sum(1, keepdims=True)).mean(0)


def _searched(candidates: Candidates) -> tuple[Array, Array, bool]:
    """The products that were tried, their rough goals, and whether those are all."""
    sizes = list(map(len, candidates.alternatives))
    averaging = candidates.averaging
    problem = averaging.solution.problem
    work = (
        n_draws(candidates.rough_values) * problem.mixture.n_components * len(averaging.respondents)
    )
    work *= 1 if problem.response.noise == "gumbel_r" else 50
    is_exact = prod(sizes) <= min(_MOST_PRODUCTS, _MOST_SCORES / work)
    rng = np.random.default_rng(averaging.solution.seed)
    if is_exact:
        picks = np.array(list(product(*map(range, sizes))))
    else:
        picks = rng.integers(sizes, size=(AT_ONCE, len(sizes)))
    picks = np.unique(candidates.allowed(picks), axis=0)
    if not len(picks):
        raise DataError("The prohibitions leave no product.")
    tried = dict(zip(map(tuple, picks.tolist()), candidates.rough_goal(picks), strict=True))
    if not is_exact:
        _climb(candidates, tried, sizes)
    return candidates.rows(np.array(list(tried))), np.array(list(tried.values())), is_exact


def _climb(candidates: Candidates, tried: dict[tuple[int, ...], float], sizes: list[int]) -> None:
    """From the best so far, until no change of one feature improves any. Adds to `tried`."""
    leaders = set(sorted(tried, key=tried.__getitem__)[-_N_STARTS:])
    while leaders:
        near = {
            one: [(*one[:n], k, *one[n + 1 :]) for n, size in enumerate(sizes) for k in range(size)]
            for one in sorted(leaders)
        }
        new = sorted({other for own in near.values() for other in own} - tried.keys())
        if new and len(picks := candidates.allowed(np.array(new))):
            tried.update(zip(map(tuple, picks.tolist()), candidates.rough_goal(picks), strict=True))
        best = {
            one: max(own, key=lambda other: tried.get(other, -np.inf)) for one, own in near.items()
        }
        leaders = {better for one, better in best.items() if tried[better] > tried[one]}
