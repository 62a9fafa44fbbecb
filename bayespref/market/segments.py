"""Who the segments are: their sizes, members, preferences and profiles."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import entr, ndtri, softmax

from bayespref import prediction
from bayespref.arrays import Array, n_draws, take_draws
from bayespref.data import Judgments
from bayespref.errors import DataError
from bayespref.market.choosers import crossed
from bayespref.market.shares import check_level
from bayespref.models.segments import strangers
from bayespref.models.segments.base import Segmented
from bayespref.models.solution import Solution

_MOST_DRAWS = 1000


def _structure(solution: Solution) -> Segmented:
    structure = solution.problem.structure
    if not isinstance(structure, Segmented):
        # As an AttributeError, it lets hasattr ask.
        raise AttributeError(f"{solution.problem.model!r} has no segments. Fit it with segments=K.")
    return structure


def segment_table(solution: Solution) -> pd.DataFrame:
    structure = _structure(solution)
    return solution.shown.table(
        lambda values: {"size": values["segment_size"]} | structure.segment_columns(values),
        structure.labels,
    )


def segment_scores(solution: Solution) -> pd.DataFrame:
    index = crossed(_structure(solution).labels, solution.problem.data.items)
    scores = solution.problem.segments.centred_scores
    return solution.shown.table(lambda one: {"score": scores(one).reshape(-1, len(index))}, index)


def segment_worths(solution: Solution) -> pd.DataFrame:
    structure = _structure(solution)
    if "segment_beta" not in solution.values:
        raise AttributeError(
            f"Part-worths need a Scale with item_features, unlike {solution.problem.model!r}. "
            "See .segment_scores."
        )
    return solution.shown.table(
        lambda values: {"estimate": values["segment_beta"].reshape(n_draws(values), -1)},
        crossed(structure.labels, structure.coords["item_feature"].rename("term")),
    )


def membership(solution: Solution) -> pd.DataFrame:
    structure = _structure(solution)
    chance = solution.shown.values["membership"].mean(0)[structure.patterns.of_subject]
    return pd.DataFrame(chance, solution.problem.data.subjects, structure.labels)


def separation(solution: Solution) -> float:
    chance, weights = membership(solution).to_numpy(), solution.problem.data.relative_weights
    if chance.shape[1] == 1:
        return np.nan
    return float(1 - np.average(entr(chance).sum(1), weights=weights) / np.log(chance.shape[1]))


def classify(solution: Solution, data: Judgments) -> pd.DataFrame:
    mixture, values = solution.problem.segments, solution.shown.values
    values = take_draws(values, slice(None, None, -(-n_draws(values) // _MOST_DRAWS)))
    tasks = prediction.as_evidence(solution, data)
    tasks = tasks.take(np.argsort(tasks.subject, kind="stable"))
    scoring = prediction.applied(solution, values, data, tasks, np.random.default_rng(0))
    chance = np.empty((len(scoring.tasks.subjects), mixture.n_segments))
    for score, values, some in scoring.by_subjects():
        joint = strangers.log_joint(mixture, score, values, some)
        chance[np.unique(some.subject)] = softmax(joint, axis=0).mean(1).T
    rows = pd.unique(scoring.tasks.subject)
    return pd.DataFrame(
        chance[rows], tasks.subjects[np.unique(tasks.subject)], mixture.membership.labels
    )


def profile(
    solution: Solution, features: Sequence[str] | str | None, level: float | None
) -> pd.DataFrame:
    mixture, data = solution.problem.segments, solution.problem.data
    check_level(solution, level)
    names = [features] if isinstance(features, str) else features
    names = data.subject_table.feature_names() if names is None else names
    if not len(names):
        raise DataError("The data have no features of the subjects. Pass them as subjects=...")
    selected = pd.concat([data.subject_table.select(name, data.subjects) for name in names], axis=1)
    terms = pd.concat(
        [pd.get_dummies(selected[[name]], prefix_sep="=", dtype=float) for name in selected], axis=1
    )
    x, weights, pattern = terms.to_numpy(), data.relative_weights, mixture.patterns.of_subject
    chance = solution.shown.members["membership"]

    def sums(by_subject: Array) -> Array:
        by_pattern = np.zeros((len(mixture.patterns), by_subject.shape[1]))
        np.add.at(by_pattern, pattern, weights[:, None] * by_subject)
        return chance.mT @ by_pattern

    mean, *limits = solution.shown.band(sums(x) / sums(np.ones((len(x), 1))), level)
    columns = {"mean": mean}
    if (
        level
    ):  # These subjects are a sample of the segment, which adds to the doubt about who is in it.
        own = membership(solution).to_numpy().T * weights
        own /= own.sum(1, keepdims=True)
        sampling = np.einsum("ks,kst->kt", own**2, (x - mean[:, None]) ** 2)
        reach = np.sqrt(
            ndtri(0.5 + level / 2) ** 2 * sampling + np.diff(limits, axis=0)[0] ** 2 / 4
        )
        columns |= {
            "mean_lower": np.maximum(mean - reach, x.min(0)),
            "mean_upper": np.minimum(mean + reach, x.max(0)),
        }
    columns["overall"] = np.broadcast_to(weights @ x / len(x), mean.shape)
    index = crossed(terms.columns.rename("term"), mixture.membership.labels)
    return pd.DataFrame({name: one.T.ravel() for name, one in columns.items()}, index)
