"""Every option of every model, on small simulated data of every kind."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
from support import features_for, frame, simulated_pairs

import bayespref as bp

N_SUBJECTS, N_ITEMS = 6, 10
_rng = np.random.default_rng(0)
_SCORE = 0.5 * _rng.normal(size=(N_SUBJECTS, N_ITEMS))
_ITEMS, _SUBJECTS = (frame(_rng.normal(size=(n, 2))) for n in (N_ITEMS, N_SUBJECTS))


@cache
def data_of(kind):
    rng, features = np.random.default_rng(1), features_for(_SCORE)
    table = simulated_pairs(_SCORE, rng, tie_width=0.4 * (kind == "tied pairs"))
    table["count"] = rng.uniform(0.5, 2, len(table))
    if kind == "tied pairs":
        table["advantage"] = rng.integers(-1, 2, len(table))
    return bp.Pairs(table, **features)


_ITEM_SIDES = [{}, {"item_features": ["size", "price"]}]
_SUBJECT_SIDES = [{}, {"subject_features": ["age", "group"]}]
SCORE_MODELS = [
    bp.Scale(**items, **subjects, individual=individual)
    for items, subjects, individual in product(_ITEM_SIDES, _SUBJECT_SIDES, [False, True])
] + [
    kind(**items, **subjects)
    for kind, items, subjects in product(
        [bp.Vector, bp.IdealPoint],
        [*_ITEM_SIDES, {"fixed_items": _ITEMS}],
        [*_SUBJECT_SIDES, {"fixed_subjects": _SUBJECTS}],
    )
]
SCORE_MODELS += [bp.Vector(dims=1), bp.IdealPoint(dims=3)]

_LINKS = [{"link": "logit"}, {"link": "probit"}]
_ORDERS = [link | {"order_effect": order} for link in _LINKS for order in (False, True)]
RESPONSES = {"pairs": _ORDERS, "tied pairs": _ORDERS}


def problems(score_model, methods):
    """Every problem that the score model accepts, over all kinds of data and shared options."""
    from bayespref.models.problem import Problem

    for (kind, responses), dispersion in product(RESPONSES.items(), ["common", "subject"]):
        for response, method in product(responses, methods):
            model = replace(score_model, dispersion=dispersion, **response)
            try:
                problem = Problem(model, data_of(kind), method)
            except bp.DataError as error:
                assert "cannot be told apart" in str(error), (model, kind)
            else:
                yield problem
