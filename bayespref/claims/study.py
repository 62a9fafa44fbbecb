"""What claims are computed from: subjects' scores for the items, or for a feature's values."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from bayespref.answers.averaging import FEWEST_SUBJECTS, Averaging, BySubject
from bayespref.answers.dummies import combined_of
from bayespref.answers.features import MeanImportance
from bayespref.answers.groups import Groups
from bayespref.answers.ranges import Ranges, studied
from bayespref.answers.ranks import scores_of
from bayespref.answers.selection import chose_only_none
from bayespref.answers.sweeps import Sweeps
from bayespref.claims.claim import ITEMS, Entry
from bayespref.claims.evidence import Evidence
from bayespref.core.arrays import Array, Values
from bayespref.errors import DataError
from bayespref.io.money import are_codes
from bayespref.models.clusters import effective_subjects
from bayespref.models.solution import Solution

_MOST_SCORES = 3e7
_FEWEST_DRAWS = 200
_POINTS_ON_A_CURVE = 3


def descriptors(solution: Solution) -> pd.DataFrame:
    """The items' numeric features that vary, whether or not the model uses them."""
    data = solution.problem.data
    columns = {}
    table = data.item_table
    items = data.described_items
    for name in table.feature_names():
        with suppress(DataError):
            if (column := table.select(name, items)).dtype == float and column.nunique() > 1:
                columns[name] = column
    return pd.DataFrame(columns, items)


