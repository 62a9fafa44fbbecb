"""The items' spread and their drift, learned with the scores integrated out.

The posterior of the scores is taken as normal, with the likelihood's mean gradient and curvature
over that same normal (Opper and Archambeau 2009). A few draws from it give those means, and also
the slopes of the marginal likelihood in the two log scales. Each round takes a Newton step in the
scores and one in the scales, the second with the average information of Gilmour et al. (1995).
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from bayespref.core.arrays import Array, run_sums
from bayespref.core.priors import normal as normal_prior
from bayespref.engines.stanli import maximized
from bayespref.inference.drift.jumps import jump_variances
from bayespref.inference.drift.normal import DRIFT, SPREAD, Normal, StatePrior
from bayespref.inference.drift.quadratic import Likelihood, Quadratic
from bayespref.inference.running import Workers
from bayespref.models.base import DEFAULT_SCALE
from bayespref.models.problem import Problem
from bayespref.models.sandwich import Clusters, scatter
from bayespref.models.scale.drift import DriftingScale

_MAX_ROUNDS = 60
_MOST_JUMPS = 3
"""Of one item."""
_LONGEST_MOVE = 1.5
"""Of a lead or a log scale, in one round."""
_SETTLED = 0.25
"""In standard errors."""
_SAME_DESIGN_EFFECT = 0.03
_FEWEST_PROBES = 16
_MOST_PROBES = 64
_NEARLY_NORMAL = 0.1
"""With a smaller standard error, a log scale's posterior needs no grid."""
_GRID_STEP = 0.7
_NEAR = 0.03
"""A quadratic still serves where the scores have typically moved by less than this."""
_NEGLIGIBLE = 7.0
"""In log density."""
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class LogScale:
    """The posterior of a log scale.

    Attributes:
        grid, below: Its distribution function.
        quadratics: The likelihood's, by the log scale at which each was made.
    """

    grid: Array
    below: Array
    quadratics: dict[float, Quadratic]

    @classmethod
    def of(cls, slopes: dict[float, float], quadratics: dict[float, Quadratic]) -> "LogScale":
        """From its log density's slopes at some points."""
        points = sorted(slopes)
        grid = np.linspace(points[0], points[-1], 400)
        slope = CubicSpline(points, [slopes[point] for point in points])
        log_density = slope.antiderivative()(grid)
        below = cumulative_trapezoid(np.exp(log_density - log_density.max()), grid, initial=0)
        return cls(grid, below / below[-1], quadratics)

    def quadratic_near(self, scales: Array) -> Quadratic:
        middle = np.log(scales).mean()
        return self.quadratics[min(self.quadratics, key=lambda point: abs(point - middle))]

    def quantiles(self, n: int) -> Array:
        """Evenly spread draws of the scale itself, from the least."""
        return np.exp(np.interp((np.arange(n) + 0.5) / n, self.below, self.grid))


@dataclass(frozen=True, eq=False)
class Solved:
    """The normal posterior of the states, for one quadratic and one set of scales.

    Attributes:
        change: How far its mean lies from the quadratic's centre.
        errors: Draws less that mean, as columns.
        n_fitted: The effective number of scores.
        slopes: Of the log posterior, in the logs of the spread and the drift. The likelihood's part
            is the sum of the standardised contrasts' squares, less their effective number.
    """

    change: Array
    errors: Array
    n_fitted: float
    slopes: Array


