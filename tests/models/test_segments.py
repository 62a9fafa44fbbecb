"""Latent segments, on simulated data, against sums and an EM that are written out here."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import support
from combinations import gradients
from scipy import integrate, stats
from scipy.special import expit, logsumexp, softmax
from support import OPPOSED_TASTES, any_warnings, ml

import bayespref as bp
from bayespref.checks.elpd import psis_by_subject
from bayespref.core.parameters import pack, unpack
from bayespref.models.prediction import as_new_subjects
from bayespref.models.problem import Problem
from bayespref.models.segments import common_order, in_order
from bayespref.results import solution_of

ITEMS = support.item_table()
FEATURES = ["size", "price"]
TERMS = pd.get_dummies(ITEMS[FEATURES], prefix_sep="=", dtype=float)[
    ["size=L", "size=M", "size=S", "price"]
]
WORTHS = np.array([[1.0, 0, -1, -0.05], [-0.8, 0.2, 0.6, -0.3]])
SCORES = support.centred(WORTHS @ TERMS.to_numpy().T)


def people(n, rng):
    """The older a subject is, the likelier the second segment."""
    table = support.subject_table(n)
    return table, (rng.random(n) < expit((table["age"] - 47) / 8)).to_numpy(int)


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    subjects, segment = people(150, rng)
    table = support.simulated_choices(SCORES[segment], rng, size=3, n_tasks=5)
    return table, subjects, segment


def read(table, subjects, **options):
    return bp.Choices(table, items=ITEMS, subjects=subjects, **options)


@pytest.fixture(scope="module")
def estimate(study):
    return ml(bp.Scale(FEATURES, segments=2), read(*study[:2]))


@pytest.fixture(scope="module")
def posterior(study):
    model = bp.Scale(FEATURES, ["age"], segments=2, item_residual=False)
    return bp.sample(model, read(*study[:2]), seed=0)


@pytest.mark.slow
def test_segments_share_the_items_residuals(study):
    rng = np.random.default_rng(1)
    truth = support.centred(SCORES + 0.7 * rng.normal(size=9))
    table = support.simulated_choices(truth[study[2]], rng, size=3, n_tasks=10)
    post = bp.sample(bp.Scale(FEATURES, segments=2), read(table, study[1]), seed=0)
    scores = post.segment_scores
    z = (scores["score"] - truth.ravel()) / scores["sd"]
    assert post.diagnostics.ok and abs(z).max() < 3.5


def by_task(table, score):
    """Segments by tasks: the log probability of each choice; and each row's probability."""
    chance = softmax(score[:, table["item"]].reshape(len(score), -1, 3), axis=2)
    is_chosen = table["chosen"].to_numpy().reshape(-1, 3) == 1
    return np.log(chance[:, is_chosen]), chance.reshape(len(score), -1)


def joint(table, score, log_prior):
    logs = pd.DataFrame(by_task(table, score)[0].T).groupby(table["subject"].to_numpy()[::3]).sum()
    return logs.to_numpy() + log_prior


def parts_of(fit):
    return fit.segment_scores["score"].unstack().to_numpy(), fit.segments["size"].to_numpy()


def test_the_maximum_is_that_of_an_independent_em(study, estimate):
    from scipy.optimize import minimize

    table = study[0]
    x = TERMS.to_numpy()[:, 1:]
    weight = np.eye(2)[study[2]]
    beta = np.zeros((2, 3))
    for _ in range(60):
        for k in range(2):
            in_segment = weight[table["subject"].to_numpy()[::3], k]
            beta[k] = minimize(
                lambda b, w=in_segment: -by_task(table, (x @ b)[None])[0][0] @ w, beta[k]
            ).x
        logs = joint(table, beta @ x.T, np.log(weight.mean(0)))
        weight = softmax(logs, axis=1)
    assert estimate.loglik == pytest.approx(logsumexp(logs, axis=1).sum(), abs=1e-3)
    assert estimate.n_params == 7 and estimate.starts_at_best > 3
    np.testing.assert_allclose(estimate.membership, weight, atol=5e-3)
    np.testing.assert_allclose(
        estimate.segment_worths["estimate"][:, "price"], beta[:, 2], atol=2e-3
    )
    entropy = -np.sum(weight * np.log(weight)) / len(weight) / np.log(2)
    assert estimate.separation == pytest.approx(1 - entropy, abs=3e-3)