class Study:
    """The heaviest mode of a fit, with all its subjects averaged as answers average them."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution.heaviest
        self.problem = solution.problem
        data = self.problem.data
        self.items = data.described_items
        n_subjects = data.n_effective
        has_several = len(data.subjects) > 1
        self.is_small = has_several and n_subjects < FEWEST_SUBJECTS - 1e-9
        self.among = "fitted" if self.is_small else "population"
        self.averaging = self.by(None)
        df = n_subjects - 1 if has_several and not self.is_small else np.inf
        if self.solution.widened and not self.is_small:
            df = max(effective_subjects(data) - 1, 1)
        self.evidence = Evidence(self.averaging.ensemble, df)

    def by(self, groups: Groups) -> Averaging:
        return Averaging.of(self.solution, by=groups, among=self.among)

    @cached_property
    def sweeps(self) -> Sweeps | None:
        structure = self.problem.structure
        if not structure.features or set(self.problem.model.features_of("item")) <= {ITEMS}:
            return None
        return Sweeps(
            self.solution, _POINTS_ON_A_CURVE if structure.is_curved else 2, self.combined
        )

    @cached_property
    def products(self) -> pd.DataFrame:
        """The features that have columns of their own."""
        if not self.sweeps:
            return pd.DataFrame()
        coding = [column for columns in self.combined.values() for column in columns]
        return studied(self.solution).drop(columns=coding)

    @cached_property
    def grids(self) -> dict[str, Array]:
        """The values of each feature, or else the items."""
        if not self.sweeps:
            return {ITEMS: self.items.to_numpy(object)}
        return {name: grid[self._kept(name, grid)] for name, grid in self.sweeps.grids.items()}

    def _kept(self, name: str, grid: Array) -> list[int] | slice:
        """A number that took two values has no middle."""
        return (
            [0, -1] if grid.dtype != object and self.products[name].nunique() == 2 else slice(None)
        )

    def split(self, scores: Array) -> Values:
        """Those of `each`, by grid."""
        if not self.sweeps:
            return {ITEMS: scores}
        parts = self.sweeps.split(scores)
        grids = self.sweeps.grids
        return {name: own[..., self._kept(name, grids[name])] for name, own in parts.items()}

    def entry(self, name: str, position: int) -> Entry:
        return Entry(name, self.grids[name], int(position))

    def each(self, averaging: Averaging) -> BySubject:
        if self.sweeps:
            return self.sweeps.each(averaging.respondents)
        return scores_of(averaging, self.items)

    def mean(self, averaging: Averaging, each: BySubject) -> Array:
        """From fewer draws, where all would take long."""
        n_scores = len(averaging.respondents) * sum(map(len, self.grids.values()))
        return averaging.mean(each, max(int(_MOST_SCORES / n_scores), _FEWEST_DRAWS))

    def means_by(self, groups: Groups) -> Values:
        """Members by groups by each grid, measured from the grid's average."""
        averaging = self.by(groups)
        return centred(self.split(self.mean(averaging, self.each(averaging))))

    @cached_property
    def means(self) -> Values:
        """Members by each grid."""
        return {name: own[:, 0] for name, own in self.means_by(None).items()}

    @cached_property
    def trends(self) -> Values:
        """The same with every number's worth along its straight line."""
        structure = self.problem.structure
        if not structure.bent_levels:
            return self.means
        each = self.each(self.averaging)
        scores = self.mean(self.averaging, lambda values: each(structure.straightened(values)))
        return centred(self.split(scores[:, 0]))

    def favourites(self, margin: float) -> tuple[Values, Values]:
        """By grid: the share who put each entry first, and who put another far above it."""

        def marks(values: Values) -> Iterator[tuple[Array, Values]]:
            for score, own in self.each(self.averaging)(values):
                behind = [one.max(-1, keepdims=True) - one for one in self.split(score).values()]
                is_best = [(one == 0) / (one == 0).sum(-1, keepdims=True) for one in behind]
                yield np.concatenate([*is_best, *(one > margin for one in behind)], axis=-1), own

        ends = np.cumsum([len(grid) for grid in self.grids.values()])
        best, beaten = (
            dict(zip(self.grids, np.split(half, ends[:-1], axis=1), strict=True))
            for half in np.split(self.mean(self.averaging, marks)[:, 0], 2, axis=1)
        )
        return best, beaten

    @cached_property
    def combined(self) -> dict[str, list[str]]:
        """By feature, the columns that code it."""
        return combined_of(self.solution, True)

    @cached_property
    def mean_importance(self) -> MeanImportance | None:
        """If there are several features."""
        structure = self.problem.structure
        model = self.problem.model
        if not (structure.features or "importance" in structure.presentation.tables):
            return None
        if len(model.features_of("item")) < 2 or chose_only_none(self.solution):
            return None
        found = MeanImportance.of(self.averaging, self.combined)
        return found if len(found.features) > 1 else None

    @property
    def importance(self) -> tuple[pd.Index, Array] | None:
        """Those features, and members by them."""
        found = self.mean_importance
        return None if found is None else (found.features, found.fitted[:, 0])

    @property
    def features(self) -> list[str]:
        """The names of the grids, the most important first."""
        if not (self.sweeps and self.importance):
            return list(self.grids)
        names, importance = self.importance
        return list(names[np.argsort(-self.evidence.estimate(importance), kind="stable")])

    @property
    def constrained(self) -> list[str]:
        """The features whose direction the model was told, in any of their columns."""
        owner = {column: name for name, columns in self.combined.items() for column in columns}
        told = self.problem.model.options.get("monotone") or ()
        return list(dict.fromkeys(owner.get(name, name) for name in told))

    @cached_property
    def uneven(self) -> dict[str, list[str]]:
        return Ranges(self.solution).uneven if self.sweeps else {}

    @property
    def never_alike(self) -> dict[str, str]:
        """The features that interact with such a number, so that no one value suits all levels."""
        pairs = ((other, name) for name, others in self.uneven.items() for other in others)
        return dict(pair for pair in pairs if Ranges(self.solution).interact(*pair))

    @cached_property
    def coded(self) -> list[str]:
        """The features whose values look like codes for levels."""
        return [str(name) for name, own in self.products.items() if are_codes(list(own.unique()))]

    @property
    def coded_numbers(self) -> list[str]:
        """Those of them that were taken as amounts, where that makes a difference."""
        own = {name: self.products[name] for name in self.coded}
        return [name for name in own if own[name].dtype == float and own[name].nunique() > 2]


def centred(scores: Values) -> Values:
    return {name: own - own.mean(-1, keepdims=True) for name, own in scores.items()}
