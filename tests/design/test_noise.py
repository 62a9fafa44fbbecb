"""A pilot's errors in simulated answers and in power, against closed forms and fits."""

from functools import cache
from itertools import combinations

import nested_logit
import numpy as np
import pandas as pd
import pytest
from combinations import data_of
from scipy import stats
from support import any_warnings, ml, mostly_slow

import bayespref as bp

ITEMS = list("abcde")
NESTED = {"brand": list("abc"), "size": [0, 1], "price": [1.0, 2.0, 3.0, 4.0]}


@cache
def pilot(dispersion="common"):
    """Of simulated pairs, whose items differ in their dispersions."""
    score = dict(zip(ITEMS, [1, 0.6, 0, -0.4, -1.2], strict=True))
    sd = dict(zip(ITEMS, [1.8, 0.6, 1, 1.5, 0.7], strict=True))
    rows = []
    for a, b in combinations(ITEMS, 2):
        wins = round(5000 * stats.norm.cdf(score[a] - score[b], scale=np.hypot(sd[a], sd[b])))
        rows += [(a, b, "first", wins), (a, b, "second", 5000 - wins)]
    data = bp.Pairs(pd.DataFrame(rows, columns=["first", "second", "outcome", "count"]))
    return ml(bp.Scale(link="probit", dispersion=dispersion), data)


def one_task(items, **options):
    return bp.Design(pd.DataFrame({"version": 1, "task": 1, "item": items}), **options)


def shares_of_best(data):
    tasks = data.tasks
    is_first = tasks.place == 0
    return np.bincount(tasks.item[is_first], tasks.count[tasks.task[is_first]]) / data.n_judgments


@pytest.mark.parametrize("dispersion", ["common", "item"])
def test_pairs_follow_thurstone_s_law(dispersion):
    items = pilot(dispersion).items.loc[["a", "e"]]
    sd = items.get("dispersion", np.ones(2))
    chance = stats.norm.cdf(np.ptp(items["score"]), scale=np.hypot(*sd))
    design = bp.Design(pd.DataFrame({"first": ["a"], "second": ["e"]}))
    data = design.simulate(pilot(dispersion), subjects=40_000, seed=0)
    assert shares_of_best(data)[0] == pytest.approx(chance, abs=0.006)


def test_choices_follow_case_iii():
    score, sd = pilot("item").items.loc[list("abd"), ["score", "dispersion"]].T.to_numpy()
    x = np.linspace(-12, 12, 2001)[:, None]
    below = stats.norm.cdf(x, score, sd)
    chance = (stats.norm.pdf(x, score, sd) * below.prod(1, keepdims=True) / below).sum(0)
    data = one_task(list("abd")).simulate(pilot("item"), subjects=20_000, seed=0)
    np.testing.assert_allclose(shares_of_best(data), chance / chance.sum(), atol=0.01)


def test_probit_power_has_its_closed_form():
    design = bp.Design(pd.DataFrame({"first": ["a"], "second": ["e"]}))
    found = design.power(pilot(), subjects=100, market=["a", "e"]).loc[100]
    lead = np.ptp(pilot().items["score"])
    p = stats.norm.cdf(lead, scale=np.sqrt(2))
    of_share = np.sqrt(p * (1 - p) / 100)
    of_score = of_share / stats.norm.pdf(lead, scale=np.sqrt(2)) / 2
    np.testing.assert_allclose(found["truth"], [lead / 2, -lead / 2, p, 1 - p], 1e-6)
    np.testing.assert_allclose(found["se"], [of_score, of_score, of_share, of_share], 1e-5)


def nested_design(**options):
    return bp.design_choices(
        NESTED, alternatives=4, tasks=8, versions=6, linear=["size", "price"], seed=0, **options
    )