def test_the_posterior_finds_the_truth(study, posterior):
    worths = posterior.segment_worths
    slope = posterior.coefficients.loc["membership_slope[2, age]"]
    assert posterior.diagnostics.ok
    assert (abs(worths["estimate"] - WORTHS.ravel()) < 3 * worths["sd"]).all()
    assert abs(slope["estimate"] - 1 / 16) < 3 * slope["sd"] < 1 / 16
    assert np.mean(posterior.membership.idxmax(axis=1) == study[2] + 1) > 0.85
    assert (
        posterior.segments["size_lower"][2] < study[2].mean() < posterior.segments["size_upper"][2]
    )


def test_predictions_and_shares_weigh_the_segments_by_membership(study, estimate):
    (score, _) = parts_of(estimate)
    table = study[0]
    member = estimate.membership.to_numpy()
    expected = np.sum(member[table["subject"]].T * by_task(table, score)[1], axis=0)
    np.testing.assert_allclose(estimate.predict(level=None)["p_chosen"], expected)
    hits = expected.reshape(-1, 3).argmax(1) == table["chosen"].to_numpy().reshape(-1, 3).argmax(1)
    assert estimate.hit_rate == pytest.approx(hits.mean()) == estimate.evaluate()["hit_rate"]
    np.testing.assert_allclose(support.centred(estimate.scores), member @ score, atol=1e-9)

    by_segment = softmax(score[:, :4], axis=1)
    np.testing.assert_allclose(estimate.shares(range(4))["share"], member.mean(0) @ by_segment)
    np.testing.assert_allclose(estimate.shares(range(4), by="segment")["share"], by_segment.ravel())
    assert estimate.shares(range(4), by=["group", "segment"]).index[4] == ("x", 2, 0)
    with pytest.raises(bp.DataError, match="would overstate reach"):
        estimate.reach(1)


def test_each_segment_has_its_importance_and_willingness_to_pay(estimate):
    worths = estimate.segment_worths["estimate"].unstack()
    ranges = np.c_[
        np.ptp(worths.filter(like="size"), axis=1), abs(worths["price"]) * np.ptp(ITEMS["price"])
    ]
    importance = ranges / ranges.sum(1, keepdims=True)
    found = estimate.mean_importance(by="segment")["importance"]
    np.testing.assert_allclose(found, importance.ravel())
    np.testing.assert_allclose(estimate.importance, estimate.membership.to_numpy() @ importance)
    paid = estimate.willingness_to_pay(by="segment")["estimate"][2, "size=S"]
    assert paid == pytest.approx(-worths.at[2, "size=S"] / worths.at[2, "price"])


def test_a_profile_is_the_mean_of_the_members(study, estimate):
    member = estimate.membership.to_numpy()
    age = study[1]["age"].to_numpy()
    found = estimate.profile()
    np.testing.assert_allclose(found.loc["age", "mean"], age @ member / member.sum(0))
    assert found.at[("group=x", 1), "overall"] == 0.5
    assert list(estimate.profile("age", level=None)) == ["mean", "overall"]
    # The interval is that of a regression on the memberships, which does not blur the segments.
    import statsmodels.api as sm

    limits = sm.OLS(age, member).fit(cov_type="HC0").conf_int(0.1)
    np.testing.assert_allclose(found.loc["age", ["mean_lower", "mean_upper"]], limits, atol=0.1)


