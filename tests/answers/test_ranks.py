"""Ranks, and which item is better."""

import numpy as np
import pytest
from scipy.special import ndtr
from support import ml, pairs_table

import bayespref as bp


def test_ranks_and_beats():
    rows = [
        ("a", "b", "first", 30),
        ("a", "b", "second", 24),
        ("b", "c", "first", 50),
        ("b", "c", "second", 4),
    ]
    data = bp.Pairs(pairs_table(*rows))
    chance = ndtr(np.log(30 / 24) / np.sqrt(1 / 30 + 1 / 24))
    for fit in (ml(bp.Scale(), data), bp.sample(bp.Scale(), data, seed=0)):
        assert (
            fit.beats().loc["a", "b"]
            == pytest.approx(chance, abs=0.04)
            == fit.ranks().loc["a", "p_best"]
        )
        assert fit.ranks()[["rank", "lower", "upper"]].to_numpy().tolist() == [
            [1, 1, 2],
            [2, 1, 2],
            [3, 3, 3],
        ]


def test_ranks_for_one_subject(analgesic_posterior):
    assert analgesic_posterior.ranks(["Bayer", "Tylenol"], subjects=[1]).index[0] == "Tylenol"
    assert analgesic_posterior.ranks(["Bayer", "Tylenol"], subjects=[2]).index[0] == "Bayer"


def test_beats_in_the_population_follows_its_mean(analgesic_posterior):
    """The map's own normal population is another way to the same chance."""
    draws = analgesic_posterior.idata.posterior
    score = -((draws["subject_mean"] - draws["item_coords"]) ** 2).sum("dimension")
    expected = float((score.sel(item="Tylenol") > score.sel(item="Bayer")).mean())
    fitted, everyone = (
        analgesic_posterior.beats(among=among) for among in ("fitted", "population")
    )
    assert everyone.loc["Tylenol", "Bayer"] == pytest.approx(expected, abs=0.05)
    assert abs(everyone - 0.5).mean().mean() < abs(fitted - 0.5).mean().mean()
    assert "7 fitted subjects" in str(fitted) and "in the population" in str(everyone)
