"""The thresholds of a rating scale: the mirror of the Stan files that `Thresholds.parts` names."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import logit

from bayespref.core.arrays import Array, Values
from bayespref.core.assembly import Part
from bayespref.core.parameters import Method, Reparameterisation
from bayespref.core.priors import PriorTerm, lognormal, normal
from bayespref.data.features.tables import Roster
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
        """By draw and cell, the mean of the thresholds that its score is judged against."""
        return None


class Thresholds(NoThresholds):
    """Ordered thresholds, whose raw *parts* are their mean and the logs of the gaps between them.

    Args:
        kind: "common" to all subjects; "shifted", where each subject also adds a level to the
            score (a random intercept); or "subject", where each has thresholds of their own.
        frequency: Counts the answers below each threshold, and then those above the last.
        names: Of the thresholds, and of the gaps between them.
        divides_range: Whether they divide a fixed range, rather than lie about an error apart.
        has_unit_size: Whether the scores are normalised.
        typical: From a prior's name and the usual spread, the spread that is typical under it.

    Attributes:
        subject_parts: The population of the subjects' parts, if they have thresholds of their own.
        zeros: That of the mean of each subject's thresholds, if these are shifted.
    """

    def __init__(
        self,
        kind: str,
        n_subjects: int,
        method: Method,
        frequency: Array,
        names: tuple[list[str], list[str]],
        divides_range: bool,
        has_unit_size: bool,
        typical: Callable[[str, float], float],
    ) -> None:
        super().__init__()
        boundaries, gaps = names
        self.kind = kind
        self.n = len(boundaries)
        self.is_own = kind == "subject"
        self.is_shifted = kind == "shifted"
        self.level_matters = kind == "common"
        self.separates_size_from_dispersion = not self.is_own and self.n > 1
        self._method = method
        self._frequency = frequency
        self._typical_gap = _TYPICAL_RANGE / max(self.n - 1, 1) if divides_range else 1.0
        self._mean_prior = normal(1.5, -1.5) if has_unit_size else normal(10)

        n_sets = n_subjects if self.is_own else 0
        n_levels = n_subjects if self.is_shifted else 0
        spread = typical("threshold_spread", _TYPICAL_SPREAD)
        self.subject_parts = Population(
            "threshold", (n_sets, self.n), method, spread, has_mean=True
        )
        spread = typical("level_spread", _TYPICAL_LEVEL_SPREAD)
        self.zeros = Population("zero", (n_levels, 1), method, spread, around=_mean, is_vector=True)
        self.populations = [self.subject_parts, self.zeros]
        self.shapes = self.subject_parts.shapes | self.zeros.shapes
        self.n_params = self.n * max(n_sets, 1) + max(n_levels - 1, 0)
        self.dims = {
            "threshold": ("boundary",),
            "subject_threshold": ("subject", "boundary"),
            "subject_level": ("subject",),
            "threshold_spread": ("threshold_part",),
        }
        parts = ["mean", *(f"log width of {gap}" for gap in gaps)]
        self.coords = {"boundary": pd.Index(boundaries), "threshold_part": pd.Index(parts)}
        self.priors = self._priors()
        if self.is_own:
            step = self.subject_parts.reparameterised("threshold_parts", "threshold_spread")
        else:
            step = Reparameterisation(self._to_plain, self._to_raw)
        self.plain_form = [step]

    def _priors(self) -> list[PriorTerm]:
        priors = [
            PriorTerm("threshold_mean", self._mean_prior, "real", "The thresholds' mean.", _mean)
        ]
        if self.n > 1:
            gap_prior = lognormal(np.log(self._typical_gap), 1.5)
            meaning = "Each gap between two thresholds."
            priors.append(PriorTerm("threshold_gap", gap_prior, "positive", meaning, _gaps))
        priors += self.zeros.spread_priors("level_spread", "raters' levels differ")
        priors += self.subject_parts.spread_priors(
            "threshold_spread", "subjects' mean thresholds and log gaps differ"
        )
        return priors

    def _to_plain(self, raw: Values) -> Values:
        plain = {"threshold": _thresholds(raw["threshold_mean"])}
        if self.is_shifted:
            level = raw["threshold_mean"][:, :1] - raw["zero_free"][..., 0]
            spread = self.zeros.spread(raw)
            plain |= {"subject_level": level, "level_spread": spread, "level_z": level / spread}
        return plain

    def _to_raw(self, plain: Values, raw: Values) -> Values:
        parts = _parts(plain["threshold"])
        if not self.is_shifted:
            return {"threshold_mean": parts}
        plain = plain | {"zero": parts[:, :1] - plain["subject_level"]}
        zeros = self.zeros.reparameterised("zero", "level_spread").to_raw(plain, raw)
        return zeros | {"threshold_mean": parts}

    def start(self) -> Values:
        """The logits of the answers' cumulative shares, slightly smoothed."""
        share = np.cumsum(self._frequency / self._frequency.sum() + 0.01)
        parts = _parts(logit(share[:-1] / share[-1]))
        return {"threshold_mean": parts, "threshold_free": parts, "zero_free": parts[:1]}

    def natural(self, raw: Values) -> Values:
        values = {}
        parts = self.subject_parts.mean(raw)
        if self.is_shifted:
            zeros = raw["zero_free"][..., 0]
            if self._method == "ml":  # No population: describe the subjects' own estimates.
                parts = np.column_stack([zeros.mean(1), parts[:, 1:]])
            values["subject_level"] = parts[:, :1] - zeros
        if self.zeros.is_learned:
            values["level_spread"] = self.zeros.spread(raw)[:, 0]
        values["threshold"] = _thresholds(parts)
        if self.is_own:
            values["subject_threshold"] = _thresholds(raw["threshold_free"])
        if self.subject_parts.is_learned:
            values["threshold_spread"] = self.subject_parts.spread(raw)
        return values

    def subject_columns(self, values: Values) -> Values:
        if self.is_own:
            return {
                f"threshold {name}": values["subject_threshold"][..., n]
                for n, name in enumerate(self.coords["boundary"])
            }
        return {"level": values["subject_level"]} if self.is_shifted else {}

    def extend(self, values: Values, subjects: Roster, rng: np.random.Generator) -> Values:
        n_new = len(subjects.new)
        if self.is_own and n_new:
            subjects.refuse_new_unless(self.subject_parts.is_learned)
            new = draw_rows(_parts(values["threshold"]), values["threshold_spread"], n_new, rng)
            return {"subject_threshold": np.hstack([values["subject_threshold"], _thresholds(new)])}
        if self.is_shifted and n_new:
            level = values["subject_level"]
            spread = values["level_spread"][:, None] if self.zeros.is_learned else 0
            new = spread * rng.standard_normal((len(level), n_new))
            return {"subject_level": np.hstack([level, new])}
        return {}

    def zero(self, raw: Values, cell_subject: Array) -> Array:
        if self.kind == "common":
            return np.repeat(raw["threshold_mean"][:, :1], len(cell_subject), axis=1)
        return raw["threshold_free" if self.is_own else "zero_free"][:, cell_subject, 0]

    def parts(self) -> list[Part]:
        options = {
            "own_thresholds": self.is_own,
            "shifted_thresholds": self.is_shifted,
            "has_gaps": self.n > 1,
            "log_typical_gap": "0" if self._typical_gap == 1 else "log(typical_gap)",
            "threshold_mean_prior": self._mean_prior,
        }
        data = {
            "n_thresholds": self.n,
            "typical_threshold_spread": self.subject_parts.typical_spread,
            "typical_gap": self._typical_gap,
            "typical_level_spread": self.zeros.typical_spread,
        }
        file = "responses/subject_thresholds.stan" if self.is_own else "responses/thresholds.stan"
        parts = [Part(file, options, data)]
        if self.is_shifted:
            parts.append(Part("responses/subject_levels.stan"))
        return parts

    @property
    def smoothed_shares(self) -> Array:
        """The answers' marginal distribution, with half a count in any empty category."""
        frequency = np.where(self._frequency == 0, 0.5, self._frequency)
        return frequency / frequency.sum()

    def above(self, score: Array, values: Values, tasks: Tasks, threshold: Array | int) -> Array:
        """By draw and task, a threshold less the score. Those numbered -1 and `n` are infinite."""
        if self.is_own:
            inner = values["subject_threshold"]
            row = tasks.subject
        else:
            inner = values["threshold"][:, None]
            row = np.zeros_like(tasks.subject)
        bounds = np.pad(inner, [(0, 0), (0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
        if self.is_shifted:
            score = score + values["subject_level"][:, tasks.subject]
        return bounds[:, row, threshold + 1] - score

    def stan_index(self, tasks: Tasks, threshold: Array) -> Array:
        """For each task, the position of a threshold in the tuned program's vector of them."""
        if self.is_own:
            return threshold * self.subject_parts.shape[0] + tasks.subject + 1
        return threshold + 1


def _mean(raw: Values) -> Array:
    return raw["threshold_mean"][:, None, :1]


def _gaps(raw: Values) -> Array:
    return np.exp(raw["threshold_mean"][:, 1:])


def _thresholds(parts: Array) -> Array:
    """Thresholds along the last axis, from their mean and the logs of their gaps."""
    steps = np.concatenate([np.zeros_like(parts[..., :1]), np.exp(parts[..., 1:])], -1).cumsum(-1)
    return parts[..., :1] + steps - steps.mean(-1, keepdims=True)


def _parts(thresholds: Array) -> Array:
    """The inverse of `_thresholds`."""
    return np.concatenate([thresholds.mean(-1, keepdims=True), np.log(np.diff(thresholds))], -1)
