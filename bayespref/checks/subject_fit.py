"""Subjects whose answers are less likely than the model can explain."""

import numpy as np
from scipy.special import ndtri

from bayespref.core.arrays import Array, sum_by
from bayespref.data.tasks import Tasks

_TILTS = 2.0 ** np.arange(-10, 2)[:, None]
_GREATEST_SURPRISE = 300


class SubjectFit:
    """Gathers, draw by draw, the log likelihood of the answers given and of replicated ones."""

    def __init__(self, observed: Tasks, lots: Tasks) -> None:
        self._observed = observed
        self._lots = lots
        self._n_subjects = len(lots.subjects)
        self._n_judged = sum_by(lots.subject, lots.count, self._n_subjects)
        self._moments = np.zeros((len(_TILTS), len(lots)))
        self._means: list[list[Array]] = []

    def add(self, of_observed: Array, of_replica: Array, replica: Tasks, lot: Array) -> None:
        """The log likelihoods are by task, and `lot` is the origin of each replicated one."""
        self._means.append(
            [
                sum_by(tasks.subject, tasks.count * each, self._n_subjects) / self._n_judged
                for tasks, each in ((self._observed, of_observed), (replica, of_replica))
            ]
        )
        tilted = np.exp(_TILTS * np.minimum(-of_replica, _GREATEST_SURPRISE))
        self._moments += sum_by(lot, tilted * replica.count, len(self._lots))

    @property
    def means(self) -> Array:
        """Observed and replicated, each as draws by subjects."""
        return np.swapaxes(self._means, 0, 1)

    def severity(self, false_alarm: float) -> Array:
        """Above 1 if neither doubt about the parameters nor rare upsets explain a shortfall.

        With few judgments one upset is many standard deviations, so a normal tail will not do.
        Chernoff's bound holds for any number of them.
        """
        (observed, replicated) = self.means
        lots = self._lots
        level = false_alarm / self._n_subjects
        shortfall = replicated - observed
        by_doubt = shortfall.mean(0) / (-ndtri(level) * (shortfall.std(0) + 1e-9))
        log_moments = lots.count * np.log(self._moments / (len(observed) * lots.count))
        surprise = -observed.mean(0) * self._n_judged
        log_bounds = sum_by(lots.subject, log_moments, self._n_subjects) - _TILTS * surprise
        return np.minimum(by_doubt, np.sqrt(np.maximum(log_bounds.min(0) / np.log(level), 0)))
