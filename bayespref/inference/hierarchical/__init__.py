"""An approximate posterior for a model in which each subject has scores of their own.

Given the population, subjects are independent. So they are integrated out, and only the few
parameters that they share are sampled:

1. Approximate each subject's likelihood by a Gaussian *site*, as in expectation propagation, and
   correct what that implies by importance sampling (`sites`).
2. From the subjects' posterior moments, take the marginal likelihood of the shared parameters to be
   quadratic (`marginal`). Alternate its maximum, under the true priors, with step 1.
3. Sample the shared parameters by NUTS (`chains`), and move the quadratic to their mean.
4. Correct its slope so that it is right on average over those draws, and sample again.
5. For each draw, resample every subject's own parameters (`draws`).

`layout` turns a problem into the vectors and moments that these steps work with. The subjects are
taken in `batches`, and `subjects` runs each pass over them as a job for every batch.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayespref.core.arrays import Array
from bayespref.inference.hierarchical.chains import ADAPTATION, N_CHAINS, Chains
from bayespref.inference.hierarchical.draws import SubjectDraws, work_of_draws
from bayespref.inference.hierarchical.layout import Layout, Moments
from bayespref.inference.hierarchical.marginal import Marginal
from bayespref.inference.hierarchical.subjects import PROPOSALS, Subjects
from bayespref.inference.running import Workers
from bayespref.models.problem import Problem
from bayespref.results.diagnostics import MOST_MISFIT, PoorApproximation, convergence

STAGE = "Approximating"
_TRIAL_DRAWS = 30
_MAX_MODE_ROUNDS = 30
_MAX_CENTRINGS = 4
_MAX_CORRECTIONS = 5
_MAX_RESIDUALS = 150
"""Each item's residual costs a pass over the subjects, so with more it is quicker to sample."""
_NEAR = 0.5
"""The quadratic holds within this distance of its centre, in standard errors for each parameter."""
_SLIGHT_MISFIT = 0.3
_GROSS_MISFIT = 1.5
_FEW_EFFECTIVE = 110
"""Chains with fewer run on, since the check of the result asks for nearly as many."""
_MAX_THINNING = 6
_NOISE = 1.5
"""A correction within this many of its own standard errors calls for no further one."""
_SLIGHT_SHIFT = 0.08
"""In the log of the subjects' overall spread."""


