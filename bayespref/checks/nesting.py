"""Whether one model is a special case of another."""

from dataclasses import fields
from typing import Any

import pandas as pd

from bayespref.models import Additive, AdditiveDifference, Model
from bayespref.models.maps import PreferenceMap
from bayespref.results import Estimate

_LADDERS: dict[str, list[object]] = {
    "dispersion": ["common", "estimated", "subject"],
    "thresholds": ["common", "subject"],
    "by_subject": ["none", "weights", "effects"],
    "order_effect": [False, True],
    "individual": [False, True],
    "subject_weights": [False, True],
}
_NO_BEARING = ("link", "prior", "axes")


def is_nested(small: Estimate, large: Estimate) -> bool:
    a, b = small.model, large.model
    is_same_kind = type(a) is type(b) or (type(a), type(b)) == (Additive, AdditiveDifference)
    if not is_same_kind or small._problem.response.link != large._problem.response.link:
        return False
    names = [option.name for option in fields(b) if option.name not in _NO_BEARING]
    return small.n_params < large.n_params and all(_is_within(name, a, b) for name in names)


def _is_within(name: str, small: Model, large: Model) -> bool:
    a: Any = getattr(small, name, None)
    b = getattr(large, name)
    if name.startswith("fixed_"):
        is_free = not getattr(large, f"{name[6:-1]}_features") and not getattr(
            large, "equal_on", ()
        )
        return (b is None and (a is None or is_free)) or (
            isinstance(a, pd.DataFrame) and a.equals(b)
        )
    if name in _LADDERS:
        return _LADDERS[name].index(a) <= _LADDERS[name].index(b)
    if name == "dims":
        return a <= b
    if name == "ordered":
        return b is False or a == b
    if name == "factors" or (name == "subject_features" and not isinstance(large, PreferenceMap)):
        return set(a) <= set(b)
    if name in ("item_features", "subject_features", "equal_on"):  # None at all means free.
        return not b or (bool(a) and set(a) <= set(b))
    return a == b


def caveat(small: Estimate, large: Estimate) -> str:
    """Why the chi-square distribution may not hold, as the papers warn."""
    reasons = []
    if not (small.converged and large.converged):
        reasons.append("no finite maximum")
    if getattr(small.model, "dims", 0) != getattr(large.model, "dims", 0):
        reasons.append("tests of dimensions reject too often")
    if large._problem.has_incidental_parameters:
        reasons.append("parameters grow with the subjects")
    if large._problem.response.is_composite:
        reasons.append("composite likelihood")
    return "; ".join(reasons)
