"""What a task may not show: prohibited products, one product twice, or one that dominates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bayespref.core.arrays import Array
from bayespref.design.space import Space
from bayespref.design.worths import Worths
from bayespref.errors import DataError, listing, quoted
from bayespref.io.money import amounts

Prohibition = dict[int, Array]
"""By feature, which levels are in it. A profile with one of each is prohibited."""
_MOST_STEPS = 200_000


@dataclass(frozen=True)
class Rules:
    """`ranks` has each feature's levels from the worst, as numbers; NaN if they have no order."""

    space: Space
    prohibitions: Sequence[Prohibition]
    ranks: Sequence[Array] | None = None

    def n_prohibited(self, profiles: Array) -> Array:
        total = np.zeros(profiles.shape[:-1], dtype=np.int64)
        for one in self.prohibitions:
            total += np.all([is_in[profiles[..., n]] for n, is_in in one.items()], axis=0)
        return total

    def n_faults(self, rows: Array, tasks: Array) -> Array:
        """For tasks that are made of these rows, whose numbers `tasks` has along its last axis."""
        faults = self.n_prohibited(rows)[..., tasks].sum(-1)
        is_same = np.ones((*rows.shape[:-1], rows.shape[-2]), dtype=bool)
        is_no_worse = is_same.copy()
        is_better = ~is_same
        for n, own in enumerate(np.moveaxis(rows, -1, 0)):
            is_equal = own[..., None] == own[..., None, :]
            is_same &= is_equal
            if self.ranks:
                lead = self.ranks[n][own][..., None] - self.ranks[n][own][..., None, :]
                is_no_worse &= ~(lead < 0)
                is_better |= lead > 0
        pairs = (..., tasks[..., None], tasks[..., None, :])
        size = tasks.shape[-1]
        faults += is_same[pairs].sum((-1, -2)) - size
        if self.ranks:
            faults += ((is_no_worse & is_better)[pairs].sum(-1) == size - 1).any(-1)
        return faults

    def allowed(self, rng: np.random.Generator, fixed: Mapping[int, int]) -> Iterator[Array]:
        """Different profiles with these levels, by a depth-first search in a random order."""
        bound = {n for one in self.prohibitions for n in one}
        order = sorted(range(len(self.space.sizes)), key=lambda n: (n not in fixed, n not in bound))
        profile = np.zeros(len(order), dtype=np.int64)
        steps = iter(range(_MOST_STEPS))

        def extended(depth: int) -> Iterator[Array]:
            if depth == len(order):
                yield profile.copy()
                return
            n = order[depth]
            known = set(order[: depth + 1])
            tests = [one for one in self.prohibitions if n in one and one.keys() <= known]
            for level in [fixed[n]] if n in fixed else rng.permutation(self.space.sizes[n]):
                if next(steps, None) is None:
                    raise DataError("These prohibitions are too entangled to find products in.")
                profile[n] = level
                if not any(all(is_in[profile[k]] for k, is_in in one.items()) for one in tests):
                    yield from extended(depth + 1)

        return extended(0)

    def require_room(self, n_alternatives: int, rng: np.random.Generator) -> None:
        n_allowed = len(list(islice(self.allowed(rng, {}), n_alternatives)))
        if n_allowed < n_alternatives:
            raise DataError(
                f"Only {n_allowed} different products can be made, so a task cannot show "
                f"{n_alternatives}. Show fewer, or allow more."
            )
        for n, (name, levels) in enumerate(self.space.levels.items()):
            if lost := [one for k, one in enumerate(levels) if not self.occurs({n: k}, rng)]:
                raise DataError(
                    f"The prohibitions leave no product whose {quoted(name)} is {listing(lost)}. "
                    "Remove that level, or a prohibition."
                )

    def occurs(self, fixed: Mapping[int, int], rng: np.random.Generator) -> bool:
        return next(self.allowed(rng, fixed), None) is not None


def prohibitions_of(given: object, space: Space) -> list[Prohibition]:
    every = [given] if isinstance(given, Mapping) else [] if given is None else given
    if not isinstance(every, list | tuple) or not all(
        isinstance(one, Mapping) and one for one in every
    ):
        raise TypeError(
            f"prohibit must be like [{{'brand': 'A', 'price': [1, 2]}}], not {given!r}."
        )

    def read(one: Mapping[object, object]) -> Iterator[tuple[int, Array]]:
        for name, levels in one.items():
            n = space.find(name, "prohibit")
            yield n, np.isin(np.arange(space.sizes[n]), space.level_numbers(n, levels, "prohibit"))

    return [dict(read(one)) for one in every]


def ranks_of(given: object, space: Space, worths: Worths | None) -> list[Array] | None:
    """From `avoid_dominance`."""
    if given is False:
        return None
    if given is True and worths is not None:
        return [worths.mean.tables[n,][0] for n in range(len(space.names))]
    if not isinstance(given, Mapping) or len(given) < 2:
        raise ValueError(
            "avoid_dominance must know which levels are better, in two or more features. Give "
            "worths too, or write it like {'price': 'decreasing', 'size': ['S', 'M', 'L']}."
        )
    ranks = [np.full(size, np.nan) for size in space.sizes]
    for name, way in given.items():
        n = space.find(name, "avoid_dominance")
        levels = space.levels[space.names[n]]
        if way in ("increasing", "decreasing"):
            if (rising := amounts(levels)) is None:
                raise DataError(
                    f"The levels of {quoted(name)} are no amounts, so {way!r} does not say which "
                    "is best. In avoid_dominance, list them from the worst to the best: "
                    f"they are {listing(levels, 15)}."
                )
            ranks[n] = rising * (1.0 if way == "increasing" else -1.0)
        else:
            order = space.level_numbers(n, way, "avoid_dominance")
            ranks[n][order] = np.arange(len(order))
    return ranks
