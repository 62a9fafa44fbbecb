"""The bends and interactions that a model of features misses, by a score test that needs no refit.

The slopes of ln L in the lacking terms are taken less their regression on the slopes in the model's
own terms (Neyman's C(alpha) test), and summed within subjects. Where subjects have parameters or
segments of their own, the slopes are averaged over draws of those, which gives the slopes of the
marginal likelihood (Fisher's identity).
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc, chdtri, ndtri

from bayespref.answers.studied import studied
from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.data.tasks import Tasks
from bayespref.errors import option, quoted
from bayespref.models import Model
from bayespref.models.problem import Problem
from bayespref.models.responses import Response
from bayespref.models.sandwich import scatter, summing, task_clusters
from bayespref.models.scale.bends import MOST_LEVELS
from bayespref.models.scoring import Scored
from bayespref.models.solution import Solution

_FALSE_ALARM = 0.01
"""The most often that any bend or pair of a right model should be flagged."""
_NEGLIGIBLE_SCORE = 0.15
_NEGLIGIBLE_SHARE = 0.1
"""A term is too small to matter if it is below both: in scores, and as a share of their spread."""
_MOST_KNOTS = 6
_MOST_CROSSED_LEVELS = 20
_MOST_DRAWS = 300


@dataclass(frozen=True)
class ScoreTest:
    """If nothing is lacking, `statistic` is about `shift` + `scale` * chi-square(`df`)."""

    statistic: float
    shift: float
    scale: float
    df: float
    p_value: float

    @property
    def expected(self) -> float:
        return self.shift + self.scale * self.df

    def quantile(self, level: float) -> float:
        return float(self.shift + self.scale * chdtri(self.df, 1 - level))


@dataclass(frozen=True)
class LackingTerm:
    """The bend of one feature, or the interaction of two, with its test.

    Attributes:
        severity: The test's z over the least that is flagged, given the number of terms; or the
            term's size over the least that matters, if that is lower.
        advice: What is missed and how to add it, if the term is flagged.
    """

    features: tuple[str, ...]
    test: ScoreTest
    severity: float
    advice: str

    @property
    def is_bend(self) -> bool:
        return len(self.features) == 1

    @property
    def is_flagged(self) -> bool:
        return self.severity > 1


def tested_terms(solution: Solution) -> list[LackingTerm]:
    """Every bend and every pair of features that the model lacks and the design can show."""
    problem = solution.problem
    solution = solution.heaviest
    is_testable = problem.response.is_likelihood and problem.allows("rescoring")
    if not (is_testable and problem.structure.features and problem.cells.other is None):
        return []
    table = studied(solution)
    if "item" in table:  # Every item has a score of its own.
        return []
    table = table.reindex(problem.data.items)
    candidates = list(_candidates(table, problem.structure.bent_levels))
    if not candidates:
        return []
    slopes = Slopes.of(problem, solution.values)
    known = slopes.whitened(_model_columns(solution))
    tests = {}
    sizes = {}
    for features in candidates:
        columns = slopes.whitened(_added_columns(table, features), known)
        if columns.shape[1]:
            tests[features] = slopes.test(columns)
            sizes[features] = slopes.size(columns, tests[features])
    negligible = _NEGLIGIBLE_SCORE
    if "item_score" in solution.values:
        spread = solution.values["item_score"].mean(0).std()
        negligible = max(min(negligible, _NEGLIGIBLE_SHARE * spread), 1e-9)
    terms = []
    for features, test in tests.items():
        z = ndtri(max(test.p_value, 1e-300) / 2)
        bonferroni_z = ndtri(_FALSE_ALARM / len(tests) / 2)
        severity = float(min(z / bonferroni_z, sizes[features] / negligible))
        advice = _advice(problem.model, table, features) if severity > 1 else ""
        terms.append(LackingTerm(features, test, severity, advice))
    return terms


def _candidates(table: pd.DataFrame, bent: Collection[str]) -> Iterator[tuple[str, ...]]:
    """Each number that could bend and is not `bent` already, and then each pair of features."""
    for name in table:
        if table[name].dtype == float and table[name].nunique() > 2 and name not in bent:
            yield (str(name),)
    yield from combinations(map(str, table), 2)


def _added_columns(table: pd.DataFrame, features: tuple[str, ...]) -> Array:
    """Items by the columns that would give the model this bend or this interaction."""
    if len(features) == 1:
        return _hinges(table[features[0]])
    first, second = (_main_effect(table[name], _MOST_CROSSED_LEVELS) for name in features)
    return (first[:, :, None] * second[:, None]).reshape(len(table), -1)


def _main_effect(feature: pd.Series, most_levels: int | None = None) -> Array:
    """A standardised number, or a column for each of the commonest levels."""
    if feature.dtype == float:
        return _standardised(feature.to_frame())
    levels = feature.value_counts().index[:most_levels]
    return _standardised(pd.DataFrame({n: feature == level for n, level in enumerate(levels)}))


def _hinges(number: pd.Series) -> Array:
    """A broken line, with a knot at each inner value, or at evenly spaced ranks of many."""
    shown = np.unique(number.dropna())
    ranks = np.linspace(0, len(shown) - 1, min(len(shown), _MOST_KNOTS + 2)).round().astype(int)
    knots = shown[ranks[1:-1]]
    return _standardised(pd.DataFrame({knot: (number - knot).clip(lower=0) for knot in knots}))


def _standardised(columns: pd.DataFrame) -> Array:
    """A none option, or an item to which the feature does not apply, is at the average."""
    columns = columns.astype(float)
    return ((columns - columns.mean()) / columns.std()).fillna(0).to_numpy()


def main_effects(solution: Solution) -> Array | None:
    """Items by standardised columns that span the main effects, unless each has its own score."""
    if not solution.problem.structure.features:
        return None
    data = solution.problem.data
    table = studied(solution)
    if "item" in table:
        return None
    table = table.reindex(data.items)
    columns = [_main_effect(table[name]) for name in table]
    columns.append(~data.item_table.describes(data.items))
    if not solution.problem.response.is_relative:
        columns.append(np.ones(len(table)))
    return np.column_stack(columns)


def _model_columns(solution: Solution) -> Array:
    """Items by columns that span the main effects, and any other way in which scores can move."""
    n_items = len(solution.problem.data.items)
    ensemble = solution.ensemble
    columns = [np.ones(n_items), np.asarray(main_effects(solution))]
    if "item_score" in ensemble.values and ensemble.has_errors:
        # The principal components of the scores' uncertainty, each with a mean square of 1.
        scores = ensemble.members["item_score"][ensemble.thinning(_MOST_DRAWS)]
        deviations = ensemble.deviations(scores)
        variances, mixes = np.linalg.eigh(deviations @ deviations.T)
        is_kept = variances > 1e-10 * variances.max()
        columns.append(deviations.T @ mixes[:, is_kept] * np.sqrt(n_items / variances[is_kept]))
    return np.column_stack(columns)


def _advice(model: Model, table: pd.DataFrame, features: tuple[str, ...]) -> str:
    if len(features) == 2:
        first, second = map(quoted, features)
        return (
            f'The effect of {first} depends on {second}. Add "{":".join(features)}" to the '
            f"{option('item_features')} of a Scale."
        )
    (name,) = features
    if table[name].nunique() > MOST_LEVELS:
        remedy = "cut it into a few bands, or add a column such as its logarithm or its square"
    elif name in model.options.get("linear", ()):
        remedy = f"take it out of {option('linear')}"
    else:
        remedy = f"read the data with {option('categorical', [name])}"
    return f"The effect of {quoted(name)} is not a straight line. To let it bend, {remedy}."


_STEP = 1e-5
_N_DRAWS = 30
_SIMULATED_ANSWERS = 10_000
FEWEST_SUBJECTS = 15
"""With fewer, no misfit could be significant by subject, so each task counts by itself."""
_LEAST_VARIANCE = 0.5
"""As a share of the information. A rare answer that nobody gave leaves no scatter to measure."""
_NEGLIGIBLE = 1e-8


@dataclass(frozen=True, eq=False)
class Slopes:
    """The slopes of ln L in the items' scores.

    Attributes:
        by_cluster: Independent clusters of judgments by items.
        repeats: How many identical clusters each row stands for.
        information: Items by items: the slopes' covariance in answers simulated from the fit.
    """

    by_cluster: sparse.csr_array
    repeats: Array
    information: sparse.csr_array

    @classmethod
    def of(cls, problem: Problem, values: Values) -> "Slopes":
        """The slopes of the given answers, averaged over some draws, and their information."""
        rng = np.random.default_rng(0)
        tasks, merged_into = problem.data.tasks.merged(by_subject=True)
        weight = np.ones(len(tasks))
        if problem.survey_weights is not None:
            weight[merged_into] = problem.survey_weights

        n_used = 1 if n_draws(values) == 1 and not problem.mixture.couples_tasks else _N_DRAWS
        by_slot = np.zeros(len(tasks.item))
        for scored in some_draws(problem, values, tasks, n_used, rng):
            by_slot += slopes_by_slot(problem.response, *scored) / n_used
        cluster, repeats = task_clusters(problem.data, tasks, FEWEST_SUBJECTS)
        repeats = np.maximum(repeats, 1)  # A count below 1 is one cluster of less weight.
        sums = summing(cluster, weight * tasks.count / repeats[cluster])
        information = _simulated_information(problem, values, tasks, weight, rng)
        return cls(sums @ by_item(by_slot, tasks), repeats, information)

    def whitened(self, terms: Array, known: Array | None = None) -> Array:
        """Columns with unit information that span the `terms`, less all that is `known`.

        Both are items by columns, and `known` must be whitened itself. What the answers cannot
        tell from the known columns is left out.
        """
        least = _NEGLIGIBLE * np.max(self.information.diagonal() @ terms**2, initial=0)
        if known is not None:
            terms = terms - known @ (known.T @ (self.information @ terms))
        sizes, axes = np.linalg.eigh(terms.T @ (self.information @ terms))
        is_kept = sizes > max(least, _NEGLIGIBLE)
        return terms @ axes[:, is_kept] / np.sqrt(sizes[is_kept])

    def size(self, terms: Array, test: ScoreTest) -> float:
        """The root mean square of what whitened terms would add to the scores, less its noise."""
        added = terms @ (self.repeats @ (self.by_cluster @ terms))
        square = np.average(added**2, weights=self.information.diagonal())
        return float(np.sqrt(square * max(1 - test.expected / max(test.statistic, 1e-300), 0)))

    def test(self, terms: Array) -> ScoreTest:
        """The test of whitened terms. The statistic is the squared length of the summed slopes.

        It is referred to what it would be if each cluster's slopes took a random sign, by the
        chi-square with the same first three moments (Pearson's approximation).
        """
        slopes = self.by_cluster @ terms
        repeats = self.repeats
        statistic = float(np.sum((repeats @ slopes) ** 2))
        products = scatter(slopes, repeats)
        square = np.sum(slopes**2, axis=1)
        variance = 2 * (np.sum(products**2) - repeats @ square**2)
        third_moment = 8 * (
            np.trace(products @ products @ products)
            - 3 * (repeats * square) @ np.sum(slopes @ products * slopes, axis=1)
            + 2 * repeats @ square**3
        )
        variance = max(variance, _NEGLIGIBLE)
        df = 8 * variance**3 / max(third_moment, 1e-3 * variance**1.5) ** 2
        scale = np.sqrt(variance / (2 * df))
        shift = np.trace(products) - scale * df
        by_signs = chdtrc(df, max(statistic - shift, 0) / scale)
        by_information = chdtrc(terms.shape[1], statistic / _LEAST_VARIANCE)
        return ScoreTest(statistic, shift, scale, df, float(max(by_signs, by_information)))


def _simulated_information(
    problem: Problem, values: Values, tasks: Tasks, weight: Array, rng: np.random.Generator
) -> sparse.csr_array:
    """Fisher's information in the items' scores, as the outer products of simulated slopes."""
    lots, origin = tasks.in_lots()
    n_used = int(np.clip(_SIMULATED_ANSWERS / tasks.count.sum(), 2, _N_DRAWS))
    information = sparse.csr_array((len(tasks.items), len(tasks.items)))
    for score, draw, scored in some_draws(problem, values, lots, n_used, rng):
        answers, lot = problem.response.replicate(score, draw, scored, rng)
        slopes = slopes_by_slot(problem.response, score[:, lots.slots_of(lot)], draw, answers)
        root_weight = np.sqrt(answers.count * weight[origin[lot]] / n_used)
        rows = by_item(slopes * root_weight[answers.task], answers)
        information += rows.T @ rows
    return information


def some_draws(
    problem: Problem, values: Values, tasks: Tasks, n: int, rng: np.random.Generator
) -> Iterator[Scored]:
    """The scores in evenly spaced draws, with each subject put in one of any segments."""
    values = take_draws(values, np.linspace(0, n_draws(values) - 1, n).astype(int))
    return problem.scoring(values, tasks, rng).assigned(rng).each_draw()


def slopes_by_slot(
    response: Response, score: Array, values: Values, tasks: Tasks, step: float = _STEP
) -> Array:
    """The slope of each task's ln L in each of its scores, by forward differences, for one draw."""
    score = score.astype(float)
    position = np.arange(len(tasks.item)) - tasks.start[tasks.task]
    before = response.log_likelihood(score, values, tasks)[0]
    slopes = np.zeros(len(position))
    for n in range(tasks.size.max()):
        is_moved = position == n
        after = response.log_likelihood(score + step * is_moved, values, tasks)[0]
        slopes[is_moved] = (after - before)[tasks.task[is_moved]] / step
    return slopes


def by_item(by_slot: Array, tasks: Tasks) -> sparse.csr_array:
    """Numbers by slot, as a matrix of tasks by items."""
    members = tasks.members
    shape = (len(tasks), len(tasks.items))
    return sparse.csr_array((tasks.by_member(by_slot), (members.task, members.item)), shape)
