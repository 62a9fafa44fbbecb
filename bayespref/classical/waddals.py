"""WADDALS and ADDALS: additive models by alternating least squares (Takane 1984)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from bayespref.classical.dominance import (
    comparison_sets,
    merit,
    net_wins,
    require_answers,
    slots_by_subject,
    tie_groups,
)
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
from bayespref.inference.running import settled_seed
from bayespref.models import Additive
from bayespref.models.additive.factors import Factors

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
    solver = _Solver(subjects, terms, by_subject, measurement, tolerance, iterations)

    best = solver.from_observations()
    loss_by_start = [best.history[-1]]
    rng = np.random.default_rng(seed)
    for _ in range(starts - 1):
        run = solver.from_random_start(rng)
        loss_by_start.append(run.history[-1])
        if run.history[-1] < best.history[-1]:
            best = run
    if not best.has_converged:
        warn(f"WADDALS was still improving after {iterations} iterations. Allow more.")
    if measurement != "interval":
        _warn_if_degenerate(data, subjects, best)

    effects, weights = _effects_and_weights(best, terms, by_subject)
    stress = np.sqrt(np.array(best.history) / len(subjects))
    by_start = pd.Series(loss_by_start, pd.RangeIndex(1, starts + 1, name="start"), name="stress")
    subject_effects = terms.term_effects(best.subject_effect)
    return Waddals(
        stress=float(stress[-1]),
        effects=pd.Series(effects, terms.index, name="effect"),
        weights=pd.DataFrame(weights, data.subjects, terms.names),
        subject_effects=pd.DataFrame(subject_effects, data.subjects, terms.index),
        stress_by_subject=pd.Series(np.sqrt(best.loss), data.subjects, name="stress"),
        stress_history=tuple(stress.tolist()),
        scaled=_scaled_table(data, cells, subjects, best),
        stress_by_start=np.sqrt(by_start / len(subjects)),
        seed=seed,
    )


@dataclass(frozen=True)
class _Subject:
    """One subject's observations. Every array has a row for each.

    Attributes:
        slots: Their positions in the data.
        ranking: Observations are comparable only within one ranking. Ratings are all in one.
        category: The equal observations of one ranking share a number. These rise with them.
        is_bound: Whether it is a strong tie, which must be scaled like its equals.
        weight: Sums to 1.
        design: Centred within each ranking, which allows for missing cells.
    """

    slots: Array
    observed: Array
    ranking: Array
    category: Array
    is_bound: Array
    weight: Array
    design: Array

    def standardised(self, values: Array) -> Array:
        centred = _centred(values, self.ranking, self.weight)
        return centred / (np.sqrt(self.weight @ centred**2) or 1)

    def squared_stress(self, scaled: Array, fitted: Array) -> float:
        """Takane's 13-26, at the size of the fitted values that makes it least."""
        return max(1 - float(self.weight @ (scaled * self.standardised(fitted))) ** 2, 0)

    def optimally_scaled(self, fitted: Array, measurement: str) -> Array:
        """Kruskal's monotone regression on the fitted values, or each category's mean (13-29)."""
        block = self.category
        if measurement == "ordinal":  # Ties that do not bind are put in the fitted values' order.
            within = np.where(self.is_bound, 0, 1 + np.argsort(np.argsort(fitted)))
            block = group_rows([block, within])[0]
        weight = np.bincount(block, self.weight)
        # Each ranking is lifted clear of the one before, so that one regression serves for all.
        lift = self.ranking * 2 * np.ptp(fitted)
        means = np.bincount(block, self.weight * (fitted + lift)) / weight
        if measurement == "ordinal":
            means = isotonic_regression(means, weights=weight).x
        return self.standardised(means[block] - lift)

    def randomly_scaled(self, measurement: str, rng: np.random.Generator) -> Array:
        """The observations under a random transformation that their measurement allows."""
        if measurement == "interval":
            return self.standardised(self.observed)
        values = rng.exponential(size=self.category.max() + 1)
        if measurement == "ordinal":
            values = values.cumsum()
        return self.standardised(values[self.category])

    def has_collapsed(self, scaled: Array) -> bool:
        """Whether a ranking's scaled values fall into at most half as many clumps as categories."""
        means = np.bincount(self.category, scaled) / np.bincount(self.category)
        ranking = self.ranking[np.unique(self.category, return_index=True)[1]]
        gaps = np.diff(means[np.lexsort((means, ranking))])[np.diff(ranking) == 0]
        n_rankings = ranking.max() + 1
        n_categories = len(means) / n_rankings
        n_clumps = 1 + (gaps > 0.1 * np.ptp(means) / n_categories).sum() / n_rankings
        return n_clumps <= n_categories / 2


