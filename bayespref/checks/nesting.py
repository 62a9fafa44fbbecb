"""Whether one model is a special case of another."""

from typing import Any

import pandas as pd

from bayespref.models import Additive, AdditiveDifference, Model
from bayespref.models.problem import Problem
from bayespref.models.responses.thresholds import THRESHOLDS
from bayespref.results import Estimate, solution_of

_ORDERED_OPTIONS: dict[str, list[object]] = {
    "dispersion": ["common", "estimated", "subject"],
    "by_subject": ["none", "weights", "effects"],
    "intervals": [False, True],
    "individual": [False, True],
    "subject_weights": [False, True],
}
"""Each value is a special case of those after it."""
_OF_THE_RESPONSE = ("link", "thresholds", "order_effect")
"""These have defaults, so the responses are asked for them."""
_NOT_COMPARED = (*_OF_THE_RESPONSE, "prior", "axes", "item_residual", "linear", "drift")
"""The others do not change an ML fit, which has no residuals, bends or drift."""


def is_nested(small: Estimate, large: Estimate) -> bool:
    """Whether both are ML estimates, and `small` is `large` with some parameters restricted."""
    a = solution_of(small).problem
    b = solution_of(large).problem
    if not all(problem.method == "ml" and problem.allows("nested_test") for problem in (a, b)):
        return False
    kinds = (type(a.model), type(b.model))
    if kinds[0] is not kinds[1] and kinds != (Additive, AdditiveDifference):
        return False
    names = [name for name in b.model.options if name not in _NOT_COMPARED]
    return (
        a.n_params < b.n_params
        and _response_is_within(a, b)
        and _advantages_are_within(a, b)
        and _items_are_within(a, b)
        and all(_option_is_within(name, a.model, b.model) for name in names)
    )


def _response_is_within(small: Problem, large: Problem) -> bool:
    thresholds = large.response.thresholds
    if THRESHOLDS.index(small.response.thresholds.kind) > THRESHOLDS.index(thresholds.kind):
        return False
    # Matches and intervals put a subject's scores at different levels.
    is_recoded = small.model.options.get("intervals") != large.model.options.get("intervals")
    if is_recoded and small.model.differs_by_subject and thresholds.level_matters:
        return False
    return small.response.link == large.response.link


def _advantages_are_within(small: Problem, large: Problem) -> bool:
    """An advantage is named by one column, or by a list of them."""
    a = small.data.options.get("advantage", "")
    b = large.data.options.get("advantage", "")
    if not small.response.has_order_effect:
        return True
    is_listed = not isinstance(a, str) and set(a) <= set(b)
    return large.response.has_order_effect and (a == b or is_listed)


def _items_are_within(small: Problem, large: Problem) -> bool:
    """Whether the large model tells apart all the items and levels that the small one does."""
    a = small.structure.item_coding
    b = large.structure.item_coding
    if not (a and b):
        return small.data.items.map(str).equals(large.data.items.map(str))
    return all(b.levels.get(name) for name, levels in a.levels.items() if levels)


def _option_is_within(name: str, small: Model, large: Model) -> bool:
    a: Any = small.options.get(name)
    b = large.options[name]
    if name.startswith("fixed_"):
        if b is not None:
            return isinstance(a, pd.DataFrame) and a.equals(b)
        noun = name.removeprefix("fixed_").removesuffix("s")
        return a is None or not large.features_of(noun)
    if name == "dispersion" and "item" in (a, b):
        return b == "item" and a != "subject"
    if name in _ORDERED_OPTIONS:
        return _ORDERED_OPTIONS[name].index(a) <= _ORDERED_OPTIONS[name].index(b)
    if name == "dims":
        return a <= b
    if name == "power":
        return b is None or a == b
    if name == "nests":
        return a is None or a == b
    if name == "ordered":
        return b is False or a == b
    if name in large.free_without:  # Features restrict what would otherwise be free.
        return not b or (bool(a) and set(a) <= set(b))
    if name in ("factors", "subject_features"):
        return set(a) <= set(b)
    return a == b


def caveat(small: Estimate, large: Estimate) -> str:
    """Why the likelihood ratio may not follow the chi-square distribution, as the papers warn."""
    solution = solution_of(large)
    problem = solution.problem
    compares_subjects = problem.structure.compares_subjects
    applies = {
        "no finite maximum": not (small.converged and large.converged),
        "tests of dimensions reject too often": small.model.n_dims != large.model.n_dims,
        "parameters grow with the subjects": problem.has_incidental_parameters,
        "composite likelihood": problem.response.is_composite,
        "survey weights": problem.survey_weights is not None,
        "subjects differ more than the model allows": solution.widened and not compares_subjects,
        "subjects with the same features may differ": solution.widened and compares_subjects,
        "monotone limits": large.model.options.get("monotone"),
        "nests' limit of 1": large.model.options.get("nests") != small.model.options.get("nests"),
    }
    return "; ".join(reason for reason, does in applies.items() if does)
