"""What the responses to a scale share: thresholds on the felt score, and whose they are."""

from abc import abstractmethod

import numpy as np
import pandas as pd
from scipy.special import logit

from bayespref.arrays import Array, Values
from bayespref.assembly import Part
from bayespref.data import Judgments
from bayespref.data.rated import Rated
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError
from bayespref.features.roster import Roster
from bayespref.parameters import Method, Shapes
from bayespref.populations import Population, draw_rows
from bayespref.responses.base import Dims, Options, Response
from bayespref.responses.terms import Shown

THRESHOLDS = ("common", "shifted", "subject")
_TYPICAL_SPREAD, _TYPICAL_LEVEL_SPREAD = 0.5, 1.0
_TYPICAL_RANGE = 3.0
"""Of felt scores, from the first threshold to the last."""


class ThresholdResponse(Response):
    """A score is felt with error, and placed among thresholds.

    If those are "shifted", each subject adds a level of their own to the score. Thresholds are
    held as their mean and the logarithms of the gaps between them.
    """

    is_relative = False
    coefficients = ("threshold", "level_spread", *Response.coefficients)
    own_parameters = Response.own_parameters | {"subject_level": (np.positive, np.positive)}

    def __init__(
        self, data: Rated, link: str, options: Options, method: Method, frequency: Array
    ) -> None:
        """`frequency` counts the answers below each threshold, and then those above the last."""
        super().__init__(data, link, options, method)
        self.data, self._frequency, self.n_thresholds = data, frequency, len(frequency) - 1
        # Categories are about an error wide, unless the error is in the units of a map.
        is_divided = data.is_measured or options.has_unit_size(data)
        self._typical_gap = _TYPICAL_RANGE / max(self.n_thresholds - 1, 1) if is_divided else 1.0
        usual = options.default_thresholds if len(data.subjects) > 1 else "common"
        self.thresholds = options.thresholds or usual
        self.is_own, self.is_shifted = self.thresholds == "subject", self.thresholds == "shifted"
        shape = (len(data.subjects) * self.is_own, self.n_thresholds)
        self.own = Population("threshold", shape, method, _TYPICAL_SPREAD, has_mean=True)
        self.zeros = Population(
            "zero",
            (len(data.subjects) * self.is_shifted, 1),
            method,
            _TYPICAL_LEVEL_SPREAD,
            around=lambda raw: raw["threshold_mean"][:, None, :1],
        )
        """The mean of each subject's shifted thresholds."""
        self.level_matters = self.thresholds == "common"
        self.separates_size_from_dispersion = not self.is_own and self.n_thresholds > 1

    @property
    def by_subject(self) -> bool:
        return not self.level_matters or super().by_subject

    @property
    def populations(self) -> list[Population]:
        return [self.dispersion, self.own, self.zeros]

    @property
    def own_shapes(self) -> Shapes:
        return self.own.shapes | self.zeros.shapes

    @property
    def n_params(self) -> int:
        n_levels = max(self.zeros.shape[0] - 1, 0)
        return super().n_params + self.n_thresholds * max(self.own.shape[0], 1) + n_levels

    @property
    def dims(self) -> Dims:
        return super().dims | {
            "threshold": ("boundary",),
            "subject_threshold": ("subject", "boundary"),
            "subject_level": ("subject",),
            "threshold_spread": ("threshold_part",),
        }

    @property
    def coords(self) -> dict[str, pd.Index]:
        thresholds, gaps = self._names()
        return {
            "boundary": pd.Index(thresholds),
            "threshold_part": pd.Index(["mean", *(f"log width of {name}" for name in gaps)]),
        }

    @abstractmethod
    def _names(self) -> tuple[list[str], list[str]]:
        """Of the thresholds, and of the gaps between them."""

    def start(self) -> Values:
        share = np.cumsum(self._frequency / self._frequency.sum() + 0.01)
        parts = _parts(logit(share[:-1] / share[-1]))
        return {"threshold_mean": parts, "threshold_free": parts, "zero_free": parts[:1]}

    def natural(self, raw: Values) -> Values:
        values, parts = super().natural(raw), self.own.mean(raw)
        if self.is_shifted:
            zeros = self.zeros.rows(raw)[..., 0]
            if self.method == "ml":  # No population: describe the subjects' own estimates.
                parts = np.column_stack([zeros.mean(1), parts[:, 1:]])
            values["subject_level"] = parts[:, :1] - zeros
        if self.zeros.is_learned:
            values["level_spread"] = self.zeros.spread(raw)[:, 0]
        values["threshold"] = _thresholds(parts)
        if self.is_own:
            values["subject_threshold"] = _thresholds(self.own.rows(raw))
        if self.own.is_learned:
            values["threshold_spread"] = self.own.spread(raw)
        return values

    def subject_columns(self, values: Values) -> Values:
        columns = super().subject_columns(values)
        if self.is_shifted:
            columns["level"] = values["subject_level"]
        for n, name in enumerate(self.coords["boundary"] if self.is_own else []):
            columns[f"threshold {name}"] = values["subject_threshold"][..., n]
        return columns

    def extend(self, values: Values, subjects: Roster, rng: np.random.Generator) -> Values:
        added = super().extend(values, subjects, rng)
        if self.is_own and len(subjects.new):
            subjects.refuse_new_unless(self.own.is_learned)
            new = draw_rows(
                _parts(values["threshold"]), values["threshold_spread"], len(subjects.new), rng
            )
            added["subject_threshold"] = np.hstack([values["subject_threshold"], _thresholds(new)])
        if self.is_shifted and len(subjects.new):
            level = values["subject_level"]
            spread = values["level_spread"][:, None] if self.zeros.is_learned else 0
            new = spread * rng.standard_normal((len(level), len(subjects.new)))
            added["subject_level"] = np.hstack([level, new])
        return added

    def prepared(self, data: Judgments, tasks: Tasks) -> Tasks:
        if data.options.get("kind") != (kind := self.data.options.get("kind")):
            raise DataError(f"This is a fit of {kind}, so pass kind={kind!r}.")
        return tasks

    def zero(self, raw: Values, cell_subject: Array) -> Array:
        if not self.level_matters:
            return (self.own if self.is_own else self.zeros).rows(raw)[:, cell_subject, 0]
        return np.repeat(raw["threshold_mean"][:, :1], len(cell_subject), axis=1)

    def parts(self, tasks: Tasks, shown: Shown) -> list[Part]:
        options = {
            "own_thresholds": self.is_own,
            "shifted_thresholds": self.is_shifted,
            "has_gaps": self.n_thresholds > 1,
            "has_unit_gaps": self._typical_gap == 1,
        }
        data = {
            "n_thresholds": self.n_thresholds,
            "typical_threshold_spread": _TYPICAL_SPREAD,
            "typical_gap": self._typical_gap,
            "typical_level_spread": _TYPICAL_LEVEL_SPREAD,
            **self.own.stan_data(),
            **{f"zero_{name}": one[:, 0] for name, one in self.zeros.stand_in.items()},
        }
        thresholds = Part("responses/thresholds.stan", options, data)
        return [thresholds, *super().parts(tasks, shown)]

    @property
    def noise(self) -> str:
        return "norm" if self.link == "probit" else "logistic"

    @property
    def _smoothed_shares(self) -> Array:
        """The answers' own distribution, which is what chance would give. None is impossible."""
        frequency = self._frequency + 0.5 * (self._frequency == 0)
        return frequency / frequency.sum()

    def _room(self, score: Array, values: Values, tasks: Tasks, threshold: Array | int) -> Array:
        """How far a threshold lies above the score, in errors. Beyond the ends it is infinite."""
        inner = values["subject_threshold"] if self.is_own else values["threshold"][:, None]
        bounds = np.pad(inner, [(0, 0), (0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
        if self.is_shifted:
            score = score + values["subject_level"][:, tasks.subject]
        room = bounds[:, tasks.subject * self.is_own, threshold + 1] - score
        return self.scaled(room, values, tasks)

    def _stan_threshold(self, tasks: Tasks, threshold: Array) -> Array:
        """Where the program finds one threshold for each task."""
        return threshold * max(self.own.shape[0], 1) + tasks.subject * self.is_own + 1


def _thresholds(parts: Array) -> Array:
    steps = np.concatenate([np.zeros_like(parts[..., :1]), np.exp(parts[..., 1:])], -1).cumsum(-1)
    return parts[..., :1] + steps - steps.mean(-1, keepdims=True)


def _parts(thresholds: Array) -> Array:
    return np.concatenate([thresholds.mean(-1, keepdims=True), np.log(np.diff(thresholds))], -1)