@dataclass(frozen=True)
class _Run:
    """Where one start ended.

    Attributes:
        effect, subject_effect: The factors' free parameters: shared, and each subject's.
        scaled, fitted: By subject.
        loss: Each subject's squared stress.
        history: The total loss after each iteration.
    """

    effect: Array
    subject_effect: Array
    scaled: list[Array]
    fitted: list[Array]
    loss: Array
    history: list[float]
    has_converged: bool


@dataclass(frozen=True)
class _Solver:
    """Alternates between fitting the model to the scaled data, and scaling the data to it."""

    subjects: list[_Subject]
    terms: Factors
    by_subject: str
    measurement: str
    tolerance: float
    iterations: int

    def from_observations(self) -> _Run:
        """The paper's start: the simple model of the data as they stand."""
        scaled = [subject.standardised(subject.observed) for subject in self.subjects]
        return self._run(scaled, self._shared_effect(scaled, self._unit_weights))

    def from_random_start(self, rng: np.random.Generator) -> _Run:
        scaled = [subject.randomly_scaled(self.measurement, rng) for subject in self.subjects]
        return self._run(scaled, rng.standard_normal(len(self.terms)))

    def _run(self, scaled: list[Array], effect: Array) -> _Run:
        history: list[float] = []
        has_converged = False
        while not has_converged and len(history) < self.iterations:
            effect, subject_effect = self._fit_model(scaled, effect)
            fitted = []
            loss = np.zeros(len(self.subjects))
            for n, subject in enumerate(self.subjects):
                fitted.append(subject.design @ subject_effect[n])
                if self.measurement != "interval":
                    scaled[n] = subject.optimally_scaled(fitted[n], self.measurement)
                loss[n] = subject.squared_stress(scaled[n], fitted[n])
            history.append(float(loss.sum()))
            has_converged = len(history) > 1 and history[-2] - history[-1] < self.tolerance
        return _Run(effect, subject_effect, scaled, fitted, loss, history, has_converged)

    def _fit_model(self, scaled: list[Array], effect: Array) -> tuple[Array, Array]:
        """Any weights given the shared `effect`, and then the shared and the subjects' effects."""
        terms = self.terms
        if self.by_subject == "effects":
            subject_effect = self._fit_each(scaled, np.eye(len(terms)))
            return subject_effect.mean(0), subject_effect
        weights = self._unit_weights
        if self.by_subject == "weights":
            by_factor = effect[:, None] * np.eye(len(terms.names))[terms.effect_factor]
            weights = self._fit_each(scaled, by_factor)[:, terms.effect_factor]
        effect = self._shared_effect(scaled, weights)
        return effect, effect * weights

    @property
    def _unit_weights(self) -> Array:
        return np.ones((len(self.subjects), len(self.terms)))

    def _fit_each(self, scaled: list[Array], basis: Array) -> Array:
        """Each subject's regression on these combinations of their design's columns."""
        pairs = zip(self.subjects, scaled, strict=True)
        return np.array(
            [_least_squares(subject.design @ basis, y, subject.weight) for subject, y in pairs]
        )

    def _shared_effect(self, scaled: list[Array], weights: Array) -> Array:
        """The regression of all subjects' data, given each one's weight for each parameter."""
        design = np.vstack([subject.design * weights[n] for n, subject in enumerate(self.subjects)])
        weight = np.concatenate([subject.weight for subject in self.subjects])
        return _least_squares(design, np.concatenate(scaled), weight)


