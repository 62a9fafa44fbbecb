"""Each respondent's chance of picking each of some items."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from bayespref.answers.averaging import Averaging, BySubject
from bayespref.core.arrays import Array, Values
from bayespref.data.features.tables import Features
from bayespref.errors import DataError
from bayespref.models.prediction import showing_all
from bayespref.models.solution import Solution


def require_rule_of_choice(solution: Solution) -> None:
    if not solution.problem.response.is_likelihood:
        raise DataError("OrderStatistics has no rule of choice. Its own shares are in .items.")
    solution.problem.require_built_in_likelihood("A share of choices")


def chances_in(
    averaging: Averaging,
    items: pd.Index,
    features: Features,
    subsets: Sequence[slice | Array],
    only: int | None = None,
    pick: Callable[[Array], Array] | None = None,
) -> BySubject:
    """Each respondent's chance of picking each item, from one subset of them after another.

    `only` keeps one position of each subset. `pick` turns scores into chances by another rule.
    """
    solution = averaging.solution
    respondents = averaging.respondents
    response = solution.problem.response
    kept = slice(None) if only is None else [only]

    def each(members: Values) -> Iterator[tuple[Array, Values]]:
        scoring = showing_all(solution, members, respondents.labels, items, features)
        for score, values, tasks in scoring.by_draws():
            u = respondents.split(response.scaled(score, values, tasks))
            chances = [(pick or response.chance_of_best)(u[..., own])[..., kept] for own in subsets]
            yield np.concatenate(chances, axis=-1), values

    return each
