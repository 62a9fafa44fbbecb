"""Pictures of maps."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
import support
from combinations import data_of
from matplotlib.patches import Ellipse
from support import INGREDIENTS, any_warnings, frame, label_boxes, ml, simulated_pairs

import bayespref as bp


def ellipses(ax):
    return [patch for patch in ax.patches if isinstance(patch, Ellipse)]


def test_map_has_equal_axes_and_labels_that_do_not_collide(analgesic_posterior):
    given = plt.subplots(figsize=(5, 4))[1]
    assert bp.plot_map(analgesic_posterior, ax=given) is given
    boxes = label_boxes(given)
    assert set(boxes) == {*analgesic_posterior.items.index, *INGREDIENTS, *"1234567"}
    assert not any(a.overlaps(b) for a, b in combinations(boxes.values(), 2))
    assert given.get_aspect() == 1
    assert "Partly reconstructed data" in [text.get_text() for text in given.texts]


def test_labels_of_points_in_one_place_are_pulled_apart():
    points = np.r_[np.zeros((10, 2)), [[-1, -1], [1, 1]]]
    score = support.ideal_point_scores(np.ones((1, 2)), points)
    judged = simulated_pairs(score, np.random.default_rng(0))
    model = bp.IdealPoint(fixed_items=frame(points), fixed_subjects=frame(np.ones((1, 2))))
    boxes = label_boxes(bp.plot_map(ml(model, bp.Pairs(judged)), subjects=False))
    assert len(boxes) == 12 and not any(a.overlaps(b) for a, b in combinations(boxes.values(), 2))


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_regions_hold_their_share_of_the_draws(analgesic_posterior, level):
    ax = bp.plot_map(analgesic_posterior, level=level, dims=(2, 1))
    draws = analgesic_posterior.idata.posterior["item_coords"].to_numpy().reshape(-1, 8, 2)
    for n, region in enumerate(ellipses(ax)):
        on_unit_circle = region.get_patch_transform().inverted().transform(draws[:, n, ::-1])
        assert np.mean(np.linalg.norm(on_unit_circle, axis=1) <= 1) == pytest.approx(
            level, abs=0.002
        )
    assert n == 7


def test_map_options_change_what_is_drawn(analgesic_posterior):
    assert len(ellipses(bp.plot_map(analgesic_posterior, subject_regions=True))) == 15
    bare = bp.plot_map(analgesic_posterior, level=None, subjects=False, features=[])
    assert not ellipses(bare) and len(label_boxes(bare)) == 8
    with pytest.raises(bp.DataError, match="from 1 to 2"):
        bp.plot_map(analgesic_posterior, dims=(1, 3))


def test_vectors_are_arrows_and_one_dimension_is_a_line(analgesics):
    fit = bp.optimize(bp.Vector(), analgesics, seed=0)
    (arrows,) = bp.plot_map(fit).collections
    np.testing.assert_allclose(arrows.V / arrows.U, fit.subjects["dim2"] / fit.subjects["dim1"])
    line = bp.plot_map(bp.optimize(bp.IdealPoint(dims=1), analgesics, seed=0))
    assert line.get_yticklabels()[-1].get_text() == "Subjects"


def test_a_fit_without_a_maximum_has_no_ellipses_and_says_so():
    with any_warnings():
        ax = bp.plot_map(ml(bp.Vector(), bp.datasets.vector_synthetic()))
    assert not ellipses(ax) and "warning" in ax.texts[0].get_text()


@pytest.mark.parametrize("model", [bp.IdealPoint(), bp.Vector()], ids=repr)
def test_a_joint_mode_has_no_ellipses_unless_its_model_s_errors_are_asked_for(model, analgesics):
    fit = bp.optimize(model, analgesics, starts=1)
    assert not bp.plot_map(fit).patches and "no standard errors" in str(fit.summary())
    assert len(bp.plot_map(fit.with_errors(cluster="model")).patches) == 8


@pytest.fixture(scope="module")
def crowd():
    """Three in four of 40 simulated subjects lie to the east, and the others to the north."""
    rng = np.random.default_rng(0)
    people = np.repeat([[1.0, 0], [0, 1]], [30, 10], axis=0) + 0.02 * rng.normal(size=(40, 2))
    items = np.array([[2.0, 1], [-2, 1], [-2, -1], [2, -1]])
    fixed = {"fixed_items": frame(items), "fixed_subjects": frame(people)}
    with any_warnings():
        data = bp.Pairs(simulated_pairs(people @ items.T, rng))
        return {kind: bp.optimize(kind(**fixed), data) for kind in (bp.Vector, bp.IdealPoint)}


def test_many_vectors_are_a_rose_whose_areas_are_their_shares(crowd):
    ax = bp.plot_map(crowd[bp.Vector])
    area = np.array([wedge.r**2 for wedge in ax.patches])
    assert (area[0] / area.sum(), area[4:6].sum() / area.sum()) == pytest.approx((0.75, 0.25))
    assert not ax.collections and not bp.plot_map(crowd[bp.Vector], contour=True).patches
    assert len(bp.plot_map(crowd[bp.Vector], subjects="each").collections[0].U) == 40


def test_many_ideal_points_get_a_density(crowd):
    (bands,) = bp.plot_map(crowd[bp.IdealPoint]).collections
    assert any(path.contains_point((1, 0)) for path in bands.get_paths())
    assert not any(path.contains_point((-1, 0)) for path in bands.get_paths())
    assert not bp.plot_map(crowd[bp.IdealPoint], subjects="each").collections


def test_axes_say_what_each_dimension_carries(crowd):
    assert "1 (80% of the items'" in bp.plot_map(crowd[bp.IdealPoint]).get_xlabel()
    assert "1 (92% of the scores'" in bp.plot_map(crowd[bp.Vector]).get_xlabel()  # 4 x 3 : 1 x 1


def test_a_map_can_be_turned_to_match_another(analgesic_posterior):
    turn = np.array([[0.6, 0.8], [0.8, -0.6]])
    items, people = (
        points[["dim1", "dim2"]] @ turn
        for points in (analgesic_posterior.configuration, analgesic_posterior.subjects)
    )
    plain = bp.plot_map(analgesic_posterior)
    ax = bp.plot_map(analgesic_posterior, like=3 * items.iloc[::-1] + 5)
    drawn = {line.get_label()[:5]: line.get_xydata() for line in ax.lines}
    np.testing.assert_allclose(drawn["Items"], items, atol=1e-9)
    np.testing.assert_allclose(drawn["Subje"], people, atol=1e-9)
    np.testing.assert_allclose([ellipse.center for ellipse in ellipses(ax)], items, atol=1e-9)
    assert not np.allclose(ax.collections[0].U, plain.collections[0].U)


def test_a_map_of_statements_numbers_them_and_has_a_key():
    table = data_of("choices").to_frame()
    table["item"] = table["item"].map("The staff answer my question at once, {}".format)
    fit = bp.optimize(bp.Vector(), bp.Choices(table), starts=1, seed=0)
    ax = bp.plot_map(fit, subjects=False)
    boxes = label_boxes(ax)
    key = max(boxes, key=len)
    places = {text.get_text(): text.xy for text in ax.texts if text.get_text().isdigit()}
    for number, label in (line.split(".  ") for line in key.splitlines()):
        assert places[number] == pytest.approx(tuple(fit.items.loc[label, ["dim1", "dim2"]]))
    assert len(places) == 10 and boxes[key].y0 >= 0
    assert not boxes[key].overlaps(ax.get_legend().get_window_extent())
