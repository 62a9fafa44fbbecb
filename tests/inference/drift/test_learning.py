import numpy as np
import pandas as pd
import pytest
from support import drifting_pairs, random_walks

import bayespref as bp
from bayespref.results import solution_of


def league(drift, seed=0, n_times=8, n_pairs=2400):
    rng = np.random.default_rng(seed)
    return drifting_pairs(random_walks(n_times, 12, drift, rng), n_pairs, rng)


def fitted(table, **roles):
    return bp.optimize(bp.Scale(), bp.Pairs(table, time="time", **roles))


def design_effect(fit):
    return solution_of(fit).problem.item_spread.design_effect


@pytest.mark.slow
@pytest.mark.parametrize("drift", [0, 0.3])
def test_the_approximation_agrees_with_sampling(drift):
    data = bp.Pairs(league(drift), time="time")
    approximate = bp.approximate(bp.Scale(), data, seed=1)
    sampled = bp.sample(bp.Scale(), data, seed=1)
    assert approximate.is_approximate and sampled.diagnostics.ok
    for name in ("items", "coefficients"):
        ours, right = getattr(approximate, name), getattr(sampled, name)
        assert (abs(ours.iloc[:, 0] - right.iloc[:, 0]) < 0.2 * right["sd"]).all()
        assert ours["sd"].to_numpy() == pytest.approx(right["sd"], rel=0.12)


@pytest.mark.slow
def test_results_do_not_hang_on_how_finely_time_is_cut():
    table = league(0.3 / np.sqrt(300), n_times=2400, n_pairs=4000)
    fits = [fitted(table.assign(time=(table["time"] // n + 0.5) * n / 300)) for n in (1, 10, 100)]
    drifts = [fit.coefficients.loc["drift"] for fit in fits]
    assert abs(drifts[0]["estimate"] - 0.3) < 2 * drifts[0]["se"]
    for fit, drift in zip(fits[1:], drifts[1:], strict=True):
        assert abs(drift["estimate"] - drifts[0]["estimate"]) < 0.4 * drift["se"]
        assert (abs(fit.items["score"] - fits[0].items["score"]) < 0.4 * fit.items["se"]).all()


@pytest.mark.slow
def test_the_unit_of_time_rescales_the_drift_alone_and_counts_are_rows():
    table = league(0.3, n_times=4, n_pairs=300)
    usual = fitted(table)
    counted = table.value_counts().reset_index()
    other = fitted(counted.assign(time=100 * counted["time"] - 7))
    np.testing.assert_allclose(other.items, usual.items, atol=0.005)
    drifts = [fit.coefficients.at["drift", "estimate"] for fit in (usual, other)]
    assert drifts[0] == pytest.approx(10 * drifts[1], rel=0.01)


@pytest.mark.slow
def test_subjects_who_repeat_themselves_add_no_certainty():
    table = league(0.3, n_pairs=1500).assign(subject=np.arange(1500) // 3)
    once = fitted(table)
    four_times = fitted(pd.concat([table] * 4, ignore_index=True))
    assert design_effect(once) == 1
    assert design_effect(four_times) == pytest.approx(4, rel=0.12)
    assert four_times.items["se"].to_numpy() == pytest.approx(once.items["se"], rel=0.12)
    assert "by subject" in str(four_times.summary())


@pytest.mark.slow
def test_survey_weights_have_kish_s_design_effect():
    table = league(0.3).assign(subject=np.arange(2400) // 4)
    table["weight"] = np.where(table["subject"] % 4, 1, 6)
    fit = fitted(table, weight="weight")
    assert design_effect(fit) == pytest.approx(fit.data.design_effect, rel=0.15)


@pytest.mark.slow
def test_a_panel_that_repeats_its_answers_in_every_wave_is_one_sample():
    table = league(0, n_times=1, n_pairs=600).assign(subject=np.arange(600) // 6)
    panel = fitted(pd.concat([table.assign(time=wave) for wave in range(5)], ignore_index=True))
    once = bp.optimize(bp.Scale(), bp.Pairs(table))
    assert panel.items["se"].mean() == pytest.approx(once.items["se"].mean(), rel=0.15)
