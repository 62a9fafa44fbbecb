"""Simulated studies in waves, whose scores change or do not."""

import numpy as np
import pandas as pd
import pytest
from support import ml
from waves import pairs_in_waves

import bayespref as bp
from bayespref.checks.drift import tested_drift as drift_of_solution
from bayespref.results import solution_of


def row(table, model=None, **reading):
    fit = ml(model or bp.Scale(), bp.Pairs(table, time="wave", **reading))
    return bp.check(fit).loc["drift"]


def test_two_items_give_nyblom_s_statistic_and_its_distribution():
    rng = np.random.default_rng(0)
    n = 400
    won = rng.random(n) < np.linspace(0.45, 0.6, n)
    table = pd.DataFrame({"first": "a", "second": "b", "outcome": 1 * won, "wave": np.arange(n)})
    test = drift_of_solution(solution_of(ml(bp.Scale(), bp.Pairs(table, time="wave"))), 20_000, 0)
    nyblom = np.sum(np.cumsum(won - won.mean()) ** 2) / (n**2 * won.var())
    # The Cramer-von Mises distribution has a mean of 1/6, and 5% and 1% above these.
    assert test.observed == pytest.approx(6 * nyblom, rel=0.03)
    assert np.quantile(test.replicated / 6, [0.95, 0.99]) == pytest.approx([0.461, 0.743], rel=0.05)


def test_a_change_is_flagged_with_the_way_to_follow_it():
    table = pairs_in_waves(change=2)
    assert "MAP or fit()" in row(table)["advice"] and "drift=False" not in row(table)["advice"]
    fit = bp.optimize(bp.Scale(drift=False), bp.Pairs(table, time="wave"))
    assert bp.check(fit).at["drift", "advice"].endswith("leave out drift=False.")
    assert not row(pairs_in_waves(change=0))["flagged"]


@pytest.mark.parametrize("n_people", [2, 6])
def test_other_people_in_each_wave_do_not_pass_for_drift(n_people):
    table = pairs_in_waves(change=0, spread=1.5, n_people=n_people, n_each=600 // n_people)
    assert row(table.drop(columns="subject"))["flagged"]
    if n_people == 2:  # So few cannot show it at all.
        with pytest.raises(bp.DataError, match="cannot be tested"):
            row(table)
    else:
        assert not row(table)["flagged"]


def test_a_few_judges_show_a_change_within_themselves():
    table = pairs_in_waves(change=2)
    assert row(table.assign(subject=np.arange(len(table)) % 3))["flagged"]


def test_counts_the_order_of_rows_and_the_unit_of_time_do_not_matter():
    table = pairs_in_waves(change=0.5).drop(columns="subject")
    counted = table.value_counts().reset_index()
    usual = row(table)
    assert row(table[::-1].assign(wave=1000 + 7.5 * table["wave"]))["observed"] == pytest.approx(
        usual["observed"]
    )
    assert row(counted, count="count")["observed"] == pytest.approx(usual["observed"], rel=0.1)


def test_survey_weights_count_as_in_the_likelihood():
    changing = pairs_in_waves(change=3)
    steady = pairs_in_waves(change=0, seed=1)
    table = pd.concat([changing, steady.assign(subject=steady["subject"] + 1000)])
    is_steady = table["subject"] >= 1000
    assert row(table.assign(w=np.where(is_steady, 1, 100)), weight="w")["flagged"]
    assert not row(table.assign(w=np.where(is_steady, 100, 1)), weight="w")["flagged"]


@pytest.mark.parametrize("change", [0, 0.8])
def test_a_conjoint_is_tested_by_its_part_worths(change):
    rng = np.random.default_rng(0)
    task = np.arange(1800) // 3
    table = pd.DataFrame({"subject": task // 10, "task": task, "wave": task // 200})
    table = table.assign(price=rng.random(1800) * 3, size=rng.random(1800))
    felt = table["size"] - (0.3 + change * table["wave"]) * table["price"] + rng.gumbel(size=1800)
    table["chosen"] = felt == felt.groupby(task).transform("max")
    data = bp.Choices(table, item=["price", "size"], time="wave")
    found = bp.check(ml(bp.Scale(["price", "size"]), data)).loc["drift"]
    assert found["flagged"] == bool(change)
    assert ("fit the periods apart" in found["advice"]) == bool(change)


@pytest.mark.slow
def test_only_a_constant_fit_has_the_row_and_its_report_says_so(tmp_path):
    data = bp.Pairs(pairs_in_waves(change=2), time="wave")
    constant = bp.fit(bp.Scale(drift=False), data, seed=1)
    assert bp.check(constant, draws=100).at["drift", "flagged"]
    assert "drift" not in bp.check(bp.fit(bp.Scale(), data, seed=1), draws=100).index
    for n, fit in enumerate([constant, ml(bp.Scale(), data)]):
        bp.report(fit, tmp_path / f"{n}.html")
        assert "The scores change over time" in (tmp_path / f"{n}.html").read_text("utf-8")
