"""How the additive models are shown, in the terms of Takane (1984)."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values
from bayespref.core.cells import Cells
from bayespref.errors import DataError
from bayespref.models.additive.factors import Factors
from bayespref.models.presentation import (
    WEIGHTS_PICTURE,
    Effects,
    Presentation,
    scale_pictures,
    score_column,
)
from bayespref.models.structure import (
    Setting,
    Structure,
)

DIMS = {
    "item_score": ("item",),
    "effect": ("term",),
    "weight": ("subject", "factor"),
    "mean_weight": ("factor",),
    "weight_slope": ("factor", "subject_feature"),
    "weight_spread": ("factor",),
}


class AdditiveStructure(Structure):
    """The tables and pictures of both structures: normalised effects, weights and importance."""

    setting: Setting
    factors: Factors
    is_weighted = False
    _coefficients: Sequence[str]

    @abstractmethod
    def _weights_and_ranges(self, values: Values) -> tuple[Array, Array]:
        """Draws by subjects by factors: the weight, and the range of the subject's effects."""

    def _weight_columns(self, values: Values) -> Values:
        weights = self._weights_and_ranges(values)[0]
        return {name: weights[..., n] for n, name in enumerate(self.factors.names)}

    def _importance_columns(self, values: Values) -> Values:
        ranges = self._weights_and_ranges(values)[1]
        shares = ranges / np.maximum(ranges.sum(-1, keepdims=True), 1e-300)
        return {name: shares[..., n] for n, name in enumerate(self.factors.features)}

    def _subject_columns(self, values: Values) -> Values:
        weights = self._weight_columns(values)
        importance = self._importance_columns(values)
        columns = {f"{name}_weight": weights[name] for name in weights}
        return columns | {f"{name}_importance": importance[name] for name in importance}

    @property
    def presentation(self) -> Presentation:
        factors = self.factors
        data = self.setting.data

        def mean_effects(values: Values) -> pd.Series:
            mean = factors.normalised(values["effect"].mean(0))[0]
            return pd.Series(mean, factors.index, name="effect")

        def means_by_subject(columns: Values) -> pd.DataFrame:
            means = np.column_stack([column.mean(0) for column in columns.values()])
            return pd.DataFrame(means, data.subjects, pd.Index(list(columns), name="factor"))

        effects = Effects(factors.terms, factors.term_factor, self._weighted_effects)
        pictures = scale_pictures(len(data.items) if self._scores_items else 0, effects)
        if self.is_weighted:
            pictures.append(WEIGHTS_PICTURE)
        return Presentation(
            item_columns=score_column if self._scores_items else lambda _: {},
            pictures=pictures.copy,
            coefficients=self._coefficients,
            subject_columns=self._subject_columns,
            weight_columns=self._weight_columns,
            importance_columns=self._importance_columns,
            tables={
                "effects": mean_effects,
                "weights": lambda values: means_by_subject(self._weight_columns(values)),
                "importance": lambda values: means_by_subject(self._importance_columns(values)),
            },
            effects=effects,
        )

    @property
    def _scores_items(self) -> bool:
        """Whether cells are single items, and not pairs."""
        return self.setting.cells.other is None

    @property
    def features(self) -> Factors | None:
        return self.factors if self._scores_items else None

    def _weighted_effects(self, values: Values) -> Array:
        """The effects times their mean weights, so that factors can be compared."""
        return values["effect"] * values["mean_weight"][:, self.factors.term_factor]

    def _item_scores(self, effects: Array) -> Values:
        if not self._scores_items:
            return {}
        level = self.factors.columns
        by_factor = np.where(level >= 0, effects[:, level + self.factors.first_term], 0)
        return {"item_score": by_factor.sum(2)}

    def _item_design(self) -> Array:
        """Items by terms."""
        if not self._scores_items:
            raise DataError(
                "This fit scores pairs of items, not single items. Its coefficients show how the "
                "subjects' features matter."
            )
        item = np.arange(len(self.setting.data.items))
        return self.factors.cell_columns(self.factors.columns, Cells(np.zeros_like(item), item))
