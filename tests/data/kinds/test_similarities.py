"""Tests of `bayespref.data.kinds.similarities`. All the data are made up."""

import pandas as pd
import pytest
from small_tables import orders_as_text

import bayespref as bp


def rows(*values, columns):
    return pd.DataFrame(values, columns=columns.split())


def test_conditional_ranks_long_and_wide():
    wide = rows(("x", None, 2, 1), ("y", 1, 0, None), columns="standard x y z")
    long = rows(
        ("x", "y", 2), ("x", "z", 1), ("y", "x", 1), ("y", "z", None), columns="standard item rank"
    )
    read = bp.Similarities.from_conditional_ranks
    assert (
        orders_as_text(read(wide, wide=True))
        == orders_as_text(read(long))
        == ["xz > xy", "xy | yz"]
    )


def test_the_least_alike_pair_is_picked_second_but_ranks_last():
    table = rows(("x", "y", "z", "z", "x", "x", "y"), columns="a b c most_1 most_2 least_1 least_2")
    assert orders_as_text(bp.Similarities.from_triadic_combinations(table)) == ["xz > yz > xy"]
    swapped = {"most": ("least_1", "least_2"), "least": ("most_1", "most_2")}
    assert orders_as_text(bp.Similarities.from_triadic_combinations(table, **swapped)) == [
        "xy > yz > xz"
    ]
    with pytest.raises(bp.DataError, match="also the most alike"):
        bp.Similarities.from_triadic_combinations(table.assign(least_2="z"))


def test_triads_tetrads_odd_one_out_and_picks():
    triads = rows(
        ("x", "y", "z", "z"), ("x", "y", "z", "tie"), columns="standard first second outcome"
    )
    assert orders_as_text(bp.Similarities.from_triads(triads)) == ["xz > xy", "xy = xz"]
    tetrads = rows(("w", "x", "z", "y", "first"), columns="a b c d outcome")
    assert orders_as_text(bp.Similarities.from_tetrads(tetrads)) == ["wx > yz"]
    assert orders_as_text(bp.Similarities.from_tetrads(tetrads, judged="less_alike")) == ["yz > wx"]
    odd = rows(("x", "y", "z", "x"), ("x", "y", "z", "y"), columns="a b c odd")
    assert orders_as_text(bp.Similarities.from_odd_one_out(odd)) == ["yz | xy | xz", "xz | xy | yz"]
    with pytest.raises(bp.DataError, match="row 0, column 'odd': 'w'"):
        bp.Similarities.from_odd_one_out(odd.assign(odd="w"))
    picks = rows(("w", "x", 1), ("w", "y", 0), ("w", "z", 1), columns="standard item chosen")
    assert orders_as_text(bp.Similarities.from_picks(picks)) == ["wx = wz | wy"]
