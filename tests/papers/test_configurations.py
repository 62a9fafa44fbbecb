"""Correlating dimensions and matching configurations (DeSarbo, De Soete and Eliashberg 1987)."""

import numpy as np
import pandas as pd
import pytest
from combinations import data_of
from scipy.linalg import orthogonal_procrustes
from scipy.spatial import procrustes
from scipy.special import ndtr
from statsmodels.multivariate.cancorr import CanCorr
from support import INGREDIENTS, frame, ideal_point_scores, ml

import bayespref as bp
from bayespref.checks import dimension_correlations
from bayespref.datasets import table

MAP = {side: table(f"analgesics_map_{side}") for side in ("items", "subjects")}
FEATURES = table("analgesics_items").loc[MAP["items"].index, INGREDIENTS]


def published(features=FEATURES):
    """Simulated: every outcome is weighted by its probability, so ML returns the paper's map."""
    score = ideal_point_scores(MAP["subjects"].to_numpy(), MAP["items"].to_numpy())
    subject, winner, loser = np.indices((7, 8, 8)).reshape(3, -1)
    rows = {
        "subject": MAP["subjects"].index[subject],
        "winner": MAP["items"].index[winner],
        "loser": MAP["items"].index[loser],
        "count": ndtr((score[subject, winner] - score[subject, loser]) / 2**0.5),
    }
    data = bp.Pairs(pd.DataFrame(rows)[winner != loser], items=features)
    model = bp.IdealPoint(item_features=INGREDIENTS, fixed_subjects=MAP["subjects"])
    return ml(model, data, init={"items": MAP["items"]})


@pytest.fixture(scope="module")
def fit():
    return published()


@pytest.mark.parametrize("of, printed", [("subjects", -0.192), ("items", 0.005), ("gamma", -0.425)])
def test_the_printed_correlations_between_dimensions(fit, of, printed):
    # Our copy has +0.425. A reflection would change the other two signs and Table 6's as well.
    found = dimension_correlations(fit, of=of)
    assert found.loc["dim1", "dim2"] == pytest.approx(printed, abs=0.002)
    if of in MAP:
        pd.testing.assert_frame_equal(dimension_correlations(MAP, of=of), found, atol=0.002)


def disturbed(points, seed):
    rng = np.random.default_rng(seed)
    return (points + 0.4 * rng.normal(size=points.shape)).sample(frac=1, random_state=seed)


def test_the_joint_space_is_matched_as_one_configuration(fit):
    other = {side: disturbed(MAP[side], n) for n, side in enumerate(["subjects", "items"])}
    a, b = (np.vstack([sides[side].loc[MAP[side].index] for side in MAP]) for sides in (MAP, other))
    found = bp.match(MAP, other, of="joint")
    assert found.disparity == pytest.approx(procrustes(a, b)[2])
    np.testing.assert_allclose(found.canonical_correlations, CanCorr(a, b).cancorr)
    assert found.aligned.loc["items"].index.tolist() == MAP["items"].index.tolist()
    assert bp.match(fit, other, of="joint").disparity == pytest.approx(found.disparity, abs=1e-3)
    assert bp.match(found.aligned, fit, of="joint").disparity < 1e-5


def test_an_item_and_a_subject_may_share_a_label():
    rng = np.random.default_rng(0)
    both = {"items": frame(rng.normal(size=(5, 2))), "subjects": frame(rng.normal(size=(5, 2)))}
    assert bp.match(both, both, of="joint").disparity == pytest.approx(0)
    shifted = both | {"subjects": both["subjects"] + 3}
    assert bp.match(both, shifted, of="subjects").disparity == pytest.approx(0)
    assert bp.match(both, shifted, of="joint").disparity > 0.1
    with pytest.raises(bp.DataError, match="has 'subject 4'"):
        bp.match(both, both | {"subjects": both["subjects"][:4]}, of="joint")


def test_gamma_is_matched_per_standard_deviation_and_is_not_moved(fit):
    spread = FEATURES.std(ddof=0)
    standard = np.linalg.lstsq((FEATURES - FEATURES.mean()) / spread, MAP["items"])[0]
    other = disturbed(pd.DataFrame(standard, INGREDIENTS, ["dim1", "dim2"]), 0)
    b = other.loc[INGREDIENTS].to_numpy()
    turn, overlap = orthogonal_procrustes(standard, b)
    in_own_units = other.div(spread, axis=0)
    for found in (bp.match(fit, in_own_units, of="gamma"), bp.match(in_own_units, fit, of="gamma")):
        expected = 1 - overlap**2 / np.sum(standard**2) / np.sum(b**2)
        assert found.disparity == pytest.approx(expected, abs=1e-3)
        np.testing.assert_allclose(
            found.canonical_correlations, CanCorr(standard, b).cancorr, atol=2e-3
        )
    aligned = bp.match(fit, in_own_units, of="gamma").aligned.mul(spread, axis=0).loc[INGREDIENTS]
    np.testing.assert_allclose(aligned, standard @ turn * overlap / np.sum(standard**2), atol=2e-3)
    in_cents = published(FEATURES.assign(price=100 * FEATURES["price"]))
    assert bp.match(fit, in_cents, of="gamma").disparity < 1e-8


def test_alpha_is_the_regression_of_the_subjects_on_their_features():
    data = data_of("pairs")
    fit = bp.optimize(bp.Vector(subject_features=["age", "group"]), data, seed=0, starts=2)
    age = data.subject_table.select("age", data.subjects)
    is_y = np.arange(6) % 2
    design = np.column_stack([np.ones(6), age, is_y])
    _, of_age, of_y = np.linalg.lstsq(design, fit.subjects[["dim1", "dim2"]])[0]
    alpha = frame(np.array([of_age, -of_y / 2, of_y / 2])).set_axis(["age", "group=x", "group=y"])
    assert bp.match(fit, alpha, of="alpha").disparity < 1e-10


def test_what_a_configuration_lacks_is_named(fit):
    with pytest.raises(bp.DataError, match="needs both sides"):
        bp.match(fit, MAP["items"], of="joint")
    with pytest.raises(bp.DataError, match="subjects are placed by subject_features"):
        dimension_correlations(fit, of="alpha")
    with pytest.raises(bp.DataError, match="but the subjects 'dim1'"):
        bp.match(fit, MAP | {"subjects": MAP["subjects"][["dim1"]]}, of="joint")
    with pytest.raises(bp.DataError, match="do not differ on 'dim2'"):
        dimension_correlations(MAP["items"].assign(dim2=0.1))
    with pytest.raises(bp.DataError, match="2 points"):
        dimension_correlations(MAP["items"][:2])
