"""Who the segments are: their sizes, members and preferences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import entr, ndtri, softmax

from bayespref.answers.averaging import AMONG, Fitted, check_level, labelled
from bayespref.answers.groups import crossed
from bayespref.core.arrays import Array, n_draws, take_draws
from bayespref.core.ensembles import INTERVAL
from bayespref.core.questions import Arguments, Flag, Question, recorded
from bayespref.data import Judgments
from bayespref.errors import DataError, option, require_option
from bayespref.models import prediction
from bayespref.models.mixture import log_joint_as_new
from bayespref.models.sandwich import small_sample
from bayespref.models.segments import Segmented
from bayespref.models.solution import Solution

_MOST_DRAWS = 1000
_WELL_SEPARATED = 0.8


def has_segments(solution: Solution) -> bool:
    return bool(solution.problem.model.n_segments)


class SegmentTables(Fitted):
    """Segments are numbered from 1, largest first. Most answers also take by="segment"."""

    @property
    def segments(self) -> pd.DataFrame:
        """A row per segment: its `size` as a share of the population, and any place on the map."""
        structure = _structure(self._solution)
        table = self._solution.reported.table(
            lambda values: {"size": values["segment_size"]} | structure.segment_columns(values),
            structure.labels,
        )
        if "size_se" in table and not _has_size_errors(self._solution):
            table["size_se"] = np.nan
        return table

    @property
    def membership(self) -> pd.DataFrame:
        """Subjects by segments: the probability of each, given the subject's answers."""
        return membership(self._solution)

    @property
    def segment_scores(self) -> pd.DataFrame:
        """By (segment, item): the score, measured from that of the segment's average item."""
        problem = self._solution.problem
        index = crossed(_structure(self._solution).labels, problem.data.items)
        scores = problem.segments.centred_scores
        return self._solution.reported.table(
            lambda values: {"score": scores(values).reshape(-1, len(index))}, index
        )

    @property
    def segment_worths(self) -> pd.DataFrame:
        """By (segment, term): the part-worths of a `Scale` with item features, in their units."""
        solution = self._solution
        structure = _structure(solution)
        if "segment_beta" not in solution.values:
            raise AttributeError(
                f"Part-worths need a Scale with item_features, unlike {solution.problem.model!r}. "
                "See .segment_scores."
            )
        return solution.reported.table(
            lambda values: {"estimate": values["segment_beta"].reshape(n_draws(values), -1)},
            crossed(structure.labels, structure.coords["item_feature"].rename("term")),
        )

    @property
    def separation(self) -> float:
        """How cleanly subjects fall into segments: 1 if every membership is sure, and 0 if even.

        It is 1 less the memberships' mean entropy over its largest possible; NaN for one segment.
        """
        return _separation(self._solution)

    def classify(self, data: Judgments) -> pd.DataFrame:
        """`membership` for the subjects of any data, from just their answers and features there.

        Args:
            data: Judgments of the kind that was fitted, by any subjects.

        Returns:
            Subjects by segments: the probability of each.
        """
        solution = self._solution
        mixture = solution.problem.segments
        values = solution.shown.values
        values = take_draws(values, slice(None, None, -(-n_draws(values) // _MOST_DRAWS)))
        tasks = prediction.as_evidence(solution, data)
        tasks = tasks.take(np.argsort(tasks.subject, kind="stable"))
        scoring = prediction.applied(solution, values, data, tasks, np.random.default_rng(0))
        chance = np.empty((len(scoring.tasks.subjects), mixture.n_components))
        for score, batch, some in scoring.by_subjects():
            joint = log_joint_as_new(mixture, score, batch, some)
            chance[np.unique(some.subject)] = softmax(joint, axis=0).mean(1).T
        rows = pd.unique(scoring.tasks.subject)
        subjects = tasks.subjects[np.unique(tasks.subject)]
        table = pd.DataFrame(chance[rows], subjects, mixture.membership.labels)
        return recorded(table, is_by_subject=True)  # A report cannot know newcomers' labels.

    def _segment_tables(self) -> dict[str, pd.DataFrame]:
        if "segment_size" not in self._solution.values:
            return {}
        if "segment_beta" in self._solution.values:
            return {"Segments": self.segments, "Segment worths": self.segment_worths}
        return {"Segments": self.segments, "Segment scores": self.segment_scores}


def _structure(solution: Solution) -> Segmented:
    structure = solution.problem.structure
    if not isinstance(structure, Segmented):
        # As an AttributeError, it lets hasattr ask.
        raise AttributeError(f"{solution.problem.model!r} has no segments. Fit it with segments=K.")
    return structure


def membership(solution: Solution) -> pd.DataFrame:
    structure = _structure(solution)
    chance = solution.shown.values["membership"].mean(0)[structure.patterns.of_subject]
    return pd.DataFrame(chance, solution.problem.data.subjects, structure.labels)


def members_table(membership: pd.DataFrame) -> pd.DataFrame:
    """To export: each subject's likeliest segment, and then the probability of each."""
    table = membership.rename(columns="p_{}".format).rename_axis(columns=None)
    table.insert(0, "segment", membership.idxmax(axis=1))
    return table


def _separation(solution: Solution) -> float:
    chance = membership(solution).to_numpy()
    weights = solution.problem.data.relative_weights
    if chance.shape[1] == 1:
        return np.nan
    return float(1 - np.average(entr(chance).sum(1), weights=weights) / np.log(chance.shape[1]))


def _has_size_errors(solution: Solution) -> bool:
    """An estimate's are too small for segments that overlap, so those have none by default."""
    if solution.problem.method == "posterior" or solution.model_errors is not None:
        return True
    return not _separation(solution) < _WELL_SEPARATED


def size_band(solution: Solution, band: Array) -> Array:
    """The sizes and their limits, without those that would be too narrow."""
    band = band.clip(0, 1)
    if not _has_size_errors(solution):
        band[1:] = np.nan
    return band


def _caption_of_counts(_: Arguments, table: pd.DataFrame) -> str:
    if "bic" in table:
        caption = "BIC weighs a model's misfit against its size, and the lowest is chosen."
    else:
        caption = (
            "Each model is scored by how well it predicts the answers of {people} whom it has not "
            "seen. The simplest that is not clearly behind the best is chosen."
        )
    if table["chosen"][table.index.max()]:
        caption += " No more were tried, so more might fit better still."
    return caption


SEGMENT_COUNTS = Question(
    title="How many segments",
    caption=_caption_of_counts,
    section="differences",
    chart="segment counts",
    flags=[Flag("compare_segments", "fit 1 to --segments segments, and report the best")],
    file="segment_comparison",
)
"""That of `compare_segments`, which makes fits, and so is no method of one."""


def _rehearse(solution: Solution, given: Arguments) -> None:
    data = solution.problem.data
    for name in given["features"] or ():
        data.subject_table.check(name, data.subjects)


@Question(
    title="Who is in each segment",
    caption="Each segment's members, beside everyone. Where ranges overlap much, the segments may "
    "not differ.",
    section="differences",
    chart="profile",
    applies=has_segments,
    flags=[
        Flag(
            "profile",
            "segments: their members' features (default: all)",
            sets=lambda options: {"features": options["profile"] or None},
            metavar="COLUMN",
            nargs="*",
        )
    ],
    rehearse=_rehearse,
)
def profile(
    self: Fitted,
    features: Sequence[str] | str | None = None,
    *,
    among: str = "population",
    level: float | None = INTERVAL,
) -> pd.DataFrame:
    """Who is in each segment.

    Subjects count by their membership. Where that is unsure, `mean` understates differences in
    a feature that is not in the model, and the population's interval allows for that.

    Args:
        features: The subjects' features to describe. By default all that the data have.
        among: "population" or "fitted", as for `shares`.
        level: The probability of the intervals. None leaves them out.

    Returns:
        By (term, segment): a number's `mean` or a level's share, with `mean_lower` and
        `mean_upper`, beside the `overall` one.
    """
    solution = self._solution
    mixture = solution.problem.segments
    data = solution.problem.data
    shown = solution.shown
    require_option("among", among, AMONG)
    check_level(solution, level)
    if features is None:
        features = data.subject_table.feature_names()
    names = [features] if isinstance(features, str) else features
    if not len(names):
        raise DataError(
            f"The data have no features of the subjects. Pass them as {option('subjects')}"
        )
    for name in names:
        data.subject_table.check(name, data.subjects)
    selected = [data.subject_table.select(name, data.subjects).to_frame() for name in names]
    parts = [pd.get_dummies(column, prefix_sep="=", dtype=float) for column in selected]
    terms = pd.concat(parts, axis=1)
    weights = data.relative_weights
    x = terms.to_numpy()

    def sums(by_subject: Array) -> Array:
        by_pattern = np.zeros((len(mixture.patterns), by_subject.shape[1]))
        np.add.at(by_pattern, mixture.patterns.of_subject, weights[:, None] * by_subject)
        return shown.members["membership"].mT @ by_pattern

    means = sums(x) / sums(np.ones((len(x), 1)))
    columns = {"mean": shown.band(means, None)[0]}
    if level:
        is_modelled = np.isin(names, solution.problem.model.features_of("subject"))
        is_modelled = is_modelled.repeat([part.shape[1] for part in parts])
        lower, upper = _limits_of_means(solution, x, means, is_modelled, among, level)
        columns |= {"mean_lower": lower, "mean_upper": upper}
    columns["overall"] = np.broadcast_to(weights @ x / len(x), means.shape[1:])
    index = crossed(terms.columns.rename("term"), mixture.membership.labels)
    table = pd.DataFrame({name: column.T.ravel() for name, column in columns.items()}, index)
    return labelled(table, solution, among, len(x))


def _limits_of_means(
    solution: Solution, x: Array, means: Array, is_modelled: Array, among: str, level: float
) -> tuple[Array, Array]:
    """Segments by terms, from `x` as subjects by terms and its `means` in each member."""
    shown = solution.shown
    weights = solution.problem.data.relative_weights
    chance = membership(solution).to_numpy()
    mean = shown.band(means, None)[0]
    z = ndtri(0.5 + level / 2)
    variance = np.sum(shown.deviations(means) ** 2, axis=0)
    reach = z * np.sqrt(variance + _variance_of_members(x, mean, chance, weights, among))
    lower = mean - reach
    upper = mean + reach
    if among == "population" and shown.has_errors:
        centre, error = _regressed(x, chance, weights)
        lower = np.where(is_modelled, lower, np.minimum(centre - z * error, mean))
        upper = np.where(is_modelled, upper, np.maximum(centre + z * error, mean))
    if among == "population":
        # A level that none of a segment has may still be there, up to Wilson's limit.
        unseen = z**2 / (_effective_sizes(chance, weights)[:, None] + z**2)
        is_level = np.isin(x, (0, 1)).all(0)
        lower = np.where(is_level, np.minimum(lower, 1 - unseen), lower)
        upper = np.where(is_level, np.maximum(upper, unseen), upper)
    return np.maximum(lower, x.min(0)), np.minimum(upper, x.max(0))


def _effective_sizes(chance: Array, weights: Array) -> Array:
    return (weights @ chance) ** 2 / np.maximum(weights**2 @ chance, 1e-300)


def _variance_of_members(x: Array, mean: Array, chance: Array, weights: Array, among: str) -> Array:
    """The variance from who is in each segment, and for the population from who was sampled."""
    doubt = chance * (1 - chance)
    if among == "population":
        doubt = doubt + chance * small_sample(_effective_sizes(chance, weights))
    share = weights[:, None] / np.maximum(weights @ chance, 1e-150)
    return np.einsum("sk,kst->kt", doubt * share**2, (x - mean[:, None]) ** 2)


def _regressed(x: Array, chance: Array, weights: Array) -> tuple[Array, Array]:
    """Each segment's mean and its sandwich error, from a regression on the memberships.

    A mean that counts subjects by membership mixes in those of other segments. This one does not.
    """
    weighted = chance.T * weights
    influence = np.linalg.solve(weighted @ chance + 1e-9 * np.eye(len(weighted)), weighted)
    centre = x.mean(0) + influence @ (x - x.mean(0))
    variance = influence**2 @ (x - chance @ centre) ** 2
    return centre, np.sqrt(variance * small_sample(_effective_sizes(chance, weights))[:, None])
