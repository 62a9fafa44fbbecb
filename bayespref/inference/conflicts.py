"""Signs that an option of the model, or a prior, is at odds with the data.

For priors, each one's draws are put on the scale on which that prior is standard normal. There is a
conflict if the posterior lies in the prior's tail and the prior moves it noticeably, or if a prior
that the user chose outweighs the data and the posterior's mean is still far from its centre.
"""

import numpy as np
from scipy.special import chdtrc, ndtri

from bayespref.core.arrays import Array, Values, n_draws, take_draws
from bayespref.core.priors import Distribution, PriorTerm, lognormal, normal, spread_prior
from bayespref.errors import listing, named_prior, option, quoted
from bayespref.models.problem import Problem

_N_DRAWS = 20
_STEP = 1e-3
_CLEAR = 3.5
"""In standard errors."""
_ALLOWANCE = 2.0
_ALLOWANCE_PER_JUDGMENT = 0.05
"""In ln L. A prior, or the shape of the noise, may cost a sound fit this much."""


def conflicts(problem: Problem, values: Values) -> list[str]:
    """The warnings of a fit with these values, besides those of its search or its sampler."""
    if not problem.allows("rescoring"):
        return list(problem.warnings)
    return [
        *problem.warnings,
        *_worse_than_chance(problem, values),
        *_against_monotone(problem, values),
        *_against_nests(problem, values),
    ]


def _worse_than_chance(problem: Problem, values: Values) -> list[str]:
    """Fixed coordinates in large units force overconfident scores. So can too tight a prior."""
    if not problem.response.is_likelihood:
        return []
    first = take_draws(values, slice(1))
    by_chance = problem.response.log_chance(first, problem.tasks) @ problem.tasks.count
    allowance = _ALLOWANCE + _ALLOWANCE_PER_JUDGMENT * problem.data.n_judgments
    if problem.method == "posterior":  # A draw falls short of the maximum.
        allowance += problem.n_params
    if problem.loglik(first)[0] + allowance >= by_chance:
        return []
    if problem.model.has_fixed_size and not problem.response.dispersion.is_estimated:
        remedy = (
            "The fixed coordinates set the size of the scores, so if their units are arbitrary, "
            f"use {option('dispersion', 'estimated')}."
        )
    elif problem.data.is_measured:
        remedy = "Check the model's options and its prior. Measurements may need more knots."
    else:
        remedy = "Check the model's options and its prior."
    return [f"This fit is worse than chance. {remedy}"]


def _against_monotone(problem: Problem, values: Values) -> list[str]:
    """A score test of each monotone step. ML shows the same by holding the step at zero."""
    steps = problem.structure.search.constrained_steps()
    if not steps or problem.method == "ml":
        return []
    draws = np.unique(np.linspace(0, n_draws(values) - 1, _N_DRAWS).astype(int))
    score, values, tasks = problem.fitted(values).of_draws(draws)

    def loglik(moved: Array) -> float:
        return np.mean(problem.mixture.log_likelihood(moved, values, tasks) @ tasks.count)

    at = loglik(score)
    opposed = []
    for name, step in steps:
        move = _STEP * (problem.slot_design @ step)
        below = loglik(score - move)
        above = loglik(score + move)
        slope = (above - below) / 2
        curvature = max(2 * at - below - above, 1e-300)
        if slope < -_CLEAR * np.sqrt(curvature):
            opposed.append(name)
    if not opposed:
        return []
    return [
        f"The data clearly have {listing(dict.fromkeys(opposed))} go against monotone, which holds "
        "it nearly level. Check its direction; a list of levels runs from worst to best."
    ]


def _against_nests(problem: Problem, values: Values) -> list[str]:
    """A score test of raising each nest's coefficient past 1. ML shows that by holding it there."""
    if "nest" not in problem.response.coefficients:
        return []
    labels = problem.coords["nest_name"]
    if problem.method == "ml":
        is_opposed = values["nest"][0] > 1 - _STEP
    else:
        draws = np.unique(np.linspace(0, n_draws(values) - 1, _N_DRAWS).astype(int))
        score, values, tasks = problem.fitted(values).of_draws(draws)

        def loglik(move: Array | float) -> float:
            moved = values | {"nest": values["nest"] + move}
            return np.mean(problem.mixture.log_likelihood(score, moved, tasks) @ tasks.count)

        moves = _STEP * np.eye(len(labels))
        below, above = np.transpose([(loglik(-move), loglik(move)) for move in moves])
        curvature = np.maximum(2 * loglik(0) - below - above, 1e-300)
        is_opposed = (above - below) / 2 > _CLEAR * np.sqrt(curvature)
    if not is_opposed.any():
        return []
    return [
        f"The items in the nest {listing(labels[is_opposed])} seem no closer substitutes than "
        "others. Such a nest's coefficient is held at its limit of 1, which is plain logit. Leave "
        "it out, or try other nests."
    ]


