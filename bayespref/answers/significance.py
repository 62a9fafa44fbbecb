"""Whether the data show that a feature moves anybody."""

import numpy as np
from scipy.linalg import orth
from scipy.special import chdtrc, ndtr

from bayespref.answers.averaging import Averaging
from bayespref.answers.respondents import Respondents
from bayespref.answers.sweeps import Sweeps
from bayespref.core.arrays import Array, take_draws
from bayespref.core.ensembles import Ensemble
from bayespref.data.features.coding import Coding
from bayespref.models.solution import Solution

_MOST_DRAWS = 1000


def wald_p_value(ensemble: Ensemble, array: Array) -> float:
    """Wald's test that all the entries are zero, from members by entries.

    Entries that follow from others add no degrees of freedom.
    """
    deviations = ensemble.deviations(array)
    _, errors, axes = np.linalg.svd(deviations, full_matrices=False)
    varies = errors > max(1e-3 * errors[0], 1e-8)
    if not varies.any():
        return 1.0
    z = axes[varies] @ ensemble.band(array, None)[0] / errors[varies]
    return float(chdtrc(len(z), z @ z))


def p_values_of_differences(averaging: Averaging, sweeps: Sweeps) -> Array:
    """By feature: the p-value of the hypothesis that its worths are the same for all subjects.

    Differences that go with the subjects' segments, features or places on a map get Wald's test.
    Where a posterior gives each subject further worths of their own, the variance of those is
    tested too, by its mean over its standard deviation. Bonferroni's rule joins the two tests.
    """
    solution = averaging.solution
    problem = solution.problem
    everyone = Respondents.of(solution)
    if not everyone.differ:
        return np.ones(len(sweeps.grids))
    ensemble = averaging.ensemble
    members = take_draws(ensemble.members, ensemble.thinning(_MOST_DRAWS))
    contrasts = _contrasts_between_subjects(solution, len(everyone))
    explained = []
    unexplained = []
    for score, _ in sweeps.each(everyone)(members):
        # Draws by the subjects of each segment in turn by grids.
        score = np.concatenate(score.reshape(-1, *score.shape[-3:]), axis=1)
        parts = [part - part.mean(2, keepdims=True) for part in sweeps.split(score).values()]
        worths = np.concatenate(parts, axis=2)
        worths -= worths.mean(1, keepdims=True)
        effects = contrasts.T @ worths
        explained.append(effects)
        unexplained.append(np.mean((worths - contrasts @ effects) ** 2, axis=1))
    tests = []
    if contrasts.size:
        by_feature = sweeps.split(np.vstack(explained)).values()
        tests.append([wald_p_value(ensemble, part.reshape(len(part), -1)) for part in by_feature])
    if problem.has_own_scores and problem.method == "posterior" and not problem.structure.space:
        variances = [part.sum(1) for part in sweeps.split(np.vstack(unexplained)).values()]
        z = np.array([variance.mean() / (variance.std() + 1e-12) for variance in variances])
        # Under a flat prior on a variance, z passes 1.96 in about 5% of studies that have none.
        tests.append(list(2 * ndtr(-z)))
    if not tests:  # Subjects differ only in how they answer.
        return np.ones(len(sweeps.grids))
    return len(tests) * np.min(tests, axis=0)


def _contrasts_between_subjects(solution: Solution, n_respondents: int) -> Array:
    """Orthonormal columns that span what the model knows of the respondents of each segment."""
    problem = solution.problem
    data = problem.data
    known = [np.ones((n_respondents, 1))]
    if "subject_coords" in solution.values:
        known.append(solution.values["subject_coords"].mean(0))
    elif problem.has_own_scores and problem.method != "posterior":
        known.append(np.eye(n_respondents))
    elif n_respondents > 1:
        names = problem.model.features_of("subject")
        known.append(Coding(data.subject_table, data.subjects, names).design)
    design = np.kron(np.eye(problem.mixture.n_components), np.hstack(known))
    return orth(design - design.mean(0))