def test_a_newcomer_gets_a_membership_from_their_other_answers(study, estimate):
    score, size = parts_of(estimate)
    table = study[0][study[0]["subject"] < 3].sort_values(["subject", "task"], ascending=False)
    table = table.assign(subject=table["subject"] + 1000)
    logs = joint(table, score, np.log(size))
    np.testing.assert_allclose(estimate.classify(read(table, None)), softmax(logs, axis=1))

    task_loglik, chance = by_task(table, score)
    others = softmax(logs[table["subject"].to_numpy()[::3] - 1000].T - task_loglik, axis=0)
    expected = np.sum(np.repeat(others, 3, axis=1) * chance, axis=0)
    np.testing.assert_allclose(estimate.predict(read(table, None))["p_chosen"], expected)

    # A task left open is predicted just as it was when answered; and with no answers, by size.
    table["chosen"] = table["chosen"].where(
        (np.arange(len(table)) >= 3) & (table["subject"] > 1000)
    )
    with pytest.warns(bp.DataWarning, match="Skipped|Left out 1 subject"):
        data = read(table, None)
    found = estimate.predict(data)["p_chosen"]
    np.testing.assert_allclose(found[:3], expected[:3])
    np.testing.assert_allclose(found[-15:], size @ chance[:, -15:])
    np.testing.assert_allclose(estimate.classify(data).loc[1000], size)


def test_a_stranger_s_features_give_their_chances(posterior):
    table = pd.DataFrame({"subject": ["young"] * 2 + ["old"] * 2, "item": [0, 2] * 2})
    ages = pd.DataFrame({"age": [20, 70]}, index=["young", "old"])
    found = posterior.classify(read(table, ages, chosen=None))
    draws = posterior.idata.posterior
    from_mean = 70 - support.subject_table(150)["age"].mean()
    logit = draws["membership_logit"] + from_mean * draws["membership_slope"].sel(
        subject_feature="age"
    )
    assert found.at["old", 2] == pytest.approx(softmax(logit, axis=2)[..., 1].mean(), abs=0.01)
    assert found.at["young", 2] < 0.1


def test_a_rater_s_own_level_is_summed_over():
    rng = np.random.default_rng(0)
    score = SCORES[np.arange(60) % 2] + rng.normal(size=(60, 1))
    table = support.simulated_ratings(score, rng, repeats=1)
    fit = bp.optimize(bp.Scale(segments=2, thresholds="shifted"), bp.Ratings(table), seed=0)
    (score, size) = parts_of(fit)
    levels = fit.subjects["level"]
    bounds = np.r_[-np.inf, fit.coefficients["estimate"].filter(like="threshold"), np.inf]
    rating = np.array([4, 4, 3])

    def density(level, k):
        felt = score[k, :3] + level
        chance = expit(bounds[rating] - felt) - expit(bounds[rating - 1] - felt)
        return size[k] * chance.prod() * stats.norm.pdf(level, levels.mean(), levels.std(ddof=0))

    total = np.array([integrate.quad(density, -8, 8, (k,))[0] for k in range(2)])
    new = bp.Ratings(pd.DataFrame({"subject": "new", "item": range(3), "rating": rating}))
    np.testing.assert_allclose(fit.classify(new).iloc[0], total / total.sum(), rtol=2e-3)


def test_simulated_subjects_stay_in_one_segment(study, estimate):
    score, size = parts_of(estimate)
    a = np.argmax(score[0] - score[1])
    b = np.argmin(score[0] - score[1])
    subject, task, side = np.indices((3000, 2, 2)).reshape(3, -1)
    design = pd.DataFrame({"subject": subject + 1000, "task": task, "item": np.array([a, b])[side]})
    answers = estimate.simulate(read(design, None, chosen=None), seed=0).to_frame()
    n_first = answers[answers["item"] == a].groupby("subject")["chosen"].sum()
    assert np.mean(n_first == 2) == pytest.approx(
        size @ expit(score[:, a] - score[:, b]) ** 2, abs=0.025
    )


def test_checks_replicate_each_subject_within_their_segment(posterior):
    found = bp.check(posterior, draws=200)
    subject_fit = found[found["group"] == "subject_fit"]
    assert not found["flagged"].any()
    assert subject_fit["observed"].mean() == pytest.approx(subject_fit["expected"].mean(), abs=0.02)