def test_choices_and_shares_follow_the_nests():
    fit = nested_logit.fitted()
    market = pd.concat([nested_logit.MARKET, pd.DataFrame([["c", 0, 1.0]], ["D"], list(NESTED))])
    market["price"] = [2.0, 3, 4, 1]
    expected = nested_logit.expected_shares(fit, market)
    planned = nested_design().power(fit, subjects=100, market=market)
    np.testing.assert_allclose(planned["truth"][-4:], expected, 1e-6)
    table = market.assign(version=1, task=1).reset_index(drop=True)
    answers = bp.Design(table).simulate(fit, subjects=20_000, seed=0).to_frame()
    picks = answers.groupby("item", sort=False)["chosen"].mean()
    np.testing.assert_allclose(np.sort(picks), np.sort(expected), atol=0.01)


@pytest.mark.slow
def test_items_keep_their_nests_and_a_nest_needs_two_of_them():
    with any_warnings():
        fit = ml(bp.Scale(nests="tone"), data_of("choices"))
    tone = fit.data.item_table.select("tone", fit.data.items)
    mates = list(tone.index[tone == "a"][:2])
    rival = tone.index[tone == "b"][0]
    for items in ([*mates, rival], [mates[0], rival]):
        rows = [(n, item) for n, task in enumerate([items, items[:2], items[-2:]]) for item in task]
        design = bp.Design(
            pd.DataFrame(rows, columns=["task", "item"]).assign(version=1), none=True
        )
        shares = design.power(fit, subjects=500, market=items)["truth"][-1 - len(items) : -1]
        np.testing.assert_allclose(
            shares / shares.sum(), fit.shares(items, level=None)["share"], 1e-6
        )


def all_triples(**options):
    rows = [(n, item) for n, task in enumerate(combinations(ITEMS, 3)) for item in task]
    return bp.Design(pd.DataFrame(rows, columns=["task", "item"]).assign(version=1), **options)


PLANS = {
    "nests": ("nests", nested_design),
    "nests, dual": ("nests", lambda: nested_design(none="dual")),
    "probit, dual": ("common", lambda: all_triples(none="dual")),
    "probit, best-worst": ("common", all_triples),
    "Case III, best-worst": ("item", all_triples),
    "Case III, none": ("item", lambda: all_triples(none=True)),
    "Case III, some items": ("item", lambda: bp.design_maxdiff(ITEMS[:4], alternatives=3, seed=0)),
}


@pytest.mark.parametrize("plan", mostly_slow(PLANS, quick_every=7))
def test_errors_are_those_of_the_pilot_s_model_fitted_to_simulated_answers(plan):
    kind, make = PLANS[plan]
    fitted = nested_logit.fitted() if kind == "nests" else pilot(kind)
    market = nested_logit.MARKET.replace(2.5, 4) if kind == "nests" else list("abd")
    design = make()
    truth = design.power(fitted, subjects=3000, market=market)["truth"]
    model = (
        fitted.model
        if kind == "nests"
        else bp.Scale(**fitted.model.options | {"item_features": ["item"]})
    )
    fit = ml(model, design.simulate(fitted, subjects=3000, seed=0)).with_errors(cluster="model")
    worths = fit.coefficients.filter(like="beta", axis=0)
    shares = fit.shares(market=market, among="fitted")
    estimate = np.r_[worths["estimate"], shares["share"]]
    error = np.r_[worths["se"], (shares["share_upper"] - shares["share"]) / 1.645]
    assert (abs(estimate - truth) < 4 * error).all()
    at_the_estimate = design.power(fit, subjects=3000, market=market)
    np.testing.assert_allclose(at_the_estimate["se"], error, rtol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [pytest.param("nests", marks=pytest.mark.exhaustive), "common"])
def test_people_who_differ_are_fitted_with_the_pilot_s_errors(kind, monkeypatch):
    fitted = nested_logit.fitted() if kind == "nests" else pilot()
    design = nested_design() if kind == "nests" else bp.design_pairs(ITEMS, seed=0)
    approximate = bp.design.power.approximate_quietly
    fits = []

    def recorded(*arguments):
        fits.append(approximate(*arguments))
        return fits[-1]

    monkeypatch.setattr(bp.design.power, "approximate_quietly", recorded)
    planned = design.power(fitted, subjects=100, spread=0.3, runs=1, seed=0)
    (post,) = fits
    found = post.coefficients.filter(like="beta", axis=0)
    assert (abs(found["estimate"] - planned["truth"].to_numpy()) < 4 * found["sd"]).all()
    assert post.model.link == fitted.model.link
    assert ("nest[a]" in post.coefficients.index) == (kind == "nests")


