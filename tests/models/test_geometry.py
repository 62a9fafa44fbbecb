"""The configuration that represents a posterior's draws."""

import numpy as np
import pytest

from bayespref.models import geometry


def test_a_representative_map_keeps_the_distance_that_the_mean_shrinks():
    """Two points are always 2 apart, but in an uncertain direction."""
    angle = np.linspace(-1, 1, 50)
    end = np.column_stack([np.cos(angle), np.sin(angle)])
    first, second = geometry.representative_map(np.stack([end, -end], axis=1))
    assert 2 * np.linalg.norm(end.mean(0)) < 1.7
    assert np.linalg.norm(first - second) == pytest.approx(2)


@pytest.mark.parametrize("n_dims", [1, 2, 3, 5])
def test_swaps_and_reversals_of_axes_are_undone(n_dims):
    rng = np.random.default_rng(0)
    target = rng.normal(size=(30, n_dims))
    swaps = np.array([rng.permutation(np.diag(rng.choice([-1, 1], n_dims))) for _ in range(8)])
    points = (target + 0.1 * rng.normal(size=(8, 30, n_dims))) @ swaps
    np.testing.assert_array_equal(geometry.axis_swaps(points, target), swaps.mT)
