"""Weighted ideal points, on simulated answers."""

import numpy as np
import pandas as pd
import pytest
import support
from combinations import data_of, gradients
from matplotlib.patches import Wedge
from scipy.special import log_ndtr, ndtr
from support import any_warnings, centred, frame, ml

import bayespref as bp
from bayespref.answers.liking import share_who_like
from bayespref.answers.simulator import Simulator
from bayespref.core.parameters import pack, unpack
from bayespref.models.geometry import axis_swaps, random_axes
from bayespref.models.presentation import AXES
from bayespref.models.problem import Problem
from bayespref.results import solution_of
from bayespref.results.maps import notes_on_axes, superimposed

DIMS = ["dim1", "dim2"]
WEIGHTS = ["dim1_weight", "dim2_weight"]
WEIGHTED = bp.IdealPoint(subject_weights=True)
_rng = np.random.default_rng(0)
ITEMS = centred(_rng.normal(size=(2, 10))).T * [1, 0.8]
IDEALS = 0.6 * _rng.normal(size=(30, 2))
NOISE = centred(_rng.normal(size=(2, 30))).T


def scores_of(ideals, weights, items=ITEMS):
    return -(weights[:, None] * (ideals[:, None] - items) ** 2).sum(2)


def pairs_of(score, repeats=1, **options):
    table = support.simulated_pairs(score, np.random.default_rng(1), "probit", repeats)
    return bp.Pairs(table, **options)


MANY_ITEMS = centred(_rng.uniform(-1.7, 1.7, (2, 20))).T


@pytest.fixture(scope="module")
def few():
    """Eight subjects who answer very often about many items, and their weights."""
    weights = np.exp(0.6 * centred(NOISE[:8].T).T)
    return pairs_of(scores_of(IDEALS[:8], weights, MANY_ITEMS), repeats=15), weights


def assert_within_errors(table, columns, truth):
    z = (table[columns] - truth).to_numpy() / table[[f"{name}_se" for name in columns]].to_numpy()
    assert abs(z).max() < 3.5 and table.filter(like="_se").median(axis=None) < 0.15


@pytest.mark.slow
def test_maximum_likelihood_finds_the_axes_and_the_weights(few):
    data, weights = few
    fit = ml(WEIGHTED, data, starts=3)
    (swap,) = axis_swaps(MANY_ITEMS[None], fit.configuration.to_numpy())
    assert_within_errors(fit.items, DIMS, MANY_ITEMS @ swap)
    assert_within_errors(fit.subjects, WEIGHTS, weights @ abs(swap))
    np.testing.assert_allclose(np.log(fit.weights).mean(), 0, atol=1e-9)

    # The tables alone give the likelihood and equation 14, by the textbook's formula.
    ideals = fit.subjects[DIMS].to_numpy()
    score = scores_of(ideals, fit.weights.to_numpy(), fit.items[DIMS].to_numpy())
    table = data.to_frame()
    lead = score[table["subject"], table["first"]] - score[table["subject"], table["second"]]
    sign = np.where(table["outcome"] == "first", 1, -1)
    assert fit.loglik == pytest.approx(log_ndtr(sign * lead / np.sqrt(2)).sum())
    expected = 1 / score / (1 / score).sum(1, keepdims=True)
    np.testing.assert_allclose(fit.selection_probabilities(), expected)


def test_the_units_of_fixed_coordinates_do_not_matter(few):
    data, weights = few
    units = np.array([100, 0.1])
    fits = [
        ml(bp.IdealPoint(fixed_items=frame(items), subject_weights=True), data, starts=1)
        for items in (MANY_ITEMS, 5 + MANY_ITEMS * units)
    ]
    assert_within_errors(fits[0].subjects, WEIGHTS, weights)
    np.testing.assert_allclose(fits[1].weights * units**2, fits[0].weights, rtol=1e-3)
    ideals = (fits[1].subjects[DIMS] - 5) / units
    np.testing.assert_allclose(ideals, fits[0].subjects[DIMS], atol=1e-3)
    np.testing.assert_array_equal(fits[1].items[DIMS], 5 + MANY_ITEMS * units)


