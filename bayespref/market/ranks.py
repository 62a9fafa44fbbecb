"""The order of the items' true mean scores."""

import numpy as np
import pandas as pd

from bayespref import limits
from bayespref.arrays import Array
from bayespref.errors import DataError, counted, require_between, require_option
from bayespref.market.choosers import Choosers, Labels, chosen_labels
from bayespref.market.selection import market_of
from bayespref.models.solution import Solution
from bayespref.prediction import showing_all
from bayespref.reading.table import Source

AMONG = ("fitted", "population")


def _mean_scores(
    solution: Solution, items: Labels, new_items: Source | None, subjects: Labels, among: str
) -> tuple[pd.Index, Array]:
    """Draws of each item's mean score over the subjects, or over their population."""
    require_option("among", among, AMONG)
    values, structure = solution.ensemble.members, solution.problem.structure
    if among == "population" and structure.learns_population:
        # Scores are linear in a subject's parameters, or differ from that alike for all items.
        values = values | structure.at_population_mean(values)
    elif among == "population" and any(one.shape[0] for one in structure.populations):
        raise DataError("Only a posterior, from sample(), learns the population of subjects.")
    labels, features = market_of(solution, items, new_items)
    choosers = Choosers.of(solution, subjects)
    limits.require_memory(16_000 * len(labels), "Ranking these items", "Choose fewer")
    scoring = showing_all(solution, values, choosers.labels, labels, features)
    means = [
        choosers.average(choosers.split(score), own)[:, 0] for score, own, _ in scoring.by_draws()
    ]
    return labels, solution.ensemble.as_draws(np.vstack(means))


def _labelled(
    table: pd.DataFrame, solution: Solution, subjects: Labels, among: str
) -> pd.DataFrame:
    """The corner of the table says whose scores these are, where that makes a difference."""
    table.attrs["among"] = among
    if not solution.problem.model.differs_by_subject:
        return table
    whose = counted(len(chosen_labels(subjects, solution.problem.data.subjects)), "fitted subject")
    return table.rename_axis(
        columns="in the population" if among == "population" else f"among {whose}"
    )


def ranks(
    solution: Solution,
    items: Labels,
    new_items: Source | None,
    subjects: Labels,
    among: str,
    level: float,
) -> pd.DataFrame:
    require_between("level", level, 0, 1)
    labels, score = _mean_scores(solution, items, new_items, subjects, among)
    # Items with the same features tie in every draw, so they share a rank and the top place.
    rank = pd.DataFrame(-score.round(10)).rank(axis=1, method="min").to_numpy(int)
    limits_at = [0.5, (1 - level) / 2, (1 + level) / 2]
    median, lower, upper = np.quantile(rank, limits_at, axis=0, method="inverted_cdf")
    p_best = ((rank == 1) / (rank == 1).sum(1, keepdims=True)).mean(0)
    table = pd.DataFrame({"rank": median, "lower": lower, "upper": upper, "p_best": p_best}, labels)
    return _labelled(table.iloc[np.argsort(rank.mean(0), kind="stable")], solution, subjects, among)


def beats(
    solution: Solution, items: Labels, new_items: Source | None, subjects: Labels, among: str
) -> pd.DataFrame:
    n_items = len(chosen_labels(items, solution.problem.data.items))
    limits.require_memory(2 * n_items**2, "A table of all pairs of items", "Choose fewer")
    labels, score = _mean_scores(solution, items, new_items, subjects, among)
    table = np.array(
        [np.heaviside((own[:, None] - score).round(10), 0.5).mean(0) for own in score.T]
    )
    np.fill_diagonal(table, np.nan)
    return _labelled(pd.DataFrame(table, labels, labels), solution, subjects, among)
