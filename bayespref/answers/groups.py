"""Groups of subjects, as `by=` and `versus=` name them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.data import Judgments
from bayespref.data.features.coding import Coding
from bayespref.errors import DataError, listing
from bayespref.io.labels import as_text, positions
from bayespref.models.problem import Problem
from bayespref.models.solution import Solution

Labels = Sequence[object] | None
Groups: TypeAlias = str | Sequence[str] | Mapping[object, object] | pd.Series | None
GroupSizes = list[tuple[dict[str, str], float]]


def chosen_labels(labels: Labels, known: pd.Index) -> pd.Index:
    if labels is None:
        return known
    asked = [labels] if isinstance(labels, str) or np.isscalar(labels) else list(labels)
    if len(set(map(as_text, asked))) < len(asked):
        raise DataError(f"Name each {known.name} once, not {listing(asked)}.")
    return pd.Index(asked, name=known.name)


def _names(by: Groups) -> list[str]:
    if by is None or isinstance(by, Mapping | pd.Series):
        return []
    return [by] if isinstance(by, str) else list(by)


def names_subject(by: Groups) -> bool:
    return "subject" in _names(by)


def apart_from_segment(solution: Solution, by: Groups) -> tuple[Groups, bool]:
    """The other groups, and whether the model's latent segments are among those asked for."""
    names = _names(by)
    if "segment" not in names or "segment" not in solution.problem.coords:
        return by, False
    if solution.problem.data.subject_table.knows("segment"):
        raise DataError(
            "Both the model and the subjects' features have a 'segment'. Rename the feature."
        )
    return [name for name in names if name != "segment"], True


def crossed(outer: pd.Index, inner: pd.Index) -> pd.MultiIndex:
    one, other = np.divmod(np.arange(len(outer) * len(inner)), len(inner))
    levels = [
        index.get_level_values(n)
        for index in (outer[one], inner[other])
        for n in range(index.nlevels)
    ]
    return pd.MultiIndex.from_arrays(levels)


def group_columns(data: Judgments, subjects: pd.Index, by: Groups) -> pd.DataFrame:
    """A row for each of these subjects, and a column for each thing that groups them."""
    if by is None or not len(by):
        return pd.DataFrame(index=range(len(subjects)))
    if isinstance(by, Mapping | pd.Series):
        columns = [_given_groups(data, subjects, pd.Series(by).dropna())]
    else:
        table = data.subject_table
        columns = [
            subjects.to_series() if name == "subject" else table.select(name, subjects)
            for name in _names(by)
        ]
    return pd.concat([_whole_if_possible(one) for one in columns], axis=1).reset_index(drop=True)


def grouping(columns: pd.DataFrame) -> tuple[Array, pd.Index | None]:
    """Each row's group, and the groups' labels if there are any columns."""
    if not columns.shape[1]:
        return np.zeros(len(columns), dtype=int), None
    grouped = columns.groupby(list(columns), observed=True)
    return grouped.ngroup().to_numpy(), grouped.size().index


def group_sizes(columns: pd.DataFrame, people: Array) -> GroupSizes:
    """As plain values, which an answer's `attrs` can hold. Single subjects are no groups."""
    group, groups = grouping(columns)
    if groups is None or "subject" in groups.names:
        return []
    labels = groups.to_frame().astype(object).map(as_text).rename(columns=str).to_dict("records")
    return list(zip(labels, np.bincount(group, people).tolist(), strict=True))


def _given_groups(data: Judgments, subjects: pd.Index, given: pd.Series) -> pd.Series:
    n_fitted = len(data.subjects)
    if given.index.name is None and given.index.dtype.kind == "i" and len(given) >= 2 * n_fitted:
        raise DataError(
            f"by has {len(given):,} rows for {n_fitted:,} subjects, so it seems to be a column "
            f"of the judgments. Read that with {option('subjects', [...])} and pass its name."
        )
    row = positions(subjects, given.index)
    if (row < 0).any():
        raise DataError(f"by gives no group to the subject {listing(subjects[row < 0])}.")
    return given.iloc[row].rename(given.name or "group").set_axis(subjects)


def _whole_if_possible(values: pd.Series) -> pd.Series:
    return values.astype(int) if values.dtype == float and not (values % 1).any() else values


def are_modelled(problem: Problem, members: Array, group: Array) -> bool:
    """Whether the subjects' features in the model let these groups differ in every way."""
    model = problem.model
    if not group.any():
        return True
    n_crossed = Counter(name for _, name in model.subject_interactions)
    n_worths = len(model.features_of("item"))
    names = [
        name for name in model.features_of("subject") if n_crossed.get(name, n_worths) == n_worths
    ]
    if model.n_segments or not names:  # Features predict only a subject's segment.
        return False
    design = Coding(problem.data.subject_table, problem.data.subjects, names).design[members]
    design = np.c_[np.ones(len(members)), design]
    if group.max() >= design.shape[1]:
        return False
    is_in = np.eye(group.max() + 1)[group]
    return np.allclose(design @ np.linalg.lstsq(design, is_in)[0], is_in, atol=1e-6)


def position_of_group(groups: pd.Index | None, versus: object) -> Array:
    """For each group, where the one named `versus` is."""
    if groups is None:
        raise ValueError("versus names one of the groups of by, so it needs by.")
    wanted = list(versus) if isinstance(versus, tuple | list) else [versus]
    is_it = np.full(len(groups), len(wanted) == groups.nlevels)
    for n, label in enumerate(wanted[: groups.nlevels]):
        is_it &= positions(groups.get_level_values(n), [label]) == 0
    if not is_it.any():
        raise DataError(f"versus must be one of the groups {listing(groups)}, not {versus!r}.")
    return np.full(len(groups), is_it.argmax())
