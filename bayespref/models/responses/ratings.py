"""The response process of rated categories: a noisy score falls between two thresholds."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayespref.core.arrays import Array, Values, group_rows, sum_by
from bayespref.core.assembly import Part
from bayespref.core.parameters import Method
from bayespref.data import Judgments
from bayespref.data.kinds.rated import Rated
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError, listing
from bayespref.io.labels import positions
from bayespref.models.responses.base import CategoricalResponse, Options, modal_hits
from bayespref.models.responses.links import log_between
from bayespref.models.responses.scales import ScaleResponse
from bayespref.models.responses.terms import Shown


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
        """They may have used fewer categories than the fit, or been taken for measurements."""
        assert isinstance(data, Rated)
        if not data.ascending:
            return tasks
        if data.is_measured:
            theirs, which = np.unique(data.answers(tasks), return_inverse=True)
            is_used = np.bincount(which, tasks.count) > 0
        else:
            theirs = np.array(data.ascending, object)
            which = np.maximum(data.level_of(tasks), 0)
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
        side = 1 * (category == 0) - (category == self.thresholds.n)
        rating, kept = group_rows([side == 0, shown.cell, category])
        data = self._stan_answers(tasks, shown.cell, rating, kept, (category - 1).clip(0), side)
        data["judgment_rating"] = rating + 1
        options = {"has_ends": data["n_ends"] > 0, "has_inner": data["n_inner"] > 0}
        return Part("responses/ratings.stan", options, data)

    def plain_part(self, tasks: Tasks, cell: Array) -> Part:
        data = {"cell": cell + 1, "category": self._category(tasks) + 1}
        return Part("responses/plain/ratings.stan", {"is_measured": False}, data)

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
