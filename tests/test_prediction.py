"""predict, simulate, shares and ranks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import support
from combinations import ITEM_TABLE, SCORE_MODELS, data_of, kinds_for
from scipy.special import expit, ndtr
from support import any_warnings, item_table, ml, pairs_table

import bayespref as bp
from bayespref.models.problem import Problem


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
    if model.options.get("item_residual", False) is None:
        model = replace(model, item_residual=False)
    with any_warnings():
        fit = bp.optimize(model, data, starts=1, seed=0)
    usual = fit.predict(type(data)(data.to_frame(), **data.options), level=None).to_numpy()
    assert np.isfinite(usual).all()
    sides = {
        "item": (
            ITEM_TABLE,
            getattr(model, "item_features", ()) or getattr(model, "factors", ()),
        ),
        "subject": (
            support.subject_table(6),
            not model.differs_by_subject
            or (getattr(model, "subject_features", ()) and not getattr(model, "individual", False)),
        ),
    }
    if model.n_segments:  # A newcomer's answers count too; see test_segments.py.
        del sides["subject"]
    for role, (features, can_predict) in sides.items():
        if can_predict and role == "subject" and "level" in fit.subjects:
            continue  # An estimate gives a newcomer the average level.
        if role == "item" and can_predict and getattr(model, "item_residual", False):
            assert not np.allclose(fit.predict(renamed(data, role, features), level=None), usual)
        elif can_predict:
            np.testing.assert_allclose(
                fit.predict(renamed(data, role, features), level=None), usual, atol=1e-9
            )
        else:
            with pytest.raises(bp.DataError, match="'100'"):
                fit.predict(renamed(data, role, features))


def standardised(values, name):
    """Subjects' parameters in units of the population that the same draw describes."""
    own = values[name]
    if name == "deviation":
        return own[..., None] / values["subject_spread"][:, None, None]
    if name == "part_worth":  # Levels sum to zero, so the whitening leaves directions out.
        sd = values["part_worth_sd"]
        sizes, axes = np.linalg.eigh(values["part_worth_correlation"] * sd[:, None] * sd[..., None])
        return ((own - values["beta"][:, None]) @ axes)[..., 1:] / np.sqrt(sizes[:, None, 1:])
    if name == "subject_coords":
        white = np.linalg.inv(np.linalg.cholesky(values["subject_covariance"]))
        return (own - values["subject_mean"][:, None]) @ white.mT
    if name == "subject_threshold":
        own, mean = (
            np.concatenate([one.mean(-1, keepdims=True), np.log(np.diff(one))], -1)
            for one in (own, values["threshold"])
        )
        return (own - mean[:, None]) / values["threshold_spread"][:, None]
    if name == "subject_level":
        return (own / values["level_spread"][:, None])[..., None]
    if name == "dispersion":
        centred = np.log(own / values["dispersion_median"][:, None])
        return (centred / values["dispersion_spread"][:, None])[..., None]
    if "mean_weight" in values:
        return (own - values["mean_weight"][:, None]) / values["weight_spread"][:, None]
    return np.log(own) / values["weight_spread"][:, None, None]


@pytest.mark.parametrize(
    "model, kind, name",
    [
        (bp.Scale(individual=True), "choices", "deviation"),
        (bp.Scale(["size", "price"], individual=True), "ratings", "part_worth"),
        (bp.Additive(["size"], "effects"), "best-worst", "part_worth"),
        (bp.Vector(), "pairs", "subject_coords"),
        (bp.IdealPoint(), "exact ties", "subject_coords"),
        (bp.Vector(), "ratings", "subject_level"),
        (bp.Scale(thresholds="subject"), "ratings", "subject_threshold"),
        (bp.IdealPoint(dispersion="subject"), "tied pairs", "dispersion"),
        (bp.Additive(["size", "tone"]), "similarities", "weight"),
        (bp.Distance(subject_weights=True), "tetrads", "weight"),
    ],
    ids=str,
)
def test_new_subjects_vary_as_the_population_does(model, kind, name):
    problem, rng = Problem(model, data_of(kind), "posterior"), np.random.default_rng(0)
    values = problem.values(0.7 * rng.normal(size=(1500, problem.size)))
    strangers = renamed(problem.data, "subject", support.subject_table(6)).tasks
    extended = problem.scoring(values, strangers, rng).values
    z = standardised(extended, name)[:, values[name].shape[1] :]
    z = z.reshape(-1, z.shape[2])
    assert len(z) >= 9000 and abs(z.mean(0)).max() < 0.04
    np.testing.assert_allclose(z.T @ z / len(z), np.eye(z.shape[1]), atol=0.06)


@pytest.mark.parametrize("kind", ["tied pairs", "strong ties", "best-worst", "ratings"])
@pytest.mark.parametrize("count", [5, 20_000])
def test_simulated_answers_occur_as_often_as_predicted(kind, count):
    """Small counts are answered one by one, and large ones by multinomial draws."""
    data = data_of(kind)
    fit = bp.optimize(bp.Scale(order_effect=kind == "tied pairs"), data)
    table = data.to_frame()
    one = table[table["task"] == 2] if "task" in table else table.head(1)
    if kind == "strong ties":
        one = one.assign(rank=np.arange(len(one)))
    copies = pd.concat([one.assign(count=count)] * (20_000 // count), ignore_index=True)
    if "task" in table:
        copies["task"] = copies.index // len(one)
    simulated = fit.simulate(type(data)(copies, **data.options), seed=0)
    predicted = fit.predict(type(data)(one, **data.options))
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
