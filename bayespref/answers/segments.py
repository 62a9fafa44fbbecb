"""Who the segments are: their sizes, members and preferences."""

import numpy as np
import pandas as pd
from scipy.special import entr, softmax

from bayespref.answers.groups import crossed
from bayespref.core.arrays import Array, n_draws, take_draws
from bayespref.data import Judgments
from bayespref.models import prediction
from bayespref.models.segments import new_subjects
from bayespref.models.segments.base import Segmented
from bayespref.models.solution import Solution

_MOST_DRAWS = 1000
_WELL_SEPARATED = 0.8


def _structure(solution: Solution) -> Segmented:
    structure = solution.problem.structure
    if not isinstance(structure, Segmented):
        # As an AttributeError, it lets hasattr ask.
        raise AttributeError(f"{solution.problem.model!r} has no segments. Fit it with segments=K.")
    return structure


def segment_table(solution: Solution) -> pd.DataFrame:
    structure = _structure(solution)
    table = solution.reported.table(
        lambda values: {"size": values["segment_size"]} | structure.segment_columns(values),
        structure.labels,
    )
    if "size_se" in table and not has_size_errors(solution):
        table["size_se"] = np.nan
    return table


def has_size_errors(solution: Solution) -> bool:
    """An estimate's are too small for segments that overlap, so then only `model_errors` stay."""
    if solution.problem.method == "posterior" or solution.model_errors is not None:
        return True
    return not separation(solution) < _WELL_SEPARATED


def size_band(solution: Solution, band: Array) -> Array:
    """The sizes and their limits, without those that would be too narrow."""
    band = band.clip(0, 1)
    if not has_size_errors(solution):
        band[1:] = np.nan
    return band


def segment_scores(solution: Solution) -> pd.DataFrame:
    index = crossed(_structure(solution).labels, solution.problem.data.items)
    scores = solution.problem.segments.centred_scores
    return solution.reported.table(
        lambda one: {"score": scores(one).reshape(-1, len(index))}, index
    )


def segment_worths(solution: Solution) -> pd.DataFrame:
    structure = _structure(solution)
    if "segment_beta" not in solution.values:
        raise AttributeError(
            f"Part-worths need a Scale with item_features, unlike {solution.problem.model!r}. "
            "See .segment_scores."
        )
    return solution.reported.table(
        lambda values: {"estimate": values["segment_beta"].reshape(n_draws(values), -1)},
        crossed(structure.labels, structure.coords["item_feature"].rename("term")),
    )


def membership(solution: Solution) -> pd.DataFrame:
    structure = _structure(solution)
    chance = solution.shown.values["membership"].mean(0)[structure.patterns.of_subject]
    return pd.DataFrame(chance, solution.problem.data.subjects, structure.labels)


def separation(solution: Solution) -> float:
    chance = membership(solution).to_numpy()
    weights = solution.problem.data.relative_weights
    if chance.shape[1] == 1:
        return np.nan
    return float(1 - np.average(entr(chance).sum(1), weights=weights) / np.log(chance.shape[1]))


def classify(solution: Solution, data: Judgments) -> pd.DataFrame:
    mixture = solution.problem.segments
    values = solution.shown.values
    values = take_draws(values, slice(None, None, -(-n_draws(values) // _MOST_DRAWS)))
    tasks = prediction.as_evidence(solution, data)
    tasks = tasks.take(np.argsort(tasks.subject, kind="stable"))
    scoring = prediction.applied(solution, values, data, tasks, np.random.default_rng(0))
    chance = np.empty((len(scoring.tasks.subjects), mixture.n_components))
    for score, values, some in scoring.by_subjects():
        joint = new_subjects.log_joint(mixture, score, values, some)
        chance[np.unique(some.subject)] = softmax(joint, axis=0).mean(1).T
    rows = pd.unique(scoring.tasks.subject)
    subjects = tasks.subjects[np.unique(tasks.subject)]
    table = pd.DataFrame(chance[rows], subjects, mixture.membership.labels)
    table.attrs["is_by_subject"] = True  # A report cannot know newcomers by their labels.
    return table
