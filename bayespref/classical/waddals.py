"""WADDALS and ADDALS: additive models by alternating least squares (Takane 1984)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespref.classical.ordering import merit, net_wins, require_answers, rivalries, tiers
from bayespref.core.arrays import Array, group_rows, sum_by
from bayespref.core.cells import Cells
from bayespref.data import Judgments, Rankings
from bayespref.data.kinds.rated import Rated
from bayespref.errors import (
    DataError,
    listing,
    require_between,
    require_option,
    require_whole,
    warn,
)
from bayespref.inference.optimization import settled_seed
from bayespref.models import Additive
from bayespref.models.additive.factors import Factors
from bayespref.models.additive.tables import normalised, oriented

_DEGENERATE_STRESS = 0.02
_SAME_STRESS = 0.005


@dataclass(frozen=True)
class Waddals:
    """A least-squares additive solution.

    Attributes:
        stress: The root mean over subjects of the share of their scaled data left unexplained.
        effects: By (factor, level), each factor with mean square 1 and, but for intervals, mean 0.
        weights: Subjects by factors.
        subject_effects: Subjects by (factor, level): weight times effect, or each one's own.
        stress_by_subject: Each subject's own stress.
        stress_history: The stress after each iteration.
        scaled: Every observation, its optimally scaled value, and the model's.
        stress_by_start: Where each start ended. All else is from the best.
        seed: Repeats the random starts.
    """

    stress: float
    effects: pd.Series
    weights: pd.DataFrame
    subject_effects: pd.DataFrame
    stress_by_subject: pd.Series
    stress_history: tuple[float, ...]
    scaled: pd.DataFrame
    stress_by_start: pd.Series
    seed: int

    @property
    def starts(self) -> int:
        """How many starts were tried."""
        return len(self.stress_by_start)

    @property
    def starts_at_best(self) -> int:
        """How many ended within 0.005 of the least stress."""
        return int((self.stress_by_start < self.stress + _SAME_STRESS).sum())


@dataclass(frozen=True)
class _Subject:
    """One subject's observations, which are comparable only within each `ranking`.

    Their design is centred within those, which allows for missing cells. A `category` is the
    equal observations of one ranking, and they are numbered in rising order.
    """

    rows: Array
    observed: Array
    ranking: Array
    category: Array
    is_bound: Array
    weight: Array
    design: Array

    def standardised(self, values: Array) -> Array:
        centred = _centred(values, self.ranking, self.weight)
        return centred / (np.sqrt(self.weight @ centred**2) or 1)

    def unexplained(self, scaled: Array, fitted: Array) -> float:
        """Takane's 13-26, at the size of the fitted values that makes it least."""
        return max(1 - float(self.weight @ (scaled * self.standardised(fitted))) ** 2, 0)

    def solve(self, design: Array, target: Array) -> Array:
        root = np.sqrt(self.weight)
        return np.linalg.lstsq(design * root[:, None], target * root)[0]


@dataclass(frozen=True)
class _Run:
    """Where one start ended. `loss` is each subject's squared stress, and `history` its sums."""

    effect: Array
    own: Array
    scaled: list[Array]
    fitted: list[Array]
    loss: Array
    history: list[float]
    has_settled: bool


