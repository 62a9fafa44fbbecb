"""The order of the items' true mean scores."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayespref.answers.averaging import Averaging, BySubject
from bayespref.answers.groups import Labels, chosen_labels
from bayespref.answers.selection import market_of
from bayespref.core import limits
from bayespref.core.arrays import Array, Values
from bayespref.data.features.tables import Features
from bayespref.errors import require_between
from bayespref.io.table import Source
from bayespref.models.prediction import showing_all


def scores_of(averaging: Averaging, items: pd.Index, features: Features | None = None) -> BySubject:
    solution = averaging.solution
    respondents = averaging.respondents

    def each(values: Values) -> Iterator[tuple[Array, Values]]:
        scoring = showing_all(solution, values, respondents.labels, items, features)
        return ((respondents.split(score), own) for score, own, _ in scoring.by_draws())

    return each


def _mean_scores(
    averaging: Averaging, items: Labels, new_items: Source | None
) -> tuple[pd.Index, Array]:
    """Draws of each item's mean score."""
    labels, features = market_of(averaging.solution, items, new_items)
    limits.require_memory(16_000 * len(labels), "Ranking these items", "Choose fewer")
    means = averaging.mean(scores_of(averaging, labels, features))[:, 0]
    return labels, averaging.ensemble.as_draws(means)


def ranks(
    averaging: Averaging, items: Labels, new_items: Source | None, level: float
) -> pd.DataFrame:
    require_between("level", level, 0, 1)
    labels, score = _mean_scores(averaging, items, new_items)
    # Items with the same features tie in every draw, so they share a rank and the top place.
    rank = pd.DataFrame(-score.round(10)).rank(axis=1, method="min").to_numpy(int)
    limits_at = [0.5, (1 - level) / 2, (1 + level) / 2]
    median, lower, upper = np.quantile(rank, limits_at, axis=0, method="inverted_cdf")
    p_best = ((rank == 1) / (rank == 1).sum(1, keepdims=True)).mean(0)
    table = pd.DataFrame({"rank": median, "lower": lower, "upper": upper, "p_best": p_best}, labels)
    return averaging.labelled(table.iloc[np.argsort(rank.mean(0), kind="stable")])


def beats(averaging: Averaging, items: Labels, new_items: Source | None) -> pd.DataFrame:
    n_items = len(chosen_labels(items, averaging.solution.problem.data.items))
    limits.require_memory(2 * n_items**2, "A table of all pairs of items", "Choose fewer")
    labels, score = _mean_scores(averaging, items, new_items)
    table = np.array(
        [np.heaviside((own[:, None] - score).round(10), 0.5).mean(0) for own in score.T]
    )
    np.fill_diagonal(table, np.nan)
    return averaging.labelled(pd.DataFrame(table, labels, labels))
