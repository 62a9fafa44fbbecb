"""The times at which each item's drifting score is a parameter.

Between two of its *knots* an item's score is interpolated. An item that was shown at few times has
a knot at each. Otherwise n showings get about 3 sqrt(n) knots, closest where it was shown most.
What a random walk does between those is small beside what the data leave unsure, for any n.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayespref.core.arrays import Array, run_ends, sum_by

_KNOTS_PER_ROOT = 3
_LEAST_GAP = 1e-6
"""As a share of the whole span. Shorter steps would make the precision matrix singular."""


@dataclass(frozen=True, eq=False)
class Knots:
    """Sorted by item and then by time. Every item's last knot is at the last time of the data.

    Attributes:
        share: Each knot's part in its item's mean score, which is taken over the item's showings.
        shown: The sorted `keys` of all the items and times that were observed.
    """

    item: Array
    time: Array
    share: Array
    shown: Array

    @classmethod
    def of(cls, item: Array, time: Array, count: Array) -> "Knots":
        """For items that were shown so often at these times. Every item must be among them."""
        shown, position = np.unique(keys(item, time), return_inverse=True)
        item = shown.real.astype(np.int64)
        time = shown.imag
        count = sum_by(position, count, len(shown))
        n_items = item[-1] + 1
        n_showings = sum_by(item, count, n_items)
        n_wanted = np.ceil(_KNOTS_PER_ROOT * np.sqrt(n_showings))

        # Interpolation errs by about the time between two knots, times the showings between them.
        is_first = np.diff(item, prepend=-1) > 0
        is_last = np.roll(is_first, -1)
        gap = np.where(is_first, 0, time - np.roll(time, 1))
        length = np.sqrt(gap * (count + np.roll(count, 1)))
        length *= (n_wanted / np.maximum(sum_by(item, length, n_items), 1e-300))[item]
        so_far = np.cumsum(length)
        section = np.floor(so_far - so_far[is_first][item] + 1e-6)
        opens_section = section > np.roll(section, 1)
        precedes_pause = np.roll(length, -1) >= 1
        has_few_times = (np.bincount(item) <= n_wanted)[item]
        is_knot = is_first | is_last | opens_section | precedes_pause | has_few_times

        at_end = keys(np.arange(n_items), time.max())
        chosen = np.union1d(shown[is_knot], at_end)
        unweighted = cls(chosen.real.astype(np.int64), chosen.imag, np.zeros(0), shown)
        share = (count / n_showings[item]) @ unweighted.interpolation(item, time)
        return cls(unweighted.item, unweighted.time, share, shown)

    def __len__(self) -> int:
        return len(self.item)

    @cached_property
    def last(self) -> Array:
        """Each item's last knot."""
        return run_ends(self.item) - 1

    @cached_property
    def span(self) -> float:
        return float(np.ptp(self.time))

    @cached_property
    def stepped_to(self) -> Array:
        """The knots that are not their item's first. A *step* of the walk leads to each."""
        return 1 + np.flatnonzero(np.diff(self.item) == 0)

    @cached_property
    def root_gap(self) -> Array:
        """By step: the square root of the time that it takes."""
        gap = self.time[self.stepped_to] - self.time[self.stepped_to - 1]
        return np.sqrt(np.maximum(gap, _LEAST_GAP * self.span))

    @cached_property
    def means(self) -> sparse.csr_array:
        """Items by knots: it takes each item's mean score."""
        return sparse.csr_array((self.share, (self.item, np.arange(len(self)))))

    @cached_property
    def steps(self) -> sparse.csr_array:
        """Steps by knots: it takes each change, divided by its `root_gap`."""
        identity = sparse.eye_array(len(self), format="csr")
        changes = identity[self.stepped_to] - identity[self.stepped_to - 1]
        return sparse.csr_array(sparse.diags_array(1 / self.root_gap) @ changes)

    def walk(self, steps: Array) -> Array:
        """Draws by knots, with these `steps` and with `means` of zero."""
        changes = np.zeros((len(steps), len(self)))
        changes[:, self.stepped_to] = steps * self.root_gap
        walk = changes.cumsum(1)
        return walk - (walk @ self.means.T)[:, self.item]

    def around(self, item: Array, time: Array) -> tuple[Array, Array, Array]:
        """The knots before and after each time, and the weight of the one after.

        Outside an item's knots, both are the nearest one.
        """
        first = np.r_[0, self.last[:-1] + 1][item]
        following = np.searchsorted(keys(self.item, self.time), keys(item, time), side="right")
        before = np.maximum(following - 1, first)
        after = np.minimum(following, self.last[item])
        gap = np.where(after > before, self.time[after] - self.time[before], np.inf)
        return before, after, (time - self.time[before]) / gap

    def interpolation(self, item: Array, time: Array) -> sparse.csr_array:
        """These items and times by knots."""
        before, after, weight = self.around(item, time)
        rows = np.tile(np.arange(len(item)), 2)
        entries = (np.r_[1 - weight, weight], (rows, np.r_[before, after]))
        matrix = sparse.csr_array(entries, shape=(len(item), len(self)))
        matrix.eliminate_zeros()
        return matrix

    def bridge_sd(self, item: Array, time: Array) -> Array:
        """The standard deviation of `bridge`."""
        before, _, weight = self.around(item, time)
        return np.sqrt((1 - weight) * abs(time - self.time[before]))

    def bridge(self, item: Array, time: Array, n_draws: int, rng: np.random.Generator) -> Array:
        """Draws of how far a walk with a drift of 1 lies from its interpolation at these times.

        That is a Brownian bridge between two knots, and a Brownian motion outside them.
        """
        before, after, weight = self.around(item, time)
        times = np.r_[time, self.time[before], self.time[after]]
        points, position = np.unique(keys(np.tile(item, 3), times), return_inverse=True)
        root_gap = np.sqrt(abs(np.diff(points.imag, prepend=points.imag[:1])))
        motion = np.cumsum(root_gap * rng.standard_normal((n_draws, len(points))), axis=1)
        asked, earlier, later = position.reshape(3, -1)
        return motion[:, asked] - (1 - weight) * motion[:, earlier] - weight * motion[:, later]


def keys(item: Array, time: Array | float) -> Array:
    """Complex numbers, because NumPy sorts and searches those by one part and then by the other."""
    return item + 1j * time
