"""Signs that a prior is at odds with the data, and pulls the answers with it."""

import numpy as np
from scipy.special import chdtrc, ndtri

from bayespref.core.arrays import Array, Values
from bayespref.core.distributions import Distribution, lognormal, normal, spread_prior
from bayespref.core.priors import PriorTerm
from bayespref.core.spelling import named_prior
from bayespref.errors import quoted
from bayespref.models.problem import Problem

N_DRAWS = 400
_RARE = 0.01
_LEAST_CHANGE = 0.05
_LEAST_SHIFT = 1.0
_ROOM = 3.0
_LEAST_TAKEN = 0.1
"""Less of the prior's variance than this is lost in Monte Carlo error."""


def prior_conflicts(problem: Problem, raw: Values) -> list[str]:
    """From some centred draws."""
    found = []
    prior = problem.model.prior
    is_scaled = prior.scale is not None or prior.spread is not None
    for term in problem.priors:
        x = term.variates(raw)
        z = _normal_scores(term, x)
        if z is None:
            continue
        # The usual priors also outweigh data that set no limit, and a far wider one would not help.
        is_pulled = (term.is_named or is_scaled) and _is_pulled(term, z)
        if is_pulled or (_is_in_the_tail(term, z) and _matters(term, x)):
            room = _ROOM / (np.clip(1 - z.var(0).mean(), _LEAST_TAKEN, 1) if is_pulled else 1)
            found.append(
                f"The prior of {quoted(term.name)}, {term.distribution.rounded(2)}, is at odds "
                "with the data: they point to values that it hardly allows, and it holds the "
                "posterior back. Unless you mean that, fit again with "
                f"{named_prior(term.name, str(_wider(term, x, room).rounded(2)))}."
            )
    return found


def _normal_scores(term: PriorTerm, x: Array) -> Array | None:
    """The draws, on a scale on which the prior is standard normal."""
    below = term.below(x) if x.size and term.domain != "step" else None
    return None if below is None else ndtri(below.clip(1e-15, 1 - 1e-15))


def _is_one_sided(term: PriorTerm) -> bool:
    """A spread or a gap near zero changes no score."""
    return term.domain == "positive" and not term.is_named


def _counted(term: PriorTerm, z: Array) -> Array:
    return z.clip(0) if _is_one_sided(term) else z


def _is_in_the_tail(term: PriorTerm, z: Array) -> bool:
    rarity = chdtrc(z.shape[1], np.median(np.sum(_counted(term, z) ** 2, axis=1)))
    return bool(rarity / (2 if _is_one_sided(term) else 1) < _RARE)


def _is_pulled(term: PriorTerm, z: Array) -> bool:
    """A prior that outweighs the data keeps the posterior out of its tail, but not at its centre.

    Were it right, the posterior's mean would have the variance that the data take from it.
    """
    taken = (1 - z.var(0)).clip(_LEAST_TAKEN)
    surprise = np.sum(_counted(term, z.mean(0)) ** 2 / taken)
    return bool(taken.mean() < 0.7 and chdtrc(z.shape[1], surprise) < _RARE / 5)


def _matters(term: PriorTerm, x: Array) -> bool:
    """Without the prior, a mean would move by about its covariance with the log prior."""
    log_prior = term.distribution.log_density(x)
    log_size = 0.5 * np.log(np.mean((x - term.distribution.location) ** 2, axis=1))
    change = abs(np.cov(log_size, log_prior)[0, 1])
    return bool(change > _LEAST_CHANGE or log_prior.std() > _LEAST_SHIFT * x.shape[1] ** 0.5)


def _wider(term: PriorTerm, x: Array, room: float) -> Distribution:
    """The posterior has been pulled in, so this leaves room well beyond it."""
    size = float(np.median(np.sqrt(np.mean(x**2, axis=1))))
    if term.usual.family == "lognormal":
        return lognormal(np.log(size), max(term.usual.arguments[1], 3))
    size *= room
    if term.domain == "positive":
        return spread_prior(max(size, term.usual.typical))
    return normal(max(size, term.usual.arguments[-1]))
