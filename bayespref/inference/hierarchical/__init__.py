"""An approximate posterior for a model in which each subject has scores of their own.

Given the population, subjects are independent. So they are integrated out, and only the few
parameters that they share are sampled:

1. Approximate each subject's likelihood by a Gaussian *site*, as in expectation propagation, and
   correct what that implies by importance sampling (`sites`).
2. From the subjects' posterior moments, take the marginal likelihood of the shared parameters to be
   quadratic (`marginal`). Alternate its maximum, under the true priors, with step 1.
3. Sample the shared parameters by NUTS, and move the quadratic to the mean of their draws.
4. Correct its slope so that it is right on average over those draws, and sample again.
5. For each draw, resample every subject's own parameters.

`layout` turns a problem into the vectors and moments that these steps work with.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayespref.core.arrays import Array, Values
from bayespref.core.parameters import columns_of
from bayespref.engines.base import Program, Run, Tick, principal_curvatures
from bayespref.inference.hierarchical.layout import Layout, Likelihood, Moments
from bayespref.inference.hierarchical.marginal import Marginal
from bayespref.inference.hierarchical.sites import Conditional, Tilted, matvec
from bayespref.inference.importance import resampled
from bayespref.inference.running import Workers
from bayespref.models.problem import Problem
from bayespref.results.diagnostics import PoorApproximation

STAGE = "Approximating"
N_CHAINS = 4
_MAX_DEPTH = 7
_ADAPTATION = 30
_TRIAL_DRAWS = 30
_MAX_MODE_ROUNDS = 30
_MAX_CENTRINGS = 4
_MAX_CORRECTIONS = 5
_DAMPING = 0.7
_PROPOSALS = 128
"""For each subject, in one pass."""
_MAX_RESIDUALS = 150
"""Each item's residual costs a pass over the subjects, so with more it is quicker to sample."""
_NEAR = 0.5
"""The quadratic holds within this distance of its centre, in standard errors for each parameter."""
_SLIGHT_MISFIT = 0.3
_GROSS_MISFIT = 1.5
_SLIGHT_SHIFT = 0.06
"""In the log of the subjects' overall spread."""


@dataclass(frozen=True, eq=False)
class SharedDraws:
    """The posterior of the parameters that subjects share.

    Attributes:
        points: Draws of them, with the chains laid end to end.
        statistics: The sampler's, as chains by draws.
        marginal: The quadratic that they were drawn under.
        misfit: How far the true gradient typically is from the quadratic's at these draws, in
            standard errors for each parameter.
        spread_error: The posterior sd of the log of the subjects' overall spread.
    """

    points: Array
    statistics: Array
    marginal: Marginal
    has_converged: bool
    misfit: float
    spread_error: float


def sample_shared(
    problem: Problem, draws_per_chain: int, rng: np.random.Generator, workers: Workers
) -> SharedDraws:
    """Steps 1 to 4."""
    if problem.structure.residuals and len(problem.data.items) > _MAX_RESIDUALS:
        raise PoorApproximation(f"it holds the residuals of at most {_MAX_RESIDUALS} items")
    fitter = _Fitter(Layout(problem), draws_per_chain, rng, workers)
    has_mode = fitter.find_mode()
    draws, is_centred = fitter.centre_on_mean()
    shared = fitter.correct_slope(draws)
    return replace(shared, has_converged=has_mode and is_centred and shared.has_converged)


