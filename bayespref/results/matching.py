"""One configuration against another."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
from scipy.linalg import subspace_angles

from bayespref.core.arrays import Array
from bayespref.data.features.coordinates import dimension_names, numeric_table
from bayespref.data.features.tables import Features
from bayespref.errors import DataError, counted, listing, require_option
from bayespref.io.labels import as_text, positions
from bayespref.io.table import Source
from bayespref.models.geometry import procrustes
from bayespref.results.fit import Fit, solution_of
from bayespref.results.maps import COEFFICIENTS, SIDES, coefficients, coordinates

Configuration = Fit | Source | Mapping[str, Source]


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


def match(configuration: Configuration, target: Configuration, *, of: str = "items") -> Match:
    """Match two configurations by Procrustes analysis and by canonical correlation.

    Args:
        configuration: A fitted map, or a table of coordinates by label.
        target: The same, with the same labels. It may have another number of dimensions.
        of: "items", "subjects" or "segments" for one side of a map. "joint" takes both sides as one
            configuration; give tables as {"items": table, "subjects": table}. "gamma" and "alpha"
            take the coefficients of the items' and subjects' features, which are turned but not
            moved. Beside a fit, a table of those is in the units of the fit's features, and both
            are compared per standard deviation of each.

    Returns:
        A `Match`, with the `aligned` configuration, its `disparity` and the
        `canonical_correlations`.
    """
    source, source_unit = read_configuration(configuration, of)
    goal, goal_unit = read_configuration(target, of)
    _require_labels(source.index, goal.index)
    _require_labels(goal.index, source.index)
    goal = goal.iloc[positions(_keys(source.index), _keys(goal.index))]
    source_scale = _scale(source.index, source_unit, goal_unit)
    goal_scale = _scale(source.index, goal_unit, source_unit)
    n_dims = max(source.shape[1], goal.shape[1])
    a = np.pad(source.to_numpy() * source_scale, [(0, 0), (0, n_dims - source.shape[1])])
    b = np.pad(goal.to_numpy() * goal_scale, [(0, 0), (0, n_dims - goal.shape[1])])

    centred_a = a - a.mean(0)
    centred_b = b - b.mean(0)
    if not (centred_a.any() and centred_b.any()):
        raise DataError(f"A configuration of {counted(len(a), 'point')} in one place has no shape.")
    centre = np.zeros(n_dims)
    if of not in COEFFICIENTS:
        centre = b.mean(0)
        a = centred_a
        b = centred_b
    turned = a @ procrustes(a, b)
    fitted = turned * np.sum(turned * b) / np.sum(a**2)
    return Match(
        pd.DataFrame((fitted + centre) / goal_scale, source.index, dimension_names(n_dims)),
        float(np.sum((fitted - b) ** 2) / np.sum(b**2)),
        tuple(np.cos(subspace_angles(centred_a, centred_b))[::-1].tolist()),
    )


def _require_labels(labels: pd.Index, among: pd.Index) -> None:
    missing = labels[positions(_keys(labels), _keys(among)) < 0]
    if len(missing):
        raise DataError(f"Only one of the two configurations has {listing(_keys(missing))}.")


def _scale(labels: pd.Index, unit: pd.Series | None, fallback: pd.Series | None) -> Array | float:
    """What multiplies each row: its feature's standard deviation, if either side has those."""
    unit = fallback if unit is None else unit
    return 1.0 if unit is None else unit.to_numpy()[positions(labels, unit.index), None]


def read_configuration(given: Configuration, of: str) -> tuple[pd.DataFrame, pd.Series | None]:
    """Points by dimensions; and for a fit's coefficients, their features' standard deviations."""
    require_option("of", of, (*SIDES, "joint", *COEFFICIENTS))
    if of == "joint":
        return _joint_space(given), None
    if isinstance(given, Fit):
        if of in COEFFICIENTS:
            return coefficients(solution_of(given), of)
        return coordinates(solution_of(given), of), None
    if isinstance(given, Mapping) and given and set(given) <= set(SIDES):
        if of not in given:
            raise DataError(f"This configuration has {listing(given)}, but no {of}.")
        given = given[of]
    noun = "feature" if of in COEFFICIENTS else of.removesuffix("s")
    table = cast(Source, given)
    names = Features.read(table, noun).feature_names()
    named = [name for name in dimension_names(len(names)) if name in names]
    return numeric_table(table, noun, named or names, "A configuration"), None


def _joint_space(given: Configuration) -> pd.DataFrame:
    """By (side, label), since an item and a subject may have the same label."""
    if isinstance(given, pd.DataFrame) and given.index.nlevels == 2:
        given = {side: rows.droplevel(0) for side, rows in given.groupby(level=0, sort=False)}
    if isinstance(given, Fit):
        people = "segments" if "segment_coords" in solution_of(given).values else "subjects"
    elif isinstance(given, Mapping) and set(given) in ({"items", other} for other in SIDES[1:]):
        (people,) = set(given) - {"items"}
    else:
        raise DataError(
            'A joint space needs both sides. Pass a fit, or {"items": table, "subjects": table}.'
        )
    sides = {side: read_configuration(given, side)[0] for side in ("items", people)}
    items, others = (list(table.columns) for table in sides.values())
    if sorted(items) != sorted(others):
        raise DataError(
            f"The items have the dimensions {listing(items)}, but the {people} {listing(others)}."
        )
    return pd.concat(sides, names=["side", "label"])


def _keys(index: pd.Index) -> list[object]:
    if index.nlevels == 1:
        return list(index)
    return [f"{side[:-1]} {as_text(label)}" for side, label in index]
