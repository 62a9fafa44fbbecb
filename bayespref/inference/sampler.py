"""NUTS chains that warm up together and share their tuning.

Warm-up runs in three windows of growing length. After each, the pooled draws of all chains and the
gradients there adapt three things (see `adaptation`):

- the *sites* by which subjects and items are partially non-centred;
- the *whitening*, a linear change of the shared parameters. It does the work of a dense metric for
  them, where one for all parameters would cost too much;
- the metric.

Within the windows, and for a last stretch after them, the step size follows the acceptance rate.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from bayespref.core.arrays import Array, Values, n_draws
from bayespref.core.parameters import columns_of, pack, unpack
from bayespref.engines.base import ACCEPTANCE, DIVERGENT, N_STEPS, STEP_SIZE, Run
from bayespref.inference.adaptation import (
    SiteTuner,
    dense_metric,
    diagonal_metric,
    inflated_metric,
    rough_curvature,
)
from bayespref.inference.running import Workers
from bayespref.models.grids import (
    dispersion_ratio,
    require_resolved,
    resolved_at,
    widest_point,
    with_grid_for,
    with_shared_grid_for,
)
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of
from bayespref.results.standard_errors import widened_for_weights

USUAL_DEPTH = 10
_WARMUP_DEPTH = 6
_WINDOWS = (0.1, 0.25, 0.5)
"""Shares of the warm-up. The rest tunes the final step size."""
_MAX_DUAL_AVERAGING = 149
"""Iterations of Stan's own adaptation. With more, stanli would replace the metric."""
_WARMUP_IF_TUNED = 32
_FEW_PARAMETERS = 100
"""Up to this many, steps are cheap, and so is a dense metric."""
_MANY_PARAMETERS = 2000
_MAX_TUNING_GRADIENTS = 400
_MAX_MASS_DRAWS = 2000
_SHORTENING = 0.7
"""Of the step, after a divergence."""
_MAX_LENGTHENING = 1.25
_U_TURN = 1.06 * np.pi
"""The length of a trajectory that has just turned back, in a standard normal posterior."""
_TRIAL_DRAWS = 4


@dataclass(frozen=True)
class Plan:
    """The arguments of `sample` that set up the chains. None leaves one to the sampler."""

    chains: int = 4
    draws: int | None = None
    warmup: int | None = None
    target_accept: float | None = None
    max_depth: int = USUAL_DEPTH
    prior_only: bool = False


