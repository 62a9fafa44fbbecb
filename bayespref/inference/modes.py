"""From a sampler's draws to a posterior with one or more weighted modes.

1. Sort aligned draws into modes, by splitting them at deep valleys of their density. A *region* is
   the draws of one sampler, and may hold several modes.
2. Weigh the modes. Where chains cross often between them, their shares of the draws do that.
   Otherwise a normal approximation gives each one's mass (`Sampler.log_mass`).
3. Mix the modes' draws in those proportions. Distinct modes are never averaged.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp, softmax

from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.inference.conflicts import N_DRAWS, conflicts, prior_conflicts
from bayespref.inference.sampler import Plan
from bayespref.models.problem import LOG_PRIOR, Problem
from bayespref.results import Posterior, solution_of
from bayespref.results.diagnostics import Diagnostics, Mixing, mixing, over_modes, verdict
from bayespref.results.storage import in_single_precision

_MIN_WEIGHT = 0.01
_N_COMPARED = 1000
"""Draws of each region by which to tell whether two hold the same mode."""
_N_COMPONENTS = 8
_N_BINS = 30
_VALLEY = 0.3
"""Draws fall into two modes where their density dips below this share of the lower peak."""
_MIN_SHARE = 0.03
_MIN_DRAWS = 40
"""A mode needs both that share of the draws and this many."""
_N_STRETCHES = 50
_MANY_CROSSINGS = 10
"""From here on, the time spent in each mode weighs it better than a normal approximation does."""


class Source(Protocol):
    """What made some draws: a `Sampler`, or a program that the user ran."""

    @property
    def problem(self) -> Problem: ...
    @property
    def plan(self) -> Plan: ...
    @property
    def restarts(self) -> list[int]: ...
    def values(self, points: Array, /) -> Values: ...
    def centred(self, points: Array, /) -> Values: ...
    def log_mass(self, points: Array, /) -> float: ...


class Draws:
    """Points and statistics as chains by draws by columns. All else is worked out on demand."""

    def __init__(self, source: Source, points: Array, statistics: Array) -> None:
        self.source = source
        self.points = points
        self.statistics = statistics
        self.n_chains = len(points)
        self.chain = np.repeat(np.arange(len(points)), points.shape[1])
        """The chain of each draw, once the chains are laid end to end."""

    @cached_property
    def values(self) -> Values:
        return in_single_precision(self.source.problem, self.source.values(_flat(self.points)))

    def centred(self, max_draws: int) -> Values:
        """The centred raw parameters of some evenly spaced draws."""
        points = _flat(self.points)
        return self.source.centred(points[:: len(points) // max_draws + 1])

    @cached_property
    def diagnostics(self) -> Diagnostics:
        plan = self.source.plan
        measures = [self._shared_mixing, self._subject_mixing]
        return verdict(measures, self.statistics, plan.max_depth, plan.target_accept)

    @property
    def shortfall(self) -> float:
        """About how many times the draws it would take to be healthy. At most 1 if they are."""
        shared = self._shared_mixing
        if shared and shared.shortfall > 1:
            return shared.shortfall  # Spares judging the subjects, who are far more numerous.
        measures = filter(None, [shared, self._subject_mixing])
        return max((measure.shortfall for measure in measures), default=np.inf)

    @property
    def shortfall_by_mode(self) -> float:
        """The same, where it is enough that each mode is healthy by itself."""
        return min(self.shortfall, max(mode.shortfall for mode in self.modes))

    @cached_property
    def modes(self) -> list["Draws"]:
        """Each mode's draws in the order that they were made, cut into as many chains again."""
        if not self._mode.any():
            return [self]
        found = []
        for mode in range(self._mode.max() + 1):
            members = np.flatnonzero(self._mode == mode)
            members = members[: len(members) - len(members) % self.n_chains]
            found.append(self._take(members.reshape(self.n_chains, -1)))
        return found

    @property
    def groups(self) -> list["Draws"]:
        """The draws of each group of chains that have met."""
        groups = _groups_of_chains(self._mode, self.chain)
        if len(groups) == 1:
            return [self]
        return [Draws(self.source, self.points[group], self.statistics[group]) for group in groups]

    @property
    def has_crossed_often(self) -> bool:
        return _have_crossed_often(self._mode, self.chain)

    def covers(self, other: "Draws") -> bool:
        """Whether these draws hold several healthy modes, with all that `other` visits."""
        if len(self.modes) == 1 or self.shortfall_by_mode > 1:
            return False
        here, there = _are_visited(*_pooled_modes(self.source.problem, [self, other]))
        return bool(here[there].all())

    @cached_property
    def log_mass(self) -> float:
        return self.source.log_mass(self.points)

    @cached_property
    def _mode(self) -> Array:
        signature = self.source.problem.structure.search.signature
        if signature is None or self.source.plan.prior_only:
            return np.zeros(len(self.chain), dtype=int)
        return _mode_of_draws(signature(self.values), self.chain)

    @cached_property
    def _shared_mixing(self) -> Mixing | None:
        return mixing(self.source.problem, self.values, self.n_chains, of_subjects=False)

    @cached_property
    def _subject_mixing(self) -> Mixing | None:
        return mixing(self.source.problem, self.values, self.n_chains, of_subjects=True)

    def _take(self, draws: Array) -> "Draws":
        return Draws(self.source, _flat(self.points)[draws], _flat(self.statistics)[draws])


