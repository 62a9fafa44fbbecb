"""Importance, coded columns and zero-centred differences, in simulated conjoint studies."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support import any_warnings, ml

import bayespref as bp
from bayespref.core.questions import record_of


def choices(worths, n_tasks=8, seed=0):
    """Choices among three, from each feature's worths as subjects by levels."""
    rng = np.random.default_rng(seed)
    n_subjects = len(next(iter(worths.values())))
    row = np.arange(n_subjects * n_tasks * 3)
    table = pd.DataFrame({"subject": row // (3 * n_tasks), "task": row // 3})
    felt = rng.gumbel(size=len(row))
    for name, worth in worths.items():
        level = rng.integers(worth.shape[1], size=len(row))
        table[name] = np.array(list("abcdefgh"))[level]
        felt += worth[table["subject"], level]
    felt = felt.reshape(-1, 3)
    return table.assign(chosen=1 * (felt == felt.max(1, keepdims=True)).ravel())


def true_importance(worths):
    ranges = np.column_stack([np.ptp(worth, axis=1) for worth in worths.values()])
    return np.mean(ranges / ranges.sum(1, keepdims=True), axis=0)


def assert_covers(table, truth):
    assert (table["importance_lower"] <= truth).all()
    assert (truth <= table["importance_upper"]).all()


SIDE = np.tile([1, -1], 50)
WORTHS = {
    "brand": np.tile([0.5, 0, -0.5], (100, 1)),
    "taste": np.outer(SIDE, [1, -1]),
    "colour": np.zeros((100, 6)),
}
"""People are split over taste, with a mean of nil, and colour moves nobody."""
DATA = bp.Choices(choices(WORTHS), item=list(WORTHS), subjects=pd.DataFrame({"side": SIDE}))


@pytest.fixture(scope="module")
def individual():
    with any_warnings():
        return bp.approximate(bp.Scale(list(WORTHS), individual=True), DATA, draws=400, seed=0)


@pytest.mark.slow
@pytest.mark.parametrize("options", [None, {"segments": 2}, {"subject_features": ["side"]}])
def test_an_idle_feature_may_have_no_importance_and_one_that_splits_people_keeps_it(
    options, request
):
    if options is None:
        fit = request.getfixturevalue("individual")
    else:
        fit = bp.optimize(bp.Scale(list(WORTHS), **options), DATA, starts=2, seed=0)
    table = fit.mean_importance()
    assert_covers(table, true_importance(WORTHS))
    assert table.at["taste", "importance_lower"] > 0.3
    found = bp.findings(fit)
    ranks = found[found["kind"].isin(["importance", "most important"])]
    assert {name for about in ranks["about"] for name in about} == {"brand", "taste"}
    assert "do not show that colour makes any difference" in " ".join(found["text"])


def test_a_feature_may_matter_to_one_segment_only():
    worths = WORTHS | {"colour": np.outer(SIDE > 0, [1, 0, 0, 0, 0, -1])}
    data = bp.Choices(choices(worths, 12), item=list(worths))
    fit = bp.optimize(bp.Scale(list(worths), segments=2), data, starts=2, seed=0)
    lowest = fit.mean_importance(by="segment")["importance_lower"].xs("colour", level="feature")
    assert lowest.min() == 0 and lowest.max() > 0.2


def test_zero_centred_differences_follow_from_the_subjects_and_cover_the_truth(individual):
    def steps(worths):
        span = np.mean([np.ptp(worth, axis=1, keepdims=True) for worth in worths], axis=0)
        centred = np.hstack([worth - worth.mean(1, keepdims=True) for worth in worths])
        return np.mean(100 * centred / span, axis=0)

    found = individual.zero_centred_differences()
    subjects = individual.subjects[found.index]
    estimates = [subjects.filter(like=f"{name}=").to_numpy() for name in WORTHS]
    assert found["worth"].to_numpy() == pytest.approx(steps(estimates))
    truth = steps(list(WORTHS.values()))
    assert np.mean((found["worth_lower"] < truth) & (truth < found["worth_upper"])) > 0.8


@pytest.mark.parametrize("base", [0, -1], ids=["dummies", "effects"])
def test_columns_that_code_one_feature_give_that_feature_s_answers(base, monkeypatch):
    worths = {"kind": [0.9, 0.2, 0, -1], "size": [0, 0.8], "price": [0, -0.5, -1]}
    table = choices({name: np.tile(worth, (100, 1)) for name, worth in worths.items()})
    table["price"] = table["price"].map({"a": 2, "b": 4, "c": 6})
    columns = ["kind_a", "kind_b", "kind_c"]
    for name in columns:
        table[name] = np.where(table["kind"] == "d", base, 1 * (table["kind"] == name[-1]))
    names = [*columns, "size", "price"]
    plain = ml(bp.Scale(list(worths)), bp.Choices(table, item=list(worths)))
    coded = ml(bp.Scale(names), bp.Choices(table, item=names))
    assert_frame_equal(coded.mean_importance(), plain.mean_importance(), atol=1e-3)
    assert_frame_equal(coded.importance, plain.importance, atol=1e-3)
    named = coded.mean_importance(combine={"kind": columns})
    assert_frame_equal(named, coded.mean_importance())
    found = coded.zero_centred_differences().to_numpy()[[1, 2, 3, 0]]
    assert found == pytest.approx(plain.zero_centred_differences().to_numpy()[:4], abs=0.1)
    claims, expected = bp.findings(coded), bp.findings(plain)
    assert list(claims["kind"]) == list(expected["kind"])
    assert claims["about"][0] == ("kind", "kind_a")
    np.testing.assert_allclose(claims["estimate"], expected["estimate"], atol=0.01)

    market = table.drop_duplicates("kind").sort_values("kind").iloc[1:3].assign(price=4)
    market = market.set_axis(["B", "C"])
    best = plain.best_products(market[list(worths)], n_best=99)["share"].tolist()
    assert coded.best_products(market[names], n_best=99)["share"].tolist() == pytest.approx(
        best, abs=1e-4
    )
    with any_warnings():  # The dearest kind is worth more than the prices span.
        amounts = coded.willingness_to_pay(market=market[names])["estimate"]
        expected = plain.willingness_to_pay(market=market[list(worths)])["estimate"]
    assert sorted(amounts) == pytest.approx(sorted(expected), abs=0.01)
    for name, small in (("_MOST_PRODUCTS", 5), ("AT_ONCE", 2), ("_N_STARTS", 1)):
        monkeypatch.setattr(f"bayespref.answers.best_products.{name}", small)
    with pytest.warns(bp.FitWarning, match="too many products to try all 24"):
        assert coded.best_products(market[names])["share"][1] == pytest.approx(best[0], abs=1e-4)


def test_levels_that_were_all_shown_at_every_price_have_no_ranges_of_their_own():
    table = choices({"brand": np.tile([0.5, 0], (100, 1))})
    rng = np.random.default_rng(0)
    # Brand a is mostly dear, yet both brands span all the prices.
    table["price"] = rng.beta(np.where(table["brand"] == "a", 0.6, 0.3), 0.4).round(1)
    table["pack"] = rng.choice(list("abcdefghijkl"), len(table))
    table["shop"] = rng.choice(list("abcdefghijkl"), len(table))
    names = ["brand", "price", "pack", "shop"]
    fit = ml(bp.Scale(names), bp.Choices(table, item=names))
    assert not record_of(fit.mean_importance()).warnings
