"""Preference maps: recovery, starts and alignment."""

import numpy as np
import pandas as pd
import pytest
import support
from support import (
    INGREDIENTS,
    MAP_SCORES,
    any_warnings,
    centred,
    frame,
    item_table,
    map_study,
    mirrored_study,
    ml,
    mostly_slow,
    subject_table,
)

import bayespref as bp

DIMS = ["dim1", "dim2"]
both_models = pytest.mark.parametrize("kind", MAP_SCORES)


@both_models
@pytest.mark.parametrize("fixed", ["items", "subjects"])
def test_external_analysis_recovers_the_other_side_within_its_errors(kind, fixed):
    data, items, subjects, _ = map_study(kind)
    truth = {
        "items": items if kind is bp.IdealPoint else items - items.mean(0),
        "subjects": subjects,
    }
    fit = ml(kind(**{f"fixed_{fixed}": frame(truth[fixed])}), data)
    np.testing.assert_allclose(getattr(fit, fixed)[DIMS], truth.pop(fixed))
    ((other, points),) = truth.items()
    found = getattr(fit, other)
    z = (found[DIMS] - points).to_numpy() / found[["dim1_se", "dim2_se"]].to_numpy()
    assert 0.5 < z.std() < 1.6


@both_models
def test_features_on_both_sides_with_a_dispersion_per_subject(kind):
    sizes = pd.get_dummies(item_table(7)["size"], dtype=float).to_numpy()
    items = 0.1 * np.outer(item_table(7)["price"] - 20, [1, 0.5]) + sizes @ [
        [0, 0],
        [0, 1],
        [1, -1],
    ]
    people = subject_table(8)
    subjects = np.column_stack([(people["age"] - 38) / 12, (people["group"] == "x") - 0.3])
    dispersion = np.exp(np.linspace(-0.5, 0.5, 8))
    data, *_, score = map_study(kind, items, subjects, dispersion, repeats=200)
    options = {"item_features": ["price", "size"], "subject_features": ["age", "group"]}
    fit = ml(kind(**options, dispersion="subject"), data)
    np.testing.assert_allclose(centred(fit.scores), centred(score), atol=0.25)
    np.testing.assert_allclose(fit.subjects["dispersion"], dispersion, rtol=0.15)
    assert fit.n_params == 2 * (3 + 3) + 7 - (1 if kind is bp.IdealPoint else 4)

    # B = H gamma, in the units of the user's table and on the reported axes.
    gamma = fit.coefficients["estimate"].filter(like="gamma").to_numpy().reshape(4, 2)
    columns = np.column_stack([item_table(7)["price"], sizes])
    np.testing.assert_allclose((columns - columns.mean(0)) @ gamma, fit.items[DIMS], atol=1e-8)


@both_models
def test_axes_turn_the_map_and_keep_the_scores(kind):
    data = map_study(kind)[0]
    on_items, on_subjects = (ml(kind(axes=axes), data) for axes in ("items", "subjects"))
    np.testing.assert_allclose(on_items.scores, on_subjects.scores, atol=1e-3)
    people = on_subjects.subjects[DIMS]
    people = people - people.mean() * (kind is bp.IdealPoint)
    for points in (on_items.items[DIMS].to_numpy(), people.to_numpy()):
        squares = points.T @ points
        assert abs(squares[0, 1]) < 1e-8 and squares[0, 0] > squares[1, 1]


@both_models
@pytest.mark.parametrize("init", ["rational", "random", "tables", "fit"])
@pytest.mark.slow
def test_every_kind_of_start_gives_the_same_oriented_map(kind, init):
    data, items, subjects, _ = map_study(kind)
    best = ml(kind(), data)
    given = {"tables": {"items": frame(items), "subjects": frame(subjects)}, "fit": best}
    fit = ml(kind(), data, init=given.get(init, init), seed=5)
    pd.testing.assert_frame_equal(fit.items, best.items, atol=2e-3)
    assert (fit.starts == 1) == (init != "random")


