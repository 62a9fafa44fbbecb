"""Items that their features define, and what the fitted ones say of a new one's dispersion.

Among profiles that differ only in numbers, such as a price, the log dispersion is taken as a
Brownian motion in those numbers, and is predicted by ordinary kriging. With one number that is a
straight line between the fitted profiles, and level beyond them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from bayespref.core.arrays import Array, group_rows
from bayespref.data import Judgments
from bayespref.data.features.columns import as_numbers
from bayespref.data.features.tables import Roster
from bayespref.io.labels import as_text, fold

_MOST_VARIANCE = 2
"""That of the difference between two unrelated items, which a number's whole range apart has."""


@dataclass(frozen=True, eq=False)
class Profiles:
    """The model's features of the fitted items, and those items' positions. None is left out."""

    fitted: pd.DataFrame
    position: Array

    @classmethod
    def of(cls, data: Judgments, features: Sequence[str], levelled: Sequence[str]) -> Self | None:
        """None if items have names, so that these features do not say which is which."""
        table = data.item_table
        has_all = set(map(fold, table.feature_names())) <= set(map(fold, features))
        if not ((table.are_profiles and has_all) or "item" in features):
            return None
        columns = {
            name: table.select(name, data.described_items, name in levelled, with_gaps=True)
            for name in features
        }
        return cls(pd.DataFrame(columns), np.flatnonzero(table.describes(data.items)))

    def kriged(self, items: Roster, logs: Array) -> tuple[Array, Array]:
        """Predict the new items' log dispersions from the fitted items', which are draws by items.

        Returns:
            Draws by new items; and the error of each, in standard deviations of all items' logs.
        """
        group, numbers = self._coded(items)
        fitted_group, new_group = np.split(group, [len(self.fitted)])
        fitted_numbers, new_numbers = np.split(numbers, [len(self.fitted)])
        mean = np.zeros((len(logs), len(items.new)))
        variance = np.ones(len(items.new))
        for shared in np.intersect1d(fitted_group, new_group):
            is_known = fitted_group == shared
            is_asked = new_group == shared
            known = fitted_numbers[is_known]
            # The last row and column make the weights sum to 1.
            system = np.pad(cdist(known, known), (0, 1), constant_values=1)
            system[-1, -1] = 0
            target = np.vstack([cdist(known, new_numbers[is_asked]), np.ones(is_asked.sum())])
            weights = np.linalg.lstsq(system, target)[0]
            mean[:, is_asked] = logs[:, self.position[is_known]] @ weights[:-1]
            variance[is_asked] = np.sum(weights * target, axis=0)
        return mean, np.sqrt(variance.clip(0, _MOST_VARIANCE))

    def _coded(self, items: Roster) -> tuple[Array, Array]:
        """For fitted and then new items: a code for their levels, and their scaled numbers."""
        n_items = len(self.fitted) + len(items.new)
        levels = [np.zeros(n_items, dtype=np.int64)]
        numbers = [np.zeros(n_items)]
        for name, fitted in self.fitted.items():
            new = items.select(str(name), fitted.dtype != float, bool(fitted.isna().any()))
            if fitted.dtype == float:
                span = fitted.max() - fitted.min()
                numbers.append(np.nan_to_num(np.r_[fitted, as_numbers(new)] / (span or 1)))
            else:
                texts = pd.Series([*fitted, *new], dtype=object).map(as_text, na_action="ignore")
                levels.append(1 + pd.factorize(texts)[0])
        return group_rows(levels)[0], np.column_stack(numbers)
