"""Elasticities, the best product, and shares by other rules, against closed forms. Simulated."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.optimize import brentq
from scipy.special import softmax
from support import any_warnings, ml

import bayespref as bp

LEVELS = {"brand": list("abc"), "wifi": [0, 1], "price": [1, 2, 3, 4, 5]}
WORTHS = {"brand": [0, 0.5, -0.3], "wifi": 0.6, "price": -0.6, "none": -1}
MARKET = pd.DataFrame([["b", 0, 3], ["c", 1, 2]], ["A", "B"], LEVELS)
COST = {"brand": {"a": 0, "b": 1.5, "c": 0.1}, "wifi": 0.2}


def study(spread=None, linear=("wifi", "price"), worths=WORTHS, subjects=120):
    design = bp.design_choices(LEVELS, tasks=10, versions=4, linear=linear, none=True, seed=0)
    return design.simulate(worths, subjects=subjects, spread=spread, seed=0)


@pytest.fixture(scope="module")
def fit():
    return ml(bp.Scale(list(LEVELS)), study())


@pytest.fixture(scope="module")
def post():
    with any_warnings():
        return bp.approximate(
            bp.Scale(list(LEVELS), individual=True), study(0.7), draws=400, seed=0
        )


def share(fit, market, name="A", **options):
    return fit.shares(market=market, level=None, **options).at[name, "share"]


def test_elasticities(fit):
    slope = fit.coefficients.at["beta[price]", "estimate"]
    own, found = share(fit, MARKET), fit.elasticities(MARKET)
    expected = [3 * slope * (1 - own), -3 * slope * own, -3 * slope * own]
    assert found["estimate"].xs("A", level=1).to_numpy() == pytest.approx(expected, rel=1e-4)
    reach = found.at[("A", "A"), "upper"] - found.at[("A", "A"), "estimate"]
    rows = np.array([[0, 1, 0, 0, 3, 0], [0, 0, 1, 1, 2, 0], [0, 0, 0, 0.5, 3, 1]])
    terms = ["brand=a", "brand=b", "brand=c", "wifi", "price"]
    names = [f"beta[{one}]" for one in terms] + [fit.coefficients.index[-1]]
    beta = fit.coefficients.loc[names, "estimate"].to_numpy()
    drawn = np.random.default_rng(0).multivariate_normal(
        beta, fit.covariance.loc[names, names], 9999
    )
    by_hand = 3 * drawn[:, 4] * (1 - softmax(drawn @ rows.T, axis=1)[:, 0])
    assert reach == pytest.approx(1.645 * by_hand.std(), rel=0.03)
    assert list(fit.elasticities(MARKET, "wifi").index.unique(1)) == ["B"]
    with pytest.raises(bp.DataError, match="needs worths between the levels of 'brand'"):
        fit.elasticities(MARKET, "brand")


def test_elasticities_of_people_who_differ(post):
    dearer, cheaper = (MARKET.assign(price=[3 * factor, 2]) for factor in (1.001, 1 / 1.001))
    expected = np.log(share(post, dearer) / share(post, cheaper)) / np.log(1.001**2)
    assert post.elasticities(MARKET).at[("A", "A"), "estimate"] == pytest.approx(expected, rel=0.02)


def test_willingness_to_pay_in_a_market(fit, post):
    plain = fit.willingness_to_pay(reference={"brand": "b"}).loc[["brand=a", "brand=c", "wifi"]]
    found = fit.willingness_to_pay(market=MARKET)
    assert list(found.index) == ["brand=a", "brand=c", "wifi=1"]
    assert found.to_numpy() == pytest.approx(plain.to_numpy(), abs=2e-3)

    def gain(rise):
        return share(post, MARKET.assign(brand=["a", "c"], wifi=1, price=[3 + rise, 2])) - share(
            post, MARKET
        )

    found = post.willingness_to_pay(market=MARKET, item="A", change={"brand": "a", "wifi": 1})
    assert found["estimate"].item() == pytest.approx(brentq(gain, -2, 2), abs=0.02)
    with pytest.warns(bp.FitWarning, match="offsets 'wifi=1' goes beyond the data"):
        fit.willingness_to_pay(market=MARKET.assign(price=[5, 2]))


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["share", "revenue", "profit"])
def test_the_best_products_are_those_of_a_plain_search(fit, goal, monkeypatch):
    def value(row):
        market = pd.concat([MARKET, pd.DataFrame([row], ["new"], LEVELS)])
        each = {
            "share": 1,
            "revenue": row[2],
            "profit": row[2] - COST["brand"][row[0]] - 0.2 * row[1],
        }
        return share(fit, market, "new") * each[goal]

    ranked = sorted(product(*LEVELS.values()), key=value, reverse=True)
    options = {"goal": goal, "cost": COST if goal == "profit" else None}
    found = fit.best_products(MARKET, n_best=30, **options)
    assert list(found[list(LEVELS)].itertuples(index=False)) == ranked
    assert found[goal].tolist() == pytest.approx(list(map(value, ranked)))
    assert found["p_best"].sum() == pytest.approx(1) and found.attrs["exact"]
    barred = fit.best_products(
        MARKET, prohibit=[dict(zip(LEVELS, ranked[0], strict=True))], **options
    )
    assert tuple(barred.iloc[0][list(LEVELS)]) == ranked[1]
    for name, small in (("_MOST_PRODUCTS", 5), ("AT_ONCE", 4), ("_N_STARTS", 3)):
        monkeypatch.setattr(f"bayespref.answers.best_products.{name}", small)
    with pytest.warns(bp.FitWarning, match="too many products to try all 30"):
        assert tuple(fit.best_products(MARKET, **options).iloc[0][list(LEVELS)]) == ranked[0]


def test_the_winner_of_a_dead_heat_is_unsure_and_its_lower_limit_allows_for_luck():
    levels = {f"f{n}": list("abc") for n in range(5)}
    data = bp.design_choices(levels, versions=3, seed=0).simulate({}, subjects=50, seed=0)
    fit, rival = ml(bp.Scale(list(levels)), data), pd.DataFrame(dict.fromkeys(levels, "a"), ["R"])
    best = fit.best_products(rival).iloc[0]
    plain = fit.shares(market=pd.concat([rival, best[list(levels)].to_frame("new").T])).loc["new"]
    assert best["p_best"] < 0.5 and best["share_upper"] == pytest.approx(plain["share_upper"])
    assert best["share_lower"] < plain["share_lower"] - 0.01


@pytest.mark.parametrize(
    "options, words",
    [
        ({"goal": "profit"}, "need each other"),
        ({"goal": "profit", "cost": {"brand": {"a": 1}}}, "cost lacks 'b', 'c'"),
        ({"options": {"colour": ["red"]}}, "not an item feature"),
        ({"options": {"brand": ["z"]}}, "the model's levels are"),
        ({"goal": "revenue", "price": "brand"}, "are no amounts"),
    ],
)
def test_faulty_questions_about_the_best_product(fit, options, words):
    with pytest.raises(ValueError, match=words):
        fit.best_products(MARKET, **options)


def test_shares_by_first_choice(fit, post):
    own = post.idata["posterior"]["part_worth"]
    terms = list(own.coords["item_feature"].values)
    worth = own.values.reshape(-1, len(terms))
    lead = worth[:, terms.index("brand=b")] - worth[:, terms.index("brand=c")]
    lead += worth[:, terms.index("price")] - worth[:, terms.index("wifi")]
    found = post.shares(market=MARKET, rule="first")["share"]
    assert found["A"] <= np.mean(lead > 0) <= found["A"] + found["none"]
    twins = post.shares(market=MARKET.iloc[[0, 0, 1]].set_axis(["A", "copy", "B"]), rule="first")
    assert twins["share"].tolist() == pytest.approx([found["A"] / 2] * 2 + found.tolist()[1:])
    with pytest.raises(bp.DataError, match="everyone has the same first choice"):
        fit.shares(market=MARKET, rule="first")


def test_shares_scaled_to_known_ones(fit, post):
    today, tomorrow = MARKET.assign(share=[20, 80]), MARKET.assign(price=[2, 2])
    for own in (fit, post):
        found, none = own.shares(known=today), share(own, MARKET, "none")
        assert found["share"].tolist() == pytest.approx(
            [0.2 * (1 - none), 0.8 * (1 - none), none], abs=5e-3
        )
        whole = own.shares(market=MARKET, known={"A": 0.1, "B": 0.6, "none": 0.3})
        assert whole.to_numpy() == pytest.approx(np.tile([[0.1], [0.6], [0.3]], 3))
    slope = fit.coefficients.at["beta[price]", "estimate"]
    start = fit.shares(known=today)["share"].to_numpy()
    found = fit.shares(market=tomorrow, known=today)
    assert found["share"].to_numpy() == pytest.approx(softmax(np.log(start) - [slope, 0, 0]))
    with pytest.raises(bp.DataError, match=r"these sum to 0\.5"):
        fit.shares(market=MARKET, known={"A": 0.2, "B": 0.3})
    with pytest.raises(bp.DataError, match="lacks 'B'"):
        fit.shares(market=MARKET, known={"A": 0.2, "C": 0.8})


@pytest.mark.parametrize("options", [{}, {"segments": 2}])
def test_a_copy_s_margin_under_known_shares_is_that_of_the_model_s_constants(options):
    """A copy of A has A's known odds, times e to the mean constant less A's."""
    with any_warnings():
        model = bp.Scale(list(LEVELS), linear=["price"], **options)
        fit = bp.optimize(model, study(), starts=1, seed=0)
        today, three = MARKET.assign(share=[85, 15]), MARKET.iloc[[0, 1, 0]].set_axis(list("ABC"))
        found = fit.shares(market=three, known=today).loc["C"]
        halves = fit.shares(market=three, known=today, subjects=fit.data.subjects[1:]).loc["C"]
    assert halves.to_numpy() == pytest.approx(found.to_numpy(), abs=0.01)
    if options:
        return
    beta = fit.coefficients["estimate"]
    drawn = np.random.default_rng(0).multivariate_normal(beta, fit.covariance, 20000)
    score = drawn @ np.array([[0, 1, 0, 0, 3, 0], [0, 0, 1, 1, 2, 0], [0, 0, 0, 0.5, 3, 1]]).T
    none = softmax(score, axis=1)[:, 2]
    known = np.c_[0.85 * (1 - none), 0.15 * (1 - none)]
    constants = np.log(known) - score[:, :2]
    copy = np.exp(score[:, 0] + constants.mean(1))
    assert found["share_upper"] - found["share"] == pytest.approx(
        1.645 * np.std(copy / (1 + copy)), rel=0.05
    )


def test_no_product_has_two_levels_at_once_or_a_feature_that_does_not_apply(fit):
    table = fit.data.to_frame().join(fit.data.item_table.table.frame, on="item")
    table = table.assign(b=1 * (table["brand"] == "b"), a=1 * (table["brand"] == "a"))
    names = ["a", "b", "wifi", "price"]
    coded = ml(bp.Scale(names), bp.Choices(table, item=names, none={"item": "none"}))
    market = pd.DataFrame([[0, 1, 0, 3], [0, 0, 1, 2]], ["A", "B"], names)
    assert coded.best_products(market)["share"].tolist() == pytest.approx(
        fit.best_products(MARKET)["share"].tolist(), abs=1e-4
    )
    assert "a=1, b=0" in coded.willingness_to_pay(market=market).index
    with pytest.warns(bp.FitWarning, match="'a', 'b' code one feature, and no level had"):
        coded.shares(market=market.assign(a=1))
    table["wifi"] = table["wifi"].where(table["brand"] == "c")
    data = bp.Choices(table, item=list(LEVELS), none={"item": "none"}, conditional=["wifi"])
    partial, market = ml(bp.Scale(list(LEVELS)), data), MARKET.assign(wifi=[None, 1])
    for options in (None, {"wifi": [1]}):
        best = partial.best_products(market, options, n_best=99)
        assert (best["wifi"].notna() == (best["brand"] == "c")).all() and len(best) >= 15
    with pytest.warns(bp.FitWarning, match="None of these products makes a profit"):
        fit.best_products(MARKET, goal="profit", cost=9)


def test_zero_centred_differences(fit, post):
    beta = fit.coefficients["estimate"].to_numpy()
    parts = [beta[:3], beta[3] * np.array([-0.5, 0.5]), beta[4] * np.array([-2, 2])]
    expected = 100 * np.concatenate(parts) / np.mean(list(map(np.ptp, parts)))
    assert fit.zero_centred_differences()["worth"].to_numpy() == pytest.approx(expected)
    found = post.zero_centred_differences(by="subject", level=None)["worth"].unstack()
    assert found.mean().to_dict() == pytest.approx(
        post.zero_centred_differences()["worth"].to_dict()
    )


def test_columns_that_are_one_feature_s_levels_count_as_one(fit):
    table = fit.data.to_frame().join(fit.data.item_table.table.frame, on="item")
    table = table.assign(brand_b=1 * (table["brand"] == "b"), brand_c=1 * (table["brand"] == "c"))
    names = ["brand_b", "wifi", "brand_c", "price"]
    coded = ml(bp.Scale(names), bp.Choices(table, item=names, none={"item": "none"}))
    assert_frame_equal(coded.mean_importance(), fit.mean_importance(), atol=1e-3)
    assert list(coded.mean_importance(combine=False).index) == names
    with pytest.raises(bp.DataError, match="at most one"):
        coded.mean_importance(combine={"x": ["brand_b", "wifi"]})


QUESTIONS = {
    "elasticities": lambda fit, **whom: fit.elasticities(MARKET, **whom),
    "pay": lambda fit, **whom: fit.willingness_to_pay(market=MARKET, **whom),
    "first": lambda fit, **whom: fit.shares(market=MARKET, rule="first", level=None, **whom),
    "known": lambda fit, **whom: fit.shares(
        market=MARKET.assign(wifi=1), known=MARKET.assign(share=0.5), **whom
    ),
    "centred": lambda fit, **whom: fit.zero_centred_differences(**whom),
    "best": lambda fit: fit.best_products(MARKET, goal="revenue", n_best=3).iloc[:, 1:4],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"segments": 2}, {"individual": True}, {"subject_features": ["w"]}]
)
def test_a_count_is_its_rows_with_weights_and_saving(options, tmp_path):
    data = study(1.2, subjects=40)
    table = data.to_frame().join(data.item_table.table.frame, on="item")
    table = table.assign(w=1 + table["subject"] % 2, count=1 + (table["task"] % 3 == 0))
    rows = pd.concat([table, table.query("count == 2").assign(task=lambda t: -t["task"])]).assign(
        count=1
    )
    roles = {"item": list(LEVELS), "none": {"item": "none"}, "weight": "w", "subjects": ["w"]}
    with any_warnings():
        fits = [
            bp.optimize(
                bp.Scale(list(LEVELS), **options), bp.Choices(one, **roles), starts=2, seed=0
            )
            for one in (table, rows)
        ]
        fits[0].save(tmp_path / "fit.nc")
        for name, ask in QUESTIONS.items():
            if name == "first" and "individual" not in options:
                with pytest.raises(bp.DataError, match="would overstate the leader's share"):
                    ask(fits[0])
                continue
            assert_frame_equal(
                ask(bp.load(tmp_path / "fit.nc")), ask(fits[1]), atol=0.02, rtol=5e-3
            )
            if name != "best":
                assert ask(fits[0], by="w").index.names[0] == "w"


@pytest.mark.slow
def test_willingness_to_pay_in_a_market_covers_where_the_price_has_a_kink():
    """The true amount, 1.4, lies on a flat stretch, where a tangent's interval mostly misses."""
    levels = {"wifi": [0, 1], "price": ["$1", "$2", "$3", "$4"]}
    worths = {"wifi": [0, 0.52], "price": [0, -0.5, -0.55, -1.8]}
    design, covered = bp.design_choices(levels, tasks=8, versions=5, seed=0), []
    market = pd.DataFrame([[0, "$1"], [1, "$3"]], ["A", "B"], levels)
    for seed in range(20):
        fit = ml(bp.Scale(list(levels)), design.simulate(worths, subjects=150, seed=seed))
        with warnings.catch_warnings():  # By chance the flat stretch often rises.
            warnings.filterwarnings("ignore", "The share rises")
            found = fit.willingness_to_pay(market=market).iloc[0]
        covered.append(found["lower"] < 1.4 < found["upper"] < 3)
    assert np.mean(covered) >= 0.75
    # At a limit, the change of wifi and price together is only just no gain or no loss.
    for limit in ("lower", "upper"):
        pair = market.assign(wifi=[0, 1], price=["$1", f"${1 + found[limit]}"])
        assert fit.shares(market=pair).at["B", f"share_{limit}"] == pytest.approx(0.5, abs=2e-3)
    # An estimate just short of the dearest level cannot rule out an amount beyond it.
    start = brentq(
        lambda at: share(fit, market.assign(price=[f"${at}", "$3.99"]), "B") - 0.5, 1, 3.99
    )
    with pytest.warns(bp.FitWarning, match="is open at one end"):
        found = fit.willingness_to_pay(market=market.assign(price=[f"${start}", "$3"])).iloc[0]
    assert found["estimate"] == pytest.approx(3.99 - start, abs=1e-3) and found["upper"] == np.inf