def posterior_of(
    problem: Problem,
    regions: list[Draws],
    *,
    engine: str,
    seed: int,
    prior_only: bool,
    can_weigh: bool = True,
) -> Posterior:
    """The posterior that these regions make up, with its diagnostics and warnings.

    Unless their source `can_weigh` modes by its density, modes that no chain crossed between leave
    it unhealthy.
    """
    restarts = [n for region in regions for n in region.source.restarts]
    regions = _distinct_regions(problem, regions)
    modes, weights = _weighed_modes(regions)
    prior_warnings = []
    if LOG_PRIOR in modes[0].values and not prior_only:
        prior_warnings = prior_conflicts(problem, modes[0].centred(N_DRAWS))

    def build(
        values: Values,
        statistics: Array,
        health: Diagnostics,
        remark: str = "",
        weight: float = 1.0,
        parts: Sequence[Posterior] = (),
    ) -> Posterior:
        values = problem.mixture.completed(values, prior_only)
        warnings = [text for text in (remark, health.advice) if text]
        if not prior_only:
            shown = solution_of(parts[0]).values if parts else values
            warnings += conflicts(problem, values) + problem.mixture.warnings(shown)
        return Posterior(
            problem,
            values,
            engine=engine,
            seed=seed,
            warnings=warnings + prior_warnings,
            statistics=statistics,
            diagnostics=replace(
                health, restarts=len(restarts), discarded_divergences=sum(restarts)
            ),
            prior_only=prior_only,
            modes=parts,
            weight=weight,
        )

    if len(modes) == 1:
        return build(modes[0].values, modes[0].statistics, modes[0].diagnostics)
    parts = []
    for n, (mode, weight) in enumerate(zip(modes, weights, strict=True)):
        remark = f"This is mode {n} alone, with {weight:.0%} of the weight."
        parts.append(build(mode.values, mode.statistics, mode.diagnostics, remark, float(weight)))

    have_crossed = len(regions) == 1 and regions[0].shortfall <= 1
    if have_crossed:
        values = regions[0].values
        statistics = regions[0].statistics
        health = regions[0].diagnostics
    else:
        n_mixed = max(len(region.chain) for region in regions)
        values, statistics = _mixture(problem, modes, weights, n_mixed)
        health = over_modes([mode.diagnostics for mode in modes])
    advice = f"{_several_modes(weights, have_crossed)} {health.advice}".strip()
    if not (have_crossed or can_weigh):
        advice += (
            " Those shares only say where the chains happened to be, so do not rely on predictions."
        )
        health = replace(health, ok=False)
    health = replace(health, has_several_modes=True, advice=advice)
    return build(values, statistics, health, parts=parts)


def _several_modes(weights: Array, have_crossed: bool) -> str:
    shares = ", ".join(f"{weight:.0%}" for weight in weights)
    how = "counted from the draws" if have_crossed else "approximate, as no chain mixed them well"
    return (
        f"The posterior has several modes: {len(weights)} quite different solutions fit the data. "
        f"Their shares of its mass are {shares} ({how}). Tables and pictures show the heaviest, "
        "and predictions use them all. Look at each in .modes, or try features, or another number "
        "of dimensions or segments."
    )


def _distinct_regions(problem: Problem, regions: list[Draws]) -> list[Draws]:
    """Regions that were sampled apart may share a mode after all. Keep the healthiest of those."""
    if len(regions) == 1 or problem.structure.search.signature is None:
        return regions
    return [
        min((regions[n] for n in group), key=lambda region: region.shortfall)
        for group in _groups_of_chains(*_pooled_modes(problem, regions))
    ]


def _pooled_modes(problem: Problem, regions: list[Draws]) -> tuple[Array, Array]:
    """For equally many draws of each region: the mode of each among them all, and its region."""
    signature = problem.structure.search.signature
    assert signature
    pooled = _joined([_evenly(region.values, _N_COMPARED) for region in regions])
    origin = np.repeat(np.arange(len(regions)), _N_COMPARED)
    return _mode_of_draws(signature(problem.structure.align(pooled)), origin), origin


def _weighed_modes(regions: list[Draws]) -> tuple[list[Draws], Array]:
    """The modes that matter, heaviest first, and their shares of the posterior's mass."""
    modes = [mode for region in regions for mode in region.modes]
    if len(modes) == 1:
        return modes, np.ones(1)
    log_masses = []
    for region in regions:
        log_mass = np.array([mode.log_mass for mode in region.modes])
        if len(log_mass) > 1 and (region.shortfall <= 1 or region.has_crossed_often):
            shares = np.array([len(mode.chain) for mode in region.modes]) / len(region.chain)
            log_mass = logsumexp(log_mass) + np.log(shares)
        log_masses += list(log_mass)
    weights = softmax(log_masses)
    kept = [n for n in np.argsort(-weights) if weights[n] >= _MIN_WEIGHT]
    return [modes[n] for n in kept], weights[kept] / weights[kept].sum()


