"""A fit as it prints in a terminal or a notebook."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import support
from support import pairs_table

import bayespref as bp
from bayespref.results.summary import Summary


def test_results_print_in_a_terminal_and_a_notebook():
    data = bp.Pairs(pairs_table(("<b>x", "y", "first", 3), ("<b>x", "y", "second", 1)))
    fit = bp.optimize(bp.Scale(), data, method="ml")
    assert "ln L -2.25 with 1 parameter" in repr(fit)
    assert "<b>x" in str(fit.summary()) and "0.549" in str(fit.summary())
    assert "&lt;b&gt;x" in fit._repr_html_() and "<b>x" not in fit._repr_html_()


def test_a_summary_does_not_list_a_conjoint_s_profiles():
    levels = {name: list("abc") for name in "wxyz"}
    data = bp.design_choices(levels, versions=8, seed=0).simulate({}, subjects=20, seed=0)
    summary = bp.optimize(bp.Scale(list(levels)), data).summary()
    assert len(summary.tables["Items"]) > 60 and "beta[w=a]" in str(summary)
    assert data.items[0] not in str(summary) + summary.to_html()


@pytest.mark.parametrize("n_items, n_shown", [(26, 26), (120, 23)])
def test_a_summary_shows_a_scale_whole_or_its_highest_items(n_items, n_shown):
    rng = np.random.default_rng(0)
    table = support.simulated_ratings(rng.normal(size=(1, n_items)), rng)
    fit = bp.optimize(bp.Scale(), bp.Ratings(table.eval("item = item + 7000")))
    summary = fit.summary()
    summary = replace(summary, tables=summary.tables | {"Coefficients": fit.coefficients.head(1)})
    highest = fit.items["score"].nlargest(n_shown).index
    for text in (str(summary), summary.to_html()):
        assert {item for item in fit.items.index if str(item) in text} == set(highest)
        assert (f"highest {n_shown} of {n_items}" in text) == (n_shown < n_items)


@pytest.mark.parametrize("features", [[], ["item"]])
def test_a_summary_has_each_item_once_and_no_subject(features):
    rng = np.random.default_rng(0)
    table = support.simulated_choices(rng.normal(size=(12, 4)), rng, size=3, n_tasks=6)
    table = table.eval("item = item + 7000").eval("subject = subject + 90000")
    summary = bp.optimize(bp.Scale(features, individual=True), bp.Choices(table)).summary()
    assert ("Subjects" in summary.tables) == bool(features)
    for text in (str(summary), summary.to_html()):
        assert text.count("7001") == 1 and "90001" not in text


def test_whole_vectors_give_way_before_the_part_worths_and_single_coefficients():
    labels = [f"{name}[{n}]" for name in ("beta", "part_worth_sd") for n in range(20)]
    table = pd.DataFrame({"estimate": 1.0}, [*labels, "order_effect"])
    text = str(Summary("A fit", {"Link": "logit"}, [], {"Coefficients": table}))
    assert "(21 of 41)" in text and "beta[19]" in text and "order_effect" in text
    assert "part_worth_sd" not in text


def test_segments_stand_side_by_side():
    index = pd.MultiIndex.from_product([[1, 2], ["z", "a"]], names=["segment", "term"])
    table = pd.DataFrame({"estimate": [1.0, 2, 3, 4], "se": 9.0}, index)
    text = str(Summary("A fit", {"Link": "logit"}, [], {"Segment worths": table}))
    assert text.split()[-6:] == ["z", "1.000", "3.000", "a", "2.000", "4.000"]
