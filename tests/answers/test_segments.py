"""The sizes, shares and profiles of segments, with their margins. The data are simulated."""

import numpy as np
import pytest
from conjoint import FEATURES, MARKET, N_SUBJECTS, read, study
from support import implied_error, ml, survey_variance

import bayespref as bp


@pytest.fixture(scope="module")
def two_kinds():
    """Each subject's segment is all but certain, and the smaller has the larger weights."""
    kind = 1 * (np.arange(N_SUBJECTS) % 3 == 0)
    worth = np.array([[2, 0, -2, 1, -0.5], [-2, 0, 2, -1, -0.5]])[kind]
    table = study(n_tasks=25, worth=worth, has_none=True)[0]
    table["w"] *= 1 + kind[table["subject"]] / 4
    data = read(table, weight="w", none={"brand": "nothing"})
    return ml(bp.Scale(FEATURES, segments=2), data), table.groupby("subject")[["age", "w"]].first()


def test_shares_of_segments_carry_the_doubt_about_their_sizes(two_kinds):
    fit, people = two_kinds
    by_subject = fit.shares(market=MARKET, by="subject")["share"].unstack(sort=False)
    everyone = fit.shares(market=MARKET)
    fitted = fit.shares(market=MARKET, among="fitted")
    assert "none" in everyone.index
    np.testing.assert_allclose(everyone["share"], np.average(by_subject, 0, people["w"]))
    added = implied_error(everyone) ** 2 - implied_error(fitted) ** 2
    np.testing.assert_allclose(added[:2], survey_variance(by_subject, people["w"])[:2], rtol=0.1)


def test_the_sandwich_of_a_segment_s_size_is_a_weighted_proportion_s(two_kinds):
    fit, people = two_kinds
    is_first = fit.membership.iloc[:, 0]
    share = people["w"] / people["w"].sum()
    size = share @ is_first
    expected = np.sqrt(share**2 @ (is_first - size) ** 2 * N_SUBJECTS / (N_SUBJECTS - 1))
    assert fit.segments.iloc[0, :2].tolist() == pytest.approx([size, expected], rel=0.02)


@pytest.mark.slow
def test_a_weighted_posterior_of_segments_has_kish_s_number_of_subjects(two_kinds):
    fit, people = two_kinds
    post = bp.sample(fit.model, fit.data, seed=0)
    (size, sd) = post.segments.iloc[0, :2]
    n = people["w"].sum() ** 2 / np.sum(people["w"] ** 2)
    assert sd == pytest.approx(np.sqrt(size * (1 - size) / (n + 2 * 4 + 1)), rel=0.05)  # A beta's.


def test_a_profile_is_a_weighted_mean_with_its_margin(two_kinds):
    fit, people = two_kinds
    found = fit.profile(["age"])
    for n, (_, members) in enumerate(people.groupby(fit.membership.idxmax(axis=1))):
        assert found["mean"].iloc[n] == pytest.approx(
            np.average(members["age"], 0, members["w"]), abs=0.05
        )
        assert implied_error(found)[n] ** 2 == pytest.approx(
            survey_variance(members["age"], members["w"]), rel=0.05
        )
    assert (implied_error(fit.profile(["age"], among="fitted")) < 0.1 * implied_error(found)).all()
