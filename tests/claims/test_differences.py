"""Claims about who differs, against what is known of simulated studies."""

import numpy as np
import pandas as pd
import pytest
import support
from conjoint import PRODUCT_FEATURES, PRODUCT_SCORE, PRODUCTS, SHARED_SCORES, product_choices
from support import any_warnings, assert_claim_near, ml, of_kind, text_of

import bayespref as bp


@pytest.mark.slow
def test_segments_are_told_by_what_sets_them_apart(rich_and_poor):
    model = bp.Scale(PRODUCT_FEATURES, ["income", "coin"], segments=2)
    found = bp.findings(bp.optimize(model, rich_and_poor, seed=0))
    assert_claim_near(of_kind(found, "size")[(2,)], 1 / 3)
    assert list(of_kind(found, "segment")) == [(1, "price", 2), (2, "price", 2)]
    assert "Segment 1 cares more for lower price than segment 2 does" in text_of(found)
    assert "Segment 2 cares less for lower price than segment 1 does" in text_of(found)
    (link,) = of_kind(found, "link").values()
    way = {1: "less", 2: "more"}[link.about[1]]
    assert f"income “high” are {way} often in segment {link.about[1]}" in link.text
    assert ("coin",) in of_kind(found, "unsettled")


def test_segments_of_people_who_are_alike_get_no_traits():
    with any_warnings():
        fit = bp.optimize(
            bp.Scale(PRODUCT_FEATURES, segments=2),
            product_choices(SHARED_SCORES, n_tasks=10),
            seed=0,
        )
    found = bp.findings(fit)
    assert not {"segment", "membership"} & set(found["kind"])
    assert "do not settle that segment 1 differs from segment 2" in text_of(found)


@pytest.mark.parametrize(
    "feature, words",
    [
        ("income", "income “high” care less for lower price than those with “low”"),
        ("age", "higher age care less for lower price than those with lower age"),
    ],
)
def test_a_link_has_its_direction(rich_and_poor, feature, words):
    model = bp.Scale(PRODUCT_FEATURES, [feature, "coin"], item_residual=False)
    found = bp.findings(bp.optimize(model, rich_and_poor))
    assert list(of_kind(found, "link")) == [(feature, "price", 2)] and words in text_of(found)
    assert "no clear link between preferences and coin" in text_of(found)


def test_a_feature_is_not_linked_for_another_s_sake(rich_and_poor):
    """Age goes with income, and only income matters."""
    people = rich_and_poor.subject_table.select("income", rich_and_poor.subjects).to_frame()
    people["age"] = 10 * (people["income"] == "high") + 8 * np.random.default_rng(1).normal(size=90)
    data = bp.Choices(rich_and_poor.to_frame(), items=PRODUCTS, subjects=people)
    found = bp.findings(bp.optimize(bp.Scale(PRODUCT_FEATURES, ["age", "income"]), data))
    assert [about[0] for about in of_kind(found, "link")] == ["income"]


def test_segments_are_told_apart_by_whether_they_would_buy():
    none = np.where(np.arange(80) % 4, -4.0, 0)
    table = support.simulated_choices(
        np.c_[SHARED_SCORES, none], np.random.default_rng(0), n_tasks=60
    )
    table = table.join(PRODUCTS, on="item").fillna({"brand": "none", "wifi": 0, "price": 0})
    data = bp.Choices(table, item=PRODUCT_FEATURES, none={"brand": "none"})
    found = bp.findings(
        ml(bp.Scale(PRODUCT_FEATURES, segments=2), data), market=PRODUCTS.iloc[[0, 8]]
    )
    for segment, true_none in enumerate([-4, 0], 1):
        truth = 1 / (1 + np.exp(PRODUCT_SCORE[[0, 8]] - true_none).sum())
        assert_claim_near(of_kind(found, "none")[(segment,)], truth)


