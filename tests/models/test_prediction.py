"""Applying a fit to tasks: predict, simulate and evaluate."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import support
from combinations import ITEM_TABLE, SCORE_MODELS, data_of, kinds_for
from conjoint import FEATURES, MARKET, VARIED, read, study
from scipy.special import expit, ndtr
from support import (
    OPPOSED_TASTES,
    any_warnings,
    item_table,
    ml,
    pairs_table,
    simulated_ratings,
    tasks_table,
)

import bayespref as bp
from bayespref.models import prediction
from bayespref.models.problem import Problem


def test_hit_rate_counts_each_pick():
    fit = bp.optimize(bp.Scale(), bp.Rankings(tasks_table("rank", [(1, 2, 3)] * 3 + [(2, 1, 3)])))
    assert fit.hit_rate == 7 / 8


def test_evaluate_scores_held_out_choices():
    is_held = VARIED["task"] % 8 > 5
    held = VARIED[is_held]
    model = bp.Scale(FEATURES, linear=["price"])
    for fit in (
        ml(model, read(VARIED[~is_held])),
        bp.sample(model, read(VARIED[~is_held]), seed=0),
    ):
        p = fit.predict(read(held), level=None)["p_chosen"]
        is_top = np.isclose(p, p.groupby(held["task"]).transform("max"))
        hits = (is_top / pd.Series(is_top, held.index).groupby(held["task"]).transform("sum"))[
            held["chosen"] == 1
        ]
        log_score = np.log(p[held["chosen"] == 1]).mean()
        expected = [hits.mean(), log_score, np.exp(log_score), 1 / 3]
        np.testing.assert_allclose(fit.evaluate(read(held)), expected, atol=1e-9)
    assert fit.shares(market=MARKET)["share"].sum() == pytest.approx(1)


def test_evaluate_knows_the_fit_s_rating_categories():
    table = simulated_ratings(np.array([[0.0, 1, 2]]), np.random.default_rng(0), repeats=30)
    fit = ml(bp.Scale(), bp.Ratings(table))
    some = table[table["rating"] == 2]
    expected = np.log(fit.predict(bp.Ratings(some))["p_2"]).mean()
    assert fit.evaluate(bp.Ratings(some))["log_score"] == pytest.approx(expected)


def test_the_chance_of_a_measurement_is_a_density_in_its_own_units():
    values = np.random.default_rng(0).uniform(0, 50, 2000)
    data = bp.Ratings(pd.DataFrame({"item": np.arange(2000) % 4, "rating": values}))
    assert ml(bp.Scale(), data).evaluate()["chance"] == pytest.approx(1 / 50, rel=0.03)


def test_root_likelihood_finds_a_careless_subject():
    table = study(n_tasks=20, spread=0.3, worth=3 * np.array([0.6, 0, -0.6, 0.8, -0.5]))[0]
    table.loc[table["subject"] == 7, "chosen"] = np.tile([1, 0, 0], 20)
    with any_warnings():
        fit = bp.optimize(bp.Scale(FEATURES, individual=True), read(table))
    each = fit.evaluate(by="subject")
    assert each["root_likelihood"].idxmin() == 7 and np.allclose(each["chance"], 1 / 3)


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
        (estimate, design(("Bayer", "Cope"), subject="Ada"), "subject 'Ada'.*fit"),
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
    names = {"item": r"^(item|(first|second)(_\d)?|a|b)$", "subject": "^subject$"}[role]
    for column in table.filter(regex=names):
        table[column] = pd.to_numeric(table[column]) + 100
    return type(data)(table, **data.options, **{f"{role}s": features.rename(lambda n: n + 100)})


@pytest.mark.parametrize("model", SCORE_MODELS, ids=repr)
def test_a_newcomer_with_the_same_features_gets_the_same_prediction(model):
    kinds = kinds_for(model)
    data = data_of(kinds[SCORE_MODELS.index(model) % len(kinds)])
    if model.options.get("item_residual", False) is None and not data.clock:
        model = replace(model, item_residual=False)
    with any_warnings():
        fit = bp.optimize(model, data, starts=1, seed=0)
    usual = fit.predict(type(data)(data.to_frame(), **data.options), level=None).to_numpy()
    assert np.isfinite(usual).all()
    deviates = getattr(model, "individual", getattr(model, "by_subject", "none") != "none")
    deviates = deviates or getattr(model, "subject_weights", False)
    sides = {
        "item": (
            ITEM_TABLE,
            getattr(model, "item_features", ()) or getattr(model, "factors", ()),
        ),
        "subject": (
            support.subject_table(6),
            not model.differs_by_subject
            or (getattr(model, "subject_features", ()) and not deviates),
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
    drawn = values[name]
    if name == "deviation":
        return drawn[..., None] / values["subject_spread"][:, None, None]
    if name == "part_worth":  # Levels sum to zero, so the whitening leaves directions out.
        sd = values["part_worth_sd"]
        sizes, axes = np.linalg.eigh(values["part_worth_correlation"] * sd[:, None] * sd[..., None])
        return ((drawn - values["beta"][:, None]) @ axes)[..., 1:] / np.sqrt(sizes[:, None, 1:])
    if name == "subject_coords":
        white = np.linalg.inv(np.linalg.cholesky(values["subject_covariance"]))
        return (drawn - values["subject_mean"][:, None]) @ white.mT
    if name == "subject_threshold":
        drawn, mean = (
            np.concatenate([thresholds.mean(-1, keepdims=True), np.log(np.diff(thresholds))], -1)
            for thresholds in (drawn, values["threshold"])
        )
        return (drawn - mean[:, None]) / values["threshold_spread"][:, None]
    if name == "subject_level":
        return (drawn / values["level_spread"][:, None])[..., None]
    if name == "dispersion":
        centred = np.log(drawn / values["dispersion_median"][:, None])
        return (centred / values["dispersion_spread"][:, None])[..., None]
    if "mean_weight" in values:
        return (drawn - values["mean_weight"][:, None]) / values["weight_spread"][:, None]
    return np.log(drawn) / values["weight_spread"][:, None, None]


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
    problem = Problem(model, data_of(kind), "posterior")
    rng = np.random.default_rng(0)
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
    task = table[table["task"] == 2] if "task" in table else table.head(1)
    if kind == "strong ties":
        task = task.assign(rank=np.arange(len(task)))
    copies = pd.concat([task.assign(count=count)] * (20_000 // count), ignore_index=True)
    if "task" in table:
        copies["task"] = copies.index // len(task)
    simulated = fit.simulate(type(data)(copies, **data.options), seed=0)
    predicted = fit.predict(type(data)(task, **data.options))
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


def ballots(rng, n=150):
    felt = OPPOSED_TASTES[rng.integers(2, size=n)] + rng.gumbel(size=(n, 5))
    return pd.DataFrame((-felt).argsort(1).argsort(1) + 1, columns=list("abcde"))


@pytest.mark.parametrize(
    "read",
    [
        bp.Rankings.from_wide,
        lambda table: bp.Rankings.from_wide(table).one_subject_each(),
        lambda table: bp.Rankings.from_wide(table.assign(age=1), subjects=["age"]),
        lambda table: bp.Rankings.from_orderings(
            table.columns.to_numpy()[table.to_numpy().argsort(1)].tolist()
        ),
    ],
)
def test_rows_without_names_are_not_the_fitted_subjects(read):
    train, test = (ballots(np.random.default_rng(seed)) for seed in range(2))
    fit = ml(bp.Scale(segments=2), read(train))
    named = bp.Rankings.from_wide(test.assign(subject=test.index + 1000))
    pd.testing.assert_series_equal(fit.evaluate(read(test)), fit.evaluate(named))
    np.testing.assert_allclose(*(np.sort(fit.predict(tasks), 0) for tasks in (read(test), named)))
    pd.testing.assert_series_equal(fit.evaluate(read(train)), fit.evaluate())
    again = fit.simulate(seed=0)
    assert fit.evaluate(again)["log_score"] > fit.evaluate(read(test))["log_score"]
    with pytest.raises(bp.DataError, match="only row numbers"):
        fit.evaluate(bp.Rankings(again.to_frame()))


def test_an_estimate_of_individuals_refuses_strangers_and_takes_its_own_subjects():
    train, test = (ballots(np.random.default_rng(n), 20) for n in range(2))
    fit = bp.optimize(bp.Scale(individual=True), bp.Rankings.from_wide(train))
    for ask in (fit.evaluate, fit.predict, fit.simulate):
        with pytest.raises(bp.DataError, match="they are new people"):
            ask(bp.Rankings.from_wide(test))
    pd.testing.assert_series_equal(fit.evaluate(bp.Rankings.from_wide(train)), fit.evaluate())
    named = train.assign(subject=train.index)
    fit = bp.optimize(bp.Scale(individual=True), bp.Rankings.from_wide(named))
    some = fit.evaluate(bp.Rankings.from_wide(named.iloc[:4:-1]), by="subject")
    np.testing.assert_allclose(some, fit.evaluate(by="subject").loc[some.index])


def test_a_tally_s_answers_do_not_predict_themselves():
    table = ballots(np.random.default_rng(0))
    fit = ml(bp.Scale(segments=2), bp.Rankings.from_wide(table))
    found = fit.predict(bp.Rankings.from_wide(table.value_counts().reset_index()), level=None)
    assert np.ptp(found["p_best"].to_numpy().reshape(-1, 5), axis=0).max() < 1e-9


def timed(times):
    table = pd.DataFrame({"first": "a", "second": "b", "when": times})
    return bp.Pairs(table.assign(outcome=np.arange(len(table)) % 2), time="when")


def ordered(cells, categories):
    return pd.Categorical(cells, categories, ordered=True)


def times_on_clock(fitted, data):
    tasks = prediction._on_clock_of(timed(fitted), data.tasks)
    return list(tasks.time), list(map(str, tasks.clock.labels_at(tasks.time)))


@pytest.mark.parametrize(
    ("fitted", "other", "positions", "labels"),
    [
        (["Wave 1", "Wave 3"], ["wave 2", "Wave 6"], [1, 5], ["Wave 2", "Wave 6"]),
        (["2009/10", "2010/11"], ["2011-12"], [2], ["2011-12"]),
        (["2019-01", "2020-01"], ["2011-12"], [2011 + 334 / 365], ["2011-12-01 00:00:00"]),
        (ordered(["z", "y"], ["z", "y"]), ordered(["x"], ["y", "w", "x"]), [3], ["x"]),
        (ordered(["z", "y"], ["z", "y"]), ordered(["y", "z"], ["y", "z"]), [1, 0], ["y", "z"]),
        (ordered([2016, 2020], [2016, 2020]), [2020], [1], ["2020"]),
        ([1, 2], [7.5], [7.5], ["7.5"]),
    ],
)
def test_other_data_s_times_are_put_on_the_fit_s_clock(fitted, other, positions, labels):
    assert times_on_clock(fitted, timed(other)) == (positions, labels)


@pytest.mark.parametrize(
    ("fitted", "other", "message"),
    [
        (["2020-01-31"], [2021], "times are dates, but these data's are numbers, such as 2021"),
        ([2020], ["2021-01-31"], "times are numbers, but these data's are dates"),
        (["Wave 1"], ["2021-01-31"], "times are labels, such as 'Wave 1', but"),
        (["Wave 2", "Wave 3"], ["Wave 1"], "no time 'Wave 1'"),
        (ordered(["W2", "W1"], ["W2", "W1"]), ["W3"], "no time 'W3'"),
        (["before", "after"], ["launch"], "no time 'launch'.*ordered Categorical"),
    ],
)
def test_times_that_do_not_fit_the_clock_are_refused(fitted, other, message):
    with pytest.raises(bp.DataError, match=message):
        times_on_clock(fitted, timed(other))


def test_a_saved_fit_simulates_at_the_given_times_or_else_at_its_last(tmp_path):
    bp.optimize(bp.Scale(), timed(["Wave 1", "Wave 1", "Wave 2", "Wave 2"])).save(tmp_path / "f.nc")
    fit = bp.load(tmp_path / "f.nc")
    later = timed(["Wave 4", "Wave 1"])
    assert list(fit.simulate(later, seed=0).to_frame()["time"]) == ["Wave 4", "Wave 1"]
    timeless = bp.Pairs(later.to_frame())
    assert list(fit.simulate(timeless, seed=0).to_frame()["time"]) == ["Wave 2", "Wave 2"]
    assert len(fit.predict(later)) == 2
    assert fit.evaluate(timeless).equals(fit.evaluate(timed(["Wave 2", "Wave 2"])))
