"""Whether groups of subjects can share one model (Takane 1984, the children's rectangles)."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayespref.checks.nesting import caveat
from bayespref.core.spelling import option
from bayespref.data import Judgments
from bayespref.errors import DataError, FitWarning, quoted, require_between, warn
from bayespref.inference import optimize
from bayespref.inference.search import SAME_HEIGHT
from bayespref.models import Model
from bayespref.results import Estimate, solution_of


def compare_groups(
    model: Model, data: Judgments, group: str, *, penalty: float = 2, **options: Any
) -> tuple[pd.DataFrame, dict[str, Estimate]]:
    """Compare one fit of all subjects with a fit for each group of them, by AIC.

    For a weighted `Additive` model this asks whether the groups share their effects, since every
    subject has weights of their own either way. The separate fits share nothing, not even the
    thresholds of ratings.

    Args:
        model: What to fit, such as `Scale()` or `IdealPoint(dims=2)`.
        data: The judgments, such as `Pairs` or `Choices`.
        group: The feature of the subjects that says which group each is in.
        penalty: AIC's cost per parameter.
        options: For `optimize`. The method is "ml" unless given, and only that has a chi-square.

    Returns:
        Rows "joint" and "separate", best first, with `compare`'s columns; and the fits, under
        "joint" and names such as "grade=3".
    """
    require_between("penalty", penalty, 0, np.inf)
    if not isinstance(data, Judgments):
        raise TypeError(f"data must be judgments such as Ratings(...), not {type(data).__name__}.")
    if not isinstance(group, str):
        raise TypeError(f"group must name a feature of the subjects, not {group!r}.")
    member = data.subject_table.select(group, data.subjects, as_levels=True)
    if member.nunique() < 2:
        raise DataError(f"Every subject has the same {quoted(group)}, so there are no groups.")
    options = {"method": "ml"} | options
    joint = optimize(model, data, **options)
    problem = solution_of(joint).problem
    if problem.survey_weights is not None:
        raise DataError(
            "Survey weights are scaled within each fit, so the groups' ln L would not add up to "
            f"that of all. Read the data without {option('weight')}."
        )
    fits = {}
    for level in member.cat.remove_unused_categories().cat.categories:
        own = np.flatnonzero((member == level).to_numpy()[data.tasks.subject])
        name = f"{group}={level}"
        fits[name] = _fit_of_group(name, model, data.with_tasks(data.tasks.take(own)), options)

    rows = {"joint": _totals([joint], penalty), "separate": _totals(list(fits.values()), penalty)}
    gain = rows["joint"]["deviance"] - rows["separate"]["deviance"]
    df = rows["separate"]["n_params"] - joint.n_params
    if joint.method == "ml" and gain < -2 * SAME_HEIGHT * len(fits):
        raise DataError(
            "The groups fit worse apart than together, so a search missed its maximum. Pass more "
            f"{option('starts')}."
        )
    if joint.method == "ml" and problem.response.is_likelihood and df > 0:
        reasons = [one for fit in fits.values() for one in caveat(joint, fit).split("; ") if one]
        rows["separate"] |= {
            "against": "joint",
            "chi_square": gain,
            "df": df,
            "p_value": np.nan if reasons else chdtrc(df, max(gain, 0)),
            "caveat": "; ".join(dict.fromkeys(reasons)),
        }
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="fit"))
    return table.sort_values("aic", kind="stable"), {"joint": joint} | fits


def _fit_of_group(name: str, model: Model, data: Judgments, options: dict[str, Any]) -> Estimate:
    """Its errors and warnings say which group they are about."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FitWarning)
            fit = optimize(model, data, **options)
    except DataError as error:
        raise DataError(f"In the group {name}: {error}") from error
    for one in caught:
        warn(f"In the group {name}: {one.message}", one.category)
    return fit


def _totals(fits: list[Estimate], penalty: float) -> dict[str, Any]:
    loglik = sum(fit.loglik for fit in fits)
    n_params = sum(fit.n_params for fit in fits)
    return {
        "loglik": loglik,
        "n_params": n_params,
        "deviance": -2 * loglik,
        "aic": penalty * n_params - 2 * loglik,
        "converged": all(fit.converged for fit in fits),
    }
