"""Which priors a model has, and whether they matter."""

import numpy as np
import pandas as pd

from bayespref.core.arrays import n_draws
from bayespref.data import Judgments
from bayespref.errors import DataError
from bayespref.models import Model
from bayespref.models.naming import entry_names
from bayespref.models.problem import LOG_PRIOR, Problem
from bayespref.models.tallies import as_modelled
from bayespref.results import Posterior, arviz_bridge, solution_of

_SENSITIVE = 0.05
"""The threshold that ArviZ uses."""
_MOST_ITEMS = 100


def priors(model: Model, data: Judgments) -> pd.DataFrame:
    """The priors that you can set by `Prior(named=...)`, as the posterior has them.

    Args:
        model: What to fit, such as `Scale()` or `IdealPoint(dims=2)`.
        data: The judgments, such as `Pairs` or `Choices`.

    Returns:
        By name: the `prior`, its `meaning`, and the distributions that it `takes`.

    Examples:
        >>> bp.priors(bp.Scale(individual=True), bp.datasets.analgesics())["prior"].to_dict()
        {'item_score': 'normal(0, 2.5)', 'subject_spread': 'lognormal(0, 1)'}
    """
    terms = Problem(model, as_modelled(model, data), "posterior").priors
    rows = [
        (
            str(one.distribution if one.is_named else one.distribution.rounded(3)),
            one.meaning,
            one.takes,
        )
        for one in terms
    ]
    names = pd.Index([one.name for one in terms], name="name")
    return pd.DataFrame(rows, names, ["prior", "meaning", "takes"])


def prior_sensitivity(posterior: Posterior) -> pd.DataFrame:
    """How far the posterior moves if the priors, or the likelihood, count a little more or less.

    This is power-scaling, computed by ArviZ from the draws. Only the priors that `priors` lists
    are scaled. Of several modes, it is about the heaviest.

    Args:
        posterior: The result of `sample`.

    Returns:
        By coefficient, and by item if there are at most 100: the sensitivity to the `prior` and to
        the `likelihood`; `flagged`, if the first is above 0.05; and `most_to`, the prior that moves
        it most. If both are above 0.05, prior and data disagree. If only the first is, the data say
        little. An approximate posterior of subjects' own scores has NaN for `likelihood`.
    """
    if not isinstance(posterior, Posterior):
        raise TypeError(
            f"prior_sensitivity needs a Posterior, from sample(), not {type(posterior).__name__}."
        )
    if posterior.prior_only:
        raise DataError("These draws are from the prior alone, so they depend on nothing else.")
    solution = solution_of(posterior.modes[0])
    problem = solution.problem
    values = solution.values
    if LOG_PRIOR not in values:
        raise DataError(
            "This fit has no record of its priors' densities: it has no priors to change, or it is "
            "from an edited program, or an earlier release saved it. For the last, sample it again."
        )
    shown = problem.structure.presentation
    wanted = [*shown.coefficients, *problem.response.coefficients]
    wanted += [name for name in ("subject_spread", "segment_size") if name not in wanted]
    wanted += ["item_score", "item_coords"] * (len(problem.data.items) <= _MOST_ITEMS)
    names = [name for name in wanted if name in values]
    x = np.hstack([values[name].reshape(n_draws(values), -1) for name in names])
    labels = pd.Index(
        [one for name in names for one in entry_names(problem, name)], name="quantity"
    )
    varies = np.ptp(x, axis=0) > 1e-9 * abs(x).max(0)
    x = x[:, varies]
    log_prior = values[LOG_PRIOR]
    of_prior, of_likelihood = arviz_bridge.power_scaling(
        x, log_prior.sum(1), problem.loglik(values)
    )
    if posterior.is_approximate and problem.has_own_scores:
        # It can come out twice too large, as the subjects' draws only approximate their own.
        of_likelihood = np.full(len(of_prior), np.nan)
    pulls = abs((x - x.mean(0)).T @ (log_prior - log_prior.mean(0)))
    columns = {
        "prior": of_prior,
        "likelihood": of_likelihood,
        "flagged": of_prior > _SENSITIVE,
        "most_to": problem.coords["prior_name"][pulls.argmax(1)],
    }
    return pd.DataFrame(columns, labels[varies])
