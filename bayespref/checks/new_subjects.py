"""The probability of all the answers of a subject whom a refit has not seen."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from bayespref.core.arrays import Array, n_draws
from bayespref.data.tasks import Tasks
from bayespref.models.prediction import as_new_subjects
from bayespref.models.solution import Solution

_ROUNDS = (1, 1, 2, 4, 8, 16)
_PLENTY_OF_DRAWS = 100
_ENOUGH_DRAWS = 10
_FAR = 20.0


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
    fitted = as_new_subjects(full, full.values, tasks, rng).T  # The full fit knows them by label.
    drawn = [np.zeros(0)] * n_subjects
    elpd, effective = np.zeros((2, n_subjects))
    n_drawn = 0
    for n_rounds in _ROUNDS:
        unsettled = np.flatnonzero(effective < _PLENTY_OF_DRAWS)
        if not len(unsettled):
            break
        some = tasks.take(np.flatnonzero(np.isin(tasks.subject, unsettled))).without_unused_labels()
        for _ in range(n_rounds):
            logs = as_new_subjects(refit, refit.values, some, rng).T
            for subject, new in zip(unsettled, logs, strict=True):
                is_near = new > fitted[subject].min() - _FAR  # The rest add nothing.
                drawn[subject] = np.r_[drawn[subject], new[is_near]]
        n_drawn += n_rounds * n_draws(refit.values)
        for subject in unsettled:
            if len(logs := drawn[subject]):
                elpd[subject] = logsumexp(logs) - np.log(n_drawn)
                effective[subject] = np.exp(2 * logsumexp(logs) - logsumexp(2 * logs))
    for subject in np.flatnonzero(effective < _ENOUGH_DRAWS):
        elpd[subject], effective[subject] = bridged(drawn[subject], n_drawn, fitted[subject])
    return elpd, effective


def bridged(of_prior: Array, n_prior: int, of_posterior: Array) -> tuple[float, float]:
    """The log of a marginal likelihood, and the number of draws in which the two samples overlap.

    The arrays hold ln L at draws from the prior and from the posterior. Of the `n_prior` draws,
    those with a negligible likelihood may be left out.
    """
    if not len(of_prior):
        return float(of_posterior.min()), 0.0

    def imbalance(middle: float) -> float:
        return expit(of_prior - middle).sum() - expit(middle - of_posterior).sum()

    both = np.r_[of_prior, of_posterior]
    middle = brentq(imbalance, both.min() - _FAR, both.max() + _FAR, xtol=1e-4)
    return middle + np.log(len(of_posterior) / n_prior), expit(of_prior - middle).sum()
