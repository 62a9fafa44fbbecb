"""Reading a map: features' arrows, and stress."""

import numpy as np
import pandas as pd
import pytest
import support
from support import CIRCLE, any_warnings, dissimilarities, measured_distances, new_axes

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


def test_stress_by_hand():
    """Distances 1, 2, 3, 4, 6, 7 with two out of order, and a tie that need not stay one."""
    line = pd.DataFrame({"dim1": [0, 1, 3, 7]}, list("wxyz"))
    table = pd.DataFrame({"a": list("wxwyxw"), "b": list("xyyzzz"), "value": [1, 3, 2, 4, 4, 5]})
    fit = bp.optimize(bp.Distance(1, fixed_items=line), dissimilarities(table))
    assert fit.stress == pytest.approx(np.sqrt(0.5 / 115))
    assert fit.stress_by_item.to_dict() == pytest.approx({"w": 0.25, "x": 0.25, "y": 0.5, "z": 0})
    assert "Stress" in str(fit.summary())
    dots, steps = bp.plot_shepard(fit, ax=new_axes()).lines
    np.testing.assert_allclose(sorted(dots.get_ydata()), [1, 2, 3, 4, 6, 7], rtol=1e-6)
    np.testing.assert_allclose(steps.get_ydata(), [1, 2.5, 2.5, 4, 6, 7], rtol=1e-6)
    ranks = bp.Similarities(table.rename(columns={"value": "rank"}))
    assert bp.optimize(bp.Distance(1, fixed_items=line), ranks).stress == pytest.approx(fit.stress)


def test_stress_is_each_subject_s_own_only_with_weights():
    data = dissimilarities(measured_distances(error=0.01, weights=[[4, 0.25], [0.25, 4], [1, 1]]))
    weighted, shared = (
        bp.optimize(bp.Distance(subject_weights=w), data, seed=0) for w in (True, False)
    )
    assert (len(weighted.disparities), len(shared.disparities)) == (3 * 66, 66)
    assert weighted.stress < 0.01


def test_an_item_that_fits_nowhere_has_the_most_stress():
    table = measured_distances()
    is_its = (table["a"] == 4) | (table["b"] == 4)
    table.loc[is_its, "value"] = np.random.default_rng(0).permutation(table["value"][is_its])
    assert bp.optimize(bp.Distance(), dissimilarities(table), seed=0).stress_by_item.idxmax() == 4


def test_separate_rankings_have_no_stress():
    table = support.simulated_similarities(
        -support.distances(CIRCLE), np.random.default_rng(0), 4, 60
    )
    with any_warnings():
        fit = bp.optimize(bp.Distance(), bp.Similarities(table), starts=1, seed=0)
    assert not hasattr(fit, "stress")
    with pytest.raises(bp.DataError, match="one ranking of all pairs"):
        bp.plot_shepard(fit, ax=new_axes())
