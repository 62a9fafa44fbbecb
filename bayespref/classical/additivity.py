"""Conditions that an order must meet to have an additive representation (Takane 1984).

For one factor, a *context* is a combination of the other factors' levels. A subject's `signs` are
levels by levels by contexts by contexts: entry [j, q, i, p] compares cell (i, j) with cell (p, q).
"""

from collections.abc import Sequence
from itertools import combinations, permutations

import numpy as np
import pandas as pd
from scipy import sparse

from bayespref.classical.design import Design
from bayespref.core import limits
from bayespref.core.arrays import Array, batches
from bayespref.data import Judgments
from bayespref.errors import DataError

CONDITIONS = (
    "independence",
    "double cancellation",
    "triple cancellation",
    "homogeneous ordering",
    "triple cancellation across subjects",
)
_SIGNS = (1, -1, 0)


def additivity_tests(
    data: Judgments, factors: Sequence[str], *, by: str | None = None, ties: str = "weak"
) -> pd.DataFrame:
    """Count the violations of the ordinal conditions of the simple and weighted additive models.

    A simple model for each subject needs the first three. The weighted model needs all five.

    - independence: two levels keep their order whatever the other factors' levels are.
    - double cancellation: if ij > pq and pr > sj, then ir > sq.
    - triple cancellation: two intervals between levels keep their order of length.
    - homogeneous ordering: two subjects order the levels all alike, or all in reverse.
    - triple cancellation across subjects: the same for the lengths of the intervals.

    Each factor is tested against the combinations of all the others. Repeated comparisons go by
    their majority, a test needs all of its comparisons, and survey weights play no part. Noise
    alone brings violations: to see how many, test the data from a fit's `simulate`.

    Args:
        data: The judgments, such as `Pairs` or `Choices`.
        factors: At least two, as for `Additive`.
        by: "subject" gives each subject's counts. Across subjects, a test counts for both.
        ties: A "weak" tie or even split orders nothing. A "strong" one is an equality, which brings
            in the Thomsen and Reidemeister conditions.

    Returns:
        By (condition, factor), after any subject: `tests`, `violations` and their `rate`.

    References:
        Takane (1984).
    """
    design = Design("additivity_tests", data, factors, by, ties)
    if len(design.names) < 2:
        raise DataError("Any order of one factor's levels is additive. Name at least two factors.")
    n_subjects = len(data.subjects)
    counts = np.stack([_counts(design, f) for f in range(len(design.names))], axis=2)
    if not counts.any():
        raise DataError(
            "These data hold no set of comparisons that could violate a condition. That takes a "
            "subject who compared the same two levels in two combinations of the other factors."
        )
    levels = [pd.Index(CONDITIONS, name="condition"), design.names]
    if by is None:
        counts = counts.sum(0)
        counts[3:] //= 2
    else:
        levels.insert(0, data.subjects)
    index = pd.MultiIndex(levels, np.indices(counts.shape[:-1]).reshape(len(levels), -1))
    index = index.set_names([one.name for one in levels])
    table = pd.DataFrame(counts.reshape(-1, 2), index, ["tests", "violations"])
    table = table if n_subjects > 1 else table.drop(list(CONDITIONS[3:]), level="condition")
    return table.assign(rate=table["violations"] / table["tests"])


