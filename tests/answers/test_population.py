"""Margins for the population, against a survey's textbook formulas. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from conjoint import FEATURES, MARKET, conditional_logit, read, study, terms
from scipy import stats
from support import any_warnings, ml, simulated_pairs

import bayespref as bp

Z, N = stats.norm.ppf(0.95), 60
TABLE = study(spread=1.0, n_tasks=12)[0]
PEOPLE = TABLE.groupby("subject")[["age", "w"]].first()
HALVES = pd.Series(np.where(PEOPLE.index % 2, "odd", "even"), PEOPLE.index)


def error(table, start=1):
    return (table.iloc[:, start + 1] - table.iloc[:, start]).to_numpy() / (2 * Z)


def survey_variance(values, weights):
    """Of a weighted mean, by linearisation, with a normal interval as wide as Student's."""
    share = np.asarray(weights) / np.sum(weights)
    n, apart = 1 / np.sum(share**2), np.asarray(values) - share @ np.asarray(values)
    return share**2 @ apart**2 * n / (n - 3)


@pytest.fixture(scope="module", params=[None, "w"])
def individual(request):
    model, data = bp.Scale(FEATURES, individual=True), read(TABLE, weight=request.param)
    with any_warnings():
        return bp.sample(model, data, seed=0, chains=2, draws=500, warmup=150)


def test_an_estimate_adds_the_variance_between_subjects():
    fit = bp.optimize(bp.Scale(FEATURES, ["age"]), read(study()[0], weight="w"))
    own = fit.shares(market=MARKET, by="subject")["share"].unstack()
    everyone, fitted = fit.shares(market=MARKET), fit.shares(market=MARKET, among="fitted")
    np.testing.assert_allclose(everyone["share"], fitted["share"])
    added = error(everyone) ** 2 - error(fitted) ** 2
    weights = study()[0].groupby("subject")["w"].first()
    np.testing.assert_allclose(added, survey_variance(own, weights), rtol=1e-3)


@pytest.mark.parametrize("name", ["shares", "mean_importance", "rescaled_scores"])
def test_a_posterior_adds_it_too(individual, name):
    ask, weights = getattr(individual, name), individual.data.relative_weights
    own = ask(by="subject")
    means, doubt = (np.reshape(one, (N, -1)) for one in (own.iloc[:, 0], error(own)))
    everyone, fitted = ask(), ask(among="fitted")
    np.testing.assert_allclose(everyone.iloc[:, 0], fitted.iloc[:, 0])
    added = survey_variance(means, weights) + (weights / N) ** 2 @ doubt**2
    ratio = error(everyone) / np.sqrt(error(fitted) ** 2 + added)
    assert np.median(ratio) == pytest.approx(1, abs=0.1)
    assert (everyone.attrs["among"], everyone.columns.name) == ("population", "in the population")
    assert fitted.columns.name == "among 60 fitted subjects" and own.attrs["among"] == "fitted"


def test_the_population_s_worths_have_the_spread_over_kish_s_number(individual):
    weights, found = individual.data.relative_weights, individual.coefficients
    margin = found.at["part_worth_sd[size]", "estimate"] * np.linalg.norm(weights) / N
    fitted = individual.contrasts("a, 0, 1", among="fitted").loc["a, 1, 1"].iloc[1]
    everyone = individual.contrasts("a, 0, 1").loc["a, 1, 1"].iloc[1]
    assert found.at["beta[size]", "sd"] == pytest.approx(np.hypot(margin, fitted), rel=0.08)
    assert everyone == pytest.approx(found.at["beta[size]", "sd"])


def test_willingness_to_pay_is_for_the_population(individual):
    draws = individual.idata.posterior["beta"].stack(draw_=["chain", "draw"]).to_numpy()
    everyone, fitted = (
        error(individual.willingness_to_pay(among=among))[-1] for among in (None, "fitted")
    )
    expected = np.ptp(np.quantile(-draws[-2] / draws[-1], [0.05, 0.95])) / (2 * Z)
    assert everyone == pytest.approx(expected, rel=0.15) and fitted < 0.8 * everyone


def test_reach_has_at_least_a_proportion_s_margin(individual):
    best = individual.reach(1, top=2).iloc[:3]
    n = N / np.mean(individual.data.relative_weights**2)
    assert (error(best) > np.sqrt(best["reach"] * (1 - best["reach"]) / n)).all()
    assert (error(individual.reach(1, top=2, among="fitted").iloc[:3]) < error(best)).all()


def test_versus_gives_the_difference_of_independent_groups(individual):
    table = individual.shares(market=MARKET, by=HALVES, versus="even")
    odd, even = table.loc["odd"], table.loc["even"]
    np.testing.assert_allclose(odd["difference"], odd["share"] - even["share"])
    np.testing.assert_allclose(error(odd, 4), np.hypot(error(odd), error(even)), rtol=0.12)
    assert not even.filter(like="difference").any(axis=None)


def test_a_saved_posterior_has_the_same_margins(individual, tmp_path):
    individual.save(tmp_path / "fit.nc")
    with any_warnings():
        again = bp.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.shares(market=MARKET), individual.shares(market=MARKET))


@pytest.mark.parametrize(
    "options, words",
    [
        ({"versus": "odd"}, "needs by"),
        ({"by": HALVES, "versus": "third"}, "one of the groups"),
        ({"among": "everyone"}, "population"),
    ],
)
def test_faulty_groups(individual, options, words):
    with pytest.raises(ValueError, match=words):
        individual.shares(market=MARKET, **options)


def test_tiny_groups_are_doubted(individual):
    with pytest.warns(bp.FitWarning, match="fewer than 5 subjects"):
        individual.shares(market=MARKET, by=pd.Series(PEOPLE.index < 3, PEOPLE.index))


