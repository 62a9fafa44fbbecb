"""Individuals in Lipovetsky's model. tests/papers/ has the paper's own figures."""

import numpy as np
import pandas as pd
import pytest
import support
from scipy.special import expit, logit
from support import ml

import bayespref as bp

MODEL = bp.OrderStatistics(individual=True, link="logit")


def expected_probabilities(utility):
    """Under Luce's rule: the expected rank from the bottom, over the number of items plus one."""
    wins = expit(utility[..., None] - utility[:, None]).sum(2)
    return (wins + 0.5) / (utility.shape[1] + 1)


def rankings(utility, n_tasks, seed=0):
    rng = np.random.default_rng(seed)
    return support.simulated_rankings(utility, rng, utility.shape[1], n_tasks)


def test_ml_gives_each_subject_and_the_population_their_mean_ranks():
    table = rankings(np.random.default_rng(0).normal(size=(8, 4)) + np.r_[3, 0, 0, 0], 3)
    table["weight"] = 1 + table["subject"]
    fit = ml(MODEL, bp.Rankings(table, weight="weight"))
    probability = 1 - table.pivot_table("rank", "subject", "item") / 5
    np.testing.assert_allclose(expit(fit.scores.sort_index(axis=1)), probability, atol=1e-5)
    np.testing.assert_allclose(fit.subjects["item=2"], fit.scores[2])
    mean = np.average(probability, axis=0, weights=1 + np.arange(8))
    np.testing.assert_allclose(fit.items["probability"].sort_index(), mean, atol=1e-5)


def test_the_multinomial_link_has_no_individuals():
    with pytest.raises(ValueError, match="sum to 1"):
        bp.OrderStatistics(individual=True, link="multinomial")


@pytest.mark.slow
@pytest.mark.parametrize(
    "n_items, n_tasks, spread", [(3, 3, 8), (10, 4, 1.5), (4, 1, 6), (4, 1, 0.3)], ids=str
)
def test_the_subjects_intervals_hold_their_scores(n_items, n_tasks, spread):
    """The objective as it stands has too much noise for the first, and too little for the next."""
    utility = spread * np.random.default_rng(0).normal(size=(600 // n_items, n_items))
    subjects = bp.fit(MODEL, bp.Rankings(rankings(utility, n_tasks)), seed=0).subjects
    score, sd, lower, upper = (
        subjects[[f"item={n}{ending}" for n in range(n_items)]].to_numpy()
        for ending in ("", "_sd", "_lower", "_upper")
    )
    truth = logit(expected_probabilities(utility))
    assert np.mean((lower < truth) & (truth < upper)) > 0.85
    assert np.std(score - truth) == pytest.approx(np.sqrt(np.mean(sd**2)), rel=0.15)


@pytest.mark.slow
def test_features_weights_new_subjects_and_saving(tmp_path):
    people = support.subject_table(80)
    is_x = (people["group"] == "x").to_numpy()
    utility = np.outer(people["age"] - 40, [0.15, 0, 0, -0.15]) + np.outer(is_x, [0, 2, -2, 0])
    utility += np.random.default_rng(0).normal(size=utility.shape)
    table = rankings(utility, 4)
    weight = np.where(is_x, 4, 1)
    data = bp.Rankings(
        table.assign(weight=weight[table["subject"]]), subjects=people, weight="weight"
    )
    fit = bp.fit(bp.OrderStatistics(["age"], True, link="logit"), data, seed=0)

    probability = 1 - table.pivot_table("rank", "subject", "item") / 5
    mean = np.average(probability, axis=0, weights=weight)
    assert abs(mean - probability.mean()).max() > 0.05
    np.testing.assert_allclose(fit.items["probability"].sort_index(), mean, atol=0.015)
    slope = np.polyfit(people["age"], logit(expected_probabilities(utility))[:, 0], 1)[0]
    found = fit.coefficients.loc["item_slope[0, age]"]
    assert found["estimate"] == pytest.approx(slope, abs=2 * found["sd"])
    assert found["lower"] > 0

    tasks = pd.DataFrame({"subject": np.repeat(["young", "old"], 4), "item": 2 * [0, 1, 2, 3]})
    new = bp.Rankings(tasks, rank=None, subjects=pd.DataFrame({"age": [25, 55]}, ["young", "old"]))
    predicted = fit.predict(new)
    assert predicted["probability"][4] > predicted["probability"][0] + 0.2
    widths = [
        np.mean(table["probability_upper"] - table["probability_lower"])
        for table in (predicted, fit.predict())
    ]
    assert widths[0] > 1.3 * widths[1]

    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.items, fit.items, atol=1e-5)
    pd.testing.assert_frame_equal(loaded.predict(new), predicted, atol=1e-5)


def test_single_rankings_say_nothing_of_new_subjects():
    table = rankings(np.random.default_rng(0).normal(size=(10, 3)), 1)
    fit = bp.optimize(MODEL, bp.Rankings(table))
    assert "half of the differences" in " ".join(str(fit.summary()).split())
    with pytest.raises(bp.DataError, match="ranked an item twice"):
        fit.predict(bp.Rankings(table.assign(subject=table["subject"] + 10)))