def test_a_given_start_decides_between_mirror_images():
    model, data = mirrored_study()
    for side in (-1, 1):
        start = pd.DataFrame({"dim1": [0.1, 0.5, 1.0]}, index=list("abc")) * side
        assert np.sign(bp.optimize(model, data, init={"items": start}).items["dim1"]["c"]) == side


@pytest.mark.slow
@pytest.mark.parametrize("seed", mostly_slow(range(5), quick_every=5, slow_every=2))
@both_models
def test_analgesic_posterior_is_healthy_by_default(analgesics, kind, seed):
    health = bp.sample(kind(item_features=INGREDIENTS), analgesics, seed=seed).diagnostics
    assert health.max_rhat <= 1.01 and health.min_ess_bulk >= 400 and health.divergences == 0


@pytest.mark.slow
def test_holding_the_orientation_leaves_the_posterior_unchanged(analgesics, monkeypatch):
    def run():
        model = bp.IdealPoint(dims=3, item_features=INGREDIENTS)
        coords = bp.sample(model, analgesics, draws=2000, seed=0).idata.posterior["item_coords"]
        return np.linalg.svd(coords.to_numpy().reshape(-1, 8, 3), compute_uv=False)

    with any_warnings():
        held = run()
        monkeypatch.setattr("bayespref.models.maps.structure.anchor_data", lambda _: {})
        free = run()
    np.testing.assert_allclose(held.mean(0), free.mean(0), atol=0.04)
    np.testing.assert_allclose(held.std(0), free.std(0), rtol=0.1)


@pytest.mark.arviz
def test_draws_are_aligned_with_their_coefficients(analgesic_posterior):
    draws = analgesic_posterior.idata.posterior
    coords = draws["item_coords"].to_numpy()
    gamma = draws["gamma"].to_numpy()
    columns = bp.datasets.table("analgesics_items")
    np.testing.assert_allclose((columns - columns.mean()).to_numpy() @ gamma, coords, atol=1e-9)
    assert coords.mean((0, 1)).var(0).sum() > 5 * coords.var((0, 1)).sum(1).mean()


def test_map_warns_of_a_dimension_that_it_does_not_use():
    data = map_study(bp.Vector, np.linspace(-1, 1, 7)[:, None], np.ones((8, 1)), repeats=1)[0]
    with pytest.warns(bp.FitWarning, match="of its 6 dimensions"):
        bp.optimize(bp.Vector(dims=6, prior=bp.Prior(spread=0.3)), data, seed=0, starts=2)


@pytest.mark.parametrize("features", [None, ["price", "aspirin", "caffeine"]])
def test_the_sampled_program_holds_the_map_s_orientation(analgesics, features):
    program = bp.stan_program(bp.Vector(2, features), analgesics)
    assert "target += steady_orientation" in program.code and max(program.data["stiffness"]) > 0


def test_an_external_map_of_ratings_needs_its_dispersion():
    rng = np.random.default_rng(0)
    items = rng.normal(size=(16, 2))
    people = rng.normal(0, 0.7, (40, 2))
    table = support.simulated_ratings(support.ideal_point_scores(people, items), rng, [-4, -2, -1])
    data = bp.Ratings(table)
    fixed = support.frame(8 * items)
    with pytest.warns(bp.FitWarning, match='worse than chance.*dispersion="estimated"'):
        bp.optimize(bp.IdealPoint(fixed_items=fixed), data, seed=0, starts=1)
    fit = bp.optimize(bp.IdealPoint(fixed_items=fixed, dispersion="estimated"), data, seed=0)
    assert np.sqrt(np.mean((fit.subjects[["dim1", "dim2"]] / 8 - people) ** 2)) < 0.2


def test_the_configuration_keeps_what_features_say(analgesic_posterior):
    found = analgesic_posterior.configuration
    data = analgesic_posterior.data
    columns = [data.item_table.select(name, data.items) for name in support.INGREDIENTS]
    design = np.c_[np.ones(len(found)), np.transpose(columns)]
    np.testing.assert_allclose(design @ np.linalg.lstsq(design, found)[0], found, atol=1e-5)
