"""The sampler's coordinates can be changed freely, and make the subjects easy to sample."""

import numpy as np
import pytest
import support
from combinations import any_tuning, data_of

import bayespref as bp
from bayespref.core.parameters import unpack
from bayespref.models.problem import Problem
from bayespref.models.scale.part_worths import lookup_data


@pytest.mark.parametrize(
    "model, kind",
    [
        (bp.IdealPoint(dims=3), "pairs"),
        (bp.IdealPoint(thresholds="subject"), "ratings"),
        (bp.Vector(), "ratings"),
        (bp.Scale(individual=True), "tied pairs"),
        (bp.Scale(individual=True), "ratings"),
        (bp.Scale(["size", "price"], individual=True), "choices"),
        (bp.Additive(["size", "tone"]), "weak ties"),
        (bp.Distance(subject_weights=True), "similarities"),
    ],
    ids=str,
)
def test_rows_can_be_held_while_their_coordinates_change(model, kind):
    problem = Problem(model, data_of(kind), "posterior")
    rng = np.random.default_rng(0)
    raw = unpack(rng.normal(size=(3, problem.size)), problem.shapes)
    tuning = any_tuning(problem, rng)
    for population in problem.learned_populations:
        free = population.non_centred(problem.centred(raw, tuning), tuning[population.name])
        np.testing.assert_allclose(free, raw[population.free], atol=1e-8)


def incomplete_study(kind, n_dims):
    """120 simulated subjects, who each answer a different number of tasks."""
    rng = np.random.default_rng(0)
    items = 0.8 * rng.normal(size=(9, n_dims))
    people = 0.8 * rng.normal(size=(120, n_dims))
    score = people @ items.T if kind is bp.Vector else support.ideal_point_scores(people, items)
    table = support.simulated_rankings(score, rng, size=4, n_tasks=8)
    return bp.Rankings(table[table["task"] // 120 <= 2 + table["subject"] % 6])


@pytest.mark.slow
@pytest.mark.parametrize("kind, n_dims", [(bp.IdealPoint, 2), (bp.Vector, 3)])
def test_subjects_follow_the_items(kind, n_dims):
    """Without that, these chains take long trajectories and still need several draws for one."""
    with support.any_warnings():
        post = bp.sample(kind(n_dims), incomplete_study(kind, n_dims), draws=200, seed=0, starts=2)
    assert post.diagnostics.min_ess_bulk > 0.4 * 800
    assert post.idata.sample_stats["n_steps"].mean() < 32


def test_looking_scores_up_gives_the_plain_products():
    rng = np.random.default_rng(0)
    design = np.hstack([np.eye(4)[rng.integers(4, size=600)] for _ in range(4)])
    subject = np.repeat(np.arange(10), 60)
    worth = rng.normal(size=(16, 10))
    data = lookup_data(design, subject)
    rows, columns = (np.r_[0, data[name]] for name in ("last_combination", "last_worth"))
    total = 0
    for g, entry in enumerate(data["cell_entry"]):
        block = slice(columns[g], columns[g + 1])
        table = data["combination_design"][rows[g] : rows[g + 1], block] @ worth[block]
        total += table.ravel("F")[entry - 1]
    assert data["n_groups"] > 1
    np.testing.assert_allclose(total, (design * worth.T[subject]).sum(1))
    assert lookup_data(rng.normal(size=(600, 2)), subject) == {}
