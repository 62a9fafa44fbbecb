"""Comparing fits of the same data."""

import numpy as np
import pandas as pd
import pytest
import support
from conjoint import ALIKE, FEATURES, read, study
from scipy import stats
from scipy.special import betaln
from support import any_warnings, ml, simulated_pairs
from waves import pairs_in_waves

import bayespref as bp

RNG = np.random.default_rng(0)
SCORE = 1.3 * RNG.normal(size=(12, 2)) @ RNG.normal(size=(2, 6))
JUDGED = simulated_pairs(SCORE, RNG, repeats=4)


@pytest.fixture(scope="module")
def data():
    return bp.Pairs(JUDGED, **support.features_for(SCORE))


def test_estimates_are_ranked_and_nested_ones_tested(data):
    models = {
        "price": bp.Scale(item_features=["price"]),
        "free": bp.Scale(),
        "by age": bp.Scale(subject_features=["age"]),
        "probit": bp.Scale(link="probit", order_effect=True),
    }
    fits = {name: ml(model, data) for name, model in models.items()}
    table = bp.compare(fits)
    assert table["aic"].is_monotonic_increasing and table.loc["free", "bic"] == fits["free"].bic
    assert table["against"].dropna().to_dict() == {"free": "price", "by age": "free"}
    gain = 2 * (fits["by age"].loglik - fits["free"].loglik)
    assert table.loc["by age", "chi_square"] == pytest.approx(gain)
    assert np.isnan(table.loc["by age", "p_value"])
    assert table.loc["by age", "caveat"] == "subjects differ more than the model allows"
    anonymous = bp.Pairs(data.to_frame().drop(columns="subject"), items=data.item_table.table.frame)
    tested = bp.compare({name: ml(models[name], anonymous) for name in ("price", "free")})
    assert tested.loc["free", "p_value"] == pytest.approx(
        stats.chi2.sf(2 * (fits["free"].loglik - fits["price"].loglik), 4), rel=1e-3
    )
    assert bp.compare(fits, penalty=3).loc["free", "aic"] == pytest.approx(fits["free"].aic + 5)


def test_ml_is_nested_whatever_is_said_of_residuals_and_bends(data):
    small = ml(bp.Scale(["price"], linear=["price"]), data)
    large = ml(bp.Scale(item_residual=False), data)
    table = bp.compare({"small": small, "large": large, "map": bp.optimize(bp.Scale(), data)})
    assert table["against"].dropna().to_dict() == {"large": "small"}


def test_one_call_compares_dimensions_with_the_caveat(data):
    with any_warnings():
        table, fits = bp.compare_dims(
            bp.Vector(dims=3), data, method="ml", seed=0, starts=3, penalty=3
        )
    assert table.index[0] == 2 and [fit.model.dims for fit in fits.values()] == [1, 2, 3]
    assert (
        "reject too often" in table.loc[3, "caveat"]
        and "grow with the subjects" in table.loc[3, "caveat"]
    )
    assert table["p_value"].isna().all() and table.loc[3, "chi_square"] > 0


@pytest.mark.slow
def test_individual_differences_help_with_tasks_but_not_with_strangers(data):
    fits = {"pooled": bp.Scale(), "map": bp.Vector(link="logit")}
    fits = {name: bp.sample(model, data, seed=0) for name, model in fits.items()}
    with any_warnings():
        loo, by_task, by_subject = (
            bp.compare(fits, **how) for how in ({}, {"folds": 4}, {"folds": 3, "by": "subject"})
        )
    assert loo.index[0] == by_task.index[0] == "map"
    assert by_task.loc["map", "elpd"] == pytest.approx(loo.loc["map", "elpd"], rel=0.06)
    assert loo.loc["pooled", "difference"] < -5 * loo.loc["pooled", "difference_se"]
    assert by_subject.loc["map", "elpd"] < loo.loc["pooled", "elpd"]


def test_only_like_is_compared_with_like(data):
    fit = ml(bp.Scale(), data)
    shuffled = ml(bp.Scale(link="probit"), bp.Pairs(JUDGED.sample(frac=1, random_state=0)))
    assert len(bp.compare([fit, shuffled])) == 2
    for other, message in [
        (ml(bp.Scale(), bp.Pairs(JUDGED.iloc[1:])), "different data"),
        (ml(bp.OrderStatistics(), data), "not a probability"),
        (bp.sample(bp.Scale(), data, seed=0), "cannot be compared"),
    ]:
        with pytest.raises(bp.DataError, match=message):
            bp.compare({"one": fit, "other": other})
    with pytest.raises(ValueError, match="folds to posteriors"):
        bp.compare([fit], folds=3)


