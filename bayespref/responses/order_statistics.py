"""Lipovetsky's (2007) objective, which stands where other models have a response process."""

from typing import Any, NoReturn

import numpy as np

from bayespref.arrays import Array, Values, sum_by
from bayespref.data import Judgments, Pairs
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError
from bayespref.parameters import Method
from bayespref.responses.base import Options, Response
from bayespref.responses.links import log_below
from bayespref.responses.rankings import pick_hits


class OrderStatisticResponse(Response):
    """Each ranked item adds log of F^below (1 - F)^above f, at its score (equation 14).

    Tied and unpicked items share their mean rank. For the multinomial link the score is the logit
    of F, which makes its terms those of the logit link.
    """

    is_likelihood = False
    notes = (
        "The order-statistics objective is not the probability of the data. So ln L and AIC cannot "
        "be compared with other models', and errors and intervals (a quasi-posterior) are nominal.",
    )

    def __init__(self, data: Judgments, link: str, options: Options, method: Method) -> None:
        super().__init__(data, link, options, method)
        self._n_items, self._on_pairs = len(data.items), isinstance(data, Pairs)

    def stan_data(
        self, tasks: Tasks, cell: Array, cell_subject: Array, use_data: bool, exact_tails: bool
    ) -> dict[str, Any]:
        n_groups = int(tasks.subject.max()) + 1
        where, weight = tasks.item * n_groups + tasks.subject[tasks.task], tasks.count[tasks.task]
        by_slot = dict(zip(("n_below", "n_above"), _rivals(tasks), strict=True)) | {"n_ranked": 1}
        return {
            name: sum_by(where, use_data * weight * value, n_groups * self._n_items)
            for name, value in by_slot.items()
        }

    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        below, above = _rivals(tasks)
        log_f, log_not_f = log_below(score, self.link), log_below(-score, self.link)
        is_normal = self.link == "probit"
        log_density = -(score**2 + np.log(2 * np.pi)) / 2 if is_normal else log_f + log_not_f
        return sum_by(tasks.task, below * log_f + above * log_not_f + log_density, len(tasks))

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        probability = np.exp(log_below(score, self.link))
        if not self._on_pairs:
            return {"probability": probability}
        return {
            name: np.repeat(probability[:, side::2], 2, axis=1)
            for side, name in enumerate(["probability_first", "probability_second"])
        }

    def simulate(self, *_: object) -> NoReturn:
        raise DataError(
            "OrderStatistics gives no probability to rankings, so it cannot simulate them."
        )

    def hits(self, score: Array, values: Values, tasks: Tasks) -> tuple[Array, Array]:
        return pick_hits(score[0], tasks)


def _rivals(tasks: Tasks) -> tuple[Array, Array]:
    """How many were ranked below and above each slot."""
    n_rivals, standing = tasks.size[tasks.task] - 1, tasks.standing()
    return n_rivals * (1 + standing) / 2, n_rivals * (1 - standing) / 2
