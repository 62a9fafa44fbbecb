"""Groups and survey weights that a model lacks, against models that have them. Simulated data."""

import numpy as np
import pandas as pd
import pytest
from conjoint import FEATURES, MARKET, WORTH, conditional_logit, read, study, terms
from scipy import stats
from scipy.special import softmax
from support import any_warnings, item_table, ml, mostly_slow, simulated_choices, simulated_ratings
from waves import pairs_in_waves

import bayespref as bp

Z = stats.norm.ppf(0.95)
GAIN = np.array([1.2, 0, 0, 0, 0])


def regions(spread, n_each=80, n_tasks=12, has_none=False):
    """The south likes brand a more, and has a quarter of the north's survey weight."""
    options = {"n_subjects": n_each, "n_tasks": n_tasks, "spread": spread, "has_none": has_none}
    north = study(0, **options)[0].assign(region="north", w=4.0)
    south = study(1, worth=WORTH + GAIN, **options)[0].assign(region="south", w=1.0)
    south[["subject", "task"]] += [n_each, n_each * n_tasks]
    return pd.concat([north, south], ignore_index=True)


def data_of(table, **options):
    return read(table, subjects=["region"], **options)


def gap(fit, **options):
    """The south's lead in the share of A, and its standard error."""
    row = fit.shares(by="region", versus="north", **options).loc["south"].iloc[0]
    return row["difference"], (row["difference_upper"] - row["difference_lower"]) / (2 * Z)


TABLE = regions(0.9)
INDIVIDUAL = {"part-worths": {}, "monotone": {"monotone": {"price": "decreasing"}}}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", mostly_slow(INDIVIDUAL.values(), 2, slow_every=2), ids=INDIVIDUAL
)
def test_a_posterior_s_gap_is_that_of_a_model_that_knows_the_groups(options, tmp_path):
    blind, knowing = (
        bp.approximate(bp.Scale(FEATURES, known, True, **options), data_of(TABLE), seed=0)
        for known in ([], ["region"])
    )
    blind.save(tmp_path / "fit.nc")
    found, error = gap(bp.load(tmp_path / "fit.nc"), market=MARKET)
    expected, expected_error = gap(knowing, market=MARKET)
    assert found == pytest.approx(expected, abs=expected_error / 3)
    assert error == pytest.approx(expected_error, rel=0.2)
    each = blind.shares(market=MARKET, by="subject")["share"].xs("A", level=1)
    assert each[80:].mean() - each[:80].mean() < 0.8 * expected  # Shrinkage hides some.


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", mostly_slow([bp.Scale(individual=True), bp.Vector(dims=2)], 2, slow_every=2), ids=repr
)
def test_so_is_that_of_item_scores(model):
    rng = np.random.default_rng(0)
    is_south = np.arange(120) % 2
    places = np.c_[np.linspace(1, -1, 8), np.cos(np.arange(8) * 2)]
    score = (rng.normal([0.3, 0], 0.7, (120, 2)) + np.outer(is_south, [1, 0])) @ places.T
    subjects = pd.DataFrame({"region": np.where(is_south, "south", "north")})
    data = bp.Choices(simulated_choices(score, rng, 4, 10), subjects=subjects)
    found, error = gap(bp.sample(model, data, seed=0))
    chance = softmax(score, axis=1)[:, 0]
    assert found == pytest.approx(chance[1::2].mean() - chance[::2].mean(), abs=1.5 * error)


@pytest.mark.parametrize(
    "method", [ml, bp.optimize, pytest.param(bp.sample, marks=pytest.mark.slow)]
)
def test_a_pooled_fit_s_groups_are_each_group_s_own_fit(method):
    fit = method(bp.Scale(FEATURES, linear=["price"]), data_of(TABLE), seed=0)
    shares = []
    variance = 0
    for _, table in TABLE.groupby("region"):
        beta, covariance, _ = conditional_logit(terms(table)[:, 1:], table, cluster="subject")
        lead = np.subtract(*terms(MARKET)[:, 1:])
        share = softmax([lead @ beta, 0])[0]
        shares.append(share)
        variance += (share * (1 - share)) ** 2 * lead @ covariance @ lead
    found, error = gap(fit, market=MARKET)
    assert found == pytest.approx(shares[1] - shares[0], abs=0.01)
    assert error == pytest.approx(np.sqrt(variance), rel=0.15)


