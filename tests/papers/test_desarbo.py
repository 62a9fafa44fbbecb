"""The figures of the two DeSarbo papers, with their dominance counts and matched maps."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from combinations import data_of
from scipy.linalg import orthogonal_procrustes
from scipy.spatial import procrustes
from scipy.special import ndtr
from statsmodels.multivariate.cancorr import CanCorr
from support import INGREDIENTS, any_warnings, frame, ideal_point_scores, ml

import bayespref as bp
from bayespref.checks import dimension_correlations
from bayespref.classical import dominance_counts
from bayespref.datasets import table

MAP = {side: table(f"analgesics_map_{side}") for side in ("items", "subjects")}
FEATURES = table("analgesics_items").loc[MAP["items"].index, INGREDIENTS]


@pytest.fixture(scope="module")
def published(analgesics):
    fixed = {f"fixed_{side}": table(f"analgesics_map_{side}") for side in ("items", "subjects")}
    return ml(bp.IdealPoint(**fixed), analgesics)


def test_table_5_at_the_published_solution(published):
    # Subject 4's judgments were chosen to come near this figure, so it checks only the arithmetic.
    assert published.loglik == pytest.approx(-83.81, abs=0.02)
    assert published.deviance == pytest.approx(167.62, abs=0.04)
    assert published.hit_rate == pytest.approx(167 / 196)
    assert published.n_params == 0


def test_table_6_correlations(published):
    printed = [
        [0.073, -0.909],
        [-0.908, -0.248],
        [0.811, -0.052],
        [0.042, -0.836],
        [-0.590, -0.403],
    ]
    np.testing.assert_allclose(published.feature_correlations(INGREDIENTS), printed, atol=0.0015)


def test_table_7_hit_rates(published):
    printed = np.round(28 * np.array([0.93, 0.93, 0.93, 0.68, 0.93, 0.79, 0.79]))
    # The reconstructed data give subject 4 one more hit and subject 5 one fewer.
    np.testing.assert_allclose(
        28 * published.hit_rate_by_subject - printed, [0, 0, 0, 1, -1, 0, 0], atol=1e-9
    )


def test_table_8_disutilities_and_selection_probabilities(published):
    np.testing.assert_allclose(-published.scores, table("analgesics_disutilities"), atol=0.002)
    printed = {
        1: [0.027, 0.046, 0.049, 0.025, 0.475, 0.031, 0.299, 0.047],
        2: [0.032, 0.817, 0.102, 0.007, 0.013, 0.013, 0.011, 0.005],
        6: [0.040, 0.050, 0.090, 0.086, 0.095, 0.119, 0.160, 0.360],
    }
    ours = published.selection_probabilities().loc[list(printed)]
    np.testing.assert_allclose(ours, list(printed.values()), atol=0.002)


@pytest.mark.parametrize(
    "dims, n_params, printed, reachable",
    [(1, 12, -101.47, -74.78), (2, 23, -83.81, -50.3), (3, 33, -78.98, -39.2)],
)
@pytest.mark.slow
def test_ml_beats_table_5(analgesics, dims, n_params, printed, reachable):
    with any_warnings():
        fit = ml(bp.IdealPoint(dims=dims, item_features=INGREDIENTS), analgesics)
    assert printed < reachable < fit.loglik
    assert fit.n_params == n_params
    assert dims == 1 or (not fit.converged and fit.items["dim1_se"].isna().all())


def test_vector_synthetic_example():
    data = bp.datasets.vector_synthetic()
    corners = [[2, 2], [-2, 2], [-2, -2], [2, -2]]
    truth = bp.Vector(
        fixed_items=pd.DataFrame(corners, list("ABCD")),
        fixed_subjects=pd.DataFrame(corners, [1, 2, 3, 4]),
    )
    assert ml(truth, data).loglik == pytest.approx(-2.772, abs=1e-3)
    with pytest.warns(bp.FitWarning, match="no single finite maximum"):
        line, plane = (ml(bp.Vector(dims=dims), data) for dims in (1, 2))
    assert line.loglik > -8.7
    assert plane.loglik > -0.013
    assert (plane.hit_rate, plane.n_params, plane.converged) == (1, 10, False)


def test_satisfaction_scores_are_a_two_dimensional_vector_model_of_the_design():
    scores = table("satisfaction_scores")
    design = table("satisfaction_items")
    # Two printed scores are 0.02 off the plane that the other 238 lie in.
    assert np.linalg.matrix_rank(scores, tol=0.05) == 2
    assert (scores.idxmax(axis=1) == "profile 4").sum() == 25
    # Weighting both outcomes by their probabilities makes ML return the scores themselves.
    rows = [
        (subject, a, b, ndtr((row[a] - row[b]) / 2**0.5))
        for subject, row in scores.iterrows()
        for a in scores
        for b in scores
        if a != b
    ]
    expected = pd.DataFrame(rows, columns=["subject", "winner", "loser", "count"])
    fit = ml(bp.Vector(item_features=list(design)), bp.Pairs(expected, items=design), starts=2)
    np.testing.assert_allclose(fit.scores, scores.sub(scores.mean(axis=1), axis=0), atol=0.025)
    assert fit.loglik == pytest.approx(-357, abs=1)


def test_every_table_has_a_source_and_caveat(analgesics):
    catalogue = bp.datasets.catalogue()
    assert all(len(table(name)) for name in catalogue.index.drop("cars_us"))  # A download.
    assert catalogue.map(len).min(axis=None) > 5
    assert "partly reconstructed" in repr(analgesics)
    assert "by selection" in " ".join(str(bp.optimize(bp.Scale(), analgesics).summary()).split())


def refitted_map(features=FEATURES):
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
def refitted():
    return refitted_map()


@pytest.mark.parametrize("of, printed", [("subjects", -0.192), ("items", 0.005), ("gamma", -0.425)])
def test_the_printed_correlations_between_dimensions(refitted, of, printed):
    # Our copy has +0.425. A reflection would change the other two signs and Table 6's as well.
    found = dimension_correlations(refitted, of=of)
    assert found.loc["dim1", "dim2"] == pytest.approx(printed, abs=0.002)
    if of in MAP:
        pd.testing.assert_frame_equal(dimension_correlations(MAP, of=of), found, atol=0.002)


def disturbed(points, seed):
    rng = np.random.default_rng(seed)
    return (points + 0.4 * rng.normal(size=points.shape)).sample(frac=1, random_state=seed)


def test_the_joint_space_is_matched_as_one_configuration(refitted):
    other = {side: disturbed(MAP[side], n) for n, side in enumerate(["subjects", "items"])}
    a, b = (np.vstack([sides[side].loc[MAP[side].index] for side in MAP]) for sides in (MAP, other))
    found = bp.match(MAP, other, of="joint")
    assert found.disparity == pytest.approx(procrustes(a, b)[2])
    np.testing.assert_allclose(found.canonical_correlations, CanCorr(a, b).cancorr)
    assert found.aligned.loc["items"].index.tolist() == MAP["items"].index.tolist()
    assert bp.match(refitted, other, of="joint").disparity == pytest.approx(
        found.disparity, abs=1e-3
    )
    assert bp.match(found.aligned, refitted, of="joint").disparity < 1e-5


def test_an_item_and_a_subject_may_share_a_label():
    rng = np.random.default_rng(0)
    both = {"items": frame(rng.normal(size=(5, 2))), "subjects": frame(rng.normal(size=(5, 2)))}
    assert bp.match(both, both, of="joint").disparity == pytest.approx(0)
    shifted = both | {"subjects": both["subjects"] + 3}
    assert bp.match(both, shifted, of="subjects").disparity == pytest.approx(0)
    assert bp.match(both, shifted, of="joint").disparity > 0.1
    with pytest.raises(bp.DataError, match="has 'subject 4'"):
        bp.match(both, both | {"subjects": both["subjects"][:4]}, of="joint")


def test_gamma_is_matched_per_standard_deviation_and_is_not_moved(refitted):
    spread = FEATURES.std(ddof=0)
    standard = np.linalg.lstsq((FEATURES - FEATURES.mean()) / spread, MAP["items"])[0]
    other = disturbed(pd.DataFrame(standard, INGREDIENTS, ["dim1", "dim2"]), 0)
    b = other.loc[INGREDIENTS].to_numpy()
    turn, overlap = orthogonal_procrustes(standard, b)
    in_own_units = other.div(spread, axis=0)
    for found in (
        bp.match(refitted, in_own_units, of="gamma"),
        bp.match(in_own_units, refitted, of="gamma"),
    ):
        expected = 1 - overlap**2 / np.sum(standard**2) / np.sum(b**2)
        assert found.disparity == pytest.approx(expected, abs=1e-3)
        np.testing.assert_allclose(
            found.canonical_correlations, CanCorr(standard, b).cancorr, atol=2e-3
        )
    aligned = (
        bp.match(refitted, in_own_units, of="gamma").aligned.mul(spread, axis=0).loc[INGREDIENTS]
    )
    np.testing.assert_allclose(aligned, standard @ turn * overlap / np.sum(standard**2), atol=2e-3)
    in_cents = refitted_map(FEATURES.assign(price=100 * FEATURES["price"]))
    assert bp.match(refitted, in_cents, of="gamma").disparity < 1e-8


def test_alpha_is_the_regression_of_the_subjects_on_their_features():
    data = data_of("pairs")
    fit = bp.optimize(bp.Vector(subject_features=["age", "group"]), data, seed=0, starts=2)
    age = data.subject_table.select("age", data.subjects)
    is_y = np.arange(6) % 2
    design = np.column_stack([np.ones(6), age, is_y])
    _, of_age, of_y = np.linalg.lstsq(design, fit.subjects[["dim1", "dim2"]])[0]
    alpha = frame(np.array([of_age, -of_y / 2, of_y / 2])).set_axis(["age", "group=x", "group=y"])
    assert bp.match(fit, alpha, of="alpha").disparity < 1e-10


def test_what_a_configuration_lacks_is_named(refitted):
    with pytest.raises(bp.DataError, match="needs both sides"):
        bp.match(refitted, MAP["items"], of="joint")
    with pytest.raises(bp.DataError, match="subjects are placed by subject_features"):
        dimension_correlations(refitted, of="alpha")
    with pytest.raises(bp.DataError, match="but the subjects 'dim1'"):
        bp.match(refitted, MAP | {"subjects": MAP["subjects"][["dim1"]]}, of="joint")
    with pytest.raises(bp.DataError, match="do not differ on 'dim2'"):
        dimension_correlations(MAP["items"].assign(dim2=0.1))
    with pytest.raises(bp.DataError, match="2 points"):
        dimension_correlations(MAP["items"][:2])


def test_table_4(analgesics):
    # Subjects 1 to 5 were reconstructed from these counts, so only 6 and 7 are a free check.
    printed = [
        [-3, -1, 3, -5, 7, -7, 5, 1],
        [1, 7, 5, -7, -1, 3, -3, -5],
        [1, 5, 7, -7, 3, -3, -1, -5],
        [-3, 1, -1, -5, 7, 3, 3, -5],
        [1, 5, 7, -7, -1, 3, -3, -5],
        [-7, -5, 5, -1, -1, 5, 3, 1],
        [-3, 5, 3, -3, 3, -1, 3, -7],
    ]
    expected = pd.DataFrame(printed, analgesics.subjects, analgesics.items)
    pd.testing.assert_frame_equal(dominance_counts(analgesics), expected)


@pytest.mark.parametrize("kind", ["tied pairs", "weak ties", "best-worst", "similarities"])
def test_counts_are_the_wins_less_the_losses_in_every_task(kind):
    data = data_of(kind)
    tasks = data.tasks
    expected = {}
    for task in range(len(tasks)):
        for slot, other in permutations(tasks.slots_of(np.array([task])), 2):
            shown = (
                tasks.item[slot] if tasks.other is None else (tasks.item[slot], tasks.other[slot])
            )
            won = np.sign(tasks.place[other] - tasks.place[slot]) * tasks.count[task]
            key = tasks.subject[task], shown
            expected[key] = expected.get(key, 0) + won
    found = dominance_counts(data)
    assert {key: found.loc[key[0]][key[1]] for key in expected} == pytest.approx(expected)
    assert found.count().sum() == len(expected)


def test_ratings_compare_each_pair_of_items_once():
    rows = [("x", "a", 3, 1), ("x", "b", 1, 3), ("x", "b", 5, 1), ("x", "c", 3, 2)]
    rows += [("y", "a", 1, 1), ("y", "c", 2, 1)]
    data = bp.Ratings(pd.DataFrame(rows, columns=["subject", "item", "rating", "count"]))
    np.testing.assert_allclose(dominance_counts(data), [[0.5, -1, 0.5], [-1, np.nan, 1]])


def test_labels_and_row_order_change_nothing(analgesics):
    names = dict(zip(analgesics.items, "hgfedcba", strict=True))
    table = bp.datasets.table("analgesics").sample(frac=1, random_state=0).replace(names)
    found = dominance_counts(bp.Pairs(table))[list(names.values())]
    np.testing.assert_array_equal(found, dominance_counts(analgesics))


def test_data_that_order_nothing_are_refused():
    table = pd.DataFrame({"first": ["a"], "second": ["b"]})
    with pytest.raises(bp.DataError, match="without answers"):
        dominance_counts(bp.Pairs(table, outcome=None))
    with pytest.raises(TypeError, match="not DataFrame"):
        dominance_counts(table)
