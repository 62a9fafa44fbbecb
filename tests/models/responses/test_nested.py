"""Nested logit, on simulated choices whose errors are correlated within brands."""

import numpy as np
import pandas as pd
import pytest
from nested_logit import (
    MARKET,
    NAMES,
    NEST,
    NONE,
    TABLE,
    WORTH,
    errors,
    expected_shares,
    fitted,
    nested_logit,
    study,
)
from support import any_warnings, ml

import bayespref as bp
from bayespref.results import solution_of

MODEL = bp.Scale(NAMES, nests="brand", linear=["price"])
NESTS = [f"nest[{brand}]" for brand in NEST]


def read(table, **options):
    return bp.Choices(table, item=NAMES, **options)


def chances(fit, table):
    return np.concatenate([expected_shares(fit, task) for _, task in table.groupby("task")])


def test_predictions_follow_the_nests_of_new_products_too():
    table = TABLE.head(40).assign(price=lambda table: table["price"] + 0.25 * (table.index % 2))
    expected = chances(fitted(), table)
    np.testing.assert_allclose(fitted().predict(read(table))["p_chosen"], expected)
    found = fitted().evaluate(read(table))
    assert found["log_score"] == pytest.approx(np.log(expected[table["chosen"] == 1]).mean())
    assert found["chance"] == pytest.approx(1 / 4)


@pytest.mark.slow
def test_the_truth_is_recovered_from_a_dual_response():
    fit = ml(MODEL, read(study(n_subjects=2000), would_buy="buy"))
    found = fit.coefficients.loc[["beta[size]", "beta[price]", *NESTS]]
    assert (found["se"] < 0.03).all()
    assert (abs(found["estimate"] - [*WORTH[2:], *NEST.values()]) < 3 * found["se"]).all()


def test_a_dual_response_has_the_chances_of_picking_the_best_felt_score():
    rng = np.random.default_rng(0)
    brands = np.array(list("aab"))
    u = np.array([-1.2, -0.6, -1.0])
    felt = u + errors(np.tile(brands, (200_000, 1)), NEST, rng)
    buys = felt.max(1) > NONE + rng.gumbel(size=len(felt))
    rows = [
        (f"{won} {buy}", n, n == won, buy) for won in range(3) for buy in (0, 1) for n in range(3)
    ]
    table = pd.DataFrame(rows, columns=["task", "item", "chosen", "buy"])
    data = bp.Choices(table, would_buy="buy", items=pd.DataFrame({"brand": brands}))
    response = bp.Scale(nests="brand").response(data, "map")
    score = np.r_[u, NONE][None, data.tasks.item]
    found = np.exp(response.log_likelihood(score, {"nest": np.array([[NEST["a"]]])}, data.tasks))
    expected = np.bincount(2 * felt.argmax(1) + buys) / len(felt)
    np.testing.assert_allclose(found[0], expected, atol=0.004)


@pytest.mark.parametrize(("n_tasks", "count"), [(4000, 1), (1, 4000)])
def test_simulated_choices_follow_the_nests(n_tasks, count):
    table = pd.concat([MARKET] * n_tasks).assign(task=np.arange(n_tasks).repeat(3), count=count)
    tasks = fitted().simulate(read(table.reset_index(), chosen=None), seed=0).tasks
    found = np.bincount(tasks.item, tasks.count[tasks.task] * (tasks.place == 0)) / 4000
    np.testing.assert_allclose(found, expected_shares(fitted(), MARKET), atol=0.025)


@pytest.mark.slow
def test_a_none_option_is_in_no_nest_and_products_may_be_unavailable():
    table = TABLE.assign(chosen=TABLE["chosen"] * (TABLE["buy"] == "yes")).head(1000)
    table["open"] = (table["chosen"] == 1) | (table.index % 7 > 0)
    fit = ml(MODEL, read(table, none="implicit", available="open"))
    score = fit.items["score"]
    nest = dict(zip(NEST, fit.coefficients.loc[NESTS, "estimate"], strict=True))
    table["item"] = [f"{b}, {s}, {p:g}" for b, s, p in table[NAMES].to_numpy()]
    loglik = 0
    for _, task in table[table["open"]].groupby("task"):
        chance = nested_logit(score[[*task["item"], "none"]].to_numpy(), [*task["brand"], ""], nest)
        loglik += np.log(chance[np.argmax([*task["chosen"], 1])])
    assert fit.loglik == pytest.approx(loglik)


@pytest.mark.slow
def test_counts_and_weights_are_repeats_and_the_order_of_rows_is_nothing():
    table = TABLE.assign(n=1 + TABLE["subject"] % 2)
    repeats = table[table["n"] == 2].assign(task=lambda table: table["task"] + 10_000)
    expected = ml(MODEL, read(pd.concat([table, repeats]).sample(frac=1, random_state=0)))
    for options in ({"count": "n"}, {"weight": "n"}):
        found = ml(MODEL, read(table, **options)).coefficients["estimate"]
        np.testing.assert_allclose(found, expected.coefficients["estimate"], atol=1e-4)


