"""Pictures of subjects and segments."""

import numpy as np
import pytest
import support
from combinations import data_of
from support import any_warnings, simulated_pairs

import bayespref as bp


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


def test_positive_weights_have_no_negative_axis():
    with any_warnings():
        fit = bp.optimize(bp.Distance(subject_weights=True), data_of("tetrads"), starts=1, seed=0)
    ax = bp.plot_weights(fit)
    ax.figure.canvas.draw()
    assert ax.get_xlim()[0] == ax.get_ylim()[0] == 0


def test_long_labels_leave_the_legend_of_segments_in_the_picture():
    table = data_of("choices").to_frame()
    table["item"] = table["item"].map("a label that is as long as a statement, {}".format)
    with any_warnings():
        fit = bp.optimize(bp.Scale(segments=3), bp.Choices(table), starts=1, seed=0)
    ax = bp.plot_segments(fit)
    ax.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert ax.figure.bbox.contains(*box.min) and ax.figure.bbox.contains(*box.max)