@pytest.mark.arviz
def test_a_task_is_left_out_of_its_subject_s_membership(study, posterior):
    draws = posterior.with_predictions().idata
    table = study[0]
    draw = draws.posterior.isel(chain=0, draw=0)
    score = draw["segment_beta"].to_numpy() @ TERMS.to_numpy().T
    age = study[1]["age"].to_numpy()[:, None]
    logit = (
        draw["membership_logit"].to_numpy()
        + (age - age.mean()) * draw["membership_slope"].to_numpy().T
    )
    logs = joint(table, score, logit)[table["subject"].to_numpy()[::3]]
    expected = logsumexp(logs, axis=1) - logsumexp(logs - by_task(table, score)[0].T, axis=1)
    found = draws.log_likelihood["answer"][0, 0]
    np.testing.assert_allclose(np.sort(found), np.sort(expected), atol=1e-5)


def test_survey_weights_count_whole_subjects(study):
    table = study[0]
    model = bp.Scale(FEATURES, segments=2)
    is_double = table["subject"] < 50
    twice = pd.concat([table, table[is_double].assign(subject=lambda t: t["subject"] + 1000)])
    repeated = ml(model, read(twice, None))
    weighted = ml(model, read(table.assign(w=1 + is_double), None, weight="w"))
    for part, other in zip(parts_of(weighted), parts_of(repeated), strict=True):
        np.testing.assert_allclose(part, other, atol=1e-4)
    assert weighted.loglik == pytest.approx(repeated.loglik * 150 / 200)
    assert (weighted.segment_worths["se"] / repeated.segment_worths["se"]).mean() > 1.1


def test_errors_are_those_of_the_sum_over_segments(study, estimate):
    from statsmodels.tools.numdiff import approx_fprime, approx_hess

    def by_subject(x):
        score = x[1:].reshape(2, 3) @ TERMS.to_numpy()[:, 1:].T
        return logsumexp(joint(study[0], score, np.log([x[0], 1 - x[0]])), axis=1)

    worths = estimate.segment_worths["estimate"].to_numpy().reshape(2, 4)
    x = np.r_[estimate.segments["size"][1], (worths[:, 1:] - worths[:, :1] * [1, 1, 0]).ravel()]
    bread = np.linalg.inv(-approx_hess(x, lambda x: by_subject(x).sum()))
    slopes = approx_fprime(x, by_subject, centered=True)
    sandwich = bread @ slopes.T @ slopes @ bread * 150 / 149
    for cluster, covariance in [("model", bread), ("subject", sandwich)]:
        found = estimate.with_errors(cluster).segment_worths["se"][2, "price"]
        assert found == pytest.approx(np.sqrt(covariance[-1, -1]), rel=2e-3)
    size_error = estimate.with_errors("model").segments["size_se"][1]
    assert size_error == pytest.approx(np.sqrt(bread[0, 0]), rel=2e-3)
    with pytest.raises(bp.DataError, match="go together"):
        estimate.with_errors(cluster="task")


def test_counted_ballots_are_people_and_cost_no_more():
    rng = np.random.default_rng(0)
    table = support.simulated_rankings(1.5 * SCORES[np.arange(400) % 2][:, :4], rng, n_tasks=1)
    wide = table.pivot(index="subject", columns="item", values="rank")
    tally = bp.Rankings.from_wide(wide.value_counts().reset_index())
    by_row, other = (ml(bp.Scale(segments=2), data) for data in (bp.Rankings(table), tally))
    assert by_row.loglik == pytest.approx(other.loglik) and len(other.membership) == 400
    assert bp.stan_program(by_row.model, tally, "ml").data["n_patterns"] <= 24


@pytest.mark.parametrize(
    "model",
    [bp.Scale(FEATURES, ["age"], segments=3), bp.IdealPoint(segments=3), bp.Vector(segments=3)],
)
def test_the_order_of_the_segments_changes_nothing(study, model):
    problem = Problem(model, read(*study[:2]), "posterior")
    rng = np.random.default_rng(0)
    point = rng.normal(size=(1, problem.size))
    raw = problem.structure._reordered(unpack(point, problem.shapes), np.array([[2, 0, 1]]))
    points = np.vstack([point, pack(raw, problem.shapes, 1)])
    assert np.ptp(points, axis=0).max() > 0.5 and np.ptp(gradients(problem, points)[0]) < 1e-8
    assert max(np.ptp(value, axis=0).max() for value in problem.values(points).values()) < 1e-8
    settled = problem.structure.search.match_modes(
        unpack(points, problem.shapes), {"subject_free": np.ones(1)}
    )
    assert max(np.ptp(block, axis=0).max(initial=0) for block in settled.values()) < 1e-8