def test_one_ranking_cannot_be_left_out_and_its_picks_are_the_sample():
    data = bp.Rankings(
        pd.DataFrame({"item": range(9), "rank": [3, 1, 4, 5, 9, 2, 6, 8, 7]}),
        items=support.item_table(),
    )
    model = bp.Scale(["price"])
    fit = ml(model, data)
    assert fit.bic == pytest.approx(fit.deviance + np.log(8))
    with pytest.raises(bp.DataError, match="single ranking"):
        bp.compare([bp.sample(model, data, seed=0)])
    with pytest.raises(bp.DataError, match="single ranking"):
        bp.compare_dims(bp.Vector(), data)


@pytest.mark.slow
def test_fits_of_the_same_choices_compare_however_items_are_described():
    brief = bp.Choices(ALIKE, item=["price"])
    full = read(ALIKE.sample(frac=1, random_state=0))
    pairs = {"brief": (bp.Scale(["price"]), brief), "full": (bp.Scale(FEATURES), full)}
    assert bp.compare({name: ml(*pair) for name, pair in pairs.items()}).at["full", "df"] == 3
    posts = {name: bp.sample(*pair, seed=0) for name, pair in pairs.items()}
    alike = posts | {"brief": bp.sample(bp.Scale(["price"]), full, seed=0)}
    columns = ["difference", "difference_se"]
    np.testing.assert_allclose(bp.compare(posts)[columns], bp.compare(alike)[columns], atol=0.5)
    with pytest.raises(bp.DataError, match="different data"):
        bp.compare({"one": ml(*pairs["full"]), "other": ml(bp.Scale(FEATURES), read(study(1)[0]))})


def test_dimensions_are_compared_with_their_stress():
    rng = np.random.default_rng(0)
    table = support.simulated_proximities(-support.distances(rng.normal(size=(9, 2))), rng)
    data = bp.Proximities(table, kind="dissimilarity")
    found, fits = bp.compare_dims(bp.Distance(2), data, method="map", seed=0)
    assert found.at[2, "stress"] == fits[2].stress < found.at[1, "stress"] / 3


@pytest.mark.slow
def test_whole_subjects_predicted_jointly_show_that_they_differ():
    """Each subject's chance of picking a is nearly uniform, so their wins are beta-binomial."""
    rng = np.random.default_rng(0)
    wins = rng.binomial(12, rng.random(60))
    table = pd.DataFrame({"subject": np.arange(120) // 2, "first": "a", "second": "b"})
    table = table.assign(outcome=["first", "second"] * 60, count=np.c_[wins, 12 - wins].ravel())
    models = {"pooled": bp.Scale(), "own": bp.Scale(individual=True)}
    fits = {name: bp.sample(model, bp.Pairs(table), seed=0) for name, model in models.items()}
    assert "one judgment at a time" in bp.compare(fits, folds=2, by="subject")["method"].iloc[0]
    elpd = bp.compare(fits, folds=2, by="subject", joint=True)["elpd"]
    assert elpd["own"] == pytest.approx(betaln(wins + 1, 13 - wins).sum(), abs=6)
    assert elpd["pooled"] < elpd["own"] - 50
    with pytest.raises(ValueError, match='by="subject"'):
        bp.compare(fits, folds=2, joint=True)


@pytest.mark.slow
def test_aic_does_not_take_other_people_in_each_wave_for_drift():
    def gain(change, seed):
        data = bp.Pairs(pairs_in_waves(change, spread=1.2, seed=seed), time="wave")
        fits = {drift: bp.optimize(bp.Scale(drift=drift), data) for drift in (True, False)}
        table = bp.compare(fits)
        assert np.isnan(table.at[True, "bic"]) and "BIC" not in str(fits[True].summary())
        with pytest.raises(bp.DataError, match="these scores drift"):
            _ = fits[True].g_squared
        return table.at[False, "aic"] - table.at[True, "aic"]

    assert np.mean([gain(0, seed) for seed in range(6)]) < 4
    assert gain(3, 0) > 20
