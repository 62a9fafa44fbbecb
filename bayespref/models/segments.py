"""Score models with latent segments: their starts, and the labelling of their draws."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from bayespref.core.arrays import Array, Values
from bayespref.core.cells import Cells
from bayespref.data.features.coding import Coding
from bayespref.data.features.coordinates import given_start
from bayespref.errors import DataError, counted, option
from bayespref.models.membership import Membership, Patterns
from bayespref.models.mixture import Segments
from bayespref.models.presentation import Picture
from bayespref.models.structure import Search, Setting, Structure

_MOST_ITEMS_COMPARED = 100
"""In telling subjects or segments apart."""
_MOST_ROWS_DRAWN = 30
_K_MEANS_STEPS = 20
_MOST_RELABELLINGS = 30


class Segmented(Structure):
    """The base of a structure whose subjects fall into segments.

    A subclass scores the items in each segment. This class adds the membership, and matches the
    segments between draws. Every value that has a "segment" axis has it first after the draws.
    """

    segment_blocks: Sequence[str]
    """The raw blocks that have a row for each segment."""
    n_params_each: int
    """What one more segment would add to `n_params`, without any predictors."""
    _unit = 1.0
    """The typical size of an entry of those blocks."""

    def __init__(self, setting: Setting, n_segments: int, features: Sequence[str]) -> None:
        _require_identified(setting, n_segments, features)
        self.setting = setting
        data = setting.data
        predictors = Coding(data.subject_table, data.subjects, features)
        self.membership = Membership(n_segments, data, predictors)
        self.labels = self.membership.labels
        self.patterns = Patterns(
            data.tasks, self.membership.kind, setting.response.parameters.by_subject
        )
        self.shapes = self.membership.shapes
        self.n_params = self.membership.n_params
        self.dims = {
            "segment_size": ("segment",),
            "membership_logit": ("segment",),
            "membership_slope": ("segment", "subject_feature"),
            "membership": ("answer_pattern", "segment"),
        }

    @abstractmethod
    def segment_scores(self, values: Values, items: Array) -> Array:
        """Draws by segments by these items. Only new items need the values extended."""

    @abstractmethod
    def segment_columns(self, values: Values) -> Values:
        """The columns of the table of segments besides their size, as draws by segments."""

    @abstractmethod
    def start_near(self, liking: Array, rng: np.random.Generator) -> Values:
        """Raw parameters whose scores are like these, which are segments by items."""

    def scores(self, values: Values, cells: Cells) -> Array:
        """Segments by draws by cells."""
        items, item = np.unique(cells.item, return_inverse=True)
        return self.segment_scores(values, items).swapaxes(0, 1)[..., item]

    def mixture(self, weights: Array | None) -> Segments:
        return Segments(
            self.setting.response,
            self.setting.data.tasks,
            self.membership,
            self.patterns,
            self.setting.slot_cells,
            self.scores,
            weights,
            self.n_params_each,
        )

    @property
    def uses_spread(self) -> bool:
        return True

    @property
    def coords(self) -> dict[str, pd.Index]:
        return {
            "segment": self.labels,
            "subject_feature": self.membership.coding.terms,
            "answer_pattern": self.setting.data.subjects[self.patterns.example],
        }

    def stan_cells(self) -> dict[str, Any]:
        """The data for the cells of a Stan half, which lists them all once for each segment."""
        item = self.setting.cells.item
        segment = np.repeat(self.labels, len(item))
        cell_item = np.tile(item + 1, len(self.labels))
        return {
            "cell_segment": segment,
            "cell_item": cell_item,
            "cell_entry": (segment - 1) * len(self.setting.data.items) + cell_item,
        }

    def segment_pictures(self) -> list[Picture]:
        effects = self.presentation.effects
        terms = effects.terms if effects else self.setting.data.items
        n_rows = min(len(terms), _MOST_ROWS_DRAWN) * (len(self.labels) + 2) // 3 + 4
        return [Picture("segments", "What each segment prefers.", n_rows)]

    def typical_scores(self, values: Values, columns: Array) -> Array:
        raise DataError(
            "With segments, the subjects' features predict their segment and not their scores. "
            "See .profile() and .coefficients."
        )

    # Label switching.

    def align(self, values: Values, reference: Values | None = None) -> Values:
        profiles = self._profiles(values)
        if reference is None:
            order = common_order(profiles, values["segment_size"])
        else:
            order = nearest_order(profiles, self._profiles(reference)[0])
        by_segment = [name for name in values if self.dims.get(name, ())[:1] == ("segment",)]
        return values | {name: in_order(values[name], order) for name in by_segment}

    def _profiles(self, values: Values) -> Array:
        """Draws by segments by numbers that identify a segment: its scores, and then its size."""
        score = self.segment_scores(values, self._most_shown_items)
        if not self.setting.response.thresholds.level_matters:
            score = score - score.mean(2)[..., None]
        size = np.sqrt(values["segment_size"] * score.shape[2])
        return np.concatenate([score, size[..., None]], axis=2)

    @cached_property
    def _most_shown_items(self) -> Array:
        times_shown = self.setting.data.tasks.showings()
        return np.argsort(-times_shown, kind="stable")[:_MOST_ITEMS_COMPARED]

    def _reordered(self, raw: Values, order: Array) -> Values:
        """Each draw's raw parameters with the segments that its row of `order` lists."""
        blocks = {name: in_order(raw[name], order) for name in self.segment_blocks}
        return raw | blocks | self.membership.reordered(raw, order)

    # The search for optima.

    @property
    def search(self) -> Search:
        is_concave = len(self.labels) == 1 and not self.setting.response.dispersion.is_estimated
        return Search(
            start_from=self._start_from,
            tables=("segments", "segment_scores"),
            start=self._start,
            rearranged=self._rearranged,
            match_modes=self._match_modes,
            signature=self._signature,
            has_one_optimum=is_concave,
        )

    def _signature(self, values: Values) -> Array:
        return self._profiles(values).reshape(len(values["segment_size"]), -1)

    def _match_modes(self, modes: Values, curvature: Values) -> Values:
        profiles = self._profiles(self.natural(modes))
        return self._reordered(modes, nearest_order(profiles, profiles[0]))

    def _start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        raw = self._start(rng, rational=True)
        sizes = given_start(tables, self.labels, ["size"])
        return raw if sizes is None else raw | self.membership.start(sizes[:, 0])

    def _start(self, rng: np.random.Generator, rational: bool) -> Values:
        """From k-means on the subjects' rough scores. A random start stops after the first step."""
        liking = self._liking
        n_segments = len(self.labels)
        points = liking @ self._projection(rng)
        centres = points[rng.choice(len(points), n_segments, replace=False)]
        for _ in range(_K_MEANS_STEPS if rational else 1):
            nearest = np.argmax(points @ centres.T - 0.5 * np.sum(centres**2, axis=1), axis=1)
            # Everyone counts a little in every cluster, so that none is empty.
            members = (nearest == np.arange(n_segments)[:, None]) + 0.1 / len(points)
            centres = members @ points / members.sum(1, keepdims=True)
        n_judges = members @ (liking != 0).astype(float)
        mean = members @ liking / np.maximum(n_judges, 1)
        return self.start_near(2 * mean, rng) | self.membership.start(members.sum(1) + len(points))

    @cached_property
    def _liking(self) -> sparse.csr_array:
        """Rough scores, as subjects by items."""
        cells, rough = self.setting.rough_scores()
        if not self.setting.response.thresholds.level_matters:
            subject_mean = np.bincount(cells.subject, rough) / np.bincount(cells.subject)
            rough = rough - subject_mean[cells.subject]
        return sparse.csr_array((rough, (cells.subject, cells.item)))

    def _projection(self, rng: np.random.Generator) -> Array:
        """Items by the few numbers that subjects are clustered on."""
        n_items = len(self.setting.data.items)
        if self.item_coding:
            return self.item_coding.design
        if n_items <= _MOST_ITEMS_COMPARED:
            return np.eye(n_items)
        return rng.standard_normal((n_items, _MOST_ITEMS_COMPARED))

    def _rearranged(self, raw: Values, rng: np.random.Generator) -> Values | None:
        """Replace a random segment by a noisy copy of another, so that those two can split."""
        if len(self.labels) < 3:
            return None
        order = np.arange(len(self.labels))
        replaced, copied = rng.permutation(len(self.labels))[:2]
        order[replaced] = copied
        moved = self._reordered(raw, order[None])
        for name in self.segment_blocks:
            noise = rng.standard_normal(moved[name].shape[2:])
            moved[name][0, replaced] += 0.3 * self._unit * noise
        return moved