@pytest.mark.slow
def test_errors_by_subject_reach_the_coefficients():
    """Each subject makes every choice four times over, which should halve no error."""
    copies = pd.concat([TABLE.assign(task=TABLE["task"] + 1000 * n) for n in range(4)])
    fit = ml(MODEL, read(copies))
    expected = fit.with_errors(cluster="subject").coefficients.loc[NESTS, "se"]
    np.testing.assert_allclose(fit.coefficients.loc[NESTS, "se"], expected, rtol=0.05)
    assert (expected > 1.6 * fit.with_errors(cluster="model").coefficients.loc[NESTS, "se"]).all()


@pytest.fixture(scope="module")
def repelling():
    """Choices by the formula, with a coefficient of 2.5 for brand a."""
    table = study(n_subjects=200)
    u = 0.8 * table["size"].to_numpy() - 0.5 * table["price"].to_numpy()
    tasks = zip(u.reshape(-1, 4), table["brand"].to_numpy().reshape(-1, 4), strict=True)
    chance = np.array([nested_logit(*task, {"a": 2.5}) for task in tasks])
    return read(table.assign(chosen=np.random.default_rng(0).multinomial(1, chance).ravel()))


@pytest.mark.slow
def test_maximum_likelihood_stops_at_plain_logit(repelling):
    with pytest.warns(bp.FitWarning, match="nest 'a' seem no closer substitutes"):
        fit = ml(bp.Scale(NAMES, nests={"brand": [["a"]]}), repelling)
    assert fit.converged
    assert fit.loglik == pytest.approx(ml(bp.Scale(NAMES), repelling).loglik, abs=1e-4)
    estimate, error = fit.coefficients.loc["nest[a]", ["estimate", "se"]]
    assert estimate == pytest.approx(1) and 0.03 < error < 0.2


@pytest.mark.slow
def test_no_draw_has_a_product_gain_from_a_rival_s_price_cut(repelling):
    with pytest.warns(bp.FitWarning, match="nest 'a' seem no closer substitutes"):
        post = bp.fit(bp.Scale(NAMES, nests={"brand": [["a"]]}), repelling, seed=0)
    draws = solution_of(post).values["nest"]
    assert 0.95 < draws.mean() < draws.max() <= 1
    assert post.elasticities(MARKET).loc[("B", "A"), "lower"] > 0


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (lambda table: bp.Rankings(table.assign(rank=[1, 2, 3, 4] * 800), item=NAMES), "Rankings"),
        (lambda table: read(table.assign(chosen=[1, 1, 0, 0] * 800)), "tasks with several"),
        (
            lambda table: read(table.assign(chosen=[1, 0, 0, 0] * 800, worst=[0, 0, 0, 1] * 800)),
            "picks of the worst",
        ),
    ],
)
def test_a_second_pick_is_refused(data, message):
    with pytest.raises(bp.DataError, match=message):
        ml(MODEL, data(TABLE.assign(price=TABLE["price"] + TABLE.index % 4 / 10)))


def test_a_saved_fit_keeps_its_nests(tmp_path):
    fitted().save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert loaded.model == fitted().model
    pd.testing.assert_frame_equal(loaded.coefficients, fitted().coefficients)
    pd.testing.assert_frame_equal(loaded.shares(market=MARKET), fitted().shares(market=MARKET))


@pytest.mark.slow
def test_segments_share_the_coefficients():
    table = study(n_subjects=300)
    is_reversed = table["subject"] % 2 == 1
    table["size"] = table["size"].where(~is_reversed, 1 - table["size"])
    fit = ml(bp.Scale(NAMES, segments=2, nests="brand"), read(table), starts=3)
    found = fit.coefficients.loc[NESTS]
    assert (abs(found["estimate"] - list(NEST.values())) < 3 * found["se"]).all()


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_approximation_of_individual_part_worths_matches_sampling():
    data = read(study(n_subjects=150, spread=0.8, nest={"a": 0.3, "b": 0.6}, seed=1))
    model = bp.Scale(NAMES, individual=True, nests="brand", linear=["price"])
    quick = bp.fit(model, data, seed=1)
    assert quick.is_approximate
    found = quick.coefficients
    with any_warnings():
        expected = bp.sample(model, data, seed=1).coefficients
    assert (abs(found["estimate"] - expected["estimate"]) < 0.25 * expected["sd"]).all()
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.2)


def test_a_coefficient_that_tends_to_zero_gets_no_errors():
    rng = np.random.default_rng(2)
    brand = rng.integers(3, size=(1500, 4))
    price = rng.choice([10, 15, 20, 25], brand.shape)
    # A brand's products share one error, and each further one even harms it.
    felt = rng.gumbel(size=(1500, 3))[np.arange(1500)[:, None], brand] - 0.12 * price
    felt -= 0.5 * (brand[:, :, None] == brand[:, None]).sum(2)
    table = pd.DataFrame(
        {"task": np.arange(6000) // 4, "brand": np.array(list("abc"))[brand.ravel()]}
    )
    table = table.assign(
        price=price.ravel(), chosen=(felt.argmax(1)[:, None] == np.arange(4)).ravel()
    )
    with pytest.warns(bp.FitWarning, match="the nest 'a'.* tends to zero"):
        fit = ml(
            bp.Scale(["brand", "price"], nests="brand"), bp.Choices(table, item=["brand", "price"])
        )
    assert not fit.converged
    assert fit.coefficients["se"].isna().all()
