"""A fit as it prints in a terminal or a notebook."""

import numpy as np
import pytest
import support
from support import pairs_table

import bayespref as bp


def test_results_print_in_a_terminal_and_a_notebook():
    data = bp.Pairs(pairs_table(("<b>x", "y", "first", 3), ("<b>x", "y", "second", 1)))
    fit = bp.optimize(bp.Scale(), data, method="ml")
    assert "ln L -2.25 with 1 parameter" in repr(fit)
    assert "<b>x" in str(fit.summary()) and "0.549" in str(fit.summary())
    assert "&lt;b&gt;x" in fit._repr_html_() and "<b>x" not in fit._repr_html_()


def test_a_summary_does_not_list_a_large_conjoint_s_profiles():
    levels = {name: list("abc") for name in "wxyz"}
    data = bp.design_choices(levels, versions=8, seed=0).simulate({}, subjects=20, seed=0)
    summary = bp.optimize(bp.Scale(list(levels)), data).summary()
    assert len(summary.tables["Items"]) > 60 and "beta[w=a]" in str(summary)
    assert data.items[0] not in str(summary) + summary.to_html()


@pytest.mark.parametrize("n_items, n_shown", [(32, 32), (70, 30)])
def test_a_summary_shows_a_table_whole_or_says_where_it_stops(n_items, n_shown):
    table = support.simulated_ratings(np.zeros((1, n_items)), np.random.default_rng(0))
    summary = bp.optimize(bp.Scale(), bp.Ratings(table.eval("item = item + 7000"))).summary()
    for text in (str(summary), summary.to_html()):
        assert [n for n in range(n_items) if str(7000 + n) in text] == list(range(n_shown))
        assert (f"first 30 of {n_items} rows" in text) == (n_shown < n_items)
