"""The drift that a fit of constant scores misses, by a score test that needs no refit.

The statistic is Nyblom's (1989), which is the most powerful against a slow random walk. The slopes
of ln L in an item's score are cumulated through time, and the square of that path is integrated.

Answers simulated from the fit would lack any differences between subjects that the model lacks, and
other people in each wave would then pass for drift. So the replications are a wild bootstrap, in
which all of one subject's slopes take the same random sign. Too few subjects for that cannot stand
for a population. Then only change within each of them counts, and each task takes its own sign.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bayespref.checks.lacking_terms import (
    FEWEST_SUBJECTS,
    by_item,
    main_effects,
    slopes_by_slot,
    some_draws,
)
from bayespref.core.arrays import Array, batches, coded_columns, group_rows, n_draws, sum_by
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, option
from bayespref.models.problem import Problem
from bayespref.models.sandwich import task_clusters
from bayespref.models.solution import Solution

_STEP = 1e-3
_LEAST_CURVATURE = 1e-4
_FEW_DRAWS = 5
_MANY_DRAWS = 30
"""For subjects with parameters or segments of their own, which the slopes are averaged over."""
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class DriftTest:
    """The statistic and its replications, as multiples of what constant scores give on average."""

    observed: float
    replicated: Array


def holds_scores_constant(problem: Problem) -> bool:
    """Whether the judgments are from several times, and the fit has the same scores at all."""
    time = problem.data.tasks.time
    return time is not None and bool(np.ptp(time)) and not problem.structure.knots


def tested_drift(solution: Solution, n_replications: int, seed: int) -> DriftTest | None:
    """None if the scores drift already, or if these judgments could not show that they do."""
    problem = solution.problem
    if solution.is_prior or not (holds_scores_constant(problem) and problem.allows("rescoring")):
        return None
    rng = np.random.default_rng([seed, 3])
    paths = _Paths.of(solution.heaviest, rng)
    sizes = [batch.stop - batch.start for batch in batches(n_replications, 4 * paths.size)]
    replicated = np.concatenate([paths.replicated(size, rng) for size in sizes])
    expected = replicated.mean()
    if expected <= _NEGLIGIBLE * paths.unit:
        return None
    return DriftTest(paths.observed / expected, replicated / expected)


def advice_on_drift(problem: Problem) -> str:
    """What to do about a drift that the fit has missed."""
    found = "The scores change over time, and this fit gives only their average."
    if not _could_drift(problem):
        return (
            f"{found} This model cannot follow them, so fit the periods apart. One scale for "
            "everyone, Scale(), does drift."
        )
    remedies = []
    if problem.model.options["drift"] is False:
        remedies.append(f"leave out {option('drift', False)}")
    if problem.method == "ml":
        remedies.append("use MAP or fit() in place of maximum likelihood")
    return f"{found} To let them drift, {', and '.join(remedies)}."


def _could_drift(problem: Problem) -> bool:
    if "drift" not in problem.model.options:
        return False
    try:
        Problem(replace(problem.model, drift=True), problem.data, "map")  # type: ignore[call-arg]
    except DataError:
        return False
    return True


@dataclass(frozen=True, eq=False)
class _Paths:
    """Slopes by *point*, which is one score at one time. Points are sorted by score, then time.

    A *stratum* is one score, or with few subjects one subject's. Its slopes are centred.

    Attributes:
        slopes: By point.
        by_cluster: Points by clusters: the same for one repeat of each, corrected for leverage.
        totals: Strata by clusters: the sums of those.
        shares: Points by strata: each point's share of its stratum's information.
        gap: The time from each point to the next of its score.
        unit: The size that the statistic would have without centring, roughly.
    """

    slopes: Array
    by_cluster: sparse.csr_array
    repeats: Array
    totals: sparse.csr_array
    shares: sparse.csr_array
    gap: Array
    unit: float

    @classmethod
    def of(cls, solution: Solution, rng: np.random.Generator) -> "_Paths":
        data = solution.problem.data
        tasks, task, score, slope, information = _derivatives(solution, rng)
        of_task, repeats = task_clusters(data, tasks, FEWEST_SUBJECTS)
        repeats = np.maximum(repeats, 1)  # A count below 1 is one cluster of less weight.
        cluster = of_task[task]
        time = np.asarray(tasks.time)[task]
        are_few = len(repeats) > len(data.subjects) and not data.counts_people
        stratum = group_rows([score, tasks.subject[task]] if are_few else [score])[0]
        point, example = group_rows([score, *coded_columns(time)])

        share = information / np.bincount(stratum, information)[stratum]
        slope = slope - share * np.bincount(stratum, slope)[stratum]
        # Centring takes most from the clusters that weigh most. This gives it back, as in CR2.
        part = group_rows([stratum, cluster])[0]
        part_share = np.bincount(part, share)[part]
        left = np.maximum(1 - part_share / repeats[cluster], _NEGLIGIBLE)
        restored = share / part_share * np.bincount(part, slope)[part] * (left**-0.5 - 1)
        of_one = (slope + restored) / repeats[cluster]

        is_followed = np.diff(score[example], append=-1) == 0
        return cls(
            slopes=sum_by(point, slope, len(example)),
            by_cluster=sparse.csr_array((of_one, (point, cluster)), (len(example), len(repeats))),
            repeats=repeats,
            totals=sparse.csr_array(
                (of_one, (stratum, cluster)), (stratum.max() + 1, len(repeats))
            ),
            shares=sparse.csr_array((share, (point, stratum))),
            gap=np.where(is_followed, np.diff(time[example], append=0), 0),
            unit=float(information.sum() * np.ptp(time)),
        )

    @property
    def size(self) -> int:
        return max(self.by_cluster.shape)

    @property
    def observed(self) -> float:
        return float(self._statistic(self.slopes))

    def replicated(self, n: int, rng: np.random.Generator) -> Array:
        """The statistic, for n sets of random signs."""
        whole = self.repeats.round().astype(np.int64)[:, None]
        signs = 2.0 * rng.binomial(whole, 0.5, (len(whole), n)) - whole
        signs *= np.sqrt(self.repeats[:, None] / whole)
        return self._statistic(self.by_cluster @ signs - self.shares @ (self.totals @ signs))

    def _statistic(self, slopes: Array) -> Array:
        """Each score's centred slopes sum to zero, so one running sum serves all the scores."""
        return self.gap @ slopes.cumsum(0) ** 2


