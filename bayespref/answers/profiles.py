"""Who is in each segment: the means of the subjects' features."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayespref.answers.averaging import AMONG, check_level, labelled
from bayespref.answers.groups import crossed
from bayespref.answers.segments import membership
from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.errors import DataError, require_option
from bayespref.models.clusters import small_sample
from bayespref.models.solution import Solution


def profile(
    solution: Solution, features: Sequence[str] | str | None, among: str, level: float | None
) -> pd.DataFrame:
    mixture = solution.problem.segments
    data = solution.problem.data
    shown = solution.shown
    require_option("among", among, AMONG)
    check_level(solution, level)
    names = [features] if isinstance(features, str) else features
    names = data.subject_table.feature_names() if names is None else names
    if not len(names):
        raise DataError(
            f"The data have no features of the subjects. Pass them as {option('subjects')}"
        )
    for name in names:
        data.subject_table.check(name, data.subjects)
    selected = [data.subject_table.select(name, data.subjects).to_frame() for name in names]
    parts = [pd.get_dummies(one, prefix_sep="=", dtype=float) for one in selected]
    terms = pd.concat(parts, axis=1)
    weights = data.relative_weights
    x = terms.to_numpy()
    by_member = shown.members["membership"]

    def sums(by_subject: Array) -> Array:
        by_pattern = np.zeros((len(mixture.patterns), by_subject.shape[1]))
        np.add.at(by_pattern, mixture.patterns.of_subject, weights[:, None] * by_subject)
        return by_member.mT @ by_pattern

    means = sums(x) / sums(np.ones((len(x), 1)))
    mean = shown.band(means, None)[0]
    columns = {"mean": mean}
    if level:
        chance = membership(solution).to_numpy()
        z = ndtri(0.5 + level / 2)
        variance = np.sum(shown.deviations(means) ** 2, axis=0)
        reach = z * np.sqrt(variance + _of_members(x, mean, chance, weights, among))
        lower = mean - reach
        upper = mean + reach
        if among == "population" and shown.has_errors:
            modelled = solution.problem.model.features_of("subject")
            is_unknown = np.repeat(~np.isin(names, modelled), [one.shape[1] for one in parts])
            centre, error = _regressed(x, chance, weights)
            lower = np.where(is_unknown, np.minimum(centre - z * error, mean), lower)
            upper = np.where(is_unknown, np.maximum(centre + z * error, mean), upper)
        if among == "population":  # A level that none of a segment has may still be there: Wilson.
            unseen = z**2 / (_effective_sizes(chance, weights)[:, None] + z**2)
            is_level = np.isin(x, (0, 1)).all(0)
            lower = np.where(is_level, np.minimum(lower, 1 - unseen), lower)
            upper = np.where(is_level, np.maximum(upper, unseen), upper)
        columns |= {
            "mean_lower": np.maximum(lower, x.min(0)),
            "mean_upper": np.minimum(upper, x.max(0)),
        }
    columns["overall"] = np.broadcast_to(weights @ x / len(x), mean.shape)
    index = crossed(terms.columns.rename("term"), mixture.membership.labels)
    table = pd.DataFrame({name: one.T.ravel() for name, one in columns.items()}, index)
    return labelled(table, solution, among, len(x))


def _effective_sizes(chance: Array, weights: Array) -> Array:
    return (weights @ chance) ** 2 / np.maximum(weights**2 @ chance, 1e-300)


def _of_members(x: Array, mean: Array, chance: Array, weights: Array, among: str) -> Array:
    """The variance from who is in each segment, and for the population from who was sampled."""
    doubt = chance * (1 - chance)
    if among == "population":
        doubt = doubt + chance * small_sample(_effective_sizes(chance, weights))
    share = weights[:, None] / np.maximum(weights @ chance, 1e-150)
    return np.einsum("sk,kst->kt", doubt * share**2, (x - mean[:, None]) ** 2)


def _regressed(x: Array, chance: Array, weights: Array) -> tuple[Array, Array]:
    """Each segment's mean and its sandwich error, from a regression on the memberships.

    A mean that counts subjects by membership mixes in those of other segments. This one does not.
    """
    weighted = chance.T * weights
    influence = np.linalg.solve(weighted @ chance + 1e-9 * np.eye(len(weighted)), weighted)
    centre = x.mean(0) + influence @ (x - x.mean(0))
    variance = influence**2 @ (x - chance @ centre) ** 2
    return centre, np.sqrt(variance * small_sample(_effective_sizes(chance, weights))[:, None])
