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
