"""Which part-worths get factors, and what they serve. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
import support

import bayespref as bp
from bayespref.models.problem import Problem
from bayespref.results import loading


def choices(n_items):
    rng = np.random.default_rng(0)
    return bp.Choices(support.simulated_choices(np.zeros((30, n_items)), rng, 4, 12))


@pytest.mark.parametrize(
    "n_items, prior, n_factors",
    [
        (37, bp.Prior(), 0),
        (38, bp.Prior(), 5),
        (38, bp.Prior(factors="all"), 0),
        (38, bp.Prior(named={"correlation": "lkj_corr(4)"}), 0),
        (6, bp.Prior(factors=2), 2),
    ],
)
def test_the_number_of_factors(n_items, prior, n_factors):
    model = bp.Scale(["item"], individual=True, prior=prior)
    assert Problem(model, choices(n_items), "posterior").structure.population.n_factors == n_factors


def test_more_blocks_of_items_get_more_factors():
    rng = np.random.default_rng(0)
    score = 1.3 * rng.normal(size=(250, 10)).repeat(4, axis=1) + 0.6 * rng.normal(size=(250, 40))
    data = bp.Choices(support.simulated_choices(score, rng, 5, 24, with_worst=True), worst="worst")
    problem = Problem(bp.Scale(["item"], individual=True), data, "posterior")
    assert 10 <= problem.structure.population.n_factors <= 14


def test_factors_are_refused_where_they_mean_nothing():
    prior = bp.Prior(factors=5)
    with pytest.raises(bp.DataError, match="fewer than the 5 part-worths"):
        bp.fit(bp.Scale(["item"], individual=True, prior=prior), choices(6))
    for model in (bp.Scale(individual=True, prior=prior), bp.Scale(segments=2, prior=prior)):
        with pytest.raises(bp.DataError, match="no correlated part-worths"):
            bp.fit(model, choices(6))
    with pytest.raises(ValueError, match="factors"):
        bp.Prior(factors="some")


def test_loadings_of_any_size_return_to_their_free_numbers():
    model = bp.Scale(["item"], individual=True, prior=bp.Prior(factors=4))
    population = Problem(model, choices(6), "posterior").structure.population
    free = np.tile(np.array([-500, -3, 0, 1e-3, 1, 40])[:, None], (1, 1, 4))
    size = np.array([[1e-5, 0.02, 0.5, 30]])
    loading = population._from_free(free, size)[0]
    np.testing.assert_allclose(population._to_free(loading, size), free, atol=1e-8)


def test_a_fit_of_an_earlier_format_keeps_its_free_correlations():
    about = {"model": {"prior": {}, "options": {"order_effect": False}}}
    loading._upgrade_format_4(about, {"values": {"part_worth_sd": np.ones((4, 50))}})
    assert about["model"]["prior"] == {"factors": "all"}


def test_a_fit_of_format_5_keeps_its_normal_loadings():
    about = {
        "model": {"class": "Scale", "options": {"order_effect": False}, "prior": {"factors": 2}}
    }
    loading._upgrade_format_5(about, {"values": {"factor_size": np.ones((4, 2))}})
    model = bp.Scale(["item"], individual=True, prior=bp.Prior(**about["model"]["prior"]))
    code = bp.stan_program(model, choices(6)).code
    assert "to_vector(loading_z[dense_level]) ~ std_normal();" in code
    assert "student_t" not in code


@pytest.mark.slow
def test_factors_serve_weights_counts_a_none_option_and_saving(tmp_path):
    rng = np.random.default_rng(0)
    taste = rng.normal(size=(240, 1))
    score = np.linspace(-1, 1, 8) + taste * np.repeat([1, -1], 4) + 0.6 * rng.normal(size=(240, 8))
    table, worth = support.shown_sets(score, rng, 3, 10)
    felt = np.c_[worth, np.zeros(len(worth))] + rng.gumbel(size=(len(worth), 4))
    table["chosen"] = np.eye(4, 3, dtype=int)[felt.argmax(1)].ravel()
    weight = np.where(taste[:, 0] > 0, 3, 1)
    table = table.assign(w=weight[table["subject"]], count=1)
    model = bp.Scale(["item"], individual=True, prior=bp.Prior(factors=2))
    with support.any_warnings():
        post = bp.fit(model, bp.Choices(table, none="implicit", weight="w"), seed=1)
    mean = np.average(score, axis=0, weights=weight)
    found = post.items["score"].to_numpy()[:8]
    np.testing.assert_allclose(found - found.mean(), mean - mean.mean(), atol=0.3)
    post.save(tmp_path / "fit.nc")
    again = bp.load(tmp_path / "fit.nc")
    assert again.model == model
    pd.testing.assert_frame_equal(again.coefficients, post.coefficients)
