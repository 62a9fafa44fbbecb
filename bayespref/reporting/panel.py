"""The what-if panel: a fit's shares, packed for the script in panel.js to compute."""

import base64
import json
from collections.abc import Iterator
from dataclasses import asdict
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayespref.answers.averaging import Averaging, Scatter
from bayespref.answers.first_choices import missed_first_choices
from bayespref.answers.groups import Groups
from bayespref.answers.ranges import Ranges, is_flag
from bayespref.answers.respondents import Respondents
from bayespref.answers.simulator import Simulator
from bayespref.claims.words import Words
from bayespref.core.arrays import Array, Values
from bayespref.core.ensembles import INTERVAL, Sampled
from bayespref.data.features.coding import Coding
from bayespref.errors import DataError
from bayespref.models.solution import Solution
from bayespref.reporting import pooling
from bayespref.reporting.members import Deviations, Draws
from bayespref.reporting.pooling import Embedded
from bayespref.reporting.privacy import Screen
from bayespref.results import Fit, Posterior, solution_of

_MOST_BYTES = 2_000_000
_MOST_CHOICES = {"gumbel_r": 150_000}
_MOST_INTEGRALS = 20_000
"""Draws times respondents that a browser gets through at once, by Luce's rule and otherwise."""
_FEWEST_DRAWS = 40
_GRIDS = {"norm": (-6, 8, 0.5), "logistic": (-12, 14, 0.75), "gumbel_l": (-16, 4, 0.4)}
_TABLE = (-20, 20, 2001)


def panel_data(fit: Fit, market: pd.DataFrame, by: Groups, words: Words, screen: Screen) -> str:
    """JSON that is safe inside a script element. Respondents are shuffled, and have no names."""
    solution = solution_of(fit)
    averagings = [Averaging.of(solution)]
    if by is not None:
        averagings.append(_grouped(solution, by))
    simulator = Simulator(solution, market)
    noise = solution.problem.response.noise
    n_copies = sum(
        averaging.respondents.n_groups if len(averaging.respondents) == 1 else 1
        for averaging in averagings
    )
    n_numbers = simulator.n_respondents * (len(simulator.own_terms) + 4) * n_copies
    n_numbers += len(simulator.shared_terms) * n_copies
    n_quick = _MOST_CHOICES.get(noise, _MOST_INTEGRALS) // simulator.n_respondents
    n_small = _MOST_BYTES // (n_numbers if isinstance(fit, Posterior) else 4 * n_numbers)
    most = max(min(n_quick, n_small), _FEWEST_DRAWS)
    groups = [
        group
        for averaging in averagings
        for group in _groups(averaging, simulator, words, screen, most, n_numbers)
    ]
    ranges = Ranges(solution)
    described = {
        "features": [
            _feature(simulator.products, str(name), ranges)
            | _mixtures(fit, market, str(name))
            | {"isFlag": is_flag(own) and bool(market[name].isin([0, 1]).all())}
            | {"isOfTask": name in fit.model.task_features}
            for name, own in simulator.products.items()
        ],
        "variables": [asdict(one) for one in simulator.variables],
        "ownTerms": simulator.own_terms,
        "sharedTerms": simulator.shared_terms,
        "none": simulator.none,
        "market": [
            [str(name), [None if pd.isna(one) else one for one in row]]
            for name, row in market.astype(object).iterrows()
        ],
        "conditions": ranges.conditions(),
        "neverShown": ranges.never_shown(),
        "tents": [asdict(tent) for tent in simulator.tents],
        "nIdentities": len(simulator.identities),
        "level": INTERVAL,
        "noise": _noise(noise),
        "groups": groups,
    }
    return json.dumps(described, allow_nan=False).replace("<", "\\u003c")


def _groups(
    averaging: Averaging,
    simulator: Simulator,
    words: Words,
    screen: Screen,
    most: int,
    n_numbers: int,
) -> Iterator[dict[str, Any]]:
    """Each group with its own respondents' coefficients, from `most` members of `n_numbers`."""
    names = _names(averaging, words)
    is_withheld = averaging.is_withheld | bool(missed_first_choices(averaging.solution))
    for rows, part in averaging.parts():
        is_drawn = isinstance(part.ensemble, Sampled)
        members = Draws(part, most) if is_drawn else Deviations(part, most)
        fitted, population = members.coefficients(simulator)
        n_kept = len(fitted["own"])
        is_coarse = is_drawn and 4 * n_kept * n_numbers > _MOST_BYTES
        order = np.argsort(fitted["own"][0, :, 0], kind="stable")
        for row, (weights, scatter) in zip(rows, members.weights(rows), strict=True):
            kept = order[weights["fitted"][:, order].any(0)]
            between, pairs = _scatter(scatter, kept, simulator.n_respondents)
            group = Embedded(
                _of(fitted, kept), _of(population, kept), _of(weights, kept), between, pairs
            )
            if screen.hides and len(part.respondents) > 1:
                group = _pooled(group, part.respondents, kept, is_drawn)
            within = sorted([int(a), int(b), weight] for a, b, weight in group.within.tolist())
            yield {
                "name": names[row],
                "size": group.weights["fitted"].shape[1],
                "nDraws": n_kept,
                "areDraws": is_drawn,
                "hasLimits": n_kept > 1 and not is_withheld[row],
                "isRough": members.is_rough or group.is_rough,
                "fitted": _all_packed(group.fitted, is_coarse, is_drawn),
                "population": _all_packed(group.population, is_coarse, is_drawn),
                "weights": _all_packed(group.weights, is_coarse, is_drawn),
                "scatter": None
                if group.between is None
                else {"between": _packed(group.between), "within": within},
            }


