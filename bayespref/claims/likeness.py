"""Claims about likeness: what seems alike, how sensation grows, and who weighs what."""

from collections.abc import Iterator
from dataclasses import replace
from math import comb

import numpy as np

from bayespref.claims.claim import Claim, unsettled
from bayespref.claims.evidence import SURE
from bayespref.claims.study import Study
from bayespref.core.arrays import Array, Values, batches, n_draws, take_draws
from bayespref.core.cells import Cells

_MOST_ITEMS = 200
_MOST_DISTANCES = 1e7
_FEWEST_DRAWS = 200
_LOOKS_AT_AN_ESTIMATE = 20
"""An estimated map bends to noise more than its errors say, so it needs a higher bar."""


def alike(study: Study) -> Iterator[Claim]:
    space = study.problem.structure.space
    if not (space and space.distances) or not 2 < len(study.items) <= _MOST_ITEMS:
        return
    if space.physical_levels is not None:
        yield from _steps(study, np.argsort(space.physical_levels.to_numpy()))
        return
    evidence = study.evidence
    labels = study.items.tolist()
    (one, other) = _pairs(study)
    distance = _relative_distances(study)
    looked = len(one) * (1 if study.problem.method == "posterior" else _LOOKS_AT_AN_ESTIMATE)
    for kind, loose_kind, sign in (("alike", "close", -1), ("unlike", "far", 1)):
        group, sure = evidence.leaders(sign * distance)
        own = distance[:, group[0]]
        pair = (labels[one[group[0]]], labels[other[group[0]]])
        band = evidence.band(own).clip(0)
        unusual = float(evidence.probability(evidence.z(own - 1), looked))
        if len(group) == 1 and unusual >= SURE:
            yield Claim(kind, pair, min(sure, unusual), band, form="extreme pair")
        elif unusual >= SURE:
            yield Claim(loose_kind, pair, unusual, band, form="unusual pair")
        else:
            yield replace(unsettled("no pair", *pair, is_near=sign < 0), band=band)


def _pairs(study: Study) -> tuple[Array, ...]:
    return np.triu_indices(len(study.items), 1)


def _relative_distances(study: Study) -> Array:
    """Members by pairs, for a subject with typical weights, over the mean of all pairs."""
    space = study.problem.structure.space
    (one, other) = _pairs(study)
    assert space and space.distances
    averaging = study.averaging
    n_dims = space.n_dims

    def each(values: Values) -> Iterator[tuple[Array, Values]]:
        """Other subjects would stretch the axes otherwise, so the weights are averaged too."""
        size = (len(averaging.respondents), n_dims * len(study.problem.data.items))
        for some in batches(n_draws(values), size[0] * size[1]):
            own = take_draws(values, some)
            n = n_draws(own)
            points = own["item_coords"]
            log_weight = np.zeros((n, size[0], n_dims))
            if "weight" in own:
                log_weight = np.log(own["weight"][:, averaging.respondents.position])
            points = np.broadcast_to(points.reshape(n, 1, -1), (n, *size))
            yield np.concatenate([log_weight, points], axis=2), own

    mean = averaging.mean(each, max(int(_MOST_DISTANCES / len(one)), _FEWEST_DRAWS))
    members = {
        "weight": np.exp(mean[..., :n_dims]),
        "item_coords": mean[..., n_dims:].reshape(len(mean), -1, n_dims),
    }
    distance = np.vstack(
        [
            space.distances(take_draws(members, some), Cells(0 * one, one, other))
            for some in batches(len(mean), len(one))
        ]
    )
    return distance / distance.mean(1, keepdims=True)


def _steps(study: Study, order: Array) -> Iterator[Claim]:
    evidence = study.evidence
    labels = study.items[order].tolist()
    place = evidence.ensemble.members["item_coords"][:, order, 0]
    steps = np.diff(place)
    # The scale may turn back, so its range is not the distance between its ends.
    band = evidence.band(steps / np.ptp(place, axis=1, keepdims=True)).clip(-1, 1)
    for kind, sign in [("largest step", 1), ("smallest step", -1)][: len(order) - 2]:
        group, sure = evidence.leaders(sign * steps)
        if np.isnan(sure):
            yield unsettled("no step", is_largest=sign > 0)
        else:
            facts = {"steps": [tuple(labels[n : n + 2]) for n in group]}
            about = tuple(label for step in facts["steps"] for label in step)
            yield Claim(kind, about, sure, band[:, group[0]], facts, "step")


def weighing(study: Study) -> Iterator[Claim]:
    """Where subjects differ only in their weights. It is about the fitted subjects."""
    evidence = study.evidence
    problem = study.problem
    columns = problem.structure.presentation.weight_columns(evidence.ensemble.members)
    if not problem.model.differs_by_subject or len(columns) < 2 or len(problem.data.subjects) < 2:
        return
    sizes = abs(np.array(list(columns.values())))
    looked = comb(len(problem.data.subjects), 2) * (len(columns) if len(columns) > 2 else 1)
    found = []
    for name, share in zip(columns, sizes / sizes.sum(0), strict=True):
        band = evidence.band(share).clip(0, 1)
        least = band[0].argmin()
        most = band[0].argmax()
        gap = share[:, most] - share[:, least]
        facts = {"least": band[:, least], "most": band[:, most]}
        sure = float(evidence.probability(evidence.z(gap), looked))
        found.append(Claim("weights", (name,), sure, evidence.band(gap).clip(-1, 1), facts))
    surest = max(found, key=lambda one: round(one.probability, 9))
    yield surest if surest.probability >= SURE else unsettled("no weights")
