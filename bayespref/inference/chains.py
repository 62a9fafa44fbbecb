"""Starting, warming up and running the chains.

Chains start at the best posterior modes. Warm-up is a few short rounds; after each, the draws of
all chains together retune the populations' coordinates and the metric, and Stan tunes the step.
"""

from dataclasses import dataclass

import numpy as np

from bayespref.arrays import Array, Values, take_draws
from bayespref.engines import load_program
from bayespref.engines.base import Chain, Program, Run
from bayespref.inference.metric import learned_metric, rough_curvature
from bayespref.inference.parallel import Workers
from bayespref.inference.search import SAME_OPTIMUM, default_starts, search
from bayespref.models.problem import Problem
from bayespref.parameters import pack, unpack

_RIVAL_MODE = 4.0
"""A mode within this much log density of the best gets a chain of its own."""
_MOST_STARTS = 8
_ROUNDS = (0.15, 0.25, 0.35)
"""Shares of the warm-up. The rest tunes the final step size."""
_LONGEST_ADAPTATION = 149
"""Any longer, and stanli would replace the metric with its own."""
_WARMUP_DEPTH = 7
_SHORTER_STEPS = (1.0, 0.87, 0.75)
_TRIAL_DRAWS = 4


@dataclass(frozen=True)
class Plan:
    chains: int
    draws: int | None
    warmup: int
    target_accept: float | None
    max_depth: int
    prior_only: bool
    engine: str


class Sampler:
    def __init__(
        self, problem: Problem, plan: Plan, rng: np.random.Generator, workers: Workers
    ) -> None:
        self.problem, self.plan, self.rng, self.workers = problem, plan, rng, workers
        self.exact_tails = True

    def run(self, draws: int) -> list[Chain]:
        problem, plan = self.problem, self.plan
        if plan.prior_only:
            self.starts = self.rng.uniform(-1, 1, (plan.chains, problem.size))
        else:
            self.starts = self._starts_at_modes()
        self.program = self._load()
        self.metric = 1 / rough_curvature(self.program, self.starts[0], self.rng)
        self.step_size = 0.5 * problem.size**-0.25

        self.workers.stage("Sampling", plan.chains * (plan.warmup + draws))
        depth = min(_WARMUP_DEPTH, plan.max_depth)
        lengths = [int(share * plan.warmup) for share in _ROUNDS]
        for length in lengths:
            adapt = min(max(length // 4, 10), length // 2, _LONGEST_ADAPTATION)
            self._retune(self._advance(adapt, length - adapt, depth))
        adapt = min(plan.warmup - sum(lengths), _LONGEST_ADAPTATION + 1)
        # One step size for all chains: any one chain's estimate, after so few iterations, is noisy.
        self._advance(adapt - 1, plan.warmup - sum(lengths) - adapt + 1, depth)
        self._avoid_resonance(depth)
        return self._advance(0, draws, plan.max_depth)

    def doubled(self, chains: list[Chain]) -> list[Chain]:
        """The chains, continued for as long again."""
        n_draws = len(chains[0].points)
        self.workers.stage("Sampling more", len(chains) * n_draws)
        return [
            Chain(np.vstack([old.points, new.points]), np.vstack([old.statistics, new.statistics]))
            for old, new in zip(chains, self._advance(0, n_draws, self.plan.max_depth), strict=True)
        ]

    def _avoid_resonance(self, depth: int) -> None:
        """Shorten the step if that shortens the trajectories.

        Under a good metric every direction swings with the same period. Some step sizes then make
        NUTS miss each U-turn and circle many times, while a slightly smaller one does not.
        """
        tuned, cost = self.step_size, {}
        for share in _SHORTER_STEPS:
            self.step_size = share * tuned
            chains = self._advance(0, _TRIAL_DRAWS, depth, counts=False)
            steps = np.mean([chain.statistic("n_leapfrog__") for chain in chains])
            cost[self.step_size] = steps / share
            if steps * self.step_size < 3 * np.pi:
                break
        self.step_size = min(cost, key=lambda step_size: cost[step_size])

    def _load(self) -> Program:
        plan = self.plan
        return load_program(self.problem, plan.engine, not plan.prior_only, self.exact_tails)

    def _starts_at_modes(self) -> Array:
        problem, plan = self.problem, self.plan
        joint = Problem(problem.model, problem.data, "map")
        program = load_program(joint, plan.engine)
        n_starts = min(default_starts(joint), _MOST_STARTS * joint.structure.start_factor**2)
        found = search(joint, program, n_starts, None, self.rng, self.workers)
        heights = np.array([optimum.log_density for optimum in found])
        is_new = np.r_[True, -np.diff(heights) > SAME_OPTIMUM]
        rivals = np.flatnonzero(is_new & (heights > heights[0] - _RIVAL_MODE))[: plan.chains]
        modes = np.array([found[n].point for n in np.resize(rivals, plan.chains)])
        self.exact_tails = joint.response.strains_tails(
            *joint.fitted(joint.values(modes[:1])).of_draws(slice(1))
        )

        raw = unpack(modes, joint.shapes)
        curvature = self._curvature(joint, program, modes[0])
        raw = problem.structure.settle(raw, curvature)
        for population in problem.learned_populations:
            raw |= {
                name: np.zeros((plan.chains, *shape))
                for name, shape in population.shapes.items()
                if raw[name].shape[1:] != shape
            }
            rows = raw[population.free]
            population.weigh(rows[0], 1 / curvature[population.free], take_draws(raw, slice(1)))
            raw = population.holding(rows, raw)
        return pack(raw, problem.shapes, plan.chains)

    def _curvature(self, joint: Problem, program: Program, mode: Array) -> Values:
        curvature = rough_curvature(program, mode, self.rng)
        return {name: block[0] for name, block in unpack(curvature[None], joint.shapes).items()}

    def _advance(self, adapt: int, draws: int, max_depth: int, counts: bool = True) -> list[Chain]:
        accept = self.plan.target_accept or (0.95 if self.problem.size <= 100 else 0.85)
        seeds = self.rng.integers(2**31, size=self.plan.chains)
        runs = [
            (Run(start, self.metric, self.step_size, adapt, draws, accept, max_depth, int(seed)),)
            for start, seed in zip(self.starts, seeds, strict=True)
        ]
        chains = self.workers.run(self.program.sample, runs, (adapt + draws) * counts)
        self.starts = np.array([chain.points[-1] for chain in chains])
        steps = [chain.statistic("stepsize__")[-1] for chain in chains]
        self.step_size = float(np.exp(np.mean(np.log(steps))))
        return chains

    def _retune(self, chains: list[Chain]) -> None:
        problem = self.problem
        points = np.vstack([chain.points for chain in chains])
        if problem.learned_populations and not self.plan.prior_only:
            raw = unpack(points, problem.shapes)
            for population in problem.learned_populations:
                raw = population.retuned(raw)
            points = pack(raw, problem.shapes, len(points))
            self.starts = points.reshape(len(chains), -1, problem.size)[:, -1]
            self.program = self._load()
        # A dense metric is worth having while applying it costs less than a gradient.
        dense = problem.size <= 100 or problem.size**2 <= min(20 * len(problem.tasks.item), 600**2)
        self.metric = learned_metric(points, self.program.gradients(points)[1], dense)
