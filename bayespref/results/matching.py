"""One configuration against another."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import subspace_angles

from bayespref.errors import DataError, counted, listing, require_option
from bayespref.features.coordinates import dimension_names, numeric_table
from bayespref.features.tables import Features
from bayespref.models.spaces.orientation import procrustes
from bayespref.reading.labels import positions
from bayespref.reading.table import Source
from bayespref.results.fit import Fit, solution_of
from bayespref.results.maps import SIDES, coordinates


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
        return coordinates(solution_of(given), of)
    require_option("of", of, SIDES)
    names = Features.read(given, of[:-1]).feature_names()
    named = [name for name in dimension_names(len(names)) if name in names]
    return numeric_table(given, of[:-1], named or names, "A configuration")
