"""Sampling until healthy and no longer, with chains that never meet sampled apart."""

from math import ceil

import numpy as np

from bayespref.core.arrays import Array
from bayespref.engines.base import STATISTICS
from bayespref.inference.chains import Sampler
from bayespref.inference.draws import Draws

# Work is counted in gradients times alternatives shown. The clock would not be reproducible.
_LITTLE_WORK = 1.5e9
"""Some 20 seconds on two cores."""
_MOST_WORK = 2e10
USUAL_DRAWS = 1000
_FEWEST_DRAWS = 250
_MOST_DRAWS = 32_000
_ALWAYS_AFFORDABLE = 2000
_MOST_KEPT = 4000
_MOST_NUMBERS = 7.5e7
"""Beyond these draws per chain, or these numbers in all, only every other draw is kept."""
_STRETCH = 250
_MOST_SHORTENINGS = 5
_MOST_FORKS = 2
_NEGLIGIBLE = 8.0
"""A group of chains is dropped if its log mass seems this far below another's."""
_DIVERGENT = STATISTICS.index("divergent__")
_STEPS = STATISTICS.index("n_leapfrog__")


def explore(sampler: Sampler, n_forks: int = 0) -> list[Draws]:
    """Warm up and sample. Returns the draws of each region that chains could not leave."""
    plan = sampler.plan
    sampler.expect(sampler.warmup + (plan.draws or USUAL_DRAWS))
    draws = Draws(sampler, *sampler.warm_up())
    may_fork = n_forks < _MOST_FORKS
    if not (may_fork and len(draws.groups) > 1):
        sampler.positions = sampler.positions[: plan.chains]
        draws = _Run(sampler, draws).until_healthy(stops_if_apart=may_fork)
    if not (may_fork and len(draws.groups) > 1):
        return [draws]
    groups = sorted(draws.groups, key=lambda group: -group.log_mass)
    return [
        region
        for group in groups
        if group.log_mass > groups[0].log_mass - _NEGLIGIBLE
        for region in explore(sampler.fork(group.points), n_forks + 1)
    ]


class _Run:
    """The kept draws of a warm sampler, and the work that they have taken."""

    _points: Array
    _statistics: Array
    _n_drawn: int
    _thin: int

    def __init__(self, sampler: Sampler, warm: Draws) -> None:
        self._sampler = sampler
        self._plan = sampler.plan
        self._work_per_step = self._plan.chains * (sampler.problem.work + 500)
        self._work_per_draw = self._work_per_step * warm.statistics[:, -10:, _STEPS].mean()
        self._work = 0.0
        fit_in_memory = _MOST_NUMBERS / (self._plan.chains * sampler.problem.size)
        self._most_kept = self._plan.draws or np.clip(fit_in_memory, USUAL_DRAWS, _MOST_KEPT)
        self._discard()

    def until_healthy(self, stops_if_apart: bool) -> Draws:
        cheap = np.clip(_LITTLE_WORK / self._work_per_draw, _FEWEST_DRAWS, USUAL_DRAWS)
        first = wanted = self._plan.draws or _rounded(cheap)
        while True:
            while self._n_drawn < wanted:
                self._sampler.expect(wanted - self._n_drawn)
                if not self._draw(min(_STRETCH * self._thin, wanted - self._n_drawn)):
                    wanted = first
            draws = Draws(self._sampler, self._points, self._statistics)
            if self._plan.draws or draws.shortfall <= 1:
                return draws
            if stops_if_apart and len(draws.groups) > 1:
                return draws
            shortfall = min(draws.shortfall, max(mode.shortfall for mode in draws.modes))
            affordable = self._affordable
            is_hopeless = self._n_drawn >= _ALWAYS_AFFORDABLE and (
                shortfall * self._n_drawn > 8 * affordable
            )
            if shortfall <= 1 or is_hopeless or affordable < 1.1 * self._n_drawn:
                return draws
            more = min(self._n_drawn * np.clip(1.1 * shortfall, 1.15, 2), affordable)
            wanted = _rounded(more / self._thin) * self._thin
            del draws

    @property
    def _affordable(self) -> float:
        """The most draws per chain that this run may reach."""
        within_work = self._n_drawn + (_MOST_WORK - self._work) / self._work_per_draw
        return float(np.clip(within_work, _ALWAYS_AFFORDABLE, _MOST_DRAWS))

    def _draw(self, n_draws: int) -> bool:
        """Add draws; or after a divergence shorten the step, start afresh and return False."""
        points, statistics = self._sampler.draw(n_draws)
        self._work_per_draw = self._work_per_step * statistics[..., _STEPS].mean()
        self._work += n_draws * self._work_per_draw
        may_mend = (
            self._plan.target_accept is None and len(self._sampler.restarts) < _MOST_SHORTENINGS
        )
        if statistics[..., _DIVERGENT].any() and may_mend and self._work < _MOST_WORK:
            # All earlier draws go too: they were made with the step that has proved too long.
            self._sampler.shorten_step()
            self._sampler.restarts.append(int(statistics[..., _DIVERGENT].sum()))
            self._discard()
            return False
        self._n_drawn += n_draws
        points, statistics = _thinned(points, statistics, self._thin)
        self._points = np.concatenate([self._points, points], axis=1)
        self._statistics = np.concatenate([self._statistics, statistics], axis=1)
        if self._points.shape[1] > self._most_kept:
            self._points, self._statistics = _thinned(self._points, self._statistics, 2)
            self._thin *= 2
        return True

    def _discard(self) -> None:
        self._points = np.zeros((self._plan.chains, 0, self._sampler.problem.size))
        self._statistics = np.zeros((self._plan.chains, 0, len(STATISTICS)))
        self._n_drawn = 0
        self._thin = 1


def _rounded(n_draws: float) -> int:
    return 50 * ceil(n_draws / 50)


def _thinned(points: Array, statistics: Array, every: int) -> tuple[Array, Array]:
    """A kept draw takes on the divergences of those that it stands for."""
    if every == 1:
        return points, statistics
    kept = np.arange(0, points.shape[1], every)
    divergences = np.add.reduceat(statistics[..., _DIVERGENT], kept, axis=1)
    statistics = statistics[:, kept]
    statistics[..., _DIVERGENT] = divergences
    return np.take(points, kept, axis=1), statistics
