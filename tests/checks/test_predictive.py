"""Each check fires on data simulated to violate it, and is quiet on data from the model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import support
from combinations import data_of
from scipy.special import expit
from support import any_warnings, simulated_pairs

import bayespref as bp
from bayespref.results.arviz_bridge import arviz

SCALE = np.tile(np.linspace(-1, 1, 6), (40, 1))


def checked(data, model=None, **options):
    post = bp.sample(model or bp.Scale(), data, chains=2, seed=0, **options)
    return bp.check(post, draws=300)


def fired(table):
    return set(table["group"][table["flagged"]])


def from_the_model(kind, rng):
    if kind == "pairs":
        return bp.Pairs(simulated_pairs(SCALE, rng))
    if kind == "rankings":
        return bp.Rankings(support.simulated_rankings(SCALE, rng, 5, 2))
    if kind == "choices":
        return bp.Choices(support.simulated_choices(SCALE, rng, 4, 5, with_worst=True))
    if kind == "ratings":
        return bp.Ratings(support.simulated_ratings(SCALE, rng, repeats=1))
    apart = support.distances(rng.normal(size=(6, 2)), np.full((20, 2), 4))
    return bp.Similarities(support.simulated_similarities(-apart, rng, 3, 20))


@pytest.mark.parametrize(
    "kind, expected",
    [
        (
            "pairs",
            {
                "win_rate",
                "pair_win_rate",
                "circular_triads",
                "transitivity_violations",
                "first_wins",
            },
        ),
        ("rankings", {"rank_count", "first_place", "last_place", "pair_win_rate"}),
        ("choices", {"first_place", "last_place"}),
        ("ratings", {"category", "mean_category", "spread_of_subject_means"}),
        ("similarities", {"win_rate", "first_place"}),
    ],
)
@pytest.mark.slow
def test_checks_are_quiet_on_data_from_the_model(kind, expected):
    model = bp.Distance() if kind == "similarities" else None
    tables = [
        checked(from_the_model(kind, np.random.default_rng(seed)), model) for seed in range(3)
    ]
    assert expected | {"agreement", "subject_fit"} <= set(tables[0]["group"])
    assert ("circular_triads" in tables[0].index) == (kind == "pairs")
    # Each of some 30 groups may raise a false alarm 1% of the time.
    assert sum(len(fired(table)) for table in tables) <= 1


@pytest.mark.slow
def test_subjects_who_differ():
    rng = np.random.default_rng(0)
    data = bp.Pairs(simulated_pairs(SCALE + 2 * rng.normal(size=SCALE.shape), rng, repeats=1))
    assert "circular_triads" in fired(checked(data))
    assert not fired(checked(data, bp.Scale(individual=True), draws=2000))


def test_camps_that_agree_less_than_the_model_says():
    rng = np.random.default_rng(0)
    score = SCALE + 2 * rng.normal(size=SCALE.shape)
    assert "agreement" in fired(checked(bp.Pairs(simulated_pairs(score, rng, repeats=4))))


def test_intransitive_preferences():
    lead = np.subtract.outer(SCALE[0], SCALE[0]) / 2 + 1.5 * (np.eye(6, k=-1) - np.eye(6, k=1))
    winner, loser = np.triu_indices(6, 1)
    wins = np.random.default_rng(0).binomial(200, expit(lead[winner, loser]))
    table = pd.DataFrame(
        {"winner": [*winner, *loser], "loser": [*loser, *winner], "count": [*wins, *(200 - wins)]}
    )
    expected = {"pair_win_rate", "transitivity_violations", "transitivity_shortfall"}
    misfits = {"pair_win_rate_misfit"}
    assert fired(checked(bp.Pairs(table))) == expected | misfits


@pytest.mark.slow
def test_an_item_that_its_features_do_not_explain():
    items = pd.DataFrame({"x": SCALE[0]})
    score = SCALE + 1.5 * (np.arange(6) == 2)
    model = bp.Scale(["x"], item_residual=False)
    rng = np.random.default_rng(0)
    pairs = bp.Pairs(simulated_pairs(score, rng), items=items)
    assert not checked(pairs, bp.Scale(["x"]))["flagged"].any()
    table = checked(pairs, model)
    assert table.loc["win_rate[2]", "flagged"] and table.loc["win_rate[2]", "p_value"] == 0
    rated = checked(bp.Ratings(support.simulated_ratings(score, rng), items=items), model)
    assert rated.loc["mean_category[2]", "flagged"]


def test_an_ignored_order_effect():
    table = simulated_pairs(SCALE, np.random.default_rng(0))
    table.loc[::4, "outcome"] = "first"
    assert "first_wins" in fired(checked(bp.Pairs(table)))
    assert "first_wins" not in fired(checked(bp.Pairs(table), bp.Scale(order_effect=True)))


def test_an_item_that_is_loved_or_hated():
    score = SCALE + 4 * np.outer(np.arange(40) % 2 * 2 - 1, np.arange(6) == 3)
    table = support.simulated_rankings(score, np.random.default_rng(0), 6, 3)
    assert {"rank_count", "first_place"} <= fired(checked(bp.Rankings(table)))
    assert "last_place" in fired(checked(bp.Rankings(table, best="high", direction="worst_first")))


def test_raters_who_differ_in_generosity():
    rng = np.random.default_rng(0)
    data = bp.Ratings(
        support.simulated_ratings(SCALE + 1.5 * rng.normal(size=(40, 1)), rng, repeats=2)
    )
    assert "spread_of_subject_means" in fired(checked(data))


def test_careless_subjects_are_found():
    score = 2.5 * SCALE * np.where(np.isin(np.arange(40), [7, 21]), 0, 1)[:, None]
    table = checked(bp.Pairs(simulated_pairs(score, np.random.default_rng(0), repeats=3)))
    flagged = table.index[table["flagged"] & (table["group"] == "subject_fit")]
    assert list(flagged) == ["subject_fit[7]", "subject_fit[21]"]


@pytest.mark.slow
def test_a_prior_predictive_check_catches_a_prior_that_rules_out_the_data():
    rng = np.random.default_rng(0)
    narrow = bp.Scale(prior=bp.Prior(scale=0.02))
    data = bp.Pairs(simulated_pairs(SCALE, rng))
    assert "win_rate" in fired(checked(data, narrow, prior_only=True))
    assert "win_rate" not in fired(checked(data, prior_only=True))
    lopsided = bp.Ratings(support.simulated_ratings(SCALE, rng, thresholds=[-1, 0, 1]))
    post = bp.sample(bp.Scale(), lopsided, seed=0)
    post._values["threshold"] += 1  # A fit that misplaces its thresholds.
    assert "category" in fired(bp.check(post))


def test_order_statistics_and_estimates_are_refused():
    with any_warnings(), pytest.raises(bp.DataError, match="cannot simulate"):
        checked(bp.datasets.order_statistics_small(), bp.OrderStatistics())
    with pytest.raises(TypeError, match="needs a Posterior"):
        bp.check(bp.optimize(bp.Scale(), bp.datasets.snacks()))


def test_plot_check(analgesic_posterior):
    table = bp.check(analgesic_posterior, draws=100)
    overview = [label.get_text() for label in bp.plot_check(table).get_yticklabels()]
    assert "How often preferences go in a circle" in overview
    ax = bp.plot_check(table, "win_rate")
    assert [label.get_text() for label in ax.get_yticklabels()] == list(
        analgesic_posterior.items.index
    )
    np.testing.assert_allclose(
        ax.lines[1].get_xdata(), table["observed"][table["group"] == "win_rate"]
    )


def test_only_a_flagged_mark_lies_outside_the_shading():
    rng = np.random.default_rng(0)
    score = np.linspace(-2, 2, 6) + rng.normal(size=(15, 6))
    score[0] *= -1
    post = bp.sample(bp.Scale(), bp.Pairs(support.simulated_pairs(score, rng, repeats=3)), seed=0)
    table = bp.check(post, draws=200)
    seen = set()
    assert table["flagged"].equals(table["severity"] > 1)
    for group in (None, "pair_win_rate", "subject_fit", "agreement"):
        ax = bp.plot_check(table, group)
        ax.figure.canvas.draw()
        shading = [patch.get_window_extent() for patch in ax.patches]
        marks = {line.get_label(): line.get_xydata() for line in ax.lines}
        for name in marks.keys() & {"Passes", "Clear misfit"}:
            seen.add(name)
            for x, y in ax.transData.transform(marks[name]):
                assert any(box.contains(x, y) for box in shading) == (name == "Passes")
    assert len(seen) == 2


@pytest.mark.slow
@pytest.mark.arviz
def test_arviz_can_use_the_predictions():
    rows = [
        ("a", "b", "first", 12),
        ("a", "b", "second", 5),
        ("b", "c", "first", 9),
        ("b", "c", "second", 9),
    ]
    data = bp.Pairs(support.pairs_table(*rows))
    post = bp.sample(bp.Scale(item_residual=False), data, seed=0).with_predictions()
    az = arviz()
    idata = post.idata
    assert idata.observed_data["answer"].size == 35
    assert idata.observed_data["answer"].dtype == idata.posterior_predictive["answer"].dtype == int
    assert float(idata.posterior_predictive["answer"].mean()) == pytest.approx(21 / 35, abs=0.02)
    loo = az.loo(idata)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    assert bp.compare([post])["elpd"].iloc[0] == pytest.approx(elpd, abs=0.01)
    draw = az.plot_ppc_pava if hasattr(az, "plot_ppc_pava") else az.plot_ppc
    assert draw(idata) is not None


@pytest.mark.parametrize("read", ["winner", "matrix", "rankings"])
def test_data_without_an_order_have_no_order_effect(read):
    rankings = bp.Rankings(support.simulated_rankings(SCALE, np.random.default_rng(0), 2, 3))
    data = {
        "winner": lambda: bp.Pairs(pd.DataFrame({"winner": list("aabc"), "loser": list("bcca")})),
        "matrix": lambda: bp.Pairs.from_matrix(np.array([[0, 7], [3, 0]])),
        "rankings": rankings.to_pairs,
    }[read]()
    assert "first_wins" not in checked(data).index
    with pytest.raises(bp.DataError, match="record only who won"):
        bp.optimize(bp.Scale(order_effect=True), data)


def test_an_advantage_supplies_the_order():
    rows = [("a", "b", 1, 60), ("b", "a", -1, 20), ("a", "b", -1, 20), ("b", "a", 1, 60)]
    table = pd.DataFrame(rows, columns=["winner", "loser", "advantage", "count"])
    fit = support.ml(bp.Scale(order_effect=True), bp.Pairs(table))
    assert fit.coefficients.loc["order_effect", "estimate"] == pytest.approx(np.log(3), abs=1e-4)
    assert "advantage_wins" in fired(checked(bp.Pairs(table)))
    neutral = fit.predict(bp.Pairs(table.drop(columns="advantage")))
    np.testing.assert_allclose(neutral["p_first"], 0.5, atol=1e-4)
    sorted_by_winner = bp.Pairs(table).to_frame().drop(columns="advantage")
    with pytest.raises(bp.DataError, match="listed by outcome"):
        bp.optimize(bp.Scale(order_effect=True), bp.Pairs(sorted_by_winner))


def test_one_upset_among_few_judgments_is_no_alarm():
    """Among 400 subjects with five pairs each, some upsets of 1 in 300 are bound to occur."""
    score = np.tile(np.linspace(-3, 3, 8), (400, 1))
    table = (
        simulated_pairs(score, np.random.default_rng(0))
        .groupby("subject")
        .sample(5, random_state=0)
    )
    found = checked(bp.Pairs(table)).query("group == 'subject_fit'")
    assert (found["p_value"] > 0.99).any() and not found["flagged"].any()


@pytest.mark.parametrize("kind", ["pairs", "rankings", "choices", "ratings"])
def test_counts_of_millions_are_replicated_with_their_own_noise(kind):
    small = from_the_model(kind, np.random.default_rng(0))
    truth = bp.optimize(bp.Scale(), type(small)(small.to_frame().drop(columns="subject")))
    tasks = truth.data.tasks.take(np.arange(30))
    data = truth.simulate(truth.data.with_tasks(replace(tasks, count=np.full(30, 1e7))), seed=0)
    table = checked(data)
    rates = table[table["group"].isin(["win_rate", "mean_category"])]
    assert data.n_judgments == 3e8 and not fired(table)
    assert 1e-5 < (rates["upper"] - rates["lower"]).max() < 1e-3


def test_a_tally_of_ballots_has_no_subjects_to_blame():
    voters = support.simulated_rankings(SCALE[:, :4], np.random.default_rng(0), 4, 30)
    tally = voters.pivot(index="task", columns="item", values="rank").value_counts().reset_index()
    table = checked(bp.Rankings.from_wide(tally))
    assert "subject_fit" not in set(table["group"]) and not fired(table)


def share_first(table):
    return np.average(table["outcome"] == "first", weights=table["count"])


@pytest.fixture(scope="module")
def posterior():
    return bp.sample(bp.Scale(), data_of("pairs"), seed=1)


@pytest.mark.slow
def test_replications_follow_the_fit_s_predictions(posterior):
    by_subject = {
        "first": share_first,
        "each": lambda t: (t["outcome"] == "first").groupby(t["subject"]).mean(),
    }
    table = bp.check(posterior, statistics=by_subject)
    expected = posterior.predict()["p_first"].mean()
    assert table.at["first", "observed"] == share_first(posterior.data.to_frame())
    assert table.at["first", "expected"] == pytest.approx(expected, abs=0.01)
    assert table.index.str.startswith("each[").sum() == 6
    assert bp.plot_check(posterior, statistics=by_subject) is not None


@pytest.mark.slow
def test_counts_and_rows_written_out_give_the_same_spread():
    counted = support.pairs_table(("a", "b", "first"), ("a", "b", "second")).assign(count=[70, 30])
    rows = counted.loc[counted.index.repeat(counted["count"])].assign(count=1)
    first, second = (
        bp.check(bp.sample(bp.Scale(), bp.Pairs(table), seed=1), statistics={"x": share_first}).loc[
            "x"
        ]
        for table in (counted, rows)
    )
    columns = ["observed", "lower", "upper"]
    np.testing.assert_allclose(
        first[columns].astype(float), second[columns].astype(float), atol=0.025
    )


def test_it_sees_survey_weights_and_a_none_option_and_takes_segments():
    table = data_of("choices").to_frame().assign(count=1)
    table["chosen"] = table["chosen"].astype(int) * (table["task"] % 4 > 0)
    data = bp.Choices(table.assign(w=1 + table["subject"] % 3), weight="w", none="implicit")
    with support.any_warnings():
        post = bp.sample(bp.Scale(segments=2), data, seed=1, draws=200)

    def nothing(table):
        none = table.query("item == 'none'")
        return np.average(none["chosen"], weights=none["weight"])

    row = bp.check(post, statistics={"nothing": nothing}, draws=100).loc["nothing"]
    assert row["lower"] < row["observed"] == pytest.approx(0.25, abs=0.02) and not row["flagged"]


@pytest.mark.parametrize(
    "statistics, error, message",
    [
        ([share_first], TypeError, "dict of functions"),
        ({"x": lambda table: "many"}, TypeError, "must give a number"),
        ({"x": lambda table: np.nan}, bp.DataError, "not a finite number"),
        ({"subject_fit": share_first}, ValueError, "another name"),
        ({"x": lambda t: pd.Series({share_first(t): 1})}, bp.DataError, "other labels"),
    ],
)
def test_a_statistic_that_cannot_be_used_is_named(posterior, statistics, error, message):
    with pytest.raises(error, match=message):
        bp.check(posterior, draws=100, statistics=statistics)


def test_a_statistic_that_ignores_survey_weights_warns():
    table = support.simulated_pairs(np.zeros((60, 4)), np.random.default_rng(0))
    post = bp.sample(
        bp.Scale(), bp.Pairs(table.assign(w=1 + table["subject"] % 3), weight="w"), seed=1
    )
    with pytest.warns(bp.FitWarning, match="'x' seems to ignore the column 'weight'"):
        row = bp.check(post, statistics={"x": share_first}, draws=100).loc["x"]
    assert np.isnan(row["p_value"]) and not row["flagged"]
    bp.check(post, statistics={"x": lambda t: share_first(t.assign(count=t["weight"]))}, draws=100)


def test_check_weighs_the_answers_as_the_fit_did():
    is_heavy = np.arange(200) < 40
    score = np.outer(np.where(is_heavy, 1, -1), [0.4, 0, -0.4])
    table = support.simulated_choices(score, np.random.default_rng(0), size=3, n_tasks=3)
    table["w"] = np.where(is_heavy, 12, 1)[table["subject"]]
    found = bp.check(bp.sample(bp.Scale(), bp.Choices(table, weight="w"), seed=0))
    first = table.query("item == 0")
    won = np.average(first["chosen"], weights=first["w"])
    assert found.at["win_rate[0]", "observed"] == pytest.approx(won + (1 - won) / 4)
    assert not found.query("group == 'win_rate'")["flagged"].any()
