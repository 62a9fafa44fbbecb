"""Grids that are fine enough for Case III's rankings and choices.

An order's chance is an integral on a grid, which must span the widest error and resolve the
narrowest. NumPy suits each grid to its order. A Stan program's number of nodes is data, so a fit
loads a finer one when its dispersions call for that.
"""

from copy import copy

import numpy as np

from bayespref.core.arrays import Array
from bayespref.core.assembly import Assembled
from bayespref.core.parameters import unpack
from bayespref.errors import DataError, named_prior, option
from bayespref.models.populations import Tuning
from bayespref.models.problem import Problem
from bayespref.models.programs import program_of
from bayespref.models.responses.thurstone import MOST_RATIO, resolved_ratio

_SHARE_RESOLVED = 0.99
"""Of a posterior's draws. The last few can have dispersions many times as far apart."""
_ROOM = (1, 1.4, 2)


def dispersion_ratio(problem: Problem, points: Array) -> float:
    """The ratio of the greatest dispersion to the least that a grid must resolve at these points.

    It is 1 if the problem has no grid that depends on them.
    """
    if problem.response.grid_ratio == 1:
        return 1.0
    return float(_ratios(problem, widest_point(problem, points))[0])


def widest_point(problem: Problem, points: Array) -> Array:
    """The point that sets `dispersion_ratio`, as a matrix of one row."""
    rising = np.argsort(_ratios(problem, points))
    return points[rising[[int(_SHARE_RESOLVED * len(points))]]]


def with_grid_for(problem: Problem, ratio: float) -> Problem:
    """The same problem, with programs that resolve this ratio, or else the most that any can."""
    if problem.response.grid_ratio == 1:
        return problem
    other = copy(problem)
    other.response = copy(problem.response)
    other.response.grid_ratio = float(resolved_ratio(min(ratio, MOST_RATIO)))
    return other


def resolved_at(problem: Problem, points: Array) -> Problem:
    """The same problem, with programs that serve at these points."""
    return with_grid_for(problem, dispersion_ratio(problem, points))


def with_shared_grid_for(
    problem: Problem, ratio: float, points: Array, tuning: Tuning | None = None
) -> Problem | None:
    """`with_grid_for`, so that the faster formulas serve at these points. None if they cannot.

    A grid that is up to twice as fine still costs far less than the exact formulas.
    """
    least = with_grid_for(problem, ratio).response.grid_ratio
    for room in _ROOM if least > 1 else [1]:
        on_grid = with_grid_for(problem, room * least)
        if not on_grid.may_overflow(points, tuning):
            return on_grid
    return None


def program_near(problem: Problem, mode: Array) -> Assembled:
    """A program that serves near this point, on a shared grid where that is exact."""
    ratio = dispersion_ratio(problem, mode[None])
    if problem.response.prefers_shared_grid:
        on_grid = with_shared_grid_for(problem, ratio, mode[None])
        if on_grid:
            return program_of(on_grid, exact_tails=False)
    return program_of(with_grid_for(problem, ratio))


def require_resolved(problem: Problem, ratio: float, most: float = MOST_RATIO) -> None:
    """Refuse a fit whose dispersions reach a `ratio` above the `most` that its grid can resolve."""
    if ratio <= most:
        return
    if problem.method == "ml":
        remedy = 'The likelihood may have no finite maximum. Use method="map" or fit()'
    else:
        prior = named_prior("item_dispersion_spread", "gamma(10, 40)")
        remedy = f"Hold them closer with a narrower prior, such as {prior}"
    raise DataError(
        f"These data allow one item's dispersion to be over {most:.0f} times another's, which is "
        f"more than this program's integrals resolve. {remedy}, or leave out "
        f"{option('dispersion', 'item')}."
    )


def _ratios(problem: Problem, points: Array) -> Array:
    raw = unpack(points, problem.shapes)
    with np.errstate(over="ignore", divide="ignore"):  # ML can run far towards a dispersion of 0.
        sd = problem.response.item_dispersion.natural(raw)["item_dispersion"]
        return sd.max(1) / sd.min(1)
