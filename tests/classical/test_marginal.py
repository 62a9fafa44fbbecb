"""Marginal means and AMCEs, against regressions that are worked out here. Simulated data."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayespref as bp

RNG = np.random.default_rng(0)
N = 2400
NAMES = ["party", "age"]
TABLE = pd.DataFrame({"subject": np.arange(N) // 12, "task": np.arange(N) // 2})
TABLE["party"] = RNG.choice(["left", "right"], N)
TABLE["age"] = RNG.choice([30, 50, 70], N)
TABLE["side"] = np.array(["L", "R"])[TABLE["subject"] % 2]
TABLE["w"] = 1 + TABLE["subject"] % 3
_FELT = (
    1.5 * ((TABLE["party"] == "left") == (TABLE["side"] == "L"))
    - TABLE["age"] / 50
    + RNG.gumbel(size=N)
)
TABLE["chosen"] = 1 * (_FELT.groupby(TABLE["task"]).transform("max") == _FELT)


def read(table=TABLE, **options):
    return bp.Choices(table, item=NAMES, **options)


def regressed(table, x):
    """With survey weights, and errors by subject."""
    x = x.to_numpy(float)
    w = table["w"].to_numpy()
    y = table["chosen"].to_numpy()
    bread = np.linalg.inv((x.T * w) @ x)
    beta = bread @ (x.T * w) @ y
    sums = (
        pd.DataFrame(x * (w * (y - x @ beta))[:, None]).groupby(table["subject"].to_numpy()).sum()
    )
    return np.c_[beta, np.linalg.norm(sums.to_numpy() @ bread, axis=0)]


def test_both_are_regressions_with_errors_by_subject():
    data = read(weight="w", subjects=["side"])
    ages = pd.get_dummies(TABLE["age"])
    found = bp.marginal_means(data).iloc[2:, :2]
    assert found.to_numpy() == pytest.approx(regressed(TABLE, ages), rel=0.005)
    x = pd.concat([TABLE["party"] == "right", ages[[30, 70]], TABLE["w"] > 0], axis=1)
    found = bp.amce(data, reference={"age": 50})
    assert found.iloc[[1, 2, 4], :2].to_numpy() == pytest.approx(regressed(TABLE, x)[:3], rel=0.005)
    assert found.loc["age=50"].tolist() == [0] * 4
    grouped = bp.marginal_means(data, by="side", versus="L")
    right = TABLE.query("side == 'R'")
    expected = regressed(right, pd.get_dummies(right["party"]))
    assert grouped.loc["R"].iloc[:2, :2].to_numpy() == pytest.approx(expected, rel=0.01)
    assert grouped.at[("R", "party=right"), "difference_lower"] > 0.2
    ax = bp.plot_marginal_means(grouped)
    assert [label.get_text() for label in ax.get_yticklabels()][:4] == [
        "party",
        "left",
        "right",
        "age",
    ]
    assert ax.lines[2].get_xdata() == pytest.approx(grouped.loc["R", "estimate"].to_numpy())
    plt.close("all")


@pytest.mark.parametrize("measure", [bp.marginal_means, bp.amce])
@pytest.mark.parametrize("subject", ["subject", None])
def test_a_count_is_its_rows_and_a_dual_response_is_its_forced_choice(measure, subject):
    table = TABLE.assign(count=1 + TABLE["task"] % 2)
    rows = pd.concat([TABLE, TABLE.query("task % 2 == 1").assign(task=lambda t: -t["task"])])
    expected = measure(read(rows, subject=subject))
    assert_frame_equal(measure(read(table, subject=subject)), expected)
    dual = read(table.assign(buy=table["task"] % 3 > 0), subject=subject, would_buy="buy")
    assert_frame_equal(measure(dual), expected)


def test_a_none_option_and_ties_lower_or_share_the_chance():
    none = read(TABLE.assign(chosen=TABLE["chosen"] * (TABLE["task"] % 2)), none="implicit")
    assert bp.marginal_means(none).attrs["middle"] == pytest.approx(0.25)
    differ = TABLE.groupby("task")["age"].transform("nunique") > 1
    tied = read(TABLE.assign(chosen=TABLE["chosen"] | differ))
    assert bp.marginal_means(tied).attrs["middle"] == pytest.approx(0.5)


def test_prohibitions_are_warned_of():
    table = TABLE.assign(
        age=TABLE["age"].mask((TABLE["party"] == "left") & (TABLE["age"] == 70), 30)
    )
    with pytest.warns(bp.FitWarning, match="'party' and 'age'. So a level's mean reflects"):
        bp.marginal_means(read(table), ["party"])
    with pytest.warns(bp.FitWarning, match="assume that the features do not interact"):
        whole = bp.amce(read(table))
        part = bp.amce(read(table), ["age"])
    assert_frame_equal(part, whole[2:])
    with pytest.warns(bp.FitWarning) as caught:
        found = bp.amce(read(TABLE.assign(age=(TABLE["party"] == "left") * 50)))
    assert "cannot be told from" in str(caught[-1].message) and found["estimate"].isna().sum() == 2


@pytest.mark.parametrize("in_a_table", [False, True])
def test_a_feature_that_is_not_asked_for_still_counts(in_a_table):
    """Brand b is better, but dearer by more than that."""
    rng = np.random.default_rng(0)
    is_b = np.arange(120) % 2
    items = pd.DataFrame({"brand": np.array(["a", "b"])[is_b], "price": is_b + 3 * rng.random(120)})
    table = TABLE[["subject", "task"]].assign(
        item=np.ravel([rng.choice(120, 2, False) for _ in range(N // 2)])
    )
    table = table.join(items, on="item")
    felt = 0.6 * (table["brand"] == "b") - table["price"] + rng.gumbel(size=N)
    table["chosen"] = 1 * (felt == felt.groupby(table["task"]).transform("max"))
    roles = {"items": items.rename_axis("item")} if in_a_table else {"item": list(items)}
    with pytest.warns(bp.FitWarning, match="'brand' and 'price'"):
        found = bp.amce(bp.Choices(table, **roles), ["brand"]).loc["brand=b"]
    bands = (
        pd.get_dummies(items["price"].rank().sub(1) // 4).iloc[table["item"]].set_axis(table.index)
    )
    expected = regressed(table.assign(w=1), pd.concat([table["brand"] == "b", bands], axis=1))[0]
    assert found["lower"] > 0 and found.iloc[:2].tolist() == pytest.approx(expected, rel=0.005)


def test_other_columns_and_conditional_features_leave_an_effect_estimable():
    item = np.random.default_rng(0).permuted(np.tile(np.arange(24), (N // 2, 1)), axis=1)[:, :2]
    table = TABLE.assign(item=item.ravel())
    items = pd.DataFrame({"item": range(24), "brand": list("ab") * 12, "sku": range(500, 524)})
    items["name"] = ["same", "same", *"abcdefghijklmnopqrstuv"]
    found = bp.amce(bp.Choices(table, items=items), ["brand"]).loc["brand=b"]
    plain = bp.amce(bp.Choices(table, items=items[["item", "brand"]])).loc["brand=b"]
    assert found.tolist() == pytest.approx(plain.tolist(), abs=0.003)
    partial = read(
        TABLE.assign(age=TABLE["age"].where(TABLE["party"] == "left")), conditional=["age"]
    )
    means = TABLE.groupby("party")["chosen"].mean()
    assert bp.amce(partial).at["party=right", "estimate"] == pytest.approx(means.diff().iloc[1])