def test_shuffled_draws_are_matched_and_the_largest_comes_first():
    rng = np.random.default_rng(0)
    shuffle = rng.permuted(np.tile(np.arange(4), (200, 1)), axis=1)
    profiles = (3 * np.eye(4) + 0.3 * rng.normal(size=(4,)))[shuffle] + 0.3 * rng.normal(
        size=(200, 4, 4)
    )
    order = common_order(profiles, np.array([0.1, 0.4, 0.2, 0.3])[shuffle])
    assert (in_order(shuffle, order) == [1, 3, 2, 0]).all()


def test_the_priors_are_as_documented(study):
    problem = Problem(
        bp.Scale(FEATURES, ["age"], segments=3, item_residual=False, prior=bp.Prior(2, 0.5)),
        read(*study[:2]),
        "posterior",
    )
    points = np.random.default_rng(0).normal(size=(5, problem.size))
    raw = unpack(points, problem.shapes)
    size = softmax(problem.natural(points)["membership_logit"], 1)
    expected = stats.dirichlet.logpdf(size.T, [4] * 3) + np.log(size).sum(1)
    expected += stats.norm.logpdf(raw["membership_effect"][..., 1], 0, 1.5).sum(1)
    expected += stats.norm.logpdf(raw["mean_effect"], 0, 2).sum(1)
    expected += stats.norm.logpdf(raw["segment_effect"], raw["mean_effect"][:, None], 0.5).sum(
        (1, 2)
    )
    assert np.ptp(gradients(problem, points, likelihood="none")[0] - expected) < 1e-8


def test_a_prior_does_not_peek_at_the_answers(study):
    prior = bp.sample(bp.Scale(segments=2), read(*study[:2]), prior_only=True, seed=0, draws=2000)
    assert np.ptp(prior.membership[1]) < 1e-6


def test_two_ways_to_divide_the_subjects_are_modes():
    """Four equal groups at the corners of a square can be halved across or along."""
    rows = [
        (10 * group + n, *pair[:: 1 - 2 * flip], 4)
        for group, flips in enumerate(np.ndindex(2, 2))
        for n in range(10)
        for pair, flip in zip(["ab", "cd"], flips, strict=True)
    ]
    rows += [(subject, loser, winner, 1) for subject, winner, loser, _ in rows]
    rows += [(subject, *pair, 1) for subject in range(40) for pair in ("ac", "ca")]
    data = bp.Pairs(pd.DataFrame(rows, columns=["subject", "winner", "loser", "count"]))
    with pytest.warns(bp.FitWarning, match="2 quite different solutions"):
        ml(bp.Scale(segments=2), data)
    with pytest.warns(bp.FitWarning, match="several modes.*number of .*segments"):
        post = bp.sample(bp.Scale(segments=2), data, seed=0)
    assert [mode.weight for mode in post.modes] == pytest.approx([0.5, 0.5], abs=0.15)
    apart = [mode.segment_scores["score"].unstack().diff().iloc[1] for mode in post.modes]
    splits = [
        [abs(scores["a"] - scores["b"]) > 1.5, abs(scores["c"] - scores["d"]) > 1.5]
        for scores in apart
    ]
    assert sorted(splits) == [[False, True], [True, False]]


def test_spare_segments_are_warned_of(study):
    alike = pd.DataFrame([(n, *pair) for n in range(40) for pair in ["ab", "ab", "ba", "bc", "cb"]])
    data = bp.Pairs(alike.set_axis(["subject", "winner", "loser"], axis=1))
    with pytest.warns(bp.FitWarning, match="segments 1 and 2 are duplicates"):
        bp.optimize(bp.Scale(segments=2), data, seed=0)
    odd = pd.DataFrame([(99, *pair) for pair in ["ba", "cb", "ca"] * 20 + ["ab", "bc"]])
    data = bp.Pairs(pd.concat([alike, odd]).set_axis(["subject", "winner", "loser"], axis=1))
    with pytest.warns(bp.FitWarning, match="segment 2 is nearly empty, with 1 subject"):
        ml(bp.Scale(segments=2), data)


