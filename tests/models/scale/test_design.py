"""None options and interactions in a conjoint study. The data are simulated."""

import numpy as np
import pytest
from conjoint import ALIKE, ALIKE_TERMS, FEATURES, conditional_logit, read, study, terms
from support import ml

import bayespref as bp

WITH_NONE = study(has_none=True)[0]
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
        (ALIKE, {"none": NOTHING}, "no row whose 'brand' is 'nothing'"),
    ],
)
def test_a_none_option_that_is_not_described(table, options, words):
    with pytest.raises(bp.DataError, match=words):
        read(table, **options)


def test_features_in_the_judgments_table_are_explained():
    table = ALIKE.assign(brand=np.tile(list("abc"), len(ALIKE) // 3))
    data = bp.Choices(table, item="brand")
    with pytest.raises(bp.DataError, match=r"item=\['brand', 'size', 'price'\]"):
        ml(bp.Scale(FEATURES), data)
    with pytest.raises(bp.DataError, match=r"subjects=\['age'\]"):
        ml(bp.Scale(subject_features=["age"]), data)


AGE = (ALIKE["age"] - ALIKE["age"].mean()).to_numpy()[:, None]


@pytest.mark.parametrize(
    "term, columns, name",
    [
        ("price:size", ALIKE_TERMS[:, 2:3] * ALIKE_TERMS[:, 3:], "beta[price:size]"),
        ("brand:price", ALIKE_TERMS[:, :2] * ALIKE_TERMS[:, 3:], None),
        ("age:price", AGE * ALIKE_TERMS[:, 3:], "interaction[price, age]"),
        ("brand:age", AGE * ALIKE_TERMS[:, :2], None),
    ],
)
def test_interactions_are_plain_products(term, columns, name):
    b, covariance, loglik = conditional_logit(np.c_[ALIKE_TERMS, columns], ALIKE)
    fit = ml(bp.Scale([*FEATURES, term]), read(ALIKE))
    assert (fit.loglik, fit.n_params) == (pytest.approx(loglik, abs=1e-5), len(b))
    assert fit.coefficients["se"].gt(0).all()
    if name:
        found = fit.coefficients.loc[["beta[price]", name]]
        np.testing.assert_allclose(found, np.c_[b, np.sqrt(np.diag(covariance))][3:], rtol=2e-3)
    table = bp.compare({"plain": ml(bp.Scale(FEATURES), read(ALIKE)), "more": fit})
    assert table.at["more", "df"] == columns.shape[1]


def test_a_subject_s_feature_in_an_interaction_also_moves_the_none_option():
    x = np.c_[np.nan_to_num(terms(WITH_NONE))[:, 1:], WITH_NONE["brand"] == "nothing"]
    loglik = conditional_logit(np.c_[x, x[:, 3:] * WITH_NONE[["age"]].to_numpy() / 50], WITH_NONE)[
        2
    ]
    fit = ml(bp.Scale([*FEATURES, "price:age"]), read(WITH_NONE, none=NOTHING))
    assert (fit.loglik, fit.n_params) == (pytest.approx(loglik, abs=1e-5), 7)


def test_an_interaction_of_levels_treats_them_alike():
    def fitted(table):
        data = read(table, categorical=["price"])
        return bp.optimize(bp.Scale([*FEATURES, "brand:price"]), data).loglik

    assert fitted(ALIKE.replace({"brand": {"a": "z"}})) == pytest.approx(fitted(ALIKE), abs=1e-4)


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
        ml(bp.Scale(features), read(ALIKE))


def test_a_column_may_have_a_colon_in_its_name():
    data = bp.Choices(ALIKE.rename(columns={"price": "p:q"}), item=["p:q"])
    assert list(ml(bp.Scale(["p:q"]), data).coefficients.index) == ["beta[p:q]"]
