"""WADDALS and ADDALS: additive models by alternating least squares (Takane 1984)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.arrays import Array, group_rows, sum_by
from bayespref.cells import Cells
from bayespref.data import Rankings, Ratings
from bayespref.errors import (
    DataError,
    listing,
    require_between,
    require_option,
    require_whole,
    warn,
)
from bayespref.models import Additive
from bayespref.models.additive.factors import Factors
from bayespref.models.additive.tables import normalised, oriented

_DEGENERATE_STRESS = 0.02


@dataclass(frozen=True)
class Waddals:
    """A least-squares additive solution.

    Attributes:
        stress: The root mean over subjects of the share of their scaled data left unexplained.
        effects: By (factor, level), each factor with mean 0 and mean square 1.
        weights: Subjects by factors.
        subject_effects: Subjects by (factor, level): weight times effect, or each one's own.
        stress_by_subject: Each subject's own stress.
        stress_history: The stress after each iteration.
        scaled: Every observation, its optimally scaled value, and the model's.
    """

    stress: float
    effects: pd.Series
    weights: pd.DataFrame
    subject_effects: pd.DataFrame
    stress_by_subject: pd.Series
    stress_history: tuple[float, ...]
    scaled: pd.DataFrame


@dataclass(frozen=True)
class _Subject:
    """One subject's observations. Their design is centred, which allows for missing cells."""

    rows: Array
    observed: Array
    is_bound: Array
    weight: Array
    design: Array

    def standardised(self, values: Array) -> Array:
        centred = values - self.weight @ values
        return centred / (np.sqrt(self.weight @ centred**2) or 1)

    def unexplained(self, scaled: Array, fitted: Array) -> float:
        """Takane's 13-26, at the size of the fitted values that makes it least."""
        return max(1 - float(self.weight @ (scaled * self.standardised(fitted))) ** 2, 0)

    def solve(self, design: Array, target: Array) -> Array:
        root = np.sqrt(self.weight)
        return np.linalg.lstsq(design * root[:, None], target * root)[0]


def waddals(
    data: Rankings | Ratings,
    factors: Sequence[str],
    by_subject: str = "weights",
    *,
    measurement: str = "ordinal",
    tolerance: float = 5e-4,
    iterations: int = 200,
) -> Waddals:
    """Fit an additive model to optimally scaled data, minimising Takane's 13-30.

    Args:
        data: Ratings, or one ranking per subject. Cells may be missing.
        factors, by_subject: As for `Additive`. "weights" is WADDALS; the others are ADDALS.
        measurement: The data are taken as "interval" (ranks, or the ratings' own numbers),
            "ordinal" or "nominal". Equal ordinal values may be scaled apart, unless they are
            strong ties in rankings.
        tolerance: Stop when the sum of squared stresses falls by less. The default is the
            paper's; a far smaller one can let small designs slide to a degenerate solution.
        iterations: The most iterations to run.

    Warns:
        FitWarning: If the solution is degenerate, or has not converged.
    """
    model = Additive(factors, by_subject)
    require_option("measurement", measurement, ("interval", "ordinal", "nominal"))
    require_between("tolerance", tolerance, 0, 1)
    require_whole("iterations", iterations)
    observed = _observations(data)
    tasks = data.tasks
    cells = Cells(tasks.subject[tasks.task], tasks.item)
    terms = Factors(data, model.factors, cells)
    subjects = _subjects(data, cells, observed, terms)

    scaled = [one.standardised(one.observed) for one in subjects]
    effect = _joint_effect(subjects, scaled, np.ones((len(subjects), len(terms))))
    history: list[float] = []
    while len(history) < iterations:
        effect, own = _model_step(subjects, scaled, effect, terms, by_subject)
        fitted = [one.design @ row for one, row in zip(subjects, own, strict=True)]
        if measurement != "interval":
            scaled = [
                one.standardised(_optimally_scaled(one, y, measurement == "ordinal"))
                for one, y in zip(subjects, fitted, strict=True)
            ]
        loss = np.array(list(map(_Subject.unexplained, subjects, scaled, fitted)))
        history.append(float(loss.sum()))
        if len(history) > 1 and history[-2] - history[-1] < tolerance:
            break
    else:
        warn(f"WADDALS was still improving after {iterations} iterations. Allow more.")
    stress = np.sqrt(np.array(history) / len(subjects))
    if measurement != "interval":
        _warn_if_degenerate(data, subjects, scaled, np.sqrt(loss))

    by_term = own @ terms.basis.T
    shape = normalised(effect @ terms.basis.T, terms)[0]
    weights = sum_by(terms.term_factor, by_term * shape, len(terms.names)) / np.bincount(
        terms.term_factor
    )
    if by_subject == "effects":
        weights = normalised(by_term, terms)[1]
    solution = {
        "effect": shape[None],
        "weight": weights[None],
        "mean_weight": weights.mean(0)[None],
    }
    solution = oriented(solution, terms, None)
    rows = np.concatenate([one.rows for one in subjects])
    table = {
        "subject": data.subjects[cells.subject[rows]],
        "item": data.items[cells.item[rows]],
        "observed": observed[rows],
        "scaled": np.concatenate(scaled),
        "fitted": np.concatenate(fitted),
    }
    return Waddals(
        stress=float(stress[-1]),
        effects=pd.Series(solution["effect"][0], terms.index, name="effect"),
        weights=pd.DataFrame(solution["weight"][0], data.subjects, terms.names),
        subject_effects=pd.DataFrame(by_term, data.subjects, terms.index),
        stress_by_subject=pd.Series(np.sqrt(loss), data.subjects, name="stress"),
        stress_history=tuple(stress.tolist()),
        scaled=pd.DataFrame(table),
    )