@pytest.mark.parametrize("model", [bp.Scale(FEATURES, segments=2), bp.Vector(segments=2)], ids=repr)
def test_a_fit_can_start_from_another(study, model):
    data = read(*study[:2])
    first = bp.optimize(model, data, seed=0)
    problem = solution_of(first).problem
    tables = {
        "items": first.items,
        "segments": first.segments,
        "segment_scores": first.segment_scores,
    }
    start = problem.point(problem.structure.search.start_from(tables, np.random.default_rng(0)))
    assert problem.loglik(problem.natural(start[None]))[0] > first.loglik - 25
    again = bp.optimize(model, data, init=first)
    assert (again.starts, again.loglik) == (1, pytest.approx(first.loglik, abs=0.01))


@pytest.mark.parametrize("true_k", [1, 2])
def test_bic_picks_the_true_number(study, true_k):
    table = support.simulated_choices(SCORES[study[2] % true_k], np.random.default_rng(1), 3, 5)
    with any_warnings():
        found, fits = bp.compare_segments(
            bp.Scale(FEATURES, ["age"], segments=3), read(table, study[1]), method="ml", seed=0
        )
    assert found.index[0] == true_k and found["chosen"].tolist() == [True, False, False]
    assert found.at[2, "bic"] == fits[2].bic and found.at[2, "separation"] == fits[2].separation
    assert fits[1].loglik == pytest.approx(ml(bp.Scale(FEATURES), fits[1].data).loglik)


def test_fewer_segments_get_the_map_that_they_can_support(study):
    with any_warnings():
        found, fits = bp.compare_segments(
            bp.IdealPoint(segments=3), read(*study[:2]), method="map", starts=2
        )
    assert found["dims"].sort_index().tolist() == [0, 0, 2]
    assert fits[2].model == bp.Scale(segments=2, link="logit")


@pytest.mark.slow
def test_leaving_out_subjects_by_psis_agrees_with_refitting(study):
    model = bp.Scale(FEATURES, segments=2, item_residual=False)
    data = read(*study[:2])
    psis, folds = (
        bp.compare_segments(model, data, seed=0, **more)[0] for more in ({}, {"folds": 3})
    )
    assert psis.index.tolist() == folds.index.tolist() == [2, 1]
    np.testing.assert_allclose(psis["elpd"], folds["elpd"], atol=6)
    assert psis.at[2, "p_loo"] == pytest.approx(7, abs=1.5)


@pytest.mark.exhaustive
@pytest.mark.slow
def test_a_rater_s_level_is_left_out_with_them():
    """Against refits without one rater each. A few folds would add their own noise of 4 or so."""
    rng = np.random.default_rng(0)
    score = SCORES[np.arange(60) % 2] + rng.normal(size=(60, 1))
    data = bp.Ratings(support.simulated_ratings(score, rng, repeats=1), items=ITEMS)
    model = bp.Scale(FEATURES, segments=2, thresholds="shifted")
    tasks = data.tasks
    table, fits = bp.compare_segments(model, data, seed=0)
    elpd = psis_by_subject(fits[2])[0]
    assert table.index[0] == 2 and table["elpd"][2] == pytest.approx(elpd.sum())
    for rater in range(3):
        left_out, rest = (
            tasks.take(np.flatnonzero((tasks.subject == rater) == side)) for side in (True, False)
        )
        refit = solution_of(bp.sample(model, data.with_tasks(rest), seed=0))
        logs = as_new_subjects(
            refit, refit.values, left_out.without_unused_labels(), np.random.default_rng(0)
        )
        assert elpd[rater] == pytest.approx(logsumexp(logs) - np.log(len(logs)), abs=0.1)


