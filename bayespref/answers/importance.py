"""How much each feature matters, and whether the data show that it moves anybody."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import orth
from scipy.special import chdtrc, ndtr

from bayespref.answers.averaging import Averaging, BySubject, Fitted
from bayespref.answers.groups import Groups, Respondents
from bayespref.answers.market import require_chosen_products
from bayespref.answers.part_worths import Sweeps, has_several_features
from bayespref.answers.studied import Combined, Ranges, combined_of
from bayespref.core.arrays import Array, Values, batches, n_draws, take_draws
from bayespref.core.ensembles import INTERVAL, Ensemble
from bayespref.core.questions import Flag, Question
from bayespref.data.features.coding import Coding
from bayespref.errors import DataError, listing, quoted, warn
from bayespref.models.solution import Solution

_POINTS_ON_A_CURVE = 25
_MOST_DRAWS = 1000
_NOISE = 0.05 / 2
"""The p-value above which an effect may be noise. A feature's mean and its spread are two tests."""


def has_importance(solution: Solution) -> bool:
    structure = solution.problem.structure
    return structure.features is not None or "importance" in structure.presentation.tables


@Question(
    title="Importance",
    caption="Each feature's share of the difference that features make, over the ranges that were "
    "studied.",
    section="importance",
    chart="sorted bars",
    applies=has_importance,
    flags=[Flag("importance", "how much each feature matters")],
    has_sheet=has_several_features,
)
def mean_importance(
    self: Fitted,
    *,
    combine: bool | Mapping[str, Sequence[str]] = True,
    subjects: Sequence[object] | None = None,
    by: Groups = None,
    among: str | None = None,
    versus: object = None,
    level: float | None = INTERVAL,
) -> pd.DataFrame:
    """Each feature's `importance`, averaged over the subjects, with an interval.

    Noise gives every feature some importance. So an interval reaches zero unless the data show
    that the feature moves people on average, or that they differ over it.

    Args:
        combine: Columns in dummy or effects coding that are levels of one feature, as in
            {"brand": ["a", "b"]}. True finds them, and False counts each column as a feature.
        subjects: The subjects to average over. By default all that were fitted.
        by: Features of the subjects, "subject", "segment", or a Series of groups by subject.
            Each group then gets an answer of its own.
        among: "population" gives intervals for everyone whom the subjects stand for, and
            "fitted" for just these subjects. None is the first, unless `subjects` or
            by="subject" single some out.
        versus: One of the groups of `by`. Adds each group's `difference` from it.
        level: The probability of the intervals. None leaves them out.

    Returns:
        By feature, after any group: `importance`, `importance_lower` and `importance_upper`.
        The importances sum to 1.

    Examples:
        >>> data = bp.datasets.electricity()
        >>> fit = bp.optimize(bp.Scale(["supplier", "tariff", "price", "contract"]), data)
        >>> fit.mean_importance()["importance"].round(2).to_dict()
        {'supplier': 0.33, 'tariff': 0.26, 'price': 0.29, 'contract': 0.12}
    """
    averaging = Averaging.asked(self._solution.heaviest, subjects, by, among, level, versus)
    solution = averaging.solution
    require_chosen_products(solution)
    found = MeanImportance.of(averaging, combined_of(solution, combine))
    if solution.problem.structure.features and (uneven := Ranges(solution).uneven):
        ranges = "; the ".join(
            f"range of {quoted(name)} went with {listing(others)}"
            for name, others in uneven.items()
        )
        warn(f"The {ranges}. Importance is that of the whole range, over all kinds of product.")
    bands = {"importance": found.band} | found.differences
    return replace(averaging, is_of_ranges=True).table(bands, found.features)


def importance_by_subject(solution: Solution) -> pd.DataFrame:
    """Subjects by features: the mean over draws of each feature's share of the range."""
    values = solution.shown.values
    subjects = solution.problem.data.subjects
    by = pd.Series(np.arange(len(subjects)) * solution.problem.by_subject, subjects)
    respondents = Respondents.of(solution, by=by)
    features, each = _importances(solution, respondents, combined_of(solution, True))
    mean = sum(respondents.average(*part).sum(0) for part in each(values)) / n_draws(values)
    return pd.DataFrame(
        np.broadcast_to(mean, (len(subjects), len(features))), subjects, features, copy=True
    )


def _importances(
    solution: Solution, respondents: Respondents, combined: Combined
) -> tuple[pd.Index, BySubject]:
    """The features, and each one's share of the range of a respondent's scores."""
    structure = solution.problem.structure
    if structure.features:
        sweeps = _sweeps_of_ranges(solution, combined)

        def of_ranges(values: Values) -> Iterator[tuple[Array, Values]]:
            for score, batch in sweeps.each(respondents)(values):
                yield _shares(sweeps.ranges(score)), batch

        return pd.Index(list(sweeps.grids), name="feature"), of_ranges

    # Judgments of pairs of items give single items no scores, so the model has its own measure.
    measure = structure.presentation.importance_columns
    names = list(measure(take_draws(solution.values, slice(1))))
    if not names:
        raise DataError(f"{solution.problem.model!r} gives single items no features to weigh.")

    def of_the_model(values: Values) -> Iterator[tuple[Array, Values]]:
        for some in batches(n_draws(values), 20 * len(solution.problem.data.subjects)):
            batch = take_draws(values, some)
            yield np.stack(list(measure(batch).values()), axis=2)[:, respondents.position], batch

    return pd.Index(names, name="feature"), of_the_model


