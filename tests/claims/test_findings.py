"""Claims against what is known of simulated studies."""

import re
from html import unescape
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import support
from scipy import stats
from support import any_warnings, ml

import bayespref as bp
from bayespref.claims.evidence import Evidence
from bayespref.claims.market import products_of
from bayespref.core.ensembles import Sampled

PRODUCTS = pd.MultiIndex.from_product(
    [["Acme", "Bolt", "Core"], [0, 1], [2.0, 3, 4, 5]], names=["brand", "wifi", "price"]
).to_frame(index=False)
FEATURES, PRICE = list(PRODUCTS), PRODUCTS["price"].to_numpy()
BRAND = PRODUCTS["brand"].map({"Acme": 0, "Bolt": 1, "Core": 0.3}).to_numpy()
SCORE = BRAND + 0.5 * PRODUCTS["wifi"].to_numpy() - PRICE
POOLED, EVERYONE = bp.Scale(FEATURES), np.tile(SCORE, (80, 1))
MARKET = pd.DataFrame({"brand": ["Bolt", "Acme"], "wifi": [1, 0], "price": [3.0, 3]}, ["A", "B"])


def conjoint(score, items=PRODUCTS, n_tasks=40, **options):
    table = support.simulated_choices(score, np.random.default_rng(0), n_tasks=n_tasks)
    return bp.Choices(table, items=items, **options)


def of_kind(found, kind):
    return {row.about: row for row in found[found["kind"] == kind].itertuples()}


def text_of(found):
    return " ".join(found["text"])


def assert_near(row, truth):
    assert row.lower < row.estimate < row.upper
    assert abs(row.estimate - truth) < row.upper - row.lower


@pytest.fixture(scope="module")
def pooled():
    return bp.optimize(POOLED, conjoint(EVERYONE))


def test_a_conjoint_says_what_is_liked_what_matters_and_what_it_is_worth(pooled):
    found = bp.findings(pooled)
    assert list(of_kind(found, "best")) == [("price", 2), ("brand", "Bolt"), ("wifi", 1)]
    assert list(of_kind(found, "most important")) == [("price",)]
    assert_near(of_kind(found, "importance")[("price",)], 3 / 4.5)
    assert_near(of_kind(found, "worth")["brand", "Bolt", "Acme"], 1)
    assert_near(of_kind(found, "worth")["wifi", 1, 0], 0.5)
    for words in ("lower price is preferred", "“Bolt” is worth", "having wifi", "same preferences"):
        assert words in text_of(found)
    assert not (found["probability"] < 0.95).any()


def test_a_saved_fit_has_the_same_findings(pooled, tmp_path):
    pooled.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bp.findings(bp.load(tmp_path / "fit.nc")), bp.findings(pooled))


def test_the_probability_of_a_winner_is_one_less_wald_s_p_value():
    rows = [("a", "b", "first", 62), ("a", "b", "second", 38)]
    found = bp.findings(ml(bp.Scale(), bp.Pairs(support.pairs_table(*rows))))
    z = np.log(62 / 38) / np.sqrt(1 / 62 + 1 / 38)
    best = of_kind(found, "best")[("a",)]
    assert best.probability == pytest.approx(1 - 2 * stats.norm.sf(z), abs=1e-4)
    assert "“a” comes first (98% sure)" in best.text
    assert_near(of_kind(found, "share")[("a",)], 0.62)


def test_a_lead_that_chance_could_give_is_not_settled():
    rows = [("a", "b", "first", 58), ("a", "b", "second", 42)]
    found = bp.findings(ml(bp.Scale(), bp.Pairs(support.pairs_table(*rows))))
    assert not of_kind(found, "best") and "do not settle which item comes first" in text_of(found)