def nearest_order(profiles: Array, target: Array) -> Array:
    """For each draw of segments by numbers: the order of its segments that is nearest the target.

    Least squares over permutations is an assignment problem.
    """
    overlaps = np.nan_to_num(target @ profiles.mT)
    return np.array([linear_sum_assignment(overlap, maximize=True)[1] for overlap in overlaps])


def common_order(profiles: Array, sizes: Array) -> Array:
    """The orders that bring all draws nearest their mean (Celeux 1998), with the largest first."""
    order = nearest_order(profiles, profiles[len(profiles) // 2])
    for _ in range(_MOST_RELABELLINGS):
        previous = order
        order = nearest_order(profiles, in_order(profiles, order).mean(0))
        if (order == previous).all():
            break
    return order[:, np.argsort(-in_order(sizes, order).mean(0), kind="stable")]


def in_order(array: Array, order: Array) -> Array:
    """An array of draws by segments by anything, with each draw's segments in its `order`."""
    return array[np.arange(len(array))[:, None], order]


def _require_identified(setting: Setting, n_segments: int, features: Sequence[str]) -> None:
    data = setting.data
    tasks = data.tasks
    if setting.response.thresholds.kind == "subject":
        raise DataError(
            'With segments, thresholds may be "common" or "shifted". A whole set of each '
            "subject's own cannot be told apart from their segment."
        )
    if n_segments == 1:
        if features:
            raise DataError("With one segment, subject_features have no membership to predict.")
        return
    if len(data.subjects) < 2 * n_segments:
        hint = "" if data.names_subjects else f" Say who judged, with {option('subject')}."
        raise DataError(
            f"{n_segments} segments need at least {2 * n_segments} subjects, and the data have "
            f"{counted(len(data.subjects), 'subject')}.{hint}"
        )
    n_picks = np.bincount(tasks.task, tasks.pick != 0).clip(1, np.maximum(tasks.size - 1, 1))
    if np.bincount(tasks.subject, tasks.count * n_picks).max() <= 1:
        raise DataError(
            f"Each subject made only one decision, so no {data.noun}s go together, and segments "
            "cannot be told from chance. Fit one Scale(), with subject_features if there are any."
        )
