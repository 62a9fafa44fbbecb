"""Pictures of scales and effects."""

from itertools import combinations

import numpy as np
import pytest
from combinations import data_of
from support import ml, pairs_table

import bayespref as bp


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


def test_a_picture_shows_the_heaviest_mode_and_says_so(mirrored_posterior):
    ax = bp.plot_scale(mirrored_posterior)
    heaviest = mirrored_posterior.modes[0]
    np.testing.assert_allclose(sorted(ax.lines[0].get_xdata()), sorted(heaviest.items["dim1"]))
    assert f"eaviest of {len(mirrored_posterior.modes)} modes" in ax.texts[0].get_text()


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
    assert {"".join(label.get_text().split()) for label in labels} == {
        "".join(item.split()) for item in table["item"]
    }
    boxes = [label.get_window_extent() for label in labels]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert min(box.x0 for box in boxes) >= 0 and ax.get_position().width > 0.35
