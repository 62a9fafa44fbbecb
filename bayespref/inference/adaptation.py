"""What warm-up learns from draws and their gradients: the metric, and the populations' sites.

For a normal posterior, the gradients' covariance is the inverse of the draws'. So the metric is the
geometric mean of the draws' covariance and the inverse of the gradients', which minimises the
Fisher divergence from a standard normal and needs far fewer iterations than the draws alone. A
"metric" here is Stan's inverse metric: an estimate of the posterior's covariance.

A *site* is a Gaussian approximation to each subject's likelihood, by which the subject is partially
non-centred (see `models.populations`). It matches the likelihood's mean gradient and curvature.
Neither a metric nor a site changes the posterior.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

from bayespref.core.arrays import Array, Values, matrix_power, n_draws, take_draws
from bayespref.core.parameters import Shapes, pack, unpack
from bayespref.engines import load_program
from bayespref.engines.base import Program, hessian_times
from bayespref.models.populations import Population, Site, Tuning
from bayespref.models.problem import Problem
from bayespref.models.programs import likelihood_of

_N_SIGN_PROBES = 8
_STEP = 1e-4
_PROBE_WORK = 1_500_000
"""Draws times alternatives in one probe of the likelihood."""
_POWER_BOUNDS = ([-2.0, 0.0], [0.0, 1.2])
"""For the precision and the centre of a site. At (-2, 1) it widens just as the scores do."""


def rough_curvature(program: Program, point: Array, rng: np.random.Generator) -> Array:
    """A stand-in for the Hessian's diagonal, from a few gradients.

    It is the scaling that gives the Hessian's rows unit length (Ruiz equilibration), with their
    lengths estimated from products with random signs.
    """
    width = np.ones(len(point))
    for _ in range(3):
        signs = rng.choice([-1.0, 1.0], (_N_SIGN_PROBES, len(point)))
        products = hessian_times(program, point, signs * width) * width
        width = np.minimum(width / (np.mean(products**2, axis=0) + 1e-12) ** 0.25, 2.0)
    return width**-2


def diagonal_metric(draws: Array, gradients: Array) -> Array:
    """Each parameter's sd(draws) / sd(gradients). Both are given less their means."""
    return np.sqrt((np.mean(draws**2, 0) + 1e-14) / (np.mean(gradients**2, 0) + 1e-14))


def dense_metric(draws: Array, gradients: Array) -> Array:
    """The matrix geometric mean of cov(draws) and inv(cov(gradients)), from the same arguments."""
    width = np.sqrt(diagonal_metric(draws, gradients))

    def covariance(rows: Array) -> Array:
        # With few draws for their dimension, this shrinks towards the diagonal metric.
        ridge = 1e-3 + 0.1 * len(width) / len(rows)
        return rows.T @ rows / len(rows) + ridge * np.eye(len(width))

    of_draws = covariance(draws / width)
    of_gradients = covariance(gradients * width)
    root = matrix_power(of_gradients, 0.5)
    inverse_root = matrix_power(of_gradients, -0.5)
    mean = inverse_root @ matrix_power(root @ of_draws @ root, 0.5) @ inverse_root
    metric = mean * np.outer(width, width)
    return (metric + metric.T) / 2


def inflated_metric(metric: Array, draws: Array) -> Array:
    """A dense metric, moved halfway to the draws' covariance where that is clearly wider.

    A curved ridge is longer than its gradients suggest. NUTS stops when the subjects' many
    parameters turn back, so the few shared ones must cover more of the ridge in that time.
    """
    factor = np.linalg.cholesky(metric)
    white = np.linalg.solve(factor, draws.T)
    variances, axes = np.linalg.eigh(white @ white.T / len(draws))
    by_chance = (1 + np.sqrt(len(metric) / len(draws))) ** 2  # The Marchenko-Pastur upper edge.
    root = factor @ axes * np.maximum(variances / by_chance, 1) ** 0.25
    return root @ root.T


