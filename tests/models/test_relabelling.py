"""No posterior density depends on what things are called, or on the order of rows.

The labels of items, subjects and levels are shuffled. Each block of parameters is carried over by
the map that this implies, and the two densities must then differ by a constant.
"""

from dataclasses import replace

import numpy as np
import pytest
import support
from combinations import ITEM_TABLE, SCORE_MODELS, data_of, gradients, kinds_for
from scipy.linalg import block_diag

import bayespref as bp
from bayespref.core.arrays import zero_sum_basis
from bayespref.core.parameters import pack, unpack
from bayespref.models.problem import Problem

NEW_ITEM = np.array([3, 9, 0, 6, 1, 8, 2, 5, 7, 4])
NEW_SUBJECT = np.array([2, 0, 5, 1, 3, 4])
NEW_LEVEL = {"S": "a", "M": "c", "L": "b", "a": "y", "b": "z", "c": "x", "x": "q", "y": "p"}


def relabelled(model, data):
    table = data.to_frame().sample(frac=1, random_state=0)
    for column in table.columns.intersection(["item", "first", "second", "a", "b", "subject"]):
        table[column] = (NEW_SUBJECT if column == "subject" else NEW_ITEM)[table[column]]
    for column in table.filter(regex="^(first|second)_"):
        table[column] = table[column].map(dict(enumerate(NEW_ITEM)))
    items = ITEM_TABLE.replace(NEW_LEVEL).set_axis(NEW_ITEM)
    subjects = support.subject_table(6).replace(NEW_LEVEL).set_axis(NEW_SUBJECT)
    options = {
        name: model.options[name].set_axis(new)
        for name, new in (("fixed_items", NEW_ITEM), ("fixed_subjects", NEW_SUBJECT))
        if model.options.get(name) is not None
    }
    if isinstance(model.options.get("order"), tuple):
        options["order"] = NEW_ITEM[list(map(int, model.order))]
    if model.options.get("ordered"):  # An order is part of the model, and goes with the levels.
        options["ordered"] = {"size": list("bca"), "tone": list("yzx")}
    if "size" in (model.options.get("monotone") or ()):
        options["monotone"] = model.monotone | {"size": [NEW_LEVEL[level] for level in "SML"]}
    if model.options.get("nests"):
        options["nests"] = {
            "tone": [list(map(NEW_LEVEL.get, nest)) for nest in model.nests["tone"]]
        }
    return replace(model, **options), type(data)(
        table, **data.options, items=items, subjects=subjects
    )


def moved(new):
    """The matrix that puts entry n at new[n]."""
    return np.eye(len(new))[new].T


def of_contrasts(new):
    basis = zero_sum_basis(len(new))
    return basis.T @ moved(new) @ basis


NEW_POSITION = {"size": [1, 2, 0], "tone": [1, 2, 0], "group": [1, 0], "item": NEW_ITEM}
"""Of each feature's levels, in their sorted order."""


def of_features(names):
    blocks = (of_contrasts(NEW_POSITION[n]) if n in NEW_POSITION else np.eye(1) for n in names)
    return block_diag(np.zeros((0, 0)), *blocks)


def of_terms(old, new):
    """For differences between levels, which change sign if the levels change places."""
    matrix = np.zeros((len(old), len(old)))
    for n, (factor, term) in enumerate(old):
        high, low = (NEW_LEVEL[level] for level in term.split(" over "))
        is_kept = (factor, f"{high} over {low}") in new
        name = f"{high} over {low}" if is_kept else f"{low} over {high}"
        matrix[new.get_loc((factor, name)), n] = 1 if is_kept else -1
    return matrix


def of_effects(old, new):
    model = old.model
    if isinstance(model, bp.AdditiveDifference):
        return of_terms(old.structure.factors.index, new.structure.factors.index)
    if isinstance(model, bp.Additive) and old.cells.other is not None and not model.power:
        # Three levels have three intervals, each of which leaves out one: the last, first.
        of_intervals = [moved(NEW_POSITION[name])[::-1, ::-1] for name in model.factors]
        return block_diag(*of_intervals) if model.intervals else np.eye(len(model.factors))
    if isinstance(model, bp.OrderStatistics) and not (
        model.link == "multinomial" or model.individual
    ):
        return moved(NEW_ITEM)
    if isinstance(model, bp.Scale) and model.item_features:
        # Steps along a monotone feature follow its given order, and not its names.
        blocks = {name: of_features([name]) for name in model.terms.plain}
        blocks |= {name: np.eye(len(blocks[name])) for name in model.monotone or ()}
        return block_diag(
            *blocks.values(), *(np.kron(blocks[a], blocks[b]) for a, b in model.terms.of_items)
        )
    names = model.options.get("factors") or model.options.get("equal_on")
    return of_features(names or model.options.get("item_features") or ["item"])


def turned_covariance(free, turn):
    """Log spreads and free correlations, after a turn of the contrasts."""
    n = len(turn)
    rows = np.eye(n)
    rows[np.tril_indices(n, -1)] = free[n:]
    root = turn @ (rows * (np.exp(free[:n]) / np.linalg.norm(rows, axis=1))[:, None])
    rows = np.linalg.cholesky(root @ root.T)
    below = (rows / np.diag(rows)[:, None])[np.tril_indices(n, -1)]
    return np.r_[np.log(np.linalg.norm(rows, axis=1)), below]


