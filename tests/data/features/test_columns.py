"""Tests of `bayespref.data.features.columns`. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from small_tables import CONSISTENT, FEATURES, mode, study, tasks
from support import ml

import bayespref as bp
from bayespref.errors import DataWarning


def test_a_stray_code_in_a_feature():
    people = pd.DataFrame({"subject": range(6), "age": [20, 31, 45, 52, 38, 999]})
    table = tasks().rename(columns={"worker": "subject"})
    model = bp.Scale(subject_features=["age"])
    with pytest.raises(bp.DataError, match="row 5, column 'age': '999' lies far"):
        bp.optimize(model, bp.Choices(table, subjects=people))
    assert bp.optimize(bp.Scale(), bp.Choices(table, subjects=people)).converged
    assert bp.optimize(model, bp.Choices(table, subjects=people, missing=[])).converged


@pytest.mark.parametrize("is_in_table", [False, True])
def test_level_codes(is_in_table):
    table = tasks(20).rename(columns={"worker": "subject"})
    table["brand"] = table["item"] + 1

    def read(table, **options):
        items = table.groupby("item")[["brand"]].first()
        return bp.Choices(
            table, **options, **({"item": ["brand"]} if is_in_table else {"items": items})
        )

    model = bp.Scale(["brand"])
    free = ml(bp.Scale(), bp.Choices(table))
    fit = ml(model, read(table, categorical=["brand"]))
    assert fit.loglik == pytest.approx(free.loglik, abs=1e-6)
    assert fit.summary().facts["Item features"] == "as levels: brand (3)"
    assert read(table).summary()["item features"] == "as numbers: brand (1 to 3)"
    assert (
        "as levels"
        in ml(bp.Additive(["brand"], "none"), read(table)).summary().facts["Item features"]
    )
    with pytest.warns(DataWarning, match=r"digits stored as text.*categorical="):
        ml(model, read(table.astype({"brand": str})))
    with pytest.raises(bp.DataError, match=r"categorical names 'brnd'.*Did you mean 'brand'"):
        read(table, categorical=["brnd"])


@pytest.mark.parametrize(
    "x, message",
    [
        (["1", "2", "3", "1", "2", "about 3"], "'about 3' is no number"),
        (["red", "blue", "red", "blue", "red", "Blue"], "'Blue' is nearly the same as 'blue'"),
    ],
)
def test_a_slip_does_not_become_a_level(x, message):
    model = bp.Scale(item_features=["x"])
    items = FEATURES.assign(x=x)
    with pytest.raises(bp.DataError, match=rf"{message}.* categorical=\['x'\]"):
        mode(model, study("pairs", CONSISTENT, items))
    assert mode(model, study("pairs", CONSISTENT, items, categorical=["x"])).converged


@pytest.mark.parametrize("x", [["$1", "$2", "$3"], ["1", "2", "Unlimited"]])
def test_a_few_levels_that_recur_are_levels(x):
    fit = mode(bp.Scale(item_features=["x"]), study("pairs", CONSISTENT, FEATURES.assign(x=2 * x)))
    assert fit.summary().facts["Item features"] == "as levels: x (3)"


@pytest.mark.parametrize("form", ["${:.2f}", "{:.2f} €", "{:.1f}%"])
@pytest.mark.parametrize("is_in_table", [False, True])
def test_many_prices_are_a_number(form, is_in_table):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"task": np.arange(90) // 3, "item": np.arange(90)})
    table = table.assign(price=rng.integers(10, 90, 90) / 10, chosen=[1, 0, 0] * 30)
    market = pd.DataFrame({"price": [2.5, 7.0]})
    shares = []
    for write in (float, form.format):
        given = table.assign(price=table["price"].map(write))
        roles = {"item": ["price"]} if is_in_table else {"items": given[["item", "price"]]}
        fit = ml(bp.Scale(["price"]), bp.Choices(given, **roles))
        shares.append(fit.shares(market=market.map(write)).to_numpy())
    np.testing.assert_allclose(*shares, atol=1e-5)
