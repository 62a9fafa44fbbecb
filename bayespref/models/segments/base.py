"""What a score model becomes when subjects fall into segments."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayespref.core.arrays import Array, Values, sum_by
from bayespref.core.cells import Cells
from bayespref.core.spelling import option
from bayespref.data.features.coding import Coding
from bayespref.data.features.coordinates import given_start
from bayespref.errors import DataError, counted
from bayespref.models.presentation import Picture
from bayespref.models.search import Search
from bayespref.models.segments.labelling import common_order, in_order, nearest_order
from bayespref.models.segments.marginal import Segments
from bayespref.models.segments.membership import Membership
from bayespref.models.segments.patterns import Patterns
from bayespref.models.structure import Setting, Structure

_MOST_CLUSTERED_COLUMNS = 100
_MOST_ROWS_DRAWN = 30


class Segmented(Structure):
    """A subclass scores the items in each segment. This keeps track of who the segments are.

    Every value that has a "segment" dimension has it first, and so do the raw `segment_blocks`.
    """

    segment_blocks: Sequence[str]
    n_params_each: int
    """What one more segment would add to `n_params`, without any predictors."""
    _unit = 1.0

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
        self.shapes, self.n_params = self.membership.shapes, self.membership.n_params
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

    def mixture(self, weights: Array | None) -> Segments:
        return Segments(
            self.setting, self.membership, self.patterns, self.scores, weights, self.n_params_each
        )

    @property
    def search(self) -> Search:
        is_plain = len(self.labels) == 1 and not self.setting.response.dispersion.is_estimated
        return Search(
            self._start_from,
            ("segments", "segment_scores"),
            self._start,
            self._rearranged,
            self._match_modes,
            self._signature,
            has_one_optimum=is_plain,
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
        """A program lists all the cells once for each segment."""
        item = self.setting.cells.item
        n_items = len(self.setting.data.items)
        segment = np.repeat(self.labels, len(item))
        cell_item = np.tile(item + 1, len(self.labels))
        return {
            "cell_segment": segment,
            "cell_item": cell_item,
            "cell_entry": (segment - 1) * n_items + cell_item,
        }

    def scores(self, values: Values, cells: Cells) -> Array:
        items, item = np.unique(cells.item, return_inverse=True)
        return self.segment_scores(values, items).swapaxes(0, 1)[..., item]

    def segment_pictures(self) -> list[Picture]:
        effects = self.presentation.effects
        terms = effects.terms if effects else self.setting.data.items
        caption = "What each segment prefers."
        n_rows = min(len(terms), _MOST_ROWS_DRAWN) * (len(self.labels) + 2) // 3 + 4
        return [Picture("segments", caption, n_rows)]

    def typical_scores(self, values: Values, columns: Array) -> Array:
        raise DataError(
            "With segments, the subjects' features predict their segment and not their scores. "
            "See .profile() and .coefficients."
        )

    def profiles(self, values: Values) -> Array:
        """Draws by segments by numbers that say who a segment is, however the rest is turned."""
        score = self._short_scores(values)
        size = np.sqrt(values["segment_size"] * score.shape[2])
        return np.concatenate([score, size[..., None]], axis=2)

    def _short_scores(self, values: Values) -> Array:
        score = self.segment_scores(values, self._telling_items)
        return (
            score
            if self.setting.response.thresholds.level_matters
            else score - score.mean(2)[..., None]
        )

    @cached_property
    def _telling_items(self) -> Array:
        """Of many items, those that are shown the most."""
        tasks = self.setting.data.tasks
        shown = sum_by(tasks.item, tasks.count[tasks.task], len(tasks.items))
        return np.argsort(-shown, kind="stable")[:_MOST_CLUSTERED_COLUMNS]

    def _signature(self, values: Values) -> Array:
        return self.profiles(values).reshape(len(values["segment_size"]), -1)

    def align(self, values: Values, reference: Values | None = None) -> Values:
        profiles = self.profiles(values)
        if reference is None:
            order = common_order(profiles, values["segment_size"])
        else:
            order = nearest_order(profiles, self.profiles(reference)[0])
        by_segment = [name for name in values if self.dims.get(name, ())[:1] == ("segment",)]
        return values | {name: in_order(values[name], order) for name in by_segment}

    def _match_modes(self, modes: Values, curvature: Values) -> Values:
        profiles = self.profiles(self.natural(modes))
        return self._taken(modes, nearest_order(profiles, profiles[0]))

    def _taken(self, raw: Values, order: Array) -> Values:
        blocks = {name: in_order(raw[name], order) for name in self.segment_blocks}
        return raw | blocks | self.membership.taken(raw, order)

    def _start(self, rng: np.random.Generator, rational: bool) -> Values:
        """From k-means on the subjects' rough scores. A random start stops after the first step."""
        liking = self._liking
        n_segments = len(self.labels)
        points = liking @ self._clustered_on(rng)
        centres = points[rng.choice(len(points), n_segments, replace=False)]
        for _ in range(20 if rational else 1):
            nearest = np.argmax(points @ centres.T - 0.5 * np.sum(centres**2, axis=1), axis=1)
            members = (nearest == np.arange(n_segments)[:, None]) + 0.1 / len(points)
            centres = members @ points / members.sum(1, keepdims=True)
        seen = members @ (liking != 0).astype(float)
        mean = members @ liking / np.maximum(seen, 1)
        return self.start_near(2 * mean, rng) | self.membership.start(members.sum(1) + len(points))

    def _start_from(self, tables: Mapping[str, Any], rng: np.random.Generator) -> Values:
        raw = self._start(rng, rational=True)
        sizes = given_start(tables, self.labels, ["size"])
        return raw if sizes is None else raw | self.membership.start(sizes[:, 0])

    def given_scores(self, tables: Mapping[str, Any]) -> Array | None:
        """Segments by items, from a table like a fit's `segment_scores`."""
        if tables.get("segment_scores") is None:
            return None
        by_item = pd.DataFrame(tables["segment_scores"])["score"].unstack("segment")
        names = list(map(str, self.labels))
        score = given_start(
            {"segment_scores": by_item}, self.setting.data.items, names, "segment_scores"
        )
        return np.asarray(score).T

    def _clustered_on(self, rng: np.random.Generator) -> Array:
        """Items by the few numbers that subjects are compared on."""
        n_items = len(self.setting.data.items)
        if self.item_coding:
            return self.item_coding.design
        if n_items <= _MOST_CLUSTERED_COLUMNS:
            return np.eye(n_items)
        return rng.standard_normal((n_items, _MOST_CLUSTERED_COLUMNS))

    @cached_property
    def _liking(self) -> sparse.csr_array:
        cells, rough = self.setting.rough_scores()
        if not self.setting.response.thresholds.level_matters:
            rough = (
                rough
                - (sum_by(cells.subject, rough, 0) / np.bincount(cells.subject))[cells.subject]
            )
        return sparse.csr_array((rough, (cells.subject, cells.item)))

    def _rearranged(self, raw: Values, rng: np.random.Generator) -> Values | None:
        """One segment gives way to a copy of another, for the two to split apart."""
        if len(self.labels) < 3:
            return None
        order = np.arange(len(self.labels))
        (gone, split) = rng.permutation(len(self.labels))[:2]
        order[gone] = split
        moved = self._taken(raw, order[None])
        for name in self.segment_blocks:
            moved[name][0, gone] += 0.3 * self._unit * rng.standard_normal(moved[name].shape[2:])
        return moved


def _require_identified(setting: Setting, n_segments: int, features: Sequence[str]) -> None:
    data = setting.data
    tasks = setting.data.tasks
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
    if sum_by(tasks.subject, tasks.count * n_picks, 0).max() <= 1:
        raise DataError(
            f"Each subject made only one decision, so no {data.noun}s go together, and segments "
            "cannot be told from chance. Fit one Scale(), with subject_features if there are any."
        )
