"""Tests of `bayespref.data.features.tables`. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from small_tables import CONSISTENT, FEATURES, ITEMS, XY, mode, shuffled, study
from support import ml, pairs_table

import bayespref as bp

FAULTY_FEATURES = {
    "'x' is missing for 'b'": FEATURES.assign(x=[1, None, 3, 1, 2, 3]),
    "'x' (is the same for every|has only one level)": FEATURES.assign(x=1),
    "'x', 'y' are collinear": FEATURES.assign(y=2 * FEATURES["x"]),
    "at most 5|are collinear|'x' does not vary enough": FEATURES.assign(x=list("pqrstu")),
    "no row for 'a'": FEATURES.iloc[1:],
    "'a' names the same (item|subject) again": FEATURES.iloc[[0, 0, 1, 2, 3, 4, 5]],
    "no column 'x'. Did you mean 'xs'": FEATURES.rename(columns={"x": "xs"}),
    "'inf' is not a finite number": FEATURES.assign(x=[1, np.inf, 3, 1, 2, 3]),
    "is a spreadsheet error": FEATURES.assign(x=[1, "#DIV/0!", 3, 1, 2, 3]),
    "no table of (item|subject) features": None,
}


@pytest.mark.parametrize(
    "model, kind, side",
    [
        (bp.Scale(item_features=XY), "choices", "items"),
        (bp.Scale(subject_features=XY), "ratings", "subjects"),
        (bp.Vector(item_features=XY), "pairs", "items"),
        (bp.IdealPoint(subject_features=XY), "rankings", "subjects"),
        (bp.Additive(XY), "ratings", "items"),
        (bp.Additive(XY), "similarities", "items"),
        (bp.AdditiveDifference(XY), "pairs", "items"),
        (bp.OrderStatistics(subject_features=XY), "rankings", "subjects"),
        (bp.Distance(item_features=XY), "similarities", "items"),
    ],
)
def test_faulty_features(model, kind, side):
    orderings = shuffled(ITEMS, ITEMS, 1)
    for message, table in FAULTY_FEATURES.items():
        with pytest.raises(bp.DataError, match=message):
            mode(model, study(kind, orderings, **{side: table}))


@pytest.mark.parametrize(
    "x, message",
    [([0.3, 0.1 + 0.2] * 3, "is the same for every"), (FEATURES["x"] * 1e-200, "other units")],
)
def test_features_at_the_limits_of_floats(x, message):
    with pytest.raises(bp.DataError, match=message):
        mode(bp.Scale(item_features=["x"]), study("pairs", CONSISTENT, FEATURES.assign(x=x)))


def test_a_feature_that_never_varies_within_a_task():
    items = pd.DataFrame({"shop": ["x", "x", "y", "y"], "price": [1, 2, 2, 4]}, index=list("abcd"))
    rows = [(a, b, outcome) for a, b in ("ab", "cd") for outcome in ("first", "second")]
    data = bp.Pairs(pairs_table(*rows), items=items)
    model = bp.Scale(["shop", "price"])
    with pytest.raises(bp.DataError, match="values of 'shop'"):
        ml(model, data)
    with pytest.warns(bp.FitWarning, match="Only the prior"):
        bp.optimize(model, data)


def test_row_numbers_do_not_silently_stand_in_for_an_id():
    with pytest.raises(bp.DataError, match="If 'id' names the items"):
        bp.Pairs(pairs_table((0, 1, "first")), items=pd.DataFrame({"id": [1, 0], "x": [5, 6]}))
