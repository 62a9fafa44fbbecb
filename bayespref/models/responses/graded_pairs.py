"""The response process of graded pairs: a noisy lead falls between symmetric thresholds."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayespref.core.arrays import Array, Values, sum_by
from bayespref.core.assembly import Part
from bayespref.core.distributions import lognormal
from bayespref.core.parameters import Method, Shapes
from bayespref.core.priors import PriorTerm
from bayespref.core.reparameterisation import Reparameterisation
from bayespref.core.spelling import option
from bayespref.data import Judgments, Pairs
from bayespref.data.kinds.pairs import grades_of, places_of, values_of
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, listing
from bayespref.io.labels import positions
from bayespref.models.responses.base import Options, modal_hits
from bayespref.models.responses.blocks import Shared
from bayespref.models.responses.links import log_between
from bayespref.models.responses.pairs import LeadResponse
from bayespref.models.responses.terms import Shown, pairs_part


class GradedResponse(LeadResponse):
    """P(the first wins by m grades or more) = F(lead - threshold_m), and so for the second.

    For probit the difference is over sqrt 2, as in plain pairs. If no grade is a tie, the first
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
        self._sizes = np.flatnonzero(frequency > 0 if method == "ml" else is_possible)
        """How many grades a modelled outcome can be won by."""
        self._has_tie, self._n_thresholds = self._sizes[0] == 0, len(self._sizes) - 1
        if len(self._sizes) < is_possible.sum():
            unused = np.array(data.levels, dtype=object)[~np.isin(abs(self._grades), self._sizes)]
            note = f"Nobody used {listing(unused)}, which maximum likelihood gives probability 0."
            self.notes = [*self.notes, note]
        names = [data.levels[n] for n in np.searchsorted(self._grades, self._sizes)]
        boundaries = [f"{low}|{high}" for low, high in pairwise(names)]
        shapes: Shapes = {"log_gap": (self._n_thresholds,)}
        self._blocks.append(
            Shared("threshold", shapes, _thresholds, "boundary", boundaries, _GAPS, _ORDERED)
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
        size = np.searchsorted(self._sizes, abs(grades_of(tasks)))
        is_below_top = size < self._n_thresholds
        part = pairs_part(*self._oriented(tasks), shown, is_below_top, self._edge(tasks), size)
        n_below_top = part.data["n_tied"]
        options = {
            "is_graded": self._n_thresholds > 0,
            "has_ties": False,
            "has_tied_grade": bool(self._has_tie),
            "has_top": n_below_top < part.data["n_pairs"],
            "has_below_top": n_below_top > 0,
        }
        grade = part.data["grade"][part.data["n_pairs"] - n_below_top :]
        data = {"n_thresholds": self._n_thresholds, "n_below_top": n_below_top}
        data |= {"lower_bound": grade + 1, "upper_bound": grade + 2}
        return replace(part, options={**part.options, **options}, data={**part.data, **data})

    def plain_part(self, tasks: Tasks, cell: Array) -> Part:
        modelled = np.union1d(-self._sizes, self._sizes)
        n = self._n_thresholds
        outcome = (
            1 + np.searchsorted(modelled, grades_of(tasks)) if n else np.sign(grades_of(tasks))
        )
        options = {"is_graded": n > 0, "has_ties": False, "has_tied_grade": bool(self._has_tie)}
        part = self._plain_pairs(tasks, cell, outcome, **options)
        return replace(part, data={**part.data, "n_thresholds": n})

    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        return self._log_probability(self._lead(score, values, tasks), values, grades_of(tasks))

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        levels = self.data.levels
        probability = self._probabilities(score, values, tasks)
        sides = {"p_first": self._grades > 0, "p_second": self._grades < 0}
        sides |= {"p_tie": self._grades == 0} if len(levels) % 2 else {}
        by_task = {name: probability @ side for name, side in sides.items()}
        by_task |= {f"p_{level}": probability[..., n] for n, level in enumerate(levels)}
        if not any(isinstance(level, str) for level in levels):
            by_task["expected_outcome"] = probability @ levels
        return {name: np.repeat(value, 2, axis=1) for name, value in by_task.items()}

    def predicted_hits(self, predictions: Values, tasks: Tasks) -> tuple[Array, Array]:
        chances = [predictions[f"p_{level}"][0, ::2] for level in self.data.levels]
        return modal_hits(np.column_stack(chances), self.data.level_of(tasks))

    def _with_categories(self, tasks: Tasks, category: Array) -> Tasks:
        grade = self._grades[category]
        return replace(tasks, place=places_of((np.sign(grade) + 1) / 2), value=values_of(grade))

    def _log_probability(self, lead: Array, values: Values, grade: Array) -> Array:
        inner = values["threshold"] if self._n_thresholds else np.zeros((len(lead), 0))
        bottom = -inner[:, :1] if self._has_tie else np.zeros((len(inner), 1))
        bounds = np.hstack([bottom, inner, np.full((len(inner), 1), np.inf)])
        size = np.searchsorted(self._sizes, abs(grade)).clip(max=self._n_thresholds)
        lead = np.where(grade < 0, -lead, lead)
        unit = np.sqrt(2) if self.link == "probit" else 1
        lower, upper = ((bounds[:, size + n] - lead) / unit for n in (0, 1))
        is_modelled = self._sizes[size] == abs(grade)
        return np.where(is_modelled, log_between(lower, upper, self.link), -np.inf)

    def _probabilities(self, score: Array, values: Values, tasks: Tasks) -> Array:
        lead = self._lead(score, values, tasks)
        logs = [self._log_probability(lead, values, grade[None]) for grade in self._grades]
        return np.exp(np.stack(logs, axis=2))


def _thresholds(raw: Values) -> Array:
    return _gaps(raw).cumsum(1)


def _gaps(raw: Values) -> Array:
    return np.exp(raw["log_gap"])


def _to_plain(raw: Values) -> Values:
    return {"threshold": _thresholds(raw)}


def _to_raw(plain: Values, _: Values) -> Values:
    return {"log_gap": np.log(np.diff(plain["threshold"], prepend=0))}


_MEANING = "How much larger a lead each grade takes than the one before."
_GAPS = PriorTerm("threshold_gap", lognormal(0, 1.5), "positive", _MEANING, _gaps)
_ORDERED = Reparameterisation(_to_plain, _to_raw)
