"""The part of an interaction that a study can estimate, where some combinations never occur."""

import numpy as np

from bayespref.core.arrays import Array, zero_sum_basis


def estimable(one: Array, other: Array, bases: tuple[Array, Array]) -> tuple[Array, Array]:
    """The basis of the products of two features' terms, and which of those products were shown.

    Each feature is labels by levels, or one column of numbers. A product that was not shown has no
    effect of its own, and the others sum to zero over each feature.
    """
    n_one = one.shape[1]
    n_other = other.shape[1]
    if min(n_one, n_other) > 1:
        is_shown = (one == 1).T @ (other == 1)
        if not is_shown.all():
            return _beyond_main_effects(is_shown), is_shown.ravel()
    elif max(n_one, n_other) > 1:
        (levels, number) = (one, other)[:: 1 if n_one > 1 else -1]
        unit = bases[n_one > 1]
        varies = np.array([np.ptp(number[own == 1]) > 0 for own in levels.T])
        if not varies.all():  # A level at just one price, say, has no slope of its own.
            basis = np.zeros((len(varies), max(varies.sum() - 1, 0)))
            if varies.sum() > 1:
                basis[varies] = unit * zero_sum_basis(varies.sum())
            return basis, varies
    return np.kron(*bases), np.ones(n_one * n_other, dtype=bool)


def _beyond_main_effects(is_shown: Array) -> Array:
    """By Gram-Schmidt, since an SVD's null space may differ between machines and saved fits."""
    row, column = np.nonzero(is_shown)
    main = np.c_[np.eye(is_shown.shape[0])[row], np.eye(is_shown.shape[1])[column]]
    rest = np.eye(len(row)) - main @ np.linalg.pinv(main)
    found = []
    for n in range(len(row)):
        if rest[n, n] > 1e-8:
            found.append(rest[:, n] / np.sqrt(rest[n, n]))
            rest = rest - np.outer(found[-1], found[-1])
    basis = np.zeros((is_shown.size, len(found)))
    basis[is_shown.ravel()] = np.reshape(found, (len(found), len(row))).T
    return basis
