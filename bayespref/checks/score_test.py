"""Whether the items' scores lack some terms: a score test, which needs no refit.

The slopes of ln L in the lacking terms are taken less their regression on the slopes in the model's
own terms (Neyman's C(alpha) test), and summed within subjects. Where subjects have parameters or
segments of their own, the slopes are averaged over draws of those, which gives the slopes of the
marginal likelihood (Fisher's identity).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, chdtri

from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.data.tasks import Tasks
from bayespref.models.problem import Problem, Scored
from bayespref.models.responses import Response
from bayespref.models.sandwich import scatter, summing, task_clusters

_STEP = 1e-5
_N_DRAWS = 30
_SIMULATED_ANSWERS = 10_000
_FEWEST_SUBJECTS = 15
"""With fewer, no misfit could be significant by subject, so each task counts by itself."""
_LEAST_VARIANCE = 0.5
"""As a share of the information. A rare answer that nobody gave leaves no scatter to measure."""
_NEGLIGIBLE = 1e-8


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
        for scored in _some_draws(problem, values, tasks, n_used, rng):
            by_slot += _by_slot(problem.response, *scored) / n_used
        cluster, repeats = task_clusters(problem.data, tasks, _FEWEST_SUBJECTS)
        repeats = np.maximum(repeats, 1)  # A count below 1 is one cluster of less weight.
        sums = summing(cluster, weight * tasks.count / repeats[cluster])
        information = _simulated_information(problem, values, tasks, weight, rng)
        return cls(sums @ _by_item(by_slot, tasks), repeats, information)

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
    for score, draw, scored in _some_draws(problem, values, lots, n_used, rng):
        answers, lot = problem.response.replicate(score, draw, scored, rng)
        slopes = _by_slot(problem.response, score[:, lots.slots_of(lot)], draw, answers)
        root_weight = np.sqrt(answers.count * weight[origin[lot]] / n_used)
        rows = _by_item(slopes * root_weight[answers.task], answers)
        information += rows.T @ rows
    return information


def _some_draws(
    problem: Problem, values: Values, tasks: Tasks, n: int, rng: np.random.Generator
) -> Iterator[Scored]:
    """The scores in evenly spaced draws, with each subject put in one of any segments."""
    values = take_draws(values, np.linspace(0, n_draws(values) - 1, n).astype(int))
    return problem.scoring(values, tasks, rng).assigned(rng).each_draw()


def _by_slot(response: Response, score: Array, values: Values, tasks: Tasks) -> Array:
    """The slope of each task's ln L in each of its scores, by forward differences, for one draw."""
    score = score.astype(float)
    position = np.arange(len(tasks.item)) - tasks.start[tasks.task]
    before = response.log_likelihood(score, values, tasks)[0]
    slopes = np.zeros(len(position))
    for n in range(tasks.size.max()):
        is_moved = position == n
        after = response.log_likelihood(score + _STEP * is_moved, values, tasks)[0]
        slopes[is_moved] = (after - before)[tasks.task[is_moved]] / _STEP
    return slopes


def _by_item(by_slot: Array, tasks: Tasks) -> sparse.csr_array:
    """Numbers by slot, as a matrix of tasks by items."""
    shape = (len(tasks), len(tasks.items))
    return sparse.csr_array((by_slot, (tasks.task, tasks.item)), shape)
