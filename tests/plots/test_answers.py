"""Pictures of answers."""

import support
from combinations import data_of
from support import label_boxes, ml

import bayespref as bp


def test_the_names_of_lines_that_end_together_stay_off_them():
    fit = ml(bp.Scale(["price"]), data_of("choices"))
    market = support.item_table(10).iloc[[0] * 4].set_axis(list("ABCD"))
    ax = bp.plot_sensitivity(fit, market, "A", "price")
    boxes = label_boxes(ax)
    end = ax.transData.transform(ax.lines[0].get_xydata()[-1])[0]
    assert len(boxes) == 4 and all(box.x0 > end for box in boxes.values())