def _mixture(
    problem: Problem, modes: list[Draws], weights: Array, n_mixed: int
) -> tuple[Values, Array]:
    """The values and statistics of draws from each mode in turn, in proportion to its weight."""
    counts = np.diff(np.round(n_mixed * np.r_[0, weights.cumsum()]).astype(int))
    mixed = _joined(
        [
            _evenly(mode.values | {"statistics__": _flat(mode.statistics)}, count)
            for mode, count in zip(modes, counts, strict=True)
        ]
    )
    n_chains = modes[0].n_chains
    statistics = mixed.pop("statistics__").reshape(n_chains, n_mixed // n_chains, -1)
    heaviest = {name: value.mean(0, keepdims=True) for name, value in modes[0].values.items()}
    return problem.structure.align(mixed, heaviest), statistics


def _mode_of_draws(draws: Array, chain: Array) -> Array:
    """Number the mode of each row of `draws`, by splitting them in two until no valley is left."""
    mode = np.zeros(len(chain), dtype=int)
    min_size = max(_MIN_SHARE * len(chain), _MIN_DRAWS)
    waiting = [np.arange(len(chain))]
    while waiting:
        members = waiting.pop()
        is_beyond = _split(draws[members], chain[members], min_size)
        if is_beyond is not None:
            mode[members[is_beyond]] = mode.max() + 1
            waiting += [members[is_beyond], members[~is_beyond]]
    return mode


def _split(draws: Array, chain: Array, min_size: float) -> Array | None:
    """Which draws lie beyond the deepest valley of their density, or None if none is deep enough.

    Valleys are sought along the leading principal components, and along the linear discriminants
    of each chain and of each such component's sign.
    """
    centred = draws - draws.mean(0)
    sizes, axes = np.linalg.svd(centred[:: len(draws) // 1000 + 1], full_matrices=False)[1:]
    n_axes = min(_N_COMPONENTS, int((sizes > 1e-6 * sizes[0] + 1e-12).sum()))
    if len(draws) < 2 * min_size or not n_axes:
        return None
    white = centred @ axes[:n_axes].T / sizes[:n_axes]
    # In white coordinates, a group's mean is the direction that best tells it from the rest.
    sides = [chain == n for n in np.unique(chain)] + [axis > 0 for axis in white.T[:3]]
    directions = [*np.eye(n_axes)[:3], *(white[side].mean(0) for side in sides if not side.all())]
    valleys = (_deepest_valley(white @ direction, min_size) for direction in directions)
    height, is_beyond = min(valleys, key=lambda valley: valley[0])
    return is_beyond if height < _VALLEY else None


def _deepest_valley(x: Array, min_size: float) -> tuple[float, Array]:
    """The lowest dip in a smoothed histogram of `x` that has `min_size` draws on each side.

    Returns its count plus two standard errors, as a share of the lower of the peaks beside it, and
    which draws lie above it.
    """
    counts, edges = np.histogram(x, _N_BINS, tuple(np.quantile(x, [0.002, 0.998])))
    before = counts.cumsum()
    counts = np.convolve(counts, [1, 1, 1], "same")
    peak = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    height = (counts + 2 * np.sqrt(counts + 1)) / np.maximum(peak, 1)
    height[np.minimum(before, before[-1] - before) < min_size] = np.inf
    lowest = np.flatnonzero(height == height.min())
    return height.min(), x > edges[lowest[len(lowest) // 2] + 1]


def _groups_of_chains(mode: Array, chain: Array) -> list[Array]:
    """The connected groups of chains, where two are linked if both spent time in some mode."""
    is_visited = _are_visited(mode, chain)
    n_groups, group = connected_components(is_visited @ is_visited.T, directed=False)
    return [np.flatnonzero(group == n) for n in range(n_groups)]


def _are_visited(mode: Array, chain: Array) -> Array:
    """Chains by modes: whether the chain spent some time there."""
    visits = np.zeros((chain.max() + 1, mode.max() + 1))
    np.add.at(visits, (chain, mode), 1)
    return visits > 0.02 * visits.sum(1, keepdims=True)


def _have_crossed_often(mode: Array, chain: Array) -> bool:
    """Whether every chain visited every mode, and they often moved to another for some time."""
    stretches = np.array_split(mode.reshape(chain.max() + 1, -1), _N_STRETCHES, axis=1)
    usual = [[np.bincount(run, minlength=1).argmax() for run in stretch] for stretch in stretches]
    n_crossings = np.count_nonzero(np.diff(usual, axis=0))
    return bool(_are_visited(mode, chain).all() and n_crossings >= _MANY_CROSSINGS)


def _flat(by_chain: Array) -> Array:
    return by_chain.reshape(-1, by_chain.shape[2])


def _evenly(values: Values, count: int) -> Values:
    return take_draws(values, np.arange(count) * n_draws(values) // count)


def _joined(parts: list[Values]) -> Values:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
