"""Items' residuals among the values of a scale."""

from collections.abc import Callable

import numpy as np

from bayespref.core.arrays import Array, Values
from bayespref.core.assembly import Part
from bayespref.data.features.coding import Coding
from bayespref.data.features.roster import Roster
from bayespref.models.base import DEFAULT_SPREAD, WIDE_SPREAD
from bayespref.models.populations import ItemResiduals
from bayespref.models.scale.bends import Bends
from bayespref.models.structure import Setting


def scale_residuals(
    setting: Setting,
    items: Coding,
    expected: Callable[[Values], Array] | None = None,
    n_segments: int = 1,
) -> ItemResiduals:
    return setting.item_residuals(
        items, WIDE_SPREAD, DEFAULT_SPREAD, n_segments=n_segments, expected=expected
    )


def with_departures(part: Part, bends: Bends, residuals: ItemResiduals | None) -> Part:
    """A scale's Stan half, with what it needs to know of its bends and any residuals."""
    options, data = bends.stan()
    if residuals:
        options = options | residuals.stan()[0]
        data = data | residuals.stan()[1]
    options["item_residual"] = residuals is not None
    return Part(part.file, {**part.options, **options}, {**part.data, **data})


def with_residuals(values: Values, residuals: ItemResiduals, raw: Values) -> Values:
    residual = residuals.residuals(raw)[..., 0]
    added = {"item_residual": residual, "item_score": values["item_score"] + residual}
    return values | residuals.natural(raw) | added


def all_residuals(
    values: Values, residuals: ItemResiduals, items: Roster, rng: np.random.Generator
) -> Array:
    """Draws by the fitted items, and then the new."""
    fitted = values["item_residual"]
    if not len(items.new):
        return fitted
    return np.hstack([fitted, residuals.of_new(items, fitted[..., None], values, rng)[..., 0]])