def test_segments_are_saved_exported_and_drawn(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    for name in ("segments", "membership", "segment_worths", "segment_scores"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(posterior, name))
    for _ in range(2):
        names = {path.stem for path in posterior.export(tmp_path)}
    assert {"segments", "segment_worths", "membership"} < names
    members = pd.read_csv(tmp_path / "membership.csv", index_col=0)
    assert (members["segment"] == 1 + (members["p_2"] > 0.5)).all()

    lines = {line.get_label()[:9]: line for line in bp.plot_segments(posterior).lines}
    worths = posterior.segment_worths["estimate"][2].to_numpy() * [1, 1, 1, np.ptp(ITEMS["price"])]
    np.testing.assert_allclose(lines["Segment 2"].get_xdata(), worths, atol=1e-9)
    ax = bp.plot_segments(posterior, "scores", level=None)
    np.testing.assert_allclose(np.sort(ax.lines[1].get_xdata()), np.sort(parts_of(posterior)[0][0]))


def test_segments_are_on_the_map(study):
    model = bp.IdealPoint(fixed_items=TERMS.iloc[:, 2:] / [1, 10], segments=2)
    fit = bp.optimize(model, read(*study[:2]), seed=0)
    ax = bp.plot_map(fit)
    (line,) = [line for line in ax.lines if line.get_label() == "Segments' ideal points"]
    np.testing.assert_allclose(line.get_xydata(), fit.segments[["dim1", "dim2"]])
    assert f"Segment 2 ({fit.segments['size'][2]:.0%})" in [text.get_text() for text in ax.texts]
    assert list(fit.selection_probabilities().index) == [1, 2]


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: bp.Scale(segments=0), "whole number"),
        (lambda: bp.Scale(segments=2, individual=True), "nothing for segments"),
        (lambda: bp.IdealPoint(segments=2), "takes 3"),
        (lambda: bp.Vector(dims=3, segments=2), "takes 3"),
        (lambda: bp.Vector(segments=2, fixed_subjects=TERMS.iloc[:, :2]), "no segments to find"),
    ],
)
def test_models_that_make_no_sense_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_data_that_cannot_show_segments_are_refused(study, estimate):
    table, subjects, _ = study
    model = bp.Scale(FEATURES, segments=2)
    for changes, rows, message in [
        ({}, table.drop(columns="subject"), "at least 4 subjects.*subject="),
        ({}, table[table["task"] < 150], "only one decision"),
        ({"segments": 1, "subject_features": ["age"]}, table, "no membership to predict"),
        ({"item_features": ["price", "price:age"]}, table, "none can be in an interaction"),
    ]:
        with pytest.raises(bp.DataError, match=message):
            ml(replace(model, **changes), read(rows, subjects if "subject" in rows else None))
    pooled = ml(bp.Scale(), estimate.data)
    assert not hasattr(pooled, "segments")
    with pytest.raises(bp.DataError, match="has no segments"):
        bp.plot_segments(pooled)
    with pytest.raises(TypeError, match="no segments to compare"):
        bp.compare_segments(bp.Scale(), estimate.data)


def test_an_estimate_gives_no_errors_for_the_sizes_of_segments_that_overlap(study):
    table = study[0].query("task < 300")
    fit = bp.optimize(bp.Scale(FEATURES, segments=2), read(table, study[1]), seed=0)
    assert fit.separation < 0.8 and fit.segments["size_se"].isna().all()
    assert bp.findings(fit).query("kind == 'size'")["lower"].isna().tolist() == [True, True]
    assert fit.with_errors(cluster="model").segments["size_se"].notna().all()


def test_weights_do_not_conjure_segments():
    chosen = []
    for rng in map(np.random.default_rng, range(8)):
        table = support.simulated_rankings(np.tile(OPPOSED_TASTES[0], (200, 1)), rng, n_tasks=2)
        data = bp.Rankings(table.assign(w=np.where(table["subject"] < 20, 25, 1)), weight="w")
        with any_warnings():
            chosen.append(bp.compare_segments(bp.Scale(segments=2), data, method="map", seed=0)[0])
    assert [table.index[0] for table in chosen] == [1] * 8
