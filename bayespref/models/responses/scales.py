"""What the responses to a scale share: a score is felt with error, and placed among thresholds."""

from typing import Any

from bayespref.core.arrays import Array, Values, sum_by
from bayespref.core.parameters import Method
from bayespref.core.spelling import option
from bayespref.data import Judgments
from bayespref.data.kinds.rated import Rated
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError
from bayespref.models.responses.base import Options, Response
from bayespref.models.responses.thresholds import Thresholds


class ScaleResponse(Response):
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
        """The last two are for its `Thresholds`."""
        super().__init__(data, link, options, method)
        self.data = data
        n_subjects = len(data.subjects)
        kind = options.thresholds or (options.default_thresholds if n_subjects > 1 else "common")
        is_divided = data.is_measured or options.has_unit_size(data)
        self.thresholds = Thresholds(
            kind,
            n_subjects,
            method,
            frequency,
            names,
            is_divided,
            options.has_unit_size(data),
            options.typical_spread,
        )
        self._blocks.append(self.thresholds)

    def prepared(self, data: Judgments, tasks: Tasks) -> Tasks:
        if data.options.get("kind") != (kind := self.data.options.get("kind")):
            raise DataError(f"This is a fit of {kind}, so pass {option('kind', kind)}.")
        return tasks

    @property
    def noise(self) -> str:
        return "norm" if self.link == "probit" else "logistic"

    def _room(self, score: Array, values: Values, tasks: Tasks, threshold: Array | int) -> Array:
        """How far a threshold lies above the score, in errors."""
        return self.scaled(self.thresholds.room(score, values, tasks, threshold), values, tasks)

    def _stan_answers(
        self, tasks: Tasks, cell: Array, answer: Array, kept: Array, below: Array, side: Array
    ) -> dict[str, Any]:
        """The distinct answers, of which `kept` has a task for each.

        An inner one has a `side` of 0, and the threshold `below` it. One at the bottom has 1 and at
        the top -1, with the threshold that bounds it.
        """
        count = sum_by(answer, tasks.count, len(kept))
        cell = cell[kept] + 1
        inner = side[kept] == 0
        lower, upper = (self.thresholds.in_stan(tasks, below + n)[kept] for n in (0, 1))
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
