"""The order of the items' true mean scores."""

import numpy as np
import pandas as pd

from bayespref import limits
from bayespref.arrays import Array
from bayespref.errors import require_between
from bayespref.market.selection import Labels, choosers_of, chosen_labels, market_of
from bayespref.models.solution import Solution
from bayespref.prediction import showing_all
from bayespref.reading.table import Source


def _mean_scores(
    solution: Solution, items: Labels, new_items: Source | None, subjects: Labels
) -> tuple[pd.Index, Array]:
    """Draws of each item's mean score over the subjects."""
    (labels, features), choosers = (
        market_of(solution, items, new_items),
        choosers_of(solution, subjects),
    )
    limits.require_memory(16_000 * len(labels), "Ranking these items", "Choose fewer")
    scoring = showing_all(solution, solution.ensemble.members, choosers, labels, features)
    means = [
        score.reshape(len(score), len(choosers), -1).mean(1) for score, _, _ in scoring.by_draws()
    ]
    return labels, solution.ensemble.as_draws(np.vstack(means))


def ranks(
    solution: Solution, items: Labels, new_items: Source | None, subjects: Labels, level: float
) -> pd.DataFrame:
    require_between("level", level, 0, 1)
    labels, score = _mean_scores(solution, items, new_items, subjects)
    # Items with the same features tie in every draw, so they share a rank and the top place.
    rank = pd.DataFrame(-score.round(10)).rank(axis=1, method="min").to_numpy(int)
    limits_at = [0.5, (1 - level) / 2, (1 + level) / 2]
    median, lower, upper = np.quantile(rank, limits_at, axis=0, method="inverted_cdf")
    p_best = ((rank == 1) / (rank == 1).sum(1, keepdims=True)).mean(0)
    table = pd.DataFrame({"rank": median, "lower": lower, "upper": upper, "p_best": p_best}, labels)
    return table.iloc[np.argsort(rank.mean(0), kind="stable")]


def beats(
    solution: Solution, items: Labels, new_items: Source | None, subjects: Labels
) -> pd.DataFrame:
    n_items = len(chosen_labels(items, solution.problem.data.items))
    limits.require_memory(2 * n_items**2, "A table of all pairs of items", "Choose fewer")
    labels, score = _mean_scores(solution, items, new_items, subjects)
    table = np.array(
        [np.heaviside((own[:, None] - score).round(10), 0.5).mean(0) for own in score.T]
    )
    np.fill_diagonal(table, np.nan)
    return pd.DataFrame(table, labels, labels)
