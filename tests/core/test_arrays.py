"""Tests of `bayespref.core.arrays`, against NumPy's own."""

import numpy as np
import pytest

from bayespref.core.arrays import group_rows


@pytest.mark.parametrize("radix, n_rows", [(1, 9), (5, 40_000), (300, 500), (2**40, 500), (3, 0)])
def test_rows_are_numbered_as_by_numpy(radix, n_rows):
    rng = np.random.default_rng(0)
    rows = rng.integers(radix, size=(200, 4))[rng.integers(200, size=n_rows)]
    distinct, expected = np.unique(rows, axis=0, return_inverse=True)
    for columns in (list(rows.T), [rows[:, 0], rows[:, 1:]]):
        group, example = group_rows(columns)
        np.testing.assert_array_equal(group, expected.ravel())
        np.testing.assert_array_equal(rows[example], distinct)
