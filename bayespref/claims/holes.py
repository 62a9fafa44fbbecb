"""What a design leaves to the prior. A fit warns of that as it starts, and does not keep it."""

import warnings
from collections.abc import Callable

from bayespref.errors import FitWarning, collected_warnings
from bayespref.models.existence import check_features_vary, check_items_meet
from bayespref.models.problem import Problem


def holes_among_items(problem: Problem) -> list[str]:
    """The warning, if some items are never compared with others, or never told apart from them."""
    if not problem.structure.has_free_items:
        return []
    return _warnings_of(check_items_meet, problem)


def holes_among_features(problem: Problem) -> list[str]:
    """The warnings, if the tasks do not contrast some features."""
    coding = problem.structure.item_coding
    return _warnings_of(check_features_vary, problem, coding) if coding else []


def _warnings_of(check: Callable[..., None], problem: Problem, *arguments: object) -> list[str]:
    with warnings.catch_warnings(), collected_warnings() as found:
        warnings.simplefilter("ignore", FitWarning)
        check(problem.data.with_tasks(problem.tasks), *arguments, method="map")
    return found