class SiteTuner:
    """Fits the sites of a problem's populations, by differentiating its response in the scores.

    Each method returns the new sites, and the given raw parameters non-centred by them.
    """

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
        """Fit at the raw modes of a MAP problem, with the spreads at their typical values."""
        problem = self._problem
        n_modes = n_draws(modes)
        centred = {
            name: modes[name] if joint.shapes.get(name) == shape else np.zeros((n_modes, *shape))
            for name, shape in problem.shapes.items()
        }
        for population in problem.learned_populations:
            if population.widens:
                widening = np.exp(population.log_widening(centred))[:, None, None]
                centred[population.widens] = centred[population.widens] / widening
        at = take_draws(centred, np.arange(n_modes))
        return self._fitted(problem.blank_tuning, centred, at, joint.cell_scores(modes))

    def from_draws(self, centred: Values) -> tuple[Tuning, Values]:
        """Fit to centred draws."""
        at = self._thinned(centred, np.arange(n_draws(centred)))
        return self._fitted(self._problem.blank_tuning, centred, at, self._problem.cell_scores(at))

    def retuned(
        self, tuning: Tuning, raw: Values, probed: Array, gradients: Values
    ) -> tuple[Tuning, Values]:
        """Refit to draws made under `tuning`, given the `gradients` at those `probed`."""
        problem = self._problem
        sites = dict(tuning)
        centred = problem.centred(raw, tuning)
        for population in problem.learned_populations:
            if population.has_powers:
                site = sites[population.name]
                at = take_draws(centred | {population.free: raw[population.free]}, probed)
                powers = _site_powers(population, site, at, gradients, problem.shared_shapes)
                sites[population.name] = replace(site, powers=powers)
        at = self._thinned(centred, probed)
        return self._fitted(sites, centred, at, problem.cell_scores(at))

    def _thinned(self, centred: Values, draws: Array) -> Values:
        """As many of these draws as one probe can afford."""
        n_kept = int(np.clip(_PROBE_WORK // self._problem.work, 24, len(draws)))
        return take_draws(centred, draws[np.linspace(0, len(draws) - 1, n_kept).astype(int)])

    def _fitted(
        self, tuning: Tuning, centred: Values, at: Values, score: Array
    ) -> tuple[Tuning, Values]:
        """Fit the sites' terms `at` some of the draws, which have these scores."""
        probe = _Probe(self._likelihood, self._shapes, at | {"score": score}, self._rng)
        sites = {}
        raw = dict(centred)
        for population in self._problem.learned_populations:
            site = tuning[population.name]
            site = replace(site, terms=population.tuned(at, site, probe))
            sites[population.name] = site
            raw[population.free] = population.non_centred(centred, site)
        return sites, raw


class _Probe:
    """A `populations.Probe` that takes finite differences of a Stan program's gradient."""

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


def _site_powers(
    population: Population, site: Site, raw: Values, gradients: Values, shared: Shapes
) -> Array:
    """The powers of the widening w that should multiply a site's precision and linear term.

    w is the factor by which the subjects' spread widens the scores. The powers minimise the
    variance of the log density's derivative in log w, which measures how tightly the non-centred
    subjects pin w down. That derivative is linear in the powers, so bounded least squares finds
    them from the draws `raw` and their `gradients`, even if the draws have hardly moved yet.
    """
    log_w = population.log_widening(raw, site)
    log_w = log_w - log_w.mean()
    if not log_w.std() > 1e-6:
        return site.powers
    # The regression of the shared parameters on log w gives the direction in which it grows.
    direction = log_w @ pack(raw, shared, len(log_w)) / (log_w @ log_w)
    derivative = pack(gradients, shared, len(log_w)) @ direction
    free = raw[population.free]
    gains = population.gains(raw, site)
    usual = population.transform(raw, site)

    def effect_on_derivative(change: list[float]) -> Array:
        changed = population.transform(raw, site, gains * np.exp(_STEP * np.array(change))[:, None])
        moved = (usual.free(changed.rows(free)) - free) * gradients[population.free]
        return (moved.sum((1, 2)) + changed.log_volume - usual.log_volume) / _STEP

    # Raising both powers alike narrows the site; raising the linear term's alone moves its centre.
    effects = np.column_stack([effect_on_derivative([1, 1]), effect_on_derivative([0, 1])])
    effects -= effects.mean(0)
    if not np.isfinite(effects).all():
        return site.powers
    precision, linear = site.powers
    without_powers = derivative - derivative.mean() - effects @ [precision, linear - precision]
    precision, centre = lsq_linear(effects, -without_powers, _POWER_BOUNDS).x
    return np.array([precision, precision + centre])