class _Fitter:
    """The state that steps 1 to 4 pass on: the sites, their centre, and the latest quadratic."""

    _marginal: Marginal

    def __init__(
        self, layout: Layout, draws_per_chain: int, rng: np.random.Generator, workers: Workers
    ) -> None:
        self._layout = layout
        self._draws_per_chain = draws_per_chain
        self._rng = rng
        self._workers = workers
        self._likelihood = Likelihood(layout, workers)
        self._mode = layout.problem.point({})[columns_of(layout.problem.shapes, layout.shapes)]
        centre = layout.moments(self._mode[None]).mean()
        shape = (layout.n_subjects, layout.size, layout.size)
        self._conditional = Conditional(layout, centre, np.zeros(shape), np.zeros(shape[:2]))
        # Proposals for each subject. Fewer subjects need more, and make each one cheaper.
        self._few = 2 * layout.size + 16
        self._many = int(np.clip(5e4 / layout.n_subjects, _PROPOSALS, 512))
        self._n_probes = int(np.clip(5e3 / layout.n_subjects, 8, 48))
        # For the progress bar, which counts gradients and iterations.
        self._centring_work = 2 * self._many + N_CHAINS * (_ADAPTATION + _TRIAL_DRAWS)
        self._final_work = (
            self._n_probes * _PROPOSALS
            + N_CHAINS * (_ADAPTATION + draws_per_chain)
            + _subjects_work(layout, N_CHAINS * draws_per_chain)
        )

    def find_mode(self) -> bool:
        """Steps 1 and 2. Returns whether they converged.

        Far from the mode importance weights are too uneven, so the updates there are variational.
        """
        self._workers.expect(STAGE, 20 * self._few + 2 * self._centring_work + self._final_work)
        distance = np.inf
        for n in range(_MAX_MODE_ROUNDS):
            is_far = distance > 5 * _NEAR
            if n == 0:
                self._update_sites(times=1)
            self._update_sites(times=2 if is_far else 1)
            self._marginal = Marginal(
                self._tilted(max(self._few, 64), is_weighted=not is_far),
                min_information=0.5 if is_far else 0.15,
                holds_covariance=n < 2,
            )
            self._maximize(self._marginal.slope)
            self._move_centre(self._layout.moments(self._mode[None]).mean())
            distance = self._marginal.distance(self._conditional.centre)
            if n > 2 and distance < _NEAR and not is_far:
                return True
        return False

    def centre_on_mean(self) -> tuple[Moments, bool]:
        """Step 3. Returns the last draws, and whether their mean is near the quadratic's centre."""
        for n in range(_MAX_CENTRINGS):
            self._workers.expect(STAGE, self._centring_work * (1 if n else 2) + self._final_work)
            self._conditional = self._tilted(self._many).updated(_DAMPING)
            self._marginal = Marginal(
                self._tilted(self._many), min_information=0.005, measures_means=n > 0
            )
            draws = self._layout.moments(self._sample(self._marginal.slope, _TRIAL_DRAWS)[0])
            distance = self._marginal.distance(draws.mean())
            if (n > 0 and distance < _NEAR) or n == _MAX_CENTRINGS - 1:
                break
            self._move_centre(draws.mean())
            if distance > _NEAR:
                self._update_sites(times=2)
        return draws, distance < _NEAR

    def correct_slope(self, draws: Moments) -> SharedDraws:
        """Step 4. The likelihood is skewed, so the slope at the mean leaves spreads too small."""
        layout = self._layout
        slope = self._marginal.slope
        for n in range(_MAX_CORRECTIONS):
            self._workers.expect(STAGE, self._final_work)
            error, misfit = self._slope_error(slope, draws)
            if misfit > _GROSS_MISFIT:  # Corrections would only run away.
                slope = self._marginal.slope
            elif misfit < _SLIGHT_MISFIT:
                slope = slope + error
            else:
                slope = slope + error / (1.5 + n / 2)
            points, statistics = self._sample(slope, self._draws_per_chain)
            before = layout.log_spread(draws)
            draws = layout.moments(points)
            log_spread = layout.log_spread(draws)
            shift = abs(log_spread.mean() - before.mean())
            if misfit > _GROSS_MISFIT or (misfit < _SLIGHT_MISFIT and shift < _SLIGHT_SHIFT):
                break
        has_converged = misfit <= _GROSS_MISFIT
        spread_error = float(log_spread.std())
        return SharedDraws(points, statistics, self._marginal, has_converged, misfit, spread_error)

    def _slope_error(self, slope: Array, draws: Moments) -> tuple[Array, float]:
        """The true gradient less the quadratic's, at some draws: its Huber mean and median size."""
        marginal = self._marginal
        slopes = []
        for n in np.linspace(0, len(draws.means) - 1, self._n_probes).astype(int):
            there = replace(self._conditional, centre=draws.take(n))
            tilted = Tilted.by_importance(self._likelihood, there, _PROPOSALS, self._rng)
            slopes.append(marginal.slope_implied_by(tilted))
            del tilted  # Two at once would double the memory.
        errors = np.array(slopes) - slope
        sizes = np.sqrt(np.mean(errors * np.linalg.solve(marginal.information, errors.T).T, 1))
        misfit = float(np.median(sizes))
        # Far out in a tail the sites are too poor to measure a slope by.
        weights = np.minimum(2 * misfit / sizes, 1)
        return weights @ errors / weights.sum(), misfit

    def _tilted(self, n_proposals: int, is_weighted: bool = True) -> Tilted:
        estimate = Tilted.by_importance if is_weighted else Tilted.variational
        return estimate(self._likelihood, self._conditional, n_proposals, self._rng)

    def _update_sites(self, times: int) -> None:
        """By cheap variational steps."""
        for _ in range(times):
            self._conditional = self._tilted(self._few, is_weighted=False).updated(_DAMPING)

    def _move_centre(self, target: Moments) -> None:
        """Move towards `target`, within a trust region where no variance changes over threefold."""
        old = self._conditional.centre
        inverse = np.linalg.inv(np.linalg.cholesky(old.covariance))
        ratios = np.linalg.eigvalsh(inverse @ target.covariance @ inverse.T)
        share = 1 / max(1, (ratios[-1] - 1) / 2, (1 - ratios[0]) * 1.5)
        centre = Moments(
            old.means + share * (target.means - old.means),
            old.covariance + share * (target.covariance - old.covariance),
        )
        self._conditional = replace(self._conditional, centre=centre)

    def _maximize(self, slope: Array) -> Program:
        """Find the mode under the quadratic with this slope, and return its program."""
        program = self._workers.load(self._marginal.program(slope), self._layout.shapes)
        self._mode = self._workers.maximize(program, self._mode, 100).point
        return program

    def _sample(self, slope: Array, n_draws: int) -> tuple[Array, Array]:
        """NUTS under the same quadratic, with the curvature at the mode as its metric."""
        program = self._maximize(slope)
        size = len(self._mode)
        curvatures, axes = principal_curvatures(program, self._mode)
        root = axes / np.sqrt(curvatures.clip(0.1))
        metric = root @ root.T
        starts = self._mode + 0.5 * self._rng.standard_normal((N_CHAINS, size)) @ root.T
        if not np.isfinite(program.gradients(starts)[0]).all():
            raise np.linalg.LinAlgError("The population's covariance is singular at a start.")
        settings = ((metric + metric.T) / 2, size**-0.25, _ADAPTATION, n_draws, 0.85, _MAX_DEPTH)
        runs = [Run(start, *settings, int(self._rng.integers(2**31))) for start in starts]
        points, statistics = self._workers.sample(program, runs)
        return points.reshape(-1, size), statistics


