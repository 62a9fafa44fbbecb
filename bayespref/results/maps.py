"""Reading maps: features against dimensions, and one configuration against another."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import subspace_angles
from scipy.special import gammaincinv

from bayespref.arrays import Array
from bayespref.data.features import Features
from bayespref.data.labels import positions
from bayespref.data.table import Source
from bayespref.errors import DataError, counted, listing, require_option
from bayespref.models.orientation import procrustes
from bayespref.models.tables import dimension_names, numeric_table
from bayespref.results.estimate import Estimate
from bayespref.results.fit import Fit

SIDES = ("items", "subjects")


def coordinates(fit: Fit, of: str) -> pd.DataFrame:
    """The estimated or mean coordinates of one side of a map."""
    require_option("of", of, SIDES)
    draws = fit._shown._values.get(f"{of[:-1]}_coords")
    if draws is None:
        raise DataError(f"{fit.model!r} gives the {of} no coordinates.")
    return pd.DataFrame(draws.mean(0), getattr(fit.data, of), dimension_names(draws.shape[2]))


def regions(fit: Fit, of: str, dims: Sequence[int], level: float) -> tuple[Array, Array]:
    """Each point's elliptical region in these dimensions: (x - centre)' shape^-1 (x - centre) <= 1.

    For a posterior it holds `level` of the draws. For an estimate it is the asymptotic confidence
    ellipse, or NaN where there is none.
    """
    name, shown = f"{of[:-1]}_coords", list(dims)
    draws = fit._shown._values[name][..., shown]
    centres = draws.mean(0)
    if isinstance(fit, Estimate):
        deviations = fit._deviations(fit._ensemble[name][..., shown])
        covariances = np.einsum("dpa,dpb->pab", deviations, deviations)
        return centres, covariances * 2 * gammaincinv(len(shown) / 2, level)
    deviations = draws - centres
    covariances = np.einsum("dpa,dpb->pab", deviations, deviations) / len(draws)
    distances = np.einsum("dpa,pab,dpb->dp", deviations, np.linalg.pinv(covariances), deviations)
    return centres, covariances * np.quantile(distances, level, axis=0)[:, None, None]


def feature_correlations(fit: Fit, features: Sequence[str] | None, of: str) -> pd.DataFrame:
    points, noun = coordinates(fit, of), of[:-1]
    table: Features = getattr(fit.data, f"{noun}_table")
    names = [features] if isinstance(features, str) else features
    names = names or getattr(fit.model, f"{noun}_features", ()) or table.feature_names()
    if not names:
        raise DataError(f"The data have no features of the {of}. Pass them as {of}=...")
    selected = pd.concat([table.select(name, points.index) for name in names], axis=1)
    terms = pd.get_dummies(selected, prefix_sep="=", dtype=float)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = {name: terms.corrwith(points[name]) for name in points}
    return pd.DataFrame(correlations).rename_axis(index="feature", columns="dimension")


@dataclass(frozen=True)
class Match:
    """How well one configuration matches another.

    Attributes:
        aligned: The first configuration, moved, turned and scaled to lie nearest the second.
        disparity: What is left of their difference, from 0 (the same shape) to 1.
        canonical_correlations: Their agreement under any linear transformation, largest first.
    """

    aligned: pd.DataFrame
    disparity: float
    canonical_correlations: tuple[float, ...]


def match(configuration: Fit | Source, target: Fit | Source, *, of: str = "items") -> Match:
    """Match two configurations by Procrustes analysis and by canonical correlation.

    Each is a fitted map or a table of coordinates by label. They must have the same labels, but
    may differ in their number of dimensions. `of` says which side of a fit to take.
    """
    source, goal = (_configuration(one, of) for one in (configuration, target))
    for one, other in ((source, goal), (goal, source)):
        alone = one.index[positions(one.index, other.index) < 0]
        if len(alone):
            raise DataError(f"Only one of the two configurations has {listing(alone)}.")
    n_dims = max(source.shape[1], goal.shape[1])
    points = [source.to_numpy(), goal.to_numpy()[positions(source.index, goal.index)]]
    a, b = (np.pad(one - one.mean(0), [(0, 0), (0, n_dims - one.shape[1])]) for one in points)
    if not (a.any() and b.any()):
        raise DataError(f"A configuration of {counted(len(a), 'point')} in one place has no shape.")
    turned = a @ procrustes(a, b)
    fitted = turned * np.sum(turned * b) / np.sum(a**2)
    centre = np.pad(points[1].mean(0), (0, n_dims - goal.shape[1]))
    return Match(
        pd.DataFrame(fitted + centre, source.index, dimension_names(n_dims)),
        float(np.sum((fitted - b) ** 2) / np.sum(b**2)),
        tuple(np.cos(subspace_angles(a, b))[::-1].tolist()),
    )


def _configuration(given: Fit | Source, of: str) -> pd.DataFrame:
    if isinstance(given, Fit):
        return coordinates(given, of)
    require_option("of", of, SIDES)
    names = Features.read(given, of[:-1]).feature_names()
    named = [name for name in dimension_names(len(names)) if name in names]
    return numeric_table(given, of[:-1], named or names, "A configuration")
