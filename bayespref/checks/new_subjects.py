"""The probability of all the answers of a subject whom a refit has not seen."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from bayespref.core.arrays import Array, n_draws
from bayespref.data.tasks import Tasks
from bayespref.models.prediction import as_new_subjects
from bayespref.models.solution import Solution

_PASSES_BY_ROUND = (1, 1, 2, 4, 8, 16)
"""How many new subjects each posterior draw gives, in each round."""
_PLENTY_OF_DRAWS = 100
"""The effective number at which a subject needs no further round."""
_FEWEST_DRAWS = 10
"""The effective number below which a subject's average is replaced by bridge sampling."""
_NEGLIGIBLE = 20.0
"""A draw adds nothing if its ln L is so far below the others'."""


def joint_elpd(
    refit: Solution, full: Solution, tasks: Tasks, rng: np.random.Generator
) -> tuple[Array, Array]:
    """For each subject of `tasks`: the elpd of their answers, and the effective draws behind it.

    A subject's own parameters are summed over by drawing new subjects from the `refit`, in rounds
    until enough come near the answers. If too few do, that average would run low. Then it is found
    by bridge sampling (Meng and Wong 1996), between those and this subject's draws in the `full`
    fit, whose population is only nearly the refit's.
    """
    tasks = tasks.without_unused_labels()
    problem = refit.problem
    n_subjects = len(tasks.subjects)
    if problem.mixture.couples_tasks or not problem.has_incidental_parameters:
        logs = as_new_subjects(refit, refit.values, tasks, rng)
        return logsumexp(logs, axis=0) - np.log(len(logs)), np.full(n_subjects, np.inf)
    of_posterior = as_new_subjects(full, full.values, tasks, rng).T  # It knows them by label.
    of_prior = [np.zeros(0) for _ in range(n_subjects)]
    elpd = np.zeros(n_subjects)
    n_effective = np.zeros(n_subjects)
    n_drawn = 0
    for n_passes in _PASSES_BY_ROUND:
        unsettled = np.flatnonzero(n_effective < _PLENTY_OF_DRAWS)
        if not len(unsettled):
            break
        theirs = tasks.take(np.flatnonzero(np.isin(tasks.subject, unsettled)))
        theirs = theirs.without_unused_labels()
        for _ in range(n_passes):
            by_subject = as_new_subjects(refit, refit.values, theirs, rng).T
            for subject, logs in zip(unsettled, by_subject, strict=True):
                is_near = logs > of_posterior[subject].min() - _NEGLIGIBLE
                of_prior[subject] = np.concatenate([of_prior[subject], logs[is_near]])
        n_drawn += n_passes * n_draws(refit.values)
        for subject in unsettled:
            logs = of_prior[subject]
            if len(logs):
                elpd[subject] = logsumexp(logs) - np.log(n_drawn)
                n_effective[subject] = np.exp(2 * logsumexp(logs) - logsumexp(2 * logs))
    for subject in np.flatnonzero(n_effective < _FEWEST_DRAWS):
        elpd[subject], n_effective[subject] = bridged(
            of_prior[subject], n_drawn, of_posterior[subject]
        )
    return elpd, n_effective


def bridged(of_prior: Array, n_prior: int, of_posterior: Array) -> tuple[float, float]:
    """The log of a marginal likelihood, and the number of draws in which the two samples overlap.

    The arrays hold ln L at draws from the prior and from the posterior. Of the `n_prior` draws,
    those with a negligible likelihood may be left out.
    """
    if not len(of_prior):
        return float(of_posterior.min()), 0.0

    def imbalance(middle: float) -> float:
        return expit(of_prior - middle).sum() - expit(middle - of_posterior).sum()

    both = np.concatenate([of_prior, of_posterior])
    middle = brentq(imbalance, both.min() - _NEGLIGIBLE, both.max() + _NEGLIGIBLE, xtol=1e-4)
    return middle + np.log(len(of_posterior) / n_prior), expit(of_prior - middle).sum()
