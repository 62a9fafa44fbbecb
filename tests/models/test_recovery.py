"""Every score model with every kind of data: simulate from known parameters and recover them."""

import numpy as np
import pandas as pd
import pytest
import support
from support import centred, features_for, item_table, ml

import bayespref as bp

N_SUBJECTS = 6
N_ITEMS = 12
FACTORS = ["size", "tone"]
_rng = np.random.default_rng(4)
_POINTS = 0.7 * _rng.normal(size=(N_ITEMS, 2))
_PEOPLE = 0.7 * _rng.normal(size=(N_SUBJECTS, 2))
_WEIGHTS = _rng.uniform(0.3, 1.2, (N_SUBJECTS, 2))
_LEVELS = np.column_stack([pd.factorize(item_table(N_ITEMS)[name])[0] for name in FACTORS])
_EFFECTS = np.array([[-1.2, 0.2, 1.0], [0.9, -1.1, 0.2]])[[0, 1], _LEVELS]
_SCALE = np.tile(np.linspace(-1, 1, N_ITEMS), (N_SUBJECTS, 1))

PREFERENCES = {
    "scale": (bp.Scale(), _SCALE),
    "conjoint": (bp.Scale(item_features=FACTORS, individual=True), _WEIGHTS @ _EFFECTS.T),
    "vector": (bp.Vector(link="logit"), _PEOPLE @ _POINTS.T),
    "ideal point": (bp.IdealPoint(link="logit"), support.ideal_point_scores(_PEOPLE, _POINTS)),
    "weighted additive": (bp.Additive(FACTORS), _WEIGHTS @ _EFFECTS.T),
    "additive difference": (bp.AdditiveDifference(FACTORS), _WEIGHTS @ _EFFECTS.T),
    "order statistics": (bp.OrderStatistics(), _SCALE),
    "distance": (bp.Distance(), _SCALE),
}
LIKENESS = {
    "distance": np.tile(-2 * support.distances(_POINTS), (N_SUBJECTS, 1, 1)),
    "weighted additive": -2 * np.einsum("if,jkf->ijk", _WEIGHTS, _LEVELS[:, None] != _LEVELS),
}
KINDS = {
    "pairs": lambda s, rng: (bp.Pairs, support.simulated_pairs(s, rng, repeats=40), {}),
    "rankings": lambda s, rng: (bp.Rankings, support.simulated_rankings(s, rng, 5, 500), {}),
    "worst first": lambda s, rng: (
        bp.Rankings,
        support.simulated_rankings(s, rng, 5, 500, sign=-1),
        {"direction": "worst_first"},
    ),
    "choices": lambda s, rng: (bp.Choices, support.simulated_choices(s, rng, 4, 2000), {}),
    "best-worst": lambda s, rng: (bp.Choices, support.simulated_choices(s, rng, 4, 1000, True), {}),
    "ratings": lambda s, rng: (
        bp.Ratings,
        support.simulated_ratings(s, rng, (-6, -4, -2, -1, 0, 1), 400),
        {},
    ),
}


def refusal(name, kind):
    if kind == "similarities":
        reasons = {
            "order statistics": "takes Rankings or Pairs",
            "additive difference": "needs Pairs",
        }
        return None if name in LIKENESS else reasons.get(name, "scores single items")
    if name == "additive difference" and kind != "pairs":
        return "needs Pairs"
    if name == "order statistics" and kind in ("choices", "best-worst", "ratings"):
        return "takes Rankings or Pairs"
    return "needs Similarities" if name == "distance" else None


def slot_scores(fit):
    """The fitted score of each slot of the data, and the slots' labels."""
    problem = fit._problem
    tasks = fit.data.tasks
    score = problem.scoring(fit._values, tasks, None).of_draws(slice(1))[0][0]
    return score, tasks.subject[tasks.task], tasks.item, tasks.other


@pytest.mark.parametrize("kind", [*KINDS, "similarities"])
@pytest.mark.parametrize("name", PREFERENCES)
def test_recovery(name, kind):
    (model, truth) = PREFERENCES[name]
    rng = np.random.default_rng(0)
    if kind == "similarities":
        likeness = LIKENESS.get(name, LIKENESS["distance"])
        reader = bp.Similarities
        table = support.simulated_similarities(likeness, rng, 5, 500)
        options = {}
    else:
        reader, table, options = KINDS[kind](truth, rng)
    data = reader(table, **options, **features_for(truth))
    if reason := refusal(name, kind):
        with pytest.raises(bp.DataError, match=reason):
            ml(model, data)
        return
    fit = ml(model, data, starts=3)
    assert fit.converged
    if name == "order statistics":  # Its scale is its own, so only the shape can be recovered.
        assert np.corrcoef(fit.items["score"], truth[0])[0, 1] > 0.99
        return
    score, subject, item, other = slot_scores(fit)
    expected = likeness[subject, item, other] if kind == "similarities" else truth[subject, item]
    if kind == "ratings":
        level = np.asarray(fit.subjects.get("level", np.zeros(N_SUBJECTS)))
        error = centred(score + level[subject]) - centred(expected)
    else:
        error = centred((score - expected).reshape(len(data.tasks), -1))
    assert error.std() < 0.13 < expected.std() / 3