def test_known_shares_go_by_label_and_may_give_none_s(fit):
    today = MARKET.assign(share=[20, 80])
    with pytest.raises(bp.DataError, match="Give a product the same label in both"):
        fit.shares(market=MARKET.rename(str.lower), known=today)
    with pytest.warns(bp.FitWarning, match="'b' counts as a newcomer, and 'B' as withdrawn"):
        fit.shares(market=MARKET.rename({"B": "b"}), known=today)
    today = pd.concat([MARKET.assign(share=[10, 20]), pd.DataFrame({"share": [70]}, ["none"])])
    slope = fit.coefficients.at["beta[price]", "estimate"]
    found = fit.shares(market=MARKET.assign(price=2), known=today)["share"]
    assert found.to_numpy() == pytest.approx(softmax(np.log([10, 20, 70]) - [slope, 0, 0]))


@pytest.mark.parametrize("words", [[0, 1], ["no", "yes"], pd.Categorical(["N", "Y"], ["Y", "N"])])
def test_a_prohibition_does_not_make_two_features_one_in_any_order(words):
    design = bp.design_choices(LEVELS, versions=4, prohibit=[{"brand": "b", "wifi": 1}], seed=0)
    data = design.simulate({"brand": [0, 1, -1], "wifi": [0, 1]}, subjects=60, seed=0)
    table = data.to_frame().join(data.item_table.table.frame, on="item")
    table = table.assign(wifi=table["wifi"].astype(int), price=table["price"].astype(int))
    plain = ml(bp.Scale(list(LEVELS)), bp.Choices(table, item=list(LEVELS)))
    for name in "bc":
        table[f"brand_{name}"] = pd.Series(words).array[1 * (table["brand"] == name).to_numpy()]
    for names in (["wifi", "brand_b", "brand_c", "price"], ["brand_b", "brand_c", "wifi", "price"]):
        fit = ml(bp.Scale(names), bp.Choices(table, item=names))
        with any_warnings():
            found = fit.mean_importance(combine=True)["importance"].to_dict()
            assert found == pytest.approx(plain.mean_importance()["importance"].to_dict(), abs=1e-3)
        found, expected = (one.zero_centred_differences()["worth"] for one in (fit, plain))
        assert found["brand=brand_b"] == pytest.approx(expected["brand=b"], abs=0.1)


