"""Simulated answers and power, against repeated fits."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from conjoint import PLANNED_LEVELS, PLANNED_WORTHS
from support import any_warnings, ml

import bayespref as bp

MARKET = pd.DataFrame({"brand": ["Zed", "Mo"], "price": [30, 10]}, ["Ours", "Theirs"])
SLOPES = {
    "brand": PLANNED_WORTHS["brand"],
    "price": -0.05,
    "brand:price": [0.02, 0, -0.02],
    "none": -1,
}
CASES = {
    "plain": ({}, PLANNED_WORTHS),
    "none": ({"none": True}, PLANNED_WORTHS | {"none": 0.5}),
    "dual": ({"none": "dual"}, PLANNED_WORTHS | {"none": 1}),
    "slopes": ({"linear": ["price"], "interactions": ["brand:price"], "none": True}, SLOPES),
    "cells": (
        {"interactions": ["brand:price"], "prohibit": [{"brand": "Abe", "price": 10}]},
        PLANNED_WORTHS | {"brand:price": np.eye(3) / 2},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_errors_are_those_of_a_fit_to_simulated_answers(case):
    options, worths = CASES[case]
    design = bp.design_choices(PLANNED_LEVELS, tasks=8, versions=12, seed=0, **options)
    planned = design.power(worths, subjects=1500, market=MARKET).loc[1500]
    data = design.simulate(worths, subjects=1500, seed=0)
    fit = ml(bp.Scale([*PLANNED_LEVELS, *options.get("interactions", ())]), data)
    shares = fit.shares(market=MARKET, among="fitted")
    estimate = np.r_[fit.coefficients["estimate"], shares["share"]]
    error = np.r_[fit.coefficients["se"], (shares["share_upper"] - shares["share"]) / 1.645]
    assert list(fit.coefficients.index) == [
        f"beta[{term}]" for term in planned.index[: -len(shares)]
    ]
    assert planned["se"].to_numpy() == pytest.approx(error, rel=0.08)
    assert (abs(estimate - planned["truth"]) < 4 * error).all()
    assert data.origin == "simulated" and data.n_judgments == 12000


@pytest.mark.parametrize("maker", [bp.design_maxdiff, bp.design_pairs])
def test_the_same_for_items(maker):
    design = maker(list("edcba"), versions=5, seed=0)
    worths = [1, 0.5, 0, -0.5, -1]
    planned = design.power(worths, subjects=800).loc[800].sort_index()
    found = ml(
        bp.Scale(), design.simulate(dict(zip("edcba", worths, strict=True)), subjects=800, seed=0)
    ).items
    assert planned["truth"].tolist() == worths[::-1]
    assert planned["se"].to_numpy() == pytest.approx(found["se"], rel=0.05)
    assert (abs(found["score"] - worths[::-1]) < 4 * found["se"]).all()


def test_items_may_have_a_none_option():
    table = pd.DataFrame({"version": 1, "task": 1, "item": ["b", "a"]})
    worths = {"item": {"a": 1, "b": 0}, "none": -1}
    found = bp.Design(table, none=True).power(worths, subjects=100, market=["a", "b"]).loc[100]
    p = np.exp([1, 0, -1]) / np.exp([1, 0, -1]).sum()
    assert list(found.index[:3]) == ["item=a", "item=b", "item=none"]
    np.testing.assert_allclose(found["truth"], [1, 0, -1, *p], atol=1e-9)
    np.testing.assert_allclose(found["se"][3:], np.sqrt(p * (1 - p) / 100), 1e-5)


def test_power_has_its_closed_form():
    design = bp.design_choices({"a": ["x", "y"]}, alternatives=2, tasks=10, versions=1, seed=0)
    found = design.power({"a": [0.1, -0.1]}, subjects=[20, 80])
    p = 1 / (1 + np.exp(-0.2))
    assert found.at[(80, "a=x"), "se"] == pytest.approx(0.5 / np.sqrt(800 * p * (1 - p)))
    assert found.at[(80, "a=x"), "power"] == pytest.approx(0.8037, abs=1e-3)
    assert design.power({}, subjects=50)["power"].tolist() == pytest.approx([0.05] * 2)


@pytest.mark.slow
def test_the_spread_is_that_of_people_s_worths():
    design = bp.design_choices(PLANNED_LEVELS, tasks=400, versions=1, seed=0)
    data = design.simulate(PLANNED_WORTHS, subjects=60, spread={"brand": 0.8}, seed=0)
    with any_warnings():
        subjects = ml(bp.Scale(list(PLANNED_LEVELS), individual=True), data).subjects
    assert subjects.filter(regex=r"^brand=\w{2,3}$").std().mean() == pytest.approx(
        0.8 * np.sqrt(2 / 3), rel=0.2
    )
    assert subjects.filter(regex=r"^price=\d+$").std().max() < 0.16


@pytest.mark.slow
def test_people_who_differ_need_a_larger_sample(capsys):
    design = bp.design_choices(PLANNED_LEVELS, tasks=12, versions=10, seed=0)
    alike = design.power(PLANNED_WORTHS, subjects=150, market=MARKET)
    found = design.power(
        PLANNED_WORTHS, subjects=150, spread=1, market=MARKET, runs=2, seed=0, progress=True
    )
    # A mean's variance is the spread's share plus about the answers' own.
    expected = np.sqrt(2 / 3 / 150 + alike["se"][:6] ** 2)
    assert (found["se"][:6] / expected).between(0.9, 1.35).all()
    assert (found["margin"][6:] > alike["margin"][6:]).all()
    assert "Simulating" in capsys.readouterr().err


def test_pictures():
    design = bp.design_choices(
        PLANNED_LEVELS, prohibit=[{"brand": "Abe", "price": 10}], versions=3, seed=0
    )
    assert bp.plot_design(design).images[0].get_array()[1, 3] == 0
    table = design.power(PLANNED_WORTHS, subjects=[20, 40], market=MARKET)
    drawn = bp.plot_power(table).lines[1].get_xdata()
    assert drawn == pytest.approx(table.loc[40].query("truth != 0")["power"].dropna().to_numpy())
    assert len(bp.plot_power(table, of="margin").get_yticks()) == 2
    plt.close("all")
