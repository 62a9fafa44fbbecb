"""Thresholds on the felt score, and whose they are: the mirror of responses/thresholds.stan."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import logit

from bayespref.core.arrays import Array, Values
from bayespref.core.assembly import Part
from bayespref.core.distributions import lognormal, normal
from bayespref.core.parameters import Method
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation
from bayespref.data.features.roster import Roster
from bayespref.data.tasks import Tasks
from bayespref.models.populations import Population, draw_rows
from bayespref.models.responses.blocks import Block

THRESHOLDS = ("common", "shifted", "subject")
_TYPICAL_SPREAD = 0.5
_TYPICAL_LEVEL_SPREAD = 1.0
_TYPICAL_RANGE = 3.0
"""Of felt scores, from the first threshold to the last."""


class NoThresholds(Block):
    """What a score model needs to know of thresholds, for a response that has none."""

    kind = "common"
    level_matters = False
    """Whether adding a constant to one subject's scores changes the likelihood."""
    separates_size_from_dispersion = False
    """Whether doubling one subject's scores differs from halving their dispersion."""

    def zero(self, raw: Values, cell_subject: Array) -> Array | None:
        """By draw and cell, what a score is judged against."""
        return None


class Thresholds(NoThresholds):
    """If they are "shifted", each subject adds a level of their own to the score.

    They are held as their mean and the logarithms of the gaps between them.

    Args:
        frequency: Counts the answers below each threshold, and then those above the last.
        names: Of the thresholds, and of the gaps between them.
        is_divided: Whether they divide a range, rather than lie about an error apart.
        is_unit: Whether the scores have unit size.
        typical: From a prior's name and the usual spread, the spread that is typical under it.
    """

    def __init__(
        self,
        kind: str,
        n_subjects: int,
        method: Method,
        frequency: Array,
        names: tuple[list[str], list[str]],
        is_divided: bool,
        is_unit: bool,
        typical: Callable[[str, float], float],
    ) -> None:
        super().__init__()
        self.kind = kind
        self._method = method
        self._frequency = frequency
        self.n = len(names[0])
        self._typical_gap = _TYPICAL_RANGE / max(self.n - 1, 1) if is_divided else 1.0
        self.is_own = kind == "subject"
        self.is_shifted = kind == "shifted"
        shape = (n_subjects * self.is_own, self.n)
        spread = typical("threshold_spread", _TYPICAL_SPREAD)
        self.own = Population("threshold", shape, method, spread, has_mean=True)
        shape = (n_subjects * self.is_shifted, 1)
        spread = typical("level_spread", _TYPICAL_LEVEL_SPREAD)
        self.zeros = Population(
            "zero", shape, method, spread, around=_mean_threshold, is_vector=True
        )
        """The mean of each subject's shifted thresholds."""
        self.level_matters = kind == "common"
        self.separates_size_from_dispersion = not self.is_own and self.n > 1
        self.populations, self.shapes = [self.own, self.zeros], self.own.shapes | self.zeros.shapes
        self.n_params = self.n * max(self.own.shape[0], 1) + max(shape[0] - 1, 0)
        self.dims = {
            "threshold": ("boundary",),
            "subject_threshold": ("subject", "boundary"),
            "subject_level": ("subject",),
            "threshold_spread": ("threshold_part",),
        }
        parts = ["mean", *(f"log width of {name}" for name in names[1])]
        self.coords = {"boundary": pd.Index(names[0]), "threshold_part": pd.Index(parts)}
        self._is_unit = is_unit

    @property
    def plain_form(self) -> list[Reparameterisation]:
        if self.is_own:
            return [self.own.reparameterised("threshold_parts", "threshold_spread")]
        return [Reparameterisation(self._to_plain, self._to_raw)]

    @property
    def priors(self) -> list[PriorTerm]:
        of_mean = normal(1.5, -1.5) if self._is_unit else normal(10)
        mean = PriorTerm(
            "threshold_mean", of_mean, "real", "The thresholds' mean.", _mean_threshold
        )
        gaps = PriorTerm(
            "threshold_gap",
            lognormal(np.log(self._typical_gap), 1.5),
            "positive",
            "Each gap between two thresholds.",
            lambda raw: np.exp(raw["threshold_mean"][:, 1:]),
        )
        return [
            mean,
            *[gaps] * (self.n > 1),
            *self.zeros.spread_priors("level_spread", "raters' levels differ"),
            *self.own.spread_priors(
                "threshold_spread", "subjects' mean thresholds and log gaps differ"
            ),
        ]

    def _to_plain(self, raw: Values) -> Values:
        plain = {"threshold": _thresholds(raw["threshold_mean"])}
        if self.is_shifted:
            level = raw["threshold_mean"][:, :1] - raw["zero_free"][..., 0]
            spread = self.zeros.spread(raw)
            plain |= {"subject_level": level, "level_spread": spread, "level_z": level / spread}
        return plain

    def _to_raw(self, plain: Values, raw: Values) -> Values:
        parts = _parts(plain["threshold"])
        zeros = {"zero": parts[:, :1] - plain["subject_level"]} if self.is_shifted else {}
        own = self.zeros.reparameterised("zero", "level_spread").to_raw(plain | zeros, raw)
        return own | {"threshold_mean": parts}

    def start(self) -> Values:
        share = np.cumsum(self._frequency / self._frequency.sum() + 0.01)
        parts = _parts(logit(share[:-1] / share[-1]))
        return {"threshold_mean": parts, "threshold_free": parts, "zero_free": parts[:1]}

    def natural(self, raw: Values) -> Values:
        values = {}
        parts = self.own.mean(raw)
        if self.is_shifted:
            zeros = raw[self.zeros.free][..., 0]
            if self._method == "ml":  # No population: describe the subjects' own estimates.
                parts = np.column_stack([zeros.mean(1), parts[:, 1:]])
            values["subject_level"] = parts[:, :1] - zeros
        if self.zeros.is_learned:
            values["level_spread"] = self.zeros.spread(raw)[:, 0]
        values["threshold"] = _thresholds(parts)
        if self.is_own:
            values["subject_threshold"] = _thresholds(raw[self.own.free])
        if self.own.is_learned:
            values["threshold_spread"] = self.own.spread(raw)
        return values

    def subject_columns(self, values: Values) -> Values:
        columns = {"level": values["subject_level"]} if self.is_shifted else {}
        for n, name in enumerate(self.coords["boundary"] if self.is_own else []):
            columns[f"threshold {name}"] = values["subject_threshold"][..., n]
        return columns

    def extend(self, values: Values, subjects: Roster, rng: np.random.Generator) -> Values:
        added = {}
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

    def zero(self, raw: Values, cell_subject: Array) -> Array:
        if not self.level_matters:
            return raw[(self.own if self.is_own else self.zeros).free][:, cell_subject, 0]
        return np.repeat(raw["threshold_mean"][:, :1], len(cell_subject), axis=1)

    def parts(self) -> list[Part]:
        options = {
            "own_thresholds": self.is_own,
            "shifted_thresholds": self.is_shifted,
            "has_gaps": self.n > 1,
            "has_unit_gaps": self._typical_gap == 1,
        }
        data = {
            "n_thresholds": self.n,
            "typical_threshold_spread": self.own.typical_spread,
            "typical_gap": self._typical_gap,
            "typical_level_spread": self.zeros.typical_spread,
        }
        return [Part("responses/thresholds.stan", options, data)]

    @property
    def smoothed_shares(self) -> Array:
        """The answers' own distribution, which is what chance would give. None is impossible."""
        frequency = self._frequency + 0.5 * (self._frequency == 0)
        return frequency / frequency.sum()

    def room(self, score: Array, values: Values, tasks: Tasks, threshold: Array | int) -> Array:
        """How far a threshold lies above the score. Beyond the ends it is infinite."""
        inner = values["subject_threshold"] if self.is_own else values["threshold"][:, None]
        bounds = np.pad(inner, [(0, 0), (0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
        if self.is_shifted:
            score = score + values["subject_level"][:, tasks.subject]
        return bounds[:, tasks.subject * self.is_own, threshold + 1] - score

    def in_stan(self, tasks: Tasks, threshold: Array) -> Array:
        """Where the program finds one threshold for each task."""
        return threshold * max(self.own.shape[0], 1) + tasks.subject * self.is_own + 1


def _mean_threshold(raw: Values) -> Array:
    return raw["threshold_mean"][:, None, :1]


def _thresholds(parts: Array) -> Array:
    steps = np.concatenate([np.zeros_like(parts[..., :1]), np.exp(parts[..., 1:])], -1).cumsum(-1)
    return parts[..., :1] + steps - steps.mean(-1, keepdims=True)


def _parts(thresholds: Array) -> Array:
    return np.concatenate([thresholds.mean(-1, keepdims=True), np.log(np.diff(thresholds))], -1)