@pytest.mark.parametrize("truth", [np.zeros(6), np.array([9, 9, 0, 0, 0, 0])])
def test_leaders_rarely_leave_out_one_that_ties(truth):
    rng, groups, tied = np.random.default_rng(0), [], set(np.flatnonzero(truth == truth.max()))
    noise = rng.normal(size=(2000, 6))
    for _ in range(400):
        draws = truth + rng.normal(size=6) + noise
        groups.append(set(Evidence(Sampled({"x": draws})).leaders(draws)[0]))
    assert sum(group != tied for group in groups) < stats.binom.ppf(0.99, 400, 0.05)


def test_a_dead_heat_names_both_and_the_last_alone():
    score = np.tile([1, 1, 0, -1.0], (30, 1))
    table = support.simulated_pairs(score, np.random.default_rng(0), repeats=4)
    found = bp.findings(ml(bp.Scale(), bp.Pairs(table)))
    ((about, best),) = of_kind(found, "best").items()
    assert set(about) == {0, 1} and "do not settle which" in best.text
    assert list(of_kind(found, "worst")) == [(3,)]


def test_a_lead_among_people_who_differ_is_judged_by_the_people():
    """Eleven of twenty like one, and each says so fifty times."""
    rows = pd.DataFrame({"subject": np.arange(1000) // 50, "first": "a", "second": "b"})
    table = rows.assign(outcome=np.where(rows["subject"] < 11, "first", "second"))
    assert not of_kind(bp.findings(ml(bp.Scale(), bp.Pairs(table))), "best")
    assert of_kind(bp.findings(ml(bp.Scale(), bp.Pairs(table, subject=None))), "best")


def test_the_price_that_takes_the_most_revenue_was_shown():
    pooled = bp.optimize(bp.Scale(FEATURES, linear=["price"]), conjoint(EVERYONE))
    prices = np.unique(PRICE)
    best = prices[np.argmax(prices / (1 + np.exp(prices - 3 - 1)))]
    found = bp.findings(pooled, market=MARKET.assign(wifi=0))
    assert list(of_kind(found, "price")) == [("A", best)]


@pytest.mark.parametrize("slope, words", [(0.2, "highest.*lie above"), (2, "lowest.*lie below")])
def test_a_best_price_at_an_edge_is_not_named(slope, words):
    fit = bp.optimize(POOLED, conjoint(np.tile(BRAND - slope * PRICE, (80, 1))))
    found = bp.findings(fit, market=MARKET.assign(brand="Acme", price=2.0))
    assert not of_kind(found, "price") and found["text"].str.contains(words).any()


def test_a_price_that_does_not_matter_measures_nothing():
    found = bp.findings(bp.optimize(POOLED, conjoint(np.tile(BRAND, (5, 1)))))
    assert "no worth can be put" in text_of(found) and not of_kind(found, "worth")


def test_money_keeps_its_sign_and_has_no_exponent():
    items = PRODUCTS.assign(price=PRODUCTS["price"].map("${:.0f}0,000".format))
    fit = bp.optimize(POOLED, conjoint(EVERYONE, items, categorical=["price"]))
    worth = of_kind(bp.findings(fit), "worth")["brand", "Bolt", "Acme"]
    assert_near(worth, 10_000)
    assert f"${worth.estimate:,.0f} (${worth.lower:,.0f} to ${worth.upper:,.0f})" in worth.text


def test_codes_are_neither_money_nor_amounts():
    items = PRODUCTS.assign(
        brand=PRODUCTS["brand"].factorize()[0] + 1, wifi=PRODUCTS["wifi"] + 1, price=PRICE - 1
    )
    found = bp.findings(bp.optimize(POOLED, conjoint(EVERYONE, items), method="ml"))
    assert not {"worth", "price"} & set(found["kind"])
    assert ("brand", 3) not in of_kind(found, "best") and ("brand",) in of_kind(found, "withheld")
    assert ("brand", "price") in of_kind(found, "caveat")


def test_a_constraint_is_no_finding():
    model = bp.Scale(FEATURES, monotone={"price": "decreasing"})
    found = bp.findings(bp.optimize(model, conjoint(EVERYONE)))
    assert [about[0] for about in of_kind(found, "best")] == ["brand", "wifi"]
    assert "told which way preference runs in price" in text_of(found)


@pytest.fixture(scope="module")
def rich_and_poor():
    """The rich third mind price less."""
    is_rich = np.arange(90) % 3 == 0
    people = pd.DataFrame({"income": np.where(is_rich, "high", "low"), "coin": np.arange(90) % 2})
    people["age"] = 40 + 20 * is_rich + np.random.default_rng(0).normal(size=90)
    return conjoint(SCORE + np.outer(is_rich, 0.8 * PRICE), subjects=people)


@pytest.mark.slow
def test_segments_are_told_by_what_sets_them_apart(rich_and_poor):
    model = bp.Scale(FEATURES, ["income", "coin"], segments=2)
    found = bp.findings(bp.optimize(model, rich_and_poor, seed=0))
    assert_near(of_kind(found, "size")[(2,)], 1 / 3)
    assert list(of_kind(found, "segment")) == [(1, "price", 2), (2, "price", 2)]
    assert "Segment 1 cares more for lower price than segment 2 does" in text_of(found)
    assert "Segment 2 cares less for lower price than segment 1 does" in text_of(found)
    (link,) = of_kind(found, "link").values()
    way = {1: "less", 2: "more"}[link.about[1]]
    assert f"income “high” are {way} often in segment {link.about[1]}" in link.text
    assert ("coin",) in of_kind(found, "unsettled")


def test_segments_of_people_who_are_alike_get_no_traits():
    with any_warnings():
        fit = bp.optimize(bp.Scale(FEATURES, segments=2), conjoint(EVERYONE, n_tasks=10), seed=0)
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
    model = bp.Scale(FEATURES, [feature, "coin"], item_residual=False)
    found = bp.findings(bp.optimize(model, rich_and_poor))
    assert list(of_kind(found, "link")) == [(feature, "price", 2)] and words in text_of(found)
    assert "no clear link between preferences and coin" in text_of(found)


def test_a_feature_is_not_linked_for_another_s_sake(rich_and_poor):
    """Age goes with income, and only income matters."""
    people = rich_and_poor.subject_table.select("income", rich_and_poor.subjects).to_frame()
    people["age"] = 10 * (people["income"] == "high") + 8 * np.random.default_rng(1).normal(size=90)
    data = bp.Choices(rich_and_poor.to_frame(), items=PRODUCTS, subjects=people)
    found = bp.findings(bp.optimize(bp.Scale(FEATURES, ["age", "income"]), data))
    assert [about[0] for about in of_kind(found, "link")] == ["income"]


def test_segments_are_told_apart_by_whether_they_would_buy():
    none = np.where(np.arange(80) % 4, -4.0, 0)
    table = support.simulated_choices(np.c_[EVERYONE, none], np.random.default_rng(0), n_tasks=60)
    table = table.join(PRODUCTS, on="item").fillna({"brand": "none", "wifi": 0, "price": 0})
    data = bp.Choices(table, item=FEATURES, none={"brand": "none"})
    found = bp.findings(ml(bp.Scale(FEATURES, segments=2), data), market=PRODUCTS.iloc[[0, 8]])
    for segment, own in enumerate([-4, 0], 1):
        truth = 1 / (1 + np.exp(SCORE[[0, 8]] - own).sum())
        assert_near(of_kind(found, "none")[(segment,)], truth)


def test_people_are_divided_only_where_they_are():
    side = np.where(np.arange(60) % 2, 2, -2)
    data = conjoint(SCORE + np.outer(side, PRODUCTS["wifi"]), n_tasks=15)
    with any_warnings():
        post = bp.sample(bp.Scale(FEATURES, individual=True), data, seed=0, chains=2, draws=150)
    divided = of_kind(bp.findings(post), "divided")
    assert list(divided) == [("wifi",)]
    assert_near(divided[("wifi",)], 0.5)


def test_descriptors_outside_the_model_are_correlated_with_preference():
    fit = bp.optimize(bp.Scale(), conjoint(EVERYONE, PRODUCTS.assign(batch=1.0)))
    ((about, driver),) = of_kind(bp.findings(fit), "driver").items()
    assert about == ("price",) and "those with lower price are preferred" in driver.text
    assert driver.estimate == pytest.approx(PRODUCTS["price"].corr(fit.items["score"]), abs=0.005)


def test_a_fit_without_a_maximum_has_no_findings():
    with any_warnings():
        found = bp.findings(ml(bp.Vector(), bp.datasets.vector_synthetic()))
    assert list(found["kind"]) == ["caveat"] and found["text"][0].startswith("No. ")


def test_a_study_in_which_everyone_chose_none_has_no_findings():
    table = PRODUCTS.sample(900, replace=True, random_state=0)
    table = table.assign(task=np.arange(900) // 3, subject=np.arange(900) // 30, chosen=0)
    with any_warnings():
        fit = bp.optimize(POOLED, bp.Choices(table, item=FEATURES, none="implicit"))
    (text,) = bp.findings(fit)["text"]
    assert "none option was chosen every time" in text


def test_without_errors_nothing_is_claimed_and_there_is_a_report(tmp_path):
    data = conjoint(np.tile(SCORE, (400, 1)), n_tasks=3)
    fit = bp.optimize(bp.Scale(FEATURES, individual=True), data, starts=1)
    found = bp.findings(fit)
    assert found["probability"].isna().all() and "no ranges and no findings" in text_of(found)
    assert "no ranges and no findings" in bp.report(fit, tmp_path / "r.html").read_text("utf-8")


def test_a_map_of_likeness_names_its_nearest_and_farthest_pairs():
    points = np.array([[0, 0], [0.1, 0], [1, 1], [2, -1], [4, 2], [1, -2], [3, 0], [2, 2]])
    rng = np.random.default_rng(0)
    table = support.simulated_proximities(-support.distances(points).repeat(5, 0), rng, 0.05)
    fit = bp.optimize(bp.Distance(), bp.Proximities(table, kind="dissimilarity"), seed=0)
    found = bp.findings(fit)
    assert "most alike are “0” and “1”" in of_kind(found, "alike")[0, 1].text
    assert "least alike are “4” and “5”" in of_kind(found, "unlike")[4, 5].text


def test_steps_are_shares_of_the_whole_range_even_if_the_scale_turns_back():
    place, rng = np.array([0, 1, 6, 7, 8, 4.0]), np.random.default_rng(0)
    rows = np.tile(list(combinations(range(6), 4)), (200, 1))
    lead = place[rows] @ [-1, 1, 1, -1]
    outcome = np.where(lead + rng.logistic(size=len(rows)) < 0, "first", "second")
    table = pd.DataFrame(rows, columns=list("abcd")).assign(outcome=outcome)
    fit = bp.optimize(bp.Distance(1, order=list(range(6))), bp.Similarities.from_tetrads(table))
    found = bp.findings(fit)
    assert of_kind(found, "largest step")[1, 2].estimate == pytest.approx(5 / 8, abs=0.1)
    assert "turn back" in of_kind(found, "smallest step")[4, 5].text


def test_the_first_market_has_the_best_distinct_products(analgesic_posterior):
    best = analgesic_posterior.scores.mean().nlargest(3).index
    assert set(products_of(analgesic_posterior, None).index) == set(best)
    fit = bp.optimize(bp.Scale(["brand"]), conjoint(EVERYONE[:20]))
    assert list(products_of(fit, None)["brand"]) == ["Bolt", "Core", "Acme"]


def test_the_first_market_of_many_products_is_varied():
    items = pd.DataFrame({"brand": np.tile(list("abc"), 30), "price": np.linspace(1, 5, 90)})
    data = conjoint(np.tile(-items["price"], (20, 1)), items)
    market = products_of(bp.optimize(bp.Scale(list(items)), data), None)
    assert set(market["brand"]) == set("abc") and market["price"].max() < 3


def test_the_report_prints_an_edited_table(pooled, tmp_path):
    found = bp.findings(pooled)
    edited = pd.concat([found.iloc[1:], pd.DataFrame({"text": ["Launch <b>in May."]})])
    page = bp.report(pooled, tmp_path / "r.html", findings=edited).read_text("utf-8")
    dropped, kept = (found["text"][n].partition(" (")[0] for n in (0, 1))
    assert dropped not in page.partition("Part-worths")[0] and kept in page
    assert "&lt;b&gt;in May" in page
    with pytest.raises(bp.DataError, match="column 'text'"):
        bp.report(pooled, tmp_path / "r.html", findings=found.drop(columns="text"))


def test_the_report_has_the_words_of_the_findings(pooled, tmp_path):
    found = bp.findings(pooled)
    bare = pd.DataFrame(found.to_dict("list"))  # As if it had been read from a file.
    for given in (None, bare):
        page = bp.report(pooled, tmp_path / "r.html", findings=given).read_text("utf-8")
        page = re.sub('<span class="sure">(.*?)</span>', r"(\1)", page)
        text = unescape(re.sub("<[^>]*>", "", page))
        for row in found.itertuples():
            assert (row.text in text) == (row.kind != "importance")  # That has a chart.


def test_subjects_who_stretch_a_map_differently_differ_in_their_weights():
    rng = np.random.default_rng(0)
    weights = np.array([[3, 0.3], [1, 1], [0.3, 3]])
    likeness = -support.distances(rng.normal(size=(8, 2)), weights)
    data = bp.Proximities(support.simulated_proximities(likeness, rng, 0.05), kind="dissimilarity")
    model = bp.Distance(subject_weights=True)
    with any_warnings():
        fit = bp.sample(model, data, chains=2, draws=100, warmup=150, starts=1, seed=0)
    (claim,) = of_kind(bp.findings(fit), "weights").values()
    assert claim.lower > 0.3 and "differ in the share of weight" in claim.text


def test_a_link_does_not_depend_on_what_the_groups_are_called():
    is_fan = np.arange(80) % 2 == 0
    score, found = SCORE + np.outer(is_fan, PRODUCTS["brand"] == "Acme"), []
    for names in (["a", "b"], ["b", "a"]):
        data = conjoint(score, subjects=pd.DataFrame({"group": np.where(is_fan, *names)}))
        fit = bp.optimize(bp.Scale(FEATURES, ["group"], item_residual=False), data)
        found += of_kind(bp.findings(fit), "link")
    assert found == [("group", "brand", "Acme")] * 2


def test_an_interaction_limits_what_is_said(rich_and_poor):
    model = bp.Scale([*FEATURES, "wifi:income", "price:brand"])
    text = text_of(bp.findings(bp.optimize(model, rich_and_poor)))
    assert "price and brand interact" in text and "between the worth of wifi and income" in text


@pytest.mark.parametrize("names", [["log_price"], ["price", "price_sq"]])
def test_a_transformed_price_is_not_taken_for_money(names):
    items = PRODUCTS.assign(log_price=np.log(PRICE), price_sq=PRICE**2)
    found = bp.findings(bp.optimize(bp.Scale(["brand", *names]), conjoint(EVERYONE, items)))
    assert not {"worth", "price"} & set(found["kind"])


def test_no_share_is_given_for_an_item_that_people_love_or_hate():
    score = np.outer(np.where(np.arange(200) % 5 < 2, 4, -4), [1, 0, 0, 0, 0])
    table = support.simulated_rankings(score, np.random.default_rng(0), size=5, n_tasks=1)
    fit = ml(bp.Scale(), bp.Rankings(table))
    observed = np.mean(table.query("item == 0")["rank"] == 1)
    assert not of_kind(bp.findings(fit), "share")
    with pytest.warns(bp.FitWarning, match=f"but it did in {observed:.0%}"):
        fit.shares()