def _of(arrays: Values, kept: Array) -> Values:
    """For these respondents in this order."""
    return {name: array if name == "shared" else array[:, kept] for name, array in arrays.items()}


def _pooled(group: Embedded, respondents: Respondents, kept: Array, is_drawn: bool) -> Embedded:
    problem = respondents.problem
    subject = respondents.position[kept % len(respondents)]
    people = problem.data.headcounts[subject]
    if not (problem.has_own_scores or problem.response.dispersion.by_subject):
        return pooling.with_pooled_scores(group, people)
    people = people / np.bincount(subject)[subject]  # A subject stands once in each segment.
    survey = problem.data.relative_weights[subject]
    group = pooling.with_pooled_weights(group, survey, people, is_drawn)
    if is_drawn and problem.model.features_of("subject"):
        group = pooling.sorted_in_each_draw(group)
    return group


def _all_packed(arrays: Values, is_coarse: bool, is_drawn: bool) -> dict[str, Any]:
    return {
        name: _packed(array, is_coarse and name == "own", is_drawn)
        for name, array in arrays.items()
    }


def _grouped(solution: Solution, by: Groups) -> Averaging:
    averaging = Averaging.of(solution, by=by)
    if averaging.respondents.is_by_segment and solution.heaviest is not solution:
        raise DataError("Each of this fit's modes has other segments. Report one of its .modes.")
    return averaging


def _names(averaging: Averaging, words: Words) -> list[str]:
    groups = averaging.respondents.groups
    is_by_segment = averaging.respondents.is_by_segment
    if groups is None:
        return ["Everyone"]
    return [
        ", ".join(
            words.segment_title(one) if is_by_segment and name == "segment" else f"{name}: {one}"
            for name, one in zip(groups.names, key, strict=True)
        )
        for key in groups.to_frame().itertuples(index=False, name=None)
    ]


def _scatter(
    scatter: Scatter | None, kept: Array, n_respondents: int
) -> tuple[Array | None, Array]:
    """For these respondents in this order, with the two whom each weight `within` is for."""
    if scatter is None:
        return None, np.zeros((0, 3))
    place = np.full(n_respondents, -1)
    place[kept] = np.arange(len(kept))
    place = place.reshape(len(scatter.between), -1)[:, scatter.respondents]
    between = np.zeros(len(kept) + 1)  # The last is for those who count for nothing.
    between[place] = scatter.between
    pairs = np.reshape(list(combinations(place, 2)), (-1, 2, len(place[0])))
    ends = pairs.swapaxes(1, 2).reshape(-1, 2).tolist()
    within = scatter.within.ravel().tolist()
    rows = [[*pair, weight] for pair, weight in zip(ends, within, strict=False) if min(pair) >= 0]
    return between[:-1], np.reshape(rows, (-1, 3))


def _feature(products: pd.DataFrame, name: str, ranges: Ranges) -> dict[str, Any]:
    """A number has its `ranges`: the whole, and those of any levels that had their own."""
    column = products[name]
    if column.dtype != float:
        return {"name": name, "levels": list(column.cat.categories)}
    own = [
        {"other": list(products).index(other), "level": level, "low": low, "high": high}
        for other, table in ranges.by_level(name).items()
        for level, low, high in table.itertuples()
    ]
    return {"name": name, "ranges": [{"low": column.min(), "high": column.max()}, *own]}


def _mixtures(fit: Fit, market: pd.DataFrame, name: str) -> dict[str, Any]:
    """What stands for "does not apply", and for the market's prices that lie between levels."""
    coding = solution_of(fit).problem.structure.features
    if not isinstance(coding, Coding):
        return {}
    if name not in coding.scales:
        return {"blank": coding.centres[name]} if name in coding.applies else {}
    levels = coding.scales[name]
    texts = [one for one in market[name].dropna().unique() if one not in levels.names]
    values = pd.Series([*texts, *[None] * (name in coding.applies)], dtype="category", name=name)
    weights = levels.weights(values).tolist()
    return {"mixtures": list(zip([*texts, ""], weights, strict=False))} if weights else {}


def suits_panel(fit: Fit, market: pd.DataFrame) -> bool:
    """It mixes levels only where scores are linear."""
    structure = solution_of(fit).problem.structure
    has_mixtures = any("mixtures" in _mixtures(fit, market, str(name)) for name in market)
    return not (structure.is_curved and has_mixtures)


def _noise(name: str) -> dict[str, Any] | None:
    """Its distribution as a table, and the winning values to sum over. Luce's rule needs none."""
    from scipy import stats

    if name not in _GRIDS:
        return None
    z = np.linspace(*_TABLE)
    noise = getattr(stats, name)
    return {
        "from": _TABLE[0],
        "step": z[1] - z[0],
        "below": _packed(noise.cdf(z)[None]),
        "density": _packed(noise.pdf(z)[None]),
        "grid": np.arange(*_GRIDS[name]).tolist(),
    }


def _packed(array: Array, is_coarse: bool = False, is_alike: bool = False) -> dict[str, Any]:
    """In single precision, or if `is_coarse` in a byte for each number, on a scale for each term.

    Draws that are all the same are kept once, if they may be (`is_alike`).
    """
    if is_alike and (array == array[0]).all():
        array = array[:1]
    if not is_coarse:
        return {"singles": base64.b64encode(array.astype("<f4").tobytes()).decode()}
    low = array.min((0, 1))
    step = np.maximum(array.max((0, 1)) - low, 1e-300) / 255
    steps = np.round((array - low) / step).astype(np.uint8)
    encoded = base64.b64encode(steps.tobytes()).decode()
    return {"bytes": encoded, "low": low.tolist(), "step": step.tolist()}