def _sweeps_of_ranges(solution: Solution, combined: Combined) -> Sweeps:
    n_points = _POINTS_ON_A_CURVE if solution.problem.structure.is_curved else 2
    return Sweeps(solution, n_points, combined)


def _shares(parts: Array) -> Array:
    return parts / np.maximum(parts.sum(-1, keepdims=True), 1e-300)


@dataclass(frozen=True, eq=False)
class MeanImportance:
    """Noise gives every feature some range, and so some importance. This keeps that part apart.

    Attributes:
        fitted: Members by groups by features.
        shown: The part of that which the data show to be real. It is all, if subjects clearly
            differ over the feature; else that of their mean worths, if those clearly differ from
            each other; else none.
    """

    averaging: Averaging
    features: pd.Index
    fitted: Array
    shown: Array

    @classmethod
    def of(cls, averaging: Averaging, combined: Combined) -> "MeanImportance":
        solution = averaging.solution
        ensemble = averaging.ensemble
        if not (averaging.level and ensemble.has_errors and solution.problem.structure.features):
            features, each = _importances(solution, averaging.respondents, combined)
            fitted = averaging.mean(each)
            return cls(averaging, features, fitted, fitted)
        sweeps = _sweeps_of_ranges(solution, combined)

        def shares_ranges_and_scores(values: Values) -> Iterator[tuple[Array, Values]]:
            for score, batch in sweeps.each(averaging.respondents)(values):
                ranges = sweeps.ranges(score)
                yield np.concatenate([_shares(ranges), ranges, score], axis=-1), batch

        n_features = len(sweeps.grids)
        means = averaging.mean(shares_ranges_and_scores)
        fitted, mean_range, score = np.split(means, [n_features, 2 * n_features], axis=2)
        differ = _p_values_of_differences(averaging, Sweeps(solution, 3, combined)) < _NOISE
        # Without scores of their own, a group's members may all agree, as those of a segment do.
        disagree = averaging.band(mean_range - 1.01 * sweeps.ranges(score))[0] > 0
        disagree |= solution.problem.has_own_scores
        worths = list(sweeps.split(score).values())
        shown = fitted.copy()
        for group, feature in np.argwhere(~(differ & disagree)):
            real = _shown_range(averaging, worths[feature][:, group])
            shown[:, group, feature] *= real / np.maximum(mean_range[:, group, feature], 1e-300)
        return cls(averaging, pd.Index(list(sweeps.grids), name="feature"), fitted, shown)

    @property
    def band(self) -> Array:
        return self._band(self.fitted, *self._extremes).clip(0, 1)

    @property
    def differences(self) -> Values:
        """The band of each group's difference from the one of `versus`, if there is one."""
        versus = self.averaging.versus
        if versus is None:
            return {}
        least, most = self._extremes
        fitted = self.fitted - self.fitted[:, versus]
        band = self._band(fitted, least - most[:, versus], most - least[:, versus])
        band[:, versus] = 0
        return {"difference": band}

    @property
    def _extremes(self) -> tuple[Array, Array]:
        """The least counts just what is shown of a feature, and the most just that of the rest."""
        rest_fitted = self.fitted.sum(2, keepdims=True) - self.fitted
        rest_shown = self.shown.sum(2, keepdims=True) - self.shown
        least = self.shown / np.maximum(self.shown + rest_fitted, 1e-300)
        most = self.fitted / np.maximum(self.fitted + rest_shown, 1e-300)
        return least, most

    def _band(self, fitted: Array, least: Array, most: Array) -> Array:
        estimate, lower, upper = self.averaging.band(fitted)
        lower = np.minimum(lower, self.averaging.band(least)[1])
        upper = np.maximum(upper, self.averaging.band(most)[2])
        return np.array([estimate, lower, upper])


def _shown_range(averaging: Averaging, worths: Array) -> Array:
    """From members by a grid: the gap between its best and its worst, or 0 if that may be noise."""
    if _wald_p_value(averaging.ensemble, np.diff(worths)) >= _NOISE:
        return np.zeros(len(worths))
    estimate = averaging.band(worths)[0]
    return np.maximum(worths[:, estimate.argmax()] - worths[:, estimate.argmin()], 0)


def _wald_p_value(ensemble: Ensemble, array: Array) -> float:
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


def _p_values_of_differences(averaging: Averaging, sweeps: Sweeps) -> Array:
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
        tests.append([_wald_p_value(ensemble, part.reshape(len(part), -1)) for part in by_feature])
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
