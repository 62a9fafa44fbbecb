"""The response process of paired comparisons that are won by grades."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayespref.core.arrays import Array, Values, sum_by
from bayespref.core.assembly import Part
from bayespref.core.parameters import Method, Reparameterisation, Shapes
from bayespref.core.priors import PriorTerm, lognormal
from bayespref.data.judgments import Judgments
from bayespref.data.kinds.pairs import (
    Pairs,
    grades_of,
    places_of,
    values_of,
)
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, listing, option
from bayespref.io.labels import positions
from bayespref.models.responses.base import Options, modal_hits
from bayespref.models.responses.blocks import Shared, Shown
from bayespref.models.responses.links import log_between
from bayespref.models.responses.pairs import LeadResponse, for_both_slots
from bayespref.models.responses.plain_answers import PlainAnswers


class GradedResponse(LeadResponse):
    """An ordinal regression with symmetric thresholds.

    P(the first wins by m grades or more) = F(lead - threshold_m), and so for the second. For
    probit the difference is over sqrt 2, as in plain pairs. If no grade is a tie, the first
    threshold is 0. Under ML a grade that nobody gave to either item is left out.
    """

    coefficients = ("threshold", *LeadResponse.coefficients)

    def __init__(self, data: Pairs, link: str, options: Options, method: Method) -> None:
        super().__init__(data, link, options, method)
        self.data = data
        self._grades = data.grades
        top = data.grades[-1]
        frequency = sum_by(abs(grades_of(data.tasks)), data.tasks.count, top + 1)
        is_possible = np.isin(np.arange(top + 1), self._grades)
        self._margins = np.flatnonzero(frequency > 0 if method == "ml" else is_possible)
        """The numbers of grades by which a modelled outcome can be won."""
        self._has_tie = bool(self._margins[0] == 0)
        self._n_thresholds = len(self._margins) - 1
        if len(self._margins) < is_possible.sum():
            unused = np.array(data.levels, dtype=object)[~np.isin(abs(self._grades), self._margins)]
            note = f"Nobody used {listing(unused)}, which maximum likelihood gives probability 0."
            self.notes = [*self.notes, note]
        names = [data.levels[n] for n in np.searchsorted(self._grades, self._margins)]
        boundaries = [f"{low}|{high}" for low, high in pairwise(names)]
        shapes: Shapes = {"log_gap": (self._n_thresholds,)}
        meaning = "How much larger a lead each grade takes than the one before."
        prior = PriorTerm("threshold_gap", lognormal(0, 1.5), "positive", meaning, _gaps)
        ordered = Reparameterisation(_plain_thresholds, _raw_thresholds)
        self._blocks.append(
            Shared("threshold", shapes, _thresholds, "boundary", boundaries, prior, ordered)
        )

    def answered(self, data: Judgments, tasks: Tasks) -> Tasks:
        assert isinstance(data, Pairs)
        is_same = list(positions(data.levels, self.data.levels)) == list(range(len(self._grades)))
        if len(data.tasks) and not is_same:
            raise DataError(
                f"To suit this fit, the data need {option('levels', list(self.data.levels))}."
            )
        return tasks.with_values(values_of(grades_of(tasks)))

    def part(self, tasks: Tasks, shown: Shown) -> Part:
        grade = np.searchsorted(self._margins, abs(grades_of(tasks)))
        part = self._tuned_part(tasks, shown, grade < self._n_thresholds, grade)
        n_below_top = part.data["n_tied"]
        n_top = part.data["n_pairs"] - n_below_top
        options = {
            "is_graded": self._n_thresholds > 0,
            "has_ties": False,
            "has_tied_grade": self._has_tie,
            "has_top": n_top > 0,
            "has_below_top": n_below_top > 0,
        }
        data = {
            "n_thresholds": self._n_thresholds,
            "n_below_top": n_below_top,
            "lower_bound": part.data["grade"][n_top:] + 1,
            "upper_bound": part.data["grade"][n_top:] + 2,
        }
        return Part(part.file, {**part.options, **options}, {**part.data, **data})

    def plain_part(self, tasks: Tasks, cell: Array) -> Part:
        if not self._n_thresholds:
            return self._plain_wins(tasks, cell)
        modelled = np.union1d(-self._margins, self._margins)
        outcome = 1 + np.searchsorted(modelled, grades_of(tasks))
        part = self._plain_part("graded_pairs", tasks, cell, outcome)
        options = {**part.options, "has_tied_grade": self._has_tie}
        return Part(part.file, options, {**part.data, "n_thresholds": self._n_thresholds})

    def plain_answers(self, tasks: Tasks, cell: Array) -> PlainAnswers:
        categories = np.searchsorted(self._grades, np.union1d(-self._margins, self._margins))
        if not self._n_thresholds:
            return self._coded_wins(tasks, categories)
        codes = range(1, len(categories) + 1)
        coding = f"grades from 1, the strongest for the second, to {codes[-1]}"
        return self._coded(tasks, "array[n_judgments] int", coding, codes, categories)

    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        lead = self._lead(score, values, tasks)
        return self._log_probability(lead, self._error(values, tasks), values, grades_of(tasks))

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        levels = self.data.levels
        probability = self._probabilities(score, values, tasks)
        by_task = {
            "p_first": probability @ (self._grades > 0),
            "p_second": probability @ (self._grades < 0),
        }
        if len(levels) % 2:
            by_task["p_tie"] = probability @ (self._grades == 0)
        by_task |= {f"p_{level}": probability[..., n] for n, level in enumerate(levels)}
        if not any(isinstance(level, str) for level in levels):
            by_task["expected_outcome"] = probability @ levels
        return for_both_slots(by_task)

    def predicted_hits(self, predictions: Values, tasks: Tasks) -> tuple[Array, Array]:
        chances = [predictions[f"p_{level}"][0, ::2] for level in self.data.levels]
        return modal_hits(np.column_stack(chances), self.data.level_of(tasks))

    def _with_categories(self, tasks: Tasks, category: Array) -> Tasks:
        grade = self._grades[category]
        return replace(tasks, place=places_of((np.sign(grade) + 1) / 2), value=values_of(grade))

    def _log_probability(self, lead: Array, error: Array, values: Values, grade: Array) -> Array:
        """That the winner's felt lead falls between the two bounds of this grade."""
        inner = values["threshold"] if self._n_thresholds else np.zeros((len(lead), 0))
        bottom = -inner[:, :1] if self._has_tie else np.zeros((len(inner), 1))
        bounds = np.hstack([bottom, inner, np.full((len(inner), 1), np.inf)])
        interval = np.searchsorted(self._margins, abs(grade)).clip(max=self._n_thresholds)
        lead = np.where(grade < 0, -lead, lead)
        lower = (bounds[:, interval] - lead) / error
        upper = (bounds[:, interval + 1] - lead) / error
        is_modelled = self._margins[interval] == abs(grade)
        return np.where(is_modelled, log_between(lower, upper, self.link), -np.inf)

    def _probabilities(self, score: Array, values: Values, tasks: Tasks) -> Array:
        lead = self._lead(score, values, tasks)
        error = self._error(values, tasks)
        logs = [self._log_probability(lead, error, values, grade[None]) for grade in self._grades]
        return np.exp(np.stack(logs, axis=2))


def _gaps(raw: Values) -> Array:
    return np.exp(raw["log_gap"])


def _thresholds(raw: Values) -> Array:
    return _gaps(raw).cumsum(1)


def _plain_thresholds(raw: Values) -> Values:
    return {"threshold": _thresholds(raw)}


def _raw_thresholds(plain: Values, _: Values) -> Values:
    return {"log_gap": np.log(np.diff(plain["threshold"], prepend=0))}