def test_segments_leave_the_gap_whole():
    with any_warnings():
        segments = bp.optimize(bp.Scale(FEATURES, segments=2), data_of(TABLE), seed=0)
    worths = WORTH + 0.9 * np.random.default_rng(0).normal(size=(10**5, 5)) * [1, 1, 1, 1, 0.4]
    south, north = (
        softmax(w @ terms(MARKET).T, axis=1)[:, 0].mean() for w in (worths + GAIN, worths)
    )
    found, error = gap(segments, market=MARKET)
    assert found == pytest.approx(south - north, abs=1.5 * error) and error < 0.07


@pytest.mark.slow
def test_weights_that_go_with_taste_give_the_weighted_population():
    table = regions(0.9, has_none=True)
    data = data_of(table, weight="w", none={"brand": "nothing"})
    blind, knowing = (
        bp.approximate(bp.Scale(FEATURES, known, individual=True), data, seed=0)
        for known in ([], ["region"])
    )
    found, expected = (fit.coefficients.loc["beta[brand=a]"] for fit in (blind, knowing))
    assert found["estimate"] == pytest.approx(expected["estimate"], abs=expected["sd"] / 2)
    found, expected = (fit.shares(market=MARKET).loc["A"] for fit in (blind, knowing))
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=0.015)


def test_a_count_is_its_rows_and_a_group_s_name_is_nothing():
    twice = pd.concat([TABLE, TABLE.assign(task=TABLE["task"] + 10_000)])
    counted, written = (
        ml(bp.Scale(FEATURES), data_of(table)) for table in (TABLE.assign(count=2), twice)
    )
    assert gap(counted, market=MARKET) == pytest.approx(gap(written, market=MARKET), rel=1e-3)
    renamed = pd.Series(np.repeat(["z", "a"], 80), counted.data.subjects)
    found = counted.shares(market=MARKET, by=renamed, versus="z").at[("a", "A"), "difference"]
    assert found == pytest.approx(gap(counted, market=MARKET)[0], rel=1e-3)


def test_a_small_group_gets_no_interval():
    fit = ml(bp.Scale(FEATURES), data_of(TABLE))
    groups = pd.Series(np.where(np.arange(160) < 4, "few", "many"), fit.data.subjects)
    with pytest.warns(bp.FitWarning, match="left empty for 1 group"):
        shares = fit.shares(market=MARKET, by=groups)
    assert shares["share_lower"].isna().tolist() == [True, True, False, False]


def priced(curves, spread, rng, n_each=120):
    """People choose among three of five prices, with their region's worths for those."""
    region = np.arange(2 * n_each) % 2
    worths = curves[region] * (1 + spread * rng.normal(size=(len(region), 1)))
    table = simulated_choices(worths, rng, 3, 12)
    table["price"] = 10 + 5 * table.pop("item")
    subjects = pd.DataFrame({"region": np.where(region, "south", "north")})
    return bp.Choices(table, item=["price"], subjects=subjects), worths


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (bp.optimize, {}),
        (bp.optimize, {"monotone": {"price": "decreasing"}}),
        (bp.approximate, {"individual": True}),
        pytest.param(
            bp.approximate,
            {"individual": True, "subject_features": ["region"]},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["pooled", "monotone", "individual", "with the region"],
)
def test_a_cliff_that_only_one_group_has_is_kept_whole(method, options):
    curves = np.array([np.linspace(1, -1, 5), [0.9, 0.8, 0.7, -1.0, -1.2]])
    data, worths = priced(curves, 0.2, np.random.default_rng(0))
    fit = method(bp.Scale(["price"], **options), data, seed=0)
    found, error = gap(fit, market=pd.DataFrame({"price": [25, 20]}, ["A", "B"]))
    chance = softmax(worths[:, [3, 2]], axis=1)[:, 0]
    assert found == pytest.approx(chance[1::2].mean() - chance[::2].mean(), abs=2 * error)
    assert error < 0.045