def _least_squares(design: Array, target: Array, weight: Array) -> Array:
    root = np.sqrt(weight)
    return np.linalg.lstsq(design * root[:, None], target * root)[0]


def _centred(values: Array, ranking: Array, weight: Array) -> Array:
    """Less each ranking's weighted mean, along the last axis."""
    total = np.bincount(ranking, weight)
    return values - (sum_by(ranking, values * weight, len(total)) / total)[..., ranking]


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
    net = net_wins(tasks.task, merit(tasks), np.ones(len(tasks.task)))
    return (net + tasks.size[tasks.task] + 1) / 2  # The rank from below, with ties at their mean.


def _subjects(data: Judgments, cells: Cells, observed: Array, terms: Factors) -> list[_Subject]:
    design = terms.cell_columns(terms.columns, cells) @ terms.basis
    is_bound = data.ties_bind & data.tasks.tied()
    sets = comparison_sets(data)
    count = data.tasks.count[data.tasks.task]
    subjects = []
    for label, slots in zip(data.subjects, slots_by_subject(data.tasks), strict=True):
        ranking = np.unique(sets[slots], return_inverse=True)[1]
        category = tie_groups(ranking, observed[slots])[0]
        if category.max() == ranking.max():
            raise DataError(f"Subject {listing([label])} gave every item the same answer.")
        weight = count[slots] / count[slots].sum()
        centred = _centred(design[slots].T, ranking, weight).T
        subjects.append(
            _Subject(slots, observed[slots], ranking, category, is_bound[slots], weight, centred)
        )
    return subjects


def _effects_and_weights(run: _Run, terms: Factors, by_subject: str) -> tuple[Array, Array]:
    """The normalised effects, and the subjects' weights, with each factor's mean one positive."""
    subject_effects = terms.term_effects(run.subject_effect)
    effects = terms.normalised(terms.term_effects(run.effect))[0]
    if by_subject == "effects":
        weights = terms.normalised(subject_effects)[1]
    else:
        products = sum_by(terms.term_factor, subject_effects * effects, len(terms.names))
        weights = products / np.bincount(terms.term_factor)
    sign = np.where(weights.mean(0) < 0, -1, 1)
    return effects * sign[terms.term_factor], weights * sign


def _scaled_table(
    data: Judgments, cells: Cells, subjects: list[_Subject], run: _Run
) -> pd.DataFrame:
    slots = np.concatenate([subject.slots for subject in subjects])
    cells = cells.take(slots)
    columns = {"subject": data.subjects[cells.subject]}
    if any(subject.ranking.any() for subject in subjects):
        columns["task"] = data.tasks.task[slots]
    if cells.other is None:
        columns["item"] = data.items[cells.item]
    else:
        columns["a"] = data.items[cells.item]
        columns["b"] = data.items[cells.other]
    columns["observed"] = np.concatenate([subject.observed for subject in subjects])
    columns["scaled"] = np.concatenate(run.scaled)
    columns["fitted"] = np.concatenate(run.fitted)
    return pd.DataFrame(columns)


def _warn_if_degenerate(data: Judgments, subjects: list[_Subject], run: _Run) -> None:
    """A near-perfect fit is trivial if it came from merging most of the distinct observations."""
    has_collapsed = np.array(list(map(_Subject.has_collapsed, subjects, run.scaled)))
    is_degenerate = has_collapsed & (np.sqrt(run.loss) < _DEGENERATE_STRESS)
    if is_degenerate.any():
        warn(
            f"The solution is degenerate for subject {listing(data.subjects[is_degenerate])}: the "
            "scaled data have collapsed into a few values, so the near-zero stress means nothing. "
            "Use a larger tolerance, more levels or replications, or fit Additive. "
            "order_connectedness shows any levels that the data leave apart."
        )
