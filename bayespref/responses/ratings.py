"""The response process of rated categories: a noisy score falls between two thresholds."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayespref.arrays import Array, Values, group_rows, sum_by
from bayespref.assembly import Part
from bayespref.data import Judgments
from bayespref.data.rated import Rated
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, listing
from bayespref.parameters import Method
from bayespref.reading.labels import positions
from bayespref.responses.base import Options, draw_category, modal_hits, split_counts
from bayespref.responses.links import log_between
from bayespref.responses.terms import Shown
from bayespref.responses.thresholds import ThresholdResponse


class RatingResponse(ThresholdResponse):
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
        super().__init__(data, link, options, method, frequency[self.modelled])
        if method == "ml" and not used.all():
            unused = listing(np.array(self._levels, dtype=object)[~used])
            self.notes = [f"Nobody used {unused}, which maximum likelihood gives probability 0."]

    def _names(self) -> tuple[list[str], list[str]]:
        names = [str(self._levels[level]) for level in self.modelled]
        return [f"{low}|{high}" for low, high in pairwise(names)], names[1:-1]

    def answered(self, data: Judgments, tasks: Tasks) -> Tasks:
        """They may have used fewer categories than the fit, or been taken for measurements."""
        assert isinstance(data, Rated)
        if not data.ascending:
            return tasks
        if data.is_measured:
            theirs, which = np.unique(data.answers(tasks), return_inverse=True)
            is_used = np.bincount(which, tasks.count) > 0
        else:
            theirs, which = np.array(data.ascending, object), np.maximum(data.level_of(tasks), 0)
            is_used = np.ones(len(theirs), dtype=bool)
        level = positions(theirs, self._levels)
        if (is_unknown := is_used & (level < 0)).any():
            raise DataError(
                f"The fit has no category {listing(theirs[is_unknown])}; it has "
                f"{listing(self.data.levels, 15)}."
            )
        return replace(tasks, place=len(self._levels) - 1 - level[which].clip(0), value=None)

    def part(self, tasks: Tasks, shown: Shown) -> Part:
        category = self._category(tasks)
        is_inner = (category > 0) & (category < self.n_thresholds)
        rating, kept = group_rows([is_inner, shown.cell, category])
        count, cell = sum_by(rating, tasks.count, len(kept)), shown.cell[kept] + 1
        lower, upper = (self._stan_threshold(tasks, category + n)[kept] for n in (-1, 0))
        inner, is_top = is_inner[kept], category[kept] == self.n_thresholds
        data = {
            "n_ends": int((~inner).sum()),
            "end_cell": cell[~inner],
            "end_threshold": np.where(is_top, lower, upper)[~inner],
            "end_side": 1 - 2 * is_top[~inner],
            "end_count": count[~inner],
            "n_inner": int(inner.sum()),
            "inner_cell": cell[inner],
            "inner_lower": lower[inner],
            "inner_upper": upper[inner],
            "inner_count": count[inner],
            "judgment_rating": rating + 1,
        }
        options = {"has_ends": not inner.all(), "has_inner": bool(inner.any())}
        return Part("responses/ratings.stan", options, data)

    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        return self._log_probability(score, values, tasks, self._category(tasks))

    def log_chance(self, values: Values, tasks: Tasks) -> Array:
        share = np.zeros(len(self._levels))
        share[self.modelled] = self._smoothed_shares
        with np.errstate(divide="ignore"):
            return np.log(share)[self.data.level_of(tasks)]

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        levels, probability = self._levels, self._probabilities(score, values, tasks)
        in_order = list(enumerate(levels))[:: self.data.sign]
        predictions = {f"p_{level}": probability[..., n] for n, level in in_order}
        if not any(isinstance(level, str) for level in levels):
            predictions[f"expected_{self.data.answer_name}"] = probability @ levels
        return predictions

    def simulate(
        self, score: Array, values: Values, tasks: Tasks, rng: np.random.Generator
    ) -> Tasks:
        level = draw_category(self._probabilities(score, values, tasks)[0], rng)
        return replace(tasks, place=len(self._levels) - 1 - level, value=None)

    def split(
        self, score: Array, values: Values, tasks: Tasks, rng: np.random.Generator
    ) -> tuple[Tasks, Array]:
        task, level, count = split_counts(
            tasks.count, self._probabilities(score, values, tasks)[0], rng
        )
        place = len(self._levels) - 1 - level
        return replace(tasks.take(task), place=place, count=count, value=None), task

    def hits(self, score: Array, values: Values, tasks: Tasks) -> tuple[Array, Array]:
        return modal_hits(self._probabilities(score, values, tasks)[0], self.data.level_of(tasks))

    def predicted_hits(self, predictions: Values, tasks: Tasks) -> tuple[Array, Array]:
        chances = [predictions[f"p_{level}"][0] for level in self._levels]
        return modal_hits(np.column_stack(chances), self.data.level_of(tasks))

    def _category(self, tasks: Tasks) -> Array:
        return np.searchsorted(self.modelled, self.data.level_of(tasks))

    def _log_probability(
        self, score: Array, values: Values, tasks: Tasks, category: Array | int
    ) -> Array:
        lower, upper = (self._room(score, values, tasks, category + n) for n in (-1, 0))
        return log_between(lower, upper, self.link)

    def _probabilities(self, score: Array, values: Values, tasks: Tasks) -> Array:
        probability = np.zeros((*score.shape, len(self._levels)))
        for category, level in enumerate(self.modelled):
            probability[..., level] = np.exp(self._log_probability(score, values, tasks, category))
        return probability
