"""The response process of measurements: a noisy score, through a learned monotone function."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayespref.core.arrays import Array, Values, coded_columns, group_rows, sum_by
from bayespref.core.assembly import Part
from bayespref.core.parameters import Method
from bayespref.core.spelling import option
from bayespref.data import Judgments
from bayespref.data.kinds.rated import Rated
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, listing
from bayespref.models.responses.base import Options, modal_hits
from bayespref.models.responses.blocks import Shared
from bayespref.models.responses.links import (
    area_below,
    error_sd,
    log_below,
    log_density,
    random_errors,
)
from bayespref.models.responses.scales import ScaleResponse
from bayespref.models.responses.terms import Shown


class MeasurementResponse(ScaleResponse):
    """P(answer <= y) = F((h(y) - level - score) / dispersion), where h rises along straight pieces.

    The thresholds are h at the data's knots. An answer at either end of the scale stands for
    anything beyond it, and so has a probability; the others have a density.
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
        """Its standard deviation in the answers' own units, in the scale's middle."""
        low = len(self._knots) // 4
        felt = np.ptp(values["threshold"][:, [low, -1 - low]], axis=1)
        typical = np.exp(np.log(self.dispersion.sizes(values)).mean(1))
        width = self._knots[-1 - low] - self._knots[low]
        return error_sd(self.link) * typical * width / np.maximum(felt, 1e-300)

    def answered(self, data: Judgments, tasks: Tasks) -> Tasks:
        """So few of them may have been taken for categories."""
        assert isinstance(data, Rated)
        if data.is_measured or not data.levels:
            return tasks if data.is_measured else tasks.with_values(np.zeros(len(tasks)))
        if any(isinstance(level, str) for level in data.levels):
            raise DataError(f"This is a fit of measurements, not of {listing(data.levels)}.")
        numbers = np.array(data.ascending, dtype=float)[np.maximum(data.level_of(tasks), 0)]
        return replace(tasks, place=0 * tasks.place, value=data.sign * numbers)

    def part(self, tasks: Tasks, shown: Shown) -> Part:
        piece = self._piece(tasks)
        (below, along) = self._position(tasks)
        side = below - piece
        answer, kept = group_rows([side == 0, shown.cell, *coded_columns(below + along)])
        inner = kept[side[kept] == 0]
        data = self._stan_answers(tasks, shown.cell, answer, kept, piece.clip(0), side) | {
            "inner_along": along[inner],
            "inner_width": np.diff(self._knots)[below[inner]],
            "judgment_answer": answer + 1,
        }
        return Part("responses/measurements.stan", {"has_ends": data["n_ends"] > 0}, data)

    def plain_part(self, tasks: Tasks, cell: Array) -> Part:
        data = {"cell": cell + 1, "knot": self._knots, "piece": self._position(tasks)[0] + 1}
        data["measurement"] = np.clip(np.asarray(tasks.value), *self._knots[[0, -1]])
        return Part("responses/plain/ratings.stan", {"is_measured": True}, data)

    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        piece = self._piece(tasks)
        (below, along) = self._position(tasks)
        lower, upper = (self._room(score, values, tasks, below + n) for n in (0, 1))
        error = lower + along * (upper - lower)
        at_end = piece != below
        with np.errstate(divide="ignore"):
            log_slope = np.log((upper - lower) / np.diff(self._knots)[below])
        result = log_density(error, self.link) + log_slope
        result[:, at_end] = log_below((error * (below - piece))[:, at_end], self.link)
        return result

    def log_chance(self, values: Values, tasks: Tasks) -> Array:
        widths = np.r_[1, np.diff(self._knots), 1]
        return np.log(self.thresholds.smoothed_shares / widths)[self._piece(tasks) + 1]

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        """The mean is the top of the scale, less the integral of the distribution function."""
        knots = self._knots
        sign = self.data.sign
        upper = self._room(score, values, tasks, 0)
        mean = np.full(upper.shape, knots[-1])
        area = area_below(upper, self.link)
        for n, width in enumerate(np.diff(knots), 1):
            lower = upper
            upper = self._room(score, values, tasks, n)
            before = area
            area = area_below(upper, self.link)
            rise = upper - lower
            chance = np.exp(log_below(upper, self.link))
            mean -= width * np.divide(area - before, rise, out=chance, where=rise > 1e-6)
        halves = (len(knots) - 1) // 2, len(knots) // 2
        middle = sum(self._room(score, values, tasks, n) for n in halves) / 2
        return {
            f"expected_{self.data.answer_name}": sign * mean,
            "p_upper_half": np.exp(log_below(-sign * np.asarray(middle), self.link)),
        }

    def simulate(
        self, score: Array, values: Values, tasks: Tasks, rng: np.random.Generator
    ) -> Tasks:
        error = random_errors(len(tasks), self.link, rng)
        knots = self._knots
        room = np.array([self._room(score, values, tasks, n)[0] for n in range(len(knots))])
        passed = (error - room[:-1]) / np.maximum(np.diff(room, axis=0), 1e-300)
        value = np.interp(passed.clip(0, 1).sum(0), np.arange(len(knots)), knots)
        return replace(tasks, place=0 * tasks.place, value=value)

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
        return modal_hits(np.column_stack([1 - upper, upper]), 1 * is_upper)

    def _piece(self, tasks: Tasks) -> Array:
        """The knot below each answer: -1 at the bottom end, and the last at the top."""
        value = np.asarray(tasks.value)
        return np.searchsorted(self._knots, value) - 1 + (value == self._knots[-1])

    def _position(self, tasks: Tasks) -> tuple[Array, Array]:
        """The piece that holds each answer or ends at it, and how far along that it lies."""
        below = self._piece(tasks).clip(0, len(self._knots) - 2)
        along = (np.asarray(tasks.value) - self._knots[below]) / np.diff(self._knots)[below]
        return below, along.clip(0, 1)
