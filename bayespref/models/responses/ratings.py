"""The response processes of answers on a scale: rated categories, and measurements."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from bayespref.core.arrays import Array, Values, coded_columns, group_rows, sum_by
from bayespref.core.assembly import Part
from bayespref.core.parameters import Method
from bayespref.data import Judgments
from bayespref.data.kinds.rated import Rated
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, listing, option
from bayespref.io.labels import positions
from bayespref.models.responses.base import CategoricalResponse, Options, Response, modal_hits
from bayespref.models.responses.blocks import Shared, Shown
from bayespref.models.responses.links import integral_of_cdf, log_between, log_cdf, log_density
from bayespref.models.responses.plain_answers import PlainAnswers, coded_answers
from bayespref.models.responses.thresholds import Thresholds


class ScaleResponse(Response):
    """A score is felt with error, and placed among thresholds."""

    is_relative = False
    coefficients = ("threshold", "level_spread", *Response.coefficients)
    thresholds: Thresholds

    def __init__(
        self,
        data: Rated,
        link: str,
        options: Options,
        method: Method,
        frequency: Array,
        names: tuple[list[str], list[str]],
    ) -> None:
        """`frequency` and `names` are as for `Thresholds`."""
        super().__init__(data, link, options, method)
        self.data = data
        n_subjects = len(data.subjects)
        default = options.default_thresholds if n_subjects > 1 else "common"
        has_unit_size = options.has_unit_size(data)
        self.thresholds = Thresholds(
            options.thresholds or default,
            n_subjects,
            method,
            frequency,
            names,
            divides_range=data.is_measured or has_unit_size,
            has_unit_size=has_unit_size,
            typical=options.typical_spread,
        )
        self._blocks.append(self.thresholds)

    def prepared(self, data: Judgments, tasks: Tasks) -> Tasks:
        kind = self.data.options.get("kind")
        if data.options.get("kind") != kind:
            raise DataError(f"This is a fit of {kind}, so pass {option('kind', kind)}.")
        return tasks

    @property
    def noise(self) -> str:
        return "norm" if self.link == "probit" else "logistic"

    def _z(self, score: Array, values: Values, tasks: Tasks, threshold: Array | int) -> Array:
        """By draw and task, (threshold - score) / dispersion: the argument of F."""
        room = self.scaled(self.thresholds.above(score, values, tasks, threshold), values, tasks)
        return room / self.item_dispersion.sizes(values, tasks.item)

    def _stan_answers(
        self, tasks: Tasks, cell: Array, answer: Array, kept: Array, below: Array, side: Array
    ) -> dict[str, Any]:
        """The data that the tuned programs share, with identical answers merged.

        Args:
            answer, kept: Each task's distinct answer, and a task for each of those.
            below: By task, the threshold below its answer; at an end, the one that bounds it.
            side: By task, 1 at the bottom of the scale, -1 at the top, and otherwise 0.
        """
        count = sum_by(answer, tasks.count, len(kept))
        cell = cell[kept] + 1
        inner = side[kept] == 0
        lower = self.thresholds.stan_index(tasks, below)[kept]
        upper = self.thresholds.stan_index(tasks, below + 1)[kept]
        return {
            "n_ends": int((~inner).sum()),
            "end_cell": cell[~inner],
            "end_threshold": lower[~inner],
            "end_side": side[kept][~inner],
            "end_count": count[~inner],
            "n_inner": int(inner.sum()),
            "inner_cell": cell[inner],
            "inner_lower": lower[inner],
            "inner_upper": upper[inner],
            "inner_count": count[inner],
        }


class RatingResponse(ScaleResponse, CategoricalResponse):
    """P(rating <= m) = F((threshold_m - level - score) / dispersion). Takane (1984), 13-33.

    Under ML a category that nobody used has probability zero, so it is left out.
    """

    def __init__(self, data: Rated, link: str, options: Options, method: Method) -> None:
        self._levels = data.ascending
        frequency = sum_by(data.level_of(data.tasks), data.tasks.count, len(self._levels))
        used = frequency > 0
        if used.sum() < 2:
            raise DataError(
                f"Every {data.noun} is in the same category, so there is nothing to model."
            )
        self.modelled = np.flatnonzero(used | (method != "ml"))
        names = [str(self._levels[level]) for level in self.modelled]
        boundaries = [f"{low}|{high}" for low, high in pairwise(names)], names[1:-1]
        super().__init__(data, link, options, method, frequency[self.modelled], boundaries)
        if method == "ml" and not used.all():
            unused = listing(np.array(self._levels, dtype=object)[~used])
            self.notes = [f"Nobody used {unused}, which maximum likelihood gives probability 0."]

    def answered(self, data: Judgments, tasks: Tasks) -> Tasks:
        """Other data may use fewer categories than the fit, or have been read as measurements."""
        assert isinstance(data, Rated)
        if not data.ascending:
            return tasks
        if data.is_measured:
            given, which = np.unique(data.answers(tasks), return_inverse=True)
            is_used = np.bincount(which, tasks.count) > 0
        else:
            given = np.array(data.ascending, object)
            which = np.maximum(data.level_of(tasks), 0)
            is_used = np.ones(len(given), dtype=bool)
        level = positions(given, self._levels)
        is_unknown = is_used & (level < 0)
        if is_unknown.any():
            raise DataError(
                f"The fit has no category {listing(given[is_unknown])}; it has "
                f"{listing(self.data.levels, 15)}."
            )
        return replace(tasks, place=len(self._levels) - 1 - level[which].clip(0), value=None)

    def part(self, tasks: Tasks, shown: Shown) -> Part:
        category = self._category(tasks)
        side = np.select([category == 0, category == self.thresholds.n], [1, -1])
        rating, kept = group_rows([side == 0, shown.cell, category])
        data = self._stan_answers(tasks, shown.cell, rating, kept, (category - 1).clip(0), side)
        data["judgment_rating"] = rating + 1
        options = {"has_ends": data["n_ends"] > 0, "has_inner": data["n_inner"] > 0}
        part = Part("responses/ratings.stan", options, data)
        return self.item_dispersion.added_to(part, tasks, shown.cell, shown.n_cells)

    def plain_part(self, tasks: Tasks, cell: Array) -> Part:
        data = {"cell": cell + 1, "category": self._category(tasks) + 1}
        return self.item_dispersion.added_to(Part("responses/ratings.stan", data=data), tasks, cell)

    def plain_answers(self, tasks: Tasks, cell: Array) -> PlainAnswers:
        def answered(category: Array) -> Tasks:
            return self._with_categories(tasks, self.modelled[category])

        codes = range(1, len(self.modelled) + 1)
        coding = f"categories from 1, for the lowest score, to {codes[-1]}"
        return coded_answers("category", "array[n_judgments] int", coding, tasks, codes, answered)

    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        return self._log_probability(score, values, tasks, self._category(tasks))

    def log_chance(self, values: Values, tasks: Tasks) -> Array:
        share = np.zeros(len(self._levels))
        share[self.modelled] = self.thresholds.smoothed_shares
        with np.errstate(divide="ignore"):
            return np.log(share)[self.data.level_of(tasks)]

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        levels = self._levels
        probability = self._probabilities(score, values, tasks)
        in_order = list(enumerate(levels))[:: self.data.sign]
        predictions = {f"p_{level}": probability[..., n] for n, level in in_order}
        if not any(isinstance(level, str) for level in levels):
            predictions[f"expected_{self.data.answer_name}"] = probability @ levels
        return predictions

    def _with_categories(self, tasks: Tasks, category: Array) -> Tasks:
        return replace(tasks, place=len(self._levels) - 1 - category, value=None)

    def predicted_hits(self, predictions: Values, tasks: Tasks) -> tuple[Array, Array]:
        chances = [predictions[f"p_{level}"][0] for level in self._levels]
        return modal_hits(np.column_stack(chances), self.data.level_of(tasks))

    def _category(self, tasks: Tasks) -> Array:
        """Each answer's number among the modelled categories."""
        return np.searchsorted(self.modelled, self.data.level_of(tasks))

    def _log_probability(
        self, score: Array, values: Values, tasks: Tasks, category: Array | int
    ) -> Array:
        lower = self._z(score, values, tasks, category - 1)
        upper = self._z(score, values, tasks, category)
        return log_between(lower, upper, self.link)

    def _probabilities(self, score: Array, values: Values, tasks: Tasks) -> Array:
        probability = np.zeros((*score.shape, len(self._levels)))
        for category, level in enumerate(self.modelled):
            probability[..., level] = np.exp(self._log_probability(score, values, tasks, category))
        return probability


