"""The response process of ratings: a noisy score falls between two thresholds."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import logit

from bayespref.arrays import Array, Values, group_rows, sum_by
from bayespref.assembly import Part
from bayespref.data import Judgments, Ratings
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, listing
from bayespref.features.roster import Roster
from bayespref.parameters import Method, Shapes
from bayespref.populations import Population, draw_rows
from bayespref.reading.labels import positions
from bayespref.responses.base import (
    Dims,
    Options,
    Response,
    draw_category,
    modal_hits,
    split_counts,
)
from bayespref.responses.links import first_choice, highest_of_logistic, log_between
from bayespref.responses.terms import Shown

THRESHOLDS = ("common", "shifted", "subject")
_TYPICAL_SPREAD, _TYPICAL_LEVEL_SPREAD = 0.5, 1.0


class RatingResponse(Response):
    """P(rating <= m) = F((threshold_m - level - score) / dispersion). Takane (1984), 13-33.

    The level is the subject's own if the thresholds are "shifted", and otherwise 0.

    Thresholds are held as their mean and the logarithms of the gaps between them. Under ML a
    category that nobody used has probability zero, so it is left out.
    """

    is_relative = False
    coefficients = ("threshold", "level_spread", *Response.coefficients)
    own_parameters = Response.own_parameters | {"subject_level": (np.positive, np.positive)}

    def __init__(self, data: Ratings, link: str, options: Options, method: Method) -> None:
        super().__init__(data, link, options, method)
        self.data = data
        self._frequency = sum_by(data.level_of(data.tasks), data.tasks.count, len(data.levels))
        used = self._frequency > 0
        if used.sum() < 2:
            raise DataError("Every rating is in the same category, so there is nothing to model.")
        self.modelled = np.flatnonzero(used | (method != "ml"))
        self.n_thresholds = len(self.modelled) - 1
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
        if method == "ml" and not used.all():
            unused = listing(np.array(data.levels, dtype=object)[~used])
            self.notes = [f"Nobody used {unused}, which maximum likelihood gives probability 0."]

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
        names = [self.data.levels[level] for level in self.modelled]
        return {
            "boundary": pd.Index([f"{low}|{high}" for low, high in pairwise(names)]),
            "threshold_part": pd.Index(["mean", *(f"log width of {name}" for name in names[1:-1])]),
        }

    def start(self) -> Values:
        share = np.cumsum(self._frequency[self.modelled] / self._frequency.sum() + 0.01)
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

    def answered(self, data: Judgments, tasks: Tasks) -> Tasks:
        """They may have used fewer categories than the fit."""
        theirs, ours = data.options["levels"], self.data.levels
        if not theirs:
            return tasks
        level = positions(theirs, ours)[np.maximum(len(theirs) - 1 - tasks.place, 0)]
        return replace(tasks, place=len(ours) - 1 - level)

    def zero(self, raw: Values, cell_subject: Array) -> Array:
        if not self.level_matters:
            return (self.own if self.is_own else self.zeros).rows(raw)[:, cell_subject, 0]
        return np.repeat(raw["threshold_mean"][:, :1], len(cell_subject), axis=1)

    def parts(self, tasks: Tasks, shown: Shown) -> list[Part]:
        options = {
            "own_thresholds": self.is_own,
            "shifted_thresholds": self.is_shifted,
            "has_gaps": self.n_thresholds > 1,
        }
        data = {
            "n_thresholds": self.n_thresholds,
            "typical_threshold_spread": _TYPICAL_SPREAD,
            "typical_level_spread": _TYPICAL_LEVEL_SPREAD,
            **self.own.stan_data(),
            **{f"zero_{name}": one[:, 0] for name, one in self.zeros.stand_in.items()},
        }
        thresholds = Part("responses/thresholds.stan", options, data)
        return [thresholds, *super().parts(tasks, shown)]

    def part(self, tasks: Tasks, shown: Shown) -> Part:
        category, n_rows = self._category(tasks), max(self.own.shape[0], 1)
        is_inner = (category > 0) & (category < self.n_thresholds)
        rating, kept = group_rows([is_inner, shown.cell, category])
        count, cell = sum_by(rating, tasks.count, len(kept)), shown.cell[kept] + 1
        upper = (category * n_rows + tasks.subject * self.is_own)[kept] + 1
        inner, is_top = is_inner[kept], category[kept] == self.n_thresholds
        data = {
            "n_ends": int((~inner).sum()),
            "end_cell": cell[~inner],
            "end_threshold": (upper - n_rows * is_top)[~inner],
            "end_side": 1 - 2 * is_top[~inner],
            "end_count": count[~inner],
            "n_inner": int(inner.sum()),
            "inner_cell": cell[inner],
            "inner_lower": upper[inner] - n_rows,
            "inner_upper": upper[inner],
            "inner_count": count[inner],
            "judgment_rating": rating + 1,
        }
        options = {"has_ends": not inner.all(), "has_inner": bool(inner.any())}
        return Part("responses/ratings.stan", options, data)

    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        return self._log_probability(score, values, tasks, self._category(tasks))

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        levels, probability = self.data.levels, self._probabilities(score, values, tasks)
        predictions = {f"p_{level}": probability[..., n] for n, level in enumerate(levels)}
        if not any(isinstance(level, str) for level in levels):
            predictions["expected_rating"] = probability @ levels
        return predictions

    def simulate(
        self, score: Array, values: Values, tasks: Tasks, rng: np.random.Generator
    ) -> Tasks:
        level = draw_category(self._probabilities(score, values, tasks)[0], rng)
        return replace(tasks, place=len(self.data.levels) - 1 - level)

    def split(
        self, score: Array, values: Values, tasks: Tasks, rng: np.random.Generator
    ) -> tuple[Tasks, Array]:
        task, level, count = split_counts(
            tasks.count, self._probabilities(score, values, tasks)[0], rng
        )
        place = len(self.data.levels) - 1 - level
        return replace(tasks.take(task), place=place, count=count), task

    def chance_of_best(self, u: Array) -> Array:
        return first_choice(u, "probit") if self.link == "probit" else highest_of_logistic(u)

    def hits(self, score: Array, values: Values, tasks: Tasks) -> tuple[Array, Array]:
        return modal_hits(self._probabilities(score, values, tasks)[0], self.data.level_of(tasks))

    def predicted_hits(self, predictions: Values, tasks: Tasks) -> tuple[Array, Array]:
        chances = [predictions[f"p_{level}"][0] for level in self.data.levels]
        return modal_hits(np.column_stack(chances), self.data.level_of(tasks))

    def _category(self, tasks: Tasks) -> Array:
        return np.searchsorted(self.modelled, self.data.level_of(tasks))

    def _log_probability(
        self, score: Array, values: Values, tasks: Tasks, category: Array
    ) -> Array:
        inner = values["subject_threshold"] if self.is_own else values["threshold"][:, None]
        bounds = np.pad(inner, [(0, 0), (0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
        row = tasks.subject * self.is_own
        if self.is_shifted:
            score = score + values["subject_level"][:, tasks.subject]
        lower, upper = (
            self.scaled(bounds[:, row, category + n] - score, values, tasks) for n in (0, 1)
        )
        return log_between(lower, upper, self.link)

    def _probabilities(self, score: Array, values: Values, tasks: Tasks) -> Array:
        probability = np.zeros((*score.shape, len(self.data.levels)))
        for category, level in enumerate(self.modelled):
            every = np.full(len(tasks), category)
            probability[..., level] = np.exp(self._log_probability(score, values, tasks, every))
        return probability


def _thresholds(parts: Array) -> Array:
    steps = np.concatenate([np.zeros_like(parts[..., :1]), np.exp(parts[..., 1:])], -1).cumsum(-1)
    return parts[..., :1] + steps - steps.mean(-1, keepdims=True)


def _parts(thresholds: Array) -> Array:
    return np.concatenate([thresholds.mean(-1, keepdims=True), np.log(np.diff(thresholds))], -1)
