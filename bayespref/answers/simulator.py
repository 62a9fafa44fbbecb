"""Everything that shares depend on, as plain arrays, for a page that computes them by itself.

In every model with features, a subject's score is a polynomial of degree 2 in the *variables* of a
product: each level but the first, each number scaled from -1 to 1, a tent function for each level
at which a number bends, and where items have residuals, which product it is. The coefficients are
found by scoring a few products, so nothing here knows the model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from bayespref.answers.groups import Respondents
from bayespref.answers.market import products, tells_items_apart
from bayespref.answers.studied import nests_of, studied
from bayespref.core.arrays import Array, Values, n_draws
from bayespref.data.features.tables import Features
from bayespref.io.labels import positions
from bayespref.io.table import Table
from bayespref.models.prediction import showing_all
from bayespref.models.responses.nested import coefficients_of
from bayespref.models.scoring import Scoring
from bayespref.models.solution import Solution

Term = tuple[int, ...]
"""The variables that are multiplied together."""


_N_NEWCOMERS = 8
_NEW = "\N{OBJECT REPLACEMENT CHARACTER}"
"""Starts the labels of products that are no fitted items."""


@dataclass(frozen=True)
class Variable:
    """A `level` of a feature, or a number that was studied from `low` to `high`."""

    feature: str
    level: str | None = None
    low: float = 0
    high: float = 1


@dataclass(frozen=True)
class Tent:
    """Is 1 at the `peak` among a number's scaled `knots`, 0 at the others, and linear between.

    `variable` is that number's position among the variables.
    """

    variable: int
    knots: list[float]
    peak: int


class Simulator:
    """A term's positions are among the `variables`, `tents` and all `identities` but the first.

    The identities are those of the market's products and of some newcomers, if items have
    residuals or dispersions: each is a fitted item, or else a new one for which those are drawn.
    """

    def __init__(self, solution: Solution, market: pd.DataFrame) -> None:
        self._solution = solution
        self._respondents = Respondents.of(solution)
        self.products = studied(solution, with_nests=True)
        self.nests = nests_of(solution)
        self.none = solution.problem.data.item_table.blank
        self.n_respondents = solution.problem.mixture.n_components * len(self._respondents)
        self.variables: list[Variable] = []
        for name, column in studied(solution).items():
            if column.dtype == float:
                self.variables.append(Variable(str(name), None, column.min(), column.max()))
            else:
                self.variables += [
                    Variable(str(name), level) for level in column.cat.categories[1:]
                ]
        self.tents = list(self._tents())
        self.identities = self._identities(market)
        self.dispersions_go_by_level = list(self.products) == ["item"]
        """Whether a product is the item that it names, and not that of its identity."""
        self.own_terms: list[Term] = []
        self.shared_terms: list[Term] = []
        self._add_terms()

    def _tents(self) -> Iterator[Tent]:
        bent_levels = self._solution.problem.structure.bent_levels
        for n, variable in enumerate(self.variables):
            if variable.feature in bent_levels:
                levels = bent_levels[variable.feature]
                knots = 2 * (levels - variable.low) / (variable.high - variable.low) - 1
                yield from (Tent(n, knots.tolist(), peak) for peak in range(1, len(knots)))

    def _identities(self, market: pd.DataFrame) -> list[object]:
        if not tells_items_apart(self._solution):
            return []
        _, scored, features = products(self._solution, market.rename_axis(None), least=1)
        identities: list[object] = [f"{_NEW} {n}" for n in range(len(market) + _N_NEWCOMERS)]
        for n, label in enumerate(scored[: len(market)]):
            identities[n] = features.variant_of.get(label, identities[n])
        return identities

    def _add_terms(self) -> None:
        problem = self._solution.problem
        structure = problem.structure
        assert structure.features
        n_variables = len(self.variables)
        self.own_terms += [(n,) for n in range(n_variables)]
        self.own_terms += self._pairs(structure.features.crossed)
        is_weighted = structure.space and structure.space.is_weighted
        curved_terms = self.own_terms if is_weighted else self.shared_terms
        if structure.is_curved:
            curved_terms += self._pairs()
            curved_terms += [
                (n, n) for n, variable in enumerate(self.variables) if not variable.level
            ]
        monotone = problem.model.options.get("monotone") or ()
        for n, tent in enumerate(self.tents, n_variables):
            is_own = self.variables[tent.variable].feature in monotone  # It scales with the slope.
            (self.own_terms if is_own else self.shared_terms).append((n,))
        first = n_variables + len(self.tents)
        for n in range(first, first + len(self.identities) - 1):
            # On a map a residual is a move, which each subject sees from their own place.
            (self.own_terms if structure.space else self.shared_terms).append((n,))
            if structure.is_curved:
                curved_terms += [(variable, n) for variable in range(n_variables)]

    def _pairs(self, crossed: Sequence[tuple[str, str]] | None = None) -> list[Term]:
        wanted = None if crossed is None else set(map(frozenset, crossed))
        return [
            (m, n)
            for (m, first), (n, second) in combinations(enumerate(self.variables), 2)
            if first.feature != second.feature
            and (wanted is None or {first.feature, second.feature} in wanted)
        ]

    def coefficients(self, values: Values) -> Values:
        """Each array has the draws first. "own" and "sharpness" then have the respondents.

        Returns:
            "own", of each respondent's terms and then their score for any none option; "shared",
            of the terms that all respondents have alike; "sharpness", which multiplies those;
            any "nest", of the nests; and any "dispersion", of the identities or levels and then of
            any none option.
        """
        points = self._points()
        terms = [(), *self.own_terms, *self.shared_terms]
        solver = np.linalg.pinv(np.column_stack([points[:, list(term)].prod(1) for term in terms]))
        for_all = solver[1 + len(self.own_terms) :]
        for_each = solver[: 1 + len(self.own_terms)]
        personal = []
        shared = []
        sharpnesses = []
        scoring = self._scoring(values, points)
        for score, sharpness in self._scores(scoring):
            of_points, of_none = np.split(score, [len(points)], axis=2)
            constant, slopes = np.split(of_points @ for_each.T, [1], axis=2)
            personal.append(np.concatenate([slopes, of_none - constant], axis=2))
            shared.append(of_points[:, 0] @ for_all.T / sharpness[:, :1])
            sharpnesses.append(sharpness)
        arrays = {
            "own": np.vstack(personal),
            "shared": np.vstack(shared),
            "sharpness": np.vstack(sharpnesses),
        }
        if self.nests:
            arrays["nest"] = coefficients_of(values)
        if self._solution.problem.response.item_dispersion.is_estimated:
            arrays["dispersion"] = self._dispersions(scoring, points)
        return arrays

    def _dispersions(self, scoring: Scoring, points: Array) -> Array:
        problem = self._solution.problem
        if self.dispersions_go_by_level:
            item = positions(self.products["item"].cat.categories, problem.data.items)
        else:
            _, example = np.unique(self._identity_of(points), return_index=True)
            item = scoring.tasks.item[example]
        if self.none:
            item = np.append(item, scoring.tasks.item[len(points)])
        return problem.response.item_dispersion.sizes(scoring.values, item)

    def _points(self) -> Array:
        """Products by variables, tents and identities: enough of them to tell the terms apart."""
        n_variables = len(self.variables)
        terms = [(), *self.own_terms, *self.shared_terms]
        points = np.zeros((len(terms), n_variables + len(self.tents) + len(self.identities[1:])))
        for point, term in zip(points, terms, strict=True):
            point[list(term)] = -1 if len(set(term)) < len(term) else 1
        for tent in self.tents:
            # Only beyond the knots does the trend differ from a sum of tents.
            more = np.zeros((3, points.shape[1]))
            more[:, tent.variable] = [tent.knots[tent.peak - 1], tent.knots[tent.peak], 2]
            points = np.vstack([points, more])
        for n, tent in enumerate(self.tents, n_variables):
            heights = np.arange(len(tent.knots)) == tent.peak
            points[:, n] = np.interp(points[:, tent.variable], tent.knots, heights)
        points = np.unique(points, axis=0)
        # In the market's order, new products get the residuals that they have in `shares`.
        return points[np.argsort(self._identity_of(points), kind="stable")]

    def _identity_of(self, points: Array) -> Array:
        is_it = points[:, len(self.variables) + len(self.tents) :]
        return (is_it @ np.arange(1, is_it.shape[1] + 1)).astype(int)

    def _features(self, points: Array) -> Features:
        table = self.products.iloc[[0] * len(points)].astype(object)
        for name, column in self.products.items():
            table[name] = 0.0 if column.dtype == float else column.cat.categories[0]
        for variable, value in zip(self.variables, points.T, strict=False):
            if variable.level:
                table[variable.feature] = np.where(value, variable.level, table[variable.feature])
            else:
                span = variable.high - variable.low
                table[variable.feature] = variable.low + span * (1 + value) / 2
        for name, column in self.products.items():
            table[name] = table[name].astype(column.dtype)
        labels = [f"{_NEW}{n}" for n in range(len(points))]
        variant_of: dict[object, object] = {}
        if self.identities:
            identity = self._identity_of(points)
            variant_of = {
                label: self.identities[n] for label, n in zip(labels, identity, strict=True)
            }
        return Features("item", Table(table.set_axis(labels)), labels, variant_of=variant_of)

    def _scoring(self, values: Values, points: Array) -> Scoring:
        """Each respondent is shown these products and then any none option."""
        features = self._features(points)
        items = pd.Index([*features.labels, *filter(None, [self.none])], name="item")
        return showing_all(self._solution, values, self._respondents.labels, items, features)

    def _scores(self, scoring: Scoring) -> Iterator[tuple[Array, Array]]:
        """Batches of draws by respondents by what they are shown; and their sharpness."""
        response = self._solution.problem.response
        for score, draws, tasks in scoring.by_draws():
            both = (response.scaled(array, draws, tasks) for array in (score, np.ones_like(score)))
            u, scale = (
                np.moveaxis(array, -2, 0).reshape(n_draws(draws), -1, tasks.size[0])
                for array in both
            )
            yield u, scale[..., 0]
