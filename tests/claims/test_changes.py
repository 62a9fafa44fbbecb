"""Claims about scores that drift, against what is known of simulated studies."""

import leagues
import numpy as np
import pytest
from support import assert_claim_near, of_kind, text_of

import bayespref as bp
from bayespref.claims.changes import _Changes
from bayespref.claims.evidence import Evidence
from bayespref.claims.study import Study
from bayespref.results import solution_of


def test_a_rise_is_found_and_is_not_the_others_fall(drifting_league):
    found = bp.findings(drifting_league)
    ((item, start, end),) = of_kind(found, "rise")
    assert item == "F" and not of_kind(found, "fall")
    rise = of_kind(found, "rise")[item, start, end]
    assert rise.estimate == pytest.approx(0.7 * (end - start), rel=0.3) and end - start >= 4


def test_an_idle_item_is_not_crowned(drifting_league):
    found = bp.findings(drifting_league)
    assert drifting_league.items["score"].idxmax() == "A"
    assert list(of_kind(found, "best")) == [("F",)]
    assert "As of 2006, “F” comes first among the active items" in text_of(found)
    (about_a,) = found["text"][found["text"].str.contains("“A”")]
    assert "“A” (last seen 2002) has long been idle" in about_a
    assert_claim_near(of_kind(found, "share")[("F",)], 0.6)


def test_the_tests_share_one_error_rate(drifting_league, monkeypatch):
    monkeypatch.setattr(Evidence, "probability", lambda _, z, n_tests: 1 / n_tests)
    shares = _Changes.of(Study(solution_of(drifting_league))).sure
    assert shares.shape == (15, 5) and shares.min() > 0
    assert shares.sum() == pytest.approx(1)


@pytest.mark.slow
def test_constant_scores_neither_rise_nor_fall():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        table = leagues.matches(np.tile(rng.normal(size=6), (5, 1)), rng)
        found = bp.findings(bp.optimize(bp.Scale(), bp.Pairs(table, time="season"), seed=seed))
        assert "do not show that any active item rose or fell" in text_of(found)


@pytest.mark.slow
def test_many_falls_are_listed_with_their_sizes_as_positive_numbers():
    paths = np.zeros((2, 12))
    paths[1, :5] = -2.5
    table = leagues.matches(paths, np.random.default_rng(0), 1500)
    found = bp.findings(bp.optimize(bp.Scale(), bp.Pairs(table, time="season"), seed=0))
    falls = of_kind(found, "fall")
    (others,) = of_kind(found, "other falls")
    assert sorted([*(about[0] for about in falls), *others]) == list("ABCDE")
    assert all(fall.upper < 0 and "fell by 2." in fall.text for fall in falls.values())
