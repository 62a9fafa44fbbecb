"""Whether one model is a special case of another."""

from typing import Any

import pandas as pd

from bayespref.models import Additive, AdditiveDifference, Model
from bayespref.models.responses.thresholds import THRESHOLDS
from bayespref.results import Estimate, solution_of

_LADDERS: dict[str, list[object]] = {
    "dispersion": ["common", "estimated", "subject"],
    "by_subject": ["none", "weights", "effects"],
    "order_effect": [False, True],
    "intervals": [False, True],
    "individual": [False, True],
    "subject_weights": [False, True],
}
_NO_BEARING = ("link", "thresholds", "prior", "axes", "item_residual", "linear")
"""On the comparison of options. The first two have defaults, so the responses are asked. ML has
neither residuals nor bends, whatever the last two say."""


def is_nested(small: Estimate, large: Estimate) -> bool:
    """For maximum-likelihood estimates."""
    if small.method != "ml" or large.method != "ml":
        return False
    if not all(solution_of(fit).problem.allows("nested_test") for fit in (small, large)):
        return False
    a = small.model
    b = large.model
    is_same_kind = type(a) is type(b) or (type(a), type(b)) == (Additive, AdditiveDifference)
    of_a, of_b = (solution_of(fit).problem.response for fit in (small, large))
    has_more_thresholds = THRESHOLDS.index(of_a.thresholds.kind) > THRESHOLDS.index(
        of_b.thresholds.kind
    )
    if not is_same_kind or of_a.link != of_b.link or has_more_thresholds:
        return False
    if not _sees_no_more(small, large):
        return False
    # Matches and intervals put a subject's scores at different levels.
    is_recoded = a.options.get("intervals") != b.options.get("intervals")
    if is_recoded and a.differs_by_subject and of_b.thresholds.level_matters:
        return False
    names = [name for name in b.options if name not in _NO_BEARING]
    return small.n_params < large.n_params and all(_is_within(name, a, b) for name in names)


def _sees_no_more(small: Estimate, large: Estimate) -> bool:
    """Whether the small model's items and advantages are told apart by the large one's."""
    own, other = (fit.data.options.get("advantage", "") for fit in (small, large))
    if (
        small.model.order_effect
        and own != other
        and (isinstance(own, str) or not set(own) <= set(other))
    ):
        return False
    of_small, of_large = (solution_of(fit).problem.structure.item_coding for fit in (small, large))
    if not (of_small and of_large):
        return small.data.items.map(str).equals(large.data.items.map(str))
    return all(of_large.levels.get(name) or not own for name, own in of_small.levels.items())


def _is_within(name: str, small: Model, large: Model) -> bool:
    a: Any = small.options.get(name)
    b = large.options[name]
    if name.startswith("fixed_"):
        is_free = not large.features_of(name[6:-1])
        return (b is None and (a is None or is_free)) or (
            isinstance(a, pd.DataFrame) and a.equals(b)
        )
    if name in _LADDERS:
        return _LADDERS[name].index(a) <= _LADDERS[name].index(b)
    if name == "dims":
        return a <= b
    if name == "power":
        return b is None or a == b
    if name == "ordered":
        return b is False or a == b
    if name in large.free_without:
        return not b or (bool(a) and set(a) <= set(b))
    return set(a) <= set(b) if name in ("factors", "subject_features") else a == b


def caveat(small: Estimate, large: Estimate) -> str:
    """Why the chi-square distribution may not hold, as the papers warn."""
    reasons = []
    if not (small.converged and large.converged):
        reasons.append("no finite maximum")
    if small.model.n_dims != large.model.n_dims:
        reasons.append("tests of dimensions reject too often")
    if solution_of(large).problem.has_incidental_parameters:
        reasons.append("parameters grow with the subjects")
    if solution_of(large).problem.response.is_composite:
        reasons.append("composite likelihood")
    if solution_of(large).problem.survey_weights is not None:
        reasons.append("survey weights")
    if solution_of(large).widened:
        reasons.append("subjects differ more than the model allows")
    if large.model.options.get("monotone"):
        reasons.append("monotone limits")
    return "; ".join(reasons)
