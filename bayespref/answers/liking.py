"""How many subjects would like a product at each place on a preference map."""

import numpy as np

from bayespref.answers.averaging import Averaging
from bayespref.answers.market import require_own_favourites
from bayespref.core.arrays import Array, batches, n_draws, take_draws
from bayespref.core.cells import Cells
from bayespref.errors import DataError
from bayespref.models.prediction import showing_all
from bayespref.models.solution import Solution

_MOST_DRAWS = 200
_FEWEST_DRAWS = 10
_MOST_SCORES = 1e8


def share_who_like(solution: Solution, places: Array) -> Array:
    """The share who would score each place above their own mean for the fitted items."""
    problem = solution.problem
    space = solution.problem.structure.space
    if space is None or len(space.sides) < 2:
        raise DataError(f"{problem.model!r} does not say who likes what on its map.")
    if "subjects" in space.sides:  # Segments are drawn as such.
        require_own_favourites(solution, "how many like each place")
    averaging = Averaging.of(solution.heaviest)
    respondents = averaging.respondents
    items = problem.data.items
    values = averaging.solution.values
    n_scored = problem.mixture.n_components * len(respondents) * (len(items) + len(places))
    wanted = int(np.clip(_MOST_SCORES / n_scored, _FEWEST_DRAWS, _MOST_DRAWS))
    values = take_draws(values, slice(None, None, max(n_draws(values) // wanted, 1)))
    values = showing_all(solution, values, respondents.labels, items).values
    total = np.zeros(len(places))
    for draw in range(n_draws(values)):
        drawn = take_draws(values, slice(draw, draw + 1))
        for some in batches(len(places), problem.mixture.n_components * len(respondents)):
            points = np.hstack([drawn["item_coords"], places[None, some]])
            item = np.tile(np.arange(points.shape[1]), len(respondents))
            cells = Cells(np.repeat(respondents.position, points.shape[1]), item)
            score = respondents.split(
                problem.structure.scores(drawn | {"item_coords": points}, cells)
            )
            mean = score[..., : len(items)].mean(-1, keepdims=True)
            total[some] += respondents.average(1.0 * (score[..., len(items) :] > mean), drawn)[0, 0]
    return total / n_draws(values)
