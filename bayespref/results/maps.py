"""Reading a map: its points and their regions, features against its dimensions, and stress."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from bayespref.core.arrays import Array, sum_by, unit_size
from bayespref.core.ensembles import INTERVAL, Sampled
from bayespref.data.features.coding import Coding
from bayespref.data.features.coordinates import dimension_names
from bayespref.data.kinds.proximities import has_one_matrix_each, mean_answers
from bayespref.errors import DataError, require_option
from bayespref.models.presentation import AXES
from bayespref.models.solution import Solution

SIDES = ("items", "subjects", "segments")
COEFFICIENTS = {"gamma": "item", "alpha": "subject"}
"""The coefficients that place a map's points, and whose features they belong to."""
_LOOSE_AXES = 20
"""In degrees. Axes that are wholly free to turn in a plane come to 40."""


def coordinates(solution: Solution, of: str) -> pd.DataFrame:
    """The estimated or mean coordinates of one side of a map."""
    require_option("of", of, SIDES)
    problem = solution.problem
    space = problem.structure.space
    if space is None or of not in space.sides:
        raise DataError(f"{problem.model!r} gives the {of} no coordinates.")
    noun = of.removesuffix("s")
    mean = solution.shown.values[f"{noun}_coords"].mean(0)
    return pd.DataFrame(mean, problem.coords[noun], dimension_names(space.n_dims))


def configuration(solution: Solution) -> pd.DataFrame:
    """The items as pictures show them."""
    mean = coordinates(solution, "items")
    return pd.DataFrame(solution.configuration, mean.index, mean.columns, copy=True)


def coefficients(solution: Solution, of: str) -> tuple[pd.DataFrame, pd.Series]:
    """Terms by dimensions in the features' own units, and each term's standard deviation."""
    problem = solution.problem
    noun = COEFFICIENTS[of]
    data = problem.data
    space = problem.structure.space
    if space is None or of not in solution.shown.values:
        raise DataError(
            f"{problem.model!r} has no {of}. That takes a map whose {noun}s are placed by "
            f"{noun}_features."
        )
    if noun == "item":
        coding = Coding(data.item_table, data.items, space.features)
    else:
        coding = Coding(data.subject_table, data.subjects, problem.model.features_of(noun))
    terms = coding.terms.rename("feature")
    table = pd.DataFrame(solution.shown.values[of].mean(0), terms, dimension_names(space.n_dims))
    return table, pd.Series(coding.columns.std(0), terms)


def superimposed(solution: Solution) -> Solution:
    """A posterior whose axes only weights fix, with each draw rotated onto its `configuration`.

    That separates doubt of the map's shape from doubt of its axes, which become the value AXES.
    Any other solution is returned as it is.
    """
    space = solution.problem.structure.space
    if not (space and space.superimposed and isinstance(solution.shown, Sampled)):
        return solution
    draws = Sampled(space.superimposed(solution.shown.values, solution.configuration))
    return replace(solution, ensemble=draws, shown=draws)


def notes_on_axes(solution: Solution) -> list[str]:
    """How firmly the subjects' weights fix a posterior's axes, if nothing else does."""
    axes = superimposed(solution).shown.values.get(AXES)
    if axes is None:
        return []
    cosines = np.diagonal(axes, axis1=1, axis2=2).clip(-1, 1)
    angle = np.quantile(np.degrees(np.arccos(cosines)), INTERVAL, axis=0).max()
    note = (
        "The differences between the subjects' weights fix each axis to within "
        f"{np.ceil(angle):.0f} degrees, with {INTERVAL:.0%} probability."
    )
    if angle > _LOOSE_AXES:
        note += (
            " That is too loose to give a meaning to the axes, or to which of them a subject "
            "weights more. It widens the intervals of all coordinates, but does not affect "
            "distances or predictions."
        )
    elif solution.shown is not solution.ensemble:
        note += " That holds only in the mode that is shown, so do not rely on these axes."
    return [note]


def regions(solution: Solution, of: str, view: Array, level: float) -> tuple[Array, Array]:
    """Each point's centre and ellipse along the columns of `view`. See `Ensemble.regions`."""
    points = solution.reported.members[f"{of.removesuffix('s')}_coords"]
    return solution.reported.regions(points @ view, level)


def regions_of_shape(solution: Solution, view: Array, level: float) -> tuple[Array, Array]:
    """The items' regions around their places. Where a map's size is arbitrary, it is held fixed."""
    shown = solution.reported
    space = solution.problem.structure.space
    places = solution.configuration
    points = shown.members["item_coords"]
    if space and space.has_free_size:
        points = unit_size(points) * np.sqrt(np.mean(places**2))
    return shown.regions(points @ view, level, places @ view)


def shares_of_dimensions(solution: Solution, view: Array) -> Array:
    """The share of the items' variance along each column of `view`; for vectors, of the scores'."""
    space = solution.problem.structure.space
    assert space
    items = solution.configuration
    items = items - items.mean(0)
    moments = np.eye(space.n_dims)
    if space.has_directions:
        draws = solution.shown.values[f"{space.sides[-1].removesuffix('s')}_coords"]
        moments = np.mean(draws.mT @ draws, axis=0)
    turn = np.linalg.qr(np.c_[view, np.eye(space.n_dims)])[0]
    parts = np.sum((items @ turn) ** 2, axis=0) * np.diag(turn.T @ moments @ turn)
    return parts[: view.shape[1]] / (parts.sum() or 1)