def test_people_are_divided_only_where_they_are():
    side = np.where(np.arange(60) % 2, 2, -2)
    data = product_choices(PRODUCT_SCORE + np.outer(side, PRODUCTS["wifi"]), n_tasks=15)
    with any_warnings():
        post = bp.sample(
            bp.Scale(PRODUCT_FEATURES, individual=True), data, seed=0, chains=2, draws=150
        )
    divided = of_kind(bp.findings(post), "divided")
    assert list(divided) == [("wifi",)]
    assert_claim_near(divided[("wifi",)], 0.5)


def test_descriptors_outside_the_model_are_correlated_with_preference():
    fit = bp.optimize(bp.Scale(), product_choices(SHARED_SCORES, PRODUCTS.assign(batch=1.0)))
    ((about, driver),) = of_kind(bp.findings(fit), "driver").items()
    assert about == ("price",) and "those with lower price are preferred" in driver.text
    assert driver.estimate == pytest.approx(PRODUCTS["price"].corr(fit.items["score"]), abs=0.005)


def test_a_link_does_not_depend_on_what_the_groups_are_called():
    is_fan = np.arange(80) % 2 == 0
    score = PRODUCT_SCORE + np.outer(is_fan, PRODUCTS["brand"] == "Acme")
    found = []
    for names in (["a", "b"], ["b", "a"]):
        data = product_choices(score, subjects=pd.DataFrame({"group": np.where(is_fan, *names)}))
        fit = bp.optimize(bp.Scale(PRODUCT_FEATURES, ["group"], item_residual=False), data)
        found += of_kind(bp.findings(fit), "link")
    assert found == [("group", "brand", "Acme")] * 2


@pytest.mark.parametrize(
    "model, slope, repeats, phrase",
    [
        (bp.Additive, 0.04, 1, "higher age follow size more consistently"),
        (bp.Additive, 0.04, 5, "higher age give more weight to size, relative to tone"),
        (bp.AdditiveDifference, -0.04, 5, "higher age give less weight to size"),
        (bp.Additive, 0.3, 1, "higher age judge size otherwise"),
    ],
)
def test_a_link_with_shared_effects_is_told_as_a_weight(model, slope, repeats, phrase):
    people = support.subject_table(30)
    items = support.item_table(9)
    size = items["size"].map({"S": -1, "M": 0, "L": 1})
    score = np.outer(1 + slope * (people["age"] - 40), size) + (items["tone"] == "a").to_numpy()
    table = support.simulated_pairs(score, np.random.default_rng(0), repeats=repeats)
    data = bp.Pairs(table, items=items, subjects=people)
    additive = model(["size", "tone"], "none", subject_features=["age", "group"])
    found = bp.findings(bp.optimize(additive, data, seed=0, starts=1))
    assert list(of_kind(found, "link")) == [("age", "size")]
    assert phrase in text_of(found)
    assert "no clear link between the factors' weights and group" in text_of(found)


def test_people_who_are_only_noisier_do_not_weigh_a_factor_less():
    people = support.subject_table(30)
    items = support.item_table(9)
    worth = items["size"].map({"S": -1, "M": 0, "L": 1}) + (items["tone"] == "a")
    score = np.outer(1.2 - 0.04 * (people["age"] - 40), worth)
    table = support.simulated_pairs(score, np.random.default_rng(0))
    data = bp.Pairs(table, items=items, subjects=people)
    model = bp.Additive(["size", "tone"], "none", subject_features=["age"])
    found = bp.findings(bp.optimize(model, data, seed=0, starts=1))
    assert list(of_kind(found, "link")) == [("age",)]
    assert "higher age follow the factors as a whole less consistently" in text_of(found)


@pytest.mark.slow
def test_a_link_with_each_subject_s_effects_names_the_level():
    people = support.subject_table(40)
    items = support.item_table(9)
    rng = np.random.default_rng(0)
    score = np.outer(0.12 * (people["age"] - 30), items["size"] == "M") + rng.normal(size=(40, 9))
    data = bp.Pairs(support.simulated_pairs(score, rng), items=items, subjects=people)
    fit = bp.fit(bp.Additive(["size", "tone"], "effects", subject_features=["age"]), data, seed=0)
    assert list(of_kind(bp.findings(fit), "link")) == [("age", "size", "M")]
