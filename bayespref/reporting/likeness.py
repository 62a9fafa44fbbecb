"""Findings about likeness: what seems alike, and how sensation grows."""

import numpy as np

from bayespref.cells import Cells
from bayespref.ensembles import INTERVAL
from bayespref.reporting.wording import named, ranged
from bayespref.results import Fit, solution_of
from bayespref.results.stress import has_stress

_MOST_ITEMS, _MOST_PAIRS = 200, 400


def alike(fit: Fit) -> list[str]:
    solution, items = solution_of(fit), fit.data.items
    space, shown = solution.problem.structure.space, solution.shown
    if not (space and space.distances) or not 2 < len(items) <= _MOST_ITEMS:
        return []
    if space.physical_levels is not None:
        order = np.argsort(space.physical_levels.to_numpy())
        steps = np.diff(shown.members["item_coords"][:, order, 0])
        band, pairs = shown.band(steps / steps.sum(1, keepdims=True), INTERVAL), items[order]
        most, least = (
            f"from {named(pairs[n])} to {named(pairs[n + 1])}, with {ranged(band[:, n])}"
            for n in (band[0].argmax(), band[0].argmin())
        )
        return [f"The largest step is {most} of the whole range. The smallest is {least}."]
    one, other = np.triu_indices(len(items), 1)
    average = {"weight": np.ones((1, 1, space.n_dims))}
    typical = shown.members | average
    reported = {"item_coords": shown.values["item_coords"].mean(0, keepdims=True)} | average
    mean = space.distances(reported, Cells(0 * one, one, other))[0]
    ends = np.array([mean.argmin(), mean.argmax()])
    some = np.r_[ends, np.arange(len(one))[:: len(one) // _MOST_PAIRS + 1]]
    distance = space.distances(typical, Cells(0 * some, one[some], other[some]))
    band = shown.band(distance[:, :2] / distance[:, 2:].mean(1, keepdims=True), INTERVAL).clip(0)
    near, far = (f"{named(items[one[n]])} and {named(items[other[n]])}" for n in ends)
    return [
        f"The most alike are {near}, at {ranged(band[:, 0])} of the usual distance on the map. The "
        f"least alike are {far}, at {ranged(band[:, 1])}."
    ]


def stress_in_words(fit: Fit) -> list[str]:
    if not has_stress(solution_of(fit)):
        return []
    shares = fit.stress_by_item
    return [
        f"The map's stress is {fit.stress:.2f}, where 0 would put every pair in the order of the "
        f"answers. The item that fits worst is {named(shares.idxmax())}, with {shares.max():.0%} "
        "of the misfit."
    ]
