"""Array types, and small array operations that several layers share."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray
Values = dict[str, Array]
"""Named arrays. Unless a function says otherwise, the first axis runs over draws."""

_BATCH_NUMBERS = 2_000_000
_IN_CACHE = 16_000


def group_rows(columns: Sequence[Array]) -> tuple[Array, Array]:
    """Number the distinct rows of non-negative integer columns, in sorted order.

    The columns are taken as the digits of one mixed-radix key, which is much faster than
    `np.unique(axis=0)`. A matrix stands for its columns.

    Returns:
        Each row's group, and one row from each group.
    """
    key: Array = np.zeros(len(columns[0]), dtype=np.int64)
    span = 1
    digits: list[tuple[Array, int]] = []
    for block in columns:
        radix = int(block.max(initial=0)) + 1
        if radix == 1 or block.min() == radix - 1:
            continue  # A constant tells no rows apart.
        for column in np.atleast_2d(block.T):
            if span * radix >= 2**62:  # Renumber, before the key overflows.
                key, distinct = pd.factorize(_appended(key, digits), sort=True)
                span = len(distinct)
                digits = []
            digits.append((column, radix))
            span *= radix
    key = _appended(key, digits)
    if span > len(key):
        key, distinct = pd.factorize(key, sort=True)
        return key, last_rows(key, len(distinct))
    row = last_rows(key, span)
    number = np.cumsum(row >= 0) - 1
    for rows in _cache_lots(len(key)):
        key[rows] = number.take(key[rows])
    return key, row[row >= 0]


def _appended(key: Array, digits: Sequence[tuple[Array, int]]) -> Array:
    """The key, changed in place, with further digits: each a column and its radix."""
    for rows in _cache_lots(len(key)):
        part = key[rows]
        for column, radix in digits:
            part *= radix
            part += column[rows]
    return key


def last_rows(group: Array, n_groups: int) -> Array:
    """The last row of each group, or -1 if it has none."""
    row = np.full(n_groups, -1)
    for rows in _cache_lots(len(group)):
        row[group[rows]] = np.arange(rows.start, rows.stop)
    return row


def _cache_lots(n: int) -> Iterator[slice]:
    """Slices of range(n) whose arrays stay in the processor's cache."""
    return batches(n, _BATCH_NUMBERS // _IN_CACHE)


def coded_columns(numbers: Array) -> list[Array]:
    """A vector, or each column of a matrix, as integers for `group_rows`."""
    return [pd.factorize(column, sort=True)[0] for column in np.atleast_2d(numbers.T)]


def sum_by(group: Array, values: Array, n_groups: int) -> Array:
    """Sum the last axis of `values` within groups."""
    if values.ndim == 1:
        return np.bincount(group, values, n_groups).astype(float)
    offsets = np.arange(len(values))[:, None] * n_groups
    sums = np.bincount((offsets + group).ravel(), values.ravel(), len(values) * n_groups)
    return sums.reshape(len(values), n_groups).astype(float)


def run_sums(values: Array, group: Array) -> Array:
    """Like `sum_by`, for any leading axes, where the groups are sorted and none is empty."""
    return np.add.reduceat(values, np.flatnonzero(np.diff(group, prepend=-1)), axis=-1)


def run_ends(group: Array, n_groups: int = 0) -> Array:
    """Where each of these sorted groups ends, counting from 1 as Stan does."""
    return np.bincount(group, minlength=n_groups).cumsum()


def batches(n: int, numbers_each: int) -> Iterator[slice]:
    """Slices of range(n) small enough to keep temporary arrays in a few megabytes."""
    step = max(1, _BATCH_NUMBERS // max(numbers_each, 1))
    return (slice(start, min(start + step, n)) for start in range(0, n, step))


def n_draws(values: Values) -> int:
    return len(next(iter(values.values())))


def take_draws(values: Values, draws: slice | Array) -> Values:
    return {name: value[draws] for name, value in values.items()}


def zero_sum(free: Array, axis: int = -1) -> Array:
    """Spread n - 1 free numbers over n that sum to zero, keeping lengths and angles."""
    n = free.shape[axis] + 1
    total = free.sum(axis, keepdims=True)
    return np.concatenate([free - total / (n + n**0.5), -total / n**0.5], axis)


def zero_sum_inverse(values: Array) -> Array:
    """The free rows that `zero_sum(..., axis=0)` turns into `values` less their mean."""
    centred = values - values.mean(0)
    return centred[:-1] - centred[-1:] / (len(values) ** 0.5 + 1)


def zero_sum_basis(n: int) -> Array:
    """An n x (n - 1) matrix of orthonormal columns that each sum to zero."""
    return zero_sum(np.eye(n - 1), axis=0)


def unit_size(draws: Array) -> Array:
    """Each draw divided by its root mean square."""
    size = np.sqrt(np.mean(draws**2, axis=tuple(range(1, draws.ndim)), keepdims=True))
    return draws / np.maximum(size, 1e-300)


def matrix_power(symmetric: Array, power: float) -> Array:
    """A power of a symmetric matrix, or of a stack of them, with eigenvalues of at least 1e-12."""
    eigenvalues, axes = np.linalg.eigh(symmetric)
    return axes * np.maximum(eigenvalues, 1e-12)[..., None, :] ** power @ axes.mT