def test_what_the_pilot_s_likelihood_does_not_serve_is_refused():
    nested = nested_logit.fitted()
    unmixed = bp.design_choices(NESTED, alternatives=3, versions=4, seed=0)
    with pytest.raises(bp.DataError, match="cannot estimate the pilot's nests"):
        unmixed.power(nested, spread=1)
    with pytest.raises(bp.DataError, match="cannot estimate a dispersion for each item"):
        bp.design_pairs(ITEMS[:3], seed=0).power(pilot("item"))
    with pytest.raises(bp.DataError, match="approximation, which does not serve"):
        all_triples().power(pilot("item"), spread=1)


@pytest.mark.slow
def test_pilots_that_do_not_suit_the_design_are_refused():
    of_items = bp.design_maxdiff(range(5), alternatives=3, seed=0)
    of_features = bp.design_choices({"size": list("SML"), "price": [20, 25]}, versions=1, seed=0)
    both = ["size", "price"]
    for model, kind, design, reason in [
        (bp.Scale(), "ratings", of_items, "no chances for picks of the best"),
        (bp.Scale(), "strong ties", of_items, "no chances for picks of the best"),
        (bp.OrderStatistics(), "weak ties", of_items, "no chances for picks of the best"),
        (bp.Scale(nests="tone"), "choices", of_items, "not pairs or picks of the worst"),
        (bp.Scale(both, nests="tone"), "choices", of_features, "go by 'tone'"),
        (bp.Scale(both, link="probit", dispersion="item"), "choices", of_features, "own items"),
    ]:
        with any_warnings():
            fit = bp.optimize(model, data_of(kind), seed=0)
        with pytest.raises(bp.DataError, match=reason):
            design.simulate(fit, subjects=10)


def test_a_design_s_error_takes_a_probit_pilot_at_the_nearest_logit():
    logit = ml(bp.Scale(), pilot().data)
    errors = [all_triples().summary(fit)["D-error at the worths"] for fit in (pilot(), logit)]
    assert errors[0] == pytest.approx(errors[1], rel=0.03)


@pytest.mark.slow
def test_a_map_s_worths_are_those_at_the_average_product():
    levels = {"x": [-1, 0, 2], "y": [0, 1, 3]}
    design = bp.design_choices(levels, tasks=9, versions=4, seed=0)
    data = design.simulate({"x": [0, 1, -1], "y": [0, 0.5, -1]}, subjects=40, spread=0.3, seed=0)
    data = bp.Choices(data.to_frame(), items=data.item_table.table.frame.astype(float))
    with any_warnings():
        fit = bp.sample(
            bp.IdealPoint(1, list(levels), item_residual=False),
            data,
            chains=1,
            draws=30,
            warmup=50,
            starts=1,
            seed=0,
        )
    mean = fit.scores.mean() - fit.scores.to_numpy().mean()
    expected = mean.groupby(data.item_table.select("x", data.items)).mean()
    np.testing.assert_allclose(design.power(fit, subjects=50)["truth"][:3], expected, atol=1e-6)


@pytest.mark.slow
def test_scores_are_taken_in_units_of_an_estimated_dispersion():
    design = bp.design_pairs(ITEMS, seed=0)
    data = design.simulate([1, 0.5, 0, -0.5, -1], subjects=20, seed=0)
    places = pd.DataFrame({"dim1": [20, 10, 0, -10, -20]}, ITEMS)
    vectors = pd.DataFrame({"dim1": 1.0}, data.subjects)
    model = bp.Vector(1, fixed_items=places, fixed_subjects=vectors, dispersion="estimated")
    fit = ml(model, data)
    planned = design.power(fit, subjects=50, market=["a", "e"])["truth"][-2:]
    np.testing.assert_allclose(planned, fit.shares(market=["a", "e"])["share"], 1e-6)