def _observations(data: Rankings | Ratings) -> Array:
    """A number for each slot, higher being better."""
    tasks = data.tasks
    if isinstance(data, Ratings):
        is_numeric = not any(isinstance(level, str) for level in data.levels)
        is_rising = is_numeric and (np.diff(data.levels) > 0).all()
        level = data.level_of(tasks)
        return np.array(data.levels, dtype=float)[level] if is_rising else level + 1.0
    if not isinstance(data, Rankings):
        raise TypeError(f"waddals takes Rankings or Ratings, not {type(data).__name__}.")
    repeats = np.bincount(tasks.subject) > 1
    if repeats.any():
        raise DataError(
            f"waddals needs one order per subject, but {listing(data.subjects[repeats])} gave "
            "several rankings. Make each its own subject, or fit Additive."
        )
    if np.ptp(tasks.count):
        raise DataError(
            "waddals weights every subject alike, so the rankings' counts must be equal."
        )
    return 1 + (tasks.standing() + 1) * (tasks.size[tasks.task] - 1) / 2


def _subjects(
    data: Rankings | Ratings, cells: Cells, observed: Array, terms: Factors
) -> list[_Subject]:
    design = terms.cell_columns(terms.columns, cells) @ terms.basis
    is_bound = data.ties_bind & data.tasks.tied()
    count, subjects = data.tasks.count[data.tasks.task], []
    for subject, rows in sorted(pd.Series(cells.subject).groupby(cells.subject).indices.items()):
        if not np.ptp(observed[rows]):
            raise DataError(
                f"Subject {listing([data.subjects[subject]])} gave every item the same answer."
            )
        weight = count[rows] / count[rows].sum()
        subjects.append(
            _Subject(
                rows, observed[rows], is_bound[rows], weight, design[rows] - weight @ design[rows]
            )
        )
    return subjects


def _joint_effect(subjects: list[_Subject], scaled: list[Array], stretch: Array) -> Array:
    """The least-squares effects, each subject's design being stretched by their weights."""
    root = np.sqrt(np.concatenate([one.weight for one in subjects]))
    design = np.vstack([one.design * row for one, row in zip(subjects, stretch, strict=True)])
    return np.linalg.lstsq(design * root[:, None], np.concatenate(scaled) * root)[0]


def _model_step(
    subjects: list[_Subject], scaled: list[Array], effect: Array, terms: Factors, by_subject: str
) -> tuple[Array, Array]:
    """The shared effects, and each subject's own, that best fit the scaled data."""
    pairs = list(zip(subjects, scaled, strict=True))
    if by_subject == "effects":
        own = np.array([one.solve(one.design, z) for one, z in pairs])
        return own.mean(0), own
    stretch = np.ones((len(subjects), len(terms)))
    if by_subject == "weights":
        by_factor = effect[:, None] * np.eye(len(terms.names))[terms.effect_factor]
        stretch = np.array([one.solve(one.design @ by_factor, z) for one, z in pairs])
        stretch = stretch[:, terms.effect_factor]
    effect = _joint_effect(subjects, scaled, stretch)
    return effect, effect * stretch


def _optimally_scaled(one: _Subject, fitted: Array, is_ordinal: bool) -> Array:
    """Kruskal's monotone regression, or for nominal data each category's mean (13-29)."""
    from scipy.optimize import isotonic_regression

    block = np.unique(one.observed, return_inverse=True)[1]
    if is_ordinal:  # Ties that do not bind are put in the model's own order.
        within = np.where(one.is_bound, 0, 1 + np.argsort(np.argsort(fitted)))
        block = group_rows([block, within])[0]
    weight = np.bincount(block, one.weight)
    mean = np.bincount(block, one.weight * fitted) / weight
    return (isotonic_regression(mean, weights=weight).x if is_ordinal else mean)[block]


def _warn_if_degenerate(
    data: Rankings | Ratings, subjects: list[_Subject], scaled: list[Array], stress: Array
) -> None:
    """A near-perfect fit is trivial if it came from merging most of the distinct observations."""

    def is_collapsed(one: _Subject, values: Array) -> bool:
        category = np.unique(one.observed, return_inverse=True)[1]
        means = np.sort(np.bincount(category, values) / np.bincount(category))
        return 1 + (np.diff(means) > 0.1 * np.ptp(means) / len(means)).sum() <= len(means) / 2

    collapsed = np.array(list(map(is_collapsed, subjects, scaled))) & (stress < _DEGENERATE_STRESS)
    if collapsed.any():
        warn(
            f"The solution is degenerate for subject {listing(data.subjects[collapsed])}: the "
            "scaled data have collapsed into a few values, so the near-zero stress means nothing. "
            "Use a larger tolerance, more levels or replications, or fit Additive."
        )
