"""Which priors a model has, and whether they matter."""

import numpy as np
import pandas as pd

from bayespref.core.arrays import Array, Values, n_draws
from bayespref.data import Judgments
from bayespref.errors import DataError
from bayespref.models import Model
from bayespref.models.base import as_modelled
from bayespref.models.problem import LOG_PRIOR, Problem, entry_names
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
    rows = []
    for term in terms:
        distribution = term.distribution if term.is_named else term.distribution.rounded(3)
        rows.append((str(distribution), term.meaning, term.takes))
    names = pd.Index([term.name for term in terms], name="name")
    return pd.DataFrame(rows, names, ["prior", "meaning", "takes"])


def prior_sensitivity(posterior: Posterior) -> pd.DataFrame:
    """How far the posterior moves if the priors, or the likelihood, count a little more or less.

    This is power-scaling, computed by ArviZ from the draws. Only the priors that `priors` lists
    are scaled. Of several modes, it is about the heaviest.

    Args:
        posterior: The result of `fit` or `sample`.

    Returns:
        By coefficient, and by item if there are at most 100: the sensitivity to the `prior` and to
        the `likelihood`; `flagged`, if the first is above 0.05; and `most_to`, the prior that moves
        it most. If both are above 0.05, prior and data disagree. If only the first is, the data say
        little. An approximate posterior of subjects' own scores has NaN for `likelihood`, which
        takes `sample`.
    """
    if not isinstance(posterior, Posterior):
        raise TypeError(
            f"prior_sensitivity needs a Posterior, from fit(), not {type(posterior).__name__}."
        )
    if posterior.prior_only:
        raise DataError("These draws are from the prior alone, so they depend on nothing else.")
    solution = solution_of(posterior.modes[0])
    problem = solution.problem
    values = solution.values
    if LOG_PRIOR not in values:
        raise DataError(
            "This fit has no record of its priors' densities: it has no priors to change, or it is "
            "from an edited program, or an earlier release saved it. For the last, fit it again."
        )
    quantities, labels = _varying_quantities(problem, values)
    log_prior = values[LOG_PRIOR]
    to_prior, to_likelihood = arviz_bridge.power_scaling(
        quantities, log_prior.sum(1), problem.loglik(values) / problem.discount
    )
    if posterior.is_approximate and problem.has_own_scores:
        # It can come out twice too large, as the subjects' draws only approximate their own.
        to_likelihood = np.full(len(to_prior), np.nan)
    # A mean's derivative in the power of one prior is its covariance with that log density.
    covariance = (quantities - quantities.mean(0)).T @ (log_prior - log_prior.mean(0))
    columns = {
        "prior": to_prior,
        "likelihood": to_likelihood,
        "flagged": to_prior > _SENSITIVE,
        "most_to": problem.coords["prior_name"][abs(covariance).argmax(1)],
    }
    return pd.DataFrame(columns, labels)


def _varying_quantities(problem: Problem, values: Values) -> tuple[Array, pd.Index]:
    """Draws by the coefficients and any few items' values, less the constants; and their names."""
    names = [*problem.structure.presentation.coefficients, *problem.response.coefficients]
    names += [name for name in ("subject_spread", "segment_size") if name not in names]
    if len(problem.data.items) <= _MOST_ITEMS:
        names += ["item_score", "item_coords"]
    names = [name for name in names if name in values and name not in problem.prior_parameters]
    draws = np.hstack([values[name].reshape(n_draws(values), -1) for name in names])
    labels = [label for name in names for label in entry_names(problem, name)]
    varies = np.ptp(draws, axis=0) > 1e-9 * abs(draws).max(0)
    return draws[:, varies], pd.Index(labels, name="quantity")[varies]
