"""Lipovetsky's (2007) objective, which stands where other models have a response process."""

from typing import NoReturn

import numpy as np

from bayespref.core.arrays import Array, Values, sum_by
from bayespref.core.assembly import Part
from bayespref.core.parameters import Method
from bayespref.data import Judgments, Pairs
from bayespref.data.tasks import Tasks
from bayespref.errors import DataError
from bayespref.models.responses.base import Options, Response
from bayespref.models.responses.blocks import Shown
from bayespref.models.responses.links import log_cdf, log_density
from bayespref.models.responses.picks import pick_hits


class OrderStatisticResponse(Response):
    """Each ranked item adds log of F^below (1 - F)^above f, at its score (equation 14).

    Tied and unpicked items share their mean rank. For the multinomial link the score is the logit
    of F, which makes its terms those of the logit link.
    """

    is_likelihood = False
    is_relative = False
    notes = (
        "The order-statistics objective is not the probability of the data. So ln L and AIC cannot "
        "be compared with other models', and errors and intervals (a quasi-posterior) are nominal.",
    )

    def __init__(self, data: Judgments, link: str, options: Options, method: Method) -> None:
        super().__init__(data, link, options, method)
        self._on_pairs = isinstance(data, Pairs)

    def part(self, tasks: Tasks, shown: Shown) -> Part:
        below, above = _rivals(tasks)
        weight = tasks.count[tasks.task]
        data = {
            "n_ranked": sum_by(shown.cell, weight, shown.n_cells),
            "n_below": sum_by(shown.cell, weight * below, shown.n_cells),
            "n_above": sum_by(shown.cell, weight * above, shown.n_cells),
            "n_slots": len(below),
            "slot_cell": shown.cell + 1,
            "slot_below": below,
            "slot_above": above,
            "last_slot": tasks.size.cumsum(),
        }
        return Part("responses/order_statistics.stan", data=data)

    def plain_part(self, tasks: Tasks, cell: Array) -> Part:
        below, above = _rivals(tasks)
        data = {
            "n_rows": len(cell),
            "cell": cell + 1,
            "n_below": below,
            "n_above": above,
            "first_row": tasks.start + 1,
            "last_row": tasks.size.cumsum(),
        }
        return Part("responses/order_statistics.stan", data=data)

    def log_likelihood(self, score: Array, values: Values, tasks: Tasks) -> Array:
        below, above = _rivals(tasks)
        log_f = log_cdf(score, self.link)
        log_not_f = log_cdf(-score, self.link)
        terms = below * log_f + above * log_not_f + log_density(score, self.link)
        return sum_by(tasks.task, terms, len(tasks))

    def predict(self, score: Array, values: Values, tasks: Tasks) -> Values:
        probability = np.exp(log_cdf(score, self.link))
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

    def split(self, *_: object) -> NoReturn:
        self.simulate()

    def hits(self, score: Array, values: Values, tasks: Tasks) -> tuple[Array, Array]:
        return pick_hits(score[0], tasks)

    def predicted_hits(self, *_: object) -> NoReturn:
        self.simulate()


def _rivals(tasks: Tasks) -> tuple[Array, Array]:
    """How many were ranked below and above each slot."""
    n_rivals = tasks.size[tasks.task] - 1
    standing = tasks.standing()
    return n_rivals * (1 + standing) / 2, n_rivals * (1 - standing) / 2