def test_options_and_prohibitions_as_they_are_written(fit):
    options, cost = {"price": np.arange(1, 2, 0.1), "brand": ["a"]}, pd.Series({"wifi": 0.2})
    prohibit = [{"price": 1.7}, {"brand": "c"}]
    found = fit.best_products(
        MARKET, options, goal="profit", cost=cost, prohibit=prohibit, n_best=99
    )
    assert len(found) == 18 and 1.7 not in set(found["price"])


def test_a_price_whose_worth_has_a_hump_does_not_make_a_loss_worth_paying_for():
    levels = {"brand": list("abc"), "price": ["$1", "$2", "$3", "$4"]}
    worths = {"brand": [0, 0.2, -0.3], "price": [0, 0.8, -0.2, -1.5]}
    data = bp.design_choices(levels, versions=4, seed=0).simulate(worths, subjects=300, seed=0)
    fit, market = ml(bp.Scale(list(levels)), data), {"brand": ["a", "b"], "price": ["$1", "$3"]}
    with pytest.warns(bp.FitWarning) as said:
        found = fit.willingness_to_pay(market=market)["estimate"]
    assert "rises with 'price' on the way to the amount for 'brand=b'" in str(said[-1].message)
    assert np.isnan(found["brand=b"])
    with any_warnings():
        same = fit.willingness_to_pay(market=market, change={"brand": "a"})
    assert np.isnan(found["brand=c"]) and same["estimate"].item() == 0