class SubjectDraws:
    """Step 5: each subject's own parameters, for each draw of those that they share.

    They are importance resampled once, at the quadratic's centre. Each is then carried to its draw
    of the population by the affine map between the subject's conditional normals at the two.

    Attributes:
        log_weights: Subjects by proposals.
    """

    def __init__(self, shared: SharedDraws, rng: np.random.Generator, workers: Workers) -> None:
        self._shared = shared
        self._workers = workers
        layout = shared.marginal.layout
        at_centre = shared.marginal.tilted
        conditional = at_centre.conditional
        workers.expect(STAGE, _subjects_work(layout, len(shared.points)))
        n_proposals = _n_proposals(layout, len(shared.points))
        self._white = np.empty((layout.n_subjects, n_proposals, layout.size), np.float32)
        self.log_weights = np.empty((layout.n_subjects, n_proposals))
        root = np.linalg.cholesky(conditional.precision)
        for first in range(0, n_proposals, _PROPOSALS):
            batch = slice(first, first + _PROPOSALS)
            tilted = Tilted.by_importance(at_centre.likelihood, conditional, _PROPOSALS, rng)
            self.log_weights[:, batch] = tilted.log_weights
            self._white[:, batch] = (tilted.vectors - at_centre.mean[:, None]) @ root
            del tilted  # Two at once would double the memory.
        self._picked = resampled(self.log_weights, len(shared.points), rng)

    def centred(self, draws: slice) -> Values:
        """All the raw parameters of these draws."""
        marginal = self._shared.marginal
        layout = marginal.layout
        conditional = marginal.tilted.conditional
        points = self._shared.points[draws]
        moments = layout.moments(points)
        # The natural parameters of each subject's normal, as subjects by draws.
        priors = np.linalg.inv(layout.expanded(moments.covariance))
        linear = ((layout.design @ moments.means.T).transpose(2, 0, 1) @ priors).swapaxes(0, 1)
        at_centre = conditional.site_linear + marginal.tilted.mean_residual
        linear += marginal.residual_change(moments) + at_centre[:, None]
        white = self._white[np.arange(layout.n_subjects)[:, None], self._picked[:, draws]]

        n_jobs = self._workers.n_jobs
        by_subject = (conditional.site_precision, linear, white)
        parts = [np.array_split(rows, n_jobs) for rows in by_subject]
        jobs = [(priors, *part) for part in zip(*parts, strict=True)]
        vectors = np.vstack(self._workers.run(_unwhitened, jobs, len(points) // n_jobs))
        return layout.centred(points, vectors)


def _n_proposals(layout: Layout, n_draws: int) -> int:
    """With many subjects each one matters less, so a proposal may serve two draws."""
    per_draw = np.clip(500 / layout.n_subjects, 0.5, 2)
    return _PROPOSALS * round(max(n_draws * per_draw / _PROPOSALS, 1))


def _subjects_work(layout: Layout, n_draws: int) -> int:
    return _n_proposals(layout, n_draws) + n_draws


def _unwhitened(priors: Array, sites: Array, linear: Array, white: Array, tick: Tick) -> Array:
    """Map standard normal vectors `white`, subjects by draws, into their conditional normals.

    Those have the precision `priors[draw] + sites[subject]`, and the linear term `linear`.
    """
    vectors = np.empty_like(linear)
    for n, site in enumerate(sites):
        tick(0)
        precision = priors + site
        noise = matvec(np.linalg.cholesky(precision), white[n])
        vectors[n] = np.linalg.solve(precision, (linear[n] + noise)[..., None])[..., 0]
    return vectors
