from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
import support
from combinations import data_of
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
    ax = bp.plot_scores_by(fit, "age", show="share")
    shares = np.array([line.get_ydata() for line in ax.lines])
    np.testing.assert_allclose(shares.sum(0), 1)
    assert shares[:, -1].argmax() == shares[:, 0].argmin() == score[people["age"].argmax()].argmax()
    assert len(ax.collections) == 4
    by_group = bp.plot_scores_by(fit, "group", items=[1])
    assert [label.get_text() for label in by_group.get_xticklabels()] == ["x", "y"]
    assert len(by_group.lines) == 1


@pytest.mark.parametrize("model", [bp.IdealPoint(), bp.Vector()], ids=repr)
def test_a_joint_mode_has_no_ellipses_unless_its_model_s_errors_are_asked_for(model, analgesics):
    fit = bp.optimize(model, analgesics, starts=1)
    assert not bp.plot_map(fit).patches and "no standard errors" in str(fit.summary())
    assert len(bp.plot_map(fit.with_errors(cluster="model")).patches) == 8


def test_a_picture_shows_the_heaviest_mode_and_says_so(mirrored_posterior):
    ax, heaviest = bp.plot_scale(mirrored_posterior), mirrored_posterior.modes[0]
    np.testing.assert_allclose(sorted(ax.lines[0].get_xdata()), sorted(heaviest.items["dim1"]))
    assert f"eaviest of {len(mirrored_posterior.modes)} modes" in ax.texts[0].get_text()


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
        one[["dim1", "dim2"]] @ turn
        for one in (analgesic_posterior.configuration, analgesic_posterior.subjects)
    )
    plain = bp.plot_map(analgesic_posterior)
    ax = bp.plot_map(analgesic_posterior, like=3 * items.iloc[::-1] + 5)
    drawn = {line.get_label()[:5]: line.get_xydata() for line in ax.lines}
    np.testing.assert_allclose(drawn["Items"], items, atol=1e-9)
    np.testing.assert_allclose(drawn["Subje"], people, atol=1e-9)
    np.testing.assert_allclose([one.center for one in ellipses(ax)], items, atol=1e-9)
    assert not np.allclose(ax.collections[0].U, plain.collections[0].U)


def test_positive_weights_have_no_negative_axis():
    with any_warnings():
        fit = bp.optimize(bp.Distance(subject_weights=True), data_of("tetrads"), starts=1, seed=0)
    ax = bp.plot_weights(fit)
    ax.figure.canvas.draw()
    assert ax.get_xlim()[0] == ax.get_ylim()[0] == 0


def scale_of(label):
    rows = ("a", label, "first", 1), ("a", label, "second", 3)
    return ml(bp.Scale(), bp.Pairs(pairs_table(*rows)))


@pytest.mark.filterwarnings("error:Glyph")
def test_a_label_takes_an_installed_font_that_has_its_letters():
    """matplotlib comes with a font that has this letter, but does not use it unasked."""
    ax = bp.plot_scale(scale_of("\N{MATHEMATICAL SCRIPT CAPITAL Z}"))
    ax.figure.canvas.draw()
    assert ["STIXGeneral" in one.get_fontfamily() for one in ax.get_yticklabels()] == [True, False]


def test_one_warning_names_the_fonts_to_install(monkeypatch, tmp_path):
    monkeypatch.setattr("bayespref.plots.drawing._FALLBACK_FONTS", ())
    table = bp.datasets.table("analgesics").replace("Bayer", "绿茶 चाय")
    fit = bp.optimize(bp.Vector(), bp.Pairs(table), starts=1, seed=0)
    with pytest.warns(UserWarning, match="Install the Noto fonts") as said:
        bp.report(fit, tmp_path / "r")
    assert len([one for one in said if one.category is UserWarning]) == 1


def test_long_labels_leave_the_legend_of_segments_in_the_picture():
    table = data_of("choices").to_frame()
    table["item"] = table["item"].map("a label that is as long as a statement, {}".format)
    with any_warnings():
        fit = bp.optimize(bp.Scale(segments=3), bp.Choices(table), starts=1, seed=0)
    ax = bp.plot_segments(fit)
    ax.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert ax.figure.bbox.contains(*box.min) and ax.figure.bbox.contains(*box.max)


def test_the_names_of_lines_that_end_together_stay_off_them():
    fit = ml(bp.Scale(["price"]), data_of("choices"))
    market = support.item_table(10).iloc[[0] * 4].set_axis(list("ABCD"))
    ax = bp.plot_sensitivity(fit, market, "A", "price")
    boxes = label_boxes(ax)
    end = ax.transData.transform(ax.lines[0].get_xydata()[-1])[0]
    assert len(boxes) == 4 and all(box.x0 > end for box in boxes.values())


@pytest.mark.parametrize(
    "words", ["The staff answer my question at once. ", "店员立即回答我的问题"]
)
@pytest.mark.filterwarnings("ignore:Glyph", "error:constrained_layout")
def test_statements_are_wrapped_whole_and_get_room(words):
    table = data_of("choices").to_frame()
    table["item"] = table["item"].map(f"{3 * words}{{}}".format)
    ax = bp.plot_scale(bp.optimize(bp.Scale(), bp.Choices(table)))
    ax.figure.canvas.draw()
    labels = ax.get_yticklabels()
    assert {"".join(one.get_text().split()) for one in labels} == {
        "".join(item.split()) for item in table["item"]
    }
    boxes = [one.get_window_extent() for one in labels]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert min(box.x0 for box in boxes) >= 0 and ax.get_position().width > 0.35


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
