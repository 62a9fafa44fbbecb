"""Features' arrows on a map."""

import numpy as np
import pytest

import bayespref as bp
from bayespref.results import solution_of
from bayespref.results.maps import feature_arrows


def test_an_arrow_points_the_way_in_which_its_feature_grows():
    """The map is four times as long as it is wide, which turns correlations towards its length."""
    panel = bp.datasets.table("simulated_drinks_items")
    standard = (panel - panel.mean()) / panel.std()
    places = (standard * [2, 0.5]).set_axis(["dim1", "dim2"], axis=1)
    items = panel.assign(strength=3 * places["dim1"] + 4 * places["dim2"])
    data = bp.Ratings.from_wide(bp.datasets.table("simulated_drinks"), rows="subjects", items=items)
    fit = bp.optimize(bp.Vector(fixed_items=places), data, starts=1, seed=0)
    arrows = feature_arrows(solution_of(fit), ["strength", "bitter"], np.eye(2))
    assert arrows.to_numpy() == pytest.approx(np.array([[0.6, 0.8], [0, 1]]))
