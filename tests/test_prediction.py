"""predict, simulate, shares and ranks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import support
from combinations import SCORE_MODELS, data_of, kinds_for
from scipy.special import expit, ndtr
from support import any_warnings, item_table, ml, pairs_table

import bayespref as bp


def design(*pairs, **columns):
    return pd.DataFrame(pairs, columns=["first", "second"]).assign(**columns)


def test_pairs_follow_the_input_rows_and_match_the_draws(analgesic_posterior):
    rows = design(("Cope", "Bayer"), ("Bayer", "Cope"), ("Datril", "Cope"), subject=["3", "3", "1"])
    found = analgesic_posterior.predict(bp.Pairs(rows.set_axis([9, 4, 7]), outcome=None), level=0.5)
    draws = analgesic_posterior.idata.posterior
    score = -((draws["subject_coords"].sel(subject=3) - draws["item_coords"]) ** 2).sum("dimension")
    chance = ndtr((score.sel(item="Cope") - score.sel(item="Bayer")).to_numpy() / 2**0.5)
    assert list(found.index) == [9, 4, 7]
    assert found.loc[9, "p_first"] == pytest.approx(chance.mean()) == found.loc[4, "p_second"]
    assert found.loc[9, "p_first_upper"] == pytest.approx(np.quantile(chance, 0.75))


def test_an_estimates_intervals_match_statsmodels():
    judged = support.simulated_pairs(
        np.tile(np.linspace(-1, 1, 9), (5, 1)), np.random.default_rng(0)
    )
    price = item_table()["price"].to_numpy()
    peer = sm.Logit(
        judged["outcome"] == "first", price[judged["first"]] - price[judged["second"]]
    ).fit(disp=0)
    fit = ml(bp.Scale(item_features=["price"]), bp.Pairs(judged, items=item_table()))
    new = pd.DataFrame({"price": [price[0] + 4]}, index=["new"])
    found = fit.predict(bp.Pairs(design(("new", 0)), outcome=None, items=new)).iloc[0]
    chance = expit(4 * peer.params.iloc[0])
    reach = 1.644854 * chance * (1 - chance) * 4 * peer.bse.iloc[0]
    np.testing.assert_allclose(
        found[["p_first", "p_first_lower"]], [chance, chance - reach], atol=1e-5
    )
    assert list(fit.predict(fit.data, level=None)) == ["p_first", "p_second"]


def test_a_new_subject_is_less_certain_than_a_known_one(analgesic_posterior):
    rows = design(("Tylenol", "Bayer"), ("Tylenol", "Bayer"), subject=[1, "stranger"])
    found = analgesic_posterior.predict(bp.Pairs(rows, outcome=None))
    known, stranger = found["p_first_upper"] - found["p_first_lower"]
    assert stranger > 0.8 > 0.4 > known


def test_what_cannot_be_predicted_is_named(analgesics, analgesic_posterior):
    estimate = bp.optimize(bp.IdealPoint(), analgesics, seed=0)
    for fit, rows, message in [
        (estimate, design(("Bayer", "Cope"), subject="Ada"), "subject 'Ada'.*sample"),
        (estimate, design(("Bayer", "Advil"), subject=1), "item 'Advil'.*item_features"),
        (analgesic_posterior, design(("Bayer", "Advil"), subject=1), "no row for 'Advil'"),
    ]:
        with pytest.raises(bp.DataError, match=message):
            fit.predict(bp.Pairs(rows, outcome=None))
    with pytest.raises(TypeError, match="must be Pairs"):
        estimate.predict(bp.datasets.snacks())


def renamed(data, role, features):
    """The same tasks under new labels for one side, which keep their features."""
    table = data.to_frame()
    for column in {"item": ["item", "first", "second", "a", "b"], "subject": ["subject"]}[role]:
        if column in table:
            table[column] += 100
    return type(data)(table, **data.options, **{f"{role}s": features.rename(lambda n: n + 100)})


@pytest.mark.parametrize("model", SCORE_MODELS, ids=repr)
def test_a_newcomer_with_the_same_features_gets_the_same_prediction(model):
    kinds = kinds_for(model)
    data = data_of(kinds[SCORE_MODELS.index(model) % len(kinds)])
    with any_warnings():
        fit = bp.optimize(model, data, starts=1, seed=0)
    usual = fit.predict(type(data)(data.to_frame(), **data.options), level=None).to_numpy()
    assert np.isfinite(usual).all()
    sides = {
        "item": (
            item_table(10),
            getattr(model, "item_features", ()) or getattr(model, "factors", ()),
        ),
        "subject": (
            support.subject_table(6),
            not model.differs_by_subject
            or (getattr(model, "subject_features", ()) and not getattr(model, "individual", False)),
        ),
    }
    for role, (features, can_predict) in sides.items():
        if can_predict:
            np.testing.assert_allclose(
                fit.predict(renamed(data, role, features), level=None), usual, atol=1e-9
            )
        else:
            with pytest.raises(bp.DataError, match="'100'"):
                fit.predict(renamed(data, role, features))


@pytest.mark.parametrize(
    "model, kind",
    [
        (bp.Scale(individual=True), "choices"),
        (bp.Scale(item_features=["size"], subject_features=["age"], individual=True), "ratings"),
        (bp.Vector(dims=1, thresholds="subject"), "ratings"),
        (bp.IdealPoint(dims=1, dispersion="subject"), "tied pairs"),
        (bp.Additive(["size"]), "similarities"),
        (bp.Additive(["size"], "effects"), "best-worst"),
        (bp.Distance(subject_weights=True), "tetrads"),
    ],
    ids=str,
)
def test_every_population_can_be_drawn_from(model, kind):
    with any_warnings():
        post = bp.sample(model, data_of(kind), draws=100, warmup=100, chains=2, seed=0)
    known = post.predict(post.data).iloc[:, 0]
    strangers = post.predict(renamed(post.data, "subject", support.subject_table(6))).iloc[:, 0]
    assert strangers.mean() == pytest.approx(known.mean(), abs=0.05)
    assert 0 < strangers.std() < 1.2 * known.std()


@pytest.mark.parametrize("kind", ["tied pairs", "strong ties", "best-worst", "ratings"])
def test_simulated_answers_occur_as_often_as_predicted(kind):
    data = data_of(kind)
    fit = bp.optimize(bp.Scale(order_effect=kind == "tied pairs"), data)
    table = data.to_frame()
    one = table[table["task"] == 2] if "task" in table else table.head(1)
    if kind == "strong ties":
        one = one.assign(rank=np.arange(len(one)))
    task = type(data)(one.assign(count=20_000), **data.options)
    simulated, predicted = fit.simulate(task, seed=0), fit.predict(task)
    assert simulated.n_judgments == 20_000 and "simulated" in repr(simulated)
    table = simulated.to_frame().assign(share=lambda t: t["count"] / 20_000)
    if "task" not in table:
        shares = table.groupby("outcome" if "outcome" in table else "rating")["share"].sum()
        np.testing.assert_allclose(
            shares, predicted.iloc[0][[f"p_{n}" for n in shares.index]], atol=0.012
        )
        return
    for column, marks in {
        "p_chosen": "chosen",
        "p_worst": "worst",
        "expected_rank": "rank",
    }.items():
        if marks in table:
            mean = (table[marks] * table["share"]).groupby(table["item"]).sum()
            np.testing.assert_allclose(mean, predicted[column], rtol=0.01, atol=0.012)


def test_a_design_without_answers_can_be_simulated_but_not_fitted():
    fit = ml(bp.Scale(), bp.datasets.snacks())
    blank = bp.Rankings(pd.DataFrame({"item": list("ABC")}), rank=None)
    assert sorted(fit.simulate(blank, seed=0).to_frame()["rank"]) == [1, 2, 3]
    with pytest.raises(bp.DataError, match="without answers"):
        bp.optimize(bp.Scale(), blank)


def test_changed_features_and_unknown_subjects_are_not_ignored(analgesic_posterior):
    cheaper = bp.datasets.table("analgesics_items").assign(price=lambda t: t["price"].clip(upper=7))
    rows = design(("Vanquish", "Bayer"), subject=1)
    with pytest.raises(bp.DataError, match="'Vanquish' has another 'price'"):
        analgesic_posterior.predict(bp.Pairs(rows, outcome=None, items=cheaper))
    with pytest.raises(bp.DataError, match="not '8'"):
        analgesic_posterior.shares(subjects=[8])
    new = cheaper.loc[["Bayer"]].set_axis(["Copy"])
    assert analgesic_posterior.beats(["Bayer"], new_items=new).loc["Copy", "Bayer"] == 0.5


def test_a_fractional_count_is_whole_judgments_and_a_lighter_one():
    data = bp.Pairs(pairs_table(("a", "b", "first", 900.5), ("a", "b", "second", 100)))
    counts = ml(bp.Scale(), data).simulate(seed=0).to_frame()["count"]
    assert counts.sum() == 1000.5 and counts.max() == pytest.approx(900, abs=40)
