"""The picture of scores over time."""

import leagues
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from support import new_axes

import bayespref as bp


def lines_of(ax, style):
    return [line for line in ax.lines if line.get_linestyle() == style]


def test_the_leaders_are_active_and_their_lines_are_the_history(drifting_league):
    ax = bp.plot_history(drifting_league, ax=new_axes())
    names = [text.get_text() for text in ax.texts]
    assert names[0] == "F" and sorted(names) == list("BCDEF")
    expected = drifting_league.history(items="F")["score"].to_numpy()
    assert lines_of(ax, "-")[0].get_ydata() == pytest.approx(expected)


def test_an_idle_item_is_marked(drifting_league):
    ax = bp.plot_history(drifting_league, ["A"], ax=new_axes())
    assert lines_of(ax, "-")[0].get_xdata().tolist() == [2001, 2002]
    assert lines_of(ax, ":")[0].get_xdata().tolist() == [2002, 2003, 2004, 2005, 2006]
    assert ax.texts[0].get_text().split() == ["A", "(last", "seen", "2002)"]
    rows = bp.plot_scale(drifting_league, ax=new_axes()).get_yticklabels()
    assert [rows[0].get_text(), rows[-1].get_text()] == ["F", "A (last seen 2002)"]


@pytest.mark.slow
def test_a_line_starts_at_the_date_of_its_first_showing():
    paths = np.zeros((4, 4))
    paths[:2, 0] = paths[:3, 1] = np.nan
    table = leagues.matches(paths, np.random.default_rng(0), 60)
    table["date"] = pd.date_range("2020-01-01", periods=len(table))
    table = table.replace("A", r"$\frac$")
    fit = bp.optimize(bp.Scale(), bp.Pairs(table, time="date"), seed=0)
    items = [r"$\frac$", "B", "C"]
    ax = bp.plot_history(fit, items, ax=new_axes())
    ax.figure.draw_without_rendering()
    starts = [line.get_xdata()[0] for line in lines_of(ax, "-")]
    first_rows = [table[["first", "second"]].eq(item).any(axis=1).idxmax() for item in items]
    assert starts == pytest.approx(dates.date2num(table["date"][first_rows]), abs=1e-3)
    assert fit.history().index[-1] == ("D", table["date"].max())
