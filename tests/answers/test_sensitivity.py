"""Shares along one feature of one product."""

import numpy as np
import pandas as pd
from conjoint import MARKET

import bayespref as bp


def test_sensitivity_is_shares_at_each_value(pooled_with_none, tmp_path):
    MARKET.to_csv(tmp_path / "market.csv")
    curve = pooled_with_none.sensitivity(tmp_path / "market.csv", "B", "price", [1, 2.5])
    pd.testing.assert_frame_equal(
        curve.loc[2.5], pooled_with_none.shares(market=MARKET.assign(price=[3, 2.5]))
    )
    assert list(pooled_with_none.sensitivity(MARKET, "A", "brand").index.unique(0)) == [
        "a",
        "b",
        "c",
    ]
    assert list(pooled_with_none.sensitivity(MARKET, "A", "size").index.unique(0)) == [0, 1]
    line = bp.plot_sensitivity(pooled_with_none, MARKET, "B", "price", [2.5, 1]).lines[1]
    np.testing.assert_allclose(line.get_xydata(), np.c_[[1, 2.5], curve.xs("B", level=1)["share"]])
