"""Reading a map: its points, and features against its dimensions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, unit_size
from bayespref.data.features.coding import Coding
from bayespref.data.features.coordinates import dimension_names
from bayespref.errors import DataError, require_option
from bayespref.models.solution import Solution

SIDES = ("items", "subjects", "segments")
COEFFICIENTS = {"gamma": "item", "alpha": "subject"}
"""The coefficients that place a map's points, and whose features they belong to."""


def coordinates(solution: Solution, of: str) -> pd.DataFrame:
    """The estimated or mean coordinates of one side of a map."""
    require_option("of", of, SIDES)
    problem = solution.problem
    space = solution.problem.structure.space
    if space is None or of not in space.sides:
        raise DataError(f"{problem.model!r} gives the {of} no coordinates.")
    mean = solution.shown.values[f"{of[:-1]}_coords"].mean(0)
    return pd.DataFrame(mean, problem.coords[of[:-1]], dimension_names(space.n_dims))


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


def regions(solution: Solution, of: str, view: Array, level: float) -> tuple[Array, Array]:
    """Each point's centre and ellipse along the columns of `view`. See `Ensemble.regions`."""
    return solution.reported.regions(solution.reported.members[f"{of[:-1]}_coords"] @ view, level)


def regions_of_shape(solution: Solution, view: Array, level: float) -> tuple[Array, Array]:
    """The items' regions around their places, less any doubt about a size that says nothing."""
    shown = solution.reported
    space = solution.problem.structure.space
    places = solution.configuration
    points = shown.members["item_coords"]
    if space and space.has_free_size:
        points = unit_size(points) * np.sqrt(np.mean(places**2))
    return shown.regions(points @ view, level, places @ view)


def shares_of_dimensions(solution: Solution, view: Array) -> Array:
    """How much of the items' variance lies along each column; for vectors, of their scores'."""
    space = solution.problem.structure.space
    assert space
    items = solution.configuration
    items = items - items.mean(0)
    carried = np.eye(space.n_dims)
    if space.has_directions:
        draws = solution.shown.values[f"{space.sides[-1][:-1]}_coords"]
        carried = np.mean(draws.mT @ draws, axis=0)
    turn = np.linalg.qr(np.c_[view, np.eye(space.n_dims)])[0]
    parts = np.sum((items @ turn) ** 2, axis=0) * np.diag(turn.T @ carried @ turn)
    return parts[: view.shape[1]] / (parts.sum() or 1)


def feature_correlations(
    solution: Solution, features: Sequence[str] | None, of: str
) -> pd.DataFrame:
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