N_DRAWS = 400
"""Enough draws for these checks."""
_RARE = 0.01
_MIN_SIZE_CHANGE = 0.05
_MIN_LOG_PRIOR_SD = 1.0
_MIN_CONTRACTION = 0.1
"""If the data remove less of the prior's variance than this, it is lost in Monte Carlo error."""
_MARGIN = 3.0
"""A suggested prior is this many times as wide as the posterior's values."""


def prior_conflicts(problem: Problem, centred: Values) -> list[str]:
    """A warning for each prior that conflicts with the data, from centred raw draws."""
    warnings = []
    prior = problem.model.prior
    is_rescaled = prior.scale is not None or prior.spread is not None
    for term in problem.priors:
        x = term.variates(centred)
        cdf = term.below(x) if x.size and term.domain != "step" else None
        if cdf is None:
            continue
        z = ndtri(cdf.clip(1e-15, 1 - 1e-15))
        # The usual priors also outweigh data that set no limit, and a far wider one would not help.
        if (term.is_named or is_rescaled) and _outweighs_distant_data(term, z):
            margin = _MARGIN / np.clip(1 - z.var(0).mean(), _MIN_CONTRACTION, 1)
        elif _is_in_the_tail(term, z) and _is_influential(term, x):
            margin = _MARGIN
        else:
            continue
        warnings.append(
            f"The prior of {quoted(term.name)}, {term.distribution.rounded(2)}, is at odds "
            "with the data: they point to values that it hardly allows, and it holds the "
            "posterior back. Unless you mean that, fit again with "
            f"{named_prior(term.name, str(_wider_prior(term, x, margin).rounded(2)))}."
        )
    return warnings


def _is_one_sided(term: PriorTerm) -> bool:
    """Whether only the upper tail counts: a spread or a gap near zero changes no score."""
    return term.domain == "positive" and not term.is_named


def _squares(term: PriorTerm, z: Array) -> Array:
    return z.clip(0) ** 2 if _is_one_sided(term) else z**2


def _is_in_the_tail(term: PriorTerm, z: Array) -> bool:
    """A chi-squared test of the median draw's distance from the prior's centre."""
    p_value = chdtrc(z.shape[1], np.median(np.sum(_squares(term, z), axis=1)))
    if _is_one_sided(term):
        p_value /= 2
    return bool(p_value < _RARE)


def _outweighs_distant_data(term: PriorTerm, z: Array) -> bool:
    """A chi-squared test of the posterior's mean, where the data remove little prior variance.

    Such a prior keeps the posterior out of its tail. Were it right, the posterior's mean would vary
    between studies by just the variance that the data remove.
    """
    contraction = (1 - z.var(0)).clip(_MIN_CONTRACTION)
    statistic = np.sum(_squares(term, z.mean(0)) / contraction)
    return bool(contraction.mean() < 0.7 and chdtrc(z.shape[1], statistic) < _RARE / 5)


def _is_influential(term: PriorTerm, x: Array) -> bool:
    """Whether dropping the prior would move the posterior, by power-scaling to first order.

    Any posterior mean would move by about its covariance with the log prior.
    """
    log_prior = term.distribution.log_density(x)
    log_size = 0.5 * np.log(np.mean((x - term.distribution.location) ** 2, axis=1))
    changes_size = abs(np.cov(log_size, log_prior)[0, 1]) > _MIN_SIZE_CHANGE
    return bool(changes_size or log_prior.std() > _MIN_LOG_PRIOR_SD * x.shape[1] ** 0.5)


def _wider_prior(term: PriorTerm, x: Array, margin: float) -> Distribution:
    """A prior of the usual family that reaches well beyond the draws, which were held back."""
    size = float(np.median(np.sqrt(np.mean(x**2, axis=1))))
    if term.usual.family == "lognormal":
        return lognormal(np.log(size), max(term.usual.arguments[1], 3))
    if term.domain == "positive":
        return spread_prior(max(size * margin, term.usual.typical))
    return normal(max(size * margin, term.usual.arguments[-1]))
