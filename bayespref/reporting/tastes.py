"""What findings are computed from: subjects' scores for the items, or for a feature's values."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayespref.arrays import Array, Values, n_draws
from bayespref.ensembles import Drawn, Ensemble
from bayespref.errors import DataError
from bayespref.market.choosers import Choosers, Groups
from bayespref.market.features import Sweeps
from bayespref.market.simulator import evenly
from bayespref.prediction import showing_all
from bayespref.results import Fit, Posterior, solution_of

ITEMS = "item"
_MOST_SCORES, _FEWEST_DRAWS = 3e7, 100
_POINTS_ON_A_CURVE = 3


def descriptors(fit: Fit) -> pd.DataFrame:
    """The items' numeric features that vary, whether or not the model uses them."""
    table, columns = fit.data.item_table, {}
    items = fit.data.items[table.describes(fit.data.items)]
    for name in table.feature_names():
        with suppress(DataError):
            if (column := table.select(name, items)).dtype == float and column.nunique() > 1:
                columns[name] = column
    return pd.DataFrame(columns, items)


class Tastes:
    """`grids` has the values of each feature, or else the items under the name "item"."""

    def __init__(self, fit: Fit) -> None:
        solution, data = solution_of(fit), fit.data
        structure, self.fit = solution.problem.structure, fit
        self._items = data.items[data.item_table.describes(data.items)]
        self.grids: dict[str, Array] = {ITEMS: self._items.to_numpy(object)}
        self._sweeps = None
        if structure.features and list(fit.model.features_of("item")) != [ITEMS]:
            self._sweeps = Sweeps(solution, _POINTS_ON_A_CURVE if structure.is_curved else 2)
            self.grids = self._sweeps.grids
        self.ensemble: Ensemble = solution.shown
        if isinstance(fit, Posterior):
            each = len(Choosers.of(solution)) * sum(map(len, self.grids.values()))
            wanted = max(int(_MOST_SCORES / each), _FEWEST_DRAWS)
            values = solution.shown.values
            self.ensemble = Drawn(evenly(values, min(wanted, n_draws(values))))
        self._solution = replace(solution, ensemble=self.ensemble, shown=self.ensemble)

    @property
    def has_features(self) -> bool:
        return self._sweeps is not None

    def means(self, by: Groups = None) -> tuple[Values, pd.Index | None]:
        """Members by groups by each grid, centred; and the groups."""
        choosers = Choosers.of(self._solution, by=by)
        parts = [
            {name: choosers.average(own, values) for name, own in batch.items()}
            for batch, values in self._scores(choosers, self.ensemble.members)
        ]
        means = {name: np.concatenate([part[name] for part in parts]) for name in self.grids}
        centred = {name: own - own.mean(2, keepdims=True) for name, own in means.items()}
        return centred, choosers.groups

    def favourites(self) -> Values:
        """Draws by each grid: the share of subjects for whom that is the best."""
        choosers = Choosers.of(self._solution)
        parts = [
            {
                name: choosers.average(np.eye(own.shape[-1])[own.argmax(-1)], values)[:, 0]
                for name, own in batch.items()
            }
            for batch, values in self._scores(choosers, self.ensemble.values)
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in self.grids}

    def chance(self, scores: Array, position: int, sign: int = 1) -> float:
        """From members by things: that this one is truly the highest, or the lowest."""
        if len(scores) == 1:
            return np.nan
        rivals = np.argsort(-sign * scores.mean(0))[:50]
        draws = sign * self.ensemble.as_draws(scores[:, np.r_[position, rivals]])
        return float(np.mean(draws[:, 0] >= draws.max(1) - 1e-9))

    def _scores(self, choosers: Choosers, values: Values) -> Iterator[tuple[Values, Values]]:
        if self._sweeps:
            yield from self._sweeps.scores(values, choosers.position)
            return
        scoring = showing_all(self._solution, values, choosers.labels, self._items)
        for score, own, _ in scoring.by_draws():
            yield {ITEMS: choosers.split(score)}, own

    def phrase(self, name: str, position: int) -> str:
        """One of a grid's entries, as something to prefer."""
        grid = self.grids[name]
        if name == ITEMS:
            return f"“{grid[position]}”"
        if grid.dtype == object:
            return f"{name} “{grid[position]}”"
        if 0 < position < len(grid) - 1:
            return f"middling {name}"
        if (grid[0], grid[-1]) == (0, 1):
            return f"{'having' if position else 'not having'} {name}"
        return f"{'higher' if position else 'lower'} {name}"
