"""Claims about likeness, against what is known of simulated studies."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import support
from support import any_warnings, of_kind

import bayespref as bp


def test_a_map_of_likeness_names_its_nearest_and_farthest_pairs():
    points = np.array([[0, 0], [0.1, 0], [1, 1], [2, -1], [4, 2], [1, -2], [3, 0], [2, 2]])
    rng = np.random.default_rng(0)
    table = support.simulated_proximities(-support.distances(points).repeat(5, 0), rng, 0.05)
    fit = bp.optimize(bp.Distance(), bp.Proximities(table, kind="dissimilarity"), seed=0)
    found = bp.findings(fit)
    assert "most alike are “0” and “1”" in of_kind(found, "alike")[0, 1].text
    assert "least alike are “4” and “5”" in of_kind(found, "unlike")[4, 5].text


def test_steps_are_shares_of_the_whole_range_even_if_the_scale_turns_back():
    place = np.array([0, 1, 6, 7, 8, 4.0])
    rng = np.random.default_rng(0)
    rows = np.tile(list(combinations(range(6), 4)), (200, 1))
    lead = place[rows] @ [-1, 1, 1, -1]
    outcome = np.where(lead + rng.logistic(size=len(rows)) < 0, "first", "second")
    table = pd.DataFrame(rows, columns=list("abcd")).assign(outcome=outcome)
    fit = bp.optimize(bp.Distance(1, order=list(range(6))), bp.Similarities.from_tetrads(table))
    found = bp.findings(fit)
    assert of_kind(found, "largest step")[1, 2].estimate == pytest.approx(5 / 8, abs=0.1)
    assert "turn back" in of_kind(found, "smallest step")[4, 5].text


def test_subjects_who_stretch_a_map_differently_differ_in_their_weights():
    rng = np.random.default_rng(0)
    weights = np.array([[3, 0.3], [1, 1], [0.3, 3]])
    likeness = -support.distances(rng.normal(size=(8, 2)), weights)
    data = bp.Proximities(support.simulated_proximities(likeness, rng, 0.05), kind="dissimilarity")
    model = bp.Distance(subject_weights=True)
    with any_warnings():
        fit = bp.sample(model, data, chains=2, draws=100, warmup=150, starts=1, seed=0)
    (claim,) = of_kind(bp.findings(fit), "weights").values()
    assert claim.lower > 0.3 and "differ in the share of weight" in claim.text
