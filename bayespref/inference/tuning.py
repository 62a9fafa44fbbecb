"""Fitting the populations' coordinates to draws of the posterior, or to a mode."""

import numpy as np
from scipy.optimize import lsq_linear

from bayespref.arrays import Array, Values, take_draws
from bayespref.engines import load_program
from bayespref.engines.base import Program
from bayespref.models.problem import Problem
from bayespref.models.programs import likelihood_of
from bayespref.parameters import Shapes, pack, unpack
from bayespref.populations import Population

_STEP = 1e-4
_PROBED_SLOTS = 1_500_000
"""Draws times slots in one probe of the likelihood."""
_POWER_LIMITS = ([-2.0, 0.0], [0.0, 1.2])
"""For the firmness and the centre of a stand-in. At (-2, 1) it widens just as the scores do."""


class Tuner:
    """Tunes the populations of one problem, by asking its response how it depends on the scores."""

    def __init__(self, problem: Problem, exact_tails: bool, rng: np.random.Generator) -> None:
        self._problem, self._rng = problem, rng
        n_cells = problem.mixture.n_segments * len(problem.cells)
        self._shapes = {"score": (n_cells,)} | problem.response.shapes | problem.mixture.shapes
        # Any tuning gives the same posterior, so this spares CmdStan a compilation.
        self._likelihood = load_program(likelihood_of(problem, exact_tails), self._shapes, "stanli")

    def from_modes(self, joint: Problem, modes: Values) -> Values:
        """Tune to a MAP problem's raw modes, and return them in these coordinates."""
        problem, n_modes = self._problem, len(next(iter(modes.values())))
        raw = {
            name: modes[name] if joint.shapes[name] == shape else np.zeros((n_modes, *shape))
            for name, shape in problem.shapes.items()
        }
        rows = {one.free: modes[one.free] for one in problem.learned_populations}
        for population in problem.learned_populations:
            if population.widens:
                width = np.exp(population.log_widening(raw))[:, None, None]
                raw[population.widens] = raw[population.widens] / width
        return self._matched(raw, rows, np.arange(n_modes), joint.cell_scores(modes))

    def retuned(self, raw: Values, sampled: Array, gradients: Values) -> Values:
        """Tune to these draws, and return them in the new coordinates.

        `gradients` are those of the log density at the draws `sampled`.
        """
        problem = self._problem
        rows = {one.free: one.rows(raw) for one in problem.learned_populations}
        n_probed = int(np.clip(_PROBED_SLOTS // problem.work, 24, len(sampled)))
        probed = sampled[np.linspace(0, len(sampled) - 1, n_probed).astype(int)]
        score = problem.cell_scores(take_draws(raw, probed))
        for population in problem.learned_populations:
            if population.has_powers:
                _fit_powers(population, take_draws(raw, sampled), gradients, problem.shared_shapes)
        return self._matched(raw, rows, probed, score)

    def _matched(self, raw: Values, rows: Values, probed: Array, score: Array) -> Values:
        """Tune to the draws `probed`, which have these scores, and keep all draws' rows."""
        at = take_draws(raw | rows, probed) | {"score": score}
        probe = _Probe(self._likelihood, self._shapes, at, self._rng)
        for population in self._problem.learned_populations:
            population.tune(take_draws(raw, probed), at[population.free], probe)
            raw = population.holding(rows[population.free], raw)
        return raw


class _Probe:
    def __init__(
        self, program: Program, shapes: Shapes, at: Values, rng: np.random.Generator
    ) -> None:
        self._program, self._shapes, self.at, self.rng = program, shapes, at, rng
        self.gradient = self._gradient(at)

    def curvature(self, name: str, direction: Array) -> Array:
        step = _STEP / (abs(direction).max() or 1)
        moved = self._gradient(self.at | {name: self.at[name] + step * direction})
        return (self.gradient[name] - moved[name]) / step

    def _gradient(self, raw: Values) -> Values:
        points = pack(raw, self._shapes, len(raw["score"]))
        return unpack(self._program.gradients(points)[1], self._shapes)


def _fit_powers(population: Population, raw: Values, gradients: Values, shared: Shapes) -> None:
    """Choose the powers under which the subjects least resist a change of the widening.

    That resistance is the variance of the log density's slope along the widening. The powers add
    to the slope linearly, so least squares finds them, even if the draws have hardly moved yet.
    """
    width = population.log_widening(raw)
    width, n = width - width.mean(), len(width)
    if not width.std() > 1e-6:
        return
    along = width @ pack(raw, shared, n) / (width @ width)
    slope = pack(gradients, shared, n) @ along
    free, gains, frame = raw[population.free], population.gains(raw), population.frame(raw)

    def response_to(change: list[float]) -> Array:
        changed = population.frame(raw, gains * np.exp(_STEP * np.array(change))[:, None])
        moved = (frame.free(changed.rows(free)) - free) * gradients[population.free]
        return (moved.sum((1, 2)) + changed.log_volume - frame.log_volume) / _STEP

    # Raising both gains alike narrows the stand-in; raising the pull's alone moves its centre.
    controls = np.column_stack([response_to([1, 1]), response_to([0, 1])])
    controls -= controls.mean(0)
    firmness, pull = population.powers
    unexplained = slope - slope.mean() - controls @ [firmness, pull - firmness]
    if np.isfinite(controls).all():
        firmness, centre = lsq_linear(controls, -unexplained, _POWER_LIMITS).x
        population.powers = np.array([firmness, firmness + centre])
