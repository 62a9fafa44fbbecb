"""The bends and interactions that a model of features misses."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayespref.answers.studied import studied
from bayespref.checks.score_test import ScoreTest, Slopes
from bayespref.core.arrays import Array
from bayespref.core.spelling import option
from bayespref.errors import quoted
from bayespref.models import Model
from bayespref.models.scale.bends import MOST_LEVELS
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
    known = slopes.whitened(_model_columns(solution, table))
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


Part = LackingTerm  # MOVED
tested_parts = tested_terms  # MOVED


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


def _model_columns(solution: Solution, table: pd.DataFrame) -> Array:
    """Items by columns that span the main effects, and any other way in which scores can move."""
    data = solution.problem.data
    ensemble = solution.ensemble
    columns = [np.ones(len(table)), data.item_table.describes(data.items)]
    columns += [_main_effect(table[name]) for name in table]
    if "item_score" in ensemble.values and ensemble.has_errors:
        # The principal components of the scores' uncertainty, each with a mean square of 1.
        scores = ensemble.members["item_score"][ensemble.thinning(_MOST_DRAWS)]
        deviations = ensemble.deviations(scores)
        variances, mixes = np.linalg.eigh(deviations @ deviations.T)
        is_kept = variances > 1e-10 * variances.max()
        columns.append(deviations.T @ mixes[:, is_kept] * np.sqrt(len(table) / variances[is_kept]))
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
