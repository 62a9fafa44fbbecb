"""Warming up and running a group of chains that share their tuning.

Warm-up is a few short rounds. After each, the draws of all chains together retune the populations'
coordinates, the metric and the step size.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from bayespref.core.arrays import Array, Values, n_draws
from bayespref.core.parameters import columns_of, pack, unpack
from bayespref.engines import load_program
from bayespref.engines.base import STATISTICS, Run
from bayespref.inference.metric import bolder, learned_metric, rough_curvature
from bayespref.inference.parallel import Workers
from bayespref.inference.tuning import Tuner
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of
from bayespref.results.curvature import widened_for_weights

USUAL_DEPTH = 10
_ROUNDS = (0.1, 0.25, 0.5)
"""Shares of the warm-up. The rest tunes the final step size."""
_LONGEST_ADAPTATION = 149
"""Any longer, and stanli would replace the metric with its own."""
_WARMUP_DEPTH = 6
_WARMUP_IF_TUNED = 32
_SMALL = 100
"""Up to this many parameters, steps are cheap, and so is a dense metric."""
_MANY = 2000
_MOST_GRADIENTS = 400
_MOST_MASS_DRAWS = 2000
_SHORTER = 0.7
_TRIAL_DRAWS = 4
_TURN = 1.06 * np.pi
_MOST_LENGTHENING = 1.25
_ACCEPTED, _STEP_SIZE, _STEPS, _DIVERGENT = map(
    STATISTICS.index, ["accept_stat__", "stepsize__", "n_leapfrog__", "divergent__"]
)


@dataclass(frozen=True)
class Plan:
    chains: int = 4
    draws: int | None = None
    warmup: int | None = None
    target_accept: float | None = None
    max_depth: int = USUAL_DEPTH
    prior_only: bool = False
    engine: str = "stanli"


class Sampler:
    """Chains, and where each has got to. Points are in the coordinates of its `tuning`."""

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
        self.exact_tails = exact_tails
        self._rng = rng
        self._workers = workers
        self._accept = plan.target_accept or (0.95 if problem.size <= _SMALL else 0.85)
        self.warmup = plan.warmup or int(np.clip(3e6 / problem.work, 120, 300))
        self._ceiling = np.inf
        self._is_tuned = False
        self.restarts: list[int] = []
        """For each time that kept draws were discarded, the divergences among them."""
        self.tuning = problem.blank_tuning
        self._tuner = None
        if problem.learned_populations and not plan.prior_only:
            self._tuner = Tuner(problem, exact_tails, rng)
        self._shared = columns_of(problem.shapes, problem.shared_shapes)
        # A dense metric is worth having while applying it costs less than a gradient.
        most = max(_SMALL, min(np.sqrt(20 * problem.work), 600))
        is_all_shared = len(self._shared) == problem.size
        self._is_dense = 1 < problem.size <= (most if is_all_shared else _SMALL)
        self._whitening = None
        if problem.size > 1 and not self._is_dense and len(self._shared) <= most:
            self._whitening = np.eye(len(self._shared))

    def start_at_modes(self, joint: Problem, modes: Values) -> None:
        """A chain from each of a MAP problem's raw modes."""
        problem = self.problem
        n_chains = len(next(iter(modes.values())))
        if self._tuner:
            self.tuning, modes = self._tuner.from_modes(joint, modes)
            for population in problem.learned_populations:  # At a mode, all sit at their centres.
                modes[population.free] += self._rng.standard_normal(modes[population.free].shape)
        self.start_at(pack(modes, problem.shapes, n_chains))

    def start_among(self, centred: Values) -> None:
        """From draws of an approximation, which tune all but the step size."""
        assert self._tuner
        self.tuning, raw = self._tuner.from_draws(centred)
        points = pack(raw, self.problem.shapes, n_draws(raw))
        points = points[len(points) % self.plan.chains :].reshape(
            self.plan.chains, -1, self.problem.size
        )
        self.start_at(points[:, -1])
        self._retune(self._retune(points))
        self._is_tuned = True
        self.warmup = _WARMUP_IF_TUNED

    def start_at(self, points: Array) -> None:
        self.positions = points
        self._load()
        self._metric = 1 / rough_curvature(self._program, points[0], self._rng)
        self.step_size = 0.5 * self.problem.size**-0.25

    def fork(self, points: Array) -> "Sampler":
        """A sampler with tuning of its own, that starts among these draws (chains by draws)."""
        other = Sampler(self.problem, self.plan, self.exact_tails, self._rng, self._workers)
        other.tuning = self.tuning
        flat = points.reshape(-1, self.problem.size)
        other.start_at(flat[np.linspace(len(flat) - 1, 0, self.plan.chains, False).astype(int)])
        return other

    def warm_up(self) -> tuple[Array, Array]:
        """Returns the later points and their statistics, as chains by draws by columns."""
        depth = min(_WARMUP_DEPTH, self.plan.max_depth)
        if self._is_tuned:
            for _ in range(3):
                self._pace(self.warmup // 6, depth)
            last = self._pace(self.warmup // 2, depth)
            self._avoid_resonance(depth)
            return last
        lengths = [int(share * self.warmup) for share in _ROUNDS]
        adapt = min(lengths[0] // 2, _LONGEST_ADAPTATION)
        self._retune(self._advance(adapt, lengths[0] - adapt, depth)[0])
        for length in lengths[1:]:
            self._ceiling = np.inf  # What diverged under a rougher tuning need not now.
            self._pace(length // 5, depth)
            points, statistics = self._pace(length - length // 5, depth)
            points = self._retune(points)
        rest = self.warmup - sum(lengths)
        self._pace(rest // 3, depth)
        last = self._pace(rest - rest // 3, depth)
        self._avoid_resonance(depth)
        return np.hstack([points, last[0]]), np.hstack([statistics, last[1]])

    def draw(self, n_draws: int) -> tuple[Array, Array]:
        return self._advance(0, n_draws, self.plan.max_depth)

    def values(self, points: Array) -> Values:
        if not self.plan.prior_only:
            points = widened_for_weights(self.problem, points, self.tuning)
        return self.problem.values(points, tuning=self.tuning)

    def centred(self, points: Array) -> Values:
        return self.problem.centred_points(points, self.tuning)

    def shorten_step(self) -> None:
        self.step_size *= _SHORTER

    def expect(self, n_iterations: int) -> None:
        """Tell the progress bar how many more iterations each chain is likely to make."""
        self._workers.expect("Sampling", len(self.positions) * n_iterations)

    def log_mass(self, points: Array) -> float:
        """Of the mode that these draws fill: their mean log density plus their entropy.

        The entropy is that of a normal distribution with the covariance of `learned_metric`, so it
        lies between the bounds that the draws' and the gradients' covariances put on it.
        """
        some = points[:, :: points[..., 0].size // _MOST_MASS_DRAWS + 1]
        white = self._whitened(some.reshape(-1, points.shape[2]))
        densities, gradients = self._program.gradients(white)
        moves, slopes = (_centred(one, len(points)) for one in (white, gradients))
        log_widths = np.log(learned_metric(moves, slopes, dense=False)) / 2
        log_volume = log_widths.sum()
        if self._is_dense or self._whitening is not None:
            shared = learned_metric(moves[:, self._shared], slopes[:, self._shared], dense=True)
            log_volume += np.linalg.slogdet(shared)[1] / 2 - log_widths[self._shared].sum()
        if self._whitening is not None:
            log_volume += np.log(np.diag(self._whitening)).sum()
        return float(densities.mean() + log_volume)

    def _pace(self, n_draws: int, depth: int) -> tuple[Array, Array]:
        """Draw, then correct the step size. The error in energy grows with its square."""
        points, statistics = self._advance(0, n_draws, depth)
        if statistics[..., _DIVERGENT].any() and self.plan.target_accept is None:
            self._ceiling = _SHORTER * self.step_size
        accepted = np.clip(statistics[..., _ACCEPTED].mean(), 1e-3, 0.9999)
        ratio = np.sqrt(ndtri(self._accept / 2) / ndtri(accepted / 2))
        self.step_size = min(self.step_size * float(np.clip(ratio, 0.25, 2)), self._ceiling)
        if self.problem.size > _MANY and self.plan.target_accept is None:
            self._reach_the_turn()
        return points, statistics

    def _reach_the_turn(self) -> None:
        """Lengthen the step a little if that halves the trajectories.

        Very many standardised parameters turn back together, after a time of pi. A trajectory
        that stops just short of it is doubled, and the second half only comes back.
        """
        n_steps = 2 ** np.floor(np.log2(_TURN / self.step_size + 1)) - 1
        if n_steps * min(_MOST_LENGTHENING * self.step_size, self._ceiling) >= _TURN:
            self.step_size = float(_TURN / n_steps)

    def _avoid_resonance(self, depth: int) -> None:
        """Shorten the step if that shortens the trajectories.

        Under a good metric every direction swings with the same period. Some step sizes then make
        NUTS miss each U-turn and circle many times, while a slightly smaller one does not.
        """
        cost = {}
        for step_size in self.step_size * np.array([1, 0.87, 0.75]):
            self.step_size = float(step_size)
            steps = self._advance(0, _TRIAL_DRAWS, depth)[1][..., _STEPS].mean()
            cost[self.step_size] = steps / step_size
            if steps * step_size < 3 * np.pi:
                break
        self.step_size = min(cost, key=lambda step_size: cost[step_size])

    def _advance(self, adapt: int, draws: int, max_depth: int) -> tuple[Array, Array]:
        seeds = self._rng.integers(2**31, size=len(self.positions))
        tuning = self._metric, self.step_size, adapt, draws, self._accept, max_depth
        runs = [
            (Run(start, *tuning, int(seed)),)
            for start, seed in zip(self._whitened(self.positions), seeds, strict=True)
        ]
        chains = self._workers.run(self._program.sample, runs, adapt + draws)
        points = np.array([chain.points for chain in chains])
        statistics = np.array([chain.statistics for chain in chains])
        if self._whitening is not None:
            points[..., self._shared] = points[..., self._shared] @ self._whitening.T
        self.positions = points[:, -1].copy()
        if adapt:
            self.step_size = float(np.exp(np.log(statistics[:, -1, _STEP_SIZE]).mean()))
        return points, statistics

    def _retune(self, by_chain: Array) -> Array:
        """Tune to these draws, and return them in the new coordinates."""
        problem = self.problem
        shared = self._shared
        (n_chains, each, _) = by_chain.shape
        points = by_chain.reshape(-1, problem.size)
        some = np.unique(np.linspace(0, each - 1, _MOST_GRADIENTS // n_chains + 1).astype(int))
        sampled = (each * np.arange(n_chains)[:, None] + some).ravel()
        gradients = self._gradients(points[sampled])
        if self._whitening is not None:
            gradients[:, shared] = solve_triangular(self._whitening.T, gradients[:, shared].T).T
            moves, slopes = (_centred(one[:, shared], n_chains) for one in (points, gradients))
            self._whitening = np.linalg.cholesky(bolder(learned_metric(moves, slopes, True), moves))
        if self._tuner:
            raw, by_block = (unpack(rows, problem.shapes) for rows in (points, gradients))
            self.tuning, raw = self._tuner.retuned(self.tuning, raw, sampled, by_block)
            points = pack(raw, problem.shapes, len(points))
            self.positions = points[each - 1 :: each]
        if self._tuner or self._whitening is not None:
            self._load()
            gradients = self._gradients(points[sampled])
        moves, slopes = (_centred(one, n_chains) for one in (self._whitened(points), gradients))
        self._metric = learned_metric(moves, slopes, self._is_dense)
        if self._whitening is not None:
            # Very many subjects shorten the step, which leaves the shared parameters room to hurry.
            self._metric[shared] = max(1, np.sqrt(problem.size / _MANY))
        return points.reshape(by_chain.shape)

    def _gradients(self, points: Array) -> Array:
        return self._program.gradients(self._whitened(points))[1]

    def _whitened(self, points: Array) -> Array:
        if self._whitening is None:
            return points
        white = points.copy()
        white[:, self._shared] = solve_triangular(
            self._whitening, points[:, self._shared].T, lower=True
        ).T
        return white

    def _load(self) -> None:
        assembled = program_of(
            self.problem,
            likelihood="none" if self.plan.prior_only else "total",
            exact_tails=self.exact_tails,
            tuning=self.tuning,
            whitening=self._whitening,
        )
        self._program = load_program(assembled, self.problem.shapes, self.plan.engine)


def _centred(rows: Array, n_chains: int) -> Array:
    """Within each chain, since they may be in different modes."""
    by_chain = rows.reshape(n_chains, -1, rows.shape[1])
    return (by_chain - by_chain.mean(1, keepdims=True)).reshape(rows.shape)
