"""Conditional features, features of a task, prohibitions and codebooks, on simulated choices."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support import any_warnings, ml

import bayespref as bp

RNG = np.random.default_rng(0)
N = 3600
TABLE = pd.DataFrame({"subject": np.arange(N) // 36, "task": np.arange(N) // 3})
TABLE["mode"] = RNG.choice(["bus", "car", "rail"], N)
TABLE["code"] = RNG.integers(1, 4, N)
TABLE["wait"] = pd.Series(RNG.integers(5, 30, N)).where(TABLE["mode"] != "car")
TABLE["seat"] = pd.Series(RNG.choice(["first", "none", "second"], N)).where(TABLE["mode"] == "rail")
TABLE["code"] = TABLE["code"].mask((TABLE["mode"] == "bus") & (TABLE["code"] == 3), 1)
_FELT = -0.05 * TABLE["wait"].fillna(0) + (TABLE["seat"] == "first") - 0.3 * TABLE["code"] ** 1.5
_FELT += RNG.gumbel(size=N)
TABLE["chosen"] = _FELT.groupby(TABLE["task"]).transform("max") == _FELT
NAMES = ["mode", "code", "wait", "seat"]
CONDITIONAL = ["wait", "seat"]
CODEBOOK = pd.DataFrame(
    {
        "feature": "code",
        "level": [3, 2, 1],
        "label": ["Peak", "Usual", "Saver"],
        "amount": [9, 4, 2],
    }
)
MARKET = pd.DataFrame([["car", 2, None, None], ["rail", 1, 10, "first"]], ["A", "B"], NAMES)
MODES = {name: TABLE["mode"] == name for name in ("bus", "rail")}
TASK_NAMES = ["brand", "price", "trip"]
TASK_TERMS = ["brand", "price", "price:trip"]


def read(table=TABLE, **options):
    return bp.Choices(table, **{"item": NAMES, "conditional": CONDITIONAL} | options)


def by_hand(**columns):
    """The same choices, with these columns of 0 and 1 or of numbers as their only features."""
    table = TABLE.assign(**{name: column.astype(float) for name, column in columns.items()})
    return ml(bp.Scale(list(columns)), bp.Choices(table, item=list(columns), none=False))


def test_a_conditional_feature_is_its_product_with_where_it_applies():
    fit = ml(bp.Scale(NAMES), read())
    seats = {name: TABLE["seat"] == name for name in ("first", "second")}
    expected = by_hand(**MODES, **seats, code=TABLE["code"], wait=TABLE["wait"].fillna(0))
    assert fit.loglik == pytest.approx(expected.loglik)
    assert_frame_equal(
        *(result.coefficients.loc[["beta[wait]"]] for result in (fit, expected)), rtol=1e-3
    )
    market = pd.DataFrame(
        [[0, 0, 0, 0, 2, 0], [0, 1, 1, 0, 1, 10]], ["A", "B"], expected.model.item_features
    )
    with any_warnings():
        shares = expected.shares(market=market)
    assert_frame_equal(fit.shares(market=MARKET), shares, rtol=1e-3)
    with pytest.warns(bp.FitWarning, match="'wait' never applied where 'mode' is 'car'"):
        fit.shares(market=MARKET.fillna({"wait": 10}))


def test_an_empty_feature_is_refused_unless_it_is_conditional():
    with pytest.raises(bp.DataError, match=r"pass conditional=\['wait', 'seat'\]"):
        bp.Choices(TABLE, item=NAMES)
    with pytest.raises(bp.DataError, match="conditional names 'weight'"):
        read(conditional=[*CONDITIONAL, "weight"])
    with pytest.raises(bp.DataError, match="does not apply to some items"):
        bp.optimize(bp.Additive(["mode", "seat"], "none"), read())
    with pytest.warns(bp.FitWarning, match="no other feature of the model says which"):
        ml(bp.Scale(["wait"]), read())


def test_a_wide_table_may_lack_a_conditional_feature_s_column():
    wide = pd.DataFrame(RNG.integers(1, 9, (200, 5)), columns=["t_a", "t_b", "t_c", "w_a", "w_b"])
    wide["chosen"] = RNG.choice(list("abc"), 200)
    with pytest.raises(bp.DataError, match=r"pass conditional=\['w'\]"):
        bp.Choices.from_wide(wide, features=["t", "w"])
    model = bp.Scale(["alternative", "t", "w"])
    found = ml(model, bp.Choices.from_wide(wide, features=["t", "w"], conditional=["w"]))
    expected = ml(model, bp.Choices.from_wide(wide.assign(w_c=0), features=["t", "w"]))
    assert found.loglik == pytest.approx(expected.loglik)


def test_an_interaction_with_a_prohibited_cell():
    fit = ml(bp.Scale(["mode", "code", "mode:code"]), read(categorical=["code"]))
    cells = bp.Choices(TABLE, item=["mode", "code"])
    assert fit.loglik == pytest.approx(ml(bp.Scale(), cells).loglik) and fit.n_params == 7
    assert "beta[mode=bus:code=3]" not in fit.coefficients.index
    with pytest.warns(bp.FitWarning, match="'mode' was never 'bus' where 'code' is '3'"):
        fit.shares(market=pd.DataFrame({"mode": ["bus", "car"], "code": 3}))
    few = TABLE.assign(mode=TABLE["mode"] == "bus", code=TABLE["code"] == 3)
    with pytest.raises(bp.DataError, match="Too few combinations"):
        ml(bp.Scale(["mode", "code", "mode:code"]), read(few, categorical=["mode", "code"]))


def test_a_slope_for_each_level_that_has_the_number():
    fit = ml(bp.Scale(["mode", "wait", "mode:wait"]), read())
    waits = {f"{name} wait": TABLE["wait"].fillna(0) * is_mode for name, is_mode in MODES.items()}
    expected = by_hand(**MODES, **waits)
    assert fit.loglik == pytest.approx(expected.loglik) and fit.n_params == 4
    slope = fit.coefficients["estimate"][["beta[wait]", "beta[mode=bus:wait]"]].sum()
    assert slope == pytest.approx(expected.coefficients.at["beta[bus wait]", "estimate"], rel=1e-3)


def test_a_codebook_gives_labels_and_amounts(tmp_path):
    ml(bp.Scale(NAMES), read(labels=CODEBOOK)).save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    in_money = TABLE.assign(code=TABLE["code"].map({1: "$2", 2: "$4", 3: "$9"}))
    expected = ml(bp.Scale(NAMES), read(in_money, categorical=["code"]))
    assert list(fit.coefficients.index[3:6]) == [
        f"beta[code={label}]" for label in CODEBOOK["label"]
    ]
    assert_frame_equal(
        fit.willingness_to_pay("code"), expected.willingness_to_pay("code"), rtol=1e-3
    )

    def log_odds(result, price):
        share = result.shares(market=MARKET.assign(code=[price, 2]), level=None)["share"]
        return np.log(share["A"] / share["B"])

    between = 0.8 * log_odds(fit, "Usual") + 0.2 * log_odds(fit, "Peak")
    assert [log_odds(fit, 5), log_odds(expected, "$5.0")] == pytest.approx([between] * 2, rel=1e-3)
    with pytest.raises(bp.DataError, match="studied only from 2 to 9"):
        log_odds(fit, 10)
    with pytest.raises(bp.DataError, match="the model's levels are"):
        log_odds(expected, "€5")
    with pytest.raises(bp.DataError, match="the model's levels are"):
        log_odds(ml(bp.Scale(NAMES), read(categorical=["code"])), 2.5)
    held = ml(bp.Scale(NAMES, monotone={"code": "decreasing"}), read(labels=CODEBOOK))
    assert held.loglik == pytest.approx(fit.loglik, abs=1e-3)


def test_a_unit_in_a_market_s_number_is_named():
    with any_warnings(), pytest.raises(bp.DataError, match=r"'B' has '\$1.5'.*without a unit"):
        ml(bp.Scale(NAMES), read()).shares(market=MARKET.assign(code=["2", "$1.5"]))


def test_a_codebook_labels_items_and_subjects_once():
    table = pd.DataFrame(
        {"subject": [1, 1, 2], "first": [1, 2, 3], "second": [2, 3, 1], "outcome": "first"}
    )
    rows = [
        ("item", 1, "tea"),
        ("item", 2, "milk"),
        ("item", 3, "ale"),
        ("age", 1, 2),
        ("age", 2, 4),
    ]
    codebook = pd.DataFrame(rows, columns=["feature", "level", "label"])
    items = pd.DataFrame({"item": [1, 2, 3], "sugar": [5, 6, 7]})
    data = bp.Pairs(
        table.assign(age=table["subject"]), labels=codebook, items=items, subjects=["age"]
    )
    assert data.to_frame()["first"].tolist() == ["tea", "milk", "ale"]
    assert data.item_table.select("sugar", data.items).to_dict() == {"ale": 7, "milk": 6, "tea": 5}
    wide = pd.DataFrame({1: [1, 2], 2: [2, 1], "age": [1, 1]})
    ranks = bp.Rankings.from_wide(wide, labels=codebook, subjects=["age"])
    assert list(ranks.items) == ["milk", "tea"]
    assert list(ranks.subject_table.select("age", ranks.subjects)) == ["2", "2"]


@pytest.mark.parametrize(
    "codebook, words",
    [
        (CODEBOOK[:2], "'1' is not in the codebook"),
        (CODEBOOK.assign(label="Same"), "stands twice"),
        (CODEBOOK.assign(amount=[9, None, 2]), "is no amount"),
        (CODEBOOK.assign(amount=[9, 9, 2]), "two levels have the amount"),
        (CODEBOOK.assign(feature="cod"), "no feature of these data. Did you mean 'code'"),
    ],
)
def test_a_faulty_codebook(codebook, words):
    with pytest.raises(bp.DataError, match=words):
        read(labels=codebook)


@pytest.mark.parametrize(
    "options", [{"individual": True}, {"segments": 2}, {"subject_features": ["w"]}]
)
def test_with_weights_counts_and_a_none_option(options, tmp_path):
    table = TABLE[:1440].assign(w=1 + TABLE["subject"] % 3, count=1 + TABLE["task"] % 2)
    table["chosen"] &= table["task"] % 6 > 0
    data = read(table, labels=CODEBOOK, none="implicit", weight="w", subjects=["w"])
    market = MARKET.assign(code=[3.0, 6.0])
    with any_warnings():
        fit = bp.optimize(bp.Scale([*NAMES, "mode:code"], **options), data, starts=1, seed=0)
        fit.save(tmp_path / "fit.nc")
        assert_frame_equal(
            bp.load(tmp_path / "fit.nc").shares(market=market), fit.shares(market=market)
        )
        assert fit.mean_importance()["importance"].sum() == pytest.approx(1)
        assert not bp.findings(fit, price="code")["text"].str.contains("could not|nan").any()


def test_a_level_that_had_one_price_is_not_repriced_silently():
    table = TABLE.assign(code=TABLE["code"].mask(TABLE["mode"] == "car", 3))
    fit = ml(bp.Scale(["mode", "code", "mode:code"]), bp.Choices(table, item=["mode", "code"]))
    with pytest.warns(bp.FitWarning, match="was always 3 where 'mode' is 'car'"):
        fit.shares(market=MARKET)


def task_study(trips=("work", "leisure"), none=None):
    rng = np.random.default_rng(0)
    row = np.arange(1800)
    table = pd.DataFrame({"subject": row // 30, "task": row // 3, "alternative": row % 3})
    table["brand"] = rng.choice(list("abc"), 1800)
    table["price"] = rng.integers(1, 6, 1800)
    table["trip"] = rng.choice(trips, 600).repeat(3)
    table["at_work"] = table["price"] * (table["trip"] == trips[0])
    felt = (table["brand"] == "a") - 0.8 * table["price"] + 0.5 * table["at_work"]
    felt = (felt + rng.gumbel(size=1800)).to_numpy().reshape(-1, 3)
    is_bought = felt.max(1, keepdims=True) > (rng.gumbel(size=(600, 1)) - 1 if none else -np.inf)
    return table.assign(chosen=1 * ((felt == felt.max(1, keepdims=True)) & is_bought).ravel())


@pytest.mark.parametrize("trips", [("work", "leisure"), (1, 0)])
def test_it_is_the_same_as_a_product_made_by_hand(trips, tmp_path):
    table = task_study(trips)
    by_hand = ["brand", "price", "at_work"]
    expected = ml(bp.Scale(by_hand), bp.Choices(table, item=by_hand))
    wide = table.pivot(
        index=["task", "trip"], columns="alternative", values=[*TASK_NAMES[:2], "chosen"]
    )
    wide = wide.set_axis([f"{name}_{n + 1}" for name, n in wide], axis=1).reset_index()
    for data in (
        bp.Choices(table, item=TASK_NAMES),
        bp.Choices.from_wide(wide, features=TASK_NAMES),
    ):
        ml(bp.Scale(TASK_TERMS), data).save(tmp_path / "fit.nc")
        fit = bp.load(tmp_path / "fit.nc")
        assert (fit.loglik, fit.n_params) == pytest.approx((expected.loglik, expected.n_params))
        assert not fit.coefficients.index.str.startswith("beta[trip").any()
    market = pd.DataFrame(
        {"brand": ["a", "b"], "price": [4, 2], "trip": trips[0], "at_work": [4, 2]}
    )
    np.testing.assert_allclose(fit.shares(market=market), expected.shares(market=market), atol=1e-4)
    with pytest.raises(bp.DataError, match="the same for all the products"):
        fit.shares(market=market.assign(trip=trips))


def test_against_a_none_option_it_has_an_effect_of_its_own():
    data = bp.Choices(task_study(none=True), item=TASK_NAMES, none="implicit")
    listed = ml(bp.Scale([*TASK_NAMES, "price:trip"]), data)
    assert ml(bp.Scale(TASK_TERMS), data).loglik == pytest.approx(listed.loglik)


@pytest.mark.parametrize("options", [{}, {"segments": 2}, {"individual": True}], ids=str)
@pytest.mark.slow
def test_it_is_nothing_to_prefer_or_to_choose(options, tmp_path):
    table = task_study().assign(w=lambda t: 1 + t["subject"] % 2, count=2)
    with any_warnings():
        fit = bp.optimize(
            bp.Scale(TASK_TERMS, **options), bp.Choices(table, item=TASK_NAMES, weight="w"), seed=0
        )
        market = pd.DataFrame({"brand": ["a", "b"], "price": [4, 2], "trip": "work"})
        assert set(fit.best_products(market, level=None)["trip"]) == {"work"}
        assert set(fit.mean_importance(level=None).index) == {"brand", "price"}
        page = bp.report(fit, tmp_path / "r.html").read_text("utf-8")
    about = bp.findings(fit).query("kind != 'caveat'")["about"]
    assert not any("trip" in names for names in about) and "What if?" in page
