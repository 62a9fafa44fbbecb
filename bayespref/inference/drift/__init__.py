"""Estimates and approximate posteriors of a scale that drifts.

Such a scale has thousands of scores, tied only to their neighbours in time and to their rivals'.
That makes its posterior nearly normal, with a sparse precision matrix.

1. Find that normal, and with it the items' spread and their drift (`learning`), and any
   `jumps` of single items.
2. Draw the two scales from their posterior, and then the scores given those (`normal`).
3. For a posterior, check that the likelihood is near its `quadratic` at the draws. For an estimate,
   climb to the mode at the learned scales. The draws around it are its errors.
"""

from dataclasses import dataclass

import numpy as np

from bayespref.core.arrays import Array, Values, batches
from bayespref.core.ensembles import DELTA_STEP
from bayespref.core.parameters import pack, unpack
from bayespref.engines.base import Optimum, Tick
from bayespref.inference.drift.learning import Learner
from bayespref.inference.drift.normal import DRIFT, SPREAD, Normal
from bayespref.inference.running import Workers
from bayespref.models.populations import SPARE_NOISE, LearnedSpread
from bayespref.models.problem import Problem
from bayespref.models.scale.drift import DriftingScale

_N_QUANTILES = 1000
_BATCH = 25
_N_CHECKED = 24
_MAX_NEWTON_STEPS = 50
_AT_MODE = 1e-6
_ERROR_NUMBERS = 1e6
_FEWEST_ERRORS = 400
_MOST_ERRORS = 2000


