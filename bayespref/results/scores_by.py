"""What a fit expects of imagined subjects who differ in one feature."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values
from bayespref.data.features.coding import Coding
from bayespref.errors import DataError, listing, suggestion
from bayespref.io.labels import positions
from bayespref.models.order_statistics.tables import scale_columns
from bayespref.models.solution import Solution

SHOWN = {
    "score": "Score",
    "unit_scale": "0-1 scale",
    "probability": "Probability",
    "share": "Share",
}
_N_POINTS = 25


def scores_by(
    solution: Solution, feature: str, show: str, items: Sequence[object] | None, level: float | None
) -> tuple[Array, pd.Index, Array]:
    """The feature's values, the items, and (estimate, lower, upper) by value by item."""
    names = solution.problem.model.features_of("subject")
    data = solution.problem.data
    if feature not in names:
        raise DataError(
            f"{feature!r} is not one of the model's subject_features.{suggestion(feature, names)}"
        )
    chosen = np.arange(len(data.items)) if items is None else positions(items, data.items)
    if items is not None and (chosen < 0).any():
        raise DataError(
            f"The fit has no item {listing(np.array(items, dtype=object)[chosen < 0])}."
        )
    coding = Coding(data.subject_table, data.subjects, names)
    grid, columns = coding.sweep(feature, _N_POINTS)
    structure = solution.problem.structure
    response = solution.problem.response

    def quantity(values: Values) -> Values:
        score = structure.typical_scores(values, columns)
        if not response.is_likelihood:
            return {
                show: structure.presentation.item_columns({"item_score": score})[show][..., chosen]
            }
        probability = (
            response.chance_of_best(score) if show in ("probability", "share") else 1 + 0 * score
        )
        return {show: scale_columns(score, probability)[show][..., chosen]}

    return grid, data.items[chosen], solution.reported.bands(quantity, level)[show]
