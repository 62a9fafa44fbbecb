"""Questions about a set of items: their shares, their ranks, and which is better."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayespref import limits
from bayespref.arrays import Array
from bayespref.data.features import Features
from bayespref.data.labels import as_text, positions
from bayespref.data.table import Source
from bayespref.errors import DataError, listing, require_between
from bayespref.results.prediction import showing_all, with_intervals

if TYPE_CHECKING:
    from bayespref.results.fit import Fit

Labels = Sequence[object] | None


def _chosen(labels: Labels, known: pd.Index) -> pd.Index:
    if labels is None:
        return known
    asked = [labels] if isinstance(labels, str) or np.isscalar(labels) else list(labels)
    if len(set(map(as_text, asked))) < len(asked):
        raise DataError(f"Name each {known.name} once, not {listing(asked)}.")
    return pd.Index(asked, name=known.name)


def _choosers(fit: "Fit", subjects: Labels) -> pd.Index:
    chosen = _chosen(subjects, fit.data.subjects)
    unknown = chosen[positions(chosen, fit.data.subjects) < 0]
    if len(unknown) or not len(chosen):
        raise DataError(f"subjects must name subjects of the fit, not {listing(unknown) or '[]'}.")
    return chosen if fit._problem.by_subject else chosen[:1]


def _market(fit: "Fit", items: Labels, new_items: Source | None) -> tuple[pd.Index, Features]:
    """The chosen items followed by the new ones, and the new ones' features."""
    old, features = _chosen(items, fit.data.items), Features.read(new_items, "item")
    new = pd.Index(features.labels, name="item")
    clash = new[(positions(new, fit.data.items) >= 0) | (positions(new, old) >= 0)]
    if len(clash):
        raise DataError(
            f"new_items needs labels of its own, but there already is {listing(clash)}."
        )
    if not len(old) + len(new):
        raise DataError("Name at least one item.")
    return old.append(new) if len(new) else old, features


def shares(
    fit: "Fit", items: Labels, new_items: Source | None, subjects: Labels, level: float | None
) -> pd.DataFrame:
    response = fit._problem.response
    if not response.is_likelihood:
        raise DataError("OrderStatistics has no rule of choice. Its own shares are in .items.")
    if level is not None:
        require_between("level", level, 0, 1)
    (market, features), choosers = _market(fit, items, new_items), _choosers(fit, subjects)
    n_old = len(market) - len(features.labels)
    has_change = 0 < n_old < len(market)
    parts = []
    for score, values, tasks in showing_all(
        fit, fit._ensemble, choosers, market, features
    ).by_draws():
        u = response.scaled(score, values, tasks).reshape(len(score), len(choosers), -1)
        before = np.zeros((len(u), len(market)))
        if has_change:
            before[:, :n_old] = response.chance_of_best(u[..., :n_old]).mean(1)
        parts.append([response.chance_of_best(u).mean(1), before])
    after, before = np.concatenate(parts, axis=1)
    bands = {"share": fit._band(after, level).clip(0, 1)}
    if has_change:
        bands |= {
            "before": fit._band(before, level).clip(0, 1),
            "change": fit._band(after - before, level),
        }
    return pd.DataFrame(with_intervals(bands, level), market)


def _mean_scores(
    fit: "Fit", items: Labels, new_items: Source | None, subjects: Labels
) -> tuple[pd.Index, Array]:
    """Draws of each item's mean score over the subjects."""
    (labels, features), choosers = _market(fit, items, new_items), _choosers(fit, subjects)
    limits.require_memory(16_000 * len(labels), "Ranking these items", "Choose fewer")
    scoring = showing_all(fit, fit._ensemble, choosers, labels, features)
    means = [
        score.reshape(len(score), len(choosers), -1).mean(1) for score, _, _ in scoring.by_draws()
    ]
    return labels, fit._as_draws(np.vstack(means))


def ranks(
    fit: "Fit", items: Labels, new_items: Source | None, subjects: Labels, level: float
) -> pd.DataFrame:
    require_between("level", level, 0, 1)
    labels, score = _mean_scores(fit, items, new_items, subjects)
    # Items with the same features tie in every draw, so they share a rank and the top place.
    rank = pd.DataFrame(-score.round(10)).rank(axis=1, method="min").to_numpy(int)
    limits_at = [0.5, (1 - level) / 2, (1 + level) / 2]
    median, lower, upper = np.quantile(rank, limits_at, axis=0, method="inverted_cdf")
    p_best = ((rank == 1) / (rank == 1).sum(1, keepdims=True)).mean(0)
    table = pd.DataFrame({"rank": median, "lower": lower, "upper": upper, "p_best": p_best}, labels)
    return table.iloc[np.argsort(rank.mean(0), kind="stable")]


def beats(fit: "Fit", items: Labels, new_items: Source | None, subjects: Labels) -> pd.DataFrame:
    n_items = len(_chosen(items, fit.data.items))
    limits.require_memory(2 * n_items**2, "A table of all pairs of items", "Choose fewer")
    labels, score = _mean_scores(fit, items, new_items, subjects)
    table = np.array(
        [np.heaviside((own[:, None] - score).round(10), 0.5).mean(0) for own in score.T]
    )
    np.fill_diagonal(table, np.nan)
    return pd.DataFrame(table, labels, labels)