def test_neither_the_raw_orientation_nor_the_order_of_axes_matters():
    model = bp.IdealPoint(3, ["size", "price"], ["age"], individual=True, subject_weights=True)
    problem = Problem(model, data_of("pairs"), "map")
    structure = problem.structure
    rng = np.random.default_rng(0)
    point = 0.4 * rng.normal(size=(1, problem.size))
    raw = unpack(point, problem.shapes)
    turn = random_axes(3, 3, rng)
    rotated = raw | {name: raw[name] @ turn for name in structure.anchor.blocks if raw[name].size}
    rotated["axes_free"] = (np.eye(3) + raw["axes_free"]) @ turn - np.eye(3)
    points = np.vstack([point, pack(rotated, problem.shapes, 1)])
    # The anchor is valid only if this holds.
    assert np.ptp(gradients(problem, points)[0]) < 1e-8

    values = problem.values(point)
    swap = np.eye(3)[[2, 0, 1]] * [1, -1, 1]
    other = {name: values[name] @ swap for name in ("item_coords", "subject_coords", "gamma")}
    other["weight"] = values["weight"] @ abs(swap)
    for reference in (None, values):
        for name, value in structure.align(other, reference).items():
            np.testing.assert_allclose(value, values[name], atol=1e-12)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"segments": 3}, "share all their scores"),
        ({"axes": "subjects"}, "already sets the axes"),
        ({"dispersion": "subject"}, "own weights"),
        ({"fixed_items": frame(ITEMS), "dispersion": "estimated"}, "told apart from their size"),
        ({"subject_features": ["age"]}, "survey weights cannot reach"),
    ],
)
def test_what_it_cannot_serve_is_refused(options, message):
    table = support.simulated_pairs(np.zeros((4, 10)), np.random.default_rng(0))
    table["weight"] = 1 + table["subject"]
    data = bp.Pairs(table, weight="weight", subjects=support.subject_table(4))
    with pytest.raises(ValueError, match=message):
        bp.optimize(bp.IdealPoint(subject_weights=True, **options), data)


def test_counts_equal_repeated_rows_with_a_none_option():
    rng = np.random.default_rng(0)
    table = support.simulated_choices(scores_of(IDEALS[:5], np.exp(NOISE[:5] / 2)), rng)
    table["chosen"] *= table["task"] % 7 > 0
    twice = pd.concat([table, table.assign(task=table["task"] + 1000)])
    problems = [
        Problem(WEIGHTED, bp.Choices(rows, none="implicit"), "map")
        for rows in (table.assign(count=2), twice)
    ]
    points = 0.3 * rng.normal(size=(2, problems[0].size))
    np.testing.assert_allclose(*(gradients(problem, points)[0] for problem in problems))


def test_maximum_likelihood_has_no_maximum_if_a_weight_should_be_negative():
    weights = np.array([[1, 1], [0.5, 1], [1, -0.3]])
    data = pairs_of(scores_of(IDEALS[:3] + 0.5, weights), repeats=10)
    with pytest.warns(bp.FitWarning, match="subject '2' has a weight that tends to zero"):
        assert not ml(bp.IdealPoint(fixed_items=frame(ITEMS), subject_weights=True), data).converged


def test_the_what_if_panel_gives_each_subject_their_own_curvature():
    items = pd.DataFrame(ITEMS, columns=["sweet", "bitter"])
    data = pairs_of(scores_of(IDEALS[:6], np.exp(NOISE[:6] / 2)), repeats=3, items=items)
    model = bp.IdealPoint(2, ["sweet", "bitter"], item_residual=False, subject_weights=True)
    fit = bp.optimize(model, data, starts=1, seed=0)
    simulator = Simulator(solution_of(fit), items)
    variables = (2 * (items - items.min()) / (items.max() - items.min()) - 1).to_numpy()
    terms = np.array([variables[:, list(term)].prod(1) for term in simulator.own_terms])
    score = simulator.coefficients(solution_of(fit).values)["own"][0] @ terms
    np.testing.assert_allclose(centred(score), centred(fit.scores), atol=1e-6)


GROUP = np.arange(30) % 2


def sampled(ideals, log_weights):
    groups = pd.DataFrame({"group": np.array(["x", "y"])[GROUP]}).rename_axis("subject")
    data = pairs_of(scores_of(ideals, np.exp(log_weights)), subjects=groups)
    with any_warnings():
        return bp.sample(WEIGHTED, data, draws=300, starts=3, seed=0)


