"""Tests of `bayespref.data.kinds.choices`. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from fieldwork import FEATURES, LONG
from small_tables import random_ranks
from support import ml

import bayespref as bp


def with_an_opt_out():
    rng = np.random.default_rng(0)
    row = np.arange(600)
    is_product = row % 3 < 2
    table = pd.DataFrame({"task": row // 3, "alternative": row % 3 + 1})
    table["price"] = rng.integers(4, 8, 600) * is_product
    table["eco"] = rng.integers(2, size=600) * is_product
    felt = (3 * is_product - 0.6 * table["price"] + table["eco"] + rng.gumbel(size=600)).to_numpy()
    return table.assign(chosen=1 * (felt.reshape(-1, 3).argmax(1).repeat(3) == row % 3))


def test_an_opt_out_of_zeros_is_settled_either_way(tmp_path):
    table = with_an_opt_out()
    names = ["price", "eco"]
    with pytest.raises(bp.DataError, match=r'none={"price": 0}.* none=False'):
        bp.Choices(table, item=names)
    with_dummy = bp.Choices(table.eval("out = 1 * (price == 0)"), item=[*names, "out"])
    expected = ml(bp.Scale([*names, "out"]), with_dummy).loglik
    found = ml(bp.Scale(names), bp.Choices(table, item=names, none={"price": 0}))
    assert found.loglik == pytest.approx(expected)
    with pytest.raises(bp.DataError, match="has 0 in every feature"):
        ml(bp.Scale(names), with_dummy)  # The model leaves out what sets it apart.
    ml(bp.Scale(names), bp.Choices(table, item=names, none=False)).save(tmp_path / "fit.nc")
    assert ml(bp.Scale(names), bp.load(tmp_path / "fit.nc").data).loglik < expected - 5


def test_an_opt_out_of_zeros_in_a_wide_table():
    long = with_an_opt_out()
    names = ["price", "eco"]
    wide = long.pivot(index="task", columns="alternative", values=[*names, "chosen"])
    wide.columns = [f"{name}_{n}" for name, n in wide]
    with pytest.raises(bp.DataError, match=r'none={"alternative": "3"}'):
        ml(bp.Scale(names), bp.Choices.from_wide(wide, features=names))
    found = bp.Choices.from_wide(wide, features=names, none={"alternative": "3"})
    expected = bp.Choices(long, item=names, none={"price": 0})
    assert ml(bp.Scale(names), found).loglik == pytest.approx(ml(bp.Scale(names), expected).loglik)


@pytest.mark.parametrize("n_shown", [2, 3, 4])
def test_a_plain_product_among_the_others_is_no_opt_out(n_shown):
    profile = random_ranks(60, 4)[:, :n_shown].ravel() - 1
    table = pd.DataFrame(
        {"task": np.arange(60).repeat(n_shown), "a": profile % 2, "b": profile // 2}
    )
    assert bp.Choices(table.assign(chosen=table.index % n_shown == 0), item=["a", "b"])


@pytest.mark.parametrize(
    "second, options, words",
    [
        (["sure", "likely", "no"], {"buy_code": ["sure", "likley"]}, "Nobody answered 'likley'"),
        ([1, np.nan], {}, "may mean 'no', which nobody said"),
        ([1, 2, -99], {"buy_code": 1}, "'-99' looks like a code"),
        (["yes", "no", "No reply"], {}, "'No reply' is not yes or no"),
        (["yes", "no", "None"], {}, "stands beside 'no'"),
        (["All matter", "Some do", "All are unimportant"], {}, "does not plainly say"),
    ],
)
def test_follow_ups_that_would_be_misread(second, options, words):
    table = LONG.assign(buy=pd.Series(second).iloc[LONG["subject"] % len(second)].to_numpy())
    with pytest.raises(bp.DataError, match=words):
        bp.Choices(table, item=FEATURES, would_buy="buy", **options)