class MeasurementResponse(ScaleResponse):
    """P(answer <= y) = F((h(y) - level - score) / dispersion), with a learned monotone h.

    h is piecewise linear, and the thresholds are its values at the data's knots. An answer at
    either end of the scale is censored, and so has a probability; the others have a density.
    """

    coefficients = ("error", *ScaleResponse.coefficients)

    def __init__(self, data: Rated, link: str, options: Options, method: Method) -> None:
        self._knots = data.sign * np.array(data.ascending)
        frequency = sum_by(self._piece(data.tasks) + 1, data.tasks.count, len(self._knots) + 1)
        if not frequency[1:-1].any():
            raise DataError(
                f"Every {data.noun} is at an end of the scale. Read them with "
                f"{option('continuous', False)}."
            )
        knots = data.ascending
        digits = next(n for n in range(4, 18) if len({f"{k:.{n}g}" for k in knots}) == len(knots))
        names = [f"{knot:.{digits}g}" for knot in knots]
        pieces = [f"{low} to {high}" for low, high in pairwise(names)]
        super().__init__(data, link, options, method, frequency, (names, pieces))
        self._blocks.append(Shared("error", {}, self._error))

    def _error(self, values: Values) -> Array:
        """The error's standard deviation in the answers' units, by h's slope in its middle half."""
        low = len(self._knots) // 4
        felt = np.ptp(values["threshold"][:, [low, -1 - low]], axis=1)
        typical = np.exp(np.log(self.dispersion.sizes(values)).mean(1))
        width = self._knots[-1 - low] - self._knots[low]
        error_sd = 1.0 if self.link == "probit" else np.pi / np.sqrt(3)
        return error_sd * typical * width / np.maximum(felt, 1e-300)

    def answered(self, data: Judgments, tasks: Tasks) -> Tasks:
        """Other data may have so few distinct answers that they were read as categories."""
        assert isinstance(data, Rated)
        if data.is_measured:
            return tasks
        if not data.levels:
            return tasks.with_values(np.zeros(len(tasks)))
        if any(isinstance(level, str) for level in data.levels):
            raise DataError(f"This is a fit of measurements, not of {listing(data.levels)}.")
        numbers = np.array(data.ascending, dtype=float)[np.maximum(data.level_of(tasks), 0)]
        return replace(tasks, place=np.zeros_like(tasks.place), value=data.sign * numbers)

    def part(self, tasks: Tasks, shown: Shown) -> Part:
        piece = self._piece(tasks)
        below, along = self._position(tasks)
        side = below - piece
        answer, kept = group_rows([side == 0, shown.cell, *coded_columns(below + along)])
        inner = kept[side[kept] == 0]
        data = self._stan_answers(tasks, shown.cell, answer, kept, piece.clip(0), side) | {
            "inner_along": along[inner],
            "inner_width": np.diff(self._knots)[below[inner]],
            "judgment_answer": answer + 1,
        }
        options = {"has_ends": data["n_ends"] > 0, "has_inner": data["n_inner"] > 0}
        part = Part("responses/measurements.stan", options, data)
        return self.item_dispersion.added_to(part, tasks, shown.cell, shown.n_cells)

    def plain_part(self, tasks: Tasks, cell: Array) -> Part:
        data = {"cell": cell + 1, "knot": self._knots, "piece": self._position(tasks)[0] + 1}
        data["measurement"] = np.clip(np.asarray(tasks.value), *self._knots[[0, -1]])
        return self.item_dispersion.added_to(
            Part("responses/measurements.stan", data=data), tasks, cell
        )

    def plain_answers(self, tasks: Tasks, cell: Array) -> PlainAnswers:
        def read(measurement: Array) -> Tasks:
            if np.isnan(measurement).any():
                raise DataError("it holds nan, which is no answer")
            return tasks.with_values(measurement.clip(*self._knots[[0, -1]]))

        coding = "measurements, with their signs reversed if they are dissimilarities"
        return PlainAnswers("measurement", "vector[n_judgments]", coding, tasks.task, read)

    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        piece = self._piece(tasks)
        below, along = self._position(tasks)
        lower = self._z(score, values, tasks, below)
        upper = self._z(score, values, tasks, below + 1)
        error = lower + along * (upper - lower)
        at_end = piece != below
        with np.errstate(divide="ignore"):
            log_slope = np.log((upper - lower) / np.diff(self._knots)[below])
        result = log_density(error, self.link) + log_slope
        result[:, at_end] = log_cdf((error * (below - piece))[:, at_end], self.link)
        return result

    def log_chance(self, values: Values, tasks: Tasks) -> Array:
        widths = np.r_[1, np.diff(self._knots), 1]
        return np.log(self.thresholds.smoothed_shares / widths)[self._piece(tasks) + 1]

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        """The mean is the top of the scale, less the integral of the distribution function."""
        knots = self._knots
        sign = self.data.sign
        upper = self._z(score, values, tasks, 0)
        mean = np.full(upper.shape, knots[-1])
        area = integral_of_cdf(upper, self.link)
        for n, width in enumerate(np.diff(knots), 1):
            lower = upper
            upper = self._z(score, values, tasks, n)
            before = area
            area = integral_of_cdf(upper, self.link)
            rise = upper - lower
            chance = np.exp(log_cdf(upper, self.link))
            mean -= width * np.divide(area - before, rise, out=chance, where=rise > 1e-6)
        halves = (len(knots) - 1) // 2, len(knots) // 2
        middle = sum(self._z(score, values, tasks, n) for n in halves) / 2
        return {
            f"expected_{self.data.answer_name}": sign * mean,
            "p_upper_half": np.exp(log_cdf(-sign * np.asarray(middle), self.link)),
        }

    def simulate(
        self, score: Array, values: Values, tasks: Tasks, rng: np.random.Generator
    ) -> Tasks:
        """Inverts h at each noisy score."""
        noise = rng.normal if self.link == "probit" else rng.logistic
        error = noise(size=len(tasks))
        knots = self._knots
        z = np.array([self._z(score, values, tasks, n)[0] for n in range(len(knots))])
        passed = (error - z[:-1]) / np.maximum(np.diff(z, axis=0), 1e-300)
        value = np.interp(passed.clip(0, 1).sum(0), np.arange(len(knots)), knots)
        return replace(tasks, place=np.zeros_like(tasks.place), value=value)

    def split(
        self, score: Array, values: Values, tasks: Tasks, rng: np.random.Generator
    ) -> tuple[Tasks, Array]:
        singles, task = tasks.one_by_one()
        return self.simulate(score[:, task], values, singles, rng), task

    def predicted_hits(self, predictions: Values, tasks: Tasks) -> tuple[Array, Array]:
        """The decision is which half of the scale an answer lies in."""
        upper = predictions["p_upper_half"][0]
        half = (len(self._knots) - 1) / 2
        is_upper = self.data.sign * (self.data.level_of(tasks) - half) > 0
        return modal_hits(np.column_stack([1 - upper, upper]), is_upper.astype(int))

    def _piece(self, tasks: Tasks) -> Array:
        """The knot below each answer: -1 at the bottom end, and the last at the top."""
        value = np.asarray(tasks.value)
        return np.searchsorted(self._knots, value) - 1 + (value == self._knots[-1])

    def _position(self, tasks: Tasks) -> tuple[Array, Array]:
        """The piece that holds each answer or ends at it, and how far along that it lies."""
        below = self._piece(tasks).clip(0, len(self._knots) - 2)
        along = (np.asarray(tasks.value) - self._knots[below]) / np.diff(self._knots)[below]
        return below, along.clip(0, 1)