def _counts(design: Design, factor: int) -> Array:
    """Subjects by conditions by (tests, violations)."""
    level = design.columns[factor]
    context = design.contexts(factor)
    n_levels = len(design.levels[factor])
    claims = _interval_pairs(n_levels)
    own = []
    of_levels = []
    of_intervals = []
    for order in design.orders():
        seen, position = np.unique(context[order.cells], return_inverse=True)
        shape = (n_levels, n_levels, len(seen), len(seen))
        limits.require_memory(6 * np.prod(shape, dtype=float), "These tests", "Use fewer factors")
        signs = np.full(shape, np.nan)
        mine = level[order.cells]
        signs[mine[:, None], mine, position[:, None], position] = order.signs(design.ties_bind)

        # Verdicts have the signs on their first axis, and what they are about on the next.
        same_context = np.zeros((3, n_levels * (n_levels - 1) // 2, context.max() + 1))
        in_rows = np.diagonal(signs, axis1=2, axis2=3)[np.triu_indices(n_levels, 1)]
        same_context[..., seen] = [in_rows == sign for sign in _SIGNS]
        signs[..., np.arange(len(seen)), np.arange(len(seen))] = np.nan
        lengths = _lengths(signs)[:, claims[0], claims[1]]
        own.append([_within(same_context.sum(2)), _double_cancellation(signs), _within(lengths)])
        of_levels.append(sparse.csr_array(same_context.reshape(3, -1)))
        of_intervals.append(sparse.csr_array(lengths))
    across = np.stack([_across(of_levels), _across(of_intervals)], axis=1)
    return np.hstack([np.array(own), across]).round().astype(np.int64)


def _within(verdicts: Array) -> tuple[float, float]:
    """Every two of a subject's verdicts on the same question should agree."""
    total = verdicts.sum(0)
    tests = np.sum(total * (total - 1)) / 2
    return tests, tests - np.sum(verdicts * (verdicts - 1)) / 2


def _across(verdicts: list[sparse.csr_array]) -> Array:
    """Two subjects' verdicts should all agree or all be reversed, unless one's weight is zero.

    Each pair of subjects is given whichever of those leaves the fewest violations.
    """
    stacked = sparse.vstack(verdicts, format="csr")
    up, down, even = (stacked[n::3] for n in range(3))
    total = up + down + even
    counts = np.zeros((len(verdicts), 2))
    for some in batches(len(verdicts), 8 * len(verdicts)):
        both_even = even[some] @ even.T
        explanations = [
            up[some] @ up.T + down[some] @ down.T + both_even,
            up[some] @ down.T + down[some] @ up.T + both_even,
            even[some] @ total.T,
            total[some] @ even.T,
        ]
        tests = (total[some] @ total.T).toarray()
        by_pair = np.array([tests, tests - np.max([one.toarray() for one in explanations], 0)])
        by_pair[:, np.arange(len(tests)), np.arange(some.start, some.stop)] = 0
        counts[some] = by_pair.sum(2).T
    return counts


def _double_cancellation(signs: Array) -> tuple[float, float]:
    """The differences ij - pq, pr - sj and sq - ir sum to zero, so they cannot all lean one way."""

    def n_cycles(holds: Array) -> float:
        steps = holds.astype(float)
        return sum(
            float(np.sum(steps[j, q] @ steps[r, j] * steps[q, r].T))
            for j, other, third in combinations(range(len(steps)), 3)
            for q, r in permutations((other, third))
        )

    # Each test is met twice, once with every comparison reversed.
    return n_cycles(~np.isnan(signs)) / 2, n_cycles(signs >= 0) - n_cycles(signs == 0)


def _lengths(signs: Array) -> Array:
    """How many pairs of contexts show that j - q is more than r - t, less, or the same.

    Both intervals are measured against p - i: it is more if ij > pq and yet ir < pt.
    """
    flat = signs.reshape(len(signs) ** 2, -1)
    up, down, even = ((flat == sign).astype(float) for sign in _SIGNS)
    more = up @ (down + even).T + even @ down.T
    return np.array([more, more.T, even @ even.T])


def _interval_pairs(n_levels: int) -> Array:
    """Two rows of positions among levels by levels, with no question asked again in reverse.

    An interval against its own reverse is left out, since that only orders two levels.
    """
    limits.require_memory(8.0 * n_levels**4, "Triple cancellation", "Use factors with fewer levels")
    low, high = np.triu_indices(n_levels, 1)
    rising = low * n_levels + high
    falling = high * n_levels + low
    one, other = np.triu_indices(len(rising), 1)
    return np.array([np.r_[rising[one], rising[one]], np.r_[rising[other], falling[other]]])
