"""The search for a conjoint design: coordinate exchange (Meyer and Nachtsheim 1995).

All versions are improved side by side, one task and one feature at a time. A version's criterion is
the log determinant of its own information plus some of the others' mean. So each version suits a
person's own part-worths, and together they suit the population's. Uneven counts of levels have a
cost, which rises until they are as even as the rules allow.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import combinations

import numpy as np

from bayespref.core.arrays import Array, batches
from bayespref.design.information import beside_none, information, task_curvature, with_none
from bayespref.design.rules import Rules
from bayespref.design.worths import Worths

_BALANCE_COSTS = (0.05, 0.15, 0.4, 2, 100, 100)
"""By sweep, in units of what one contrast of one task adds to the criterion."""
_FAULT = 1e9
_OVERLAP = 1e6
_OTHERS = 2
_TURNS = 3
"""How many versions the others count as, and in how many groups versions take turns.

If all made up for the others' faults at once, they would overshoot.
"""
_RIDGE = 1e-4
_FEW = 10
_KEPT = 0.96
"""The share of efficiency that balance must leave, where there are prohibitions."""


@dataclass(frozen=True)
class Exchange:
    rules: Rules
    worths: Worths | None
    none: str | None
    overlap: float
    shares: Mapping[int, Array | None] = field(default_factory=dict)
    """By feature: the share that each level should have, if not an even one. None frees them."""

    def suited_to_prohibitions(
        self, shape: tuple[int, int, int], rng: np.random.Generator
    ) -> "Exchange":
        """With the most even shares that cost little efficiency, as found in small trial designs.

        If two brands are never cheap, even shares would leave the other brands never dear.
        """
        space = replace(self.rules.space, linear=())
        bound = {n for one in self.rules.prohibitions for n in one}
        if not bound:
            return self
        trial = Exchange(Rules(space, self.rules.prohibitions), None, None, 0, dict.fromkeys(bound))
        shape = max(min(shape[0], _FEW + 2), -(-2 * len(space.owner) // shape[1])), *shape[1:]
        free = trial.run(shape, rng)
        best = {
            n: np.bincount(free[..., n].ravel(), minlength=space.sizes[n]) / free[..., n].size
            for n in bound
        }
        bar = trial.criterion(free) + np.log(_KEPT)
        for evenness in (1, 0.5):
            shares = {n: evenness / len(own) + (1 - evenness) * own for n, own in best.items()}
            if trial.criterion(replace(trial, shares=shares).run(shape, rng)) >= bar:
                return replace(self, shares=shares)
        return replace(self, shares=best)

    def criterion(self, design: Array) -> float:
        """The log of the information's geometric mean."""
        total = self._information(design).mean(0)
        return np.linalg.slogdet(total + _RIDGE * np.eye(len(total)))[1] / len(total)

    def run(self, shape: tuple[int, int, int], rng: np.random.Generator) -> Array:
        """Profiles by version, task and alternative."""
        n_versions, n_tasks, size = shape
        sizes = self.rules.space.sizes
        design = np.stack([_dealt(n, shape, rng) for n in sizes], axis=-1)
        repeats = rng.permuted(np.tile(np.arange(n_tasks), (n_versions, len(sizes), 1)), axis=2)
        is_repeated = repeats.mT < self.overlap * n_tasks - rng.random((n_versions, 1, len(sizes)))
        most_levels = np.minimum(sizes, size) - is_repeated
        n_contrasts = len(self.rules.space.owner) + 1
        largest = next(iter(batches(n_versions, 8 * n_contrasts * (n_contrasts + n_tasks * size))))
        step = min(largest.stop, -(-n_versions // _TURNS))
        groups = [slice(n, n + step) for n in range(0, n_versions, step)]
        share = min(1, _OTHERS / max(n_versions - 1, 1))
        unit = 1 / (n_tasks * (1 + share * (n_versions - 1)))
        sums = [self._information(design[some]).sum(0) for some in groups]
        for cost in np.repeat(_BALANCE_COSTS, 3 if n_versions <= _FEW else 1):
            for n, some in enumerate(groups):
                own = self._information(design[some])
                total = own + share * (np.sum(sums, axis=0) - own)
                self._sweep(design[some], total, most_levels[some], cost * unit, rng)
                sums[n] = self._information(design[some]).sum(0)
        order = rng.permuted(np.broadcast_to(np.arange(size), shape), axis=2)
        return np.take_along_axis(design, order[..., None], axis=2)

    def _contrasts(self, profiles: Array) -> Array:
        contrasts = self.rules.space.contrasts(profiles)
        return with_none(contrasts) if self.none else contrasts

    def _curvature(self, rows: Array, tasks: Array | slice) -> Array:
        """Of tasks that are made of these rows. It is the mean over any draws of the worths."""
        if self.worths is None:
            size = rows[0, ..., 0][..., tasks].shape[-1]
            return task_curvature(np.zeros(size + bool(self.none)), self.none)
        total = np.zeros(())
        score = self.worths.scores(rows)
        for one, none in zip(score, self.worths.none, strict=True):
            shown = one[None][..., tasks]
            shown = beside_none(shown, np.array([none])) if self.none else shown
            total = total + task_curvature(shown[0], self.none)
        return total / len(score)

    def _information(self, design: Array) -> Array:
        return information(self._contrasts(design), self._curvature(design, slice(None)))

    def _sweep(
        self, design: Array, total: Array, most_levels: Array, cost: float, rng: np.random.Generator
    ) -> None:
        """Changes `design` in place."""
        sizes = self.rules.space.sizes
        counts = [(design[..., n, None] == np.arange(k)).sum((1, 2)) for n, k in enumerate(sizes)]
        for task in rng.permutation(design.shape[1]):
            rest = total - self._information(design[:, task, None])
            covariance = np.linalg.inv(rest + _RIDGE * np.eye(rest.shape[-1]))
            for n in rng.permutation(len(sizes)):
                own = design[:, task]
                counts[n] -= (own[..., n, None] == np.arange(sizes[n])).sum(1)
                rows, tasks = _neighbours(own, n, sizes[n])
                added = (rows[..., n][:, tasks, None] == np.arange(sizes[n])).sum(2)
                gain = self._gains(rows, tasks, covariance)
                if (share := self.shares.get(n, np.full(sizes[n], 1 / sizes[n]))) is not None:
                    wanted = share * design[0, ..., 0].size
                    gain -= cost * ((counts[n][:, None] + added - wanted) ** 2).sum(2)
                gain -= _OVERLAP * ((added > 0).sum(2) > most_levels[:, task, n, None])
                gain -= _FAULT * self.rules.n_faults(rows, tasks)
                gain[:, 0] += 1e-9  # No change for nothing.
                every = np.arange(len(own))
                best = gain.argmax(1)
                own[:] = rows[every[:, None], tasks[best]]
                counts[n] += added[every, best]
            total = rest + self._information(design[:, task, None])

    def _gains(self, rows: Array, tasks: Array, covariance: Array) -> Array:
        """By the determinant lemma, from the products of the few rows that the tasks share."""
        contrasts = self._contrasts(rows)
        places = tasks
        if self.none:
            places = np.c_[tasks, np.full(len(tasks), rows.shape[1])]
        products = (contrasts @ covariance @ contrasts.mT)[:, places[..., None], places[:, None]]
        growth = np.eye(places.shape[1]) + self._curvature(rows, tasks) @ products
        return np.linalg.slogdet(growth)[1]


def _dealt(n_levels: int, shape: tuple[int, int, int], rng: np.random.Generator) -> Array:
    """Each version's levels in turn, so that they are balanced and overlap as little as can be."""
    n_versions, n_tasks, size = shape
    names = rng.permuted(np.tile(np.arange(n_levels), (n_versions, 1)), axis=1)
    levels = names[:, np.arange(n_tasks * size) % n_levels].reshape(shape)
    order = rng.permuted(np.tile(np.arange(n_tasks), (n_versions, 1)), axis=1)
    return rng.permuted(np.take_along_axis(levels, order[..., None], axis=1), axis=2)


def _neighbours(task: Array, feature: int, n_levels: int) -> tuple[Array, Array]:
    """Versions by rows that differ from this task's in one feature; and tasks made of those."""
    size = task.shape[1]
    source, swapped, tasks = _moves(size, n_levels)
    rows = task[:, source]
    rows[:, size : size * (1 + n_levels), feature] = np.tile(np.arange(n_levels), size)
    rows[:, size * (1 + n_levels) :, feature] = task[:, swapped, feature]
    return rows, tasks


@cache
def _moves(size: int, n_levels: int) -> tuple[Array, Array, Array]:
    """No change; one alternative at another level; or two that exchange their levels."""
    same = np.arange(size)
    pairs = np.array(list(combinations(range(size), 2)))
    changed = np.repeat(same, n_levels)
    tasks = np.tile(same, (1 + len(changed) + len(pairs), 1))
    tasks[1 + np.arange(len(changed)), changed] = size + np.arange(len(changed))
    rows = size + len(changed) + np.arange(pairs.size).reshape(pairs.shape)
    tasks[1 + len(changed) + np.arange(len(pairs))[:, None], pairs] = rows
    return np.r_[same, changed, pairs.ravel()], pairs[:, ::-1].ravel(), tasks
