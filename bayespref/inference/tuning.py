"""Fitting the populations' coordinates to draws of the posterior, or to a mode."""

from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.core.parameters import Shapes, pack, unpack
from bayespref.engines import load_program
from bayespref.engines.base import Program
from bayespref.models.populations import Population, Site, Tuning
from bayespref.models.problem import Problem
from bayespref.models.programs import likelihood_of

_STEP = 1e-4
_PROBED_SLOTS = 1_500_000
"""Draws times slots in one probe of the likelihood."""
_POWER_LIMITS = ([-2.0, 0.0], [0.0, 1.2])
"""For the precision and the centre of a site. At (-2, 1) it widens just as the scores do."""


class Tuner:
    """Tunes the populations of one problem, by asking its response how it depends on the scores."""

    def __init__(self, problem: Problem, exact_tails: bool, rng: np.random.Generator) -> None:
        self._problem = problem
        self._rng = rng
        n_cells = problem.mixture.n_components * len(problem.cells)
        self._shapes = (
            {"score": (n_cells,)} | problem.response.parameters.shapes | problem.mixture.shapes
        )
        # Any tuning gives the same posterior, so this spares CmdStan a compilation.
        self._likelihood = load_program(likelihood_of(problem, exact_tails), self._shapes, "stanli")

    def from_modes(self, joint: Problem, modes: Values) -> tuple[Tuning, Values]:
        """The tuning at a MAP problem's raw modes, and those in its coordinates."""
        problem = self._problem
        n_modes = n_draws(modes)
        raw = {
            name: modes[name] if joint.shapes[name] == shape else np.zeros((n_modes, *shape))
            for name, shape in problem.shapes.items()
        }
        for population in problem.learned_populations:
            if population.widens:
                width = np.exp(population.log_widening(raw))[:, None, None]
                raw[population.widens] = raw[population.widens] / width
        score = joint.cell_scores(modes)
        return self._matched(problem.blank_tuning, raw, np.arange(n_modes), score)

    def from_draws(self, centred: Values) -> tuple[Tuning, Values]:
        """The tuning for some centred draws, and those in its coordinates."""
        probed = self._probed(np.arange(n_draws(centred)))
        score = self._problem.cell_scores(take_draws(centred, probed))
        return self._matched(self._problem.blank_tuning, centred, probed, score)

    def retuned(
        self, tuning: Tuning, raw: Values, sampled: Array, gradients: Values
    ) -> tuple[Tuning, Values]:
        """The tuning for these draws, and those in its coordinates.

        `gradients` are those of the log density at the draws `sampled`.
        """
        problem = self._problem
        sites = dict(tuning)
        centred = problem.centred(raw, tuning)
        probed = self._probed(sampled)
        for one in problem.learned_populations:
            if one.has_powers:
                at = take_draws(centred | {one.free: raw[one.free]}, sampled)
                powers = _best_powers(one, sites[one.name], at, gradients, problem.shared_shapes)
                sites[one.name] = replace(sites[one.name], powers=powers)
        return self._matched(
            sites, centred, probed, problem.cell_scores(take_draws(centred, probed))
        )

    def _probed(self, draws: Array) -> Array:
        n_probed = int(np.clip(_PROBED_SLOTS // self._problem.work, 24, len(draws)))
        return draws[np.linspace(0, len(draws) - 1, n_probed).astype(int)]

    def _matched(
        self, tuning: Tuning, centred: Values, probed: Array, score: Array
    ) -> tuple[Tuning, Values]:
        """Tune to the draws `probed`, which have these scores."""
        at = take_draws(centred, probed)
        sites = {}
        raw = dict(centred)
        probe = _Probe(self._likelihood, self._shapes, at | {"score": score}, self._rng)
        for one in self._problem.learned_populations:
            site = tuning[one.name]
            sites[one.name] = replace(site, terms=one.tuned(at, site, probe))
            raw[one.free] = one.non_centred(centred, sites[one.name])
        return sites, raw


class _Probe:
    def __init__(
        self, program: Program, shapes: Shapes, at: Values, rng: np.random.Generator
    ) -> None:
        self._program = program
        self._shapes = shapes
        self.at = at
        self.rng = rng
        self.gradient = self._gradient(at)

    def curvature(self, name: str, direction: Array) -> Array:
        step = _STEP / (abs(direction).max() or 1)
        moved = self._gradient(self.at | {name: self.at[name] + step * direction})
        return (self.gradient[name] - moved[name]) / step

    def _gradient(self, raw: Values) -> Values:
        points = pack(raw, self._shapes, len(raw["score"]))
        return unpack(self._program.gradients(points)[1], self._shapes)


def _best_powers(
    population: Population, site: Site, raw: Values, gradients: Values, shared: Shapes
) -> Array:
    """The powers under which the subjects least resist a change of the widening.

    That resistance is the variance of the log density's slope along the widening. The powers add
    to the slope linearly, so least squares finds them, even if the draws have hardly moved yet.
    """
    width = population.log_widening(raw, site)
    width, n = width - width.mean(), len(width)
    if not width.std() > 1e-6:
        return site.powers
    along = width @ pack(raw, shared, n) / (width @ width)
    slope = pack(gradients, shared, n) @ along
    free = raw[population.free]
    gains = population.gains(raw, site)
    usual = population.transform(raw, site)

    def response_to(change: list[float]) -> Array:
        changed = population.transform(raw, site, gains * np.exp(_STEP * np.array(change))[:, None])
        moved = (usual.free(changed.rows(free)) - free) * gradients[population.free]
        return (moved.sum((1, 2)) + changed.log_volume - usual.log_volume) / _STEP

    # Raising both gains alike narrows the site; raising the linear term's alone moves its centre.
    controls = np.column_stack([response_to([1, 1]), response_to([0, 1])])
    controls -= controls.mean(0)
    precision, linear = site.powers
    unexplained = slope - slope.mean() - controls @ [precision, linear - precision]
    if not np.isfinite(controls).all():
        return site.powers
    precision, centre = lsq_linear(controls, -unexplained, _POWER_LIMITS).x
    return np.array([precision, precision + centre])