@dataclass(frozen=True, eq=False)
class SharedDraws:
    """The posterior of the parameters that subjects share.

    Attributes:
        points, moments: Draws of them, with the chains laid end to end.
        statistics: The sampler's, as chains by draws.
        subjects: Their sites.
        marginal: The quadratic that they were drawn under.
        misfit: How far the true gradient typically is from the quadratic's at these draws, in
            standard errors for each parameter.
        spread_error: The posterior sd of the log of the subjects' overall spread.
    """

    points: Array
    moments: Moments
    statistics: Array
    subjects: Subjects
    marginal: Marginal
    has_converged: bool
    misfit: float
    spread_error: float

    def with_subjects(self) -> SubjectDraws:
        """Step 5."""
        return SubjectDraws(self.subjects, self.marginal, self.points, self.moments)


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
        self._workers = workers
        self._chains = Chains(layout, rng, workers)
        start = layout.moments(self._chains.mode[None]).mean()
        self._subjects = Subjects(layout, start, rng, workers)
        # Proposals for each subject. Fewer subjects need more, and make each one cheaper.
        self._many = 8 * int(np.clip(5e4 / layout.n_subjects, PROPOSALS, 512) / 8)
        self._n_probes = int(np.clip(1e5 / self._subjects.n_numbers, 8, 48))
        # For the progress bar, which counts gradients and iterations.
        self._centring_work = 2 * self._many + N_CHAINS * (ADAPTATION + _TRIAL_DRAWS)
        self._final_work = (
            self._n_probes * PROPOSALS
            + N_CHAINS * (ADAPTATION + draws_per_chain)
            + work_of_draws(self._subjects, N_CHAINS * draws_per_chain)
        )

    def find_mode(self) -> bool:
        """Steps 1 and 2. Returns whether they converged.

        Far from the mode importance weights are too uneven, so the updates there are variational.
        """
        subjects = self._subjects
        work = 20 * subjects.n_variational + 2 * self._centring_work + self._final_work
        self._workers.expect(STAGE, work)
        distance = np.inf
        for n in range(_MAX_MODE_ROUNDS):
            is_far = distance > 5 * _NEAR
            subjects.update_sites(times=3 if n == 0 else 2 if is_far else 1)
            self._marginal = Marginal(
                subjects,
                None if is_far else max(subjects.n_variational, 64),
                min_information=0.5 if is_far else 0.15,
                holds_covariance=n < 2,
            )
            before = self._chains.mode
            mode = self._chains.find_mode(self._marginal)
            share = self._move_centre(self._layout.moments(mode[None]).mean())
            # The quadratic levels off at large spreads, so a search from there would stay there.
            self._chains.mode = before + share * (mode - before)
            distance = self._marginal.distance(subjects.centre)
            if n > 2 and distance < _NEAR and share == 1 and not is_far:
                return True
        return False

    def centre_on_mean(self) -> tuple[Moments, bool]:
        """Step 3. Returns the last draws, and whether their mean is near the quadratic's centre."""
        for n in range(_MAX_CENTRINGS):
            self._workers.expect(STAGE, self._centring_work * (1 if n else 2) + self._final_work)
            self._subjects.update_sites(n_proposals=self._many)
            self._marginal = Marginal(
                self._subjects, self._many, min_information=0.005, measures_means=n > 0
            )
            points, _ = self._chains.sample(self._marginal, self._marginal.slope, _TRIAL_DRAWS)
            draws = self._layout.moments(points)
            distance = self._marginal.distance(draws.mean())
            if (n > 0 and distance < _NEAR) or n == _MAX_CENTRINGS - 1:
                break
            self._move_centre(draws.mean())
            if distance > _NEAR:
                self._subjects.update_sites(times=2)
        return draws, distance < _NEAR

    def correct_slope(self, draws: Moments) -> SharedDraws:
        """Step 4. The likelihood is skewed, so the slope at the mean leaves spreads too small."""
        layout = self._layout
        slope = self._marginal.slope
        for n in range(_MAX_CORRECTIONS):
            self._workers.expect(STAGE, self._final_work)
            error, misfit = self._slope_error(slope, draws)
            is_gross = misfit > _GROSS_MISFIT
            if is_gross:  # Corrections would only run away.
                step = self._marginal.slope - slope
            else:
                step = error if misfit < _SLIGHT_MISFIT else error / (1.5 + n / 2)
            slope = slope + step
            # Tilting a posterior moves a mean by its covariance with the tilt.
            tilt = self._marginal.coordinates.of_changes(draws - self._marginal.centre) @ step
            shift = abs(np.cov(layout.log_spread(draws), tilt)[0, 1])
            is_noise = self._marginal.size_of(error) < _NOISE * misfit / np.sqrt(self._n_probes)
            is_settled = (is_noise or misfit < _SLIGHT_MISFIT) and shift < _SLIGHT_SHIFT
            is_last = is_gross or is_settled or n == _MAX_CORRECTIONS - 1
            n_draws = self._draws_per_chain if is_last else _TRIAL_DRAWS
            points, statistics = self._chains.sample(self._marginal, slope, n_draws)
            draws = layout.moments(points)
            if is_last:
                break
        has_converged = misfit <= _GROSS_MISFIT
        summaries = layout.summaries(points, draws).reshape(N_CHAINS, self._draws_per_chain, -1)
        effective = np.nanmin(convergence(summaries)[1])
        if effective < _FEW_EFFECTIVE and misfit <= MOST_MISFIT:
            thin = int(min(np.ceil(1.8 * _FEW_EFFECTIVE / effective), _MAX_THINNING))
            points, statistics = self._lengthened(slope, points, statistics, thin)
            draws = layout.moments(points)
        spread_error = float(layout.log_spread(draws).std())
        return SharedDraws(
            points,
            draws,
            statistics,
            self._subjects,
            self._marginal,
            has_converged,
            misfit,
            spread_error,
        )

    def _lengthened(
        self, slope: Array, points: Array, statistics: Array, thin: int
    ) -> tuple[Array, Array]:
        """Chains that mix slowly run on, and are thinned to their length."""
        n_more = (thin - 1) * self._draws_per_chain
        self._workers.expect(STAGE, N_CHAINS * n_more + self._final_work)
        more, more_statistics = self._chains.sample(self._marginal, slope, n_more)
        by_chain = [part.reshape(N_CHAINS, -1, points.shape[1]) for part in (points, more)]
        return (
            np.hstack(by_chain)[:, ::thin].reshape(points.shape),
            np.hstack([statistics, more_statistics])[:, ::thin],
        )

    def _slope_error(self, slope: Array, draws: Moments) -> tuple[Array, float]:
        """The true gradient less the quadratic's, at some draws: its Huber mean and median size."""
        probed = np.linspace(0, len(draws.means) - 1, self._n_probes).astype(int)
        errors, sizes = self._marginal.errors(slope, list(map(draws.take, probed)))
        misfit = float(np.median(sizes))
        # Far out in a tail the sites are too poor to measure a slope by.
        weights = np.minimum(2 * misfit / sizes, 1)
        return weights @ errors / weights.sum(), misfit

    def _move_centre(self, target: Moments) -> float:
        """Move towards `target` until a variance has changed threefold. Returns the share gone."""
        old = self._subjects.centre
        inverse = np.linalg.inv(np.linalg.cholesky(old.covariance))
        ratios = np.linalg.eigvalsh(inverse @ target.covariance @ inverse.T)
        share = 1 / max(1, (ratios[-1] - 1) / 2, (1 - ratios[0]) * 1.5)
        self._subjects.centre = old + (target - old) * share
        return share
