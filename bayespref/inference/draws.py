"""A sampler's kept draws: how healthy they are, and which modes they fall into."""

from functools import cached_property
from typing import Protocol

import numpy as np

from bayespref.core.arrays import Array, Values
from bayespref.inference.chains import Plan
from bayespref.inference.modes import groups_of_chains, mode_of_draws
from bayespref.models.problem import Problem
from bayespref.results.diagnostics import Diagnostics, Mixing, mixing, verdict
from bayespref.results.storage import in_single_precision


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

    def __init__(self, sampler: Source, points: Array, statistics: Array) -> None:
        self.sampler = sampler
        self.points = points
        self.statistics = statistics
        self.chain = np.repeat(np.arange(len(points)), points.shape[1])
        """The chain of each draw, once the chains are laid end to end."""

    @cached_property
    def values(self) -> Values:
        return in_single_precision(
            self.sampler.problem, self.sampler.values(self._flat(self.points))
        )

    def centred(self, most: int) -> Values:
        """The raw parameters of some draws."""
        points = self._flat(self.points)
        return self.sampler.centred(points[:: len(points) // most + 1])

    @cached_property
    def diagnostics(self) -> Diagnostics:
        plan = self.sampler.plan
        return verdict(
            [self._shared, self._own], self.statistics, plan.max_depth, plan.target_accept
        )

    @property
    def shortfall(self) -> float:
        """About how many times the draws it would take to be healthy. At most 1 if they are."""
        if self._shared and self._shared.shortfall > 1:
            return self._shared.shortfall  # Spares judging the far more numerous rest.
        return max((one.shortfall for one in (self._shared, self._own) if one), default=np.inf)

    @cached_property
    def modes(self) -> list["Draws"]:
        """Each mode's draws in the order that they were made, cut into as many chains again."""
        if not self._mode.any():
            return [self]
        found = []
        n_chains = len(self.points)
        for mode in range(self._mode.max() + 1):
            own = np.flatnonzero(self._mode == mode)
            found.append(self._taken(own[: len(own) - len(own) % n_chains].reshape(n_chains, -1)))
        return found

    @property
    def groups(self) -> list["Draws"]:
        """The chains that have met, group by group."""
        by_chain = np.arange(len(self.chain)).reshape(len(self.points), -1)
        groups = groups_of_chains(self._mode, self.chain)
        return [self] if len(groups) == 1 else [self._taken(by_chain[one]) for one in groups]

    @cached_property
    def log_mass(self) -> float:
        return self.sampler.log_mass(self.points)

    @cached_property
    def _mode(self) -> Array:
        if self.sampler.problem.structure.search.signature is None or self.sampler.plan.prior_only:
            return np.zeros(len(self.chain), dtype=int)
        return mode_of_draws(self.sampler.problem, self.values, self.chain)

    @cached_property
    def _shared(self) -> Mixing | None:
        return mixing(self.sampler.problem, self.values, len(self.points), of_subjects=False)

    @cached_property
    def _own(self) -> Mixing | None:
        return mixing(self.sampler.problem, self.values, len(self.points), of_subjects=True)

    def _taken(self, draws: Array) -> "Draws":
        points, statistics = (self._flat(one)[draws] for one in (self.points, self.statistics))
        return Draws(self.sampler, points, statistics)

    @staticmethod
    def _flat(by_chain: Array) -> Array:
        return by_chain.reshape(-1, by_chain.shape[2])
