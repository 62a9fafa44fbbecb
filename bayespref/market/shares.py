"""Market shares."""

import numpy as np
import pandas as pd

from bayespref.errors import DataError, require_between
from bayespref.market.selection import Labels, choosers_of, market_of
from bayespref.models.solution import Solution
from bayespref.prediction import showing_all, with_intervals
from bayespref.reading.table import Source


def shares(
    solution: Solution,
    items: Labels,
    new_items: Source | None,
    subjects: Labels,
    level: float | None,
) -> pd.DataFrame:
    response = solution.problem.response
    if not response.is_likelihood:
        raise DataError("OrderStatistics has no rule of choice. Its own shares are in .items.")
    if level is not None:
        require_between("level", level, 0, 1)
    (market, features), choosers = (
        market_of(solution, items, new_items),
        choosers_of(solution, subjects),
    )
    if level:
        solution.ensemble.warn_without_intervals()
    n_old = len(market) - len(features.labels)
    has_change = 0 < n_old < len(market)
    parts = []
    for score, values, tasks in showing_all(
        solution, solution.ensemble.members, choosers, market, features
    ).by_draws():
        u = response.scaled(score, values, tasks).reshape(len(score), len(choosers), -1)
        before = np.zeros((len(u), len(market)))
        if has_change:
            before[:, :n_old] = response.chance_of_best(u[..., :n_old]).mean(1)
        parts.append([response.chance_of_best(u).mean(1), before])
    after, before = np.concatenate(parts, axis=1)
    bands = {"share": solution.ensemble.band(after, level).clip(0, 1)}
    if has_change:
        bands |= {
            "before": solution.ensemble.band(before, level).clip(0, 1),
            "change": solution.ensemble.band(after - before, level),
        }
    return pd.DataFrame(with_intervals(bands, level), market)
