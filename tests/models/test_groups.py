"""A group's own mean, against a normal model in which it has a closed form."""

from types import SimpleNamespace

import numpy as np

from bayespref.models.groups import Recentring
from bayespref.models.structure import SubjectParameters


def test_a_group_s_shift_is_right_where_subjects_hardly_differ():
    rng = np.random.default_rng(0)
    n_subjects = 300
    n_draws = 1000
    variance = np.repeat([1, 0.05**2], 6)
    total = variance + 0.25  # Of a subject's estimate.
    estimates = np.sqrt(total) * rng.normal(size=(n_subjects, 12))
    mean = estimates.mean(0) + np.sqrt(total / n_subjects) * rng.normal(size=(n_draws, 1, 12))
    reliability = variance / total
    rows = mean + reliability * (estimates - mean)
    rows += np.sqrt(variance * (1 - reliability)) * rng.normal(size=rows.shape)
    covariance = np.broadcast_to(np.diag(variance), (n_draws, 12, 12))
    parameters = SubjectParameters.from_rows(
        rows, mean, covariance, lambda _, shift: {"mean": mean[:, 0] + shift}
    )
    structure = SimpleNamespace(
        subject_parameters=lambda _: parameters, n_shifts=12, search=SimpleNamespace(unit=1)
    )
    problem = SimpleNamespace(structure=structure, data=SimpleNamespace(subjects=range(n_subjects)))
    group = (np.arange(n_subjects) >= 100) * 1
    found = Recentring(problem, {"": mean}, np.arange(n_subjects), group, np.ones(n_subjects), 0)

    drawn = found.with_subjects_moved(0)["mean"]
    error = np.sqrt(total / 100)
    assert abs((drawn.mean(0) - estimates[:100].mean(0)) / error).max() < 1
    np.testing.assert_allclose(drawn.std(0), error, rtol=0.25)
