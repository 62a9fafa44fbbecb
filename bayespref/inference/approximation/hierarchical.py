"""The posterior of the parameters that subjects share, with the subjects integrated out."""

from dataclasses import dataclass, replace

import numpy as np

from bayespref.core.arrays import Array
from bayespref.core.parameters import columns_of
from bayespref.engines import load_program
from bayespref.engines.base import Program, Run
from bayespref.inference.approximation.layout import Layout, Moments
from bayespref.inference.approximation.likelihood import Likelihood
from bayespref.inference.approximation.marginal import Marginal
from bayespref.inference.approximation.sites import Conditional, Pool, Sites, Tilted
from bayespref.inference.metric import principal_curvatures
from bayespref.inference.parallel import Workers
from bayespref.models.problem import Problem
from bayespref.results.approximation import PoorApproximation

STAGE = "Approximating"
N_CHAINS = 4
_MAX_DEPTH = 7
_ADAPTATION = 30
_TRIAL_DRAWS = 30
_MOST_ROUNDS = 30
_MOST_CENTRINGS = 4
_MOST_CORRECTIONS = 5
_DAMPING = 0.7
_PROPOSALS = 128
_MOST_RESIDUALS = 150
"""Each costs a pass over the subjects, so with more it is quicker to sample."""
_NEAR = 0.5
"""A move of fewer standard errors for each parameter than this leaves a quadratic good."""
_SLIGHT_MISFIT = 0.3
_GROSS_MISFIT = 1.5
_SLIGHT_SHIFT = 0.06


@dataclass(frozen=True)
class Shared:
    """Draws of the shared raw parameters and the sampler's statistics, as chains by draws.

    Attributes:
        misfit: How far the true gradient typically is from the quadratic's at these draws, in
            standard errors for each parameter.
        spread_error: The sd of the log of the subjects' overall spread.
    """

    points: Array
    statistics: Array
    has_converged: bool
    misfit: float
    spread_error: float