def waddals(
    data: Judgments,
    factors: Sequence[str],
    by_subject: str = "weights",
    *,
    measurement: str = "ordinal",
    tolerance: float = 5e-4,
    iterations: int = 200,
    intervals: bool = False,
    starts: int = 1,
    seed: int | None = None,
) -> Waddals:
    """Fit an additive model to optimally scaled data, by alternating least squares.

    Args:
        data: Ratings, rankings or any likeness. Cells may be missing. A subject's several rankings
            are each transformed on their own. Every subject counts alike.
        factors, by_subject, intervals: As for `Additive`. "weights" is WADDALS; the others are
            ADDALS.
        measurement: The data are taken as "interval" (ranks, or the ratings' own numbers),
            "ordinal" or "nominal". Equal ordinal values may be scaled apart, unless they are strong
            ties in rankings.
        tolerance: Stop when the sum of squared stresses falls by less. The default is the paper's;
            a far smaller one can let small designs slide to a degenerate solution.
        iterations: The most iterations to run from each start.
        starts: The first start is the paper's. The others have random effects and a random scaling
            of the data, and the least stress is kept.
        seed: Makes the random starts repeatable.

    Returns:
        A `Waddals`, with the `stress`, `effects`, `weights` and optimally `scaled` data.

    Warns:
        FitWarning: If the solution is degenerate, or has not converged.

    References:
        Takane (1984), equation 13-30.
    """
    model = Additive(factors, by_subject, intervals=intervals)
    require_option("measurement", measurement, ("interval", "ordinal", "nominal"))
    require_between("tolerance", tolerance, 0, 1)
    require_whole("iterations", iterations)
    require_whole("starts", starts)
    seed = settled_seed(seed)
    observed = _observations(data, measurement)
    cells = model.slot_cells(data.tasks)
    terms = model.terms_for(data, cells)
    subjects = _subjects(data, cells, observed, terms)

    def run_from(scaled: list[Array], effect: Array) -> _Run:
        history: list[float] = []
        has_settled = False
        while not has_settled and len(history) < iterations:
            effect, own = _model_step(subjects, scaled, effect, terms, by_subject)
            fitted = [one.design @ row for one, row in zip(subjects, own, strict=True)]
            if measurement != "interval":
                scaled = [
                    one.standardised(_optimally_scaled(one, y, measurement == "ordinal"))
                    for one, y in zip(subjects, fitted, strict=True)
                ]
            loss = np.array(list(map(_Subject.unexplained, subjects, scaled, fitted)))
            history.append(float(loss.sum()))
            has_settled = len(history) > 1 and history[-2] - history[-1] < tolerance
        return _Run(effect, own, scaled, fitted, loss, history, has_settled)

    as_given = [one.standardised(one.observed) for one in subjects]
    best = run_from(
        as_given, _joint_effect(subjects, as_given, np.ones((len(subjects), len(terms))))
    )
    ends = [best.history[-1]]
    rng = np.random.default_rng(seed)
    for _ in range(starts - 1):
        at_random = [_randomly_scaled(one, measurement, rng) for one in subjects]
        run = run_from(at_random, rng.standard_normal(len(terms)))
        ends.append(run.history[-1])
        best = min(best, run, key=lambda one: one.history[-1])
    if not best.has_settled:
        warn(f"WADDALS was still improving after {iterations} iterations. Allow more.")
    if measurement != "interval":
        _warn_if_degenerate(data, subjects, best.scaled, np.sqrt(best.loss))

    effects, weights = _in_takanes_terms(best, terms, by_subject)
    rows = np.concatenate([one.rows for one in subjects])
    shown = {"item": cells.item} if cells.other is None else {"a": cells.item, "b": cells.other}
    table = {"subject": data.subjects[cells.subject[rows]]}
    if any(one.ranking.any() for one in subjects):
        table["task"] = data.tasks.task[rows]
    table |= {name: data.items[item[rows]] for name, item in shown.items()}
    table |= {
        "observed": observed[rows],
        "scaled": np.concatenate(best.scaled),
        "fitted": np.concatenate(best.fitted),
    }
    stress = np.sqrt(np.array(best.history) / len(subjects))
    by_start = pd.Series(ends, pd.RangeIndex(1, starts + 1, name="start"), name="stress")
    return Waddals(
        stress=float(stress[-1]),
        effects=pd.Series(effects, terms.index, name="effect"),
        weights=pd.DataFrame(weights, data.subjects, terms.names),
        subject_effects=pd.DataFrame(best.own @ terms.basis.T, data.subjects, terms.index),
        stress_by_subject=pd.Series(np.sqrt(best.loss), data.subjects, name="stress"),
        stress_history=tuple(stress.tolist()),
        scaled=pd.DataFrame(table),
        stress_by_start=np.sqrt(by_start / len(subjects)),
        seed=seed,
    )


def _in_takanes_terms(run: _Run, terms: Factors, by_subject: str) -> tuple[Array, Array]:
    """Normalised effects, and the subjects' weights."""
    by_term = run.own @ terms.basis.T
    shape = normalised(run.effect @ terms.basis.T, terms)[0]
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
    return solution["effect"][0], solution["weight"][0]


