"""Tests of `bayespref.models.scoring`: a team scores the sum of its members. All are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, log_expit
from support import TEAMS, centred, item_table, ml, simulated_teams

import bayespref as bp
from bayespref.models.problem import Problem

SCORE = np.tile(np.linspace(-1, 1, 9), (50, 1))
UNEVEN = simulated_teams(SCORE, np.random.default_rng(0), 400, is_uneven=True)
EVEN = simulated_teams(SCORE, np.random.default_rng(1), 200)


def line_ups(table):
    """Matches by members: 1 on the first side, and -1 on the second."""
    sides = [np.eye(10)[table[side].fillna(9).astype(int)].sum(1) for side in TEAMS.values()]
    return (sides[0] - sides[1])[:, :9]


def logistic_regression(design, won):
    effects = np.zeros(design.shape[1])
    for _ in range(10):
        chance = expit(design @ effects)
        covariance = np.linalg.inv(design.T * chance * (1 - chance) @ design)
        effects += covariance @ design.T @ (won - chance)
    return effects, covariance


def test_teams_of_any_size_are_a_logistic_regression(tmp_path):
    design = line_ups(UNEVEN)
    won = UNEVEN["outcome"].to_numpy()
    worth, covariance = logistic_regression(design, won)
    ml(bp.Scale(), bp.Pairs(UNEVEN, **TEAMS)).save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(fit.items["score"], centred(worth), atol=1e-3)
    extra = fit.coefficients.loc["extra_member", ["estimate", "se"]]
    np.testing.assert_allclose(extra, [worth.mean(), np.sqrt(covariance.mean())], atol=1e-3)
    chance = expit(design @ worth)
    np.testing.assert_allclose(fit.predict(fit.data)["p_first"], chance, atol=1e-3)
    by_subject = pd.DataFrame(design * (won - chance)[:, None]).groupby(UNEVEN["subject"]).sum()
    influence = centred(by_subject @ covariance)
    expected = np.sqrt(np.sum(influence**2, axis=0) * 50 / 49)
    np.testing.assert_allclose(fit.with_errors("subject").items["se"], expected, rtol=0.01)


def test_features_add_up_over_a_team():
    items = item_table()
    design = line_ups(UNEVEN) @ np.c_[np.ones(9), centred(items["price"])]
    effects = logistic_regression(design, UNEVEN["outcome"].to_numpy())[0]
    fit = ml(bp.Scale(["price"]), bp.Pairs(UNEVEN, **TEAMS, items=items))
    found = fit.coefficients.loc[["extra_member", "beta[price]"], "estimate"]
    np.testing.assert_allclose(found, effects, atol=1e-3)
    assert fit.loglik == pytest.approx(
        log_expit(design @ effects * (2 * UNEVEN["outcome"] - 1)).sum()
    )


def test_the_slots_design_sums_the_members_cells():
    problem = Problem(bp.Scale(), bp.Pairs(UNEVEN, **TEAMS), "ml")
    sums = [np.sum(2.0 ** team[team >= 0]) for team in problem.tasks.team]
    np.testing.assert_array_equal(problem.slot_design @ 2.0**problem.cells.item, sums)


def test_partners_who_never_part_cannot_be_told_apart():
    table = EVEN.assign(a4=None, b4=None)
    for side, names in zip("ab", TEAMS.values(), strict=True):
        table.loc[(table[names] == 4).any(axis=1), f"{side}4"] = 9
    sides = {"first": [*TEAMS["first"], "a4"], "second": [*TEAMS["second"], "b4"]}
    data = bp.Pairs(table, **sides)
    with pytest.raises(bp.DataError, match="do not tell apart the scores of '4', '9', as"):
        ml(bp.Scale(), data)
    with pytest.warns(bp.FitWarning, match="Only the prior divides"):
        error = bp.optimize(bp.Scale(), data).items["se"]
    assert error[[4, 9]].min() > 1.5 * error.drop([4, 9]).max()


def test_a_member_who_always_wins_has_no_maximum():
    table = EVEN.assign(
        outcome=EVEN["outcome"].mask(line_ups(EVEN)[:, 0] != 0, line_ups(EVEN)[:, 0].clip(0))
    )
    with pytest.raises(bp.DataError, match="the teams of '0' always won"):
        ml(bp.Scale(), bp.Pairs(table, **TEAMS))


@pytest.mark.parametrize(
    ("use", "reason"),
    [
        (lambda data: ml(bp.Scale(individual=True), data), "unequal size need one scale"),
        (lambda data: ml(bp.Scale(dispersion="item"), data), "is for single items"),
        (lambda data: ml(bp.OrderStatistics(), data), "needs the rank of each item"),
        (bp.thurstone_case_v, "these are teams"),
        (bp.dominance_counts, "these are teams"),
        (lambda data: ml(bp.Scale(), data).g_squared, "single items"),
        (lambda data: ml(bp.Scale(), data).next_tasks(3), "cannot pick teams"),
        (lambda data: ml(bp.Scale(), bp.Pairs(EVEN, **TEAMS)).predict(data), "an extra member"),
    ],
)
def test_what_teams_cannot_do_is_refused(use, reason):
    with pytest.raises(bp.DataError, match=reason):
        use(bp.Pairs(UNEVEN, **TEAMS))


@pytest.mark.slow
def test_a_posterior_of_teams_is_right_with_weights_and_passes_its_checks():
    table = UNEVEN.assign(w=1 + UNEVEN["subject"] % 3)
    data = bp.Pairs(table, **TEAMS, weight="w")
    post = bp.fit(bp.Scale(), data, seed=1)
    extra = post.coefficients.loc["extra_member"]
    assert abs(extra["estimate"] - 0.7) < 2.5 * extra["sd"] < 0.5
    assert not bp.check(post)["flagged"].any()
    assert post.simulate(data, seed=1).to_frame()["first_2"].equals(data.to_frame()["first_2"])


@pytest.mark.slow
def test_members_of_teams_drift():
    rng = np.random.default_rng(0)
    paths = SCORE[0] + 0.4 * rng.normal(size=(8, 9)).cumsum(0)
    paths = paths - paths.mean(1, keepdims=True)
    table = simulated_teams(paths, rng, 3000, is_uneven=True).rename(columns={"subject": "season"})
    fit = bp.optimize(bp.Scale(), bp.Pairs(table, **TEAMS, time="season"))
    assert fit.coefficients.at["drift", "estimate"] == pytest.approx(0.4, abs=0.12)
    assert fit.coefficients.at["extra_member", "estimate"] == pytest.approx(0.7, abs=0.12)
    assert abs((fit.items["score"] - paths[-1]) / fit.items["se"]).max() < 3
    last = table[table["season"] == 7]
    timed = fit.predict(bp.Pairs(last, **TEAMS, time="season"), level=None)
    np.testing.assert_allclose(fit.predict(bp.Pairs(last, **TEAMS), level=None), timed, atol=1e-6)
