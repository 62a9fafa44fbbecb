"""Simulated answers and power, against repeated fits."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import any_warnings, ml

import bayespref as bp
from bayespref.cli import main

LEVELS = {"brand": ["Zed", "Abe", "Mo"], "price": [10, 20, 30]}
WORTHS = {"brand": [0.5, 0, -0.5], "price": [0.6, 0.1, -0.7]}
MARKET = pd.DataFrame({"brand": ["Zed", "Mo"], "price": [30, 10]}, ["Ours", "Theirs"])
SLOPES = {"brand": WORTHS["brand"], "price": -0.05, "brand:price": [0.02, 0, -0.02], "none": -1}
CASES = {
    "plain": ({}, WORTHS),
    "none": ({"none": True}, WORTHS | {"none": 0.5}),
    "dual": ({"none": "dual"}, WORTHS | {"none": 1}),
    "slopes": ({"linear": ["price"], "interactions": ["brand:price"], "none": True}, SLOPES),
    "cells": (
        {"interactions": ["brand:price"], "prohibit": [{"brand": "Abe", "price": 10}]},
        WORTHS | {"brand:price": np.eye(3) / 2},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_errors_are_those_of_a_fit_to_simulated_answers(case):
    options, worths = CASES[case]
    design = bp.design_choices(LEVELS, tasks=8, versions=12, seed=0, **options)
    planned = design.power(worths, subjects=1500, market=MARKET).loc[1500]
    data = design.simulate(worths, subjects=1500, seed=0)
    fit = ml(bp.Scale([*LEVELS, *options.get("interactions", ())]), data)
    shares = fit.shares(market=MARKET, among="fitted")
    estimate = np.r_[fit.coefficients["estimate"], shares["share"]]
    error = np.r_[fit.coefficients["se"], (shares["share_upper"] - shares["share"]) / 1.645]
    assert list(fit.coefficients.index) == [f"beta[{one}]" for one in planned.index[: -len(shares)]]
    assert planned["se"].to_numpy() == pytest.approx(error, rel=0.08)
    assert (abs(estimate - planned["truth"]) < 4 * error).all()
    assert data.origin == "simulated" and data.n_judgments == 12000


@pytest.mark.parametrize("maker", [bp.design_maxdiff, bp.design_pairs])
def test_the_same_for_items(maker):
    design, worths = maker(list("edcba"), versions=5, seed=0), [1, 0.5, 0, -0.5, -1]
    planned = design.power(worths, subjects=800).loc[800].sort_index()
    found = ml(
        bp.Scale(), design.simulate(dict(zip("edcba", worths, strict=True)), subjects=800, seed=0)
    ).items
    assert planned["truth"].tolist() == worths[::-1]
    assert planned["se"].to_numpy() == pytest.approx(found["se"], rel=0.05)
    assert (abs(found["score"] - worths[::-1]) < 4 * found["se"]).all()


def test_power_has_its_closed_form():
    design = bp.design_choices({"a": ["x", "y"]}, alternatives=2, tasks=10, versions=1, seed=0)
    found, p = design.power({"a": [0.1, -0.1]}, subjects=[20, 80]), 1 / (1 + np.exp(-0.2))
    assert found.at[(80, "a=x"), "se"] == pytest.approx(0.5 / np.sqrt(800 * p * (1 - p)))
    assert found.at[(80, "a=x"), "power"] == pytest.approx(0.8037, abs=1e-3)
    assert design.power({}, subjects=50)["power"].tolist() == pytest.approx([0.05] * 2)


@pytest.mark.slow
def test_the_spread_is_that_of_people_s_worths():
    design = bp.design_choices(LEVELS, tasks=400, versions=1, seed=0)
    data = design.simulate(WORTHS, subjects=60, spread={"brand": 0.8}, seed=0)
    with any_warnings():
        own = ml(bp.Scale(list(LEVELS), individual=True), data).subjects
    assert own.filter(regex=r"^brand=\w{2,3}$").std().mean() == pytest.approx(
        0.8 * np.sqrt(2 / 3), rel=0.2
    )
    assert own.filter(regex=r"^price=\d+$").std().max() < 0.16


@pytest.mark.slow
def test_people_who_differ_need_a_larger_sample(capsys):
    design = bp.design_choices(LEVELS, tasks=12, versions=10, seed=0)
    alike = design.power(WORTHS, subjects=150, market=MARKET)
    found = design.power(
        WORTHS, subjects=150, spread=1, market=MARKET, runs=2, seed=0, progress=True
    )
    # A mean's variance is the spread's share plus about the answers' own.
    expected = np.sqrt(2 / 3 / 150 + alike["se"][:6] ** 2)
    assert (found["se"][:6] / expected).between(0.9, 1.35).all()
    assert (found["margin"][6:] > alike["margin"][6:]).all()
    assert "Simulating" in capsys.readouterr().err


def test_pictures():
    design = bp.design_choices(LEVELS, prohibit=[{"brand": "Abe", "price": 10}], versions=3, seed=0)
    assert bp.plot_design(design).images[0].get_array()[1, 3] == 0
    table = design.power(WORTHS, subjects=[20, 40], market=MARKET)
    drawn = bp.plot_power(table).lines[1].get_xdata()
    assert drawn == pytest.approx(table.loc[40].query("truth != 0")["power"].dropna().to_numpy())
    assert len(bp.plot_power(table, of="margin").get_yticks()) == 2
    plt.close("all")


def test_the_command_s_design_reads_back(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = [(name, *one) for name in LEVELS for one in zip(LEVELS[name], WORTHS[name], strict=True)]
    pd.DataFrame(rows, columns=["feature", "level", "worth"]).to_csv("f.csv", index=False)
    line = "design f.csv --tasks 4 --versions 5 --prohibit brand=Abe,price=10 --out d.csv --seed"
    assert main([*line.split(), "1", "--subjects", "100"]) == 0
    assert "D-efficiency" in (shown := capsys.readouterr().out) and "brand=Zed" in shown
    assert main([*line.split(), "1"]) == 0 and main([*line.split(), "2"]) == 1
    expected = bp.design_choices(
        LEVELS, tasks=4, versions=5, prohibit=[{"brand": "Abe", "price": 10}], worths=WORTHS, seed=1
    )
    assert pd.read_csv("d.csv").to_numpy().tolist() == expected.table.to_numpy().tolist()
    answers = pd.DataFrame(np.ones((5, 4), int), columns=list("abcd")).assign(
        version=range(1, 6), a=3
    )
    assert (
        bp.Choices.from_design("d.csv", answers, item=list(LEVELS), chosen=list("abcd")).n_judgments
        == 20
    )
    assert main(["design", "d.csv"]) == 0
    pd.DataFrame({"item": list("abcde")}).to_csv("i.csv", index=False)
    assert (
        main(["design", "i.csv", "--pairs", "--out", "p.csv"]) == 0
        and len(pd.read_csv("p.csv")) == 10
    )
    assert main(["design", "i.csv", "--none", "--out", "m.csv"]) == 1
    assert "--none does not apply to a MaxDiff" in capsys.readouterr().err


def test_the_command_takes_levels_as_its_file_spells_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(
        {"item": list("ab"), "fee": ["1.50", "2.00"], "price": ["$1,000", "$2,000"]}
    )
    table.to_csv("f.csv", index=False)
    line = ["design", "f.csv", "--versions", "2", "--out", "d.csv"]
    assert main(line) == 1 and "but also 'fee', 'price'" in capsys.readouterr().err
    table.rename(columns={"item": "dish"}).to_csv("f.csv", index=False)
    assert main([*line, "--prohibit", "price=$1,000,fee=1.50"]) == 0
    assert pd.read_csv("d.csv").query("fee == 1.5 and price == '$1,000'").empty