def _derivatives(
    solution: Solution, rng: np.random.Generator
) -> tuple[Tasks, Array, Array, Array, Array]:
    """The slope of each task's weighted ln L in each score that it shows, and minus its curvature.

    A conjoint's profiles seldom recur, so its scores are the part-worths.

    Returns:
        The merged tasks; and by entry the task, the score, the slope and minus the curvature.
    """
    problem = solution.problem
    tasks, merged_into = problem.data.tasks.merged(by_subject=True)
    weight = tasks.count.astype(float)
    if problem.survey_weights is not None:
        weight = sum_by(merged_into, problem.data.tasks.count * problem.survey_weights, len(tasks))
    n_used = _MANY_DRAWS if problem.has_incidental_parameters else _FEW_DRAWS
    n_used = min(n_used, n_draws(solution.values))
    if problem.mixture.couples_tasks:
        n_used = _MANY_DRAWS
    above = np.zeros(len(tasks.item))
    below = np.zeros(len(tasks.item))
    for scored in some_draws(problem, solution.values, tasks, n_used, rng):
        above += slopes_by_slot(problem.response, *scored, _STEP) / n_used
        below += slopes_by_slot(problem.response, *scored, -_STEP) / n_used
    slopes = by_item(weight[tasks.task] * (above + below) / 2, tasks)
    curvature = np.maximum((below - above) / _STEP, _LEAST_CURVATURE)
    information = by_item(weight[tasks.task] * curvature, tasks)
    if problem.data.item_table.are_profiles and (terms := main_effects(solution)) is not None:
        slopes = sparse.csr_array(slopes @ terms)
        information = sparse.csr_array(information @ terms**2)
    task, score = information.nonzero()
    return tasks, task, score, slopes[task, score], information[task, score]