class Learner:
    """Call `settle`, and then read the attributes.

    Attributes:
        mean, errors: The states' posterior mean at `scales`, and some draws around that.
        scales: The prior's, as one column.
        n_fitted: The effective number of scores.
        has_settled: False if it ran out of rounds.
    """

    quadratic: Quadratic

    def __init__(self, problem: Problem, workers: Workers) -> None:
        structure = problem.structure
        assert isinstance(structure, DriftingScale)
        self.likelihood = Likelihood(problem, workers)
        self.prior = StatePrior.of(structure, self.likelihood.size)
        self._problem = problem
        priors = {term.name: term.distribution for term in problem.priors}
        self._priors = [priors["item_spread"], priors["drift"]]
        of_clusters = priors.get("cluster_effect", normal_prior(DEFAULT_SCALE)).arguments[-1]
        typical = [structure.residuals.typical_spread, structure.typical_drift, of_clusters]
        self.scales = np.array(typical)[:, None]
        self.has_settled = False

        n_inputs = self.likelihood.n_slots + self.likelihood.n_response
        n_probes = int(np.clip(self.likelihood.n_affordable, _FEWEST_PROBES, _MOST_PROBES))
        rng = np.random.default_rng(0)  # So that an estimate does not depend on a seed.
        self._signs = rng.choice([-1.0, 1.0], (len(self.prior.scale), n_probes))
        self._normal = rng.standard_normal((n_inputs, n_probes))
        self._information = np.ones(2)

    def settle(self) -> None:
        self.mean = self._constant_mode()
        self.errors = np.zeros((len(self.mean), self._signs.shape[1]))
        self.has_settled = self._climb(is_first=True)
        for _ in range(_MOST_JUMPS):
            jumps = jump_variances(Normal(self.quadratic, self.prior, self.scales))
            if not jumps.any():
                break
            self.prior = self.prior.with_jumps(jumps)
            self.has_settled = self._climb(is_first=False)

    def _climb(self, is_first: bool) -> bool:
        """Newton steps in the scores and the scales. False if they do not settle."""
        has_subjects = len(self._problem.data.subjects) > 1
        steps = np.ones(2)
        slopes = np.zeros(2)
        for n in range(_MAX_ROUNDS):
            errors = None if is_first and n == 0 else self.errors
            self.quadratic = self.likelihood.quadratic(self.mean, errors)
            solved = self._solved(self.quadratic, self.scales, self.errors)
            self.errors = solved.errors
            self.n_fitted = solved.n_fitted
            self._information = self._average_information(self.mean + solved.change)
            # Near no drift that understates the curvature, which a secant across the mode shows.
            crossed = np.flatnonzero(slopes * solved.slopes < 0)
            secant = (slopes - solved.slopes)[crossed] / steps[crossed]
            least = self._information[crossed]
            self._information[crossed] = secant.clip(least, 4 * least)
            self.mean = self.mean + self.limited(solved.change)
            slopes = solved.slopes
            steps = (slopes / self._information).clip(-_LONGEST_MOVE, _LONGEST_MOVE)
            moves = [steps * np.sqrt(self._information), solved.change / self.errors.std(1)]
            is_settled = n > 0 and max(abs(move).max() for move in moves) < _SETTLED
            if n and has_subjects and self._discounts_anew():
                is_settled = False
            if is_settled:
                return True
            self.scales[[SPREAD, DRIFT], 0] *= np.exp(steps)
        return False

    def limited(self, change: Array) -> Array:
        """A Newton step, shortened so that it cannot overshoot far in any task."""
        likelihood = self.likelihood
        moves = likelihood.inputs(change[:, None])[0]
        of_slots, of_response = np.split(moves, [likelihood.n_slots])
        tasks = likelihood.tasks
        if self._problem.response.is_relative:
            of_slots = of_slots - of_slots[tasks.start][tasks.task]
        return change / max(1, abs(np.r_[of_slots, of_response]).max() / _LONGEST_MOVE)

    def _constant_mode(self) -> Array:
        """A start: the mode of scores that do not drift."""
        likelihood = self.likelihood
        knots = likelihood.knots
        n_items = len(knots.last)
        start = likelihood.start()
        # Each score is in units of about its error, which spares most of the iterations.
        count = likelihood.tasks.count
        of_knots = likelihood.design[: likelihood.n_slots, : len(knots)]
        showings = np.full(n_items + len(start) - len(knots), float(count.sum()))
        showings[:n_items] = run_sums(count[likelihood.tasks.task] @ of_knots, knots.item)
        unit = (1 + showings / 4) ** -0.5
        sd = self.prior.sd(self.scales)

        def state_of(point: Array) -> Array:
            scaled = unit * point
            return start + np.r_[scaled[knots.item], scaled[n_items:]]

        def density(point: Array) -> tuple[float, Array]:
            state = state_of(point)[:, None]
            height, gradient = likelihood(state)
            standardised = self.prior.contrasts @ state / sd
            gradient = (gradient - self.prior.contrasts.T @ (standardised / sd))[:, 0]
            in_point = np.r_[run_sums(gradient[: len(knots)], knots.item), gradient[len(knots) :]]
            return height[0] - np.sum(standardised**2) / 2, unit * in_point

        return state_of(maximized(density, np.zeros(len(unit)), 30, lambda _: None).point)

    def _solved(self, quadratic: Quadratic, scales: Array, start: Array) -> Solved:
        """`start` is a guess at the errors."""
        normal = Normal(quadratic, self.prior, scales)
        gradients = np.hstack([normal.gradient(), normal.noise(self._signs, self._normal)])
        solved = normal.solve(gradients, np.hstack([np.zeros((len(start), 1)), start]))
        change = solved[:, 0]
        errors = solved[:, 1:]
        mean = normal.standardised((quadratic.centre + change)[:, None])
        fitted = np.mean(1 - self._signs * normal.standardised(errors), axis=1, keepdims=True)
        slopes = self.prior.sums(normal.scale_shares * (mean**2 - fitted))[:, 0]
        n_fitted = float(self.prior.sums(fitted).sum())
        return Solved(change, errors, n_fitted, slopes + self._prior_slopes(scales))

    def _prior_slopes(self, scales: Array) -> Array:
        """Of the log scales, and so with a Jacobian."""
        moved = scales[[SPREAD, DRIFT]] * np.exp([-_STEP, _STEP])
        heights = [
            prior.log_density(row[:, None]) for prior, row in zip(self._priors, moved, strict=True)
        ]
        return 1 + np.diff(heights)[:, 0] / (2 * _STEP)

    def _average_information(self, state: Array) -> Array:
        """In each log scale, with the curvature of its prior."""
        normal = Normal(self.quadratic, self.prior, self.scales)
        mean = normal.scale_shares * normal.standardised(state[:, None])
        parts = np.where(self.prior.scale[:, None] == [SPREAD, DRIFT], mean, 0)
        pulled = normal.pulled_back(parts)
        information = 2 * (np.sum(parts**2, 0) - np.sum(pulled * normal.solve(pulled), 0))
        of_prior = self._prior_slopes(self.scales) - self._prior_slopes(self.scales * np.exp(0.1))
        return np.maximum(information + of_prior / 0.1, 1)

    def _discounts_anew(self) -> bool:
        """Estimate the design effect of the subjects, and say whether it has changed.

        It is the scatter of the subjects' scores, over what the model expects, along the errors of
        the items' changes. A panel's tastes blur those less than they do the items' means.
        """
        likelihood = self.likelihood
        n_slots = likelihood.n_slots
        tasks = likelihood.tasks
        gradient = likelihood.at_inputs(likelihood.inputs(self.mean[:, None]))[1][0, :n_slots]
        knots = likelihood.knots
        changes = self.errors.copy()
        changes[: len(knots)] -= (knots.means @ changes[: len(knots)])[knots.item]
        moves = likelihood.inputs(changes)[:, :n_slots]
        expected = np.sum((moves @ self.quadratic.root[:n_slots]) ** 2) / len(moves)
        by_task = run_sums(gradient * moves, tasks.task) / tasks.count
        by_task *= np.sqrt(likelihood.design_effect / expected)
        clusters = Clusters.of_subjects(self._problem, lambda sums: by_task @ sums)
        scores = clusters.logliks.T - np.average(clusters.logliks.T, 0, clusters.repeats)
        is_weighted = self._problem.survey_weights is not None
        if not (is_weighted or likelihood.design_effect > 1 or clusters.are_overdispersed(scores)):
            return False
        scores = clusters.without_leverage(scores)
        products = scatter(scores, clusters.repeats, "student", clusters.n_effective)
        design_effect = max(float(np.diag(products).mean()), 1.0)
        if abs(np.log(design_effect / likelihood.design_effect)) < _SAME_DESIGN_EFFECT:
            return False
        likelihood.discount(design_effect)
        return True

    def log_scale(self, which: int) -> LogScale:
        """The posterior of the SPREAD or the DRIFT, with the other held at its mode."""
        mode = float(np.log(self.scales[which, 0]))
        error = self._information[which] ** -0.5
        quadratics = {mode: self.quadratic}
        if error < _NEARLY_NORMAL:
            return LogScale.of({mode + n * error: -n / error for n in (-4, 0, 4)}, quadratics)
        slopes = {mode: self._solved(self.quadratic, self.scales, self.errors).slopes[which]}
        for step in np.array([-1, 1]) * min(1.3 * error, _GRID_STEP):
            point = mode
            height = 0.0
            errors = self.errors
            while height > -_NEGLIGIBLE and len(slopes) < _MAX_ROUNDS:
                scales = self.scales.copy()
                scales[which] = np.exp(point + step)
                quadratic = quadratics[point]
                solved = self._solved(quadratic, scales, errors)
                if np.sqrt(np.mean(solved.change**2) + np.var(solved.errors - errors)) > _NEAR:
                    state = quadratic.centre + self.limited(solved.change)
                    quadratic = self.likelihood.quadratic(state, solved.errors)
                    solved = self._solved(quadratic, scales, solved.errors)
                height += step * (slopes[point] + solved.slopes[which]) / 2
                point += step
                errors = solved.errors
                slopes[point] = solved.slopes[which]
                quadratics[point] = quadratic
        return LogScale.of(slopes, quadratics)