class DriftFit:
    """What was learned of a problem whose scores drift."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self._workers = workers
        self._learner = Learner(Problem(problem.model, problem.data, "map"), workers)
        self._learner.settle()
        self.has_settled = self._learner.has_settled
        self._log_scales = [self._learner.log_scale(which) for which in (SPREAD, DRIFT)]
        spread, drift = (each.quantiles(_N_QUANTILES) for each in self._log_scales)
        prior = self._learner.prior
        jumps = prior.jumps[prior.scale == DRIFT]
        learned = LearnedSpread(
            # The root mean square gives normal errors the variance that the posterior has.
            float(np.sqrt(np.mean(spread**2))),
            float(spread.std()),
            self._learner.n_fitted,
            float(np.sqrt(np.mean(drift**2))),
            float(drift.std()),
            self._learner.likelihood.design_effect,
            [(int(step), float(jumps[step])) for step in np.flatnonzero(jumps)],
        )
        self._learned = learned
        self.problem = Problem(problem.model, problem.data, problem.method, learned)
        """The same problem, holding what was learned."""

    def mode(self) -> Optimum:
        """Of the posterior at the learned scales, by Newton's method."""
        learner = self._learner
        scales = learner.scales.copy()
        scales[[SPREAD, DRIFT], 0] = self._learned.estimate, self._learned.drift
        state = learner.mean
        for _ in range(_MAX_NEWTON_STEPS):
            normal = Normal(learner.likelihood.quadratic(state), learner.prior, scales)
            gradient = normal.gradient()
            change = normal.solve(gradient, tolerance=_AT_MODE / 100)[:, 0]
            state = state + learner.limited(change)
            if has_settled := change @ gradient[:, 0] < _AT_MODE:
                break
        raw = self.raw(Draws(state[:, None], scales))
        return Optimum(pack(raw, self.problem.shapes, 1)[0], 0.0, has_settled and self.has_settled)

    def draws(self, n_draws: int, rng: np.random.Generator) -> "Draws":
        """In random order. Those of a batch have like drifts, and so share a preconditioner."""
        learner = self._learner
        scales = np.repeat(learner.scales, n_draws, axis=1)
        scales[SPREAD] = rng.permutation(self._log_scales[SPREAD].quantiles(n_draws))
        scales[DRIFT] = self._log_scales[DRIFT].quantiles(n_draws)
        order = rng.permutation(n_draws)
        states = np.empty((len(learner.mean), n_draws))

        def draw(batch: slice, seed: int, _: Tick) -> None:
            quadratic = self._log_scales[DRIFT].quadratic_near(scales[DRIFT, batch])
            normal = Normal(quadratic, learner.prior, scales[:, batch])
            sizes = (len(learner.prior.scale), quadratic.root.shape[0])
            numbers = np.random.default_rng(seed)
            noise = normal.noise(*(numbers.standard_normal((n, len(order[batch]))) for n in sizes))
            change = normal.solve(normal.gradient() + noise)
            states[:, order[batch]] = quadratic.centre[:, None] + change

        starts = range(0, n_draws, _BATCH)
        jobs = [(slice(start, start + _BATCH), rng.integers(2**31)) for start in starts]
        self._workers.expect("Drawing", len(jobs))
        self._workers.local().run(draw, jobs, 1)
        return Draws(states, scales[:, order.argsort()])

    def misfit(self, draws: "Draws") -> float:
        """How far the likelihood's gradient is from the quadratic's, in standard errors.

        It is a root mean square over as many parameters as the data determine.
        """
        learner = self._learner
        quadratic = learner.quadratic
        states = draws.states[:, :_N_CHECKED]
        expected = quadratic.gradient[:, None] - quadratic.times(states - quadratic.centre[:, None])
        gaps = learner.likelihood(states)[1] - expected
        normal = Normal(quadratic, learner.prior, draws.scales[:, :_N_CHECKED])
        squares = np.sum(gaps * normal.solve(gaps), axis=0)
        return float(np.sqrt(squares.mean() / max(self._learned.n_params, 1)))

    def raw(self, draws: "Draws") -> Values:
        """The centred raw parameters of the problem."""
        structure = self.problem.structure
        assert isinstance(structure, DriftingScale)
        knots = structure.knots
        n_clusters = structure.clusters.shape[1]
        path, clusters, response = np.split(draws.states, [len(knots), len(knots) + n_clusters])
        raw = unpack(response.T, self.problem.response.parameters.shapes)
        raw["item_free"] = (knots.means @ path).T[..., None]
        raw["cluster_effect"] = clusters.T
        log_ratios = np.log(draws.scales[:2].T / [self._learned.estimate, self._learned.drift])
        if self.problem.method == "posterior":
            raw["item_log_spread"], raw["log_drift"] = np.hsplit(log_ratios, 2)
            drift = draws.scales[DRIFT]
        else:
            raw["item_log_spread"] = raw["log_drift"] = log_ratios[:, :0]
            drift = np.array([self._learned.drift])
        raw["step_z"] = (knots.steps @ path).T / structure.step_sizes(drift)
        return raw

    def values(self, draws: "Draws") -> Values:
        n_draws = draws.states.shape[1]
        values: Values = {}
        for batch in batches(n_draws, self.problem.size):
            self.problem.fill(values, n_draws, batch, self.raw(draws.take(batch)))
        return values | {"item_spread": draws.scales[SPREAD], "drift": draws.scales[DRIFT]}

    def perturbed(self, estimate: Values) -> Values:
        """Copies of an estimate that are moved towards draws, for the delta method."""
        n_draws = int(np.clip(_ERROR_NUMBERS / self.problem.size, _FEWEST_ERRORS, _MOST_ERRORS))
        drawn = self.values(self.draws(n_draws, np.random.default_rng(1)))
        drawn[SPARE_NOISE] = np.ones((n_draws, 1))
        step = DELTA_STEP / np.sqrt(n_draws)
        return {name: value + step * (drawn[name] - value) for name, value in estimate.items()}


@dataclass(frozen=True, eq=False)
class Draws:
    """States and the prior's scales, with a column for each draw."""

    states: Array
    scales: Array

    def take(self, draws: slice) -> "Draws":
        return Draws(self.states[:, draws], self.scales[:, draws])


def with_held_parts(problem: Problem, workers: Workers) -> Problem:
    """The problem to sample. Where scores drift, it holds any design effect and any jumps."""
    if problem.structure.knots and not problem.item_spread:
        return DriftFit(problem, workers.local()).problem
    return problem