FIRM_WEIGHTS = np.outer(1.2 * (GROUP - 0.5) + 0.3 * NOISE[:, 0], [1, -1])
LOOSE_IDEALS = 0.7 * IDEALS + np.outer(GROUP - 0.5, [0.8, 0])


@pytest.fixture(scope="module")
def firm():
    """Two groups weight opposite dimensions."""
    return sampled(IDEALS, FIRM_WEIGHTS)


@pytest.fixture(scope="module")
def loose():
    """Subjects differ much in consistency, and groups in place. Nothing fixes the axes."""
    return sampled(LOOSE_IDEALS, 0.6 * NOISE[:, [0, 0]])


def fans(post):
    wedges = [patch for patch in bp.plot_map(post).patches if isinstance(patch, Wedge)]
    return np.array([wedge.theta2 - wedge.theta1 for wedge in wedges])


@pytest.mark.slow
def test_weights_that_differ_fix_the_axes(firm):
    assert firm.diagnostics.divergences == 0 and firm.diagnostics.max_rhat < 1.03
    (swap,) = axis_swaps(ITEMS[None], firm.configuration.to_numpy())
    np.testing.assert_allclose(firm.configuration, ITEMS @ swap, atol=0.35)
    contrast = np.log(firm.weights) @ abs(swap).T @ [1, -1]
    assert np.corrcoef(contrast, FIRM_WEIGHTS[:, 0])[0, 1] > 0.8
    assert len(fans(firm)) == 4 and fans(firm).max() < 20
    assert "too loose" not in notes_on_axes(solution_of(firm))[0]


@pytest.mark.slow
def test_axes_that_are_free_to_turn_are_shown_so(loose):
    health = loose.diagnostics
    assert health.divergences == 0 and health.min_ess_bulk > 200 and not health.has_several_modes
    assert fans(loose).min() > 60
    assert "too loose" in notes_on_axes(solution_of(loose))[0]
    right = bp.optimize(bp.IdealPoint(dispersion="subject"), loose.data, starts=2, seed=0)
    assert bp.match(loose.configuration, right.configuration).disparity < 0.03


@pytest.mark.slow
def test_superimposing_keeps_the_scores_and_sharpens_the_contours(loose):
    solution = solution_of(loose)
    turned = superimposed(solution)
    problem = solution.problem
    assert AXES in turned.values
    np.testing.assert_allclose(problem.loglik(turned.values), problem.loglik(solution.values), 1e-5)
    score = problem.structure.scores_for_all(solution.values, np.arange(len(ITEMS)))
    like_each_item = np.mean(centred(score) > 0, axis=(0, 1))
    found = share_who_like(turned, solution.configuration)
    np.testing.assert_allclose(found, like_each_item, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["firm", "loose"])
def test_groups_differ_in_their_shares_as_their_members_do(name, request):
    post = request.getfixturevalue(name)
    score = {
        "firm": scores_of(IDEALS, np.exp(FIRM_WEIGHTS)),
        "loose": scores_of(LOOSE_IDEALS, np.exp(0.6 * NOISE[:, [0, 0]])),
    }[name]
    lead = ndtr((score[:, :, None] - score[:, None]) / np.sqrt(2))
    gap = lead[GROUP == 1].mean(0) - lead[GROUP == 0].mean(0)
    first, second = np.unravel_index(gap.argmax(), gap.shape)
    shares = post.shares([first, second], by="group")["share"]
    assert gap.max() > 0.3
    assert shares["y", first] - shares["x", first] == pytest.approx(gap.max(), abs=0.12)


@pytest.mark.slow
def test_new_subjects_come_from_the_population_and_a_saved_fit_is_the_same(firm, tmp_path):
    firm.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert loaded.model == WEIGHTED
    pd.testing.assert_frame_equal(loaded.weights, firm.weights)
    tasks = pd.DataFrame({"subject": "new", "first": range(9), "second": 9})
    found = loaded.predict(bp.Pairs(tasks, outcome=None))["p_first"]
    score = scores_of(IDEALS, np.exp(FIRM_WEIGHTS))
    expected = ndtr((score[:, :9] - score[:, 9:]) / np.sqrt(2)).mean(0)
    np.testing.assert_allclose(found, expected, atol=0.1)
