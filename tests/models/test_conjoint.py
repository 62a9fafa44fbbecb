"""Describing a conjoint study: none, interactions, monotone worths. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from conjoint import FEATURES, WORTH, conditional_logit, read, study, terms
from scipy import stats
from scipy.optimize import minimize
from scipy.special import log_softmax
from support import any_warnings, ml, pairs_table

import bayespref as bp

TABLE = study()[0]
WITH_NONE = study(has_none=True)[0]
X = terms(TABLE)[:, 1:]
NOTHING = {"brand": "nothing"}


def test_the_none_option_has_a_constant_and_no_features():
    is_none = WITH_NONE["brand"] == "nothing"
    x = np.c_[np.nan_to_num(terms(WITH_NONE))[:, 1:], is_none]
    b, _, loglik = conditional_logit(x, WITH_NONE)
    filled = WITH_NONE.fillna({"size": 7, "price": -99})
    for data in (
        read(WITH_NONE, none=NOTHING),
        read(filled, none=NOTHING),
        read(WITH_NONE[~is_none], none="implicit"),
        read(WITH_NONE[~is_none].replace({"chosen": {0: None}}), none="implicit"),
    ):
        fit = ml(bp.Scale(FEATURES), data)
        assert (fit.loglik, fit.n_params) == (pytest.approx(loglik, abs=1e-5), 5)
        assert fit.coefficients.at["beta[price]", "estimate"] == pytest.approx(b[3], abs=1e-4)
        assert list(fit.importance) == FEATURES
    assert fit.predict().index.equals(WITH_NONE.index[~is_none])


@pytest.mark.parametrize("none", [{"alternative": 4}, "implicit"])
def test_the_none_option_in_a_wide_table(none):
    slot = WITH_NONE.index % 4 + 1
    wide = WITH_NONE.assign(slot=slot)[slot < 4].pivot(
        index="task", columns="slot", values=FEATURES
    )
    wide.columns = [f"{name}_{n}" for name, n in wide.columns]
    wide["chosen"] = slot[WITH_NONE["chosen"] == 1] % (4 if none == "implicit" else 5)
    fit = ml(bp.Scale(FEATURES), bp.Choices.from_wide(wide, features=FEATURES, none=none))
    assert fit.loglik == pytest.approx(ml(fit.model, read(WITH_NONE, none=NOTHING)).loglik)


def test_each_subject_has_their_own_none_constant_and_maps_place_it(tmp_path):
    data = read(WITH_NONE, none=NOTHING)
    fit = bp.optimize(bp.Scale(FEATURES, individual=True), data)
    fit.save(tmp_path / "fit.nc")
    share_of_none = WITH_NONE.query("brand == 'nothing'").groupby("subject")["chosen"].mean()
    assert bp.load(tmp_path / "fit.nc").subjects["(none)"].corr(share_of_none) > 0.8
    mapped = bp.optimize(bp.Vector(1, FEATURES), data, starts=1)
    assert "none" in mapped.items.index and len(mapped.feature_correlations()) == 5


@pytest.mark.parametrize(
    "table, options, words",
    [
        (WITH_NONE, {}, "mark it with none="),
        (WITH_NONE.query("brand != 'nothing'"), {}, 'pass none="implicit"'),
        (TABLE, {"none": NOTHING}, "no row whose 'brand' is 'nothing'"),
    ],
)
def test_a_none_option_that_is_not_described(table, options, words):
    with pytest.raises(bp.DataError, match=words):
        read(table, **options)


def test_features_in_the_judgments_table_are_explained():
    table = TABLE.assign(brand=np.tile(list("abc"), len(TABLE) // 3))
    data = bp.Choices(table, item="brand")
    with pytest.raises(bp.DataError, match=r"item=\['brand', 'size', 'price'\]"):
        ml(bp.Scale(FEATURES), data)
    with pytest.raises(bp.DataError, match=r"subjects=\['age'\]"):
        ml(bp.Scale(subject_features=["age"]), data)


AGE = (TABLE["age"] - TABLE["age"].mean()).to_numpy()[:, None]


@pytest.mark.parametrize(
    "term, columns, name",
    [
        ("price:size", X[:, 2:3] * X[:, 3:], "beta[price:size]"),
        ("brand:price", X[:, :2] * X[:, 3:], None),
        ("age:price", AGE * X[:, 3:], "interaction[price, age]"),
        ("brand:age", AGE * X[:, :2], None),
    ],
)
def test_interactions_are_plain_products(term, columns, name):
    b, covariance, loglik = conditional_logit(np.c_[X, columns], TABLE)
    fit = ml(bp.Scale([*FEATURES, term]), read(TABLE))
    assert (fit.loglik, fit.n_params) == (pytest.approx(loglik, abs=1e-5), len(b))
    assert fit.coefficients["se"].gt(0).all()
    if name:
        found = fit.coefficients.loc[["beta[price]", name]]
        np.testing.assert_allclose(found, np.c_[b, np.sqrt(np.diag(covariance))][3:], rtol=2e-3)
    table = bp.compare({"plain": ml(bp.Scale(FEATURES), read(TABLE)), "more": fit})
    assert table.at["more", "df"] == columns.shape[1]


def test_a_subject_s_feature_in_an_interaction_also_moves_the_none_option():
    x = np.c_[np.nan_to_num(terms(WITH_NONE))[:, 1:], WITH_NONE["brand"] == "nothing"]
    loglik = conditional_logit(np.c_[x, x[:, 3:] * WITH_NONE[["age"]].to_numpy() / 50], WITH_NONE)[
        2
    ]
    fit = ml(bp.Scale([*FEATURES, "price:age"]), read(WITH_NONE, none=NOTHING))
    assert (fit.loglik, fit.n_params) == (pytest.approx(loglik, abs=1e-5), 7)


@pytest.mark.parametrize("individual", [False, True])
def test_a_limit_that_the_data_oppose_is_warned_of(individual):
    model = bp.Scale(FEATURES, individual=individual, monotone={"brand": ["a", "b", "c"]})
    with pytest.warns(bp.FitWarning, match="'brand' go against monotone"):
        bp.optimize(model, read(TABLE))


def test_an_interaction_of_levels_treats_them_alike():
    def fitted(table):
        data = read(table, categorical=["price"])
        return bp.optimize(bp.Scale([*FEATURES, "brand:price"]), data).loglik

    assert fitted(TABLE.replace({"brand": {"a": "z"}})) == pytest.approx(fitted(TABLE), abs=1e-4)


@pytest.mark.parametrize(
    "features, words",
    [
        (["brand", "price:brand"], "needs 'price' in item_features"),
        (["price", "price:price"], "two different features"),
        (["price", "size", "price:size", "size:price"], "twice"),
        (["price", "price:__import__('os')"], "no column"),
    ],
)
def test_faulty_interactions(features, words):
    with pytest.raises(bp.DataError, match=words):
        ml(bp.Scale(features), read(TABLE))


def test_a_column_may_have_a_colon_in_its_name():
    data = bp.Choices(TABLE.rename(columns={"price": "p:q"}), item=["p:q"])
    assert list(ml(bp.Scale(["p:q"]), data).coefficients.index) == ["beta[p:q]"]


def test_monotone_ml_is_the_constrained_maximum():
    table = TABLE.assign(price=TABLE["price"].map({1: "$1.25", 2: "$10", 3: "$1.5", 4: "$12"}))
    steps = np.c_[X[:, :3], X[:, 3:] != 1, np.isin(X[:, 3:], [2, 4]), X[:, 3:] == 4]

    def deviance(b):
        return -log_softmax((steps @ b).reshape(-1, 3), axis=1).ravel() @ TABLE["chosen"]

    right = minimize(deviance, np.zeros(6), bounds=[(None, None)] * 3 + [(None, 0)] * 3, tol=1e-12)
    data = read(table, categorical=["price"])
    with pytest.warns(bp.FitWarning, match="holds it level"):
        fit = ml(bp.Scale(FEATURES, monotone={"price": "decreasing"}), data)
    assert fit.converged and fit.loglik == pytest.approx(-right.fun, abs=1e-4)
    assert np.isclose(right.x, 0).any()
    shown = [label.get_text() for label in bp.plot_effects(fit).get_yticklabels()][-4:]
    assert shown == ["price=$1.25", "price=$1.5", "price=$10", "price=$12"]


def test_a_limit_that_does_not_bind_changes_no_maximum():
    free, held = (
        ml(bp.Scale(FEATURES, monotone=monotone), read(TABLE))
        for monotone in (None, {"price": "decreasing"})
    )
    pd.testing.assert_frame_equal(held.coefficients, free.coefficients, atol=1e-4)


def test_monotone_holds_for_every_subject_in_every_draw_and_for_newcomers():
    table, worths = study(n_subjects=40, spread=1.0, worth=WORTH * [1, 1, 1, 1, 1.6])
    monotone = {"price": "decreasing", "brand": ["c", "b", "a"]}
    model = bp.Scale([*FEATURES, "price:age"], individual=True, monotone=monotone)
    with any_warnings():
        post = bp.sample(model, read(table), draws=100, warmup=100, chains=2, seed=0)
    worth = post.idata.posterior["part_worth"]
    assert (worth.sel(item_feature="price") < 0).all()
    assert (worth.isel(item_feature=[0, 1, 2]).diff("item_feature") < 0).all()
    assert post.coefficients.at["beta[price]", "estimate"] == pytest.approx(
        worths[:, 4].mean(), abs=0.25
    )
    assert post.coefficients.at["beta[price]", "estimate"] == pytest.approx(
        post.subjects["price"].mean(), abs=0.06
    )
    free = post.idata.posterior.isel(chain=0, draw=0, free_worth=3, other_free_worth=3)
    age = stats.zscore(table.groupby("subject")["age"].first().to_numpy())
    noise = float(free["free_covariance"]) ** 0.5 * stats.norm.ppf(np.arange(0.0005, 1, 0.001))
    step = np.logaddexp(
        0, np.polyval(free["free_mean"].to_numpy()[::-1], age)[:, None] + noise
    ).mean()
    unit = post.data.item_table.select("price", post.data.items).std(ddof=0)
    assert float(free["beta"].sel(item_feature="price")) == pytest.approx(-step / unit, rel=1e-3)
    asked = pd.DataFrame(
        {"subject": "new", "brand": "a", "size": 0, "price": [1, 2], "age": 90, "w": 1}
    )
    assert post.predict(read(asked, chosen=None), level=0.999)["p_chosen_lower"].iloc[0] >= 0.5


@pytest.mark.parametrize(
    "options, words",
    [
        ({"monotone": {"brand": "increasing"}}, "no known order"),
        ({"monotone": {"brand": ["a", "b"]}}, "lacks 'c'"),
        ({"monotone": {"price": [1, 2]}}, "read as numbers"),
        ({"monotone": {"price": "decrease"}}, "Did you mean 'decreasing'"),
        ({"monotone": {"cost": "decreasing"}}, "not in item_features"),
        ({"monotone": {"price": "decreasing"}, "subject_features": ["age"]}, "individual=True"),
    ],
)
def test_faulty_limits(options, words):
    with pytest.raises(ValueError, match=words):
        bp.optimize(bp.Scale(FEATURES, **options), read(TABLE))


def test_an_ordered_categorical_keeps_its_order_when_saved(tmp_path):
    table = TABLE.astype({"brand": pd.CategoricalDtype(["c", "b", "a"], ordered=True)})
    fit = bp.optimize(bp.Scale(FEATURES, monotone={"brand": "increasing"}), read(table))
    fit.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").coefficients["estimate"][:3].is_monotonic_increasing


def test_several_advantages_match_logistic_regression():
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    sides = rng.random((600, 3)).argsort(1)[:, :2]
    x = np.c_[
        (np.eye(3)[sides[:, 0]] - np.eye(3)[sides[:, 1]])[:, 1:],
        rng.normal(size=(600, 2)) * [500, 1],
    ]
    won = x @ [0.5, -0.5, 0.002, -0.4] + rng.logistic(size=600) > 0
    table = pairs_table(*zip(*sides.T, np.where(won, "first", "second"), strict=True))
    data = bp.Pairs(table.assign(length=x[:, 2], style=x[:, 3]), advantage=["length", "style"])
    fit = ml(bp.Scale(order_effect=True), data)
    right = sm.Logit(won, x).fit(disp=0)
    assert list(fit.coefficients.index) == ["order_effect[length]", "order_effect[style]"]
    np.testing.assert_allclose(fit.coefficients, np.c_[right.params, right.bse][2:], rtol=1e-3)
    np.testing.assert_allclose(fit.predict()["p_first"], right.predict(), atol=1e-4)
    assert "only with order_effect=True" in ml(bp.Scale(), data).summary().notes[0]
    with pytest.raises(bp.DataError, match="need advantage="):
        fit.predict(bp.Pairs(table))
    checks = bp.check(bp.sample(fit.model, data, seed=0), draws=100)
    assert "advantage_wins[length]" in checks.index


@pytest.mark.slow
def test_fits_of_the_same_choices_compare_however_items_are_described():
    brief = bp.Choices(TABLE, item=["price"])
    full = read(TABLE.sample(frac=1, random_state=0))
    pairs = {"brief": (bp.Scale(["price"]), brief), "full": (bp.Scale(FEATURES), full)}
    assert bp.compare({name: ml(*pair) for name, pair in pairs.items()}).at["full", "df"] == 3
    posts = {name: bp.sample(*pair, seed=0) for name, pair in pairs.items()}
    alike = posts | {"brief": bp.sample(bp.Scale(["price"]), full, seed=0)}
    columns = ["difference", "difference_se"]
    np.testing.assert_allclose(bp.compare(posts)[columns], bp.compare(alike)[columns], atol=0.5)
    with pytest.raises(bp.DataError, match="different data"):
        bp.compare({"one": ml(*pairs["full"]), "other": ml(bp.Scale(FEATURES), read(study(1)[0]))})
