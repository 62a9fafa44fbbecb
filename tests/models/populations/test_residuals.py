"""Items and subjects that vary around what their features predict. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
import support
from scipy import stats

import bayespref as bp

MODEL = bp.Scale(["x"], item_residual=True)


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    x = rng.normal(size=24)
    score = x + rng.normal(size=24)
    table = support.simulated_pairs(np.tile(score, (30, 1)), rng)
    return x, score, bp.Pairs(table, items=pd.DataFrame({"x": x}))


@pytest.fixture(scope="module")
def posterior(study):
    return bp.sample(MODEL, study[2], seed=1)


def test_with_many_answers_it_is_a_regression_on_the_items(study, posterior):
    x, score, _ = study
    line = stats.linregress(x, score)
    row = posterior.coefficients.loc["beta[x]"]
    assert row["estimate"] == pytest.approx(line.slope, abs=0.06)
    assert row["sd"] == pytest.approx(line.stderr, rel=0.15)
    np.testing.assert_allclose(posterior.items["score"], score - score.mean(), atol=0.35)


def test_a_new_item_has_the_residual_s_doubt(study, posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    x = study[0]
    twins = pd.DataFrame({"x": x.mean()}, ["new", "twin"])
    share = loaded.shares(market=twins).loc["new"]
    spread = posterior.coefficients.at["item_spread", "estimate"]
    lead = np.log(share["share_upper"] / (1 - share["share_upper"]))
    assert lead == pytest.approx(1.645 * 2**0.5 * spread, rel=0.1)


def test_counts_are_rows_and_a_none_option_has_no_residual():
    rng = np.random.default_rng(0)
    table = support.simulated_choices(np.tile(rng.normal(size=8), (40, 1)), rng, n_tasks=6)
    table["chosen"] = table["chosen"].astype(int) * (rng.random(240) > 0.25)[table["task"]]
    options = {"none": "implicit", "items": pd.DataFrame({"x": rng.normal(size=8)})}
    twice = pd.concat([table, table.assign(task=table["task"] + 10_000)])
    counted, written = (
        bp.optimize(MODEL, bp.Choices(rows, **options)) for rows in (table.assign(count=2), twice)
    )
    pd.testing.assert_frame_equal(counted.items, written.items, atol=1e-4)
    assert bp.results.solution_of(counted).values["item_residual"][0, -1] == 0
    weighted = bp.Choices(
        table.assign(w=1 + 4 * (table["subject"] % 4 == 0)), weight="w", **options
    )
    post, alike = (
        bp.sample(MODEL, data, seed=1) for data in (weighted, bp.Choices(table, **options))
    )
    assert np.mean(post.items["sd"] / alike.items["sd"]) == pytest.approx(
        1.75**0.5, rel=0.12
    )  # Kish.


def test_subjects_with_the_same_features_get_places_of_their_own():
    rng = np.random.default_rng(0)
    age = np.arange(40) % 2
    items = rng.normal(size=(8, 1))
    place = 2 * age + rng.normal(size=40)
    table = support.simulated_pairs(place[:, None] @ items.T, rng, "probit")
    data = bp.Pairs(table, subjects=pd.DataFrame({"age": age}))
    fit = bp.optimize(bp.Vector(1, subject_features=["age"], individual=True), data, seed=1)
    found = fit.subjects.iloc[:, 0].to_numpy()
    assert abs(np.corrcoef(found[age == 0], place[age == 0])[0, 1]) > 0.85


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda data: bp.Scale(individual=True, item_residual=True), "features"),
        (lambda data: bp.Vector(individual=True, segments=2), "segments"),
        (lambda data: bp.optimize(MODEL, data, method="ml"), "needs a prior"),
    ],
)
def test_what_does_not_go_with_a_residual_is_refused(make, message, study):
    with pytest.raises(ValueError, match=message):
        make(study[2])


@pytest.mark.parametrize("model", [MODEL, bp.Vector(1, ["x"], item_residual=True)], ids=repr)
def test_a_fitted_item_in_a_market_keeps_its_residual(model, study):
    with support.any_warnings():
        fit = bp.optimize(model, study[2], seed=1, starts=1)
        by_label, by_row = (
            fit.shares(market=market, among="fitted")["share"].to_numpy()
            for market in ([0, 1, 2], pd.DataFrame({"x": study[0][:3]}))
        )
        curve = fit.sensitivity(
            pd.DataFrame({"x": study[0][:3]}), 0, "x", study[0][:1], among="fitted"
        )
    np.testing.assert_allclose([by_row, curve["share"]], [by_label, by_label], atol=1e-6)


def test_without_features_the_map_is_that_of_a_scale_with_the_learned_prior(tmp_path):
    table = bp.datasets.table("analgesics")
    table = table.assign(count=1 + table.index % 2, w=1 + table["subject"].factorize()[0] % 2)
    data = bp.Pairs(table, weight="w")
    with support.any_warnings():
        bp.optimize(bp.Scale(item_residual=True), data).save(tmp_path / "fit.nc")
        spread = bp.load(tmp_path / "fit.nc").coefficients.at["item_spread", "estimate"]
        expected = bp.optimize(bp.Scale(prior=bp.Prior(spread)), data).items
    found = bp.load(tmp_path / "fit.nc").items
    np.testing.assert_allclose(found["score"], expected["score"], atol=1e-3)
    assert (found["se"] / expected["se"]).between(0.999, 1.1).all()  # The spread has an error too.