def feature_correlations(
    solution: Solution, features: Sequence[str] | None, of: str
) -> pd.DataFrame:
    """Terms by dimensions: Pearson's correlations over the points of one side."""
    points = coordinates(solution, of)
    terms = _terms(solution, features, of, points.index)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = {name: terms.corrwith(points[name]) for name in points}
    return pd.DataFrame(correlations).rename_axis(index="feature", columns="dimension")


def feature_arrows(solution: Solution, features: Sequence[str], view: Array) -> pd.DataFrame:
    """Terms by the columns of `view`, from each term's regression on the items' places there.

    An arrow points the way in which the term grows fastest, and its length is the multiple
    correlation. This is property fitting.
    """
    places = configuration(solution) @ view
    terms = _terms(solution, features, "items", places.index)
    x = places.loc[terms.index].to_numpy()
    x = x - x.mean(0)
    y = (terms - terms.mean()).to_numpy()
    slopes = np.linalg.lstsq(x, y)[0]
    correlation = np.linalg.norm(x @ slopes, axis=0) / np.maximum(np.linalg.norm(y, axis=0), 1e-300)
    directions = slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
    return pd.DataFrame((directions * correlation).T, terms.columns)


def _terms(
    solution: Solution, features: Sequence[str] | None, of: str, labels: pd.Index
) -> pd.DataFrame:
    """For those labels that have features: each number, and 0 or 1 for each level."""
    problem = solution.problem
    assert problem.structure.space
    if of == "segments":
        raise DataError("Segments have no features. For those of their members, see .profile().")
    if of == "subjects":
        table = problem.data.subject_table
        modelled = problem.model.features_of("subject")
    else:
        table = problem.data.item_table
        modelled = problem.structure.space.features
    names = [features] if isinstance(features, str) else features
    names = names or modelled or table.feature_names()
    if not names:
        raise DataError(f"The data have no features of the {of}. Pass them as {of}=...")
    labels = labels[table.describes(labels)]
    selected = pd.concat([table.select(name, labels) for name in names], axis=1)
    return pd.get_dummies(selected, prefix_sep="=", dtype=float)


def has_stress(solution: Solution) -> bool:
    space = solution.problem.structure.space
    return bool(space and space.distances and has_one_matrix_each(solution.problem.data))


def disparities(solution: Solution) -> pd.DataFrame:
    """By pair: the isotonic regression of the map's distances on the answers (Kruskal 1964).

    Tied answers need not get equal disparities, which is Kruskal's primary approach.
    """
    problem = solution.problem
    data = problem.data
    space = problem.structure.space
    if not (space and space.distances and has_stress(solution)):
        raise AttributeError(
            "Stress needs a Distance model of Proximities, or of one ranking of all pairs by each "
            f"subject. This is {problem.model!r} of {data!r}."
        )
    by_subject = problem.model.differs_by_subject
    slot, answer, sign = mean_answers(data, by_subject)
    tasks = data.tasks
    subject = tasks.subject[tasks.task] if by_subject else np.zeros_like(tasks.item)
    cells = problem.model.slot_cells(tasks).with_keys(subject=subject).take(slot)
    mean = {name: value.mean(0, keepdims=True) for name, value in solution.shown.values.items()}
    distance = space.distances(mean | {"item_coords": solution.configuration[None]}, cells)[0]
    # Means that are equal but for rounding are ties.
    dissimilarity = -sign * (answer / (abs(answer).max() or 1)).round(12)
    order = np.lexsort((distance, dissimilarity, cells.subject))
    disparity = np.empty(len(cells))
    for matrix in np.split(order, np.flatnonzero(np.diff(cells.subject[order])) + 1):
        disparity[matrix] = isotonic_regression(distance[matrix]).x
    names = {"subject": data.subjects[cells.subject]} if by_subject else {}
    names |= {"a": data.items[cells.item], "b": data.items[cells.other]}
    columns = {"answer": answer, "distance": distance, "disparity": disparity}
    return pd.DataFrame(columns, pd.MultiIndex.from_frame(pd.DataFrame(names)))


def stress_by_pair(table: pd.DataFrame) -> pd.Series:
    """From `disparities`: each pair's part of the squared stress-1. All matrices count alike."""
    has_subjects = "subject" in table.index.names
    matrix = table.index.get_level_values("subject") if has_subjects else np.zeros(len(table))
    size = (table["distance"] ** 2).groupby(matrix).transform("sum") * len(set(matrix))
    return (table["distance"] - table["disparity"]) ** 2 / size


def stress_by_item(solution: Solution) -> pd.Series:
    """Each item's share of the squared stress, with half of each pair's part."""
    by_pair = stress_by_pair(disparities(solution))
    items = solution.problem.data.items
    sides = (items.get_indexer(by_pair.index.get_level_values(side)) for side in "ab")
    total = sum(sum_by(side, by_pair.to_numpy(), len(items)) for side in sides)
    return pd.Series(total / (2 * by_pair.sum() or 1), items, name="share")