def _observations(data: Judgments, measurement: str) -> Array:
    """A number for each slot, higher being better."""
    require_answers(data, "waddals")
    tasks = data.tasks
    if isinstance(data, Rated):
        return data.sign * data.numbers(tasks)
    if not isinstance(data, Rankings) and tasks.other is None:
        raise TypeError(
            "waddals takes Rankings, Ratings, Similarities or Proximities, not "
            f"{type(data).__name__}."
        )
    if len(tasks) == len(data.subjects) and np.ptp(tasks.count):
        raise DataError(
            "waddals weights every subject alike, so the rankings' counts must be equal."
        )
    if len(tasks) > len(data.subjects) and measurement == "nominal":
        raise DataError(
            "The ranks in a subject's several rankings are no common set of categories, so they "
            'cannot be nominal. Use measurement="ordinal".'
        )
    ahead = net_wins(tasks.task, merit(tasks), np.ones(len(tasks.task)))
    return (ahead + tasks.size[tasks.task] + 1) / 2


def _centred(values: Array, ranking: Array, weight: Array) -> Array:
    """Along the last axis."""
    total = np.bincount(ranking, weight)
    return values - (sum_by(ranking, values * weight, len(total)) / total)[..., ranking]


def _subjects(data: Judgments, cells: Cells, observed: Array, terms: Factors) -> list[_Subject]:
    design = terms.cell_columns(terms.columns, cells) @ terms.basis
    is_bound = data.ties_bind & data.tasks.tied()
    rivalry = rivalries(data)
    count = data.tasks.count[data.tasks.task]
    subjects = []
    for subject, rows in sorted(pd.Series(cells.subject).groupby(cells.subject).indices.items()):
        ranking = np.unique(rivalry[rows], return_inverse=True)[1]
        category = tiers(ranking, observed[rows])[0]
        if category.max() == ranking.max():
            raise DataError(
                f"Subject {listing([data.subjects[subject]])} gave every item the same answer."
            )
        weight = count[rows] / count[rows].sum()
        own = _centred(design[rows].T, ranking, weight).T
        subjects.append(
            _Subject(rows, observed[rows], ranking, category, is_bound[rows], weight, own)
        )
    return subjects


def _randomly_scaled(one: _Subject, measurement: str, rng: np.random.Generator) -> Array:
    """The observations under a random transformation that their measurement allows."""
    if measurement == "interval":
        return one.standardised(one.observed)
    steps = rng.exponential(size=one.category.max() + 1)
    return one.standardised((steps.cumsum() if measurement == "ordinal" else steps)[one.category])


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

    block = one.category
    if is_ordinal:  # Ties that do not bind are put in the model's own order.
        within = np.where(one.is_bound, 0, 1 + np.argsort(np.argsort(fitted)))
        block = group_rows([block, within])[0]
    weight = np.bincount(block, one.weight)
    # Each ranking is lifted clear of the one before, so that one regression serves for all.
    lift = one.ranking * 2 * np.ptp(fitted)
    mean = np.bincount(block, one.weight * (fitted + lift)) / weight
    return (isotonic_regression(mean, weights=weight).x if is_ordinal else mean)[block] - lift


def _warn_if_degenerate(
    data: Judgments, subjects: list[_Subject], scaled: list[Array], stress: Array
) -> None:
    """A near-perfect fit is trivial if it came from merging most of the distinct observations."""

    def is_collapsed(one: _Subject, values: Array) -> bool:
        means = np.bincount(one.category, values) / np.bincount(one.category)
        ranking = one.ranking[np.unique(one.category, return_index=True)[1]]
        gaps = np.diff(means[np.lexsort((means, ranking))])[np.diff(ranking) == 0]
        size = len(means) / (ranking.max() + 1)
        n_apart = (gaps > 0.1 * np.ptp(means) / size).sum() / (ranking.max() + 1)
        return 1 + n_apart <= size / 2

    collapsed = np.array(list(map(is_collapsed, subjects, scaled))) & (stress < _DEGENERATE_STRESS)
    if collapsed.any():
        warn(
            f"The solution is degenerate for subject {listing(data.subjects[collapsed])}: the "
            "scaled data have collapsed into a few values, so the near-zero stress means nothing. "
            "Use a larger tolerance, more levels or replications, or fit Additive. "
            "order_connectedness shows any levels that the data leave apart."
        )
