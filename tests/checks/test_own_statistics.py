"""A user's own statistics in `check`."""

import numpy as np
import pandas as pd
import pytest
import support
from combinations import data_of

import bayespref as bp


def share_first(table):
    return np.average(table["outcome"] == "first", weights=table["count"])


@pytest.fixture(scope="module")
def posterior():
    return bp.sample(bp.Scale(), data_of("pairs"), seed=1)


@pytest.mark.slow
def test_replications_follow_the_fit_s_predictions(posterior):
    by_subject = {
        "first": share_first,
        "each": lambda t: (t["outcome"] == "first").groupby(t["subject"]).mean(),
    }
    table = bp.check(posterior, statistics=by_subject)
    expected = posterior.predict()["p_first"].mean()
    assert table.at["first", "observed"] == share_first(posterior.data.to_frame())
    assert table.at["first", "expected"] == pytest.approx(expected, abs=0.01)
    assert table.index.str.startswith("each[").sum() == 6
    assert bp.plot_check(posterior, statistics=by_subject) is not None


def test_counts_and_rows_written_out_give_the_same_spread():
    counted = support.pairs_table(("a", "b", "first"), ("a", "b", "second")).assign(count=[70, 30])
    rows = counted.loc[counted.index.repeat(counted["count"])].assign(count=1)
    first, second = (
        bp.check(bp.sample(bp.Scale(), bp.Pairs(table), seed=1), statistics={"x": share_first}).loc[
            "x"
        ]
        for table in (counted, rows)
    )
    columns = ["observed", "lower", "upper"]
    np.testing.assert_allclose(
        first[columns].astype(float), second[columns].astype(float), atol=0.025
    )


def test_it_sees_survey_weights_and_a_none_option_and_takes_segments():
    table = data_of("choices").to_frame().assign(count=1)
    table["chosen"] = table["chosen"].astype(int) * (table["task"] % 4 > 0)
    data = bp.Choices(table.assign(w=1 + table["subject"] % 3), weight="w", none="implicit")
    with support.any_warnings():
        post = bp.sample(bp.Scale(segments=2), data, seed=1, draws=200)

    def nothing(table):
        none = table.query("item == 'none'")
        return np.average(none["chosen"], weights=none["weight"])

    row = bp.check(post, statistics={"nothing": nothing}, draws=100).loc["nothing"]
    assert row["lower"] < row["observed"] == pytest.approx(0.25, abs=0.02) and not row["flagged"]


@pytest.mark.parametrize(
    "statistics, error, message",
    [
        ([share_first], TypeError, "dict of functions"),
        ({"x": lambda table: "many"}, TypeError, "must give a number"),
        ({"x": lambda table: np.nan}, bp.DataError, "not a finite number"),
        ({"subject_fit": share_first}, ValueError, "another name"),
        ({"x": lambda t: pd.Series({share_first(t): 1})}, bp.DataError, "other labels"),
    ],
)
def test_a_statistic_that_cannot_be_used_is_named(posterior, statistics, error, message):
    with pytest.raises(error, match=message):
        bp.check(posterior, draws=100, statistics=statistics)


def test_a_statistic_that_ignores_survey_weights_warns():
    table = support.simulated_pairs(np.zeros((60, 4)), np.random.default_rng(0))
    post = bp.sample(
        bp.Scale(), bp.Pairs(table.assign(w=1 + table["subject"] % 3), weight="w"), seed=1
    )
    with pytest.warns(bp.FitWarning, match="'x' seems to ignore the column 'weight'"):
        row = bp.check(post, statistics={"x": share_first}, draws=100).loc["x"]
    assert np.isnan(row["p_value"]) and not row["flagged"]
    bp.check(post, statistics={"x": lambda t: share_first(t.assign(count=t["weight"]))}, draws=100)
