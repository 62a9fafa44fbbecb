"""Thurstone's Case V by least squares."""

import pandas as pd

import bayespref as bp


def test_case_v_uses_the_weights(analgesics):
    table = analgesics.to_frame().assign(w=lambda rows: rows["subject"] / 4)
    weighted = bp.Pairs(table, weight="w")
    counted = bp.Pairs(table, count="w")
    pd.testing.assert_frame_equal(bp.thurstone_case_v(weighted), bp.thurstone_case_v(counted))
