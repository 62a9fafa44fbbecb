"""Removing a preference map's invariances from its draws."""

import numpy as np

from bayespref.core.arrays import Array, Values
from bayespref.models.spaces.orientation import (
    consensus,
    positive_extremes,
    principal_axes,
    procrustes,
    turned,
)


def aligned(values: Values, reference: Values | None, ideal_point: bool, on_items: bool) -> Values:
    """Match the draws to one `reference`; or to each other, on one side's principal axes."""
    leading = "item_coords" if on_items else "subject_coords"
    if not ideal_point:
        # Any invertible matrix leaves a . b unchanged. Giving one side a mean square of 1 in
        # every direction leaves only a rotation, and puts all the size on the other side.
        unit = values["subject_coords" if on_items else "item_coords"]
        sizes, axes = np.linalg.eigh(unit.mT @ unit / unit.shape[1])
        root = np.sqrt(np.maximum(sizes, 1e-12 * sizes[:, -1:] + 1e-300))[:, None]
        stretch = axes * root @ axes.mT
        shrink = axes / root @ axes.mT
        values = _moved(values, *((stretch, shrink) if on_items else (shrink, stretch)))
    matched = "item_coords" if ideal_point else leading
    if reference is not None:
        turns = procrustes(values[matched], reference[matched][0])
    else:
        turns = consensus(values[matched])
        mean = (values[leading] @ turns).mean(0)
        is_direction = not (on_items or ideal_point)
        turns = turns @ principal_axes(mean if is_direction else mean - mean.mean(0))
        turns = turns * positive_extremes((values["item_coords"] @ turns).mean(0))
    return _moved(values, turns, turns)


def _moved(values: Values, items: Array, subjects: Array) -> Values:
    """Transform each side, and everything that is measured in its coordinates."""
    moved = dict(values)
    for name in values.keys() & {"item_coords", "gamma"}:
        moved[name] = values[name] @ items
    for name in values.keys() & {"subject_coords", "alpha", "subject_mean"}:
        moved[name] = turned(values[name], subjects)
    if "subject_covariance" in values:
        moved["subject_covariance"] = subjects.mT @ values["subject_covariance"] @ subjects
    if "item_covariance" in values:
        moved["item_covariance"] = covariance = items.mT @ values["item_covariance"] @ items
        moved["item_spread"] = np.sqrt(np.diagonal(covariance, 0, 1, 2).mean(1))
    return moved