def carried_over(old, new, point):
    """The point that stands for the same parameters, and the log Jacobian of that."""
    raw = unpack(point[None], old.shapes)
    rows = {
        population.free: old.centred(raw)[population.free][0]
        for population in old.learned_populations
    }
    p = {name: block[0] for name, block in raw.items()} | rows
    p = {name: block for name, block in p.items() if block.size}
    log_jacobian = 0.0
    items = of_effects(old, new)
    subjects = of_features(old.model.features_of("subject"))
    columns = block_diag(np.eye(1), subjects)
    if "own_free" in p:
        p["own_free"] = np.kron(moved(NEW_SUBJECT), moved(NEW_ITEM)) @ p["own_free"]
    for name in rows.keys() - {"own_free"}:
        p[name] = moved(NEW_ITEM if name == "item_free" else NEW_SUBJECT) @ p[name]
    if "step_z" in p:
        knots = old.structure.knots
        p["step_z"] = p["step_z"][np.argsort(NEW_ITEM[knots.item[knots.stepped_to]], kind="stable")]
    for name in p.keys() & {"item_effect", "level_effect"}:
        p[name] = items @ p[name]
    for name in p.keys() & {"subject_effect", "level_slope", "weight_effect"}:
        p[name] = subjects @ p[name]
    for name in p.keys() & {"segment_effect", "mean_effect"}:
        p[name] = p[name] @ items.T
    if "membership_effect" in p:
        p["membership_effect"] = p["membership_effect"] @ columns.T
    if "worth_free" in p:
        turn = block_diag(items, np.eye(p["effect"].shape[1] - len(items)))
        p["effect"] = columns @ p["effect"] @ turn.T
        p["worth_free"] = p["worth_free"] @ turn.T
    if "worth_loading" in p:
        levels = old.structure.population.levels
        of_levels = np.eye(len(levels)) + levels @ (turn - np.eye(len(turn))) @ levels.T
        p["worth_loading"] = of_levels @ p["worth_loading"]
        if "worth_stretch" in p:  # The features with levels come first.
            n = len(p["worth_stretch"])
            p["worth_stretch"] = turn[:n, :n] @ p["worth_stretch"]
    elif "worth_free" in p:
        free = np.r_[p["worth_log_spread"], p["worth_correlation"]]
        p["worth_log_spread"], p["worth_correlation"] = np.split(
            turned_covariance(free, turn), [len(turn)]
        )
        slopes = [
            (turned_covariance(free + move, turn) - turned_covariance(free - move, turn)) / 2e-6
            for move in 1e-6 * np.eye(len(free))
        ]
        log_jacobian = np.linalg.slogdet(slopes)[1]
        if "worth_log_stretch" in p:  # Of the items, or of "size" and "tone", which move alike.
            position = NEW_POSITION["item" if isinstance(old.model, bp.OrderStatistics) else "size"]
            by_feature = p["worth_log_stretch"].reshape(-1, len(position))
            p["worth_log_stretch"] = (by_feature @ moved(position).T).ravel()
    elif "effect" in p:
        p["effect"] = (
            items @ p["effect"] @ columns.T if p["effect"].ndim == 2 else items @ p["effect"]
        )
    widths = [
        population.log_widening(raw) for population in old.learned_populations if population.widens
    ]
    raw = unpack(pack(p, new.shapes, 1), new.shapes)
    for population in [population for population in new.learned_populations if population.widens]:
        change = (widths[0] - population.log_widening(raw))[
            0
        ]  # Of the unit in which effects are sampled.
        raw["effect"] = raw["effect"] * np.exp(change)
        log_jacobian += raw["effect"].size * change
    sites = new.blank_tuning
    raw |= {
        population.free: population.non_centred(raw, sites[population.name])
        for population in new.learned_populations
    }
    return pack(raw, new.shapes, 1)[0], log_jacobian


def change_of_density(model, kind):
    old = Problem(model, data_of(kind), "posterior")
    new = Problem(*relabelled(model, old.data), "posterior")
    if not old.size:
        pytest.skip("nothing is free")
    points = 0.6 * np.random.default_rng(0).normal(size=(4, old.size))
    carried, log_jacobians = zip(*(carried_over(old, new, point) for point in points), strict=True)
    return np.ptp(gradients(new, np.array(carried))[0] + log_jacobians - gradients(old, points)[0])


@pytest.mark.parametrize("model", SCORE_MODELS, ids=repr)
def test_names_and_row_order_change_no_posterior_density(model):
    kinds = kinds_for(model)
    assert change_of_density(model, kinds[SCORE_MODELS.index(model) % len(kinds)]) < 1e-6


def test_a_spread_per_contrast_does_depend_on_names():
    model = bp.Scale(["size"], individual=True, prior=bp.Prior(exchangeable=False))
    assert change_of_density(model, "choices") > 0.1