class Sampler:
    """Chains and their tuning. Call one of the `start_` methods, then `warm_up`, then `draw`.

    Points are non-centred by the sites of `tuning`, but not whitened. Runs of them are chains by
    draws by parameters, and come with the sampler's statistics.

    Attributes:
        positions: Where each chain is.
        restarts: For each time that kept draws were discarded, the divergences among them.
    """

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        exact_tails: bool,
        rng: np.random.Generator,
        workers: Workers,
    ) -> None:
        self.problem = problem
        self.plan = plan
        self.warmup = plan.warmup or int(np.clip(3e6 / problem.work, 120, 300))
        self.restarts: list[int] = []
        self.tuning = problem.blank_tuning
        self._exact_tails = exact_tails
        self._rng = rng
        self._workers = workers
        is_small = problem.size <= _FEW_PARAMETERS
        self._target_accept = plan.target_accept or (0.95 if is_small else 0.85)
        self._max_step_size = np.inf
        self._is_tuned = False
        self._site_tuner = None
        if problem.learned_populations and not plan.prior_only:
            self._site_tuner = SiteTuner(problem, exact_tails, rng)

        self._shared = columns_of(problem.shapes, problem.shared_shapes)
        # A dense matrix is worth having while applying it costs less than a gradient.
        max_dense = max(_FEW_PARAMETERS, min(np.sqrt(20 * problem.work), 600))
        has_few_shared = len(self._shared) <= max_dense
        is_all_shared = len(self._shared) == problem.size
        self._is_dense = problem.size > 1 and (is_small or (is_all_shared and has_few_shared))
        self._whitening = None
        if problem.size > 1 and has_few_shared and not self._is_dense:
            self._whitening = np.eye(len(self._shared))

    def start_at(self, points: Array) -> None:
        """Start a chain at each point, with a metric from the curvature at the first."""
        self.positions = points
        self._on_grid = resolved_at(self.problem, points)
        self._load_program()
        self._metric = 1 / rough_curvature(self._program, points[0], self._rng)
        self.step_size = 0.5 * self.problem.size**-0.25

    def start_at_modes(self, joint: Problem, modes: Values) -> None:
        """Start a chain at each of a MAP problem's raw modes."""
        if self._site_tuner:
            self.tuning, modes = self._site_tuner.from_modes(joint, modes)
            # At a mode all subjects sit at their centres, far from the typical set.
            for population in self.problem.learned_populations:
                modes[population.free] += self._rng.standard_normal(modes[population.free].shape)
        self.start_at(pack(modes, self.problem.shapes, n_draws(modes)))

    def start_among(self, centred: Values) -> None:
        """Start among the draws of an approximation, which tune all but the step size."""
        assert self._site_tuner
        self.tuning, raw = self._site_tuner.from_draws(centred)
        points = pack(raw, self.problem.shapes, n_draws(raw))
        n_chains = self.plan.chains
        points = points[len(points) % n_chains :].reshape(n_chains, -1, self.problem.size)
        self.start_at(points[:, -1])
        self._retune(self._retune(points))
        self._is_tuned = True
        self.warmup = _WARMUP_IF_TUNED

    def fork(self, points: Array) -> "Sampler":
        """A new sampler, whose chains start evenly spaced among these draws."""
        other = Sampler(self.problem, self.plan, self._exact_tails, self._rng, self._workers)
        other.tuning = self.tuning
        flat = points.reshape(-1, self.problem.size)
        starts = np.linspace(len(flat) - 1, 0, self.plan.chains, endpoint=False).astype(int)
        other.start_at(flat[starts])
        return other

    def warm_up(self) -> tuple[Array, Array]:
        """Tune the sampler. Returns the later draws, which show whether the chains have met."""
        depth = min(_WARMUP_DEPTH, self.plan.max_depth)
        if self._is_tuned:
            for _ in range(3):
                self._adapt_step_size(self.warmup // 6, depth)
            last = self._adapt_step_size(self.warmup // 2, depth)
            self._avoid_resonance(depth)
            return last
        first, *later = (int(share * self.warmup) for share in _WINDOWS)
        adapt = min(first // 2, _MAX_DUAL_AVERAGING)
        self._retune(self._advance(first - adapt, depth, adapt)[0])
        for length in later:
            self._max_step_size = np.inf  # What diverged under a rougher tuning need not now.
            self._adapt_step_size(length // 5, depth)
            points, statistics = self._adapt_step_size(length - length // 5, depth)
            points = self._retune(points)
        rest = self.warmup - first - sum(later)
        self._adapt_step_size(rest // 3, depth)
        last_points, last_statistics = self._adapt_step_size(rest - rest // 3, depth)
        self._avoid_resonance(depth)
        return np.hstack([points, last_points]), np.hstack([statistics, last_statistics])

    def draw(self, n_draws: int) -> tuple[Array, Array]:
        return self._advance(n_draws, self.plan.max_depth)

    def restart(self, n_divergent: int) -> None:
        """Record that draws were discarded for their divergences, and shorten the step."""
        self.restarts.append(n_divergent)
        self.step_size *= _SHORTENING

    def refine_grid(self, points: Array) -> bool:
        """Whether these draws outgrew the program's grid. If so, it has loaded a finer one."""
        grid_ratio = self._on_grid.response.grid_ratio
        if grid_ratio == 1 or self.plan.prior_only:
            return False
        points = points.reshape(-1, self.problem.size)
        ratio = dispersion_ratio(self.problem, points)
        require_resolved(self.problem, ratio)
        if not self._choose_formulas(max(ratio, grid_ratio), widest_point(self.problem, points)):
            return False
        self._load_program()
        return True

    def expect(self, n_iterations: int) -> None:
        """Tell the progress bar how many more iterations each chain is likely to make."""
        self._workers.expect("Sampling", len(self.positions) * n_iterations)

    def values(self, points: Array) -> Values:
        if not self.plan.prior_only:
            points = widened_for_weights(self.problem, points, self.tuning)
        return self.problem.values(points, tuning=self.tuning)

    def centred(self, points: Array) -> Values:
        return self.problem.centred_points(points, self.tuning)

    def log_mass(self, points: Array) -> float:
        """The log mass of the mode that these draws fill: their mean log density plus entropy.

        The entropy is that of a normal distribution whose covariance is the metric that they would
        give. So it lies between the bounds that the draws' and the gradients' covariances set.
        """
        thinned = points[:, :: points[..., 0].size // _MAX_MASS_DRAWS + 1]
        flat = thinned.reshape(-1, points.shape[2])
        densities, gradients = self._program.gradients(self._whitened(flat))
        white = _less_chain_means(self._whitened(self._narrowed(flat, len(points))), len(points))
        gradients = _less_chain_means(gradients, len(points))
        log_widths = np.log(diagonal_metric(white, gradients)) / 2
        log_volume = log_widths.sum()
        if self._is_dense or self._whitening is not None:
            covariance = dense_metric(white[:, self._shared], gradients[:, self._shared])
            log_volume += np.linalg.slogdet(covariance)[1] / 2 - log_widths[self._shared].sum()
        if self._whitening is not None:
            log_volume += np.log(np.diag(self._whitening)).sum()
        return float(densities.mean() + log_volume)

    def _advance(self, n_draws: int, max_depth: int, adapt: int = 0) -> tuple[Array, Array]:
        """Run every chain on, after `adapt` iterations of Stan's dual averaging of the step."""
        seeds = self._rng.integers(2**31, size=len(self.positions))
        settings = (self._metric, self.step_size, adapt, n_draws, self._target_accept, max_depth)
        runs = [
            Run(start, *settings, int(seed))
            for start, seed in zip(self._whitened(self.positions), seeds, strict=True)
        ]
        points, statistics = self._workers.sample(self._program, runs)
        if self._whitening is not None:
            points[..., self._shared] = points[..., self._shared] @ self._whitening.T
        self.positions = points[:, -1].copy()
        if adapt:
            self.step_size = float(np.exp(np.log(statistics[:, -1, STEP_SIZE]).mean()))
        return points, statistics

    def _adapt_step_size(self, n_draws: int, depth: int) -> tuple[Array, Array]:
        """Draw, and then rescale the step to reach the target acceptance rate.

        In many dimensions that rate is 2 Phi(-c step**2) for some c, which this solves for.
        """
        points, statistics = self._advance(n_draws, depth)
        is_automatic = self.plan.target_accept is None
        if is_automatic and statistics[..., DIVERGENT].any():
            self._max_step_size = _SHORTENING * self.step_size
        accepted = np.clip(statistics[..., ACCEPTANCE].mean(), 1e-3, 0.9999)
        ratio = np.sqrt(ndtri(self._target_accept / 2) / ndtri(accepted / 2))
        self.step_size = min(self.step_size * float(np.clip(ratio, 0.25, 2)), self._max_step_size)
        if is_automatic and self.problem.size > _MANY_PARAMETERS:
            self._lengthen_step_to_u_turn()
        return points, statistics

    def _lengthen_step_to_u_turn(self) -> None:
        """Lengthen the step a little, if that halves the trajectories.

        Very many standardised parameters turn back together, after a time of pi. NUTS doubles a
        trajectory that stops just short of that, and the second half only comes back.
        """
        n_steps = 2 ** np.floor(np.log2(_U_TURN / self.step_size + 1)) - 1
        if n_steps * min(_MAX_LENGTHENING * self.step_size, self._max_step_size) >= _U_TURN:
            self.step_size = float(_U_TURN / n_steps)

    def _avoid_resonance(self, depth: int) -> None:
        """Try shorter steps if the trajectories are long, and keep the cheapest.

        Under a good metric every direction swings with the same period. Some step sizes then make
        NUTS miss each U-turn and circle many times, while a slightly smaller one does not.
        """
        cost = {}
        for step_size in self.step_size * np.array([1, 0.87, 0.75]):
            self.step_size = float(step_size)
            n_steps = self._advance(_TRIAL_DRAWS, depth)[1][..., N_STEPS].mean()
            cost[self.step_size] = n_steps / step_size
            if n_steps * step_size < 3 * np.pi:
                break
        self.step_size = min(cost, key=lambda step_size: cost[step_size])

    def _retune(self, window: Array) -> Array:
        """Adapt the whitening, sites and metric. Returns the draws, under the new sites."""
        shapes = self.problem.shapes
        shared = self._shared
        n_chains, length, size = window.shape
        points = window.reshape(-1, size)
        spaced = np.linspace(0, length - 1, _MAX_TUNING_GRADIENTS // n_chains + 1).astype(int)
        probed = (length * np.arange(n_chains)[:, None] + np.unique(spaced)).ravel()
        gradients = self._white_gradients(points[probed])

        if self._whitening is not None:
            gradients[:, shared] = solve_triangular(self._whitening.T, gradients[:, shared].T).T
            deviations = _less_chain_means(self._narrowed(points, n_chains)[:, shared], n_chains)
            metric = dense_metric(deviations, _less_chain_means(gradients[:, shared], n_chains))
            self._whitening = np.linalg.cholesky(inflated_metric(metric, deviations))
        if self._site_tuner:
            self.tuning, raw = self._site_tuner.retuned(
                self.tuning, unpack(points, shapes), probed, unpack(gradients, shapes)
            )
            points = pack(raw, shapes, len(points))
            self.positions = points[length - 1 :: length]
        is_changed = self._choose_formulas(dispersion_ratio(self.problem, points), self.positions)
        if self._site_tuner or self._whitening is not None or is_changed:
            self._load_program()
            gradients = self._white_gradients(points[probed])

        estimate = dense_metric if self._is_dense else diagonal_metric
        deviations = _less_chain_means(self._whitened(self._narrowed(points, n_chains)), n_chains)
        self._metric = estimate(deviations, _less_chain_means(gradients, n_chains))
        if self._whitening is not None:
            # Very many subjects force a short step, so the shared parameters can bear to go faster.
            self._metric[shared] = max(1, np.sqrt(size / _MANY_PARAMETERS))
        return points.reshape(window.shape)

    def _choose_formulas(self, ratio: float, points: Array) -> bool:
        """Take the fastest that serve these dispersions and points. True if that is a change."""
        before = (self._exact_tails, self._on_grid.response.grid_ratio)
        on_grid = None
        if not self._exact_tails:
            on_grid = with_shared_grid_for(self.problem, ratio, points, self.tuning)
        self._exact_tails = on_grid is None
        self._on_grid = on_grid or with_grid_for(self.problem, ratio)
        return (self._exact_tails, self._on_grid.response.grid_ratio) != before

    def _narrowed(self, points: Array, n_chains: int) -> Array:
        """The points, with the spread of any that go round a ring scaled down to its thickness."""
        for name, thickness in self.problem.structure.rings:
            columns = columns_of(self.problem.shapes, [name])
            deviations = _less_chain_means(points[:, columns], n_chains)
            points = points.copy()
            points[:, columns] = deviations / np.maximum(deviations.std(0) / thickness, 1)
        return points

    def _white_gradients(self, points: Array) -> Array:
        return self._program.gradients(self._whitened(points))[1]

    def _whitened(self, points: Array) -> Array:
        """Points as the program takes them."""
        if self._whitening is None:
            return points
        white = points.copy()
        shared = points[:, self._shared]
        white[:, self._shared] = solve_triangular(self._whitening, shared.T, lower=True).T
        return white

    def _load_program(self) -> None:
        """The sites and the whitening are the program's data, so each change needs a new one."""
        assembled = program_of(
            self._on_grid,
            likelihood="none" if self.plan.prior_only else "total",
            exact_tails=self._exact_tails,
            tuning=self.tuning,
            whitening=self._whitening,
        )
        self._program = self._workers.load(assembled, self.problem.shapes)


def _less_chain_means(rows: Array, n_chains: int) -> Array:
    """Centre each chain's rows apart, since chains may be in different modes."""
    by_chain = rows.reshape(n_chains, -1, rows.shape[1])
    return (by_chain - by_chain.mean(1, keepdims=True)).reshape(rows.shape)