@pytest.mark.parametrize("method", ["ml", "posterior"])
def test_a_pooled_model_of_people_who_differ_has_errors_by_subject(method):
    data, model = read(TABLE), bp.Scale(FEATURES, linear=["price"])
    fit = ml(model, data) if method == "ml" else bp.sample(model, data, seed=0)
    for among, cluster in (("population", "subject"), ("fitted", None)):
        covariance = conditional_logit(terms(TABLE)[:, 1:], TABLE, cluster=cluster)[1]
        found = fit.contrasts("brand=a", among=among).iloc[1:, 1]
        np.testing.assert_allclose(found, np.sqrt(np.diag(covariance))[:2], rtol=0.06)
    assert "by subject" in fit.summary().facts["Errors"]
    errors = fit.coefficients.iloc[3:, 1]
    covariance = conditional_logit(terms(TABLE)[:, 1:], TABLE, cluster="subject")[1]
    np.testing.assert_allclose(errors, np.sqrt(np.diag(covariance))[2:], rtol=0.12)


def test_a_pooled_model_of_people_who_are_alike_keeps_its_errors():
    fit = ml(bp.Scale(FEATURES), read(study()[0]))
    np.testing.assert_allclose(fit.shares(market=MARKET), fit.shares(market=MARKET, among="fitted"))


@pytest.fixture(scope="module")
def two_kinds():
    """Each subject's segment is all but certain, and the smaller has the larger weights."""
    kind = 1 * (np.arange(N) % 3 == 0)
    worth = np.array([[2, 0, -2, 1, -0.5], [-2, 0, 2, -1, -0.5]])[kind]
    table = study(n_tasks=25, worth=worth, has_none=True)[0]
    table["w"] *= 1 + kind[table["subject"]] / 4
    data = read(table, weight="w", none={"brand": "nothing"})
    return ml(bp.Scale(FEATURES, segments=2), data), table.groupby("subject")[["age", "w"]].first()


def test_shares_of_segments_carry_the_doubt_about_their_sizes(two_kinds):
    fit, people = two_kinds
    own = fit.shares(market=MARKET, by="subject")["share"].unstack(sort=False)
    everyone, fitted = fit.shares(market=MARKET), fit.shares(market=MARKET, among="fitted")
    assert "none" in everyone.index
    np.testing.assert_allclose(everyone["share"], np.average(own, 0, people["w"]))
    added = error(everyone) ** 2 - error(fitted) ** 2
    np.testing.assert_allclose(added[:2], survey_variance(own, people["w"])[:2], rtol=0.1)


def test_the_sandwich_of_a_segment_s_size_is_a_weighted_proportion_s(two_kinds):
    fit, people = two_kinds
    is_first, share = fit.membership.iloc[:, 0], people["w"] / people["w"].sum()
    size = share @ is_first
    expected = np.sqrt(share**2 @ (is_first - size) ** 2 * N / (N - 1))
    assert fit.segments.iloc[0, :2].tolist() == pytest.approx([size, expected], rel=0.02)


@pytest.mark.slow
def test_a_weighted_posterior_of_segments_has_kish_s_number_of_subjects(two_kinds):
    fit, people = two_kinds
    post = bp.sample(fit.model, fit.data, seed=0)
    (size, sd), n = post.segments.iloc[0, :2], people["w"].sum() ** 2 / np.sum(people["w"] ** 2)
    assert sd == pytest.approx(np.sqrt(size * (1 - size) / (n + 2 * 4 + 1)), rel=0.05)  # A beta's.


def test_a_profile_is_a_weighted_mean_with_its_margin(two_kinds):
    fit, people = two_kinds
    found = fit.profile(["age"])
    for n, (_, own) in enumerate(people.groupby(fit.membership.idxmax(axis=1))):
        assert found["mean"].iloc[n] == pytest.approx(np.average(own["age"], 0, own["w"]), abs=0.05)
        assert error(found)[n] ** 2 == pytest.approx(
            survey_variance(own["age"], own["w"]), rel=0.05
        )
    assert (error(fit.profile(["age"], among="fitted")) < 0.1 * error(found)).all()


def test_counted_people_have_the_margins_of_so_many_rows():
    rng, kinds = np.random.default_rng(0), np.outer([1, -1], [2, 1, -1, -2.0])
    felt = kinds[rng.integers(2, size=300)] + rng.gumbel(size=(300, 4))
    rows = pd.DataFrame((-felt).argsort(1).argsort(1) + 1, columns=list("abcd"))
    one, other = (
        ml(bp.Scale(segments=2), bp.Rankings.from_wide(table)).shares()
        for table in (rows, rows.value_counts().reset_index())
    )
    np.testing.assert_allclose(one, other, atol=1e-3)


def test_a_few_who_judge_much_do_not_stand_for_everyone():
    covered = []
    for rng in map(np.random.default_rng, range(40)):
        score = rng.normal(size=(40, 4))
        tables = simulated_pairs(score, rng), simulated_pairs(score[:2], rng, repeats=30)
        found = ml(bp.Scale(), bp.Pairs(pd.concat(tables))).shares()
        covered += list((found["share_lower"] < 1 / 4) & (found["share_upper"] > 1 / 4))
    assert np.mean(covered) > 0.8


def test_the_importance_of_noise_may_be_nil():
    worth, covered = np.array([0, 0, 0, 0.8, -0.5]), []
    for seed in range(20):
        found = ml(bp.Scale(FEATURES), read(study(seed, worth=worth)[0])).mean_importance()
        truth = np.array([0, 0.8, 1.5]) / 2.3
        covered.append((found.iloc[:, 1] <= truth) & (truth <= found.iloc[:, 2]))
    assert np.mean(covered, axis=0).min() >= 0.8
