"""What a subject's answers say of their segment when the fit is taken not to know them.

Any level or dispersion of their own is summed over too. In each function `tasks` holds all the
tasks of its subjects, and their counts say how far each is evidence.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp, softmax

from bayespref.arrays import Array, Values, sum_by
from bayespref.data.tasks import Tasks
from bayespref.models.segments.mixing import Segments, weighted_sum


def log_joint(mixture: Segments, score: Array, values: Values, tasks: Tasks) -> Array:
    """Segments by draws by the subjects of `tasks` in order: of that segment and those answers."""
    joint = np.array([one[0] for one in _cases(mixture, score, values, tasks)])
    return logsumexp(joint.reshape(-1, mixture.n_segments, *joint.shape[1:]), axis=0)


def predict(mixture: Segments, score: Array, values: Values, tasks: Tasks) -> Values:
    """Each task from the subject's other answers, so that no answer predicts itself."""
    subject = np.unique(tasks.subject, return_inverse=True)[1]
    cases = list(_cases(mixture, score, values, tasks))
    without = np.array([joint[:, subject] - own for joint, own, _ in cases])
    parts = (mixture.response.predict(*arguments, tasks) for _, _, arguments in cases)
    return weighted_sum(parts, softmax(without, axis=0)[..., tasks.task])


def _cases(
    mixture: Segments, score: Array, values: Values, tasks: Tasks
) -> Iterator[tuple[Array, Array, tuple[Array, Values]]]:
    """For each way that a subject could be: the log joint, each task's part, and their numbers."""
    subjects, subject = np.unique(tasks.subject, return_inverse=True)
    log_prior = mixture.membership.log_chances(values, values["_predictors"][0, subjects])
    n_answers = np.bincount(subject, tasks.count).max()
    for log_weight, own in mixture.response.own_cases(values, n_answers):
        for segment, own_score in enumerate(score):
            by_task = mixture.response.log_likelihood(own_score, own, tasks)
            by_task = np.where(tasks.count > 0, by_task, 0)
            total = sum_by(subject, by_task * tasks.count, len(subjects))
            joint = log_weight + log_prior[..., segment] + total
            yield joint, by_task * np.minimum(tasks.count, 1), (own_score, own)
