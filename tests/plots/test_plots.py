from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
import support
from matplotlib.patches import Ellipse
from matplotlib.text import Annotation, Text
from support import INGREDIENTS, any_warnings, frame, ml, pairs_table, simulated_pairs

import bayespref as bp


def ellipses(ax):
    return [patch for patch in ax.patches if isinstance(patch, Ellipse)]


def label_boxes(ax):
    ax.figure.canvas.draw()
    return {t.get_text(): Text.get_window_extent(t) for t in ax.texts if isinstance(t, Annotation)}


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


def test_scale_is_sorted_with_intervals_and_draws_labels_as_text():
    odd = r"$\bad{ and $5 <b>"
    fit = ml(bp.Scale(), bp.Pairs(pairs_table(("a", odd, "first", 10), ("a", odd, "second", 30))))
    ax = bp.plot_scale(fit, level=0.95)
    ax.figure.canvas.draw()
    assert [label.get_text() for label in ax.get_yticklabels()] == [odd, "a"]
    ends = ax.collections[0].get_segments()[0][:, 0]
    half_width = 1.959964 * np.sqrt(1 / 10 + 1 / 30) / 2
    np.testing.assert_allclose(ends, np.log(3) / 2 + np.array([-half_width, half_width]), atol=1e-4)
    with pytest.raises(bp.DataError, match="no coordinates"):
        bp.plot_map(fit)


def test_effects_and_weights():
    fit = ml(bp.Additive(["A", "B"]), bp.datasets.weighted_additive_small())
    drawn = bp.plot_effects(fit).lines[-1].get_xdata()
    np.testing.assert_allclose(drawn, fit.effects.mul(fit.weights.mean(), level="factor"))
    np.testing.assert_allclose(bp.plot_weights(fit).lines[0].get_xydata(), fit.weights)
    with pytest.raises(bp.DataError, match="no weights"):
        bp.plot_weights(bp.optimize(bp.Scale(), fit.data))


@pytest.mark.parametrize(
    "model",
    [
        bp.OrderStatistics(subject_features=["age", "group"]),
        bp.Scale(subject_features=["age", "group"]),
        bp.Scale(item_features=["price"], subject_features=["age", "group"], individual=True),
        bp.IdealPoint(dims=1, subject_features=["age", "group"]),
    ],
    ids=repr,
)
def test_traces_follow_the_feature(model):
    people = support.subject_table(30)
    score = np.outer(people["age"] - 40, support.item_table(4)["price"].rank() - 2.5) / 15
    table = simulated_pairs(score, np.random.default_rng(0), repeats=3)
    fit = bp.optimize(model, bp.Pairs(table, **support.features_for(score)), seed=0)
    ax = bp.plot_trace(fit, "age", show="share")
    shares = np.array([line.get_ydata() for line in ax.lines])
    np.testing.assert_allclose(shares.sum(0), 1)
    assert shares[:, -1].argmax() == shares[:, 0].argmin() == score[people["age"].argmax()].argmax()
    assert len(ax.collections) == 4
    by_group = bp.plot_trace(fit, "group", items=[1])
    assert [label.get_text() for label in by_group.get_xticklabels()] == ["x", "y"]
    assert len(by_group.lines) == 1


def test_a_mode_of_ideal_points_has_no_ellipses_unless_asked_for(analgesics):
    fit = bp.optimize(bp.IdealPoint(), analgesics, starts=1)
    assert not bp.plot_map(fit).patches and "joint mode" in str(fit.summary())
    asked = bp.plot_map(fit, level=0.9)
    assert len(asked.patches) == 8 and "too small" in asked.get_legend().texts[0].get_text()
    assert len(bp.plot_map(bp.optimize(bp.Vector(), analgesics, starts=1)).patches) == 8


def test_a_picture_shows_the_heaviest_mode_and_says_so(mirrored_posterior):
    ax, heaviest = bp.plot_scale(mirrored_posterior), mirrored_posterior.modes[0]
    np.testing.assert_allclose(sorted(ax.lines[0].get_xdata()), sorted(heaviest.items["dim1"]))
    assert f"eaviest of {len(mirrored_posterior.modes)} modes" in ax.texts[0].get_text()