class Hierarchy:
    """Alternates between the subjects' sites and a Newton step for what they share."""

    marginal: Marginal

    def __init__(
        self, problem: Problem, engine: str, rng: np.random.Generator, workers: Workers
    ) -> None:
        if problem.structure.residuals and len(problem.data.items) > _MOST_RESIDUALS:
            raise PoorApproximation(f"it holds the residuals of at most {_MOST_RESIDUALS} items")
        self.layout = layout = Layout(problem)
        self._engine = engine
        self._rng = rng
        self._workers = workers
        self._likelihood = Likelihood(layout, engine, workers)
        self._mode = problem.point({})[columns_of(problem.shapes, layout.shapes)]
        shape = (layout.n_subjects, layout.size)
        sites = Sites(np.zeros((*shape, layout.size)), np.zeros(shape))
        self._normal = Conditional(layout, sites, layout.moments(self._mode[None]).mean())
        # Fewer subjects leave more doubt to be mapped, and make each draw cheaper.
        self._few = 2 * layout.size + 16
        self._many = int(np.clip(5e4 / layout.n_subjects, _PROPOSALS, 512))
        self._n_probes = int(np.clip(5e3 / layout.n_subjects, 8, 48))

    def shared(self, n_each: int, later_work: int = 0) -> Shared:
        """`later_work` is for the progress bar, which counts gradients and iterations."""
        later_work += N_CHAINS * (_ADAPTATION + n_each) + self._n_probes * _PROPOSALS
        self._workers.expect(STAGE, 20 * self._few + 2 * self._centring_work + later_work)
        has_mode = self._find_mode()
        drawn, is_centred = self._centred(later_work)
        slope = self.marginal.slope
        log_spread = self.layout.log_spread
        for n in range(_MOST_CORRECTIONS):
            self._workers.expect(STAGE, later_work)
            change, misfit = self._correction(slope, drawn)
            if misfit > _GROSS_MISFIT:  # Corrections would only run away.
                slope = self.marginal.slope
            else:
                slope = slope + change / (1 if misfit < _SLIGHT_MISFIT else 1.5 + n / 2)
            points, statistics = self._sampled(slope, n_each)
            before = drawn
            drawn = self._moments(points)
            shift = abs(log_spread(drawn).mean() - log_spread(before).mean())
            if misfit > _GROSS_MISFIT or (misfit < _SLIGHT_MISFIT and shift < _SLIGHT_SHIFT):
                break
        spread_error = float(log_spread(drawn).std())
        has_converged = has_mode and is_centred and misfit <= _GROSS_MISFIT
        return Shared(points, statistics, has_converged, misfit, spread_error)

    @property
    def _centring_work(self) -> int:
        return 2 * self._many + N_CHAINS * (_ADAPTATION + _TRIAL_DRAWS)

    def _centred(self, later_work: int) -> tuple[Moments, bool]:
        """Fit the quadratic at the mean of its own draws. Returns those, and whether it is."""
        for n in range(_MOST_CENTRINGS):
            self._workers.expect(STAGE, self._centring_work * (1 if n else 2) + later_work)
            self._refit_sites(self._tilted(self._many))
            tilted = self._tilted(self._many)
            self.marginal = Marginal(self._likelihood, tilted, 0.005, measures_means=n > 0)
            drawn = self._moments(self._sampled(self.marginal.slope, _TRIAL_DRAWS)[0])
            length = self._distance(drawn.mean())
            if (n and length < _NEAR) or n == _MOST_CENTRINGS - 1:
                break
            centre = _within_trust(self._normal.centre, drawn.mean())
            self._normal = replace(self._normal, centre=centre)
            for _ in range(2 * (length > _NEAR)):
                self._refit_sites(self._tilted(self._few, is_weighted=False))
        return drawn, length < _NEAR

    def _find_mode(self) -> bool:
        """By variational steps from afar, and then by importance sampling."""
        length = np.inf
        for n in range(_MOST_ROUNDS):
            is_far = length > 5 * _NEAR
            for _ in range(1 + (n == 0) + is_far):
                self._refit_sites(self._tilted(self._few, is_weighted=False))
            tilted = self._tilted(max(self._few, 64), is_weighted=not is_far)
            self.marginal = Marginal(self._likelihood, tilted, 0.5 if is_far else 0.15, n < 2)
            self._maximized(self.marginal.slope)
            centre = _within_trust(self._normal.centre, self._moments(self._mode).mean())
            self._normal, length = replace(self._normal, centre=centre), self._distance(centre)
            if n > 2 and length < _NEAR and not is_far:
                return True
        return False

    def _correction(self, slope: Array, drawn: Moments) -> tuple[Array, float]:
        """What would make the slope right on average over the draws, and their misfit.

        The slope at their mean would leave the spreads too small, as the likelihood is skewed.
        """
        marginal = self.marginal
        probed = np.linspace(0, len(drawn.means) - 1, self._n_probes).astype(int)
        slopes = [
            marginal.slope_from(self._tilted(_PROPOSALS, True, drawn.take(n))) for n in probed
        ]
        errors = np.array(slopes) - slope
        sizes = np.sqrt(np.mean(errors * np.linalg.solve(marginal.information, errors.T).T, 1))
        # Far out in a tail the sites are too poor to measure a slope by.
        weights = np.minimum(2 * np.median(sizes) / sizes, 1)
        misfit = float(np.median(sizes))
        return weights @ errors / weights.sum(), misfit

    def _sampled(self, slope: Array, n_each: int) -> tuple[Array, Array]:
        program = self._maximized(slope)
        size = len(self._mode)
        sizes, axes = principal_curvatures(program, self._mode)
        root = axes / np.sqrt(sizes.clip(0.1))
        metric = root @ root.T
        tuning = (metric + metric.T) / 2, size**-0.25, _ADAPTATION, n_each, 0.85, _MAX_DEPTH
        starts = self._mode + 0.5 * self._rng.standard_normal((N_CHAINS, size)) @ root.T
        if not np.isfinite(program.gradients(starts)[0]).all():
            raise np.linalg.LinAlgError("The population's covariance is singular at a start.")
        runs = [(Run(one, *tuning, int(self._rng.integers(2**31))),) for one in starts]
        chains = self._workers.run(program.sample, runs, _ADAPTATION + n_each)
        points, statistics = zip(*((one.points, one.statistics) for one in chains), strict=True)
        return np.array(points), np.array(statistics)

    def _maximized(self, slope: Array) -> Program:
        program = load_program(self.marginal.program(slope), self.layout.shapes, self._engine)
        self._mode = self._workers.run(program.maximize, [(self._mode, 100)])[0].point
        return program

    def _tilted(
        self, n_draws: int, is_weighted: bool = True, centre: Moments | None = None
    ) -> Tilted:
        normal = replace(self._normal, centre=centre) if centre else self._normal
        rng = self._rng
        drawn = normal.proposed(n_draws, rng) if is_weighted else (normal.matched(n_draws, rng),)
        return Tilted(normal, Pool.of(self._likelihood, normal, *drawn))

    def _refit_sites(self, tilted: Tilted) -> None:
        self._normal = replace(self._normal, sites=tilted.sites(_DAMPING))

    def _moments(self, points: Array) -> Moments:
        return self.layout.moments(points.reshape(-1, len(self._mode)))

    def _distance(self, centre: Moments) -> float:
        """From the quadratic's centre, in standard errors for each parameter."""
        move = self.marginal.coordinates.of(Moments(centre.means[None], centre.spreads[None]))[0]
        return float(np.sqrt(move @ self.marginal.information @ move / len(move)))


def _within_trust(old: Moments, new: Moments) -> Moments:
    """As far towards the new as changes no variance more than threefold."""
    inverse = np.linalg.inv(np.linalg.cholesky(old.spreads))
    ratios = np.linalg.eigvalsh(inverse @ new.spreads @ inverse.T)
    share = 1 / max(1, (ratios[-1] - 1) / 2, (1 - ratios[0]) * 1.5)
    return Moments(
        old.means + share * (new.means - old.means),
        old.spreads + share * (new.spreads - old.spreads),
    )
