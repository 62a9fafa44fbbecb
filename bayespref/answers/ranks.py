"""The order of the items' true mean scores."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespref.answers.activity import are_active
from bayespref.answers.averaging import Averaging, Fitted
from bayespref.answers.groups import Labels, chosen_labels
from bayespref.answers.history import at_time, drifts
from bayespref.answers.market import market_of, scores_items, scores_of
from bayespref.core import limits
from bayespref.core.arrays import Array
from bayespref.core.ensembles import INTERVAL
from bayespref.core.questions import Question
from bayespref.errors import DataError, require_between
from bayespref.io.table import Source
from bayespref.models.solution import Solution


def _can_rank(solution: Solution) -> bool:
    return scores_items(solution) and not solution.problem.is_joint_mode


@Question(
    title="Ranks",
    caption="Each item's rank, from 1 for the first, and its chance of truly being first.",
    section="preferences",
    percentages=["p_best"],
    applies=_can_rank,
)
def ranks(
    self: Fitted,
    items: Sequence[object] | None = None,
    *,
    time: object = None,
    new_items: Source | None = None,
    subjects: Sequence[object] | None = None,
    among: str = "fitted",
    level: float = INTERVAL,
) -> pd.DataFrame:
    """How the items rank by their mean score over the subjects, and how sure that is.

    Where scores drift, the ranks are among the items that were active at the time, unless `items`
    names others. The rest come last, each with the place that it would take among those.

    Args:
        items: The fitted items to include. By default all.
        time: For scores that drift: any time, written as in the data. By default their last.
        new_items: A table of features of items that join those.
        subjects: The subjects to average over. By default all that were fitted.
        among: "fitted" is about the mean score of just these subjects. "population" is about
            everyone like them, which is less certain.
        level: The probability of the intervals.

    Returns:
        By item: the median `rank`, from 1 for the best; its `lower` and `upper` limits; and
        `p_best`, the probability that it is truly best. Ranks among the active items add `active`.
    """
    averaging = Averaging.of(at_time(self._solution, time), subjects, among=among)
    require_between("level", level, 0, 1)
    labels, score = _mean_scores(averaging, items, new_items)
    is_ranked = np.ones(len(labels), dtype=bool)
    is_among_active = items is None and drifts(averaging.solution)
    if is_among_active:
        is_ranked = are_active(averaging.solution)
    if not is_ranked.any():
        raise DataError("No item had been shown by then. To rank some, name them as items.")
    # Items with the same features tie in every draw, so they share a rank and the top place.
    lag = -score.round(10)
    rank = 1 + np.array([np.searchsorted(np.sort(draw[is_ranked]), draw) for draw in lag])
    limits_at = [0.5, (1 - level) / 2, (1 + level) / 2]
    median, lower, upper = np.quantile(rank, limits_at, axis=0, method="inverted_cdf")
    is_best = (rank == 1) & is_ranked
    p_best = (is_best / is_best.sum(1, keepdims=True)).mean(0)
    table = pd.DataFrame({"rank": median, "lower": lower, "upper": upper, "p_best": p_best}, labels)
    if is_among_active:
        table["active"] = is_ranked
    return averaging.labelled(table.iloc[np.lexsort([rank.mean(0), ~is_ranked])])


@Question(
    title="Beats",
    caption="The chance that the row's item truly has a higher score than the column's.",
    section="preferences",
    applies=_can_rank,
)
def beats(
    self: Fitted,
    items: Sequence[object] | None = None,
    *,
    time: object = None,
    new_items: Source | None = None,
    subjects: Sequence[object] | None = None,
    among: str = "fitted",
) -> pd.DataFrame:
    """The probability that the row's item truly has a higher mean score than the column's.

    For the chance that it wins one comparison, use `predict` or `shares`.

    Args:
        items: The fitted items to include. By default all.
        time: For scores that drift: any time, written as in the data. By default their last.
        new_items: A table of features of items that join those.
        subjects: The subjects to average over. By default all that were fitted.
        among: "fitted" is about the mean score of just these subjects. "population" is about
            everyone like them, which is less certain.

    Returns:
        Items by items.
    """
    averaging = Averaging.of(at_time(self._solution, time), subjects, among=among)
    n_items = len(chosen_labels(items, averaging.solution.problem.data.items))
    limits.require_memory(2 * n_items**2, "A table of all pairs of items", "Choose fewer")
    labels, score = _mean_scores(averaging, items, new_items)
    leads = ((draws[:, None] - score).round(10) for draws in score.T)
    table = np.array([np.heaviside(lead, 0.5).mean(0) for lead in leads])
    np.fill_diagonal(table, np.nan)
    return averaging.labelled(pd.DataFrame(table, labels, labels))


def _mean_scores(
    averaging: Averaging, items: Labels, new_items: Source | None
) -> tuple[pd.Index, Array]:
    """Draws of each item's mean score."""
    labels, features = market_of(averaging.solution, items, new_items)
    limits.require_memory(16_000 * len(labels), "Ranking these items", "Choose fewer")
    means = averaging.mean(scores_of(averaging, labels, features))[:, 0]
    return labels, averaging.ensemble.as_draws(means)