def with_a_favourite(rng, n_subjects=160):
    """The south likes the first item more, for a reason that no feature gives."""
    items = item_table(8)
    is_south = np.arange(n_subjects) % 2
    score = 0.4 * rng.normal(size=(n_subjects, 8)) + np.outer(is_south, 1.5 * np.eye(8)[0])
    subjects = pd.DataFrame({"region": np.where(is_south, "south", "north")})
    chance = softmax(score, axis=1)[:, 0]
    return score, {"items": items, "subjects": subjects}, chance[1::2].mean() - chance[::2].mean()


@pytest.mark.parametrize(
    ("method", "model"),
    [
        (bp.optimize, bp.Scale(["size", "price"])),
        (bp.optimize, bp.Scale(["size", "price"], ["region"])),
        (bp.optimize, bp.Scale(["size", "price"], segments=2)),
        pytest.param(bp.approximate, bp.Scale(["price"], individual=True), marks=pytest.mark.slow),
        pytest.param(bp.sample, bp.Vector(dims=1), marks=pytest.mark.slow),
    ],
    ids=lambda case: repr(case) if isinstance(case, bp.Scale | bp.Vector) else "",
)
def test_so_is_a_group_s_liking_for_one_named_item(method, model):
    rng = np.random.default_rng(0)
    score, tables, expected = with_a_favourite(rng)
    with any_warnings():
        fit = method(model, bp.Choices(simulated_choices(score, rng, 4, 12), **tables), seed=0)
    found, error = gap(fit)
    assert found == pytest.approx(expected, abs=0.05) and error < 0.05


def test_no_finding_puts_that_liking_down_to_a_feature():
    rng = np.random.default_rng(0)
    score, tables, _ = with_a_favourite(rng)
    data = bp.Choices(simulated_choices(score, rng, 4, 12), **tables)
    findings = bp.findings(bp.optimize(bp.Scale(["size", "price"], ["region"]), data))
    assert findings.loc[findings["kind"] == "link", "about"].tolist() == [("region",)]


def test_a_group_that_rates_everything_higher_has_the_same_shares():
    rng = np.random.default_rng(0)
    is_south = np.arange(200) % 2
    items = item_table(8)
    score = 0.5 * (items["price"].to_numpy() - items["price"].mean()) + 1.5 * is_south[:, None]
    subjects = pd.DataFrame({"region": np.where(is_south, "south", "north")})
    data = bp.Ratings(simulated_ratings(score, rng, repeats=1), items=items, subjects=subjects)
    found, error = gap(bp.optimize(bp.Scale(["price"]), data))
    assert abs(found) < 2 * error < 0.06


@pytest.mark.slow
def test_importance_has_no_interval_for_groups_of_other_spreads():
    north = study(0, 120, 12, spread=0.1)[0].assign(region="north")
    south = study(1, 120, 12, spread=2.0)[0].assign(region="south")
    south[["subject", "task"]] += [120, 120 * 12]
    model = bp.Scale(FEATURES, individual=True)
    fit = bp.approximate(model, data_of(pd.concat([north, south], ignore_index=True)), seed=0)
    with pytest.warns(bp.FitWarning, match="vary by other amounts"):
        assert fit.mean_importance(by="region")["importance_lower"].isna().all()
    alike = bp.approximate(model, data_of(TABLE), seed=0).mean_importance(by="region")
    assert alike["importance_lower"].notna().all()


@pytest.mark.slow
def test_groups_of_a_drifting_fit_are_for_its_time_and_must_have_answered_near_it():
    table = pairs_in_waves(change=3, n_people=40)
    is_turned = (table["subject"] % 2 == 1).to_numpy()
    sides = ["first", "second"]
    table.loc[is_turned, sides] = table.loc[is_turned, sides].replace({"c": "e", "e": "c"})
    table = table.assign(group=1 * is_turned, cohort=table["wave"])
    fit = bp.optimize(bp.Scale(), bp.Pairs(table, time="wave", subjects=["group", "cohort"]))
    first_shares = {
        ("c", "e", 3): [0.73, 0.27],
        ("a", "b", 3): [0.95, 0.95],
        ("a", "b", 0): [0.05, 0.05],
    }
    for (first, second, time), truth in first_shares.items():
        shares = fit.shares([first, second], by="group", time=time)["share"]
        assert shares.xs(first, level="item").to_numpy() == pytest.approx(truth, abs=0.08)
    with pytest.raises(bp.DataError, match="gave no answers near the time 3"):
        fit.shares(["a", "b"], by="cohort")
