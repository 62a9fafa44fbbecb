"""Claims about scores that drift, against what is known of simulated studies."""

import leagues
import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind
from support import assert_claim_near, of_kind, text_of

import bayespref as bp
from bayespref.claims.changes import _Changes
from bayespref.claims.evidence import Evidence
from bayespref.claims.level_errors import level_widening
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
        assert "any active item rose or fell against the typical item." in text_of(found)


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


def rated(paths, rng, generosity=0.0, n_people=150):
    """In each wave, new people rate every item. `paths` is waves by items."""
    felt = paths.repeat(n_people, axis=0)
    felt = felt + generosity * rng.normal(size=(len(felt), 1)) + rng.logistic(size=felt.shape)
    subject, item = np.indices(felt.shape).reshape(2, -1)
    columns = {
        "subject": subject,
        "wave": subject // n_people,
        "item": np.array(list("ABCDEFGHIJ"))[item],
        "rating": 1 + np.searchsorted([-2, -0.7, 0.7, 2], felt.ravel()),
    }
    return pd.DataFrame(columns)


def fit_of_ratings(table):
    return bp.optimize(bp.Scale(), bp.Ratings(table, time="wave"), seed=0)


def assert_falls(found, items, size):
    """Just these of four items fell, by this much from the first of two waves to the second."""
    falls = of_kind(found, "fall")
    others = [item for about in of_kind(found, "other falls") for item in about]
    assert sorted([*(about[0] for about in falls), *others]) == list(items)
    assert all(fall.estimate == pytest.approx(-size, abs=0.5) for fall in falls.values())
    average = of_kind(found, "average fall")[0, 1]
    assert average.estimate == pytest.approx(-size * len(items) / 4, abs=0.3)
    assert not found["kind"].str.contains("rise").any()


@pytest.mark.slow
@pytest.mark.parametrize("items", ["ABCD", "BCD"])
def test_ratings_fall_on_their_own_scale_and_a_flat_item_does_not_rise(items):
    paths = np.outer([0.75, -0.75], np.isin(list("ABCD"), list(items)))
    found = bp.findings(fit_of_ratings(rated(paths, np.random.default_rng(0), n_people=300)))
    assert_falls(found, items, 1.5)
    assert "units of score against the rating scale" in text_of(found)


@pytest.mark.slow
def test_a_none_option_that_gains_is_the_fall_of_all_items():
    wave = np.repeat([0, 1], 1000)
    felt = np.random.default_rng(0).gumbel(size=(len(wave), 5))
    felt[:, 4] += 1.5 * wave
    task, item = np.indices((len(wave), 4)).reshape(2, -1)
    columns = {"wave": wave[task], "task": task, "item": np.array(list("ABCD"))[item]}
    table = pd.DataFrame(columns).assign(chosen=(felt.argmax(1)[task] == item).astype(int))
    data = bp.Choices(table, time="wave", none="implicit")
    found = bp.findings(bp.optimize(bp.Scale(), data, seed=0))
    assert_falls(found, "ABCD", 1.5)
    assert "against choosing none" in text_of(found)


@pytest.mark.slow
def test_the_levels_error_allows_for_generous_raters():
    """To say everything four times adds nothing, so it is four times the design effect."""
    table = rated(np.zeros((2, 4)), np.random.default_rng(0))
    effects = []
    for copies in (1, 4):
        solution = solution_of(fit_of_ratings(pd.concat([table] * copies, ignore_index=True)))
        (widening,) = level_widening(solution, np.arange(2.0), np.array([[0, 1]]))
        effects.append(widening**2 * solution.problem.item_spread.design_effect)
    assert effects == pytest.approx([1, 4], rel=0.3)

    # The average change is then about as sure as a t test of the raters' own means says.
    paths = np.outer([0.5, -0.5], np.linspace(-1, 3, 10))
    table = rated(paths, np.random.default_rng(0), generosity=2, n_people=300)
    means = table.groupby(["wave", "subject"])["rating"].mean()
    z = _Changes.of(Study(solution_of(fit_of_ratings(table)))).z[0, -1]
    assert z == pytest.approx(ttest_ind(means[1], means[0]).statistic, rel=0.15)
